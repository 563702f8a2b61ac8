"""Drawing a function on its grid, as a line or as a map."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xfcts._labels.grid import Axis, Grid
from xfcts._numerics.arrays import Array
from xfcts._report.figures.canvas import DIVERGING, name_of, write

_MOST_LABELS = 30


class Domain:
    """Grids of two axes are maps. Any other is a line, along its axis or its flattened points."""

    def __init__(self, data: xr.DataArray, dims: tuple[Hashable, ...]) -> None:
        self.data, self.grid = data, Grid.of(data, dims)
        self.is_map = len(self.grid.axes) == 2

    def points(self) -> tuple[Array, Array]:
        """Where the points of a line go, and their order in the flattened grid."""
        axis = self.grid.axes[0]
        if len(self.grid.axes) > 1 or axis.kind == "label":
            return np.arange(self.grid.size), np.arange(self.grid.size)
        return np.sort(_place(axis)), _place(axis).argsort()

    def along_line(self, values: xr.DataArray) -> Array:
        ordered = values.transpose(..., *self.grid.dims).values
        return ordered.reshape(-1, self.grid.size)[:, self.points()[1]]

    def line(self, ax: Axes, values: xr.DataArray, **style: Any) -> None:
        ax.plot(self.points()[0], self.along_line(values).T, **style)

    def label_line(self, ax: Axes) -> None:
        axis = self.grid.axes[0]
        if len(self.grid.axes) > 1:
            return write(ax, x=f"point of {', '.join(map(str, self.grid.dims))}")
        if axis.kind == "label":
            _name_ticks(ax.xaxis, axis, rotation=45, ha="right")
        return write(ax, x=self._name(axis))

    def map(self, ax: Axes, values: xr.DataArray, *, labelled: bool = True, **style: Any) -> Any:
        rank = {"latitude": 0, "longitude": 2}
        up, across = sorted(self.grid.axes, key=lambda axis: rank.get(axis.kind, 1))
        y, rows = np.unique(self.grid.spread(up, _place(up)), return_inverse=True)
        x, columns = np.unique(self.grid.spread(across, _place(across)), return_inverse=True)
        image = np.full((len(y), len(x)), np.nan)
        image[rows, columns] = values.transpose(*self.grid.dims).values.ravel()
        ax.set_facecolor("0.85")  # masked points, which must not look like zero
        mesh = ax.pcolormesh(x, y, image, shading="nearest", rasterized=True, **style)
        for ticks, axis in ((ax.xaxis, across), (ax.yaxis, up)):
            if axis.kind == "label":
                _name_ticks(ticks, axis)
        if labelled:
            write(ax, x=self._name(across), y=self._name(up))
        return mesh

    def _name(self, axis: Axis) -> str:
        coordinate = self.data[axis.name]
        tenors = axis.kind == "number" and coordinate.dtype.kind in "OSUT"
        return f"{axis.name} [years]" if tenors else name_of(coordinate)


def around_zero(values: xr.DataArray) -> dict[str, Any]:
    """A diverging colour scale whose middle is zero."""
    size = float(np.nan_to_num(np.abs(values.values)).max()) or 1.0
    return {"cmap": DIVERGING, "vmin": -size, "vmax": size}


def _place(axis: Axis) -> Array:
    if axis.kind == "label":
        return np.arange(len(axis.values))
    if axis.kind == "longitude" and np.ptp(axis.labels) <= np.ptp(axis.values) + 1e-3:
        return axis.labels  # the user's own convention, unless it would tear the region in two
    return axis.values


def _name_ticks(ticks: Any, axis: Axis, **style: Any) -> None:
    shown = np.arange(len(axis.labels))[:: -(-len(axis.labels) // _MOST_LABELS)]
    ticks.set_ticks(shown, [str(label) for label in axis.labels[shown]], parse_math=False, **style)
