"""From a table to evenly sampled recordings: bridge the harmless gaps, and split at the others."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...exceptions import ReadError
from .._common import listed, warn
from .._recording import Recording
from .._table import FEWEST_SAMPLES, MOST, Column, Table
from . import bridge

_HARMLESS = 1 / 3  # of a period
_FEWEST_CYCLES = (3, 8)  # in a part that is worth keeping, alone and beside much longer ones


def bad_cell(column: Column, rows: NDArray | None) -> str | None:
    """Describe the first cell that is neither a finite number nor simply empty."""
    # A text may lie in another part of the table, or in its footer.
    texts = np.array(list(column.texts), dtype=int)
    if (own := texts if rows is None else texts[np.isin(texts, rows)]).size:
        return f"row {own[0]}: {column.texts[own[0]]!r} is not a finite number"
    bad = np.flatnonzero(np.isinf(column.values))
    if bad.size:
        row = bad[0] + 1 if rows is None else rows[bad[0]]
        return f"row {row}: '{column.values[bad[0]]}' is not a finite number"
    return None


def _check_cells(table: Table) -> None:
    for column in table.columns:
        fault = bad_cell(column, table.rows)
        if not fault and np.count_nonzero(np.isfinite(column.values)) < 2:
            fault = f"row {table.row(int(np.argmax(np.isnan(column.values))))}: the cells are empty"
        if fault:
            raise ReadError(
                f"{table.name}, channel {column.name!r}, {fault}. Correct it, cut the record "
                f"there, or choose among {listed(table.names, 64)} with --channel."
            )


def without_short_columns(table: Table) -> Table:
    """Leave out columns that fill much less of the table than the others do."""
    if all(np.isfinite(column.values).all() for column in table.columns):
        return table
    filled = [np.flatnonzero(~np.isnan(column.values)) for column in table.columns]
    fullest = max(filled, key=len)
    short = [
        column
        for column, own in zip(table.columns, filled, strict=True)
        if fullest.size and (2 * own.size < fullest.size or np.ptp(own) < MOST * np.ptp(fullest))
    ]
    if short:
        warn(
            f"{table.name}: left out, as they fill only part of the rows: "
            f"{listed([column.name for column in short])}. To use one, name it with --channel."
        )
    return replace(table, columns=[column for column in table.columns if column not in short])


def as_recording(
    table: Table, values: NDArray | None = None, force: NDArray | None = None
) -> Recording:
    """A recording with the table's descriptions, and by default with its samples as they are."""
    columns, hammer = table.columns, table.force
    if values is None:
        values = np.empty((table.size, len(columns)))
        for j, column in enumerate(columns):
            values[:, j] = column.values
        force = np.array(hammer.values, dtype=float) if hammer else None
    references = {column.reference for column in columns}
    reference = references.pop() if len(references) == 1 else ""
    return Recording(
        values,
        table.dt and float(table.dt),
        table.names,
        [column.unit for column in columns],
        table.name,
        force,
        hammer.unit if hammer and force is not None else "",
        (hammer and hammer.point) or reference,
        [column.quantity for column in columns],
        [column.point for column in columns],
        [column.is_hammer for column in columns],
    )


def _known(column: Column, positions: NDArray) -> tuple[NDArray, NDArray]:
    finite = np.isfinite(column.values)
    return positions[finite], np.asarray(column.values[finite], dtype=float)


def _at_crossings(values: NDArray) -> NDArray:
    """The true levels of an encoder that logs on each count, or else the values as they are.

    It logs at the edge between two counts. Taking the new count for the level would advance the
    phase more as the motion dies, which reads as a rising frequency.
    """
    steps = np.diff(values)
    count = np.median(abs(steps))
    if not count or np.mean(abs(abs(steps) / count - 1) < 0.1) < 0.95:
        return values
    return values - np.sign(np.r_[steps[0], steps]) * count / 2


def _gaps(positions: NDArray) -> NDArray:
    """The positions before and after each gap, a row for each."""
    k = np.flatnonzero(bridge.find_gaps(np.diff(positions)))
    return np.column_stack([positions[k], positions[k + 1]])


def _parts(gaps: NDArray, ends: tuple[float, float], period: float, cycle: float) -> NDArray:
    """The first and last position of each stretch between gaps too long for this period.

    `cycle` is the period of the strongest mode.
    """
    real = gaps[np.diff(gaps)[:, 0] > _HARMLESS * period]
    starts = np.maximum.accumulate(np.r_[ends[0], real[:, 1]])
    parts = np.column_stack([starts, np.minimum(np.r_[real[:, 0], ends[1]], ends[1])])
    lengths = np.diff(parts)[:, 0]
    # A fit's window is shared by all recordings, so a stub would hold back the long parts.
    least = max(np.clip(lengths.max() / 4, *np.multiply(cycle, _FEWEST_CYCLES)), FEWEST_SAMPLES)
    return parts[lengths >= (least if real.size else 1)]


def _force(table: Table, positions: NDArray, grid: NDArray) -> NDArray | None:
    """The force over one part, if that part holds a pulse and none of the pulse is lost."""
    if table.force is None or bad_cell(table.force, table.rows):
        return None
    known, values = _known(table.force, positions)
    size = abs(values - np.median(values)) if values.size else values
    loud = known[size > 0.1 * size.max(initial=0)]
    loud = loud[(loud >= grid[0]) & (loud <= grid[-1])]
    if not loud.size:
        return None
    if np.isin(_gaps(known), loud).any():
        warn(f"{table.name}: samples of the hammer's pulse are missing, so its force is not kept.")
        return None
    return _on_grid(known, values, np.clip(grid, known[0], known[-1]), 2.0)


