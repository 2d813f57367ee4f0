"""Interpolation of uneven samples, and the periods that say how long a gap it can cross.

Lost samples come from a local least-squares polynomial, and the grid from a quintic B-spline.
The periods are those of the peaks of a Welch spectrum. Positions and periods are in steps of the
even grid.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._table import FEWEST_SAMPLES

# A spline crosses one lost sample unaided. Over more, it would magnify the noise at the edges.
_LONG_STEP = 2.5
_NOISE_GAIN = 4.0  # the most that a bridge may magnify the noise of the samples


def find_gaps(steps: NDArray) -> NDArray[np.bool_]:
    """Which steps are gaps. A late sample is none: a short step beside it makes up the delay."""
    delay = np.convolve(steps - 1, np.ones(3))[1:-1]
    return (steps > _LONG_STEP) | ((steps > 1.5) & (delay > 0.7))


def _peaks(signal: NDArray, invented: NDArray) -> tuple[float, float] | None:
    """The frequencies of the strongest and of the highest peak that stand out of the noise.

    `invented` marks the samples that were drawn across the longest gaps.
    """
    from scipy.signal import find_peaks, spectrogram

    found = []
    # Long segments resolve slow modes. A mode that soon dies shows in the loudest short one.
    short = signal.size // 32
    for size in {max(signal.size // 4, min(signal.size, 64)), short} - set(range(FEWEST_SAMPLES)):
        padded = np.pad(signal.astype(np.float32), size // 2, mode="reflect")
        frequency, _, power = spectrogram(
            padded, window="hann", nperseg=size, noverlap=size // 2, detrend="linear"
        )
        # The corners of a line across a gap make peaks of their own.
        windows = sliding_window_view(np.pad(invented, size // 2), size)[:: size - size // 2]
        power *= np.where(windows.any(axis=1), 0.1, 1.0)
        power = power.max(axis=1) if size == short else power.mean(axis=1)
        floor = max(10 * np.median(power), 1e-3 * power.max(), 1e-20)
        level = np.log10(np.r_[0, power[1:], 0] + 1e-3 * floor)
        peaks = find_peaks(level, height=np.log10(floor), prominence=1)[0]
        peaks = peaks[peaks > (2 if size == short else 0)]  # below: slower motion
        if peaks.size:
            found.append((size, frequency[peaks[np.argmax(power[peaks])]], frequency[peaks[-1]]))
    return (max(found)[1], max(highest for *_, highest in found)) if found else None


def periods(signals: Iterable[tuple[NDArray, NDArray]]) -> tuple[float, float]:
    """The shortest period among the channels' strongest modes, and among all their modes.

    `signals` are pairs of positions and values. Where no mode shows, both are two steps.
    """
    found = []
    for positions, values in signals:
        if values.size < FEWEST_SAMPLES or not np.ptp(values):
            continue
        # A long pause holds no samples, and would only take up memory.
        steps = np.diff(positions)
        usual = np.minimum(steps, np.percentile(steps, 99)).sum()
        closed = np.r_[0, np.cumsum(np.minimum(steps, max(0.01 * usual, 3)))]
        scaled = (values - values.mean()) / np.ptp(values)
        grid = np.arange(closed[-1])
        long = np.diff(closed) > max(np.diff(closed).max() / 3, 1.5)
        invented = long[np.searchsorted(closed, grid, "right") - 1]
        if peaks := _peaks(np.interp(grid, closed, scaled), invented):
            found.append(peaks)
    strongest, highest = np.max(found, axis=0) if found else (0.5, 0.5)
    return float(1 / strongest), float(1 / highest)


def _fitted(x: NDArray, y: NDArray, inside: NDArray, degree: int) -> NDArray:
    """A least-squares polynomial, of a lower degree where bunched samples would magnify noise."""
    middle, half = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
    q, r = np.linalg.qr(np.vander((x - middle) / half, degree + 1, increasing=True))
    # The polynomials that are orthonormal on the samples, evaluated in the gap.
    usable = int(np.argmin(np.r_[abs(np.diag(r)) > 1e-9, False]))
    powers = np.vander((inside - middle) / half, usable, increasing=True)
    basis = np.linalg.solve(r[:usable, :usable].T, powers.T).T
    terms = np.count_nonzero(np.cumsum(basis**2, axis=1).max(axis=0) <= _NOISE_GAIN**2)
    return basis[:, :terms] @ (y @ q[:, :terms])


def _filled(positions: NDArray, values: NDArray, period: float) -> tuple[NDArray, NDArray]:
    """Add points to each long step, from a polynomial that is fitted to both of its sides."""
    places, points, levels = [], [], []
    for k in np.flatnonzero(np.diff(positions) > _LONG_STEP):
        left, right = positions[k : k + 2]
        gap = right - left
        # A wide fit averages the noise, but must stay short beside the period.
        reach = max(gap / 2, min(period / 4, 2 * gap))
        first, last = np.searchsorted(positions, [left - reach, right + reach])
        near = slice(max(min(first, k - 2), 0), max(last, k + 4))
        x = positions[near]
        degree = min(5 if x[-1] - x[0] > period / 4 else 3, x.size - 1)
        inside = np.linspace(left, right, round(gap) + 1)[1:-1]
        places.append(np.full(inside.size, k + 1))
        points.append(inside)
        levels.append(_fitted(x, values[near], inside, degree))
    if not places:
        return positions, values
    where = np.concatenate(places)
    return (
        np.insert(positions, where, np.concatenate(points)),
        np.insert(values, where, np.concatenate(levels)),
    )


def interpolate(positions: NDArray, values: NDArray, grid: NDArray, period: float = 2.0) -> NDArray:
    """One channel on a grid. Samples that lie on the grid stay exactly as they are."""
    from scipy.interpolate import make_interp_spline
    from scipy.ndimage import maximum_filter1d

    if not np.ptp(values):
        return np.full(grid.size, values[0])
    nearest = np.minimum(np.searchsorted(positions, grid), positions.size - 1)
    result = values[nearest]
    between = positions[nearest] != grid
    if between.any():
        positions, values = _filled(positions, values, period)
        # A spline forgets a sample within a few dozen steps, so one gap needs few of them.
        wanted = np.zeros(positions.size, dtype=bool)
        wanted[np.minimum(np.searchsorted(positions, grid[between]), positions.size - 1)] = True
        near = maximum_filter1d(wanted, 101)
        positions, values = positions[near], values[near]
        # Noise between two samples that nearly coincide would be taken for a steep slope.
        spread = np.unique(np.floor(4 * positions), return_index=True)[1]
        spread = spread[np.diff(positions[spread], prepend=-np.inf) > 0.125]
        positions, values = positions[spread], values[spread]
        # Linear interpolation would lose amplitude between samples, which reads as damping.
        is_smooth = positions.size > 5 and np.diff(positions).min() > 0.5
        degree = 5 if is_smooth else min(3, positions.size - 1)
        result[between] = make_interp_spline(positions, values, k=degree)(grid[between])
    return result
