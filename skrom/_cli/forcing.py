"""Each mode's shape and forced responses, for `skrom response` and for the report."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._analysis.free_mode import subject_of
from .._analysis.response import Forcing, top_frequency
from .._analysis.shape import mode_shape
from .._data.trajectories import Trajectories
from .._forcing.calibration import read_points
from .._forcing.frequency_response import FrequencyResponse, frequency_response
from .._forcing.gains import NO_HAMMER
from .._forcing.one_mode import Resonator
from .._forcing.solution import angular_span
from .._messages import command_wording, warn
from .._results.analysis import Analysis, Mode
from .._results.doubts import Doubt
from .._results.response import ForcedResponse
from .._results.shape import ModeShape
from ..exceptions import DataError, DataWarning, SkromWarning
from ..io import Recording
from .together import Pair

# Where no load is asked for, these shares of the largest one that the hits cover.
_SHARES = (0.25, 0.5, 0.95)


class Forced(NamedTuple):
    mode: Mode
    curves: list[tuple[float, ForcedResponse]]  # by load
    measured: FrequencyResponse | None
    joint: bool  # whether the curves are those of a pair's model
    warnings: list[str]
    code: list[str]


def require_scale(arguments: Namespace, recordings: list[Recording]) -> None:
    """Before the fit, so that nobody waits for an error."""
    if arguments.command == "response" and not arguments.through and not has_hammer(recordings):
        raise DataError(NO_HAMMER)


def has_hammer(recordings: list[Recording]) -> bool:
    return any(recording.force is not None for recording in recordings)


@contextmanager
def collect_messages(texts: list[str]) -> Iterator[None]:
    """Warnings, and an error in the data, concern one mode: the others go on."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always", SkromWarning)
        try:
            yield
        except DataError as error:
            texts.append(command_wording(error))
    texts += [command_wording(w.message) for w in caught if issubclass(w.category, SkromWarning)]


def shapes_of(analysis: Analysis) -> dict[int, ModeShape]:
    """At both ends of each trusted curve, where there is more than one point."""
    shapes = {}
    for mode in analysis.trusted:
        assert mode.backbone is not None
        with collect_messages([]):
            if (shape := mode_shape(mode, mode.backbone.amplitude[[0, -1]])).shape[1] > 1:
                shapes[mode.number] = shape
    return shapes


def _rounded_down(value: float) -> float:
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return float(f"{value // unit * unit:.2g}")


def forced_modes(
    arguments: Namespace, analysis: Analysis, pairs: list[Pair], data: Trajectories
) -> list[Forced]:
    """For the trusted modes, and for the members of pairs if loads were asked for."""
    asked = arguments.command == "response"
    joint = {n: pair for pair in pairs for n in pair.numbers if asked and pair.members}
    modes = [mode for mode in analysis.modes if mode.trusted or mode.number in joint]
    if arguments.through:
        hertz = top_frequency(read_points(arguments.through))
        nearest = min(analysis.modes, key=lambda mode: abs(mode.frequency - hertz))
        modes = [mode for mode in modes if mode is nearest]
    elif not any(data.forces):
        return []
    elif arguments.range:
        low, high = arguments.range
        inside = [mode for mode in modes if low <= mode.frequency <= high]
        modes = inside or sorted(modes, key=lambda mode: abs(mode.frequency - low))[:1]
    found = [_forced(arguments, mode, joint.get(mode.number), data, analysis.dt) for mode in modes]
    if asked and found and not any(forced.curves for forced in found):
        raise DataError(found[0].warnings[-1])
    if asked:
        warn_of(found)
    return found


def warn_of(found: list[Forced]) -> None:
    for forced in found:
        for text in forced.warnings:
            warn(f"The mode at {forced.mode.frequency:.4g} Hz: {text}", DataWarning)


def code_of_responses(
    mode: Mode, model: str, curves: list[tuple[float, ForcedResponse]], options: dict[str, Any]
) -> list[str]:
    """Python that gives these curves from the variable `model`."""
    given = "".join(f", {name}={value!r}" for name, value in options.items() if value is not None)
    call = f"skrom.forced_response({model}, load{given})"
    return [f"responses_{mode.number} = [{call} for load in {[load for load, _ in curves]}]"]


def _forced(
    arguments: Namespace, mode: Mode, pair: Pair | None, data: Trajectories, dt: float
) -> Forced:
    texts: list[str] = []
    forcing, measured, curves, code = None, None, [], []
    given: dict[str, Any] = {
        "through": arguments.through and tuple(arguments.through),
        "excitation": arguments.excitation,
        "sensor": arguments.sensor,
        "frequencies": arguments.range and tuple(arguments.range),
        "frequency": pair and float(mode.frequency),
        "observable": pair and int(mode.observable),
        "point": arguments.point,
    }
    given = {name: value for name, value in given.items() if value is not None}
    model = f"result.modes[{mode.number - 1}]" if pair is None else pair.stem.replace("-", "_")
    with collect_messages(texts):
        subject = subject_of(
            pair.model if pair else mode, *map(given.get, ("observable", "frequency"))
        )
        points = read_points(arguments.through) if arguments.through else None
        forcing = Forcing(subject, points, arguments.excitation, arguments.sensor, arguments.point)
        if forcing.impacts and isinstance(forcing.solver, Resonator):
            weights = subject.chain.weights(None)[:, 0]
            signals = [x @ weights for x in data.values]
            measured = frequency_response(forcing.solver, forcing.impacts, signals, dt)
    loads = arguments.load or [1.0] * bool(arguments.through)
    if not loads and measured is not None and 0 < measured.largest_load < np.inf:
        loads = [_rounded_down(share * measured.largest_load) for share in _SHARES]
    causes: dict[str, list[str]] = {}
    for load in dict.fromkeys(loads) if forcing else ():
        own: list[str] = []
        with collect_messages(own):
            assert forcing is not None
            curve = forcing.response(load, angular_span(arguments.range))
            # The command also judges a pair by its forecast.
            doubts = (*curve.doubts, *map(Doubt, pair.doubts if pair and not curve.doubts else ()))
            curves.append((load, replace(curve, doubts=doubts)))
        for text in own:
            causes.setdefault(text, []).append(f"{load:g}")
    texts += [
        f"At load {', '.join(at)}: " * (len(at) < len(set(loads))) + text
        for text, at in causes.items()
    ]
    if curves and arguments.command == "response":
        code = code_of_responses(mode, model, curves, given)
    return Forced(mode, curves, measured, pair is not None, list(dict.fromkeys(texts)), code)
