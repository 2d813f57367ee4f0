"""What `skrom compare` prints and writes."""

from functools import partial
from html import escape
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from .. import __version__
from .._analysis.comparison import BANDS, Difference, Match
from .._analysis.family import Members
from .._analysis.pipelines import take_apart
from .._families.conditions import described
from .._messages import command_wording
from .._plots.comparison import Sweep, plot_comparison
from .._results.backbone import Backbone, drawn
from .._typing import Array
from ..io import Recording
from .formats import CURVE_COLUMNS, as_csv, as_joblib, as_png, cells_of, curve_columns, curve_lists
from .markup import bullets, document, image, table, warnings_section
from .run import as_text, figures, span_of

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
    recordings: list[list[Recording]]
    matches: list[Match]
    values: Array  # (n_folders, n_parameters), or empty
    parameters: list[str]
    families: dict[int, FittedFamily]  # by the mode's number
    warnings: list[str]
    peak: bool

    def label(self, k: int) -> str:
        known = f" ({described(self.parameters, self.values[k])})" if len(self.values) else ""
        return self.folders[k] + known

    def unit(self, match: Match) -> str:
        return self.recordings[0][0].labels[match.channel]


def _in_words(done: Comparison, match: Match, found: Difference) -> str:
    ends = np.array(found.amplitudes)
    if done.peak:
        ends = match.curves[found.earlier].at(ends).peak_amplitude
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
            return f"not trusted. {command_wording(doubts[0])}"
        return f"it has no sound curve in {done.unit(match)}."

    return {k: reason(k) for k in range(len(done.folders)) if k not in match.curves}


def _title(number: int, match: Match) -> str:
    return f"Mode {number}, near {match.frequency:.4g} Hz"


def _verdict(match: Match) -> str:
    found = [
        word for name, word in _WORDS.items() if name in {d.quantity for d in match.differences}
    ]
    if found:
        return f"differs in {' and '.join(found)}"
    tested = len(list(combinations(match.curves, 2))) > len(match.untested)
    return "no difference beyond the bands" if tested else "not compared"


def text(done: Comparison) -> str:
    lines = []
    for number, match in enumerate(done.matches, start=1):
        lines += ["", f"{_title(number, match)}: {_verdict(match)}"]
        doubts = done.families[number].doubts if number in done.families else []
        lines += [f"  {line}" for line in _findings(done, match)]
        lines += [f"  The family: {doubt}" for doubt in doubts]
    return "\n".join(lines[1:])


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
            "channel": done.recordings[0][0].channels[match.channel],
            "differences": differences,
            "not_compared": [[names[i], names[j]] for i, j in match.untested],
            "without_curve": {names[k]: why for k, why in _absent(done, match).items()},
            "curves": {names[k]: curve_lists(curve) for k, curve in match.curves.items()},
            "family": family and {"model": f"mode-{number}.joblib", "doubts": family.doubts},
        }

    return {
        "skrom": __version__,
        "folders": done.folders,
        "parameters": dict(zip(done.parameters, done.values.T.tolist(), strict=False)),
        "warnings": done.warnings,
        "modes": [facts(*own) for own in enumerate(done.matches, start=1)],
        "out": out,
    }


def _csv(done: Comparison) -> bytes:
    first = done.recordings[0][0]
    rows: list[list[Any]] = [["mode", "folder", *CURVE_COLUMNS, "channel", "unit"]]
    for number, match in enumerate(done.matches, start=1):
        labels = as_text(first.channels[match.channel]), as_text(first.units[match.channel])
        for k, curve in match.curves.items():
            folder = as_text(done.folders[k])
            rows += [[number, folder, *cells, *labels] for cells in cells_of(curve_columns(curve))]
    return as_csv(rows)


def _picture(done: Comparison, match: Match, family: FittedFamily | None) -> bytes:
    def span(found: Difference) -> tuple[float, float]:
        ends: Backbone = match.curves[found.earlier].at(found.amplitudes)
        return tuple(ends.peak_amplitude) if done.peak else found.amplitudes

    unit = done.unit(match)
    curves = {k: (done.folders[k], drawn(own, done.peak, unit)) for k, own in match.curves.items()}
    apart = [[span(d) for d in match.differences if d.quantity == name] for name in BANDS]
    sweeps = family.sweeps if family else []
    return as_png(partial(plot_comparison, curves, apart, sweeps, "".join(done.parameters[:1])))


def _section(done: Comparison, number: int, match: Match, files: dict[str, bytes]) -> list[str]:
    def row(k: int, curve: Backbone) -> list[str]:
        amplitude = curve.peak_amplitude if done.peak else curve.amplitude
        spans = span_of(amplitude), span_of(curve.frequency, 6), span_of(100 * curve.damping_ratio)
        return [done.label(k), *spans, *([f"{match.macs[k]:.4f}"] if k in match.macs else [])]

    parts = [f"<h2>{_title(number, match)}</h2>", bullets(_findings(done, match), "")]
    if match.curves:
        head = [f"{'Peak' if done.peak else 'RMS'} amplitude", "Frequency, Hz", "Damping ratio, %"]
        head = ["Folder", *head, *["MAC with the first"] * bool(match.macs)]
        parts += [
            image(files[f"mode-{number}.png"], f"The curves of mode {number} in each folder"),
            table(head, (row(*own) for own in match.curves.items())),
        ]
    if family := done.families.get(number):
        middle = np.median(done.values, axis=0).tolist()
        code = f'skrom.backbone(joblib.load("mode-{number}.joblib"), parameters={middle})'
        shown = "The lower plots show the family, and their circles the folders. "
        parts += [
            bullets(family.doubts, "doubt"),
            f"<p>{shown * bool(family.sweeps)}For the family's curve at any value:</p>",
            f"<pre>{escape(code)}</pre>",
        ]
    return parts


def files_of(done: Comparison) -> dict[str, bytes]:
    numbered, files = list(enumerate(done.matches, start=1)), {"backbone.csv": _csv(done)}
    for number, match in numbered:
        if match.curves:
            files[f"mode-{number}.png"] = _picture(done, match, done.families.get(number))
    files |= {
        f"mode-{number}.joblib": as_joblib(own.model) for number, own in done.families.items()
    }
    title = f"Comparison of {', '.join(done.folders[:-1])} and {done.folders[-1]}"
    overview = (
        [
            str(number),
            f"{match.frequency:.4g}",
            f"{len(match.curves)} of {len(done.folders)}",
            _verdict(match),
        ]
        for number, match in numbered
    )
    folders = (
        [done.label(k), str(len(hits)), f"{1 / (hits[0].dt or 1):.8g}", ", ".join(hits[0].labels)]
        for k, hits in enumerate(done.recordings)
    )
    body = [
        table(["Mode", "Near, Hz", "Folders with a curve", "Verdict"], overview),
        '<p class="note">Curves are compared at equal amplitudes. They differ where their 95 % '
        "bands lie apart, by a margin that grows with the number of comparisons, and by over 3 % "
        "of their own change with amplitude. The bands hold noise and the scatter between a "
        "folder's hits, but not the effect of mounting the structure or the sensor again: to see "
        "that, compare two folders of one condition.</p>",
        warnings_section(done.warnings),
        *(part for number, match in numbered for part in _section(done, number, match, files)),
        "<h2>Folders</h2>",
        table(["Folder", "Recordings", "Samples a second", "Channels"], folders),
    ]
    return files | {"report.html": document(title, body)}
