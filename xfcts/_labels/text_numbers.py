"""Reading a table's cells as numbers, without guessing."""

import re
from typing import Any

import numpy as np
import pandas as pd

from xfcts._numerics.arrays import Array

_MISSING = frozenset(["", ".", "-", "--", "na", "n/a", "#n/a", "n.a.", "nd", "nan", "none", "null"])
_GROUPED = {
    ",": r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?",
    ".": r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?",
}


def tidy(cell: Any) -> Any:
    """Text without its padding, and None for the ways that people write 'missing'."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    return None if text.lower() in _MISSING else text


def parse(table: pd.DataFrame, decimal: str | None) -> tuple[Array, str | None]:
    """The tidied table's values, and "%" if that is how they are all written."""
    if all(dtype.kind in "fiu" for dtype in table.dtypes):
        return table.to_numpy(float, na_value=np.nan), None
    cells = table.to_numpy(object)
    present = ~pd.isna(cells)
    is_text = np.vectorize(lambda cell: isinstance(cell, str))(cells) & present
    values = np.full(cells.shape, np.nan)
    try:
        values[present & ~is_text] = cells[present & ~is_text].astype(float)
    except TypeError as error:
        raise TypeError(f"The table's values must be real numbers: {error}.") from error

    text = list(cells[is_text])
    percent = [entry.endswith("%") for entry in text]
    if any(percent) and sum(percent) < present.sum():
        raise ValueError(
            f"Some values are percentages, such as {text[percent.index(True)]!r}, and others are "
            "not. Put them all on one scale."
        )
    text = [entry.removesuffix("%").strip() for entry in text]
    mark = decimal or _decimal_mark(text, values)
    numbers = [_number(entry, mark) for entry in text]
    if None in numbers:
        row, column = np.argwhere(is_text)[numbers.index(None)]
        raise ValueError(
            f"The text {cells[row, column]!r} in column {table.columns[column]!r}, row "
            f"{table.index[row]}, is not a number with decimal={mark!r}. Mend it, drop the column, "
            "or give it to pandas.read_csv in na_values= if it means missing."
        )
    values[is_text] = numbers
    return values, "%" if any(percent) else None


def _decimal_mark(text: list[str], parsed: Array) -> str:
    commas = [entry for entry in text if "," in entry and re.fullmatch(r"[-+\d.,eE ]+", entry)]
    if not commas:
        return "."
    as_grouping = all(re.fullmatch(_GROUPED[","], entry) for entry in commas)
    points = any("." in entry for entry in text) or bool((np.nan_to_num(parsed) % 1).any())
    if as_grouping and any("." in entry for entry in commas):
        return "."
    if not as_grouping and not points:
        return ","
    raise ValueError(
        f"In values such as {commas[0]!r} the comma may be a decimal mark or may group thousands. "
        "Pass decimal=',' or decimal='.'."
    )


def _number(text: str, mark: str) -> float | None:
    grouping = "." if mark == "," else ","
    if grouping in text and not re.fullmatch(_GROUPED[grouping], text):
        return None
    try:
        return float(text.replace("_", "x").replace(grouping, "").replace(mark, "."))
    except ValueError:
        return None
