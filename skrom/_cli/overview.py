"""The table of modes that heads the terminal, the JSON and the report, and is `modes.csv`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._messages import cause_of
from .._results.analysis import Mode
from .formats import as_csv, as_text
from .numbers import curve_headings, curve_rows, figures, rough_values, span_of, with_margin
from .page import Block, Table, Text, heading
from .run import Run

LEGEND = (
    "A mode with a curve has a trusted trend with amplitude, given from the lowest amplitude to "
    "the highest. For a linear one only the constant frequency and damping that fit it best can be "
    "trusted. A doubted one has at most rough values, marked ≈. Bands and ± are 95 % limits for "
    "noise and scatter; they leave out the sensor's calibration and mass."
)


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def mode_record(mode: Mode) -> dict[str, Any]:
    """A row of `modes.csv`. A doubted mode has only the frequency of its peak."""
    values = [mode.frequency, *[np.nan] * 5]
    if own := mode.linear:
        values = [own.frequency, own.damping_ratio, *own.frequency_band, *own.damping_band]
    names = "frequency_hz damping_ratio frequency_low_hz frequency_high_hz damping_low damping_high"
    return {
        "mode": mode.number,
        "verdict": mode.verdict,
        **dict(zip(names.split(), map(_known, values), strict=True)),
        "energy_share": _known(mode.energy_share),
        "reason": " ".join(map(cause_of, mode.doubts)),
    }


def modes_csv(records: list[dict[str, Any]]) -> bytes:
    def cell(value: Any) -> str:
        return (
            as_text(value) if isinstance(value, str) else "" if value is None else f"{value:.10g}"
        )

    return as_csv([list(records[0]), *(list(map(cell, own.values())) for own in records)])


def account(run: Run) -> dict[str, Any]:
    """For the JSON: what the modes explain, and what was left out."""
    discarded = [
        {"recording": run.recordings[k].name, "start_s": first, "end_s": last, "cause": cause}
        for k, first, last, cause in run.discarded()
    ]
    return {"explained": _known(run.analysis.explained), "discarded": discarded}


def _cells(mode: Mode) -> list[str]:
    if own := mode.linear:
        frequency = with_margin(own.frequency, own.frequency_band)
        damping = with_margin(own.damping_ratio, own.damping_band, 100)
    else:
        rough = rough_values(mode).get("damping_ratio")
        frequency = f"≈ {figures(mode.frequency, 4)}"
        damping = f"≈ {figures(100 * rough, 2)}" if rough else ""
    if mode.doubts or (curve := mode.backbone) is None:
        codes = ", ".join(dict.fromkeys(doubt.code.replace("_", " ") for doubt in mode.doubts))
        remark = f"{'none' if own else 'not trusted'}: {codes}"
    else:
        remark = f"{span_of(curve.frequency, 5)} Hz, {span_of(100 * curve.damping_ratio, 2)} %"
    share = "< 0.01" if mode.energy_share < 1e-4 else figures(100 * mode.energy_share, 2)
    return [str(mode.number), mode.verdict, frequency, damping, share, remark]


def modes_table(modes: Sequence[Mode]) -> Table:
    head = ["Mode", "Verdict", "Frequency, Hz", "Damping ratio, %", "Energy, %", "Curve"]
    return Table(head, list(map(_cells, modes)))


def about_energy(run: Run) -> list[str]:
    """The share that is explained, and a line for each cause of leaving samples out."""
    stretches: dict[str, list[str]] = {}
    for k, first, last, cause in run.discarded():
        # With enough digits to tell the ends of a short stretch apart
        digits = 3 + int(np.log10(max(last / max(last - first, run.analysis.dt), 1)))
        name = f"{run.recordings[k].name} " * (len(run.recordings) > 1)
        stretches.setdefault(cause, []).append(f"{name}{first:.{digits}g} to {last:.{digits}g} s")
    # Rounded down, as 100 % would claim that nothing is missing.
    share = np.floor(1000 * run.analysis.explained) / 10
    lines = [f"The modes explain {share:g} % of the vibration's energy."] * bool(np.isfinite(share))
    return lines + [f"Left out ({cause}): {', '.join(own)}." for cause, own in stretches.items()]


def _partners(modes: Sequence[Mode]) -> list[str]:
    """The driver is read from the doubt's own words, so that the two cannot differ."""
    return [
        f"To fit mode {mode.number} with its driver, add --together {driver} {mode.frequency:.4g}"
        for mode in modes
        for doubt in mode.doubts
        if doubt.code == "driven"
        for driver in re.findall(r"([\d.e+-]+) Hz", doubt)[:1]
    ]


def overview(run: Run, advise: bool) -> list[Block]:
    modes, groups = run.analysis.modes, run.analysis.groups
    shared = [
        f"Group {k} of the recordings that share their modes: {', '.join(run.names(group))}"
        for k, group in enumerate(groups if len(groups) > 1 else (), start=1)
    ]
    lines = [*about_energy(run), *shared, *_partners(modes if advise else ())]
    return [modes_table(modes), *map(Text, lines)]


def about_curve(run: Run, mode: Mode) -> list[str]:
    """Where it was cut, its limit cycles, and the recordings that it comes from, if not all."""
    notes = [] if mode.backbone is None else list(mode.backbone.notes)
    notes += [
        f"{'Stable' if cycle.stable else 'Unstable'} limit cycle at {cycle.amplitude:.4g} RMS "
        f"({cycle.peak_amplitude:.4g} peak) and {cycle.frequency:.5g} Hz."
        for cycle in (mode.backbone.limit_cycles if mode.backbone and mode.trusted else ())
    ]
    if 0 < len(mode.recordings) < len(run.recordings):
        notes.append(f"It comes from {', '.join(run.names(mode.recordings))}.")
    return notes


def curve_tables(run: Run) -> list[Block]:
    """For the terminal: the ends and the middle of each curve, in a table for each channel."""
    tables: dict[int, list[list[str]]] = {}
    for mode in run.analysis.trusted:
        assert mode.backbone is not None
        rows = curve_rows(mode.backbone, run.peak, 3) + [[note] for note in about_curve(run, mode)]
        own = tables.setdefault(mode.observable, [])
        own += [[str(mode.number) * (not k), *row] for k, row in enumerate(rows)]
    head, blocks = ["Mode", *curve_headings(run.peak)], list[Block]()
    for channel, rows in tables.items():
        blocks += [heading(f"Curves in {run.label(channel)}"), Table(head, rows)]
    return blocks
