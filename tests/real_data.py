"""The real data sets, found through the variable XFCTS_DATA."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr


def path(name):
    folder = os.environ.get("XFCTS_DATA")
    if not folder and os.environ.get("CI"):
        pytest.fail("XFCTS_DATA must be set in CI")
    if not folder:
        pytest.skip("set XFCTS_DATA to the folder of real data sets")
    return Path(folder) / name


def sweden():
    panels = []
    for sex in ("male", "female"):
        table = pd.read_csv(path(f"SWE_lt_{sex}_death.txt"), sep=r"\s+")
        rates = table.mx.to_numpy().reshape(-1, 111)
        coords = {"year": table.Year.unique(), "age": np.arange(111), "sex": sex}
        panels.append(xr.DataArray(np.log(np.where(rates, rates, 1e-5)), coords, ("year", "age")))
    return xr.concat(panels, "sex")


def canada():
    table = pd.read_csv(path("boc_zero_month_end_1991-01_2023-04.csv"), index_col=0)
    coords = {"date": pd.to_datetime(table.index).values, "maturity": np.arange(1, 121) / 4}
    return xr.DataArray(table.to_numpy(), coords, ("date", "maturity"))
