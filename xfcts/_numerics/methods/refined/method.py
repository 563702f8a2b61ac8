"""The two stages of the refined procedure: counts, memories, directions and flags."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xfcts._numerics.arrays import Array, Sample, gram, groups
from xfcts._numerics.memory.whittle import Bounds, Estimate
from xfcts._numerics.methods.procedure import Settings, Stage
from xfcts._numerics.methods.refined import components, kinds, memory
from xfcts._numerics.methods.refined.evidence import Evidence
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.status import Flag

_MemoryFit = Callable[[Evidence, Array | slice, slice, Bounds], Estimate]  # of panels, candidates


@dataclass(frozen=True)
class Refined:
    settings: Settings

    def decompose(self, sample: Sample, *, with_table: bool) -> tuple[Stage, Stage]:
        evidence = Evidence(self.settings, sample.score)
        trends = first_stage(evidence)
        if with_table:
            trends.extras.update(self.settings.test.table(sample.score, trends.memory.d))
        return trends, _second_stage(evidence)

    def memory(self, sample: Sample, subspace: str) -> tuple[Estimate, Array]:
        evidence = Evidence(self.settings, sample.score)
        trends = first_stage(evidence)
        stage = trends if subspace == "nonstationary" else _second_stage(evidence)
        return stage.memory, trends.status | stage.status


def first_stage(evidence: Evidence) -> Stage:
    settings, q_n, count = evidence.settings, evidence.q_n, evidence.counts.trends
    fit = _trends_memory if max(settings.memories.d_n) > 0.5 else _plain_memory
    estimate = _memory(fit, evidence, 0 * q_n, q_n, settings.d_n_bounds)
    is_trend = np.arange(evidence.n_candidates) < q_n[:, None]
    status = (
        Flag.stationary.where(q_n == 0)
        | Flag.uncertain_count.where(count.probability.max(axis=1) < kinds.SURE)
        | Flag.maybe_deterministic.where((evidence.forced & is_trend).any(axis=1))
    )
    if settings.q_n is None:
        status |= settings.test.saturated(q_n, evidence.score.shape[1])
        status |= Flag.saturated.where(evidence.used_up(q_n))
    else:
        status |= Flag.short_run.where(evidence.doubts(q_n))
    return Stage(q_n, estimate, count.results(settings.level, "q_n"), status)


def _second_stage(evidence: Evidence) -> Stage:
    settings, q_n, q_s = evidence.settings, evidence.q_n, evidence.q_s
    loadings = components.loadings(evidence.ordinates, evidence.series, evidence.likelihood.band)
    found = components.directions(
        loadings, evidence.kind, evidence.forced_alone, q_n, q_s, gram(evidence.score)
    )
    found |= evidence.counts.long_memory.results(settings.level, "q_s")
    status = Flag.maybe_deterministic.where(evidence.forced.any(axis=1))
    if settings.q_s is None:
        status |= Flag.saturated.where((q_s >= settings.test.q_max) | evidence.used_up(q_n + q_s))
    elif settings.q_s:
        status |= Flag.short_run.where(evidence.doubts(0, q_n + q_s))
    return Stage(
        q_s, _memory(_plain_memory, evidence, q_n, q_s, settings.d_s_bounds), found, status
    )


def _memory(
    fit: _MemoryFit, evidence: Evidence, n_before: Array, n_own: Array, bounds: Bounds
) -> Estimate:
    """The memory of the `n_own` candidates after the first `n_before`; NaN where there are none."""
    settings, n_panels = evidence.settings, len(n_own)
    d, se = np.full((2, n_panels), np.nan)
    at_bound, periodogram = np.zeros(n_panels, bool), np.full((n_panels, settings.m), np.nan)
    base = evidence.n_candidates + 1
    for both, panels in groups(n_before * base + n_own):
        first, count = divmod(both, base)
        if not count:
            continue
        own = slice(first, first + count)
        found = fit(evidence, panels, own, bounds)
        d[panels], se[panels], at_bound[panels], _ = found
        filters = evidence.filters[panels, own]
        in_time = filters @ evidence.score[panels, : filters.shape[2]]
        periodogram[panels] = memory.pooled_periodogram(in_time, found.d, settings.m)
    return Estimate(d, se, at_bound, periodogram)


def _plain_memory(
    evidence: Evidence, panels: Array | slice, own: slice, bounds: Bounds
) -> Estimate:
    series = evidence.series[panels, : own.stop]
    mild, steadiness = evidence.posterior.mild[panels], evidence.steadiness[panels]
    return memory.common_memory(evidence.likelihood, series, own.start, bounds, mild, steadiness)


def _trends_memory(
    evidence: Evidence, panels: Array | slice, own: slice, bounds: Bounds
) -> Estimate:
    """From the trends' purged series if the panel is mild, and from their scores if it is red.

    Purging gives the sharper estimate. But red noise whose shocks correlate with a trend's would
    cancel the trend's own high frequencies, and raise d.
    """
    settings, likelihood = evidence.settings, evidence.likelihood
    if likelihood.terms.n_polynomial < 2:
        # A line takes up a drift, and the leak from the ends of a series whose d is above 1.
        likelihood = Likelihood.of(replace(likelihood.terms, kind="trend"), settings.m)
    series = evidence.series[panels, own]
    mild, steadiness = evidence.posterior.mild[panels], evidence.steadiness[panels]
    purged = memory.purged(series, evidence.searched[panels], likelihood.band)
    d, se, at_bound, _ = memory.common_memory(likelihood, purged, 0, bounds, mild, steadiness)
    if (red := np.flatnonzero(mild < kinds.SURELY_MILD)).size:
        ordinates, weight = evidence.ordinates[panels][red], 1 - mild[red]
        axes = np.linalg.qr(components.loadings(ordinates, series[red], likelihood.band).mT).Q.mT
        plain = memory.common_memory(
            likelihood, axes @ ordinates, 0, bounds, mild[red], steadiness[red]
        )
        gap = plain.d - d[red]
        se[red] = np.sqrt(mild[red] * (se[red] ** 2 + weight * gap**2) + weight * plain.se**2)
        at_bound[red] = np.where(weight > 0.5, plain.at_bound, at_bound[red])
        d[red] += weight * gap
    return Estimate(d, se, at_bound)
