"""The steady response to a sine load, predicted from free decays."""

import re
from typing import Any

import numpy as np

from .._data.arguments import check_choice, check_positive
from .._data.hammer import hit_flaws
from .._foliation.fit.structure import is_one_pair
from .._forcing.calibration import Calibration, Solver, calibrate, read_points, span_over
from .._forcing.gains import Gain, Impact, gain_of
from .._forcing.joint import JointModel
from .._forcing.one_mode import Resonator
from .._forcing.solution import Load, Solution, Span, angular_span, announced
from .._messages import Message, warn
from .._results.response import ForcedResponse
from .._typing import Array
from ..exceptions import DataError, DataWarning, ResonanceWarning
from .driven import DrivenChain
from .driven_response import driven_solution
from .family_response import subject_at
from .free_mode import Subject, table_of
from .hits import hits_of, impacts_of

SENSORS = ("displacement", "velocity", "acceleration")
# The units of a velocity and of an acceleration, for recordings that name no quantity.
_UNITS = {1: r"ips|\w+/s(ec)?", 2: r"m?g|gal|\w+/s(ec)?(\^?2|²|/s|\*\*2)"}
SENSOR_GUESSED = "The signal has no known unit, and is taken for a displacement."
# A measured point within this factor of the mode's frequencies may be on its flank.
_FARTHEST = 3


