"""What `summary()` says of the tests of stationarity and of spreads."""

from typing import Any

import numpy as np
import xarray as xr

from xfcts._numerics.status import Flag
from xfcts._report.cells import confidence, interval, memory, number, pvalue
from xfcts._report.document import Table

_LATER, _LASTING = 20, 0.05  # after so many half-lives, such a share of a shock is worth a mention
_OF_CURVES = Flag.stationary | Flag.uncertain_count | Flag.maybe_deterministic


def stationarity_verdict(result: xr.Dataset) -> str:
    rejected, level = _rejected(result), f"{result.attrs['level']:g}"
    causes = (
        "A trend, long memory, forced change or a shift can each do that, and so can red noise "
        f"with an e-folding time above about {result.attrs['slowest_time_scale']:.0f} steps."
    )
    if result["status"].ndim:
        tested = int(result["pvalue"].count())
        return (
            f"Stationarity is rejected at level {level} in {int(rejected.sum())} of {tested} "
            f"tests, where chance alone gives about {tested * result.attrs['level']:.3g}."
        ) + f" {causes}" * bool(rejected.any())
    if result["pvalue"].isnull():
        return "There is no result. The flags below say why."
    if rejected:
        return (
            f"Stationarity is rejected at level {level}. {causes} To see which, remove a known "
            "forcing with regressors= or deterministic=, or call decompose() on the curves."
        )
    return (
        f"Stationarity is not rejected at level {level}: red noise about the deterministic terms "
        "explains the data. A small trend can hide behind it, which decompose() looks for."
    )


def stationarity_tables(result: xr.Dataset) -> list[Table]:
    row = [number(result["statistic"], 4), number(result["critical_value"], 4), pvalue(result)]
    return [Table("", ["statistic", "critical value", "p-value"], [row])]


def spread_verdict(result: xr.Dataset) -> str:
    rejected, level = _rejected(result), f"{result.attrs['level']:g}"
    if result["pvalue"].isnull().all():
        return "There is no result. The flags below say why."
    if result["status"].ndim:
        return (
            f"At level {level}, {int(rejected.sum())} of {int(result['pvalue'].count())} spreads "
            f"are less persistent than {_benchmark(result)}. Each of the others may carry a trend, "
            "or revert too slowly for this record to show. Half-lives are in time steps, and a "
            "short one may be only that of noise on top of a trend. Select one spread with sel() "
            "or isel() for its own summary."
        )
    found = f"At level {level}, the spread is less persistent than {_benchmark(result)}."
    if not rejected:
        found = (
            f"At level {level}, the spread may be as persistent as {_benchmark(result)}: it may "
            "carry a trend, or revert too slowly for this record to show."
        )
        if result["upper"] < result["d_test"]:
            found += " Its own d is lower, but noise on top of a faint trend would look the same."
    elif result["lower"] > 0.5:
        found += " It may still be nonstationary, as its own d is above 1/2."
    elif result["d"] > 0.5:
        found += (
            " Its own d is high, as over short spans it wanders like a trend. The test rests on "
            "its longest swings."
        )
    return f"{found} {_speed(result)}"


def spread_tables(result: xr.Dataset) -> list[Table]:
    test = [number(result[name], 2) for name in ("statistic", "critical_value")]
    own = [
        ["memory d", memory(result["d"]), interval(result, "d")],
        ["half-life, in time steps", *half_life(result)],
    ]
    return [
        Table("", ["statistic", "critical value", "p-value"], [[*test, pvalue(result)]]),
        Table("", ["", "estimate", confidence(result)], own),
    ]


def half_life(result: xr.Dataset) -> tuple[str, str]:
    """The estimate, and its interval."""

    def steps(value: Any) -> str:
        last = f"over {int(result['lag'].max())}" if "lag" in result.dims else "too long"
        return last if np.isinf(value) else number(value, 1)

    ends = [steps(result[f"half_life_{end}"]) for end in ("lower", "upper")]
    return steps(result["half_life"]), ends[0] if ends[0] == ends[1] else " to ".join(ends)


def _rejected(result: xr.Dataset) -> xr.DataArray:
    return result["statistic"] > result["critical_value"]


def _benchmark(result: xr.Dataset) -> str:
    if "given_d" in result.attrs:
        return f"a trend with d = {result.attrs['given_d']:g}"
    if result["d_n"].ndim:
        return "the trends of their curves"
    if result["d_n"].isnull():
        return "a random walk (the curves' most probable count of trends is 0)"
    return f"the curves' trends (d = {float(result['d_test'].max()):.2f})"


def _speed(result: xr.Dataset) -> str:
    estimate, span = half_life(result)
    if np.isinf(result["half_life"]):
        return f"A shock is not expected to halve soon: its half-life is {estimate} steps."
    speed = f"A shock halves in about {estimate} steps ({confidence(result)}: {span})"
    if "lag" in result.dims:
        later = result.sel(lag=_LATER * float(result["half_life"]), method="nearest")
        if later["response"] > _LASTING:
            speed += f", but {float(later['response']):.0%} of it is left after {int(later['lag'])}"
    if not _rejected(result):
        speed += ". A half-life is no proof of reversion, since noise on top of a trend has one too"
    return f"{speed}."


def spread_notes(result: xr.Dataset) -> list[str]:
    if not (result["status"] & _OF_CURVES).any():
        return []
    return [
        "Flags on counts and on forcing are about the curves as a whole. They bear on a spread "
        "only through the d that it is compared with, which d= can set."
    ]
