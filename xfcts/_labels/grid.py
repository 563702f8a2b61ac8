"""The points that curves are observed on: their coordinates, order and weights."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xfcts._labels import options, tenors
from xfcts._labels.dimensions import geographic
from xfcts._numerics import quadrature
from xfcts._numerics.arrays import Array
from xfcts._numerics.domain import check_measure


class Axis(NamedTuple):
    """A coordinate along one dimension. `kind` is number, latitude, longitude or label.

    The `values` of plain labels are their alphabetical ranks. A stacked dimension has several axes.
    """

    name: Hashable
    dim: Hashable
    kind: str
    values: Array
    labels: Array

    def measure(self) -> Array:
        distinct, which = np.unique(self.values, return_inverse=True)
        if self.kind == "longitude" and self.name == self.dim:
            return quadrature.longitude_widths(self.values)
        rules = {
            "number": quadrature.trapezoid,
            "latitude": quadrature.latitude_bands,
            "longitude": quadrature.longitude_widths,
        }
        return np.asarray(rules.get(self.kind, np.ones_like)(distinct)[which])


@dataclass(frozen=True)
class Grid:
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    axes: tuple[Axis, ...]  # by name, so that the order of dimensions never matters

    @classmethod
    def of(cls, data: xr.DataArray, dims: tuple[Hashable, ...]) -> "Grid":
        axes = sorted(
            (axis for dim in dims for axis in _axes(data, dim)), key=lambda a: str(a.name)
        )
        return cls(dims, tuple(data.sizes[dim] for dim in dims), tuple(axes))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def spread(self, axis: Axis, values: Array) -> Array:
        """Values along one axis, at every point of the flattened grid."""
        shape = [-1 if dim == axis.dim else 1 for dim in self.dims]
        return np.broadcast_to(values.reshape(shape), self.shape).ravel()

    @cached_property
    def position(self) -> Array:
        """(axis, point), in units of each axis's mean step on a field. Plain labels have none."""
        if any(axis.kind == "label" for axis in self.axes):
            return np.empty((0, self.size))
        steps = [np.ptp(a.values) / max(len(np.unique(a.values)) - 1, 1) or 1 for a in self.axes]
        return np.stack(
            [self.spread(a, a.values / s) for a, s in zip(self.axes, steps, strict=True)]
        )

    @property
    def order(self) -> Array:
        keys = [self.spread(axis, axis.values) for axis in reversed(self.axes)]
        return np.asarray(np.lexsort(keys).argsort())

    @property
    def is_line(self) -> bool:
        return [axis.kind for axis in self.axes] == ["number"]

    @property
    def description(self) -> str:
        """The default weights, in a phrase."""
        rules = {"number": "the trapezoid rule", "label": "equal weights"}
        return " and ".join(dict.fromkeys(rules.get(a.kind, "cell areas") for a in self.axes))

    def describe(self, point: int) -> str:
        index = dict(zip(self.dims, np.unravel_index(point, self.shape), strict=True))
        return ", ".join(f"{axis.name}={axis.labels[index[axis.dim]]}" for axis in self.axes)

    def default_measure(self, data: xr.DataArray) -> xr.Variable:
        factors, covered = [], set()
        pairs = ((a, b) for i, a in enumerate(self.dims) for b in self.dims[i + 1 :])
        for pair in pairs:
            north, east = geographic(data, "latitude", pair), geographic(data, "longitude", pair)
            if north is not None and east is not None and min(north.shape) > 1:
                factors.append(_cell_areas(north.variable, east.variable))
                covered |= set(pair)
        for dim in self.dims:
            if isinstance(data.indexes.get(dim), pd.MultiIndex):
                factors.append(xr.Variable([dim], _stacked_measure(data, dim)))
                covered.add(dim)
        factors += [xr.Variable(a.dim, a.measure()) for a in self.axes if a.dim not in covered]
        return reduce(lambda left, right: left * right, factors)


