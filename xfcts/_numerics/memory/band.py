"""A wide band of low frequencies, in bins that widen with the frequency.

The ordinates are squares of the cosine transform, two to each Fourier frequency. That transform
does not join a series' ends, so a nonstationary series does not leak into the higher frequencies.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xfcts._numerics.arrays import Array, by_rows
from xfcts._numerics.memory import whittle
from xfcts._numerics.terms.deterministic import Terms

_BIN = 1.25  # from a bin's lowest frequency to the next's: a spectrum is near a power law within
_NOTCH = 1.5  # ordinates either side of a removed harmonic, which hold nine tenths of its power
_ABSORBED = 0.25  # an ordinate is left out if the other terms take more than this share of it
_FEWEST_STEPS = 20  # in d, so that narrow bounds are still resolved


@dataclass(frozen=True)
class Band:
    """The lowest `width` cosine ordinates of `n_time` steps, but for those `lost`."""

    n_time: int
    width: int
    lost: tuple[int, ...]
    growth: float = _BIN

    @staticmethod
    def of(terms: Terms, m: int) -> "Band":
        """What the removal of `terms` leaves of the lowest m Fourier frequencies; all, if none."""
        width = min(2 * m, terms.n_time - 1)
        harmonics = 2 * terms.n_time * terms.seasonal_frequencies[:, None]
        beside = np.rint(harmonics) + np.arange(-2, 3)
        lost = beside[np.abs(beside - harmonics) < _NOTCH]
        if terms.n_polynomial > 1 or terms.regressors:
            basis = scipy.linalg.orth(scipy.fft.dct(terms.aperiodic(), norm="ortho").T)
            lost = np.append(lost, np.flatnonzero((basis**2).sum(axis=1) > _ABSORBED))
        within = tuple(sorted({int(index) for index in lost if 1 <= index <= width}))
        return _shared(Band(terms.n_time, width, within if len(within) < width else ()))

    @cached_property
    def kept(self) -> Array:
        """The ordinates' numbers: the k-th makes k half cycles in the sample."""
        return np.setdiff1d(np.arange(1, self.width + 1), self.lost)

    @cached_property
    def starts(self) -> Array:
        """Where each bin starts, among the kept ordinates."""
        return np.unique(np.log(self.kept) // np.log(self.growth), return_index=True)[1]

    @cached_property
    def count(self) -> Array:
        return np.diff(self.starts, append=len(self.kept))

    @cached_property
    def frequencies(self) -> Array:
        mean_log = np.add.reduceat(np.log(self.kept), self.starts) / self.count
        return np.asarray(np.pi * np.exp(mean_log) / self.n_time)

    @cached_property
    def log_gain(self) -> Array:
        """Of a first difference, less its mean over the band."""
        return self.centre(np.log(np.sin(self.frequencies / 2)))

    def centre(self, values: Array) -> Array:
        return np.asarray(values - (values @ self.count)[..., None] / self.count.sum())

    def ordinates(self, series: Array) -> Array:
        return by_rows(lambda rows: scipy.fft.dct(rows, norm="ortho").take(self.kept, -1), series)

    def power(self, series: Array, dtype: type = float) -> Array:
        """The sum of the ordinates in each bin (series, bin), from a transform in `dtype`."""
        ordinates = scipy.fft.dct(series.astype(dtype), overwrite_x=True)
        np.square(ordinates, out=ordinates)
        ordinates[:, list(self.lost)] = 0
        return np.add.reduceat(ordinates[:, : self.width + 1], self.kept[self.starts], axis=1)

    def slope(self, power: Array) -> Array:
        """The Whittle estimate of d, between -8 and 8, for fractional noise with this power."""
        d = np.zeros(len(power))
        for step in 4 / 2.0 ** np.arange(16):
            d -= step * np.sign((power * self.whitening(d)) @ self.log_gain)
        return d

    def trials(self, bounds: whittle.Bounds) -> Array:
        """Values of d no further apart than the band's least standard error."""
        n_steps = int((bounds[1] - bounds[0]) * np.sqrt(2 * self.width)) + 1
        return np.linspace(*bounds, max(n_steps, _FEWEST_STEPS) + 1)

    def whitening(self, d: Array) -> Array:
        """The inverse spectra (d, bin) of fractional noise, each with a geometric mean of one."""
        return np.asarray(np.exp(2 * d[:, None] * self.log_gain))


def autoregression(roots: ArrayLike, frequencies: Array) -> Array:
    """The spectra (root, frequency) of first-order autoregressions, real or complex."""
    return 1 / whittle.power(1 - np.reshape(roots, (-1, 1)) * np.exp(1j * frequencies))


@lru_cache(maxsize=32)
def _shared(band: Band) -> Band:
    """The first of equal bands, with the tables that it has already built."""
    return band
