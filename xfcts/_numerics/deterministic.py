"""Deterministic terms: a constant, a linear trend and a seasonal cycle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfcts._numerics.arrays import Array, spans

KINDS = ("constant", "trend", "none")
_HARMONICS = 6  # as much detail in a year as monthly means hold
_BLOCK = 8192  # steps at a time, so that no design matrix is as long as the sample


@dataclass(frozen=True)
class Terms:
    """The regressors of a sample of `n_time` steps.

    All but the constant have mean zero over the sample, so the constant's coefficient is the mean.
    """

    n_time: int
    kind: str = "constant"
    season: float | None = None
    harmonics: int | None = None  # overrides the choice between phase means and harmonics

    @property
    def n_harmonics(self) -> int:
        """Zero for a whole period, which is fitted by the mean of each phase."""
        if self.season is None or (self.harmonics is None and float(self.season).is_integer()):
            return 0
        return min(self.harmonics or _HARMONICS, int(np.ceil(self.season / 2)) - 1)

    @property
    def n_polynomial(self) -> int:
        return {"none": 0, "constant": 1, "trend": 2}[self.kind]

    @property
    def n_seasonal(self) -> int:
        return 0 if self.season is None else 2 * self.n_harmonics or int(self.season)

    @property
    def size(self) -> int:
        return self.n_polynomial + self.n_seasonal

    @property
    def freedom(self) -> int:
        """The degrees of freedom that a series keeps once the terms are removed."""
        redundant_phase = self.season is not None and not self.n_harmonics
        return self.n_time - self.size + redundant_phase

    def design(self, steps: Array) -> Array:
        """The regressors (term, step) at these steps, which may lie outside the sample."""
        polynomial = np.stack([np.ones(len(steps)), steps - (self.n_time - 1) / 2])
        rows = polynomial[: self.n_polynomial]
        if self.season is None:
            return rows
        return np.concatenate([rows, self._cycle(steps) - self._cycle_mean])

    def solve(self, cross: Array) -> Array:
        """Least-squares coefficients (..., term, series) from cross-products with the design."""
        return np.asarray(self._inverse_moments @ cross)

    def fit(self, series: Array, steps: Array | None = None) -> Array:
        """Coefficients (..., term, series) of whole series (..., series, time)."""
        steps = np.arange(self.n_time) if steps is None else steps
        cross = np.zeros((*series.shape[:-1], self.size))
        for span in spans(self.n_time, _BLOCK):
            cross += series[..., span] @ self.design(steps[span]).T
        return self.solve(cross.mT)

    def remove(self, series: Array) -> Array:
        """The residuals of series (..., series, time) that are in time order."""
        if self.kind == "none":
            return series.astype(float)
        residual = np.subtract(series, series[..., :1], dtype=float)  # an offset costs digits
        if self.size == 1:
            residual -= residual.mean(axis=-1, keepdims=True)
            return np.asarray(residual)
        coefficients = self.fit(residual).mT
        for span in spans(self.n_time, _BLOCK):
            residual[..., span] -= coefficients @ self.design(np.arange(span.start, span.stop))
        return np.asarray(residual)

    def _cycle(self, steps: Array) -> Array:
        assert self.season is not None
        if not self.n_harmonics:
            phase = np.rint(steps) % self.season
            return np.asarray(np.arange(self.season)[:, None] == phase, float)
        angle = np.outer(np.arange(1, self.n_harmonics + 1), 2 * np.pi * steps / self.season)
        return np.concatenate([np.cos(angle), np.sin(angle)])

    def _sample_steps(self) -> list[Array]:
        return [np.arange(span.start, span.stop) for span in spans(self.n_time, _BLOCK)]

    @cached_property
    def _cycle_mean(self) -> Array:
        total = sum(self._cycle(steps).sum(axis=1, keepdims=True) for steps in self._sample_steps())
        return np.asarray(total / self.n_time)

    @cached_property
    def _inverse_moments(self) -> Array:
        moments = np.zeros((self.size, self.size))
        if not self.size:
            return moments
        for design in map(self.design, self._sample_steps()):
            moments += design @ design.T
        # Centred phase dummies sum to zero, hence the pseudo-inverse.
        scale = np.outer(*[np.diag(moments) ** -0.5] * 2)
        return np.asarray(np.linalg.pinv(moments * scale, rcond=1e-10, hermitian=True) * scale)
