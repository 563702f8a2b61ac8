"""Curves coloured by time, and how well a projection fits them."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, FigureBase

from xfcts._labels import fits
from xfcts._labels.curves import check_values
from xfcts._labels.dimensions import Dims, Roles, find_roles, find_time
from xfcts._labels.results import roles_of
from xfcts._report.figures import canvas
from xfcts._report.figures.canvas import BLUE, GREEN, ORANGE, Clock, Page, name_of, write
from xfcts._report.figures.functions import Domain, around_zero

_MOST_CURVES = 400
_SNAPSHOTS = 3


def plot(data: xr.DataArray, time: Hashable | None, arg: Dims, ax: Axes | None) -> Axes | Figure:
    if check_values(data).ndim == 1:
        return canvas.render(Page(partial(_series, find_time(data, time))), data, (), "", ax)
    roles = find_roles(data, time, arg)
    page = Page(partial(coloured_by_time, roles))
    if Domain(data, roles.arg).is_map:
        page = Page(partial(_snapshots, roles), (11, 3.2), one_panel=False)
    return canvas.render(page, data, roles.batch, "", ax)


def time_series(ax: Axes, clock: Clock, series: xr.DataArray, colour: str = BLUE) -> None:
    order = clock.axis.steps.argsort()
    ax.plot(clock.values[order], series.values[order], color=colour, linewidth=0.9)
    clock.format(ax.xaxis)


def coloured_by_time(roles: Roles, ax: Axes, data: xr.DataArray) -> None:
    clock, domain = Clock(data, roles.time), Domain(data, roles.arg)
    rows = clock.spread(_MOST_CURVES)
    heights = domain.along_line(data.isel({roles.time: rows}))
    segments = np.stack(np.broadcast_arrays(domain.points()[0], heights), axis=-1)
    lines = LineCollection(
        list(segments), array=clock.values[rows], cmap=canvas.SEQUENTIAL, linewidths=0.6
    )
    ax.add_collection(lines)
    ax.autoscale_view()
    thinned = f" ({len(rows)} of {clock.axis.size} curves)" if len(rows) < clock.axis.size else ""
    clock.format(canvas.colour_bar(lines, ax, clock.label + thinned).ax.yaxis)
    domain.label_line(ax)
    write(ax, y=name_of(data))


def projection(data: xr.DataArray | None, figure: FigureBase, result: xr.Dataset) -> None:
    """The fit at a few dates, and its residuals or, without the curves, its coefficients' sizes."""
    roles = roles_of(result)
    clock, domain = Clock(result["coef"], roles.time), Domain(result["weight"], roles.arg)
    left, right = figure.subplots(1, 2)
    rows = clock.spread(_MOST_CURVES if data is not None and not domain.is_map else _SNAPSHOTS)
    fitted = fits.reconstruct(result.isel({roles.time: rows}), None).compute()
    observed = None if data is None else _same_curves(data, result, roles, rows, fitted)
    if domain.is_map:
        last = fitted.isel({roles.time: -1})
        canvas.colour_bar(domain.map(left, last, cmap=canvas.SEQUENTIAL), left, name_of(fitted))
        write(left, title=f"Fit, {clock.describe(rows[-1])}")
    else:
        _fitted_lines(left, roles, fitted, observed)
    if observed is None:
        spread = result["coef"].std([roles.time])
        right.semilogy(result["basis"], spread.where(spread > 0), "o", color=BLUE, markersize=4)
        canvas.whole_ticks(right.xaxis)
        write(
            right, x="basis function", y=name_of(fitted, "standard deviation"), title="Coefficients"
        )
        return
    residual = fitted.copy(data=observed.values - fitted.values).assign_attrs(long_name="residual")
    if domain.is_map:
        last = residual.isel({roles.time: -1})
        canvas.colour_bar(domain.map(right, last, **around_zero(last)), right, name_of(residual))
    else:
        coloured_by_time(roles, right, residual)
    write(right, title="Residuals")


def _same_curves(
    data: xr.DataArray, result: xr.Dataset, roles: Roles, rows: object, fitted: xr.DataArray
) -> xr.DataArray:
    """The data at the member, times and points of the fitted curves."""
    member = {
        dim: result[dim].values
        for dim in data.dims
        if dim not in roles.dims and dim in result.coords
    }
    data = data.sel(member)
    sizes = {dim: result.sizes[dim] for dim in roles.dims}
    differs = (dim for dim in roles.dims if dim in result.indexes and dim in data.indexes)
    if dict(data.sizes) != sizes or not all(
        result.indexes[d].equals(data.indexes[d]) for d in differs
    ):
        raise ValueError(
            f"plot(da) needs the curves that were projected, with the sizes {sizes} and the same "
            "labels. In a batch without labels, select one member of both first."
        )
    return data.isel({roles.time: rows}).transpose(*fitted.dims).compute()


def _fitted_lines(
    ax: Axes, roles: Roles, fitted: xr.DataArray, observed: xr.DataArray | None
) -> None:
    clock, domain = Clock(fitted, roles.time), Domain(fitted, roles.arg)
    for row, colour in zip(clock.spread(_SNAPSHOTS), (BLUE, GREEN, ORANGE), strict=False):
        domain.line(ax, fitted.isel({roles.time: row}), color=colour, label=clock.describe(row))
        if observed is not None:
            domain.line(
                ax, observed.isel({roles.time: row}), color="0.7", marker=".", ls="", zorder=1
            )
    ax.legend(frameon=False)
    domain.label_line(ax)
    write(ax, y=name_of(fitted), title="Fit" if observed is None else "Fit (lines) and data (dots)")


def _series(time: Hashable, ax: Axes, data: xr.DataArray) -> None:
    clock = Clock(data, time)
    time_series(ax, clock, data)
    write(ax, x=clock.label, y=name_of(data))


def _snapshots(roles: Roles, figure: FigureBase, data: xr.DataArray) -> None:
    clock, domain = Clock(data, roles.time), Domain(data, roles.arg)
    rows = clock.spread(_SNAPSHOTS)
    shown = data.isel({roles.time: rows}).compute()
    scale: dict[str, Any] = {
        "cmap": canvas.SEQUENTIAL,
        "vmin": float(shown.min()),
        "vmax": float(shown.max()),
    }
    axes = figure.subplots(1, len(rows), sharey=True, squeeze=False)[0]
    for index, ax in enumerate(axes):
        mesh = domain.map(ax, shown.isel({roles.time: index}), **scale)
        write(ax, title=clock.describe(rows[index]))
        ax.label_outer()
    canvas.colour_bar(mesh, axes, name_of(data))
