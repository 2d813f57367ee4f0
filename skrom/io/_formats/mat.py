"""MAT files of version 4 to 7, by SciPy, after a check against the limits.

SciPy cannot list what lies inside cells and structs without loading it all, and it follows
their nesting on the C stack. The check reads only the tags, and passes over the data.
"""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import BinaryIO

from .._common import Budget
from .._table import Table
from .._tables.variables import as_tree, find_tables

_MATRIX, _COMPRESSED = 14, 15
_FLAT_CLASSES = (4, *range(6, 16))  # text and numbers
_CHUNK = 2**16


class _Stream:
    """The bytes of one variable, unpacked no further than they are asked for."""

    def __init__(self, file: BinaryIO, compressed: bool) -> None:
        self.file = file
        self.unpacker = zlib.decompressobj() if compressed else None
        self.buffer = memoryview(b"")
        self.position = 0

    def _next_chunk(self) -> bytes:
        if self.unpacker is None:
            return self.file.read(_CHUNK)
        while not self.unpacker.eof:
            packed = self.unpacker.unconsumed_tail or self.file.read(_CHUNK)
            if (chunk := self.unpacker.decompress(packed, _CHUNK)) or not packed:
                return chunk
        return b""

    def read(self, size: int) -> bytes:
        while len(self.buffer) < size:
            if not (chunk := self._next_chunk()):
                raise EOFError("a variable ends early")
            self.buffer = memoryview(bytes(self.buffer) + chunk)
        data, self.buffer = self.buffer[:size], self.buffer[size:]
        self.position += size
        return bytes(data)

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, _CHUNK))


def _count_variable(stream: _Stream, order: str, budget: Budget) -> None:
    ends: list[int] = []  # where each open cell or struct ends
    while True:
        kind, size = struct.unpack(order + "II", stream.read(8))
        # An element of up to four bytes has its size in the upper half of its type.
        end = stream.position + (0 if kind >> 16 else size + -size % 8)
        if kind == _MATRIX and size:
            category = struct.unpack(order + "4I", stream.read(16))[2] & 0xFF
            if category in _FLAT_CLASSES:
                rank = min(struct.unpack(order + "II", stream.read(8))[1] // 4, 64)
                shape = struct.unpack(f"{order}{rank}I", stream.read(4 * rank))
                budget.count(len(ends), math.prod(shape))
            else:
                budget.count(len(ends))
                ends.append(end)
                end = stream.position
        while ends and ends[-1] <= end:
            ends.pop()
        if not ends:
            return
        stream.skip_to(end)


def _check_outline(path: Path) -> None:
    """Refuse a file that nests too deep or holds too much."""
    budget = Budget(path)
    with path.open("rb") as file:
        mark = file.read(128)[124:]
        if mark not in (b"\x00\x01IM", b"\x01\x00MI"):
            from scipy.io import whosmat

            file.seek(0)
            for _, shape, _ in whosmat(file):  # version 4 has neither nesting nor compression
                budget.count(0, math.prod(shape))
            return
        order = "<" if mark.endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8 and any(tag):
            kind, size = struct.unpack(order + "II", tag)
            start = file.tell()
            if kind != _COMPRESSED:
                file.seek(start - 8)
            _count_variable(_Stream(file, kind == _COMPRESSED), order, budget)
            file.seek(start + size)


def read_mat(path: Path) -> list[Table]:
    """Read the variables of a MAT file."""
    from scipy.io import loadmat

    _check_outline(path)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which `find_tables` reports
        variables = loadmat(file)
    tree = {name: as_tree(node) for name, node in variables.items() if not name.startswith("__")}
    return find_tables(tree, path.name)
