"""What a panel's scores say about the kinds of their directions."""

import numpy as np

from xfcts._numerics.arrays import Array, groups
from xfcts._numerics.methods.procedure import Settings
from xfcts._numerics.methods.refined import candidates, counts, forcing, kinds
from xfcts._numerics.methods.refined.likelihood import Likelihood, steadiness

_SPARE_CANDIDATES = 3  # beyond the largest count, for long memory and for comparison
_ORDINATES_PER_MODE = 4  # with fewer, some combination of noise looks like anything
# The log Bayes factors from which forced change explains a trend, or long memory, as well. Faint
# memory is so easily mimicked that it takes more.
_AS_WELL = np.array([-0.5, 0.5])
_HIDDEN = 3.0  # and from which a combination of the trends is forced: there are many to find one in
_FORCED_DOUBT = 0.25  # such a direction is still counted, but the range must allow for its absence


class Evidence:
    """Its candidates are in order: the trends, the long-memory ones, and the rest."""

    def __init__(self, settings: Settings, score: Array) -> None:
        self.settings, self.score = settings, score
        self.likelihood = Likelihood.of(settings.test.null.terms, settings.m)
        self.ordinates = self.likelihood.band.ordinates(score)
        self.ordinates /= np.abs(score[:, :1]).max(axis=2, keepdims=True)

        given = (settings.q_n or 0) + (settings.q_s or 0)
        n_searched = max(self.likelihood.room // _ORDINATES_PER_MODE, given + 1)
        self.searched = self.ordinates[:, :n_searched]
        wanted = max(kinds.N_WITNESSES, max(settings.test.q_max, given) + _SPARE_CANDIDATES)
        self.n_candidates = min(wanted, self.searched.shape[1])
        self.steadiness = steadiness(score[:, :n_searched])
        filters = candidates.filters(
            self.searched, self.likelihood.band, self.steadiness, self.n_candidates
        )
        series = filters @ self.searched

        posterior = kinds.weigh(self.likelihood, series, self.steadiness, settings.memories)
        self.posterior, self.counts = posterior, self._count(posterior)
        subspace = self.counts.subspace
        alone = self._looks_forced(series, subspace)
        # The noise about a hidden curve would not pass for a mild panel's.
        suspects = ~alone.any(axis=1) & (posterior.mild < kinds.SURELY_MILD)
        forced = alone | self._hides_forcing(series, subspace, suspects)
        if forced.any():
            self.posterior = posterior.discounted(_FORCED_DOUBT * forced)
            self.counts = self._count(self.posterior)
        self.q_n, self.q_s = self.counts.trends.best, self.counts.long_memory.best

        kind, subspace = self.posterior.kind, self.counts.subspace
        doubtful_first = subspace + (kind[..., kinds.SHORT] >= kinds.SURE) * (
            subspace == kinds.SHORT
        )
        order = np.arange(len(score))[:, None], doubtful_first.argsort(axis=1, kind="stable")
        self.filters, self.series = filters[order], series[order]
        self.kind, self.forced, self.forced_alone = kind[order], forced[order], alone[order]

    def doubts(self, n_trends: Array | int, n_persistent: Array | int = 0) -> Array:
        """Whether the panel is red, and probably has fewer trends, or fewer persistent directions
        of either kind, than are claimed."""
        chance, most = self.posterior.kind_given, self.n_candidates
        claims = ((chance[kinds.TREND], n_trends), (1 - chance[kinds.SHORT], n_persistent))
        doubted = np.zeros(len(self.score), bool)
        for each, claimed in claims:
            fewer = np.arange(most + 1) < np.reshape(claimed, (-1, 1))
            doubted |= (self.posterior.tally(each, most) * fewer).sum(axis=1) > 0.5
        return np.asarray(doubted & (self.posterior.mild < 0.5))

    def used_up(self, count: Array) -> Array:
        """Whether a count takes in every candidate, though the scores have more directions."""
        return np.asarray((count == self.n_candidates) & (count < self.score.shape[1]))

    def _count(self, posterior: kinds.Posterior) -> counts.Counts:
        settings = self.settings
        return counts.count(
            posterior, settings.test.q_max, settings.q_n, settings.q_s, settings.memories.is_open
        )

    def _looks_forced(self, series: Array, subspace: Array) -> Array:
        forced = subspace != kinds.SHORT
        if forced.any():
            factor = forcing.log_bayes_factor(self.likelihood, series[forced][:, None])
            memories = self.settings.memories
            faint = (np.mean(memories.d_n) < 0.5, np.mean(memories.d_s) < 0.5)
            forced[forced] = factor > _AS_WELL[np.array(faint, int)][subspace[forced]]
        return np.asarray(forced)

    def _hides_forcing(self, series: Array, subspace: Array, suspects: Array) -> Array:
        """Forced change that is mixed with true trends shows in the last one, given the others."""
        hidden = np.zeros(subspace.shape, bool)
        trends_first = subspace.argsort(axis=1, kind="stable")
        for count, panels in groups((subspace == kinds.TREND).sum(axis=1) * suspects):
            if count > 1:
                rows = np.arange(len(series))[panels]
                trends = series[rows[:, None], trends_first[rows, :count]]
                factor = forcing.log_bayes_factor(self.likelihood, trends)
                hidden[rows, trends_first[rows, count - 1]] = factor > _HIDDEN
        return hidden
