"""A forecast error that can be compared between models, encoders and embeddings."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .linear import Frame, apply, modal_values
from .losses import Foliation, fit_starts
from .pieces import Pieces
from .search import SEARCH_SAMPLES, period_of

_SPAN_PERIODS = 50
WORST_ERROR = 10.0


def forecast_error(
    pieces: Pieces,
    frame: Frame,
    model: Foliation,
    decode: Callable[[Array], Array] | None,
    readout: Array | None,
) -> float:
    """The relative error of orbits of S against the data, at the model's own frequencies.

    A plain error would mostly measure the other modes and the noise, which no reduced model
    follows, and which differ between embeddings. So the error and the data are both projected on
    slowly modulated copies of each forecast mode. Without `decode` the comparison is with U(x); with
    it, with the state, or with the signal if there is a `readout` from coordinates to signal.
    """
    pieces = pieces.cut(max(round(_SPAN_PERIODS * period_of(frame)), 16)).thinned(SEARCH_SAMPLES)
    errors, sizes, lengths = [], [], []
    for rows, values, valid in pieces.batches():
        u = frame.coordinates(values)
        encoded = model.encoder(u)
        active = u[: frame.n_active]
        root = valid / np.sqrt(np.einsum("i...,i...", active, active) + 0.1)
        orbit = model.dynamics.orbits(fit_starts(model.dynamics, encoded, root)[1], encoded).states
        if not np.abs(orbit).max() < 1e3:
            return WORST_ERROR
        measured, predicted = encoded, orbit
        if decode is not None:
            measured, predicted = u, decode(orbit.reshape(len(orbit), -1)).reshape(u.shape)
        both = np.stack([measured - predicted, measured], axis=1)
        if decode is not None and readout is not None:
            both = apply(readout, both)
        energies = np.zeros((2, len(rows)))
        modes = frame.chosen[frame.chosen.imag >= 0]
        for eigenvalue, z in zip(modes, modal_values(frame.chosen, orbit), strict=True):
            kept, length = both, pieces.length[rows]
            if decode is not None and readout is None:
                kept, length = _without_free_response(both, frame, eigenvalue), length - 1
            energies += _in_band(kept, np.exp(-1j * np.angle(z)), length)
        errors.append(energies[0])
        sizes.append(energies[1])
        lengths.append(pieces.length[rows])
    error, size, length = map(np.concatenate, (errors, sizes, lengths))
    # Small amplitudes count nearly as much as large ones, but not those lost in the noise.
    floor = 0.1 * np.average(size, weights=length) + 1e-300
    result = np.sqrt((length / (size + floor)) @ error / ((length / (size + floor)) @ size))
    return float(min(result, WORST_ERROR)) if np.isfinite(result) else WORST_ERROR


def _without_free_response(signals: Array, frame: Frame, eigenvalue: complex) -> Array:
    """Cancel the other modes' linear motion, and leave motion at `eigenvalue` as it is."""
    transverse = slice(frame.n_latent, frame.n_active)
    gap = eigenvalue * np.eye(len(frame.transverse_step)) - frame.transverse_step
    ridge = (0.05 * abs(1 - eigenvalue)) ** 2 + 1e-20
    inverse = np.linalg.solve(gap.conj().T @ gap + ridge * np.eye(len(gap)), gap.conj().T)
    kept = signals[..., :-1].astype(complex)
    if len(gap):
        kept[transverse] += apply(
            inverse, signals[transverse, ..., 1:] - eigenvalue * kept[transverse]
        )
    return kept


def _in_band(signals: Array, carrier: Array, length: Array) -> Array:
    """The mean square of the slow part of signals × carrier, of shape (2, n_pieces)."""
    steps = np.arange(signals.shape[-1])
    time = np.minimum((2 * steps + 1) / length[:, None] - 1, 1.0)
    # Gegenbauer polynomials are orthogonal under this taper.
    taper = (1 - time**2) ** 2
    shapes = np.stack([np.ones_like(time), time, 7 * time**2 - 1])
    shapes /= np.sqrt((taper * shapes**2).sum(axis=2, keepdims=True) + 1e-300)
    probes = shapes * taper * carrier[:, : len(steps)] / np.sqrt(taper.sum(axis=1))[:, None]
    return (np.abs(np.einsum("csbl,qbl->csbq", signals, probes)) ** 2).sum(axis=(0, 3))
