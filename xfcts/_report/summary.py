"""What `summary()` says about each kind of result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xfcts._labels import flags
from xfcts._labels.inputs.terms import CURVE_DIMS, periods_of
from xfcts._labels.results.origin import check_format
from xfcts._labels.results.variables import GAP_MODEL
from xfcts._numerics.arrays import Array
from xfcts._numerics.status import Flag
from xfcts._report import decomposition, forecasts, persistence, verdict
from xfcts._report.cells import (
    confidence,
    count_range,
    has_interval,
    interval,
    memory,
    number,
    pvalue,
    test_table,
)
from xfcts._report.document import Summary, Table

_MOST_ROWS = 12
_MOST_POINTS = 6
_LARGE = ("coef", "basis_function", "smoother", "component", "score", "weight", "scale", *GAP_MODEL)
_SEE_THE_FIT = "plot(da), with the curves, shows how well the basis fits them."
_FORECASTS = ("forecast", "backtest")
_SETTINGS = (
    *("method", "subspace", "basis", "n_basis", "penalty_rule", "kernel", "statistic"),
    *("taper", "m_rule", "n_modes", "deterministic"),
)


class _Kind(NamedTuple):
    title: str
    headline: tuple[str, ...]  # the numbers shown for each member of a batch
    tables: Callable[[xr.Dataset], list[Table]]
    opening: Callable[[xr.Dataset], str] = lambda result: ""
    notes: Callable[[xr.Dataset], list[str]] = lambda result: []


def summarise(result: xr.Dataset) -> Summary:
    name = check_format(result, [*KINDS, "split"], "summary()")
    if name == "split":
        return _parts(result)
    if name in _FORECASTS:
        return _forecasts(result)
    kind = KINDS[name]
    sizes = dict(result.sizes)
    curves = ["mean_curve", "raw_mean", "trend_curve", *CURVE_DIMS, "regressor_value"]
    small = result.drop_vars([*_LARGE, *curves], errors="ignore")
    if result.attrs.get("missing") == "drop" and "weight" in result:
        small["weighted"] = result["weight"] > 0
    small = small.compute()
    status = small["status"]
    tables = [_batch_table(small, kind.headline)] if status.ndim else kind.tables(small)
    notes = flags.describe(all_flags(small)) or ["No flags were raised."]
    if "weights_rule" in result.attrs:
        notes.append(f"Weights: {result.attrs['weights_rule']}.")
    if "weighted" in small and not small["weighted"].all():
        notes.append(_left_out(small["weighted"]))
    notes += kind.notes(small)
    if "cycle_period" in small and np.isfinite(periods := small["cycle_period"].values).any():
        notes.append(f"The sharpest cycle has a period of about {np.nanmedian(periods):.3g} steps.")
    return Summary.of(title_of(result), [kind.opening(small), _lead(result, sizes)], tables, notes)


def _forecasts(result: xr.Dataset) -> Summary:
    forecasts.require_whole(result)
    small = result.drop_vars(["forecast", "lower", "upper", "path"], errors="ignore").compute()
    notes = flags.describe(small["status"].values) or ["No flags were raised."]
    lead = [forecasts.verdict(small), _lead(small, dict(result.sizes))]
    tables = KINDS[result.attrs["fcts_result"]].tables(small)
    return Summary.of(title_of(result), lead, tables, notes + forecasts.notes(small))


def _parts(parts: xr.Dataset) -> Summary:
    time = parts.attrs.get("time_name")
    spread = parts.var(time) if time in parts.dims else parts**2
    sizes = (spread.mean() ** 0.5).compute()
    rows = [[str(name), number(size)] for name, size in sizes.data_vars.items()]
    caption = "How much each part varies in time: the root mean square over all points, unweighted."
    shape = " x ".join(f"{size} {dim}" for dim, size in parts.sizes.items())
    title = f"Parts of {parts.attrs.get('source_name', 'the curves')}"
    return Summary.of(title, [shape], [Table(caption, ["part", "size"], rows)], [])


def all_flags(result: xr.Dataset) -> Array:
    """The status of each member or, in a sensitivity analysis, of each of its settings."""
    if "trial_status" not in result:
        return result["status"].values
    return (result["status"] | result["trial_status"].clip(min=0)).values


def title_of(result: xr.Dataset) -> str:
    title, source = KINDS[result.attrs["fcts_result"]].title, result.attrs.get("source_name")
    return f"{title} of {source}" if source else title


def _label(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, np.floating) else str(value)


def _left_out(used: xr.DataArray) -> str:
    places = np.argwhere(~used.values)
    named = [
        ", ".join(
            f"{dim}={_label(used[dim].values[i])}" for dim, i in zip(used.dims, place, strict=True)
        )
        for place in places[:_MOST_POINTS]
    ]
    more = "; and the others whose weight is 0" * (len(places) > _MOST_POINTS)
    return (
        f"Points used, after the mask and the gaps: {int(used.sum())} of {used.size}. "
        f"Left out: {'; '.join(named)}{more}."
    )


def _lead(result: xr.Dataset, sizes: dict[Any, int]) -> str:
    shown = result["coef"].dims if "coef" in result else result["status"].dims
    grid = [dim for dim in result["weight"].dims if dim not in shown] if "weight" in result else []
    parts = [f"{result.attrs['n_time']} time steps"] if "n_time" in result.attrs else []
    parts += [f"{sizes[dim]} {dim}" for dim in (*shown, *grid)]
    settings = [f"{name}={result.attrs[name]}" for name in _SETTINGS if name in result.attrs]
    settings += ["standardize=True"] * bool(result.attrs.get("standardize"))
    if periods := periods_of(result.attrs):
        settings.append(f"season={periods if periods[1:] else periods[0]}")
    if "regressors" in result.attrs:
        settings.append(f"regressors=[{result.attrs['regressors']}]")
    return f"{' x '.join(parts)}. {', '.join(settings)}"


def _batch_table(result: xr.Dataset, names: tuple[str, ...]) -> Table:
    status = result["status"]
    if status.size > _MOST_ROWS or any(result[name].ndim > status.ndim for name in names):
        return _quartiles(result, names)
    with_interval = [
        name for name in names if name in ("d", "d_n", "d_s") and has_interval(result, name)
    ]
    rows = []
    for index in np.ndindex(status.shape):
        place = dict(zip(status.dims, index, strict=True))
        member = result.isel(place)
        cells = [", ".join(_label(result[dim].values[i]) for dim, i in place.items())]
        cells += [_cell(member, name, name in with_interval) for name in names]
        rows.append([*cells, flags.names(int(member["status"])) or "-"])
    caption = f"Each estimate is followed by its {confidence(result)}." if with_interval else ""
    return Table(caption, [", ".join(map(str, status.dims)), *names, "flags"], rows)


def _cell(member: xr.Dataset, name: str, with_interval: bool) -> str:
    if name == "pvalue":
        return pvalue(member)
    value = number(member[name])
    span = interval(member, name) if with_interval else count_range(member, name)
    if name == "half_life":
        value, span = persistence.half_life(member)
    return value + f" ({span})" * (span not in ("-", value))


def _quartiles(result: xr.Dataset, names: tuple[str, ...]) -> Table:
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
    shown = result.isel({dim: slice(_MOST_ROWS)})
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
    return [_quartiles(result, ("q_n", "d_n", "q_s", "d_s"))._replace(caption=caption)]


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
