"""`rank_test`: the table of the variance-ratio test, and its count."""

from functools import partial
from typing import Any

import xarray as xr

from xfcts._labels.calls.critical_values import memory_of_null
from xfcts._labels.calls.curves.analysis import Analysis, Data
from xfcts._labels.calls.curves.plan import Plan
from xfcts._labels.inputs.curves import CurveOptions
from xfcts._labels.results.variables import TEST_TABLE, VARIABLES
from xfcts._numerics.methods.counting import by_rank_test


def rank_test(data: Data, d: Any, given: CurveOptions, **asked: Any) -> xr.Dataset:
    analysis = Analysis(data, given)
    plan = Plan(analysis, asked)
    d = None if d is None else memory_of_null(d)
    return analysis.run(
        "rank_test",
        [*TEST_TABLE, "q_n", "d_n", "cycle_period"],
        plan.test_settings | {"d": d, "m": plan.settings.m if d is None else None},
        plan.needs(),
        partial(by_rank_test, plan.settings, d),
        {"q": plan.test.q_max},
        {"d_n": VARIABLES["d_test"]},
    )
