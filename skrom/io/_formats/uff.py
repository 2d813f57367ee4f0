"""Universal files: the time responses in data sets 58 and 58b, with the units of data set 164.

The records and fields are those of SDRL's description of the format. They are parsed here, as
pyuff loses a last data set that ends in blanks, labels that are not UTF-8, and printed digits.
"""

import mmap
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...exceptions import ReadError
from .._channels import naming
from .._channels.grouping import Channel, gather
from .._clocks.header import axis_step, check_window
from .._common import NoRecordingError, check_values, content_size, listed, warn
from .._table import Column, Table

_OPENING = re.compile(rb"(?:[\s\0\x1a]*-1[ \t]*[\r\n])+\s*(\d+)([bB]?)([^\r\n]*)(?:\r*\n|\r)")
_CLOSING = re.compile(rb"[\r\n] {0,4}-1[ \t\0\x1a]*(?=[\r\n]|\Z)")
_BINARY_CLOSING = re.compile(rb"\s*-1(?![\d.])")
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r)")
_END = re.compile(rb"(?:[\s\0\x1a]++|-1)*+\Z")  # some writers add a delimiter too many
_REAL = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?")
_AXES = dict(enumerate(["X", "Y", "Z", "RX", "RY", "RZ"], 1))
_EXPONENTIAL = ("4", "6")  # the types of window in data set 1858: alone, and with a force window
_HIT_TITLE = re.compile(r"(hit|impact|run|trial|test|decay|rec\w*|meas\w*|av\w*)[\W_]*\d", re.I)
_UNSTATED, _TIME, _EXCITATION = (0, 1), 17, 13
# By specific data type: the quantity, its SI unit, and its exponents of length and force.
_TRANSLATIONS = {
    2: ("stress", "Pa", -2, 1),
    3: ("strain", "", 0, 0),
    5: ("temperature", "", 0, 0),
    8: ("displacement", "m", 1, 0),
    9: ("force", "N", 0, 1),
    11: ("velocity", "m/s", 1, 0),
    12: ("acceleration", "m/s²", 1, 0),
    13: ("force", "N", 0, 1),
    15: ("pressure", "Pa", -2, 1),
}
_ROTATIONS = {
    8: ("angle", "rad", 0, 0),
    9: ("moment", "N m", 1, 1),
    11: ("angular velocity", "rad/s", 0, 0),
    12: ("angular acceleration", "rad/s²", 0, 0),
    13: ("moment", "N m", 1, 1),
}


def _text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _integer(field: str) -> int:
    return int(field.strip() or 0)


def _real(text: str) -> float:
    return float(text.upper().replace("D", "E"))


def _decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _point(fields: str) -> tuple[str, int, int]:
    """The entity, node and direction in 25 columns of record 6."""
    match = re.fullmatch(r"(.*?)\s*(-?\d+)\s+(-?\d)\s*", fields[11:])
    node, direction = (int(match[2]), int(match[3])) if match else (0, 0)
    return _text(fields[:11]), node, direction


def _spelt(entity: str, node: int, direction: int) -> str:
    axis = "+-"[direction < 0] + _AXES[abs(direction)] if abs(direction) in _AXES else ""
    return f"{entity} {node or ''}{axis}".strip() if node or axis else ""


@dataclass
class _Axis:
    """One of the records 8 to 11."""

    kind: int
    exponents: tuple[int, int]
    label: str
    unit: str

    @classmethod
    def parse(cls, line: str) -> "_Axis":
        exponents = (_integer(line[10:15]), _integer(line[15:20]))
        return cls(_integer(line[:10]), exponents, _text(line[25:46]), _text(line[46:]))


class _Function:
    """The header of a data set 58, and where its numbers lie."""

    def __init__(self, lines: list[str], body: slice, byte_order: str) -> None:
        self.body, self.byte_order = body, byte_order
        self.title, self.remarks = _text(lines[0]), lines[:5]
        self.kind, self.load_case = _integer(lines[5][:5]), _integer(lines[5][20:30])
        self.response, self.reference = _point(lines[5][30:55]), _point(lines[5][55:80])
        form = _REAL.findall(lines[6])
        self.is_double, self.is_complex = form[0] in ("4", "6"), form[0] in ("5", "6")
        self.count, self.is_even = int(form[1]), int(form[2]) != 0
        self.start, self.step = _real(form[3]), form[4]
        self.abscissa, self.ordinate = _Axis.parse(lines[7]), _Axis.parse(lines[8])
        self.width = 1 + self.is_complex + (not self.is_even)
        self.factors: tuple[float, float] | None = None  # of length and force, from data set 164

    @property
    def name(self) -> str:
        entity, node, _ = self.response
        return _spelt(*self.response) if node else entity or self.title or self.ordinate.label

    @property
    def is_time_history(self) -> bool:
        axis = self.abscissa
        if self.kind not in (0, 1) or axis.kind not in (*_UNSTATED, _TIME):
            return False
        if naming.seconds_per(axis.unit):
            return True
        if naming.is_frequency_name(axis.label, axis.unit):
            return False
        return self.kind == 1 or axis.kind == _TIME or not axis.unit


