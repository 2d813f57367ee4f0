"""What `skrom compare` prints and writes."""

from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from .. import __version__
from .._analysis.comparison import BANDS, Difference, Match
from .._analysis.family import Members
from .._analysis.pipelines import take_apart
from .._families.conditions import described
from .._messages import command_wording
from .._plots.curves import Sweep, comparison_row, sweep_row
from .._plots.layout import shortened
from .._results.analysis import Mode
from .._results.backbone import drawn
from .._typing import Array
from .formats import CURVE_COLUMNS, as_csv, as_joblib, as_text, cells_of, curve_columns, curve_lists
from .numbers import figures, span_of
from .overview import LEGEND, about_energy, account, mode_record, modes_csv, modes_table
from .page import Block, Picture, Table, Text, heading, warnings_section
from .report import discarded_pictures
from .run import Run

_WORDS = {"frequency": "frequency", "damping_ratio": "damping"}


class FittedFamily(NamedTuple):
    model: Any
    sweeps: list[Sweep]  # for one parameter
    doubts: list[str]

    @classmethod
    def of(cls, model: Any, match: Match, values: Array) -> Self:
        """With its trend at both ends of the amplitudes that every condition covers."""
        members, sweeps = Members(take_apart(model), None, None), []
        trained = members.values
        along = np.linspace(trained.min(axis=0), trained.max(axis=0), 41)
        curves = members.backbones(along if values.shape[1] == 1 else trained)
        ends = np.array([curve.amplitude[[0, -1]] for curve in [*curves, *match.curves.values()]])
        low, high = ends[:, 0].max(), ends[:, 1].min()
        for amplitude in (low, high) if values.shape[1] == 1 and low < high else ():
            points = [curve.at(amplitude) for curve in curves]
            rates = [
                np.transpose([np.r_[getattr(p, name), getattr(p, band)[0]] for p in points])
                for name, band in BANDS.items()
            ]
            own = {k: curve.at(amplitude) for k, curve in match.curves.items()}
            measured = [np.r_[values[k], p.frequency, p.damping_ratio] for k, p in own.items()]
            label = f"at {amplitude:.3g} RMS"
            sweeps.append(Sweep(label, along[:, 0], np.array(rates), np.array(measured)))
        doubts = [command_wording(doubt) for curve in curves for doubt in curve.doubts]
        doubts += [
            f"The fit at {described(members.family.names, values[k])} is in doubt, and is left out."
            for k in match.curves
            if values[k].tolist() not in trained.tolist()
        ]
        return cls(model, sweeps, list(dict.fromkeys(doubts)))


class Comparison(NamedTuple):
    folders: list[str]
    runs: list[Run]
    matches: list[Match]
    values: Array  # (n_folders, n_parameters), or empty
    parameters: list[str]
    families: dict[int, FittedFamily]  # by the mode's number
    peak: bool

    def label(self, k: int) -> str:
        known = f" ({described(self.parameters, self.values[k])})" if len(self.values) else ""
        return self.folders[k] + known

    def unit(self, match: Match) -> str:
        return self.runs[0].label(match.channel)

    def modes(self) -> list[tuple[Mode, int]]:
        """Each under its match's number, with its folder."""
        numbered = enumerate(self.matches, start=1)
        return [(replace(m, number=n), k) for n, match in numbered for k, m in match.modes.items()]

    def records(self) -> list[dict[str, Any]]:
        return [mode_record(mode) | {"folder": self.folders[k]} for mode, k in self.modes()]


def _ends(done: Comparison, match: Match, found: Difference) -> Array:
    ends = np.array(found.amplitudes)
    return match.curves[found.earlier].at(ends).peak_amplitude if done.peak else ends


def _in_words(done: Comparison, match: Match, found: Difference) -> str:
    ends = _ends(done, match, found)
    sizes = " to ".join(dict.fromkeys(figures(100 * abs(change), 2) for change in found.changes))
    return (
        f"{_WORDS[found.quantity]} {sizes} % {'higher' if found.changes[0] > 0 else 'lower'} from "
        f"{ends[0]:.3g} to {ends[1]:.3g} {'peak' if done.peak else 'RMS'}"
    )


def _findings(done: Comparison, match: Match) -> list[str]:
    """A line for each pair of folders, and for each folder without a curve."""
    lines = []
    for i, j in combinations(match.curves, 2):
        own = [_in_words(done, match, d) for d in match.differences if d[:2] == (i, j)]
        verdict = "; ".join(own) or "no difference beyond the bands"
        if (i, j) in match.untested:
            verdict = "not compared, as the curves have no bands or no amplitudes in common"
        lines.append(f"{done.folders[j]} against {done.folders[i]}: {verdict}.")
    return lines + [f"{done.folders[k]}: {why}" for k, why in _absent(done, match).items()]


def _absent(done: Comparison, match: Match) -> dict[int, str]:
    def reason(k: int) -> str:
        if k not in match.modes:
            return "no mode of this frequency and shape was found."
        if doubts := match.modes[k].doubts:
            verdict = "only linear values" if match.modes[k].linear else "not trusted"
            return f"{verdict}. {command_wording(doubts[0])}"
        return f"it has no sound curve in {done.unit(match)}."

    return {k: reason(k) for k in range(len(done.folders)) if k not in match.curves}


def _verdict(match: Match) -> str:
    found = [
        word for name, word in _WORDS.items() if name in {d.quantity for d in match.differences}
    ]
    if found:
        return f"differs in {' and '.join(found)}"
    tested = len(list(combinations(match.curves, 2))) > len(match.untested)
    return "no difference beyond the bands" if tested else "not compared"


