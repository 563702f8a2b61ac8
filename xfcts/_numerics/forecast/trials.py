"""The inner backtest: every model's errors in the later half of the sample, and what they teach.

The terms and the principal axes are refitted with the models. A trend fitted to the whole sample
would seem certain, and the axes of many random walks have scores that look like smooth cycles.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array, descending_eigh, divide, gram
from xfcts._numerics.forecast import models
from xfcts._numerics.forecast.record import Record

_N_REFITS = 5  # in the inner backtest: each costs as much as the forecast
_SHARPNESS = 7.0  # the power of the inverse mean squared error: a poor model must fade quickly
_RIDGE = 1e-3  # a term that the early curves hardly show keeps its estimate from all of them
_STRONG = 0.75  # of the axes; what lies outside all of them is taken to behave as the rest do


class Trial(NamedTuple):
    """The forecasts from the origins between one refit and the next."""

    axes: Array  # (axis, mode)
    errors: Array  # (model, step, origin, axis)
    start: Array  # (origin, mode)
    end: Array  # (step, origin, mode)
    share: Array  # (step, origin), of the whole record

    @property
    def squares(self) -> Array:
        """(model, step, axis)"""
        return np.asarray(np.einsum("msoi,msoi,so->msi", self.errors, self.errors, self.share))

    def combined(self, weight: Array, carry: Array) -> Array:
        """The errors (step, origin, mode) of the weighted models, with the rest carried on."""
        carried = self.end - carry[:, None, None] * self.start
        modelled = np.einsum("msi,msoi->soi", weight, self.errors)
        return np.asarray(carried + (modelled - carried @ self.axes.T) @ self.axes)


def run(series: Array, terms: Array, record: Record, n_axes: int) -> Iterator[Trial]:
    """Of series (mode, time) from which the orthonormal `terms` have been removed."""
    start, n_time, origins = record.start, record.n_time, record.origins
    cuts = np.linspace(origins[0] + 1, n_time, _N_REFITS + 1).astype(int)
    for cut, next_cut in itertools.pairwise(cuts):
        own, early = (cut <= origins + 1) & (origins + 1 < next_cut), terms[:, :cut]
        moments = gram(early) + _RIDGE * np.eye(len(early))
        effects = np.linalg.solve(moments, early @ series[:, :cut].T).T
        residual = series[:, start:] - effects @ terms[:, start:n_time]
        axes = descending_eigh(gram(residual[:, : cut - start]))[1][:n_axes]
        seen, targets = origins[own] - start, record.targets[:, own] - start
        leading = axes @ residual
        errors = leading.T[targets] - models.forecasts(leading, cut - start, seen, record.n_steps)
        yield Trial(axes, errors, residual.T[seen], residual.T[targets], record.evenly[:, own])


def weigh(squares: Array) -> Array:
    """The weights (model, step, axis) for these mean squared errors."""
    weight = divide(squares.min(axis=0), squares, 1.0) ** _SHARPNESS
    return np.asarray(weight / weight.sum(axis=0))


def persistence(trials: list[Trial]) -> Array:
    """How much of the faint part of a curve remains after each number of steps."""
    products, squares = [], []
    for trial in trials:
        strong = trial.axes[: int(_STRONG * len(trial.axes))]
        faint = trial.start - trial.start @ strong.T @ strong
        products.append(np.vecdot(np.vecdot(trial.end, faint), trial.share))
        squares.append(trial.share @ np.vecdot(faint, faint))
    return divide(np.sum(products, axis=0), np.sum(squares, axis=0)).clip(0, 1)
