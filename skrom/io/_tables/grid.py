"""Turn rows of cells into a table, a block at a time. Text files and spreadsheets share this."""

import re

import numpy as np
from numpy.typing import NDArray

from ...exceptions import ReadError
from .._channels import naming
from .._clocks import timing
from .._clocks.header import check_window
from .._common import listed, warn
from .._table import Column, Table
from . import spelling
from .layout import Layout, Row, pick, strip_units

_WIDE = 64  # more numbers in a row than a table has channels


def transposed(rows: list[Row]) -> list[Row] | None:
    """Turn a whole table that has time along its rows, or return None for an ordinary one."""
    if max(map(len, rows), default=0) <= _WIDE:
        return None
    # Only numbers count: a long comment, or one row of settings, does not turn the table.
    counts = [sum(map(spelling.is_value, row)) for row in rows]
    most = max(counts)
    long = [row for row, count in zip(rows, counts, strict=True) if 2 * count > most]
    if most <= max(_WIDE, 4 * len(long)) or 2 * sum(n for n in counts if 2 * n > most) < sum(
        counts
    ):
        return None
    width = max(max(k for k, cell in enumerate(row) if cell) for row in long) + 1
    columns = list(range(width))
    return [list(cells) for cells in zip(*(pick(row, columns) for row in long), strict=True)]


