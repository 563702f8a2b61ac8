"""`qu_test`: whether long memory is really level shifts."""

import xarray as xr

from xfcts._labels import options
from xfcts._labels.calls.series.checked import CheckedSeries, SeriesOptions
from xfcts._labels.results.variables import QU_TEST
from xfcts._numerics.memory.qu_test import QuTest
from xfcts._numerics.memory.whittle import largest_m

_M_POWER = 0.7  # of T: the number of frequencies that Qu recommends
_TRIMS, _LARGE_SAMPLE = (0.05, 0.02), 500  # his trimming in smaller samples, and from this length


def qu_test(
    data: xr.DataArray, m: int | None, trim: float | None, level: float, given: SeriesOptions
) -> xr.Dataset:
    checked = CheckedSeries(data, given)
    n_time = checked.n_time
    m = options.frequencies(
        min(int(n_time**_M_POWER), largest_m(n_time)) if m is None else m, n_time
    )
    trim = _TRIMS[n_time >= _LARGE_SAMPLE] if trim is None else options.number("trim", trim, 0, 0.5)
    test = QuTest(m, trim, options.level(level, of_test=True), checked.terms)
    return checked.run("qu_test", test, QU_TEST, {"trim": trim, "level": test.level})