def measure(data: xr.DataArray, grid: Grid, time: Hashable, weights: object) -> xr.Variable:
    """The measure of each point, over some of the batch and argument dimensions."""
    if weights is None:
        return grid.default_measure(data)
    if isinstance(weights, str):
        options.choice("weights", weights, ["uniform"])
        return xr.Variable((), 1.0)
    if not isinstance(weights, xr.DataArray) or weights.dtype.kind not in "fiub":
        raise TypeError(
            f'weights= must be "uniform" or a DataArray of real numbers over {grid.dims}, as in '
            f"xr.DataArray(values, dims={grid.dims})."
        )
    if extra := [dim for dim in weights.dims if dim == time or dim not in data.dims]:
        raise ValueError(
            f"The weights have dimension(s) {extra}, but may vary only over the argument "
            f"{grid.dims} and the batch dimensions. Select or rename those."
        )
    aligned: xr.Variable = align(weights, data, "weights").variable.astype(float)
    if aligned.chunks is None:
        check_measure(np.nan_to_num(aligned.values, nan=0.0, posinf=np.inf, neginf=-np.inf))
    return aligned


def align(other: Any, data: xr.DataArray, what: str) -> Any:
    """`other`, reordered to the data's labels. Both must have the same points."""
    for dim in [dim for dim in other.dims if dim in data.dims]:
        theirs, ours = _point_labels(other, dim), _point_labels(data, dim)
        rows: Array | None = np.arange(data.sizes[dim])
        if other.sizes[dim] != data.sizes[dim]:
            rows = None
        elif theirs and ours:
            rows = _match(theirs, ours)
        if rows is None:
            raise ValueError(
                f"The {what} and the curves are misaligned: they are on different grids along "
                f"{dim!r} ({_sketch(other, dim)} against {_sketch(data, dim)}). Put them on one "
                "grid first, with .sel(), .interp() or .assign_coords()."
            )
        if (np.diff(rows) != 1).any():
            other = other.isel({dim: rows})
    return other


def _point_labels(data: xr.DataArray | xr.Dataset, dim: Hashable) -> dict[Hashable, Array]:
    """The coordinates that identify the points along a dimension: its index, or else all."""
    along = {n: c for n, c in data.coords.items() if c.dims == (dim,) and c.chunks is None}
    if dim in along and not isinstance(data.indexes.get(dim), pd.MultiIndex):
        along = {dim: along[dim]}
    else:
        along.pop(dim, None)
    return {name: _comparable(data, coordinate) for name, coordinate in along.items()}


def _comparable(data: Any, coordinate: xr.DataArray) -> Array:
    values = coordinate.values
    if values.dtype.kind in "fiu":
        east = geographic(data, "longitude", coordinate.dims)
        wraps = east is not None and east.name == coordinate.name
        return np.asarray(values % 360 if wraps else values, float)
    numbers = [tenors.parse(label) for label in values] if values.dtype.kind in "OSUT" else [None]
    return _as_text(values) if None in numbers else np.array(numbers)


def _as_text(labels: Array) -> Array:
    return np.array([str(label) for label in labels])


def _match(theirs: dict[Hashable, Array], ours: dict[Hashable, Array]) -> Array | None:
    names = [name for name in ours if name in theirs]
    if not names:
        return np.arange(len(next(iter(ours.values()))))
    their_order, our_order = (np.lexsort([side[n] for n in names]) for side in (theirs, ours))
    for name in names:
        left, right = theirs[name][their_order], ours[name][our_order]
        if left.dtype.kind == right.dtype.kind == "f":  # float32 coordinates match their float64
            closest = np.diff(np.unique(right)).min(initial=np.inf)
            if np.abs(left - right).max() > min(1e-6 * np.abs(right).max(), closest / 10):
                return None
        elif not np.array_equal(left, right):
            return None
    return np.asarray(their_order[our_order.argsort()])


def _sketch(data: Any, dim: Hashable) -> str:
    labels = data[dim].values
    return f"{len(labels)} points from {labels[0]} to {labels[-1]}" if len(labels) else "no points"


def _cell_areas(north: xr.Variable, east: xr.Variable) -> xr.Variable:
    whole = [v if v.chunks is None else v.chunk(-1) for v in (north, east)]
    areas: xr.Variable = xr.apply_ufunc(
        quadrature.curvilinear_areas, *whole, dask="parallelized", output_dtypes=[float]
    )
    return areas


