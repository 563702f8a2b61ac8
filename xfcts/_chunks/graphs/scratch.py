"""Blocks that wait in a temporary file, in the pieces that other blocks are then made of."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable
from typing import Any

import dask
import numpy as np

from xfcts._numerics.arrays import Array

Box = tuple[slice, ...]


class _File:
    """It has no name, so the system frees it when it is closed, even by a crash."""

    def __init__(self) -> None:
        self._folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        os.makedirs(self._folder, exist_ok=True)
        self._stream = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._stream.close)

    def append(self, piece: Array) -> int:
        piece = np.ascontiguousarray(piece)
        with self._lock:
            try:
                offset = self._stream.seek(0, 2)
                self._stream.write(piece.data)
                self._stream.flush()
            except OSError as error:
                raise OSError(
                    f"Joining the chunks needs room for a copy of the data in {self._folder}: "
                    f"{error}. Name another folder with dask.config.set(temporary_directory=...), "
                    "or open the data with other chunks."
                ) from error
        return offset

    def read(self, offset: int, shape: Iterable[int], dtype: Any) -> Array:
        piece = np.empty(tuple(shape), dtype)
        with self._lock:
            self._stream.seek(offset)
            self._stream.readinto(piece.data)
        return piece


_files: weakref.WeakValueDictionary[str, _File] = weakref.WeakValueDictionary()
_opening = threading.Lock()


class Stored:
    """A block's pieces, by the number of the new block that each belongs to.

    The blocks of one `array` share a file, which lasts as long as any of them.
    """

    def __init__(self, array: str, box: Box, dtype: Any, pieces: Iterable[tuple[int, Array]]):
        with _opening:
            self._file = _files[array] = _files.get(array) or _File()
        self.array, self.box, self.dtype = array, box, dtype
        self.places = {number: (self._file.append(piece), piece.shape) for number, piece in pieces}

    def piece(self, number: int) -> Array:
        return self._file.read(*self.places[number], self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process cannot open the file, so it gets the values."""
        pieces = [(number, self.piece(number)) for number in self.places]
        return Stored, (self.array, self.box, self.dtype, pieces)


def corners(boxes: list[Box]) -> Array:
    """(start or stop, box, axis)"""
    return np.array([[(span.start, span.stop) for span in box] for box in boxes]).transpose(2, 0, 1)


def store(array: str, block: Array, box: Box, new_corners: Array) -> Stored:
    start, stop = corners([box])
    low, high = np.clip(new_corners, start, stop) - start
    block, met = np.asarray(block), np.flatnonzero((low < high).all(axis=1)).tolist()
    pieces = ((number, block[tuple(map(slice, low[number], high[number]))]) for number in met)
    return Stored(array, box, block.dtype, pieces)


def load(blocks: list[Stored], number: int, box: Box) -> Array:
    sources = [stored for stored in blocks if number in stored.places]
    dtype = np.result_type(*{stored.dtype for stored in sources})
    block = np.empty([span.stop - span.start for span in box], dtype)
    for stored in sources:
        place = (
            slice(max(old.start - new.start, 0), old.stop - new.start)
            for old, new in zip(stored.box, box, strict=True)
        )
        block[tuple(place)] = stored.piece(number)
    return block
