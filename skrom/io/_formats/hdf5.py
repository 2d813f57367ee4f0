"""HDF5 files, plain or as MATLAB's version 7.3, by h5py."""

from pathlib import Path
from typing import Any

import numpy as np

from .._common import Budget, require
from .._table import Table
from .._tables.variables import Opaque, as_cell, as_tree, find_tables, step_among, unpacked


def _members(group: Any) -> dict[str, Any]:
    """Without MATLAB's own members, and those that live in other files."""
    import h5py

    return {
        name: group[name]
        for name in group
        if name[0] != "#" and not isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    }


def _count(node: Any, budget: Budget, depth: int = 0) -> None:
    """Hold everything that would be loaded to the limits, reading nothing but references."""
    import h5py

    if isinstance(node, h5py.Group):
        budget.count(depth)
        for member in _members(node).values():
            _count(member, budget, depth + 1)
    elif isinstance(node, h5py.Dataset):
        dtype = node.dtype  # a record, a text or a small array is several numbers
        budget.count(depth, (node.size or 0) * max(len(dtype.names or ()), dtype.itemsize // 8, 1))
        if node.size and h5py.check_ref_dtype(dtype):
            for reference in np.ravel(node[()]):
                _count(node.file[reference], budget, depth + 1)


def _tree(node: Any, file: str) -> Any:
    import h5py

    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if "MATLAB_object_decode" in node.attrs:
        return Opaque(kind)
    if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs or kind == "logical":
        return None
    if isinstance(node, h5py.Group):
        return _struct(_members(node), kind, file) if kind else _group(node, file)
    # Data that live in other files are not followed.
    if not isinstance(node, h5py.Dataset) or not node.size or node.external or node.is_virtual:
        return None
    if h5py.check_string_dtype(node.dtype):
        return as_tree(np.array(node.asstr(errors="replace")[()], dtype=str))
    data = np.asarray(node[()])
    data = data.T if kind or node.dtype == h5py.ref_dtype else data  # MATLAB is column-major
    if h5py.check_ref_dtype(node.dtype):
        return as_cell([_tree(node.file[reference], file) for reference in data.flat], data.shape)
    if kind == "char":
        return as_tree(np.array(["".join(map(chr, row)) for row in np.atleast_2d(data)]))
    return None if data.dtype.names == ("real", "imag") else as_tree(data)


def _struct(nodes: dict[str, Any], kind: str, file: str) -> Any:
    fields = [_tree(node, file) for node in nodes.values()]
    # In an array of structs, each field is a list of references with no class of its own.
    is_array = kind == "struct" and all("MATLAB_class" not in n.attrs for n in nodes.values())
    if is_array and fields and all(getattr(field, "dtype", None) == "O" for field in fields):
        rows = zip(*(field.flat for field in fields), strict=True)
        return as_cell([dict(zip(nodes, row, strict=True)) for row in rows], fields[0].shape)
    return dict(zip(nodes, fields, strict=True))


def _attributes(node: Any, most: float = 1) -> dict[str, Any]:
    values = {name: np.asarray(value) for name, value in node.attrs.items()}
    return {
        name: as_tree(value)
        for name, value in values.items()
        if not name.startswith("MATLAB_") and 0 < value.size <= most and value.dtype.kind in "fiuSU"
    }


def _group(group: Any, file: str) -> dict[str, Any]:
    """In plain HDF5 the unit, the scale and the rate of a dataset are in its attributes."""
    nodes, tree = _members(group), _attributes(group)
    about = {name: _attributes(n, np.inf) for name, n in nodes.items() if hasattr(n, "dtype")}
    steps = {name: step_among(attributes).dt for name, attributes in about.items()}
    distinct = set(steps.values()) - {None}
    for name, node in nodes.items():
        own = about.get(name, {})
        unit = next((v for k, v in own.items() if k.lower() in ("unit", "units")), "")
        unit = unit if isinstance(unit, str) else ""
        item, unit = unpacked(_tree(node, file), unit, own, f"{file}, {name!r}")
        title = f"{name} ({unit})" if unit else name
        if len(distinct) > 1 and steps.get(name):
            tree[name] = {"dt": np.array(steps[name]), title: item}
        else:
            tree[title] = item
    tree["#attributes"] = tuple(about.values())
    return {"dt": np.array(distinct.pop())} | tree if len(distinct) == 1 else tree


def read_hdf5(path: Path) -> list[Table]:
    """Read a MAT file of version 7.3, or any other HDF5 file."""
    with require("h5py", path).File(path, "r") as file:
        _count(file, Budget(path))
        return find_tables(_tree(file, path.name), path.name)
