"""A forecast's dates are those that a longer axis of the same kind has."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import noise, save
from pandas.tseries.holiday import USFederalHolidayCalendar

AHEAD = 20
TRADING = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())


def dates(freq, start="2001-01-01", periods=130, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def model_dates(freq, calendar):
    return xr.date_range("1850", periods=130, freq=freq, calendar=calendar, use_cftime=True)


def middles(edges):
    return [left + (right - left) / 2 for left, right in itertools.pairwise(edges)]


DAYS = dates("D", "1999-06-01", 1740)
AXES = {
    **{freq: dates(freq) for freq in ("MS", "ME", "BME", "QE", "YS", "W-FRI", "B", "D", "6h")},
    "month ends at noon": dates("ME", "2001-01-31 12:00"),
    "the 15th": dates("MS") + pd.Timedelta(days=14),
    "middles of months": pd.DatetimeIndex(middles(dates("MS"))),
    "dekads": DAYS[DAYS.day.isin([1, 11, 21])],
    "no 29 February": DAYS[(DAYS.month != 2) | (DAYS.day != 29)],
    "trading days": dates(TRADING, "2001-10-01"),
    "last trading days": dates(pd.offsets.CBMonthEnd(calendar=USFederalHolidayCalendar()), "2000"),
    "Sunday to Thursday": dates(pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "local days": dates("D", "2000-11-25", tz="Europe/Paris"),
    "zoned hours": dates("h", "2001-03-20", tz="Europe/Paris"),
    "360_day": model_dates("ME", "360_day"),
    "noleap days": model_dates("D", "noleap"),
    "noleap middles": xr.CFTimeIndex(middles(model_dates("MS", "noleap"))),
    "julian years": model_dates("YS-JUL", "julian"),
    "periods": pd.period_range("2001", periods=130, freq="Q"),
    "periods on weekdays": dates("B").to_period("D"),
    "intervals": pd.interval_range(0, periods=130, freq=5),
    "years": pd.Index(np.arange(1850, 1980)),
    "tenths": pd.Index(np.arange(130) / 10),
    "digits": pd.Index(dates("MS").strftime("%Y%m").astype(int)),
    "elapsed": pd.timedelta_range("1D", periods=130, freq="12h"),
}


def curves_on(labels):
    return noise(len(labels), 2).assign_coords(time=labels)


@pytest.mark.parametrize("kind", AXES)
def test_the_next_labels(kind):
    whole = curves_on(AXES[kind])
    ahead = whole[:-AHEAD].fcts.forecast(AHEAD)
    found, wanted = ahead.indexes["time"], whole.indexes["time"][-AHEAD:]
    if kind == "last trading days":  # Memorial Day 2010 cannot be foreseen
        assert (found != wanted).sum() == 1
    else:
        assert list(found) == list(wanted)
    assert list(ahead.lead) == list(range(1, AHEAD + 1))


@pytest.mark.parametrize("kind", ["ME", "years", "noleap middles"])
def test_newest_first(kind):
    curves = curves_on(AXES[kind])
    xr.testing.assert_allclose(curves[::-1].fcts.forecast(3), curves.fcts.forecast(3))


def test_an_unfinished_month_is_not_repeated():
    labels = dates("BME")[:-1].append(pd.DatetimeIndex(["2011-10-20"]))
    assert curves_on(labels).fcts.forecast(1).time == np.datetime64("2011-11-30")


def test_a_holiday_does_not_move_the_weekday():
    fridays = dates("W-FRI")
    labels = fridays[:-2].append(fridays[-2:-1] - pd.Timedelta(days=1))
    assert curves_on(labels).fcts.forecast(1).time == fridays[-1]


def test_nanosecond_dates_go_on_past_their_range():
    ahead = curves_on(dates("YS", "2200", 60).as_unit("ns")).fcts.forecast(4)
    assert list(ahead.time.dt.year) == [2260, 2261, 2262, 2263]


@pytest.mark.parametrize("kind", ["periods", "local days", "360_day", "digits"])
def test_the_labels_survive_saving(kind, tmp_path):
    curves = curves_on(AXES[kind])
    expected = curves.fcts.forecast(3)
    reopened = save(curves.fcts.fpca(), tmp_path / "fit.nc", "netcdf4").fcts.forecast(3)
    assert list(reopened.indexes["time"]) == list(expected.indexes["time"])
    assert save(expected, tmp_path / "ahead.nc", "netcdf4").sizes["time"] == 3
    past = curves.fcts.backtest(2, first=127)
    assert list(past.indexes["init"]) == list(curves.indexes["time"][126:129])
    assert save(past, tmp_path / "past.nc", "netcdf4").sizes["init"] == 3
