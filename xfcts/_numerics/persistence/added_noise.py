"""Taking the power of added short-memory noise out of a series' spectrum.

Noise that is laid over a trend raises its variance ratio, as if it reverted. The filter here leaves
the spectrum of the series' own core, whether that is a trend, long memory or red noise.
"""

from functools import lru_cache

import numpy as np
import scipy

from xfcts._numerics.arrays import Array
from xfcts._numerics.methods.refined import spectra
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.methods.refined.memories import Memories

# The filter serves a trend that outweighs its noise in this many ordinates, or this share of them.
# Any series may hide a fainter one, and allowing for that would cost the test its power.
_FAINTEST = (40, 0.08)


def without_added_noise(residual: Array, likelihood: Likelihood) -> Array:
    """Of series (series, time), by the posterior mean of the log gain."""
    band, (whitening, log_prior, log_gain) = likelihood.band, _library(likelihood)
    ordinates = scipy.fft.dct(residual, norm="ortho")
    fit = likelihood(ordinates[:, None, band.kept], whitening)[:, 0] + log_prior
    at = np.log(np.pi * np.arange(band.n_time).clip(min=1) / band.n_time)
    known = np.append(np.log(band.frequencies), np.log(np.pi))
    crossing = min(_FAINTEST[0], _FAINTEST[1] * band.n_time)
    least = -np.log1p((np.arange(band.n_time) / crossing) ** 2)
    for row, gain in zip(ordinates, scipy.special.softmax(fit, axis=1) @ log_gain, strict=True):
        row *= np.exp(np.interp(at, known, gain).clip(min=least) / 2)
    return likelihood.terms.remove(scipy.fft.idct(ordinates, norm="ortho"))


@lru_cache(maxsize=32)
def _library(likelihood: Likelihood) -> tuple[Array, Array, Array]:
    """For each spectrum: its whitening, its log prior, and the core's log share in each bin.

    A last column carries that share on beyond the band, as if the noise were white there.
    """
    band = likelihood.band
    scales = np.append(0, spectra.time_scales(band.n_time))
    power, prior, gain = [], [], []
    for cores in (spectra.red_noise(scales), spectra.fractional(Memories().values)):
        variants, core = spectra.variants(cores, band, spectra.Grid()), cores(band.frequencies)
        excess = (variants.power / core[:, None] - 1) * variants.is_sum[:, None]
        beyond = excess[..., -1:] * (core[:, -1:] / cores(np.array([np.pi])))[:, None]
        gain.append(
            -np.log1p(np.concatenate([excess, beyond], axis=-1)).reshape(-1, core.shape[1] + 1)
        )
        power.append(variants.power.reshape(-1, core.shape[1]))
        prior.append(np.tile(variants.prior[:, 1], len(core)) / len(core))
    return likelihood.whitening(np.vstack(power)), np.log(np.hstack(prior)), np.vstack(gain)
