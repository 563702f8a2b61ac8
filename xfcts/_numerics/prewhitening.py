"""Removing strong short-run dependence, which a band of low frequencies would take for memory."""

import numpy as np

from xfcts._numerics.arrays import Array, spans
from xfcts._numerics.whittle import fourier, frequencies, largest_m, power

_MEMORIES = np.linspace(0, 1.5, 31)
_STRONGEST = 0.8  # nearer 1, an autoregression cannot be told from a trend
_SKIPPED = 2  # lowest frequencies, which the leading components take from the later ones


def prewhitened(series: Array, m: int) -> Array:
    """The first m Fourier coefficients of series (panel, series, time), as real ordinates.

    A series is first filtered by (1 - rho L) / (1 - rho), which leaves frequency zero as it is, if
    a stationary ARFIMA(1, d, 0) with positive rho fits it better, by the BIC, than a pure
    fractional model.
    """
    n_time = series.shape[-1]
    lag = np.exp(-1j * frequencies(n_time, m))
    result = np.empty((*series.shape[:2], m), complex)
    for span in spans(series.shape[1], (1 << 22) // n_time):  # bounds the copies of long series
        transform = fourier(series[:, span], largest_m(n_time))
        end_gap = (series[:, span, -1] - series[:, span, 0])[..., None]
        rho = _autoregression(series[:, span], transform, end_gap)[..., None]
        # The transform treats a series as a circle; this term undoes the jump between its ends.
        result[:, span] = (transform[..., :m] * (1 - rho * lag) + rho * end_gap) / (1 - rho)
    return result.view(float)


def _autoregression(series: Array, transform: Array, end_gap: Array) -> Array:
    """Whittle's estimate of rho over all frequencies, or 0 where it does not earn its place."""
    n_time = series.shape[-1]
    angle = frequencies(n_time, transform.shape[-1])
    # In a smooth series that jump would swamp the spectrum; in a rough one, removing it would.
    smooth = np.vecdot(series[..., 1:], series[..., :-1]) > 0.9 * np.vecdot(series, series)
    ordinates = power(transform)
    ordinates[smooth] = power(transform[smooth] - end_gap[smooth] / np.expm1(-1j * angle))
    ordinates, angle = ordinates[..., _SKIPPED:], angle[_SKIPPED:]
    log_gain = np.log(2 * np.sin(angle / 2))
    log_gain -= log_gain.mean()
    variance, covariance = np.zeros((2, *series.shape[:2], len(_MEMORIES)))
    for span in spans(len(angle), 1 << 14):
        whitening = np.exp(2 * log_gain[span, None] * _MEMORIES)
        variance += ordinates[..., span] @ whitening
        covariance += ordinates[..., span] @ (whitening * np.cos(angle[span, None]))
    variance += np.finfo(float).tiny
    rho = (covariance / variance).clip(0, _STRONGEST)
    remaining = variance * (1 + rho**2) - 2 * rho * covariance
    # The filter's log gain sums to zero over all frequencies, so the skipped ones leave a rest.
    skipped = np.log1p(rho**2 - 2 * rho * np.cos(frequencies(n_time, _SKIPPED)).mean())
    deviance = 2 * len(angle) * np.log(remaining) + (2 * _SKIPPED + 1) * skipped
    deviance[..., _MEMORIES >= 0.5] = np.inf
    gain = 2 * len(angle) * np.log(variance.min(axis=-1)) - deviance.min(axis=-1)
    best = np.take_along_axis(rho, deviance.argmin(axis=-1, keepdims=True), -1)[..., 0]
    # To call a series stationary that looks like a trend takes twice the evidence.
    needed = np.log(n_time) * (1 + (_MEMORIES[variance.argmin(axis=-1)] > 0.5))
    return np.where((gain > needed) & (best < _STRONGEST), best, 0.0)
