"""The files and the stretch of time that the arguments name, and Python that does the same."""

import glob
import math
import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._messages import warn
from ..exceptions import DataError, DataWarning
from ..io import Recording
from ..io._formats.text import read_text


def expanded(path: Path) -> list[Path]:
    """The matches of a pattern such as *.csv, which Windows shells hand on as it is."""
    pattern = str(path)
    if os.path.lexists(path) or not set(pattern) & set("*?["):
        return [path]
    # Brackets are more often part of a name than a set of characters.
    for attempt in (pattern.replace("[", "[[]"), pattern):
        if matches := glob.glob(attempt):  # noqa: PTH207 (Path.glob takes no absolute pattern)
            return [Path(match) for match in sorted(matches)]
    raise DataError(f"No file matches {pattern}. Check the name and the folder.")


def rows_between(start: float | None, end: float | None, dt: float) -> slice:
    """The samples at `start` seconds or later, and before `end`."""

    def row(seconds: float) -> int:
        # A time that falls on a sample must not move to the next through rounding.
        return math.ceil(min(seconds / dt, 1e18) - 1e-6)

    return slice(row(start or 0.0), None if end is None else row(end))


def cut(recordings: list[Recording], start: float | None, end: float | None) -> list[Recording]:
    """That stretch of each recording, counted from its first sample."""
    if start is None and end is None:
        return recordings
    kept, over = [], []
    for hit in recordings:
        if hit.dt is None:
            raise DataError(f"{hit.name} states no sampling rate, so it has no seconds. Give --fs.")
        rows = rows_between(start, end, hit.dt)
        if rows.start >= len(hit.values):
            over.append((len(hit.values) * hit.dt, hit.name))
        elif len(hit.values[rows]) < 2:
            raise DataError(
                f"--start and --end leave under two samples of {hit.name}, which has one every "
                f"{hit.dt:.4g} s. Give both in seconds, and further apart."
            )
        else:
            force = None if hit.force is None else hit.force[rows]
            kept.append(replace(hit, values=hit.values[rows], force=force))
    if over and not kept:
        seconds, name = max(over)
        raise DataError(
            f"--start {start:g} is past the end of {name}, which lasts {seconds:.6g} s. Count the "
            "seconds from a recording's first sample."
        )
    for seconds, name in over:
        warn(f"{name}: left out, as it ends at {seconds:.6g} s, before --start.", DataWarning)
    return kept


def read_sweep(path: Path) -> list[list[float]]:
    """The frequencies and the peak amplitudes of measured points: a table's first two columns."""
    remedy = "Give a text file with a frequency in Hz and a peak amplitude in each row."
    if not path.is_file():
        raise DataError(f"--through takes HZ PEAK or a file, and there is no file {path}. {remedy}")
    columns = [column.values for table in read_text(path) for column in table.columns][:2]
    if len(columns) < 2 or not all(((x > 0) & (x < math.inf)).all() for x in columns):
        raise DataError(f"{path} does not start with two columns of positive numbers. {remedy}")
    return [column.tolist() for column in columns]


def script(arguments: Namespace, dt: float, reading: list[str], fitting: list[str]) -> str:
    """Python that repeats a run. Between the two parts, it does to `hits` what `cut` does."""
    rows, cutting = rows_between(arguments.start, arguments.end, dt), []
    if rows != slice(0, None):
        cutting = [
            f"rows = slice({rows.start}, {rows.stop})",
            "hits = [",
            "    replace(h, values=h.values[rows], "
            "force=None if h.force is None else h.force[rows])",
            "    for h in hits",
            "    if len(h.values) > rows.start",
            "]",
        ]
    lines = [*reading, *cutting, *fitting]
    homes = {"replace": "dataclasses", "make_pipeline": "sklearn.pipeline"}
    imports = [f"from {home} import {name}" for name, home in homes.items() if name in str(lines)]
    return "\n".join([*imports, "import skrom", "", *lines])


def call(*values: Any, **named: Any) -> str:
    """The arguments as Python, without those that are None."""
    pairs = [f"{name}={value!r}" for name, value in named.items() if value is not None]
    return ", ".join([*map(repr, values), *pairs])
