"""Seasonal terms: the mean of each phase of a whole period, and harmonics of any other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfcts._numerics.arrays import Array

_HARMONICS = 6  # as much detail in a year as monthly means hold
_SAME = 1e-4  # cycles over the whole sample: frequencies this close cannot be fitted apart


@dataclass(frozen=True)
class Seasons:
    """The cycles of a sample of `n_time` steps. What two periods share is counted once."""

    n_time: int
    periods: tuple[float, ...]
    harmonics: tuple[int, ...] | None = None  # for each period; overrides the choice of its terms

    @cached_property
    def whole(self) -> list[int]:
        """The periods fitted by phase means, which also fit any period that divides them."""
        whole = [int(p) for p in self.periods if not self.n_harmonics(p)]
        return [p for p in whole if not any(other > p and other % p == 0 for other in whole)]

    def n_harmonics(self, period: float) -> int:
        """Zero for a whole period."""
        if self.harmonics is None and float(period).is_integer():
            return 0
        wanted = self.harmonics[self.periods.index(period)] if self.harmonics else _HARMONICS
        return min(wanted, int(np.ceil(period / 2)) - 1)

    @property
    def size(self) -> int:
        return sum(self.whole) + 2 * sum(map(len, self._waves.values()))

    @cached_property
    def frequencies(self) -> Array:
        """The distinct ones, in cycles per step, rising."""
        waves = (orders / period for period, orders in self._waves.items())
        return np.sort(np.concatenate([self._of_phases, *waves]))

    @property
    def rank(self) -> int:
        """The degrees of freedom taken besides the mean. A period of two steps has no sine."""
        return 2 * len(self.frequencies) - int(0.5 in self.frequencies)

    def rows(self, steps: Array) -> Array:
        """The terms (term, step): the phases of each whole period, then the others' waves."""
        rows = [np.arange(period)[:, None] == np.rint(steps) % period for period in self.whole]
        for period, orders in self._waves.items():
            angle = np.outer(orders, 2 * np.pi * steps / period)
            rows += [np.cos(angle), np.sin(angle)]
        return np.concatenate(rows, dtype=float)

    @cached_property
    def _of_phases(self) -> Array:
        return np.unique([h / period for period in self.whole for h in range(1, period // 2 + 1)])

    @cached_property
    def _waves(self) -> dict[float, Array]:
        """The harmonics of each period that no term before them has fitted."""
        waves, taken = {}, self._of_phases
        for period in filter(self.n_harmonics, self.periods):
            orders = np.arange(1, self.n_harmonics(period) + 1)
            apart = np.abs(orders[:, None] / period - taken) * self.n_time
            waves[period] = orders[(apart > _SAME).all(axis=1)]
            taken = np.concatenate([taken, waves[period] / period])
        return waves