def _stacked_measure(data: xr.DataArray, dim: Hashable) -> Array:
    """The measure that the points had before they were stacked, and perhaps some dropped."""
    index = data.indexes[dim]
    north, east = (geographic(data, kind, [dim]) for kind in ("latitude", "longitude"))
    if north is not None and east is not None and _is_curvilinear(index, north, east):
        unstacked = np.full((2, *index.levshape), np.nan)
        unstacked[:, *index.codes] = north.values, east.values
        return np.asarray(quadrature.curvilinear_areas(*unstacked)[*index.codes])
    whole = (xr.DataArray(level.to_numpy(), name=level.name) for level in index.levels)
    factors = (_axis(level, dim, north, east).measure() for level in whole)
    at_points = [factor[codes] for factor, codes in zip(factors, index.codes, strict=True)]
    return np.asarray(np.prod(at_points, axis=0))


def _is_curvilinear(index: pd.MultiIndex, north: xr.DataArray, east: xr.DataArray) -> bool:
    if index.nlevels != 2 or min(index.levshape) < 2 or north.name in index.names:
        return False
    return 2 * len(np.unique(north.values + 1j * east.values)) > len(index)


def _axes(data: xr.DataArray, dim: Hashable) -> list[Axis]:
    index = data.indexes.get(dim)
    north, east = (geographic(data, kind, [dim]) for kind in ("latitude", "longitude"))
    if isinstance(index, pd.MultiIndex):
        return [_axis(data[level], dim, north, east) for level in index.names]
    if index is None and north is not None and east is not None:
        return _scattered(north, east, dim)
    own = next((c for c in (north, east) if c is not None and c.chunks is None), data[dim])
    if north is not None and east is not None:
        own = data[dim]
    axis = _axis(own, dim, north, east)
    repeated = pd.Index(axis.labels if axis.kind == "longitude" else axis.values).duplicated()
    if repeated.any():
        raise ValueError(
            f"The {dim!r} coordinate has duplicate points, such as {axis.labels[repeated][0]}. "
            f"Keep one of each, as with da.drop_duplicates({dim!r})."
        )
    return [axis._replace(name=dim)]


def _scattered(north: xr.DataArray, east: xr.DataArray, dim: Hashable) -> list[Axis]:
    """Points with both coordinates: an unindexed stack of a regular grid, or else stations."""
    if north.chunks is None and east.chunks is None:
        n_cells = len(np.unique(north)) * len(np.unique(east))
        if n_cells <= 10 * north.size < north.size**2:
            return [_axis(coordinate, dim, north, east) for coordinate in (north, east)]
    rows = np.arange(north.size)
    return [Axis(dim, dim, "label", rows.astype(float), rows)]


def _axis(
    coordinate: xr.DataArray, dim: Hashable, north: xr.DataArray | None, east: xr.DataArray | None
) -> Axis:
    name, labels = coordinate.name, coordinate.values
    values: Array | None
    if labels.dtype.kind in "mM":
        values = (labels - labels[0]) / np.timedelta64(1, "s")
    else:
        values = (
            labels.astype(float) if labels.dtype.kind in "fiu" else tenors.parse_all(labels, name)
        )
    if values is None:
        ranks = np.unique(_as_text(labels), return_inverse=True)[1]
        return Axis(name, dim, "label", ranks.astype(float), labels)
    if not np.isfinite(values).all():
        raise ValueError(f"The {name!r} coordinate has missing or infinite values. Drop them.")
    if north is not None and north.name == name:
        if np.abs(values).max() > 90.001:
            raise ValueError(
                f"{name!r} is a latitude, but reaches {np.abs(values).max():g} degrees. Mend it, "
                "or rename the coordinate if it is not a latitude."
            )
        return Axis(name, dim, "latitude", values, labels)
    if east is not None and east.name == name:
        return Axis(name, dim, "longitude", quadrature.unwrap(values), labels)
    return Axis(name, dim, "number", values, labels)
