"""Tables of dask tasks: a row for each group of panels, a column for each slab of the data.

This does the job of `dask.delayed`, with one graph layer for a whole table instead of one a task.
"""

import operator
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xfcts._chunks.graphs.threads import single_blas_thread
from xfcts._numerics.arrays import Array

Chunks = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Tasks:
    """`cells` holds references into `graph`, or small literals. `layers` are where they point."""

    cells: Array
    graph: HighLevelGraph
    layers: frozenset[str]

    def columns(self, which: slice) -> "Tasks":
        return replace(self, cells=self.cells[:, which])

    def pick(self, item: int | str) -> "Tasks":
        return each("pick", operator.itemgetter(item), self)

    def attribute(self, name: str) -> "Tasks":
        return each("pick", operator.attrgetter(name), self)

    def gathered(self) -> "Tasks":
        """One column, whose cells are the lists of each row's results."""
        return replace(self, cells=table([[List(*row)] for row in self.cells]))

    def fold(self, name: str, merge: Callable[[Any, Any], Any]) -> "Tasks":
        """Merge each row pairwise, so that few partial results are held at once."""
        level = self
        while (width := level.cells.shape[1]) > 1:
            pairs = (level.columns(slice(start, width - width % 2, 2)) for start in (0, 1))
            merged = each(name, merge, *pairs)
            level = beside(merged, level.columns(slice(-1, None))) if width % 2 else merged
        return level

    def to_array(self, name: str, chunks: Chunks, dtype: Any) -> da.Array:
        """The array whose blocks, in C order, are these results, each reshaped to fit."""
        layer = layer_name(name)
        tasks = {}
        for index, cell in zip(np.ndindex(*map(len, chunks)), self.cells.flat, strict=True):
            shape = tuple(sizes[i] for sizes, i in zip(chunks, index, strict=True))
            tasks[layer, *index] = Task((layer, *index), _as_block, cell, shape, dtype)
        meta = np.empty((0,) * len(chunks), dtype)
        return da.Array(add_layer(layer, tasks, [self]), layer, chunks, meta=meta)


def each(name: str, function: Callable[..., Any], *arguments: Tasks) -> Tasks:
    """A task for each cell of the arguments, which broadcast against one another."""
    layer = layer_name(name)
    columns = np.broadcast_arrays(*(argument.cells for argument in arguments))
    cells, tasks, call = np.empty(columns[0].shape, object), {}, _Call(function)
    for index in np.ndindex(cells.shape):
        key = (layer, *index)
        tasks[key] = Task(key, call, *(column[index] for column in columns))
        cells[index] = TaskRef(key)
    return Tasks(cells, add_layer(layer, tasks, arguments), frozenset([layer]))


def all_done(*tasks: Tasks) -> Tasks:
    """A task for each row that ends when all of these have."""
    return each("wait", _nothing, *tasks)


def constants(name: str, values: Array) -> Tasks:
    """A table of values, each stored in the graph once however many tasks use it."""
    layer = layer_name(name)
    nodes = {(layer, *i): DataNode((layer, *i), values[i]) for i in np.ndindex(values.shape)}
    cells = table([[TaskRef(key) for key in nodes]]).reshape(values.shape)
    return Tasks(cells, add_layer(layer, nodes, []), frozenset([layer]))


def constant(name: str, value: Any) -> Tasks:
    return constants(name, table([[value]]))


def literals(row: Iterable[Any]) -> Tasks:
    """Small values, one a column, that are written into the tasks that use them."""
    return Tasks(table([list(row)]), HighLevelGraph({}, {}), frozenset())


def beside(*parts: Tasks) -> Tasks:
    graph = HighLevelGraph.merge(*(part.graph for part in parts))
    layers = frozenset().union(*(part.layers for part in parts))
    return Tasks(np.hstack([part.cells for part in parts]), graph, layers)


def table(rows: list[list[Any]]) -> Array:
    """An object array of the cells as they are, which `np.array` would try to unpack."""
    cells = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = rows[row][column]
    return cells


def layer_name(name: str) -> str:
    """Dask's progress displays show the part before the hyphen."""
    return f"xfcts_{name.replace('-', '_')}-{uuid.uuid4().hex}"


def add_layer(name: str, tasks: Mapping[Any, Any], inputs: Iterable[Tasks]) -> HighLevelGraph:
    layers: dict[str, Any] = {name: tasks}
    dependencies: dict[str, set[str]] = {name: set()}
    for source in inputs:
        layers.update(source.graph.layers)
        dependencies.update(source.graph.dependencies)
        dependencies[name] |= source.layers
    return HighLevelGraph(layers, dependencies)


class _Call:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        # The NaNs of a bad panel run through the sums until its survey is complete.
        with single_blas_thread(), np.errstate(invalid="ignore", over="ignore"):
            return self.function(*arguments)


def _nothing(*_: Any) -> None:
    return None


def _as_block(values: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    block = np.asarray(values, dtype).reshape(shape)
    return block if block.flags.writeable else block.copy()
