"""From the directions' probabilities to the two counts, and to which directions they are."""

from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array, Results
from xfcts._numerics.methods.refined.kinds import LONG, SHORT, TREND, Posterior

_POSSIBLE = 1e-30  # only a count that was given rules the others out


class Count(NamedTuple):
    probability: Array  # (panel, count), from zero

    @property
    def best(self) -> Array:
        return np.asarray(self.probability.argmax(axis=1))

    def range(self, level: float) -> tuple[Array, Array]:
        """The shortest run of counts that holds `1 - level` and the best count; the likeliest one
        if there are several."""
        n_panels, size = self.probability.shape
        below = np.pad(self.probability.cumsum(axis=1), [(0, 0), (1, 0)])
        held = below[:, None, 1:] - below[:, :-1, None]
        lower, upper, best = np.arange(size)[:, None], np.arange(size), self.best[:, None, None]
        enough = (held >= (1 - level) * below[:, -1:, None]) & (lower <= best) & (best <= upper)
        cost = np.where(enough, upper - lower - held / 2, np.inf)
        return np.divmod(cost.reshape(n_panels, -1).argmin(axis=1), size)

    def results(self, level: float, name: str) -> Results:
        lower, upper = self.range(level)
        parts = {"probability": self.probability, "lower": lower, "upper": upper}
        return {f"{name}_{part}": values for part, values in parts.items()}


class Counts(NamedTuple):
    trends: Count
    long_memory: Count
    subspace: Array  # (panel, candidate)


def count(
    posterior: Posterior, most: int, q_n: int | None, q_s: int | None, overlap: bool
) -> Counts:
    """A count that is given is certain, and takes the directions that are likeliest to belong.

    Where the two kinds `overlap`, both could claim one direction, so the first count comes first.
    """
    chance, kind = posterior.kind_given, posterior.kind
    n_panels, n_candidates, _ = kind.shape
    trends = Count(posterior.tally(chance[TREND], most).clip(min=_POSSIBLE))
    if q_n is not None:
        trends = _certain(np.full(n_panels, q_n), most)
    place = _descending(kind[..., TREND]).argsort(axis=1)
    is_trend = place < trends.best[:, None]
    room = n_candidates - trends.best

    if q_s is not None:
        long_memory = _certain(np.minimum(q_s, room), max(most, q_s))
    else:
        long = chance[LONG]
        if q_n is not None or overlap:  # a trend that is left out is persistent all the same
            long = (1 - chance[SHORT]) * ~is_trend.T[..., None]
        long_memory = Count(
            _capped(posterior.tally(long.clip(min=0), most), room).clip(min=_POSSIBLE)
        )
    persistent = kind[..., TREND] + kind[..., LONG]
    rank = _descending(np.where(is_trend, 2, persistent)).argsort(axis=1)
    subspace = np.where(is_trend, TREND, SHORT - (rank < (trends.best + long_memory.best)[:, None]))
    return Counts(trends, long_memory, subspace)


def _descending(probability: Array) -> Array:
    """Candidates that are equally sure keep their order, whatever the rounding errors."""
    rounded = np.log(probability.clip(min=1e-300)).round(6)
    return np.argsort(-rounded, axis=1, kind="stable")


def _certain(counts: Array, most: int) -> Count:
    return Count(np.asarray(counts[:, None] == np.arange(max(most, counts.max()) + 1), float))


def _capped(probability: Array, room: Array) -> Array:
    """With the counts for which the trends leave no room added to the largest that fits."""
    counts = np.arange(probability.shape[1])
    moves = np.minimum(counts, room[:, None])[..., None] == counts
    return np.asarray((probability[:, None] @ moves)[:, 0])
