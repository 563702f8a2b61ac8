"""The forecast of one panel's scores, with the errors that it would have made in the past."""

from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array, descending_eigh, divide, gram
from xfcts._numerics.forecast import models, trials
from xfcts._numerics.forecast.record import Record
from xfcts._numerics.forecast.trials import Trial
from xfcts._numerics.forecast.verification import N_STRETCHES, Contest, stretch_of

_RESOLVED = 1e-13  # of the largest variance


class Outlook(NamedTuple):
    """Scores are (step, mode), and include any change that a refit makes to the terms."""

    forecast: Array
    random_walk: Array
    carry: Array  # (step,): how much remains of the last curve's part outside the modes
    errors: Array  # (step, origin, mode), at the origins of `record`
    record: Record
    model_weight: Array  # (model, step)
    contest: Contest  # within the modes
    stretch: Array  # (stretch, step): each one's share of the origins

    def with_remainder(self, own: Array, random_walk: Array) -> Contest:
        """Given the mean squared errors (step,) outside the modes."""
        inside = self.contest
        return inside._replace(
            own=inside.own + self.stretch * own,
            random_walk=inside.random_walk + self.stretch * random_walk,
        )


def look_ahead(score: Array, design: Array, n_axes: int) -> Outlook:
    """From scores (mode, time) in time order, whose terms (term, time) go on for the steps ahead.

    The leading `n_axes` are modelled.
    """
    n_time = score.shape[1]
    record, terms = Record.of(n_time, design.shape[1] - n_time), _orthonormal(design, n_time)
    effects = score @ terms[:, :n_time].T
    residual = score - effects @ terms[:, :n_time]
    variance, axes = descending_eigh(gram(residual[:, record.start :]))
    axes = axes[: np.clip(np.count_nonzero(variance > _RESOLVED * variance[0]), 1, n_axes)]

    past = list(trials.run(residual, terms, record, len(axes)))
    squares = np.array([trial.squares for trial in past])
    weight, carry = trials.weigh(squares.sum(axis=0)), trials.persistence(past)
    # Weights that have not seen a trial's errors keep the skill and the bands honest.
    others = (np.delete(squares, number, axis=0).sum(axis=0) for number in range(len(past)))
    errors = [t.combined(trials.weigh(s), carry) for t, s in zip(past, others, strict=True)]

    history = axes @ residual[:, record.start :]
    length = history.shape[1]
    each = models.forecasts(history, length, np.array([length - 1]), record.n_steps)[:, :, 0]
    beyond_carry = (weight * each).sum(axis=0) - carry[:, None] * history[:, -1]
    level, last, recent = (effects @ terms[:, n_time:]).T, residual[:, -1], record.recent()
    return Outlook(
        level + carry[:, None] * last + beyond_carry @ axes,
        level + last,
        carry,
        np.concatenate(errors, axis=1)[:, -len(recent.origins) :].copy(),
        recent,
        _overall(weight, squares.sum(axis=0)),
        *_contest(past, errors, record),
    )


def _orthonormal(design: Array, n_time: int) -> Array:
    """Combinations of the terms that are orthonormal over the first `n_time` steps."""
    scaled = design * divide(1.0, np.linalg.norm(design[:, :n_time], axis=1, keepdims=True))
    mix, size, _ = np.linalg.svd(scaled[:, :n_time], full_matrices=False)
    kept = size > 1e-10
    return np.asarray((mix[:, kept] / size[kept]).T @ scaled)


def _overall(weight: Array, squares: Array) -> Array:
    """Each axis counts by its share of the error."""
    error = (weight * squares).sum(axis=0)
    share = divide(error, error.sum(axis=1, keepdims=True), 1 / error.shape[1])
    return np.asarray(np.vecdot(weight, share))


def _contest(past: list[Trial], errors: list[Array], record: Record) -> tuple[Contest, Array]:
    origins, walks = record.origins, [trial.end - trial.start for trial in past]
    members = stretch_of(origins, origins[0], origins[-1]) == np.arange(N_STRETCHES)[:, None]
    own, walk = (np.hstack([np.vecdot(e, e) for e in each]) for each in (errors, walks))
    own, walk, share = (members @ (record.evenly * each).T for each in (own, walk, 1))
    return Contest(own, walk, record.n_independent), share
