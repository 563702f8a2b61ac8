"""A real cluster of two processes, on loopback."""

import os
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import assert_same, field

pytestmark = [pytest.mark.usefixtures("small_slabs"), pytest.mark.filterwarnings("default")]


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


@pytest.mark.parametrize("solver", ["cross-products", "krylov"], indirect=True)
def test_a_cluster_gives_the_same_results(client, solver, tmp_path):
    sst = field()
    sst.to_netcdf(tmp_path / "sst.nc")
    with xr.open_dataarray(tmp_path / "sst.nc", chunks={"time": 40}) as lazy:
        for data in (lazy, lazy.persist()):
            fit = data.fcts.decompose()
            assert_same(fit.compute(), sst.fcts.decompose())
        assert_same(fit.fcts.split(lazy).compute(), sst.fcts.decompose().fcts.split(sst))
        assert_same(lazy.fcts.project().fcts.memory().compute(), sst.fcts.project().fcts.memory())
        assert_same(lazy.fcts.whittle().compute(), sst.fcts.whittle())


@pytest.mark.parametrize("solver", ["krylov"], indirect=True)
def test_a_worker_may_close_in_mid_run(client, solver, tmp_path):
    sst, log, release = field(), tmp_path / "reads", tmp_path / "release"
    log.mkdir()

    def read(block):
        """Log each read, and hold the run in its second pass until it is released."""
        (log / f"{os.getpid()}-{time.time_ns()}").touch()
        for _ in range(1200):
            if len(list(log.iterdir())) < 15 or release.exists():
                break
            time.sleep(0.05)
        return block

    chunked = sst.chunk(time=20)
    running = client.compute(
        chunked.copy(data=chunked.data.map_blocks(read, meta=np.empty(0))).fcts.decompose()
    )
    for _ in range(1200):
        if len(list(log.iterdir())) >= 15:
            break
        time.sleep(0.05)
    victim = int(min(log.iterdir(), key=lambda path: path.stat().st_mtime_ns).name.split("-")[0])
    assert not running.done()
    psutil.Process(victim).kill()
    release.touch()
    assert_same(running.result(timeout=120), sst.fcts.decompose())
    assert len(list(log.iterdir())) > 4 * 10  # the lost work was done again
