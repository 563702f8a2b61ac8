"""Forecasts from many past origins, and their scores."""

from dataclasses import replace
from functools import partial

import numpy as np

from xfcts._chunks import scaling
from xfcts._chunks.forecasts.forecasting import Forecaster
from xfcts._chunks.forecasts.slab import Request, Slab
from xfcts._chunks.graphs.blocks import Blocks, computed
from xfcts._chunks.graphs.chunking import whole
from xfcts._chunks.graphs.layout import Layout, Window
from xfcts._chunks.graphs.tasks import Tasks, constant, each, literals
from xfcts._chunks.scan import Context, Panel, Scan
from xfcts._numerics.arrays import Array, Results, divide, spans
from xfcts._numerics.forecast import verification
from xfcts._numerics.forecast.outlook import Outlook
from xfcts._numerics.methods.inference import blank

CURVES = ("forecast", "lower", "upper")
_ORIGINS_PER_TASK = 8


def on_shared_modes(forecaster: Forecaster, counts: range) -> dict[str, Blocks]:
    """From the modes of the whole sample. All that is done with their scores is refitted."""
    request = forecaster.request
    layout, found = forecaster.on_points(
        partial(_verify_slab, counts), counts, forecaster.outlooks(counts)
    )
    arrays = {
        name: layout.point_array(found, _stacked(request.shapes[name], len(counts)), name)
        for name in CURVES
    }
    return arrays | _scores(layout, found, forecaster.modes.attribute("status"), request, counts)


def refitting(
    panel: Panel, standardize: bool, passes: int, request: Request, counts: range
) -> dict[str, Blocks]:
    """Each origin is a call of its own, on the curves up to it. A task holds whole panels."""
    scan = Scan(replace(panel, standard=()), "panels")
    scan.sweep("check", _nothing)  # the last curves are in no origin's past
    layout, parts = scan.layout, list(spans(len(counts), _ORIGINS_PER_TASK))
    found = each(
        "backtest",
        partial(_refit, standardize, passes, counts),
        *(layout.slabs(panel.data).shared, layout.windows, layout.per_group(panel.measure)),
        *(scan.context, constant("request", request), scan.status),
        literals(counts[part] for part in parts),
    )
    arrays, by_origin = {}, tuple(part.stop - part.start for part in parts)
    for name in CURVES:
        *levels, steps = whole(request.shapes[name])
        own, given = (*levels, by_origin, steps), layout.original or layout.chunks
        wanted = layout.original and (*given[: panel.n_batch], *own, *given[panel.n_batch + 1 :])
        arrays[name] = Blocks(found, (*layout.batch, *own, *layout.grid), float, name, wanted)
    status = found.pick("status").fold("check", np.bitwise_or)
    return arrays | _scores(layout, found, status, request, counts)


def _stacked(shape: tuple[int, ...], n_origins: int) -> tuple[int, ...]:
    return (*shape[:-1], n_origins, shape[-1])


def _scores(
    layout: Layout, found: Tasks, status: Tasks, request: Request, counts: range
) -> dict[str, Blocks]:
    steps = np.arange(1, request.n_steps + 1)
    scored = np.searchsorted(counts, request.terms.n_time - steps, "right")
    independent = scored * np.minimum(counts.step / steps, 1)
    total = each("blank", blank, found.pick("sums").fold("sum", np.add), status)
    scores = each("scores", partial(verification.scores, independent), total)
    shapes = dict.fromkeys(["rmse", "rmse_random_walk", "skill_pvalue"], request.shapes["forecast"])
    shapes |= dict.fromkeys(["coverage", "interval_score"], request.shapes["lower"])
    arrays = {name: layout.member_array(scores, s, float, name) for name, s in shapes.items()}
    return arrays | {"status": layout.member_array(status, [], np.int32, None)}


class _Collector:
    """The forecasts (panel, ..., origin, step, point) of a task, and the sums of their errors.

    `own` are its origins among all the `counts`.
    """

    def __init__(self, request: Request, counts: range, own: range, shape: tuple[int, ...]) -> None:
        self._request, self._counts, self._own = request, counts, own
        n_panels, n_points = shape
        self.results = {
            name: np.full((n_panels, *_stacked(request.shapes[name], len(own)), n_points), np.nan)
            for name in CURVES
        }
        sums = (verification.N_STRETCHES, 4 + 2 * len(request.levels), request.n_steps)
        self.results["sums"] = np.zeros((n_panels, *sums))

    def add(
        self, panel: int, count: int, found: Results, later: Array, weight: Array, unit: Array
    ) -> None:
        """`later` are the curves that follow the first `count`."""
        for name in CURVES:
            self.results[name][panel, ..., self._own.index(count), :, :] = found[name]
        truth = np.full(found["forecast"].shape, np.nan)
        truth[: len(later)] = later[: len(truth)]
        stretch = verification.stretch_of(np.array(count), self._counts[0], self._counts[-1])
        sums = verification.sums(found, truth, weight, unit, self._request.levels)
        self.results["sums"][panel, stretch] += sums


def _verify_slab(counts: range, slab: Slab, outlooks: list[list[Outlook | None]]) -> Results:
    modes, n_time = slab.modes, slab.modes.score.shape[2]
    weight, unit = modes.weight[:, slab.points], modes.unit[:, slab.points]
    collector = _Collector(slab.request, counts, counts, weight.shape)
    for panel, each_origin in enumerate(zip(*outlooks, strict=True)):
        known = slab.of_panel(panel)
        for outlook in filter(None, each_origin):
            count, found = outlook.record.n_time, slab.predict(panel, known, outlook)
            if slab.curves is None:
                later = slab.rebuilt(panel, count, min(count + slab.request.n_steps, n_time))
            else:
                later = slab.curves[panel, count - slab.first_time :]
            collector.add(panel, count, found, later, weight[panel], unit[panel])
    return collector.results


def _refit(
    standardize: bool,
    passes: int,
    counts: range,
    slab: Array,
    window: Window,
    measure: Array,
    context: Context,
    request: Request,
    status: Array,
    own: range,
) -> Results:
    curves = window.flatten(slab)
    if (np.diff(context.steps) < 0).any():
        curves = curves[:, context.steps.argsort()]
    collector = _Collector(request, counts, own, curves.shape[::2])
    for count in own:
        terms = request.terms.within(0, count)
        assert terms
        past = Panel(
            curves[:, :count], measure, 1, replace(context, steps=np.arange(count), terms=terms)
        )
        found = _forecast(past, standardize, passes, replace(request, terms=terms))
        status = status | found.pop("status")
        for panel, later in enumerate(curves[:, count:]):
            one = {name: values[panel] for name, values in found.items()}
            collector.add(panel, count, one, later, one["weight"], one["unit"])
    return collector.results | {"status": status}


def _forecast(past: Panel, standardize: bool, passes: int, request: Request) -> Results:
    if standardize:
        spread = computed(scaling.moments(past))["spread"]
        usual = divide(np.nansum(spread, axis=1), (spread > 0).sum(axis=1), 1.0)[:, None]
        past = replace(
            past, standard=(np.zeros(spread.shape), np.where(spread == 0, usual, spread))
        )
    n_modes = min(request.n_modes, request.terms.freedom)
    forecaster = Forecaster.of_curves(past, past.standard, n_modes, passes, request)
    arrays = forecaster.forecast()
    arrays = {name: arrays[name] for name in (*request.shapes, "status")}
    for name in ("weight", "unit"):
        arrays[name] = forecaster.layout.grid_array(forecaster.modes.attribute(name))
    return computed(arrays)


def _nothing(*_: object) -> None:
    return None
