"""`fpca`: the principal components, with no estimator on their scores."""

import xarray as xr

from xfcts._labels.calls.curves.analysis import Analysis, Data
from xfcts._labels.inputs.curves import CurveOptions
from xfcts._numerics.methods.inference import Needs


def fpca(data: Data, given: CurveOptions) -> xr.Dataset:
    analysis = Analysis(data, given, spacing=False)
    names = ["eigenvalue", "explained_variance_ratio", "residual", "component", "score"]
    return analysis.run("fpca", names + analysis.fitted_terms, {}, Needs(1, analysis.n_modes))
