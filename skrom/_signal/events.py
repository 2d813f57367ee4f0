"""Find the free decays in a raw record of shape (n_samples, n_channels), in standard deviations."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._foliation.linear.screening import neighbour_maximum, skips_samples
from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .filter_bank import band_signals, quadrature_filters

_MEMORY = 12  # periods
_RISE, _SURPRISE = 2.5, 6.0
_PREDICTOR_ORDER = 24


class Span(NamedTuple):
    """A stretch between hits. From `first` on, the impact is over, and no sample is at a rail."""

    impact: int
    first: int
    stop: int
    clipped: bool


def dominant_frequency(x: Array) -> float:
    """The frequency that stands out most, in cycles per sample. Drift does not count."""
    if len(x) < 10:
        return 0.25
    time = np.linspace(-1, 1, len(x))
    level = x - x.mean(axis=0) - np.outer(time, time @ x / (time @ time))
    level *= np.minimum(50 * (1 - np.abs(time)), 1)[:, None]
    power = (np.abs(fft.rfft(level, axis=0)) ** 2).sum(axis=1)
    # Drift falls as 1/f², so this weight tames it without favouring high modes much.
    bins = np.arange(len(power))
    return float((2 + np.argmax((power * np.minimum(bins, 30) ** 2)[2:])) / len(x))


def _lead_in(x: Array, period: float) -> int:
    """The length of the silence before the first impact, in whichever channel first shows one."""
    distances = np.abs(x - np.median(x[:8], axis=0))
    thresholds = 0.2 * distances.max(axis=0)
    onsets = np.argmax(distances > thresholds, axis=0)
    for channel in np.argsort(onsets):
        onset = int(onsets[channel])
        if onset >= 8:
            before = x[: int(0.8 * onset)].var(axis=0)
            after = x[onset : onset + max(int(period), 8)].var(axis=0)
            if (
                before[channel] < (0.12 * thresholds[channel]) ** 2
                and before.sum() < after.sum() / 4
            ):
                return onset
    return 0


def _clipped(x: Array) -> Array:
    """Samples at a channel's extreme, where far more pile up than at the next level in."""
    clipped = np.zeros(len(x), dtype=bool)
    for channel in (*x.T, *(-x.T)):
        at_top = channel == channel.max()
        if 5 <= at_top.sum() < len(x) and not at_top[-len(x) // 10 :].all():
            below = channel[~at_top]
            # A smooth peak in coarse steps is flat too, but next to nothing is cut off it.
            exits = np.flatnonzero(at_top[:-2] & ~at_top[1:-1])
            depth = np.sum(channel.max() - channel[exits + 2]) * at_top.sum() / 8
            deep = depth > 0.003 * np.ptp(channel) * len(exits) ** 2
            if deep and at_top.sum() >= 5 * np.count_nonzero(below == below.max()):
                clipped |= at_top
    return clipped


def _prediction_error(x: Array) -> Array:
    """What a linear predictor of each channel misses: small in a free decay, large at a jump."""
    errors = np.zeros(len(x))
    for channel in x.T:
        rows = sliding_window_view(channel, _PREDICTOR_ORDER + 1)
        rows = rows[:: max(1, len(rows) // 20_000)]
        weights = np.ones(len(rows))
        for _ in range(2):
            gram = (rows.T * weights) @ rows
            taps = np.append(-solve_gram(gram[:-1, :-1], gram[:-1, -1:], 1e-9), 1.0)
            # The second pass ignores the jumps, which would spoil the predictor.
            misfit = np.abs(rows @ taps)
            weights = 1.0 * (misfit <= np.quantile(misfit, 0.9))
        error = np.abs(np.convolve(channel, taps[::-1], mode="valid"))
        errors[_PREDICTOR_ORDER:] = np.maximum(errors[_PREDICTOR_ORDER:], error)
    return errors


def _jumps(x: Array, period: float) -> list[int]:
    """Where the signal grows, or stops following its own past."""
    decimation = max(1, int(period // 16))
    coarse = x[: len(x) // decimation * decimation].reshape(-1, decimation, x.shape[1]).mean(axis=1)
    reach = max(int(_MEMORY * period / decimation), 64)
    cycle = max(int(period / decimation), 4)
    if len(coarse) < 4 * _PREDICTOR_ORDER:
        return []
    # Differences over half a period are free of offset and drift.
    lag = max(int(period / decimation / 2), 1)
    swing = np.zeros(len(coarse))
    swing[lag:] = np.abs(coarse[lag:] - coarse[:-lag]).max(axis=1)
    error = _prediction_error(coarse - coarse.mean(axis=0))
    recent, later = neighbour_maximum(swing, reach, cycle // 2)
    grows = (swing > _RISE * recent) & (swing > 0.03 * swing.max())
    # With little history, a beat of several modes looks like a rise.
    grows[:reach] &= swing[:reach] > 2 * _RISE * recent[:reach]
    grows[: 3 * cycle] = False
    surprises = (error > _SURPRISE * neighbour_maximum(error, reach, 3)[0]) & (
        error > 0.02 * recent
    )
    surprises &= np.maximum(recent, later) > 0.01 * swing.max()
    surprises[: _PREDICTOR_ORDER + 2 * cycle] = False
    found = np.flatnonzero(grows | surprises)
    return [int(k + 1) * decimation for k in found[np.diff(found, prepend=-reach) > 2 * cycle]]


def find_events(x: Array, period: float) -> list[Span]:
    """`period` is that of the dominant mode, in samples."""
    first = _lead_in(x, period)
    jumps = [first + k for k in _jumps(x[first:], period)]
    margin, clipped = max(int(period / 4), 2), _clipped(x)
    starts = [first, *jumps]
    stops = [*(k - 2 * margin for k in jumps), len(x)]
    spans = [(a, b) for a, b in zip(starts, stops, strict=True) if b - a > 2] or [(0, len(x))]
    sizes = [_swing(x[a:b], period) for a, b in spans]
    if len(spans) > 1 and sizes[0] < 0.4 * sizes[1]:
        a, b = spans[0]
        if _swing(x[(a + b) // 2 : b], period) > 0.6 * sizes[0]:
            # What comes before the first hit is noise or hum: it does not decay.
            del spans[0], sizes[0]
    spans = [span for span, size in zip(spans, sizes, strict=True) if size >= 0.01 * max(sizes)]
    found = []
    for a, b in spans:
        skipped = int(np.flatnonzero(clipped[a:b]).max(initial=-1)) + 1
        found.append(Span(a, a + max(skipped, min(margin, b - a - 2) * (a > 0)), b, skipped > 0))
    return found


def _swing(x: Array, period: float) -> float:
    lag = min(max(int(period / 2), 1), len(x) - 1)
    return float(np.abs(x[lag:] - x[:-lag]).max()) if lag else 0.0


def skips_raw_samples(records: list[Array], period: float) -> bool:
    """Whether samples are missing at random, as in a shuffled fold.

    Then a sample's distance from the mean of its neighbours is largest where the signal is
    steepest. In a true record it is largest at the peaks, and noise is the same everywhere.
    """
    if period < 8:
        return False
    # Noise hides that, but not the stagger of the phase.
    stride, filters = int(period / 8), quadrature_filters([1 / period], [], int(3 * period) | 1)
    long = [x[:50_000, [np.argmax(x.var(axis=0))]] for x in records if len(x) > 10 * period]
    bands = [band_signals(x, filters, stride)[:, 0, 0] for x in long if len(x) > len(filters)]
    if skips_samples(bands, 2 * np.pi * stride / period, least=0.2 / np.sqrt(stride)):
        return True
    steep, flat = [], []
    for x in records:
        y = x[:50_000, int(np.argmax(x.var(axis=0)))]
        if len(y) < 100:
            continue
        slope = np.abs(y[6:] - y[:-6])
        usual = ndimage.maximum_filter1d(slope, min(int(period), len(slope)))
        strong = usual > 0.3 * usual.max()
        roughness = np.abs(np.diff(y, 4))[1:-1] / (usual + 1e-300)
        steep.append(roughness[strong & (slope > 0.6 * usual)])
        flat.append(roughness[strong & (slope < 0.15 * usual)])
    if not steep or min(sum(map(len, steep)), sum(map(len, flat))) < 30:
        return False
    high, low = (np.mean(np.concatenate(part)) for part in (steep, flat))
    return bool(high > 3 * low and high > 0.05)
