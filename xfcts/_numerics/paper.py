"""The procedure of Seo and Shang (2024), as its formulas state it."""

from dataclasses import dataclass

import numpy as np

from xfcts._numerics import ratio, subspaces
from xfcts._numerics.arrays import Array, gram, groups, identities
from xfcts._numerics.inference import Sample
from xfcts._numerics.long_run import long_run_covariance
from xfcts._numerics.paper_memory import PaperMemory
from xfcts._numerics.procedure import Settings, Stage
from xfcts._numerics.variance_ratio import persistent_directions
from xfcts._numerics.whittle import Estimate


@dataclass(frozen=True)
class Paper:
    settings: Settings
    estimator: PaperMemory
    k: int
    bandwidth: float
    directions: str = "principal"

    def nonstationary(self, sample: Sample) -> Stage:
        test, score = self.settings.test, sample.score
        memory = self.estimator.nonstationary(score, sample.polynomials, self.settings.d_n_bounds)
        table = test.decide(test.statistics(score), memory.d)
        q_n = table["q_n"] if self.settings.q_n is None else np.full(len(score), self.settings.q_n)
        return Stage(q_n, memory, self._rotation(score, q_n), table)

    def long_memory(self, sample: Sample, trends: Stage) -> Stage:
        score = sample.score if self.directions == "principal" else trends.rotation @ sample.score
        covariance = long_run_covariance(score, "bartlett", self.bandwidth)
        eigenvalue, rotation = ratio.after_first(covariance, trends.dimension, self.k)
        q_s = ratio.largest_ratio(eigenvalue)[1]
        if self.settings.q_s is not None:
            q_s = np.minimum(self.settings.q_s, score.shape[1] - trends.dimension)
        memory = self.estimator.long_memory(score, trends.dimension, self.settings.d_s_bounds)
        return Stage(q_s, memory, rotation @ trends.rotation, {})

    def memory(self, sample: Sample, subspace: str) -> tuple[Estimate, Array | None]:
        score, settings = sample.score, self.settings
        if subspace == "nonstationary":
            return self.estimator.nonstationary(
                score, sample.polynomials, settings.d_n_bounds
            ), None
        q_n = np.full(len(score), settings.q_n)
        if settings.q_n is None:
            q_n = self.nonstationary(sample).dimension
        return self.estimator.long_memory(score, q_n, settings.d_s_bounds), q_n

    def _rotation(self, score: Array, q_n: Array) -> Array:
        n_panels, n_modes, _ = score.shape
        rotation = identities(n_panels, n_modes)
        if self.directions == "principal":
            return rotation
        test = self.settings.test
        for q, panels in groups(q_n):
            if q:
                size = min(q + test.extra_modes, n_modes)
                found = persistent_directions(score[panels, :size], test.null.order)[:, :q]
                padded = np.pad(found, [(0, 0), (0, 0), (0, n_modes - size)])
                rotation[panels] = subspaces.frame(padded, gram(score[panels]))
        return rotation
