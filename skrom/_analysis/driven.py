"""The curves and the forecasts of a model with inputs."""

from typing import Any

import numpy as np

from .._data.arguments import resolve_dt
from .._estimators.models.driven import Driven
from .._estimators.plumbing.validation import read_arrays, read_input
from .._messages import warn
from .._results.backbone import Backbone
from .._typing import Array
from ..exceptions import DataError, DataWarning, ExtrapolationWarning
from .chain import Chain

# Another record at the fitted level may peak somewhat higher.
_REACH = 1.3
_UNFAMILIAR = 0.1


def _new_inputs(inputs: Any, n_samples: int, names: list[str]) -> Array:
    if hasattr(inputs, "columns") and set(names) <= set(inputs.columns):
        inputs = inputs[names]
    if np.shape(inputs) not in [(n_samples, len(names)), *[(n_samples,)] * (len(names) == 1)]:
        given = "none" if inputs is None else f"shape {np.shape(inputs)}"
        raise DataError(
            f"The model has {len(names)} input(s), so inputs needs shape ({n_samples}, "
            f"{len(names)}), with one row for each new sample, but got {given}. For a free decay, "
            "pass zeros."
        )
    try:
        return read_arrays(np.reshape(np.asarray(inputs), (n_samples, -1)))[0].values[0]
    except DataError as error:
        raise DataError(f"In inputs: {error}") from None


class DrivenChain(Chain):
    @property
    def driven(self) -> Driven:
        return Driven(self.estimator)

    def directions(self) -> Array:
        """As many as there are channels, so that `weights` keeps them all."""
        return np.eye(self.signals(self.estimator.equilibrium_[None]).shape[1])

    def pick(self, frequency: float | None) -> int:
        return self.driven.pick(frequency)

    def curve(
        self, observable: Any, mode: int, corrected: bool = True, confidence: float = 0.95
    ) -> Backbone:
        return self.driven.curve(self.weights(observable), mode, corrected, confidence)

    def resampled(self, X: Any) -> None:
        return None

    def forecast(self, history: Any, n_samples: int, inputs: Any) -> Array:
        return driven_forecast(self, history, n_samples, inputs)


def driven_forecast(chain: DrivenChain, history: Any, n_samples: int, inputs: Any) -> Array:
    driven = chain.driven
    model, new = driven.model, _new_inputs(inputs, n_samples, driven.state["input_names"])
    data = chain.responses(read_input(chain.embedder or chain.estimator, history)[0])
    if data.form != "single" or data.inputs is None:
        raise DataError("history must be one recording. Call forecast once for each.")
    resolve_dt(chain.estimator.dt_ / model.units.stride, data.sampling)
    known = data.values[0]
    needed = (-(-model.system.n_states // len(model.units.backward)) - 1) * model.units.stride + 1
    if len(known) < needed:
        warn(
            f"history has {len(known)} samples, too few to tell the state, so the forecast starts "
            f"off the mark. Pass at least {needed}, and a few periods if there is noise.",
            DataWarning,
        )
    with np.errstate(all="ignore"):
        ahead, reach = model.continued(known, np.vstack([data.inputs[0], new]))
    if (lost := np.isnan(ahead[:, 0])).any():
        warn(
            f"The forecast diverges at sample {np.argmax(lost)}, outside the trained amplitudes, "
            "and is NaN from there on. Lower the input, or train on larger amplitudes.",
            ExtrapolationWarning,
        )
    elif reach.max() > _REACH:
        warn(
            f"The forecast is outside the trained amplitudes at sample "
            f"{np.argmax(reach > _REACH)}, and reaches {reach.max():.3g} times the largest. Train "
            "on larger amplitudes.",
            ExtrapolationWarning,
        )
    if (share := model.unfamiliar_share(new)) > _UNFAMILIAR:
        warn(
            f"{share:.0%} of the input's power lies at frequencies that the fitted input did not "
            "have, where the model may lack modes. Train on a wider band.",
            ExtrapolationWarning,
        )
    return ahead[:, 0] if ahead.shape[1] == 1 else ahead
