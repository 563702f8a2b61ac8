"""What drives 240 years of simulated North American temperatures?

The data are a Met Office climate projection (Open Government Licence) from iris-sample-data.
"""

from importlib.util import find_spec
from pathlib import Path

import iris_sample_data
import xarray as xr

import xfcts  # noqa: F401  (adds .fcts)

path = Path(iris_sample_data.path) / "A1B_north_america.nc"
with xr.open_dataset(path, chunks={"time": 60}) as dataset:
    field = dataset.air_temperature
    basis = field.fcts.project("legendre", {"latitude": 6, "longitude": 7})
    fit = basis.fcts.decompose().compute()

    # The file has no record of the forcing, so the region's smoothed temperature stands in for it.
    # That also removes whatever slow natural variation the whole region shares.
    regional = field.mean(["latitude", "longitude"]).rename("warming").compute()
    warming = regional.rolling(time=21, center=True, min_periods=1).mean()
    unforced = basis.fcts.decompose(regressors=warming).compute()

print(fit.fcts.summary())
print("\nThe trend is the warming, and it looks forced. Here is the fit with it removed.\n")
print(unforced.fcts.summary())

fit.to_netcdf("fit.nc")
unforced.to_netcdf("unforced.nc")
print("\nThe fits are in fit.nc and unforced.nc.")

if find_spec("matplotlib"):
    fit.fcts.plot().savefig("fit.png")
    print("The first one's figure is in fit.png.")
