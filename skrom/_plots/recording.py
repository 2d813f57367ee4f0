"""Signals against time: with their spectrum, their fit, and what the fit left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.optimize import isotonic_regression

from .._typing import Array
from .layout import (
    CHARACTER,
    CHECK,
    DOUBT,
    FAINT,
    INK,
    LEFT,
    MODEL,
    SMALL_TYPE,
    WIDTH,
    Panel,
    Row,
    Trace,
    amplitude_label,
    series,
    shortened,
    span,
)

_COLOURS = {"curve": MODEL, "linear": INK, "doubted": DOUBT}
_N_COLUMNS, _N_ROWS, _RANGE_DB = 200, 300, 80  # of a spectrogram


class Signal(NamedTuple):
    name: str
    unit: str
    time: Array
    values: Array
    discarded: Sequence[tuple[float, float]] = ()


class Ridge(NamedTuple):
    number: int
    verdict: str
    time: Array
    frequency: Array


class RawFit(NamedTuple):
    name: str
    unit: str
    time: Array
    signal: Array
    residual: Array
    ridges: list[Ridge]


def signal_panel(signal: Signal) -> Panel:
    shaded = [span(*ends, DOUBT, "left out") for ends in signal.discarded]
    traces = [series(signal.time, signal.values, MODEL), *shaded]
    return Panel("Time, s", signal.unit or "Signal", traces, shortened(signal.name, 50))


def spectrum_panel(signal: Signal, modes: list[tuple[int, float, str]]) -> Panel:
    """`modes` holds each one's number, frequency and verdict, the lowest first."""
    # Half a Hann window ends the record smoothly, and leaves the start of the decay whole.
    n, dt = len(signal.time), signal.time[1] - signal.time[0]
    size = fft.next_fast_len(2 * n, real=True)
    tapered = (signal.values - signal.values.mean()) * np.hanning(2 * n)[n:]
    level = 20 * np.log10(np.abs(fft.rfft(tapered, size)[1:]) + 1e-300)
    edges = np.unique(np.geomspace(1, len(level), WIDTH).astype(int) - 1)
    frequency, peaks = (edges + 1) / (size * dt), np.maximum.reduceat(level, edges) - level.max()
    limits, bottom = (max(modes[0][1] / 8, frequency[0]), frequency[-1]), max(peaks.min(), -110)
    # The numbers stand above the peaks. Close ones are moved apart, with a line to their place.
    low, high = np.log(limits)
    gap = SMALL_TYPE * CHARACTER * (len(str(modes[-1][0])) + 0.8) / (WIDTH / 2 - LEFT)
    steps = (high - low) * min(gap, 1 / (len(modes) + 1)) * np.arange(1, len(modes) + 1)
    places = isotonic_regression(np.log([hertz for _, hertz, _ in modes]) - steps).x
    places = np.exp(np.clip(places, low - steps[0] / 2, high - steps[-1] - steps[0] / 2) + steps)
    heights, traces, notes = bottom * np.array([1, -0.02, -0.09]), [], []
    for (number, hertz, verdict), place in zip(modes, places, strict=True):
        traces.append(Trace(np.array([hertz, hertz, place]), heights, _COLOURS[verdict], width=0.5))
        notes.append((place, -0.14 * bottom, str(number), _COLOURS[verdict]))
    traces.append(Trace(frequency, peaks, "#666666", width=1))
    panel = Panel("Frequency, Hz", "Level, dB", traces, y_limits=(bottom, -0.2 * bottom))
    return panel._replace(log_x=True, x_limits=limits, notes=notes)


def _spectrogram(fit: RawFit, low: float, high: float) -> Array:
    """In greys, from the highest frequency down. The frequencies are evenly spaced in log."""
    dt, n = fit.time[1] - fit.time[0], len(fit.time)
    lowest = min(ridge.frequency.min() for ridge in fit.ridges)
    size = int(np.clip(max(10 / (lowest * dt), n / 40), 8, max(n // 3, 8)))
    padded, taper = np.pad(fit.signal - np.median(fit.signal), size), np.hanning(size)
    length = fft.next_fast_len(2 * size, real=True)
    edges = (np.geomspace(low, high, _N_ROWS + 1) * dt * length).round().astype(int)
    edges = edges.clip(0, length // 2)
    starts = np.linspace(0, n - 1, _N_COLUMNS).astype(int) + size // 2
    spectra = (np.abs(fft.rfft(padded[k : k + size] * taper, length)) for k in starts)
    peaks = [np.maximum.reduceat(spectrum[: edges[-1] + 1], edges[:-1]) for spectrum in spectra]
    levels = 20 * np.log10(np.transpose(peaks)[::-1] + 1e-300)
    return np.interp(levels - levels.max(), [-_RANGE_DB, 0], [255, 90])


def raw_fit_row(fit: RawFit) -> Row:
    """A decay with what the fit of its raw samples leaves, and the modes on its spectrogram."""
    parts = (fit.signal, FAINT, "signal"), (fit.residual, CHECK, "residual")
    traces = [series(fit.time, *part) for part in parts]
    decay = Panel("Time, s", fit.unit or "Signal", traces, shortened(fit.name, 50))
    every = np.concatenate([ridge.frequency for ridge in fit.ridges])
    low, high = every.min() / 1.5, min(1.5 * every.max(), 0.5 / (fit.time[1] - fit.time[0]))
    lines, notes = [], []
    for k, ridge in enumerate(fit.ridges):
        colour, rows = _COLOURS[ridge.verdict], slice(0, None, len(ridge.time) // 99 + 1)
        lines.append(Trace(ridge.time[rows], ridge.frequency[rows], colour, width=1))
        # Neighbours' numbers stand at different times.
        at = int(len(ridge.time) * (0.85 - 0.2 * (k % 4)))
        notes.append((ridge.time[at], ridge.frequency[at], str(ridge.number), colour))
    picture = Panel("Time, s", "Frequency, Hz", lines, y_limits=(low, high), log_y=True)
    limits, backdrop = (fit.time[0], fit.time[-1]), _spectrogram(fit, low, high)
    return Row([decay, picture._replace(x_limits=limits, notes=notes, backdrop=backdrop)], 360)


def exchange_row(time: Array, modes: list[tuple[int, Array, Array]], unit: str) -> Row:
    """`modes` holds each one's number, measured amplitude and forecast."""
    panels, rows = [], slice(None, None, len(time) // WIDTH + 1)
    for number, measured, forecast in modes:
        traces = [
            Trace(time[rows], measured[rows], FAINT, "measured", width=4),
            Trace(time[rows], forecast[rows], MODEL, "forecast", width=1.5),
        ]
        panel = Panel("Time, s", amplitude_label(False, unit), traces, f"Mode {number}")
        panels.append(panel._replace(y_limits=(0, 1.15 * measured.max())))
    return Row(panels)
