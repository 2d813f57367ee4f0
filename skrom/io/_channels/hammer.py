"""Which channel is the hammer's force."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._common import listed, warn
from .._table import FEWEST_SAMPLES, TIME_STEP, Column, Table
from . import naming

# As shares of the pulse's peak
_LOUD = 0.2  # where a pulse begins and ends
_UNDERSHOOT = 0.5  # the most that an anti-alias filter adds
_RINGING = 0.04, 0.002  # the most that a force shows, with and without a name that says it is one
_BRIEF = 0.05  # the share of the record that the pulses may fill


def is_pulse(signal: NDArray, named: bool) -> bool:
    """Whether a signal is short pulses of one sign, with silence after them.

    The test is easier for one that is `named` as a force.
    """
    x = np.asarray(signal[np.isfinite(signal)], dtype=float)
    if not x.size or x.min() == x.max():
        return False
    x -= np.median(x)
    x /= x[np.argmax(abs(x))]
    loud = np.flatnonzero(abs(x) > _LOUD)
    # A hammer only pushes.
    if x.min() < -_UNDERSHOOT or loud.size > _BRIEF * x.size:
        return False
    peak = int(np.argmax(x))
    if not (peak or named):  # an odd first sample, as many loggers write
        return False
    width = int(np.argmax(x[peak:] < _LOUD)) + int(np.argmax(x[peak::-1] < _LOUD))
    rest = x[peak + 2 * width + FEWEST_SAMPLES :]
    if rest.size < 2 * FEWEST_SAMPLES:
        return named
    # An accelerometer beside the impact also starts with a spike, but then rings above its noise.
    # Each window shows the ringing of a band of frequencies.
    size = min(128, rest.size // 2)
    while size <= rest.size // 2:
        early, late = _ripple(rest[:size]), _ripple(rest[-size:])
        if early > _RINGING[0] or (not named and early > max(_RINGING[1], 2 * late)):
            return False
        size *= 4
    return True


def _ripple(x: NDArray) -> float:
    """The typical size of what is left after drift, such as a load cell's slow recovery."""
    x = x[:: max(x.size // 1024, 1)]
    # The median and the clipping pass over the second pulse of a double hit.
    x = np.clip(x, *np.percentile(x, [10, 90]))
    time = np.linspace(-1, 1, x.size)
    return float(np.median(abs(x - np.polyval(np.polyfit(time, x, 5), time))))


def _is_named(column: Column) -> bool:
    return column.quantity == "force" or naming.is_force_name(column.name, column.unit)


def _force(table: Table) -> Column | None:
    """The hammer channel that holds the force. A trigger, or a dead sensor, also pulses."""
    hammers = [column for column in table.columns if column.is_hammer]
    forces = [column for column in hammers if _is_named(column)] or [
        column for column in hammers if column.quantity in ("", "voltage")
    ]
    if len(forces) < 2:
        return forces[0] if forces else None
    force = max(forces, key=lambda column: float(np.nanstd(column.values)))
    warn(
        f"{table.name}: of the forces {listed([column.name for column in forces])}, the "
        f"largest is taken for the hammer's: {force.name!r}."
    )
    return force


def mark_hammers(tables: list[Table]) -> None:
    """Mark the channels that their file calls an excitation, or that pulse in half of the hits."""

    def sensors(table: Table) -> list[tuple[str, str]]:
        keys = naming.keys(table.names)
        return [(key, column.quantity) for key, column in zip(keys, table.columns, strict=True)]

    seen: Counter[tuple[str, str]] = Counter()
    pulses: Counter[tuple[str, str]] = Counter()
    for table in tables:
        # An excitation with nothing to excite is a load cell that records the response.
        has_response = not all(column.is_hammer for column in table.columns)
        for sensor, column in zip(sensors(table), table.columns, strict=True):
            seen[sensor] += 1
            stated = column.is_hammer and has_response
            if column.quantity != TIME_STEP:
                pulses[sensor] += stated or is_pulse(column.values, _is_named(column))
    for table in tables:
        table.columns = [
            replace(column, is_hammer=2 * pulses[sensor] >= seen[sensor])
            for sensor, column in zip(sensors(table), table.columns, strict=True)
        ]
        table.force = _force(table)
