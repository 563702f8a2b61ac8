"""Forecasts from a panel's modes. The bands then read its latest curves, a few series at a time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from xfcts._chunks.applying import FitArrays
from xfcts._chunks.forecasts.modes import Modes, modes_of_curves, modes_of_fit
from xfcts._chunks.forecasts.slab import Request, Slab
from xfcts._chunks.graphs.blocks import Blocks
from xfcts._chunks.graphs.layout import Layout, Window, join_times
from xfcts._chunks.graphs.tasks import Tasks, all_done, constant, each, literals
from xfcts._chunks.scan import Panel
from xfcts._chunks.solvers.solving import Projected, reduction
from xfcts._numerics.arrays import Array, Results, spans
from xfcts._numerics.forecast import pointwise
from xfcts._numerics.forecast.models import MODELS
from xfcts._numerics.forecast.outlook import Outlook, look_ahead
from xfcts._numerics.forecast.record import Record
from xfcts._numerics.methods.inference import Needs
from xfcts._numerics.status import usable

Data = Array | da.Array
_ORIGINS_PER_TASK = 16
_COPIES = 8  # of a slab's curves, that the bands hold at once


class Forecaster:
    """`modes` has a row for each group of `layout`. Without `panel`, the curves are not known."""

    def __init__(self, layout: Layout, modes: Tasks, panel: Panel | None, request: Request) -> None:
        self.layout, self.modes, self.panel, self.request = layout, modes, panel, request

    @classmethod
    def of_curves(
        cls,
        panel: Panel | Projected,
        units: Sequence[Data],
        n_modes: int,
        passes: int,
        request: Request,
    ) -> "Forecaster":
        """`units` are the origin and scale that standardised the panel, or empty."""
        layout, context, status, (modes, scores), _ = reduction(panel, n_modes, passes, Needs(1, 0))
        given = (modes, join_times(scores), status, context, *map(layout.per_group, units))
        curves = panel if isinstance(panel, Panel) else None
        return cls(layout, each("modes", modes_of_curves, *given), curves, request)

    @classmethod
    def of_fit(
        cls, fit: FitArrays, score: Data, share: Data, status: Data, scale: Data, request: Request
    ) -> "Forecaster":
        """`score` is (*batch, time, mode), and `share` each mode's of the variance."""
        layout = Layout.plan(score, fit.n_batch, "panels").on_grid_of(fit.weight)
        on_grid = map(layout.per_group, (fit.component, fit.level, fit.weight, scale))
        others = (layout.per_group(array, n_grid=0) for array in (score, share, status))
        modes = each("modes", modes_of_fit, constant("context", fit.context), *on_grid, *others)
        return cls(layout, modes, None, request)

    def forecast(self) -> dict[str, Blocks]:
        request, counts = self.request, [sum(self.layout.time)]
        outlooks = self.outlooks(counts)
        layout, found = self.on_points(_forecast, counts, outlooks)
        arrays = {name: layout.point_array(found, s, name) for name, s in request.shapes.items()}
        measured = literals([None])
        if self.panel is not None:
            measured = found.pick("remainder").fold("sum", np.add)
        overview = each(
            "overview", partial(_overview, request.n_steps), self.modes, outlooks, measured
        )
        shapes = {"model_weight": [len(MODELS)], "skill": [], "skill_pvalue": []}
        for name, shape in shapes.items():
            arrays[name] = layout.member_array(overview, [*shape, request.n_steps], float, name)
        return arrays | {"status": self.status()}

    def status(self) -> Blocks:
        return self.layout.member_array(self.modes.attribute("status"), [], np.int32, None)

    def outlooks(self, counts: Sequence[int]) -> Tasks:
        """For each of these numbers of curves, a list with each panel's `Outlook`, or None."""
        parts = literals(tuple(counts[span]) for span in spans(len(counts), _ORIGINS_PER_TASK))
        found = each("outlook", _outlooks, constant("request", self.request), self.modes, parts)
        return each("join", _chain, found.gathered())

    def on_points(
        self, function: Callable[..., Any], counts: Sequence[int], outlooks: Tasks
    ) -> tuple[Layout, Tasks]:
        """`function(slab, outlooks)` of each `Slab`, which holds all that these origins need."""
        request, n_time, rows = self.request, sum(self.layout.time), slice(0, 1)
        first = int(Record.of(counts[0], request.n_steps).recent().origins[0])
        size = len(counts) * sum(map(math.prod, request.shapes.values()))
        if self.panel is not None:
            wanted = np.flatnonzero(self.panel.context.steps >= first)
            rows = slice(int(wanted[0]), int(wanted[-1]) + 1)
        layout = self.layout.in_series(rows.stop - rows.start, size + _COPIES * (n_time - first))
        curves, order = literals([None]), literals([None])
        if self.panel is not None:
            latest = self.panel.data[(*[slice(None)] * self.panel.n_batch, rows)]
            curves = layout.slabs(latest).again(all_done(outlooks))
            order = constant("order", self.panel.context.steps[rows].argsort()[first - n_time :])
        given = (constant("request", request), self.modes, layout.windows, curves, order, outlooks)
        return layout, each("forecast", partial(_visit, function), *given)


