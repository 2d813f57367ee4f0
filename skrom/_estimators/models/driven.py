"""The fit and the methods of a foliation with inputs: U(x') = S(U(x), u)."""

from typing import Any, NoReturn

import numpy as np
from scipy import stats

from ..._data.arguments import check_integer, read_frequencies, resolve_dt
from ..._data.observable import FAINT, channels_of, is_automatic
from ..._data.progress import report
from ..._data.sampling import Sampling
from ..._data.trajectories import Trajectories
from ..._decays.refined import WIDEST_BAND
from ..._foliation.fit.structure import Structure
from ..._foliation.linear.mode_choice import NEIGHBOURHOOD
from ..._inputs.fit import fit_driven
from ..._inputs.model import DrivenModel, units_of
from ..._inputs.pursuit import MOST_SEARCHED_STATES, Limits
from ..._inputs.saved import pack, unpack
from ..._inputs.shooting import Shot
from ..._inputs.spectra import driven_stride
from ..._inputs.system import MOST_LAGS
from ..._messages import Message
from ..._results.backbone import Backbone
from ..._results.doubts import Doubt, as_doubts, doubt
from ..._typing import Array, State
from ...exceptions import DataError
from ..fitting.linear_start import ENOUGH_TO_REFUSE
from ..plumbing.validation import read_input
from .driven_records import Records, records_of, require_motion
from .interface import FittedModel

_NOT_WITH_INPUTS = (
    "A model with inputs does not offer this. Use skrom.forecast(model, history, n_samples, "
    "inputs=...), score, backbone, mode_shape or forced_response."
)
_UNEXPLAINED = 0.05
# A decay rate that falls by more as the amplitude rises is the mark of dry friction.
_FRICTION = 0.2
# Beyond this share of a response's RMS, a simulation is no stand-in for a test.
_LARGE_ERROR = 0.1
# What a LocalFoliation takes over from its foliation.
_FITTED = (
    *("dt_", "n_components_", "eigenvalues_", "linear_eigenvalues_", "frequencies_", "dynamics_"),
    *("equilibrium_", "horizon_", "fit_error_", "n_iter_", "converged_", "stop_reason_", "order_"),
    *("rank_", "spans_", "resonances_", "doubts_", "_state"),
    *("simulation_error_", "linear_error_"),
)


def _held(model: DrivenModel, inputs: Array) -> Array:
    """A row is taken alone, so its input stands for the earlier ones too."""
    return np.tile(model.units.scaled(inputs), MOST_LAGS)


def _limits(estimator: Any, structure: Structure, step: float) -> Limits:
    check_integer("n_components", estimator.n_components, 1, None)
    check_integer("max_iter", estimator.max_iter, 1)
    stated = read_frequencies("frequency", estimator.frequency, step)
    angles = [2 * np.pi * step * frequency for frequency in stated]
    if estimator.eigenvalue is not None:
        angles += np.abs(np.angle(np.atleast_1d(estimator.eigenvalue))).tolist()
    if not all(angles):
        raise DataError("With inputs, only oscillatory modes can be named. Give their frequency.")
    n_terms = {"spline": 10, "polynomial": 4}.get(structure.form)
    if structure.degree is not None and structure.form != "spline":
        n_terms = 2 if structure.degree <= 3 else 4
    linear = structure.form == "linear" or structure.degree == 1
    least = estimator.n_components or 1
    return Limits(tuple(angles), least, linear, n_terms, int(estimator.max_iter))


