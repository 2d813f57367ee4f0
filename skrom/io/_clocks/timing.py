"""The sampling interval of a column of times.

A straight line is fitted to the times by least squares. Its residuals tell rounding from lost
samples, and those from a clock with no fixed rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...exceptions import ReadError
from .bridge import find_gaps

HEAD = 20_000  # samples by which a column is judged
RATE_NOTICED = 1e-3  # two rates that differ by more are worth a warning
SAME_STEP = 0.01  # the share of a step that jitter, or a header's rounding, may take
_REGULAR = 0.9  # the share of a clock's steps that are free of faults
_ROUNDING = 0.6  # of a tick, the most that a rounded time is off: a half, and the line's own error
_LOST = 1.5  # steps or ticks; a longer step is nearer to two than to one
_FEW_STEPS = 12  # too few to tell a fault from a trend


def keeps_pace(dt: float, other: float, count: int) -> bool:
    """Whether two clocks drift apart by under a tenth of a sample, in so many samples."""
    return 10 * abs(dt / other - 1) * count < 1


def rises(column: NDArray) -> bool:
    """Whether a column seldom falls, as time does and a vibration does not."""
    return bool(np.mean(column[1:HEAD] < column[:HEAD][:-1]) < 1 - _REGULAR)


def is_count(column: NDArray) -> bool:
    """Whether a column counts the samples, allowing for a few faults."""
    steps = np.diff(column[:HEAD])
    return bool(steps.size and column[0] % 1 == 0 and np.mean(steps == 1) > _REGULAR)


def is_ramp(column: NDArray) -> bool:
    """Whether a column rises steadily, as time does, allowing for a few faults."""
    head = np.asarray(column[:HEAD], dtype=float)
    head = head[np.isfinite(head)]
    if head.size <= 2:
        return False
    steps = np.diff(head)
    if head.size < _FEW_STEPS:
        return bool(steps.min() > 0 and np.ptp(steps) < 2 * SAME_STEP * steps.min())
    typical = np.median(steps)
    if typical > 0 and np.mean(abs(steps - typical) <= _ROUNDING * typical) >= _REGULAR:
        # A slow oscillation also has stretches of even steps, but it comes down gradually.
        return bool(np.mean((steps < 0) & (steps > -2 * typical)) < 0.002 + 1.5 / steps.size)
    span = head[-1] - head[0]
    line = np.linspace(head[0], head[-1], head.size)
    return bool(span > 0 and steps.min() >= 0 and abs(head - line).max() < 0.05 * span)


def simplest(dt: float, tolerance: float) -> float:
    """The interval within a relative tolerance whose rate, or itself, has the fewest digits."""
    for digits in range(12):
        for candidate in (1 / float(f"{1 / dt:.{digits}e}"), float(f"{dt:.{digits}e}")):
            if abs(candidate - dt) <= tolerance * dt:
                return candidate
    return dt


def _resolution(times: NDArray) -> float:
    """The step to which the times were rounded, judged where they are largest."""
    sample = times[-200:] if abs(times[-1]) >= abs(times[0]) else times[:200]
    largest = abs(sample).max()
    floor = float(np.spacing(largest))
    if largest < 1e30 and np.array_equal(sample, sample.astype(np.float32)):
        floor = float(np.spacing(np.float32(largest)))
    power = np.floor(np.log10(largest))
    while (step := 10.0**power) > 8 * floor:
        if abs(sample - np.round(sample / step) * step).max() <= 2 * floor:
            return float(step)
        power -= 1
    return 2 * floor


@dataclass
class Timing:
    """What a time column says."""

    step: float
    doubt: float  # the relative uncertainty of the step
    positions: NDArray | None = None  # of the samples, in steps; None if they are even
    is_irregular: bool = False


def _line(index: NDArray, times: NDArray, runs: NDArray | None = None) -> tuple[float, float]:
    """The slope of the times and their largest residual, with an offset for each run."""

    def centred(x: NDArray) -> NDArray:
        x = x - x[0]
        return x - (x.mean() if runs is None else (np.bincount(runs, x) / np.bincount(runs))[runs])

    index, residual = centred(index), centred(times)
    step = float(index @ residual / (index @ index))
    residual -= step * index
    return step, float(abs(residual).max())


def _doubt(worst: float, span: float, count: int) -> float:
    return max(min(worst / span, 4 * worst / span / count**0.25), 1e-10)


def _even(times: NDArray, steps: NDArray, resolution: float) -> Timing | None:
    """The timing of samples that are evenly spaced, but for the rounding of their times."""
    span = times[-1] - times[0]
    dt, worst = _line(np.arange(float(times.size)), times)
    # One or two odd steps are lost or doubled rows; rounding makes them again and again.
    odd = np.count_nonzero((steps == 0) | (steps > 1.6 * np.median(steps)))
    rounded = worst <= _ROUNDING * resolution and odd not in (1, 2) and worst < 0.2 * span
    # Rounding repeats a time only if it is coarser than the step.
    rounded &= steps.min() > 0 or steps.max() < _LOST * resolution
    if rounded or worst < SAME_STEP * dt:
        return Timing(dt, _doubt(worst, span, times.size))
    if np.ptp(steps) < min(2 * resolution, SAME_STEP * dt):
        # Time that was summed step by step in single precision drifts; the samples do not.
        return Timing(dt, float(np.ptp(steps)) / dt)
    return None


def _interrupted(times: NDArray, long: NDArray, resolution: float) -> Timing | None:
    """The timing of samples that are even between the `long` steps."""
    if not 0 < long.mean() <= 0.5:
        return None
    index, runs = np.arange(float(times.size)), np.r_[0, np.cumsum(long)]
    dt, worst = _line(index, times, runs)
    tolerance = max((_ROUNDING if resolution > dt / 2 else 1) * resolution, SAME_STEP * dt)
    if dt <= 0 or worst > tolerance:
        return None
    sizes = np.bincount(runs)
    lost = np.diff(np.bincount(runs, (times - times[0]) / dt - index) / sizes)
    whole = index + np.r_[0, np.cumsum(np.round(lost))][runs]
    dt_whole, worst_whole = _line(whole, times)
    if worst_whole <= min(tolerance, max(2 * worst, SAME_STEP * dt)) and lost.min() > -0.5:
        return Timing(dt_whole, _doubt(worst_whole, dt * whole[-1], times.size), whole)
    # After a pause the clock starts afresh, between two of its old ticks.
    positions = index + np.r_[0, np.cumsum(np.maximum(lost, 0))][runs]
    return Timing(dt, _doubt(worst, dt * sizes.max(), sizes.max()), positions)


def _mean_step(steps: NDArray) -> float:
    """The mean step, without the few that are pauses."""
    return float(np.minimum(steps, np.percentile(steps, 99, method="lower")).mean())


def _irregular(times: NDArray) -> Timing:
    """The timing of a sensor that is polled, or that reports when it changes."""
    steps = np.diff(times)
    usual = steps[~find_gaps(steps / np.median(steps))]
    # Samples that come in bursts must not be answered with a grid as fine as a burst.
    dt = max(usual.mean(), _mean_step(steps) / 2)
    return Timing(float(dt), 1e-4, (times - times[0]) / dt, is_irregular=True)


def measure(times: NDArray, where: Callable[[int], str]) -> Timing:
    """Check a time column and measure its step. `where` names a row for messages."""
    steps = np.diff(times)
    if steps.min() < 0:
        k = int(np.argmax(steps < 0)) + 1
        raise ReadError(
            f"{where(k)}: time runs backwards, from {times[k - 1]:.12g} to {times[k]:.12g}. "
            "Sort the rows by time, or save each recording in its own file."
        )
    if times[-1] > times[0]:
        resolution = _resolution(times)
        if timing := _even(times, steps, resolution):
            return timing
        typical, ties = np.median(steps[steps > 0]), np.count_nonzero(steps == 0)
        if not ties and _mean_step(steps) > 4 * typical:
            return _irregular(times)
        if not ties or (ties > 2 and typical < _LOST * resolution):
            limits = [_LOST * typical, typical + _LOST * resolution]
            # Long steps that are common come from coarse rounding rather than from lost samples.
            if np.mean(steps > limits[0]) > 0.05 and limits[1] > limits[0]:
                limits.reverse()
            for limit in limits:
                if timing := _interrupted(times, steps > limit, resolution):
                    return timing
            if not ties:
                return _irregular(times)
            _, first, run, sizes = np.unique(times, True, True, True)
            if 0.02 * times.size < ties < _REGULAR * times.size:  # a coarse clock, not doubled rows
                rank = np.arange(times.size) - first[run]
                return _irregular(times + resolution * (rank + 0.5) / sizes[run])
    k = int(np.argmax(steps == 0)) + 1
    raise ReadError(
        f"{where(k)}: the time {times[k]:.12g} is repeated. Remove the doubled row, give each "
        "channel its own column, or delete the time column and give --fs (fs= in Python)."
    )
