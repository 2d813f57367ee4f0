"""`skrom backbone`, `skrom response` and `skrom demo`: read, fit, write and print."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import io
from .._analysis.analyze import analyze_in_stages
from .._data.columns import declared
from .._estimators.plumbing.validation import read_arrays
from .._messages import warn
from ..exceptions import DataError, DoubtfulFitWarning
from .console import Warnings, show
from .folder import deliver, require_room
from .inputs import call, cut, expanded, read_sweep, rows_between, script
from .overview import curve_tables, overview
from .page import for_terminal, with_report
from .run import Run


def run(arguments: Namespace, warnings: Warnings) -> int:
    paths = [match for path in getattr(arguments, "files", []) for match in expanded(path)]
    sweep = [arguments.through] if isinstance(arguments.through, Path) else []
    require_room(arguments.out, arguments.force, paths + sweep)
    arguments.through = read_sweep(*sweep) if sweep else arguments.through
    if arguments.self_excited and (arguments.input or arguments.together):
        raise DataError("--self-excited goes with neither --input nor --together. Leave one out.")
    if arguments.input:
        from .driven import fitted
    else:
        fitted = _fitted
    shown = ""
    for done in fitted(arguments, list(map(str, paths)), warnings):
        table = for_terminal([*overview(done, not arguments.together), *curve_tables(done)])
        if table != shown and not arguments.json:
            show("\nThe finished models change the table:\n" * bool(shown) + table + "\n")
        shown = table
        warnings.show(done.analysis.modes)
    return _written(done, arguments, warnings)


def _written(done: Run, arguments: Namespace, warnings: Warnings) -> int:
    """Write the files, print the rest, and give the exit status."""
    from . import report, results

    first, *others = done.recordings
    title = f"Backbone curves of {first.name}" + f" and {len(others)} more" * bool(others)
    files = results.result_files(done)
    warnings.show()
    files = with_report(title, report.page(done), files)

    def told() -> str:
        if arguments.json:
            return json.dumps(results.summary(done, str(arguments.out)), indent=1, allow_nan=False)
        tables = "response.csv, " * ("response.csv" in files) + "modes.csv, backbone.csv"
        wrote = f"Wrote report.html, {tables}, plots and models to {arguments.out}"
        return f"{for_terminal(report.asked_for(done))}\n\n{wrote}".lstrip()

    if not deliver(arguments.out, files, arguments.force, told):
        return 130
    if done.asked:
        sound = any(not curve.doubts for forced in done.forced for _, curve in forced.curves)
        failure = "error: no response can be trusted; the warnings say why."
    else:
        sound = bool(done.analysis.trusted) or any(not pair.doubts for pair in done.pairs)
        failure = "error: no mode can be trusted; the warnings say why."
        if any(mode.linear for mode in done.analysis.modes):
            failure = "no mode has a curve; modes.csv has the linear values."
    if not sound:
        show(f"skrom: {failure}", aside=True)
    return 0 if sound else 3


def _fitted(arguments: Namespace, paths: list[str], warnings: Warnings) -> Iterator[Run]:
    """The verdicts and curves as soon as they are known, and then the run with its models.

    The modules that load scikit-learn are imported no earlier than they are needed.
    """
    together = arguments.together or []
    recordings, reading = _read(arguments, paths)
    recordings = cut(recordings, arguments.start, arguments.end)
    warnings.show()
    if arguments.command == "response":
        from .forcing import require_scale

        require_scale(arguments, recordings)
    # These keep the fit of the raw samples, which the report shows.
    data = declared(read_arrays(recordings, signals=True)[0], arguments.self_excited)
    for frequencies in _wanted(arguments):
        options = {"frequencies": frequencies, "n_resamples": arguments.resamples}
        options |= {"self_excited": True} if arguments.self_excited else {}
        verbose = sys.stderr.isatty()
        stages = analyze_in_stages(data, n_jobs=arguments.jobs, verbose=verbose, **options)
        try:
            analysis = next(stages)
            break
        except DataError:
            if frequencies is None or arguments.frequency:
                raise
    if together:
        from .together import named_pairs

        named_pairs(analysis, together)  # an error must come before the table
    start = rows_between(arguments.start, None, analysis.dt).start * analysis.dt
    done = Run(analysis, recordings, warnings.shown, arguments.peak, start, arguments.end)
    yield done

    from .forcing import forced_modes, shapes_of
    from .raw_fit import raw_fits
    from .together import fit_pairs

    analysis = next(stages, analysis)
    pairs = fit_pairs(analysis, recordings, together)
    for pair in (pair for pair in pairs if pair.doubts):
        warn(f"{pair.title}: {pair.doubts[0]}", DoubtfulFitWarning)
    warnings.show(analysis.modes)
    forced = forced_modes(arguments, analysis, pairs, data)
    fitting = [f"result = skrom.analyze(hits, dt, {call(**options)})"]
    fitting += [line for pair in pairs for line in pair.code]
    fitting += [line for one in forced for line in one.code]
    code = script(arguments, analysis.dt, reading, fitting)
    done = done._replace(analysis=analysis, code=code, pairs=tuple(pairs))
    yield done._replace(
        shapes=shapes_of(analysis),
        forced=tuple(forced),
        asked=arguments.command == "response",
        calibrated=bool(arguments.through),
        raw_fits=tuple(raw_fits(done, data)),
    )


def _wanted(arguments: Namespace) -> list[list[float] | None]:
    """The frequencies to try. A measured point on a far flank has no mode near it: then all."""
    named = arguments.frequency
    if arguments.through and not named:
        hertz, peaks = np.reshape(arguments.through, (2, -1))
        named = [float(hertz[peaks.argmax()])]
    paired = [hertz for pair in arguments.together or [] for hertz in pair]
    return [list(dict.fromkeys(named + paired)), None] if named else [None]


def _read(arguments: Namespace, paths: list[str]) -> tuple[list[io.Recording], list[str]]:
    """The recordings, and Python that gives them as `hits`."""
    if arguments.command == "demo":
        from ..datasets import make_hammer_hits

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
    code = [f"hits = skrom.io.read_responses({call(paths, **given)})", "dt = hits[0].dt"]
    return io.read_responses(paths, **given), code
