"""The truncated fractional difference (1 - L)^d, by FFT."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from xfcts._numerics.arrays import Array


def coefficients(d: float | Array, n_time: int) -> Array:
    """The first `n_time` coefficients of (1 - L)^d, along a new last axis."""
    lag = np.arange(1, n_time)
    factors = np.ones((*np.shape(d), n_time))
    factors[..., 1:] = (lag - 1 - np.asarray(d)[..., None]) / lag
    return np.cumprod(factors, axis=-1)


def differences(series: Array, orders: Iterable[float | Array]) -> Iterator[Array]:
    """(1 - L)^d of the series for each d in turn, sharing the forward transform."""
    n_time = series.shape[-1]
    padded = scipy.fft.next_fast_len(2 * n_time - 1, real=True)
    spectrum = scipy.fft.rfft(series, padded)
    for d in orders:
        transfer = scipy.fft.rfft(coefficients(d, n_time), padded)
        yield scipy.fft.irfft(spectrum * transfer, padded)[..., :n_time]


def difference(series: Array, d: float | Array) -> Array:
    """(1 - L)^d along the last axis, with zeros before the sample. Negative d integrates."""
    # Whole sums are taken directly: the FFT would smear the rounding error of their large late
    # values over the small early ones.
    sums = max(0, int(-np.max(d)))
    result = next(differences(series, [d + sums]))
    for _ in range(sums):
        result = np.cumsum(result, axis=-1)
    return result
