"""NumPy's NPY and NPZ files."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from .._common import Budget, check_unpacked_size, pickled
from .._table import Table
from .._tables.variables import as_tree, find_tables


def _count(file: IO[bytes], budget: Budget) -> None:
    """Hold an array to the limits by its header."""
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise pickled(budget.path)
    budget.count(0, math.prod(shape) * len(dtype.names or [""]))


def read_npy(path: Path) -> list[Table]:
    """Read an NPY file, without unpickling."""
    with path.open("rb") as file:
        _count(file, Budget(path))
    return find_tables(as_tree(np.load(path, allow_pickle=False)), path.name)


def read_npz(path: Path) -> list[Table]:
    """Read an NPZ file, without unpickling."""
    check_unpacked_size(path)
    budget = Budget(path)
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                _count(member, budget)
    with np.load(path, allow_pickle=False) as data:
        return find_tables({name: as_tree(data[name]) for name in data}, path.name)
