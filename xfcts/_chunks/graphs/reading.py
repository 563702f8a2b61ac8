"""Reading an array several times in one graph.

Dask computes a key once, so passes that shared their input tasks would hold every chunk until the
last pass. Each pass here gets its own copy of those tasks, which wait until the pass can use them.
`dask.graph_manipulation.bind` is meant for this, but fails on a sliced or rechunked array.
"""

import uuid
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import dask.core
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import key_split

from xfcts._chunks.graphs.tasks import Chunks, Tasks, add_layer, constants, layer_name, table
from xfcts._numerics.arrays import Array


class Source:
    """The blocks of an array under `chunks`, as a table with `n_rows` rows in C order."""

    def __init__(self, data: Array | da.Array, chunks: Chunks, n_rows: int) -> None:
        self._data = data if isinstance(data, np.ndarray) else rechunk(data, chunks)
        self._chunks, self._n_rows = chunks, n_rows

    @cached_property
    def shared(self) -> Tasks:
        """The array's own tasks, which any other use of it shares."""
        if isinstance(self._data, np.ndarray):
            views = [self._data[index] for index in da.core.slices_from_chunks(self._chunks)]
            return constants("array", table([views]).reshape(self._n_rows, -1))
        return self._table(self._data, self._data.dask)

    def reading(self) -> "Reading":
        """A new pass over the array."""
        if isinstance(self._data, np.ndarray):
            return Reading(self.shared, None)
        return Reading(*self._optimised)

    @cached_property
    def _optimised(self) -> tuple[Tasks, dict[Any, Any]]:
        (array,) = dask.optimize(self._data)
        graph = dict(array.__dask_graph__())
        return self._table(array, HighLevelGraph({}, {})), graph

    def _table(self, array: da.Array, graph: HighLevelGraph) -> Tasks:
        cells = table([[TaskRef(key) for key in dask.core.flatten(array.__dask_keys__())]])
        return Tasks(cells.reshape(self._n_rows, -1), graph, frozenset(array.__dask_layers__()))


class Reading:
    """One pass. A task that several of its blocks need is still run only once."""

    def __init__(self, blocks: Tasks, graph: dict[Any, Any] | None) -> None:
        self._blocks, self._graph = blocks, graph
        self._token = uuid.uuid4().hex
        self._copies: dict[Any, Any] = {}
        self._computed: set[Any] = set()
        self._taken: list[Tasks] = []

    def take(self, columns: slice = slice(None), after: Tasks | None = None) -> Tasks:
        """Blocks that are not read until their row of `after` is done, unless taken before."""
        blocks = self._blocks.columns(columns)
        if self._graph is None:
            return blocks
        cells = np.empty(blocks.cells.shape, object)
        tasks: dict[Any, Any] = {}
        gates = np.broadcast_to(table([[None]]) if after is None else after.cells, (len(cells), 1))
        for index, cell in np.ndenumerate(blocks.cells):
            tasks.update(self._copy(self._graph, cell.key, gates[index[0], 0]))
            cells[index] = TaskRef(self._copies[cell.key])
        name = layer_name("read")
        graph = add_layer(name, tasks, self._taken + ([] if after is None else [after]))
        self._taken.append(Tasks(cells, graph, frozenset([name])))
        return self._taken[-1]

    def _copy(self, graph: dict[Any, Any], key: Any, gate: Any) -> Iterator[tuple[Any, Any]]:
        """Copies of the tasks behind `key`, inputs first. Stored data keep their keys."""
        pending = [key]
        while pending:
            key = pending[-1]
            if key in self._copies:
                pending.pop()
                continue
            inputs = list(dask.core.get_dependencies(graph, key) - {key}) if key in graph else []
            if waiting := [other for other in inputs if other not in self._copies]:
                pending += waiting
            elif inputs or dask.core.istask(graph.get(key)):
                copy = self._copies[key] = (f"{key_split(key)}-{self._token}", len(self._copies))
                wait = gate if self._computed.isdisjoint(inputs) else None
                self._computed.add(key)
                values = (TaskRef(self._copies[other]) for other in inputs)
                yield copy, Task(copy, _Replay(key, graph[key], inputs), wait, *values)
            else:
                self._copies[key] = key
                if key in graph:
                    yield key, graph[key]


class _Replay:
    """Runs a task under its old names, so that no key inside it needs rewriting."""

    def __init__(self, key: Any, task: Any, inputs: list[Any]) -> None:
        self.key, self.task, self.inputs = key, task, inputs

    def __call__(self, gate: Any, *values: Any) -> Any:
        known = dict(zip(self.inputs, values, strict=True))
        return dask.core.get({self.key: self.task}, [self.key], known)[0]


def rechunk(array: da.Array, chunks: Chunks) -> da.Array:
    """By plain tasks: the cluster's peer-to-peer method cannot be copied for a second pass."""
    return array if array.chunks == chunks else array.rechunk(chunks, method="tasks")
