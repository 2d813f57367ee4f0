"""LabVIEW measurement files, by NI's specification.

A file header is followed by segments, each with a header of tags, a row of headings that
starts with X_Value, and rows of numbers. Special blocks and blank lines may stand anywhere.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._channels import naming
from .._channels.grouping import Channel, gather
from .._clocks import timing
from .._common import left_out, warn
from .._table import Column, Table
from .encoding import open_text
from .text import check_rows

_BLOCK = 20_000  # rows parsed at a time
_TAG = re.compile(r"(?!nan|inf)[a-z*]", re.I)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _unescaped(text: str) -> str:
    """Separators and line ends in text are written as a backslash and two hexadecimal digits."""
    return re.sub(r"\\(0[9AD]|2C|5C)", lambda m: chr(int(m[1], 16)), text, flags=re.I).strip()


@dataclass
class _Segment:
    tags: dict[str, list[str]] = field(default_factory=dict)  # whole rows, so cells line up
    headings: list[str] = field(default_factory=list)
    blocks: list[NDArray] = field(default_factory=list)

    def entry(self, tag: str, column: int = 1) -> str:
        """A tag's value for a channel, which stands in the column of that channel's data."""
        cells = self.tags.get(tag, [])
        return _unescaped(cells[column]) if column < len(cells) else ""

    def seconds(self, column: int = 1) -> float:
        return naming.seconds_per(self.entry("X_Unit_Label", column)) or 1.0

    def dt(self, column: int = 1) -> float | None:
        text = self.entry("Delta_X", column)
        step = _number(text) * self.seconds(column)
        # LabVIEW writes a step of 1 for data that came without a rate.
        return timing.unrounded(step, text) if step > 0 and step != 1 else None

    def start(self) -> float:
        parts = self.entry("Time").split(":")
        clock = sum(_number(p) * 60 ** (2 - k) for k, p in enumerate(parts) if len(parts) == 3)
        return clock + _number(self.entry("X0") or "0") * self.seconds()

    def add(self, rows: list[list[str]]) -> None:
        width = len(self.headings)
        block = np.full((len(rows), width), np.nan)
        for j in range(width):
            cells = [row[j] if j < len(row) else "" for row in rows]
            if any(cells):
                block[:, j] = list(map(_number, cells))
        self.blocks += [block] if rows else []
        rows.clear()

    def continues(self, before: "_Segment") -> bool:
        """Whether this is the next block of one acquisition, by the start times in the headers."""
        if not (dt := before.dt()) or (self.headings, self.dt()) != (before.headings, dt):
            return False
        return abs(self.start() - before.start() - dt * sum(map(len, before.blocks))) < 0.5 * dt


def _rows(lines: Iterable[str], file: str) -> Iterator[list[str]]:
    """The cells of each line after the file's header, outside special blocks."""
    separator, in_header, in_special = "\t", True, False
    for line in lines:
        if line.startswith(("***Start_Special***", "***End_Special***")):
            in_special = line.startswith("***Start")
        elif in_special:
            continue
        elif in_header:
            if match := re.match(r"(?:LabVIEW Measurement|Separator)([\t,;])", line):
                separator = match[1]
            in_header = not line.startswith("***End_of_Header***")
        elif line.strip(separator + " \n\0\x1a"):
            if line.endswith("\n"):
                yield line[:-1].split(separator)
            else:
                warn(f"{file}: the last line is unfinished and is left out. Is the file cut short?")


def _segments(path: Path) -> list[_Segment]:
    segments = [_Segment()]
    rows: list[list[str]] = []
    with open_text(path) as file:
        for cells in _rows(file, path.name):
            segment = segments[-1]
            if not _TAG.match(cells[0]):
                if not segment.headings:
                    raise ValueError("numbers come before the row of headings")
                rows.append(cells)
                if len(rows) == _BLOCK:
                    segment.add(rows)
                continue
            if segment.headings:
                segment.add(rows)
                # Headings that recur alone keep the header before them.
                segments.append(segment := _Segment(segment.tags if cells[0] == "X_Value" else {}))
            if cells[0] == "X_Value":
                segment.headings = [_unescaped(cell) for cell in cells]
                if len(segments) == 1:
                    check_rows(path, len(cells) - 2)
            else:
                segment.tags[cells[0]] = cells
    segments[-1].add(rows)
    return [segment for segment in segments if segment.blocks]


def _channels(run: list[_Segment], hit: str, spectra: list[str]) -> Iterator[Channel]:
    segment = run[0]
    data = np.concatenate([block for part in run for block in part.blocks])
    times = data[:, 0]
    for j, name in enumerate(segment.headings):
        if name == "X_Value":
            times = data[:, j]
            continue
        filled = np.flatnonzero(~np.isnan(data[:, j]))
        if name == "Comment" or not filled.size:
            continue
        axis, axis_unit = segment.entry("X_Dimension", j), segment.entry("X_Unit_Label", j)
        if naming.is_frequency_name(axis, axis_unit):
            spectra.append(name)
            continue
        stop, dt = filled[-1] + 1, segment.dt(j)
        unit = segment.entry("Y_Unit_Label", j)
        column = Column(data[:stop, j], name, unit, None if naming.mentions_time(name) else False)
        clock = None
        # Without a rate, the X column only counts the samples.
        if not np.isnan(times).all() and (dt or (np.diff(times[:stop]) != 1).any()):
            is_unstated = _number(segment.entry("Delta_X", j)) == 1
            clock = Column(times[:stop], "X_Value", axis_unit or ("" if is_unstated else "s"), True)
        yield Channel(column, dt, clock=clock, hit=hit)


def read_lvm(path: Path) -> list[Table]:
    """Read every segment, joining those that follow on without a break."""
    runs: list[list[_Segment]] = []
    for segment in _segments(path):
        if runs and segment.continues(runs[-1][-1]):
            runs[-1].append(segment)
        else:
            runs.append([segment])
    channels: list[Channel] = []
    spectra: list[str] = []
    for number, run in enumerate(runs, 1):
        channels += _channels(run, f"segment {number}" if len(runs) > 1 else "", spectra)
    left_out(path.name, spectra, "spectra", anything_else=bool(channels))
    return gather(channels, path.name)
