"""Reading a table's column of dates, without guessing."""

import re
from typing import Any

import numpy as np
import pandas as pd

from xfcts._labels.timeaxis import as_plain_dates
from xfcts._numerics.arrays import Array

_CLOCK = r"(?:[ T]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?:\s*[ap]m)?))?"
_NUMERIC = re.compile(rf"(\d{{1,4}})[-/. ]\s*(\d{{1,2}})[-/. ]\s*(\d{{1,4}})\.?{_CLOCK}", re.I)
_PERIOD = re.compile(r"(\d{4})[-/. :]?\s*([mq]?)(\d{1,2})", re.I)
_WITH_MONTH_NAME = (
    "%d {} %Y",
    "{} %d %Y",
    "%Y {} %d",
    "{} %Y",
    "%Y {}",
    "%d {} %y",
    "{} %d %y",
    "{} %y",
)


def parse(column: "pd.Series[Any]", dayfirst: bool | None) -> "pd.Index[Any]":
    """Dates, or plain numbers such as years."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return as_plain_dates(pd.Index(column))
    if column.dtype.kind == "m" or hasattr(column.iloc[0], "calendar"):
        return pd.Index(column.to_numpy())
    text = column.astype(str).str.strip()
    numbers = pd.to_numeric(text, errors="coerce")
    if numbers.notna().all():
        return _from_numbers(pd.Index(numbers), column.name)
    for reader in (_day_month_year, _split_years, _periods, _iso, _month_names):
        if (dates := reader(text, dayfirst)) is not None:
            return dates
    unread = pd.to_datetime(text, format="mixed", errors="coerce", utc=True).isna().to_numpy()
    example = text.iloc[int(unread.argmax())]
    raise ValueError(
        f"The column {column.name!r} cannot be read as dates in one format: see {example!r}. Drop "
        "rows that are not data, convert it with pd.to_datetime(..., format=...), or name another "
        "column with time=."
    )


def _from_numbers(numbers: "pd.Index[Any]", name: object) -> "pd.Index[Any]":
    whole = bool((numbers % 1 == 0).all())
    numbers = numbers.astype(np.int64) if whole else numbers
    for lowest, pattern in ((10**7, "%Y%m%d"), (10**5, "%Y%m")):
        if whole and numbers.min() >= lowest and numbers.max() < 3 * lowest:
            dates = pd.to_datetime(numbers.astype(str), format=pattern, errors="coerce")
            if dates.notna().all():
                return dates
    if numbers.min() > 9999 and "date" in str(name).lower():
        raise ValueError(
            f"The column {name!r} holds numbers such as {numbers[0]}, whose origin is unknown. "
            "Convert it with pd.to_datetime: a spreadsheet's serial dates need unit='D' and "
            "origin='1899-12-30'."
        )
    return numbers


def _day_month_year(text: "pd.Series[str]", dayfirst: bool | None) -> pd.DatetimeIndex | None:
    found = [_NUMERIC.fullmatch(entry) for entry in text]
    if not all(found):
        return None
    first, second, third = np.array([match.groups()[:3] for match in found if match], int).T
    if first.min() > 99:
        readings = {None: _dates(first, second, third)}
    else:
        year = _full_years(third)
        readings = {True: _dates(year, second, first), False: _dates(year, first, second)}  # type: ignore[dict-item]
        readings = {k: v for k, v in readings.items() if dayfirst in (None, k)}
    valid = [dates for dates in readings.values() if dates is not None]
    if not valid:
        order = {None: "either order", True: "day-first order", False: "month-first order"}[
            dayfirst
        ]
        raise ValueError(
            f"The dates, from {text.iloc[0]!r} on, are not all valid in {order}. Check dayfirst=, "
            "and that the column has one format."
        )
    if len(valid) == 2 and not valid[0].equals(valid[1]):
        example = text.iloc[int(np.argmax(valid[0] != valid[1]))]
        raise ValueError(
            f"Dates such as {example!r} read both as day-first and as month-first. Pass "
            "dayfirst=True or dayfirst=False."
        )
    if max(first.max(), third.max()) < 100:
        _refuse_year_first(valid[0], _dates(_full_years(first), second, third), text.iloc[0])
    clocks = pd.to_datetime([match[4] or "0:00" for match in found if match], format="mixed")
    return valid[0] + (clocks - clocks.normalize())


def _refuse_year_first(
    usual: pd.DatetimeIndex, other: pd.DatetimeIndex | None, example: str
) -> None:
    if other is not None and other.max() - other.min() < usual.max() - usual.min():
        raise ValueError(
            f"Dates such as {example!r} may begin or end with a two-digit year. Convert the column "
            "with pd.to_datetime(..., format='%y-%m-%d') or the like."
        )


def _dates(year: Array, month: Array, day: Array) -> pd.DatetimeIndex | None:
    if month.max() > 12 or day.max() > 31:
        return None
    parts = pd.DataFrame({"year": year, "month": month, "day": day})
    dates = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    return None if dates.hasnans else dates


def _full_years(years: Array) -> Array:
    """Two-digit years as the latest that are not in the future."""
    latest = pd.Timestamp.now().year + 1
    return np.where(years < 100, latest - (latest - years) % 100, years)


def _split_years(text: "pd.Series[str]", _: object) -> "pd.Index[Any] | None":
    """2000-01, 2001-02 and so on are years that span two, and count from the first."""
    parts = text.str.extract(r"^(\d{4})[-/](\d\d|\d{4})$")
    if parts.isna().any(axis=None) or text.nunique() < 2:
        return None
    first, second = parts.to_numpy(int).T
    return pd.Index(first) if ((second - first) % 100 == 1).all() else None


def _periods(text: "pd.Series[str]", _: object) -> pd.DatetimeIndex | None:
    """2020-03, 2020m3, 2020Q1 or 03/2020."""
    turned = text.str.replace(r"^([Qq]?\d{1,2})[-/. ](\d{4})$", r"\2-\1", regex=True)
    found = [match for entry in turned if (match := _PERIOD.fullmatch(entry))]
    if len(found) < len(text):
        return None
    years = np.array([int(match[1]) for match in found])
    months = np.array([3 * int(m[3]) - 2 if m[2].lower() == "q" else int(m[3]) for m in found])
    return _dates(years, months, np.ones_like(years))


def _iso(text: "pd.Series[str]", _: object) -> pd.DatetimeIndex | None:
    local = text.str.replace(r"(?<=\d:\d\d)(?:Z|\s*[-+]\d\d:?\d\d)$", "", regex=True)
    dates = pd.DatetimeIndex(pd.to_datetime(local, format="ISO8601", errors="coerce", utc=True))
    if dates.hasnans:
        return None
    if len(set(dates.time)) > 1:
        dates = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True))
    return dates.tz_convert(None)


def _month_names(text: "pd.Series[str]", _: object) -> pd.DatetimeIndex | None:
    words = text.str.replace(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+", "", regex=True)
    words = words.str.replace(r"(?i)(?<=\d)(?:st|nd|rd|th)\b", "", regex=True)
    words = words.str.replace(r"([A-Za-z]{3})[A-Za-z]*", r" \1 ", regex=True)
    words = words.str.replace(r"\W+", " ", regex=True).str.strip()
    for pattern in _WITH_MONTH_NAME:
        dates = pd.DatetimeIndex(
            pd.to_datetime(words, format=pattern.format("%b"), errors="coerce")
        )
        if not dates.hasnans and (dates.year > 99).all():
            if "%y" not in pattern:
                return dates
            year, month, day = map(np.asarray, (dates.year % 100, dates.month, dates.day))
            found = _dates(_full_years(year), month, day)
            if found is not None and pattern.startswith("%d"):
                _refuse_year_first(found, _dates(_full_years(day), month, year), text.iloc[0])
            return found
    return None
