"""Reconcile a time column with its unit and with the file's header."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from skrom.io import _names, _time
from skrom.io._common import warn
from skrom.io._table import Column

_ASK_RATE = "give the rate with --fs (fs= in Python)"


def _scale(clock: Column, step: float, stated: float | None) -> tuple[float | None, str]:
    """Seconds per unit of the time column, None if unknown, and any doubt about it."""
    if scale := _names.time_scale(clock.name, clock.unit):
        return scale, ""
    start = float(clock.values[0])
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if stated and abs(step * scale / stated - 1) < 0.01:
            return scale, ""
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if 9e8 < start * scale < 4e9 and 1e-6 < step * scale < 0.5:
            return scale, ""  # Unix time
    if (3e4 < start < 6e4 or 7.2e5 < start < 7.6e5) and step < 5e-6:
        return 86400.0, "the time is taken in days, as Excel and MATLAB count dates. If not,"
    if step < 1 - 1e-9 and not clock.unit:
        return 1.0, "the time has no unit and is taken in seconds. If not," if step >= 0.2 else ""
    if stated:
        return None, ""
    unit = f"the unknown unit {clock.unit!r}" if clock.unit else "no unit"
    return None, (
        f"the time advances by {step:.6g} and has {unit}, so the rate is unknown. "
        'Name the column "time (s)" or "time (ms)", or'
    )


def apply_clock(
    clock: Column,
    values: NDArray,
    stated: float | None,
    name: str,
    row: Callable[[int], int],
    overridden: bool,
) -> tuple[float | None, NDArray]:
    """The sampling interval, and the values on an even grid.

    `stated` is the header's interval. If the user has `overridden` the rate, doubts about it
    are not worth a warning.
    """
    times = np.asarray(clock.values, dtype=float)
    coarse = np.mean(times[1:] == times[:-1])
    if coarse > 0.9 and (overridden or stated):
        return stated, values  # stamps to the second or minute say less than either
    step, doubt, jitter = _time.interval(times, lambda k: f"{name}, row {row(k)}")
    scale, caution = _scale(clock, step, stated)
    if caution and not overridden:
        warn(f"{name}: {caution} {_ASK_RATE}.")
    dt = stated
    if scale:
        dt = _time.simplest(step * scale, doubt)
        if stated and abs(stated / dt - 1) <= doubt:
            dt = stated
        elif stated and abs(stated / dt - 1) > max(2e-3, 2 * doubt) and not overridden:
            warn(
                f"{name}: the header says {1 / stated:.6g} Hz but the time column says "
                f"{1 / dt:.6g} Hz. The time column is used."
            )
        elif coarse > 0.45 and not stated and not overridden:
            warn(
                f"{name}: several rows share each time, and are taken as successive samples at "
                f"{1 / dt:.6g} Hz. If they are different sensors, give each its own column."
            )
        step = dt / scale
    if jitter:
        warn(f"{name}: resampled, as the time step varies by up to {jitter:.1%}.")
        values = _time.resample(times, values, step)
    return dt, values
