"""The probability that each candidate direction is a trend, has long memory, or has neither.

A single slow series fits a trend about as well as red noise. What settles it is the company that
it keeps, so the prior is a mixture of worlds. In the mild world, short-run dependence is slight.
In each red world, short-memory directions have e-folding times up to about one time scale. Given
a world and the two memories, the directions are independent.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from xfcts._numerics.arrays import Array
from xfcts._numerics.methods.refined import spectra
from xfcts._numerics.methods.refined.likelihood import Likelihood
from xfcts._numerics.methods.refined.memories import Memories

TREND, LONG, SHORT = range(3)
# Only so many candidates tell of the world. Among many trends the later ones have had their lowest
# frequencies taken by the earlier, and would vouch for red noise.
N_WITNESSES = 10
SURE = 0.8  # a count or a kind that is less probable than this is reported as doubtful
SURELY_MILD = 0.99  # beyond this, the extra work that a red panel needs is spared

_MILD = 0.016  # the mild world's weight, against 1 for the first red one
_RARITY = 1.5  # a red world's weight falls as this power of its time scale
_RISE, _CUT_OFF = 0.7, 3.5  # in it, time scales grow likelier by one power, then fall by another
_WHITE, _CYCLIC = 0.7, 0.01  # the weights of these directions in a red world, against 1
_MILD_ODDS = (0.9, 0.38)  # of a trend and of long memory, against short memory
_RED_ODDS = (0.07, 0.1)  # the second is divided by the world's time scale, over the first world's
_TEMPER = 0.6  # the candidates were chosen for their persistence, so their evidence is overstated


class Posterior(NamedTuple):
    """A scenario is a world with a d_n and a d_s."""

    scenario: Array  # (panel, scenario)
    kind_given: Array  # (kind, candidate, panel, scenario)
    mild: Array  # (panel): the probability of the mild world

    @property
    def kind(self) -> Array:
        """(panel, candidate, kind)"""
        return np.asarray(np.einsum("kcps,ps->pck", self.kind_given, self.scenario))

    def discounted(self, shares: Array) -> "Posterior":
        """With these shares (panel, candidate) of the probability handed to short memory."""
        moved = self.kind_given * (1 - shares.T[..., None])
        moved[SHORT] += shares.T[..., None]
        return self._replace(kind_given=moved)

    def tally(self, chance: Array, most: int) -> Array:
        """The distribution (panel, count) of how many candidates are of a kind.

        `chance` is (candidate, panel, scenario). The last count stands for `most` or more.
        """
        joint = np.zeros((most + 1, *self.scenario.shape))
        joint[0] = self.scenario
        for each in chance:
            moved = joint[:-1] * each
            joint[:-1] -= moved
            joint[1:] += moved
        return np.asarray(joint.sum(axis=-1).T)


class Library(NamedTuple):
    """Every spectrum, and its prior weight in each account of a direction."""

    power: Array  # (spectrum, bin)
    whitening: Array
    short: Array  # (spectrum, world)
    fractional: Array  # (spectrum, d, mild or red)
    world_scale: Array  # of each red world, over the first's

    @property
    def world_prior(self) -> Array:
        return _unit_sum(np.append(_MILD, self.world_scale**-_RARITY))


def weigh(
    likelihood: Likelihood, ordinates: Array, steadiness: Array, memories: Memories
) -> Posterior:
    """`ordinates` (panel, candidate, ordinate) have the most persistent candidates first."""
    table = library(likelihood, memories)
    fit = likelihood(ordinates, table.whitening).swapaxes(0, 1)
    fit -= fit.max(axis=-1, keepdims=True)
    fit *= steadiness[:, None]
    np.exp(fit.clip(min=-500, out=fit), out=fit)  # underflow is slow
    fractional, pairs = np.tensordot(fit, table.fractional, 1).mT, memories.prior
    long, trend = np.split(fractional, [len(memories.d_s)], axis=-1)

    def persistent(evidence: Array, d: tuple[float, ...], prior: Array) -> Array:
        is_red = np.minimum(np.arange(len(table.world_scale) + 1), 1)
        trend_odds = np.array([_MILD_ODDS[0], _RED_ODDS[0]])[is_red, None]
        long_odds = np.append(_MILD_ODDS[1], _RED_ODDS[1] / table.world_scale)[:, None]
        shared = _shared(evidence, prior, memories.odd_one_out)[:, :, is_red]
        return np.asarray(shared * np.where(np.array(d) > 0.5, trend_odds, long_odds))

    # Each of these is (candidate, panel, world, d_n, d_s).
    odds = np.stack(
        np.broadcast_arrays(
            persistent(trend, memories.d_n, pairs.sum(axis=1))[..., None],
            persistent(long, memories.d_s, pairs.sum(axis=0))[..., None, :],
            ((fit @ table.short) ** _TEMPER)[..., None, None],
        )
    )
    odds[LONG] *= memories.second_is_possible(len(fit))[:, None, None]
    total = odds.sum(axis=0)
    prior = table.world_prior[:, None, None] * pairs
    scenario = scipy.special.softmax(
        np.log(total[:N_WITNESSES]).sum(axis=0) + np.log(prior), axis=(1, 2, 3)
    )
    odds /= total
    return Posterior(
        scenario.reshape(len(scenario), -1),
        odds.reshape(*odds.shape[:3], -1),
        scenario[:, 0].sum(axis=(1, 2)),
    )


@lru_cache(maxsize=32)
def library(likelihood: Likelihood, memories: Memories) -> Library:
    band = likelihood.band
    scales = spectra.time_scales(band.n_time)
    red = spectra.variants(spectra.red_noise(np.append(0, scales)), band, spectra.Grid())
    fractional = spectra.variants(spectra.fractional(memories.values), band, spectra.Grid())
    cycles = spectra.cycles(band)
    parts = (red.power, cycles, fractional.power)
    power = np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])

    world_scale = scales[2::2]
    relative = scales[:, None] / world_scale
    cores = _unit_sum(relative**_RISE / (1 + relative**_CUT_OFF))
    cores = np.insert(cores, 0, _WHITE, axis=0)
    mild, in_red = red.prior.T
    short = np.zeros((len(power), 1 + len(world_scale)))
    n_red = len(cores) * len(in_red)
    short[: len(mild), 0] = mild
    short[:n_red, 1:] = np.kron(cores, in_red[:, None])
    short[n_red : n_red + len(cycles), 1:] = _CYCLIC / len(cycles)

    n_memories = len(memories.values)
    each = np.kron(np.eye(n_memories), fractional.prior).reshape(-1, n_memories, 2)
    each = np.pad(each, [(n_red + len(cycles), 0), (0, 0), (0, 0)])
    whitening = likelihood.whitening(power)
    return Library(power, whitening, _unit_sum(short), each, world_scale / world_scale[0])


def _shared(evidence: Array, prior: Array, odd: float) -> Array:
    """The tempered evidence (..., d) for a direction, if its subspace has memory d."""
    own = (evidence @ prior)[..., None]
    return np.asarray(((1 - odd) * evidence + odd * own) ** _TEMPER)


def _unit_sum(weights: Array) -> Array:
    return np.asarray(weights / weights.sum(axis=0))
