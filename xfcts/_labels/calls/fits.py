"""Using a fit, fresh or reopened: `transform`, `split` and `reconstruct`."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xfcts._chunks import applying, scaling
from xfcts._chunks.scan import Context, Panel, Scan
from xfcts._labels import options
from xfcts._labels.axes import continuation
from xfcts._labels.axes.dimensions import Roles, find_time
from xfcts._labels.axes.grid import Grid, align
from xfcts._labels.axes.timeaxis import TimeAxis
from xfcts._labels.inputs import stacking
from xfcts._labels.inputs.curves import CurveOptions, Curves, as_array, check_values, values
from xfcts._labels.inputs.faults import Explainer
from xfcts._labels.inputs.regressors import Given, Table
from xfcts._labels.inputs.scaling import Scaling
from xfcts._labels.inputs.terms import CURVE_DIMS, LabelledTerms
from xfcts._labels.results import cf
from xfcts._labels.results.origin import Origin, check_format, plain_coordinates, roles_of
from xfcts._labels.results.variables import ARG, GAP_MODEL, TIME, Spec
from xfcts._numerics.arrays import Array
from xfcts._numerics.terms.deterministic import Terms

_WITH_COMPONENTS = ("decompose", "fpca", "project")


class Fit:
    """A decomposition, principal components or a projection, under one set of names."""

    def __init__(self, result: xr.Dataset, action: str, kinds: tuple[str, ...]) -> None:
        self.kind = check_format(result, kinds, action)
        self.roles = roles_of(result)
        projected = self.kind == "project"
        self.index = "basis" if projected else "mode"
        self.series, self.functions = (
            ("coef", "basis_function") if projected else ("score", "component")
        )
        self.result = result if self.index in result.dims else _restore(result, self.index)
        self.time = TimeAxis.of(self.result[self.series], self.roles.time)
        self.scaling = Scaling.stored_in(self.result)
        self.units = self.result["scale" if self.scaling else self.series].attrs.get("units")

    @cached_property
    def labelled(self) -> LabelledTerms:
        labelled = LabelledTerms.stored_in(self.result, self.time)
        if labelled.terms.size > 1 and self.time.size != labelled.terms.n_time:
            raise ValueError(
                "The fit's trend, season or regressors are counted from its whole time axis, and "
                "part of that was selected away. Use the whole fit, and select from the result."
            )
        return labelled

    @property
    def terms(self) -> Terms:
        return self.labelled.terms

    def steps(self, time: TimeAxis) -> Array:
        """Where curves fall in the fitted sample, or their own order if no term counts steps."""
        if not self.terms.counts_steps:
            return time.steps
        return continuation.locate(self.time, time)

    def regressors(self, time: TimeAxis, given: Given = None) -> Array | None:
        """The regressors (regressor, time) at these times: those given, or else the fit's own."""
        own = self.labelled.table
        if own is None:
            if given is not None:
                raise ValueError("The fit was made without regressors. Leave regressors= out.")
            return None
        if given is None:
            advice = "A fit holds them only at its own dates. For others, pass regressors=."
            return own.at(time, advice).values
        # Zoned dates are read as the fit's were.
        table = Table.of(given, replace(self.time, name=time.name), self.roles.dims).matching(own)
        return table.at(time, "Pass regressors= for every date of the curves.").values

    def fitted(self, result: xr.Dataset, roles: Roles, context: Context) -> applying.FitArrays:
        """The arrays of `result`, this fit or a rearrangement of it, in the order of `roles`."""
        batch, arg = roles.batch, roles.arg
        names = self.terms.curves
        if lost := [name for name in (self.functions, *names) if name not in result]:
            raise ValueError(f"The result has lost its variable(s) {lost}. Use it whole.")
        weight = values(result["weight"], (*batch, *arg))
        curves = {name: result[name].variable for name in names}
        if self.scaling:
            curves = {name: curve / result["scale"].variable for name, curve in curves.items()}
        levels = [
            values(curve, (*batch, CURVE_DIMS.get(name, "<term>"), *arg))
            for name, curve in curves.items()
        ]
        shape = (*weight.shape[: len(batch)], 0, *weight.shape[len(batch) :])
        level = np.concatenate(levels, axis=len(batch)) if levels else np.zeros(shape)
        component = values(result[self.functions], (*batch, self.index, *arg))
        gap_model = [
            values(result[name], (*batch, *spec.dims[:-1], *arg))
            for name, spec in GAP_MODEL.items()
            if context.missing == "fit"
        ]
        return applying.FitArrays(component, level, weight, len(batch), context, gap_model)

    def with_gap_model(self) -> xr.Dataset:
        """Format 1 stored none, so there it is learnt from the curves that the fit rebuilds."""
        if self.result.attrs.get("missing") != "fit" or set(GAP_MODEL) <= set(self.result):
            return self.result
        rebuilt = reconstruct(self.result, None)
        given = CurveOptions(
            time=self.roles.time, arg=self.roles.arg, weights="uniform", missing="fit"
        )
        curves = Curves.of(rebuilt / self.result.get("scale", 1), given, spacing=False)
        assert isinstance(curves.panel, Panel)
        learnt = curves.origin.dataset(self.kind, Scan(curves.panel).gap_model(), {})
        return self.result.assign({name: learnt[name].variable for name in GAP_MODEL})

    def is_lazy(self) -> bool:
        return any(variable.chunks is not None for variable in self.result.data_vars.values())


