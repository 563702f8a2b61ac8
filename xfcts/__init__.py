"""Functional time series for xarray. Importing the package adds the ``.fcts`` accessor."""

from xfcts._accessor.array import DataArrayAccessor
from xfcts._accessor.dataset import DatasetAccessor
from xfcts._labels.calls.critical_values import critical_values
from xfcts._labels.calls.simulate import simulate
from xfcts._labels.flags import FctsWarning
from xfcts._labels.tables.frames import from_frame

__version__ = "0.1.0"
__all__ = [
    "DataArrayAccessor",
    "DatasetAccessor",
    "FctsWarning",
    "critical_values",
    "from_frame",
    "simulate",
]
