"""Merge the eigenvalues into which a linear fit splits one nonlinear mode.

In a long delay vector a mode's change of frequency with amplitude is a direction of its own, like
z|z|². A linear fit then has two or three eigenvalues near the mode's, and none of them is the mode.
"""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from .modal import LinearModel
from .segments import Segments

_CLUSTER = 0.45
_EXPLAINED = 0.5
# An echo has no dynamics of its own, which the linear model expresses as a fast decay.
_ECHO_MODULUS = 0.1


def merge_spurious_modes(model: LinearModel, segments: Segments) -> LinearModel:
    """Replace each cluster that is one mode and its echoes by the cluster's dominant direction."""
    values, vectors = model.eigenvalues.copy(), model.vectors.copy()
    logs, left = np.log(values + 1e-300), model.left
    powers = (left @ model.matrix @ vectors).diagonal().copy()
    free, merged = values.imag > 0, False
    states = None
    for k in np.argsort(-model.energies):
        cluster = np.flatnonzero(free & (np.abs(logs - logs[k]) < _CLUSTER * logs[k].imag))
        if not free[k] or len(cluster) < 2:
            continue
        plane, triangle = np.linalg.qr(vectors[:, cluster])
        if states is None:
            batches = segments.thinned(10_000).batches()
            states = np.hstack([model.standardise(b.values)[:, b.valid] for b in batches])
        rows = triangle @ left[cluster]
        free[cluster] = False
        axes = _dominant_axes(rows.real @ states + 1j * (rows.imag @ states))
        if axes is None:
            continue
        to_cluster = np.linalg.solve(triangle, axes[:, 0])
        power = axes[:, 0].conj() @ triangle @ (powers[cluster] * to_cluster)
        shrink = np.r_[1.0, _ECHO_MODULUS / np.arange(1, len(cluster))]
        mirror = [int(np.argmin(np.abs(values - values[j].conjugate()))) for j in cluster]
        vectors[:, cluster], vectors[:, mirror] = plane @ axes, (plane @ axes).conj()
        values[cluster] = power ** (1 / model.lag) * shrink
        powers[cluster] = power * shrink
        values[mirror], powers[mirror] = values[cluster].conj(), powers[cluster].conj()
        merged = True
    if not merged:
        return model
    matrix = (vectors * powers @ np.linalg.pinv(vectors)).real
    return replace(model, matrix=matrix, eigenvalues=values, vectors=vectors)


def _dominant_axes(coordinates: Array) -> Array | None:
    """Principal axes, if the lesser coordinates mostly follow the first one's amplitude."""
    variances, axes = (a[..., ::-1] for a in np.linalg.eigh(coordinates @ coordinates.conj().T))
    z, *lesser = axes.conj().T @ coordinates
    if variances[1] > 0.1 * variances[0]:
        return None
    squares = np.abs(z) ** 2 / np.max(np.abs(z) ** 2)
    design = z[:, None] * squares[:, None] ** np.arange(3)
    rest = lesser[0] - design @ np.linalg.lstsq(design, lesser[0], rcond=None)[0]
    return axes if np.vdot(rest, rest).real < (1 - _EXPLAINED) * variances[1] else None