def _row_maps(model: DrivenModel, shot: Shot, records: Records) -> State:
    """U and W, by regression between the rows and the fitted orbits.

    U is linear at first, and is then corrected for the elements' forces at that estimate.
    """
    data, stride, parts = shot.data, model.units.stride, []
    for k in np.unique(data.recording[shot.sound]):
        own = shot.sound & (data.recording == k)
        steps = data.first[own] + np.arange(len(data.y))[:, None]
        samples = records.delay % stride + stride * steps
        rows = (samples - records.delay) // records.stride
        inside = (rows >= 0) & (rows < len(records.states.values[k]))
        tables = records.features(k), records.inputs_at_rows(k), records.states.values[k]
        parts.append([shot.states[:-1, own][inside], *(x[rows[inside]] for x in tables)])
    if not parts:
        raise np.linalg.LinAlgError
    z, features, inputs, states = map(np.vstack, zip(*parts, strict=True))
    held = _held(model, inputs)

    def regress(x: Array, y: Array) -> Array:
        size = np.sqrt(np.mean(np.square(x, dtype=float), axis=0)) + 1e-300
        return np.linalg.lstsq(x / size, y, rcond=1e-9)[0] / size[:, None]

    linear = regress(features, z)
    corrected = regress(np.c_[features, model.system.regressors(features @ linear, held)], z)
    decoder = regress(model.system.regressors(z, held), states)
    return {"linear": linear, "corrected": corrected, "decoder": decoder}


def fit_with_inputs(estimator: Any, states: Trajectories, structure: Structure) -> None:
    """Fit a foliation, and set its attributes."""
    records = records_of(states)
    require_motion(records.raw)
    ys, us, stride = list(records.raw.values), records.inputs, records.stride
    dt = resolve_dt(estimator.dt, states.sampling) / stride
    units = units_of(ys, us, 1)
    if records.raw is states:
        stride = driven_stride([units.responses(y) for y in ys])
    # The model's steps are to fall on the samples that the states stand for.
    skipped = records.delay % stride
    ys, us = ([x[skipped:] for x in part] for part in (ys, us))
    limits = _limits(estimator, structure, dt * stride)
    model, found = fit_driven(ys, us, units._replace(stride=stride), limits, report)
    shot, values = found.shot, model.system.at_rest()[0]

    doubts = []
    for k, angle in enumerate(limits.angles):
        near = k < len(values) and abs(np.angle(values[k]) - angle) <= NEIGHBOURHOOD * angle
        if not (near and model.evidence.excited[k]):
            hertz = angle / (2 * np.pi * dt * stride)
            doubts.append(doubt("not_excited", mode=f"a mode near {hertz:.4g} Hz"))
    if not (doubts or found.follows_input):
        doubts.append(doubt("not_excited", mode="any mode"))
    if doubts and sum(map(len, ys)) >= ENOUGH_TO_REFUSE:
        raise DataError(doubts[0])
    if not found.converged:
        doubts.append(doubt("not_converged", reason=f"max_iter={limits.max_iter} was reached"))
    if np.any(units.input_mean):
        doubts.append(doubt("input_offset"))
    maps = _row_maps(model, shot, records)
    estimator._state = {
        "driven": pack(model),
        "maps": maps,
        "doubts": doubts,
        "linear": limits.linear,
        "readout": states.sampling.readout,
        "input_names": list(states.sampling.input_names),
    }
    system, listed = model.system, model.evidence.excited.copy()
    listed[: len(limits.angles)] = True
    estimator.dt_, estimator.n_components_ = dt * stride, system.n_states
    poles = np.linalg.eigvals(system.linear[2 * len(values) :, 2 * len(values) :])
    poles = np.r_[np.c_[values, values.conj()].ravel(), poles]
    estimator.eigenvalues_ = estimator.linear_eigenvalues_ = poles
    estimator.frequencies_ = np.angle(values[listed]) / (2 * np.pi * estimator.dt_)
    estimator.dynamics_ = f"states: {system.n_states}; nonlinear elements: {len(system.laws)}"
    estimator.equilibrium_ = maps["decoder"][-1]
    estimator.horizon_, estimator.fit_error_ = len(shot.residuals), float(shot.residuals.std())
    estimator.n_iter_, estimator.converged_ = found.n_iter, found.converged
    estimator.stop_reason_ = "the error has stopped falling" if found.converged else "max_iter"
    estimator.order_, estimator.rank_, estimator.resonances_ = 1, None, []
    estimator.spans_ = np.array([(k, 0, len(x)) for k, x in enumerate(states.values)])
    estimator.simulation_error_, estimator.linear_error_ = found.error, found.linear_error
    estimator.doubts_ = Driven(estimator).doubts(0) if listed.any() else list(doubts)
    if found.error > _LARGE_ERROR:
        errors = {"error": found.error, "linear": found.linear_error}
        estimator.doubts_.append(doubt("poor_simulation", **errors))


