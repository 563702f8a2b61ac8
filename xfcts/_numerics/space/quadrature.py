"""The measure of each point along one axis. A hole in the axis belongs to no point."""

from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array
from xfcts._numerics.space.spacing import ONE_STEP, without_holes


class Line(NamedTuple):
    """Positions in any order, perhaps repeated. Some lines, as of tenors, never have `holes`."""

    position: Array
    holes: bool = True

    def trapezoid(self, kept: Array | slice = slice(None)) -> Array:
        """The trapezoid weights of the kept points, as if the others had never been there."""
        distinct, which = np.unique(self.position[kept], return_inverse=True)
        if len(distinct) < 2:
            return np.ones(len(which))
        gaps, whole = np.diff(distinct), np.diff(np.unique(self.position))
        if not self.holes:
            above = below = gaps
        elif np.ptp(whole) < 1e-3 * whole.min():  # no need to guess which gaps are holes
            above = below = np.where(gaps > ONE_STEP * whole.min(), whole.mean(), gaps)
        else:
            above, below = without_holes(gaps, often_uneven=True)
        return np.asarray((np.r_[0, below] + np.r_[above, 0])[which] / 2)


def latitude_bands(degrees: Array) -> Array:
    """Areas of the bands around these latitudes. A pole has its cap."""
    distinct, which = np.unique(degrees, return_inverse=True)
    if len(distinct) < 2:
        return np.ones(len(degrees))
    below, above = _half_cells(distinct)
    return band_areas(distinct - below, distinct + above)[which]


def band_areas(south: Array, north: Array) -> Array:
    edges = np.sin(np.deg2rad(np.clip([south, north], -90, 90)))
    return np.asarray(edges[1] - edges[0])


def longitude_widths(unwrapped: Array) -> Array:
    distinct, which = np.unique(unwrapped, return_inverse=True)
    if len(distinct) < 2:
        return np.ones(len(unwrapped))
    below, above = _half_cells(distinct)
    seam = 360 - np.ptp(distinct)
    if len(distinct) > 2 and seam < 3 * above.max():
        below[0] = above[-1] = seam / 2
    return np.asarray((below + above)[which])


def copies(values: Array) -> Array:
    """How often each value occurs."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(counts[which])


def unwrap(degrees: Array) -> Array:
    """Longitudes on one unbroken interval, cut at their widest gap (at 0 on an even globe)."""
    wrapped = degrees % 360
    ordered = np.unique(wrapped)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    start = ordered[np.argmax(gaps > 0.99 * gaps.max())]
    return np.where(wrapped < start, wrapped + 360, wrapped)


def circles_the_globe(unwrapped: Array) -> bool:
    ordered = np.unique(unwrapped)
    return len(ordered) > 2 and bool(360 - np.ptp(ordered) < ONE_STEP * np.diff(ordered).max())


def _half_cells(ordered: Array) -> tuple[Array, Array]:
    """How far each cell reaches below and above its point. The outer cells are centred."""
    above, below = without_holes(np.diff(ordered)) / 2
    return np.r_[above[0], below], np.r_[above, below[-1]]
