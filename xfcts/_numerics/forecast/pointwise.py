"""From an outlook to curves: the forecast, its bands and its paths, at some of the points."""

from typing import NamedTuple

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, Results, divide
from xfcts._numerics.forecast.outlook import Outlook
from xfcts._numerics.forecast.record import Record


class Points(NamedTuple):
    """One panel at some of its points, in the data's units."""

    component: Array  # (mode, point)
    remainder: Array | None  # (time, point): the curves outside the modes, NaN in their gaps
    first_time: int  # of the remainder
    noise: Array  # (point,): the variance that stands in for a remainder that is not known


def predict(
    outlook: Outlook, points: Points, levels: tuple[float, ...], n_paths: int, seed: int
) -> Results:
    """Anomalies (step, point). The bands have a first axis for the levels, and `path` its own."""
    record, component = outlook.record, points.component
    forecast, walk = outlook.forecast @ component, outlook.random_walk @ component
    if points.remainder is not None:
        last = np.nan_to_num(points.remainder[record.n_time - 1 - points.first_time])
        forecast += outlook.carry[:, None] * last
        walk += last
    scale, path = np.empty(forecast.shape), np.empty((n_paths, *forecast.shape))
    mixtures, tails = _draw(record, n_paths, seed)
    for step, weight in enumerate(record.by_recency):
        errors, gaps = _errors(outlook, points, step)
        squares = errors**2
        variance = weight @ squares
        if gaps is not None:  # a filled value shows none of its error
            seen = weight @ ~gaps
            variance = np.where(seen > 0, divide(weight @ (squares * ~gaps), seen), variance)
        scale[step] = np.sqrt(variance + points.noise)
        if n_paths:
            stretch = divide(scale[step], np.sqrt(record.by_recency[-1] @ squares))
            path[:, step] = forecast[step] + tails[step] * (mixtures @ errors) * stretch
    half = record.half_widths(levels)[..., None] * scale
    bands = {"lower": forecast - half, "upper": forecast + half}
    return {"forecast": forecast, **bands, "path": path, "random_walk": walk}


def _errors(outlook: Outlook, points: Points, step: int) -> tuple[Array, Array | None]:
    """The past errors (origin, point), and which of their targets were gaps, if any."""
    errors, record = outlook.errors[step] @ points.component, outlook.record
    if points.remainder is None:
        return errors, None
    times = (record.origins, record.targets[step])
    start, end = (points.remainder[rows - points.first_time] for rows in times)
    gaps = np.isnan(end)
    start[np.isnan(start)], end[gaps] = 0, 0
    errors += end
    errors -= np.multiply(start, outlook.carry[step], out=start)
    return errors, gaps if gaps.any() else None


def _draw(record: Record, n_paths: int, seed: int) -> tuple[Array, Array]:
    """Normal weights (path, origin) on whole past error curves, and factors (step, path, 1).

    One mixture serves every step and point, and so keeps their dependence. The factors turn its
    normal margins into the bands' t.
    """
    rng, freedom = np.random.default_rng(seed), record.freedom[:, None]
    mixtures = rng.standard_normal((n_paths, len(record.origins))) * np.sqrt(record.by_recency[-1])
    tails = np.sqrt(freedom / scipy.special.chdtri(freedom, rng.random(n_paths)))
    return mixtures, tails[..., None]
