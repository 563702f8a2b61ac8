"""Finding a periodic cycle that was left in the data."""

import numpy as np

from xfcts._numerics.arrays import Array, divide
from xfcts._numerics.whittle import periodogram

_BAND = 32  # frequencies that share one background level
_FEWEST_CYCLES = 3
_PEAK = 35  # over its band's median: a smooth spectrum gets there about once in a million


def strongest_cycle(series: Array, removed: float | None) -> Array:
    """The period, in steps, of the sharpest spectral line in each stack of series; NaN if none.

    A line must stand out in both the levels and the differences. One of the two has a nearly flat
    background whatever the memory, so a steep spectrum alone is not mistaken for a line.
    Power right beside the harmonics of a `removed` period is that cycle's slow change, not another.
    """
    n_time = series.shape[-1]
    cycles = np.arange(_FEWEST_CYCLES, n_time // 2 + 1)
    if len(cycles) < _BAND // 2:
        return np.full(len(series), np.nan)
    prominence = _prominence(series)
    suspect = prominence.max(axis=-1) > _PEAK
    change = np.diff(series[suspect], prepend=series[suspect][:, :1])
    prominence[suspect] = np.minimum(prominence[suspect], _prominence(change))
    prominence = prominence.max(axis=1)
    if removed is not None:
        first = n_time / removed
        prominence[:, np.abs(cycles - first * np.rint(cycles / first).clip(1)) < 1.5] = 0
    return np.where(prominence.max(axis=1) > _PEAK, n_time / cycles[prominence.argmax(1)], np.nan)


def _prominence(series: Array) -> Array:
    ordinates = periodogram(series, series.shape[-1] // 2)[..., _FEWEST_CYCLES - 1 :]
    size = ordinates.shape[-1]
    band = min(_BAND, size)
    starts = np.minimum(np.arange(0, size, band), size - band)
    bands = np.sort(ordinates[..., starts[:, None] + np.arange(band)], axis=-1)  # beats np.median
    inverse_median = divide(1.0, bands[..., band // 2])
    return np.asarray(ordinates * np.repeat(inverse_median, band, axis=-1)[..., :size])
