"""A forecast error that can be compared between models, encoders and embeddings."""

import numpy as np

from ..._typing import Array
from ..linear.modal import ModalCoordinates, apply, modal_values
from ..linear.segments import Segments
from ..model.interface import Dynamics
from ..model.manifold import Manifold
from .losses import Foliation, fit_starts, unwrapped_starts
from .search import SEARCH_SAMPLES, SLIPPED, period_of

# A span of a few windows parts the modes that a window does.
_SPAN_PERIODS, _SPAN_WINDOWS = 50, 4
_NEAR = 0.15
# In radians over a span: the main lobe of the tapered probes of `_in_band`.
_PROBE_WIDTH = 4 * 2 * np.pi
WORST_ERROR = 10.0


def span_of(modal: ModalCoordinates, overlap: int = 1) -> int:
    """The steps that a forecast is judged over. `overlap` of them are half an embedder's window."""
    return max(round(_SPAN_PERIODS * period_of(modal)), 2 * _SPAN_WINDOWS * overlap, 16)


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
    overlap: int = 1,
) -> float:
    """The relative error of orbits of S against the data, at the model's own frequencies.

    A plain error would mostly measure the other modes and the noise, which no reduced model
    follows, and which differ between embeddings. So errors are projected on slowly modulated copies
    of each forecast mode. There are two: that of the orbit from U(x), and that of the `manifold`,
    whose distance from the data holds other modes but should hold nothing of this one. A `readout`
    from coordinates to the signal limits the second to what the signal shows.
    """
    modes, n_latent = modal.chosen[modal.chosen.imag >= 0], modal.n_latent
    error = misplaced = 0.0
    # The first span is the same for every embedding. The second must also keep other modes out.
    spans = span_of(modal), span_of(modal, overlap)
    if readout is not None:
        readout = readout[:, n_latent:] / np.linalg.norm(readout[:, :n_latent]) * np.sqrt(n_latent)
        # What the filters leave of a close neighbour would look like an error of the decoder.
        gaps = np.abs(np.angle(modal.eigenvalues[n_latent:, None] / modal.chosen))
        longest = min(spans[1], segments.length.max())
        if spans[1] > spans[0] and np.any(gaps * longest < _PROBE_WIDTH):
            manifold = None
    for span in {*spans} if manifold is not None else spans[:1]:
        some = segments.cut(span).thinned(SEARCH_SAMPLES)
        if (found := _energies(some, modal, model, manifold, readout)) is None:
            return WORST_ERROR
        size, of_orbit, of_manifold, away, length = found
        # Small amplitudes count nearly as much as large ones, but not those lost in the noise.
        weight = length / (size + 0.1 * np.average(size, weights=length) + 1e-300)
        if span == spans[0]:
            error = weight @ of_orbit / (weight @ size)
            decay = -np.log(np.abs(modes).max() + 1e-300) * np.average(length, weights=length)
        if span == spans[1]:
            # Far from the manifold, other modes leak into this band whatever the decoder is.
            near = weight / (1 + (away / _NEAR**2) ** 2)
            misplaced = near @ of_manifold / (near @ size)
    # An error in the decoder shifts the damping by the same share, whereas an error in the damping
    # shows in the orbit only as far as that decays.
    share = np.clip(decay / np.sqrt(12), 0.01, 1.0)
    return float(np.fmin(np.sqrt(error + share**2 * misplaced), WORST_ERROR))


def _best_starts(dynamics: Dynamics, encoded: Array, root: Array) -> Array:
    """A poor fit of one mode may have slipped a turn, which is no fault of the model's."""
    fits = [fit_starts(dynamics, encoded, root)]
    if dynamics.curves and not fits[0][0] < SLIPPED**2 * np.sum((encoded * root) ** 2):
        fits.append(fit_starts(dynamics, encoded, root, unwrapped_starts(dynamics, encoded, root)))
    return min(fits, key=lambda fit: np.nan_to_num(fit[0], nan=np.inf, posinf=np.inf))[1]


def _energies(
    segments: Segments,
    modal: ModalCoordinates,
    model: Foliation,
    manifold: Manifold | None,
    readout: Array | None,
) -> Array | None:
    """For each segment: the modes, the two errors, the other modes, and its length.

    None if an orbit diverges.
    """
    n_latent, modes, parts = modal.n_latent, modal.chosen[modal.chosen.imag >= 0], []
    for rows, values, valid in segments.batches():
        u, length = modal.coordinates(values), segments.length[rows]
        encoded, active = model.encoder(u), u[: modal.n_active]
        root = valid / np.sqrt(np.einsum("i...,i...", active, active) + 0.1)
        orbit = model.dynamics.orbits(_best_starts(model.dynamics, encoded, root), encoded).states
        if not np.abs(orbit).max() < 1e3:
            return None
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
    return np.hstack(parts)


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
