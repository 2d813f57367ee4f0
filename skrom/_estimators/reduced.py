"""The methods of every reduced order model, once it is fitted."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.arguments import resolve_dt
from .._data.columns import declared, split_columns
from .._data.progress import progress
from .._data.sampling import Sampling
from .._data.trajectories import Trajectories
from .._foliation.state import Reduced, pack
from .._mathematics.composition import compose, linear
from .._mathematics.normal_form import normal_form
from .._mathematics.polynomials import monomials_of
from .._mathematics.resonance import spectral_quotients
from .._messages import warn
from .._results.doubts import Doubt, as_doubts
from .._signal.resonances import resonances_of
from .._typing import Array, State
from ..exceptions import DataError, DoubtfulFitWarning, ResonanceWarning
from .models.decays import Decays
from .models.driven import Driven
from .models.family import Family
from .models.interface import FittedModel
from .plumbing.base import Step, threads_for
from .plumbing.spacing import require_even_rows
from .plumbing.validation import read_arrays, read_input, with_successors

# By the key that marks each in a saved state.
_KINDS: dict[str, type[FittedModel]] = {"driven": Driven, "family": Family, "dynamics": Decays}


class ReducedModel(Step):
    """An encoder U and a map S. Subclasses supply `_fit_data`."""

    _resonance_kinds: tuple[str, ...] = ("foliation",)
    # Whether a LocalFoliation can follow, and so must be told what was encoded.
    _hands_on_states = False
    # Only in the passing copy that stands for a family at one value of its parameters.
    _blended: Reduced | None = None
    # A LocalFoliation's `refine`, which it sets on its own copy of the foliation.
    _refine: bool | str = "auto"
    # The RefinedMode that S comes from, if any, with its interval and the decoder that it gives.
    _refined: State | None = None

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

    def _is_self_excited(self) -> Any:
        return self.self_excited

    def _responses(self, data: Trajectories) -> Trajectories:
        """The columns that are states."""
        return split_columns(declared(data, self._is_self_excited()), *self._named_columns())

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
        if self._refined is not None:
            self.dynamics_ = "frequency: {1}; decay: {0}".format(*self._refined["mode"]["laws"])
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
    def _fitted(self) -> FittedModel:
        check_is_fitted(self)
        return next(kind for key, kind in _KINDS.items() if key in self._state)(self)

    @property
    def _model(self) -> Reduced:
        return self._fitted.reduced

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

    def _checked_rows(self, X: Any) -> tuple[Trajectories, list[Any], bool]:
        """Rows that are each taken alone, as given too, and whether they are restored states.

        Those are the states that a latent `X` was made from.
        """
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

    def _latent_rows(self, X: Any) -> Trajectories:
        data = read_arrays(X)[0]
        if data.n_features != self.n_components_:
            raise DataError(
                f"X has {data.n_features} features, but there are {self.n_components_} latent "
                "coordinates. Pass the output of transform."
            )
        return data

    def _latent_output(
        self, data: Trajectories, originals: list[Any], parts: list[Array], dt: float | None = None
    ) -> Any:
        """What `transform` returns. By default its rows are as far apart as an embedder's were."""
        dt = dt or (data.dt if data.dt and data.sampling.readout is not None else self.dt_)
        samplings = [data.with_columns(Sampling(dt, latent=True), k) for k in range(len(parts))]
        return self._output(data, originals, parts, samplings, with_source=self._hands_on_states)

    def _transform(self, X: Any) -> Any:
        return self._fitted.transform(X)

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
        return self._fitted.predict(X)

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
        return self._fitted.forecast(x0, n_steps, parameters)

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
        return self._fitted.relative_error(X, y)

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
        return self._fitted.score(X, y)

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
        return self._fitted.inverse_transform(X, parameters)
