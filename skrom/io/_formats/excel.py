"""Spreadsheets (xlsx, xlsb, xls and ods), by python-calamine."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...exceptions import ReadError
from .. import _common
from .._common import check_limit, check_unpacked_size, check_values, listed, require, warn
from .._table import FEWEST_SAMPLES, Table
from .._tables import spelling
from .._tables.grid import Grid, transposed
from .._tables.layout import HEAD_ROWS, find_layout

_BLOCK = 2000  # rows parsed at a time
_FEW = 1000  # cells to the right of column Z that are notes, and not a table
# A cell of an xlsx sheet that lies to the right of column Z and is not empty.
_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>]*(?<!/)>.*?</c>', re.S)


def _text(value: object) -> str:
    if isinstance(value, float):
        # A stored number is never ambiguous, even beside text with decimal commas.
        text = repr(value).removesuffix(".0")
        return text + "e0" if spelling.is_ambiguous(text) else text
    if isinstance(value, datetime.timedelta):
        # A duration is in seconds, whatever unit its title names.
        return f"{value.total_seconds():.6f} s"
    if type(value) is datetime.date:  # a timestamp that falls on midnight
        return f"{value} 00:00:00"
    return str(value).strip()


def _texts(row: list[Any]) -> list[str]:
    return [_text(value) for value in row]


def _sheet_parts(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """The XML of a sheet, in pieces that end with a row."""
    with archive.open(member) as file:
        rest = b""
        while chunk := file.read(2**20):
            whole, end, rest = (rest + chunk).rpartition(b"</row>")
            yield whole + end
        yield rest


def _extent(archive: zipfile.ZipFile, member: str) -> tuple[int, int, int, int]:
    """The rows of a sheet, its columns (if past Z), its values, and its cells to the right of Z."""
    height = width = values = far = 0
    for part in _sheet_parts(archive, member):
        letters = _FAR_CELL.findall(part)
        for name in set(letters):
            width = max(width, sum((c - 64) * 26**k for k, c in enumerate(reversed(name))))
        far, values = far + len(letters), values + part.count(b"</v>")
        last = part.rfind(b"<row ", 0, max(part.rfind(b"</c>"), 0))
        if last >= 0 and (row := re.match(rb'<row [^>]*?\br="(\d+)"|<row r="(\d+)"', part[last:])):
            height = int(row[1] or row[2])
    return height, width, values, far


def _checked_xlsx(path: Path) -> BinaryIO | None:
    """Hold an xlsx file to the limits. Returns a copy without its stray cells, if it has any.

    Calamine fills the whole rectangle of a sheet, so one note far to the right can take gigabytes.
    """
    with zipfile.ZipFile(path) as archive:
        sheets = [n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", n)]
        stray, total = [], 0
        for member in sheets:
            height, width, values, far = _extent(archive, member)
            check_values(path, total := total + values)
            if far <= _FEW and height * width > max(10 * values, 10**6):
                stray.append(member)
            else:
                check_limit(path, height * width, _common.MAX_CELLS, "cells that a sheet spans")
        if not stray:
            return None
        warn(f"{path.name}: a few cells far to the right of the table are left out.")
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
            for member in archive.namelist():
                with target.open(member, "w", force_zip64=member in stray) as file:
                    for part in _sheet_parts(archive, member):
                        file.write(_FAR_CELL.sub(b"", part) if member in stray else part)
    copy.seek(0)
    return copy


def _add_block(grid: Grid, block: list[list[Any]], first: int) -> None:
    """Add rows, without the detour through text if they hold only numbers."""
    layout = grid.layout
    if not (layout.suffixes or any(layout.clocks)):
        columns = [list(map(itemgetter(j), block)) for j in layout.columns]
        if all(set(map(type, column)) <= {float, int} for column in columns):
            grid.add_values(np.array(columns, dtype=float).T, first + np.arange(len(block)))
            return
    grid.add_rows(list(map(_texts, block)), first)


def _read_sheet(sheet: Any, name: str) -> Table | None:
    if sheet.start is None:
        return None
    rows = sheet.iter_rows()
    head = list(map(_texts, islice(rows, HEAD_ROWS)))
    if len(head) < HEAD_ROWS:
        head = transposed(head) or head
    layout = find_layout(head[:HEAD_ROWS])
    if layout is None:
        return None
    layout.longest = 2**14  # a number cannot split into two cells here
    grid = Grid(name, layout, head)
    grid.add_rows(head[layout.start :], layout.start + 1)
    number = len(head) + 1
    while block := list(islice(rows, _BLOCK)):
        _add_block(grid, block, number)
        number += len(block)
    return grid.table(sheet.name)


def _read_book(calamine: Any, file: BinaryIO, path: Path) -> dict[str, Table | None]:
    try:
        # Given a name and not a file, calamine would judge by the extension.
        book = calamine.CalamineWorkbook.from_filelike(file)
    except calamine.CalamineError as error:
        raise ReadError(
            f"{path.name}: cannot be opened as a spreadsheet; it may be damaged or protected by a "
            f"password ({error}). Save it again as xlsx or CSV, without a password."
        ) from error
    names = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    return {
        name: _read_sheet(
            book.get_sheet_by_name(name), f"{path.name}: {name}" if len(names) > 1 else path.name
        )
        for name in names
    }


def read_excel(path: Path) -> list[Table]:
    """Read each sheet that holds a table of numbers."""
    calamine = require("python_calamine", path)
    copy = None
    if zipfile.is_zipfile(path):
        check_unpacked_size(path)
        copy = _checked_xlsx(path)
    try:
        with copy or path.open("rb") as file:
            found = _read_book(calamine, file, path)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which is no Exception
            raise
        raise ValueError(str(error)) from None
    tables = [table for table in found.values() if table]
    long = [table for table in tables if table.size >= 2 * FEWEST_SAMPLES]
    if long and (short := [table.name for table in tables if table not in long]):
        warn(f"{path.name}: sheets with too few rows for a recording are skipped: {listed(short)}.")
    return long or tables
