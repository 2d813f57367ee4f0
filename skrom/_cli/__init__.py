"""The `skrom` command. Nothing heavy is imported until the arguments are known to be good."""

import argparse
import io
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import __version__
from .._messages import command_wording
from ..exceptions import DataError, SkromWarning
from .console import Warnings, show

_SWEEP = "--measured-points"


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _argument(convert: Callable[[str], Any], valid: Callable[[Any], bool], kind: str) -> Any:
    """A type for argparse, whose error says what `kind` of value it takes."""

    def read(text: str) -> Any:
        with suppress(ValueError):
            if valid(value := convert(text)):
                return value
        raise argparse.ArgumentTypeError(f"{text!r} is not {kind}")

    return read


_positive = _argument(float, lambda x: 0 < x < math.inf, "a positive number, such as 80.5")
_seconds = _argument(float, lambda x: 0 <= x < math.inf, "seconds from the start, such as 0.25")
_resamples = _argument(int, lambda n: n == 0 or n >= 5, "0 or a whole number of at least 5")
_jobs = _argument(int, lambda n: n == -1 or n > 0, "a positive whole number or -1")


def _add_loads(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    text = "the force's peak in the hammer's unit, or a multiple of --through's; may be repeated"
    add("--load", action="append", type=_positive, metavar="N", help=text)
    text = "take the scale from this measured point, not from the hammer; or --through FILE, a "
    text += "table of several such points, which also give the set-up's shift in frequency"
    add("--through", nargs=2, type=_positive, metavar=("HZ", "PEAK"), help=text)
    add(_SWEEP, type=Path, help=argparse.SUPPRESS)
    text = "base is a displacement of the support, and needs --through (default: force)"
    add("--excitation", choices=("force", "base"), help=text)
    text = "the frequencies to cover (default: each mode's own)"
    add("--range", nargs=2, type=_positive, metavar=("LOW", "HIGH"), help=text)


def _with_sweep(words: Sequence[str]) -> list[str]:
    """An option takes a fixed count of values, so `--through FILE` has a hidden name of its own."""
    return [
        _SWEEP if word == "--through" and math.isnan(_number(value.replace(",", "."))) else word
        for word, value in zip(words, [*words[1:], "0"], strict=False)
    ]


def _check_loads(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    if not arguments.load and not arguments.through:
        parser.error("response needs --load, or measured points in --through")
    if arguments.excitation == "base" and not arguments.through and not arguments.input:
        parser.error("--excitation base needs measured points in --through")
    if arguments.range and arguments.range[0] >= arguments.range[1]:
        parser.error("--range needs the lower frequency first, and then a higher one")


def _add_conditions(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("folders", nargs="+", type=Path, metavar="FOLDER", help="the hits of one condition")
    add("--channel", action="append", metavar="NAME", help="use this channel; may be repeated")
    text = "a parameter's value in each folder, to fit the family; repeat for a second parameter"
    add("--values", action="append", nargs="+", type=_number, metavar="X", help=text)
    text = "that parameter's name, such as torque; may be repeated"
    add("--parameter", action="append", metavar="NAME", help=text)


def _check_conditions(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    n, values, names = len(arguments.folders), arguments.values or [], arguments.parameter
    if n < 2:
        parser.error("compare needs two or more folders")
    if any(len(own) != n or not all(map(math.isfinite, own)) for own in values):
        parser.error(f"--values needs one number for each of the {n} folders")
    if names and not len(set(names)) == len(names) == len(values):
        parser.error("--parameter needs a name of its own for each --values")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="skrom", description="Frequency and damping against amplitude, from free decays."
    )
    parser.add_argument("--version", action="version", version=f"skrom {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    backbone, response, compare, demo, info = (
        commands.add_parser(name, help=text, description=text.capitalize() + ".")
        for name, text in (
            ("backbone", "fit the backbone curves of recorded hits, and write a report"),
            ("response", "also predict the response to a sine load, and where it jumps"),
            ("compare", "say where the curves of several folders differ, and fit their family"),
            ("demo", "fit the backbone curves of simulated hits; needs no file"),
            ("info", "show the channels, rate, length and spectral peaks of a file"),
        )
    )
    _add_conditions(compare)
    for command in (backbone, response, info):
        text = "a recording, a folder of them, or a pattern such as *.csv"
        command.add_argument("files", nargs="+", type=Path, metavar="FILE", help=text)
    for command in (backbone, response, compare, info):
        add = command.add_argument
        add("--fs", type=_positive, metavar="HZ", help="the sampling rate, if the file has none")
        for name, side in (("--start", "before"), ("--end", "from")):
            text = f"leave out all {side} this time, in seconds from each recording's first sample"
            add(name, type=_seconds, metavar="S", help=text)
    demo.set_defaults(start=None, end=None, together=None, sensor=None, point=None, input=None)
    for command in (backbone, response):
        add = command.add_argument
        add("--channel", action="append", metavar="NAME", help="use this channel; may be repeated")
        text = "this channel is a shaker's force or a base motion; may be repeated"
        add("--input", action="append", metavar="CHANNEL", help=text)
        text = "also fit these two modes as one model, if they exchange energy; may be repeated"
        add("--together", action="append", nargs=2, type=_positive, metavar="HZ", help=text)
        text = "what the channels measure (default: from their unit, else displacement)"
        add("--sensor", choices=("displacement", "velocity", "acceleration"), help=text)
        text = "the hammer's point, if the files name several (default: the one hit most)"
        add("--point", metavar="NAME", help=text)
    _add_loads(response)
    text = "the motion may grow, or settle on a limit cycle, as in flutter"
    backbone.add_argument("--self-excited", action="store_true", help=text)
    for command in (response, demo):
        command.set_defaults(self_excited=False)
    for command in (backbone, demo):
        command.set_defaults(load=None, through=None, excitation=None, range=None)
    folders = {backbone: "skrom-results", response: "skrom-response", demo: "skrom-demo"}
    for command, folder in (folders | {compare: "skrom-comparison"}).items():
        add = command.add_argument
        text = "fit only the mode near this frequency; may be repeated"
        add("--frequency", action="append", type=_positive, metavar="HZ", help=text)
        text = f"the folder for the results (default: {folder})"
        add("--out", type=Path, default=Path(folder), metavar="DIR", help=text)
        add("--force", action="store_true", help="replace earlier results in that folder")
        add("--peak", action="store_true", help="show peak amplitudes in the table and the plots")
        text = "refits for the confidence bands; 0 for none (default: 20)"
        add("--resamples", type=_resamples, default=20, metavar="N", help=text)
        add("--jobs", type=_jobs, metavar="N", help="modes fitted at once (default: 1)")
    for command in (backbone, response, compare, demo, info):
        command.add_argument("--json", action="store_true", help="print JSON in place of the table")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 for an error, 2 for bad usage, 3 if no mode has a curve."""
    parser = _parser()
    arguments = parser.parse_args(_with_sweep(sys.argv[1:] if argv is None else argv))
    if getattr(arguments, "measured_points", None):
        arguments.through = arguments.measured_points
    if arguments.end is not None and arguments.end <= (arguments.start or 0):
        parser.error(f"--end {arguments.end:g} is not later than --start {arguments.start or 0:g}")
    for name in ("together", "through", "point") if getattr(arguments, "input", None) else ():
        if getattr(arguments, name):
            parser.error(f"--{name} is for hits: with --input, one model has every mode and scale")
    if arguments.command == "response":
        _check_loads(parser, arguments)
    if arguments.command == "compare":
        _check_conditions(parser, arguments)
    sys.stdout, sys.stderr = (stream or io.StringIO() for stream in (sys.stdout, sys.stderr))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", SkromWarning)
        told = Warnings(caught)
        try:
            own = arguments.command in ("info", "compare")
            command = import_module(f".{arguments.command}" if own else ".backbone", __name__)
            return int(command.run(arguments, told))
        except (DataError, OSError, ImportError) as error:
            message = command_wording(error)
        except MemoryError:
            message = "Out of memory. Use fewer files or channels, or --jobs 1."
        except KeyboardInterrupt:
            show("skrom: interrupted; nothing was written.", aside=True)
            return 130
    told.show()
    show(f"skrom: error: {message}", aside=True)
    return 1
