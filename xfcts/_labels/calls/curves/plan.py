"""The settings of a two-stage procedure, checked against the data's shape."""

from dataclasses import dataclass, replace
from typing import Any

from xfcts._labels import options
from xfcts._labels.calls.critical_values import make_null
from xfcts._labels.calls.curves.analysis import Analysis
from xfcts._numerics.methods.inference import Needs
from xfcts._numerics.methods.paper import Paper
from xfcts._numerics.methods.paper_memory import PaperMemory
from xfcts._numerics.methods.procedure import Procedure, Settings
from xfcts._numerics.methods.refined.method import Refined
from xfcts._numerics.modes.long_run import default_bandwidth
from xfcts._numerics.rank.null import LARGEST_RANK
from xfcts._numerics.rank.rank_test import RankTest

SUBSPACES = ("nonstationary", "long_memory")
DEFAULT_K = 6
_DEFAULT_Q_MAX = 7  # the largest that the paper uses


@dataclass(frozen=True)
class Request:
    """The user's arguments, unchecked. `method` is refined, or the paper's leading or max."""

    method: str = "refined"
    q_max: Any = None
    q_n: Any = None
    q_s: Any = None
    statistic: Any = "max"
    order: Any = 0.5
    extra_modes: Any = 2
    level: Any = 0.05
    m: Any = None
    d_n_bounds: Any = None
    d_s_bounds: Any = None
    k: Any = None
    bandwidth: Any = None
    difference: Any = False
    directions: Any = "principal"
    rng: options.Seed = None


class Plan:
    """A checked request. Without `tests`, the rank test will not be run and need not fit."""

    def __init__(self, analysis: Analysis, request: Request, *, tests: bool = True) -> None:
        self.analysis, self.request = analysis, request
        most, why = analysis.most_modes, f"too many directions, as {analysis.why}"
        q_n = None if request.q_n is None else options.integer("q_n", request.q_n, 0, most, why)
        room = most - (q_n or 0)
        q_s = None if request.q_s is None else options.integer("q_s", request.q_s, 0, room, why)
        self.tests = tests and q_n is None
        self.test = self._rank_test()
        self.settings = Settings(
            self.test,
            options.frequencies(request.m, analysis.n_time),
            q_n,
            q_s,
            options.bounds("d_n_bounds", request.d_n_bounds, Settings.d_n_bounds),
            options.bounds("d_s_bounds", request.d_s_bounds, Settings.d_s_bounds),
        )
        self.bandwidth = bandwidth(request.bandwidth, analysis.n_time)
        self.k = min(DEFAULT_K, max(room, 2))
        if request.k is not None:
            self.k = options.integer("k", request.k, 2, room, why)

    @property
    def procedure(self) -> Procedure:
        request, settings = self.request, self.settings
        if request.method == "refined":
            if (given := (settings.q_n or 0) + (settings.q_s or 0)) > settings.m:
                raise ValueError(
                    f"{given} directions are too many for m={settings.m} frequencies. "
                    f"Pass m={given} or more, or a smaller q_n= or q_s=."
                )
            return Refined(settings)
        memory = PaperMemory(
            request.method, settings.m, self.test.null.seed, bool(request.difference)
        )
        directions = options.choice("directions", request.directions, ["principal", "test"])
        return Paper(settings, memory, self.k, self.bandwidth, directions)

    def needs(self, after_trends: int = 0) -> Needs:
        """What the first stage needs, and at least so many directions after a given q_n."""
        counted = (self.settings.q_n or 0) + max(self.settings.q_s or 0, after_trends)
        if self.tests:
            wanted = 1 if self.request.q_max is None else self.test.q_max
            advice = "Lower q_max=, q_s= or k= to at most {rank}, or leave them out."
            converged = max(min(self.test.n_modes, self.analysis.n_modes), counted)
            if counted <= self.analysis.most_modes:
                return Needs(max(wanted, counted), converged, advice)
        if counted > self.analysis.most_modes:
            raise ValueError(
                f"{counted} directions are needed, but {self.analysis.why}. Pass a smaller q_n=."
            )
        advice = "Lower q_n=, q_s= or k= until they fit in {rank}."
        return Needs(max(counted, 1), max(counted, 1), advice)

    @property
    def test_settings(self) -> dict[str, Any]:
        null = self.test.null
        return {
            "q_max": self.test.q_max,
            "statistic": null.statistic,
            "order": null.order,
            "extra_modes": self.test.extra_modes,
            "level": null.level,
            "pvalue_resolution": null.resolution,
            "seed": null.seed,
        }

    def _rank_test(self) -> RankTest:
        analysis, request = self.analysis, self.request
        null = make_null(
            analysis.terms, request.order, request.statistic, request.level, request.rng
        )
        extra = options.integer("extra_modes", request.extra_modes, 0, options.MOST_MODES)
        room = min(analysis.most_modes, analysis.terms.freedom - 1)
        q_max = max(min(_DEFAULT_Q_MAX, room, analysis.terms.freedom // 5), 1)
        if request.q_max is not None:
            why = f"the limit is {LARGEST_RANK}" if room > LARGEST_RANK else analysis.why
            q_max = options.integer("q_max", request.q_max, 1, min(room, LARGEST_RANK), why)
        analysis.n_modes = max(analysis.n_modes, min(q_max + extra, room))
        cut = analysis.n_modes < analysis.curves.width
        return RankTest(null, q_max, extra, analysis.n_modes if cut else None)


def bandwidth(value: Any, n_time: int) -> float:
    if value is None:
        return default_bandwidth(n_time)
    return options.number("bandwidth", value, 0, n_time)


def with_bounds(request: Request, subspace: str, bounds: Any) -> Request:
    """`memory` has one `bounds=`, which belongs to the subspace asked for."""
    if bounds is None:
        return request
    checked = options.bounds("bounds", bounds, (0, 1))
    if subspace == "nonstationary":
        return replace(request, d_n_bounds=checked)
    return replace(request, d_s_bounds=checked)


def refuse_unused(request: Request, names: Any, where: str) -> None:
    for name in names:
        if getattr(request, name) != getattr(Request, name):
            raise ValueError(f"{name}= has no effect here. It applies only to {where}.")