class _Applied:
    """New curves and a fit, on one grid and with the batch dimensions of both."""

    def __init__(self, fit: Fit, curves: object, regressors: Given) -> None:
        if isinstance(curves, xr.Dataset):
            curves = as_array(stacking.select(curves, fit.result))
        data = check_values(curves)
        if lacking := [dim for dim in fit.roles.arg if dim not in data.dims]:
            raise ValueError(
                f"The new curves are on another grid than the fit's: they lack the dimension(s) "
                f"{lacking}, and have {data.dims}. Rename or regrid them."
            )
        self.given_dims = data.dims
        time = _time_of(data, fit.roles)
        self.single = time not in data.dims
        data = data.expand_dims([time]) if self.single else data
        self.result, data = _match_batches(
            fit.with_gap_model().drop_dims([fit.roles.time]), data, fit.roles.batch
        )
        self.result = _check_auxiliary(align(self.result, data, "fit"), data, fit.roles.arg)
        arg = tuple(dim for dim in data.dims if dim in fit.roles.arg)
        roles = Roles(tuple(dim for dim in data.dims if dim not in (time, *arg)), time, arg)
        _check_units(fit, data)

        axis, grid = TimeAxis.of(data, time), Grid.of(data, arg)
        explain = None if roles.batch else Explainer(axis, grid, by_row=True)
        missing = str(fit.result.attrs.get("missing", "raise"))
        context = Context(
            fit.steps(axis), np.empty(0), grid.position, fit.terms, missing, (), explain
        )
        context = replace(context, regressors=fit.regressors(axis, regressors))
        fitted = fit.fitted(self.result, roles, context)
        self.scaling, array = Scaling.stored_in(self.result), values(data, roles.dims)
        if self.scaling:
            scale = values(self.scaling.scale, (*roles.batch, *arg))
            array = scaling.scaled(array, len(roles.batch), np.zeros(scale.shape), scale)
        self.application = applying.Application(fitted, array)
        lazy = data.chunks is not None or isinstance(fitted.weight, da.Array) or fit.is_lazy()
        origin = Origin.of(data, roles, lazy=lazy)
        self.origin = replace(origin, units=origin.units or fit.units)

    def finish(self, result: Any) -> Any:
        return result.squeeze(self.origin.roles.time) if self.single else result


def transform(result: xr.Dataset, curves: object, regressors: Given) -> xr.DataArray:
    fit = Fit(result, "transform()", _WITH_COMPONENTS)
    applied = _Applied(fit, curves, regressors)
    origin = replace(applied.origin, units="1", inherited={}) if fit.scaling else applied.origin
    scores = origin.dataset("transform", {fit.series: applied.application.transform()}, {})
    labelled = scores[fit.series].assign_coords({fit.index: fit.result[fit.index].variable})
    finished: xr.DataArray = applied.finish(labelled)
    return finished


def split(result: xr.Dataset, curves: object, regressors: Given) -> xr.Dataset:
    fit = Fit(result, "split()", ("decompose",))
    applied = _Applied(fit, curves, regressors)
    origin = applied.origin
    parts = applied.application.split(
        values(applied.result["subspace"], (*origin.roles.batch, "mode"))
    )
    of_data = f" of {origin.label}" if origin.label else ""
    specs = {
        name: Spec((TIME, ARG), f"{name.replace('_', '-')} part{of_data}", "{data}")
        for name in parts
    }
    settings = {name: result.attrs.get(name) for name in ("method", "regressors")}
    settings["time_name"] = str(origin.roles.time)  # for its figure: no part shows which it is
    labelled = origin.dataset("split", parts, settings, specs)
    if applied.scaling:
        labelled = labelled.assign({name: applied.scaling.undo(labelled[name]) for name in parts})
    finished: xr.Dataset = applied.finish(labelled).transpose(..., *applied.given_dims)
    return finished


