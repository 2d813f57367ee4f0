"""Reconcile a time column with its unit and with the file's header."""

from dataclasses import replace

import numpy as np

from ...exceptions import ReadError
from .._channels import naming
from .._common import ASK_RATE, warn
from .._table import Column, Table
from . import timing
from .gaps import bad_cell

SCALES = (1.0, 1e-3, 1e-6, 1e-9)  # seconds per unit, among the clocks of loggers
_SLOW = 0.2  # seconds; a longer step with no unit may as well be in milliseconds
_FEW_ROWS = 0.05  # the share of rows that may lack a time


def _scale(clock: Column, step: float, stated: float | None) -> tuple[float | None, str]:
    """Seconds per unit of the time column, None if unknown, and any doubt about it."""
    if scale := naming.time_scale(clock.name, clock.unit):
        return scale, ""
    start = float(clock.values[0])
    for scale in SCALES:
        if stated and abs(step * scale / stated - 1) < timing.SAME_STEP:
            return scale, ""
    for scale in SCALES:
        if 9e8 < start * scale < 4e9 and 1e-6 < step * scale < 0.5:
            return scale, ""  # Unix time, from 1998 to 2096
    if (3e4 < start < 6e4 or 7.2e5 < start < 7.6e5) and step < 5e-6:
        return 86400.0, "the time is taken in days, as Excel and MATLAB count dates. If not,"
    if step < 1 - 1e-9 and not clock.unit:
        return 1.0, "the time has no unit and is taken in seconds. If not," if step >= _SLOW else ""
    if stated:
        return None, ""
    unit = f"the unknown unit {clock.unit!r}" if clock.unit else "no unit"
    return None, (
        f"the time advances by {step:.6g} and has {unit}, so the rate is unknown. "
        'Name the column "time (s)" or "time (ms)", or'
    )


def _timed_rows(table: Table) -> Table:
    """A table without the few rows whose time is empty."""
    clock = table.columns[0]
    fault = bad_cell(clock, table.rows)
    empty = np.isnan(clock.values)
    if not fault and empty.any():
        used = empty & np.any([np.isfinite(column.values) for column in table.columns], axis=0)
        first = f"row {table.row(int(np.argmax(used if used.any() else empty)))}"
        if used.mean() > _FEW_ROWS or np.count_nonzero(~empty) < 2:
            fault = f"{first}: the cell is empty ({empty.sum():,} such cells)"
        elif used.any():
            warn(
                f"{table.name}: left out {used.sum():,} rows without a time, the first in {first}."
            )
    if fault:
        raise ReadError(
            f"{table.name}, time column {clock.name or 1!r}, {fault}. "
            "Correct it or cut the record there."
        )
    return table.take(~empty) if empty.any() else table


def _measured(table: Table) -> tuple[Table, timing.Timing]:
    """Measure the time column, if need be without the rows that were written twice."""
    times = np.asarray(table.columns[0].values, dtype=float)
    try:
        return table, timing.measure(times, lambda k: f"{table.name}, row {table.row(k)}")
    except ReadError:
        doubled = np.all([c.values[1:] == c.values[:-1] for c in table.columns], axis=0)
        if not doubled.any() or doubled.all():
            raise
    single = _measured(table.take(np.r_[True, ~doubled]))
    row = table.row(int(np.argmax(doubled)) + 1)
    warn(f"{table.name}: left out {doubled.sum():,} doubled rows, the first in row {row}.")
    return single


def apply_clock(table: Table, overridden: bool) -> Table:
    """The channels of a table whose first column is its time, with their interval and positions.

    If the user has `overridden` the rate, doubts about it are not worth a warning.
    """
    table, stated = _timed_rows(table), table.dt
    clock = table.columns[0]
    coarse = np.mean(clock.values[1:] == clock.values[:-1])
    if coarse > 0.9 and (overridden or stated):
        # Stamps to the second or minute say less than either.
        return replace(table, columns=table.columns[1:], positions=None)
    table, measured = _measured(table)
    step, doubt, positions = measured.step, measured.doubt, measured.positions
    scale, caution = _scale(clock, step, stated)
    if caution and not overridden:
        warn(f"{table.name}: {caution} {ASK_RATE}.")
    dt = stated
    if scale:
        dt = timing.simplest(step * scale, doubt)
        if stated and abs(stated / dt - 1) <= doubt:
            dt = stated
        elif (
            stated and abs(stated / dt - 1) > 2 * max(timing.RATE_NOTICED, doubt) and not overridden
        ):
            warn(
                f"{table.name}: the header says {1 / stated:.6g} Hz but the time column says "
                f"{1 / dt:.6g} Hz. The time column is used."
            )
        elif coarse > 0.45 and table.size == clock.values.size and not (stated or overridden):
            warn(
                f"{table.name}: several rows share each time, and are taken as successive "
                f"samples at {1 / dt:.6g} Hz. If they are different sensors, give each its own "
                "column."
            )
        if measured.is_irregular and positions is not None:
            positions = positions * (step * scale / dt)
    table = replace(table, dt=dt, positions=positions, is_irregular=measured.is_irregular)
    caveat = "" if naming.time_scale(clock.name, clock.unit) else table.caveat
    return replace(table, columns=table.columns[1:], caveat=caveat if dt == stated else "")
