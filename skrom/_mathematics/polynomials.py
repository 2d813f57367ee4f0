"""Dense polynomials in several variables."""

from functools import cached_property, lru_cache
from math import comb

import numpy as np

from .._typing import Array


def count_monomials(n_vars: int, degree: int) -> int:
    """The number of monomials up to `degree`, the constant included."""
    return comb(n_vars + degree, degree)


class Monomials:
    """All monomials up to a degree, the constant first, then x_0 .. x_{n-1}, then by degree.

    A polynomial is an array of shape (n_monomials, n_outputs). A lower degree's monomials are a
    prefix of a higher one's. Saved models rely on this order.
    """

    def __init__(self, n_vars: int, degree: int) -> None:
        self.n_vars = n_vars
        self.degree = degree
        self.size = count_monomials(n_vars, degree)
        # Each run is one variable times a contiguous run of monomials of the degree below.
        self._runs: list[tuple[int, slice, slice]] = []
        firsts, stop = [0] * n_vars, 1
        for _ in range(degree):
            at = stop
            for variable, first in enumerate(firsts):
                self._runs.append((variable, slice(first, stop), slice(at, at + stop - first)))
                firsts[variable] = at
                at += stop - first
            stop = at

    def __call__(self, x: Array) -> Array:
        """Values at points of shape (n_points, n_vars), as (n_points, n_monomials)."""
        columns = np.ascontiguousarray(x.T)
        values = np.empty((self.size, len(x)), dtype=np.result_type(x, float))
        values[0] = 1.0
        for variable, source, target in self._runs:
            np.multiply(values[source], columns[variable], out=values[target])
        return values.T

    @cached_property
    def exponents(self) -> Array:
        """Shape (n_monomials, n_vars)."""
        exponents = np.zeros((self.size, self.n_vars), dtype=np.int8)
        for variable, source, target in self._runs:
            exponents[target] = exponents[source]
            exponents[target, variable] += 1
        return exponents

    @cached_property
    def degrees(self) -> Array:
        return self.exponents.sum(axis=1, dtype=int)

    @cached_property
    def _positions(self) -> dict[bytes, int]:
        return {row.tobytes(): k for k, row in enumerate(self.exponents)}

    def index(self, exponents: Array) -> Array:
        """The position of each row of `exponents`."""
        rows = np.asarray(exponents, dtype=np.int8)
        return np.array([self._positions[row.tobytes()] for row in rows], dtype=int)

    @cached_property
    def _lowered(self) -> list[tuple[Array, Array]]:
        unit = np.eye(self.n_vars, dtype=np.int8)
        holders = [np.flatnonzero(column) for column in self.exponents.T]
        return [(k, self.index(self.exponents[k] - unit[i])) for i, k in enumerate(holders)]

    def differentiate(self, coefficients: Array) -> Array:
        """Coefficients of the Jacobian matrix, of shape (n_monomials, n_outputs, n_vars)."""
        derivative = np.zeros((*coefficients.shape, self.n_vars), dtype=coefficients.dtype)
        for variable, (source, target) in enumerate(self._lowered):
            powers = self.exponents[source, variable, None]
            derivative[target, :, variable] = powers * coefficients[source]
        return derivative

    def jacobian(self, coefficients: Array, x: Array) -> Array:
        """The Jacobian matrix at each point, of shape (n_points, n_outputs, n_vars)."""
        lower = monomials(self.n_vars, max(self.degree - 1, 0))
        return np.tensordot(lower(x), self.differentiate(coefficients)[: lower.size], axes=1)


@lru_cache(maxsize=64)
def monomials(n_vars: int, degree: int) -> Monomials:
    """The shared table for this size."""
    return Monomials(n_vars, degree)


def monomials_of(coefficients: Array, n_vars: int) -> Monomials:
    """The table that a polynomial with this many coefficients is written in."""
    degree = 0
    while count_monomials(n_vars, degree) < len(coefficients):
        degree += 1
    return monomials(n_vars, degree)


def evaluate(coefficients: Array, x: Array) -> Array:
    """A polynomial's values at points of shape (n_points, n_vars)."""
    return monomials_of(coefficients, x.shape[1])(x) @ coefficients
