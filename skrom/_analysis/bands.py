"""Confidence bands on a backbone curve, by a weighted bootstrap of recordings or blocks.

Each replicate is a half-sample: a random half of the groups keeps nearly all the weight.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from scipy import stats
from scipy.interpolate import CubicSpline
from sklearn.utils import check_random_state

from .._data.arguments import check_integer
from .._data.trajectories import Trajectories
from .._decays.refined import WIDEST_BAND
from .._estimators.curve import trace
from .._estimators.fitting.decoder import moments_of, near
from .._estimators.fitting.linear_start import decays_in
from .._estimators.local import LocalFoliation
from .._estimators.plumbing.base import threads_for
from .._foliation.fit.curve_selection import loosened
from .._foliation.fit.fitting import refit
from .._foliation.fit.losses import SampleWeight
from .._foliation.fit.manifold_fit import fit_manifold
from .._foliation.fit.search import SEARCH_SAMPLES, period_of
from .._foliation.linear.segments import Segments
from .._foliation.state import Reduced
from .._messages import warn
from .._results.backbone import Backbone
from .._results.doubts import doubt
from .._typing import Array
from ..exceptions import DataError, DoubtfulFitWarning
from .chain import Chain
from .pipelines import take_apart

_ENOUGH_RECORDINGS = 8
_N_BLOCKS = 40
# With fewer of the replicates than this, those that are left understate the scatter.
_SOUND_SHARE = 0.7
_DECODER_SAMPLES = 30_000


class _Groups(NamedTuple):
    """The units that are resampled: whole recordings, or blocks of `size` rows."""

    first: Array  # of each recording
    size: int
    n_groups: int
    contrast: float  # the weights are 1 ± this

    def sample_weight(self, seed: int) -> SampleWeight:
        # Leaving half out shows how much the top of a curve hangs on one hit, which the ordinary
        # bootstrap understates. A little weight stays, so that no stretch of the curve is empty.
        kept = np.random.default_rng(seed).permutation(self.n_groups + 1) % 2
        weights = 1 + self.contrast * (2 * kept - 1)
        return lambda trajectory, times, _: weights[
            np.minimum(self.first[trajectory, None] + times // self.size, self.n_groups)
        ]


def _groups(segments: Segments, overlap: int) -> _Groups:
    stops = np.zeros(segments.trajectory.max() + 1, dtype=int)
    np.maximum.at(stops, segments.trajectory, segments.start + segments.length)
    if segments.n_trajectories >= _ENOUGH_RECORDINGS:
        size, contrast = 2 * int(stops.max()), 0.98
    else:
        size = max(segments.n_samples // _N_BLOCKS, min(2 * overlap, segments.n_samples // 8), 2)
        # The neighbours of a block pin its orbit, so it has no leverage to make up for.
        contrast = 0.5
    counts = -(-stops // size)
    return _Groups(np.cumsum(counts) - counts, size, int(counts.sum()), contrast)


def bootstrap_backbone(
    model: Any,
    X: Any,
    observable: Any = None,
    *,
    frequency: float | None = None,
    n_resamples: int = 30,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Backbone:
    """The backbone curve with confidence bands on frequency and damping.

    The model is fitted again with the weight on a random half of the recordings, or of their blocks
    if there are fewer than eight. A curve that comes from the raw samples, as any with inputs
    does, needs no refits: its bands are those of that fit, at this `confidence`.

    The bands cover noise and the scatter between hits, at each amplitude apart.
    They do not cover what all the hits share, such as a sensor's mass or calibration.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in a :class:`LocalFoliation`.
    X : array-like, or a list of them
        The trajectories that it was fitted to.
    observable, frequency
        As in :func:`backbone`.
    n_resamples : int, default=30
    confidence : float, default=0.95
    n_jobs : int, optional
        The number of joblib workers.
    random_state : int, RandomState or None, default=0

    Returns
    -------
    Backbone
        With `frequency_band` and `damping_band`.
    """
    chain = take_apart(model)
    if not isinstance(chain.estimator, LocalFoliation):
        raise TypeError("Bands need a model that ends in a LocalFoliation.")
    check_integer("n_resamples", n_resamples, 5)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, not {confidence!r}.")
    data = chain.resampled(X)
    mode, observe = chain.pick(frequency), chain.observer(observable)
    curve = chain.curve(observable, mode, confidence=confidence)
    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_resamples)
    if data is not None and curve.damping_band is None:
        curve = with_bands(curve, chain, data, observe, mode, seeds, confidence, n_jobs)
    for reason in curve.doubts:
        warn(reason, DoubtfulFitWarning)
    return curve


def with_bands(
    curve: Backbone,
    chain: Chain,
    data: Trajectories,
    observe: Callable[[Array], Array],
    mode: int,
    seeds: Array,
    confidence: float = 0.95,
    n_jobs: int | None = None,
) -> Backbone:
    local, model = chain.estimator, chain.estimator._model
    with np.errstate(all="ignore"):
        segments = decays_in(data, model.modal)
    sample = segments.thinned(2 * SEARCH_SAMPLES * model.fit.decimation[0])
    groups = _groups(sample, model.settings.overlap)
    parts = Parallel(n_jobs)(
        delayed(_resample)(local, sample, groups, observe, mode, curve.amplitude, share)
        for share in np.array_split(seeds, min(effective_n_jobs(n_jobs), len(seeds)))
    )
    deviations = np.concatenate(parts) - [curve.frequency, curve.damping_ratio]
    deviations = deviations[np.isfinite(deviations).all(axis=(1, 2))]
    if len(deviations) < _SOUND_SHARE * len(seeds):
        return replace(curve, doubts=(*curve.doubts, doubt("resampling_fails")))
    bias, scatter = deviations.mean(axis=0), deviations.std(axis=0) / groups.contrast
    half = stats.norm.ppf((1 + confidence) / 2) * np.hypot(bias, scatter)
    doubts = curve.doubts
    if not doubts and np.median(half[1] / np.abs(curve.damping_ratio)) > WIDEST_BAND:
        doubts = (doubt("wide_band"),)
    return replace(
        curve,
        frequency_band=curve.frequency[:, None] + np.outer(half[0], [-1, 1]),
        damping_band=curve.damping_ratio[:, None] + np.outer(half[1], [-1, 1]),
        doubts=doubts,
    )


def _resample(
    local: Any,
    segments: Segments,
    groups: _Groups,
    observe: Callable[[Array], Array],
    mode: int,
    amplitudes: Array,
    seeds: Array,
) -> Array:
    """Frequency and damping at the amplitudes, of shape (n_seeds, 2, n_amplitudes)."""
    model: Reduced = local._model
    modal, settings = model.modal, model.settings
    focus = near(model.manifold, local.kappa_) if local.local_dynamics else None

    def refitted(model: Reduced, sample_weight: SampleWeight | None, max_iter: int) -> Reduced:
        if focus is not None:
            given = sample_weight or (lambda *_: np.ones(1))
            sample_weight = lambda *point: focus(*point) * given(*point)  # noqa: E731
        return model.with_model(
            refit(segments, modal, model.fit, settings, sample_weight, max_iter)
        )

    few = segments.cut(max(8 * round(period_of(modal)), 512)).thinned(_DECODER_SAMPLES)
    # A decoder that is freer than the chosen one lets the bands cover that choice too. A few hits
    # leave too few states near the manifold's top to hold it.
    orders = local._orders
    if modal.n_latent == 2 and segments.n_trajectories >= 2 * _ENOUGH_RECORDINGS:
        orders = (max(orders[0], min(orders[0] + 2, 5)), max(orders[1], 3))
    results = np.full((len(seeds), 2, len(amplitudes)), np.nan)
    with np.errstate(all="ignore"), threads_for(modal.n_active):
        if model.dynamics.curves and settings.structure.form != "linear":
            # Resampling a slightly freer curve lets the bands cover the choice of its shape too.
            freer = loosened(model.dynamics, model.fit.support.bottom[0], model.fit.support.top[0])
            model = refitted(model.with_model(model.fit.model._replace(dynamics=freer)), None, 10)
        for result, seed in zip(results, seeds, strict=True):
            sample_weight = groups.sample_weight(seed)
            other = refitted(model, sample_weight, 1 if model.fit.relative_error < 0.02 else 3)
            moments = moments_of(other, few, max(orders), sample_weight)
            manifold = fit_manifold(moments, local.kappa_, orders, other.manifold).manifold
            try:
                other = other._replace(graph=manifold.graph)
                curve = trace(other, observe, mode, margin=1.02, n_points=30)[0]
            except DataError:
                continue
            values = [curve.frequency, curve.damping_ratio]
            within = np.clip(amplitudes, 0.9 * curve.amplitude[0], 1.05 * curve.amplitude[-1])
            result[:] = CubicSpline(curve.amplitude, values, axis=1)(within)
    return results
