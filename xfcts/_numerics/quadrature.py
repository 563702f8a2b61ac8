"""The measure of each point of a grid: trapezoids on a line, cells on the sphere."""

import numpy as np

from xfcts._numerics.arrays import Array


def trapezoid(position: Array) -> Array:
    """Trapezoid weights of distinct positions in any order."""
    return _widths(position, overhang=0.0)


def cell_widths(position: Array) -> Array:
    """Widths of cells that meet midway between positions, the outer ones centred on theirs."""
    return _widths(position, overhang=0.5)


def latitude_bands(degrees: Array) -> Array:
    """Areas of the bands around these latitudes. A pole has its cap."""
    if len(degrees) == 1:
        return np.ones(1)
    edges = np.deg2rad(_edges(np.sort(degrees), 0.5).clip(-90, 90))
    return np.asarray(np.diff(np.sin(edges))[degrees.argsort().argsort()])


def unwrap(degrees: Array) -> Array:
    """Longitudes on one unbroken interval, cut at their widest gap (at 0 on an even globe)."""
    wrapped = degrees % 360
    ordered = np.unique(wrapped)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    start = ordered[np.argmax(gaps > 0.99 * gaps.max())]
    return np.where(wrapped < start, wrapped + 360, wrapped)


def circles_the_globe(unwrapped: Array) -> bool:
    ordered = np.unique(unwrapped)
    return len(ordered) > 2 and bool(360 - np.ptp(ordered) < 1.5 * np.diff(ordered).max())


def longitude_widths(unwrapped: Array) -> Array:
    """Cell widths. A meridian given twice, as 0 and 360, shares its cell between the copies."""
    distinct, which, copies = np.unique(unwrapped, return_inverse=True, return_counts=True)
    widths = cell_widths(distinct)
    if circles_the_globe(distinct):
        widths = cell_widths(np.r_[distinct[-1] - 360, distinct, distinct[0] + 360])[1:-1]
    return np.asarray((widths / copies)[which])


def curvilinear_areas(latitude: Array, longitude: Array) -> Array:
    """Cell areas of a grid with two-dimensional coordinates, in degrees."""
    latitude, longitude = latitude.astype(float), longitude.astype(float)
    if not (np.isfinite(latitude).all() and np.isfinite(longitude).all()):
        raise ValueError(
            "The latitudes or longitudes have missing values, so the cell areas are unknown. "
            "Pass the areas as weights=."
        )
    if (latitude == latitude[:, :1]).all() and (longitude == longitude[:1]).all():
        return np.outer(latitude_bands(latitude[:, 0]), longitude_widths(unwrap(longitude[0])))
    if (latitude == latitude[:1]).all() and (longitude == longitude[:, :1]).all():
        return curvilinear_areas(latitude.T, longitude.T).T
    north, east = np.deg2rad(latitude), np.deg2rad(longitude)
    points = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    sides = np.gradient(points, axis=(1, 2))
    return np.asarray(np.linalg.norm(np.cross(sides[0], sides[1], axis=0), axis=0))


def _edges(ordered: Array, overhang: float) -> Array:
    first = ordered[0] - overhang * (ordered[1] - ordered[0])
    last = ordered[-1] + overhang * (ordered[-1] - ordered[-2])
    return np.concatenate([[first], (ordered[1:] + ordered[:-1]) / 2, [last]])


def _widths(position: Array, overhang: float) -> Array:
    if len(position) < 2:
        return np.ones(len(position))
    return np.asarray(np.diff(_edges(np.sort(position), overhang))[position.argsort().argsort()])
