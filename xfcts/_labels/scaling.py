"""`standardize=True`: the scale of each point, and its place in a result."""

from dataclasses import dataclass, replace

import dask
import dask.threaded
import numpy as np
import xarray as xr

from xfcts._chunks import scaling
from xfcts._chunks.scan import Panel
from xfcts._labels.dimensions import Roles
from xfcts._labels.stacking import VARIABLE
from xfcts._labels.terms import CURVE_DIMS
from xfcts._labels.variables import attributes

LEVELS = ("mean_curve", "trend_curve", *CURVE_DIMS)  # stored in the data's own units


@dataclass(frozen=True)
class Scaling:
    """What is analysed is `(data - mean) / scale`. Both are over the batch and the argument."""

    scale: xr.Variable
    mean: xr.Variable | None
    units: str | None  # of the data

    @classmethod
    def of(cls, panel: Panel, roles: Roles, units: str | None, *, centre: bool) -> "Scaling":
        moments = scaling.moments(panel.data, panel.n_batch)
        if isinstance(panel.data, np.ndarray):
            moments = dask.compute(*moments, scheduler=dask.threaded.get, optimize_graph=False)
        mean, spread = (xr.Variable((*roles.batch, *roles.arg), array) for array in moments)
        # A constant point borrows the mean scale of its variable, so that units never matter.
        grid = [dim for dim in roles.arg if dim != VARIABLE]
        usual = spread.fillna(0).sum(grid) / (spread > 0).sum(grid).clip(min=1)
        scale = spread.where(spread != 0, usual.where(usual > 0, 1.0))
        return cls(scale, mean if centre else None, units)

    @classmethod
    def stored_in(cls, result: xr.Dataset) -> "Scaling | None":
        if not result.attrs.get("standardize"):
            return None
        centred = result.attrs["fcts_result"] == "project"
        if lost := [name for name in ["scale", *["mean_curve"] * centred] if name not in result]:
            raise ValueError(f"The result has lost its variable(s) {lost}. Use it whole.")
        scale = result["scale"].variable
        mean = result["mean_curve"].variable if centred else None
        return cls(scale, mean, scale.attrs.get("units"))

    def apply(self, panel: Panel) -> Panel:
        origin = np.zeros(self.scale.shape) if self.mean is None else self.mean.data
        return replace(
            panel, data=scaling.scaled(panel.data, panel.n_batch, origin, self.scale.data)
        )

    def store(self, result: xr.Dataset) -> xr.Dataset:
        """A result on the grid gains the scale, and its deterministic curves the data's units."""
        if "weight" not in result:
            return result
        curves = {name: result[name].variable * self.scale for name in LEVELS if name in result}
        if self.mean is not None:
            curves["mean_curve"] = curves.get("mean_curve", 0) + self.mean
        for name, curve in (curves | {"scale": self.scale}).items():
            dims = result[name if name in result else "weight"].dims
            labelled = (dims, curve.transpose(*dims).data, attributes(name, self.units))
            result = result.assign({name: labelled})
        return result

    def undo(self, curves: xr.DataArray) -> xr.DataArray:
        return curves.copy(data=(curves.variable * self.scale).transpose(*curves.dims).data)
