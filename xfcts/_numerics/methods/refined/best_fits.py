"""One direction's spectrum, beside the best account of it with and without memory."""

from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array
from xfcts._numerics.methods.refined import kinds
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.methods.refined.memories import Memories
from xfcts._numerics.terms.deterministic import Terms


class BestFits(NamedTuple):
    """Spectra in bins, on a scale on which white noise has its variance."""

    frequency: Array  # cycles per step
    power: Array
    short_memory: Array
    fractional: Array
    d: float


def best_fits(series: Array, terms: Terms, m: int) -> BestFits:
    likelihood = Likelihood.of(terms, m)
    band, table = likelihood.band, kinds.library(likelihood, Memories())
    ordinates = band.ordinates(series)
    power = np.add.reduceat(ordinates**2, band.starts) / band.count
    fit = likelihood(ordinates[None, None], table.whitening)[0, 0]

    def best(prior: Array) -> tuple[int, Array]:
        members = np.flatnonzero(prior)
        index = members[(fit[members] + np.log(prior[members])).argmax()]
        scale = np.average(power / table.power[index], weights=likelihood.trust * band.count)
        return index, scale * table.power[index]

    index, fractional = best(table.fractional.mean(axis=(1, 2)))
    d = Memories().values[table.fractional[index].sum(axis=1).argmax()]
    short_memory = best(table.short.mean(axis=1))[1]
    # A single ordinate is too noisy to look at, so the narrowest bins are pooled in pairs.
    pool = np.unique(band.starts // 2, return_index=True)[1]
    frequency, *spectra = (
        np.add.reduceat(values * band.count, pool) / np.add.reduceat(band.count, pool)
        for values in (band.frequencies / (2 * np.pi), power, short_memory, fractional)
    )
    return BestFits(frequency, spectra[0], spectra[1], spectra[2], float(d))
