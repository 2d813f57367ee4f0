"""The forced response and the mode shapes of a model with inputs."""

from typing import Any

import numpy as np

from .._estimators.models.driven import Driven
from .._forcing.branches import Branch
from .._inputs.sine import under_sine
from .._results.doubts import Doubt, doubt
from .._typing import Array
from ..exceptions import DataError
from .free_mode import Subject

_MARGIN, _WIDTHS = 0.03, 8


def driven_branches(
    subject: Subject, load: float | None, through: Any, span: Any, point: str | None
) -> tuple[list[Branch], bool, tuple[Doubt, ...]]:
    """The branches, whether they are complete, and the doubts. `span` is angular."""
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
    if span is None:
        margin = np.clip(_WIDTHS * np.median(curve.damping_ratio), _MARGIN, 0.6)
        edges = curve.frequency.min() * (1 - margin), curve.frequency.max() * (1 + margin)
        span = tuple(2 * np.pi * edge for edge in edges)
    if span[1] * dt >= np.pi:
        raise DataError(f"frequencies must lie below {0.5 / dt:.4g}, half of the model's rate.")
    peaks = load * np.eye(len(names))[0 if point is None else names.index(point)]
    weights = chain.weights(subject.observable)
    with np.errstate(all="ignore"):
        branches, ends = under_sine(driven.model, subject.mode, peaks, weights, span, dt).branches()
    doubts = [*curve.doubts, *[doubt("branch_lost")] * ("lost" in ends)]
    if driven.model.is_unfamiliar(np.linspace(*span) * dt).mean() > 0.1:
        doubts.append(doubt("outside_input_band"))
    return branches, "top" not in ends, tuple(doubts)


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