def _data_sets(data: mmap.mmap, path: Path) -> Iterator[tuple[int, list[str], slice, str]]:
    """Each data set's number, header lines, the place of the rest, and its byte order if binary."""
    position = 3 if data[:3] == b"\xef\xbb\xbf" else 0
    while not _END.match(data, position):
        if not (opening := _OPENING.match(data, position)):
            if position > 3 and not _CLOSING.search(data, position):
                warn(f"{path.name}: what follows the last data set is left out.")
                return
            raise ValueError(f"no data set starts at byte {position:,}")
        number, position, lines = int(opening[1]), opening.end(), []
        fields = [int(field) for field in opening[3].split()[:4]] if opening[2] else []
        for _ in range(fields[2] if fields else 11 if number == 58 else 0):
            if not (line := _LINE.match(data, position)):
                raise EOFError("a data set ends early")
            lines.append(_decode(line[1]))
            position = line.end()
        if fields:
            if fields[1] != 2:
                raise ReadError(
                    f"{path.name}: the binary numbers are not in IEEE format. Export it as ASCII."
                )
            stop = position + fields[3]
            if not (closing := _BINARY_CLOSING.match(data, stop)):
                # Some writers state a wrong count of bytes.
                closing = re.compile(rb"    -1 *(?=[\r\n]|\Z)").search(data, position)
                stop = closing.start() if closing else stop
        else:
            closing = _CLOSING.search(data, position - 1)
            stop = closing.start() if closing else position
        if not closing:
            raise EOFError("a data set ends early")
        yield number, lines, slice(position, stop), "><"[fields[0] == 1] if fields else ""
        position = closing.end()


def _ascii_numbers(body: bytes) -> NDArray:
    body = body.translate(bytes.maketrans(b"Dd", b"EE"))
    blocks, start = [np.empty(0)], 0
    while start < len(body):
        stop = body.find(b"\n", start + 2**20) + 1 or len(body)
        try:
            blocks.append(np.array(body[start:stop].split(), dtype=float))
        except ValueError:  # a number that fills its field touches the one before
            apart = re.sub(rb"(?<=\d)(?=[-+]\d?\.)", b" ", body[start:stop])
            blocks.append(np.array(apart.split(), dtype=float))
        start = stop
    return np.concatenate(blocks)


