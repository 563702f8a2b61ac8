"""Putting a summary together: its opening, settings, tables and notes."""

from typing import Any

import numpy as np
import xarray as xr

from xfcts._labels import flags
from xfcts._labels.inputs.terms import CURVE_DIMS, periods_of
from xfcts._labels.results.origin import check_format
from xfcts._labels.results.variables import GAP_MODEL
from xfcts._numerics.arrays import Array
from xfcts._report import forecasts, persistence
from xfcts._report.cells import (
    confidence,
    count_range,
    has_interval,
    interval,
    number,
    pvalue,
)
from xfcts._report.document import Summary, Table
from xfcts._report.kinds import KINDS, MOST_ROWS, quartiles

_MOST_POINTS = 6
_LARGE = ("coef", "basis_function", "smoother", "component", "score", "weight", "scale", *GAP_MODEL)
_FORECASTS = ("forecast", "backtest")
_SETTINGS = (
    *("method", "subspace", "basis", "n_basis", "penalty_rule", "kernel", "statistic"),
    *("taper", "m_rule", "n_modes", "deterministic"),
)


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
    if status.size > MOST_ROWS or any(result[name].ndim > status.ndim for name in names):
        return quartiles(result, names)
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
