"""Composition of polynomials that vanish at the origin, truncated at a degree."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from .._typing import Array
from .polynomials import count_monomials, monomials


@lru_cache(maxsize=32)
def _products(n_vars: int, degree: int) -> tuple[Array, Array, Array]:
    """Positions i, j and k of every product monomial_i · monomial_j = monomial_k."""
    table = monomials(n_vars, degree)
    counts = [count_monomials(n_vars, degree - d) for d in table.degrees]
    left = np.repeat(np.arange(table.size), counts)
    right = np.concatenate([np.arange(count) for count in counts])
    return left, right, table.index(table.exponents[left] + table.exponents[right])


@lru_cache(maxsize=32)
def _factorings(n_vars: int, degree: int) -> list[tuple[int, Array, Array]]:
    """Groups (variable, sources, targets) with target = variable · source, lowest degree first."""
    table = monomials(n_vars, degree)
    first, unit = (table.exponents > 0).argmax(axis=1), np.eye(n_vars, dtype=np.int8)
    return [
        (variable, table.index(table.exponents[targets] - unit[variable]), targets)
        for d in range(1, degree + 1)
        for variable in range(n_vars)
        for targets in [np.flatnonzero((table.degrees == d) & (first == variable))]
    ]


def resize(coefficients: Array, n_vars: int, degree: int) -> Array:
    """A copy of the polynomial, truncated or padded to a degree."""
    size = count_monomials(n_vars, degree)
    return np.pad(coefficients[:size], [(0, max(size - len(coefficients), 0)), (0, 0)])


def linear(matrix: Array) -> Array:
    """The polynomial x ↦ matrix @ x."""
    return np.vstack([np.zeros(len(matrix)), matrix.T])


def substitution(inner: Array, degree: int) -> Array:
    """The matrix whose column m holds the coefficients of monomial m of `inner`.

    `inner` has as many outputs as variables.
    """
    n_vars = inner.shape[1]
    inner = resize(inner, n_vars, degree)
    left, right, product = _products(n_vars, degree)
    shape = (len(inner), len(inner))
    times = [sparse.csr_array((column[left], (product, right)), shape) for column in inner.T]
    powers = np.zeros(shape, dtype=inner.dtype)
    powers[0, 0] = 1
    for variable, sources, targets in _factorings(n_vars, degree):
        powers[:, targets] = times[variable] @ powers[:, sources]
    return powers


def compose(outer: Array, inner: Array, degree: int) -> Array:
    """The terms of outer(inner(x)) up to a degree."""
    return substitution(inner, degree) @ resize(outer, inner.shape[1], degree)
