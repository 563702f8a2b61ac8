"""Estimates and fractional differences of many separate series, some of them unusable."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from xfcts._numerics import exact_whittle, fractional, whittle
from xfcts._numerics.arrays import Array, Results, spans
from xfcts._numerics.cycles import strongest_cycle
from xfcts._numerics.deterministic import Terms
from xfcts._numerics.inference import SHORT_SAMPLE, Slot
from xfcts._numerics.status import Flag

METHODS = ("two_step", "local", "exact")
CONSTANT = 1e-13  # a series whose range is this share of its size is constant
_BATCH = 1 << 17  # values at a time, to stay in the processor's cache


@dataclass(frozen=True)
class SeriesInference:
    """Runs `estimate` on the series that allow it, less their deterministic terms."""

    estimate: Callable[[Array], Results]
    slots: Mapping[str, Slot]
    terms: Terms

    def __call__(self, series: Array, steps: Array) -> Results:
        """Results for series (series, time) whose times have the ranks `steps`."""
        results = {name: slot.absent(len(series)) for name, slot in self.slots.items()}
        for span in spans(len(series), _BATCH // len(steps)):
            values = _in_time_order(series[span], steps)
            size = np.abs(values).max(axis=1)
            masked = np.isnan(np.fmax.reduce(values, axis=1))
            residual = self.terms.remove(values / np.where(size > 0, size, 1)[:, None])
            good = np.ptp(residual, axis=1) > CONSTANT
            status = Flag.masked.where(masked) | Flag.degenerate.where(~good & ~masked)
            status |= Flag.invalid_values.where(~np.isfinite(size) & ~masked)
            if good.any():
                residual = residual if good.all() else residual[good]
                found = self.estimate(residual)
                status[good] |= found.pop("status") | self._flags(residual)
                for name, estimates in found.items():
                    results[name][span][good] = estimates
            results["status"][span] = status
        return results

    def _flags(self, residual: Array) -> Array:
        cycle = strongest_cycle(residual[:, None], self.terms.season)
        short = Flag.short_sample.where(self.terms.n_time < SHORT_SAMPLE)
        return np.asarray(Flag.seasonal.where(np.isfinite(cycle)) | short)


@dataclass(frozen=True)
class SeriesMemory:
    """With `trial_m`, it also gives the periodogram, and the estimate at each of those m."""

    method: str
    m: int
    bounds: whittle.Bounds
    level: float
    adapt_level: bool
    trial_m: tuple[int, ...] = ()

    def __call__(self, residual: Array) -> Results:
        estimate = whittle.plain_estimate(self._fit(residual, self.m), self.m, self.bounds)
        results = estimate.results(self.level)
        if self.trial_m:
            results["periodogram"] = whittle.relative(whittle.periodogram(residual, self.m))
            results["d_by_m"] = np.stack([self._fit(residual, m) for m in self.trial_m], axis=1)
        return results | {"m": np.array(self.m), "status": Flag.at_bound.where(estimate.at_bound)}

    def _fit(self, residual: Array, m: int) -> Array:
        if self.method == "local":
            return whittle.local_whittle(residual, m, self.bounds)
        if self.method == "exact":
            return exact_whittle.exact_whittle(residual, m, self.bounds)
        return exact_whittle.two_step_whittle(
            residual, m, self.bounds, adapt_level=self.adapt_level
        )


def fractional_difference(series: Array, d: Array, steps: Array) -> Array:
    """(1 - L)^d of series (series, time), each with its own d. One with a gap is NaN throughout."""
    result = np.full(series.shape, np.nan)
    for span in spans(len(series), _BATCH // len(steps)):
        ordered, orders = _in_time_order(series[span], steps), d[span]
        good = np.isfinite(ordered).all(axis=1) & np.isfinite(orders)
        for sums in np.unique(np.trunc(orders[good])):  # whole sums must be shared by a call
            rows = good & (np.trunc(orders) == sums)
            own = orders[rows] if np.ptp(orders[rows]) else orders[rows][0]
            result[span][rows] = fractional.difference(ordered[rows], own)[:, steps]
    return result


def _in_time_order(series: Array, steps: Array) -> Array:
    ordered = series if (np.diff(steps) > 0).all() else series[:, steps.argsort()]
    return ordered.astype(float, order="C")
