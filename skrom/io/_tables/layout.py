"""Where the numbers start in rows of cells, and what the rows above them say."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._channels import naming
from .._clocks.header import Entry, Step, stated_interval, stated_step
from . import spelling

Row = list[str]

# The layout is judged on this many rows, of which at most half can be header.
HEAD_ROWS = 2000
_ENTRY = re.compile(
    r"(?P<key>[^\W\d][^\t=:;,\d]{0,60}?)[\s=:,;]+(?P<value>\+?\d(?:[\d.,']| (?=\d{3}))*"
    r"(?:[eE][+-]?\d+)?)(?![\d:/-])[ \t]*[(\[]?(?P<unit>[^\W\d][\w/]*(?![\w/]|\s*[=:]))?"
)
_TIME_UNIT = re.compile(r"\b(?:time|x|horizontal)[ _-]?(?:axis )?units?[\s=:,;(\[]+(\w+)", re.I)


@dataclass
class Layout:
    """The shape of a table. `names`, `units` and `clocks` follow `columns`."""

    start: int  # index of the first row of data
    columns: list[int]
    names: list[str]
    units: list[str]
    clocks: list[bool]
    width: int  # cells in a row, counting text and empty ones
    longest: int  # cells that a row can have before it is suspected of split numbers
    suffixes: dict[int, str]  # the unit that follows the numbers, by place in the row
    mark: str | None
    step: Step
    time_unit: str  # as an entry above the table states it
    left_out: list[str]  # columns that hold too few numbers
    short_header: Row  # a row of names that does not span the columns


def pick(row: Row, columns: list[int]) -> Row:
    """The cells in some columns, empty where the row is too short."""
    return [row[j] if j < len(row) else "" for j in columns]


def strip_units(row: Row, suffixes: dict[int, str]) -> Row:
    """A row without its columns' units. A cell in another unit stays text, and is reported."""
    row = list(row)
    for j, suffix in suffixes.items():
        if j < len(row) and (parts := spelling.quantity(row[j]))[1] == suffix:
            row[j] = parts[0]
    return row


