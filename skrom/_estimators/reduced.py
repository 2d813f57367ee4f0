"""The methods of every reduced order model, once it is fitted."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.arguments import check_integer, resolve_dt
from .._data.columns import split_columns
from .._data.progress import progress
from .._data.sampling import Sampling
from .._data.trajectories import Trajectories
from .._foliation.fit.search import LONGEST_SEGMENT
from .._foliation.linear import screening
from .._foliation.linear.modal import apply, modal_values
from .._foliation.model.long_orbits import iterate, map_orbit
from .._foliation.state import Reduced, pack, unpack
from .._mathematics.composition import compose, linear
from .._mathematics.normal_form import normal_form
from .._mathematics.polynomials import monomials_of
from .._mathematics.resonance import spectral_quotients
from .._messages import warn
from .._results.doubts import Doubt, as_doubts, doubt
from .._typing import Array
from ..exceptions import DataError, DoubtfulFitWarning, ExtrapolationWarning, ResonanceWarning
from .channels import narrowed
from .driven import NOT_WITH_INPUTS, Driven
from .family import NOT_FOR_A_FAMILY, Family, family_of
from .plumbing.base import Step, threads_for
from .plumbing.spacing import require_even_rows
from .plumbing.validation import read_arrays, read_input, with_successors
from .preparation import ENOUGH_TO_REFUSE, decays_in, refuse_gaps
from .resonances import resonances_of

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


class ReducedModel(Step):
    """An encoder U and a map S. Subclasses supply `_fit_data`."""

    _resonance_kinds: tuple[str, ...] = ("foliation",)
    # Whether a LocalFoliation can follow, and so must be told what was encoded.
    _hands_on_states = False
    # Only in the passing copy that stands for a family at one value of its parameters.
    _blended: Reduced | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), list of them, or 3-D array
            One trajectory or several, with time down the rows.
        y : array-like of shape (n_samples, n_features), optional
            The state that follows each row of `X`, for snapshot pairs. A 1-D `y` is ignored.

        Returns
        -------
        self
        """
        self._forget()
        data = self._responses(with_successors(self._training_states(X), X, y))
        try:
            with np.errstate(all="ignore"), threads_for(data.n_features), progress(False):
                self._fit_data(data)
        except (np.linalg.LinAlgError, OverflowError) as error:
            raise DataError(
                "The data do not determine a model: its equations are singular or overflow. Check "
                "that X is a free decay in time order, add recordings, or lower order."
            ) from error
        for reason in self.doubts_:
            warn(reason, DoubtfulFitWarning)
        if resonances := self.resonances_ or getattr(self, "resonant_peaks_", []):
            warn(
                f"A non-resonance condition nearly fails: {'; '.join(resonances[:3])}. The "
                "model may be sensitive to the data. If the modes exchange energy, name both.",
                ResonanceWarning,
            )
        return self

    def _training_states(self, X: Any) -> Trajectories:
        return read_input(self, X, reset=True)[0]

    def _named_columns(self) -> tuple[Any, Any]:
        """Those of this step's own `X` that hold inputs, and parameters."""
        return self.inputs, self.parameters

    def _responses(self, data: Trajectories) -> Trajectories:
        """The columns that are states."""
        return split_columns(data, *self._named_columns())

    def _output_dt(self) -> float:
        return self.dt_

    def _migrate(self, saved_format: int) -> None:
        if hasattr(self, "doubts_"):
            self.doubts_: list[Doubt] = list(as_doubts(self.doubts_))

    def _fit_data(self, data: Trajectories) -> None:
        raise NotImplementedError

    def _store(self, model: Reduced, doubts: list[Doubt]) -> None:
        modal, fit = model.modal, model.fit
        self.dt_ = model.dt
        self.n_components_ = modal.n_latent
        self.eigenvalues_ = model.eigenvalues
        self.frequencies_ = np.angle(self.eigenvalues_[modal.chosen.imag >= 0]) / (
            2 * np.pi * model.dt
        )
        self.linear_eigenvalues_ = modal.eigenvalues
        chosen = np.arange(len(modal.eigenvalues)) < modal.n_latent
        self.spectral_quotients_ = spectral_quotients(modal.eigenvalues, chosen)
        found = [r for kind in self._resonance_kinds for r in resonances_of(model, kind)]
        self.resonances_ = list(dict.fromkeys(r.describe(model.dt) for r in found))
        self.dynamics_ = model.dynamics.describe()
        self.horizon_ = fit.horizon
        self.fit_error_ = fit.relative_error
        self.n_iter_, self.converged_, self.stop_reason_ = (
            max(fit.n_iter, 1),
            fit.converged,
            fit.reason,
        )
        self.doubts_ = list(as_doubts(doubts))
        # Without a manifold, only the latent part of the linear start's origin can be corrected.
        flat = np.zeros((1, len(modal.forward) - modal.n_latent))
        decoder = model._replace(graph=flat) if model.graph is None else model
        self.equilibrium_ = decoder.decode(np.zeros((modal.n_latent, 1)))[0][:, 0]
        self._state = pack(model)

    @property
    def _model(self) -> Reduced:
        if self._driven is not None:
            raise DataError(NOT_WITH_INPUTS)
        if self._family is not None:
            raise DataError(NOT_FOR_A_FAMILY)
        return self._blended or unpack(self._state)

    @property
    def _family(self) -> Family | None:
        """In place of `_model`, if there are parameters."""
        check_is_fitted(self)
        return Family(self) if "family" in self._state else None

    @property
    def _driven(self) -> Driven | None:
        """In place of `_model`, if there are inputs."""
        check_is_fitted(self)
        return Driven(self) if "driven" in self._state else None

    def _states_in(self, data: Trajectories) -> Trajectories:
        """The states that the input stands for."""
        return data

    def _encoder_of_input(self, model: Reduced) -> Callable[[Array], Array]:
        return model.encode

    def _read(self, X: Any, y: Any = None) -> Trajectories:
        """States in time order, one step of the model apart."""
        check_is_fitted(self)
        data = self._responses(with_successors(self._states_in(read_input(self, X)[0]), X, y))
        if not len(data.segments()):
            raise DataError("X has 1 sample, which holds no step in time. Pass at least two.")
        require_even_rows(data)
        if data.dt and not np.isclose(resolve_dt(self.dt_, data.sampling), self.dt_, 1e-6, 0):
            raise DataError(
                f"The rows of X are {data.dt:g} apart, but the model's step is {self.dt_:g}. "
                "Select the rows as they were selected for fit."
            )
        return data

    def _read_rows(self, X: Any) -> tuple[Trajectories, list[Any], Callable[[Array], Array]]:
        """Rows that are each taken alone, as they were given too, and their encoder."""
        model, (data, originals, restored) = self._model, self._checked_rows(X)
        return data, originals, model.encode if restored else self._encoder_of_input(model)

    def _checked_rows(self, X: Any) -> tuple[Trajectories, list[Any], bool]:
        """And whether they are the states that a latent `X` was made from."""
        data, originals = read_input(self, X)
        data = self._responses(data)
        if data.sampling.latent and data.source and self._states_in(data) is not data:
            return self._states_in(data), originals, True
        if data.dt:
            # Any rows of the same embedder will do, whichever of them the model was fitted to.
            steps = self.dt_ / data.dt * max(data.thinning, 1)
            from_a_step = data.sampling.readout is not None or data.sampling.latent
            if not (from_a_step and np.isclose(steps, round(steps), 1e-6, 0)):
                resolve_dt(self.dt_, data.sampling)
        return data, originals, False

    def _show(self, model: Reduced, z: Array) -> Array:
        """Latent states as `predict` and `forecast` return them."""
        return z

    def _transform(self, X: Any) -> Any:
        if self._driven is not None:
            return self._driven.transform(X)
        if self._family is not None:
            return self._family.transform(X)
        (data, originals, encode), model = self._read_rows(X), self._model
        basis = np.eye(self.n_components_) if model.basis is None else model.basis
        parts = [map_rows(lambda x: basis @ encode(x), x) for x in data.values]
        dt = data.dt if data.dt and data.sampling.readout is not None else model.dt
        samplings = [data.with_columns(Sampling(dt, latent=True), k) for k in range(len(parts))]
        return self._output(data, originals, parts, samplings, with_source=self._hands_on_states)

    def predict(self, X: Any) -> Any:
        """One step ahead of each row: S(U(x)), or W(S(U(x))) if the model has a decoder.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), list of them, or 3-D array

        Returns
        -------
        ndarray of shape (n_samples, n_outputs), list of them, or 3-D array
            Latent coordinates, or states if there is a decoder, each `dt_` later than its row.
        """
        if self._driven is not None:
            return self._driven.predict(X)
        if self._family is not None:
            return self._family.mapped(X, "predict")
        (data, _, encode), model = self._read_rows(X), self._model

        def step(x: Array) -> Array:
            return self._show(model, model.dynamics(encode(x)))

        return data.in_form([map_rows(step, x) for x in data.values])

    def forecast(self, x0: Any, n_steps: int, *, parameters: Any = None) -> Array:
        """Iterate the reduced model.

        Parameters
        ----------
        x0 : array-like of shape (n_features,) or (n_starts, n_features)
        n_steps : int
            The number of steps, each `dt_` long.
        parameters : array-like of shape (n_parameters,), optional
            For a family, if `x0` does not hold them.

        Returns
        -------
        ndarray of shape (n_steps, n_outputs) or (n_starts, n_steps, n_outputs)
            Steps 1 to `n_steps`, in the coordinates of `predict`.
        """
        if family := family_of(self, parameters):
            return family.forecast(x0, n_steps, parameters)
        model = self._model
        check_integer("n_steps", n_steps, 1)
        encode = self._encoder_of_input(model)
        starts = read_arrays(np.atleast_2d(np.asarray(x0)))[0].values[0]
        if starts.shape[1] != self.n_features_in_ or np.ndim(x0) > 2:
            raise DataError(
                f"x0 has shape {np.shape(x0)}, but a state has {self.n_features_in_} features. To "
                "forecast a signal through a pipeline, use skrom.forecast."
            )
        orbit = latent_orbit(model, encode(starts.T.astype(float)), n_steps)[..., 1:]
        show = partial(self._show, model)
        if n_steps <= _CHUNK:
            shown = map_rows(show, orbit.reshape(len(orbit), -1).T)
        else:
            shown = np.empty((len(starts), n_steps, len(show(orbit[..., 0]))))
            for z, out in zip(orbit.swapaxes(0, 1), shown, strict=True):
                map_orbit(show, z, out)
        return shown.reshape(*np.shape(x0)[:-1], n_steps, -1)

    def relative_error(self, X: Any, y: Any = None) -> Array:
        """‖S(U(x)) − U(y)‖ / ‖U(x)‖ for each pair of successive states.

        This is E_rel of Szalai 2023, section 5.2.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_pairs,)
            For several trajectories, one after another.
        """
        if self._driven is not None:
            return self._driven.relative_error(X)
        if self._family is not None:
            return self._family.relative_error(X, y)
        data = self._read(X, y)
        model, data = narrowed(self._model, data)

        def error(pair: Array) -> Array:
            z, following = map(model.encode, np.split(pair, 2))
            misfit = np.linalg.norm(model.dynamics(z) - following, axis=0)
            return (misfit / np.maximum(np.linalg.norm(z, axis=0), 1e-12))[None]

        pairs = [(x[:-1], x[1:]) for x in data.values if len(x) > 1]
        if data.successors is not None:
            pairs = [(data.values[0], data.successors)]
        return map_rows(error, np.vstack([np.hstack(pair) for pair in pairs]))[:, 0]

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """Minus the relative error of forecasts over 50 periods. Larger is better.

        The error is taken at the model's own frequencies, on points chosen without regard to its
        parameters, so that candidates can be compared. A model that diverges scores −10.

        Parameters
        ----------
        X, y
            As in `fit`.
        sample_weight : None
            Only None, which a Pipeline passes when metadata routing is on.

        Returns
        -------
        float
            From −10 to 0.
        """
        if sample_weight is not None:
            raise ValueError("sample_weight is not supported: a score is taken over whole orbits.")
        if self._driven is not None:
            return self._driven.score(X)
        if self._family is not None:
            return self._family.score(X, y)
        data = self._read(X, y)
        model, data = narrowed(self._model, data)
        modal = model.modal
        with np.errstate(all="ignore"):
            whole = data.usable_segments().cut(LONGEST_SEGMENT)
            if whole.n_samples - len(whole) >= ENOUGH_TO_REFUSE and not self.doubts_:
                if screening.is_scrambled(whole, modal):
                    raise DataError(doubt("shuffled"))
                refuse_gaps(data, whole, modal)
            return -model.forecast_error(decays_in(data, modal))

    def normal_form(self, style: str = "foliation") -> dict[str, Array]:
        """The reduced map in normal form, with the near-resonant terms kept.

        Parameters
        ----------
        style : {"foliation", "manifold"}, default="foliation"
            Whether `transform` goes from the latent coordinates to the normal ones, with
            U_n∘S = S_n∘U_n, or back, with W_n∘S_n = S∘W_n.

        Returns
        -------
        dict
            `eigenvalues`, and the polynomials `transform` and `map` as coefficients of shape
            (n_monomials, n_components), whose monomials have the powers in `exponents`. A
            spline is replaced by its closest polynomial, and terms z|z| are left out.
        """
        model = self._model
        coefficients = model.dynamics.as_polynomial(float(model.fit.support.top[0]))
        table = monomials_of(coefficients, self.n_components_)
        if model.basis is not None:
            inverse = linear(np.linalg.inv(model.basis))
            coefficients = compose(coefficients, inverse, table.degree) @ model.basis.T
        form = normal_form(coefficients, style=style)
        return form._asdict() | {"exponents": table.exponents.astype(int)}


