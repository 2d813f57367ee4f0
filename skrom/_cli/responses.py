"""Forced responses and mode shapes as files, as words and as plain data."""

from typing import Any

import numpy as np

from .._analysis.response import SENSOR_GUESSED
from .._messages import command_wording
from .._plots.layout import Row
from .._plots.raster import as_png
from .._plots.response import frequency_response_row, responses_row
from .._results.response import ForcedResponse, drawn
from .._typing import Array
from ..io._formats.uff_modes import modes_as_uff
from .forcing import Forced
from .formats import as_csv, as_text, cells_of
from .numbers import figures
from .page import Block, Picture, Table, Text, heading
from .run import Run

HEADINGS = ["Load", "Largest peak amplitude", "At, Hz", "Jumps, Hz"]
_STANDARD_GRAVITY = 9.80665


def force_unit(run: Run) -> str:
    return next((hit.force_unit for hit in run.recordings if hit.force_unit), "")


def _load(run: Run, load: float) -> str:
    return f"{load:g} × the measured" if run.calibrated else f"{load:g} {force_unit(run)}".strip()


def _columns(response: ForcedResponse) -> dict[str, Array]:
    missing = np.full((len(response.frequency), 2), np.nan)
    low, high = (missing if response.peak_band is None else response.peak_band).T
    return {
        "frequency_hz": response.frequency,
        "amplitude": response.amplitude,
        "peak_amplitude": response.peak_amplitude,
        "phase_deg": np.degrees(response.phase),
        "stable": response.stable.astype(int),
        "branch": response.branch,
        "peak_low": low,
        "peak_high": high,
    }


def _csv(run: Run) -> bytes:
    curves = [(forced.mode, *curve) for forced in run.forced for curve in forced.curves]
    head = ["mode", "load", *_columns(curves[0][2]), "trusted", "channel", "unit"]
    rows: list[list[Any]] = [head]
    for mode, load, response in curves:
        names = run.channel(mode.observable), run.recordings[0].units[mode.observable]
        first, last = (
            [mode.number, f"{load:.10g}"],
            [int(not response.doubts), *map(as_text, names)],
        )
        rows += [[*first, *cells, *last] for cells in cells_of(_columns(response))]
    return as_csv(rows)


def files_of(run: Run) -> dict[str, bytes]:
    files = {"response.csv": _csv(run)} if run.asked and run.forced else {}
    if run.asked and (rows := [_row(run, forced) for forced in run.forced if forced.curves]):
        files["response.png"] = as_png(rows)
    if run.shapes or any(forced.measured for forced in run.forced):
        modes = [mode for mode in run.analysis.modes if mode.verdict != "doubted"]
        files["modes.uff"] = modes_as_uff(modes)
    return files


def _row(run: Run, forced: Forced) -> Row:
    unit = run.unit(forced.mode.observable)
    curves = [(_load(run, load), drawn(curve, True, unit)) for load, curve in forced.curves]
    return responses_row(f"Mode {forced.mode.number}, {forced.mode.frequency:.4g} Hz", curves)


def response_rows(run: Run, forced: Forced) -> list[list[str]]:
    """The values under `HEADINGS`."""
    rows = []
    for load, response in forced.curves:
        top = np.argmax(response.peak_amplitude)
        peak = "over " * (not response.complete) + figures(response.peak_amplitude[top])
        if response.peak_band is not None and response.complete:
            # The limits peak at other frequencies, and the lower may have jumped down by this one.
            peak += " ({} to {})".format(*map(figures, np.fmax.reduce(response.peak_band)))
        jumps = ", ".join(f"{hertz:.6g}" for hertz in response.jump_frequencies)
        hertz = f"{response.frequency[top]:.6g}" * response.complete
        rows.append([_load(run, load), peak, hertz, jumps or "none" * response.complete])
    return rows


def _without_mass(response: ForcedResponse) -> str:
    """Why no modal mass is given, if none is. The wrong kind of sensor puts it off by ω²."""
    if SENSOR_GUESSED in response.notes:
        return (
            "the kind of sensor is a guess. State it with --sensor, such as --sensor acceleration"
        )
    if "gain_scatter" in [doubt.code for doubt in response.doubts]:
        return "the gain scatters too widely. Give the hits of one point, or choose it with --point"
    return "the response is not trusted" * bool(response.doubts)


