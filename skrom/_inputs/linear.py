"""The best stable linear model of each order.

Subspace identification gives A and C, at several rates so that slow poles show too. B and D then
follow from the simulation's error by linear least squares.
"""

from collections.abc import Iterator

import numpy as np

from .._mathematics.least_squares import solve_gram
from .._mathematics.realization import shift_matrix
from .._mathematics.subspace import observability_matrix
from .._typing import Array
from .shooting import Shot, Stretches, descend, in_modal_form, normal_equations, shoot
from .spectra import decimated
from .system import System
from .validation import SEARCH_SAMPLES, Split

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64)
_STRIDES = (1, 3, 9)
_HANKEL_ROWS = 96
_POLISH = 32
# A pole that remembers more steps than this, or than the record has, is an integrator.
_LONGEST_MEMORY = 500


def _observabilities(split: Split, n_inputs: int) -> Iterator[tuple[int, Array]]:
    n_channels = split.ys[0].shape[1]
    for stride in _STRIDES:
        ys = [decimated(y, stride) for y in split.fitted_ys]
        us = [decimated(u[:, :n_inputs], stride) for u in split.fitted_us]
        # There are to be several windows for each number in one.
        horizon = min(
            max(_HANKEL_ROWS // n_channels, 16),
            sum(map(len, ys)) // (10 * (n_channels + n_inputs)),
            split.piece // (4 * stride),
        )
        if horizon > 2 or stride == 1:
            yield stride, observability_matrix(ys, us, max(horizon, 2))


def _realised(basis: Array, stride: int, data: Stretches, n_inputs: int) -> Shot:
    """The model whose observability matrix over every `stride`-th step this is."""
    n, (n_steps, n_stretches, n_channels) = basis.shape[1], data.y.shape
    values, vectors = np.linalg.eig(shift_matrix(basis, n_channels))
    # A growing pole is mirrored in the unit circle.
    values = (values / np.maximum(np.abs(values), 1) ** 2 + 0j) ** (1 / stride)
    linear = (vectors * values @ np.linalg.pinv(vectors)).real
    update, readout = (np.pad(x, ((0, 0), (0, n_inputs + 1))) for x in (linear, basis[:n_channels]))
    elements = np.empty((0, n + n_inputs)), np.empty((0, 2)), np.empty(0)
    system = System(update, readout, *elements, n_inputs)
    system = system._replace(
        drifts=bool(np.abs(1 - values).min() * min(n_steps, _LONGEST_MEMORY) < 1)
    )
    free, starts = system.free, np.zeros((n_stretches, n))
    free.update[:, :n] = free.readout[:, :n] = False
    hessian, scores, solved = normal_equations(shoot(system, data, starts), free).reduced()
    step = solve_gram(hessian, scores.sum(axis=0)[:, None], 1e-10)[:, 0]
    return shoot(system.moved(step, free), data, solved @ np.append(-step, 1.0))


def linear_models(split: Split, n_inputs: int, least_states: int) -> Iterator[Shot]:
    """By rising order, for as long as the samples allow."""
    data = split.whole(2 * SEARCH_SAMPLES)
    n_channels, bases = data.y.shape[2], list(_observabilities(split, n_inputs))
    most = max(len(basis) for _, basis in bases) - n_channels
    least = min(least_states, most)
    for order in (least, *(n for n in _ORDERS if least < n <= most)):
        if order > max(least, 2) and 5 * order * (n_inputs + n_channels) > data.y.size:
            return
        shots = [
            _realised(basis[:, :order], stride, data, n_inputs)
            for stride, basis in bases
            if order <= len(basis) - n_channels
        ]
        shot = in_modal_form(min(shots, key=lambda shot: shot.cost))
        if not shot.system.n_modes:
            shot = shot._replace(system=shot.system._replace(drifts=True))
        # Noise and nonlinearity bias the poles most where there are few.
        shot = in_modal_form(descend(shot, _POLISH // order, 1e-2).shot)
        yield shot
