"""The files of one run, and its summary as plain data."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import __version__
from .._messages import command_wording
from .._plots.raster import as_png
from .._results.analysis import Mode, rows_of_modes
from .formats import CURVE_COLUMNS, as_csv, as_joblib, as_text, cells_of, curve_columns, curve_lists
from .numbers import measures, rough_values
from .overview import account, mode_record, modes_csv
from .responses import facts_of, files_of
from .run import Run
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
            "verdict": mode.verdict,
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
            assert mode.backbone is not None
            facts["limit_cycles"] = list(map(asdict, mode.backbone.limit_cycles))
        elif rough := rough_values(mode):
            facts["rough"] = rough
        modes.append(facts | facts_of(run, mode.number))
    return {
        "skrom": __version__,
        "table": list(map(mode_record, run.analysis.modes)),
        **account(run),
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


def result_files(run: Run) -> dict[str, bytes]:
    """All but the report, and the pictures that it shows."""
    modes = run.analysis.modes
    units = [run.unit(mode.observable) for mode in modes]
    files = {
        "modes.csv": modes_csv(list(map(mode_record, modes))),
        "backbone.csv": _csv(run, _curves(run.analysis.trusted)),
        "backbone.png": as_png(rows_of_modes(modes, run.peak, units, command_wording)),
    }
    doubtful = _curves(mode for mode in modes if mode.doubts)
    predicted = [
        (member.number, pair.observable, member.curve)
        for pair in run.pairs
        for member in pair.members
        if member.curve is not None and not pair.doubts
    ]
    tables = {"doubtful.csv": doubtful, "together.csv": predicted}
    files |= {name: _csv(run, curves) for name, curves in tables.items() if curves}
    models = {f"mode-{mode.number}": mode.model for mode in modes}
    models |= {pair.stem: pair.model for pair in run.pairs}
    files |= {f"{stem}.joblib": as_joblib(own) for stem, own in models.items() if own is not None}
    return files | files_of(run)
