"""The invariant foliation estimator (Szalai 2023, steps F2 to F4)."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from .._data.arguments import check_choice, check_integer, check_positive
from .._data.progress import progress, report_step
from .._data.sampling import Sampling
from .._data.trajectories import Trajectories
from .._decays.verdicts import Refinement, refine
from .._foliation.fit.fitting import fit_foliation
from .._foliation.fit.held import first_stretches
from .._foliation.fit.scoring import error_from_starts
from .._foliation.fit.search import SEARCH_SAMPLES, Settings
from .._foliation.fit.structure import Structure, check_size, is_one_pair, resolve_form
from .._foliation.linear.modal import ModalCoordinates
from .._foliation.state import Reduced
from .._mathematics import tucker
from .._results.doubts import Doubt, as_doubts
from .._typing import Array
from .fitting.bare_states import BARE_ORDER, Unfiltered, as_own_samples, start_on_mode
from .fitting.channels import without_sparse_top
from .fitting.checks import (
    does_better,
    doubts_about,
    doubts_of_forecast,
    doubts_of_records,
    has_raw_samples,
    may_do_better,
    noise_biases_steps,
)
from .fitting.linear_start import Start, linear_start
from .fitting.raw_mode import fit_for_mode, from_the_impacts
from .models.driven import fit_with_inputs
from .models.family import fit_family
from .reduced import ReducedModel


class FoliationBase(ReducedModel):
    """An encoder fitted to the invariance equation. Subclasses say what form S has."""

    frequency: Any
    order: Any
    rank: Any
    loss: str
    solver: str
    max_iter: int
    tol: float
    random_state: Any
    verbose: bool
    _hands_on_states = True
    # Whether the optimiser's S has won over that of the raw samples.
    _contested = False

    def _structure(self) -> Structure:
        check_integer("order", self.order, 1, "auto", None)
        check_integer("rank", self.rank, 1, "auto", None)
        order = None if self.order in ("auto", None) else int(self.order)
        return Structure(
            "linear", order, self.rank if self.rank in ("auto", None) else int(self.rank)
        )

    def _fit_data(self, data: Trajectories) -> None:
        with progress(self.verbose):
            if data.parameters is not None:
                return fit_family(self, data)
            if data.inputs is not None:
                return fit_with_inputs(self, data, self._structure())
            self._fit_foliation(data)
            self.doubts_ = list(as_doubts([*doubts_of_records(data, self._model), *self.doubts_]))

    def _fit_foliation(self, data: Trajectories) -> None:
        """S comes from the raw samples where they give it, unless the optimiser does better."""
        structure = self._structure()
        check_choice("loss", self.loss, "auto", "trajectory", "one_step")
        check_choice("solver", self.solver, "lm", "gauss_southwell")
        check_integer("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)
        data = self._with_samples(data)
        bare = data.source is not None and isinstance(data.source.step, Unfiltered)
        start = (bare and start_on_mode(data, self)) or linear_start(data, self)
        modal, settings = start.modal, self._settings(structure, start, data.sampling)
        self.spans_, self._refined, self._contested = start.segments.spans(), None, False
        unstated = structure.form == "auto" and structure.degree is None
        wanted = unstated if self._refine == "auto" else self._refine
        eligible = wanted and has_raw_samples(data) and is_one_pair(modal.chosen)
        refinement = self._raw_mode(data, modal, start.dt)[1] if eligible else None
        if refinement is None or data.source is None:
            return self._store(*self._optimised(data, start, settings))
        n_decays = len(data.source.survey.decays)
        if self._refine == "auto" and may_do_better(modal, structure, n_decays):
            model, doubts = self._optimised(data, start, settings)
            self._contested = not doubts and does_better(model, refinement, n_decays)
            if self._contested:
                return self._store(model, doubts)
        settings = replace(settings, structure=structure._replace(form="auto", degree=None))
        if bare and structure.order is None:  # No filter keeps the harmonics out of a linear U.
            settings = replace(settings, structure=settings.structure._replace(order=BARE_ORDER))
        fit, manifold, error = fit_for_mode(refinement.mode, data, modal, settings)
        self._refined = {
            "mode": refinement.mode._asdict(),
            "dt": start.dt / data.sampling.stride,
            "graph": manifold.graph,
            "rings": manifold.rings and manifold.rings._asdict(),
        }
        self._store(start.reduced(fit, settings, data.sampling), doubts_of_forecast(error))

    def _with_samples(self, data: Trajectories) -> Trajectories:
        """Self-excited states are their own raw samples, if one mode is wanted."""
        one = np.size(self.frequency) == 1 and (self.n_components or 2) == 2
        free = self._refine is not False and self._structure().form == "auto"
        return as_own_samples(data) if one and free else data

    def _settings(self, structure: Structure, start: Start, sampling: Sampling) -> Settings:
        modal = start.modal
        structure = structure._replace(form=resolve_form(structure.form, modal.chosen))
        check_size(structure, modal.n_active, modal.n_latent, self.solver)
        steps_suit = start.pairs_only or structure.form == "linear"
        return Settings(
            structure,
            one_step=self.loss == "one_step" or (self.loss == "auto" and steps_suit),
            solver=self.solver,
            max_iter=int(self.max_iter),
            tol=float(self.tol),
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            overlap=sampling.overlap,
            self_excited=sampling.self_excited,
        )

    def _optimised(
        self, data: Trajectories, start: Start, settings: Settings
    ) -> tuple[Reduced, list[Doubt]]:
        """U and S together, by the optimiser of Szalai 2023."""
        segments, modal, is_linear = (
            start.segments,
            start.modal,
            settings.structure.form == "linear",
        )

        def fitted(settings: Settings) -> Reduced:
            fit = fit_foliation(segments, modal, settings, report_step)
            return start.reduced(fit, settings, data.sampling)

        model = fitted(settings)
        free_choice = self.loss == "auto" and is_linear and not start.pairs_only
        if free_choice and noise_biases_steps(model, segments):
            model = fitted(replace(settings, one_step=False))
        doubts = start.doubts + doubts_about(model, segments, data.sampling)
        if start.subspace is not None:
            model = without_sparse_top(model, segments)
        if has_raw_samples(data) and not (doubts or is_linear or start.pairs_only):
            heads = first_stretches(from_the_impacts(data, None, modal), modal, settings)
            error = error_from_starts(heads.thinned(SEARCH_SAMPLES), modal, model.fit.model)
            doubts = doubts_of_forecast(error)
        return model._replace(modal=start.in_channels(modal)), doubts

    def _raw_mode(
        self, data: Trajectories, modal: ModalCoordinates, dt: float
    ) -> tuple[float, Refinement | None]:
        """The one mode's frequency in cycles per raw sample, and what those samples give there."""
        assert data.source is not None
        fitted = np.angle(modal.chosen[0]) / (2 * np.pi * dt)
        hertz = fitted if self.frequency is None else np.ravel(self.frequency)[0]
        frequency = float(hertz) * dt / data.sampling.stride
        return frequency, refine(data.source.survey, frequency)

    def _store(self, model: Reduced, doubts: list[Doubt]) -> None:
        tensors = model.encoder.tensors
        self.order_ = model.encoder.order
        self.rank_ = max((m.shape[1] for tensor in tensors for m in tensor[:-1]), default=None)
        super()._store(model, doubts)

    def singular_values(self) -> dict[int, list[Array]]:
        """For each degree, the singular values at each node of its hierarchical Tucker tree.

        The leaves come first. A dense encoder has none: fit with an integer `rank`.

        Returns
        -------
        dict of int to list of ndarray of shape (rank,)
        """
        tensors = self._model.encoder.tensors
        return {tucker.order_of(tensor): tucker.singular_values(tensor) for tensor in tensors}

    def truncate(self, rank: int | None = None, threshold: float = 0.0) -> Self:
        """A copy whose tensors keep at most `rank` singular values, each above `threshold`.

        Parameters
        ----------
        rank : int, optional
        threshold : float, default=0

        Returns
        -------
        estimator
            Fitted, and of the same class.
        """
        check_integer("rank", rank, 1, None)
        model, smaller = self._model, copy.deepcopy(self)
        if not model.encoder.tensors:
            raise ValueError("This encoder is dense. Fit with an integer rank to truncate it.")
        tensors = [tucker.truncate(tensor, rank, threshold) for tensor in model.encoder.tensors]
        foliation = model.fit.model._replace(encoder=replace(model.encoder, tensors=tensors))
        smaller._store(model.with_model(foliation), self.doubts_)
        return smaller


