"""A decomposition on one page: a row for each direction, with its scores and its own memory."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from xfcts._labels import flags
from xfcts._labels.results import roles_of
from xfcts._report.figures import canvas
from xfcts._report.figures.canvas import BLUE, GREY, ORANGE, Clock, Page, name_of, write
from xfcts._report.figures.curves import time_series
from xfcts._report.figures.functions import Domain, around_zero

_SUBSPACES = (("nonstationary", ORANGE, 4), ("long memory", BLUE, 3), ("short memory", GREY, 1))


def page(fit: xr.Dataset) -> Page:
    """Sized for the member of a batch that has the most rows."""
    counts = (
        np.minimum((fit["subspace"] == i).sum("mode"), s[2]) for i, s in enumerate(_SUBSPACES)
    )
    rows = int(np.max(sum(counts)))
    return Page(_draw, (10, 1.4 + 1.25 * max(rows, 1)), one_panel=False)


def _draw(figure: FigureBase, fit: xr.Dataset) -> None:
    if int(fit["q_n"]) < 0:
        figure.text(0.5, 0.5, "No estimate: see summary()", ha="center")
        return
    roles = roles_of(fit)
    clock, domain = Clock(fit["score"], roles.time), Domain(fit["weight"], roles.arg)
    subspace = fit["subspace"].values
    varies = fit["explained_variance_ratio"].values > 0
    shown = [
        np.flatnonzero((subspace == i) & varies)[:most] for i, (*_, most) in enumerate(_SUBSPACES)
    ]
    modes = np.concatenate(shown)
    axes = figure.subplots(len(modes), 3, sharex="col", squeeze=False, width_ratios=[3, 5, 1.7])
    for index, (direction, scores, memory) in zip(modes, axes, strict=True):
        mode, kind = fit.isel(mode=index), subspace[index]
        name, colour, _ = _SUBSPACES[kind]
        if domain.is_map:
            last = index == modes[-1]
            mesh = domain.map(
                direction, mode["component"], labelled=last, **around_zero(mode["component"])
            )
            canvas.colour_bar(mesh, direction, "", aspect=10)
        else:
            direction.axhline(0, color="0.8", linewidth=0.8)
            domain.line(direction, mode["component"], color=colour)
        rank = index - shown[kind][0] + 1
        of = f" {rank} of {(subspace == kind).sum()}" if kind < 2 else ""
        share = 100 * float(mode["explained_variance_ratio"])
        write(direction)
        direction.set_title(
            f"{name}{of}: {share:.2g}% of variance", loc="left", color=colour, size=10
        )
        time_series(scores, clock, mode["score"], colour)
        write(scores, y=name_of(fit["score"]))
        _own_memory(memory, mode, colour)
    if not domain.is_map:
        axes[-1, 0].locator_params("x", nbins=4)
        domain.label_line(axes[-1, 0])
    write(axes[-1, 1], x=clock.label)
    write(axes[-1, 2], x="own memory d\n(grey: 0 to 1/2)")
    axes[0, 1].set_title(_counts(fit), size=10)


def _own_memory(ax: Axes, mode: xr.Dataset, colour: str) -> None:
    d = float(mode["mode_d"])
    ax.axvspan(0, 0.5, color="0.93", linewidth=0)
    ax.plot([mode["mode_d_lower"], mode["mode_d_upper"]], [0, 0], color=colour)
    ax.plot(d, 0, "o", color=colour)
    ax.annotate(f"{d:.2f}", (d, 0), (0, 7), textcoords="offset points", ha="center", color=colour)
    ax.set(yticks=[], xticks=[0, 0.5, 1, 1.5], xticklabels=["0", "0.5", "1", "1.5"])
    ax.spines[["left", "top", "right"]].set_visible(False)


def _counts(fit: xr.Dataset) -> str:
    def part(kind: str) -> str:
        d = float(fit[f"d_{kind}"])
        return f"q_{kind} = {int(fit[f'q_{kind}'])}" + (
            f", d_{kind} = {d:.2f}" if np.isfinite(d) else ""
        )

    raised = flags.names(int(fit["status"]))
    return f"{part('n')};   {part('s')}" + (
        f"\n{textwrap.fill(f'flags: {raised}', 60)}" if raised else ""
    )
