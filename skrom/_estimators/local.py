"""The locally defined foliation, which gives an invariant foliation its decoder (step F5)."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_memory

from .._data.arguments import check_choice, check_integer, check_positive, resolve_dt
from .._data.columns import as_list, refuse_unfitted
from .._data.observable import best_channel, channels_of, is_automatic, weights_after, weights_of
from .._data.progress import report
from .._data.trajectories import Trajectories
from .._decays.refined import RefinedMode
from .._decays.verdicts import (
    Verdict,
    best_channel_of,
    channel_notes,
    judge_peak,
    refined_curve,
    with_peak_doubts,
)
from .._foliation.fit.structure import is_one_pair
from .._foliation.state import Reduced
from .._results.doubts import Doubt, doubt
from .._typing import Array
from ..exceptions import DataError
from .fitting.bare_states import as_own_samples
from .fitting.checks import does_better, has_raw_samples
from .fitting.decoder import decoder_of_raw_fit, fit_decoder
from .foliation import FoliationBase, InvariantFoliation
from .models.family import OTHER_PARAMETERS
from .plumbing.spacing import refuse_stale_cache
from .plumbing.validation import read_input
from .reduced import DecodingModel
from .verdicts import judge_foliation

NEEDS_THE_STATES = (
    "LocalFoliation needs the states as well as their encoding, and only a foliation's unchanged "
    "output brings them. Put nothing between the two steps and select no rows there, or wrap the "
    "foliation: LocalFoliation(InvariantFoliation(...))."
)


def _fit_clone(
    foliation: FoliationBase, data: Trajectories, refine: bool | str, key: Any = None
) -> FoliationBase:
    """`key` stands for `data` in a cache."""
    foliation._refine = refine
    foliation._fit_data(data)
    named = as_list(foliation.inputs) + as_list(foliation.parameters)
    foliation.n_features_in_ = data.n_features + len(named)
    return foliation


def _refitted(foliation: FoliationBase, data: Trajectories, refine: bool | str) -> FoliationBase:
    """A copy, which keeps what the foliation knows of its input."""
    other = copy.copy(foliation)
    other._refine = refine
    other._fit_data(data)
    return other


class LocalFoliation(DecodingModel):
    """A foliation with a decoder W onto its invariant manifold.

    A second foliation, valid near the manifold, measures the distance from it. The manifold is
    that foliation's zero leaf.

    It can follow a foliation in a pipeline, or wrap one: the model is the same. After a foliation,
    its methods take that step's output, and `predict` and `inverse_transform` give states.

    Parameters
    ----------
    foliation : InvariantFoliation or KoopmanEigenfunctions, optional
        Cloned and fitted, unless it is wrapped in ``sklearn.frozen.FrozenEstimator``. Leave it
        out after a foliation in a pipeline.
    kappa : float or "auto", default="auto"
        Only states within this distance of the manifold count, as a share of the largest state
        norm. Infinity takes all. "auto" chooses by held-out error, but is 0.2 with
        `local_dynamics`.
    order : int or "auto", default="auto"
        The degree of the decoder's polynomial W0.
    local_dynamics : bool, default=False
        Fit S again on the states within `kappa`. With a linear encoder, which is then the default
        `foliation`, this is the way to skip the global foliation (Szalai 2023, section 2.2).
    memory : str or joblib.Memory, optional
        A cache of fitted foliations, so that a search over `kappa` and `order` fits each once.
    observable : int, str or array-like of shape (n_channels,), optional
        What amplitudes refer to, unless :func:`backbone` is told otherwise: a channel's position or
        name, or weights. "auto" is the first channel, or for a mode that it hardly sees, the best
        one. By default it is the norm of all the channels.
    refine : bool or "auto", default="auto"
        For one mode after an embedder, take S from a fit of all the modes to the raw samples. The
        backbone curve, its bands and its doubts are then those of that fit, and so is the decoder
        unless `kappa` or `order` is stated. "auto" does so unless the form of S was stated, or the
        foliation's own S explains coupled modes better, or fits over 48 decays closely. Either way
        the curve, `predict`, `forecast` and `score` share one S.
    inputs, parameters, self_excited
        As in :class:`InvariantFoliation`. A wrapped foliation may name them instead. With inputs
        the decoder is fitted together with S, and only `memory` and `observable` apply.
    varying_transverse : bool, default=False
        Let U⊥ vary linearly along the manifold. It can help when the mode modulates the motion
        towards the manifold, and few trajectories come near it.

    Attributes
    ----------
    foliation_ : estimator
        The fitted foliation.
    observable_ : int, str, array-like or None
        `observable`, or the channel that "auto" chose.
    doubts_ : list of Doubt
        For one mode, after an embedder or with an `observable`, they include those of its curve.
        After an embedder they also say if its peak is a harmonic or hum, if it is driven, or if
        forecasts of the fitted recordings from their first window miss them.
    resonant_peaks_ : list of str
        After an embedder, one mode's 1:2 and 1:3 resonances with any other in the spectrum.
    notes_ : list of str
        The channels that were set aside for this mode.
    kappa_ : float
    order_ : int
    transverse_encoder_ : ndarray of shape (n_transverse, n_features_in_)
        U⊥ of Szalai 2023, section 2.2, acting on the distance from `equilibrium_`.
    transverse_slopes_ : ndarray of shape (n_components_, n_transverse, n_transverse), or None
        With `varying_transverse`, U⊥ and W0 are multiplied by I + Σ z_k·`transverse_slopes_`[k].
    transverse_map_ : ndarray of shape (n_transverse, n_transverse)
        B, the linear map that steps the distance from the manifold.
    manifold_coefficients_ : ndarray of shape (n_monomials, n_transverse)
        The manifold's shape W0, by rising degree. A decoder from the raw samples has only its
        linear part here, and `order_` is its highest harmonic. The other attributes are those of
        :class:`InvariantFoliation`.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Section 2.2, step F5.

    Examples
    --------
    >>> from skrom import InvariantFoliation, LocalFoliation, backbone
    >>> from skrom.datasets import make_ten_dimensional
    >>> data = make_ten_dimensional(n_trajectories=200, random_state=0)
    >>> model = LocalFoliation(InvariantFoliation(frequency=0.16, dt=data.dt)).fit(data.X)
    >>> backbone(model, data.observable).at(0.005).damping_ratio.round(3)
    array([0.002])
    """

    # Whether the input is the output of `foliation_`, and not the states.
    _follows = False
    varying_transverse = False  # for a model that was saved without one

    def __init__(
        self,
        foliation: Any = None,
        *,
        kappa: float | str = "auto",
        order: int | str = "auto",
        local_dynamics: bool = False,
        memory: Any = None,
        observable: Any = None,
        refine: bool | str = "auto",
        inputs: Any = None,
        parameters: Any = None,
        varying_transverse: bool = False,
        self_excited: bool = False,
    ) -> None:
        self.foliation = foliation
        self.kappa = kappa
        self.order = order
        self.local_dynamics = local_dynamics
        self.memory = memory
        self.observable = observable
        self.refine = refine
        self.inputs = inputs
        self.parameters = parameters
        self.self_excited = self_excited
        self.varying_transverse = varying_transverse

    def _migrate(self, saved_format: int) -> None:
        super()._migrate(saved_format)
        if saved_format > 1:
            return
        self.observable, self.refine = getattr(self, "observable_", None), "auto"
        if self.__sklearn_is_fitted__():
            self.observable_, self.resonant_peaks_ = self.observable, list[str]()
            self.notes_ = list[str]()

    def _training_states(self, X: Any) -> Trajectories:
        data = read_input(self, X, reset=True)[0]
        self._follows = data.sampling.latent
        states = self._states_in(data)
        if self._follows and self.foliation is not None:
            raise DataError(
                "This LocalFoliation follows a foliation, and has one of its own too. Use "
                "LocalFoliation() after a foliation, or LocalFoliation(InvariantFoliation(...))."
            )
        if self._follows and data.source:
            refuse_stale_cache(states)
            self.foliation_: FoliationBase = data.source.step
        return states

    def _named_columns(self) -> tuple[Any, Any]:
        if self.inputs is not None or self.parameters is not None:
            return self.inputs, self.parameters
        return getattr(self.foliation, "inputs", None), getattr(self.foliation, "parameters", None)

    def _is_self_excited(self) -> Any:
        return self.self_excited or getattr(self.foliation, "self_excited", False)

    def _states_in(self, data: Trajectories) -> Trajectories:
        if not self._follows:
            return data
        if data.source is None or not data.sampling.latent:
            raise DataError(NEEDS_THE_STATES)
        return data.source.trajectories

    def _encoder_of_input(self, model: Reduced) -> Callable[[Array], Array]:
        if self._follows and self.local_dynamics:  # which has changed the encoder
            raise DataError(NEEDS_THE_STATES)
        return np.asarray if self._follows else model.encode

    def _on_states(self) -> "LocalFoliation":
        """The same model, with the states as its input."""
        wrapped = copy.copy(self)
        wrapped._follows, wrapped.n_features_in_ = False, self.foliation_.n_features_in_
        wrapped.inputs, wrapped.parameters = self.foliation_._named_columns()
        wrapped.__dict__.pop("feature_names_in_", None)
        if hasattr(self.foliation_, "feature_names_in_"):
            wrapped.feature_names_in_ = self.foliation_.feature_names_in_
        return wrapped

    def _fitted_foliation(self, data: Trajectories) -> FoliationBase:
        if self._follows:
            return self._as_asked(self.foliation_, data)
        given = self.foliation
        if given is None:
            given = InvariantFoliation(order=1 if self.local_dynamics else "auto")
        frozen = isinstance(given, FrozenEstimator)
        given = given.estimator if frozen else given
        if not isinstance(given, FoliationBase):
            raise TypeError(
                "foliation must be an InvariantFoliation or a KoopmanEigenfunctions, not "
                f"{type(given).__name__}."
            )
        if not frozen:
            # The cache's key is to depend on the states alone.
            states = replace(data, source=None) if data.inputs is None else data
            cached = check_memory(self.memory).cache(_fit_clone, ignore=["data"])
            return cached(clone(given), data, self._wanted, states)
        if len(given.equilibrium_) != data.n_features:
            raise DataError(
                f"X has {data.n_features} features, but the frozen foliation was fitted to "
                f"{given.n_features_in_}. Freeze the embedder too, or fit both again."
            )
        if data.sampling.dt is not None:
            resolve_dt(given.dt_, data.sampling)
        return self._as_asked(given, data)

    @property
    def _wanted(self) -> bool | str:
        """Whether S is to come from the raw samples."""
        return False if self.refine == "auto" and self.local_dynamics else self.refine

    def _as_asked(self, foliation: FoliationBase, data: Trajectories) -> FoliationBase:
        """A foliation that was fitted apart did not know `refine`, and may need another fit."""
        wanted, members = self._wanted, foliation._fitted.members
        agrees = all(wanted in (own._refine, own._refined is not None) for own in members)
        if wanted == "auto" or agrees or not has_raw_samples(data):
            return foliation
        return _refitted(foliation, data, wanted)

    def _fit_data(self, data: Trajectories) -> None:
        check_positive("kappa", self.kappa, "auto", None, infinite=True)
        check_integer("order", self.order, 1, "auto", None)
        if not isinstance(self.refine, bool | np.bool_):
            check_choice("refine", self.refine, "auto", True, False)
        n_channels, names = channels_of(data)
        if self.observable is not None and not is_automatic(self.observable, names):
            weights_of(self.observable, n_channels, names)
        self.foliation_ = self._fitted_foliation(data)
        fitted = self.foliation_._fitted
        if (fitted.columns == "parameters") != (data.parameters is not None):
            raise DataError(OTHER_PARAMETERS)
        fitted.fit_decoder(self, data)

    def _fit_decoder(self, data: Trajectories) -> None:
        refuse_unfitted(data)
        report("fitting the decoder")
        foliation = self.foliation_
        data = data if foliation._refined is None else as_own_samples(data)
        self._refined, self.spans_, self.rank_ = (
            foliation._refined,
            foliation.spans_,
            foliation.rank_,
        )
        kappa = None if self.kappa in ("auto", None) else float(self.kappa)
        order = None if self.order in ("auto", None) else int(self.order)
        if self._refined is not None and not (kappa or order or self.varying_transverse):
            decoder = decoder_of_raw_fit(foliation._model, self._refined)
        else:
            refits = self.local_dynamics and self._refined is None
            options = kappa, order, refits, self.varying_transverse
            decoder = fit_decoder(foliation._model, data, *options, check=not foliation.doubts_)
        model, local, self.transverse_slopes_, doubts = decoder
        n_latent, n_active = model.modal.n_latent, model.modal.n_active
        self.kappa_, self.order_, self._orders = local.kappa, max(local.orders), local.orders
        self.transverse_encoder_ = model.modal.forward[n_latent:n_active]
        self.transverse_map_ = local.transverse_step
        self.manifold_coefficients_ = local.manifold.graph[:, : n_active - n_latent]
        verdict = self._judge(model, foliation.doubts_ + doubts, data)
        if verdict is None:
            self.foliation_ = _refitted(foliation, data, True)
            return self._fit_decoder(data)
        doubts, self.resonant_peaks_ = verdict
        self._store(model, doubts)

    def _judge(self, model: Reduced, doubts: list[Doubt], data: Trajectories) -> Verdict | None:
        """Settle the observable, and judge the mode. None if the raw samples' S would do better."""
        n_channels, names = channels_of(data)
        source = data.source if has_raw_samples(data) else None
        automatic, self.notes_ = is_automatic(self.observable, names), []
        scale = source.step._state["scale"] if source else 1.0
        self.observable_ = best_channel(model, scale) if automatic else self.observable
        # The norm of a bare state is seldom what its user will observe.
        if not is_one_pair(model.modal.chosen) or (self.observable is None and source is None):
            return Verdict(doubts, [])

        def observed() -> Array:
            if model.readout is None:
                return weights_of(self.observable_, n_channels, names)
            return weights_after(model.readout, self.observable_, names)

        refinement, of_peak, resonances = None, list[Doubt](), list[str]()
        if source is not None:
            found = source.survey
            frequency, refinement = self.foliation_._raw_mode(data, model.modal, model.dt)
            dt = model.dt / data.sampling.stride
            of_peak, resonances = judge_peak(found, frequency, dt)
        if (refined := self._refined_mode) is None:
            weights = observed()
            seen = weights if model.readout is None else model.readout.T @ weights
            own, top = judge_foliation(model, doubts, lambda states: states @ seen)
            if refinement and self.foliation_._contested:
                raw = refinement.mode
                reach = top / raw.curves(weights, raw.radii(raw.bottom, raw.reached)).rms[-1]
                if own or not does_better(model, refinement, len(found.decays), reach):
                    return None
            unseen = source is not None and refinement is None and not own and not of_peak
            return Verdict([*of_peak, *own, *[doubt("unconfirmed")] * unseen], resonances)
        mode, dt = refined
        if refinement is not None:
            if automatic:
                self.observable_ = best_channel_of(found, refinement.assessment)
            self.notes_ = channel_notes(refinement.assessment, names)
        curve = with_peak_doubts(refined_curve(mode, observed(), dt), of_peak)
        # The raw fit has judged the curve. What is left to doubt is the model's forecast.
        return Verdict([*curve.doubts, *doubts], resonances)

    @property
    def _refined_mode(self) -> tuple[RefinedMode, float] | None:
        """The mode as the raw samples give it, and their interval."""
        saved = self._refined
        return None if saved is None else (RefinedMode(**saved["mode"]), saved["dt"])

    @property
    def refined_(self) -> bool:
        """Whether the backbone curve comes from the raw samples."""
        return any(member._refined is not None for member in self._fitted.members)
