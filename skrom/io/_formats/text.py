"""Delimited text: CSV, TSV and columns set apart by spaces."""

import csv
import re
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import ReadError
from .._channels import naming
from .._clocks import timing
from .._table import Table
from .._tables import spelling
from .._tables.grid import Grid, transposed
from .._tables.layout import HEAD_ROWS, Layout, Row, find_layout
from .encoding import check_rows, open_text

_BLOCK = 2**19  # characters parsed at a time
# A word of a space-separated row, with its unit if one follows in brackets.
_WORD = re.compile(r'"([^"]*)"|([^ \t\n]+(?: [(\[](?![\d.,]+[)\]])[^)\]]{0,40}[)\]])?)')


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        line = re.sub(r"^\s*([#%]) +", r"\1", line)
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' in line:
        cells = next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _separator(lines: list[str], name: str) -> str:
    """The separator that leaves the most cells readable, in the later lines of the head."""
    lines = [spelling.without_units(line[:2000]) for line in lines]
    filled = [line for line in lines if re.search(r"\d", line)]
    sample = filled[len(filled) // 2 :]
    sample = sample[:: max(len(sample) // 50, 1)]
    scores = {}
    for separator in "\t;|, ":
        rows = [_split(line, separator) for line in sample]
        cells = [cell for row in rows for cell in row if cell]
        if cells and 2 * sum(len(row) > 1 for row in rows) > len(rows):
            scores[separator] = sum(map(spelling.is_value, cells)) / len(cells)
    # A tab or semicolon in every row is no accident, whereas commas and spaces occur in cells.
    for separator in "\t;|":
        if scores.get(separator, 0) > 0.5 * max(scores.values(), default=0):
            return separator
    best = max(scores, key=lambda separator: scores[separator], default="\t")
    if all(spelling.is_value(line.strip()) for line in sample):
        if best == "," and all(
            re.fullmatch(r"\s*[+-]?\d+(,\d+(e.\d+)?)?\s*", s, re.I) for s in sample
        ):
            return _comma_or_decimal(lines, name)
        if best == " " and any(spelling.clock(line.strip()) for line in sample):
            return "\t"
    return best


def _comma_or_decimal(lines: list[str], name: str) -> str:
    """Decide whether rows such as "1,25" are two integers or one number."""
    pairs = [
        m for line in lines if (m := re.fullmatch(r"\s*([+-]?\d+),(\d+)(e.\d+)?\s*", line, re.I))
    ]
    if any(m[1] == "-0" or m[3] or (m[2][0] == "0" and len(m[2]) > 1) for m in pairs):
        return "\t"
    titles = [line for line in lines[: len(lines) // 2] if re.search(r"[^\W\d]", line)]
    if titles:
        return "," if "," in titles[-1] else "\t"
    if timing.is_ramp(np.array([float(m[1]) for m in pairs])):
        return ","
    raise ReadError(
        f"{name}: a row such as {pairs[0][0].strip()!r} could be two integers, or one number "
        "with a decimal comma. Add a first row that names each column."
    )


def _seconds(cell: str) -> float:
    if (seconds := spelling.clock(cell.strip())) is None:
        raise ValueError(cell)
    return seconds


def _parse_quickly(lines: list[str], separator: str, layout: Layout) -> NDArray | None:
    """Parse a block of plain rows at NumPy's speed, or return None if any row needs care."""
    text = "".join(lines)
    if layout.suffixes or not text.strip():
        return None
    if separator != " " and text.count(separator) != (layout.width - 1) * len(lines):
        return None
    if layout.mark == ",":
        if "." in text or separator == ",":
            return None
        lines = text.replace(",", ".").split("\n")[: len(lines)]
    clocks: dict[Any, Any] = dict.fromkeys(compress(layout.columns, layout.clocks), _seconds)
    try:
        if separator == " ":
            values = np.loadtxt(lines, comments=None, converters=clocks, ndmin=2)
            if values.shape[1] != layout.width:
                return None
            values = values[:, layout.columns]
        else:
            values = np.loadtxt(
                lines,
                delimiter=separator,
                usecols=layout.columns,
                comments=None,
                converters=clocks,
                quotechar='"',
                ndmin=2,
            )
    except ValueError:
        return None
    return values if len(values) == len(lines) else None


def _join_quoted(lines: list[str]) -> None:
    """Put a header cell that was typed on two lines back on one, keeping the row numbers."""
    for k in range(min(len(lines), 100)):
        if lines[k].count('"') % 2 and re.search(r'(^|[,;\t])"[^\W\d][^"]*$', lines[k]):
            for stop in range(k + 2, min(k + 66, len(lines))):
                if (text := "".join(lines[k:stop])).count('"') % 2 == 0:
                    lines[k:stop] = [text.replace("\n", " "), *[""] * (stop - k - 1)]
                    break


def _align(line: str, width: int) -> Row:
    """Split a header above space-separated columns, whose names may contain spaces."""
    words = _split(line, " ")
    if len(words) <= width:
        return words
    fields = re.split(r"\s{2,}|\t", line.strip("#% \t\n"))
    if len(fields) == width:
        return fields
    if naming.is_time_name(words[0].lstrip("#%")):  # its unit matters; the other names are lost
        return [words[0], *(f"channel {j}" for j in range(1, width))]
    return [line.strip()]


def read_text(path: Path) -> list[Table]:
    """Read the table in a text file."""
    with open_text(path) as file:
        lines = list(islice(file, HEAD_ROWS))
        _join_quoted(lines)
        separator = _separator(lines, path.name)
        head = [_split(line, separator) for line in lines]
        if len(head) < HEAD_ROWS:
            head = transposed(head) or head
        layout = find_layout(head[:HEAD_ROWS])
        if layout and separator == " " and len(head) == len(lines):
            head[: layout.start] = [_align(line, layout.width) for line in lines[: layout.start]]
            layout = find_layout(head)
        if layout is None:
            return []
        if separator == ";" and layout.mark is None:
            body = [cell for row in head[layout.start :] for cell in row if cell]
            # Whole numbers with grouped thousands would include some below a thousand.
            if all("," in cell for cell in body):
                layout.mark = ","
        check_rows(path, len(layout.columns))
        grid = Grid(path.name, layout, head)
        grid.add_rows(head[layout.start :], layout.start + 1)
        number = len(lines) + 1
        while lines := file.readlines(_BLOCK):
            # Doubled line ends leave every other line empty.
            filled = [line != "\n" for line in lines]
            values = _parse_quickly(list(compress(lines, filled)), separator, layout)
            if values is None:
                grid.add_rows([_split(line.strip("\0\x1a"), separator) for line in lines], number)
            else:
                grid.add_values(values, number + np.flatnonzero(filled))
            number += len(lines)
    table = grid.table()
    return [table] if table else []
