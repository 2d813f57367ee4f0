"""The methods of a model of free decays at one condition: U, S and, if it has one, W."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.arguments import check_integer
from ..._data.trajectories import Trajectories
from ..._foliation.fit.search import LONGEST_SEGMENT
from ..._foliation.linear import screening
from ..._foliation.linear.modal import apply, modal_values
from ..._foliation.model.long_orbits import iterate, map_orbit
from ..._foliation.state import Reduced, unpack
from ..._messages import warn
from ..._results.doubts import doubt
from ..._typing import Array
from ...exceptions import DataError, ExtrapolationWarning
from ..fitting.channels import narrowed
from ..fitting.linear_start import ENOUGH_TO_REFUSE, decays_in, refuse_gaps
from ..plumbing.validation import read_arrays
from .interface import FittedModel

_CHUNK, _CHUNK_VALUES = 8192, 2_000_000
_REACH, _DIVERGED = 1.1, 100.0


def map_rows(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply a function of columns to rows, a chunk at a time."""
    size = int(np.clip(_CHUNK_VALUES // x.shape[1], 64, _CHUNK))
    chunks = (np.array(x[k : k + size].T, dtype=float) for k in range(0, len(x), size))
    return np.vstack([function(chunk).T for chunk in chunks])


def latent_orbit(model: Reduced, start: Array, n_steps: int) -> Array:
    """Steps 0 to `n_steps` from (n_latent, n_starts), with a warning if they leave the data."""
    with np.errstate(all="ignore"):
        orbit = iterate(model.dynamics, start, n_steps, _DIVERGED * max(np.abs(start).max(), 1.0))
    amplitudes = np.abs(modal_values(model.modal.chosen, orbit))
    ratios = np.nan_to_num(amplitudes / model.fit.support.largest[:, None, None]).max(axis=(0, 1))
    excess, first = ratios.max(), np.argmax(ratios > _REACH)
    lost = np.isnan(orbit).any(axis=(0, 1))
    if lost.any():
        warn(
            f"The forecast diverges at step {np.argmax(lost)}, outside the trained amplitudes, and "
            "is NaN from there on. Start lower, or train on larger amplitudes.",
            ExtrapolationWarning,
        )
    elif excess > _REACH:
        warn(
            f"The forecast is outside the trained amplitudes at step {first}, and reaches "
            f"{excess:.3g} times the largest. Train on larger amplitudes.",
            ExtrapolationWarning,
        )
    return orbit


class Decays(FittedModel):
    @cached_property
    def reduced(self) -> Reduced:
        return self.estimator._blended or unpack(self.estimator._state)

    def fit_decoder(self, local: Any, data: Trajectories) -> None:
        local._fit_decoder(data)

    def _rows(self, X: Any) -> tuple[Trajectories, list[Any], Callable[[Array], Array]]:
        """Rows that are each taken alone, as they were given too, and their encoder."""
        estimator, model = self.estimator, self.reduced
        data, originals, restored = estimator._checked_rows(X)
        return data, originals, model.encode if restored else estimator._encoder_of_input(model)

    def _show(self, z: Array) -> Array:
        """Latent states as `predict` and `forecast` return them: decoded, if there is a decoder."""
        if self.reduced.graph is None:
            return z
        known = np.isfinite(z).all(axis=0)
        with np.errstate(all="ignore"):
            return np.where(known, self.reduced.decode(np.where(known, z, 0.0))[0], np.nan)

    @property
    def _basis(self) -> Array:
        basis = self.reduced.basis
        return np.eye(self.reduced.modal.n_latent) if basis is None else basis

    def transform(self, X: Any) -> Any:
        data, originals, encode = self._rows(X)
        parts = [map_rows(lambda x: self._basis @ encode(x), x) for x in data.values]
        return self.estimator._latent_output(data, originals, parts)

    def inverse_transform(self, X: Any, parameters: Any) -> Any:
        self.refuse(parameters)
        data, inverse = self.estimator._latent_rows(X), np.linalg.inv(self._basis)
        return data.in_form(
            [map_rows(lambda z: self._show(apply(inverse, z)), z) for z in data.values]
        )

    def predict(self, X: Any) -> Any:
        data, _, encode = self._rows(X)

        def step(x: Array) -> Array:
            return self._show(self.reduced.dynamics(encode(x)))

        return data.in_form([map_rows(step, x) for x in data.values])

    def eigenfunctions(self, X: Any) -> Any:
        data, model = self._rows(X)[0], self.reduced
        rows = model.dynamics.left_eigenvectors(model.modal.chosen)
        return data.in_form([map_rows(lambda x: rows @ model.encode(x), x) for x in data.values])

    def forecast(self, x0: Any, n_steps: int, parameters: Any) -> Array:
        self.refuse(parameters)
        model, show, n_features = self.reduced, self._show, self.estimator.n_features_in_
        check_integer("n_steps", n_steps, 1)
        encode = self.estimator._encoder_of_input(model)
        starts = read_arrays(np.atleast_2d(np.asarray(x0)))[0].values[0]
        if starts.shape[1] != n_features or np.ndim(x0) > 2:
            raise DataError(
                f"x0 has shape {np.shape(x0)}, but a state has {n_features} features. To "
                "forecast a signal through a pipeline, use skrom.forecast."
            )
        orbit = latent_orbit(model, encode(starts.T.astype(float)), n_steps)[..., 1:]
        if n_steps <= _CHUNK:
            shown = map_rows(show, orbit.reshape(len(orbit), -1).T)
        else:
            shown = np.empty((len(starts), n_steps, len(show(orbit[..., 0]))))
            for z, out in zip(orbit.swapaxes(0, 1), shown, strict=True):
                map_orbit(show, z, out)
        return shown.reshape(*np.shape(x0)[:-1], n_steps, -1)

    def relative_error(self, X: Any, y: Any) -> Array:
        model, data = narrowed(self.reduced, self.estimator._read(X, y))

        def error(pair: Array) -> Array:
            z, following = map(model.encode, np.split(pair, 2))
            misfit = np.linalg.norm(model.dynamics(z) - following, axis=0)
            return (misfit / np.maximum(np.linalg.norm(z, axis=0), 1e-12))[None]

        pairs = [(x[:-1], x[1:]) for x in data.values if len(x) > 1]
        if data.successors is not None:
            pairs = [(data.values[0], data.successors)]
        return map_rows(error, np.vstack([np.hstack(pair) for pair in pairs]))[:, 0]

    def score(self, X: Any, y: Any) -> float:
        model, data = narrowed(self.reduced, self.estimator._read(X, y))
        modal = model.modal
        with np.errstate(all="ignore"):
            whole = data.usable_segments().cut(LONGEST_SEGMENT)
            if whole.n_samples - len(whole) >= ENOUGH_TO_REFUSE and not self.estimator.doubts_:
                if screening.is_scrambled(whole, modal):
                    raise DataError(doubt("shuffled"))
                refuse_gaps(data, whole, modal)
            return -model.forecast_error(decays_in(data, modal))
