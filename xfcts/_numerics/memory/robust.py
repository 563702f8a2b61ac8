"""The posterior over d and the short-run shapes, and the estimate and the m that follow from it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, Results, groups, spans
from xfcts._numerics.memory import whittle
from xfcts._numerics.memory.band import Band
from xfcts._numerics.memory.short_run import WIDER, shape_bias
from xfcts._numerics.memory.short_run_shapes import library
from xfcts._numerics.terms.deterministic import Terms

_PRIOR = np.array([0.4, 0.5, 0.1])  # of no, one and two short-run parameters
_LEAK_FREE = (-0.3, 1.75)  # cosine ordinates leak for d below -1/2 or above 2
_MOST_DIFFERENCES = 4  # enough for the widest bounds that a user may pass
_CELLS = 1 << 16  # likelihoods at a time, to stay in the cache
_SUMMED = {"constant": "trend", "trend": "quadratic", "quadratic": "cubic"}


def robust_whittle(
    residual: Array, m: int, terms: Terms, bounds: whittle.Bounds, level: float
) -> Results:
    """The posterior of d, flat within `bounds` beforehand, averaged over the short-run shapes."""
    results = {name: np.empty(len(residual)) for name in ("d", "se", "lower", "upper")}
    for rows, _, trials, (density, _) in _posteriors(residual, m, terms, bounds):
        for name, values in _summary(trials, density, level).items():
            results[name][rows] = values
    return results


def least_error(
    residual: Array, variances: Mapping[int, float], terms: Terms, bounds: whittle.Bounds
) -> tuple[Array, Array]:
    """Each series' best m among these, for a plain estimate, and its root mean squared error.

    The best has the least expected logarithm of that error. Its mean would heed only the small
    chance that a slow root stands in for all of d.
    """
    choices, variance = np.array([*variances]), np.array([*variances.values()])
    best, error = np.empty(len(residual), int), np.empty(len(residual))
    m = max(whittle.default_m(terms.n_time), choices.max() // WIDER + 1)
    for rows, band, _, (_, weight) in _posteriors(residual, int(m), terms, bounds):
        squares = (
            np.transpose([shape_bias(band, Band.of(terms, n)) for n in variances]) ** 2 + variance
        )
        chosen = (weight @ np.log(squares)).argmin(axis=1)
        best[rows], error[rows] = choices[chosen], np.vecdot(weight, squares.T[chosen]) ** 0.5
    return best, error


def _posteriors(
    residual: Array, m: int, terms: Terms, bounds: whittle.Bounds
) -> Iterator[tuple[Array | slice, Band, Array, tuple[Array, Array]]]:
    """For each group of series that leak alike: its rows, band, trials of d, and `_marginals`."""
    for order, rows in groups(_whole_differences(residual, terms)):
        series, removed = _difference(residual[rows], order, terms)
        band = Band.of(removed, WIDER * m)
        trials = band.trials(bounds)
        yield rows, band, trials, _marginals(band.power(series), band, trials - order)


def _whole_differences(residual: Array, terms: Terms) -> Array:
    """How often to difference each series so that it does not leak; -1 to sum it."""
    band = Band.of(terms, whittle.default_m(terms.n_time))
    d = band.slope(band.power(residual))
    orders = np.where(d < _LEAK_FREE[0], -1, 0)
    for order in range(1, _MOST_DIFFERENCES + 1):
        if (steep := d > _LEAK_FREE[1]).any():
            differences, _ = _difference(residual[steep], order, terms)
            orders[steep], d[steep] = order, band.slope(band.power(differences))
    return orders


def _difference(residual: Array, order: int, terms: Terms) -> tuple[Array, Terms]:
    """Series of the same length, and the terms that they lack."""
    if order >= 0:
        return np.pad(np.diff(residual, order), [(0, 0), (order, 0)], "edge"), terms
    kind = _SUMMED.get(terms.kind, terms.kind)  # the error of a fitted mean sums to a trend
    return Terms(terms.n_time, kind).remove(residual.cumsum(axis=1)), replace(terms, kind=kind)


def _marginals(power: Array, band: Band, trials: Array) -> tuple[Array, Array]:
    """The posterior of d (series, trial), relative to its peak, and each shape's probability."""
    shapes, n_parameters, share = library(band, band)
    inverse, prior = np.exp(-band.centre(np.log(shapes))), _PRIOR[n_parameters] * share
    whitening = band.whitening(trials)
    power = power + np.finfo(float).tiny  # a pure tone may leave the band empty
    density, weight = np.empty((len(power), len(trials))), np.empty((len(power), len(shapes)))
    for span in spans(len(power), _CELLS // (len(trials) * len(shapes))):
        misfit = np.log((power[span, None] * whitening) @ inverse.T)
        misfit -= misfit.min(axis=(1, 2), keepdims=True)
        misfit *= -band.count.sum() / 2
        likelihood = np.exp(misfit.clip(-700, None))  # underflow is slow
        density[span], weight[span] = likelihood @ prior, likelihood.sum(axis=1) * prior
    return density / density.max(axis=1, keepdims=True), weight / weight.sum(axis=1, keepdims=True)


def _summary(trials: Array, density: Array, level: float) -> Results:
    """The median, standard deviation and central interval.

    A quantile never reaches a bound, so d is put there if the density peaks there, and an end of
    the interval if a likelihood-ratio test would not reject the bound.
    """
    weight = density / density.sum(axis=1, keepdims=True)
    se = np.sqrt((weight * (trials - (weight @ trials)[:, None]) ** 2).sum(axis=1))
    below = 2 * density.cumsum(axis=1) - density - density[:, :1]  # by trapezoids
    lower, d, upper = (_quantile(trials, below, p) for p in (level / 2, 0.5, 1 - level / 2))
    plausible = density > np.exp(-(scipy.special.ndtri(level / 2) ** 2) / 2)
    for end, edge in ((0, lower), (-1, upper)):
        edge[plausible[:, end]] = trials[end]
        d[density[:, end] == 1] = trials[end]
    return {"d": d, "se": se, "lower": lower, "upper": upper}


def _quantile(trials: Array, below: Array, probability: float) -> Array:
    """Where the cumulative weight `below` (series, trial) reaches this share of its total."""
    target = probability * below[:, -1]
    cell = (below[:, 1:] < target[:, None]).sum(axis=1)
    start, end = (below[np.arange(len(below)), cell + i] for i in (0, 1))
    return np.asarray(trials[cell] + (trials[1] - trials[0]) * (target - start) / (end - start))
