"""Forecasts from a panel's modes. The bands then read its latest curves, a few series at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from xfcts._chunks.applying import FitArrays
from xfcts._chunks.graphs.blocks import Blocks
from xfcts._chunks.graphs.layout import Layout, Window, join_times
from xfcts._chunks.graphs.tasks import Tasks, all_done, constant, each, literals
from xfcts._chunks.scan import Context, Panel
from xfcts._chunks.solvers.solving import Projected, reduction
from xfcts._numerics.arrays import Array, Results, divide, spans
from xfcts._numerics.forecast import pointwise
from xfcts._numerics.forecast.models import MODELS
from xfcts._numerics.forecast.outlook import Outlook, look_ahead
from xfcts._numerics.forecast.record import Record
from xfcts._numerics.methods.inference import Needs, series_flags
from xfcts._numerics.modes.principal import Principal
from xfcts._numerics.status import usable
from xfcts._numerics.terms.deterministic import Terms

Data = Array | da.Array
_ORIGINS_PER_TASK = 16


@dataclass(frozen=True)
class Request:
    n_steps: int
    n_modes: int
    levels: tuple[float, ...]
    terms: Terms
    regressors: Array | None  # (regressor, time) in time order, on to the last step ahead
    n_paths: int = 0
    seed: int = 0

    def design(self, start: int, stop: int) -> Array:
        regressors = None if self.regressors is None else self.regressors[:, start:stop]
        return self.terms.design(np.arange(start, stop), regressors)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the results at each point."""
        steps, bands = (self.n_steps,), (len(self.levels), self.n_steps)
        paths = {"path": (self.n_paths, *steps)} if self.n_paths else {}
        return {"forecast": steps, "random_walk": steps, "lower": bands, "upper": bands} | paths


class Modes(NamedTuple):
    """A group of panels. A curve is `design @ level + score @ component * unit`, and the rest."""

    score: Array  # (panel, mode, time), in time order
    left_out: Array  # (panel,): the variance of the rest, in the scores' units
    component: Array  # (panel, mode, point), NaN where masked
    level: Array  # (panel, term, point)
    weight: Array  # (panel, point)
    unit: Array  # (panel, point)
    status: Array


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
        return cls(layout, each("modes", _of_curves, *given), curves, request)

    @classmethod
    def of_fit(
        cls, fit: FitArrays, score: Data, share: Data, status: Data, scale: Data, request: Request
    ) -> "Forecaster":
        """`score` is (*batch, time, mode), and `share` each mode's of the variance."""
        layout = Layout.plan(score, fit.n_batch, "panels").on_grid_of(fit.weight)
        on_grid = map(layout.per_group, (fit.component, fit.level, fit.weight, scale))
        others = (layout.per_group(array, n_grid=0) for array in (score, share, status))
        modes = each("modes", _of_fit, constant("context", fit.context), *on_grid, *others)
        return cls(layout, modes, None, request)

    def forecast(self) -> dict[str, Blocks]:
        request, counts = self.request, [sum(self.layout.time)]
        outlooks = self.outlooks(counts)
        layout, found = self.on_points(_forecast, counts, outlooks)
        arrays = {name: layout.point_array(found, s, name) for name, s in request.shapes.items()}
        overview = each("overview", partial(_overview, request), self.modes, outlooks)
        shapes = {"model_weight": (len(MODELS), request.n_steps), "skill": (request.n_steps,)}
        for name, shape in shapes.items():
            arrays[name] = layout.member_array(overview, shape, float, name)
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
        layout = self.layout.in_series(rows.stop - rows.start, max(size, n_time - first))
        curves, order = literals([None]), literals([None])
        if self.panel is not None:
            latest = self.panel.data[(*[slice(None)] * self.panel.n_batch, rows)]
            curves = layout.slabs(latest).again(all_done(outlooks))
            order = constant("order", self.panel.context.steps[rows].argsort()[first - n_time :])
        given = (constant("request", request), self.modes, layout.windows, curves, order, outlooks)
        return layout, each("forecast", partial(_visit, function), *given)