def reconstruct(result: xr.Dataset, n_modes: int | None) -> xr.DataArray:
    fit = Fit(result, "reconstruct()", _WITH_COMPONENTS)
    roles, available = fit.roles, fit.result.sizes[fit.index]
    why = f"the result has {available}"
    count = options.integer("n_modes", available if n_modes is None else n_modes, 1, available, why)
    leading = fit.result.isel({fit.index: slice(count)})
    steps, regressors = fit.steps(fit.time), fit.regressors(fit.time)
    context = Context(steps, np.empty(0), np.empty(0), fit.terms, regressors=regressors)
    score = values(leading[fit.series], (*roles.batch, roles.time, fit.index))
    curves = applying.reconstruct(fit.fitted(leading, roles, context), score)
    units, label = fit.units, result.attrs.get("source_name")
    inherited = cf.inherited(leading["weight"])
    inherited |= cf.inherited(leading["mean_curve" if "mean_curve" in leading else fit.series])
    origin = Origin(roles, plain_coordinates(leading), units, label, fit.is_lazy(), inherited)
    specs = {"reconstruction": Spec((TIME, ARG), f"reconstructed {label or 'curves'}", "{data}")}
    rebuilt = origin.dataset("reconstruct", {"reconstruction": curves}, {}, specs)["reconstruction"]
    return fit.scaling.undo(rebuilt) if fit.scaling else rebuilt


def align_signs(result: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    kinds = ("decompose", "fpca")
    fit, other = Fit(result, "align_signs()", kinds), Fit(reference, "The reference", kinds)
    own = fit.result["component"]
    target = other.result["component"]
    if extra := set(target.dims) - set(own.dims) or set(fit.roles.arg) - set(target.dims):
        raise ValueError(
            f"The fit and the reference differ in the dimension(s) {sorted(map(str, extra))}. They "
            "must share one grid; select one member of a batch to serve as the reference."
        )
    target = align(target.reindex(mode=own["mode"]), own, "reference")
    overlap = (own.variable * target.variable * fit.result["weight"].variable).sum(fit.roles.arg)
    sign = 1 - 2 * (overlap < 0)
    flipped = {}
    for name in ("component", "score"):
        variable = fit.result[name].variable
        flipped[name] = variable.copy(data=(variable * sign).transpose(*variable.dims).data)
    return fit.result.assign(flipped)


def _restore(result: xr.Dataset, index: str) -> xr.Dataset:
    """A result with one mode selected, as one with a dimension of length 1."""
    along = ("component", "score", "subspace", "coef", "basis_function")
    widened = {name: result[name].expand_dims(index) for name in along if name in result}
    return result.drop_vars([index, *widened]).assign(widened)


def _time_of(data: xr.DataArray, roles: Roles) -> Hashable:
    others = [dim for dim in data.dims if dim not in (*roles.arg, *roles.batch)]
    if roles.time in data.dims or roles.time in data.coords or not others:
        return roles.time
    return others[0] if len(others) == 1 else find_time(data, None, (*roles.arg, *roles.batch))


def _match_batches(
    result: xr.Dataset, data: xr.DataArray, batch: tuple[Hashable, ...]
) -> tuple[xr.Dataset, xr.DataArray]:
    """The members of the fit that the curves name. Curves that name none go through every one."""
    for dim in batch:
        if dim in data.coords and dim in result.indexes:
            if not np.isin(data[dim].values, result[dim].values).all():
                raise ValueError(
                    f"The fit was made for {dim}={result[dim].values.tolist()}, which does not "
                    f"cover the new curves' {data[dim].values.tolist()}. Select among those."
                )
            places = result.indexes[dim].get_indexer_for(pd.Index(np.atleast_1d(data[dim].values)))
            result = result.isel({dim: places if data[dim].ndim else places[0]})
        elif dim not in data.dims:
            labels = result[dim].values if dim in result.coords else result.sizes[dim]
            data = data.expand_dims({dim: labels})
    return result, data


def _check_auxiliary(
    result: xr.Dataset, data: xr.DataArray, arg: tuple[Hashable, ...]
) -> xr.Dataset:
    """Two-dimensional coordinates must agree too. If lazy, they are compared when computed."""
    for name, own in result.coords.items():
        if (
            own.ndim > 1
            and own.dtype.kind == "f"
            and set(own.dims) <= set(arg)
            and name in data.coords
        ):
            pair = (own.variable, data[name].variable)
            one = xr.apply_ufunc(_same_points, *pair, dask="parallelized", output_dtypes=[float])
            result = result.assign(weight=result["weight"].variable * one)
    return result


def _same_points(own: Array, new: Array) -> Array:
    if (np.abs((own - new + 180) % 360 - 180) > 1e-4).any():
        raise ValueError(
            "The new curves are on another grid than the fit's: their two-dimensional coordinates "
            "differ. Regrid them first."
        )
    return np.ones(np.broadcast_shapes(own.shape, new.shape))


def _check_units(fit: Fit, data: xr.DataArray) -> None:
    pairs = {"The new curves": (fit.units, data.attrs.get("units"))}
    own = stacking.units_of(fit.result["weight"].assign_attrs(units=fit.units))
    for name, unit in stacking.units_of(data).items():
        pairs[f"The new curves of {name!r}"] = (own.get(name), unit)
    for what, (fitted, new) in pairs.items():
        if fitted and new and str(fitted).strip().lower() != str(new).strip().lower():
            raise ValueError(
                f"{what} are in {new!r}, but the fit is in {fitted!r}. Convert them, or if the "
                f"two are the same, say so with da.assign_attrs(units={fitted!r})."
            )
