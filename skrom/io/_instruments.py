"""Formats that label their own channels: WAV, UFF 58, and LabVIEW's LVM and TDMS."""

import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from skrom.exceptions import ReadError
from skrom.io import _common, _names, _time
from skrom.io._common import check_values, listed, require, warn
from skrom.io._table import Column, Table
from skrom.io._text import open_text

_DIRECTIONS = dict(enumerate(["X", "Y", "Z", "RX", "RY", "RZ"], 1))


def _cut_short(path: Path) -> ReadError:
    return ReadError(
        f"{path.name}: the file is cut short of the length that its header states. "
        "Copy or export it again."
    )


def _merge(tables: list[Table]) -> list[Table]:
    """Join channels that share a label, length and rate. A repeated name starts a new hit."""
    merged: list[Table] = []
    latest: dict[tuple, Table] = {}
    for table in tables:
        channel = table.columns[-1]
        clock = table.columns[0].values.tobytes() if len(table.columns) > 1 else None
        key = (table.label, channel.values.size, table.dt, clock)
        other = latest.get(key)
        if other is None or (channel.name and channel.name in [c.name for c in other.columns]):
            latest[key] = table
            merged.append(table)
        else:
            other.columns.append(channel)
    labels = [table.label for table in merged]
    for number, table in enumerate(merged, 1):
        if labels.count(table.label) > 1:
            table.label = f"{table.label} set {number}".strip()
    return merged


