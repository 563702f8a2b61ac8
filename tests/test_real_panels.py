"""Each real panel goes from its file to a fit in a few lines, with no cleaning by hand."""

import numpy as np
import pandas as pd
import pytest
import real_data
import xarray as xr
from helpers import assert_same, flags
from real_data import path

import xfcts

TREASURY = ["daily-treasury-rates_1990-2022.csv", "yield-curve-rates-1990-2021.csv"]


def table(name):
    return xfcts.from_frame(pd.read_csv(path(name)))


def assert_sound(fit, data):
    assert (fit.q_n >= 0).all()
    used = data.where(fit.mean_curve.notnull())
    total = fit.fcts.split(data).to_dataarray().sum("variable", skipna=False)
    assert_same(total, used.astype(float), 1e-12)


@pytest.mark.parametrize("sex", ["male", "female"])
def test_swedish_mortality(sex):
    frame = pd.read_csv(path(f"SWE_lt_{sex}_death.txt"), sep=r"\s+")
    rates = xfcts.from_frame(frame, arg="Age", value="mx")
    with np.errstate(divide="ignore"), pytest.raises(ValueError, match="log of a zero"):
        np.log(rates).fcts.decompose()
    curves = np.log(rates.where(rates > 0, 1e-5))
    np.testing.assert_array_equal(curves, real_data.sweden().sel(sex=sex))
    assert curves.fcts.project().fcts.decompose("paper").q_n == 5


def test_canadian_yields():
    yields = table("boc_zero_month_end_1991-01_2023-04.csv")
    xr.testing.assert_equal(yields.rename(Date="date"), real_data.canada())
    assert yields.fcts.project().fcts.decompose("paper").q_n == 6


def test_fitted_zero_coupon_yields():
    yields = table("ZCB_USD.csv")
    assert_sound(yields.fcts.decompose(), yields)


@pytest.mark.parametrize("name", TREASURY)
@pytest.mark.parametrize("missing", ["drop", "fit"])
def test_treasury_yields(name, missing):
    yields = table(name)
    with pytest.raises(ValueError, match=r'missing="drop".*missing="fit"'):
        yields.fcts.decompose()
    assert_sound(yields.fcts.decompose(missing=missing), yields)
    rebuilt = yields.fcts.project(missing=missing).fcts.reconstruct()
    assert -0.5 < rebuilt.min() < rebuilt.max() < 10


@pytest.mark.parametrize("missing", ["drop", "fit"])
def test_the_two_treasury_files_agree(missing):
    first, second = xr.align(*map(table, TREASURY))
    assert first.shape == (8007, 12)
    assert_same(first.fcts.decompose(missing=missing), second.fcts.decompose(missing=missing))


def test_radiosonde_winds():
    wind = xr.load_dataset(path("radiosonde_tropical_eastward_wind_195301-202412.nc")).u
    with pytest.raises(ValueError, match="missing="):
        wind.fcts.decompose()
    assert_sound(wind.fcts.decompose(missing="drop"), wind)
    assert "gaps_filled" in flags(wind.fcts.decompose(missing="fit"))


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_raw_sea_temperatures_are_seasonal(method):
    sst = xr.load_dataset(path("sst.mnmean.nc")).sst
    fit = sst.fcts.decompose(method)
    assert {"seasonal", "short_sample"} <= flags(fit)
    assert round(float(fit.cycle_period)) == 12
    assert "seasonal" not in flags(sst.fcts.decompose(method, season=12))
    assert_sound(fit, sst)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_anomalies_that_do_not_fit_the_model(method):
    sst = xr.load_dataset(path("xmca_sst.nc")).sst
    summary = " ".join(sst.fcts.decompose(method, season=12).fcts.summary().split())
    assert "do not share one memory" in summary


def test_packed_daily_files():
    with xr.open_mfdataset([path(f"nctoolkit_sst_{year}.nc") for year in (2003, 2004)]) as dataset:
        sst = dataset.analysed_sst
        assert_sound(sst.fcts.decompose(season=365.25).compute(), sst.compute())


def test_ozone():
    name = "o3_Amon_GFDL-ESM4_historical_r1i1p1f1_gr1_185001-194912.nc"
    ozone = xr.load_dataset(path(name)).o3
    with pytest.raises(ValueError, match="arg="):
        ozone.fcts.decompose()
    fit = ozone.fcts.decompose(arg="plev", season=12)
    assert fit.q_n.dims == ("lat", "lon")
    assert_sound(fit, ozone)
    assert_sound(ozone.fcts.decompose(arg=["plev", "lat", "lon"], season=12), ozone)
