"""Functional time series for xarray. Importing the package adds the ``.fcts`` accessor."""

from xfcts._accessor.array import DataArrayAccessor
from xfcts._accessor.dataset import DatasetAccessor
from xfcts._labels.flags import FctsWarning
from xfcts._labels.frames import from_frame
from xfcts._labels.null import critical_values
from xfcts._labels.simulation import simulate

__version__ = "0.1.0"
__all__ = [
    "DataArrayAccessor",
    "DatasetAccessor",
    "FctsWarning",
    "critical_values",
    "from_frame",
    "simulate",
]
