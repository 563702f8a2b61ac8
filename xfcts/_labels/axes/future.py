"""The labels that come next on a time axis, in its own calendar and type."""

import contextlib
import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.tseries.frequencies import to_offset

from xfcts._labels.axes.timeaxis import DIGITS, TimeAxis

_RECENT = 2000  # labels whose rhythm is carried on: enough days to show a leap year
_MONTH_EDGES = ("ME", "MS", "BME", "BMS")


def following(time: TimeAxis, count: int) -> "pd.Index[Any] | None":
    """Text becomes dates or numbers. Holidays are not foreseen."""
    if time.labels is None or time.given is None:
        return None
    order = time.steps.argsort()
    given, labels = time.given[order], time.labels[order]
    if isinstance(labels, pd.DatetimeIndex) and labels.unit == "ns" and labels[-1].year > 2100:
        labels = labels.as_unit("us")  # nanoseconds end in 2262
    if isinstance(given, pd.PeriodIndex) and time.closed_weekdays.any():
        return pd.PeriodIndex(_next(time, labels, count), freq=given.freq)
    if isinstance(given, pd.PeriodIndex):
        step = int(np.median(np.diff(given.asi8)))
        ordinals = given.asi8[-1] + step * np.arange(1, count + 1)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=given.freqstr)
    if isinstance(given, pd.IntervalIndex):
        left = _like(given.left, labels, _next(time, labels, count + 1))
        return pd.IntervalIndex.from_breaks(left, given.closed)
    return _like(given, labels, _next(time, labels, count))


def _like(given: Any, labels: Any, new: Any) -> "pd.Index[Any]":
    """New plain labels, turned back as the `given` were turned into `labels`."""
    if getattr(given, "tz", None) is not None:
        if labels.equals(given.tz_localize(None)):
            first = np.ones(len(new), bool)
            new = new.tz_localize(given.tz, ambiguous=first, nonexistent="shift_forward")
        else:
            new = new.tz_localize("UTC").tz_convert(given.tz)
    elif given.dtype.kind in "fiu" and labels.dtype.kind == "M":
        new = new.strftime(DIGITS[len(str(int(given[-1])))]).astype("int64")
    index: pd.Index[Any] = new
    return index


def _next(time: TimeAxis, labels: Any, count: int) -> Any:
    ahead = np.arange(1, count + 1)
    if not hasattr(labels, "month"):
        return _next_numbers(labels, ahead)
    recent = labels[-_RECENT:]
    if (rhythm := _frequency(recent)) is not None:
        return _dates(recent, count, rhythm)
    if time.closed_weekdays.any():
        open_days = np.roll(~time.closed_weekdays, _weekdays(time.labels)[0])
        days = _dates(recent, 7 * count, "D")
        return days[open_days[_weekdays(days)]][:count]
    if (yearly := _as_in_earlier_years(labels, count)) is not None:
        return yearly
    gap = sorted(b - a for a, b in itertools.pairwise(recent))[len(recent) // 2 - 1]
    last = sorted(recent[-1 - back] + back * gap for back in range(3))[1]  # a holiday may move one
    return _index([last + int(step) * gap for step in ahead], labels)


def _next_numbers(labels: Any, ahead: Any) -> Any:
    values = np.asarray(labels)
    if values.dtype.kind == "m":
        return pd.Index(values[-1] + ahead * ((values[-1] - values[0]) // (len(values) - 1)))
    new = float(values[-1]) + ahead * (float(values[-1]) - float(values[0])) / (len(values) - 1)
    if values.dtype.kind == "f":
        return pd.Index(new.round(12 - int(np.log10(np.abs(new).max() + 1e-300))))
    return pd.Index(np.rint(new).astype(np.int64))


def _frequency(dates: Any) -> str | None:
    """Also the first or last days of months, which a few holidays would hide from pandas."""
    with contextlib.suppress(ValueError, OverflowError):
        if rhythm := xr.infer_freq(dates):
            return str(rhythm)
    months = np.unique(np.diff(12 * np.asarray(dates.year) + np.asarray(dates.month)))
    if not isinstance(dates, pd.DatetimeIndex) or len(months) > 1:
        return None
    shares = {n: np.mean([*map(to_offset(n).is_on_offset, dates[-48:])]) for n in _MONTH_EDGES}
    best = max(shares, key=shares.__getitem__)
    return f"{months[0]}{best}" if shares[best] >= 0.7 else None


def _dates(recent: Any, count: int, rhythm: str) -> Any:
    last = recent[-1]
    if not isinstance(recent, pd.DatetimeIndex):
        return xr.date_range(
            last, periods=count + 1, freq=rhythm, calendar=last.calendar, use_cftime=True
        )[1:]
    edge = rhythm.lstrip("0123456789")
    if edge in _MONTH_EDGES:  # the last date may be off its month's edge
        start = to_offset(edge).rollforward(last.replace(day=1))
        return pd.date_range(start, periods=count + 1, freq=rhythm, unit=recent.unit)[1:]
    return pd.date_range(last, periods=count + 1, freq=rhythm, unit=recent.unit)[1:]


def _as_in_earlier_years(labels: Any, count: int) -> Any:
    """For dates that recur: the middles of months, dekads, or days without a 29 February."""
    years, dates = np.asarray(labels.year), list(labels[-_RECENT:])
    span = next((n for n in (4, 1) if np.ptp(years[-len(dates) :]) > n), 0)  # 4 keeps leap years
    per_span = np.count_nonzero((years < years[-1]) & (years >= years[-1] - span))
    if not span or not 0 < per_span < len(dates):
        return None
    if abs(_later(dates[-1 - per_span], span) - dates[-1]) > (dates[-1] - dates[-2]) / 4:
        return None
    for _ in range(count):
        dates.append(_later(dates[-per_span], span))
    return _index(dates[-count:], labels)


def _weekdays(dates: Any) -> Any:
    return np.asarray(
        dates.day_of_week if isinstance(dates, pd.DatetimeIndex) else [d.dayofwk for d in dates]
    )


def _later(date: Any, years: int) -> Any:
    try:
        return date.replace(year=date.year + years)
    except ValueError:  # 29 February
        return date.replace(year=date.year + years, day=28)


def _index(dates: list[Any], like: Any) -> Any:
    return pd.DatetimeIndex(dates) if isinstance(like, pd.DatetimeIndex) else xr.CFTimeIndex(dates)
