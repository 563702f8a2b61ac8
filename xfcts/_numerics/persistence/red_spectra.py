"""Each score's spectrum near zero, as red noise whose slowest root is held back.

The fit may choose any root, up to a random walk's. Only then is that root capped, so a walk keeps
the size of its steps, and its lowest frequencies tower over the spectrum that it is given.
"""

from functools import lru_cache

import numpy as np
import scipy

from xfcts._numerics.arrays import Array
from xfcts._numerics.memory.band import Band, autoregression
from xfcts._numerics.methods.refined import spectra
from xfcts._numerics.methods.refined.likelihood import Likelihood

_SECOND_ROOTS = (-0.6, -0.3, 0.3, 0.55, 0.75)  # autocorrelations of the slow root's own shocks
_NOISE_ROOTS = (0.0, 0.6)  # added noise may be white, or red
_NOISE_SIZES = 2.5 ** np.arange(8)  # of added noise at frequency zero, over the root's shocks
_PRIOR = (0.6, 0.15, 0.2, 0.05)  # of one root, of two, of one under noise, and of a cycle


class SpectraFit:
    """The posterior over the spectra, for ordinates (panel, mode, ordinate) of the band."""

    def __init__(self, likelihood: Likelihood, ordinates: Array) -> None:
        self._band, self._ordinates = likelihood.band, ordinates
        power, prior = _library(self._band, np.inf)
        series = ordinates.reshape(-1, 1, ordinates.shape[-1])
        fit = likelihood(series, likelihood.whitening(power))[:, 0] + np.log(prior)
        self._weight = scipy.special.softmax(fit, axis=1).reshape(*ordinates.shape[:2], -1)
        binned = np.add.reduceat(ordinates**2, self._band.starts, axis=-1) * likelihood.trust
        freedom = max(likelihood.n_effective - len(likelihood.regressors), 1)
        log_scale = np.log(binned @ (1 / power).T / freedom + 1e-300)
        self._log_scale = np.vecdot(self._weight, log_scale)[..., None]

    def whitened(self) -> Array:
        return np.asarray(self._ordinates / np.sqrt(self._at(self._band.kept, np.inf)))

    def lowest(self, count: int, slowest: float) -> Array:
        """The variances of ordinates 1 to `count`, with e-folding times cut to `slowest`."""
        return self._at(np.arange(1, count + 1), slowest)

    def _at(self, cycles: Array, slowest: float) -> Array:
        band = self._band
        at, known = np.log(np.pi * cycles / band.n_time), np.log(band.frequencies)
        between = np.array([np.interp(at, known, unit) for unit in np.eye(len(known))])
        log_power = self._weight @ np.log(_library(band, slowest)[0])
        return np.asarray(np.exp(self._log_scale + log_power @ between))


@lru_cache(maxsize=64)
def _library(band: Band, slowest: float) -> tuple[Array, Array]:
    """The spectra (spectrum, bin), and their prior."""
    at, scales = band.frequencies, np.append(0, spectra.time_scales(4 * band.n_time))
    core = spectra.red_noise(scales.clip(max=slowest))(at)[:, None]
    noise = autoregression(_NOISE_ROOTS, at) * (1 - np.array(_NOISE_ROOTS)[:, None]) ** 2
    families = [
        core,
        core * autoregression(_SECOND_ROOTS, at),
        core + np.kron(_NOISE_SIZES[:, None], noise),
        spectra.cycles(band)[None],
    ]
    # Roots are equally likely, and there are fewer of them between the slower time scales.
    spacing = np.gradient(np.exp(-1 / scales.clip(min=1e-3)))
    priors = [np.repeat(spacing, family.shape[1]) for family in families[:-1]]
    priors.append(np.ones(families[-1].shape[1]))
    prior = [weight * each / each.sum() for weight, each in zip(_PRIOR, priors, strict=True)]
    return np.vstack([family.reshape(-1, len(at)) for family in families]), np.concatenate(prior)
