"""Cell areas of a grid whose latitudes and longitudes are two-dimensional."""

import numpy as np
import scipy

from xfcts._numerics.arrays import Array
from xfcts._numerics.space import quadrature
from xfcts._numerics.space.mesh import is_place, unit_vectors
from xfcts._numerics.space.spacing import JUMP


def areas(latitude: Array, longitude: Array, seen: Array) -> Array:
    """The areas of `seen` cells owe nothing to the others, whose coordinates may be fill values.

    The others have areas too, for they may have data at another time. NaN marks an unknown area.
    """
    latitude, longitude = latitude.astype(float), longitude.astype(float)
    placed = is_place(latitude, longitude)
    found = _areas_of(latitude, longitude, placed & seen)
    if (unknown := placed & np.isnan(found)).any():
        found[unknown] = _areas_of(latitude, longitude, placed)[unknown]
    return found


def _areas_of(latitude: Array, longitude: Array, known: Array) -> Array:
    north, east = (np.where(known, degrees, np.nan) for degrees in (latitude, longitude))
    if not known.any():
        return north
    if (found := _rectilinear(north, east)) is not None:
        return found
    if (found := _rectilinear(north.T, east.T)) is not None:
        return found.T
    points = unit_vectors(north, east)
    down, across = _sides(points), _sides(points.swapaxes(0, 1)).swapaxes(0, 1)
    return np.where(known, np.linalg.norm(np.cross(down, across), axis=-1), np.nan)


def _rectilinear(north: Array, east: Array) -> Array | None:
    """Exact areas, if each row has one latitude and each column one longitude."""
    rows, columns = np.nonzero(~np.isnan(north))
    latitude, longitude = np.fmax.reduce(north, axis=1), np.fmax.reduce(east, axis=0)
    if (np.abs(north - latitude[:, None]) > 0).any() or (np.abs(east - longitude) > 0).any():
        return None
    used, which = np.unique(columns, return_inverse=True)
    meridians = quadrature.unwrap(longitude[used])
    widths = quadrature.longitude_widths(meridians) / quadrature.copies(meridians)
    found = np.full(north.shape, np.nan)
    found[rows, columns] = quadrature.latitude_bands(latitude[rows]) * np.deg2rad(widths[which])
    return found


def _sides(points: Array) -> Array:
    """Each cell's side along the first axis: the mean of the steps to its two neighbours."""
    steps = np.diff(points, axis=0, prepend=np.nan, append=np.nan)
    lengths = np.nan_to_num(np.linalg.norm(steps, axis=-1, keepdims=True), nan=np.inf)
    before, after = steps[:-1], steps[1:]
    sides = np.where(lengths[1:] > JUMP * lengths[:-1], before, (before + after) / 2)
    sides = np.where(lengths[:-1] > JUMP * lengths[1:], after, sides)
    lacking = np.isnan(sides[..., 0])
    if lacking.all() or not lacking.any():
        return sides
    # A cell with neither neighbour, as in a strait, takes the side of the nearest that has one.
    nearest = scipy.ndimage.distance_transform_edt(
        lacking, return_distances=False, return_indices=True
    )
    return np.asarray(sides[*nearest])
