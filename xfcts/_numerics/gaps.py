"""Fitting each curve from its observed points."""

from collections.abc import Iterator

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, descending_eigh, divide, row_groups

_VISIBLE = 0.01  # share of a direction's squared norm that must be observed for it to be fitted


def fill(
    curves: Array, wanted: Array, position: Array, weight: Array, basis: Array | None = None
) -> Array:
    """A copy of one panel's curves (time, point) with the gaps among `wanted` points filled.

    Gaps are interpolated from the curve's own values. Given an orthonormal `basis`, they then take
    the values of the least-squares fit to the observed points, in the directions that those points
    determine; so the fit is exact where it is well posed, and cannot blow up where it is not.
    """
    filled = np.array(curves, dtype=float)
    for rows, gaps, seen in _patterns(filled, wanted):
        known = filled[np.ix_(rows, seen)]
        filled[np.ix_(rows, gaps)] = _interpolate(known, position[:, seen], position[:, gaps])
        if basis is None:
            continue
        guess = filled[np.ix_(rows, np.flatnonzero(wanted))] @ (basis * weight)[:, wanted].T
        weighted = basis[:, seen] * weight[seen]
        shares, directions = descending_eigh(weighted @ basis[:, seen].T)
        inverse = directions.T * divide(1.0, np.where(shares > _VISIBLE, shares, 0)) @ directions
        fitted = guess + (known - guess @ basis[:, seen]) @ weighted.T @ inverse
        filled[np.ix_(rows, gaps)] = fitted @ basis[:, gaps]
    return filled


def _patterns(curves: Array, wanted: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Rows that share their gaps, those gaps, and the points they do have."""
    missing = np.isnan(curves) & wanted
    gappy = np.flatnonzero(missing.any(axis=1) & (wanted & ~missing).any(axis=1))
    for group in row_groups(missing[gappy]):
        pattern = missing[gappy[group[0]]]
        yield gappy[group], np.flatnonzero(pattern), np.flatnonzero(wanted & ~pattern)


def _interpolate(values: Array, known: Array, unknown: Array) -> Array:
    """Linear and flat beyond the ends on a line; the nearest points' mean on a field."""
    if not len(known):  # plain labels have no neighbours
        return np.asarray(values.mean(axis=1, keepdims=True))
    if len(known) == 1:
        order = known[0].argsort()
        place = np.asarray(np.interp(unknown[0], known[0][order], np.arange(len(order))))
        left, right = order[np.floor(place).astype(int)], order[np.ceil(place).astype(int)]
        return np.asarray(values[:, left] + place % 1 * (values[:, right] - values[:, left]))
    tree = scipy.spatial.KDTree(known.T)
    distance, neighbour = tree.query(unknown.T, k=list(range(1, min(8, tree.n) + 1)))
    nearest = distance <= np.min(distance, axis=1, keepdims=True) * (1 + 1e-6)
    return np.asarray((values[:, neighbour] * nearest).sum(axis=-1) / nearest.sum(axis=-1))
