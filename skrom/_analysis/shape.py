"""Mode shapes, over the sensors or over a roving hammer's points."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .._data.hammer import hit_flaws, unpack_hits
from .._forcing.branches import rms_and_peak
from .._forcing.gains import followed, soundest
from .._forcing.one_mode import Resonator
from .._messages import warn
from .._results.shape import ModeShape, shape_of
from .._typing import Array
from ..exceptions import DataError, DataWarning, DoubtfulFitWarning, ExtrapolationWarning
from .driven import DrivenChain
from .driven_response import driven_shapes
from .family_response import subject_at
from .free_mode import Subject, Table, subject_of, table_of
from .hits import all_hits, impacts_of
from .response import Forcing, derivative_of


def mode_shape(
    model: Any,
    amplitude: ArrayLike | None = None,
    *,
    observable: Any = None,
    frequency: float | None = None,
    roving: bool | None = None,
    parameters: Any = None,
) -> ModeShape:
    """The complex first harmonic of each response channel, at an amplitude of the mode.

    Parameters
    ----------
    model : Mode, estimator, Pipeline, search or InvariantManifold
        A mode of :func:`analyze`, or any model that :func:`backbone` takes.
    amplitude : float or array-like of shape (n_shapes,), optional
        The RMS of the observable, as on the backbone curve. By default the curve's lowest.
    observable, frequency, parameters
        As in :func:`backbone`.
    roving : bool, optional
        Give the shape over the hammer's points, by reciprocity. Recordings that name no point
        are each a point of their own. This shape has the observable's first harmonic as its
        largest entry, and does not change with the amplitude. By default it is given if the
        recordings name more points of the hammer than they have channels.

    Returns
    -------
    ModeShape of shape (n_points,) or (n_shapes, n_points)
        In the signal's own units, with the observable's phase as zero. Above the backbone curve it
        is NaN, and below it that of the lowest amplitude, scaled.

    Examples
    --------
    >>> import numpy as np
    >>> from skrom import analyze, mode_shape
    >>> t = np.arange(3000) / 1000
    >>> hit = np.outer(np.exp(-2 * t) * np.sin(2 * np.pi * 30 * t), [1.0, -0.5])
    >>> shape = mode_shape(analyze(hit, 0.001).trusted[0], 0.1)
    >>> shape.real.round(3).tolist(), float(shape.mac([2, -1]).round(6))
    ([0.141, -0.071], 1.0)
    """
    if hasattr(model, "mode_shape"):
        return model.mode_shape(amplitude)
    subject = subject_at(model, observable, frequency, parameters)
    chain = subject.chain
    with np.errstate(all="ignore"):
        if isinstance(chain, DrivenChain) and not roving:
            rms, shapes = driven_shapes(subject)
        else:
            table = table_of(subject)
            rms = np.maximum.accumulate(rms_and_peak(table.mode.orders, table.mode.observed)[0])
            shapes = table.shapes
        weights = chain.weights(observable)
        values, points = shapes_at(rms, shapes, amplitude), chain.channels
        observed = values @ weights
        if roving is None and chain.embedder is not None:
            named = {hit.point for hit in unpack_hits(chain.embedder._state)} - {""}
            roving = len(named) > values.shape[-1]
        if roving:
            gains, points = _over_hammer_points(subject, table)
            sizes = np.linalg.norm(observed, axis=-1, keepdims=True)
            values = observed = sizes * gains / np.abs(gains).max()
    for reason in subject.doubts:
        warn(reason, DoubtfulFitWarning)
    return shape_of(values, observed, points)


def labels_of(model: Any, shape: ModeShape) -> tuple[list[str], list[str]]:
    """The point and direction of each entry, and its unit, as far as the recordings state them."""
    chain, unknown = subject_of(model, None, None).chain, [""] * len(shape.points)
    if chain.channels and list(shape.points) != chain.channels:  # over a roving hammer's points
        return list(shape.points), unknown
    state = {} if chain.embedder is None else chain.embedder._state
    return list(state.get("points") or shape.points), list(state.get("units") or unknown)


class HammerGain(NamedTuple):
    value: float  # as `ForcedResponse.gain`
    point: str  # that was hit
    force_unit: str
    sensor: str  # the observed channel's point
    channel: str  # its name
    unit: str
    guessed: bool  # that the sensor measures a displacement


def hammer_gain(mode: Any) -> HammerGain | None:
    """None unless the hammer gives a sound one, for a mode that is observed in one channel."""
    try:
        forcing = Forcing(subject_of(mode, None, None))
    except DataError:
        return None
    chain, gain, k = forcing.subject.chain, forcing.gain, mode.observable
    if not gain or gain.doubts or not isinstance(k, int | np.integer):
        return None
    assert chain.embedder is not None
    state = chain.embedder._state
    point, unit = (state[key][k] if state.get(key) else "" for key in ("points", "units"))
    return HammerGain(
        gain.signed,
        forcing.hits[0].point,
        "".join(state["hammer"]["units"]),
        point,
        chain.channels[k] if chain.channels else str(k),
        unit,
        forcing.guessed,
    )


def shapes_at(rms: Array, shapes: Array, amplitude: ArrayLike | None) -> Array:
    """Between the rows of `shapes`, which belong to the amplitudes `rms`."""
    wanted = np.asarray(rms[0] if amplitude is None else amplitude, dtype=float)
    if wanted.ndim > 1 or not np.all(wanted > 0):
        raise ValueError(
            f"amplitude must be a positive number, or a list of them, not {amplitude!r}."
        )
    if np.any(above := wanted > rms[-1] * (1 + 1e-6)):
        warn(
            f"The backbone curve ends at {rms[-1]:.4g} RMS, so the shape is NaN above that.",
            ExtrapolationWarning,
        )
    knots, rows = np.unique(rms, return_index=True)
    unit = CubicSpline(knots, shapes[rows] / knots[:, None])(wanted.clip(knots[0], knots[-1]))
    return unit * np.where(above, np.nan, wanted)[..., None]


def _over_hammer_points(subject: Subject, table: Table) -> tuple[Array, list[str]]:
    """Each point's gain, and its name."""
    chain = subject.chain
    if chain.embedder is None or chain.embedder._state.get("hammer") is None:
        raise DataError("A roving hammer's shape needs its force. Fit with hammer=, its column.")
    hits, dt = all_hits(chain), chain.embedder.dt_
    impacts = impacts_of(chain, table, Resonator(table.mode, derivative_of(subject, None)), hits)
    for flaw in hit_flaws(hits, [table.mode.rates[0].imag / (2 * np.pi)], dt):
        warn(flaw, DataWarning)
    groups = defaultdict(list)
    for impact in followed(impacts):
        groups[impact.hit.point or impact.hit.name].append(impact)
    return np.array([np.mean([i.gain for i in soundest(own)]) for own in groups.values()]), [
        *groups
    ]
