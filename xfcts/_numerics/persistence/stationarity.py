"""The test of stationarity of Horváth, Kokoszka and Rice (2014): the size of the partial sums.

In cosine ordinates the statistic is a weighted sum of squares, and all but a little of its weight
lies on the lowest few. Their variance is the long-run covariance. A kernel underrates that in red
noise, so it is read from spectra that are fitted to the scores.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, Results, Sample, divide, gram, spans
from xfcts._numerics.memory.series import Estimator
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.persistence import chi_squares
from xfcts._numerics.persistence.red_spectra import SpectraFit
from xfcts._numerics.status import Flag
from xfcts._numerics.terms.deterministic import Terms

_LOWEST = 32  # ordinates that are taken as random; the others add what they were seen to add
_SLOWEST = 4  # the null allows e-folding times up to sqrt(T / this); with more, walks would pass
_DOUBTFUL = 15  # a rejection is flagged if an e-folding time of T / this would undo it
# The m of the fitted spectra, per root of the length. In a wider band, high frequencies such as the
# zeros that a running mean leaves would decide the spectrum at low ones. A rejection is checked in
# a narrower band too, which sees the peak that an echo at a long lag leaves near zero.
_FITTED = (0.5, 0.15)


def slowest_time_scale(n_time: int) -> float:
    return float(np.sqrt(n_time / _SLOWEST))


@dataclass(frozen=True)
class StationarityTest:
    terms: Terms
    level: float

    def of_curves(self, sample: Sample) -> Results:
        return self._test(sample.score)

    def of_series(self, residual: Array, _: Array) -> Results:
        return self._test(residual[:, None])

    def on_span(self, terms: Terms) -> Estimator:
        return StationarityTest(terms, self.level).of_series

    def _test(self, score: Array) -> Results:
        n_time, size = score.shape[-1], np.abs(score[:, :1]).max(axis=2, keepdims=True)
        score, form = score / size, _form(self.terms)
        ordinates = scipy.fft.dct(score, norm="ortho")[..., 1:]
        squares = (ordinates**2).sum(axis=1) * _weights(n_time)
        low, rest = (part.sum(axis=1) for part in np.split(squares, [len(form)], axis=1))

        def fitted(width: float) -> SpectraFit:
            likelihood = Likelihood.of(self.terms, int(width * np.sqrt(n_time)) + 1)
            return SpectraFit(likelihood, ordinates[..., likelihood.band.kept - 1])

        slowest, unit = slowest_time_scale(n_time), size[:, 0, 0] ** 2
        wide = fitted(_FITTED[0])
        null = _chi_square_weights(wide, slowest, form)
        pvalue = chi_squares.tail(null, low)
        rejected, undone = pvalue < self.level, np.zeros(len(score), bool)
        if rejected.any():
            for fit in (wide, fitted(_FITTED[1])):
                lenient = _chi_square_weights(fit, max(slowest, n_time / _DOUBTFUL), form)
                undone |= rejected & (chi_squares.tail(lenient, low) >= self.level)
        return {
            "statistic": (low + rest) * unit,
            "critical_value": (chi_squares.quantile(null, self.level) + rest) * unit,
            "pvalue": pvalue,
            "status": Flag.short_run.where(undone),
        }


def _weights(n_time: int) -> Array:
    """Of each squared ordinate in the statistic."""
    return np.asarray((2 * n_time * np.sin(np.pi * np.arange(1, n_time) / (2 * n_time))) ** -2.0)


@lru_cache(maxsize=32)
def _form(terms: Terms) -> Array:
    """The statistic as a quadratic form in the lowest ordinates, before the terms were removed."""
    n_time = terms.n_time
    cycles = np.arange(1, min(_LOWEST + terms.n_regressors, n_time - 1) + 1)
    cross = np.zeros((terms.size, len(cycles)))
    for span in spans(n_time, 1 << 13):
        steps = np.arange(span.start, span.stop)
        cosines = np.sqrt(2 / n_time) * np.cos(np.pi * np.outer(steps + 0.5, cycles) / n_time)
        cross += terms.design(steps) @ cosines
    left = np.eye(len(cycles)) - cross.T @ terms.solve(cross)
    return np.asarray(left * _weights(n_time)[: len(cycles)] @ left)


def _chi_square_weights(fit: SpectraFit, slowest: float, form: Array) -> Array:
    """(panel, term): the eigenvalues in time, times those between the scores."""
    spectra, white = fit.lowest(len(form), slowest), fit.whitened()
    root = np.sqrt(spectra.sum(axis=1))
    in_time = np.linalg.eigvalsh(root[:, None] * form * root[..., None])
    variance = spectra @ np.diag(form)
    covariance = _long_run_shares(variance / variance.sum(axis=1, keepdims=True), white)
    between = np.linalg.eigvalsh(covariance)
    return np.asarray((in_time[:, None] * between[..., None]).reshape(len(root), -1).clip(min=0))


def _long_run_shares(share: Array, white: Array) -> Array:
    """A covariance with this diagonal, and the correlations shrunk by what chance alone gives."""
    unit = white * divide(1.0, np.linalg.norm(white, axis=-1, keepdims=True))
    pairs = np.sqrt(share[:, None] * share[..., None]) * (1 - np.eye(share.shape[1]))
    across = pairs * gram(unit)
    seen, by_chance = (across**2).sum(axis=(1, 2)), (pairs**2).sum(axis=(1, 2)) / white.shape[-1]
    kept = np.sqrt(divide(seen - by_chance, seen).clip(min=0))
    return np.asarray(kept[:, None, None] * across + share[:, None] * np.eye(share.shape[1]))
