"""The report on one structure: the table, the signal, and a section for each mode and pair."""

from dataclasses import replace

import numpy as np

from .._messages import command_wording
from .._plots.layout import Row
from .._plots.recording import Signal, exchange_row, raw_fit_row, signal_panel, spectrum_panel
from .._plots.response import shapes_row
from .._results.analysis import Mode, rows_of_modes
from .._results.diagnostics import rows_of_diagnostics
from .numbers import curve_headings, curve_rows, figures, point
from .overview import LEGEND, about_curve, overview
from .page import Block, Folded, Picture, Table, Text, heading, warnings_section
from .responses import response_section, scales_of
from .results import settings_of
from .run import Run
from .together import Pair

_SETTINGS = {
    "refined": "The curve comes from the raw samples",
    "bands_hz": "Filter bands, Hz",
    "window": "Window, samples",
    "stride": "Stride, samples",
    "n_decays": "Decays used",
    "first_decay_samples": "First decay, from and to sample",
    "encoder_order": "Encoder order",
    "dynamics": "Dynamics",
    "kappa": "κ",
    "decoder_order": "Decoder order",
    "solver": "The solver stopped because",
}


def page(run: Run) -> list[Block]:
    analysis = run.analysis
    about = f"{1 / analysis.dt:.8g} samples a second. "
    about += f"Channels: {', '.join(run.recordings[0].labels)}. {run.remark}"
    if run.start or run.end is not None:
        end = "its end" if run.end is None else f"{run.end:g} s"
        about += f" Each recording is used from {run.start:.5g} s to {end}; sample numbers count "
        about += "from the start of that stretch."
    lengths = [(recording.name, len(recording.values)) for recording in run.recordings]
    recordings = [[name, str(n), f"{n * analysis.dt:.4g}"] for name, n in lengths]
    return [
        *overview(run, not run.pairs),
        Text(LEGEND, "note"),
        *warnings_section(run.warnings),
        heading("Signal and spectrum"),
        Text(about),
        *_signal_section(run),
        *(block for mode in analysis.modes for block in _mode_section(run, mode)),
        *(block for pair in run.pairs for block in _pair_section(run, pair)),
        heading("Repeat this run"),
        Text(run.code, tag="pre"),
        Table(["Recording", "Samples", "Seconds"], recordings),
    ]


def asked_for(run: Run) -> list[Block]:
    """The sections that the terminal shows too."""
    sections = [_pair_section(run, pair) for pair in run.pairs]
    sections += [response_section(run, f) for f in run.forced if run.asked and f.curves]
    return [block for section in (*sections, scales_of(run)) for block in section]


def _signal(run: Run, position: int) -> Signal:
    recording = run.recordings[position]
    time = run.start + run.analysis.dt * np.arange(len(recording.values))
    discarded = [(first, last) for k, first, last, _ in run.discarded() if k == position]
    return Signal(recording.name, run.unit(0), time, recording.values[:, 0], discarded)


def discarded_pictures(run: Run, prefix: str = "") -> list[Block]:
    """A close view of what was left out of each recording, as a bounce is only a few samples."""
    panels = []
    for signal in (_signal(run, k) for k in sorted({k for k, *_ in run.discarded()})):
        ends = np.ravel(signal.discarded)
        near = np.abs(signal.time - ends.mean()) <= 5 * np.ptp(ends) + 20 * run.analysis.dt
        view = signal._replace(time=signal.time[near], values=signal.values[near])
        panels.append(signal_panel(view._replace(name=prefix + signal.name)))
    rows = [Row(panels[k : k + 2], 200) for k in range(0, len(panels), 2)]
    return [Picture(rows, "The stretches that were left out")] if rows else []


def _signal_section(run: Run) -> list[Block]:
    first = _signal(run, 0)
    marks = [(mode.number, mode.frequency, mode.verdict) for mode in run.analysis.modes]
    row = Row([signal_panel(first), spectrum_panel(first, marks)])
    harmonics = ", ".join(f"{frequency:.4g}" for frequency in run.analysis.harmonics)
    blocks = [
        Picture([row], "The first recording and its spectrum"),
        *discarded_pictures(run),
        Text(f"Harmonics, not modes: {harmonics} Hz." * bool(harmonics), "note"),
    ]
    if run.raw_fits:
        caption = (
            "The strongest decay, and what the fit of all the modes leaves of it: for a good fit, "
            "only noise. The lines on its spectrogram are the fitted frequencies."
        )
        rows = list(map(raw_fit_row, run.raw_fits))
        blocks += [Picture(rows, "A decay, its residual and its modes"), Text(caption, "note")]
    return blocks


