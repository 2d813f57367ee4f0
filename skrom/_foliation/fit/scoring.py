"""A forecast error that can be compared between models, encoders and embeddings."""

import numpy as np

from ..._typing import Array
from ..linear.modal import ModalCoordinates, apply, modal_values
from ..linear.segments import Segments
from ..model.manifold import Manifold
from .losses import Foliation, fit_starts
from .search import SEARCH_SAMPLES, period_of

_SPAN_PERIODS = 50
_NEAR = 0.15
# In radians over a span: the main lobe of the tapered probes of `_in_band`.
_PROBE_WIDTH = 4 * 2 * np.pi
WORST_ERROR = 10.0


def span_of(modal: ModalCoordinates) -> int:
    """The steps that a forecast is judged over."""
    return max(round(_SPAN_PERIODS * period_of(modal)), 16)


def error_from_starts(segments: Segments, modal: ModalCoordinates, model: Foliation) -> float:
    """The relative error of the orbits from each segment's first state alone.

    It is taken at the model's own frequencies, as in `forecast_error`.
    """
    energies = np.zeros(2)
    for rows, values, _ in segments.batches():
        encoded = model.encoder(modal.coordinates(values))
        orbit = model.dynamics.orbits(encoded[..., 0], encoded).states
        for z in modal_values(modal.chosen, orbit):
            carrier, length = np.exp(-1j * np.angle(z)), segments.length[rows]
            energies += [_in_band(x, carrier, length).sum() for x in (encoded - orbit, encoded)]
    return float(np.fmin(np.sqrt(energies[0] / energies[1]), WORST_ERROR))


def forecast_error(
    segments: Segments,
    modal: ModalCoordinates,
    model: Foliation,
    manifold: Manifold | None,
    readout: Array | None,
) -> float:
    """The relative error of orbits of S against the data, at the model's own frequencies.

    A plain error would mostly measure the other modes and the noise, which no reduced model
    follows, and which differ between embeddings. So errors are projected on slowly modulated copies
    of each forecast mode. There are two: that of the orbit from U(x), and that of the `manifold`,
    whose distance from the data holds other modes but should hold nothing of this one. A `readout`
    from coordinates to the signal limits the second to what the signal shows.
    """
    segments = segments.cut(span_of(modal)).thinned(SEARCH_SAMPLES)
    n_latent, modes = modal.n_latent, modal.chosen[modal.chosen.imag >= 0]
    if readout is not None:
        readout = readout[:, n_latent:] / np.linalg.norm(readout[:, :n_latent]) * np.sqrt(n_latent)
        readout = readout @ _without_close_modes(modal, span_of(modal))
    parts = []
    for rows, values, valid in segments.batches():
        u, length = modal.coordinates(values), segments.length[rows]
        encoded, active = model.encoder(u), u[: modal.n_active]
        root = valid / np.sqrt(np.einsum("i...,i...", active, active) + 0.1)
        orbit = model.dynamics.orbits(fit_starts(model.dynamics, encoded, root)[1], encoded).states
        if not np.abs(orbit).max() < 1e3:
            return WORST_ERROR
        distance = None
        if manifold is not None and len(u) > n_latent:
            distance = u[n_latent:] - manifold.height(encoded, u)
        energies = np.zeros((3, len(rows)))
        for eigenvalue, z in zip(modes, modal_values(modal.chosen, orbit), strict=True):
            carrier = np.exp(-1j * np.angle(z))
            energies[:2] += [_in_band(part, carrier, length) for part in (encoded, encoded - orbit)]
            if distance is not None and readout is not None:
                energies[2] += _in_band(apply(readout, distance), carrier, length)
            elif distance is not None:
                forced = _without_free_response(distance, modal, eigenvalue)
                energies[2] += _in_band(forced, carrier, length - 1)
        away = ((active[n_latent:] ** 2).sum(axis=0) * valid).sum(axis=1) / length
        parts.append([*energies, away, length])
    size, error, misplaced, away, length = np.hstack(parts)
    # Small amplitudes count nearly as much as large ones, but not those lost in the noise.
    floor = 0.1 * np.average(size, weights=length) + 1e-300
    weight = length / (size + floor)
    # Far from the manifold, other modes leak into this band whatever the decoder is.
    near = weight / (1 + (away / _NEAR**2) ** 2)
    # An error in the decoder shifts the damping by the same share, whereas an error in the damping
    # shows in the orbit only as far as that decays.
    decay = -np.log(np.abs(modes).max() + 1e-300) * np.average(length, weights=length)
    share = np.clip(decay / np.sqrt(12), 0.01, 1.0)
    result = np.sqrt(weight @ error / (weight @ size) + share**2 * near @ misplaced / (near @ size))
    return float(min(result, WORST_ERROR)) if np.isfinite(result) else WORST_ERROR


def _without_close_modes(modal: ModalCoordinates, span: int) -> Array:
    """A projection of the transverse coordinates, along the modes that a span cannot keep out."""
    values, vectors = np.linalg.eig(modal.transverse_step)
    gaps = np.abs(np.log(values[:, None] / modal.chosen + 0j)).min(axis=1, initial=np.inf)
    close = gaps * span < _PROBE_WIDTH
    projection = np.eye(len(modal.forward) - modal.n_latent)
    if close.any():
        n = len(values)
        projection[:n, :n] -= (vectors[:, close] @ np.linalg.pinv(vectors)[close]).real
    return projection


def _without_free_response(signals: Array, modal: ModalCoordinates, eigenvalue: complex) -> Array:
    """Cancel the other modes' linear motion, and leave motion at `eigenvalue` as it is."""
    transverse = slice(modal.n_active - modal.n_latent)
    gap = eigenvalue * np.eye(len(modal.transverse_step)) - modal.transverse_step
    ridge = (0.05 * abs(1 - eigenvalue)) ** 2 + 1e-20
    inverse = np.linalg.solve(gap.conj().T @ gap + ridge * np.eye(len(gap)), gap.conj().T)
    kept = signals[..., :-1].astype(complex)
    if len(gap):
        kept[transverse] += apply(
            inverse, signals[transverse, ..., 1:] - eigenvalue * kept[transverse]
        )
    return kept


def _in_band(signals: Array, carrier: Array, length: Array) -> Array:
    """The mean square of the slow part of signals × carrier, for each segment."""
    steps = np.arange(signals.shape[-1])
    time = np.minimum((2 * steps + 1) / length[:, None] - 1, 1.0)
    # Gegenbauer polynomials are orthogonal under this taper.
    taper = (1 - time**2) ** 2
    shapes = np.stack([np.ones_like(time), time, 7 * time**2 - 1])
    shapes /= np.sqrt((taper * shapes**2).sum(axis=2, keepdims=True) + 1e-300)
    probes = shapes * taper * carrier[:, : len(steps)] / np.sqrt(taper.sum(axis=1))[:, None]
    return (np.abs(np.einsum("cbl,qbl->cbq", signals, probes)) ** 2).sum(axis=(0, 2))
