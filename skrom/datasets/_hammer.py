"""Raw hammer hits of a structure with three modes."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ._base import Dataset, Seed, check_sampling, generator, record
from ._oscillators import Oscillators

_LEAD_IN = 0.05  # seconds
_DISTORTION = 0.04
# In units of each mode's angular frequency: minus the damping ratio, and the frequency.
_SHAPES = np.array(
    [
        [-0.002 + 1j, -0.001 + 1j, -0.0007 + 1j],
        [-0.004 - 0.03j, -0.002 + 0.025j, -0.001 - 0.004j],
        [0.0008 + 0.005j, -0.004j, 0],
    ]
)
_RATES = 2 * np.pi * np.array([60.0, 173.0, 391.0]) * _SHAPES
_MIX = np.array([1.0, 0.8, 0.5])


class StruckStructure(Oscillators):
    """Each mode has the state (Re y·(1 + d·Im y), Im y). The sensor adds the first entries."""

    def __init__(self) -> None:
        super().__init__(_RATES, np.tile([1.0, 0.0], 3))

    def encode(self, x: ArrayLike) -> Array:
        state = np.asarray(x, dtype=float)
        return state[..., ::2] / (1 + _DISTORTION * state[..., 1::2]) + 1j * state[..., 1::2]

    def decode(self, y: ArrayLike) -> Array:
        points = np.asarray(y, dtype=complex)
        return np.ascontiguousarray(points + _DISTORTION * points.real * points.imag).view(float)

    def _velocity(self, x: Array, dy: Array) -> Array:
        y = self.encode(x)
        return np.ascontiguousarray(dy + _DISTORTION * (y * dy).imag).view(float)


def make_hammer_hits(
    *,
    n_trajectories: int = 5,
    n_samples: int = 6144,
    dt: float = 1 / 2048,
    noise: float = 0.002,
    random_state: Seed = None,
) -> Dataset:
    """What one sensor records when a structure is struck, as an analyser would save it.

    Each record is quiet for 0.05 s before the impact. The mode at 60 Hz softens, the one at
    173 Hz hardens, the one at 391 Hz is nearly linear, and the damping of all three rises with
    amplitude. The hits weaken from first to last, and each mixes the modes differently. The
    first starts the modes at RMS amplitudes of about 0.7, 0.55 and 0.35.

    Parameters
    ----------
    n_trajectories : int, default=5
        The number of hits.
    n_samples : int, default=6144
        The length of a record, with its lead-in.
    dt : float, default=1/2048
    noise : float, default=0.002
        The standard deviation of added white noise, as a share of the RMS of all the data.
    random_state : int or numpy.random.Generator, optional
        Seeds the mix of modes and the noise.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> make_hammer_hits().frequencies
    array([ 60., 173., 391.])
    """
    check_sampling(n_trajectories, n_samples, noise, dt=dt)
    quiet = round(_LEAD_IN / dt)
    if n_samples < quiet + 2:
        raise ValueError(f"n_samples must be at least {quiet + 2}, to outlast the lead-in.")
    rng, system = generator(random_state), StruckStructure()
    mixes = rng.uniform(0.6, 1.2, (n_trajectories, 3))
    mixes[0] = 1  # so that the largest amplitudes hardly depend on the seed
    radii = np.linspace(1, 0.4, n_trajectories)[:, None] * _MIX * mixes
    # An impulse starts every mode from zero displacement, as a sine.
    states = system.decode(system._flow(-1j * radii, dt * np.arange(n_samples - quiet)))
    signals = np.pad(states @ system._observable, [(0, 0), (quiet, 0)])
    return Dataset(record(signals, noise, rng), dt, system._frequencies, None, system)