class Grid:
    """Collects the numbers below a header, with the row number of each sample."""

    def __init__(self, name: str, layout: Layout, head: list[Row]) -> None:
        self.name, self.layout = name, layout
        self.marks = [layout.mark] * len(layout.columns)
        # Header rows recur between blocks. One of numbers alone could equal a sample.
        self.header = {
            tuple(row) for row in head[: layout.start] if not all(map(spelling.is_value, row))
        }
        for number, row in enumerate(head[: layout.start], 1):
            if len(row) > _WIDE and (count := sum(map(spelling.is_value, row))) > max(
                _WIDE, 2 * layout.width
            ):
                warn(f"{name}: row {number}, with {count} numbers above the table, is left out.")
        check_window(name, map(" ".join, head[: layout.start]))
        self.blocks: list[NDArray] = []
        self.numbers: list[NDArray] = []
        self.texts: list[dict[int, str]] = [{} for _ in layout.columns]
        self.last_rows: dict[int, Row] = {}

    def add_values(self, values: NDArray, numbers: NDArray) -> None:
        """Add rows that are already numbers, with their row numbers."""
        self.blocks.append(values)
        self.numbers.append(numbers.astype(np.uint32))

    def add_rows(self, rows: list[Row], first: int) -> None:
        """Add rows of stripped cells, the first of which has the row number `first`."""
        columns, width, suffixes = self.layout.columns, self.layout.width, self.layout.suffixes
        kept = {}
        for number, row in enumerate(rows, first):
            cells = pick(strip_units(row, suffixes) if suffixes else row, columns)
            if not any(cells) or (self.header and tuple(row) in self.header):
                continue
            if row[0].startswith(("#", "%", "//", "```")) and not spelling.is_missing(row[0]):
                continue
            if len(cells) > 1 and not any(cells[1:]) and re.match(r"[^\W\d]{2}", cells[0]):
                continue  # a title between two blocks
            beyond = pick(row, [columns[-1] + 1])[0] if len(row) > self.layout.longest else ""
            if beyond and spelling.is_value(beyond):
                raise ReadError(
                    f"{self.name}, row {number}: there are {len(row)} cells where other rows have "
                    f"{width}. If numbers contain the separator, save the file with another one."
                )
            kept[number] = cells
        if not kept:
            return
        numbers = list(kept)
        values = np.empty((len(kept), len(columns)))
        for j, column in enumerate(zip(*kept.values(), strict=True)):
            values[:, j] = self._parse(j, column, numbers)
            for k in np.flatnonzero(~np.isfinite(values[:, j])):
                if not spelling.is_blank(column[k]):
                    self.texts[j][numbers[k]] = column[k][:40]
        self.blocks.append(values)
        self.numbers.append(np.array(numbers, dtype=np.uint32))
        self.last_rows = dict(list((self.last_rows | kept).items())[-100:])

    def _parse(self, j: int, cells: tuple[str, ...], numbers: list[int]) -> NDArray:
        if self.layout.clocks[j]:
            return np.array([spelling.clock(cell) for cell in cells], dtype=float)
        mark = self.marks[j] = spelling.decimal_mark(cells[:200]) or self.marks[j]
        if mark != ",":
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                mark = self.marks[j] = mark or spelling.decimal_mark(cells)
        if mark is None:
            for number, cell in zip(numbers, cells, strict=True):
                if "," in cell and spelling.is_ambiguous(cell):
                    raise ReadError(
                        f"{self.name}, row {number}: the comma in {cell!r} could mark decimals "
                        "or thousands. Save the numbers with a decimal point and no grouping."
                    )
        return np.array([spelling.number(cell, mark or ".") for cell in cells], dtype=float)

    def _without_footer(self, values: NDArray, numbers: NDArray) -> int:
        """The number of samples before any closing text, totals or half-written last row."""
        stop = len(values)
        while stop > 2 and (cells := self.last_rows.get(int(numbers[stop - 1]))):
            finite = np.isfinite(values[stop - 1])
            is_text = not finite[0] and not spelling.is_missing(cells[0])
            is_cut = stop == len(values) and not cells[-1] and np.isfinite(values[stop - 2]).all()
            if not (is_text or is_cut):
                break
            if finite.any():
                warn(f"{self.name}: row {numbers[stop - 1]} is not a whole sample and is left out.")
            stop -= 1
        return stop

    def table(self, label: str = "") -> Table | None:
        """The finished table, or None if it has fewer than two rows."""
        layout = self.layout
        if sum(map(len, self.blocks)) < 2:
            return None
        values, numbers = np.concatenate(self.blocks), np.concatenate(self.numbers)
        self.blocks = []
        stop = self._without_footer(values, numbers)
        values, numbers = values[:stop], numbers[:stop]
        if layout.short_header:
            problem = (
                f"{self.name}: the row above the numbers has {len(layout.short_header)} names "
                f"({listed(layout.short_header)}) for {layout.columns[-1] + 1} columns"
            )
            if naming.is_time_name(layout.short_header[0]):
                raise ReadError(
                    f"{problem}. Name every column or, if the numbers contain the separator "
                    "(decimal commas), save the file with another one."
                )
            warn(f"{problem}, so the names are not used.")
        if layout.left_out:
            warn(f"{self.name}: left out for want of plain numbers: {listed(layout.left_out)}.")
        columns = []
        for j, column in enumerate(values.T):
            name, unit, is_time = layout.names[j], layout.units[j], None
            if layout.clocks[j]:
                steps = np.diff(column, prepend=column[0])
                # Midnight, or the full hour on a clock that shows only minutes and seconds.
                period = 3600 if 3540 < np.nanmax(column) < 3600 else 86400
                column = column + period * np.cumsum(steps < 60 - period)
                unit, is_time = "s", True
            elif not (unit or naming.split_unit(name)[1] or naming.time_scale(name, "")) and (
                naming.mentions_time(name) or (j == 0 and not name and timing.is_ramp(column))
            ):
                unit = layout.time_unit
            columns.append(Column(column, name, unit, is_time, self.texts[j]))
        skipped = np.flatnonzero(np.diff(numbers) > 1)
        # Without a time column an empty row may be a lost sample, unless every other row is empty.
        if 0 < skipped.size < len(numbers) - 1 and not any(map(timing.is_ramp, values.T)):
            warn(
                f"{self.name}: row {numbers[skipped[0]] + 1} holds no numbers and is skipped. "
                "If a sample is missing there, cut the record at that row."
            )
        return Table(columns, layout.step.dt, label, numbers, layout.step.caveat)
