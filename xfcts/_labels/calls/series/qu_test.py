"""`qu_test`: whether long memory is really level shifts."""

import xarray as xr

from xfcts._labels import options
from xfcts._labels.calls.series.checked import CheckedSeries, SeriesOptions
from xfcts._labels.results.variables import QU_TEST
from xfcts._numerics.memory.qu_test import QuTest
from xfcts._numerics.memory.whittle import largest_m


def qu_test(
    data: xr.DataArray, m: int | None, trim: float | None, level: float, given: SeriesOptions
) -> xr.Dataset:
    checked = CheckedSeries(data, given)
    n_time = checked.n_time
    m = options.frequencies(min(int(n_time**0.7), largest_m(n_time)) if m is None else m, n_time)
    trim = (
        (0.05 if n_time < 500 else 0.02) if trim is None else options.number("trim", trim, 0, 0.5)
    )
    test = QuTest(m, trim, options.level(level, of_test=True))
    return checked.run("qu_test", test, QU_TEST, {"trim": trim, "level": test.level})
