"""Where new times fall among a fit's steps, so that its trend and season can carry on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xfcts._labels.axes.timeaxis import DAYS_BEFORE_MONTH, TimeAxis
from xfcts._numerics.arrays import Array

_Clock = Callable[[Any], Array]
_OPEN_SHARE = 0.75  # of weekdays, in an unbroken run of trading days


def locate(fitted: TimeAxis, new: TimeAxis) -> Array:
    """The steps of the fitted sample, counted on past its ends, at which the new times fall."""
    new = new.like(fitted)
    if fitted.labels is None or new.labels is None:
        if new.size != fitted.size:
            raise ValueError(
                "The fit has a trend or a season, so it must know when the new curves fall. "
                f"Give {fitted.name!r} a coordinate, both in the fitted data and in the new."
            )
        return fitted.steps
    clock = _evenest_clock(fitted)
    try:
        fitted.since_start(new.labels)
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"The new times, such as {new.describe_row(0)}, cannot be compared with the "
            f"fit's, such as {fitted.describe_row(0)}. Use the same type and calendar."
        ) from error
    own, times = np.sort(clock(fitted.labels)), clock(new.labels)
    beyond = times - times.clip(own[0], own[-1])
    further = _in_steps(beyond, own)
    if fitted.closed_weekdays.any():
        further = _count_trading_days(beyond, further)
    return np.asarray(np.interp(times, own, np.arange(fitted.size)) + further)


def _evenest_clock(axis: TimeAxis) -> _Clock:
    if axis.closed_weekdays.any():
        return lambda labels: _open_days(axis.since_start(labels), axis.closed_weekdays)
    labels: Any = axis.labels
    clocks: list[_Clock] = [axis.since_start]
    if hasattr(labels, "month"):
        # On a tie, dates that keep their day of the month are monthly, and others are not.
        clocks.insert(0 if np.ptp(labels.day) == 0 else 1, _months)
        clocks.append(_days_without_leap_days)

    def unevenness(clock: _Clock) -> float:
        gaps = np.diff(np.sort(clock(labels)))
        return round(float(gaps.std() / gaps.mean()), 4) if gaps.min() > 0 else np.inf

    return min(clocks, key=unevenness)


def _months(dates: Any) -> Array:
    return np.asarray(12 * np.asarray(dates.year) + np.asarray(dates.month))


def _days_without_leap_days(dates: Any) -> Array:
    parts = ("year", "month", "day", "hour", "minute", "second")
    year, month, day, hour, minute, second = (np.asarray(getattr(dates, p), int) for p in parts)
    time_of_day = (3600 * hour + 60 * minute + second) / 86400
    return np.asarray(365 * year + DAYS_BEFORE_MONTH[month - 1] + day + time_of_day)


def _open_days(elapsed: Array, closed: Array) -> Array:
    weeks, weekday = np.divmod(np.rint(elapsed).astype(int), 7)
    # A date on a closed day falls between its neighbours.
    within_week = np.cumsum(~closed) + closed / 2
    return np.asarray(weeks * (~closed).sum() + within_week[weekday])


def _in_steps(distance: Array, own: Array) -> Array:
    """A distance in mean steps, made whole where it misses by no more than the sample's jitter."""
    count = np.arange(len(own))
    step, start = np.polyfit(count, own - own[0], 1)
    jitter = np.abs((own - own[0] - start) / step - count).max()
    steps, whole = distance / step, np.rint(distance / step)
    return np.asarray(np.where(np.abs(steps - whole) <= 3 * jitter + 1e-6, whole, steps))


def _count_trading_days(beyond: Array, estimated: Array) -> Array:
    """Dates that run on unbroken from an end of the sample show their own holidays."""
    steps: Array = estimated.copy()
    for sign in (-1, 1):
        outside = sign * beyond > 0
        days, rank = np.unique(sign * beyond[outside], return_inverse=True)
        if len(days) and len(days) >= _OPEN_SHARE * days[-1] and days[0] <= 2:
            steps[outside] = sign * (rank + 1)
    return steps
