"""How many of some series are nonstationary, judged by their own memories."""

import numpy as np

from xfcts._numerics.arrays import Array
from xfcts._numerics.restricted_whittle import Band, Likelihood

_ODD_ONE_OUT = 0.1  # prior chance that a trend has a memory of its own, against the model


def count_trends(band: Band, ordinates: Array, most: int) -> tuple[Array, Array]:
    """The most probable count, and the series in order of falling memory.

    Under counts q_n and q_s, all equally likely, the first q_n share a memory uniform on
    (1/2, 3/2), the next q_s share one uniform on (0, 1/2), and the rest have none.
    """
    likelihood = Likelihood(band, band.after_line(ordinates), (0.0, 1.5))
    deviance = likelihood.each(1)
    order = np.argsort(-likelihood.minimum(deviance)[0], axis=1, kind="stable")
    deviance = deviance[np.arange(len(order))[:, None], order]
    log_density = -(deviance - deviance.min(axis=-1, keepdims=True)) / 2
    d = likelihood.d.round(6)

    as_trend = log_density[..., (d >= 0.5) & (d <= 1.5)]
    alone = _log_mean(as_trend)[..., None] + np.log(_ODD_ONE_OUT)
    as_trend = np.logaddexp(as_trend + np.log1p(-_ODD_ONE_OUT), alone)
    # Each term is relative to no memory at all, so the short-memory series drop out.
    none = log_density[..., d == 0]
    pad = [(0, 0), (1, 0), (0, 0)]
    trends = _log_mean(np.pad((as_trend - none).cumsum(axis=1), pad))
    running = np.pad((log_density[..., (d >= 0) & (d <= 0.5)] - none).cumsum(axis=1), pad)
    posterior = [
        trends[:, q] + _log_mean(_log_mean(running[:, q:] - running[:, q, None]))
        for q in range(min(most + 1, trends.shape[1]))
    ]
    return np.argmax(posterior, axis=0), order


def _log_mean(log_values: Array) -> Array:
    top = log_values.max(axis=-1, keepdims=True)
    return np.asarray(top[..., 0] + np.log(np.exp(log_values - top).mean(axis=-1)))
