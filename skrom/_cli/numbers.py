"""The usual measures of damping, and how numbers are written."""

import numpy as np

from .._results.analysis import Mode
from .._results.backbone import Backbone
from .._typing import Array


def measures(frequency: Array, damping_ratio: Array) -> dict[str, Array]:
    """skrom's ratio is the decay rate over the damped frequency, so these hold at any damping."""
    decaying = np.where(damping_ratio > 0, damping_ratio, np.nan)
    return {
        "q_factor": 0.5 / decaying,
        "log_decrement": 2 * np.pi * damping_ratio,
        "decay_time_s": 1 / (2 * np.pi * frequency * decaying),
    }


def point(frequency: float, damping_ratio: float) -> dict[str, float]:
    """One frequency with every measure of its damping that exists."""
    values = {"frequency_hz": frequency, "damping_ratio": damping_ratio}
    others = measures(np.array(frequency), np.array(damping_ratio))
    return {name: float(x) for name, x in (values | others).items() if np.isfinite(x)}


def rough_values(mode: Mode) -> dict[str, float]:
    """The medians of a doubted curve. What is no mode, or does not decay, has no damping."""
    codes = {doubt.code for doubt in mode.doubts}
    if mode.backbone is None or codes & {"harmonic", "hum", "no_decay"}:
        return {}
    damping_ratio = float(np.median(mode.backbone.damping_ratio))
    frequency = float(np.median(mode.backbone.frequency))
    return point(frequency, damping_ratio) if damping_ratio > 0 else {}


def figures(value: float, digits: int = 3) -> str:
    """So many significant digits, with a Q of thousands written out."""
    rounded = float(f"{value:.{digits}g}")
    return "" if np.isnan(value) else f"{rounded:.{max(digits, 6)}g}"


def span_of(values: Array, digits: int = 3) -> str:
    """From the lowest amplitude to the highest, or one value if the two read the same."""
    return " to ".join(dict.fromkeys(figures(value, digits) for value in values[[0, -1]]))


def with_margin(value: float, band: Array | tuple[float, float], factor: float = 1) -> str:
    """To the second digit of the band's half width. `factor` is 100 for a percentage."""
    value, half = factor * value, factor * (band[1] - band[0]) / 2
    if not np.isfinite(half):
        return f"{value:.6g}" if factor == 1 else f"{value:.4g}"
    exponent = int(f"{max(half, 1e-6 * abs(value)):.1e}".partition("e")[2])
    digits = max(0, 1 - exponent)
    return f"{value:.{digits}f} ± {max(half, 10.0**-digits):.{digits}f}"


def bands_of(curve: Backbone) -> list[Array]:
    """Of the frequency and of the damping ratio; NaN if there are none."""
    missing = np.full((len(curve.amplitude), 2), np.nan)
    return [missing if own is None else own for own in (curve.frequency_band, curve.damping_band)]


def curve_headings(peak: bool) -> list[str]:
    amplitude = f"{'Peak' if peak else 'RMS'} amplitude"
    return [amplitude, "Frequency, Hz", "Damping ratio, %", "Q", "Log. decrement", "Decay time, s"]


def curve_rows(curve: Backbone, peak: bool, n_rows: int = 5) -> list[list[str]]:
    """The values under `curve_headings`, from one end of the curve to the other."""
    amplitude = curve.peak_amplitude if peak else curve.amplitude
    others = measures(curve.frequency, curve.damping_ratio).values()
    bands = bands_of(curve)
    return [
        [
            f"{amplitude[k]:.3g}",
            with_margin(float(curve.frequency[k]), bands[0][k]),
            with_margin(float(curve.damping_ratio[k]), bands[1][k], 100),
            *(figures(float(values[k])) for values in others),
        ]
        for k in np.linspace(0, len(amplitude) - 1, n_rows).round().astype(int)
    ]
