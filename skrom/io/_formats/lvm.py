"""LabVIEW measurement files, by NI's specification.

A file header is followed by segments, each with a header of tags, a row of headings that
starts with X_Value, and rows of numbers. Special blocks and blank lines may stand anywhere.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from .._channels import naming
from .._channels.grouping import Channel, gather
from .._clocks.header import Step, axis_step, check_window
from .._common import left_out, warn
from .._table import Column, Table
from .encoding import check_rows, open_text

_BLOCK = 20_000  # rows parsed at a time
_TAG = re.compile(r"(?!nan|inf)[a-z*]", re.I)
_HALF_DAY = 43_200


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".") or "nan")
    except ValueError:
        return np.nan


def _unescaped(text: str) -> str:
    """Separators and line ends in text are written as a backslash and two hexadecimal digits."""
    return re.sub(r"\\(0[9AD]|2C|5C)", lambda m: chr(int(m[1], 16)), text, flags=re.I).strip()


def _elapsed(start: np.ndarray, before: np.ndarray) -> float:
    """The seconds between two pairs of Time and X0. A Time that advances includes the X0."""
    time, x0 = np.nan_to_num(start - before)
    return (time + _HALF_DAY) % (2 * _HALF_DAY) - _HALF_DAY or x0


@dataclass
class _Segment:
    tags: dict[str, list[str]] = field(default_factory=dict)  # whole rows, so cells line up
    headings: list[str] = field(default_factory=list)
    blocks: list[np.ndarray] = field(default_factory=list)  # masked where a cell is empty

    def entry(self, tag: str, column: int) -> str:
        """A tag's value for a channel, which stands in the column of that channel's data."""
        cells = self.tags.get(tag, [])
        return _unescaped(cells[column]) if column < len(cells) else ""

    def step(self, column: int) -> Step:
        step = axis_step(self.entry("Delta_X", column), self.entry("X_Unit_Label", column))
        # LabVIEW writes a step of 1 for data that came without a rate.
        return Step() if step.dt == 1 else step

    @cached_property
    def fastest(self) -> int:
        """The column of the channel that fills every row."""
        return min(range(1, len(self.headings)), key=lambda j: self.step(j).dt or np.inf)

    @property
    def size(self) -> int:
        return sum(map(len, self.blocks))

    def start(self, column: int | None = None) -> np.ndarray:
        """A channel's Time and X0 in seconds, or NaN."""
        column = column or self.fastest
        parts = list(map(_number, self.entry("Time", column).split(":")))
        scale = naming.axis_scale(self.entry("X_Unit_Label", column)) or 1.0
        return np.r_[np.polyval(parts, 60), _number(self.entry("X0", column)) * scale]

    def add(self, rows: list[list[str]]) -> None:
        block = np.full((len(rows), len(self.headings)), np.nan)
        empty = np.ones(block.shape, dtype=bool)
        for j, cells in zip(range(block.shape[1]), zip_longest(*rows, fillvalue=""), strict=False):
            if any(cells):
                block[:, j] = list(map(_number, cells))
                empty[:, j] = "" in cells and [not cell for cell in cells]
        self.blocks += [np.ma.array(block, mask=empty)] if rows else []
        rows.clear()

    def continues(self, before: "_Segment") -> bool:
        """Whether this is the next block of one acquisition, by the start times in the headers."""
        dt, _, rounding = before.step(before.fastest)
        if not dt or (self.headings, self.step(self.fastest).dt) != (before.headings, dt):
            return False
        samples = _elapsed(self.start(), before.start()) / dt
        return abs(samples - before.size) < 0.5 + rounding * before.size


def _rows(lines: Iterable[str], file: str) -> Iterator[list[str]]:
    """The cells of each line after the file's header, outside special blocks."""
    separator, in_header, in_special, remarks = "\t", True, False, []
    for line in lines:
        if _TAG.match(line):
            remarks.append(line)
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
    check_window(file, remarks)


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


def _run_step(run: list[_Segment], column: int) -> Step:
    """A channel's step. The starts of several segments give more digits than Delta_X."""
    first, step = run[0], run[0].step(column)
    if len(run) == 1 or not step.dt or step != first.step(first.fastest) or not step.rounding:
        return step
    seconds, count = _elapsed(run[-1].start(), first.start()), sum(s.size for s in run[:-1])
    return step if abs(seconds / step.dt - count) < 0.5 else Step(seconds / count)


def _channels(run: list[_Segment], hit: str, file: str, spectra: list[str]) -> Iterator[Channel]:
    segment = run[0]
    data = np.ma.concatenate([block for part in run for block in part.blocks])
    for j, name in enumerate(segment.headings):
        if name == "X_Value":
            times = data[:, j].filled(np.nan)
            # An X column belongs to the channel after it, and to those with the same step.
            owner = j + 1 if data[:, j].count() else segment.fastest
            continue
        filled = np.flatnonzero(~np.isnan(values := data[:, j].filled(np.nan)))
        if name == "Comment" or not filled.size:
            continue
        axis, axis_unit = segment.entry("X_Dimension", j), segment.entry("X_Unit_Label", j)
        if naming.is_frequency_name(axis, axis_unit):
            spectra.append(name)
            continue
        (dt, caveat, _), clock, stop = _run_step(run, j), None, filled[-1] + 1
        is_dense = 2 * filled.size > data[:, owner].count()
        has_own_rate = dt and segment.step(j).dt != segment.step(owner).dt
        if not (is_dense or has_own_rate) and filled.size < stop:
            warn(f"{file}: {name!r} is left out, as it was logged only once a block.")
            continue
        if has_own_rate or not (dt or is_dense):  # it fills only the first rows of each block
            values = data[:stop, j].compressed()
        else:
            values, steps = values[:stop], np.diff(times[:stop])
            restarts = len(run) > 1 and (steps < 0).any()
            # Without a rate, the X column only counts the samples.
            if not (np.isnan(times).all() or restarts) and (dt or (steps != 1).any()):
                unit = axis_unit or ("" if _number(segment.entry("Delta_X", j)) == 1 else "s")
                clock = Column(times[:stop], "X_Value", unit, True)
        is_time = None if naming.mentions_time(name) else False
        column = Column(values, name, segment.entry("Y_Unit_Label", j), is_time)
        start = _elapsed(segment.start(j), segment.start()) if dt else 0.0
        yield Channel(column, dt, start, clock, hit, caveat, slot=j)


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
        channels += _channels(run, f"segment {number}" if len(runs) > 1 else "", path.name, spectra)
    left_out(path.name, spectra, "spectra", anything_else=bool(channels))
    return gather(channels, path.name)
