"""A fitted model with the steps that lead to it: what the functions of the analysis work on.

`Chain` serves free decays. Its subclasses in `driven` and `family` serve inputs and parameters.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from .._data.columns import find_columns
from .._data.observable import weights_of
from .._data.trajectories import Trajectories
from .._decays.refined import RefinedMode
from .._decays.verdicts import refined_curve, with_peak_doubts
from .._estimators.curve import pick_mode, trace
from .._estimators.embedders.base import Embedder
from .._estimators.models.decays import latent_orbit
from .._estimators.plumbing.validation import read_arrays
from .._estimators.reduced import ReducedModel
from .._estimators.verdicts import with_doubts
from .._foliation.fit.losses import fit_starts
from .._foliation.model.long_orbits import map_orbit
from .._messages import warn
from .._results.backbone import Backbone
from .._signal.spectrum import SAME_MODE
from .._typing import Array
from ..exceptions import DataError, DoubtfulFitWarning

_MANY_CHANNELS = 256
_OF_FORECASTS = ("misses_start", "poor_forecast", "grows", "rest_positions")


class Chain(NamedTuple):
    """The steps that make the states, and the model that takes those."""

    steps: list[Any]
    estimator: ReducedModel
    # False for a LocalFoliation that was parted from the foliation that it follows.
    whole: bool = True

    @property
    def embedder(self) -> Embedder | None:
        return next((step for step in self.steps if isinstance(step, Embedder)), None)

    @property
    def channels(self) -> list[str]:
        """The names of the responses, if they have any."""
        first, embedder = [*self.steps, self.estimator][0], self.embedder
        embedded = [] if embedder is None else embedder._state["channels"]
        names = list(getattr(first, "feature_names_in_", []))
        if names and first is self.estimator:
            kept = find_columns(*first._named_columns(), len(names), tuple(names)).responses
            return [names[k] for k in kept]
        return embedded if first is embedder and embedded else names or embedded

    def responses(self, data: Trajectories) -> Trajectories:
        """The columns of the input that `signals` gives."""
        return (self.embedder or self.estimator)._responses(data)

    def states(self, X: Any) -> Any:
        if not self.whole:
            raise DataError("This LocalFoliation follows a foliation. Pass the whole pipeline.")
        for step in self.steps:
            X = step.transform(X)
        return X

    def require_every_state(self) -> None:
        """Samples are found from states by the embedder's stride."""
        step = self.estimator.dt_ if self.embedder is None else self.embedder._output_dt()
        if not np.isclose(step, self.estimator.dt_, 1e-6, 0):
            raise DataError(
                "A step after the embedder leaves out states, so they cannot be matched with the "
                "signal's samples. Remove that step, and raise the embedder's stride."
            )

    def signals(self, states: Array) -> Array:
        """From states in rows back to the input's channels, of shape (n_rows, n_channels)."""
        if not self.steps:
            readout = self.estimator._state["readout"]
            return states if readout is None else states @ readout.T
        for step in reversed(self.steps):
            states = np.asarray(step.inverse_transform(states)).reshape(len(states), -1)
        return states

    def directions(self) -> Array:
        """Rows that span the states which the model can decode."""
        if self.embedder is not None:
            return np.eye(len(self.estimator.equilibrium_))
        return self.estimator._model.modal.backward.T

    def weights(self, observable: Any) -> Array:
        """The observable as a matrix, of shape (n_channels, n_observed)."""
        n_channels = self.signals(self.estimator.equilibrium_[None]).shape[1]
        if observable is None:
            observable = getattr(self.estimator, "observable_", None)
        many = observable is None and n_channels > _MANY_CHANNELS
        if many and n_channels > len(directions := self.directions()):
            # The norm of all the channels is their norm within the directions that the model has.
            rest = self.estimator.equilibrium_[None]
            return np.linalg.qr((self.signals(rest + directions) - self.signals(rest)).T)[0]
        return weights_of(observable, n_channels, self.channels)

    def observer(self, observable: Any) -> Callable[[Array], Array]:
        weights = self.weights(observable)
        if len(self.steps) == 1 and self.embedder is not None:
            # Thousands of channels need not be made just to be summed.
            readout, offset = self.embedder.readout_.T @ weights, self.embedder.offset_ @ weights
            return lambda states: states @ readout + offset
        return lambda states: self.signals(states) @ weights

    @property
    def refined(self) -> tuple[RefinedMode, float] | None:
        """The mode as the raw samples give it, and their interval, if the curve comes from them."""
        if (refined := getattr(self.estimator, "_refined_mode", None)) is None:
            return None
        mode, dt = refined
        before = self.steps[: self.steps.index(self.embedder)] if self.embedder else self.steps
        if before:
            # The steps before the embedder are affine, as scalers are.
            rows = np.vstack([0 * mode.components[:1], mode.components])
            rows = Chain(before, self.estimator).signals(rows)
            mode = mode._replace(components=rows[1:] - rows[0])
        return mode, dt

    def pick(self, frequency: float | None) -> int:
        """A position among the model's modes. A frequency anywhere in a mode's sweep picks it."""
        if frequency is not None and (refined := self.refined) is not None:
            swept = refined[0].coefficients.imag / (2 * np.pi * refined[1])
            if (1 - SAME_MODE) * swept.min() < frequency < (1 + SAME_MODE) * swept.max():
                return 0
        return pick_mode(self.estimator._model, frequency)

    def curve(
        self, observable: Any, mode: int, corrected: bool = True, confidence: float = 0.95
    ) -> Backbone:
        """One mode's curve with all its doubts."""
        model, doubts = self.estimator._model, self.estimator.doubts_
        if (refined := self.refined) is None:
            curve = trace(model, self.observer(observable), mode, corrected=corrected)[0]
            return with_doubts(curve, model, doubts)
        curve = refined_curve(
            refined[0], self.weights(observable), refined[1], corrected, confidence
        )
        notes = (*curve.notes, *self.estimator.notes_)
        return with_peak_doubts(replace(curve, notes=notes), doubts)

    def backbone(
        self, observable: Any, frequency: float | None, corrected: bool, parameters: Any
    ) -> Backbone:
        self.estimator._fitted.refuse(parameters)
        return self.curve(observable, self.pick(frequency), corrected)

    def resampled(self, X: Any) -> Trajectories | None:
        """The states that a bootstrap refits. None if the model always has bands of its own."""
        return self.estimator._read(self.states(X))

    def at_condition_of(self, states: Any) -> tuple["Chain", Any]:
        """The model of the condition that these states were recorded in, and the states alone."""
        return self, states

    def forecast(self, history: Any, n_samples: int, inputs: Any) -> Array:
        if inputs is not None:
            raise DataError(
                "This model was fitted without inputs. Name their columns with inputs= on its "
                "first step, or pass none here."
            )
        self.require_every_state()
        data = read_arrays(history, signals=self.embedder is not None)[0]
        if data.form != "single":
            raise DataError("history must be one recording. Call forecast once for each.")
        for reason in self.estimator.doubts_:
            if reason.code in _OF_FORECASTS:
                warn(reason, DoubtfulFitWarning)
        n_known, embedder = len(data.values[0]), self.embedder
        chain, states = self.at_condition_of(self.states(history))
        times = np.arange(n_known) if embedder is None else embedder.sample_indices(n_known)
        signal = follow(
            chain, np.asarray(states, dtype=float), times, n_known + np.arange(n_samples)
        )
        return signal[:, 0] if data.scalar else signal


