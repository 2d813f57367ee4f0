"""Fit a manifold to the data as a graph over a plane (Szalai 2023, step AE2).

States have shape (n_active, n_points), in orthonormal coordinates whose first `n_latent` span the
plane. The decoder is linear least squares for a given plane, so only the plane is iterated on.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._mathematics.least_squares import solve_gram
from ..._mathematics.polynomials import monomials
from ..._typing import Array


class Graph(NamedTuple):
    """`coefficients` take the monomials of z to the other coordinates."""

    coefficients: Array
    residual: Array
    error: float


def fit_graph(u: Array, weights: Array, n_latent: int, order: int, lowest: int) -> Graph:
    """With monomials of degree `lowest` to `order`."""
    table = monomials(n_latent, order)
    used = table.degrees >= lowest
    features = table(u[:n_latent].T)[:, used]
    weighted = features.T * weights
    coefficients = np.zeros((table.size, len(u) - n_latent))
    coefficients[used] = solve_gram(weighted @ features, weighted @ u[n_latent:].T)
    residual = u[n_latent:] - (features @ coefficients[used]).T
    return Graph(coefficients, residual, float(np.sum(residual**2 * weights)))


def choose_order(u: Array, weights: Array, n_latent: int, highest: int) -> int:
    """The lowest degree beyond which the error on the middle fifth of the data hardly falls."""
    held = np.arange(u.shape[1]) * 25 // u.shape[1] % 5 == 2
    errors = []
    for order in range(2, max(highest, 2) + 1):
        graph = fit_graph(u, weights * ~held, n_latent, order, 0)
        errors.append(np.sum((graph.residual**2 * weights)[:, held]))
    return 2 + int(np.argmax(np.array(errors) <= 1.005 * min(errors) + 1e-14 * weights.size))


def turn_plane(
    u: Array, weights: Array, n_latent: int, order: int, lowest: int, max_iter: int
) -> tuple[Array, int, bool]:
    """The rotation of the coordinates that minimises the error, its iterations, and success."""
    rotation, table = np.eye(len(u)), monomials(n_latent, order)
    graph = fit_graph(u, weights, n_latent, order, lowest)
    for n_iter in range(1, max_iter + 1):
        z, off = np.split(rotation @ u, [n_latent])
        slopes = table.jacobian(graph.coefficients, z.T)
        pulled = np.einsum("noi,on->in", slopes, graph.residual)
        descent = (graph.residual * weights) @ z.T + (off * weights) @ pulled.T
        # The decoder's nonlinear terms can mimic part of a tilt; the rest sets the step.
        own = fit_graph(np.vstack([z, z]), weights, n_latent, order, 2).residual
        tilt = solve_gram((own * weights) @ own.T, descent.T).T
        tilt /= max(1.0, np.linalg.norm(tilt) / 0.3)
        for share in 0.3 ** np.arange(6):
            skew = np.zeros_like(rotation)
            skew[:n_latent, n_latent:] = share * tilt.T
            turned = linalg.expm(skew - skew.T) @ rotation
            trial = fit_graph(turned @ u, weights, n_latent, order, lowest)
            if trial.error < graph.error:
                break
        if not trial.error < (1 - 1e-3) * graph.error:
            return (turned if trial.error < graph.error else rotation), n_iter, True
        rotation, graph = turned, trial
    return rotation, max_iter, False
