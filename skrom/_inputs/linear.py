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
from .pursuit import with_more_lags
from .shooting import Descent, Shot, Stretches, descend, in_modal_form, normal_equations, shoot
from .spectra import decimated
from .system import System
from .validation import SEARCH_SAMPLES, Split

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64)
_STRIDES = (1, 3, 9)
_HANKEL_ROWS = 96
# Over the order, `_POLISH` is the number of iterations that a candidate gets.
_POLISH, _SETTLED = 64, 16
# The last fit goes on while the error falls by this factor.
_PROGRESS = 0.99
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


def _regressed(system: System, data: Stretches) -> Shot:
    """With the best B, D and starts for its A and C."""
    free, n = system.free, system.n_states
    free.update[:, :n] = free.readout[:, :n] = False
    shot = shoot(system, data, np.zeros((len(data.first), n)))
    hessian, scores, solved = normal_equations(shot, free).reduced()
    step = solve_gram(hessian, scores.sum(axis=0)[:, None], 1e-10)[:, 0]
    return shoot(system.moved(step, free), data, solved @ np.append(-step, 1.0))


def _realised(basis: Array, stride: int, data: Stretches, n_inputs: int) -> Shot:
    """The model whose observability matrix over every `stride`-th step this is."""
    n, (n_steps, _, n_channels) = basis.shape[1], data.y.shape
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
    return _regressed(system, data)


def linear_models(split: Split, n_inputs: int, least_states: int) -> Iterator[tuple[float, Shot]]:
    """With their held-out errors, by rising order, for as long as the samples allow."""
    data = split.whole(2 * SEARCH_SAMPLES)
    n_channels, bases = data.y.shape[2], dict(_observabilities(split, n_inputs))
    most = max(len(basis) for basis in bases.values()) - n_channels
    least = min(least_states, most)
    for order in (least, *(n for n in _ORDERS if least < n <= most)):
        if order > max(least, 2) and 5 * order * (n_inputs + n_channels) > data.y.size:
            return
        shots = {
            stride: _realised(basis[:, :order], stride, data, n_inputs)
            for stride, basis in bases.items()
            if order <= len(basis) - n_channels
        }
        if not shots:
            return
        best = min(shots, key=lambda stride: shots[stride].cost)
        # By now it is plain which rate suits the records.
        if order >= _SETTLED:
            bases = {best: bases[best]}
        shot = in_modal_form(shots[best])
        if not shot.system.n_modes:
            shot = shot._replace(system=shot.system._replace(drifts=True))
        # Noise and nonlinearity bias the poles most where there are few.
        rated = [(split.held_out_error(shot.system), shot)]
        if (n_iter := min(_POLISH // order, 8)) > 1:
            shot = in_modal_form(descend(shot, n_iter, 1e-2).shot)
            rated.append((split.held_out_error(shot.system), shot))
        yield min(rated, key=lambda pair: pair[0])


def refitted(
    system: System, split: Split, most_samples: int, max_iter: int
) -> tuple[Descent, float]:
    """To the held-out samples too, and its error. With more lags of the input, if they help.

    A pole that lives on the free starts lowers the cost but not that error, so the fit stops early.
    """
    data = split.whole(most_samples)._replace(fitted=True)
    shots = [_regressed(one, data) for one in (system, with_more_lags(system))]
    errors = [split.error(shot.system) for shot in shots]
    best = int(errors[1] < _PROGRESS**2 * errors[0])
    shot, error = shots[best], errors[best]
    for n_iter in range(1, max_iter + 1):
        trial = descend(shot, 2).shot
        before, lower = error, split.error(trial.system)
        if lower < error:
            shot, error = trial, lower
        if not lower < _PROGRESS * before:
            return Descent(in_modal_form(shot), n_iter, True), error
    return Descent(in_modal_form(shot), max_iter, False), error
