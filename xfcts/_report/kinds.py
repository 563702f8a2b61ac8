"""Each kind of result: its title, and the tables and words that describe one member."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xfcts._numerics.status import Flag
from xfcts._report import decomposition, forecasts, persistence, verdict
from xfcts._report.cells import (
    confidence,
    interval,
    memory,
    number,
    test_table,
)
from xfcts._report.document import Table

MOST_ROWS = 12
_SEE_THE_FIT = "plot(da), with the curves, shows how well the basis fits them."


class _Kind(NamedTuple):
    title: str
    headline: tuple[str, ...]  # the numbers shown for each member of a batch
    tables: Callable[[xr.Dataset], list[Table]]
    opening: Callable[[xr.Dataset], str] = lambda result: ""
    notes: Callable[[xr.Dataset], list[str]] = lambda result: []


def quartiles(result: xr.Dataset, names: tuple[str, ...]) -> Table:
    rows = []
    for name in names:
        values = result[name].values.ravel()
        found = values[values >= 0] if values.dtype.kind == "i" else values[~np.isnan(values)]
        shares = [0, 0.25, 0.5, 0.75, 1]
        spread = np.quantile(found, shares, method="nearest") if found.size else [np.nan] * 5
        rows.append([name, str(found.size), *map(number, spread)])
    header = ["", "estimates", "lowest", "25%", "median", "75%", "highest"]
    return Table(f"Across {result['status'].size} members:", header, rows)


def _rows(result: xr.Dataset, dim: str, names: dict[str, str], caption: str = "") -> Table:
    """The leading entries of some variables, under the headings that `names` gives them."""
    shown = result.isel({dim: slice(MOST_ROWS)})
    columns = [shown[dim].values, *(shown[name].values for name in names)]
    rows = [[number(value, 4) for value in row] for row in zip(*columns, strict=True)]
    return Table(caption, [dim, *names.values()], rows)


def _scalars(*names: str) -> Callable[[xr.Dataset], list[Table]]:
    return lambda result: [Table("", ["", "value"], [[n, number(result[n])] for n in names])]


def _estimate(result: xr.Dataset) -> list[Table]:
    row = [
        memory(result["d"]),
        number(result["se"]),
        interval(result, "d"),
        number(result["m"]),
    ]
    return [Table("", ["d", "standard error", confidence(result), "m"], [row])]


def _rank_test(result: xr.Dataset) -> list[Table]:
    return [*_scalars("q_n")(result), test_table(result)]


def _ratio_rank(result: xr.Dataset) -> list[Table]:
    ratios = _rows(result, "mode", {"eigenvalue": "eigenvalue", "ratio": "ratio to next"})
    return [*_scalars("dimension")(result), ratios]


def _fpca(result: xr.Dataset) -> list[Table]:
    names = {"eigenvalue": "eigenvalue", "explained_variance_ratio": "share of variance"}
    return [_rows(result, "mode", names | {"residual": "residual"})]


def _long_run(result: xr.Dataset) -> list[Table]:
    names = {"eigenvalue": "long-run variance", "explained_variance_ratio": "share of variance"}
    stored = {name: heading for name, heading in names.items() if name in result}  # in format 1
    return [*_scalars("bandwidth")(result), _rows(result, "mode", stored)]


def _projection(result: xr.Dataset) -> list[Table]:
    return (
        _scalars("penalty", "effective_size", "rmse")(result)
        if "penalty_rule" in result.attrs
        else []
    )


def _qu_test(result: xr.Dataset) -> list[Table]:
    rejected = result["statistic"] > result["critical_value"]
    cause = "red noise" if result["status"] & Flag.short_run else "level shifts or a trend"
    verdict = f"rejected: suspect {cause}" if rejected else "not rejected"
    (table,) = _scalars("statistic", "critical_value", "pvalue", "d", "m")(result)
    return [table._replace(caption=f"True long memory is {verdict}.")]


def _autocorrelation(result: xr.Dataset) -> list[Table]:
    lags = _rows(result, "lag", {"autocorrelation": "autocorrelation"})
    return [*_scalars("white_noise_bound")(result), lags]


def _sensitivity(result: xr.Dataset) -> list[Table]:
    caption = f"Across {result['q_n'].size} settings of {', '.join(map(str, result['q_n'].dims))}:"
    return [quartiles(result, ("q_n", "d_n", "q_s", "d_s"))._replace(caption=caption)]


KINDS = {
    "decompose": _Kind(
        "Decomposition",
        ("q_n", "d_n", "q_s", "d_s"),
        decomposition.tables,
        verdict.opening,
        decomposition.notes,
    ),
    "spread_test": _Kind(
        "Spread test",
        ("pvalue", "d", "half_life"),
        persistence.spread_tables,
        persistence.spread_verdict,
        persistence.spread_notes,
    ),
    "stationarity_test": _Kind(
        "Stationarity test",
        ("statistic", "critical_value", "pvalue"),
        persistence.stationarity_tables,
        persistence.stationarity_verdict,
    ),
    "rank_test": _Kind("Rank test", ("q_n", "d_n"), _rank_test),
    "ratio_rank": _Kind("Eigenvalue ratios", ("dimension",), _ratio_rank),
    "memory": _Kind("Memory", ("d",), _estimate),
    "whittle": _Kind("Whittle estimate", ("d",), _estimate),
    "fpca": _Kind("Principal components", (), _fpca),
    "long_run_covariance": _Kind("Long-run covariance", ("bandwidth",), _long_run),
    "qu_test": _Kind("Test against level shifts", ("statistic", "pvalue", "d"), _qu_test),
    "autocorrelation": _Kind("Autocorrelation", ("white_noise_bound",), _autocorrelation),
    "sensitivity": _Kind("Sensitivity", ("q_n", "d_n", "q_s", "d_s"), _sensitivity),
    "forecast": _Kind("Forecast", (), forecasts.forecast_tables),
    "backtest": _Kind("Backtest", (), forecasts.backtest_tables),
    "project": _Kind("Projection", (), _projection, notes=lambda result: [_SEE_THE_FIT]),
}
