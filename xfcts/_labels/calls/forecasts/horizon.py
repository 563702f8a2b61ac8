"""What `forecast` and `backtest` share: their horizon, their bands and their new time axis."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfcts._chunks.forecasts.forecasting import Forecaster
from xfcts._chunks.forecasts.slab import Request
from xfcts._chunks.graphs.blocks import Blocks
from xfcts._chunks.solvers.solving import Projected
from xfcts._labels import options
from xfcts._labels.axes.coordinates import plain_coordinates
from xfcts._labels.calls.curves.analysis import Analysis
from xfcts._labels.results.origin import Origin
from xfcts._labels.results.variables import Spec
from xfcts._numerics.arrays import Array
from xfcts._numerics.forecast.record import SHORTEST, STEPS_BEHIND
from xfcts._numerics.terms.deterministic import Terms

_OF_ANY_TIME = ("units", "calendar", "long_name", "standard_name", "axis")


@dataclass(frozen=True)
class Horizon:
    steps: int
    levels: tuple[float, ...]
    several: bool  # whether the bands have a dimension for the levels

    @classmethod
    def of(cls, steps: Any, level: Any, history: Terms, advice: str) -> "Horizon":
        """`advice` says how to lengthen the history."""
        n_time = history.n_time
        if n_time < SHORTEST or history.freedom < SHORTEST // 2:
            raise ValueError(
                f"The history is too short for a forecast: it has {n_time} time steps, and keeps "
                f"{max(history.freedom, 0)} degrees of freedom after its deterministic terms. It "
                f"needs {SHORTEST} and {SHORTEST // 2}. {advice}"
            )
        why = f"a forecast reaches at most 1/{STEPS_BEHIND} as far as its history of {n_time} steps"
        steps = options.integer("steps", steps, 1, n_time // STEPS_BEHIND, why)
        several = bool(np.ndim(level))
        levels = tuple(map(options.interval_level, level if several else [level]))
        if not levels or len(set(levels)) < len(levels):
            raise ValueError(f"level={level!r} must hold one or more different levels.")
        return cls(steps, levels, several)

    @property
    def settings(self) -> dict[str, Any]:
        return {"steps": self.steps, "level": self.levels if self.several else self.levels[0]}

    @property
    def labels(self) -> dict[str, Array]:
        return {"level": np.array(self.levels)}

    def shaped(
        self, arrays: Mapping[str, Blocks], specs: Mapping[str, Spec], n_batch: int
    ) -> tuple[dict[str, Blocks], dict[str, Spec]]:
        """The arrays that `specs` describes, and the status. One plain level has no dimension."""
        specs = {name: spec for name, spec in specs.items() if name in arrays}
        arrays = {name: arrays[name] for name in (*specs, "status")}
        for name, spec in specs.items():
            if spec.dims[0] == "level" and not self.several:
                arrays[name], specs[name] = (
                    arrays[name].squeezed(n_batch),
                    spec._replace(dims=spec.dims[1:]),
                )
        return arrays, specs


def on_other_times(
    origin: Origin, name: Hashable, labels: "pd.Index[Any] | None", **attrs: str
) -> Origin:
    """With a time dimension `name`, and none of the coordinates that ran along the old one."""
    old = origin.roles.time
    coords = {key: c for key, c in origin.coords.items() if old not in c.dims}
    if labels is not None:
        own = origin.coords[old].attrs if old in origin.coords else {}
        new = xr.Dataset(coords={name: labels.rename(name)})
        new[name].attrs = {key: own[key] for key in _OF_ANY_TIME if key in own} | attrs
        coords |= plain_coordinates(new)
    return replace(origin, roles=origin.roles._replace(time=name), coords=coords)


def forecaster_of(analysis: Analysis, request: Request) -> Forecaster:
    """A projection keeps all its modes, so that nothing of it is left out."""
    curves, roles = analysis.curves, analysis.curves.origin.roles
    units = curves.scaling.arrays((*roles.batch, *roles.arg)) if curves.scaling else ()
    n_modes = analysis.n_modes
    if isinstance(curves.panel, Projected):
        n_modes = min(curves.width, curves.terms.freedom, options.MOST_MODES)
    options.fits_in_memory("n_modes", n_modes + curves.terms.size, curves.grid.size)
    return Forecaster.of_curves(curves.panel, units, n_modes, analysis.passes, request)
