"""Give a fitted foliation its decoder (Szalai 2023, step F5), and check that."""

from typing import NamedTuple

import numpy as np

from ..._data.trajectories import Trajectories
from ..._foliation.fit.fitting import refit
from ..._foliation.fit.losses import SampleWeight
from ..._foliation.fit.manifold_fit import (
    ManifoldFit,
    Moments,
    fit_bounded_manifold,
    fit_manifold,
    highest_order,
    vary_transverse,
)
from ..._foliation.fit.scoring import span_of
from ..._foliation.fit.search import SEARCH_SAMPLES, period_of
from ..._foliation.fit.structure import check_decoder_size
from ..._foliation.linear.segments import Segments
from ..._foliation.model.manifold import Manifold, Rings, bump
from ..._foliation.state import Reduced
from ..._results.doubts import Doubt, doubt
from ..._typing import Array, State
from .channels import narrowed
from .checks import USELESS_FORECAST
from .linear_start import decays_in

# Where S is fitted again near the manifold: the reach, unless it is stated, and the rounds.
_LOCAL_KAPPA, _LOCAL_ROUNDS = 0.2, 3
# The upper amplitudes begin at this share of the top.
_UPPER = 0.3


class Decoder(NamedTuple):
    model: Reduced
    local: ManifoldFit
    slopes: Array | None  # of U⊥ along the manifold, if it varies
    doubts: list[Doubt]


def moments_of(
    model: Reduced, segments: Segments, order: int, sample_weight: SampleWeight | None = None
) -> Moments:
    modal, floor, overlap = model.modal, model.fit.floor, model.settings.overlap
    return Moments(
        segments, modal, model.encoder, order, floor, period_of(modal), sample_weight, overlap
    )


def near(manifold: Manifold, kappa: float) -> SampleWeight:
    return lambda _, __, u: 1e-9 + bump((manifold.distance(u) ** 2).sum(axis=0), kappa)


def decoder_of_raw_fit(model: Reduced, refined: State) -> Decoder:
    rings = Rings(**refined["rings"])
    model, order = model._replace(graph=refined["graph"], rings=rings), int(rings.harmonics.max())
    local = ManifoldFit(model.manifold, model.modal.transverse_step, np.inf, (order, order))
    return Decoder(model, local, None, [])


def fit_decoder(
    whole: Reduced,
    data: Trajectories,
    kappa: float | None,
    order: int | None,
    local_dynamics: bool,
    varying_transverse: bool,
    *,
    check: bool,
) -> Decoder:
    """By the local foliation of the states. A `kappa` or an `order` of None is chosen from them."""
    model, states = narrowed(whole, data)
    modal, segments = model.modal, decays_in(states, model.modal).thinned(4 * SEARCH_SAMPLES)
    orders = None if order is None else (order, order)
    order = order or highest_order(modal.n_latent, segments.n_samples)
    check_decoder_size(modal.n_latent, order)
    if local_dynamics and kappa is None:
        kappa = _LOCAL_KAPPA
    moments, slopes = moments_of(model, segments, order), None
    if orders is None and model.readout is not None:
        local = fit_bounded_manifold(moments, kappa)
    else:
        local = fit_manifold(moments, kappa, orders)
    for _ in range(_LOCAL_ROUNDS * local_dynamics):
        sample_weight = near(local.manifold, local.kappa)
        model = model.with_model(refit(segments, modal, model.fit, model.settings, sample_weight))
        moments = moments_of(model, segments, max(local.orders))
        local = fit_manifold(moments, local.kappa, local.orders, local.manifold)
    if varying_transverse:
        local, slopes = vary_transverse(moments_of(model, segments, order), local)
    model = model._replace(graph=local.manifold.graph)
    doubts = _too_few_points(model, segments, local)
    # Bands cannot stray from the signal, and a close neighbour would look like a failure.
    if check and not doubts and (data.sampling.readout is None or data.sampling.same_unit):
        doubts = _fails_its_own_data(model, segments)
    return Decoder(model._replace(modal=whole.modal), local, slopes, doubts)


def _fails_its_own_data(model: Reduced, segments: Segments) -> list[Doubt]:
    """The foliation alone can fit well in coordinates that have little to do with the signal."""
    sample = segments.cut(span_of(model.modal)).thinned(10_000)
    if model.settings.structure.form == "linear" or model.forecast_error(sample) < USELESS_FORECAST:
        return []
    return [doubt("poor_forecast")]


def _too_few_points(model: Reduced, segments: Segments, local: ManifoldFit) -> list[Doubt]:
    """A κ so small that the upper amplitudes have no state within it."""
    if not np.isfinite(local.kappa):
        return []
    count, top = 0, np.linalg.norm(model.fit.support.top)
    for _, values, valid in segments.batches():
        u = model.modal.coordinates(values)
        high = np.linalg.norm(u[: model.modal.n_latent], axis=0) > _UPPER * top
        inside = np.linalg.norm(local.manifold.distance(u), axis=0) < local.kappa
        count += int(np.count_nonzero(high & inside & valid))
    if count >= len(local.manifold.graph):
        return []
    return [doubt("loose_decoder", count=count, kappa=local.kappa)]
