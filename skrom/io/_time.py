"""The sampling interval of a column of times."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from skrom.exceptions import ReadError

Floats = NDArray[np.float64]

# Rates that digitisers offer: products of twos and fives, perhaps times 3 or 441.
_USUAL_RATES = np.unique(
    [2.0**a * 5.0**b * c for a in range(25) for b in range(10) for c in (1, 3, 441)]
)


def is_ramp(column: NDArray) -> bool:
    """Whether a column rises steadily, as time does, allowing for a few faults."""
    head = np.asarray(column[:20_000], dtype=float)
    head = head[np.isfinite(head)]
    if head.size < 3:
        return False
    steps = np.diff(head)
    if head.size < 12:
        return bool(steps.min() > 0 and np.ptp(steps) < 0.02 * steps.min())
    typical = np.median(steps)
    if typical > 0 and np.mean(abs(steps - typical) <= 0.6 * typical) >= 0.9:
        # A slow oscillation also has stretches of even steps, but it comes down gradually.
        return bool(np.mean((steps < 0) & (steps > -2 * typical)) < 0.002 + 1.5 / steps.size)
    span = head[-1] - head[0]
    line = np.linspace(head[0], head[-1], head.size)
    return bool(span > 0 and steps.min() >= 0 and abs(head - line).max() < 0.05 * span)


def unrounded(dt: float) -> float:
    """Undo the rounding of a printed interval: 0.000977 s stands for 1,024 Hz."""
    mantissa, exponent = np.format_float_scientific(dt, precision=11, trim="-").split("e")
    digits = len(mantissa.replace(".", ""))
    if digits < 3:
        return dt
    half = 0.5 * 10.0 ** (int(exponent) - digits + 1)
    rates = _USUAL_RATES[abs(1 / _USUAL_RATES - dt) <= half * (1 + 1e-9)]
    return float(1 / rates[0]) if rates.size == 1 else dt


def simplest(dt: float, tolerance: float) -> float:
    """The interval within a relative tolerance whose rate, or itself, has the fewest digits."""
    for digits in range(12):
        for candidate in (1 / float(f"{1 / dt:.{digits}e}"), float(f"{dt:.{digits}e}")):
            if abs(candidate - dt) <= tolerance * dt:
                return candidate
    return dt


def _resolution(times: Floats) -> float:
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


def _find_gap(times: Floats, steps: Floats) -> int | None:
    """The index of the sample after the longest gap."""
    typical = np.median(steps[steps > 0])
    long = np.flatnonzero(steps > 1.5 * typical)
    for k in long[np.argsort(-steps[long], kind="stable")][:1000]:
        # A late sample is followed by a short step; after a gap the delay stays.
        index = np.arange(max(k - 3, 0), min(k + 5, times.size))
        delay = times[index] - (index - k) * typical
        shift = np.median(delay[index > k]) - np.median(delay[index <= k])
        if steps[k] > 2.5 * typical or shift > 0.7 * typical:
            return int(k) + 1
    return None


def interval(times: Floats, where: Callable[[int], str]) -> tuple[float, float, float]:
    """Check a time column and measure its step.

    Returns the step, its relative uncertainty, and the jitter as a fraction of a step, which
    is zero if the samples can be used as they are. `where` names a row for messages.
    """
    steps = np.diff(times)
    if steps.min() < 0:
        k = int(np.argmax(steps < 0)) + 1
        raise ReadError(
            f"{where(k)}: time runs backwards, from {times[k - 1]:.12g} to {times[k]:.12g}. "
            "Sort the rows by time, or save each recording in its own file."
        )
    span = times[-1] - times[0]
    if span > 0:
        index = np.arange(times.size) - (times.size - 1) / 2
        residual = times - times[0]
        residual -= residual.mean()
        dt = float(index @ residual / (index @ index))
        residual -= dt * index
        worst = float(abs(residual).max())
        # One or two odd steps are lost or doubled rows; rounding makes them again and again.
        odd = np.count_nonzero((steps == 0) | (steps > 1.6 * np.median(steps)))
        resolution = _resolution(times)
        rounded = worst <= 0.6 * resolution and odd not in (1, 2) and worst < 0.2 * span
        # Rounding repeats a time only if it is coarser than the step.
        rounded &= steps.min() > 0 or steps.max() < 1.5 * resolution
        if rounded or worst < 0.01 * dt:
            return dt, max(min(worst / span, 4 * worst / span / times.size**0.25), 1e-10), 0.0
        if np.ptp(steps) < min(2 * resolution, 0.01 * dt):
            # Time that was summed step by step in single precision drifts; the samples do not.
            return dt, float(np.ptp(steps)) / dt, 0.0
        if (gap := _find_gap(times, steps)) is not None:
            raise ReadError(
                f"{where(gap)}: there is a gap in time, from {times[gap - 1]:.12g} to "
                f"{times[gap]:.12g}, where the usual step is {np.median(steps[steps > 0]):.6g}. "
                "Keep the rows on one side of it, or split the file there. If no sample is "
                "missing, delete the time column and give --fs (fs= in Python)."
            )
        if steps.min() > 0:
            mean = span / (times.size - 1)
            return mean, min(worst / span, 1e-4), float(abs(steps / mean - 1).max())
    k = int(np.argmax(steps == 0)) + 1
    raise ReadError(
        f"{where(k)}: the time {times[k]:.12g} is repeated. Remove the doubled row, give each "
        "channel its own column, or delete the time column and give --fs (fs= in Python)."
    )


def resample(times: Floats, values: Floats, dt: float) -> Floats:
    """Interpolate onto an even grid that starts at the first sample."""
    from scipy.interpolate import make_interp_spline

    position = (times - times[0]) / dt
    grid = np.arange(int(position[-1] + 1e-6) + 1)
    # Linear interpolation would lose amplitude between samples, which reads as damping.
    degree = 5 if times.size > 5 and np.diff(position).min() > 0.5 else min(3, times.size - 1)
    result = np.empty((grid.size, values.shape[1]))
    for j, column in enumerate(values.T):
        if np.isfinite(column).all() and np.ptp(column) > 0:
            result[:, j] = make_interp_spline(position, column, k=degree)(grid)
        else:
            result[:, j] = column[0]
    return result
