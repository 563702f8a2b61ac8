"""The usual forecasts. Each takes anomalies (time, point) and the leads (step, 1)."""

import numpy as np

N_COMPONENTS = 6
MOST_LAGS = 12


def principal_axes(past, count=N_COMPONENTS):
    _, size, axes = np.linalg.svd(past, full_matrices=False)
    return axes[: min(count, np.count_nonzero(size > 1e-8 * size[0]))]


def regress_on_lags(series, order, skipped):
    """The coefficients of a constant and the lags, and the variance that they leave."""
    lags = [series[skipped - lag : len(series) - lag] for lag in range(1, order + 1)]
    design = np.column_stack([np.ones(len(series) - skipped), *lags])
    coefficients = np.linalg.pinv(design) @ series[skipped:]
    return coefficients, np.var(series[skipped:] - design @ coefficients)


def autoregression(series, order, n_steps):
    coefficients, _ = regress_on_lags(series, order, order)
    newest_first = list(series[::-1][:order])
    for _ in range(n_steps):
        newest_first.insert(0, np.hstack([1, *newest_first[:order]]) @ coefficients)
    return np.array(newest_first[:n_steps][::-1])


def by_aic(series, n_steps):
    def aic(order):
        variance = regress_on_lags(series, order, MOST_LAGS)[1]
        return (len(series) - MOST_LAGS) * np.log(variance) + 2 * order

    return autoregression(series, min(range(1, MOST_LAGS + 1), key=aic), n_steps)


def by_arima(series, n_steps):
    from statsforecast.models import AutoARIMA

    # R's auto.arima, which ftsa calls, approximates on long series too.
    return AutoARIMA(approximation=len(series) > 150).forecast(series, n_steps)["mean"]


def each_score(model, past, leads):
    axes = principal_axes(past)
    return np.column_stack([model(score, len(leads)) for score in axes @ past.T]) @ axes


def random_walk(past, leads):
    return np.tile(past[-1], leads.shape)


def drift(past, leads):
    return past[-1] + leads * np.diff(past, axis=0).mean(axis=0)


def climatology(past, leads):
    return np.zeros((len(leads), past.shape[1]))


def pointwise_ar1(past, leads):
    squares = np.vecdot(past[:-1], past[:-1], axis=0).clip(min=1e-300)  # sea ice is constant
    return past[-1] * (np.vecdot(past[1:], past[:-1], axis=0) / squares).clip(-1, 1) ** leads


def lee_carter(past, leads):
    axis = principal_axes(past, 1)
    return past[-1] + (drift(past, leads) - past[-1]) @ axis.T @ axis


def components_ar(past, leads):
    return each_score(by_aic, past, leads)


def components_var1(past, leads):
    axes = principal_axes(past)
    return autoregression(past @ axes.T, 1, len(leads)) @ axes


def ftsa(past, leads):
    return each_score(by_arima, past, leads)


BASELINES = [
    random_walk,
    drift,
    climatology,
    pointwise_ar1,
    lee_carter,
    components_ar,
    components_var1,
]
