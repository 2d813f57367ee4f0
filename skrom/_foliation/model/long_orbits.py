"""Follow and decode orbits of millions of steps, with no Python call for each step."""

from collections.abc import Callable

import numpy as np

from ..._mathematics.polynomials import count_monomials, monomials
from ..._typing import Array
from .interface import Dynamics

_SHORTEST, _LONGEST = 64, 16_384
_CHUNK, _LONGEST_RUN = 4096, 131_072
_N_SAMPLED, _MOST_MONOMIALS = 1536, 350
# As a share of the range of each output.
_TOLERANCE = 1e-9


def iterate(dynamics: Dynamics, starts: Array, n_steps: int, limit: float) -> Array:
    """Steps 0 to `n_steps`, as (n_latent, n_starts, n_steps + 1). NaN once an orbit passes `limit`.

    Stretches are solved for all their steps at once. They grow while that succeeds.
    """
    orbit = np.full((*starts.shape, n_steps + 1), np.nan)
    orbit[..., 0], at, length = starts, 0, _SHORTEST
    while at < n_steps and (alive := np.flatnonzero(np.isfinite(orbit[0, :, at]))).size:
        length = min(length, n_steps - at, max(_LONGEST // len(alive), _SHORTEST))
        states = dynamics.unroll(orbit[:, alive, at], length) if length > _SHORTEST else None
        if states is not None and np.abs(states).max() < limit:
            orbit[:, alive, at + 1 : at + length + 1] = states[..., 1:]
        elif length > _SHORTEST:
            length = max(length // 4, _SHORTEST)
            continue
        else:
            for k in range(at, at + length):
                image = dynamics(orbit[..., k])
                orbit[..., k + 1] = np.where(np.abs(image).max(axis=0) < limit, image, np.nan)
        at, length = at + length, 2 * length
    return orbit


def map_orbit(function: Callable[[Array], Array], z: Array, out: Array) -> None:
    """Fill the rows of `out` with a smooth function of the successive latent states in `z`.

    The decoder solves an equation at each point. A long run of states covers the same ground many
    times, so a polynomial through a sample of them stands in, if it matches another sample.
    """
    at, rng = 0, np.random.default_rng(0)
    size = int(np.clip(2_000_000 // out.shape[1], 64, _CHUNK))
    while at < z.shape[1]:
        # Runs double, since a decay changes most at its start.
        run = z[:, at : at + int(np.clip(at, 2 * _CHUNK, _LONGEST_RUN))]
        quick = _stand_in(function, run, rng) if run.shape[1] >= 4 * _N_SAMPLED else None
        for k in range(0, run.shape[1], size):
            values = (quick or function)(run[:, k : k + size])
            out[at + k : at + k + values.shape[1]] = values.T
        at += run.shape[1]


def _stand_in(
    function: Callable[[Array], Array], run: Array, rng: np.random.Generator
) -> Callable[[Array], Array] | None:
    scale = np.abs(run).max() + 1e-300
    if not np.isfinite(scale):
        return None
    # Half of the sample crowds towards the start of the run.
    shares = rng.random(_N_SAMPLED) ** rng.choice([1, 4], _N_SAMPLED)
    sample = run[:, (shares * run.shape[1]).astype(int)]
    held = np.arange(_N_SAMPLED) % 3 == 0
    values = function(sample).T
    if not np.isfinite(values).all():
        return None
    mean = values.mean(axis=0)
    values = values - mean
    tolerance = _TOLERANCE * np.abs(values).max(axis=0) + 1e-13 * (np.abs(mean) + 1e-200)

    def terms(z: Array, degree: int) -> Array:
        # High powers of tiny numbers would be subnormal, and slow.
        return monomials(len(z), degree)(np.where(np.abs(z) > 1e-13 * scale, z / scale, 0.0).T)

    for degree in (1, 3, 5, 7, 10, 14, 20):
        if count_monomials(len(run), degree) > _MOST_MONOMIALS:
            break
        design = terms(sample, degree)
        coefficients = np.linalg.lstsq(design[~held], values[~held], rcond=1e-13)[0]
        if np.all(np.abs(design @ coefficients - values) <= tolerance):
            coefficients[0] += mean
            return lambda z: coefficients.T @ terms(z, degree).T
    return None
