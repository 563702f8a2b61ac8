"""Scores of forecasts against what came, from sums that add up over points and origins."""

from typing import NamedTuple

import numpy as np
import scipy

from xfcts._numerics.arrays import Array, Results, divide

N_STRETCHES = 24  # of consecutive origins, whose errors are summed apart
# Neighbouring blocks of errors share some shocks, which raises their mean's variance.
_OVERLAP = 1.5


class Contest(NamedTuple):
    """Sums of squared errors (stretch, step), and how many errors of each step do not overlap."""

    own: Array
    random_walk: Array
    n_independent: Array

    @property
    def ratio(self) -> Array:
        return np.sqrt(divide(self.own.sum(axis=0), self.random_walk.sum(axis=0), 1.0))

    @property
    def pvalue(self) -> Array:
        """Of no gain on a random walk: a t-test on blocks of origins. NaN without three."""
        result = np.full(len(self.n_independent), np.nan)
        for step, pair in enumerate(np.stack([self.own.T, self.random_walk.T], axis=2)):
            pair = pair[pair.any(axis=1)]
            if (n := min(int(self.n_independent[step]), len(pair))) > 2:
                own, walk = np.add.reduceat(pair, np.arange(n) * len(pair) // n).T
                loss = (own - walk) / (own + walk)  # bounded, so that no crisis outvotes the rest
                error = np.sqrt(_OVERLAP * loss.var(ddof=1) / n) + 1e-12
                result[step] = scipy.special.stdtr(n - 1, loss.mean() / error)
        return result


def stretch_of(origins: Array, first: int, last: int) -> Array:
    return np.asarray((origins - first) * N_STRETCHES // (last + 1 - first))


def sums(
    found: Results, truth: Array, weight: Array, unit: Array, levels: tuple[float, ...]
) -> Array:
    """(sum, step), for one origin. `truth` is (step, point), and NaN where it is not known."""
    below, above = (found["lower"] - truth).clip(min=0), (truth - found["upper"]).clip(min=0)
    penalty = 2 / np.array(levels)[:, None, None] * (below + above)
    squares = ((np.stack([found["forecast"], found["random_walk"]]) - truth) / unit) ** 2
    interval = (found["upper"] - found["lower"] + penalty) / unit
    counts = np.isfinite([squares[0], interval[0]])
    parts = np.concatenate([counts, squares, below + above == 0, interval])
    return np.asarray(np.where(np.isfinite(parts), parts, 0) @ weight)


def scores(n_independent: Array, by_stretch: Array) -> Results:
    """From the sums (panel, stretch, sum, step). The interval score is Winkler's."""
    total = by_stretch.sum(axis=1)
    own, walk = np.sqrt(divide(total[:, 2:4], total[:, :1], np.nan)).swapaxes(0, 1)
    coverage, interval = np.split(divide(total[:, 4:], total[:, 1:2], np.nan), 2, axis=1)
    contests = (Contest(each[:, 2], each[:, 3], n_independent) for each in by_stretch)
    return {
        "rmse": own,
        "rmse_random_walk": walk,
        "skill_pvalue": np.array([contest.pvalue for contest in contests]),
        "coverage": coverage,
        "interval_score": interval,
    }
