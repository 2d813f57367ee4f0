"""From the columns that a reader found to recordings: which is time, and what is the rate."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from skrom.exceptions import ReadError
from skrom.io import _names, _time
from skrom.io._clock import apply_clock
from skrom.io._common import warn
from skrom.io._recording import Recording
from skrom.io._table import Column, Loaded, Table


def _is_count(values: NDArray) -> bool:
    steps = np.diff(values[:20_000])
    return bool(steps.size and values[0] % 1 == 0 and np.mean(steps == 1) > 0.9)


def _role(column: Column, first: bool) -> str:
    """Tell "time", "index" and "frequency" from "channel", and a "ramp" that may be time."""
    name, unit, values = column.name, column.unit, column.values
    if column.is_time is not None:
        return "time" if column.is_time else "channel"
    if _names.is_time_name(name):
        # "T" may be a temperature, and some analysers call the signal itself "Time".
        if np.mean(np.diff(values[:20_000].astype(float)) < 0) < 0.1:
            return "time"
        if _time.is_ramp(values[::-1]):
            return "time"
    if not _time.is_ramp(values):
        return "channel"
    if _names.seconds_per(unit):
        return "time"
    if _is_count(values) and (_names.is_index_name(unit) if unit else _names.is_index_name(name)):
        return "index"
    if _names.mentions_time(name):
        return "time"
    if first and _names.is_frequency_name(name, unit):
        return "frequency"
    if _is_count(values) and not unit:
        return "index"
    return "ramp" if not name or (first and not _names.is_unit(unit)) else "channel"


def _classify(table: Table, name: str) -> Table:
    """Mark the time columns, and drop counters and columns that only repeat the rate."""
    roles: list[str] = []
    for column in table.columns:
        roles.append(_role(column, first=all(role == "index" for role in roles)))
    if len(roles) == 1 and roles != ["time"]:
        roles = ["channel"]
    if "time" not in roles and "frequency" in roles:
        raise ReadError(
            f"{name}: the first column is a frequency, so this is a spectrum. "
            "Export the time history instead."
        )
    guess = "time" not in roles and "channel" in roles
    columns, dt = [], table.dt
    for column, role in zip(table.columns, roles, strict=True):
        values = column.values
        stated = _names.stated_interval(column.name, float(values[0]), column.unit)
        if role == "channel" and stated and len(roles) > 1 and (values == values[0]).all():
            dt = dt or stated
        elif role != "index":
            is_time = role == "time" or (role == "ramp" and guess)
            if role == "ramp" and guess and column.name:
                warn(f"{name}: {column.name!r} rises steadily, so it is taken for the time.")
            columns.append(replace(column, is_time=is_time))
        elif guess and (jumps := np.flatnonzero(np.diff(values) != 1)).size:
            k = int(jumps[0]) + 1
            # A counter that wraps or starts again loses nothing.
            if not values[k] <= values[0]:
                raise ReadError(
                    f"{name}, row {table.row(k)}: there is a gap in the sample count, from "
                    f"{values[k - 1]:.12g} to {values[k]:.12g}. Keep the rows on one side of it."
                )
    return replace(table, columns=columns, dt=dt)


def _same(a: NDArray, b: NDArray) -> bool:
    return np.array_equal(a, b, equal_nan=True)


def _side_by_side(table: Table) -> Iterator[Table]:
    """Split "t, x, t, x" into one table for each distinct time column, with that column first."""
    times = [column for column in table.columns if column.is_time]
    channels = [column for column in table.columns if not column.is_time]
    groups: list[list[Column]] = []
    for column in table.columns if times else []:
        if column.is_time and not (groups and _same(groups[-1][0].values, column.values)):
            groups.append([column])
        elif groups and not column.is_time:
            groups[-1].append(column)
    if len(groups) < 2 or not table.columns[0].is_time or min(map(len, groups)) < 2:
        # Several clocks for the same samples: prefer one that moves and has a unit.
        times.sort(
            key=lambda c: (not _time.is_ramp(c.values), not _names.time_scale(c.name, c.unit))
        )
        yield replace(table, columns=times[:1] + channels)
        return
    for number, group in enumerate(groups, 1):
        filled = np.flatnonzero(np.any([np.isfinite(c.values) for c in group], axis=0))
        if filled.size:
            yield replace(table, columns=group).cut(0, filled[-1] + 1, f"set {number}")


def _stacked(table: Table) -> Iterator[Table]:
    """Split a table wherever its time starts again from the beginning."""
    if table.columns and table.columns[0].is_time:
        times = table.columns[0].values
        edges = [0, *(np.flatnonzero(times[1:] < times[:-1]) + 1), times.size]
        if len(edges) > 2 and np.diff(edges).min() >= 16 and (times[edges[:-1]] <= times[1]).all():
            for number, (start, stop) in enumerate(pairwise(edges), 1):
                yield table.cut(start, stop, f"part {number}")
            return
    yield table


def _fault(table: Table, column: Column, title: str, name: str) -> str | None:
    """Describe the first cell of a column that is not a finite number."""
    bad = np.flatnonzero(~np.isfinite(column.values))
    if not bad.size:
        return None
    row = table.row(int(bad[0]))
    text = column.texts.get(row, str(column.values[bad[0]]))
    cause = f"{text[:40]!r} is not a finite number" if text else "the cell is empty"
    more = f" ({bad.size:,} such cells)" if bad.size > 1 else ""
    other = "" if column.is_time else " Or choose other channels with --channel."
    return f"{name}, {title}, row {row}: {cause}{more}. Correct it or cut the record there.{other}"


def _unique(columns: Sequence[Column]) -> list[str]:
    names = [column.name or f"channel {j}" for j, column in enumerate(columns, 1)]
    totals, taken = Counter(names), set(names)
    for j, name in enumerate(names):
        if totals[name] > 1:
            base, unit = _names.split_unit(name)
            suffix, number = f" ({unit})" if unit else "", 1
            while f"{base} {number}{suffix}" in taken:
                number += 1
            names[j] = f"{base} {number}{suffix}"
            taken.add(names[j])
    return names


def _load(table: Table, name: str, fs: float | None) -> Loaded:
    channels = [column for column in table.columns if not column.is_time]
    if not channels:
        raise ReadError(f"{name}: there is no signal beside the time. Export the channels too.")
    if channels[0].values.size < 2:
        raise ReadError(f"{name}: there is only one sample. Export the whole time history.")
    names = _unique(channels)
    faults = {
        j: fault
        for j, column in enumerate(channels)
        if (fault := _fault(table, column, f"channel {names[j]!r}", name))
    }
    values = np.empty((channels[0].values.size, len(channels)))
    for j, column in enumerate(channels):
        values[:, j] = column.values
    dt = table.dt
    if (clock := table.columns[0]).is_time:
        if fault := _fault(table, clock, f"time column {clock.name or 1!r}", name):
            raise ReadError(fault)
        dt, values = apply_clock(clock, values, dt, name, table.row, overridden=fs is not None)
    if fs is not None:
        if dt and abs(dt * fs - 1) > 1e-3:
            warn(f"{name}: the file says {1 / dt:.6g} Hz, but the given {fs:.6g} Hz is used.")
        dt = 1 / fs
    units = [column.unit for column in channels]
    return Loaded(Recording(values, dt and float(dt), names, units, name), faults)


def assemble(tables: Sequence[Table], file: str, fs: float | None) -> list[Loaded]:
    """Turn the tables of one file into recordings."""

    def title(table: Table, several: bool) -> str:
        return f"{file}: {table.label}" if several and table.label else file

    with np.errstate(invalid="ignore", over="ignore"):  # faulty cells are reported by row
        parts = [
            part
            for table in tables
            for group in _side_by_side(_classify(table, title(table, len(tables) > 1)))
            for part in _stacked(group)
        ]
        return [_load(part, title(part, len(parts) > 1), fs) for part in parts]
