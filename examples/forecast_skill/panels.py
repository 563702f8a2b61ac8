"""The real panels, each with its first window, the spacing of its origins and its leads."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import iris_sample_data
import numpy as np
import pandas as pd
import xarray as xr

YEARS, MONTHS, DAYS = (1, 5, 10, 20), (1, 3, 6, 12), (1, 5, 20, 60)


class Panel(NamedTuple):
    load: object  # takes the data folder, and gives an array whose first axis is time
    first: int
    every: int
    leads: tuple[int, ...]
    season: int | None = None

    def curves(self, folder):
        """The points that are never missing, which then count alike."""
        values = np.asarray(self.load(folder), float)
        values = values.reshape(len(values), -1)
        return xr.DataArray(values[:, ~np.isnan(values).any(axis=0)], dims=("time", "point"))


def death_rates(sex, folder):
    table = pd.read_csv(folder / f"SWE_lt_{sex}_death.txt", sep=r"\s+")
    rates = table.pivot(index="Year", columns="Age", values="mx")[[str(age) for age in range(101)]]
    return np.log(rates.where(rates > 0, 1e-5))


def daily_yields(name, folder):
    table = pd.read_csv(folder / name, index_col=0)
    return table.set_axis(pd.to_datetime(table.index, format="mixed")).sort_index()


def monthly_yields(name, folder):
    return daily_yields(name, folder).resample("ME").last()


def treasury(folder):
    return daily_yields("daily-treasury-rates_1990-2022.csv", folder).dropna(how="all")


def field(pattern, variable, folder):
    files = sorted(folder.glob(pattern))
    parts = [xr.load_dataset(file, decode_times=False)[variable] for file in files]
    return np.concatenate([part.transpose("time", ...) for part in parts])


def log_ozone(folder):
    return np.log(field("o3_Amon_*.nc", "o3", folder).astype(float))


def scenario(name, _):
    return field(f"{name}_north_america.nc", "air_temperature", Path(iris_sample_data.path))


CANADA = "boc_zero_month_end_1991-01_2023-04.csv"
TUNED_ON = {
    "Swedish men": Panel(partial(death_rates, "male"), 200, 1, YEARS),
    "Swedish women": Panel(partial(death_rates, "female"), 200, 1, YEARS),
    "Canadian yields": Panel(partial(monthly_yields, CANADA), 180, 1, MONTHS),
    "US yields": Panel(partial(monthly_yields, "ZCB_USD.csv"), 180, 1, MONTHS),
    "Monthly SST": Panel(partial(field, "xmca_sst.nc", "sst"), 300, 2, MONTHS, 12),
    "Equatorial wind": Panel(partial(field, "radiosonde_*.nc", "u"), 360, 5, MONTHS, 12),
    "Log ozone": Panel(log_ozone, 600, 11, MONTHS, 12),
}
HELD_OUT = {
    "Scenario A1B": Panel(partial(scenario, "A1B"), 120, 4, YEARS),
    "Scenario E1": Panel(partial(scenario, "E1"), 120, 4, YEARS),
    "Daily Treasury yields": Panel(treasury, 2000, 150, DAYS),
    "Global SST": Panel(partial(field, "sst.mnmean.nc", "sst"), 84, 2, MONTHS, 12),
    "Daily SST": Panel(partial(field, "nctoolkit_sst_*.nc", "analysed_sst"), 400, 10, DAYS),
}
