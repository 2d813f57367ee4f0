"""A forecast error that can be compared between models, encoders and embeddings."""

import numpy as np

from ..._typing import Array
from ..linear.modal import ModalCoordinates, apply, modal_values
from ..linear.segments import Segments
from ..model.manifold import Manifold, regressors
from .losses import Foliation, fit_starts
from .search import SEARCH_SAMPLES, period_of

_SPAN_PERIODS = 50
_NEAR = 0.15
WORST_ERROR = 10.0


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
    segments = segments.cut(max(round(_SPAN_PERIODS * period_of(modal)), 16)).thinned(
        SEARCH_SAMPLES
    )
    n_latent, modes = modal.n_latent, modal.chosen[modal.chosen.imag >= 0]
    if readout is not None:
        readout = readout[:, n_latent:] / np.linalg.norm(readout[:, :n_latent]) * np.sqrt(n_latent)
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
            terms = regressors(encoded, u, manifold.order)
            distance = u[n_latent:] - np.tensordot(manifold.graph, terms, (0, 0))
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
