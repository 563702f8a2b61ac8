"""Scores of forecasts against what came, from sums that add up over origins and points."""

import numpy as np

from xfcts._numerics.arrays import Array, Results, divide


def sums(
    found: Results, truth: Array, weight: Array, unit: Array, levels: tuple[float, ...]
) -> Array:
    """(sum, step), for one origin. `truth` is (step, point), and NaN where it is not known."""
    below, above = (found["lower"] - truth).clip(min=0), (truth - found["upper"]).clip(min=0)
    penalty = 2 / np.array(levels)[:, None, None] * (below + above)
    errors = (np.stack([found["forecast"], found["random_walk"]]) - truth) / unit
    known = np.isfinite(errors[0])
    interval = (found["upper"] - found["lower"] + penalty) / unit
    parts = np.concatenate([known[None], errors**2, below + above == 0, interval])
    return np.asarray(np.where(known, parts, 0) @ weight)


def scores(total: Array) -> Results:
    """From the sums (panel, sum, step). The interval score is Winkler's: width, plus the misses."""
    means = divide(total[:, 1:], total[:, :1], np.nan)
    coverage, interval = np.split(means[:, 2:], 2, axis=1)
    return {
        "rmse": np.sqrt(means[:, 0]),
        "rmse_random_walk": np.sqrt(means[:, 1]),
        "coverage": coverage,
        "interval_score": interval,
    }