def about_scale(run: Run, forced: Forced) -> str:
    """The modal mass is given in kilograms where the units allow, and where it may be one."""
    response, first, channel = forced.curves[0][1], run.recordings[0], forced.mode.observable
    if response.frequency_offset is not None and response.calibration_error is not None:
        return (
            f"The measured points' frequencies are shifted by {response.frequency_offset:+.2%}, as "
            f"the curves are. They lie {response.calibration_error:.1%} off the curve of load 1."
        ).replace("%", " %")
    if response.gain is None or response.modal_mass is None:
        return ""
    if reason := _without_mass(response):
        return f"No gain or modal mass is given, as {reason}."
    text = f"Gain {figures(response.gain)}"
    if response.gain_scatter is not None:
        text += f", with a scatter of {figures(100 * response.gain_scatter, 2)} % between hits"
    hit, sensed = forced.measured.point if forced.measured else "", first.points[channel]
    if hit and sensed and hit != sensed:
        return f"{text}, from point {hit} to point {sensed}."
    metres = {"g": _STANDARD_GRAVITY, "m": 1.0, "mm": 1e-3}.get(first.units[channel].split("/")[0])
    mass = f"{figures(response.modal_mass)} in the recordings' units"
    if metres and force_unit(run) == "N":
        mass = f"{figures(response.modal_mass / metres)} kg"
    condition = "" if hit and sensed else ", if the sensor is at the hammer's point"
    return f"{text}. Modal mass {mass}{condition}."


def scales_of(run: Run) -> list[Block]:
    """Each mode's gain, where no responses were asked for. A reason that modes share comes once."""
    numbers: dict[str, list[str]] = {}
    for forced in (forced for forced in run.forced if forced.curves and not run.asked):
        numbers.setdefault(about_scale(run, forced), []).append(str(forced.mode.number))
    return [Text(f"Mode {', '.join(own)}: {text}") for text, own in numbers.items() if text]


def remarks_on(forced: Forced) -> list[str]:
    notes = (command_wording(note) for _, response in forced.curves for note in response.notes)
    joint = ["These are the responses of the two modes' joint model."] * forced.joint
    told = " ".join(forced.warnings)
    return [note for note in dict.fromkeys([*joint, *notes]) if note not in told]


def response_section(run: Run, forced: Forced) -> list[Block]:
    number, channel = forced.mode.number, forced.mode.observable
    doubted = any(response.doubts for _, response in forced.curves)
    title = f"Forced response of mode {number}, in {run.label(channel)}" + ": not trusted" * doubted
    blocks: list[Block] = [heading(title, 3), Text(forced.warnings, "doubt")]
    if forced.curves:
        blocks += [
            Picture([_row(run, forced)], f"Responses of mode {number} to a sine load"),
            Table(HEADINGS, response_rows(run, forced)),
            Text(about_scale(run, forced)),
            Text(remarks_on(forced)),
        ]
    if forced.measured is not None:
        ratio = f"{run.unit(channel)} over force" + f" ({force_unit(run)})" * bool(force_unit(run))
        row = frequency_response_row(*forced.measured[:3], ratio)
        caption = (
            "The hits' own frequency response, and that of this mode's model to the same pulses. "
            "Other modes add to the measured one on its flanks."
        )
        blocks += [Text(caption, "note"), Picture([row], "Measured and modelled response")]
    return blocks


def facts_of(run: Run, number: int) -> dict[str, Any]:
    """For one mode's entry in the JSON."""
    facts: dict[str, Any] = {}
    if (shape := run.shapes.get(number)) is not None:
        low = shape[0] / shape[0][np.argmax(np.abs(shape[0]))]
        facts["shape"] = {
            "points": shape.points,
            "real": low.real.tolist(),
            "imag": low.imag.tolist(),
        }
    for forced in (f for f in run.forced if f.mode.number == number and f.curves):
        first = forced.curves[0][1]
        facts |= {
            "gain": first.gain,
            "gain_scatter": first.gain_scatter,
            "modal_mass": None if _without_mass(first) else first.modal_mass,
            "frequency_offset": first.frequency_offset,
            "calibration_error": first.calibration_error,
        }
        facts["gain_doubt_codes"] = [doubt.code for doubt in first.doubts]
        if run.asked:
            facts["responses"] = [_as_lists(load, response) for load, response in forced.curves]
    return facts


def _as_lists(load: float, response: ForcedResponse) -> dict[str, Any]:
    return {
        "load": load,
        "complete": response.complete,
        "jumps_hz": response.jump_frequencies.tolist(),
        "doubts": list(map(command_wording, response.doubts)),
        "notes": list(map(command_wording, response.notes)),
    } | {name: x.tolist() for name, x in _columns(response).items() if np.isfinite(x).all()}
