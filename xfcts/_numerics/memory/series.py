"""Estimates and fractional differences of many separate series, some of them unusable."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from xfcts._numerics.arrays import Array, Results, Slot, divide, row_groups, spans
from xfcts._numerics.memory import fractional
from xfcts._numerics.memory.cycles import strongest_cycle
from xfcts._numerics.missing import fill_values
from xfcts._numerics.status import SHORT_SAMPLE, Flag
from xfcts._numerics.terms.deterministic import Terms

CONSTANT = 1e-13  # a series whose range is this share of its size is constant
_BATCH = 1 << 18  # values at a time: fewer make threads queue for the GIL, and more miss the cache
Estimator = Callable[[Array, Array], Results]  # of series and their rfft
ForSpan = Callable[[Terms], Estimator | None]  # for a series that starts late or ends early


@dataclass(frozen=True)
class SeriesInference:
    """Runs `estimate` on the series that allow it, less their deterministic terms."""

    estimate: Estimator
    slots: Mapping[str, Slot]
    terms: Terms
    for_span: ForSpan | None = None
    squared: tuple[str, ...] = ()  # the results that scale as the series' square

    def __call__(self, series: Array, steps: Array) -> Results:
        """Results for series (series, time) whose times have the ranks `steps`."""
        results = {name: slot.absent(len(series)) for name, slot in self.slots.items()}
        size, spread = _extent(series)
        masked = np.isnan(series[:, 0])
        masked[masked] = np.isnan(series[masked]).all(axis=1)
        status = Flag.masked.where(masked) | Flag.degenerate.where(~masked)
        status |= Flag.invalid_values.where(np.isnan(size) & ~masked)
        results["status"][:] = status
        usable = np.flatnonzero(spread > CONSTANT)
        for span in spans(len(usable), _BATCH // len(steps)):
            rows = usable[span]
            residual = self.terms.remove(_in_time_order(series, rows, steps) / size[rows, None])
            if self.terms.size > 1:
                varies = np.ptp(residual, axis=1) > CONSTANT
                rows, residual = rows[varies], residual[varies]
            if rows.size:
                transform = np.fft.rfft(residual)
                found = self.estimate(residual, transform)
                found["status"] = found["status"] | self._flags(residual, transform)
                for name, estimates in found.items():
                    results[name][rows] = estimates
                for name in self.squared:
                    results[name][rows] *= size[rows] ** 2
        if self.for_span and (invalid := np.flatnonzero(status & Flag.invalid_values)).size:
            for rows, found in self._on_own_spans(_in_time_order(series, invalid, steps)):
                for name, estimates in found.items():
                    results[name][invalid[rows]] = estimates
        return results

    def _on_own_spans(self, series: Array) -> Iterator[tuple[Array, Results]]:
        assert self.for_span
        present = ~np.isnan(series)
        ends = np.stack(
            [present.argmax(axis=1), series.shape[1] - present[:, ::-1].argmax(axis=1)], 1
        )
        for rows in row_groups(ends):
            start, stop = ends[rows[0]].tolist()
            terms = self.terms.within(start, stop) if stop - start < series.shape[1] else None
            if terms and (estimate := self.for_span(terms)):
                shorter = replace(self, estimate=estimate, terms=terms, for_span=None)
                yield rows, shorter(series[rows, start:stop], np.arange(stop - start))

    def _flags(self, residual: Array, transform: Array) -> Array:
        cycle = strongest_cycle(residual[:, None], self.terms.season, transform[:, None])
        short = Flag.short_sample.where(self.terms.n_time < SHORT_SAMPLE)
        return np.asarray(Flag.seasonal.where(np.isfinite(cycle)) | short)


def fractional_difference(series: Array, d: Array, steps: Array) -> Array:
    """(1 - L)^d of series (series, time), each with its own d. One with a gap is NaN throughout."""
    result = np.full(series.shape, np.nan)
    sums = np.where(np.isnan(_extent(series)[0]), np.nan, np.trunc(d))
    for shared in np.unique(sums[np.isfinite(sums)]):  # whole sums must be shared by a call
        alike = np.flatnonzero(sums == shared)
        for span in spans(len(alike), _BATCH // len(steps)):
            rows = alike[span]
            ordered = _in_time_order(series, rows, steps).astype(float, copy=False)
            found = fractional.difference(ordered, d[rows] if np.ptp(d[rows]) else d[rows[0]])
            result[rows] = found if _ascending(steps) else found[:, steps]
    return result


def _extent(series: Array) -> tuple[Array, Array]:
    """Each series' size, and its range over that. NaN with a gap, an infinity or a fill value."""
    high, low = series.max(axis=1).astype(float), series.min(axis=1).astype(float)
    size = np.maximum(high, -low)
    size[np.isinf(size)] = np.nan
    if (coded := fill_values.is_code(high) | fill_values.is_code(low)).any():
        found = fill_values.in_series(series[coded], np.arange(series.shape[1]))[1]
        size[coded] = np.where(found.any(axis=(1, 2)), np.nan, size[coded])
    return size, divide(high - low, size)


def _ascending(steps: Array) -> bool:
    return bool((steps[1:] > steps[:-1]).all())


def _in_time_order(series: Array, rows: Array, steps: Array) -> Array:
    return series[rows] if _ascending(steps) else series[rows].take(steps.argsort(), axis=1)
