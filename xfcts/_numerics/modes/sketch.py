"""A few combinations of a matrix's rows that hold most of its variance, from one look at it.

Pieces are condensed on their own, and then together. A direction that stands clear of the noise
survives each step almost whole, and what rounding does to it is mended by the next pass. The rows
are curves where slabs hold whole curves, and series where they hold whole series.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from xfcts._numerics.arrays import Array, descending_eigh, divide, gram, spans
from xfcts._numerics.modes.principal import cholesky_qr, finite_panels
from xfcts._numerics.modes.products import Block
from xfcts._numerics.space.domain import TILE, Domain, deviations
from xfcts._numerics.terms.deterministic import Terms

_PIECE = 256  # rows condensed at a time: their products cost the square, and merges the inverse
_SINGLE = 1e-8  # the least variance, as a share of the largest, that float32 products keep
_RESOLVED = 1e-14  # and that float64 products keep
_NORMAL = 1e-25  # variances below this have lost digits in float32


class Sketch(NamedTuple):
    rows: Array  # (panel, row, length), in the precision that they need
    terms: Array  # (panel, row, term): the same combinations of the deterministic terms


def size(n_modes: int, terms: Terms) -> int:
    """Rows to keep. Asking for fewer modes costs no accuracy, and a cycle takes rows of its own."""
    return max(n_modes, 40) + 8 + min(max(terms.size - 1, 0), 24)


def of_curves(block: Block, sums: Array, n_rows: int) -> Sketch:
    """Of the shifted curves, whose `sums` with the deterministic terms are known."""
    n_panels, n_time, _ = block.values.shape
    design = np.broadcast_to(block.design().T, (n_panels, n_time, block.terms.size))
    # A trend's distance from the first curve would swamp float32, so the mean gets its own row.
    mean, usual = sums[:, :1] / n_time, design.mean(axis=1, keepdims=True)
    level, parts = mean + block.domain.origin[:, None], []
    for rows in _pieces(n_time):
        piece = Sketch(block.values[:, rows], design[:, rows] - usual)
        parts.append(_condense(piece, block.domain, n_rows, level))
    centred = reduce(partial(merge, n_rows, block.domain), parts)
    own = (np.sqrt(n_time) * mean).astype(centred.rows.dtype)
    return _stacked(centred, Sketch(own, np.sqrt(n_time) * usual[:, : own.shape[1]]))


def of_series(centred: Block, n_rows: int) -> Sketch:
    """Of the weighted series, less their deterministic terms."""
    pieces = (
        Sketch(strip.mT, np.empty((*strip.shape[::2], 0))) for strip in centred.strips(_PIECE)
    )
    parts = (_condense(piece, None, n_rows) for piece in pieces)
    return reduce(partial(merge, n_rows, None), parts)


def merge(n_rows: int, domain: Domain | None, first: Sketch, second: Sketch) -> Sketch:
    return _condense(_stacked(first, second), domain, n_rows)


def directions(sketch: Sketch, level: Array, domain: Domain, n_rows: int) -> Array:
    """Orthonormal functions, from the most variance down, once the terms' `level` is known."""
    shifted = level.copy()
    shifted[:, :1] -= domain.origin[:, None]
    return _orthonormal(sketch.rows - sketch.terms @ shifted, domain.weight, n_rows)


def series(sketch: Sketch, n_rows: int) -> Array:
    """Orthonormal series, from the most variance down."""
    return _orthonormal(sketch.rows.astype(float), np.ones(sketch.rows.shape[::2]), n_rows)


def _orthonormal(rows: Array, weight: Array, n_rows: int) -> Array:
    rows = finite_panels(rows)
    variance, mix = _spectrum(rows, None, Domain(weight > 0, weight, weight), float)
    variance = np.where(variance > _RESOLVED * variance[:, :1], variance, 0)
    return cholesky_qr((divide(1.0, np.sqrt(variance))[..., None] * mix)[:, :n_rows] @ rows, weight)


def _condense(
    piece: Sketch, domain: Domain | None, n_rows: int, level: Array | None = None
) -> Sketch:
    """In float32, unless the weakest row kept would be lost in its rounding or beyond its range."""
    n_panels, n, length = piece.rows.shape
    domain = domain or Domain(*np.ones((3, n_panels, length), bool))
    for dtype in (np.float32, float):
        variance, mix = _spectrum(piece.rows, level, domain, dtype)
        weakest = variance[:, max(min(n_rows, n - 1) - 1, 0)]  # centring empties the last
        if (weakest > np.maximum(_SINGLE * variance[:, 0], _NORMAL)).all():
            break
    mix = mix[:, :n_rows].astype(dtype)
    rows = np.empty((*mix.shape[:2], length), dtype)
    for span in spans(length, TILE // n):
        np.matmul(mix, _tile(piece.rows, level, domain, span, dtype), out=rows[..., span])
    return Sketch(rows, mix @ piece.terms)


def _spectrum(rows: Array, level: Array | None, domain: Domain, dtype: type) -> tuple[Array, Array]:
    n_panels, n, length = rows.shape
    root, products = np.sqrt(domain.weight, dtype=dtype)[:, None], np.zeros((n_panels, n, n))
    for span in spans(length, TILE // n):
        tile = _tile(rows, level, domain, span, dtype)
        tile *= root[..., span]
        products += gram(tile)
    return descending_eigh(finite_panels(products))


def _tile(rows: Array, level: Array | None, domain: Domain, span: slice, dtype: type) -> Array:
    own = None if level is None else level[..., span]
    return deviations(rows[..., span], domain.observed[:, span], own, None, dtype)


def _stacked(*sketches: Sketch) -> Sketch:
    return Sketch(*(np.concatenate(parts, axis=1) for parts in zip(*sketches, strict=True)))


def _pieces(length: int) -> list[slice]:
    """Of equal size, and at most `_PIECE`."""
    return list(spans(length, -(-length // -(-length // _PIECE))))