def summary(done: Comparison, out: str) -> dict[str, Any]:
    def facts(number: int, match: Match) -> dict[str, Any]:
        names, family = done.folders, done.families.get(number)
        differences = [
            found._asdict() | {"earlier": names[found.earlier], "later": names[found.later]}
            for found in match.differences
        ]
        return {
            "mode": number,
            "peak_hz": {names[k]: mode.frequency for k, mode in match.modes.items()},
            "mac": {names[k]: mac for k, mac in match.macs.items()},
            "channel": done.runs[0].channel(match.channel),
            "differences": differences,
            "not_compared": [[names[i], names[j]] for i, j in match.untested],
            "without_curve": {names[k]: why for k, why in _absent(done, match).items()},
            "curves": {names[k]: curve_lists(curve) for k, curve in match.curves.items()},
            "family": family and {"model": f"mode-{number}.joblib", "doubts": family.doubts},
        }

    accounts = dict(zip(done.folders, map(account, done.runs), strict=True))
    return {
        "skrom": __version__,
        "table": done.records(),
        **{
            key: {name: own[key] for name, own in accounts.items()} for key in account(done.runs[0])
        },
        "folders": done.folders,
        "parameters": dict(zip(done.parameters, done.values.T.tolist(), strict=False)),
        "warnings": done.runs[0].warnings,
        "modes": [facts(*own) for own in enumerate(done.matches, start=1)],
        "out": out,
    }


def _csv(done: Comparison) -> bytes:
    first = done.runs[0].recordings[0]
    rows: list[list[Any]] = [["mode", "folder", *CURVE_COLUMNS, "channel", "unit"]]
    for number, match in enumerate(done.matches, start=1):
        labels = as_text(first.channels[match.channel]), as_text(first.units[match.channel])
        for k, curve in match.curves.items():
            folder = as_text(done.folders[k])
            rows += [[number, folder, *cells, *labels] for cells in cells_of(curve_columns(curve))]
    return as_csv(rows)


def files_of(done: Comparison) -> dict[str, bytes]:
    models = {f"mode-{n}.joblib": as_joblib(family.model) for n, family in done.families.items()}
    return {"modes.csv": modes_csv(done.records()), "backbone.csv": _csv(done)} | models


def _section(done: Comparison, number: int, match: Match) -> list[Block]:
    title = f"Mode {number}, near {match.frequency:.4g} Hz: {_verdict(match)}"
    blocks: list[Block] = [heading(title), Text(_findings(done, match))]
    family = done.families.get(number)
    if match.curves:
        unit = done.runs[0].unit(match.channel)
        names = [shortened(name, 26) for name in done.folders]
        curves = {k: (names[k], drawn(own, done.peak, unit)) for k, own in match.curves.items()}
        apart = [
            [_ends(done, match, d) for d in match.differences if d.quantity == q] for q in BANDS
        ]
        rows = [comparison_row(curves, apart)]
        if family and family.sweeps:
            rows.append(sweep_row(family.sweeps, done.parameters[0]))
        blocks.append(Picture(rows, f"The curves of mode {number}", f"mode-{number}.png"))
        head = ["Folder", curves[min(curves)][1].amplitude_label, "MAC with the first"]
        cells = [
            [done.label(k), span_of(curve.amplitude), figures(match.macs.get(k, np.nan), 4)]
            for k, (_, curve) in curves.items()
        ]
        blocks += [Table(head, cells, "note")] * bool(match.macs)
    if family:
        middle = np.median(done.values, axis=0).tolist()
        code = f'skrom.backbone(joblib.load("mode-{number}.joblib"), parameters={middle})'
        shown = "The lower plots show the family, and their circles the folders. "
        blocks += [
            Text([f"The family: {doubt}" for doubt in family.doubts]),
            Text(shown * bool(family.sweeps) + "For the family's curve at any value:", "note"),
            Text(code, tag="pre"),
        ]
    return blocks


def page(done: Comparison) -> list[Block]:
    modes, numbered = done.modes(), list(enumerate(done.matches, start=1))
    table = modes_table([mode for mode, _ in modes])
    for row, name in zip(
        [table.head, *table.rows], ["Folder", *(done.label(k) for _, k in modes)], strict=True
    ):
        row.insert(1, name)
    runs = dict(zip(done.folders, done.runs, strict=True))
    differences = [[str(n), f"{match.frequency:.4g}", _verdict(match)] for n, match in numbered]
    folders = [
        [name, str(len(hits)), f"{1 / run.analysis.dt:.8g}", ", ".join(hits[0].labels)]
        for name, run in runs.items()
        for hits in [run.recordings]
    ]
    method = (
        "Curves are compared at equal amplitudes. They differ where their 95 % bands lie apart, by "
        "a margin that grows with the number of comparisons, and by over 3 % of their own change "
        "with amplitude. The bands hold noise and the scatter between a folder's hits, but not the "
        "effect of mounting the structure or the sensor again: to see that, compare two folders of "
        "one condition."
    )
    return [
        table,
        Text([f"{name}: {line}" for name, run in runs.items() for line in about_energy(run)]),
        Text(LEGEND, "note"),
        Table(["Mode", "Near, Hz", "Between the folders"], differences, "note"),
        Text(method, "note"),
        *warnings_section(done.runs[0].warnings),
        *(block for number, match in numbered for block in _section(done, number, match)),
        Text("Folders", "note", "h2"),
        Table(["Folder", "Recordings", "Samples a second", "Channels"], folders, "note"),
        *(block for name, run in runs.items() for block in discarded_pictures(run, f"{name}: ")),
    ]
