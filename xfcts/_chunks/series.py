"""Work on whole series of a (..., time) array, whatever its chunks."""

import math
from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np

from xfcts._chunks.graphs.layout import memory_budget, regroup
from xfcts._chunks.graphs.reading import Source, rechunk
from xfcts._chunks.graphs.tasks import Chunks, Tasks, beside, constant, each, literals
from xfcts._numerics.arrays import Array, Results
from xfcts._numerics.memory.series import SeriesInference, fractional_difference
from xfcts._numerics.missing import fill_values

_TASK = 1 << 20  # values for one task
Check = Callable[[Array], None] | None


def estimate(
    data: Array | da.Array, steps: Array, inference: SeriesInference, check: Check
) -> dict[str, da.Array]:
    """The results for every series. `check` sees a lone series first, and may raise."""
    run = partial(_estimate, inference, check)
    shared = constant("steps", steps)
    if isinstance(data, da.Array) and _needs_rounds(data):
        chunks, results = _in_rounds(data, run, shared)
    else:
        chunks = _work_chunks(data)
        blocks = Source(data, (*chunks, data.shape[-1:]), 1).shared
        results = each("series", run, blocks, shared)
    arrays = {}
    for name, slot in inference.slots.items():
        own = tuple((size,) for size in slot.shape)
        array = results.pick(name).to_array(name, (*chunks, *own), slot.dtype)
        arrays[name] = (
            rechunk(array, (*data.chunks[:-1], *own)) if isinstance(data, da.Array) else array
        )
    return arrays


def difference(data: Array | da.Array, d: Array | da.Array, steps: Array, check: Check) -> da.Array:
    """The fractional difference, with `d` shaped as one time step of the data."""
    chunks = _work_chunks(data)
    whole = (*chunks, data.shape[-1:])
    inputs = (Source(data, whole, 1).shared, Source(d, chunks, 1).shared, constant("steps", steps))
    array = each("fracdiff", partial(_difference, check), *inputs).to_array(
        "fracdiff", whole, float
    )
    return array if isinstance(data, np.ndarray) else rechunk(array, data.chunks)


def _space_chunks(data: Array | da.Array) -> Chunks:
    return (
        tuple((n,) for n in data.shape[:-1]) if isinstance(data, np.ndarray) else data.chunks[:-1]
    )


def _work_chunks(data: Array | da.Array) -> Chunks:
    return regroup(_space_chunks(data), _TASK // data.shape[-1])


def _needs_rounds(data: da.Array) -> bool:
    """Whether joining a chunk's time steps would hold more than the budget."""
    size = math.prod(data.chunksize[:-1]) * data.shape[-1] * data.dtype.itemsize
    return bool(data.ndim > 1 and data.numblocks[-1] > 1 and size > memory_budget())


def _in_rounds(data: da.Array, run: Callable[..., Results], steps: Tasks) -> tuple[Chunks, Tasks]:
    """Each round reads the time chunks again, and keeps only the series that fit the budget."""
    n_time, space = data.shape[-1], data.chunks[:-1]
    per_round = max(memory_budget() // (n_time * data.dtype.itemsize), 1)
    chunks = _tiles(space, per_round)
    source = Source(data, data.chunks, 1)
    n_steps = data.numblocks[-1]
    rounds: list[Tasks] = []
    for index in np.ndindex(*map(len, chunks)):
        block, box = _locate(space, chunks, index)
        columns = slice(block * n_steps, (block + 1) * n_steps)
        pieces = source.reading().take(columns, after=rounds[-1] if rounds else None)
        kept = each("keep-series", partial(_cut, box), pieces)
        n_series = math.prod(span.stop - span.start for span in box)
        step = max(_TASK // n_time, 1)
        spans = literals(slice(start, start + step) for start in range(0, n_series, step))
        parts = each("series", partial(_join_and_run, run), kept.gathered(), spans, steps)
        rounds.append(each("join", _concatenate, parts.gathered()))
    return chunks, beside(*rounds)


def _tiles(space: Chunks, limit: int) -> Chunks:
    """The chunks, split evenly along their leading axes until each has at most `limit` series."""
    tiles = list(space)
    for axis, sizes in enumerate(space):
        room = max(limit // math.prod(map(max, space[axis + 1 :])), 1)
        tiles[axis] = tuple(
            len(part) for size in sizes for part in np.array_split(range(size), -(-size // room))
        )
        if math.prod(map(max, tiles)) <= limit:
            break
    return tuple(tiles)


def _locate(space: Chunks, tiles: Chunks, index: tuple[int, ...]) -> tuple[int, tuple[slice, ...]]:
    """The flat number of the spatial chunk that holds a tile, and the tile's place inside it."""
    block, box = 0, []
    for sizes, parts, i in zip(space, tiles, index, strict=True):
        start, edges = sum(parts[:i]), np.cumsum([0, *sizes])
        which = int(np.searchsorted(edges, start, side="right")) - 1
        offset = start - int(edges[which])
        block = block * len(sizes) + which
        box.append(slice(offset, offset + parts[i]))
    return block, tuple(box)


def _cut(box: tuple[slice, ...], block: Array) -> Array:
    """A (time, series) copy: a view would keep the whole chunk alive."""
    piece = np.array(np.moveaxis(block[box], -1, 0), order="C")
    return piece.reshape(len(piece), -1)


def _join_and_run(
    run: Callable[..., Results], pieces: list[Array], span: slice, steps: Array
) -> Results:
    return run(np.concatenate([piece[:, span] for piece in pieces]).T, steps)


def _concatenate(parts: list[Results]) -> Results:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _estimate(inference: SeriesInference, check: Check, block: Array, steps: Array) -> Results:
    if check:
        check(block.ravel())
    return inference(_screened(block, steps), steps)


def _difference(check: Check, block: Array, d: Array, steps: Array) -> Array:
    if check:
        check(block)
    return fractional_difference(_screened(block, steps), np.ravel(d).astype(float), steps)


def _screened(block: Array, steps: Array) -> Array:
    """(series, time). One with a fill value becomes infinite, and so is treated as invalid."""
    series = block.reshape(-1, len(steps))
    invalid = np.asarray(fill_values.in_series(series, steps)[1].any(axis=(1, 2)))
    return np.where(invalid[:, None], np.inf, series) if invalid.any() else series