class InvariantFoliation(FoliationBase):
    """An encoder U and a map S with U(F(x)) = S(U(x)), for chosen modes of a system F.

    The data need not lie on any manifold. For a decoder and a backbone curve, put a
    :class:`LocalFoliation` after this estimator in a pipeline, or wrap it in one.

    For one mode after an embedder, S comes from a fit of the raw samples, and only U is fitted to
    the states: see `refine` in :class:`LocalFoliation`.

    Parameters
    ----------
    frequency : float or sequence of float, optional
        Picks the nearest mode, or several for one joint model. Zero picks the slowest real
        eigenvalue. By default the lowest mode is taken.
    n_components : int, optional
        The least latent dimension. The slowest other modes are added, in whole pairs, to reach it.
    eigenvalue : complex or sequence of complex, optional
        Picks modes by their eigenvalue over one step.
    order : int or "auto", default="auto"
        The encoder's degree. "auto" raises it while the error on held-out data falls, or with an S
        from the raw samples, until the forecasts from each recording's first window hold.
    rank : int, "auto" or None, default="auto"
        The hierarchical Tucker rank of the coefficients. None is dense; "auto" is dense while
        that is cheap.
    dynamics : {"auto", "polynomial", "spline", "normal_form", "dense"}, default="auto"
        The form of S. One oscillatory mode is z·exp(g(|z|)), with g a polynomial in |z|² or a
        spline in |z|. "normal_form" has the near-resonant monomials, and "dense" all.
    dynamics_order : int, optional
        The degree of S, or the number of spline coefficients. By default the data choose.
    loss : {"auto", "trajectory", "one_step"}, default="auto"
        Compare whole orbits of S with the data, or single steps as in Szalai 2023. "auto"
        takes single steps for snapshot pairs alone, since noise swamps them.
    solver : {"lm", "gauss_southwell"}, default="lm"
        Levenberg-Marquardt on all coefficients, or block descent (Szalai 2023, appendix A.4).
    dt : float, optional
        The sampling interval. By default it comes from the step before, or is 1.
    max_iter : int, default=100
        The most iterations in one stage of the fit.
    tol : float, default=1e-6
        Stop when a step would lower the loss by less than this share.
    random_state : int, RandomState or None, default=0
        Seeds the first Tucker factors.
    verbose : bool, default=False
        Always show progress. Otherwise only a terminal shows it, once a fit has taken two seconds.
    inputs : list of int or str, optional
        The positions or names of the columns that hold a measured force or base motion.
    parameters : list of int or str, optional
        Those of the columns that hold a condition, constant within each recording. Name both
        kinds on the first step alone: the channels are the other columns.
    self_excited : bool, default=False
        Whether the motion may grow, or settle on a limit cycle. Name it on the first step.

    Attributes
    ----------
    eigenvalues_ : ndarray of shape (n_components_,)
        Of S at the equilibrium, over one step of `dt_`.
    frequencies_ : ndarray of shape (n_modes,)
    equilibrium_ : ndarray of shape (n_features_in_,)
    linear_eigenvalues_ : ndarray
        All those of the linear start, the chosen ones first.
    spectral_quotients_ : tuple of float
        The spectral quotients of the foliation and of the manifold (Szalai 2023, section 2.1).
    resonances_ : list of str
        Non-resonance conditions that nearly fail.
    doubts_ : list of Doubt
        Reasons not to trust the model.
    order_, rank_, dynamics_, horizon_, n_components_, dt_
        What was used. `horizon_` is the length, in steps, of the fitted orbits.
    spans_ : ndarray of shape (n_spans, 3)
        The recording, first row and stop of each free decay that was fitted. None for pairs.
    simulation_error_, linear_error_ : float
        With inputs, the errors of simulating the whole fitted records by this model and by the best
        linear one, as shares of the responses' RMS.
    fit_error_ : float
        The relative RMS distance between U(x) and the fitted orbits.
    converged_, stop_reason_, n_iter_
        Whether and why the solver stopped, and its iterations in all stages.
    members_, parameter_values_
        With `parameters`: a fitted estimator for each row of their values. `doubts_`,
        `resonances_` and `spans_` are then those of all, and the rest those of the middle one.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Section 2.1, steps F2 to F4.

    Examples
    --------
    >>> from skrom import InvariantFoliation
    >>> from skrom.datasets import make_ten_dimensional
    >>> data = make_ten_dimensional(n_trajectories=200, random_state=0)
    >>> model = InvariantFoliation(frequency=0.16, dt=data.dt).fit(data.X)
    >>> model.frequencies_.round(4)
    array([0.1592])
    """

    def __init__(
        self,
        frequency: Any = None,
        *,
        n_components: int | None = None,
        eigenvalue: Any = None,
        order: int | str = "auto",
        rank: int | str | None = "auto",
        dynamics: str = "auto",
        dynamics_order: int | None = None,
        loss: str = "auto",
        solver: str = "lm",
        dt: float | None = None,
        max_iter: int = 100,
        tol: float = 1e-6,
        random_state: int | np.random.RandomState | None = 0,
        verbose: bool = False,
        inputs: Any = None,
        parameters: Any = None,
        self_excited: bool = False,
    ) -> None:
        self.frequency = frequency
        self.n_components = n_components
        self.eigenvalue = eigenvalue
        self.order = order
        self.rank = rank
        self.dynamics = dynamics
        self.dynamics_order = dynamics_order
        self.loss = loss
        self.solver = solver
        self.dt = dt
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
        self.inputs = inputs
        self.parameters = parameters
        self.self_excited = self_excited

    def _structure(self) -> Structure:
        forms = ("auto", "polynomial", "spline", "normal_form", "dense")
        check_choice("dynamics", self.dynamics, *forms)
        check_integer("dynamics_order", self.dynamics_order, 1, None)
        degree = None if self.dynamics_order is None else int(self.dynamics_order)
        return super()._structure()._replace(form=self.dynamics, degree=degree)
