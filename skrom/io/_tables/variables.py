"""Find recordings among nested variables, as MAT, NPZ and HDF5 files hold them.

A tree is made of dicts (structs), object arrays (cells), numeric arrays, strings, tuples
of attributes, and opaque objects.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import ReadError
from .._channels import naming
from .._channels.grouping import gather
from .._clocks import timing
from .._clocks.header import Step, check_window, stated_step
from .._common import NoRecordingError, listed, warn
from .._table import FEWEST_SAMPLES, Column, Table
from .exports import exported

_TIME_UNIT = r"(time|t|x)units?"
_SCALE = r"scale|scal(e|ing)factor|slope|conversion"
# Whether these multiply or divide depends on who wrote the file.
_VAGUE_SCALE = r"gain|sensitivity|scaling|cal(ibration)?(factor)?"


@dataclass
class Opaque:
    """An object that only MATLAB can open."""

    kind: str


@dataclass
class _Scope:
    """What a struct passes down to its members."""

    label: str = ""
    step: Step = Step()  # noqa: RUF009 (a tuple)
    times: list[Column] = field(default_factory=list)

    def at(self, part: str) -> "_Scope":
        dot = "." if self.label and not part.startswith("{") else ""
        return replace(self, label=self.label + dot + part)


def as_cell(items: list[Any], shape: tuple[int, ...]) -> NDArray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def as_tree(node: Any) -> Any:
    """Bring the containers of NumPy and SciPy to a tree."""
    if type(node).__name__ == "MatlabOpaque":
        # SciPy 1.18 renamed the fields.
        kind = node[0]["_Class" if "_Class" in node.dtype.names else "s2"]
        return Opaque(kind.decode("latin-1") if isinstance(kind, bytes) else str(kind))
    if not isinstance(node, np.ndarray) or type(node).__name__ == "MatlabFunction":
        return None
    if names := node.dtype.names:
        if not node.dtype.hasobject:  # a NumPy record array: one field a column
            return {name: as_tree(node[name]) for name in names}
        structs = [{name: as_tree(item[name]) for name in names} for item in node.flat]
        return structs[0] if len(structs) == 1 else as_cell(structs, node.shape)
    if node.dtype == object:
        return as_cell([as_tree(item) for item in node.flat], node.shape)
    if node.dtype.kind == "S":
        node = np.char.decode(node, "utf-8", "replace")
    return str(node.item()) if node.dtype.kind == "U" and node.size == 1 else node


def _leaves(node: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        for key, item in node.items():
            yield from _leaves(item, key)
    elif isinstance(node, tuple) or _is_cell(node):
        for item in np.ravel(node):
            yield from _leaves(item, name)
    else:
        yield name, node


def _is_cell(node: Any) -> bool:
    return isinstance(node, np.ndarray) and node.dtype == object


def _is_signal(node: Any) -> bool:
    return isinstance(node, np.ndarray) and node.dtype.kind in "fiumM" and node.size > 1


def _is_vector(node: Any) -> bool:
    return _is_signal(node) and node.size == max(node.shape)


def _column(values: NDArray, name: str = "") -> Column:
    values = values.ravel() if values.ndim > 1 else values
    if values.dtype.kind in "mM":
        return Column((values - values[0]) / np.timedelta64(1, "s"), name, "s", True)
    return Column(values, name)


def _is_axis(node: Any) -> bool:
    return _is_vector(node) and timing.is_ramp(_column(node).values)


def _is_time(name: str, node: Any) -> bool:
    if not _is_vector(node):
        return False
    if node.dtype.kind in "mM" or (naming.mentions_time(name) and _is_axis(node)):
        return True
    return naming.is_time_name(name) and timing.rises(node.ravel())


def step_among(members: dict[str, Any]) -> Step:
    """What a scalar such as `fs` or `dt` states, here or in a struct of settings."""
    groups = [members] + [
        node
        for node in members.values()
        if isinstance(node, dict)
        and not any(_is_signal(item) and item.size >= FEWEST_SAMPLES for item in node.values())
    ]
    entries = [(name, node, "") for group in groups for name, node in group.items()]
    return stated_step(entries, time_unit="".join(_texts(members, _TIME_UNIT)[:1]))


def _named(members: dict[str, Any], pattern: str) -> list[Any]:
    return [v for k, v in members.items() if re.fullmatch(pattern, "".join(naming.words(k)))]


def _texts(members: dict[str, Any], pattern: str) -> list[str]:
    """The strings in the first member whose name matches, such as a list of units."""
    for node in _named(members, pattern):
        items = list(node.flat) if isinstance(node, np.ndarray) else [node]
        if items and all(isinstance(item, str) for item in items):
            items = items[0].split(",") if len(items) == 1 else items
            return [str(item).strip() for item in items]
    return []


def unpacked(node: Any, unit: str, about: dict[str, Any], where: str) -> tuple[Any, str]:
    """A signal and its unit. Packed numbers are scaled and then offset, by the CF conventions."""

    def number(pattern: str) -> NDArray | None:
        found = (x for x in _named(about, pattern) if isinstance(x, np.ndarray))
        x = next((x.astype(float).ravel() for x in found if x.dtype.kind in "fiu"), None)
        # There may be one for each row of a matrix.
        return x[:, None] if x is not None and node.ndim > 1 and x.size == len(node) else x

    if not _is_signal(node):
        return node, unit
    # Beside floating-point numbers, any other name may be of a scale that was applied.
    is_whole = node.dtype.kind in "iu"
    scale = number(_SCALE if is_whole else "scalefactor")
    offset = number("addoffset|offset|intercept" if is_whole else "addoffset")
    if scale is None and is_whole and unit and number(_VAGUE_SCALE) is not None:
        warn(f"{where}: it is unclear how to apply the gain, so amplitudes are in stored counts.")
        return node, "counts"
    if (fill := number("fillvalue|missingvalue")) is not None:
        node = np.where(np.isin(node, fill), np.nan, node)
    node = node if scale is None else node * scale
    return node if offset is None else node + offset, unit


def _describe(table: Table, members: dict[str, Any], file: str) -> Table:
    """Apply the lists of channel names and units that lie beside the data."""
    columns = table.columns = [replace(column) for column in table.columns]
    signals = [column for column in columns if not column.is_time]
    names = _texts(members, r"(channel|column|ch|signal)?(names?|labels?)|channels|columns")
    for group in (signals, columns):
        if len(names) == len(group):
            for column, name in zip(group, names, strict=True):
                column.name, column.unit = name, column.unit or naming.split_unit(name)[1]
            break
    units = _texts(members, r"(channel|y)?units?")
    time_unit = _texts(members, _TIME_UNIT)
    if len(signals) < len(columns) and len(units) > 1 and naming.seconds_per(units[0]):
        time_unit, units = units[:1], units[1:]
    if len(units) == 1 and not naming.seconds_per(units[0]):
        units *= len(signals)
    if len(units) == len(signals):
        for j, (column, unit) in enumerate(zip(signals, units, strict=True)):
            column.unit = column.unit or unit
            if column.values.dtype.kind in "iu":
                numbers = ((k, v) for k, v in members.items() if isinstance(v, np.ndarray))
                own = {k: np.array(v.flat[j % v.size]) for k, v in numbers if v.size}
                column.values, column.unit = unpacked(column.values, column.unit, own, file)
    if time_unit and columns[0].is_time:
        columns[0].unit = columns[0].unit or time_unit[0]
    # A new name or unit may say another quantity.
    table.columns = [replace(column, quantity="") for column in columns]
    return table


def _upright(array: NDArray, times: list[Column]) -> list[NDArray]:
    """The matrices in an array, each with time down its rows."""
    array = np.squeeze(array)
    lengths = {time.values.size for time in times}
    matching = [axis for axis, n in enumerate(array.shape) if n in lengths]
    axis = matching[0] if matching else int(np.argmax(array.shape))
    if array.ndim < 3:
        return [np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)]
    if array.ndim > 3:
        return []
    # MATLAB stacks recordings last, after time; NumPy stacks them first.
    stack = np.moveaxis(array, 2, 0) if axis == 0 else array
    return [matrix.T if axis == 2 else matrix for matrix in stack]


def _columns(matrix: NDArray, name: str) -> list[Column]:
    if matrix.shape[1] == 1:
        return [_column(matrix[:, 0], name)]
    return [_column(values, name and f"{name} {j}") for j, values in enumerate(matrix.T, 1)]


def _suffix(name: str) -> list[str]:
    return naming.words(name)[1:]


def _tag(time_name: str) -> list[str]:
    """What tells a time vector from the others: the "2" of t2, or the "tip" of tip_time."""
    return [word for word in naming.words(time_name) if not naming.mentions_time(word)]


def _is_among(tag: list[str], words: list[str]) -> bool:
    remaining = iter(words)
    return all(word in remaining for word in tag)


def _shared(clock: Column | None, name: str, owners: list[Column]) -> Column | None:
    """One clock for sensors that each have a copy of it, as in tip, tip_time, root, root_time.

    Variables such as x1, t1, x2, t2 are hits instead, even if their times agree.
    """
    if clock is None or _tag(clock.name) != naming.words(name) or naming.is_hit_name(name):
        return clock
    owners.append(clock)
    return next(filter(clock.equals, owners))


class _Search:
    def __init__(self, file: str) -> None:
        self.file = file
        self.skipped: list[str] = []

    def clock(self, times: list[Column], length: int, name: str) -> Column | None:
        """The time vector for a variable: of its length, and the one that is named most alike."""
        fitting = [time for time in times if time.values.size == length]
        alike = [time for time in fitting if _is_among(_tag(time.name), naming.words(name))]
        if alike:
            return max(alike, key=lambda time: len(_tag(time.name)))
        if not all(time.equals(fitting[0]) for time in fitting):
            warn(
                f"{self.file}: {name!r} fits the times {listed([time.name for time in fitting])}, "
                "and the first is used. Name a signal and its time alike, as in x2 and t2."
            )
        return fitting[0] if fitting else None

    def node(self, node: Any, scope: _Scope) -> Iterator[Table]:
        if isinstance(node, dict):
            yield from self.struct(node, scope)
        elif _is_cell(node):
            yield from self.cell(node, scope)
        elif _is_signal(node):
            yield from self.arrays({"": node}, scope)

    def cell(self, cell: NDArray, scope: _Scope) -> Iterator[Table]:
        if cell.ndim <= 2 and cell.size > 1:
            for grid in (np.atleast_2d(cell), np.atleast_2d(cell).T):
                # Rows of {t, x, ...}
                if grid.shape[1] > 1 and all(
                    _is_axis(row[0]) and not all(map(_is_axis, filter(_is_signal, row[1:])))
                    for row in grid
                ):
                    for k, row in enumerate(grid, 1):
                        time = replace(_column(row[0]), is_time=True)
                        members = {f"#{j}": item for j, item in enumerate(row[1:])}
                        yield from self.arrays(members, replace(scope.at(f"{{{k}}}"), times=[time]))
                    return
        for k, item in enumerate(cell.flat, 1):
            yield from self.node(item, scope.at(f"{{{k}}}"))

    def struct(self, members: dict[str, Any], scope: _Scope) -> Iterator[Table]:
        step = own_step if (own_step := step_among(members)).dt else scope.step
        known = exported(members, step.dt, self.skipped)
        channels = [channel for own in known.values() for channel in own]
        for channel in channels:
            channel.hit = scope.at(channel.hit).label.rstrip(".")
        yield from gather(channels, self.file)
        members = {k: v for k, v in members.items() if k not in known}
        times = {k: v for k, v in members.items() if _is_time(k, v)}
        scope = replace(
            scope,
            step=step,
            times=[replace(_column(v, k), is_time=True) for k, v in times.items()] or scope.times,
        )
        rest = {k: v for k, v in members.items() if k not in times}
        for table in self.arrays(rest, scope):
            yield _describe(table, members, self.file)
        clocks = {
            name: node
            for name, node in rest.items()
            if _is_cell(node) and node.size and all(_is_time(name, item) for item in node.flat)
        }
        for name, node in rest.items():
            if name in clocks or not (isinstance(node, dict) or _is_cell(node)):
                continue
            twins = [k for k, clock in clocks.items() if _is_cell(node) and clock.size == node.size]
            if not twins:
                yield from self.node(node, scope.at(name))
                continue
            twins.sort(key=lambda twin: _suffix(twin) != _suffix(name))
            for k, item in enumerate(node.flat):
                own = [replace(_column(clocks[t].flat[k]), is_time=True) for t in twins]
                yield from self.node(item, replace(scope.at(f"{name}{{{k + 1}}}"), times=own))

    def arrays(self, members: dict[str, Any], scope: _Scope) -> Iterator[Table]:
        """Group the numeric members by their time vector or, failing that, their length."""
        signals = {k: v for k, v in members.items() if _is_signal(v)}
        spectral = {
            v.size for k, v in signals.items() if naming.is_frequency_name(k) and _is_axis(v)
        }
        groups: dict[object, Table] = {}
        owners: list[Column] = []
        for key, array in signals.items():
            name = "" if key.startswith("#") else key
            label = scope.at(name).label if name else scope.label
            matrices = _upright(array, scope.times)
            if not matrices:
                self.skipped.append(label)
            for k, matrix in enumerate(matrices, 1):
                length = len(matrix)
                clock = self.clock(scope.times, length, name)
                if naming.is_spectral_name(name) or (
                    length in spectral and (clock is None or _is_axis(array))
                ):
                    self.skipped += [label] if clock and length not in spectral else []
                    continue
                if clock is None and len(signals) > 1 and length == matrix.shape[1]:
                    continue  # a mass or stiffness matrix
                timed = matrix.shape[1] > 1 and _is_axis(matrix[:, 0])
                if scope.times and clock is None and not timed:
                    self.skipped += [label] if length >= FEWEST_SAMPLES else []
                    continue
                alone = timed or naming.is_hit_name(name) or len(matrices) > 1
                title = f"{label}[{k}]" if len(matrices) > 1 else label
                first = [] if clock is None or timed else [clock]
                table = groups.setdefault(
                    (key, k) if alone else (length, id(_shared(clock, name, owners))),
                    Table(first, scope.step.dt, title, caveat=scope.step.caveat),
                )
                if table.name != title:
                    table.name = scope.label or table.name
                bare = alone or (matrix.shape[1] > 1 and len(signals) == 1)
                table.columns += _columns(matrix, "" if bare else name)
        yield from groups.values()


def find_tables(tree: Any, file: str) -> list[Table]:
    """Every time history in a tree, in the order of the file."""
    search = _Search(file)
    tables = list(search.node(tree, _Scope()))
    leaves = list(_leaves(tree))
    if objects := sorted({node.kind for _, node in leaves if isinstance(node, Opaque)}):
        problem = f"{file}: only MATLAB can open objects of the class {listed(objects)}"
        if not tables:
            raise ReadError(
                f"{problem}, and the file holds no other signal. In MATLAB, copy the time and the "
                "signals into plain arrays and save those."
            )
        warn(f"{problem}, so they are left out.")
    settings = [(k, v, "") for k, v in leaves if isinstance(v, str) or np.size(v) == 1]
    check_window(file, (f"{name} {np.ravel(node)[0]}" for name, node, _ in settings))
    candidates = stated_step(settings).caveat
    for table in tables:
        table.caveat = table.caveat if table.dt else candidates
    if search.skipped and not tables:
        raise NoRecordingError(
            f"{file}: no time history was found, only spectra or arrays that fit no time: "
            f"{listed(search.skipped)}. A spectrum cannot be used: export the time histories."
        )
    if search.skipped:
        warn(f"{file}: left out, as they seem to be no time histories: {listed(search.skipped)}.")
    return [table for table in tables if table.size >= FEWEST_SAMPLES] or tables
