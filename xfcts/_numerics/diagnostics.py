"""Checks that a decomposition's model holds, from each direction's own memory."""

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, Results, groups
from xfcts._numerics.restricted_whittle import Band
from xfcts._numerics.status import Flag
from xfcts._numerics.whittle import extended_whittle

_FALSE_ALARMS = 0.01
_NEAR_HALF = 0.45


def check_model(score: Array, q_n: Array, q_s: Array, d_s: Array, m: int, level: float) -> Results:
    """`score` is on the decomposition's own directions, in their order."""
    own = extended_whittle(score, m)
    band = Band(score.shape[-1], m)
    own = own._replace(se=np.full_like(own.d, band.standard_error))
    equal = np.full(len(score), np.nan)
    for q, panels in groups(q_n):
        if 1 < q <= m:
            equal[panels] = _equal_memory(band, score[panels, :q], own.d[panels, :q].mean(axis=1))
    remainder = np.arange(score.shape[1]) >= (q_n + q_s)[:, None]
    # Short-run dependence lifts these estimates, so only a memory clearly above 1/4 counts.
    chance = _FALSE_ALARMS / np.maximum(remainder.sum(axis=1, keepdims=True), 1)
    persistent = remainder & (own.d + scipy.special.ndtri(chance) * own.se > 0.25)
    status = (
        Flag.unequal_memory.where(equal < _FALSE_ALARMS)
        | Flag.near_nonstationary.where(d_s >= _NEAR_HALF)
        | Flag.persistent_remainder.where(persistent.any(axis=1))
    )
    return own.results(level, "mode_d") | {"equal_memory_pvalue": equal, "status": status}


def _equal_memory(band: Band, trends: Array, d: Array) -> Array:
    """The p-value of a score test that every combination of the trends has one memory, near d.

    Comparing the axes' own estimates would reject too often, since the axes were chosen by power.
    """
    q, gain = trends.shape[1], band.log_gain
    whitened = band.after_line(band.transform(trends)) * np.exp(d[:, None, None] * gain)
    axes = np.linalg.qr(whitened.mT).Q
    line, white = axes[..., 0] ** 2, axes[..., 1:]
    slopes = white.mT * gain @ white
    spread = (slopes**2).sum(axis=(1, 2)) - np.linalg.trace(slopes) ** 2 / q
    # The variance of an off-diagonal slope, for random orthonormal axes beside the line.
    n = len(gain) - 1
    square = (gain @ gain - 2 * line @ gain**2 + (line @ gain) ** 2) / n - (line @ gain / n) ** 2
    variance = square * n / ((n - 1) * (n + 2)) + 2 * (band.short_run_bias * square) ** 2
    return np.asarray(scipy.special.chdtrc(q * (q + 1) // 2 - 1, spread / (2 * variance)))
