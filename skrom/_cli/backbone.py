"""`skrom backbone`, `skrom response` and `skrom demo`: read, fit, write and print."""

import json
import sys
from argparse import Namespace
from typing import Any

from .. import io
from .._analysis.analyze import analyze
from .._analysis.workers import workers_for
from .._estimators.plumbing.validation import read_arrays
from .._estimators.survey import survey
from ..datasets import make_hammer_hits
from . import driven, text
from .console import print_warnings, printable
from .folder import deliver, require_room
from .forcing import forced_modes, require_scale, shapes_of
from .inputs import code_of_cut, cut, expanded, rows_between
from .raw_fit import raw_fits
from .report import page
from .results import result_files, summary
from .run import Run
from .together import fit_pairs


def run(arguments: Namespace, caught: list[Any]) -> int:
    """`caught` fills with the warnings that are raised on the way."""
    paths = [match for path in getattr(arguments, "files", []) for match in expanded(path)]
    require_room(arguments.out, arguments.force, paths)
    if arguments.input:
        done = driven.fitted(arguments, list(map(str, paths)), caught)
        files = driven.result_files(done)
    else:
        done = _fitted(arguments, list(map(str, paths)), caught)
        n_samples = sum(len(recording.values) for recording in done.recordings)
        files = result_files(done, workers_for(len(done.analysis.modes), n_samples, arguments.jobs))
        files["report.html"] = page(done, files)
    files = {name: content for name, content in files.items() if "." in name}

    def told() -> str:
        if arguments.json:
            return json.dumps(summary(done, str(arguments.out)), indent=1, allow_nan=False)
        tables = "response.csv, " * ("response.csv" in files) + "backbone.csv"
        folder = printable(str(arguments.out))
        return f"{text.table(done)}\n\nWrote report.html, {tables}, plots and models to {folder}"

    if not deliver(arguments.out, files, arguments.force, told):
        return 130
    if done.asked:
        if any(not curve.doubts for forced in done.forced for _, curve in forced.curves):
            return 0
        print("skrom: error: no response can be trusted; the warnings say why.", file=sys.stderr)
        return 3
    if done.analysis.trusted or any(not pair.doubts for pair in done.pairs):
        return 0
    print("skrom: error: no mode can be trusted; the warnings say why.", file=sys.stderr)
    return 3


def _fitted(arguments: Namespace, paths: list[str], caught: list[Any]) -> Run:
    together, frequencies = arguments.together or [], arguments.frequency
    frequencies = frequencies or (arguments.through or [])[:1] or None
    if frequencies:
        frequencies = list(dict.fromkeys([*frequencies, *(f for pair in together for f in pair)]))
    options = {"frequencies": frequencies, "n_resamples": arguments.resamples}
    try:
        recordings, code = _read(arguments, paths)
        recordings = cut(recordings, arguments.start, arguments.end)
    finally:
        notes = print_warnings(caught)
    require_scale(arguments, recordings)
    try:
        # These keep the fit of the raw samples, which the report shows.
        data = read_arrays(recordings, signals=True)[0]
        analysis = analyze(data, n_jobs=arguments.jobs, verbose=sys.stderr.isatty(), **options)
    finally:
        notes += print_warnings(caught)
    pairs = fit_pairs(analysis, recordings, together)
    for note in (f"{pair.title}: {pair.doubts[0]}" for pair in pairs if pair.doubts):
        print(f"skrom: warning: {printable(note)}", file=sys.stderr)
        notes.append(note)
    try:
        forced = forced_modes(arguments, analysis, pairs, data)
    finally:
        notes += print_warnings(caught)
    cutting = code_of_cut(arguments.start, arguments.end, analysis.dt)
    code = [
        *["import dataclasses"] * bool(cutting),
        "import skrom",
        *["from sklearn.pipeline import make_pipeline"] * bool(pairs),
        "",
        *code,
        *cutting,
        f"result = skrom.analyze(hits, dt, {_call(**options)})",
        *(line for pair in pairs for line in pair.code),
        *(line for one in forced for line in one.code),
    ]
    start = rows_between(arguments.start, None, analysis.dt).start * analysis.dt
    whole = "\n".join(code)
    done = Run(analysis, recordings, notes, whole, arguments.peak, start, arguments.end)
    return done._replace(
        pairs=tuple(pairs),
        shapes=shapes_of(analysis),
        forced=tuple(forced),
        asked=arguments.command == "response",
        calibrated=bool(arguments.through),
        raw_fits=tuple(raw_fits(done, survey(data, analysis.dt))),
    )


def _read(arguments: Namespace, paths: list[str]) -> tuple[list[io.Recording], list[str]]:
    """The recordings, and Python that gives them as `hits`."""
    if arguments.command == "demo":
        hits = make_hammer_hits(n_trajectories=3, noise=0.05, random_state=0)
        recordings = [
            io.Recording(x[:, None], hits.dt, ["sensor"], [""], f"simulated hit {k}")
            for k, x in enumerate(hits.X, start=1)
        ]
        return recordings, [
            "data = skrom.datasets.make_hammer_hits(n_trajectories=3, noise=0.05, random_state=0)",
            "hits, dt = data.X, data.dt",
        ]
    given = {"channels": arguments.channel, "fs": arguments.fs}
    code = [f"hits = skrom.io.read_responses({_call(paths, **given)})", "dt = hits[0].dt"]
    return io.read_responses(paths, **given), code


def _call(*values: Any, **named: Any) -> str:
    pairs = [f"{name}={value!r}" for name, value in named.items() if value is not None]
    return ", ".join([*map(repr, values), *pairs])
