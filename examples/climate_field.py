"""Decompose a field without loading it, write its parts, and map the memory that is left.

With no arguments it reads a Met Office projection (Open Government Licence) from iris-sample-data.
"""

import argparse
from pathlib import Path

import iris_sample_data
import xarray as xr
from dask.diagnostics import ProgressBar

import xfcts  # noqa: F401  (adds .fcts)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", default=Path(iris_sample_data.path) / "A1B_north_america.nc")
parser.add_argument("variable", nargs="?", default="air_temperature")
parser.add_argument("--season", type=float, help="12 for monthly data, 365.25 for daily")
arguments = parser.parse_args()

with xr.open_dataset(arguments.file, chunks={"time": 200}) as dataset, ProgressBar(minimum=2):
    field = dataset[arguments.variable]
    fit = field.fcts.decompose(season=arguments.season).compute()
    parts = fit.fcts.split(field)
    parts.to_netcdf("parts.nc")
    stationary = (parts.long_memory + parts.short_memory).drop_attrs(deep=False)
    memory = stationary.rename("what the trends leave").fcts.whittle().compute()

print(fit.fcts.summary(), memory.fcts.summary(), sep="\n\n")
memory.fcts.plot().figure.savefig("climate_field.png")
