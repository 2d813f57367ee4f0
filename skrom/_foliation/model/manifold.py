"""The invariant manifold as the zero leaf of a local foliation (Szalai 2023, step F5).

Û(u) = x̂ − W0(U(u)) measures the distance from the manifold. W0 is a polynomial of shape
(n_monomials of z, n_transverse), whose linear rows act on the linear coordinates z rather than on
U(u): they are the correction to U⊥. Where a fit of raw samples has given the manifold, `Rings`
take the place of the higher terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..._mathematics.polynomials import monomials, monomials_of
from ..._typing import Array
from .encoder import Encoder

# Points in the table that inverts a smooth function.
_N_FINE = 2000


def regressors(encoded: Array, u: Array, order: int) -> Array:
    """The monomials that W0 multiplies, of shape (n_monomials, ...)."""
    n_latent = len(encoded)
    values = monomials(n_latent, order)(encoded.reshape(n_latent, -1).T).T
    values = values.reshape(-1, *encoded.shape[1:])
    if order:
        values[1 : n_latent + 1] = u[:n_latent]
    return values


def bump(squared_distance: Array, kappa: float) -> Array:
    """φ_κ of Szalai 2023, section 2.2."""
    ratio = np.minimum(squared_distance / kappa**2, 1 - 1e-6)
    return np.exp(ratio / (ratio - 1))


class Rings(NamedTuple):
    """A function of one mode's z: r·Re Σ c_k(r)·exp(ikθ), with c_k constant beyond the radii."""

    nodes: Array  # of a variable in which log r and the c_k are all smooth
    log_radii: Array
    harmonics: Array  # k
    coefficients: Array  # (n_radii, n_harmonics, n_transverse)

    def __call__(self, z: Array) -> Array:
        point = (z[0] + 1j * z[1]).ravel()
        r = np.fmax(np.abs(point), 1e-300)
        fine = np.linspace(self.nodes[0], self.nodes[-1], _N_FINE)
        rising = np.maximum.accumulate(CubicSpline(self.nodes, self.log_radii)(fine))
        values = CubicSpline(self.nodes, self.coefficients)(np.interp(np.log(r), rising, fine))
        waves = r[:, None] * (point / r)[:, None] ** self.harmonics
        return np.einsum("nkt,nk->tn", values, waves).real.reshape(-1, *z.shape[1:])


class Manifold(NamedTuple):
    encoder: Encoder
    graph: Array  # W0
    rings: Rings | None = None

    @property
    def order(self) -> int:
        return monomials_of(self.graph, self.encoder.n_latent).degree

    def height(self, encoded: Array, u: Array) -> Array:
        """W0, for all the transverse coordinates."""
        values = np.tensordot(self.graph, regressors(encoded, u, self.order), (0, 0))
        return values if self.rings is None else values + self.rings(encoded)

    def distance(self, u: Array, encoded: Array | None = None) -> Array:
        """Û for the coordinates that have dynamics."""
        n_latent, n_active = self.encoder.n_latent, self.encoder.n_inputs
        height = self.height(self.encoder(u) if encoded is None else encoded, u)
        return u[n_latent:n_active] - height[: n_active - n_latent]

    def decode(self, z: Array) -> tuple[Array, Array]:
        """W(z) for z of shape (n_latent, n_points), and where it was found.

        U(W(z)) = z is solved at each point by Newton's method: a series fails at large amplitude.
        """
        n_latent = len(z)
        fixed = self.height(z, 0 * z)
        tilt = self.graph[1 : n_latent + 1].T if self.order else np.zeros((len(fixed), n_latent))

        def lift(linear: Array, at: Array | slice) -> Array:
            return np.vstack([linear, fixed[:, at] + tilt @ linear])

        linear, damping = z.copy(), np.ones(z.shape[1])
        everywhere = slice(None)
        if self.encoder.is_affine:
            # One step of Newton's method is then exact, and the same matrix serves every point.
            lifted = np.vstack([np.eye(n_latent), tilt])[: self.encoder.n_inputs]
            inverse = np.linalg.pinv(self.encoder.dense[1:].T @ lifted)
            linear -= inverse @ (self.encoder(lift(linear, everywhere)) - z)
        defect = self.encoder(lift(linear, everywhere)) - z
        size = np.linalg.norm(z, axis=0) + 1e-3
        for _ in range(30):
            error = np.linalg.norm(defect, axis=0)
            at = np.flatnonzero((error > 1e-14 * size) & (damping > 1e-3))
            if not len(at):
                break
            here, h = linear[:, at], 1e-7 * size[at]
            nudged = [self.encoder(lift(here + h * e[:, None], at)) for e in np.eye(n_latent)]
            jacobian = np.nan_to_num((np.array(nudged) - z[:, at] - defect[:, at]) / h).T
            normal = jacobian.swapaxes(1, 2) @ jacobian
            normal += 1e-12 * (1 + np.einsum("nii->n", normal))[:, None, None] * np.eye(n_latent)
            step = np.linalg.solve(normal, jacobian.swapaxes(1, 2) @ defect[:, at].T[..., None])
            trial = here - damping[at] * step[..., 0].T
            trial_defect = self.encoder(lift(trial, at)) - z[:, at]
            better = np.linalg.norm(trial_defect, axis=0) < error[at]
            linear[:, at[better]], defect[:, at[better]] = trial[:, better], trial_defect[:, better]
            damping[at] = np.where(better, np.minimum(2 * damping[at], 1.0), damping[at] / 4)
        return lift(linear, everywhere), np.linalg.norm(defect, axis=0) <= 1e-9 * size
