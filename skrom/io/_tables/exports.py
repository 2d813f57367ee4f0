"""The layouts in which measurement software exports its channels to MAT files.

Each function takes the members of a struct, and returns the channels among them with the names
of the members that it has used.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels import naming
from .._channels.grouping import Channel
from .._clocks import timing
from .._table import Column
from . import spelling

_SI_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s²", "force": "N"}


def _items(node: Any) -> list[Any]:
    """The elements of a cell, a struct array or a list of texts, or else the node alone."""
    if isinstance(node, np.ndarray) and node.dtype.kind in "OU":
        return [item for element in node.flat for item in _items(element)]
    return [node]


def _field(node: Any, *path: str) -> list[Any]:
    """Follow field names through any struct arrays."""
    found = _items(node)
    for name in path:
        found = [x for s in found if isinstance(s, dict) and name in s for x in _items(s[name])]
    return found


def _texts(node: Any, *path: str) -> list[str]:
    return [item.strip() for item in _field(node, *path) if isinstance(item, str)]


def _text(node: Any, *path: str) -> str:
    return next(iter(_texts(node, *path)), "")


def _array(node: Any, *path: str) -> NDArray:
    found = next(iter(_field(node, *path)), None)
    return found if isinstance(found, np.ndarray) and found.dtype.kind in "fiuc" else np.empty(0)


def _scalar(node: Any, *path: str, default: float) -> float:
    array = _array(node, *path)
    return float(array.flat[0].real) if array.size else default


def _samples_down(values: NDArray, count: int) -> NDArray | None:
    """An array as a matrix with `count` rows. Simulink puts time last in a matrix signal."""
    if values.ndim == 3 and values.shape[2] == count:
        return values.reshape(-1, count, order="F").T
    if count not in values.shape:
        return None
    return np.moveaxis(values, values.shape.index(count), 0).reshape(count, -1)


def _testlab(block: dict[str, Any], variable: str, skipped: list[str]) -> list[Channel]:
    """A Simcenter Testlab block: x_values, y_values and function_record."""
    x, y, record = block["x_values"], block["y_values"], block.get("function_record")
    values, axis = _array(y, "values"), _text(x, "quantity", "label")
    count = int(_scalar(x, "number_of_values", default=max(values.shape)))
    matrix = _samples_down(values, count) if values.size else None
    if matrix is None or values.dtype.kind == "c" or (axis and not naming.seconds_per(axis)):
        skipped.append(variable)
        return []
    width = matrix.shape[1]
    # The numbers are in SI units. The label is the unit of display, and the factor leads to it.
    unit = _text(y, "quantity", "label")
    factor = _scalar(y, "quantity", "unit_transformation", "factor", default=1.0)
    offset = _scalar(y, "quantity", "unit_transformation", "offset", default=0.0)
    if factor != 1 or offset:
        if si_unit := _SI_UNITS.get(naming.quantity("", unit)):
            unit = si_unit
        else:
            matrix = factor * matrix + offset
    to_axis = _scalar(x, "quantity", "unit_transformation", "factor", default=1.0)
    seconds = to_axis * (naming.seconds_per(axis) or 1.0)
    step = _scalar(x, "increment", default=0.0) * seconds
    start = _scalar(x, "start_value", default=0.0) * seconds
    times = _array(x, "values").ravel()
    clock = Column(times * seconds, "time", "s", True) if times.size == count else None
    candidates = (_texts(record, "primary_channel", "label"), _texts(record, "name"))
    names = next((texts for texts in candidates if len(set(texts) - {""}) == width), None)
    names = names or [f"{variable} {j}" if width > 1 else variable for j in range(1, width + 1)]
    run = _text(record, "TL_export_properties_annotation", "run_name")
    dt = timing.simplest(step, 1e-12) if step > 0 else None
    return [
        Channel(Column(column, name, unit, False, alias=variable), dt, start, clock, run)
        for name, column in zip(names, matrix.T, strict=False)
    ]


def _simulink(log: dict[str, Any], variable: str, skipped: list[str]) -> list[Channel]:
    """Simulink's "Structure with time", in which the time may also be empty."""
    times, signals = _array(log, "time").ravel(), _items(log["signals"])
    clock = Column(times, "time", "s", True) if times.size > 1 else None
    count = times.size if clock else max(max(_array(s, "values").shape) for s in signals)
    block = " ".join(_text(log, "blockName").rpartition("/")[2].split())
    block = block or ("values" if naming.is_hit_name(variable) else variable)
    channels: list[Channel] = []
    for number, signal in enumerate(signals, 1):
        name = _text(signal, "label").strip("<>") or _text(signal, "title")
        name = name or (f"{block} {number}" if len(signals) > 1 else block)
        matrix = _samples_down(_array(signal, "values"), count) if count > 1 else None
        if matrix is None or matrix.dtype.kind == "c":  # a constant is logged only once
            skipped.append(name)
            continue
        names = [part.strip() for part in name.split(",")]
        if len(names) != matrix.shape[1]:
            several = matrix.shape[1] > 1
            names = [f"{name} {j + 1}" if several else name for j in range(matrix.shape[1])]
        for j, (title, values) in enumerate(zip(names, matrix.T, strict=True), 1):
            alias = f"values {j}" if len(names) > 1 else "values"
            column = Column(values, title, _text(signal, "unit"), False, alias=alias)
            channels.append(Channel(column, clock=clock, slot=len(channels)))
    return channels


