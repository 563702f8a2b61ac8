"""A series' response to a unit shock, and its half-life, from the posterior of ARFIMA(p, d, 0).

A slow root and a higher d give much the same response, so both are drawn together, with the order.
"""

from typing import NamedTuple

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, Results
from xfcts._numerics.memory import fractional

_ORDERS = (0, 1, 2, 4, 8, 12)  # equally likely; the longest spans a year of months
_LAG_SPREAD = 0.7  # the prior deviation of the coefficient at lag l is this over l
_NO_MEMORY = 1 / 3  # the prior weight of d = 0; the rest is spread evenly up to the highest
_SLOW = (
    0.15  # the share of the prior that takes all time scales up to T as alike in their logarithm
)
_HIGHEST = 1.5  # the highest d of a trend; a root near one can stand in for more
_TRIALS = (30, 120)  # the fewest and most values of d; between them, one to a standard error
_DRAWS = 1000  # so that 25 lie beyond each end of a 95% interval
_STEPS_PER_LAG = 10  # that an order needs, so that a short sample is not used up


class _Posterior(NamedTuple):
    """The order p uses the leading p rows and columns of each d's regression."""

    d: Array
    orders: Array
    probability: Array  # (d, order)
    factor: Array  # (d, lag and series, the same): Cholesky's, of their moments
    deviation: Array  # (d, order): of the shocks


def response(series: Array, n_lags: int, level: float, seed: int) -> Results:
    """Medians and central intervals, for one series. The lags run from 0 to `n_lags`."""
    paths = _responses(*_draw(_posterior(series / series.std()), seed), n_lags)
    shares = [0.5, level / 2, 1 - level / 2]
    results: Results = {}
    for name, draws in (("response", paths), ("half_life", _half_life(paths))):
        found = np.quantile(draws, shares, axis=-1, method="nearest")
        results |= dict(zip((name, f"{name}_lower", f"{name}_upper"), found, strict=True))
    return results


def _posterior(series: Array) -> _Posterior:
    n_time = len(series)
    orders = np.array([order for order in _ORDERS if _STEPS_PER_LAG * order <= n_time])
    d = np.linspace(0, _HIGHEST, int(np.clip(_HIGHEST * np.sqrt(n_time), *_TRIALS)) + 1)
    moments = np.stack([_moments(series, each, orders[-1]) for each in d])
    n_rows, lags = n_time - orders[-1] - 1, np.arange(1, orders[-1] + 1)
    # The prior counts in units of the shocks' variance, for which the best fit's stands in.
    unit = np.eye(len(lags) + 1) * (1e-12 * moments[:, -1:, -1:] + 1e-24)
    variance = (np.linalg.cholesky(moments + unit)[:, -1, -1] ** 2).min() / n_rows
    precision = variance * (lags / _LAG_SPREAD) ** 2
    factor = np.linalg.cholesky(moments + unit + np.diag(np.append(precision, 0)))

    left = (factor[:, -1, ::-1] ** 2).cumsum(axis=1)[:, ::-1][:, orders]
    price = np.log(np.linalg.diagonal(factor)[:, :-1] / np.sqrt(precision))
    evidence = (
        -n_rows / 2 * np.log(left) - np.pad(price.cumsum(axis=1), [(0, 0), (1, 0)])[:, orders]
    )
    deviation = np.sqrt(left / n_rows)
    evidence += _for_slow_roots(factor, orders, deviation, n_time)
    prior = np.where(d > 0, (1 - _NO_MEMORY) / (len(d) - 1), _NO_MEMORY)
    probability = scipy.special.softmax(evidence + np.log(prior)[:, None])
    return _Posterior(d, orders, probability, factor, deviation)


def _for_slow_roots(factor: Array, orders: Array, deviation: Array, n_time: int) -> Array:
    """The log of a change in the prior (d, order), for the gap between the coefficients' sum and 1.

    Under a normal prior alone, slow reversion in a long, finely sampled series would be too small a
    target to compete with d = 1.
    """
    ones = np.linalg.solve(factor[:, :-1, :-1], np.ones((len(factor), orders[-1], 1)))[..., 0]
    total, variance = (
        (ones * other).cumsum(axis=1)[:, orders[1:] - 1] for other in (factor[:, -1, :-1], ones)
    )
    gap = np.hypot(1 - total, deviation[:, 1:] * np.sqrt(variance)).clip(1 / n_time)
    normal = np.exp(-((1 / _LAG_SPREAD) ** 2) / 2) / (_LAG_SPREAD * np.sqrt(2 * np.pi))
    return np.pad(np.log(1 - _SLOW + _SLOW / (gap * np.log(n_time) * normal)), [(0, 0), (1, 0)])


def _moments(series: Array, d: float, n_lags: int) -> Array:
    """Of the d-th differences at lags 1 to `n_lags` and then 0, net of an unknown level."""
    changes, level = fractional.difference(np.stack([series - series[0], np.ones(len(series))]), d)
    windows = np.lib.stride_tricks.sliding_window_view(changes[1:], n_lags + 1)
    rows, level = windows.T[np.roll(np.arange(n_lags, -1, -1), -1)], level[n_lags + 1 :]
    cross = rows @ level
    return np.asarray(rows @ rows.T - np.outer(cross, cross) / (level @ level + 1e-12))


def _draw(posterior: _Posterior, seed: int) -> tuple[Array, Array]:
    """Values of d (draw), and the coefficients (draw, lag) that go with them."""
    evenly = (np.arange(_DRAWS) + 0.5) / _DRAWS
    cells = np.searchsorted(posterior.probability.cumsum(), evenly)
    trial, order = np.unravel_index(cells, posterior.probability.shape)
    factor, n_lags = posterior.factor[trial], posterior.orders[-1]
    noise = np.random.default_rng(seed).standard_normal((_DRAWS, n_lags))
    white = factor[:, -1, :-1] + posterior.deviation[trial, order, None] * noise
    white *= np.arange(n_lags) < posterior.orders[order, None]
    return posterior.d[trial], np.linalg.solve(factor[:, :-1, :-1].mT, white[..., None])[..., 0]


def _responses(d: Array, coefficients: Array, n_lags: int) -> Array:
    """(lag, draw)"""
    order, weights = coefficients.shape[1], np.ascontiguousarray(coefficients.T[::-1])
    paths = np.zeros((order + n_lags + 1, len(d)))
    paths[order:] = fractional.coefficients(-d, n_lags + 1).T
    for lag in range(n_lags + 1):  # an explosive draw is held short of overflow
        paths[order + lag] += np.einsum("ld,ld->d", weights, paths[lag : lag + order]).clip(
            -1e9, 1e9
        )
    return paths[order:]


def _half_life(paths: Array) -> Array:
    """Where each first falls to a half, between lags by a straight line; infinite if never."""
    halved, draws = paths <= 0.5, np.arange(paths.shape[1])
    lag = halved.argmax(axis=0)
    before, after = paths[lag - 1, draws], paths[lag, draws]
    return np.where(lag > 0, lag - (0.5 - after) / np.where(lag > 0, before - after, 1), np.inf)
