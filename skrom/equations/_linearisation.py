"""From a black-box function to a well-scaled problem about its equilibrium."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._mathematics.resonance import logarithms
from .._typing import Array
from ._collocation import Problem

Function = Callable[[Array], ArrayLike]


class Linearisation(NamedTuple):
    """The user's state is equilibrium + scales · (the problem's state)."""

    problem: Problem
    equilibrium: Array
    scales: Array
    eigenvalue: complex


def linearise(
    function: Function,
    guess: Array,
    *,
    dt: float | None,
    size: float,
    frequency: float | None,
    eigenvalue: complex | None,
) -> Linearisation:
    """Pick a mode at the equilibrium near `guess`. `dt` is None for a vector field.

    `size` is a typical deviation of the state.
    """
    is_map = dt is not None
    equilibrium, matrix = _polish(function, guess, is_map, size)
    # Balancing puts displacements and velocities on one scale, whatever their units.
    change = matrix - is_map * np.eye(len(guess))
    scales = linalg.matrix_balance(change, permute=False, separate=True)[1][0]
    matrix = matrix * scales / scales[:, None]
    values, vectors = np.linalg.eig(matrix)
    values = values.astype(complex)
    exponents = logarithms(values) if is_map else values
    k = _choose(values, exponents / (dt or 1.0), frequency, eigenvalue)
    rate = abs(exponents[k])
    if rate <= 1e-9 * np.abs(change).max():
        raise ValueError("The chosen mode neither decays nor oscillates. Choose another.")
    if np.count_nonzero(np.abs(exponents - exponents[k]) <= 1e-6 * rate) > 1:
        raise ValueError(
            f"The eigenvalue {values[k]:.6g} is repeated, so its mode has no manifold of its own."
        )
    largest = vectors[np.abs(scales * vectors[:, k]).argmax(), k]
    vector = vectors[:, k] * abs(largest) / largest
    dual = linalg.svd(matrix - values[k] * np.eye(len(guess)))[0][:, -1].conj()
    dual = dual / (dual @ vector)
    if values[k].imag:  # x = Re(z·vector)
        right, left = np.c_[vector.real, -vector.imag], 2 * np.array([dual.real, dual.imag])
    else:
        right, left = vector.real[:, None], dual.real[None]

    def scaled(points: Array) -> Array:
        return (call_rows(function, equilibrium + scales * points) - is_map * equilibrium) / scales

    problem = Problem(scaled, is_map, matrix, right, left, rate)
    return Linearisation(problem, equilibrium, scales, complex(values[k]))


def call_rows(function: Function, states: Array) -> Array:
    """The function at each row. It may write to its argument, or reuse its output array."""
    values = np.empty_like(states)
    for row, state in zip(values, states, strict=True):
        value = np.asarray(function(state.copy()))
        if value.shape != state.shape or value.dtype.kind not in "fiu":
            raise ValueError(
                f"function must return real numbers of the state's shape {state.shape}, but "
                f"returned {value.dtype} of shape {value.shape}."
            )
        row[:] = value
    return values


def _polish(function: Function, guess: Array, is_map: bool, size: float) -> tuple[Array, Array]:
    """The equilibrium, to rounding, and the Jacobian there."""
    state, unit = guess, np.eye(len(guess))
    steps = np.maximum(1e-5 * size, 1e-9 * np.abs(guess))
    for _ in range(8):
        values = call_rows(function, state + np.vstack([0 * state, steps * unit, -steps * unit]))
        if not np.isfinite(values).all():
            raise ValueError("function is not finite at or next to the equilibrium.")
        ahead, behind = np.split(values[1:], 2)
        matrix = (ahead - behind).T / (2 * steps)
        change, drift = matrix - is_map * unit, values[0] - is_map * state
        step = np.linalg.lstsq(change, drift, rcond=1e-14)[0]
        state = state - step
        if np.linalg.norm(state - guess) > size:
            break
        solved = np.linalg.norm(change @ step - drift) <= 1e-8 * size * np.linalg.norm(change)
        if solved and np.linalg.norm(step) <= 1e-6 * size:
            return state, matrix
    meaning = "function(x) = x" if is_map else "function(x) = 0 (for a map, pass kind='map')"
    raise ValueError(f"There is no equilibrium near the one given: no x with {meaning}.")


def _choose(
    values: Array, exponents: Array, frequency: float | None, eigenvalue: complex | None
) -> int:
    """The position of the wanted eigenvalue; of a pair, the one with positive imaginary part."""
    if eigenvalue is not None:
        upper = complex(eigenvalue.real, abs(eigenvalue.imag))
        return int(np.where(values.imag >= 0, np.abs(values - upper), np.inf).argmin())
    waves = np.flatnonzero(values.imag > 0)
    waves = waves[np.argsort(exponents.imag[waves])]
    if frequency is None:
        return int(waves[0] if waves.size else exponents.real.argmax())
    if not waves.size:
        raise ValueError("No mode oscillates. Choose a real one with eigenvalue=.")
    natural = exponents.imag[waves] / (2 * np.pi)
    nearest = np.abs(natural - frequency).argmin()
    if abs(natural[nearest] - frequency) > 0.25 * frequency:
        raise ValueError(
            f"No mode is near frequency={frequency:g}. In cycles per unit of time, the modes are "
            f"at {', '.join(f'{value:.4g}' for value in natural)}."
        )
    return int(waves[nearest])
