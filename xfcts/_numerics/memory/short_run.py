"""Whether short-run dependence has raised the estimate of a series' d.

This compares spectra of fractional noise times a short-run shape by their Whittle likelihood. With
each spectrum scaled to a geometric mean of one, and its variance profiled out, the log likelihood
of n cosine ordinates is -n/2 log sum(ordinate / spectrum): a matrix product for many at once.
"""

from functools import lru_cache

import numpy as np

from xfcts._numerics.arrays import Array, divide
from xfcts._numerics.memory import whittle
from xfcts._numerics.memory.band import Band
from xfcts._numerics.memory.short_run_shapes import library
from xfcts._numerics.terms.deterministic import Terms

WIDER = 4  # the band, in multiples of m: what bends the lowest frequencies is plain above them
_EVIDENCE = 2.5  # log likelihood per parameter, which fractional noise reaches about once in 30
_HARMLESS = 0.5  # standard errors of bias, with which a 95% interval still covers 92%


def may_have_raised_d(series: Array, m: int, terms: Terms) -> Array:
    """Whether short-run dependence may have raised an estimate of d from m frequencies.

    The series (series, time) are in time order, on any scale, with or without their `terms`.
    """
    residual = terms.remove(series)
    return is_biased(residual * divide(1.0, np.abs(residual).max(axis=1, keepdims=True)), m, terms)


def is_biased(residual: Array, m: int, terms: Terms) -> Array:
    """`may_have_raised_d` for residuals that single precision can hold, which halves the cost.

    It is so if a shape fits clearly better than fractional noise, and would bias the estimate.
    """
    band = Band.of(terms, WIDER * max(m, whittle.default_m(terms.n_time)))
    whitening, straightening, harmful = _rivals(band, Band.of(terms, m))
    power = band.power(residual, np.float32).astype(float)
    power *= whitening[(power @ whitening.T).argmin(axis=1)]
    return np.asarray(harmful[(power @ straightening.T).argmin(axis=1)])


@lru_cache(maxsize=32)
def _rivals(band: Band, narrow: Band) -> tuple[Array, Array, Array]:
    """Inverse spectra of fractional noise and of the shapes, and which bias d in `narrow`.

    Each shape is stripped of its own best slope, as the data will be, so it needs no search over d.
    """
    shapes, n_parameters, _ = library(band, band)
    slopes = band.slope(shapes * band.count)
    handicap = 2 * _EVIDENCE * n_parameters[:, None] / band.count.sum()
    straightening = np.exp(handicap - band.centre(np.log(shapes))) * band.whitening(-slopes)
    harmful = shape_bias(band, narrow) > _HARMLESS / np.sqrt(2 * narrow.width)
    return band.whitening(band.trials(whittle.BOUNDS)), straightening, harmful


@lru_cache(maxsize=128)
def shape_bias(band: Band, narrow: Band) -> Array:
    """What each of the band's shapes adds to an estimate of d in the narrow one."""
    return narrow.slope(library(band, narrow).spectra * narrow.count)