def _in_words(values: dict[str, float]) -> str:
    forms = {
        "damping_ratio": "damping ratio {} %",
        "q_factor": "Q {}",
        "log_decrement": "log. decrement {}",
        "decay_time_s": "decay time {} s",
    }
    values = values | {"damping_ratio": 100 * values["damping_ratio"]}
    parts = [form.format(figures(values[k])) for k, form in forms.items() if k in values]
    return ", ".join([f"{figures(values['frequency_hz'], 5)} Hz", *parts])


def _mode_section(run: Run, mode: Mode) -> list[Block]:
    blocks: list[Block] = [heading(f"Mode {mode.number}, near {mode.frequency:.4g} Hz")]
    doubts = list(map(command_wording, mode.doubts))
    if mode.linear is None:
        blocks += [Text("Not trusted.", "doubt"), Text(doubts, "doubt")]
    elif doubts:
        values = _in_words(point(mode.linear.frequency, mode.linear.damping_ratio))
        blocks += [Text(f"As a linear mode: {values}. Why it has no curve:"), Text(doubts)]
    blocks.append(Text([*mode.resonances, *about_curve(run, mode)], "note"))
    fit = _fit_of(run, mode)
    if mode.trusted and mode.backbone is not None:
        blocks += [
            Text(f"Amplitudes are those of {run.label(mode.observable)}."),
            Table(curve_headings(run.peak), curve_rows(mode.backbone, run.peak)),
            *fit,
        ]
        if (shape := run.shapes.get(mode.number)) is not None:
            ends = list(zip(mode.backbone.amplitude[[0, -1]], np.asarray(shape), strict=True))
            blocks += [
                heading("Mode shape", 3),
                Picture([shapes_row(ends, list(shape.points))], f"The shape of mode {mode.number}"),
                Text(f"At both ends of the curve; MAC {shape.mac(shape[0])[1]:.5f}.", "note"),
            ]
    elif fit:
        blocks.append(Folded("The fit, to find the cause", fit))
    for forced in (forced for forced in run.forced if forced.mode is mode):
        section = response_section(run, forced)
        blocks += section if run.asked else [Folded("Forced response", section[1:])]
    return blocks


def _fit_of(run: Run, mode: Mode) -> list[Block]:
    unit, description = run.unit(mode.observable), f"Curves and checks of mode {mode.number}"
    if mode.diagnostics is None:
        rows = rows_of_modes([mode], run.peak, [unit])
        return [Picture(rows, description)] if mode.trusted else []
    checks = replace(mode.diagnostics, time=mode.diagnostics.time + run.start)
    settings = settings_of(mode)
    cells = [[_SETTINGS[k], str(settings[k]).strip("[]")] for k in _SETTINGS if k in settings]
    caption = (
        f"Fit error: {100 * settings['fit_error']:.2g} % of the mode's motion. The circles come "
        "from a band-pass filter on the raw signal."
    )
    return [
        Picture(
            rows_of_diagnostics(checks, run.peak, unit), description, f"mode-{mode.number}.png"
        ),
        Text(caption, "note"),
        Folded("Settings", [Table(["Setting", "Value"], cells)]),
    ]


def _pair_section(run: Run, pair: Pair) -> list[Block]:
    title = pair.title + ": not trusted" * bool(pair.doubts)
    blocks: list[Block] = [heading(title), Text(pair.doubts, "doubt")]
    if levels := [(member.number, member.measured, member.forecast) for member in pair.members]:
        row = exchange_row(pair.time + run.start, levels, run.unit(pair.observable))
        caption = (
            f"The strongest decay, in {pair.recording}, and its forecast from the start alone. The "
            "model was fitted to this decay too."
        )
        picture = Picture([row], "Measured and forecast amplitudes", f"{pair.stem}.png")
        blocks += [Text(caption, "note"), picture]
    for member in pair.members:
        curve = "Its curve, with the other mode at rest, is a prediction and has no bands."
        if member.curve is None:
            curve = "It has no curve of its own in this model, as when it drives the other mode."
        miss = f"The forecast of its amplitude is {figures(100 * member.miss, 2)} % off."
        blocks += [
            Text(f"Mode {member.number}, at small amplitude: {_in_words(member.linear)}"),
            Text([miss, curve]),
        ]
        if member.curve is not None and not pair.doubts:
            rows = curve_rows(member.curve, run.peak)
            blocks.append(Table(curve_headings(run.peak), rows, "note"))
    return blocks
