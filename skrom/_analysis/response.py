"""The steady response to a sine load, predicted from free decays."""

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._data.arguments import check_choice, check_positive
from .._data.hammer import Hit
from .._foliation.fit.structure import is_one_pair
from .._forcing.branches import Branch
from .._forcing.one_mode import Load, Resonator
from .._messages import Message, warn
from .._results.doubts import Doubt, doubt
from .._results.response import ForcedResponse, response_of
from .._typing import Array
from ..exceptions import (
    DataError,
    DataWarning,
    DoubtfulFitWarning,
    ExtrapolationWarning,
    ResonanceWarning,
)
from .driven import DrivenChain
from .driven_response import driven_branches
from .family_response import subject_at
from .free_mode import Subject, Table, table_of
from .gains import Gain, gain_of, hits_at, hits_of
from .joint_response import JointModel

SENSORS = ("displacement", "velocity", "acceleration")
# The units of a velocity and of an acceleration, for recordings that name no quantity.
_UNITS = {1: r"ips|\w+/s(ec)?", 2: r"m?g|gal|\w+/s(ec)?(\^?2|²|/s|\*\*2)"}
# By default the curve reaches this share beyond the backbone, or so many times its half-width.
_MARGIN, _WIDTHS = 0.03, 8
_TOUCHY = 0.05


class _Request(NamedTuple):
    """Frequencies are angular."""

    load: float
    through: tuple[float, float] | None
    base: bool
    derivative: int
    span: tuple[float, float] | None
    point: str | None


class Solution(NamedTuple):
    branches: list[Branch]
    complete: bool
    gain: Gain | None = None  # of the observed channel
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()


def forced_response(
    model: Any,
    load: float | None = None,
    *,
    through: tuple[float, float] | None = None,
    excitation: str = "force",
    sensor: str | None = None,
    frequencies: tuple[float, float] | None = None,
    observable: Any = None,
    frequency: float | None = None,
    point: str | None = None,
    parameters: Any = None,
) -> ForcedResponse:
    """The steady response near a mode to a sine load, through its folds.

    Its scale comes from the hammer's force, or from one measured point.

    Parameters
    ----------
    model : Mode, estimator, Pipeline or search
        A mode of :func:`analyze`, or any model that :func:`backbone` takes. A joint model is
        forced as a whole, so that its modes may exchange energy.
    load : float, optional
        The peak of the force, in the hammer's unit and at its point. With `through`, a multiple of
        that point's forcing, and 1 by default. For a model with inputs it is the peak of the first
        input, or of the one that `point` names, in its own unit.
    through : pair of float, optional
        A measured steady state: its frequency and its peak amplitude. The hammer is then not used,
        and in a joint model the load drives the chosen mode alone.
    excitation : {"force", "base"}, default="force"
        "base" is a displacement of the support, whose load grows as the frequency squared. It
        needs `through`, and the response is the motion relative to the support.
    sensor : {"displacement", "velocity", "acceleration"}, optional
        What the signal is. By default its unit says, and without one it is a displacement.
    frequencies : pair of float, optional
        The range to cover. By default the backbone curve, and a margin on each side.
    observable, frequency, parameters
        As in :func:`backbone`. With `through`, `frequency` is by default that point's.
    point : str, optional
        Where the force acts, if the recordings name several points that the hammer hit. By
        default the one that was hit most.

    Returns
    -------
    ForcedResponse
        In the signal's own unit. Modes outside the model add nothing to it.

    Warns
    -----
    ExtrapolationWarning
        If the curve goes on above the amplitudes that the hits reached. It stops there.

    Examples
    --------
    >>> import numpy as np
    >>> from skrom import analyze, forced_response
    >>> t = np.arange(3000) / 1000
    >>> mode = analyze(np.exp(-2 * t) * np.sin(2 * np.pi * 30 * t), 0.001).trusted[0]
    >>> response = forced_response(mode, through=(30.0, 0.2), load=3)
    >>> round(float(response.peak_amplitude.max()), 2)
    0.6
    """
    if hasattr(model, "equilibrium") and hasattr(model, "decode"):
        raise TypeError("For a model given as a function, use skrom.equations.forced_response.")
    check_choice("excitation", excitation, "force", "base")
    check_choice("sensor", sensor, *SENSORS, None)
    check_positive("load", load, None)
    span = angular_span(frequencies)
    if through is not None:
        hertz, peak = _pair("through", through, "(frequency, peak amplitude)")
        through = 2 * np.pi * hertz, peak
    subject = subject_at(model, observable, frequency, parameters)
    if isinstance(subject.chain, DrivenChain):
        branches, complete, doubts = driven_branches(subject, load, through, span, point)
        limit = "the amplitudes that the records cover"
        return announced(Solution(branches, complete, None, doubts), limit)
    if through is None:
        if excitation == "base":
            raise DataError(
                Message.of(
                    "A hammer does not measure how a moving base drives the mode.",
                    "Pass one measured point as through=(frequency, peak amplitude).",
                    "Give one measured point with --through HZ PEAK.",
                )
            )
        hits_of(subject.chain)
        if load is None:
            raise ValueError("Pass load, the peak of the force in the hammer's unit.")
    single = is_one_pair(subject.chain.estimator._model.modal.chosen)
    if not single and frequency is None and (through or span):
        subject = _nearest(subject, through[0] if through else float(np.mean(span or 0)))
    derivative = derivative_of(subject, sensor)
    request = _Request(load or 1.0, through, excitation == "base", derivative, span, point)
    with np.errstate(all="ignore"):
        solution = (_one_mode if single else _joint)(subject, request)
    for resonance in getattr(subject.chain.estimator, "resonant_peaks_", ()):
        cause = f"{resonance}. If they exchange energy, one mode's response is wrong."
        remedies = "Fit the two as one model.", "Fit the two as one model with --together."
        warn(message := Message.of(cause, *remedies), ResonanceWarning)
        solution = solution._replace(notes=(*solution.notes, message))
    if sensor is None and _quantity(subject) is None:
        note = "The signal has no known unit, and is taken for a displacement."
        solution = solution._replace(notes=(*solution.notes, note))
    return announced(solution._replace(doubts=(*subject.doubts, *solution.doubts)))


