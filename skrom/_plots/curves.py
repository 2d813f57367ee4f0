"""Frequency and damping against amplitude: alone, with the evidence, or compared."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .layout import CHECK, DOUBT, FAINT, INK, LINE, MODEL, Panel, Row, Trace, band, series, span

_QUANTITIES = (1, "Frequency, Hz"), (100, "Damping ratio, %")
# matplotlib's cycle, which users know
_COLOURS = "#1f77b4 #ff7f0e #2ca02c #d62728 #9467bd #8c564b #e377c2 #7f7f7f #bcbd22 #17becf"


class Curve(NamedTuple):
    amplitude: Array
    frequency: Array
    damping_ratio: Array
    frequency_band: Array | None
    damping_band: Array | None
    doubtful: bool
    amplitude_label: str
    # Amplitude, frequency and damping ratio by a band-pass filter, of shape (n_points, 3).
    band_pass: Array = np.empty((0, 3))
    cycles: tuple[tuple[float, float, bool], ...] = ()  # amplitude, frequency, and whether stable


class Sweep(NamedTuple):
    """Frequency and damping ratio against a parameter, at one amplitude."""

    label: str
    values: Array
    rates: Array  # (2, 3, n_values): of each quantity, its value and the limits of its band
    measured: Array  # rows of (parameter, frequency, damping ratio)


def curve_panels(curve: Curve) -> list[Panel]:
    panels, x = [], curve.amplitude
    pairs = (curve.frequency, curve.frequency_band), (curve.damping_ratio, curve.damping_band)
    for (values, limits), (factor, name) in zip(pairs, _QUANTITIES, strict=True):
        line = Trace(
            x,
            factor * values,
        )
        if curve.doubtful:
            line = line._replace(colour=DOUBT, label="doubtful", style=":")
        shade = band(x, None if limits is None else factor * limits)
        panels.append(Panel(curve.amplitude_label, name, [line, *shade]))
    for amplitude, frequency, stable in curve.cycles:
        name, colour = ("stable cycle", INK) if stable else ("unstable cycle", DOUBT)
        for panel, value, label in zip(panels, (frequency, 0.0), ("", name), strict=True):
            panel.traces.append(Trace(np.array([amplitude]), np.array([value]), colour, label, "o"))
    if curve.doubtful:
        title = "Doubtful: do not rely on this curve"
        panels[0] = panels[0]._replace(title=title, title_colour=DOUBT)
    return panels


def checked_panels(curve: Curve) -> list[Panel]:
    """With the points of the cross-check."""
    panels, name = curve_panels(curve), "model" + ", 95 % band" * (curve.damping_band is not None)
    for k, (factor, _) in enumerate(_QUANTITIES):
        traces, values = panels[k].traces, factor * curve.band_pass[:, 1 + k]
        label = "" if k else traces[0].label or name
        traces[0] = traces[0]._replace(colour=traces[0].colour or MODEL, label=label)
        if len(values):
            # A few wild points must not flatten the curve.
            own = np.concatenate([*(t.y.ravel() for t in traces), np.quantile(values, [0.1, 0.9])])
            low, high = np.nanmin(own), np.nanmax(own)
            limits = low - 0.15 * (high - low), high + 0.15 * (high - low)
            traces.append(Trace(curve.band_pass[:, 0], values, CHECK, "band-pass" * (not k), "o"))
            panels[k] = panels[k]._replace(y_limits=limits)
    return panels


def evidence_row(bins: tuple[Array, ...], decay: tuple[Array, ...], label: str, unit: str) -> Row:
    """`bins`: amplitude, density, mean and largest error. `decay`: time, mode and forecast."""
    amplitude, density, mean_error, max_error = bins
    edges = (amplitude[:, None] + [-amplitude[0], amplitude[0]]).ravel()
    bars = Trace(edges, np.outer(density.repeat(2), [0, 100]), FAINT, style="band")
    errors = [
        Trace(amplitude, max_error + 1e-17, FAINT, "largest"),
        Trace(amplitude, mean_error + 1e-17, MODEL, "mean"),
    ]
    extremes = np.log10([np.nanmin(errors[1].y), np.nanmax(errors[0].y)])
    decades = 10 ** np.floor(extremes[0]), 10 ** (np.floor(extremes[1]) + 1)
    time, projected, forecast = decay
    forecasts = [
        series(time, projected - projected.mean(), FAINT, "measured mode"),
        series(time, forecast - projected.mean(), MODEL, "forecast")._replace(opacity=0.35),
        series(time, forecast - projected, CHECK, "difference"),
    ]
    panels = [
        Panel(label, "Share of the data, %", [bars]),
        Panel(label, "One-step error, E_rel", errors, y_limits=decades, log_y=True),
        Panel("Time, s", unit or "Signal", forecasts),
    ]
    return Row(panels, 260)


def colour_of(position: int) -> str:
    return _COLOURS.split()[position % len(_COLOURS.split())]


def comparison_row(curves: dict[int, tuple[str, Curve]], apart: list[list[Array]]) -> Row:
    """`apart` holds the ranges of amplitude to mark, for the frequency and for the damping."""
    panels = curve_panels(next(iter(curves.values()))[1])
    for k, panel in enumerate(panels):
        panel.traces[:] = [span(low, high, FAINT, "the curves differ") for low, high in apart[k]]
        for position, (name, curve) in curves.items():
            line, *shade = curve_panels(curve)[k].traces
            colour, style = colour_of(position), ("-", "--", ":")[position // 10 % 3]
            panel.traces.append(line._replace(colour=colour, style=style, label=name * (not k)))
            panel.traces.extend(trace._replace(colour=colour) for trace in shade)
    return Row(panels, 280 + LINE * len(curves))


def sweep_row(sweeps: list[Sweep], parameter: str) -> Row:
    panels = [Panel(parameter, name, []) for _, name in _QUANTITIES]
    for k, (factor, _) in enumerate(_QUANTITIES):
        for sweep, style in zip(sweeps, ("-", "--"), strict=False):
            middle, *limits = factor * np.asarray(sweep.rates[k])
            line = Trace(sweep.values, middle, INK, sweep.label * (not k), style)
            folders = Trace(sweep.measured[:, 0], factor * sweep.measured[:, 1 + k], style="o")
            panels[k].traces.extend([line, *band(sweep.values, np.transpose(limits)), folders])
    return Row(panels)
