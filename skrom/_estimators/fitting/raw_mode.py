"""The reduced model of a mode that the raw samples have given already.

The raw fit is S and the decoder of the signal. Its orbits, free of noise and of the other modes,
pass through the embedder's filters to give the invariant manifold among the states. The filters'
gain changes with the mode's frequency, so U reads z·h(|z|) there in place of z. S is carried over
by that change of coordinates, which leaves the motion, and so the backbone curve, as it is.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from ..._data.progress import report_step
from ..._data.sampling import Sampling
from ..._data.trajectories import Trajectories
from ..._decays.refined import RefinedMode
from ..._foliation.fit.curve_selection import project_onto_basis
from ..._foliation.fit.held import fit_encoder
from ..._foliation.fit.residuals import Support
from ..._foliation.fit.search import Fit, Settings
from ..._foliation.linear.modal import ModalCoordinates
from ..._foliation.linear.segments import Segments
from ..._foliation.model.amplitude_curves import AmplitudeCurve
from ..._foliation.model.manifold import Manifold, Rings
from ..._foliation.model.polar_dynamics import PolarDynamics
from ..._typing import Array
from .linear_start import decays_in

_N_RADII, _N_KNOTS, _N_STEPS = 24, 40, 8
# Radii and knots are even in this power of r, as the raw fit's are.
_POWER = 0.3
# Where a mode sweeps out of its band, log|U| must still rise by this share of log r.
_LEAST_SLOPE = 0.1
# Rates that vary by less than this share of the decay rate are constant, but for rounding.
_LEVEL = 1e-6


def _flow(mode: RefinedMode, logs: Array, time: float, n_steps: int) -> Array:
    """log r + iθ at even steps up to this time, by the classical Runge-Kutta method."""
    basis, step, path = mode.basis, time / n_steps, [logs + 0j]
    for _ in range(n_steps):
        rates = [basis.value(mode.coefficients, path[-1].real)]
        for share in (0.5, 0.5, 1.0):
            rates.append(basis.value(mode.coefficients, (path[-1] + share * step * rates[-1]).real))
        path.append(path[-1] + step * np.dot([1, 2, 2, 1], rates) / 6)
    return np.array(path)


def _filtered(
    mode: RefinedMode, log_r: Array, embedder: Any, forward: Array
) -> tuple[Array, Array]:
    """The harmonics k, and their complex amplitudes in the coordinates `forward` of the states.

    Those have the shape (n_radii, n_harmonics, n_coordinates).
    """
    state = embedder._state
    taps, delay = state["taps"], state["delay"]
    # The orbit through each radius, over the window that a state is made of.
    reach = max(delay, len(taps) - delay)
    back, forth = (_flow(mode, log_r, time, _N_STEPS) for time in (-reach, reach))
    nodes = np.vstack([back[:0:-1], forth])
    rates = mode.basis.value(mode.coefficients, nodes.real)
    orbits = CubicHermiteSpline(np.linspace(-reach, reach, len(nodes)), nodes, rates)
    logs = orbits(np.arange(len(taps)) - delay)
    # Above the data, every term grows as the first does.
    inside = np.minimum(logs.real, log_r[-1])
    weights = (mode.weights + 0j) @ mode.components
    weights = weights @ state["projection"] if "projection" in state else weights
    harmonics, places = np.unique(mode.harmonics, return_inverse=True)
    states = np.zeros((len(log_r), len(harmonics), taps.shape[2]), dtype=complex)
    for place, power, row in zip(places, mode.powers, weights, strict=True):
        # Single precision is several times faster, and enough within one turn.
        angle = (harmonics[place] * logs.imag % (2 * np.pi)).astype(np.float32)
        size, seen = np.exp(logs.real + (power - 1) * inside), row @ taps
        for unit, wave in ((1, np.cos(angle)), (1j, np.sin(angle))):
            states[:, place] += unit * ((size * wave).T @ seen.view(float)).view(complex)
    return harmonics, states @ forward.T


def _log_gain(log_r: Array, first: Array) -> Array:
    """log h, from the first harmonic of the modal coordinates."""
    reading = (first[:, 0] + 1j * first[:, 1]) / 2
    rises = np.maximum(np.diff(np.log(np.abs(reading))), _LEAST_SLOPE * np.diff(log_r))
    level = np.log(np.abs(reading[0])) + np.r_[0, np.cumsum(rises)]
    return level - log_r + 1j * np.unwrap(np.angle(reading))


def _dynamics(mode: RefinedMode, gain: CubicSpline, stride: int) -> tuple[PolarDynamics, Support]:
    """The raw fit's S over one step of the states, in their modal coordinates."""
    ends = gain.x[[0, -1]]
    steps = _flow(mode, _spaced(ends, 4 * _N_KNOTS), stride, 1)
    before, after = steps + gain(steps.real.clip(*ends))
    radii, change = np.exp(before.real), after - before
    # The knots follow the raw fit's own radii, which a falling gain crowds together.
    knots = np.quantile(radii**_POWER, np.linspace(0, 1, _N_KNOTS))
    shape = AmplitudeCurve(_POWER, 3, np.pad(knots, 3, "edge"), np.zeros(_N_KNOTS + 2), reach=1.0)
    if np.ptp(change.real) + np.ptp(change.imag) < _LEVEL * np.abs(change.real).max():
        shape = AmplitudeCurve.even_polynomial(0, radii[-1])
    curves = (project_onto_basis(shape, part, radii) for part in (change.real, change.imag))
    reached = np.log(mode.reached).clip(*ends)
    top = np.exp(reached + gain(reached).real)[None]
    return PolarDynamics(*curves), Support(radii[:1], top, top)


