"""The invariant foliation estimator (Szalai 2023, steps F2 to F4)."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from .._data.arguments import check_choice, check_integer, check_positive
from .._data.progress import progress, report_step
from .._data.trajectories import Trajectories
from .._foliation.fit.fitting import fit_foliation
from .._foliation.fit.search import Settings
from .._foliation.fit.structure import Structure, check_size, resolve_form
from .._foliation.state import Reduced
from .._mathematics import tucker
from .._results.doubts import Doubt
from .._typing import Array
from .fitting.channels import without_sparse_top
from .fitting.checks import doubts_about, noise_biases_steps
from .fitting.linear_start import linear_start
from .models.driven import fit_with_inputs
from .models.family import fit_family
from .reduced import ReducedModel


class FoliationBase(ReducedModel):
    """An encoder fitted to the invariance equation. Subclasses say what form S has."""

    order: Any
    rank: Any
    loss: str
    solver: str
    max_iter: int
    tol: float
    random_state: Any
    verbose: bool
    _hands_on_states = True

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

    def _fit_foliation(self, data: Trajectories) -> None:
        structure = self._structure()
        check_choice("loss", self.loss, "auto", "trajectory", "one_step")
        check_choice("solver", self.solver, "lm", "gauss_southwell")
        check_integer("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)
        sampling = data.sampling
        segments, _, modal, dt, doubts, _ = start = linear_start(data, self)
        structure = structure._replace(form=resolve_form(structure.form, modal.chosen))
        check_size(structure, modal.n_active, modal.n_latent, self.solver)
        is_linear = structure.form == "linear"
        pairs_only = bool(segments.length.max() == 2)
        settings = Settings(
            structure,
            one_step=self.loss == "one_step" or (self.loss == "auto" and (pairs_only or is_linear)),
            solver=self.solver,
            max_iter=int(self.max_iter),
            tol=float(self.tol),
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            overlap=sampling.overlap,
        )

        def fitted(settings: Settings) -> Reduced:
            fit = fit_foliation(segments, modal, settings, report_step)
            return Reduced(modal, fit, settings, dt, sampling.readout, sampling.keep_mean)

        model = fitted(settings)
        free_choice = self.loss == "auto" and is_linear and not pairs_only
        if free_choice and noise_biases_steps(model, segments):
            model = fitted(replace(settings, one_step=False))
        self.spans_ = segments.spans()
        doubts = doubts + doubts_about(model, segments, sampling)
        if start.subspace is not None:
            model = without_sparse_top(model, segments)
        self._store(model._replace(modal=start.in_channels(modal)), doubts)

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
        The encoder's degree. "auto" raises it while the error on held-out data falls.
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

    def _structure(self) -> Structure:
        forms = ("auto", "polynomial", "spline", "normal_form", "dense")
        check_choice("dynamics", self.dynamics, *forms)
        check_integer("dynamics_order", self.dynamics_order, 1, None)
        degree = None if self.dynamics_order is None else int(self.dynamics_order)
        return super()._structure()._replace(form=self.dynamics, degree=degree)
