"""MAT files of version 4 to 7, by SciPy, after a check against the limits.

SciPy cannot list what lies inside cells and structs without loading it all, and it follows
their nesting on the C stack. The check reads only the tags, and passes over the data.
"""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from .._common import Budget
from .._table import Table
from .._tables.variables import as_tree, find_tables

_MATRIX, _COMPRESSED = 14, 15
_FLAT_CLASSES = (4, *range(6, 16))  # text and numbers
_CHUNK, _MOST_AXES = 2**16, 64


class _Inflated(io.RawIOBase):
    """A compressed variable, unpacked no further than it is read."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.unpacker = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, unpacker = b"", self.unpacker
        while not (data or unpacker.eof):
            packed = unpacker.unconsumed_tail or self.file.read(_CHUNK)
            if not ((data := unpacker.decompress(packed, len(buffer))) or packed):
                break
        buffer[: len(data)] = data
        return len(data)


def _count(file: BinaryIO, order: str, budget: Budget, depth: int = 0) -> int:
    """Count one element and all that it holds. Returns its length in bytes."""

    def integers(count: int) -> tuple[int, ...]:
        return struct.unpack(f"{order}{count}I", file.read(4 * count))

    kind, size = integers(2)
    # An element of up to four bytes has its size in the upper half of its type.
    size, done = 0 if kind >> 16 else size + -size % 8, 0
    if kind == _MATRIX and size:
        if integers(4)[2] & 0xFF in _FLAT_CLASSES:
            rank = min(integers(2)[1] // 4, _MOST_AXES)
            budget.count(depth, math.prod(integers(rank)))
            done = 24 + 4 * rank
        else:
            budget.count(depth)
            done = 16
            while done < size:
                done += _count(file, order, budget, depth + 1)
    for start in range(done, size if depth else 0, _CHUNK):
        if not file.read(min(size - start, _CHUNK)):
            raise EOFError("a variable ends early")
    return 8 + size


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
            _count(
                io.BufferedReader(_Inflated(file)) if kind == _COMPRESSED else file, order, budget
            )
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