def _tilt(modal: ModalCoordinates, sampling: Sampling) -> Array:
    """The linear rows of W0, with which the decoded signal is the raw fit's whatever U is.

    A state's harmonics leak into its band, so U(W(z)) = z moves the band a little. A filter bank
    has states for what its bands leave of the signal, and those make up for it.
    """
    tilt = np.zeros((modal.n_latent, len(modal.forward) - modal.n_latent))
    if sampling.n_decoded is not None and sampling.readout is not None:
        seen = sampling.readout @ modal.backward
        made_up = np.linalg.lstsq(seen[:, modal.n_active :], seen[:, : modal.n_latent], rcond=None)
        tilt[:, modal.n_active - modal.n_latent :] = -made_up[0].T
    return tilt


def _spaced(ends: Array, n: int) -> Array:
    """Values of log r, between these two."""
    return np.log(np.linspace(np.exp(_POWER * ends[0]), np.exp(_POWER * ends[1]), n)) / _POWER


def from_the_impacts(
    states: Trajectories, spans: Array | None, modal: ModalCoordinates
) -> Segments:
    """The states of these decays, or of all, with the starts that the raw fit left out."""
    assert states.source is not None
    embedder, events = states.source.step, states.source.survey.events
    usable = [np.zeros(len(x), dtype=bool) for x in states.values]
    for k, first, stop in states.source.survey.spans if spans is None else spans:
        own = events[(events[:, 0] == k) & (events[:, 1] <= first), 1]
        first = own.max() if len(own) else first
        last = (stop - embedder.window_) // embedder.stride_
        usable[k][-(-first // embedder.stride_) : max(last + 1, 0)] = True
    return decays_in(replace(states, usable=usable), modal)


def fit_for_mode(
    mode: RefinedMode, states: Trajectories, modal: ModalCoordinates, settings: Settings
) -> tuple[Fit, Manifold, float]:
    """U and S, the decoder, and the error of the forecasts from each decay's first window."""
    assert states.source is not None
    # Beyond a limit cycle, the laws are too loose to shape the model on it.
    ends = np.log([mode.bottom, mode.top]) if mode.self_excited else mode.basis.grid[[0, -1]]
    embedder, log_r = states.source.step, _spaced(ends, _N_RADII)
    harmonics, u = _filtered(mode, log_r, embedder, modal.forward)
    gain = _log_gain(log_r, u[:, harmonics == 1][:, 0])
    dynamics, support = _dynamics(mode, CubicSpline(log_r, gain), embedder.stride_)
    segments = from_the_impacts(states, mode.decays, modal)
    fit, error = fit_encoder(segments, modal, settings, dynamics, support, report_step)

    tilt, level = _tilt(modal, states.sampling), log_r + gain.real
    turned = np.exp(-level[:, None] - 1j * np.outer(gain.imag, harmonics))
    rings = Rings(log_r, level, harmonics, (u[..., 2:] - u[..., :2] @ tilt) * turned[..., None])
    manifold = Manifold(fit.model.encoder, np.vstack([0 * tilt[:1], tilt]), rings)
    manifold.graph[0] = _rest(manifold, modal, segments)
    return fit, manifold, error


def _rest(manifold: Manifold, modal: ModalCoordinates, segments: Segments) -> Array:
    """The constant of W0: the mean distance of the longest decay, tapered against other modes."""
    u = modal.coordinates(next(segments.batches(1)).values[:, 0])
    distance = u[modal.n_latent :] - manifold.height(manifold.encoder(u), u)
    return np.average(distance, axis=1, weights=np.hanning(u.shape[1] + 2)[1:-1])
