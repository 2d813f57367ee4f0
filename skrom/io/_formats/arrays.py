"""Files of named arrays: MATLAB's, NumPy's and plain HDF5."""

import math
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...exceptions import ReadError
from .. import _common
from .._common import Budget, check_limit, check_unpacked_size, listed, require, warn
from .._table import Table
from .._tables.variables import find_tables, stated_interval
from .mat import check_outline


def _cell(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    cell = np.empty(len(items), dtype=object)
    for k, item in enumerate(items):
        cell[k] = item
    return cell.reshape(shape)


def _member_names(group: Any, h5py: Any) -> list[str]:
    """The members of an HDF5 group, without MATLAB's own and those that live in other files."""
    return [
        name
        for name in group
        if not name.startswith("#")
        and not isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    ]


class _Converter:
    """Brings each library's containers to one kind of tree, within the limits."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = Budget(path).count
        self.objects: list[str] = []

    def array(self, node: Any, depth: int = 0) -> Any:
        self.count(depth)
        if type(node).__name__ == "MatlabOpaque":
            # SciPy 1.18 renamed the fields.
            kind = node[0]["_Class" if "_Class" in node.dtype.names else "s2"]
            self.objects.append(kind.decode("latin-1") if isinstance(kind, bytes) else str(kind))
            return None
        if not isinstance(node, np.ndarray) or type(node).__name__ == "MatlabFunction":
            return None
        if names := node.dtype.names:
            if not node.dtype.hasobject:  # a NumPy record array: one field a column
                return {name: self.array(node[name], depth + 1) for name in names}
            structs = [{n: self.array(item[n], depth + 1) for n in names} for item in node.flat]
            return structs[0] if len(structs) == 1 else _cell(structs, node.shape)
        if node.dtype == object:
            return _cell([self.array(item, depth + 1) for item in node.flat], node.shape)
        if node.dtype.kind == "S":
            node = np.char.decode(node, "utf-8", "replace")
        return str(node.item()) if node.dtype.kind == "U" and node.size == 1 else node

    def hdf5(self, node: Any, h5py: Any, depth: int = 0) -> Any:
        is_group = isinstance(node, h5py.Group)
        self.count(depth)
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
        if "MATLAB_object_decode" in node.attrs:
            self.objects.append(kind)
            return None
        if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs or kind == "logical":
            return None
        if is_group:
            return self.group(node, h5py, depth, kind)
        # Data that live in other files are not followed.
        if not isinstance(node, h5py.Dataset) or not node.size or node.external or node.is_virtual:
            return None
        if h5py.check_string_dtype(node.dtype):
            return self.array(np.array(node.asstr(errors="replace")[()], dtype=str))
        data = np.asarray(node[()])
        data = data.T if kind or node.dtype == h5py.ref_dtype else data  # MATLAB is column-major
        if h5py.check_ref_dtype(node.dtype):
            items = [self.hdf5(node.file[ref], h5py, depth + 1) for ref in data.flat]
            return _cell(items, data.shape)
        if kind == "char":
            return self.array(np.array(["".join(map(chr, row)) for row in np.atleast_2d(data)]))
        if data.dtype.names == ("real", "imag"):
            return None
        return self.array(data, depth)

    def attributes(self, node: Any) -> dict[str, Any]:
        values = {name: np.asarray(value) for name, value in node.attrs.items()}
        return {
            name: self.array(value)
            for name, value in values.items()
            if not name.startswith("MATLAB_") and value.size == 1 and value.dtype.kind in "fiuSU"
        }

    def group(self, node: Any, h5py: Any, depth: int, kind: str) -> Any:
        names = _member_names(node, h5py)
        members = {name: self.hdf5(node[name], h5py, depth + 1) for name in names}
        # In an array of structs, each field is a list of references with no class of its own.
        if kind == "struct" and names and all("MATLAB_class" not in node[n].attrs for n in names):
            fields = list(members.values())
            if all(isinstance(field, np.ndarray) and field.dtype == object for field in fields):
                rows = zip(*(field.flat for field in fields), strict=True)
                return _cell([dict(zip(names, row, strict=True)) for row in rows], fields[0].shape)
        if kind:
            return members
        # In plain HDF5 the unit and the rate of a dataset are in its attributes.
        about = {n: self.attributes(node[n]) for n in names if isinstance(node[n], h5py.Dataset)}
        steps = {name: stated_interval(attributes) for name, attributes in about.items()}
        distinct = set(steps.values()) - {None}
        tree = self.attributes(node)
        for name, item in members.items():
            own = about.get(name, {})
            unit = next((v for k, v in own.items() if k.lower() in ("unit", "units")), "")
            title = f"{name} ({unit})" if isinstance(unit, str) and unit else name
            if len(distinct) > 1 and steps.get(name):
                tree[name] = {"dt": np.array(steps[name]), title: item}
            else:
                tree[title] = item
        return {"dt": np.array(distinct.pop())} | tree if len(distinct) == 1 else tree

    def tables(self, tree: Any) -> list[Table]:
        tables = find_tables(tree, self.path.name)
        if self.objects:
            problem = (
                f"{self.path.name}: only MATLAB can open objects of the class "
                f"{listed(sorted(set(self.objects)))}"
            )
            if not tables:
                raise ReadError(
                    f"{problem}, and the file holds no other signal. In MATLAB, copy the time "
                    "and the signals into plain arrays and save those."
                )
            warn(f"{problem}, so they are left out.")
        return tables


def read_mat(path: Path) -> list[Table]:
    """Read a MAT file of version 4 to 7."""
    from scipy.io import loadmat

    check_outline(path)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are reported below
        variables = loadmat(file)
    converter = _Converter(path)
    tree = {k: converter.array(v) for k, v in variables.items() if not k.startswith("__")}
    return converter.tables(tree)


def _count_hdf5(node: Any, h5py: Any, budget: Budget, depth: int = 0) -> None:
    """Hold everything that would be loaded to the limits, reading nothing but references."""
    members = []
    if isinstance(node, h5py.Group):
        budget.count(depth)
        members = _member_names(node, h5py)
    elif isinstance(node, h5py.Dataset):
        dtype = node.dtype  # a record, a text or a small array is several numbers
        budget.count(depth, (node.size or 0) * max(len(dtype.names or ()), dtype.itemsize // 8, 1))
        if node.size and h5py.check_ref_dtype(dtype):
            check_limit(budget.path, node.size, _common.MAX_ITEMS, "variables, fields and cells")
            members = list(np.ravel(node[()]))
    for member in members:
        _count_hdf5(
            node[member] if isinstance(member, str) else node.file[member], h5py, budget, depth + 1
        )


def read_hdf5(path: Path) -> list[Table]:
    """Read a MAT file of version 7.3, or any other HDF5 file."""
    h5py = require("h5py", path)
    converter = _Converter(path)
    with h5py.File(path, "r") as file:
        _count_hdf5(file, h5py, Budget(path))
        tree = converter.hdf5(file, h5py)
    return converter.tables(tree)


def _stated_size(file: IO[bytes]) -> int:
    """The count of numbers that the header of an NPY file announces."""
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return math.prod(shape) * len(dtype.names or [""])


def read_numpy(path: Path) -> list[Table]:
    """Read an NPY or NPZ file, without unpickling."""
    converter = _Converter(path)
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        if is_archive:
            check_unpacked_size(path)
            with zipfile.ZipFile(path) as archive:
                for name in archive.namelist():
                    with archive.open(name) as member:
                        converter.count(0, _stated_size(member))
        else:
            converter.count(0, _stated_size(file))
            file.seek(0)
        try:
            data = np.load(file, allow_pickle=False)
            tree = (
                {k: converter.array(data[k]) for k in data} if is_archive else converter.array(data)
            )
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise ReadError(
                f"{path.name}: the file holds pickled Python objects, which could run code and "
                "are never loaded. Save plain arrays, as in numpy.savez(file, t=t, x=x)."
            ) from error
    return converter.tables(tree)
