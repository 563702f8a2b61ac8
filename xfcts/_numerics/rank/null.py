"""Critical values and p-values of the rank test: from the table if it applies, else simulated."""

import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xfcts._numerics.arrays import Array
from xfcts._numerics.rank import null_table
from xfcts._numerics.rank.null_simulation import log_quantiles, probabilities
from xfcts._numerics.rank.null_table import MEMORIES
from xfcts._numerics.rank.variance_ratio import STATISTICS
from xfcts._numerics.terms.deterministic import Terms

FINEST_LEVEL = 1e-4
_BANDS = ((1, 8), (9, 16), (17, 32), (33, 64))  # simulated apart: no q depends on the largest asked
LARGEST_RANK = _BANDS[-1][1]
_N_SERIES = 200_000
_PAIRED_SERIES = 12_000
_CENTRAL = 9  # quantiles, from 5% to 95%
_MANY_CYCLES = 30  # from here on, removing a season moves the quantiles less than simulation noise
_simulating = threading.Lock()  # so that parallel panels wait for one simulation, then share it


@dataclass(frozen=True)
class Null:
    """The null distributions of one test, for any rank and any memory in [1/2, 3/2]."""

    terms: Terms
    order: float = 0.5
    statistic: str = "max"
    level: float = 0.05
    seed: int = 0

    @property
    def resolution(self) -> float:
        """The smallest tail probability that is resolved."""
        tail = min(self.level, 1 - self.level)
        return null_table.RESOLUTION if tail >= null_table.RESOLUTION else FINEST_LEVEL

    def quantiles(self, d: Array, q_max: int) -> Array:
        """Log quantiles (d, q, probability), quadratic in d between the nearest three nodes."""
        if np.any((d < MEMORIES[0]) | (d > MEMORIES[-1])):
            raise ValueError(f"The null distribution needs d in [0.5, 1.5], not {d}.")
        nearest = np.abs(d[:, None] - MEMORIES).argmin(axis=1).clip(1, len(MEMORIES) - 2)
        shares = np.zeros((len(d), len(MEMORIES)))
        for own, *others in ((-1, 0, 1), (0, -1, 1), (1, -1, 0)):
            node, rest = MEMORIES[nearest + own], MEMORIES[nearest[:, None] + others]
            share = (d[:, None] - rest) / (node[:, None] - rest)
            shares[np.arange(len(d)), nearest + own] = share.prod(axis=1)
        used = np.flatnonzero(shares.any(axis=0))
        nodes = np.stack([self._at_node(int(node), q_max) for node in used])
        return np.maximum.accumulate(np.tensordot(shares[:, used], nodes, 1), axis=-1)

    def critical_values(self, quantiles: Array) -> Array:
        probits = self._probits
        position = np.interp(scipy.special.ndtri(1 - self.level), probits, np.arange(len(probits)))
        below = min(int(position), len(probits) - 2)
        low, high = quantiles[..., below], quantiles[..., below + 1]
        return np.asarray(np.exp(low + (position - below) * (high - low)))

    def pvalues(self, quantiles: Array, statistic: Array) -> tuple[Array, Array]:
        """P-values, and where they are only bounds: -1 if the truth is lower, +1 if higher."""
        probits, observed = self._probits, np.log(statistic)[..., None]
        passed = (quantiles < observed).sum(axis=-1, keepdims=True)
        below = (passed - 1).clip(0, len(probits) - 2)
        low, high = (np.take_along_axis(quantiles, i, axis=-1) for i in (below, below + 1))
        share = ((observed - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
        pvalue = scipy.special.ndtr(-(probits[below] + share * np.diff(probits)[below]))
        bound = (passed == 0).astype(np.int8) - (passed == len(probits))
        return pvalue[..., 0], bound[..., 0]

    @property
    def _probits(self) -> Array:
        return np.asarray(scipy.special.ndtri(probabilities(self.resolution)))

    @property
    def _fewest_draws(self) -> int:
        """So that five lie beyond the last quantile."""
        return int(5 / self.resolution)

    def _at_node(self, node: int, q_max: int) -> Array:
        """Log quantiles (q, probability) at one of the tabled memories."""
        n_time, kind = self.terms.n_time, self.terms.kind
        slow = tuple(period for period in self.terms.periods if n_time < _MANY_CYCLES * period)
        # Net of the seasons, as the cycle in a regressor goes with them even if they are fast.
        felt = Terms(n_time, kind, slow or None, regressors=self.terms.net_regressors)
        if felt.regressors or kind not in null_table.KINDS:
            # These change the distribution's shape, so no stretch of the table fits.
            return self._simulated(node, felt, 1, q_max, 0, self._fewest_draws)
        both = (Terms(n_time, kind), felt)
        plain = self._without_season(node, both[0], q_max)
        if not slow:
            return plain
        # Removing a season shifts and stretches the log quantiles. Small simulations of the same
        # paths, with and without it, measure how.
        before, after = (self._simulated(node, terms, 1, q_max, _PAIRED_SERIES) for terms in both)
        tail = (before.shape[1] - _CENTRAL) // 2
        before, after = before[:, tail:-tail], after[:, tail:-tail]
        stretch = (after.std(axis=1) / before.std(axis=1))[:, None]
        return np.asarray(
            after.mean(axis=1)[:, None] + stretch * (plain - before.mean(axis=1)[:, None])
        )

    def _without_season(self, node: int, terms: Terms, q_max: int) -> Array:
        which = STATISTICS.index(self.statistic)
        found = np.empty((0, len(self._probits)))
        tabled = (self.order, self.resolution) == (null_table.ORDER, null_table.RESOLUTION)
        if tabled and null_table.covers(terms.n_time, 1):
            found = null_table.lookup(terms.kind, terms.n_time)[node, which, :q_max]
        if len(found) == q_max:
            return found
        rest = self._simulated(node, terms, len(found) + 1, q_max, _N_SERIES, self._fewest_draws)
        return np.concatenate([found, rest])

    def _simulated(
        self, node: int, terms: Terms, first: int, last: int, n_series: int, n_draws: int = 0
    ) -> Array:
        """Log quantiles for the ranks from `first` to `last`."""
        found = []
        for low, high in _BANDS:
            if low <= last and first <= high:
                ranks = range(low, min(high, self.terms.freedom - 1) + 1)
                size = max(n_series, n_draws * high)
                with _simulating:
                    band = _simulate(
                        node, self.order, terms, ranks, size, self.resolution, self.seed
                    )
                found.append(band[STATISTICS.index(self.statistic), max(first - low, 0) :])
        return np.concatenate(found)[: last - first + 1]


@lru_cache(maxsize=512)
def _simulate(
    node: int, order: float, terms: Terms, ranks: range, n_series: int, resolution: float, seed: int
) -> Array:
    quantiles = log_quantiles(
        MEMORIES[node], order, [terms], ranks, n_series=n_series, resolution=resolution, seed=seed
    )
    return np.asarray(quantiles[0])
