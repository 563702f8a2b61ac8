"""`autocorrelation`: the dependence between curves at each lag."""

from typing import Any

import numpy as np
import xarray as xr

from xfcts._labels import options
from xfcts._labels.calls.curves.analysis import Analysis, Data
from xfcts._labels.inputs.curves import CurveOptions
from xfcts._numerics.methods import on_scores as estimators
from xfcts._numerics.methods.inference import Needs


def autocorrelation(data: Data, max_lag: Any, level: Any, given: CurveOptions) -> xr.Dataset:
    analysis = Analysis(data, given)
    n_time = analysis.n_time
    max_lag = min(max(int(10 * np.log10(n_time)), 26), n_time // 4) if max_lag is None else max_lag
    max_lag = options.integer("max_lag", max_lag, 1, n_time - 1, f"there are {n_time} time steps")
    return analysis.run(
        "autocorrelation",
        ["autocorrelation", "white_noise_bound"],
        {"level": options.level(level)},
        Needs(1, min(analysis.n_modes, 10)),
        estimators.Autocorrelation(max_lag, options.level(level)),
        {"lag": max_lag},
    )
