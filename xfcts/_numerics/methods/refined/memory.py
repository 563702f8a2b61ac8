"""One memory for several directions, each with short-run dynamics of its own."""

from functools import lru_cache

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, divide, gram
from xfcts._numerics.memory import whittle
from xfcts._numerics.memory.band import Band
from xfcts._numerics.memory.whittle import Bounds, Estimate
from xfcts._numerics.methods.refined import spectra
from xfcts._numerics.methods.refined.candidates import whitener
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.spline import spline_matrix

_NODE_STEP = 0.1  # the likelihood is evaluated this far apart in d, and interpolated
_BEYOND = 2  # nodes past each bound, so that an estimate can reach it
# A memory depends on the short-run dynamics more than a count does, so its grid is finer. A count
# must allow for wider tilts, with which these intervals would cover far too often.
_FINE = spectra.Grid(n_tilts=11, mild_spread=0.11, spacing=1.5, noise_roots=(0.3, 0.55, 0.8))


def common_memory(
    likelihood: Likelihood,
    ordinates: Array,
    n_given: int,
    bounds: Bounds,
    mild: Array,
    steadiness: Array,
) -> Estimate:
    """The posterior mean and deviation of d, for the series after the first `n_given`.

    `mild` is the probability that each panel's short-run dependence is slight.
    """
    d, whitening, prior, spline = _grid(likelihood, bounds)
    fit = likelihood(ordinates, whitening)[:, n_given:] * steadiness[:, None, None]
    at_nodes = fit.reshape(*fit.shape[:2], len(spline), len(prior))
    fit = np.tensordot(at_nodes, spline, (2, 0))  # (panel, series, variant, d)
    fit -= fit.max(axis=(2, 3), keepdims=True)
    each = np.log(prior.T @ np.exp(fit.clip(min=-600, out=fit)))  # (panel, series, world, d)
    world = np.log(np.stack([mild, 1 - mild], axis=1).clip(min=1e-300))[..., None]
    density = scipy.special.softmax(each.sum(axis=1) + world, axis=(1, 2)).sum(axis=1)
    mean = density @ d
    variance = (density * (d - mean[:, None]) ** 2).sum(axis=1) + (d[1] - d[0]) ** 2 / 12
    if (count := each.shape[1]) > 1:  # series that disagree, as after a miscount, widen it
        own = scipy.special.softmax(each + world[:, None], axis=(2, 3)).sum(axis=2) @ d
        variance = np.maximum(variance, own.var(axis=1, ddof=1) / count)
    return Estimate(
        mean.clip(*bounds), np.sqrt(variance), (mean <= bounds[0]) | (mean >= bounds[1])
    )


def purged(trends: Array, ordinates: Array, band: Band) -> Array:
    """The trends' ordinates, less the stationary noise that the other directions predict.

    Any such regression also takes some of the trends' own high frequencies, which would raise d.
    On the differences, each ordinate's leverage tells how much, and it is given back.
    """
    gain = np.sin(np.pi * band.kept / band.n_time / 2)
    changes, residual = ordinates * gain, trends * gain
    stationary = np.linalg.qr(ordinates @ trends.mT, mode="complete").Q.mT[:, trends.shape[1] :]
    axes = whitener(stationary @ gram(changes) @ stationary.mT) @ stationary @ changes
    residual -= residual @ axes.mT @ axes
    leverage = np.einsum("pik,pik->pk", axes, axes)[:, None]
    return np.asarray(residual / (gain * np.sqrt((1 - leverage).clip(min=1e-6))))


def pooled_periodogram(series: Array, d: Array, m: int) -> Array:
    """(panel, frequency) of series (panel, series, time), each scaled to fit memory d alike."""
    n_time = series.shape[-1]
    # The gap between a drifting series' ends would leak into every frequency.
    gap = (series[..., -1:] - series[..., :1]) * (d > 0.5)[:, None, None]
    ordinates = whittle.periodogram(series - gap * np.linspace(0, 1, n_time), m)
    gain = whittle.frequencies(n_time, m) ** (2 * d[:, None, None])
    return np.asarray(divide(ordinates, (ordinates * gain).mean(-1, keepdims=True)).mean(axis=1))


@lru_cache(maxsize=32)
def _grid(likelihood: Likelihood, bounds: Bounds) -> tuple[Array, Array, Array, Array]:
    """A fine grid of d; the variants at each node, and their prior; the spline from the nodes."""
    first, last = np.floor(bounds[0] / _NODE_STEP), np.ceil(bounds[1] / _NODE_STEP)
    nodes = np.arange(first - _BEYOND, last + _BEYOND + 1) * _NODE_STEP
    step = 0.4 / np.sqrt(likelihood.n_effective)  # half of one series' least standard error
    fine = np.linspace(nodes[0], nodes[-1], int(np.ptp(nodes) / step) + 2)
    power, prior, _ = spectra.variants(spectra.fractional(nodes), likelihood.band, _FINE)
    whitening = likelihood.whitening(power.reshape(-1, power.shape[-1]))
    return fine, whitening, prior, spline_matrix(nodes, fine)
