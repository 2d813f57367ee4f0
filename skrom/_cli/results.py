"""The files of one run, and its summary as plain data."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import joblib
import numpy as np

from .. import __version__
from .._data.progress import counted, progress
from .._messages import command_wording
from .._plots.exchange import plot_exchange
from .._plots.raw_fit import plot_raw_fits
from .._plots.recording import plot_recording
from .._results.analysis import Mode, plot_modes
from .damping import measures, rough_values
from .formats import CURVE_COLUMNS, as_csv, as_joblib, as_png, cells_of, curve_columns, curve_lists
from .responses import drawings_of, facts_of, files_of
from .run import Run, as_text
from .together import Pair

_MEASURES = ("q_factor", "log_decrement", "decay_time_s")


def _csv(run: Run, curves: list[tuple[int, int, Any]]) -> bytes:
    """`curves` holds each mode's number, channel and backbone."""
    rows: list[list[Any]] = [["mode", *CURVE_COLUMNS, "channel", *_MEASURES, "unit"]]
    for number, position, curve in curves:
        name, unit = as_text(run.channel(position)), as_text(run.recordings[0].units[position])
        others = cells_of(measures(curve.frequency, curve.damping_ratio))
        for cells, more in zip(cells_of(curve_columns(curve)), others, strict=True):
            rows.append([number, *cells, name, *more, unit])
    return as_csv(rows)


def _curves(modes: Iterable[Mode]) -> list[tuple[int, int, Any]]:
    return [(m.number, m.observable, m.backbone) for m in modes if m.backbone is not None]


def settings_of(mode: Mode) -> dict[str, Any]:
    """What the data chose for this mode."""
    embedder, rom = mode.model[0], mode.model[-1]
    if rom._fitted.columns == "inputs":
        return {"stride": embedder.stride_, "dynamics": rom.dynamics_, "fit_error": rom.fit_error_}
    first = rom.spans_[0] if rom.spans_ is not None else [0, 0, 2]
    return {
        "refined": rom.refined_,
        "bands_hz": [round(float(f), 3) for f in embedder.frequencies_],
        "window": embedder.window_,
        "stride": embedder.stride_,
        "n_decays": 0 if rom.spans_ is None else len(rom.spans_),
        "first_decay_samples": [
            int(first[1] * embedder.stride_),
            int((first[2] - 1) * embedder.stride_ + embedder.window_),
        ],
        "encoder_order": rom.foliation_.order_,
        "dynamics": rom.dynamics_,
        "kappa": rom.kappa_ if np.isfinite(rom.kappa_) else "all states",
        "decoder_order": rom.order_,
        "fit_error": min(float(rom.fit_error_), 1.0),
        "solver": rom.stop_reason_,
    }


def _pair_summary(run: Run, pair: Pair) -> dict[str, Any]:
    members = [
        {
            "mode": member.number,
            "small_amplitude": member.linear,
            "forecast_error": member.miss,
            "curve": None if member.curve is None else curve_lists(member.curve),
        }
        for member in pair.members
    ]
    return {
        "modes": list(pair.numbers),
        "trusted": not pair.doubts,
        "doubts": pair.doubts,
        "channel": run.channel(pair.observable),
        "members": members,
    }


def summary(run: Run, folder: str) -> dict[str, Any]:
    modes = []
    for mode in run.analysis.modes:
        facts: dict[str, Any] = {
            "mode": mode.number,
            "peak_hz": mode.frequency,
            "trusted": mode.trusted,
            "doubts": list(map(command_wording, mode.doubts)),
            "doubt_codes": [doubt.code for doubt in mode.doubts],
            "resonances": list(mode.resonances),
            "notes": [] if mode.backbone is None else list(mode.backbone.notes),
            "recordings": run.names(mode.recordings),
        }
        if mode.trusted:
            facts |= {"channel": run.channel(mode.observable), "settings": settings_of(mode)}
            facts |= curve_lists(mode.backbone) | {"unit": run.recordings[0].units[mode.observable]}
        elif rough := rough_values(mode):
            facts["rough"] = rough
        modes.append(facts | facts_of(run, mode.number))
    return {
        "skrom": __version__,
        "recordings": [recording.name for recording in run.recordings],
        "channels": list(run.recordings[0].channels),
        "fs": 1 / run.analysis.dt,
        "warnings": run.warnings,
        "harmonics_hz": run.analysis.harmonics.tolist(),
        "modes": modes,
        "out": folder,
        "start_s": run.start,
        "end_s": run.end,
        "together": [_pair_summary(run, pair) for pair in run.pairs],
        "groups": list(map(run.names, run.analysis.groups)),
    }


def curve_files(run: Run) -> dict[str, bytes]:
    files = {"backbone.csv": _csv(run, _curves(run.analysis.trusted))}
    if doubtful := _curves(mode for mode in run.analysis.modes if mode.doubts):
        files["doubtful.csv"] = _csv(run, doubtful)
    return files


def result_files(run: Run, n_jobs: int) -> dict[str, bytes]:
    """Everything but the report, and its own pictures, whose names have no suffix."""
    analysis = run.analysis
    files = curve_files(run) | files_of(run)
    predicted = [
        (member.number, pair.observable, member.curve)
        for pair in run.pairs
        for member in pair.members
        if member.curve is not None and not pair.doubts
    ]
    if predicted:
        files["together.csv"] = _csv(run, predicted)
    units = [run.unit(mode.observable) for mode in analysis.modes]
    first = run.recordings[0].values[:, 0]
    marks = [(mode.number, mode.frequency, mode.trusted) for mode in analysis.modes]
    drawings: dict[str, Callable[..., Any]] = {
        "backbone.png": partial(
            plot_modes, analysis, peak=run.peak, units=units, wording=command_wording
        ),
        "signal": partial(
            plot_recording, first, analysis.dt, marks, unit=run.unit(0), start=run.start
        ),
    }
    drawings |= drawings_of(run)
    if run.raw_fits:
        drawings["raw-fit"] = partial(plot_raw_fits, list(run.raw_fits))
    for mode, unit in zip(analysis.modes, units, strict=True):
        if mode.diagnostics is not None:
            checks = replace(mode.diagnostics, time=mode.diagnostics.time + run.start)
            drawings[f"mode-{mode.number}.png"] = partial(checks.plot, peak=run.peak, unit=unit)
            files[f"mode-{mode.number}.joblib"] = as_joblib(mode.model)
    for pair in run.pairs:
        if levels := [(m.number, m.measured, m.forecast) for m in pair.members]:
            drawings[f"{pair.stem}.png"] = partial(
                plot_exchange, pair.time + run.start, levels, unit=run.unit(pair.observable)
            )
            files[f"{pair.stem}.joblib"] = as_joblib(pair.model)
    # Drawing takes as long as fitting, and the fits' workers are still there.
    with progress(False, "Drawing"):
        drawn = joblib.Parallel(n_jobs, return_as="generator")(
            joblib.delayed(as_png)(draw) for draw in drawings.values()
        )
        pictures = list(counted(drawn, len(drawings), "pictures"))
    return files | dict(zip(drawings, pictures, strict=True))
