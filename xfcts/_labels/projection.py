"""`project`: the basis that the arguments ask for, and the labelled coefficients."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import xarray as xr

from xfcts._chunks import projection
from xfcts._chunks.scan import Panel
from xfcts._labels import options
from xfcts._labels.curves import CurveOptions, Curves, GridOptions, values
from xfcts._labels.grid import Axis, Grid, align
from xfcts._numerics.basis import FAMILIES, Factor
from xfcts._numerics.quadrature import circles_the_globe

_DEFAULT_SIZE = 40
T = TypeVar("T")
PerAxis: TypeAlias = T | Mapping[Any, T] | None


def project(
    data: xr.DataArray,
    basis: str | Mapping[Any, str] | xr.DataArray,
    n: PerAxis[int],
    period: PerAxis[float],
    given: GridOptions,
) -> xr.Dataset:
    options.known(given, GridOptions.__annotations__)
    curves = Curves.of(data, cast(CurveOptions, given), spacing=False)
    assert isinstance(curves.panel, Panel)
    if isinstance(basis, xr.DataArray):
        chosen, name = _own_basis(basis, n, data, curves), "user"
    else:
        factors = _factors(curves.grid, basis, n, period)
        chosen = projection.Basis(factors, math.prod(f.n for f in factors), n is not None)
        name = " x ".join(dict.fromkeys(factor.family for factor in factors))
    if chosen.size > curves.width:
        raise ValueError(
            f"{chosen.size} basis functions are more than the {curves.width} points of the grid. "
            "Pass a smaller n=, or leave it out."
        )
    settings = {key: curves.settings[key] for key in ("weights", "missing")}
    arrays = projection.project(curves.panel, chosen)
    return curves.origin.dataset("project", arrays, {"basis": name, **settings})


def _factors(
    grid: Grid, basis: PerAxis[str], n: PerAxis[int], period: PerAxis[float]
) -> list[Factor]:
    if plain := [axis.name for axis in grid.axes if axis.kind == "label"]:
        raise ValueError(
            f"The labels of {plain[0]!r} are not numbers, so a smooth basis has no meaning. "
            "Give the dimension a numeric coordinate, or call the estimator without project()."
        )
    if len(grid.axes) > 1 and not (n is None or isinstance(n, Mapping)):
        example = {axis.name: 6 for axis in grid.axes}
        raise TypeError(f"On several dimensions n= is a mapping, as in n={example}, not {n!r}.")
    share = math.ceil(_DEFAULT_SIZE ** (1 / len(grid.axes)))
    factors = []
    for axis in grid.axes:
        family = options.choice(
            "basis", _for_axis("basis", basis, axis, grid) or "legendre", FAMILIES
        )
        cycle, size = _for_axis("period", period, axis, grid), _for_axis("n", n, axis, grid)
        if cycle is None and axis.kind == "longitude" and circles_the_globe(axis.values):
            cycle = 360.0
        n_points = len(np.unique(axis.values))
        if size is None:  # without a period, the Fourier basis sees the two ends as one point
            size = max(min(share, n_points - (family == "fourier" and cycle is None)), 1)
        why = f"that is more basis functions than the {n_points} points along {axis.name!r}"
        size = options.integer("n", size, 1, n_points, why)
        cycle = None if cycle is None else options.number("period", cycle, 0)
        factors.append(Factor(family, size, grid.spread(axis, axis.values), cycle))
    total = options.integer("n", math.prod(f.n for f in factors), 1, options.MOST_FUNCTIONS)
    options.fits_in_memory("n", total, math.prod(grid.shape))
    return factors


def _for_axis(name: str, value: PerAxis[T], axis: Axis, grid: Grid) -> T | None:
    if not isinstance(value, Mapping):
        return value
    names: list[Hashable] = [axis.name for axis in grid.axes]
    if unknown := [key for key in value if key not in names]:
        raise ValueError(f"{name}= names {unknown}, but the curves' argument is {names}.")
    return value.get(axis.name)


def _own_basis(
    basis: xr.DataArray, n: object, data: xr.DataArray, curves: Curves
) -> projection.Basis:
    roles = curves.origin.roles
    index = [dim for dim in basis.dims if dim not in data.dims]
    if len(index) != 1 or not set(roles.arg) <= set(basis.dims) or roles.time in basis.dims:
        raise ValueError(
            f"A basis must have the dimensions {roles.arg} and one more, which counts its "
            f"functions. This one has {basis.dims}."
        )
    if basis.dtype.kind not in "fiub":
        raise TypeError(f"The basis functions must be real numbers, not {basis.dtype}.")
    available = basis.sizes[index[0]]
    why = f"the basis has {available} functions"
    size = options.integer("n", available if n is None else n, 1, available, why)
    functions = align(basis, data, "basis functions").isel({index[0]: slice(size)}).astype(float)
    return projection.Basis(values(functions, (*roles.batch, index[0], *roles.arg)), size, True)