def read_wav(path: Path) -> list[Table]:
    """Read a WAV file, with full scale as 1."""
    from scipy.io import wavfile

    with path.open("rb") as file:
        # SciPy cannot tell the length without loading the samples.
        if match := re.search(rb"fmt .{18}(..)", file.read(2**16), re.S):
            bits = max(match[1])  # under 256, so the other byte is zero in either byte order
            check_values(path, path.stat().st_size * 8 // max(bits, 8))
    with warnings.catch_warnings(record=True) as caught, path.open("rb") as file:
        warnings.simplefilter("always")
        rate, data = wavfile.read(file)
    if any("EOF" in str(warning.message) for warning in caught):
        warn(f"{path.name}: the file is shorter than its header states. What is there is used.")
    if not data.size:
        return []
    if data.dtype.kind in "iu":  # 24-bit samples arrive in the top of 32 bits
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        data = data / half - (data.dtype.kind == "u")
    channels = data.reshape(len(data), -1).T
    return [
        Table([Column(values, is_time=False) for values in channels], 1 / rate if rate else None)
    ]


def _uff_text(record: dict[str, Any], key: str) -> str:
    text = str(record.get(key, "")).strip()
    return "" if text.upper() == "NONE" else text


def _uff_name(record: dict[str, Any]) -> str:
    name = _uff_text(record, "rsp_ent_name")
    if node := record.get("rsp_node"):
        direction = record.get("rsp_dir", 0)
        axis = "+-"[direction < 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < 7 else ""
        return f"{name} {node}{axis}".strip()
    return name or _uff_text(record, "id1") or _uff_text(record, "ordinate_axis_lab")


def read_uff(path: Path) -> list[Table]:
    """Read the time responses among the data sets 58 of a universal file."""
    file = require("pyuff", path).UFF(str(path))
    with path.open("rb") as raw:
        raw.seek(max(path.stat().st_size - 1000, 0))
        if not raw.read().rstrip(b" \r\n\t\0\x1a").endswith(b"    -1"):
            raise _cut_short(path)
    tables = []
    for index in np.flatnonzero(np.asarray(file.get_set_types()) == 58):
        record = file.read_sets(int(index))
        is_time = record["func_type"] in (0, 1) and record["abscissa_spec_data_type"] != 18
        if not is_time or np.iscomplexobj(record["data"]):
            continue
        count = record["num_pts"]
        if len(record["data"]) < count:
            raise _cut_short(path)
        unit = _uff_text(record, "ordinate_axis_units_lab")
        columns = [Column(record["data"][:count], _uff_name(record), unit, is_time=False)]
        scale = _names.seconds_per(_uff_text(record, "abscissa_axis_units_lab")) or 1.0
        dt = None
        if record["abscissa_spacing"] == 0:
            columns.insert(0, Column(record["x"][:count] * scale, "time", "s", is_time=True))
        elif record["abscissa_inc"] > 0:
            dt = _time.unrounded(record["abscissa_inc"] * scale)
        tables += [Table(columns, dt)] if count else []
    if not tables:
        raise ReadError(
            f"{path.name}: the file holds no time response (data set 58, function type 1). "
            "Export the time histories, not spectra or modes."
        )
    return _merge(tables)


def _lvm_segment(segment: dict[str, Any], layout: str, label: str, file: str) -> list[Table]:
    """One table for each channel of a segment."""
    data, tables, clock, number = segment["data"], [], None, 0
    if data.ndim < 2:
        return []
    for j, name in enumerate(segment["Channel names"][: data.shape[1]]):
        if name == "X_Value":
            clock = data[:, j]
            continue
        # Header entries stand above their channel, one place to the right of the key.
        place = j if layout == "No" else j - 1
        number += 1
        about = {
            key: entries[place]
            for key in ("Y_Unit_Label", "Delta_X", "X_Dimension")
            if 0 <= place < len(entries := segment.get(key, []))
        }
        unit, step = about.get("Y_Unit_Label", ""), about.get("Delta_X")
        filled = np.flatnonzero(~np.isnan(data[:, j]))
        if name == "Comment" or not filled.size:
            continue
        if _names.is_frequency_name(about.get("X_Dimension", "")):
            warn(f"{file}: {name!r} is a spectrum and is left out.")
            continue
        stop = filled[-1] + 1
        columns = [Column(data[:stop, j], name, unit, is_time=False)]
        # LabVIEW writes a step of 1 for data that came without a rate.
        dt = _time.unrounded(step) if step and step > 0 and step != 1 else None
        if clock is not None and not np.isnan(clock).all():
            columns.insert(0, Column(clock[:stop], "X_Value", "" if step == 1 else "s", True))
        tables.append(Table(columns, dt, label))
    return tables


def _continues(before: dict[str, Any], segment: dict[str, Any]) -> bool:
    """Whether a segment is the next block of one acquisition, by the start times in its header."""

    def start(part: dict[str, Any]) -> float:
        fields = part.get("Time", [""])[0].replace(",", ".").split(":")
        clock = sum(float(f) * 60 ** (2 - k) for k, f in enumerate(fields) if len(fields) == 3)
        return clock + part.get("X0", [0.0])[0]

    if before["Channel names"] != segment["Channel names"] or "Delta_X" not in before:
        return False
    dt = _time.unrounded(before["Delta_X"][0]) if before["Delta_X"][0] > 0 else np.nan
    return bool(abs(start(segment) - start(before) - dt * len(before["data"])) < 0.5 * dt)


def _whole(lines: Iterable[str], file: str) -> Iterator[str]:
    for line in lines:
        if line.endswith("\n"):
            yield line
        elif line.strip():
            warn(f"{file}: the last line is unfinished and is left out. The file may be cut short.")


def read_lvm(path: Path) -> list[Table]:
    """Read a LabVIEW measurement file."""
    library = require("lvm_read", path)
    with open_text(path) as file:
        head = list(islice(file, 40))
        separator = match[1] if (match := re.search(r"(?m)^Separator(.)", "".join(head))) else "\t"
        # Early versions use the decimal comma without declaring it.
        if separator != "," and re.search(r"(?m)^Time.\d+:\d+:\d+,\d", "".join(head)):
            samples = "".join(line for line in head if line.startswith(("Delta_X", "X0")))
            head[1:1] = [f"Decimal_Separator{separator},\n"] if "," in samples else []
        # Not lvm_read.read, which loads and writes a pickle beside the file.
        content = library.read_lines(_whole(chain(head, file), path.name), separator=separator)
    runs: list[list[dict[str, Any]]] = []
    for segment in (content[k] for k in range(content["Segments"])):
        if runs and _continues(runs[-1][-1], segment):
            runs[-1].append(segment)
        elif len(segment["data"]):
            runs.append([segment])
    tables = []
    for number, run in enumerate(runs, 1):
        joined = run[0] | {"data": np.concatenate([segment["data"] for segment in run])}
        label = f"segment {number}" if len(runs) > 1 else ""
        tables += _lvm_segment(joined, content.get("X_Columns", "One"), label, path.name)
    return _merge(tables)


def _tdms_tables(content: Any, file: str) -> Iterator[Table]:
    skipped = []
    for group in content.groups():
        for channel in group.channels():
            about = {**content.properties, **group.properties, **channel.properties}
            values, axis = channel[:], str(about.get("wf_xunit_string", ""))
            if len(values) < 2 or values.dtype.kind not in "fiuM":
                continue
            if _names.is_frequency_name(str(about.get("wf_xname", "")), axis):
                skipped.append(channel.name)
                continue
            stated = (
                _names.stated_interval(key, float(value), axis if key == "wf_increment" else "")
                for key, value in sorted(about.items(), key=lambda item: item[0] != "wf_increment")
                # LabVIEW writes a step of 1 for data that came without a rate.
                if isinstance(value, int | float) and (key, value) != ("wf_increment", 1)
            )
            dt = next(filter(None, stated), None)
            unit = str(about.get("unit_string", about.get("NI_UnitDescription", "")))
            column = Column(values, channel.name, unit, is_time=None)
            if values.dtype.kind == "M":
                column = Column((values - values[0]) / np.timedelta64(1, "s"), "time", "s", True)
            elif dt and not _names.mentions_time(channel.name):
                column.is_time = False
            yield Table([column], dt and _time.simplest(dt, 1e-12), group.name)
    if skipped:
        warn(f"{file}: spectra are left out: {listed(skipped)}.")


def read_tdms(path: Path) -> list[Table]:
    """Read a TDMS file: the channels of a group that share a length and rate go together."""
    library = require("nptdms", path)
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)  # npTDMS prints what is reported below
    try:
        with path.open("rb") as file:
            # No number takes less than a byte, so most files need no count in advance.
            if path.stat().st_size > _common.MAX_VALUES:
                groups = library.TdmsFile.read_metadata(file).groups()
                check_values(path, sum(len(c) for group in groups for c in group.channels()))
                file.seek(0)
            content = library.TdmsFile.read(file)
    finally:
        logging.disable(previous)
    if content.file_status.incomplete_final_segment:
        warn(f"{path.name}: the file is shorter than its header states. What is there is used.")
    return _merge(list(_tdms_tables(content, path.name)))