def _numbers(function: _Function, body: bytes, path: Path) -> NDArray:
    """A row for each sample: the abscissa if it is uneven, the real part, any imaginary part."""
    count, width = function.count, function.width
    if not function.byte_order:
        numbers = _ascii_numbers(body)
    else:
        order, size = function.byte_order, 8 if function.is_double else 4
        if not function.is_double and count and len(body) // (count * width) == 8:
            warn(f"{path.name}: the header states single precision, but the size shows double.")
            size = 8
        if not function.is_even and count * (4 + size * (width - 1)) <= len(body) < (
            count * size * width
        ):  # the abscissa is in single precision
            form = np.dtype([("x", f"{order}f4"), ("y", f"{order}f8", (width - 1,))])
            pairs = np.frombuffer(body, form, count)
            return np.column_stack([pairs["x"], pairs["y"]])
        numbers = np.frombuffer(body, f"{order}f{size}", len(body) // size)
    if numbers.size < count * width:
        raise EOFError("a data set ends early")
    return numbers[: count * width].reshape(count, width)


def _channel(function: _Function, numbers: NDArray) -> Channel:
    axis, values = function.ordinate, numbers[:, 0 if function.is_even else 1]
    table = _TRANSLATIONS | _ROTATIONS if abs(function.response[2]) > 3 else _TRANSLATIONS
    quantity, si_unit, *exponents = table.get(axis.kind, ("", "", *axis.exponents))
    unit = axis.unit
    if not unit and function.factors:  # a label takes precedence over the system of units
        values, unit = values / np.prod(np.power(function.factors, exponents)), si_unit
    column = Column(
        values,
        function.name,
        unit,
        is_time=False,
        quantity=quantity,
        point=_spelt(*function.response),
        reference=_spelt(*function.reference) if function.reference[1] else "",
        is_hammer=axis.kind == _EXCITATION,
    )
    unit, label = function.abscissa.unit, function.abscissa.label
    scale = naming.axis_scale(unit, label)
    if not function.is_even:
        times = numbers[:, 0] * (scale or 1.0)
        return Channel(column, clock=Column(times, "time", "s" if scale else unit, is_time=True))
    dt, caveat, _ = axis_step(function.step, unit, label)
    return Channel(column, dt, function.start * (scale or 1.0), caveat=caveat)


def _label_hits(channels: list[Channel], functions: list[_Function]) -> None:
    """Use the load case or the reference point, if each of them has the same responses."""
    cases = [f"load case {function.load_case}" for function in functions]
    struck = [c.column.point if c.column.is_hammer else c.column.reference for c in channels]
    for labels in (cases, [f"hit at {point}" for point in struck]):
        names: dict[str, set[tuple[str, str]]] = {label: set() for label in labels}
        for label, channel in zip(labels, channels, strict=True):
            if not channel.column.is_hammer:
                names[label].add((channel.column.name, channel.column.point))
        if len(names) > 1 and all(own == names[labels[0]] for own in names.values()):
            for label, channel in zip(labels, channels, strict=True):
                channel.hit = label
            return


def _name_twins(channels: list[Channel], functions: list[_Function], file: str) -> None:
    """Tell sensors that share a name and a point by their axes' labels, or by their titles."""
    groups: dict[tuple[str, ...], list[tuple[Column, _Function]]] = {}
    for column, f in zip((channel.column for channel in channels), functions, strict=True):
        groups.setdefault((f.name, column.point, column.quantity), []).append((column, f))
    # Titles may also tell of hits: they then say so, or all the sensors recur together.
    recur = len(groups) > 1 and len({len(group) for group in groups.values()}) == 1
    doubtful = []
    for (name, *_), group in groups.items():
        labels, titles = [f.ordinate.label for _, f in group], [f.title for _, f in group]
        tags = labels if len(set(labels)) > 1 else titles
        if len(set(tags)) == 1 or any(map(_HIT_TITLE.search, tags)):
            continue
        if tags is titles and len(set(tags)) == len(tags):
            doubtful.append(name)
            if recur:
                continue
        for (column, _), tag in zip(group, tags, strict=True):
            column.name = f"{name} {tag}".strip()
    if doubtful:
        warn(
            f"{file}: data sets with different titles share the points {listed(doubtful)}, and "
            f"are taken for {'hits of one sensor' if recur else 'different sensors'}. If that is "
            "wrong, give each sensor its own node and export each hit to its own file."
        )


def read_uff(path: Path) -> list[Table]:
    """Read the time responses of a universal file, and say what else it holds."""
    functions, channels, kept, remarks = [], [], [], []
    others: Counter[str] = Counter()
    size = content_size(path)
    with path.open("rb") as file, mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as data:
        factors = None
        for number, lines, body, byte_order in list(_data_sets(data, path)):
            if number == 164:
                fields = _REAL.findall(" ".join(_decode(data[body]).splitlines()[1:]))
                factors = (_real(fields[0]), _real(fields[1]))
            elif number == 151:  # the file's own header
                remarks += _decode(data[body]).splitlines()
            elif number == 1858:  # qualifies a data set 58
                if data[body].splitlines()[1][6:12].strip().decode() in _EXPONENTIAL:
                    remarks.append("exponential window in data set 1858")
            elif number != 58:
                others[f"data set {number}"] += 1
            elif (function := _Function(lines, body, byte_order)).is_time_history:
                function.factors = factors if factors and min(factors) > 0 else None
                functions.append(function)
            else:
                over = function.abscissa.unit or function.abscissa.label
                others[f"function type {function.kind}" + f" over {over}" * bool(over)] += 1
        check_values(path, sum(function.count * function.width for function in functions))
        for function in functions:
            numbers = _numbers(function, data[function.body], path)
            if not function.count or (function.is_complex and numbers[:, -1].any()):
                others[f"{'complex' if function.count else 'empty'} {function.name}"] += 1
            else:
                kept.append(function)
                channels.append(_channel(function, numbers))
    passed = listed([f"{n} × {what}" if n > 1 else what for what, n in others.items()])
    if not channels:
        raise NoRecordingError(
            f"{path.name}: the file holds no time response (data set 58, function type 1)"
            f"{passed and f', only {passed}'}. Export the time histories, not spectra or modes."
        )
    if passed:
        warn(f"{path.name}: left out, as they are no real time responses: {passed}.")
    if any(f.factors not in (None, (1, 1)) and not f.ordinate.unit for f in kept):
        warn(f"{path.name}: converted to SI units by the factors in its data set 164.")
    check_window(path.name, remarks + [line for f in kept for line in f.remarks])
    _name_twins(channels, kept, path.name)
    _label_hits(channels, kept)
    return gather(channels, path.name)
