"""The memories that the two persistent subspaces may have, and their prior.

In the paper's model 1/2 lies between them. In its open cases both may lie on one side.
"""

from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array
from xfcts._numerics.memory.whittle import Bounds

# The memories of a trend: the usual range, less its ends.
_D_TREND = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4)
_D_LONG = (0.15, 0.25, 0.35, 0.45)  # and of long memory; a fainter one is hardly seen
_TREND_SPREAD = 0.2  # of d_n about 1
_ODD_ONE_OUT = 0.06  # the chance that a direction has a memory of its own
_VISIBLE = (0.125, 2.0)  # fainter memory is hardly seen, and cosine ordinates leak above 2
_STEPS = (0.05, 0.1)  # between the memories of an open case, below and above 1/2
_LEAST_GAP = 0.18  # between d_s and d_n: sampling error alone spreads one subspace nearly so far


class Memories(NamedTuple):
    d_s: tuple[float, ...] = _D_LONG
    d_n: tuple[float, ...] = _D_TREND

    @classmethod
    def within(cls, d_n_bounds: Bounds, d_s_bounds: Bounds) -> "Memories":
        """A range that only reaches across 1/2, to give its estimate room, opens no other case."""
        if np.mean(d_s_bounds) < 0.5 < np.mean(d_n_bounds):
            return cls()
        return cls(_grid(d_s_bounds), _grid(d_n_bounds))

    @property
    def is_open(self) -> bool:
        return self != Memories()

    @property
    def values(self) -> Array:
        return np.array(self.d_s + self.d_n)

    @property
    def odd_one_out(self) -> float:
        """Where the ranges may overlap, a memory of its own would fit either subspace."""
        return 0.0 if self.is_open else _ODD_ONE_OUT

    @property
    def prior(self) -> Array:
        """(d_n, d_s). The fainter a memory, the less it is worth counting."""
        d_n, d_s = np.array(self.d_n)[:, None], np.array(self.d_s)
        if self.is_open:  # every d_n is equally likely, even one with no room below it
            room = self._has_room
            weight = np.where(room.any(axis=1, keepdims=True), room * d_s.clip(max=0.5) + 1e-300, 1)
            weight /= weight.sum(axis=1, keepdims=True)
        else:
            weight = np.exp(-(((d_n - 1) / _TREND_SPREAD) ** 2) / 2) * d_s
        return np.asarray(weight / weight.sum())

    def second_is_possible(self, n_candidates: int) -> Array:
        """(candidate, d_n, d_s). A lone subspace that could be either one is called the first."""
        d_n, d_s = np.array(self.d_n)[:, None], np.array(self.d_s)
        possible = np.tile(self._has_room | (not self.is_open), (n_candidates, 1, 1))
        possible[0] &= ((d_n > 0.5) != (d_s > 0.5)) | (d_s < d_n.min())
        return possible

    @property
    def _has_room(self) -> Array:
        gap = np.subtract.outer(self.d_n, self.d_s)
        return np.asarray(gap >= min(_LEAST_GAP, gap.max()))


def _grid(bounds: Bounds) -> tuple[float, ...]:
    """The middles of equal cells on each side of 1/2."""
    low, high = np.clip(bounds, *_VISIBLE)
    found: list[float] = []
    for start, stop, step in ((low, min(high, 0.5), _STEPS[0]), (max(low, 0.5), high, _STEPS[1])):
        if start < stop:
            found += [*np.linspace(start, stop, 2 * max(round((stop - start) / step), 1) + 1)[1::2]]
    return tuple(map(float, found or [low]))
