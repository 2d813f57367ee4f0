"""Evidence for and against a backbone curve, as data and as a plot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.trajectories import Trajectories
from .._estimators.curve import trace
from .._estimators.fitting.linear_start import decays_in, sample_of
from .._estimators.models.decays import map_rows
from .._estimators.plumbing.validation import read_arrays
from .._foliation.fit.losses import fit_starts
from .._foliation.linear.modal import modal_values
from .._foliation.linear.segments import Segments
from .._results.backbone import Backbone
from .._results.diagnostics import Diagnostics
from .._signal.band_pass import band_pass_estimate
from .._typing import Array
from ..exceptions import DataError
from .chain import Chain
from .pipelines import take_apart

_N_BINS = 24
_MOST_DECAYS = 12


def diagnose(
    model: Any, X: Any, observable: Any = None, *, frequency: float | None = None
) -> Diagnostics:
    """Compare a fitted model with data: its own, or better, others.

    Parameters
    ----------
    model, observable, frequency
        As in :func:`backbone`. With several channels and no `observable`, the time series are
        those of the channel that shows the mode most.
    X : array-like, or a list of them
        What the model's first step takes.

    Returns
    -------
    Diagnostics
    """
    chain = take_apart(model)
    chain.require_every_state()
    states = chain.estimator._read(chain.states(X))
    raw = read_arrays(X, signals=chain.embedder is not None)[0]
    mode = chain.pick(frequency)
    return examine(chain.curve(observable, mode), chain, raw, states, observable, mode)


def examine(
    curve: Backbone,
    chain: Chain,
    raw: Trajectories,
    states: Trajectories,
    observable: Any,
    mode: int,
    neighbours: Any = (),
) -> Diagnostics:
    """`neighbours` are the frequencies of other peaks, which narrow the band-pass filter."""
    model, weights = chain.estimator._model, chain.weights(observable)
    observe, raw = chain.observer(observable), chain.responses(raw)
    with np.errstate(all="ignore"):
        segments = decays_in(states, model.modal)
        bins = _binned_errors(chain, sample_of(segments, states.sampling), curve, observe, mode)
        time, series = _forecast(chain, segments, states, observe)
    channel = int(np.argmax(series[1].std(axis=0)))
    # Amplitudes are those of all the observed channels together.
    gain = np.linalg.norm(series[1].std(axis=0)) / max(series[1][:, channel].std(), 1e-300)
    others = np.abs(np.angle(model.modal.eigenvalues[model.modal.n_latent :])) / (2 * np.pi)
    others = np.concatenate([others / model.dt, neighbours])
    band_pass = _band_pass(chain, raw, segments, weights[:, channel], curve, others) * [gain, 1, 1]
    measured, projected, forecast = (part[:, channel] for part in series)
    return Diagnostics(curve, *bins, time, measured, projected, forecast, band_pass)


def _binned_errors(
    chain: Chain, segments: Segments, curve: Backbone, observe: Callable[[Array], Array], mode: int
) -> tuple[Array, Array, Array, Array]:
    model = chain.estimator._model
    sizes, errors = [], []
    for _, values, valid in segments.batches():
        z = model.encode(values)
        before, after = z[..., :-1][:, valid[:, 1:]], z[..., 1:][:, valid[:, 1:]]
        misfit = np.linalg.norm(model.dynamics(before) - after, axis=0)
        errors.append(misfit / np.maximum(np.linalg.norm(before, axis=0), 1e-12))
        sizes.append(np.abs(modal_values(model.modal.chosen, before)[mode]))
    size, error = np.concatenate(sizes), np.concatenate(errors)
    try:
        own, radii = trace(model, observe, mode, n_points=_N_BINS)
        amplitude = size * np.interp(size, radii, own.amplitude / radii)
    except DataError:
        # A curve from the raw samples can exist where the decoder gives none.
        amplitude = size * curve.amplitude[-1] / size.max()
    edges = np.linspace(0, curve.amplitude[-1], _N_BINS + 1)
    where = np.clip(np.digitize(amplitude, edges) - 1, 0, _N_BINS - 1)
    counts, largest = np.bincount(where, minlength=_N_BINS), np.full(_N_BINS, np.nan)
    np.fmax.at(largest, where, error)
    mean = np.bincount(where, error, _N_BINS) / counts
    return (edges[1:] + edges[:-1]) / 2, counts / counts.sum(), mean, largest


def _forecast(
    chain: Chain, segments: Segments, states: Trajectories, observe: Callable[[Array], Array]
) -> tuple[Array, list[Array]]:
    model, embedder = chain.estimator._model, chain.embedder
    heads = [
        states.values[k][at] for k, at in zip(segments.trajectory, segments.start, strict=True)
    ]
    best = int(np.argmax(np.linalg.norm(model.encode(np.array(heads, dtype=float).T), axis=0)))
    first, length = segments.start[best], segments.length[best]
    x = np.array(states.values[segments.trajectory[best]][first : first + length], dtype=float)
    encoded = model.encode(x.T)[:, None]
    head = encoded[..., : 2 * model.settings.overlap]
    start = fit_starts(model.dynamics, head, np.ones(head.shape[1:]))[1]
    orbit = np.nan_to_num(model.dynamics.orbits(start, encoded).states, posinf=0.0, neginf=0.0)
    decoded = [map_rows(lambda z: model.decode(z)[0], z[:, 0].T) for z in (encoded, orbit)]
    delay = 0.0 if embedder is None else embedder._state["delay"] * embedder.dt_
    time = delay + model.dt * np.arange(first, first + length)
    return time, [observe(part) for part in (x, *decoded)]


def _band_pass(
    chain: Chain,
    raw: Trajectories,
    segments: Segments,
    weights: Array,
    curve: Backbone,
    others: Array,
) -> Array:
    embedder, centre = chain.embedder, float(np.median(curve.frequency))
    stride, window = (1, 1) if embedder is None else (embedder.stride_, embedder.window_)
    dt, gaps = chain.estimator.dt_ / stride, np.abs(others - centre)
    half_width = min(
        0.4 * centre, 0.5 / dt - centre, 0.7 * gaps[gaps > 0.01 * centre].min(initial=np.inf)
    )
    spans = segments.spans()
    rows = [np.empty((0, 3))]
    for k, first, stop in [] if spans is None else spans[:_MOST_DECAYS]:
        x = raw.values[k][first * stride : (stop - 1) * stride + window]
        if x.shape[1] != len(weights):
            x = chain.signals(x)
        if len(x) * dt * centre >= 4:
            rows.append(band_pass_estimate(x @ weights, centre * dt, half_width * dt))
    found = np.vstack(rows) / [1, dt, 1]
    return found[found[:, 0] >= curve.amplitude[0]]
