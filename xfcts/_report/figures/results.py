"""The figure that suits each kind of result."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xfcts._labels import flags
from xfcts._labels.dimensions import horizontal_pair
from xfcts._labels.results import check_format
from xfcts._numerics.status import Flag
from xfcts._report.figures import canvas, curves, decomposition, estimates
from xfcts._report.figures.canvas import Page
from xfcts._report.summary import KINDS, all_flags, title_of

_PAGES = {
    "fpca": Page(estimates.scree),
    "ratio_rank": Page(estimates.scree),
    "long_run_covariance": Page(estimates.scree),
    "rank_test": Page(estimates.rank_test),
    "memory": Page(estimates.periodogram),
    "autocorrelation": Page(estimates.autocorrelation),
    "sensitivity": Page(estimates.sensitivity, (9, 5), one_panel=False),
}
_WIDE = (11, 4)


def plot(result: xr.Dataset, data: xr.DataArray | None, ax: Axes | None) -> Axes | Figure:
    kind = check_format(result, KINDS, "plot()")
    if data is not None and kind != "project":
        raise ValueError("Only the figure of a projection takes the curves. Call plot() without.")
    result, title = result.compute(), title_of(result)
    batch = result["status"].dims
    if kind == "decompose":
        page = decomposition.page(result)
    elif kind == "project":
        page = Page(partial(curves.projection, data), _WIDE, one_panel=False)
    elif "d_by_m" in result:
        page = Page(estimates.series_memory, _WIDE, one_panel=False)
        page = page if ax is None else Page(estimates.periodogram)
    elif kind in ("whittle", "qu_test") or (
        kind == "memory" and result["d"].size > canvas.MOST_MEMBERS
    ):
        drawn = horizontal_pair(result["d"], batch) or _long_dimensions(result, batch)
        page = Page(partial(estimates.over_grid, "pvalue" if kind == "qu_test" else "d", drawn))
        batch = tuple(dim for dim in batch if dim not in drawn)
    else:
        page = _PAGES[kind]
    raised = np.bitwise_or.reduce(all_flags(result), axis=None) & ~np.int32(Flag.masked)
    if raised and kind != "decompose":  # that page shows each member's own
        title += f"\nflags: {flags.names(raised)}"
    return canvas.render(page, result, batch, title, ax)


def _long_dimensions(result: xr.Dataset, dims: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """The one or two to draw along. A dimension with few labels reads better as panels."""
    by_size = sorted(dims, key=result.sizes.__getitem__)[-2:]
    return tuple(d for d in by_size if d == by_size[-1] or result.sizes[d] > canvas.MOST_MEMBERS)
