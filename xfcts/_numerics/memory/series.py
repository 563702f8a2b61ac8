"""Estimates and fractional differences of many separate series, some of them unusable."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from xfcts._numerics.arrays import Array, Results, Slot, divide, row_groups, spans
from xfcts._numerics.memory import exact_whittle, fractional, short_run, whittle
from xfcts._numerics.memory.cycles import strongest_cycle
from xfcts._numerics.missing import fill_values
from xfcts._numerics.status import SHORT_SAMPLE, Flag
from xfcts._numerics.terms.deterministic import Terms

METHODS = ("two_step", "local", "exact", "robust")
CONSTANT = 1e-13  # a series whose range is this share of its size is constant
_NEAR_ONE = 0.85
_BATCH = 1 << 18  # values at a time: fewer make threads queue for the GIL, and more miss the cache
Estimator = Callable[[Array, Array], Results]  # of series and their rfft


@dataclass(frozen=True)
class SeriesInference:
    """Runs `estimate` on the series that allow it, less their deterministic terms."""

    estimate: Estimator
    slots: Mapping[str, Slot]
    terms: Terms
    for_span: Callable[[Terms], Estimator] | None = None  # if series may start late or end early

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
            if stop - start < series.shape[1] and (terms := self.terms.within(start, stop)):
                shorter = SeriesInference(self.for_span(terms), self.slots, terms)
                yield rows, shorter(series[rows, start:stop], np.arange(stop - start))

    def _flags(self, residual: Array, transform: Array) -> Array:
        cycle = strongest_cycle(residual[:, None], self.terms.season, transform[:, None])
        short = Flag.short_sample.where(self.terms.n_time < SHORT_SAMPLE)
        return np.asarray(Flag.seasonal.where(np.isfinite(cycle)) | short)


@dataclass(frozen=True)
class SeriesMemory:
    """With `trial_m`, it also gives the periodogram, and the estimate at each of those m."""

    method: str
    m: int
    bounds: whittle.Bounds
    level: float
    terms: Terms  # that were removed
    trial_m: tuple[int, ...] = ()

    def __call__(self, residual: Array, transform: Array) -> Results:
        results, by_m = self._estimate(residual, transform, np.array([self.m, *self.trial_m]))
        low, high = self.bounds
        status = Flag.at_bound.where((results["d"] <= low) | (results["d"] >= high))
        if self.method in ("local", "exact"):
            status |= Flag.at_bound.where(self._out_of_sight(residual, transform, results["d"]))
        if self.method != "robust":
            status |= Flag.short_run.where(short_run.is_biased(residual, self.m, self.terms))
        if self.trial_m:
            results["periodogram"] = whittle.relative(whittle.lowest(transform, self.m))
            results["d_by_m"] = by_m[1:].T
        return results | {"m": np.array(self.m), "status": status}

    def on_span(self, m: int | None, terms: Terms) -> "SeriesMemory":
        """For a shorter series, with the user's `m` as far as it fits."""
        m = min(m or whittle.default_m(terms.n_time), whittle.largest_m(terms.n_time))
        return replace(self, m=m, terms=terms, trial_m=())

    def _out_of_sight(self, residual: Array, transform: Array, d: Array) -> Array:
        """These methods give about 1 for any greater d, which the differences then show."""
        beyond = d > _NEAR_ONE
        if beyond.any():
            # The differences, with their mean put first, have the series' own frequencies.
            n_time, se = residual.shape[1], 0.5 / np.sqrt(self.m)
            gain = 1 - np.exp(-1j * whittle.frequencies(n_time, self.m))
            jump = (residual[beyond, -1:] - residual[beyond, :1]) * n_time / (n_time - 1)
            ordinates = whittle.power(gain * transform[beyond, 1 : self.m + 1] + jump)
            excess = whittle.from_periodogram(ordinates, (-1.0, 2.0))
            beyond[beyond] = (excess > 2 * se) & (1 + excess - d[beyond] > 2 * se)
        return np.asarray(beyond)

    def _estimate(self, residual: Array, transform: Array, m: Array) -> tuple[Results, Array]:
        """The results at the first m, and d (m, series) at each."""
        if self.method == "robust":
            given = (self.terms, self.bounds, self.level)
            found = {n: short_run.robust_whittle(residual, n, *given) for n in set(m.tolist())}
            return found[self.m], np.stack([found[n]["d"] for n in m])
        d = self._fit(residual, transform, m)
        return whittle.plain_estimate(d[0], self.m, self.bounds).results(self.level), d

    def _fit(self, residual: Array, transform: Array, m: Array) -> Array:
        if self.method == "local":
            return whittle.from_periodogram(whittle.lowest(transform, m.max()), self.bounds, m)
        if self.method == "exact":
            return exact_whittle.exact_whittle(residual, m, self.bounds)
        return exact_whittle.two_step_whittle(
            residual, m, self.bounds, adapt_level=self.terms.kind != "none"
        )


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
