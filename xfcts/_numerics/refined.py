"""This package's own procedure. It rests on simulation, not on the paper's theorems."""

from dataclasses import dataclass

import numpy as np

from xfcts._numerics import subspaces
from xfcts._numerics.arrays import Array, descending_eigh, gram, groups, identities
from xfcts._numerics.inference import Sample
from xfcts._numerics.long_memory_search import Search
from xfcts._numerics.prewhitening import prewhitened
from xfcts._numerics.procedure import Settings, Stage
from xfcts._numerics.restricted_whittle import Band, Likelihood
from xfcts._numerics.status import Flag
from xfcts._numerics.trend_count import count_trends
from xfcts._numerics.whittle import Bounds, Estimate, largest_m

_VETO = 0.005  # a count that the rank test rejects at this level is lowered
_WIDER = 1.5  # counting long-memory directions needs more frequencies than estimating their memory
_CURVES_PER_REGRESSOR = 5


@dataclass(frozen=True)
class Refined:
    settings: Settings

    def nonstationary(self, sample: Sample) -> Stage:
        score, test = sample.score, self.settings.test
        band = Band(score.shape[-1], self.settings.m)
        ordinates = prewhitened(score, _wider(band).m)
        candidates, q_n = self._candidates(band, ordinates[..., : 2 * band.m])
        statistic, changes = test.statistics(score), gram(np.diff(score))
        covariance, rotation = gram(score), identities(*score.shape[:2])
        memory = _no_estimates(len(score), band.m)
        pending = np.arange(len(score))
        while True:
            for q, chosen in groups(q_n[pending]):
                panels = pending[chosen]
                rotation[panels] = axes = subspaces.frame(
                    candidates[panels, :q], covariance[panels]
                )
                found = _no_estimates(len(panels), band.m)
                if q:
                    purged = _purged(axes, q, changes[panels], band.n_time) @ score[panels]
                    trends = band.transform(purged)
                    found = _common(band, band.after_line(trends), 1, self.settings.d_n_bounds)
                _store(memory, panels, found)
            table = test.decide(statistic, np.nan_to_num(memory.d, nan=0.5))
            if self.settings.q_n is not None:
                break
            pvalue = table["pvalue"][np.arange(len(q_n)), q_n - 1]
            pending = np.flatnonzero((q_n > 0) & ((pvalue < _VETO) | (memory.d <= 0.5)))
            if not pending.size:
                break
            q_n[pending] -= 1
        return Stage(q_n, memory, rotation, table, ordinates)

    def long_memory(self, sample: Sample, trends: Stage) -> Stage:
        score, settings = sample.score, self.settings
        n_panels, n_modes, n_time = score.shape
        band = Band(n_time, settings.m)
        assert trends.ordinates is not None
        wide, ordinates, covariance = _wider(band), trends.rotation @ trends.ordinates, gram(score)
        n_lines = int(settings.test.null.terms.kind == "trend")
        ordinates = wide.after_line(ordinates) if n_lines else ordinates
        q_s, rotation = np.zeros(n_panels, int), trends.rotation.copy()
        memory = _no_estimates(n_panels, band.m)
        for q, chosen in groups(trends.dimension):
            panels, most = np.arange(n_panels)[chosen], min(n_modes, band.m) - q
            if most < 1:
                continue
            search = Search(wide, ordinates[panels], n_lines + q)
            if settings.q_s is None:
                q_s[panels] = search.count(min(most, settings.test.q_max), settings.test.null.level)
            else:
                q_s[panels] = min(settings.q_s, most)
            for count, subset in groups(q_s[panels]):
                if count:
                    members, filters = panels[subset], search.filters(count, subset)
                    rows = search.filtered(filters, subset)[..., : 2 * band.m]
                    _store(memory, members, _common(band, rows, n_lines + q, settings.d_s_bounds))
                    rest = rotation[members, q:]
                    spread = rest @ covariance[members] @ rest.mT
                    rotation[members, q:] = (
                        subspaces.frame(search.loadings(filters, subset), spread) @ rest
                    )
        full = (q_s == settings.test.q_max) & (settings.q_s is None)
        return Stage(q_s, memory, rotation, {"status": Flag.saturated.where(full)})

    def memory(self, sample: Sample, subspace: str) -> tuple[Estimate, Array | None]:
        trends = self.nonstationary(sample)
        stage = trends if subspace == "nonstationary" else self.long_memory(sample, trends)
        return stage.memory.only(stage.dimension > 0), trends.dimension

    def _candidates(self, band: Band, ordinates: Array) -> tuple[Array, Array]:
        """The principal axes of the band, the trends among them first, and how many those are."""
        given, test = self.settings.q_n, self.settings.test
        size = min(max(test.n_modes, given or 0), band.m, ordinates.shape[1])
        axes = descending_eigh(gram(ordinates))[1][:, :size]
        most = min(test.q_max, max(ordinates.shape[1] - test.extra_modes, 0))
        q_n, order = count_trends(band, axes @ ordinates, most)
        axes = axes[np.arange(len(axes))[:, None], order]
        return axes, q_n if given is None else np.full(len(axes), given)


def _wider(band: Band) -> Band:
    return Band(band.n_time, min(round(_WIDER * band.m), largest_m(band.n_time)))


def _purged(axes: Array, q: int, changes: Array, n_time: int) -> Array:
    """Filters for the q trends, less the stationary noise that their directions also carry.

    That noise dominates the differences' high frequencies, where a regression finds it.
    """
    trends, rest = axes[:, :q], axes[:, q : q + n_time // _CURVES_PER_REGRESSOR]
    slopes = np.linalg.solve(rest @ changes @ rest.mT, rest @ changes @ trends.mT)
    return np.asarray(trends - slopes.mT @ rest)


def _common(band: Band, rows: Array, n_given: int, bounds: Bounds) -> Estimate:
    """One memory for the rows after the first `n_given`, with their pooled periodogram."""
    estimate = Likelihood(band, rows, bounds).common(n_given, bounds)
    # Pool them as the likelihood does: free of the regressors, and uncorrelated once whitened.
    gain = np.exp(estimate.d[:, None, None] * band.log_gain)
    white = np.linalg.qr((rows * gain).mT).Q.mT[:, n_given:] / gain
    pooled = (white**2).mean(axis=1).reshape(len(rows), band.m, 2).sum(axis=-1)
    return estimate._replace(periodogram=pooled)


def _no_estimates(n_panels: int, m: int) -> Estimate:
    """An empty subspace has no memory inside the bounds."""
    d, se = np.full((2, n_panels), np.nan)
    return Estimate(d, se, np.ones(n_panels, bool), np.full((n_panels, m), np.nan))


def _store(estimates: Estimate, panels: Array, found: Estimate) -> None:
    for whole, part in zip(estimates, found, strict=True):
        assert whole is not None
        whole[panels] = part
