"""Projection on a tensor product, one axis at a time.

Summing along the last axis first takes a few products for each value, where the whole basis takes
one for each function.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array, spans
from xfcts._numerics.space.basis import Factor, along_axis, tensor_product
from xfcts._numerics.space.domain import TILE, Domain
from xfcts._numerics.space.orthogonal import whitening


class Separable(NamedTuple):
    """Function i at point j of line r is the sum over k of across[i, r, k] * along[k, j]."""

    along: Array
    across: Array

    def coefficients(self, values: Array, domain: Domain) -> Array:
        """(panel, function, time), of values (panel, time, point) that share one domain."""
        n_panels, n_time, n_points = values.shape
        weight, masked = domain.weight[0], np.flatnonzero(~domain.observed[0])
        across = self.across.mT.reshape(len(self.across), -1)
        size, length = self.along.shape
        sums = np.empty((n_panels, size, n_time, n_points // length))
        buffer = np.empty((min(max(2 * TILE // n_points, 1), n_time), n_points))
        for panel in range(n_panels):
            for rows in spans(n_time, len(buffer)):
                tile = np.multiply(values[panel, rows], weight, buffer[: rows.stop - rows.start])
                tile[:, masked] = 0
                lines = self.along @ tile.reshape(-1, length).T
                sums[panel, :, rows] = lines.reshape(size, len(tile), -1)
        return np.asarray(across @ sums.mT.reshape(n_panels, -1, n_time))


def separate(factors: Sequence[Factor], domain: Domain, length: int) -> Separable | None:
    """The orthonormal basis on lines of `length` points, if it is well conditioned in this form."""
    weight = domain.weight[0]
    on_lines = [factor.position.reshape(-1, length) for factor in factors]
    varying = [index for index, lines in enumerate(on_lines) if (lines != lines[:, :1]).any()]
    shared = all((part == part[:1]).all() for part in (domain.weight, domain.observed))
    if len(factors) < 2 or len(varying) != 1 or not shared:
        return None
    functions = [along_axis(factor, weight) for factor in factors]
    along = functions[varying[0]][:, :length]
    size, n_lines = len(along), len(weight) // length
    reduced = [np.repeat(values[:, ::length], size, axis=1) for values in functions]
    reduced[varying[0]] = np.tile(np.eye(size), n_lines)
    across = tensor_product(reduced).reshape(-1, n_lines, size)
    within_lines = along * weight.reshape(n_lines, 1, length) @ along.T
    weighted = np.einsum("irk,rkl->irl", across, within_lines)
    transform = whitening(np.tensordot(weighted, across, ((1, 2), (1, 2))))
    return None if transform is None else Separable(along, np.tensordot(transform, across, 1))
