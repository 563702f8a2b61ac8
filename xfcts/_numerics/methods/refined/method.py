"""The two stages of the refined procedure: counts, memories, directions and flags."""

from dataclasses import dataclass, replace

import numpy as np

from xfcts._numerics.arrays import Array, Sample, gram, groups
from xfcts._numerics.memory.whittle import Estimate
from xfcts._numerics.methods.procedure import Settings, Stage
from xfcts._numerics.methods.refined import components, kinds, memory
from xfcts._numerics.methods.refined.evidence import Evidence
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.status import Flag


@dataclass(frozen=True)
class Refined:
    settings: Settings

    def nonstationary(self, sample: Sample) -> Stage:
        return first_stage(Evidence(self.settings, sample.score))

    def decompose(self, sample: Sample) -> tuple[Stage, Stage]:
        evidence = Evidence(self.settings, sample.score)
        return first_stage(evidence), _second_stage(evidence)

    def memory(self, sample: Sample, subspace: str) -> tuple[Estimate, Array]:
        evidence = Evidence(self.settings, sample.score)
        trends = first_stage(evidence)
        stage = trends if subspace == "nonstationary" else _second_stage(evidence)
        return stage.memory, trends.status | stage.status


def first_stage(evidence: Evidence) -> Stage:
    """Without a trend, the rank test takes d = 1, the usual unit root."""
    settings, q_n, count = evidence.settings, evidence.q_n, evidence.counts.trends
    estimate = _memory(evidence, 0 * q_n, q_n, trends=True)
    table = settings.test.decide(
        settings.test.statistics(evidence.score), np.nan_to_num(estimate.d, nan=1.0)
    )
    is_trend = np.arange(evidence.n_candidates) < q_n[:, None]
    status = (
        Flag.stationary.where(q_n == 0)
        | Flag.uncertain_count.where(count.probability.max(axis=1) < kinds.SURE)
        | Flag.maybe_deterministic.where((evidence.forced & is_trend).any(axis=1))
    )
    if settings.q_n is None:
        status |= settings.test.saturated(q_n, evidence.score.shape[1]) | Flag.saturated.where(
            (q_n == evidence.n_candidates) & (q_n < evidence.score.shape[1])
        )
    else:
        status |= Flag.short_run.where(evidence.doubts(q_n))
    return Stage(q_n, estimate, table | count.results(settings.level, "q_n"), status)


def _second_stage(evidence: Evidence) -> Stage:
    settings, q_n, q_s = evidence.settings, evidence.q_n, evidence.q_s
    loadings = components.loadings(evidence.ordinates, evidence.series, evidence.likelihood.band)
    found = components.directions(
        loadings, evidence.kind, evidence.forced_alone, q_n, q_s, gram(evidence.score)
    )
    found |= evidence.counts.long_memory.results(settings.level, "q_s")
    status = Flag.maybe_deterministic.where(evidence.forced.any(axis=1))
    if settings.q_s is None:
        no_more = (q_n + q_s == evidence.n_candidates) & (q_n + q_s < evidence.score.shape[1])
        status |= Flag.saturated.where((q_s >= settings.test.q_max) | no_more)
    elif settings.q_s:
        status |= Flag.short_run.where(evidence.doubts(0, q_n + q_s))
    return Stage(q_s, _memory(evidence, q_n, q_s, trends=False), found, status)


def _memory(evidence: Evidence, n_before: Array, n_own: Array, *, trends: bool) -> Estimate:
    """Of the `n_own` candidates after the first `n_before`; NaN where there are none."""
    settings, n_panels = evidence.settings, len(n_own)
    d, se = np.full((2, n_panels), np.nan)
    at_bound, periodogram = np.zeros(n_panels, bool), np.full((n_panels, settings.m), np.nan)
    base = evidence.n_candidates + 1
    for both, panels in groups(n_before * base + n_own):
        first, count = divmod(both, base)
        if not count:
            continue
        if trends:
            found = _trends_memory(evidence, panels, count)
        else:
            series = evidence.series[panels, : first + count]
            mild, steadiness = evidence.posterior.mild[panels], evidence.steadiness[panels]
            found = memory.common_memory(
                evidence.likelihood, series, first, settings.d_s_bounds, mild, steadiness
            )
        d[panels], se[panels], at_bound[panels], _ = found
        filters = evidence.filters[panels, first : first + count]
        in_time = filters @ evidence.score[panels, : filters.shape[2]]
        periodogram[panels] = memory.pooled_periodogram(in_time, found.d, settings.m)
    return Estimate(d, se, at_bound, periodogram)


def _trends_memory(evidence: Evidence, panels: Array | slice, count: int) -> Estimate:
    """From the trends' purged series if the panel is mild, and from their scores if it is red.

    Purging gives the sharper estimate. But red noise whose shocks correlate with a trend's would
    cancel the trend's own high frequencies, and raise d.
    """
    settings, likelihood = evidence.settings, evidence.likelihood
    if likelihood.terms.n_polynomial < 2:
        # A line takes up a drift, and the leak from the ends of a series whose d is above 1.
        likelihood = Likelihood.of(replace(likelihood.terms, kind="trend"), settings.m)
    series, bounds = evidence.series[panels, :count], settings.d_n_bounds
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
