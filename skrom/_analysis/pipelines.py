"""Find the reduced model inside a pipeline or a search, and the steps that lead to it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.columns import find_columns
from .._data.trajectories import Trajectories
from .._decays.refined import RefinedMode
from .._estimators.curve import pick_mode, trace
from .._estimators.driven_records import require_unchanged_inputs
from .._estimators.embedder import Embedder
from .._estimators.family import require_unchanged_parameters
from .._estimators.foliation import FoliationBase
from .._estimators.local import NEEDS_THE_STATES, LocalFoliation
from .._estimators.observable import weights_of
from .._estimators.plumbing.spacing import leaves
from .._estimators.reduced import DecodingModel, ReducedModel
from .._estimators.refining import refined_curve
from .._estimators.verdicts import with_doubts, with_peak_doubts
from .._results.backbone import Backbone
from .._signal.spectrum import SAME_MODE
from .._typing import Array
from ..exceptions import DataError

_MANY_CHANNELS = 256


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

    def weights(self, observable: Any) -> Array:
        """The observable as a matrix, of shape (n_channels, n_observed)."""
        n_channels = self.signals(self.estimator.equilibrium_[None]).shape[1]
        if observable is None:
            observable = getattr(self.estimator, "observable_", None)
        if self.estimator._driven is not None:
            return weights_of(observable, n_channels, self.channels)
        directions = self.estimator._model.modal.backward.T
        if self.embedder is not None:
            directions = np.eye(directions.shape[1])
        if observable is None and n_channels > max(_MANY_CHANNELS, len(directions)):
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
        before = self.steps[: self.steps.index(self.embedder)] if self.embedder else []
        if before:
            # The steps before the embedder are affine, as scalers are.
            rows = np.vstack([0 * mode.components[:1], mode.components])
            rows = Chain(before, self.estimator).signals(rows)
            mode = mode._replace(components=rows[1:] - rows[0])
        return mode, dt

    def pick(self, frequency: float | None) -> int:
        """A position among the model's modes. A frequency anywhere in a mode's sweep picks it."""
        if self.estimator._driven is not None:
            return self.estimator._driven.pick(frequency)
        if frequency is not None and (refined := self.refined) is not None:
            swept = refined[0].coefficients.imag / (2 * np.pi * refined[1])
            if (1 - SAME_MODE) * swept.min() < frequency < (1 + SAME_MODE) * swept.max():
                return 0
        return pick_mode(self.estimator._model, frequency)

    def curve(
        self, observable: Any, mode: int, corrected: bool = True, confidence: float = 0.95
    ) -> Backbone:
        """One mode's curve with all its doubts."""
        if self.estimator._driven is not None:
            return self.estimator._driven.curve(
                self.weights(observable), mode, corrected, confidence
            )
        model, doubts = self.estimator._model, self.estimator.doubts_
        if (refined := self.refined) is None:
            curve = trace(model, self.observer(observable), mode, corrected=corrected)[0]
            return with_doubts(curve, model, doubts)
        curve = refined_curve(
            refined[0], self.weights(observable), refined[1], corrected, confidence
        )
        notes = (*curve.notes, *self.estimator.notes_)
        return with_peak_doubts(replace(curve, notes=notes), doubts)


def _flatten(model: Any) -> list[Any]:
    steps = []
    for step in leaves(model):
        if hasattr(step, "refit") and hasattr(step, "cv"):
            check_is_fitted(step)
            if not hasattr(step, "best_estimator_"):
                raise ValueError("The search kept no model. Run it with refit=True.")
            steps += _flatten(step.best_estimator_)
        else:
            steps.append(step)
    return steps


def take_apart(model: Any) -> Chain:
    *steps, last = _flatten(model) or [model]
    if not isinstance(last, ReducedModel):
        raise TypeError(
            f"Expected a model that ends in a LocalFoliation or a PolynomialAutoencoder, but it "
            f"ends in {type(last).__name__}."
        )
    if not isinstance(last, DecodingModel):
        name = type(last).__name__
        raise TypeError(
            f"{name} has no decoder, so its amplitudes are not the signal's. Put a "
            f"LocalFoliation() after it, or wrap it: LocalFoliation({name}(...))."
        )
    check_is_fitted(last)
    whole = True
    if isinstance(last, LocalFoliation) and last._follows:
        whole = bool(steps) and isinstance(steps[-1], FoliationBase)
        steps, last = steps[:-1] if whole else steps, last._on_states()
    if any(isinstance(step, ReducedModel) for step in steps):
        raise DataError(NEEDS_THE_STATES)
    chain = Chain(steps, last, whole)
    embedder = chain.embedder
    require_unchanged_inputs(steps, last)
    require_unchanged_parameters(steps, last)
    if embedder is not None:
        if embedder.hammer is not None and embedder is not steps[0]:
            raise DataError(
                "A step before the embedder changes the hammer's force. Make the embedder the "
                "first step: it scales the channels itself."
            )
        told = last._state["readout"] is not None
        step = embedder._output_dt()
        if not told and not np.isclose(step, last.dt_, 1e-6, 0):
            raise DataError(
                f"The embedder's states are {step:g} apart, but the model took dt={last.dt_:g}: a "
                f"step between them dropped it. Remove that step, or give the model dt={step!r}."
            )
    return chain