def follow(chain: Chain, states: Array, times: Array, wanted: Array) -> Array:
    """The signal at the rising samples `wanted`, on the orbit that fits the last `states` best."""
    model, stride = chain.estimator._model, 1 if chain.embedder is None else chain.embedder.stride_
    # A few windows average out the noise; more would only add the model's own drift.
    n_used = min(len(states), 4 * model.settings.overlap, model.fit.horizon)
    if model.settings.self_excited:  # Nothing dies away, and a phase error would stay for good.
        n_used = min(len(states), model.fit.horizon)
    encoded = model.encode(states[-n_used:].T)[:, None]
    with np.errstate(all="ignore"):
        start = fit_starts(model.dynamics, encoded, np.ones((1, n_used)))[1]
    steps = (wanted - times[-n_used]) / stride
    orbit = latent_orbit(model, start, int(steps.max()) + 6 * (stride > 1))[:, 0]
    n_finite = int(np.isfinite(orbit[0]).sum())
    signal = np.full((len(wanted), chain.signals(states[:1]).shape[1]), np.nan)
    steps = steps[steps <= n_finite - 1]
    if not len(steps):
        return signal
    if stride == 1:
        latent = orbit[:, steps.astype(int)]
    else:
        knots, degree = np.arange(n_finite), min(5, n_finite - 1)
        latent = make_interp_spline(knots, orbit[:, :n_finite], degree, axis=1)(steps)
    with np.errstate(all="ignore"):
        map_orbit(lambda z: chain.signals(model.decode(z)[0].T).T, latent, signal[: len(steps)])
    return signal
