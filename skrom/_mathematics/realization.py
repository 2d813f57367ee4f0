"""Poles from the shift invariance of a Hankel matrix.

The windows of a sum of damped exponentials span a space that one step in time maps to itself, and
the eigenvalues of that map are the poles. This is the matrix pencil method (Hua and Sarkar, IEEE
Trans. ASSP 38:814, 1990), and the last step of subspace identification too.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array


def shift_matrix(basis: Array, block: int = 1) -> Array:
    """The least-squares A of ``basis[block:] = basis[:-block] @ A``."""
    return np.linalg.lstsq(basis[:-block], basis[block:], rcond=None)[0]


def pencil_poles(series: list[Array], orders: Sequence[int]) -> list[Array]:
    """For each order, the exponents, per sample, that real or complex series share.

    Each array holds series of one length, with time on its last axis. Orders that the series are
    too short for are left out.
    """
    # Windows of a third of the length give the least variance.
    n_lags = max(x.shape[-1] for x in series) // 3 + 1
    windows = [sliding_window_view(x, n_lags, axis=-1) for x in series if x.shape[-1] >= n_lags]
    hankel = np.vstack([rows.reshape(-1, n_lags) for rows in windows])
    basis = np.linalg.eigh(hankel.T @ hankel.conj())[1]
    shifts = [shift_matrix(basis[:, -order:]) for order in orders if order < n_lags]
    return [np.log(np.linalg.eigvals(shift) + np.finfo(float).tiny + 0j) for shift in shifts]
