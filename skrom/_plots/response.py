"""Forced responses, mode shapes and frequency response functions."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .curves import colour_of
from .layout import (
    CHECK,
    DOUBT,
    FAINT,
    INK,
    MODEL,
    Panel,
    Row,
    Trace,
    amplitude_label,
    band,
    told_apart,
)

_MOST_TICKS = 16


class Response(NamedTuple):
    frequency: Array
    amplitude: Array
    band: Array | None
    phase: Array
    stable: Array
    branch: Array
    jumps: Array
    doubtful: bool
    amplitude_label: str
    points: Array | None  # measured frequencies and amplitudes, in two rows


def response_panels(curve: Response) -> list[Panel]:
    """Unstable stretches are dashed, and the folds where a sweep jumps are circled."""
    table = np.column_stack([curve.frequency, curve.amplitude, np.degrees(curve.phase)])
    table = table if curve.band is None else np.hstack([table, curve.band])
    # The two kinds of stretch share the point at which they meet.
    chosen = curve.stable, np.convolve(~curve.stable, [1, 1, 1])[1:-1] > 0
    breaks = np.flatnonzero(np.diff(curve.branch)) + 1
    stable, unstable = (
        np.insert(np.where(own[:, None], table, np.nan), breaks, np.nan, axis=0) for own in chosen
    )
    size, phase = (
        [
            Trace(stable[:, 0], stable[:, k]),
            Trace(unstable[:, 0], unstable[:, k], style="--", width=1.5),
        ]
        for k in (1, 2)
    )
    size += band(stable[:, 0], None if curve.band is None else stable[:, 3:])
    folds = np.isin(curve.frequency, curve.jumps)
    size.append(Trace(curve.frequency[folds], curve.amplitude[folds], style="o"))
    if curve.points is not None:
        size.append(Trace(curve.points[0], curve.points[1], INK, "measured, at load 1", "o"))
    title = "Doubtful: see the warnings" * curve.doubtful
    return [
        Panel("Frequency, Hz", curve.amplitude_label, size, title, DOUBT, from_zero=True),
        Panel("Frequency, Hz", "Phase, degrees", phase),
    ]


def responses_row(title: str, curves: list[tuple[str, Response]]) -> Row:
    """One mode's responses, with the names of their loads."""
    each = [response_panels(curve) for _, curve in curves]
    size, phase = (max(own, key=lambda panel: panel.title) for own in zip(*each, strict=True))
    traces: tuple[list[Trace], list[Trace]] = [], []
    for k, ((name, _), panels) in enumerate(zip(curves, each, strict=True)):
        panels[0].traces[0] = panels[0].traces[0]._replace(label=name)
        for own, panel in zip(traces, panels, strict=True):
            own += [
                trace._replace(colour=colour_of(k)) for trace in panel.traces if not trace.colour
            ]
    # The loads share their measured points, which alone have a colour of their own.
    traces[0].extend(trace for trace in size.traces if trace.colour)
    return Row([size._replace(traces=traces[0]), phase._replace(traces=traces[1], title=title)])


def shapes_row(shapes: list[tuple[float, Array]], names: list[str]) -> Row:
    """Each complex shape, with its RMS amplitude, is scaled to one at the same point."""
    places, largest = np.arange(len(names)), np.argmax(np.abs(shapes[0][1]))
    shown = places[:: -(-len(names) // _MOST_TICKS)]
    ticks = [(k, told_apart(names[k], names, max(48 // len(shown), 4))) for k in shown]
    panels = []
    for part, text in ((np.real, "In phase"), (np.imag, "In quadrature")):
        traces = []
        for (amplitude, shape), colour in zip(shapes, (MODEL, CHECK), strict=False):
            name = f"{amplitude_label(False, '')} {amplitude:.3g}" * (part is np.imag)
            line = Trace(places, part(shape / shape[largest]), colour, name, width=1.5)
            traces += [line, line._replace(label="", style="o")]
        panels.append(Panel("", text, traces, y_limits=(-1.15, 1.15), x_names=ticks))
    return Row(panels, 240)


def frequency_response_row(frequency: Array, measured: Array, model: Array, unit: str) -> Row:
    """Complex ratios of the response to the force."""
    size, phase, turns = [], [], np.unwrap(np.angle(model))
    parts = (measured, FAINT, "measured", 4), (model, MODEL, "this mode's model", 1.5)
    for values, colour, name, width in parts:
        size.append(Trace(frequency, np.abs(values), colour, name, width=width))
        degrees = np.degrees(turns + np.angle(values / model))
        phase.append(Trace(frequency, degrees, colour, width=width))
    hertz = "Frequency, Hz"
    return Row([Panel(hertz, unit, size, log_y=True), Panel(hertz, "Phase, degrees", phase)], 280)
