"""Products with a block of curves, taken tile by tile so that no float64 copy of it is made."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xfcts._numerics.arrays import Array, gram, spans
from xfcts._numerics.space.domain import Domain, deviations, tiles
from xfcts._numerics.terms.deterministic import Terms


@dataclass(frozen=True)
class Block:
    """Raw values (panel, time, point) that act as their deviations from `level`."""

    values: Array
    steps: Array
    domain: Domain
    terms: Terms
    regressors: Array | None = None  # (regressor, time), for curves outside the terms' sample
    level: Array | None = None

    def less(self, level: Array) -> "Block":
        return replace(self, level=level)

    def shifted(self) -> "Block":
        """Less the first curve, for use before the deterministic terms are known."""
        return self if self.terms.kind == "none" else self.less(self.domain.origin[:, None])

    def dense(self) -> Array:
        if self.level is None or self.level.shape[1] <= 1:
            return deviations(self.values, self.domain.observed, self.level, None)
        result = np.empty(self.values.shape)
        for rows, columns, tile in self._tiles():
            result[:, rows, columns] = tile
        return result

    def scores(self, functions: Array) -> Array:
        """Inner products (panel, function, time) with functions (panel, function, point)."""
        return self.scores_and_squares(functions, squares=False)[0]

    def scores_and_squares(self, functions: Array, *, squares: bool = True) -> tuple[Array, Array]:
        """The scores and, from the same tiles, each panel's weighted sum of squares."""
        score = np.zeros((len(self.values), functions.shape[1], len(self.steps)))
        total = np.zeros(len(self.values))
        for rows, columns, tile in self._tiles():
            weight = self.domain.weight[:, columns]
            score[..., rows] += (functions[..., columns] * weight[:, None]) @ tile.mT
            if squares:
                total += np.vecdot(np.einsum("ntp,ntp->np", tile, tile), weight)
        return score, total

    def combine(self, series: Array) -> Array:
        """Sums of the curves (panel, series, point), in the type of the coefficients `series`."""
        result = np.empty((len(self.values), series.shape[-2], self.values.shape[2]), series.dtype)
        for rows, columns, tile in self._tiles(series.dtype.type):
            if rows.start:
                result[..., columns] += series[..., rows] @ tile
            else:
                np.matmul(series[..., rows], tile, out=result[..., columns])
        return result

    def design_products(self) -> Array:
        """Sums of the curves (panel, term, point) with the deterministic regressors."""
        result = np.zeros((len(self.values), self.terms.size, self.values.shape[2]))
        for rows, columns, tile in self._tiles():
            result[..., columns] += self.design(rows) @ tile
        return result

    def cross_products(self) -> Array:
        """The point-by-point sums of products, below the sums with the deterministic regressors."""
        n_panels, _, n_points = self.values.shape
        result = np.zeros((n_panels, self.terms.size + n_points, n_points))
        for rows, _, tile in self._tiles(whole_curves=True):
            result[:, : self.terms.size] += self.design(rows) @ tile
            result[:, self.terms.size :] += gram(tile.mT)
        return result

    def design(self, rows: slice = slice(None)) -> Array:
        regressors = None if self.regressors is None else self.regressors[:, rows]
        return self.terms.design(self.steps[rows], regressors)

    def strips(self, width: int) -> Iterator[Array]:
        """The whole series of a few points at a time, times the roots of their weights."""
        design = self.design()
        for columns in spans(self.values.shape[2], width):
            strip = self._tile(slice(None), columns, design, float)
            strip *= np.sqrt(self.domain.weight[:, None, columns])
            yield strip

    def _tiles(
        self, dtype: type = float, *, whole_curves: bool = False
    ) -> Iterator[tuple[slice, slice, Array]]:
        varies = self.level is not None and self.level.shape[1] > 1
        design = None
        for rows, columns in tiles(self.values.shape, whole_curves=whole_curves):
            if varies and not columns.start:
                design = self.design(rows)
            yield rows, columns, self._tile(rows, columns, design, dtype)

    def _tile(self, rows: slice, columns: slice, design: Array | None, dtype: type) -> Array:
        level = None if self.level is None else self.level[..., columns]
        values, observed = self.values[:, rows, columns], self.domain.observed[:, columns]
        return deviations(values, observed, level, design, dtype)
