"""The forced response and the mode shapes of a model with inputs."""

from typing import Any

import numpy as np

from .._estimators.models.driven import Driven
from .._forcing.solution import Solution, span_about
from .._inputs.sine import under_sine
from .._results.doubts import doubt
from .._typing import Array
from ..exceptions import DataError
from .free_mode import Subject


def driven_solution(
    subject: Subject, load: float | None, through: Any, span: Any, point: str | None
) -> Solution:
    """`span` is angular."""
    chain, driven = subject.chain, Driven(subject.chain.estimator)
    names, dt = driven.state["input_names"], chain.estimator.dt_
    if load is None or through is not None:
        raise ValueError(
            "A model with inputs knows its scale. Pass load, the peak of the sine in the input's "
            "unit, and no through."
        )
    if point is not None and point not in names:
        raise DataError(f"point must name one of the inputs, {names}, not {point!r}.")
    curve = chain.curve(subject.observable, subject.mode)
    span = span or span_about(2 * np.pi * curve.frequency * (1j - curve.damping_ratio))
    if span[1] * dt >= np.pi:
        raise DataError(f"frequencies must lie below {0.5 / dt:.4g}, half of the model's rate.")
    peaks = load * np.eye(len(names))[0 if point is None else names.index(point)]
    weights = chain.weights(subject.observable)
    with np.errstate(all="ignore"):
        solution = under_sine(driven.model, subject.mode, peaks, weights, span, dt).solve()
    doubts = [*curve.doubts, *solution.doubts]
    if driven.model.is_unfamiliar(np.linspace(*span) * dt).mean() > 0.1:
        doubts.append(doubt("outside_input_band"))
    return solution._replace(doubts=tuple(doubts))


def driven_shapes(subject: Subject) -> tuple[Array, Array]:
    """Rising amplitudes of the observable, and each channel's first harmonic at them."""
    driven, weights = Driven(subject.chain.estimator), subject.chain.weights(subject.observable)
    circles = driven.model.circles(subject.mode, margin=1.001)
    if len(circles.radii) < 4:
        raise DataError(doubt("no_curve"))
    harmonics = driven.model.harmonics(circles, np.eye(len(weights))) * circles.radii[:, None, None]
    power = ((harmonics @ weights) ** 2).sum(axis=2)
    rms = np.sqrt(power[:, 0] + power[:, 1:].sum(axis=1) / 2)
    return np.maximum.accumulate(rms), harmonics[:, 1] - 1j * harmonics[:, 2]