@dataclass(frozen=True)
class Slab:
    """Some points of a group of panels."""

    request: Request
    modes: Modes
    points: Array | slice
    curves: Array | None  # (panel, time, point): the latest, in time order

    @property
    def first_time(self) -> int:
        return int(self.modes.score.shape[2] - (0 if self.curves is None else self.curves.shape[1]))

    def blank(self, *shape: int) -> Array:
        return np.full((len(self.modes.unit), *shape, self.modes.unit[0, self.points].size), np.nan)

    def rebuilt(self, panel: int, start: int, stop: int) -> Array:
        """The terms and the modes (time, point)."""
        level = self.modes.level[panel][:, self.points]
        score = self.modes.score[panel, :, start:stop]
        return np.asarray(
            self.request.design(start, stop).T @ level + score.T @ self._functions(panel)
        )

    def predictions(self, panel: int, outlooks: Sequence[Outlook]) -> Iterator[Results]:
        request, modes, functions = self.request, self.modes, self._functions(panel)
        if self.curves is None:
            known = pointwise.Points(functions, None, 0, _noise(modes, panel)[self.points])
        else:
            rest = self.curves[panel] - self.rebuilt(panel, self.first_time, modes.score.shape[2])
            known = pointwise.Points(functions, rest, self.first_time, np.zeros(rest.shape[1]))
        for outlook in outlooks:
            count = outlook.record.n_time
            terms = request.design(count, count + request.n_steps).T
            level = terms @ modes.level[panel][:, self.points]
            found = pointwise.predict(outlook, known, request.levels, request.n_paths, request.seed)
            yield {name: np.add(found[name], level, out=found[name]) for name in request.shapes}

    def _functions(self, panel: int) -> Array:
        modes, points = self.modes, self.points
        return np.asarray(modes.component[panel][:, points] * modes.unit[panel, points])


def _of_curves(
    modes: Principal, score: Array, status: Array, context: Context, *units: Array
) -> Modes:
    level, observed = modes.level, modes.domain.observed
    origin, unit = units or (0.0, np.ones(observed.shape))
    if units:
        level = level * unit[:, None]
        level[:, :1] += np.asarray(origin)[:, None]
    component = np.where(observed[:, None], modes.component, np.nan)
    left_out = (modes.total - modes.eigenvalue.sum(axis=1)).clip(min=0)
    found = Modes(score, left_out, component, level, modes.domain.weight, unit, status)
    return _in_order(found, context)


def _of_fit(
    context: Context,
    component: Array,
    level: Array,
    weight: Array,
    unit: Array,
    score: Array,
    share: Array,
    status: Array,
) -> Modes:
    held = (score**2).mean(axis=1).sum(axis=1)
    left_out = held * (divide(1.0, share.sum(axis=1)) - 1).clip(min=0)
    found = Modes(score.mT, left_out, component, level * unit[:, None], weight, unit, status)
    return _in_order(found, context)


def _in_order(modes: Modes, context: Context) -> Modes:
    ascending = (np.diff(context.steps) > 0).all()
    score = modes.score if ascending else modes.score[..., context.steps.argsort()]
    return modes._replace(score=score, status=series_flags(score, modes.status, context.terms))


def _noise(modes: Modes, panel: int) -> Array:
    """The variance left out, spread half evenly and half as that of the faintest modes is."""
    faintest = modes.score[panel].var(axis=1).argsort()[: modes.score.shape[1] // 4 + 1]
    pattern = (1 + (modes.component[panel, faintest] ** 2).mean(axis=0)) / 2
    return np.asarray(modes.left_out[panel] * pattern * modes.unit[panel] ** 2)


def _outlooks(request: Request, modes: Modes, counts: Sequence[int]) -> list[list[Outlook | None]]:
    design = request.design(0, counts[-1] + request.n_steps)
    panels = list(zip(modes.score, modes.left_out, usable(modes.status), strict=True))
    return [
        [
            look_ahead(score[:, :n], design[:, : n + request.n_steps], request.n_modes, left_out)
            if good
            else None
            for score, left_out, good in panels
        ]
        for n in counts
    ]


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
    for panel, outlook in enumerate(outlooks[0]):
        for found in slab.predictions(panel, [outlook]) if outlook else ():
            for name, values in found.items():
                results[name][panel] = values
    return results


def _overview(request: Request, modes: Modes, outlooks: list[list[Outlook | None]]) -> Results:
    weight = np.full((len(modes.status), len(MODELS), request.n_steps), np.nan)
    skill = weight[:, 0].copy()
    for panel, outlook in enumerate(outlooks[0]):
        if outlook:
            weight[panel], skill[panel] = outlook.model_weight, outlook.skill
    return {"model_weight": weight, "skill": skill}
