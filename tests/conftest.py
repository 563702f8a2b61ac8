import hypothesis
import matplotlib.pyplot as plt
import pytest

import xfcts
from xfcts._chunks.graphs import layout
from xfcts._chunks.solvers import solving

hypothesis.settings.register_profile(
    "seeded",
    phases=[hypothesis.Phase.generate],
    derandomize=True,
    deadline=None,
    max_examples=12,
    database=None,
)
hypothesis.settings.load_profile("seeded")
plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def truth():
    """Full-rank curves with two trends and one long-memory direction."""
    return xfcts.simulate(300, q_n=2, q_s=1, n_short=8, n_points=31, noise=0.1, rng=1)


@pytest.fixture
def curves(truth):
    return truth.curves.copy().assign_attrs(units="K")


@pytest.fixture
def small_slabs(monkeypatch):
    """Cut test-sized panels into many slabs, as large ones are."""
    monkeypatch.setattr(layout, "_SLAB", 600)
    monkeypatch.setattr(layout, "_GROUP", 600)
    monkeypatch.setattr(layout, "_FEWEST_CURVES", 1)


@pytest.fixture(params=["direct", "cross-products", "krylov"])
def solver(request, monkeypatch):
    """Send test-sized panels to each solver in turn."""
    if request.param != "direct":
        monkeypatch.setattr(solving, "SMALL_PANEL", 0)
    if request.param == "krylov":
        monkeypatch.setattr(solving, "NARROW_GRID", 0)
    return request.param
