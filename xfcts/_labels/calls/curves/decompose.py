"""The estimators on curves: their arguments, and the variables that each returns."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xfcts._labels import options
from xfcts._labels.calls.critical_values import memory_of_null
from xfcts._labels.calls.curves import plan as procedures
from xfcts._labels.calls.curves.analysis import Analysis
from xfcts._labels.calls.curves.plan import Plan, Request
from xfcts._labels.inputs.curves import CurveOptions
from xfcts._labels.results.origin import with_frequencies
from xfcts._labels.results.variables import (
    COUNT_PROBABILITIES,
    D_N,
    D_S,
    MEMORY,
    MODE_D,
    SUBSPACE_KINDS,
    TEST_TABLE,
    VARIABLES,
)
from xfcts._numerics.methods import on_scores as estimators
from xfcts._numerics.methods.inference import Needs
from xfcts._numerics.modes.long_run import KERNELS

Data = xr.DataArray | xr.Dataset
SUBSPACES = ("nonstationary", "long_memory")
_PAPER_ONLY = ("k", "bandwidth", "difference", "directions")


def fpca(data: Data, given: CurveOptions) -> xr.Dataset:
    analysis = Analysis(data, given, spacing=False)
    names = ["eigenvalue", "explained_variance_ratio", "residual", "component", "score"]
    return analysis.run("fpca", names + analysis.fitted_terms, {}, Needs(1, analysis.n_modes))


def long_run_covariance(data: Data, kernel: str, bandwidth: Any, given: CurveOptions) -> xr.Dataset:
    analysis = Analysis(data, given)
    spelled = kernel.replace("-", "_").replace(" ", "_") if isinstance(kernel, str) else kernel
    kernel = options.choice("kernel", spelled, KERNELS)
    if plug_in := isinstance(bandwidth, str):
        options.choice("bandwidth", bandwidth.replace("-", "").replace("_", ""), ["plugin"])
    fixed = None if plug_in else procedures.bandwidth(bandwidth, analysis.n_time)
    return analysis.run(
        "long_run_covariance",
        ["eigenvalue", "component", "bandwidth", "weight"],
        {"kernel": kernel, "bandwidth_rule": "plugin" if plug_in else "fixed"},
        Needs(1, min(analysis.n_modes, 10)),
        estimators.LongRun(kernel, fixed),
    )


def rank_test(data: Data, request: Request, d: Any, given: CurveOptions) -> xr.Dataset:
    analysis = Analysis(data, given)
    plan = Plan(analysis, request)
    d = None if d is None else memory_of_null(d)
    return analysis.run(
        "rank_test",
        [*TEST_TABLE, "q_n", "d_n", "cycle_period"],
        plan.test_settings | {"d": d, "m": plan.settings.m if d is None else None},
        plan.needs(),
        estimators.Rank(plan.settings, d),
        {"q": plan.test.q_max},
        {"d_n": VARIABLES["d_test"]},
    )


def ratio_rank(data: Data, subspace: str, request: Request, given: CurveOptions) -> xr.Dataset:
    long_run = options.choice("subspace", subspace, SUBSPACES) == "long_memory"
    if not long_run:
        _refuse_unused(request, ["q_n", "bandwidth"], 'subspace="long_memory"')
    analysis = Analysis(data, given)
    plan = Plan(analysis, request, tests=long_run)
    return analysis.run(
        "ratio_rank",
        ["eigenvalue", "ratio", "dimension", *["q_n"] * long_run, "cycle_period"],
        {"subspace": subspace, "k": plan.k, "bandwidth": plan.bandwidth if long_run else None},
        plan.needs(2 if long_run and request.k is None else plan.k),
        estimators.Ratio(plan.k, plan.bandwidth, plan.procedure if long_run else None),
        {"mode": plan.k},
    )


def memory(
    data: Data, subspace: str, request: Request, bounds: Any, level: float, given: CurveOptions
) -> xr.Dataset:
    trends = options.choice("subspace", subspace, SUBSPACES) == "nonstationary"
    refined = options.choice("method", request.method, ["refined", "leading", "max"]) == "refined"
    if not trends:
        _refuse_unused(request, ["difference"], 'subspace="nonstationary"')
    if trends or not refined:
        _refuse_unused(request, ["q_s"], 'subspace="long_memory" with method="refined"')
    analysis = Analysis(data, given)
    request = procedures.with_bounds(request, subspace, bounds)
    plan = Plan(analysis, request, tests=refined or not trends)
    settings, level = plan.settings, options.interval_level(level)
    result = analysis.run(
        "memory",
        [*MEMORY, "m", "periodogram", "cycle_period"],
        {
            "subspace": subspace,
            "method": request.method,
            "level": level,
            "bounds": settings.d_n_bounds if trends else settings.d_s_bounds,
            "difference": bool(request.difference),
            "given_q_n": settings.q_n,
            "given_q_s": settings.q_s,
            "seed": plan.test.null.seed,
        },
        plan.needs(0 if trends else 1),
        estimators.Memory(plan.procedure, subspace, level),
        {"frequency": settings.m},
    )
    return with_frequencies(result)


def decompose(data: Data, request: Request, given: CurveOptions) -> xr.Dataset:
    analysis = Analysis(data, given)
    method, plan = request.method, decomposition_plan(analysis, request)
    names = [
        *("q_n", "q_s", *D_N, *D_S, "m", *TEST_TABLE, "d_test"),
        *("subspace", "component", "score", "explained_variance_ratio", *analysis.fitted_terms),
        *(*MODE_D, "equal_memory_pvalue", "cycle_period"),
        *("principal_eigenvalue", "principal_residual"),
        *COUNT_PROBABILITIES,  # empty in the paper's method, so that its fits concatenate with ours
    ]
    estimate = estimators.Decomposition(plan.procedure, options.interval_level(request.level))
    largest = max(plan.test.q_max, plan.settings.q_n or 0, plan.settings.q_s or 0)
    sizes = {"q": plan.test.q_max, "count": largest + 1, "subspace_kind": len(SUBSPACE_KINDS)}
    settings = decomposition_settings(method, plan)
    return analysis.run("decompose", names, settings, plan.needs(), estimate, sizes)


def decomposition_plan(analysis: Analysis, request: Request) -> Plan:
    if options.choice("method", request.method, ["refined", "paper"]) == "paper":
        return Plan(analysis, replace(request, method="max"))
    _refuse_unused(request, _PAPER_ONLY, 'method="paper"')
    return Plan(analysis, request)


def decomposition_settings(method: str, plan: Plan) -> dict[str, Any]:
    settings = {
        "method": method,
        **plan.test_settings,
        "given_q_n": plan.settings.q_n,
        "given_q_s": plan.settings.q_s,
        "d_n_bounds": plan.settings.d_n_bounds,
        "d_s_bounds": plan.settings.d_s_bounds,
    }
    if method == "paper":
        own = {"difference": bool(plan.request.difference), "directions": plan.request.directions}
        settings |= {"k": plan.k, "bandwidth": plan.bandwidth, **own}
    return settings


def _refuse_unused(request: Request, names: Any, where: str) -> None:
    for name in names:
        if getattr(request, name) != getattr(Request, name):
            raise ValueError(f"{name}= has no effect here. It applies only to {where}.")
