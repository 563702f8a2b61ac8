"""A simulation of the null that takes seconds says so, once, and no other does."""

import gc
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xfcts
from xfcts._numerics.rank import null
from xfcts._numerics.rank.null_simulation import log_quantiles


@pytest.fixture
def simulated(monkeypatch):
    """The memories simulated so far, from an empty cache. Each simulation is cut short."""
    memories = []

    def brief(d, *args, n_series, **settings):
        memories.append(d)
        return log_quantiles(d, *args, n_series=1, **settings)

    monkeypatch.setattr(null, "log_quantiles", brief)
    null._simulate.cache_clear()
    gc.collect()
    yield memories
    null._simulate.cache_clear()


def said(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "xfcts"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"regressors": xr.DataArray(np.arange(500.0) // 200, dims="time")}, "regressors"),
        ({"deterministic": "cubic"}, "a cubic trend"),
        ({"order": 0.7}, "order=0.7"),
        ({"level": 1e-4}, "level=0.0001"),
        ({"q": 33}, "q up to 33 in 500 time steps"),
        ({"season": 52}, "a season of fewer than 30 cycles"),
        ({"order": 0.7, "q": 9, "level": [0.05, 1e-4]}, "order=0.7"),
    ],
)
def test_a_long_simulation_says_why_once(simulated, caplog, options, cause):
    xfcts.critical_values(**{"q": 2, "d": 0.95, "n_time": 500, **options})
    (message,) = said(caplog)
    assert f"does not cover {cause}." in message
    assert "keeps the result" in message
    assert len(simulated) >= 3


def test_only_work_that_is_not_cached_counts(simulated, caplog):
    for d, n_said in [(1.0, 1), (1.0, 1), (0.94, 2), (0.92, 2), (0.9, 2)]:
        xfcts.critical_values(2, d, order=0.7)
        assert len(said(caplog)) == n_said


def test_the_table_and_brief_simulations_are_silent(simulated, caplog, curves):
    curves.fcts.decompose(deterministic="trend", season=4)
    assert not simulated
    xfcts.critical_values(2, 0.95, n_time=40, deterministic="cubic")
    assert simulated
    assert not said(caplog)


@pytest.mark.parametrize("chunks", [None, {"member": 1}])
def test_a_batch_speaks_once(simulated, caplog, chunks):
    members = [xfcts.simulate(300, d_n=d, rng=1).curves for d in (0.7, 1.0, 1.4)]
    batch = xr.concat(members, "member")
    batch = batch.chunk(chunks) if chunks else batch
    batch.fcts.rank_test(order=0.7, arg="x").compute()
    assert len(simulated) > 3
    assert len(said(caplog)) == 1


def test_calls_without_a_table_simulate_nothing(simulated, curves):
    curves.fcts.memory(deterministic="cubic")
    curves.fcts.memory("long_memory", deterministic="cubic")
    curves.fcts.ratio_rank("long_memory", deterministic="cubic")
    curves.fcts.sensitivity(m=[30], deterministic="cubic")
    curves.fcts.sensitivity("paper", m=[30], q_n=2, deterministic="cubic")
    assert not simulated


def test_it_shows_by_default_and_can_be_silenced():
    program = """
import logging, warnings, xfcts
warnings.simplefilter("error")
xfcts.critical_values(1, 1.0, n_time=260, deterministic="cubic")
logging.getLogger("xfcts").setLevel("ERROR")
xfcts.critical_values(1, 1.0, n_time=260, deterministic="quadratic")
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    (line,) = run.stderr.splitlines()
    assert "a cubic trend" in line