def _dewesoft(members: dict[str, Any], dt: float | None) -> dict[str, list[Channel]]:
    """Data1_Tip with its times in Data1_time_Tip, where the number counts the triggers."""
    found: dict[str, list[Channel]] = {}
    for key, node in members.items():
        if not (match := re.fullmatch(r"(Data\d+)_(?!time_)(.+)", key)):
            continue
        hit, name, values = match[1], match[2], _array(node)
        clocks = [
            other
            for other in members
            if other.startswith(f"{hit}_time_") and _array(members[other]).size == values.size
        ]
        if not clocks or values.size != max(values.shape) or values.dtype.kind == "c":
            continue
        own = f"{hit}_time_{name}" if f"{hit}_time_{name}" in clocks else clocks[0]
        clock = Column(_array(members[own]).ravel(), own, "s", True)
        column = Column(values.ravel(), name, is_time=False, alias=key)
        # The file's rate is that of the fastest channels.
        step = float(np.ptp(clock.values)) / max(values.size - 1, 1)
        stated = dt if dt and abs(step / dt - 1) < timing.SAME_STEP else None
        found |= {own: [], key: [Channel(column, stated, clock=clock, hit=hit)]}
    return found


def _pulse(members: dict[str, Any]) -> dict[str, list[Channel]]:
    """Brüel & Kjær's File_Header, Channel_1_Header and Channel_1_Data, with numbers as text."""
    header = members.get("File_Header")
    text = _text(header, "SampleFrequency").replace(",", ".")
    rate = spelling.number(text) or _scalar(header, "SampleFrequency", default=0.0)
    found = {}
    for key, node in members.items() if rate > 0 else []:
        values = _array(node)
        if re.fullmatch(r"Channel_\d+_Data", key) and values.size == max(values.shape):
            about = members.get(key.replace("Data", "Header"))
            name, unit = _text(about, "SignalName") or key, _text(about, "Unit")
            is_time = None if naming.seconds_per(unit) else False
            column = Column(values.ravel(), name, unit, is_time, alias=key)
            found[key] = [Channel(column, 1 / rate, slot=key)]
    return found


def exported(
    members: dict[str, Any], dt: float | None, skipped: list[str]
) -> dict[str, list[Channel]]:
    """The channels of each member that follows a known layout. `skipped` gains what is none."""
    found = _dewesoft(members, dt) | _pulse(members)
    for variable, node in members.items():
        structs = _items(node)
        if not structs or not all(isinstance(struct, dict) for struct in structs):
            continue
        if all(_field(s, "y_values", "values") and _field(s, "x_values") for s in structs):
            found[variable] = [c for s in structs for c in _testlab(s, variable, skipped)]
        elif all("time" in s and _field(s, "signals", "values") for s in structs):
            found[variable] = [c for s in structs for c in _simulink(s, variable, skipped)]
        else:
            continue
        for channel in found[variable]:
            if not (channel.dt or channel.clock):
                channel.dt = dt
            if naming.is_hit_name(variable):
                channel.hit = variable
    return found
