"""The columns that a reader found: which is time, and what is the rate."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..exceptions import ReadError
from ._channels import naming
from ._channels.spectra import is_frequency_axis, spectral_columns
from ._clocks import timing
from ._clocks.header import stated_interval
from ._clocks.time_column import SCALES, apply_clock
from ._common import left_out, listed, warn
from ._table import FEWEST_SAMPLES, TIME_STEP, Column, Table


def _role(column: Column, first: bool) -> str:
    """Tell "time", "index" and "frequency" from "channel", and a "ramp" that may be time."""
    name, unit, values = column.name, column.unit, column.values
    if column.is_time is not None:
        return "time" if column.is_time else "channel"
    # "T" may be a temperature, and some analysers call the signal itself "Time".
    if naming.is_time_name(name) and (timing.rises(values) or timing.is_ramp(values[::-1])):
        return "time"
    if is_frequency_axis(column):
        return "frequency" if first else "channel"
    if not timing.is_ramp(values):
        return "channel"
    if naming.seconds_per(unit):
        return "time"
    if timing.is_count(values) and (
        naming.is_index_name(unit) if unit else naming.is_index_name(name)
    ):
        return "index"
    if naming.mentions_time(name):
        return "time"
    if first and naming.is_frequency_name(name, unit):
        return "frequency"
    if timing.is_count(values) and not unit:
        return "index"
    return "ramp" if not name or (first and not naming.is_unit(unit)) else "channel"


def _counts(table: Table, counter: NDArray, name: str) -> NDArray | None:
    """The place of each sample by a counter, or None if the counter shows no loss."""
    steps = np.diff(counter.astype(float))
    steps[counter[1:] <= counter[0]] = 1  # a counter that wraps or starts again loses nothing
    if (bad := np.flatnonzero(~(steps >= 1))).size:
        k = int(bad[0]) + 1
        raise ReadError(
            f"{name}, row {table.row(k)}: the sample count goes from {counter[k - 1]:.12g} to "
            f"{counter[k]:.12g}. Sort the rows, or keep those on one side of it."
        )
    return np.r_[0, np.cumsum(steps)] if steps.max() > 1 else None


def _classify(table: Table, name: str) -> Table | None:
    """Mark the time columns, and drop counters, spectra and columns that only repeat the rate.

    Returns None if the whole table is a spectrum.
    """
    roles: list[str] = []
    for column in table.columns:
        roles.append(_role(column, first=all(role == "index" for role in roles)))
    if len(roles) == 1 and roles != ["time"]:
        roles = ["channel"]
    if "time" not in roles and "frequency" in roles:
        return None
    guess = "time" not in roles and "channel" in roles
    columns, dt, counts = [], table.dt, None
    for column, role in zip(table.columns, roles, strict=True):
        values = column.values
        stated = stated_interval(column.name, float(values[0]), column.unit)
        if role == "channel" and stated and len(roles) > 1 and (values == values[0]).all():
            dt = dt or stated
        elif role != "index":
            is_time = role == "time" or (role == "ramp" and guess)
            if role == "ramp" and guess and column.name:
                warn(f"{name}: {column.name!r} rises steadily, so it is taken for the time.")
            columns.append(replace(column, is_time=is_time))
        elif guess:
            counts = _counts(table, values, name)
    clock = next((column for column in columns if column.is_time), None)
    if clock and (spectra := spectral_columns(columns, clock)):
        warn(f"{name}: spectra are left out: {listed([column.name for column in spectra])}.")
        columns = [column for column in columns if column not in spectra]
    return replace(table, columns=columns, dt=dt, positions=counts)


def _side_by_side(table: Table) -> Iterator[Table]:
    """Split "t, x, t, x" into one table for each distinct time column, with that column first."""
    times = [column for column in table.columns if column.is_time]
    channels = [column for column in table.columns if not column.is_time]
    groups: list[list[Column]] = []
    for column in table.columns if times else []:
        if column.is_time and not (groups and groups[-1][0].equals(column)):
            groups.append([column])
        elif groups and not column.is_time:
            groups[-1].append(column)
    if len(groups) < 2 or not table.columns[0].is_time or min(map(len, groups)) < 2:
        # Several clocks for the same samples: prefer one that moves and has a unit.
        times.sort(
            key=lambda c: (not timing.is_ramp(c.values), not naming.time_scale(c.name, c.unit))
        )
        yield replace(table, columns=times[:1] + channels)
        return
    for number, group in enumerate(groups, 1):
        filled = np.flatnonzero(np.any([np.isfinite(c.values) for c in group], axis=0))
        if filled.size:
            yield replace(table, columns=group).take(slice(filled[-1] + 1), f"set {number}")


def _stacked(table: Table) -> Iterator[Table]:
    """Split a table wherever its time starts again from the beginning."""
    if table.columns and table.columns[0].is_time:
        times = table.columns[0].values
        edges = [0, *(np.flatnonzero(times[1:] < times[:-1]) + 1), times.size]
        if (
            len(edges) > 2
            and np.diff(edges).min() >= FEWEST_SAMPLES
            and (times[edges[:-1]] <= times[1]).all()
        ):
            for number, (start, stop) in enumerate(pairwise(edges), 1):
                yield table.take(slice(start, stop), f"part {number}")
            return
    yield table


def _unique(columns: Sequence[Column]) -> list[str]:
    names = [column.name or f"channel {j}" for j, column in enumerate(columns, 1)]
    totals, taken, numbers = Counter(names), set(names), Counter[str]()
    for j, name in enumerate(names):
        while totals[name] > 1 and names[j] in taken:
            numbers[name] += 1
            base, unit = naming.split_unit(name)
            names[j] = f"{base} {numbers[name]}" + f" ({unit})" * bool(unit)
        taken.add(names[j])
    return names


def _holds_time_steps(column: Column, dt: float | None) -> bool:
    """Whether a column is the time since the row before, as in 0, 20, 21, 20 at 50 Hz."""
    first, steps = column.values[0], column.values[1 : timing.HEAD]
    if column.quantity or not dt or not (steps >= 0).all():
        return False
    usual = float(np.median(steps))
    # Gravity also reads 1 at 1 kHz, but it neither starts from 0 nor repeats to the last digit.
    return any(abs(usual * unit / dt - 1) < timing.SAME_STEP for unit in SCALES) and bool(
        not first > 0 or 2 * np.mean(steps == usual) > 1 or stated_interval(column.name, dt)
    )


def _timed(table: Table, name: str, fs: float | None, strict: bool) -> Table:
    channels = [column for column in table.columns if not column.is_time]
    if not channels:
        raise ReadError(f"{name}: there is no signal beside the time. Export the channels too.")
    if channels[0].values.size < 2:
        raise ReadError(f"{name}: there is only one sample. Export the whole time history.")
    table = replace(table, name=name)
    if table.columns[0].is_time:
        try:
            table = apply_clock(table, overridden=fs is not None)
        except ReadError as error:
            if strict:
                raise
            warn(str(error))
            table = replace(table, columns=channels, dt=None)
    if table.dt and table.caveat and fs is None:
        warn(f"{name}: {table.caveat}")
    table.file_dt = table.dt
    names = _unique(table.columns)
    table.columns = [replace(c, name=own) for c, own in zip(table.columns, names, strict=True)]
    if fs is not None:
        if table.dt and abs(table.dt * fs - 1) > timing.RATE_NOTICED:
            warn(f"{name}: the file says {1 / table.dt:.6g} Hz, but the given {fs:.6g} Hz is used.")
        table.dt = 1 / fs
    for column in table.columns:
        if _holds_time_steps(column, table.dt):
            column.quantity = TIME_STEP
    return table


def _is_empty(table: Table) -> bool:
    """Whether a table holds nothing to read: only times, or a single row."""
    return all(column.is_time or column.values.size < 2 for column in table.columns)


def assemble(tables: Sequence[Table], file: str, fs: float | None, strict: bool) -> list[Table]:
    """Give the tables of one file their rates. Unless `strict`, a bad clock costs only the rate."""

    def title(table: Table, several: bool) -> str:
        return f"{file}: {table.name}" if several and table.name else file

    parts, spectra = [], []
    with np.errstate(invalid="ignore", over="ignore"):  # faulty cells are reported by row
        for table in tables:
            if classified := _classify(table, title(table, len(tables) > 1)):
                parts += [part for group in _side_by_side(classified) for part in _stacked(group)]
            else:
                spectra.append(table.name or table.columns[0].name)
        left_out(file, spectra, "spectra", anything_else=bool(parts))
        if signals := [part for part in parts if not _is_empty(part)]:
            empty = [part.name for part in parts if _is_empty(part)]
            left_out(file, empty, "parts without a signal", anything_else=True)
            parts = signals
        return [_timed(part, title(part, len(parts) > 1), fs, strict) for part in parts]