class DecodingModel(ReducedModel):
    """A reduced model that also has a decoder W."""

    _resonance_kinds: tuple[str, ...] = ("foliation", "manifold")

    def _show(self, model: Reduced, z: Array) -> Array:
        known = np.isfinite(z).all(axis=0)
        with np.errstate(all="ignore"):
            return np.where(known, model.decode(np.where(known, z, 0.0))[0], np.nan)

    def inverse_transform(self, X: Any, *, parameters: Any = None) -> Any:
        """W(z): the point of the invariant manifold with these latent coordinates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_), list of them, or 3-D array
        parameters : array-like of shape (n_parameters,), optional
            For a family. The output of `transform` brings its own.

        Returns
        -------
        ndarray of shape (n_samples, n_states), list of them, or 3-D array
        """
        if family := family_of(self, parameters):
            return family.inverse_transform(X, parameters)
        data = read_arrays(X)[0]
        if data.n_features != self.n_components_:
            raise DataError(
                f"X has {data.n_features} features, but there are {self.n_components_} latent "
                "coordinates. Pass the output of transform."
            )
        if self._driven is not None:
            return data.in_form([self._driven.decode(z) for z in data.values])
        model = self._model
        basis = np.eye(self.n_components_) if model.basis is None else np.linalg.inv(model.basis)
        parts = [map_rows(lambda z: self._show(model, apply(basis, z)), z) for z in data.values]
        return data.in_form(parts)