def _pair(name: str, given: Any, meaning: str) -> tuple[float, float]:
    values = list(given) if np.iterable(given) else []
    if len(values) != 2 or not all(isinstance(x, Real) and 0 < float(x) < np.inf for x in values):
        raise ValueError(f"{name} must be two positive numbers, {meaning}, not {given!r}.")
    return float(values[0]), float(values[1])


def angular_span(frequencies: Any) -> tuple[float, float] | None:
    if frequencies is None:
        return None
    low, high = sorted(_pair("frequencies", frequencies, "(lowest, highest)"))
    if low == high:
        raise ValueError(f"frequencies must be the two ends of a range, not {frequencies!r}.")
    return 2 * np.pi * low, 2 * np.pi * high


def span_about(rates: Array) -> tuple[float, float]:
    """The default range, for a mode with these complex rates at its various amplitudes."""
    margin = np.clip(_WIDTHS * np.median(-rates.real / rates.imag), _MARGIN, 0.6)
    return float(rates.imag.min() * (1 - margin)), float(rates.imag.max() * (1 + margin))


def _nearest(subject: Subject, omega: float) -> Subject:
    model = subject.chain.estimator._model
    turning = np.angle(model.eigenvalues[model.modal.chosen.imag >= 0]) / model.dt
    return subject._replace(
        mode=int(np.argmin(np.where(turning > 0, abs(turning - omega), np.inf)))
    )


def _label(subject: Subject, key: str) -> str:
    """What the recordings say of the observed channel."""
    embedder = subject.chain.embedder
    labels = [] if embedder is None else embedder._state.get(key, [])
    weights = np.abs(subject.chain.weights(subject.observable)).max(axis=1)
    return str(labels[np.argmax(weights)]) if len(labels) == len(weights) else ""


def _quantity(subject: Subject) -> int | None:
    quantity, unit = _label(subject, "quantities"), _label(subject, "units")
    if not unit and (
        bracketed := re.search(r"[(\[]([^()\[\]]+)[)\]]$", _label(subject, "channels"))
    ):
        unit = bracketed[1]
    named = [k for k, name in enumerate(SENSORS) if quantity.endswith(name)]
    named += [k for k, form in _UNITS.items() if re.fullmatch(form, unit.strip().lower())]
    named += [0] * bool(quantity in ("angle", "strain") or re.fullmatch(r"[cmμun]?m|in", unit))
    return named[0] if named else None


def derivative_of(subject: Subject, sensor: str | None) -> int:
    """How many times the displacement is differentiated in the observed signal."""
    return SENSORS.index(sensor) if sensor else _quantity(subject) or 0


def chosen_hits(subject: Subject, point: str | None) -> list[Hit]:
    return hits_at(hits_of(subject.chain), point, _label(subject, "points"))