def _outlooks(request: Request, modes: Modes, counts: Sequence[int]) -> list[list[Outlook | None]]:
    design = request.design(0, counts[-1] + request.n_steps)
    panels = list(zip(modes.score, usable(modes.status), strict=True))

    def from_first(n: int, score: Array) -> Outlook:
        return look_ahead(score[:, :n], design[:, : n + request.n_steps], request.n_modes)

    return [[from_first(n, score) if good else None for score, good in panels] for n in counts]


def _chain(parts: list[list[Any]]) -> list[Any]:
    return [item for part in parts for item in part]


def _visit(
    function: Callable[..., Any],
    request: Request,
    modes: Modes,
    window: Window,
    curves: Array | None,
    order: Array,
    outlooks: list[list[Outlook | None]],
) -> Any:
    ordered = None if curves is None else window.flatten(curves)[:, order]
    return function(Slab(request, modes, window.points, ordered), outlooks)


def _forecast(slab: Slab, outlooks: list[list[Outlook | None]]) -> Results:
    results = {name: slab.blank(*shape) for name, shape in slab.request.shapes.items()}
    remainder = np.zeros((len(outlooks[0]), 2, slab.request.n_steps))
    for panel, outlook in enumerate(outlooks[0]):
        if outlook is None:
            continue
        known = slab.of_panel(panel)
        for name, values in slab.predict(panel, known, outlook).items():
            results[name][panel] = values
        if known.remainder is not None:
            weight, unit = (
                part[panel, slab.points] for part in (slab.modes.weight, slab.modes.unit)
            )
            remainder[panel] = pointwise.remainder_squares(outlook, known, weight / unit**2)
    return results | {"remainder": remainder}


def _overview(
    n_steps: int, modes: Modes, outlooks: list[list[Outlook | None]], remainder: Array | None
) -> Results:
    weight = np.full((len(modes.status), len(MODELS), n_steps), np.nan)
    skill, pvalue = np.full((2, len(weight), n_steps), np.nan)
    for panel, outlook in enumerate(outlooks[0]):
        if outlook is None:
            continue
        # Without the curves the forecast lacks all of it, and a random walk only its change.
        guess = np.stack([pointwise.growth_of_unknown(outlook.carry), 2 * (1 - outlook.carry)])
        outside = modes.left_out[panel] * guess if remainder is None else remainder[panel]
        contest = outlook.with_remainder(*outside)
        weight[panel], skill[panel], pvalue[panel] = (
            outlook.model_weight,
            contest.ratio,
            contest.pvalue,
        )
    return {"model_weight": weight, "skill": skill, "skill_pvalue": pvalue}