def forced_response(
    model: Any,
    load: float | None = None,
    *,
    through: tuple[Any, Any] | None = None,
    excitation: str = "force",
    sensor: str | None = None,
    frequencies: tuple[float, float] | None = None,
    observable: Any = None,
    frequency: float | None = None,
    point: str | None = None,
    parameters: Any = None,
) -> ForcedResponse:
    """The steady response near a mode to a sine load, through its folds.

    Its scale comes from the hammer's force, or from measured points.

    Parameters
    ----------
    model : Mode, estimator, Pipeline or search
        A mode of :func:`analyze`, or any model that :func:`backbone` takes. A joint model is
        forced as a whole, so that its modes may exchange energy.
    load : float, optional
        The peak of the force, in the hammer's unit and at its point. With `through`, a multiple of
        those points' forcing, and 1 by default. For a model with inputs it is the peak of the first
        input, or of the one that `point` names, in its own unit.
    through : pair of float, or pair of array-like of shape (n_points,), optional
        Measured steady states under one load: their frequencies and their peak amplitudes. One
        point gives the load. Several also give the set-up's shift in frequency, which the curve
        then has. The hammer is not used, and a joint model's load drives the chosen mode alone.
    excitation : {"force", "base"}, default="force"
        "base" is a displacement of the support, whose load grows as the frequency squared. It
        needs `through`, and the response is the motion relative to the support.
    sensor : {"displacement", "velocity", "acceleration"}, optional
        What the signal is. By default its unit says, and without one it is a displacement.
    frequencies : pair of float, optional
        The range to cover. By default the backbone curve, and a margin on each side.
    observable, frequency, parameters
        As in :func:`backbone`. With `through`, `frequency` is by default the highest point's.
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
    DataWarning
        If the load depends steeply on the frequency or the amplitude of a single measured point.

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
    span, points = angular_span(frequencies), None if through is None else read_points(through)
    subject = subject_at(model, observable, frequency, parameters)
    if isinstance(subject.chain, DrivenChain):
        solution = driven_solution(subject, load, through, span, point)
        return announced(solution, "the amplitudes that the records cover")
    if frequency is None:
        subject = _nearest(subject, points, span)
    forcing = Forcing(subject, points, excitation, sensor, point)
    if load is None and points is None:
        raise ValueError("Pass load, the peak of the force in the hammer's unit.")
    return forcing.response(load or 1.0, span)


class Forcing:
    """A model with the scale of its load, which is found once for any number of responses."""

    def __init__(
        self,
        subject: Subject,
        points: Array | None = None,
        excitation: str | None = None,
        sensor: str | None = None,
        point: str | None = None,
    ) -> None:
        chain, derivative = subject.chain, derivative_of(subject, sensor)
        if points is None and excitation == "base":
            raise DataError(
                Message.of(
                    "A hammer does not measure how a moving base drives the mode.",
                    "Pass measured points as through=(frequencies, peak amplitudes).",
                    "Give measured points with --through HZ PEAK or --through FILE.",
                )
            )
        self.subject, self.points, self.doubts = subject, points, subject.doubts
        self.guessed = sensor is None and _quantity(subject) is None  # the kind of sensor
        self.hits = hits_of(chain, point, _label(subject, "points")) if points is None else []
        self.gain: Gain | None = None  # of the observed channel
        self.impacts: list[Impact] = []
        self.solver: Solver
        with np.errstate(all="ignore"):
            if is_one_pair((model := chain.estimator._model).modal.chosen):
                self.table = table_of(subject)
                self.solver = Resonator(self.table.mode, derivative, self._at_the_hammer())
                if subject.curve is None:
                    self.doubts += chain.curve(subject.observable, subject.mode).doubts
            else:
                observer = chain.observer(subject.observable)
                self.solver = JointModel(model, subject.mode, observer, derivative)
            base = excitation == "base"
            self.scale = self._from_hammer() if points is None else self._from_points(points, base)

    def _at_the_hammer(self) -> Array | None:
        """The first harmonic of the channel that is stated to be at the hammer's point."""
        embedder, point = self.subject.chain.embedder, self.hits[0].point if self.hits else ""
        points = [] if embedder is None else embedder._state.get("points", [])
        return self.table.shapes[:, points.index(point)] if point and point in points else None

    def _from_hammer(self) -> Calibration:
        solver, chain, family_gain = self.solver, self.subject.chain, self.subject.gain
        assert chain.embedder is not None
        dt = chain.embedder.dt_
        if isinstance(solver, JointModel):
            if family_gain is not None:
                raise DataError(
                    "A family of joint models takes its scale from through=. Pass that."
                )
            gain = self.gain = solver.take_hammer(self.hits, dt, chain.embedder.stride_)
            load = Load(np.ones(1))
        else:
            if family_gain is None:
                self.impacts = impacts_of(chain, self.table, solver, self.hits)
                gain = gain_of(solver, self.impacts, dt)
            else:
                gain = family_gain(solver, self.hits[0].point)
            size = np.full(len(solver.size), abs(gain.value))
            load = Load(size, gain.error, float(np.angle(gain.value)))
            self.gain = gain._replace(value=gain.value * solver.shape[0])
        flaws = hit_flaws(self.hits, [solver.rate.imag / (2 * np.pi)], dt)
        return Calibration(load, doubts=gain.doubts, flaws=tuple(flaws))

    def _from_points(self, points: Array, base: bool) -> Calibration:
        hertz, own = top_frequency(points), self.solver.rate.imag / (2 * np.pi)
        if not own / _FARTHEST < hertz < own * _FARTHEST:
            raise DataError(
                f"The model has no mode near {hertz:g} Hz: its own is at {own:.4g} Hz. Give the "
                "measured frequencies in cycles per unit of time, or choose another mode."
            )
        return calibrate(self.solver, 2 * np.pi * points[0], points[1], base)

    def response(self, multiple: float, span: Span | None) -> ForcedResponse:
        """The set-up's curve is the model's, at frequencies that are higher by one factor."""
        scale, points, factor = self.scale, self.points, 1 + (self.scale.offset or 0)
        load = scale.load._replace(size=multiple * scale.load.size)
        with np.errstate(all="ignore"):
            own = self.solver.span(load) if span is None else (span[0] / factor, span[1] / factor)
            if span is None and points is not None:
                own = span_over(own, 2 * np.pi * points[0] / factor)
            branches, complete, doubts, notes = self.solver.solve(load, own)
        for flaw in scale.flaws:
            warn(flaw, DataWarning)
        for resonance in getattr(self.subject.chain.estimator, "resonant_peaks_", ()):
            cause = f"{resonance}. If they exchange energy, one mode's response is wrong."
            remedies = "Fit the two as one model.", "Fit the two as one model with --together."
            notes += (Message.of(cause, *remedies),)
            warn(notes[-1], ResonanceWarning)
        branches = [branch._replace(frequency=factor * branch.frequency) for branch in branches]
        doubts = (*self.doubts, *doubts, *scale.doubts)
        return announced(
            Solution(branches, complete, doubts, notes + (SENSOR_GUESSED,) * self.guessed),
            "the amplitudes that the decays cover",
            gain=self.gain and self.gain.signed,
            gain_scatter=self.gain and self.gain.scatter,
            frequency_offset=scale.offset,
            calibration_error=scale.error,
            _points=points,
        )


def top_frequency(points: Array) -> float:
    return float(points[0, np.argmax(points[1])])


def _nearest(subject: Subject, points: Array | None, span: Span | None) -> Subject:
    """With the mode of a joint model that the points, or else the range, are about."""
    model = subject.chain.estimator._model
    if is_one_pair(model.modal.chosen) or (points is None and span is None):
        return subject
    omega = np.mean(span or 0) if points is None else 2 * np.pi * top_frequency(points)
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
