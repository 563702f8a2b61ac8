"""What the tests on a cluster share: a small panel, its NumPy answers, and a log of reads."""

import dask
from helpers import field

_GRID = field(120)
SST = _GRID.where((_GRID.lat < 70) | (_GRID.lon > 150))


def in_memory(call, data=SST):
    """The answer for NumPy input, in which a running cluster has no part."""
    with dask.config.set(scheduler="synchronous"):
        return call(data)


def is_peer_to_peer(result):
    return any("shuffle-barrier" in str(key) for key in result.__dask_graph__())


class Log:
    """Entries that several processes add to a folder, numbered from 1."""

    def __init__(self, folder):
        self.folder = folder

    def add(self, entry):
        self.folder.mkdir(exist_ok=True)
        number = 1
        while True:
            try:
                with open(self.folder / f"{number:04}", "x") as file:
                    file.write(str(entry))
            except FileExistsError:
                number += 1
            else:
                return number

    def entries(self):
        return [path.read_text() for path in sorted(self.folder.glob("*"))]


def on_each_read(lazy, action):
    """The same array, which calls `action(block_id)` whenever one of its chunks is made."""

    def read(block, block_id=None):
        action(block_id)
        return block

    return lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta))
