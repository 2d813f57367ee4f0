"""The caricature of Szalai 2023, section 5.1: a linear node, seen through a cubic warp."""

import numpy as np
from numpy.typing import ArrayLike

from .._mathematics.polynomials import monomials
from .._typing import Array
from ._base import Dataset, Seed, check_sampling, generator, record

_BOX = np.array([0.8, 0.25])
_CUBICS = monomials(2, 3)
# Columns: 1, x, y, x², xy, y², x³, x²y, xy², y³.
_WARP = np.array([[0, 4, 0, 0, 3, -2, 1, -3, 5, 2], [0, 0, 4, -2, 0, -1, -1, 0, 2, 2]]).T / 4


class Caricature:
    """The map F(x) = V(A·V⁻¹(x)), with A = diag(0.9, 0.8). Points have shape (..., 2)."""

    def __init__(self) -> None:
        self.equilibrium = np.zeros(2)
        self.eigenvalues = np.array([0.9, 0.8])

    def map(self, x: ArrayLike) -> Array:
        """The next state."""
        return self.decode(self.eigenvalues * self.encode(x))

    def decode(self, y: ArrayLike) -> Array:
        """V(y). The axes become the invariant manifolds, and their parallels the leaves."""
        points = np.asarray(y, dtype=float)
        return (_CUBICS(points.reshape(-1, 2)) @ _WARP).reshape(points.shape)

    def encode(self, x: ArrayLike) -> Array:
        """V⁻¹(x): the exact slow and fast encoders. NaN where a fold of V is in the way."""
        points = np.asarray(x, dtype=float)
        goal = points.reshape(-1, 2)
        y = np.zeros_like(goal)
        # Walking out from the origin keeps to the branch of V⁻¹ that holds the equilibrium.
        with np.errstate(all="ignore"):
            for share in np.r_[np.linspace(0, 1, 5)[1:], np.ones(12)]:
                (a, b), (c, d) = _CUBICS.jacobian(_WARP, y).transpose(1, 2, 0)
                u, v = (share * goal - self.decode(y)).T
                determinant = np.where(a * d > b * c, a * d - b * c, np.nan)
                step = np.column_stack([d * u - b * v, a * v - c * u]) / determinant[:, None]
                y += step
                if share == 1 and not np.any(np.abs(step) > 1e-10):
                    break
            y[~(np.abs(self.decode(y) - goal).max(axis=1) < 1e-12)] = np.nan
        return y.reshape(points.shape)


def make_caricature(
    *, n_trajectories: int = 500, n_samples: int = 30, noise: float = 0.0, random_state: Seed = None
) -> Dataset:
    """A two-dimensional map with the real eigenvalues 0.9 and 0.8 (Szalai 2023, section 5.1).

    ``system.decode`` is the warp V and ``system.encode`` is its inverse. So the slow manifold
    is ``decode([s, 0])``, the fast one is ``decode([0, s])``, and the leaves of the slow and the
    fast foliation are the level curves of the two columns of ``encode``.

    The starts are uniform in the box [−0.8, 0.8] × [−0.25, 0.25], where V is invertible. Far
    outside it V folds, and ``encode`` and ``map`` give NaN where they find no inverse.

    Parameters
    ----------
    n_trajectories : int, default=500
    n_samples : int, default=30
    noise : float, default=0.0
        The standard deviation of added white noise, as a share of the RMS of all the data.
    random_state : int or numpy.random.Generator, optional
        Seeds the initial conditions and the noise.

    Returns
    -------
    Dataset
        With `dt` 1, no `frequencies` and no backbone.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Section 5.1.

    Examples
    --------
    >>> data = make_caricature(random_state=0)
    >>> first, second = data.system.encode(data.X[0][:2])
    >>> (second / first).round(6)
    array([0.9, 0.8])
    """
    check_sampling(n_trajectories, n_samples, noise)
    rng, system = generator(random_state), Caricature()
    starts = system.encode(rng.uniform(-_BOX, _BOX, (n_trajectories, 2)))
    states = system.decode(starts[:, None] * system.eigenvalues ** np.arange(n_samples)[:, None])
    return Dataset(record(states, noise, rng), 1.0, np.empty(0), None, system)