def _at_the_hammer(subject: Subject, table: Table, hits: list[Hit]) -> Array | None:
    """The first harmonic of the channel that is stated to be at the hammer's point."""
    embedder = subject.chain.embedder
    points = [] if embedder is None else embedder._state.get("points", [])
    if not hits or not hits[0].point or hits[0].point not in points:
        return None
    return table.shapes[:, points.index(hits[0].point)]


def _too_high(peak: float, reach: str = "") -> DataError:
    return DataError(
        f"The measured point's amplitude, {peak:.4g}, is above those that the decays cover{reach}. "
        "Choose a lower point, or record harder hits."
    )


def _one_mode(subject: Subject, request: _Request) -> Solution:
    table, gain = table_of(subject), None
    hits = chosen_hits(subject, request.point) if request.through is None else []
    resonator = Resonator(table.mode, request.derivative, _at_the_hammer(subject, table, hits))
    if request.through is None:
        if subject.gain is not None:
            gain = subject.gain(resonator, hits[0].point)
        else:
            gain = gain_of(subject.chain, table, resonator, hits)
        size = np.full(len(resonator.size), abs(gain.value))
        load = Load(size, gain.error, float(np.angle(gain.value)), False)
        gain = gain._replace(value=gain.value * resonator.shape[0])
    else:
        omega, peak = request.through
        subject.chain.pick(omega / (2 * np.pi))
        if peak > (largest := resonator.largest_peak(omega)):
            raise _too_high(peak, f", which end at {largest:.4g}")
        load, lower = (resonator.load_through(omega, k * peak, request.base) for k in (1, 0.99))
        higher = resonator.load_through(omega, min(1.01 * peak, largest), request.base)
        change = max(abs(other.size[0] / load.size[0] - 1) for other in (lower, higher))
        if change > _TOUCHY:
            warn(
                f"An error of 1% in the measured point's amplitude would change the load by "
                f"{change:.0%}. A lower point, on the flank, is safer.",
                DataWarning,
            )
    load = load._replace(size=request.load * load.size)
    low, high = span_about(table.mode.rates)
    ends = np.r_[low, high, resonator.flanks(load).clip(0.8 * low, 1.2 * high)]
    branches, leaves = resonator.branches(load, *request.span or (ends.min(), ends.max()))
    bottom = table.rms[0]
    notes = [f"Below {bottom:.3g} RMS, where the backbone curve ends, the mode is taken as linear."]
    below = any(branch.rms.min() < bottom for branch in branches)
    doubts = () if subject.table else subject.chain.curve(subject.observable, subject.mode).doubts
    return Solution(branches, not leaves, gain, doubts, tuple(notes * below))


def _joint(subject: Subject, request: _Request) -> Solution:
    joint, gain = JointModel(subject, request.derivative), None
    span = request.span or span_about(joint.rate + joint.rate.imag * _MARGIN * np.array([-1j, 1j]))
    if request.through is None:
        if subject.gain is not None:
            raise DataError("A family of joint models takes its scale from through=. Pass that.")
        hits = chosen_hits(subject, request.point)
        inputs, gain = joint.hammer_input(hits)
    else:
        (omega, peak), inputs = request.through, joint.unit_input()
        near = 0.999 * omega, 1.001 * omega
        inputs = inputs * peak / joint.continuation(inputs, request.base, near).linear_peak(omega)
        share = joint.continuation(inputs, request.base, near).load_through(omega, peak)
        if share is None:
            raise _too_high(peak)
        inputs = share * inputs
    branches, ends = joint.continuation(request.load * inputs, request.base, span).branches()
    return Solution(branches, "top" not in ends, gain, (doubt("branch_lost"),) * ("lost" in ends))


def announced(
    solution: Solution, limit: str = "the amplitudes that the decays cover"
) -> ForcedResponse:
    """The result, after its warnings."""
    branches, complete, gain, doubts, notes = solution
    if not branches:
        raise DataError(
            f"In this range of frequencies the whole response lies above {limit}. Lower the load, "
            "or widen the range."
        )
    facts: dict[str, Any] = {}
    if gain is not None:
        doubts += gain.doubts
        facts = {
            "gain": float(np.copysign(abs(gain.value), gain.value.real)),
            "gain_scatter": gain.scatter,
        }
        for flaw in gain.flaws:
            warn(flaw, DataWarning)
    if not complete:
        top = max(branch.peak.max() for branch in branches)
        notes = (
            f"The response goes on above {limit}. It stops at a peak amplitude of {top:.4g}.",
            *notes,
        )
        warn(notes[0], ExtrapolationWarning)
    response = response_of(branches, complete=complete, doubts=doubts, notes=notes, **facts)
    for reason in response.doubts:
        warn(reason, DoubtfulFitWarning)
    return response
