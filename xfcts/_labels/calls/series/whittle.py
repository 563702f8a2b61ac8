"""`whittle`: the memory of every series."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfcts._labels import options
from xfcts._labels.calls.series.checked import CheckedSeries, SeriesOptions
from xfcts._labels.results.origin import frequency_labels
from xfcts._labels.results.variables import MEMORY, VARIABLES
from xfcts._numerics.memory.series import METHODS, SeriesMemory
from xfcts._numerics.memory.whittle import trial_frequencies


def whittle(
    data: xr.DataArray,
    method: str,
    m: int | None,
    bounds: Any,
    level: float,
    diagnostics: bool | None,
    given: SeriesOptions,
) -> xr.Dataset:
    checked = CheckedSeries(data, given)
    detailed = data.ndim == 1 if diagnostics is None else diagnostics
    estimator = SeriesMemory(
        options.choice("method", method, METHODS),
        options.frequencies(m, checked.n_time),
        options.bounds("bounds", bounds, (-1.0, 2.0)),
        options.interval_level(level),
        checked.terms,
        trial_frequencies(checked.n_time) if detailed else (),
    )
    specs = MEMORY | {name: VARIABLES[name] for name in ("periodogram", "d_by_m") if detailed}
    settings = {"method": method, "bounds": estimator.bounds, "level": estimator.level}
    frequency = frequency_labels(estimator.m, checked.n_time)
    labels = {"frequency": frequency, "trial_m": np.array(estimator.trial_m)} if detailed else {}
    return checked.run("whittle", estimator, specs, settings, labels, partial(estimator.on_span, m))
