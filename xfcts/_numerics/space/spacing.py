"""Telling a grid with holes from a grid that is uneven by design, by the gaps between points."""

import numpy as np

from xfcts._numerics.arrays import Array

ONE_STEP = 1.5  # a gap below this multiple of the step is one step, and not two
JUMP = 1.8  # a gap of this multiple of its neighbours crosses a hole or a seam
_UNEVEN = 0.03  # of a step: rounded coordinates and Gaussian latitudes are only nearly even
_SINGLE_STEPS = 0.1  # the share of gaps that must be one step, for that step to be the grid's
_SMOOTH = 0.2  # neighbouring gaps within this share of each other change smoothly
_LONG_LINE = 10  # gaps: in a longer line, one wide gap at an end is a hole
_WIDENING = 5  # gaps that must widen steadily to show a stretched grid


def common_step(gaps: Array) -> float | None:
    """The smallest gap, if every gap is a whole number of it."""
    step = float(gaps[gaps < ONE_STEP * gaps.min()].mean())
    counts = gaps / step
    whole = np.abs(counts - counts.round()) < _UNEVEN * np.sqrt(counts)
    return step if whole.all() and (counts < ONE_STEP).mean() > _SINGLE_STEPS else None


def without_holes(gaps: Array, *, often_uneven: bool = False) -> Array:
    """(2, gap): how wide each gap would be with nothing dropped, seen from below and from above.

    Tenors and pressure levels are whole numbers of their smallest gap too, but their wide gaps keep
    together, where holes are strewn about. Lines are `often_uneven`, and need less such evidence
    than latitudes and longitudes do.
    """
    step = common_step(gaps)
    if step is not None:
        counts = (gaps / step).round()
        if not (_keep_together(counts > 1) if often_uneven else _is_stretched(counts)):
            return np.stack([np.where(counts > 1, step, gaps)] * 2)
    sides = np.stack([gaps, gaps])
    at = _breaks(gaps)
    sides[:, at] = gaps[at - 1] ** 2 / gaps[at - 2], gaps[at + 1] ** 2 / gaps[at + 2]
    return sides


def _keep_together(wide: Array) -> bool:
    """Whether the wide gaps, or else the narrow ones, are one run that is unlikely to be a hole."""
    enclosed = not (wide[0] or wide[-1])
    fewest = 3 if enclosed else 2 if len(wide) > _LONG_LINE else 1
    return bool(np.count_nonzero(np.diff(wide)) <= 2 and wide.sum() >= fewest)


def _is_stretched(counts: Array) -> bool:
    """Whether many gaps widen steadily away from one place."""
    changes = np.sign(np.diff(counts))
    return bool((counts > 1).sum() >= _WIDENING and (np.diff(changes[changes != 0]) >= 0).all())


def _breaks(gaps: Array) -> Array:
    """The wide gaps that interrupt a smoothly changing spacing."""
    at = np.arange(2, len(gaps) - 2)
    near, far = gaps[np.stack([at - 1, at + 1])], gaps[np.stack([at - 2, at + 2])]
    return at[((np.abs(near / far - 1) < _SMOOTH) & (gaps[at] > JUMP * near)).all(axis=0)]
