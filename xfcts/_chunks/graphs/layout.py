"""How a (*batch, time, *arg) array is cut into slabs for work, and how results are put together."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.utils import parse_bytes

from xfcts._chunks.graphs.reading import Source, rechunk
from xfcts._chunks.graphs.tasks import Chunks, Tasks, each, literals
from xfcts._numerics.arrays import Array

_SLAB = 1 << 22  # values: enough to hide a task's overhead
_GROUP = 1 << 20  # values in a group of small panels
_FEWEST_CURVES = 128  # in a slab, so that its grid-sized results are no larger than itself


@dataclass(frozen=True)
class Window:
    """Where a slab lies."""

    rows: slice
    box: tuple[slice, ...]
    grid_shape: tuple[int, ...]

    @property
    def points(self) -> Array | slice:
        """Its positions in the flattened grid."""
        if all(s.stop - s.start == n for s, n in zip(self.box, self.grid_shape, strict=True)):
            return slice(None)
        return np.ravel_multi_index(tuple(np.ogrid[self.box]), self.grid_shape).ravel()

    def flatten(self, block: Array) -> Array:
        """The slab as (panel, time, point)."""
        n_points = math.prod(span.stop - span.start for span in self.box)
        return np.asarray(block).reshape(-1, self.rows.stop - self.rows.start, n_points)


@dataclass(frozen=True)
class Layout:
    """Slabs hold whole curves, or else whole series (`by_columns`): never parts of both."""

    batch: Chunks
    time: tuple[int, ...]
    grid: Chunks
    original: Chunks | None  # the input's chunks, which results get back; None for NumPy

    @classmethod
    def plan(
        cls, data: Array | da.Array, n_batch: int, *, whole_panels: bool = False, rows: bool = False
    ) -> "Layout":
        """Follow the input's chunks as far as possible. `rows` insists on whole curves."""
        original = None if isinstance(data, np.ndarray) else data.chunks
        chunks = original or tuple((size,) for size in data.shape)
        batch, time, grid = chunks[:n_batch], chunks[n_batch], chunks[n_batch + 1 :]
        n_time, n_points = sum(time), math.prod(map(sum, grid))
        whole_grid = tuple((sum(sizes),) for sizes in grid)
        row_size = max(time) * n_points
        too_large = _largest(batch) * row_size * data.dtype.itemsize > memory_budget()
        if whole_panels:
            time, grid = (n_time,), whole_grid
        elif too_large and not rows and n_time * _largest(grid) < row_size:
            time, grid = (n_time,), regroup(grid, _SLAB // n_time, split=False)
        else:
            fewest = min(_FEWEST_CURVES, memory_budget() // (4 * n_points))
            (time,), grid = regroup((time,), max(_SLAB // n_points, fewest)), whole_grid
        batch = regroup(batch, _GROUP // (max(time) * _largest(grid)))
        return cls(batch, time, grid, original)

    @property
    def by_columns(self) -> bool:
        return any(len(sizes) > 1 for sizes in self.grid)

    @property
    def chunks(self) -> Chunks:
        return (*self.batch, self.time, *self.grid)

    @property
    def n_groups(self) -> int:
        return math.prod(map(len, self.batch))

    @cached_property
    def windows(self) -> Tasks:
        shape = tuple(map(sum, self.grid))
        boxes = itertools.product(*map(_spans, (self.time, *self.grid)))
        return literals(Window(rows, tuple(box), shape) for rows, *box in boxes)

    def on_grid_of(self, weight: Array | da.Array) -> "Layout":
        """The same groups and times, for results on the grid of a (*batch, *arg) array."""
        n_batch = len(self.batch)
        whole = tuple((size,) for size in weight.shape[n_batch:])
        given = whole if isinstance(weight, np.ndarray) else weight.chunks[n_batch:]
        original = self.original and (*self.original[: n_batch + 1], *given)
        return Layout(self.batch, self.time, whole, original)

    def per_group(self, array: Array | da.Array, n_grid: int | None = None) -> Tasks:
        """A (*batch, ..., *arg) array as one (panel, ..., point) block for each group."""
        n_batch, n_grid = len(self.batch), len(self.grid) if n_grid is None else n_grid
        trailing = array.shape[n_batch:]
        shape = (*map(sum, self.batch), *trailing)
        spread = np.broadcast_to(array, shape) if array.shape != shape else array
        source = Source(spread, (*self.batch, *((size,) for size in trailing)), self.n_groups)
        return each("flatten", partial(_flatten, n_batch, n_grid), source.shared)

    def total_by_point(self, parts: Tasks, merge: Callable[..., Array] = np.add) -> Tasks:
        """Each slab's (..., point) result, merged over time and laid out over the whole grid."""
        if not self.by_columns:
            return parts.fold("sum", merge)
        return each("join", _scatter, parts.gathered(), self.windows.gathered())

    def sum_over_grid(self, parts: Tasks) -> Tasks:
        """Each slab's (..., time) result, summed over the grid: one cell for each time chunk."""
        return parts.fold("sum", np.add) if self.by_columns else parts

    def total_by_time(self, parts: Tasks) -> Tasks:
        return join_times(self.sum_over_grid(parts))

    def member_array(self, name: str, tasks: Tasks, shape: Sequence[int], dtype: Any) -> da.Array:
        """(panel, *shape) results as a (*batch, *shape) array."""
        return self._array(name, tasks, [((n,), (n,)) for n in shape], dtype)

    def grid_array(self, name: str, tasks: Tasks, shape: Sequence[int]) -> da.Array:
        """(panel, *shape, point) results as a (*batch, *shape, *arg) array."""
        given = (self.original or self.chunks)[len(self.batch) + 1 :]
        axes = [((n,), (n,)) for n in shape] + [((sum(sizes),), sizes) for sizes in given]
        return self._array(name, tasks, axes, float)

    def time_array(self, name: str, tasks: Tasks, size: int) -> da.Array:
        """(panel, size, time) results, whole or by time chunk, as a (*batch, time, size) array."""
        time = self.time if tasks.cells.shape[1] > 1 else (sum(self.time),)
        given = (self.original or self.chunks)[len(self.batch)]
        by_time = each("transpose", operator.attrgetter("mT"), tasks)
        return self._array(name, by_time, [(time, given), ((size,), (size,))], float)

    def data_array(self, name: str, tasks: Tasks) -> da.Array:
        """(panel, time, point) results of each slab, shaped and chunked as the input."""
        array = tasks.to_array(name, self.chunks, float)
        return rechunk(array, self.original) if self.original else array

    def _array(self, name: str, tasks: Tasks, axes: list[Any], dtype: Any) -> da.Array:
        """`axes` pairs the chunks that the results have with those they should get."""
        array = tasks.to_array(name, (*self.batch, *(have for have, _ in axes)), dtype)
        if self.original is None:
            return array
        return rechunk(array, (*self.original[: len(self.batch)], *(want for _, want in axes)))


def join_times(parts: Tasks) -> Tasks:
    if parts.cells.shape[1] == 1:
        return parts
    return each("join", partial(np.concatenate, axis=-1), parts.gathered())


def memory_budget() -> int:
    """The bytes that one task may hold: two of dask's `array.chunk-size`."""
    return 2 * int(parse_bytes(dask.config.get("array.chunk-size")))


def regroup(chunks: Chunks, target: int, *, split: bool = True) -> Chunks:
    """Chunks of about `target` elements: small ones are merged, and very large ones split."""
    result: list[tuple[int, ...]] = []
    for axis in reversed(range(len(chunks))):
        others = _largest(tuple(result)) * (1 if split else _largest(chunks[:axis]))
        room, sizes = max(target // others, 1), [0]
        for size in chunks[axis]:
            if split and size > 4 * room:
                sizes += [len(part) for part in np.array_split(range(size), -(-size // room))]
            elif sizes[-1] + size <= room:
                sizes[-1] += size
            else:
                sizes.append(size)
        result.insert(0, tuple(size for size in sizes if size))
    return tuple(result)


def _flatten(n_batch: int, n_grid: int, block: Array) -> Array:
    shape, end = block.shape, block.ndim - n_grid
    points = [math.prod(shape[end:])] if n_grid else []
    return block.reshape(math.prod(shape[:n_batch]), *shape[n_batch:end], *points)


def _largest(chunks: Chunks) -> int:
    return math.prod(map(max, chunks))


def _spans(sizes: tuple[int, ...]) -> list[slice]:
    return [slice(*edges) for edges in itertools.pairwise([0, *itertools.accumulate(sizes)])]


def _scatter(parts: list[Array], windows: list[Window]) -> Array:
    whole = np.empty((*parts[0].shape[:-1], math.prod(windows[0].grid_shape)), parts[0].dtype)
    for part, window in zip(parts, windows, strict=True):
        whole[..., window.points] = part
    return whole
