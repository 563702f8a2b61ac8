"""Whether a smooth curve or level shifts, plus noise, explain a series as well as memory does.

A smooth curve has the spectrum of a spline, which falls faster than any trend's until the noise
takes over. A straight line is one more regressor, under any short-memory noise. So is a shift,
placed where it fits best.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, divide
from xfcts._numerics.memory.band import Band, autoregression
from xfcts._numerics.methods.refined import kinds, spectra
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.methods.refined.memories import Memories

_SMOOTHNESS = np.array([2.0, 3.0])  # as values of d
# The noise about a smooth curve: its autocorrelations, and their prior weights.
_NOISE = {-0.2: 10, 0.0: 25, 0.2: 25, 0.4: 20, 0.55: 12, 0.7: 5, 0.8: 2, 0.88: 0.7, 0.93: 0.3}
_TURNS = 1.5 ** np.arange(8)  # how often the curve may turn before the noise hides it
_MOST_SHIFTS = 3  # with more, shifts could mimic any trend
_SHIFT_Z = 3.5  # standard errors; a weaker shift is not worth its place
_EDGE = 0.03  # a shift this near an end is an outlier


class _Rivals(NamedTuple):
    """Spectra, and their prior weights in each account."""

    whitening: Array
    memory: Array
    short: Array
    smooth: Array


def log_bayes_factor(likelihood: Likelihood, rows: Array) -> Array:
    """Of forced change against chance, for the last of the rows (case, row, ordinate), given the
    others."""
    rivals = _rivals(likelihood)
    fit = likelihood(rows, rivals.whitening)[:, -1]
    unforced, forced = _evidence(fit, rivals.memory + rivals.short), _evidence(fit, rivals.smooth)
    price = np.log(likelihood.n_effective) / 2  # of a regressor's coefficient
    if (line := _line(likelihood)).any():
        short = rivals.short > 0
        lined = np.hstack([np.broadcast_to(line, rows[:, :1].shape), rows])
        fit_with_line = likelihood(lined, rivals.whitening[short])[:, -1]
        forced = np.logaddexp(forced, _evidence(fit_with_line, rivals.short[short]) - price)

    price += np.log(likelihood.band.n_time / 2)  # and of a shift's place, to about two steps
    active = np.arange(len(rows))
    for n_shifts in range(1, _MOST_SHIFTS + 1):
        shift, z = _best_shift(likelihood, rows, rivals.whitening[fit.argmax(axis=1)])
        rows, active = np.hstack([shift[:, None], rows])[z > _SHIFT_Z], active[z > _SHIFT_Z]
        if not active.size:
            break
        fit = likelihood(rows, rivals.whitening)[:, -1]
        shifted = _evidence(fit, rivals.short + rivals.smooth) - n_shifts * price
        forced[active] = np.logaddexp(forced[active], shifted)
        # A trend whose steps have heavy tails jumps too.
        jumped = _evidence(fit, rivals.memory) - n_shifts * price
        unforced[active] = np.logaddexp(unforced[active], jumped)
    return np.asarray(forced - unforced)


def _evidence(fit: Array, prior: Array) -> Array:
    """The log of the likelihoods' weighted sum."""
    own = fit[:, prior > 0]
    peak = own.max(axis=1)
    own -= peak[:, None]
    np.exp(own.clip(min=-500, out=own), out=own)
    return np.asarray(peak + np.log(own @ prior[prior > 0]))


@lru_cache(maxsize=32)
def _rivals(likelihood: Likelihood) -> _Rivals:
    band, table = likelihood.band, kinds.library(likelihood, Memories())
    crossings = 2 * np.pi * _TURNS / band.n_time
    crossings = crossings[crossings <= max(1, crossings[0])]
    curve, roots = spectra.fractional(_SMOOTHNESS), list(_NOISE)
    # (root, smoothness, crossing, bin)
    size = autoregression(roots, crossings)[:, None] / curve(crossings)
    noise = autoregression(roots, band.frequencies)[:, None, None]
    power = noise + size[..., None] * curve(band.frequencies)[:, None]
    smooth = np.repeat(list(_NOISE.values()), size[0].size)
    priors = (table.fractional.mean(axis=(1, 2)), table.short @ table.world_prior)
    memory, short = (np.pad(prior / prior.sum(), (0, len(smooth))) for prior in priors)
    return _Rivals(
        np.vstack([table.whitening, likelihood.whitening(power.reshape(len(smooth), -1))]),
        memory,
        short,
        np.pad(smooth / smooth.sum(), (len(table.whitening), 0)),
    )


def _line(likelihood: Likelihood) -> Array:
    """The ordinates of what the deterministic terms leave of a straight line; zeros if nothing."""
    line = likelihood.band.ordinates(np.linspace(-1, 1, likelihood.band.n_time))
    left = line - likelihood.regressors @ line @ likelihood.regressors
    return np.asarray(left * (left @ left > 1e-12 * line @ line))


def _best_shift(likelihood: Likelihood, rows: Array, whitening: Array) -> tuple[Array, Array]:
    """The ordinates and z-score of the shift that best fits each last row, given the others."""
    band = likelihood.band
    weight = np.repeat(whitening, band.count, axis=1)
    root = np.sqrt(weight)[:, None]
    given = np.broadcast_to(likelihood.regressors, (len(rows), *likelihood.regressors.shape))
    axes = np.linalg.qr((np.hstack([given, rows]) * root).mT).Q.mT
    products = _with_shifts(band, axes * root) ** 2
    whole = _shift_norms(band, weight)
    left = whole - products[:, :-1].sum(axis=1)
    explained = divide(products[:, -1], left * (left > 1e-6 * whole))
    angle = np.pi * band.kept / band.n_time
    step = _steps(band)[explained.argmax(axis=1), None]
    z = np.sqrt(likelihood.n_effective * explained.max(axis=1))
    return np.sin(angle * step) / np.sin(angle / 2), z


def _with_shifts(band: Band, ordinates: Array) -> Array:
    """The inner products (..., step) with a shift after each step."""
    whole = np.zeros((*ordinates.shape[:-1], band.n_time))
    whole[..., band.kept] = ordinates
    return np.asarray(scipy.fft.idct(whole, norm="ortho").cumsum(axis=-1)[..., _steps(band) - 1])


def _shift_norms(band: Band, weight: Array) -> Array:
    """A shift after t steps has the ordinates sin(k t h) / sin(k h / 2) / sqrt(2T), h = pi / T."""
    terms = np.zeros((len(weight), band.n_time))
    terms[:, band.kept] = weight / np.sin(np.pi * band.kept / band.n_time / 2) ** 2
    cosines = scipy.fft.fft(terms).real
    return np.asarray((cosines[:, :1] - cosines[:, _steps(band)]) / (4 * band.n_time))


def _steps(band: Band) -> Array:
    first = int(_EDGE * band.n_time) + 1
    return np.arange(first, band.n_time - first + 1)
