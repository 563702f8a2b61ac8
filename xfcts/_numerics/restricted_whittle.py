"""The restricted (REML) local Whittle likelihood of several series, given some regressors.

Principal components take up one another's lowest frequencies, which biases an ordinary estimate of
the later ones down. Treating the earlier series as regressors, and charging the likelihood for the
degrees of freedom they use, removes that bias.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xfcts._numerics.arrays import Array, gram
from xfcts._numerics.spline import spline_matrix
from xfcts._numerics.whittle import Bounds, Estimate, fourier, frequencies

_NODE_STEP = 0.1  # the likelihood is evaluated this far apart in d, and interpolated
_STEP = 0.005
_SHORT_RUN = 0.1  # the first-order autocorrelation that each series' innovations may typically have


@dataclass(frozen=True)
class Band:
    """The first m Fourier frequencies. Each gives two real ordinates, a cosine's and a sine's."""

    n_time: int
    m: int

    def transform(self, series: Array) -> Array:
        return fourier(series, self.m).view(float)

    @cached_property
    def log_gain(self) -> Array:
        """Of the first difference at each ordinate, centred."""
        gain = np.log(2 * np.sin(frequencies(self.n_time, self.m) / 2))
        return np.repeat(gain - gain.mean(), 2)

    def moments(self, ordinates: Array, d: float = 0.0) -> Array:
        """Second moments after whitening for memory d. A negative d stresses low frequencies."""
        return gram(ordinates * np.exp(d * self.log_gain))

    def after_line(self, ordinates: Array) -> Array:
        """With a straight line's ordinates put first, as a regressor.

        A nonstationary series leaks into every frequency through the gap between its two ends, and
        the leak has exactly that shape. Without it, the likelihood holds for d up to 3/2.
        """
        line = (1 / np.expm1(-1j * frequencies(self.n_time, self.m))).view(float)
        return np.concatenate([np.broadcast_to(line, (len(ordinates), 1, len(line))), ordinates], 1)

    @property
    def standard_error(self) -> float:
        """Of one series' memory. It tends to the asymptotic 1 / (2 sqrt(m)) from above."""
        return float((2 * self.log_gain @ self.log_gain) ** -0.5)

    @property
    def short_run_bias(self) -> float:
        """The bias in d that a typical autocorrelation of the innovations causes in this band."""
        gain = self.log_gain[::2]
        return float(
            _SHORT_RUN * abs(np.cos(frequencies(self.n_time, self.m)) @ gain) / (gain @ gain)
        )


class Likelihood:
    """Deviances (-2 log likelihood) of the rows of `ordinates`, at each d in `self.d`."""

    def __init__(self, band: Band, ordinates: Array, span: Bounds) -> None:
        self.band = band
        nodes, self.d, self._spline = _grid(*span)
        unit = ordinates / np.linalg.norm(ordinates, axis=-1, keepdims=True)
        moments = np.stack([band.moments(unit, d) for d in nodes], axis=1)
        moments *= 1 + 1e-12 * np.eye(unit.shape[1])  # far from the truth, trends look collinear
        # The log residual sum of squares (panel, row, node) of each row on those before it.
        self._log_rss = 2 * np.log(np.linalg.diagonal(np.linalg.cholesky(moments))).mT

    def each(self, first: int) -> Array:
        """(panel, row, d) for the rows from `first` on, each given all the rows before it."""
        freedom = 2 * self.band.m - np.arange(self._log_rss.shape[1])[:, None]
        deviance = (freedom - 1) * self._log_rss + self._log_rss.cumsum(axis=1)
        return np.asarray(deviance[:, first:] @ self._spline)

    def common(self, first: int, bounds: Bounds) -> Estimate:
        """One memory for all the rows from `first` on, given those before."""
        regressors, rows = self._log_rss[:, :first], self._log_rss[:, first:]
        count = rows.shape[1]
        deviance = (2 * self.band.m - first) * rows.sum(axis=1) + count * regressors.sum(axis=1)
        d, variance = self.minimum(deviance @ self._spline)
        variance += self.band.short_run_bias**2 / count
        if count > 1:  # a sandwich: rows that disagree, as after a miscount, widen the interval
            own = self.minimum(self.each(first))[0]
            variance = np.maximum(variance, own.var(axis=1, ddof=1) / count)
        se = np.sqrt(variance)
        return Estimate(d.clip(*bounds), se, (d <= bounds[0]) | (d >= bounds[1]))

    def minimum(self, deviance: Array) -> tuple[Array, Array]:
        """Where each deviance is least, and the variance that its curvature there implies."""
        best = deviance.argmin(axis=-1, keepdims=True).clip(1, len(self.d) - 2)
        left, centre, right = (
            np.take_along_axis(deviance, best + i, -1)[..., 0] for i in (-1, 0, 1)
        )
        curvature = np.maximum(left + right - 2 * centre, 2 * _STEP**2)
        vertex = ((left - right) / (2 * curvature)).clip(-1, 1)
        return self.d[best[..., 0]] + vertex * _STEP, 2 * _STEP**2 / curvature


@lru_cache(maxsize=16)
def _grid(low: float, high: float) -> tuple[Array, Array, Array]:
    """Nodes and a fine grid that reach past both ends, and the spline from one to the other."""
    first, last = int(np.floor(low / _NODE_STEP)) - 2, int(np.ceil(high / _NODE_STEP)) + 2
    nodes = np.arange(first, last + 1) * _NODE_STEP
    fine = np.linspace(nodes[0], nodes[-1], round((nodes[-1] - nodes[0]) / _STEP) + 1)
    return nodes, fine, spline_matrix(nodes, fine)
