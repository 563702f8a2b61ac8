"""`stationarity_test`: of the curves as a whole, or of each series alone."""

from typing import Any, cast

import xarray as xr

from xfcts._labels import options
from xfcts._labels.calls.curves.analysis import Analysis, Data
from xfcts._labels.calls.series.checked import CheckedSeries, SeriesOptions
from xfcts._labels.inputs.curves import CurveOptions
from xfcts._labels.results.variables import STATIONARITY_TEST
from xfcts._numerics.persistence.stationarity import StationarityTest, slowest_time_scale

_KIND = "stationarity_test"


def stationarity_test(data: Data, level: Any, given: CurveOptions) -> xr.Dataset:
    level = options.level(level)
    if given.get("deterministic") == "none":
        raise ValueError(
            'The test is of stationarity about a mean, so deterministic="none" cannot hold. Leave '
            "it out."
        )
    no_argument = isinstance(arg := given.get("arg"), list | tuple) and not arg
    if isinstance(data, xr.DataArray) and (no_argument or (data.ndim == 1 and arg is None)):
        own = cast(SeriesOptions, {name: value for name, value in given.items() if name != "arg"})
        series = CheckedSeries(data, own)
        test, settings = StationarityTest(series.terms, level), _settings(level, series.n_time)
        return series.run(_KIND, test.of_series, STATIONARITY_TEST, settings, None, test.on_span)
    analysis = Analysis(data, given)
    return analysis.run(
        _KIND,
        [*STATIONARITY_TEST, "cycle_period"],
        _settings(level, analysis.n_time),
        analysis.leading_modes,
        StationarityTest(analysis.terms, level).of_curves,
        specs=STATIONARITY_TEST,
    )


def _settings(level: float, n_time: int) -> dict[str, float]:
    return {"level": level, "slowest_time_scale": slowest_time_scale(n_time)}
