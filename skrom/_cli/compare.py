"""`skrom compare`: analyse each folder, match the modes, and fit the family if it has values."""

import json
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline

import skrom

from .. import io
from .._analysis.analyze import analyze
from .._analysis.comparison import Match, compare
from .._data.columns import split_columns
from .._data.trajectories import Trajectories
from .._estimators.plumbing.validation import read_arrays
from .._families.conditions import conditions_of, require_variety
from .._messages import Message, command_wording, warn
from ..exceptions import DataError, DataWarning, SkromWarning
from ..io._channels import naming
from .compare_report import Comparison, FittedFamily, files_of, page, summary
from .console import Warnings, printable, show
from .folder import deliver, require_room
from .inputs import cut, rows_between
from .page import for_terminal, with_report
from .run import Run


def run(arguments: Namespace, told: Warnings) -> int:
    paths, values = arguments.folders, np.array(arguments.values or [], dtype=float).T
    require_room(arguments.out, arguments.force, paths)
    if len({path.resolve() for path in paths}) < len(paths):
        raise DataError("A folder is named twice. Name each once.")
    names, count = _names(paths), len(arguments.values or ())
    parameters = arguments.parameter or [
        f"parameter{f' {k + 1}' * (count > 1)}" for k in range(count)
    ]
    if len(values):
        require_variety(values, parameters)

    def within(name: str, function: Any, *given: Any, **options: Any) -> Any:
        """The result, with the folder's name on its warnings and its error."""
        result = None
        try:
            return (result := function(*given, **options))
        except DataError as error:
            raise DataError(Message.quoting(error, f"{name}: ")) from None
        finally:
            told.show(getattr(result, "modes", ()), f"{name}: ")

    sets = [within(name, _read, path, arguments) for name, path in zip(names, paths, strict=True)]
    sets = [within(name, _like, hits, sets[0][0]) for name, hits in zip(names, sets, strict=True)]
    data = [read_arrays(hits, signals=True)[0] for hits in sets]
    options = {"frequencies": arguments.frequency, "n_resamples": arguments.resamples}
    options |= {"n_jobs": arguments.jobs, "verbose": sys.stderr.isatty()}
    analyses = [within(name, analyze, X, **options) for name, X in zip(names, data, strict=True)]
    starts = [rows_between(arguments.start, None, own.dt).start * own.dt for own in analyses]
    runs = [
        Run(analysis, hits, told.shown, arguments.peak, start)
        for analysis, hits, start in zip(analyses, sets, starts, strict=True)
    ]
    matches = compare(analyses)
    families = {}
    if len(values):
        families = within("The family", _families, matches, sets, data, values, parameters)
    done = Comparison(names, runs, matches, values, parameters, families, arguments.peak)
    title, blocks = f"Comparison of {', '.join(names[:-1])} and {names[-1]}", page(done)

    def text() -> str:
        if arguments.json:
            return json.dumps(summary(done, str(arguments.out)), indent=1, allow_nan=False)
        made = "modes.csv, backbone.csv" + (", plots and models" if families else " and plots")
        return f"{for_terminal(blocks)}\n\nWrote report.html, {made} to {arguments.out}"

    files = with_report(title, blocks, files_of(done))
    if not deliver(arguments.out, files, arguments.force, text):
        return 130
    if any(len(match.curves) > 1 for match in matches):
        return 0
    show("skrom: error: no mode has a curve in two of the folders.", aside=True)
    return 3


def _names(paths: list[Path]) -> list[str]:
    """As few of each path's last parts as tell them apart."""
    parts = [path.resolve().parts for path in paths]
    depth = next(n for n in range(1, 4096) if len({own[-n:] for own in parts}) == len(parts))
    return [printable(str(Path(*own[-depth:]))).replace("\n", " ") for own in parts]


def _read(path: Path, arguments: Namespace) -> list[io.Recording]:
    hits = io.read_responses([str(path)], channels=arguments.channel, fs=arguments.fs)
    return cut(hits, arguments.start, arguments.end)


def _like(hits: list[io.Recording], first: io.Recording) -> list[io.Recording]:
    """With the channels in the order of the first folder's."""
    own = hits[0]
    names, wanted = naming.keys(own.channels), naming.keys(first.channels)
    if by_name := sorted(names) == sorted(wanted):
        order = [names.index(name) for name in wanted]
        lists = ("channels", "units", "quantities", "points", "is_hammer")
        labels: dict[str, Any] = {name: [getattr(own, name)[k] for k in order] for name in lists}
        hits = [replace(hit, values=hit.values[:, order], **labels) for hit in hits]
        own = hits[0]
    listed = f"The channels are {', '.join(own.labels)}, but in the first folder they are "
    listed += f"{', '.join(first.labels)}."
    if len(names) != len(wanted) or not all(map(naming.same_unit, own.units, first.units)):
        raise DataError(f"{listed} Use --channel to choose some that all have, in the same unit.")
    if not by_name:
        warn(f"{listed} They are matched by their order.", DataWarning)
    return hits


def _families(
    matches: list[Match],
    sets: list[list[io.Recording]],
    data: list[Trajectories],
    values: Any,
    names: list[str],
) -> dict[int, FittedFamily]:
    """By the mode's number. One that cannot be fitted gets a warning, and the others go on."""
    families, first = {}, sets[0][0]
    if not np.allclose([own.dt or 0 for own in data], first.dt or 0, 1e-6, 0):
        warn("None is fitted, as the sampling rates differ. Resample to one rate.", DataWarning)
        return {}
    if shared := set(names) & set(first.channels):
        warn(f"None is fitted, as a channel is named {shared.pop()}. Use --parameter.", DataWarning)
        return {}
    for number, match in enumerate(matches, start=1):
        kept = list(match.curves)
        if len(kept) < 2:
            continue
        hits = [
            replace(
                hit,
                values=np.c_[hit.values, np.tile(values[k], (len(hit.values), 1))],
                channels=[*first.channels, *names],
                units=[*first.units, *[""] * len(names)],
                quantities=[*first.quantities, *[""] * len(names)],
                points=[*first.points, *[""] * len(names)],
            )
            for k in kept
            for hit in sets[k]
        ]
        X = read_arrays(hits, signals=True)[0]
        # The raw samples of each folder have been fitted already.
        for value, _, part in conditions_of(split_columns(X, None, names)):
            own = [k for k in kept if np.array_equal(values[k], value)]
            part.surveys.update(data[own[0]].surveys if len(own) == 1 else {})
        hertz = float(np.median([match.modes[k].frequency for k in kept]))
        rom = skrom.LocalFoliation(
            skrom.InvariantFoliation(hertz, order=1), observable=match.channel
        )
        model = make_pipeline(skrom.DFTEmbedder([hertz], dt=first.dt, parameters=names), rom)
        try:
            # The analyses have told of the flaws, and the doubts are kept with the model.
            with warnings.catch_warnings(action="ignore", category=SkromWarning):
                families[number] = FittedFamily.of(model.fit(X), match, values)
        except DataError as error:
            warn(f"Mode {number} has none. {command_wording(error)}", DataWarning)
    return families
