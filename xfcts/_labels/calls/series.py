"""Methods that work series by series along time: `whittle`, `qu_test` and `fracdiff`."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xfcts._chunks import series
from xfcts._labels import options
from xfcts._labels.axes.dimensions import Roles, find_time
from xfcts._labels.axes.grid import align
from xfcts._labels.axes.timeaxis import TimeAxis
from xfcts._labels.inputs.curves import check_values, values
from xfcts._labels.inputs.faults import SeriesCheck
from xfcts._labels.inputs.terms import LabelledTerms, TermOptions
from xfcts._labels.results.origin import Origin, relabel, with_frequencies
from xfcts._labels.results.variables import MEMORY, QU_TEST, TIME, VARIABLES, Spec
from xfcts._numerics.arrays import Array
from xfcts._numerics.memory.level_shifts import QuTest
from xfcts._numerics.memory.series import METHODS, Estimator, SeriesInference, SeriesMemory
from xfcts._numerics.memory.whittle import largest_m, trial_frequencies
from xfcts._numerics.terms.deterministic import Terms

_LARGEST_DIFFERENCE = 10


def along_time(data: xr.DataArray, time: Hashable | None) -> tuple[xr.DataArray, Roles, TimeAxis]:
    data = check_values(data)
    time = find_time(data, time)
    axis = TimeAxis.of(data, time)
    axis.check(spacing=True)
    return data, Roles(tuple(dim for dim in data.dims if dim != time), time, ()), axis


class SeriesOptions(TermOptions, total=False):
    time: Hashable | None


class _Series:
    """Checked series, ready for an estimator."""

    def __init__(self, data: xr.DataArray, given: SeriesOptions) -> None:
        options.known(given, SeriesOptions.__annotations__)
        self.data, self.roles, self.axis = along_time(data, given.get("time"))
        self.n_time = self.axis.size
        self.labelled = LabelledTerms.of(self.axis, given, self.roles.batch)
        self.terms = self.labelled.terms
        options.enough_curves(self.terms)
        self.axis.check_season(self.terms.periods)

    def run(
        self,
        kind: str,
        estimate: Estimator,
        specs: Mapping[str, Spec],
        settings: Mapping[str, Any],
        sizes: Mapping[str, int] | None = None,
        for_span: Callable[[Terms], Estimator] | None = None,
    ) -> xr.Dataset:
        specs = {**specs, "m": VARIABLES["m"], "status": VARIABLES["status"]}
        slots = {name: spec.slot(sizes or {}) for name, spec in specs.items()}
        check = None if self.roles.batch else SeriesCheck(self.axis, self.terms)
        inference = SeriesInference(estimate, slots, self.terms, for_span)
        arrays = series.estimate(
            values(self.data, self.roles.dims), self.axis.steps, inference, check
        )
        origin = Origin.of(self.data, self.roles)
        return origin.dataset(kind, arrays, {**settings, **self.labelled.settings}, specs)


def whittle(
    data: xr.DataArray,
    method: str,
    m: int | None,
    bounds: Any,
    level: float,
    diagnostics: bool | None,
    given: SeriesOptions,
) -> xr.Dataset:
    checked = _Series(data, given)
    detailed = data.ndim == 1 if diagnostics is None else diagnostics
    estimator = SeriesMemory(
        options.choice("method", method, METHODS),
        options.frequencies(m, checked.n_time),
        options.bounds("bounds", bounds, (-1.0, 2.0)),
        options.interval_level(level),
        checked.terms,
        trial_frequencies(checked.n_time) if detailed else (),
    )
    specs = MEMORY | {name: VARIABLES[name] for name in ("periodogram", "d_by_m") if detailed}
    settings = {"method": method, "bounds": estimator.bounds, "level": estimator.level}
    sizes = {"frequency": estimator.m, "trial_m": len(estimator.trial_m)}
    result = checked.run(
        "whittle", estimator, specs, settings, sizes, partial(estimator.on_span, m)
    )
    if not detailed:
        return result
    return relabel(with_frequencies(result), trial_m=estimator.trial_m)


def qu_test(
    data: xr.DataArray, m: int | None, trim: float | None, level: float, given: SeriesOptions
) -> xr.Dataset:
    checked = _Series(data, given)
    n_time = checked.n_time
    m = options.frequencies(min(int(n_time**0.7), largest_m(n_time)) if m is None else m, n_time)
    trim = (
        (0.05 if n_time < 500 else 0.02) if trim is None else options.number("trim", trim, 0, 0.5)
    )
    test = QuTest(m, trim, options.level(level, of_test=True))
    return checked.run("qu_test", test, QU_TEST, {"trim": trim, "level": test.level})


def fracdiff(data: xr.DataArray, d: float | xr.DataArray, time: Hashable | None) -> xr.DataArray:
    data, roles, axis = along_time(data, time)
    if isinstance(d, xr.DataArray):
        if extra := [dim for dim in d.dims if dim not in roles.batch]:
            raise ValueError(
                f"d may vary only over {roles.batch}, but has the dimension(s) {extra}."
            )
        d = xr.apply_ufunc(_within_limit, d, dask="parallelized", output_dtypes=[float])
        orders = values(align(d, data, "orders d"), roles.batch)
    else:
        orders = np.array(options.number("d", d, -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE))
    orders = np.broadcast_to(orders, tuple(data.sizes[dim] for dim in roles.batch))
    check = None if roles.batch else SeriesCheck(axis)
    array = series.difference(values(data, roles.dims), orders, axis.steps, check)
    origin = Origin.of(data, roles, lazy=data.chunks is not None or isinstance(orders, da.Array))
    spec = Spec((TIME,), f"fractional difference of {origin.label or 'the data'}", "{data}")
    result = origin.dataset("fracdiff", {"fracdiff": array}, {}, {"fracdiff": spec})["fracdiff"]
    result.name = data.name
    return result.transpose(*data.dims)


def _within_limit(orders: Array) -> Array:
    """NaN passes, as under the mask of a map of d."""
    for extreme in orders[np.abs(orders) > _LARGEST_DIFFERENCE][:1]:
        options.number("d", float(extreme), -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE)
    return orders.astype(float)
