import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import field, flags, noise
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

ONE_PANEL = ["fpca", "ratio_rank", "long_run_covariance", "rank_test", "memory", "autocorrelation"]
ONE_PANEL += ["whittle", "qu_test"]
PAGES = ["project", "decompose", "sensitivity"]
ODD = r"$\oops{ <b>&"


def texts(drawn):
    """Every label, once the figure has really been drawn."""
    figure = drawn if isinstance(drawn, Figure) else drawn.get_figure()
    figure.savefig(io.BytesIO(), dpi=30)
    return " | ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


@pytest.mark.parametrize("method", ONE_PANEL + PAGES)
def test_every_result_draws_and_keeps_names_as_text(curves, method):
    curves = curves.assign_attrs(long_name=f"rate {ODD} $", units=f"{ODD}$")
    curves = curves.assign_coords(x=curves.x.assign_attrs(long_name=f"{ODD}$"))
    result = getattr(curves.fcts, method)()
    drawn = result.fcts.plot()
    assert isinstance(drawn, Axes if method in ONE_PANEL else Figure)
    assert f"rate {ODD} $" in texts(drawn)
    ax = plt.subplots()[1]
    if method in ONE_PANEL:
        assert result.fcts.plot(ax=ax) is ax
    else:
        with pytest.raises(ValueError, match="several panels"):
            result.fcts.plot(ax=ax)


@pytest.mark.parametrize("method", ["project", "decompose", "fpca", "rank_test", "memory"])
def test_lazy_batches_of_fields_in_a_model_calendar(method):
    dates = xr.date_range("0001", periods=200, freq="MS", calendar="360_day", use_cftime=True)
    sst = field().assign_coords(time=dates)
    batch = xr.concat([sst, 0 * sst], "run").assign_coords(run=[f"{ODD}$", "flat"]).chunk(time=50)
    result = getattr(batch.fcts, method)(arg=["lat", "lon"])
    assert "run = flat" in texts(result.fcts.plot())


def test_curves_are_coloured_by_time(curves):
    ax = curves[::-1, ::-1].fcts.plot()
    (lines,) = ax.collections
    assert_allclose(lines.get_array(), np.arange(300))
    assert_allclose(lines.get_segments()[7], np.column_stack([curves.x, curves[7]]))
    assert ax.get_ylabel() == "simulated curves [K]"


def test_other_shapes_of_data():
    sst = field()
    assert "1996-08-01" in texts(sst.fcts.plot())
    assert "1996-08-01" in texts(sst.stack(point=["lat", "lon"]).fcts.plot())
    assert "the first 6 of 8" in texts(sst.fcts.plot(arg="lat"))
    assert_allclose(sst[:, 0, 0].fcts.plot().lines[0].get_ydata(), sst[:, 0, 0])
    assert ODD in texts(noise(20, 2).assign_coords(x=[ODD, "$a$"]).fcts.plot())


def test_a_projection_draws_its_residuals(curves):
    projection = curves.fcts.project(n=5)
    (lines,) = projection.fcts.plot(curves).axes[1].collections
    assert_allclose(lines.get_segments()[9][:, 1], (curves - projection.fcts.reconstruct())[9])
    with pytest.raises(ValueError, match="curves that were projected"):
        projection.fcts.plot(curves[::-1])


def test_the_periodograms_line_has_the_fitted_slope(curves):
    result = curves[:, 3].fcts.whittle()
    frequency, line = result.fcts.plot().axes[0].lines[1].get_data()
    assert_allclose(np.polyfit(np.log(frequency), np.log(line), 1)[0], -2 * result.d)


def test_a_map_of_d_is_the_right_way_up():
    result = field()[:, ::-1].transpose("lon", "time", "lat").fcts.whittle()
    image = result.fcts.plot().collections[0].get_array()
    assert_allclose(image, result.d.sortby("lat").transpose("lat", "lon"))


def test_a_sensitivity_analysis_shows_the_flags_of_its_settings(curves):
    result = curves.fcts.sensitivity(q_max=2, m=[30, 40], n_modes=[20])
    assert "saturated" in flags(result)
    assert "saturated (2 of 2)" in result.fcts.summary()
    assert "flags: saturated" in texts(result.fcts.plot())


def test_summaries_keep_names_as_text(curves):
    batch = curves.expand_dims({"<i>": ["<script>\x1b[2J"]}).assign_attrs(long_name=ODD)
    summary = batch.fcts.decompose(arg="x").fcts.summary()
    html = summary._repr_html_()
    assert ODD in repr(summary)
    assert "\x1b" not in str(summary)
    assert "&lt;script&gt;" in html
    assert not any(tag in html for tag in ("<script>", "<b>", "<i>"))


def test_without_matplotlib_only_plot_fails():
    script = """
import sys
sys.modules["matplotlib"] = None
import xfcts
fit = xfcts.simulate(200).curves.fcts.decompose()
print(fit.fcts.summary())
fit.fcts.plot()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "q_n = " in run.stdout
    assert (
        "ImportError: plot() needs Matplotlib, which comes with the extra xfcts[plot]" in run.stderr
    )
