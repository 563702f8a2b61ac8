"""Finding the long-memory directions among stationary scores, one at a time."""

from functools import cache

import numpy as np

from xfcts._numerics.arrays import Array, descending_eigh
from xfcts._numerics.restricted_whittle import Band, Likelihood

_EXTRA = 3  # direction r is sought among r + 3 candidates
_LATER = (
    0.2  # the level for directions after the first: by then a miss is as likely as a false find
)
_MID_RANGE = 0.25


class Search:
    """`ordinates` are the band's, of `n_given` regressors followed by the stationary scores.

    Candidates are ranked by their power in the whole band, which says nothing about how it is
    spread inside the band. So without long memory the choice of candidates biases no estimate,
    however many scores there are and whatever their covariance.
    """

    def __init__(self, band: Band, ordinates: Array, n_given: int) -> None:
        self.band, self.n_given = band, n_given
        self._given, self._scores = np.split(ordinates, [n_given], axis=1)
        axes = np.linalg.qr(self._given.mT).Q
        rest = self._scores - self._scores @ axes @ axes.mT
        power, directions = descending_eigh(band.moments(rest))
        self.room = max(min(directions.shape[1], band.m - n_given), 1)
        self._white = directions / np.sqrt(np.maximum(power, 1e-13 * power[:, :1]))[..., None]
        self._lean = rest * -band.log_gain @ rest.mT  # the likelihood's slope in d, at d = 0
        self._low = band.moments(rest, -_MID_RANGE)

    def filters(self, count: int, panels: Array | slice) -> Array:
        """The `count` combinations of the candidates whose power leans most to low frequencies."""
        white = self._white[panels, : max(min(count + _EXTRA, self.room), count)]
        leaning = descending_eigh(white @ self._lean[panels] @ white.mT)[1]
        return np.asarray(leaning[:, :count] @ white)

    def loadings(self, filters: Array, panels: Array | slice) -> Array:
        """The directions in which the filtered series move the curves at low frequencies."""
        return np.asarray(filters @ self._low[panels])

    def filtered(self, filters: Array, panels: Array | slice) -> Array:
        """The ordinates of the regressors, then of the filtered series."""
        return np.concatenate([self._given[panels], filters @ self._scores[panels]], axis=1)

    def count(self, most: int, level: float) -> Array:
        """Add directions while the weakest has significant memory, nearer theirs than zero."""
        counts = np.zeros(len(self._scores), int)
        active, shared = np.arange(len(counts)), np.zeros(len(counts))
        for count in range(1, min(most, self.room) + 1):
            rows = self.filtered(self.filters(count, active), active)
            likelihood = Likelihood(self.band, rows, (0.0, 0.5))
            deviance = likelihood.each(rows.shape[1] - 1)[:, 0]
            zero = np.abs(likelihood.d).argmin()
            z = np.sqrt(deviance[:, zero] - deviance[:, zero:].min(axis=1))
            searched = min(_EXTRA, self.room - count) + 1
            needed = _largest_root(searched, level if count == 1 else max(_LATER, level))
            found = (z > needed) & (likelihood.minimum(deviance)[0] > shared / 2)
            active, shared = active[found], likelihood.common(self.n_given, (0.0, 0.5)).d[found]
            counts[active] = count
            if not active.size:
                break
        return counts


@cache
def _largest_root(size: int, level: float) -> float:
    """The z-score that the best of `size` short-memory directions exceeds with chance `level`.

    In the limit their z-scores form a Gaussian orthogonal matrix, and the best is its top root.
    """
    noise = np.random.default_rng(0).standard_normal((max(20_000, int(20 / level)), size, size))
    return float(np.quantile(np.linalg.eigvalsh((noise + noise.mT) / 2)[:, -1], 1 - level))