def _adopt(local: Any, automatic: bool) -> None:
    """With inputs the foliation has a decoder already, and a LocalFoliation takes both over."""
    for name in _FITTED:
        setattr(local, name, getattr(local.foliation_, name, None))
    local.notes_, local.resonant_peaks_, local._refined = [], [], None
    local.observable_, model = local.observable, Driven(local).model
    if automatic:
        seen = np.linalg.norm(model.units.backward.T @ model.system.readout[:, :2], axis=1)
        seen /= np.linalg.norm(model.units.backward, axis=0) + 1e-300
        local.observable_ = 0 if seen[0] > FAINT * seen.max() else int(np.argmax(seen))


class Driven(FittedModel):
    """The methods of a fitted estimator that has inputs."""

    columns = "inputs"

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        self.state = estimator._state
        self.model = unpack(self.state["driven"])

    @property
    def reduced(self) -> NoReturn:
        raise DataError(_NOT_WITH_INPUTS)

    def forecast(self, x0: Any, n_steps: int, parameters: Any) -> NoReturn:
        self.refuse(parameters)
        raise DataError(_NOT_WITH_INPUTS)

    def eigenfunctions(self, X: Any) -> NoReturn:
        raise DataError(_NOT_WITH_INPUTS)

    def fit_decoder(self, local: Any, data: Trajectories) -> None:
        _adopt(local, is_automatic(local.observable, channels_of(data)[1]))

    def inverse_transform(self, X: Any, parameters: Any) -> Any:
        self.refuse(parameters)
        data = self.estimator._latent_rows(X)
        return data.in_form([self.decode(z) for z in data.values])

    def _read(self, X: Any) -> tuple[Records, Trajectories, list[Any]]:
        """The records, this step's own data, and each trajectory as it was given."""
        estimator = self.estimator
        data, originals = read_input(estimator, X)
        data = estimator._responses(data)
        records = records_of(estimator._states_in(data))
        resolve_dt(estimator.dt_ / self.model.units.stride, Sampling(records.raw.dt))
        return records, data, originals

    def _encode(self, records: Records, k: int) -> tuple[Array, Array]:
        """The latent state and the input of each row."""
        maps, features = self.state["maps"], records.features(k)
        held = _held(self.model, records.inputs_at_rows(k))
        regressors = self.model.system.regressors(features @ maps["linear"], held)
        return np.c_[features, regressors] @ maps["corrected"], held

    def decode(self, z: Array, held: Array | None = None) -> Array:
        if held is None:
            held = self.model.system.no_input(z)
        return self.model.system.regressors(z, held) @ self.state["maps"]["decoder"]

    def transform(self, X: Any) -> Any:
        (records, data, originals), estimator = self._read(X), self.estimator
        parts = [self._encode(records, k)[0] for k in range(len(data.values))]
        dt = estimator.dt_ * records.stride / self.model.units.stride
        return estimator._latent_output(data, originals, parts, dt)

    def predict(self, X: Any) -> Any:
        (records, data, _), parts = self._read(X), []
        for k in range(len(data.values)):
            z, held = self._encode(records, k)
            z = self.model.system.step(z, held)
            parts.append(
                self.decode(z, held) if hasattr(self.estimator, "inverse_transform") else z
            )
        return data.in_form(parts)

    def relative_error(self, X: Any, y: Any) -> Array:
        records, errors = self._read(X)[0], []
        n_rows = self.model.units.stride // records.stride
        for k in range(len(records.inputs)):
            z, held = self._encode(records, k)
            misfit = np.linalg.norm(self.model.system.step(z, held)[:-n_rows] - z[n_rows:], axis=1)
            errors.append(misfit / np.maximum(np.linalg.norm(z[:-n_rows], axis=1), 1e-12))
        return np.concatenate(errors)

    def score(self, X: Any, y: Any) -> float:
        records = self._read(X)[0]
        with np.errstate(all="ignore"):
            return -self.model.forecast_error(list(records.raw.values), records.inputs)

    def pick(self, frequency: float | None) -> int:
        listed = self.estimator.frequencies_
        if not len(listed):
            raise DataError(
                Message.of(
                    "The input excites no oscillation, so there is no curve.",
                    "The model still simulates: use skrom.forecast or score.",
                    "Drive the structure through a resonance, with noise or a sweep.",
                )
            )
        if frequency is None:
            return 0
        nearest = int(np.argmin(np.abs(listed - frequency)))
        if not abs(listed[nearest] - frequency) <= NEIGHBOURHOOD * frequency:
            found = ", ".join(f"{f:.4g}" for f in listed)
            raise DataError(
                f"The input excites no mode near frequency={frequency:g}. Choose from {found}."
            )
        return nearest

    def doubts(self, mode: int) -> list[Doubt]:
        """Those that hold for any observable."""
        doubts, share = list(as_doubts(self.state["doubts"])), self.model.evidence.unexplained[mode]
        return doubts + [doubt("unexplained_motion", share=share)] * bool(share > _UNEXPLAINED)

    def curve(self, weights: Array, mode: int, corrected: bool, confidence: float) -> Backbone:
        """With the input at zero."""
        with np.errstate(all="ignore"):
            curves, reach = self.model.curves(mode, weights, corrected)
            if not reach:
                raise DataError(doubt("no_curve"))
            errors = self.model.errors(mode, weights, corrected, curves)
        rms, peak, angle, damping = curves
        doubts, hertz = self.doubts(mode), 1 / (2 * np.pi * self.estimator.dt_)
        # A change in frequency that is small beside the resonance's width hardly matters.
        shift = max(np.ptp(angle), np.median(angle * np.abs(damping)))
        widths = 2 * np.median(errors / [0 * angle + shift, np.abs(damping)], axis=1)
        if self.state["linear"]:
            doubts.append(doubt("linear_dynamics"))
        elif self.model.system.n_states > MOST_SEARCHED_STATES:
            doubts.append(doubt("many_states", n_states=self.model.system.n_states))
        # A drift may move the rest at which the elements are taken.
        is_adrift = self.model.system.drifts and len(self.model.system.laws)
        if is_adrift or not widths.max() <= WIDEST_BAND:
            doubts.append(doubt("uncertain_curve"))
        elif damping.min() <= 0:
            doubts.append(doubt("negative_damping"))
        half = stats.norm.ppf((1 + confidence) / 2) * errors[..., None] * [-1, 1]
        bands = hertz * (angle[:, None] + half[0]), damping[:, None] + half[1]
        # A sweep passes its lowest amplitudes off resonance, where the damping hardly shows.
        known = np.flatnonzero(bool(doubts) | (2 * errors[1] <= WIDEST_BAND * damping))
        kept = slice(known[0], known[-1] + 1)
        # Friction acts within a step, so the laws smooth it, and the rivals' laws do so too.
        rates = damping * angle
        if (fall := 1 - rates[np.argmax(rates) :].min() / rates.max()) > _FRICTION and not doubts:
            doubts.append(doubt("dry_friction", fall=fall))
        notes = {
            "The curve leaves out the amplitudes at which the records do not tell the damping.": (
                len(rms[kept]) < len(rms)
            ),
            f"The curve stops at {reach:.0%} of the mode's largest amplitude, where it meets a "
            "resonance with another mode, or the observed amplitude stops growing.": reach < 0.99,
        }
        said = tuple(note for note, holds in notes.items() if holds)
        return Backbone(
            rms[kept],
            hertz * angle[kept],
            damping[kept],
            peak[kept],
            bands[0][kept],
            bands[1][kept],
            tuple(doubts),
            said,
        )
