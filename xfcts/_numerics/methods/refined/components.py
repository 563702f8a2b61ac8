"""From the candidates' series to orthonormal directions, with their kinds and probabilities."""

import numpy as np

from xfcts._numerics.arrays import Array, Results, descending_eigh
from xfcts._numerics.memory.band import Band
from xfcts._numerics.methods.refined.kinds import SHORT, SURE
from xfcts._numerics.modes import subspaces

_LEAN = 0.25  # loadings stress the low frequencies as a memory of this size does


def loadings(ordinates: Array, series: Array, band: Band) -> Array:
    """The directions (panel, candidate, mode) in which the series move the curves."""
    return np.asarray((series * band.kept ** (-2 * _LEAN)) @ ordinates.mT)


def directions(
    loadings: Array, probability: Array, forced: Array, q_n: Array, q_s: Array, covariance: Array
) -> Results:
    """A rotation of the modes, each direction's probabilities, and whether it looks forced.

    The candidates come in order: trends, long memory, the rest. Each subspace is turned to its
    principal axes, in order of falling variance. Only a doubtful short-memory direction is kept as
    it is, since among the many others it would be lost.
    """
    n_panels, n_candidates, n_modes = loadings.shape
    axes = np.linalg.qr(loadings.mT, mode="complete").Q.mT
    others = np.broadcast_to(np.eye(3)[SHORT], (n_panels, n_modes - n_candidates, 3))
    probability = np.concatenate([probability, others], axis=1)
    forced = np.pad(forced, [(0, 0), (0, n_modes - n_candidates)])
    kind = subspaces.labels(q_n, q_s, n_modes)
    doubtful = (kind == SHORT) & (probability[..., SHORT] < SURE)
    group = np.where(doubtful, 3 + np.arange(n_modes), kind)

    # One eigendecomposition serves all the groups, once each is a block of its own.
    by_group = np.argsort(group, axis=1, kind="stable")
    axes, probability, forced, kind, group = (
        _take(rows, by_group) for rows in (axes, probability, forced, kind, group)
    )
    blocks = (axes @ covariance @ axes.mT) * (group[..., None] == group[:, None])
    turn = descending_eigh(blocks)[1]
    by_kind = np.argsort(np.rint(turn**2 @ kind[..., None])[..., 0], axis=1, kind="stable")
    turn = _take(turn, by_kind)
    return {
        "rotation": turn @ axes,
        "subspace_probability": (turn**2 @ probability).clip(0, 1),
        "looks_forced": (turn**2 @ forced[..., None])[..., 0] > 0.5,
    }


def _take(rows: Array, order: Array) -> Array:
    return np.asarray(rows[np.arange(len(rows))[:, None], order])
