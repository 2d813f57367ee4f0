"""Three oscillators whose exact encoders are no polynomials."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ._base import Dataset, Seed, check_sampling, generator, record
from ._oscillators import Oscillators

_RATES = np.array(
    [
        (-0.005 + 1j) * np.array([1, 2.4, 6.4]),
        [-0.01 + 0.2j, -0.04 - 0.4j, -0.02 + 0.3j],
        [-0.02 - 0.1j, -0.02 + 0.1j, -0.02 - 0.1j],
    ]
)
# Two dense orthogonal matrices: a cosine and a sine transform.
_INDEX = np.arange(1, 7)
_INNER = np.sqrt(1 / 3) * np.cos(np.pi / 6 * np.outer(_INDEX - 0.5, _INDEX - 0.5))
_OUTER = np.sqrt(2 / 7) * np.sin(np.pi / 7 * np.outer(_INDEX, _INDEX))
# Off its centre, sinh has terms of even degree too.
_SHIFT = np.array([0.3, -0.2, 0.4, -0.3, 0.2, -0.4])


class WarpedOscillators(Oscillators):
    """The state is Q·(sinh(P·y + b) − sinh b), with the oscillators' real coordinates y."""

    def __init__(self) -> None:
        super().__init__(_RATES, np.eye(6)[2])

    def encode(self, x: ArrayLike) -> Array:
        mixed = np.arcsinh(np.asarray(x, dtype=float) @ _OUTER + np.sinh(_SHIFT)) - _SHIFT
        return np.ascontiguousarray(mixed @ _INNER).view(complex)

    def decode(self, y: ArrayLike) -> Array:
        half = np.ascontiguousarray(y, dtype=complex).view(float) @ _INNER.T / 2
        # The difference of sines as a product, which keeps its digits near the equilibrium.
        return 2 * np.sinh(half) * np.cosh(half + _SHIFT) @ _OUTER.T

    def _velocity(self, x: Array, dy: Array) -> Array:
        slopes = np.hypot(1, x @ _OUTER + np.sinh(_SHIFT))
        return slopes * (np.ascontiguousarray(dy).view(float) @ _INNER.T) @ _OUTER.T


def make_warped_oscillators(
    *,
    n_trajectories: int = 500,
    n_samples: int = 32,
    dt: float = 0.1,
    radius: float = 0.8,
    noise: float = 0.0,
    random_state: Seed = None,
) -> Dataset:
    """Three nonlinear oscillators, coupled by a change of coordinates built from sinh.

    No polynomial encoder is exact for this six-dimensional system. The angular frequencies are
    1, 2.4 and 6.4, and the linear damping ratios are 0.005. The second mode softens and the others
    harden. Amplitudes are those of the third coordinate.

    Parameters
    ----------
    n_trajectories : int, default=500
    n_samples : int, default=32
    dt : float, default=0.1
    radius : float, default=0.8
        The norms of the initial states are uniform between 0 and this.
    noise : float, default=0.0
        The standard deviation of added white noise, as a share of the RMS of all the data.
    random_state : int or numpy.random.Generator, optional
        Seeds the initial conditions and the noise.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> make_warped_oscillators(random_state=0)
    Dataset(500 trajectories of shape (32, 6), dt=0.1)
    """
    check_sampling(n_trajectories, n_samples, noise, dt=dt, radius=radius)
    rng, system = generator(random_state), WarpedOscillators()
    starts = system._sample(rng, n_trajectories, radius)
    states = system.decode(system._flow(starts, dt * np.arange(n_samples)))
    X = record(states, noise, rng)
    return Dataset(X, dt, system._frequencies, system._observable.copy(), system)