def _suffixes(rows: list[Row]) -> dict[int, str]:
    """The unit of each column in which most cells are written as "0.5 ms"."""
    filled = [row for row in rows if any(row)]
    body = filled[len(filled) // 2 :]
    body = body[:: max(len(body) // 20, 1)]
    counts = Counter((j, spelling.quantity(cell)[1]) for row in body for j, cell in enumerate(row))
    return {j: unit for (j, unit), count in counts.items() if unit and 2 * count > len(body)}


def _time_unit_beside(body: list[Row], j: int) -> str:
    """The unit of time that fills the column to the right, as in "0.5 ms" split at its space."""
    unit, *others = {pick(row, [j + 1])[0] for row in body}
    return unit if not others and unit.islower() and naming.seconds_per(unit) else ""


def _time_unit_above(rows: list[Row]) -> str:
    """The unit in an entry such as "Time unit: ms"."""
    units = (match[1] for row in rows for match in _TIME_UNIT.finditer(" ".join(row)[:2000]))
    return next(filter(naming.seconds_per, units), "")


def _first_data_row(rows: list[Row], columns: list[int]) -> int | None:
    def is_data(row: Row) -> bool:
        cells = pick(row, columns)
        good = sum(map(spelling.is_value, cells))
        rest = sum(map(spelling.is_missing, cells))
        return len(row) > columns[-1] and good + rest == len(cells) and any(cells)

    filled = [i for i, row in enumerate(rows) if any(pick(row, columns))]
    for n, i in enumerate(filled):
        cells = pick(rows[i], columns)
        if not is_data(rows[i]) or all(set(cell) <= set("-#") for cell in cells):
            continue
        following = [rows[k] for k in filled[n + 1 : n + 9]]
        if 2 * sum(map(is_data, following)) < len(following):
            continue
        # Counts above the names, such as a lone "1000", are not the first sample.
        if any(naming.is_time_name(c) for row in following[:3] for c in pick(row, columns)):
            continue
        if following and _is_numbering(cells, [pick(row, columns) for row in following]):
            continue
        if n and _is_spoilt(pick(rows[filled[n - 1]], columns)):
            return filled[n - 1]
        return i
    return None


def _is_numbering(cells: Row, below: list[Row]) -> bool:
    """Whether a row is the "0,1,2" that a data frame without column names is saved with."""
    numbers = cells[1:] if cells[0] == "" else cells
    if numbers != [str(j) for j in range(len(numbers))]:
        return False
    if cells[0] == "":
        return below[0][0] == "0"
    if len(cells) < 2 or len(below) < 3 or "." not in "".join(below[0]):
        return False
    # It is a sample if it begins the time column.
    first = np.array([0, *(spelling.number(row[0]) for row in below)], dtype=float)
    return not (first[1] > 0 and np.allclose(np.diff(first), first[1], rtol=0.6, atol=0))


def _is_spoilt(cells: Row) -> bool:
    """Whether the row above the data is a sample with a mistyped cell, and not a header."""
    bad = [cell for cell in cells if cell and not spelling.is_value(cell)]
    if len(bad) != 1 or len(cells) < 2 or not all(cells):
        return False
    if cells[0] not in bad:
        return True
    return bool(re.fullmatch(r"[^=:]{0,10}?(?<![^\W\d])\d[\d.,]*\s?\w{0,3}", bad[0]))


def _header(rows: list[Row], columns: list[int]) -> tuple[Row, Row]:
    """The row of names and the row of units, among the rows above the data."""
    full = []
    for row in reversed([row for row in rows if any(row)][-8:]):
        row = [row[0].lstrip("#%/; "), *row[1:]]
        cells = pick(row, columns)
        texts = [c for c in cells if c and not spelling.is_value(c) and set(c) - set("-=_`")]
        if len(texts) == 2 and stated_interval(texts[0], 1e-3):
            texts = [c for c in texts if not spelling.quantity(c)[1]]  # "Sample rate;2 kHz"
        spans = len(row) > columns[-1] and 2 * sum(map(bool, cells)) >= len(cells)
        # A title is padded with empty cells, and an entry such as "rate, 100" has a value.
        title = len(cells) > 1 and not any(cells[1:]) and not naming.is_unit(cells[0])
        entry = len(texts) < sum(map(bool, cells)) and not (
            naming.is_time_name(cells[0]) or naming.fold(cells[0]) in ("x", "x-axis")
        )
        if texts and spans and not title and not entry and not re.search(r"=|:$|: \S*\d", texts[0]):
            full.append(row)
    if not full:
        return [], []

    def unit_share(row: Row) -> float:
        cells = [cell for cell in pick(row, columns) if cell]
        return sum(map(naming.is_unit, cells)) / len(cells)

    def names_time(row: Row) -> bool:
        return any(naming.is_time_name(c) and not naming.is_unit(c) for c in pick(row, columns))

    timed = [k for k, row in enumerate(full) if names_time(row)]
    ends_in_units = len(full) > 1 and unit_share(full[0]) >= 0.5
    k = timed[0] if timed and timed[0] <= 3 else int(ends_in_units)
    below = [
        row
        for row in full[:k]
        if unit_share(row) >= 0.5 or any(map(naming.seconds_per, pick(row, columns)))
    ]
    if not below and k == 0 and len(full) > 1 and unit_share(full[1]) == 1:
        below = [full[1]]
    return full[k], below[-1] if below else []


def _entries(rows: list[Row]) -> list[Entry]:
    """Settings such as "Sample rate: 2 kHz", or a cell below "Increment"."""
    entries = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        # A comma file splits "rate: 1,000 Hz" in the middle of its number.
        text = re.sub(r"([=: ] ?\d+)\t(?=\d)", r"\1,", "\t".join(row)[:2000])
        entries += [(m["key"], m["value"], m["unit"] or "") for m in _ENTRY.finditer(text)]
        entries += [(key, value, "") for key, value in zip(row, below, strict=False) if value]
    return entries


def find_layout(rows: list[Row]) -> Layout | None:
    """Find the table in the first rows of a file, or None if there are no rows of numbers."""
    written, suffixes = rows, _suffixes(rows)
    rows = [strip_units(row, suffixes) for row in rows]
    numeric = [row for row in rows if any(map(spelling.is_value, row))]
    body = numeric[len(numeric) // 2 :]
    body = body[:: max(len(body) // 100, 1)]
    if not body:
        return None
    width = sorted(map(len, body))[len(body) // 2]

    def count(some: list[Row], j: int) -> int:
        return sum(spelling.is_value(row[j]) for row in some if j < len(row))

    columns = [j for j in range(width) if 2 * count(body, j) > len(body)]
    start = _first_data_row(rows, columns) if columns else None
    if start is None:
        return None
    # A column that ends early is still a column; notes beside the data are fewer.
    top = [row for row in rows[start : start + 60] if any(row)][:30]
    widest = max(map(len, top))
    columns = [j for j in range(max(width, widest)) if j in columns or count(top, j) >= 25]
    width = max(width, columns[-1] + 1)
    names, units = _header(rows[:start], columns)
    above = next((row for row in reversed(rows[:start]) if any(row)), [])
    short = 1 < len(above) <= columns[-1] and all(above) and not any(map(spelling.is_value, above))
    if short and len(above) == width - 1 and pick(top[0], [0]) in (["1"], ["0"]) and not names:
        counted = [row[0] for row in top] == [str(int(top[0][0]) + k) for k in range(len(top))]
        if counted:  # R leaves out the name of its column of row numbers
            names, short = ["", *above], False
    others = [j for j in range(widest) if j not in columns]
    beside = [pick(row, others) for row in rows[max(start - 2, 0) : start + 40]]
    mark = spelling.decimal_mark(cell for row in top + body for cell in pick(row, columns))
    time_unit = _time_unit_above(rows[:start])
    return Layout(
        start=start,
        columns=columns,
        names=pick(names, columns),
        units=[
            suffixes.get(j) or unit.strip("[]()（）［］【】 ") or _time_unit_beside(top, j)
            for j, unit in zip(columns, pick(units, columns), strict=True)
        ],
        clocks=[
            2 * sum(spelling.clock(pick(row, [j])[0]) is not None for row in top) > len(top)
            for j in columns
        ],
        width=width,
        longest=max(width, len(names)),
        suffixes=suffixes,
        mark=mark,
        step=stated_step(_entries(written[:start]) + _entries(beside), mark, time_unit),
        time_unit=time_unit,
        left_out=[
            name or f"column {j + 1}"
            for j, name in enumerate(pick(names, list(range(width))))
            if j not in columns and _should_hold_numbers(name, body, j)
        ],
        short_header=above if short and not names else [],
    )


def _should_hold_numbers(name: str, body: list[Row], j: int) -> bool:
    """Whether a column is empty or garbled, as opposed to text by design."""
    cells = [pick(row, [j])[0] for row in body]
    if not name:  # readings among other text change from row to row, unlike dates and labels
        return 2 * len({cell for cell in cells if re.search(r"\d[.,]\d", cell)}) > len(cells) > 2
    if re.search(r"comment|note|remark|marker|event|label|start|increment|date", name, re.I):
        return False
    if stated_interval(name, 1.0):
        return False
    return all(spelling.is_missing(cell) or re.match(r"[-+−]?[\d.]", cell) for cell in cells)
