"""Numbers, intervals and the rank test's table, as every summary writes them."""

from typing import Any

import numpy as np
import xarray as xr

from xfcts._numerics.status import Flag
from xfcts._report.document import Table


def number(value: Any, digits: int = 3) -> str:
    value = np.asarray(value)[()]
    if isinstance(value, np.integer):
        return "-" if value < 0 else str(value)
    if np.isnan(value):
        return "-"
    return (
        f"{value:.{digits}f}" if value == 0 or 10.0**-digits <= abs(value) < 1e5 else f"{value:.2e}"
    )


def memory(value: Any) -> str:
    return number(np.round(np.asarray(value), 3) + 0.0)


def has_interval(result: xr.Dataset, name: str) -> bool:
    return f"{_prefix(name)}se" in result


def interval(result: xr.Dataset, name: str) -> str:
    if np.isnan(result[name]):
        return "-"
    if _at_bound(result, name):
        return "at its bound"
    return " to ".join(memory(result[_prefix(name) + end]) for end in ("lower", "upper"))


def _prefix(name: str) -> str:
    return "" if name == "d" else f"{name}_"


def _at_bound(result: xr.Dataset, name: str) -> bool:
    if name == "d":
        return bool(result["status"] & Flag.at_bound)
    return float(result[name]) in np.ravel(result.attrs.get(f"{name}_bounds", ()))


def is_weighed(fit: xr.Dataset) -> bool:
    """Whether it has probabilities. The paper's method has none, or NaN once concatenated."""
    return "q_n_probability" in fit and bool(fit["q_n_probability"].notnull().any())


def is_open_case(fit: xr.Dataset) -> bool:
    """Whether its two memories may lie on one side of 1/2."""
    return bool(fit.attrs.get("open_case"))


def is_given(fit: xr.Dataset, name: str) -> bool:
    """Attributes do not survive a concatenation, but the probabilities show it too."""
    if is_weighed(fit):
        return int((fit[f"{name}_probability"] > 0).sum()) == 1
    return f"given_{name}" in fit.attrs


def count_range(result: xr.Dataset, name: str) -> str:
    """A dash where the method gives no range, or there is no estimate."""
    if name not in ("q_n", "q_s") or not is_weighed(result) or result[name] < 0:
        return "-"
    lower, upper = (int(result[f"{name}_{end}"]) for end in ("lower", "upper"))
    return f"{lower} to {upper}"


def confidence(result: xr.Dataset) -> str:
    return f"{100 * (1 - float(result.attrs['level'])):.4g}% interval"


def pvalue(test: xr.Dataset) -> str:
    side = {-1: "<", 1: ">"}.get(int(test.get("pvalue_bound", 0)), "")
    value = float(test["pvalue"])
    return "-" if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{side}{value:.4f}"


def test_table(result: xr.Dataset) -> Table:
    rows = []
    for index, q in enumerate(result["q"].values):
        row = result.isel(q=index)
        if np.isnan(row["statistic"]):
            continue
        rejected = "yes" if row["statistic"] > row["critical_value"] else "no"
        numbers = [number(row[name], 2) for name in ("statistic", "critical_value")]
        rows.append([str(q), *numbers, pvalue(row), rejected])
    d = memory(result["d_test" if "d_test" in result else "d_n"])
    caption = f"Test of q nonstationary directions, at d = {d} and level {result.attrs['level']:g}:"
    return Table(caption, ["q", "statistic", "critical value", "p-value", "rejected"], rows)
