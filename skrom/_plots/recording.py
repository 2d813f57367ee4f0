"""One channel against time, and its spectrum with the modes marked."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from .._signal.spectrum import power_spectrum
from .._typing import Array
from .layout import CHARACTER, DOUBT, MODEL, MOST_POINTS, Page, label, plot_series, size_of


def plot_recording(
    values: Array,
    dt: float,
    modes: list[tuple[int, float, bool]],
    figure: Any,
    unit: str,
    start: float = 0.0,
) -> Any:
    """`modes` holds each one's number, frequency and whether it is trusted, the lowest first."""
    page = Page(figure, 10, 3)
    signal, spectrum = page.row(2, 0, 3)
    plot_series(signal, start + dt * np.arange(len(values)), values, color=MODEL)
    label(signal, "Time, s", unit or "Signal")
    # Silence before the hit, as long as the record, moves the start of the decay under the taper.
    padded = np.concatenate([np.zeros(len(values)), values - values.mean()])
    level = 10 * np.log10(power_spectrum(padded[:, None])[1:] + 1e-300)
    frequency = np.arange(1, len(level) + 1) / (len(padded) * dt)
    edges = np.unique(np.geomspace(1, len(level), MOST_POINTS).astype(int) - 1)
    peaks = np.maximum.reduceat(level, edges) - level.max()
    spectrum.semilogx(frequency[edges], peaks, color=MODEL, lw=0.8)
    spectrum.set_xlim(max(modes[0][1] / 8, frequency[0]), frequency[-1])
    spectrum.set_ylim(max(peaks.min(), -110), 5)
    _mark(spectrum, modes)
    label(spectrum, "Frequency, Hz", "Level, dB")
    return page.finished()


def _mark(axis: Any, modes: list[tuple[int, float, bool]]) -> None:
    """Number the modes above the axes. Close ones are moved apart, with a line to their place."""
    low, high = np.log(axis.get_xlim())
    places = (np.log([hertz for _, hertz, _ in modes]) - low) / (high - low)
    gap = 8 * CHARACTER * (len(str(modes[-1][0])) + 0.8) / size_of(axis)[0]
    steps = min(gap, 1 / len(modes)) * np.arange(len(modes))
    spread = np.clip(isotonic_regression(places - steps).x, 0, 1 - steps[-1]) + steps
    for (number, hertz, trusted), place, moved in zip(modes, places, spread, strict=True):
        colour = "black" if trusted else DOUBT
        style = {"color": colour, "transform": axis.transAxes, "clip_on": False}
        axis.axvline(hertz, color=colour, lw=0.5, ls=":")
        axis.plot([place, moved], [1, 1.05], lw=0.5, scalex=False, scaley=False, **style)
        axis.text(moved, 1.055, str(number), ha="center", va="bottom", fontsize=8, **style)
