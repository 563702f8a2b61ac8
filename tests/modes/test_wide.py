"""The Krylov solver, on panels that it cannot solve exactly, and the size of graphs."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split
from helpers import assert_same, flags, noise, weighted_svd
from marks import slow
from numpy.testing import assert_allclose


def wide_field(spectrum, noise_level):
    rng = np.random.default_rng(0)
    series = rng.standard_normal((500, len(spectrum))) * spectrum
    values = series @ rng.standard_normal((len(spectrum), 3000))
    return xr.DataArray(values, dims=("time", "x")) + noise_level * noise(500, 3000) + 280


@pytest.mark.parametrize("solver", ["krylov"], indirect=True)
@pytest.mark.parametrize("chunks", [{"time": 100}, {"x": 500}])
@pytest.mark.parametrize("dtype", ["float32", slow("float64")])
def test_modes_far_below_the_trends_are_accurate(solver, chunks, dtype):
    data = wide_field([1000, 700, 500, 1, *0.9 ** np.arange(1, 22)], 0.5).astype(dtype)
    exact = weighted_svd(data.values.astype(float), np.full(3000, 1 / 3000))[0]
    with dask.config.set({"array.chunk-size": "2MB"}):
        fit = data.chunk(chunks).fcts.fpca(n_modes=8, weights="uniform").compute()
    assert_allclose(fit.eigenvalue, exact[:8], rtol=1e-9)
    assert flags(fit) == set()


@pytest.mark.parametrize("solver", ["krylov"], indirect=True)
def test_a_slow_spectrum_is_flagged_with_true_residuals(solver):
    data = wide_field([1], 5)
    options = {"n_modes": 10, "weights": "uniform"}
    fit = data.fcts.fpca(**options)
    centred, component = (data - data.mean("time")).values, fit.component.values
    error = component @ centred.T @ centred / data.size - fit.eigenvalue.values[:, None] * component
    assert_allclose(fit.residual, np.sqrt((error**2).mean(axis=1)) / fit.eigenvalue, atol=1e-9)
    assert flags(fit) == {"not_converged"}
    assert flags(data.fcts.fpca(**options, passes=12)) == set()
    with dask.config.set({"array.chunk-size": "2MB"}):
        assert_same(data.chunk(x=500).fcts.fpca(**options).compute(), fit)


def test_graphs_are_small_and_their_tasks_well_named(solver):
    data = xr.DataArray(da.zeros((4000, 1200), chunks=(40, -1)), dims=("time", "x"))
    for result in (data.fcts.decompose(), data.fcts.project().fcts.decompose()):
        graph = dict(result.__dask_graph__())
        sizes = sorted(len(pickle.dumps(task)) for task in graph.values())
        assert sizes[-4] < 10_000
        assert {"xfcts_estimate", "xfcts_check"} <= {key_split(key) for key in graph}
