"""Coastlines, where cartopy is installed and already has their data. Nothing is downloaded."""

from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from xfcts._numerics.arrays import Array

_REGIONAL = 60  # degrees of longitude: a narrower map prefers the finer lines


def draw(ax: Axes) -> None:
    """On plain axes of longitude, in any convention, and latitude."""
    west, east = sorted(ax.get_xlim())
    path = _find(("50m", "110m", "10m") if east - west < _REGIONAL else ("110m", "50m", "10m"))
    if path is None:
        return
    turns = np.arange((west + 180) // 360, (east + 180) // 360 + 1)
    lines = [line + np.array([360 * turn, 0]) for turn in turns for line in _read(path)]
    coasts = LineCollection(lines, colors="0.15", linewidths=0.5, gid="coastlines")
    ax.add_collection(coasts, autolim=False)


def _find(resolutions: tuple[str, ...]) -> Path | None:
    """Cartopy's own look-up would fetch a missing file, so search its folders instead."""
    try:
        config = import_module("cartopy").config
    except ImportError:
        return None
    folders = [config[key] for key in ("pre_existing_data_dir", "data_dir") if config.get(key)]
    paths = (
        Path(folder, "shapefiles", "natural_earth", "physical", f"ne_{resolution}_coastline.shp")
        for resolution in resolutions
        for folder in folders
    )
    return next((path for path in paths if path.is_file()), None)


@cache
def _read(path: Path) -> list[Array]:
    shapes = import_module("cartopy.io.shapereader").Reader(str(path)).geometries()
    return [np.array(line.coords) for shape in shapes for line in getattr(shape, "geoms", [shape])]
