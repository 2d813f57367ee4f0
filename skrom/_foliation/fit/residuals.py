"""What the residuals of fitted orbits say: the amplitudes covered, and how to weight them."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..linear.modal import modal_values
from .losses import Evaluation, ResidualVariance, TrajectoryLoss, squared_norms


class Support(NamedTuple):
    """The latent amplitudes of each mode that the data cover, each of shape (n_modes,)."""

    bottom: Array
    top: Array
    largest: Array


def measure_support(loss: TrajectoryLoss, point: Evaluation) -> Support:
    """Leave out the sparse top of the data, and amplitudes that are lost in the noise."""
    radii, misfits, inner, clear = [], [], [], []
    for batch, encoded, orbit in loss.orbits(point):
        used = batch.root > 0
        states = orbit.states if np.abs(orbit.states).max() < 2 * np.abs(encoded).max() else encoded
        radii.append(np.abs(modal_values(loss.modal.chosen, states[:, used])))
        misfits.append(np.abs(modal_values(loss.modal.chosen, (encoded - states)[:, used])))
        # An orbit through mere noise covers no amplitude.
        size, error = (((part * used) ** 2).sum(axis=(0, 2)) for part in (states, encoded - states))
        # The ends of an orbit fix its start, and say little about its rates.
        edge, (row, step) = (
            min(loss.variance_model.overlap // 2, used.shape[1] // 16),
            np.nonzero(used),
        )
        clear.append((size > 3 * error)[row] & (step < used.sum(axis=1)[row] - edge))
        inner.append(step >= edge)
    radius, misfit = np.nan_to_num(np.hstack(radii)), np.nan_to_num(np.hstack(misfits))
    signal = np.concatenate(clear)
    lowest, low = np.quantile(radius[:, signal] if signal.any() else radius, [0.002, 0.1], axis=1)
    top = np.maximum(np.quantile(radius[:, np.concatenate(inner)], 0.997, axis=1), 1e-12)
    noise = [np.median(m[r <= limit]) for m, r, limit in zip(misfit, radius, low, strict=True)]
    bottom = np.maximum(lowest, np.clip(4 * np.array(noise), top / 300, top / 2))
    return Support(np.minimum(bottom, 0.999 * top), top, np.maximum(radius.max(axis=1), top))


def likeliest_variance(
    loss: TrajectoryLoss, point: Evaluation, reaches: list[float]
) -> ResidualVariance:
    """The model of the residuals' variance that explains them best."""
    parts = []
    for (u, root, _), encoded, orbit in loss.orbits(point):
        squares = [*squared_norms(u, loss.modal), ((encoded - orbit.states) ** 2).sum(axis=0)]
        parts.append(np.array(squares)[:, root > 0][:, ::3])
    size, transverse, error = np.hstack(parts)

    def cost(variance_model: ResidualVariance) -> float:
        variance = variance_model.variance(size, transverse)
        # A reach costs accuracy far from the manifold, so the criterion charges for it.
        price = 0.1 * (variance_model.reach < np.inf)
        return np.log(np.mean(error / variance) + 1e-300) + np.mean(np.log(variance)) + price

    floors = (10.0 ** np.arange(-2.5, 0.6, 0.5)).tolist()
    return min(
        (
            loss.variance_model._replace(floor=floor, reach=reach)
            for floor in floors
            for reach in reaches
        ),
        key=cost,
    )
