"""Excel workbooks, by openpyxl."""

import datetime
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

from skrom.io import _cells
from skrom.io._common import check_unpacked_size, listed, require, warn
from skrom.io._grid import Grid, transposed
from skrom.io._layout import HEAD_ROWS, find_layout
from skrom.io._table import Table


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A stored number is never ambiguous, even beside text with decimal commas.
        text = repr(value)
        return text + "e0" if _cells.is_ambiguous(text) else text
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds()) + "e0"
    return str(value).strip()


def _read_sheet(sheet: Any, name: str) -> Table | None:
    sheet.reset_dimensions()  # some programs state a wrong extent
    rows = ([_text(value) for value in row] for row in sheet.iter_rows(values_only=True))
    head = list(islice(rows, HEAD_ROWS))
    if len(head) < HEAD_ROWS:
        head = transposed(head) or head
    width = max(map(len, head), default=0)
    head = [row + [""] * (width - len(row)) for row in head]
    layout = find_layout(head[:HEAD_ROWS])
    if layout is None:
        return None
    layout.longest = 2**14  # a number cannot split into two cells here
    grid = Grid(name, layout, head)
    grid.add_rows(head[layout.start :], layout.start + 1)
    number = len(head) + 1
    while block := list(islice(rows, 10_000)):
        grid.add_rows(block, number)
        number += len(block)
    return grid.table(sheet.title)


def read_excel(path: Path) -> list[Table]:
    """Read each sheet that holds a table of numbers."""
    openpyxl = require("openpyxl", path)
    check_unpacked_size(path)
    # Given a name and not a file, openpyxl would judge by the extension.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        found = [
            _read_sheet(sheet, f"{path.name}: {sheet.title}" if len(sheets) > 1 else path.name)
            for sheet in sheets
        ]
    tables = [table for table in found if table]
    long = [table for table in tables if table.columns[0].values.size >= 32]
    if long and (short := [t.label for t in tables if t.columns[0].values.size < 32]):
        warn(f"{path.name}: sheets with too few rows for a recording are skipped: {listed(short)}.")
    return long or tables
