"""Orthonormal frames that put a subspace first."""

import numpy as np

from xfcts._numerics.arrays import Array, descending_eigh


def frame(directions: Array, covariance: Array) -> Array:
    """A rotation whose first rows span `directions` (panel, q, mode).

    The rows of the subspace, and those of its complement, are each in order of falling variance.
    """
    q = directions.shape[1]
    axes = np.linalg.qr(directions.mT, mode="complete").Q.mT
    parts = (axes[:, :q], axes[:, q:])
    return np.concatenate([descending_eigh(p @ covariance @ p.mT)[1] @ p for p in parts], axis=1)


def labels(q_n: Array, q_s: Array, n_modes: int) -> Array:
    """0 for the nonstationary modes, 1 for the long-memory ones and 2 for the rest."""
    mode = np.arange(n_modes)
    return np.asarray((mode >= q_n[:, None]).astype(np.int8) + (mode >= (q_n + q_s)[:, None]))
