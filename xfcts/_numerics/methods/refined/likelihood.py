"""The restricted (REML) Whittle likelihood of several series, each given those before it.

Series that were chosen from one panel take up one another's lowest frequencies, and so do the
deterministic terms. Treating both as regressors, and charging for them, removes that bias.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from xfcts._numerics.arrays import Array, by_rows, divide, spans
from xfcts._numerics.memory.band import Band
from xfcts._numerics.terms.deterministic import Terms

_WIDER = 4  # the band, in multiples of m: red noise and a trend differ in where they level off
_BIN = 2 ** (1 / 6)  # narrow enough to resolve a cycle's peak
_ROUGHNESS = 0.1  # no spectrum is exact: a bin's level may be off by about this share
_BLOCK = 8  # steps over which a variance is measured
_RIDGE = 1e-11  # far from their own spectrum, trends look collinear
_CELLS = 1 << 18  # moments at a time, to stay in the cache


@dataclass(frozen=True)
class Likelihood:
    terms: Terms
    m: int

    @staticmethod
    @lru_cache(maxsize=32)
    def of(terms: Terms, m: int) -> "Likelihood":
        """Equal likelihoods share their tables."""
        return Likelihood(terms, m)

    @cached_property
    def band(self) -> Band:
        return replace(Band.of(self._seasons, _WIDER * self.m), growth=_BIN)

    @cached_property
    def trust(self) -> Array:
        """The weight of each bin's ordinates, so that no wide bin outvotes all the low ones."""
        return np.asarray(1 / (1 + self.band.count * _ROUGHNESS**2 / 2))

    @cached_property
    def n_effective(self) -> float:
        return float(self.trust @ self.band.count)

    @cached_property
    def regressors(self) -> Array:
        """Orthonormal rows that span what the removal of the terms did to the ordinates."""
        rows = self.terms.aperiodic()
        if self.terms.periods:  # a season that is fitted to a drifting series leaves a sawtooth
            line = np.linspace(-1, 1, self.terms.n_time)[None]
            rows = np.concatenate([rows, line - self._seasons.remove(line)])
        _, size, axes = np.linalg.svd(self.band.ordinates(rows), full_matrices=False)
        return np.asarray(axes[size > 1e-8][: len(self.band.kept) // 2])

    @property
    def room(self) -> int:
        """The ordinates that are left for the series."""
        return len(self.band.kept) - len(self.regressors)

    def whitening(self, spectra: Array) -> Array:
        """The weights (spectrum, bin) of squared ordinates, with determinants that are equal."""
        log = np.log(spectra)
        level = log @ (self.trust * self.band.count) / self.n_effective
        return np.asarray(np.exp(level[:, None] - log) * self.trust)

    def __call__(self, ordinates: Array, whitening: Array) -> Array:
        """Log likelihoods (panel, series, spectrum), of series scaled to norm one."""
        n_panels, n_series, _ = ordinates.shape
        given = np.broadcast_to(self.regressors, (n_panels, *self.regressors.shape))
        unit = ordinates * divide(1.0, np.linalg.norm(ordinates, axis=-1, keepdims=True))
        rows = np.concatenate([given, unit], axis=1)
        size, rows = rows.shape[1], rows.swapaxes(0, 1)
        upper = [np.add.reduceat(rows[i] * rows[i:], self.band.starts, -1) for i in range(size)]
        for moments in upper:
            moments[0] += _RIDGE * moments[0] + 1e-30
        pairs = np.concatenate(upper)  # (pair of rows, panel, bin)
        # Row j's deviance is (freedom - j) times its log residual, plus those of the rows before.
        freedom = np.maximum(self.n_effective - np.arange(size), 1)
        log_likelihood = (np.diag(freedom) + np.tri(size, k=-1))[size - n_series :] / -2
        found = np.empty((n_series, n_panels, len(whitening)))
        for span in spans(n_panels, _CELLS // (len(pairs) * len(whitening))):
            pivots = _pivots(np.tensordot(pairs[:, span], whitening.T, 1), size)
            found[:, span] = np.tensordot(log_likelihood, np.log(pivots, out=pivots), 1)
        return found.swapaxes(0, 1)

    @cached_property
    def _seasons(self) -> Terms:
        return replace(self.terms, kind="constant", regressors=None)


def _pivots(upper_triangle: Array, size: int) -> Array:
    """Each row's residual sum of squares on those before it, from the moments, which it overwrites.

    Elimination across all spectra at once is several times faster than a Cholesky factor of each.
    """
    upper = np.split(upper_triangle, np.arange(size, 1, -1).cumsum())
    for pivot, row in enumerate(upper):
        slopes = row[1:] / row[0]
        for offset, slope in enumerate(slopes, 1):
            upper[pivot + offset] -= slope * row[offset:]
    return np.stack([row[0] for row in upper])


def steadiness(series: Array) -> Array:
    """The share of each panel's ordinates that count as independent, given its changing variance.

    It is E[v]^2 / E[v^2] for the local variance v. Products of neighbouring blocks estimate v^2
    without mistaking an outlier for a change, and second differences leave persistence out.
    """
    n_blocks = (series.shape[-1] - 2) // _BLOCK
    if n_blocks < 2:
        return np.ones(len(series))

    def mean_square(rows: Array) -> Array:
        shocks = np.diff(rows[..., : n_blocks * _BLOCK + 2], 2)
        blocks = shocks.reshape(*rows.shape[:-1], n_blocks, _BLOCK)
        variance = np.einsum("...i,...i", blocks, blocks)
        variance = divide(variance, variance.mean(axis=-1, keepdims=True), 1.0)
        return np.asarray((variance[..., 1:] * variance[..., :-1]).mean(axis=-1, keepdims=True))

    return np.asarray(1 / by_rows(mean_square, series).mean(axis=(1, 2)).clip(1))