def _on_grid(known: NDArray, values: NDArray, grid: NDArray, period: float) -> NDArray:
    first = max(int(np.searchsorted(known, grid[0], "right")) - 1, 0)
    part = slice(first, np.searchsorted(known, grid[-1] - 1e-6) + 1)
    return bridge.interpolate(known[part], values[part], grid, period)


class _Notes:
    """What was done to a table, in rows and seconds."""

    def __init__(self, table: Table, positions: NDArray) -> None:
        self.table, self.positions = table, positions

    def row(self, position: float) -> int:
        """The row that follows a position."""
        index = int(np.searchsorted(self.positions, position, "right"))
        return self.table.row(min(index, self.positions.size - 1))

    def length(self, steps: float) -> str:
        return f"{steps * self.table.dt:.3g} s" if self.table.dt else f"{steps:.3g} steps"

    def worst(self, gaps: NDArray) -> str:
        left, right = gaps[np.argmax(np.diff(gaps))]
        what = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps, the longest"
        return f"{what} of {self.length(right - left)} at row {self.row(left)}"

    def refusal(self, gaps: NDArray) -> ReadError:
        left, right = gaps[np.argmax(np.diff(gaps))]
        return ReadError(
            f"{self.table.name}, row {self.row(left)}: there is a gap of "
            f"{self.length(right - left)}, too long to bridge, and "
            "too little lies between the gaps. Record again, or choose other channels among "
            f"{listed(self.table.names, 64)} with --channel. If no sample is missing, delete "
            "the time column and give --fs (fs= in Python)."
        )

    def report(
        self, gaps: NDArray, parts: NDArray, ends: tuple[float, float], period: float
    ) -> None:
        name = self.table.name
        if outside := np.count_nonzero((self.positions < ends[0]) | (self.positions > ends[1])):
            warn(f"{name}: left out {outside:,} rows with empty cells at the start or end.")
        if self.table.is_irregular:
            steps = np.diff(self.positions)
            warn(
                f"{name}: resampled, as the time step varies from {self.length(steps.min())} "
                f"to {self.length(steps.max())}."
            )
        real = np.diff(gaps)[:, 0] > _HARMLESS * period
        if not real.all():
            warn(
                f"{name}: bridged {self.worst(gaps[~real])}, which is short beside the "
                f"modes' period of {self.length(period)}."
            )
        if real.any():
            inside = np.searchsorted(self.positions, parts + np.array([-1e-6, 1e-6]))
            lost = int(self.positions.size - outside - np.diff(inside).sum())
            warn(
                f"{name}: split at {self.worst(gaps[real])}, which is too long to bridge."
                + f" Left out {lost:,} rows in gaps or in parts too short to use." * (lost > 0)
            )


def even_out(table: Table) -> list[Recording]:
    """The recordings in a table: one, or several if it has gaps that are long for its modes."""
    _check_cells(table)
    if table.force and (fault := bad_cell(table.force, table.rows)):
        warn(f"{table.name}, channel {table.force.name!r}, {fault}, so the force is not kept.")
        table = replace(table, force=None)
    columns = table.columns + ([table.force] if table.force else [])
    if table.positions is None and all(np.isfinite(column.values).all() for column in columns):
        return [as_recording(table)]
    positions = table.places
    signals = [_known(column, positions) for column in table.columns]
    if table.is_irregular:
        signals = [(known, _at_crossings(values)) for known, values in signals]
    ends = max(known[0] for known, _ in signals), min(known[-1] for known, _ in signals)
    gaps = np.unique(np.concatenate([_gaps(known) for known, _ in signals]), axis=0)
    gaps = gaps[(gaps[:, 1] > ends[0]) & (gaps[:, 0] < ends[1])]
    responses = [s for s, c in zip(signals, table.columns, strict=True) if not c.is_hammer]
    strongest, period = bridge.periods(responses) if gaps.size else (2.0, 2.0)
    notes = _Notes(table, positions)

    def holds_most(parts: NDArray) -> bool:
        rows = np.diff(np.searchsorted(positions, np.array([ends, *parts])))[:, 0]
        return bool(parts.size and 2 * rows[1:].sum() >= rows[0])

    parts = _parts(gaps, ends, period, strongest)
    if not holds_most(parts):
        # Hum or a weak, fast mode must not cost the record.
        period, parts = strongest, _parts(gaps, ends, strongest, strongest)
        if not gaps.size:
            raise ReadError(
                f"{table.name}: the channels {listed(table.names, 64)} fill different rows. "
                "Choose those that were recorded together with --channel."
            )
        if not holds_most(parts):
            raise notes.refusal(gaps)
        lengths = np.diff(gaps)[:, 0]
        limit = lengths[lengths <= _HARMLESS * period].max() / _HARMLESS
        warn(
            f"{table.name}: the gaps spoil any mode with a period under {notes.length(limit)}, "
            "and the record holds one. Trust only the slower modes."
        )
    notes.report(gaps, parts, ends, period)
    recordings = []
    for number, (first, last) in enumerate(parts, 1):
        grid = first + np.arange(int(last - first + 1e-6) + 1)
        values = np.column_stack([_on_grid(*signal, grid, period) for signal in signals])
        joint = " " if ": " in table.name else ": "
        name = f"{table.name}{joint}part {number}" if len(parts) > 1 else table.name
        part = replace(table, name=name)
        recordings.append(as_recording(part, values, _force(part, positions, grid)))
    return recordings
