"""Spectra that stand in a table, alone or beside the time history that they came from."""

import numpy as np

from .._clocks import timing
from .._table import Column
from . import naming


def is_frequency_axis(column: Column) -> bool:
    """Whether a column is named as a frequency and only rises."""
    if column.is_time or not naming.is_frequency_name(column.name, column.unit):
        return False
    values = np.asarray(column.values[np.isfinite(column.values)], dtype=float)
    if not naming.is_frequency_name(column.name.lower().replace("omega", ""), column.unit):
        return timing.is_ramp(values)  # ω may also be the speed of a shaft that runs up
    return values.size > 2 and bool(np.mean(np.diff(values) > 0) > 0.99)


def _extent(column: Column) -> int:
    filled = np.flatnonzero(~np.isnan(column.values))
    return int(filled[-1]) + 1 if filled.size else 0


def spectral_columns(columns: list[Column], clock: Column) -> list[Column]:
    """The frequency axes in a table with a time column, and the columns that are drawn on them."""
    found: list[Column] = []
    for k, axis in enumerate(columns):
        if not is_frequency_axis(axis):
            continue
        others = [column for column in columns if not column.is_time and column is not axis]
        if abs((extent := _extent(axis)) - _extent(clock)) > 2:
            found += [axis, *(column for column in others if abs(_extent(column) - extent) <= 1)]
        # An axis as long as the time may also be the frequency of a sweep, beside its response.
        own = [column for column in others if naming.is_spectral_name(column.name)]
        if abs(axis.values[0]) <= 1.01 * (axis.values[1] - axis.values[0]):
            own += [
                column
                for column in columns[k + 1 :]
                if column in others
                and (naming.is_part_name(column.name) or not (column.values < 0).any())
            ]
        if len(others) > len(set(own)) > 0:
            found += [axis, *own]
    return [column for column in columns if column in found]
