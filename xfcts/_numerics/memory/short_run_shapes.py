"""The short-run spectra that may multiply one series' fractional spectrum."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array
from xfcts._numerics.memory.band import Band, autoregression

_SPELLS = 20  # red noise forgets this often in a sample; any slower, it passes for a unit root
_REDDEST = 0.95  # but even a short sample may hold this autocorrelation
_DAMPING = (0.15, 0.5, 1.5, 5.0)  # per radian of a cycle: from a sharp peak to two red roots
_NOISE = (0.25, 1.0)  # variances of white noise that is laid over red noise of variance one


class Shapes(NamedTuple):
    """Short-run spectra, of which the first is flat."""

    spectra: Array  # (shape, frequency)
    n_parameters: Array
    share: Array  # of the prior weight of all shapes with that many parameters


@lru_cache(maxsize=64)
def library(band: Band, seen_in: Band) -> Shapes:
    """White noise, AR(1), AR(2) with a cycle in each bin, and AR(1) under white noise.

    `band` decides which shapes there are, and `seen_in` the frequencies at which they are given.
    """
    frequencies = seen_in.frequencies
    # Coefficients are equally likely, but the grid is finer near one, where they matter more.
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2 * int(np.sqrt(band.width)) + 2)[1:-1]
    red = autoregression(max(1 - _SPELLS / band.n_time, _REDDEST) * np.sin(angles), frequencies)
    rates = np.unique(band.frequencies.clip(min(_SPELLS / band.n_time, 1 - _REDDEST)))
    roots = np.exp(np.outer(1j - np.array(_DAMPING), rates))
    cycles = autoregression(roots, frequencies) * autoregression(roots.conj(), frequencies)
    signal = autoregression(np.exp(-rates), frequencies) * (1 - np.exp(-2 * rates[:, None]))
    richer = np.concatenate([cycles, *(signal + noise for noise in _NOISE)])
    shares = [np.ones(1), np.cos(angles), np.ones(len(richer))]
    return Shapes(
        np.concatenate([np.ones((1, len(frequencies))), red, richer]),
        np.repeat([0, 1, 2], [len(share) for share in shares]),
        np.concatenate([share / share.sum() for share in shares]),
    )
