"""`--input`: the curves of records that were made under a measured force or base motion."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline

from .. import io
from .._analysis.backbone import backbone
from .._analysis.response import forced_response
from .._estimators.embedders.pca import PCAEmbedder
from .._estimators.foliation import InvariantFoliation
from .._estimators.local import LocalFoliation
from .._results.analysis import Analysis, Mode
from ..exceptions import DataError
from .console import Warnings
from .forcing import Forced, code_of_responses, collect_messages, warn_of
from .inputs import call, cut, script
from .numbers import figures
from .run import Run


def _channels(arguments: Namespace, paths: list[str]) -> tuple[list[str], int]:
    """The inputs' names and then the responses', and the number of inputs."""
    read = partial(io.read_responses, paths[0], fs=arguments.fs)
    inputs = read(channels=arguments.input)[0].channels
    responses = [
        name for name in read(channels=arguments.channel)[0].channels if name not in inputs
    ]
    if not responses:
        raise DataError(
            f"No response is left beside --input {inputs[0]!r}. Record the force and the response "
            "in one file, and name the response with --channel."
        )
    return [*inputs, *responses], len(inputs)


def fitted(arguments: Namespace, paths: list[str], warnings: Warnings) -> Iterator[Run]:
    """One model holds all the modes that the input excites."""
    channels, n_inputs = _channels(arguments, paths)
    records = io.read_responses(paths, channels=channels, fs=arguments.fs)
    records = cut(records, arguments.start, arguments.end)
    warnings.show()
    inputs, dt = list(range(n_inputs)), records[0].dt or 1.0
    foliation = InvariantFoliation(arguments.frequency, verbose=sys.stderr.isatty())
    model = make_pipeline(PCAEmbedder(inputs=inputs), LocalFoliation(foliation, observable="auto"))
    rom = model.fit(records)[-1]
    if not len(rom.frequencies_):
        backbone(model)  # says why there is no curve
    wanted = rom.frequencies_[: len(arguments.frequency or rom.frequencies_)]
    modes = []
    for number, hertz in enumerate(sorted(map(float, wanted)), start=1):
        curve = backbone(model, frequency=hertz)
        if arguments.resamples == 0:
            curve = replace(curve, frequency_band=None, damping_band=None)
        modes.append(Mode(number, hertz, curve, curve.doubts, (), rom.observable_, model))
    span = arguments.range and tuple(arguments.range)
    forced = [
        _forced(mode, arguments.load, span)
        for mode in modes
        if arguments.load and _within(mode, modes, span)
    ]
    if forced and not any(one.curves for one in forced):
        raise DataError(forced[0].warnings[-1])
    warn_of(forced)
    reading = f"hits = skrom.io.read_responses({call(paths, channels=channels, fs=arguments.fs)})"
    fitting = [
        f"foliation = skrom.InvariantFoliation({arguments.frequency!r})",
        'local = skrom.LocalFoliation(foliation, observable="auto")',
        f"model = make_pipeline(skrom.PCAEmbedder(inputs={inputs}), local).fit(hits)",
        f"curves = [skrom.backbone(model, frequency=f) for f in {[m.frequency for m in modes]}]",
        *(line for one in forced for line in one.code),
    ]
    remark = (
        f"Input: {', '.join(channels[:n_inputs])}. The model has {rom.dynamics_}, and its "
        f"simulations miss {figures(100 * rom.simulation_error_, 2)} % of the responses' RMS, and "
        f"the best linear model misses {figures(100 * rom.linear_error_, 2)} %. The curves "
        "are those of the model without input."
    )
    responses = [_without_inputs(record, n_inputs) for record in records]
    analysis, start = Analysis(tuple(modes), np.empty(0), (), dt), arguments.start or 0.0
    run = Run(analysis, responses, warnings.shown, arguments.peak, start, arguments.end)
    code, asked = script(arguments, dt, [reading], fitting), bool(arguments.load)
    yield run._replace(code=code, forced=tuple(forced), asked=asked, remark=remark)


def _without_inputs(record: io.Recording, n: int) -> io.Recording:
    lists = ("channels", "units", "quantities", "points", "is_hammer")
    rest = {name: getattr(record, name)[n:] for name in lists}
    return replace(record, values=record.values[:, n:], force_unit=record.units[0], **rest)


def _within(mode: Mode, modes: list[Mode], span: tuple[float, float] | None) -> bool:
    """A range gives one response, of all the modes together."""
    return span is None or mode is min(modes, key=lambda m: abs(m.frequency - np.mean(span)))


def _forced(mode: Mode, loads: list[float], span: tuple[float, float] | None) -> Forced:
    texts, curves = list[str](), []
    options: dict[str, Any] = {"frequency": mode.frequency, "frequencies": span}
    for load in dict.fromkeys(loads):
        with collect_messages(texts):
            curves.append((load, forced_response(mode.model, load, **options)))
    code = code_of_responses(mode, "model", curves, options)
    return Forced(mode, curves, None, False, list(dict.fromkeys(texts)), code)
