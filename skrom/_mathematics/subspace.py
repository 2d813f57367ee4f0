"""Subspace identification of x' = A·x + B·u, y = C·x + D·u from noisy records, by PO-MOESP.

M. Verhaegen, "Identification of the deterministic part of MIMO state space models given in
innovations form from input-output data", Automatica 30:61 (1994).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from .least_squares import solve_gram

_MOST_WINDOWS = 20_000


def observability_matrix(ys: list[Array], us: list[Array], horizon: int) -> Array:
    """[C; C·A; ...] over `horizon` steps, for states of unit RMS and falling importance.

    Its first n columns give the model of order n, through `realization.shift_matrix`. They span
    what the past tells of the future outputs, once the future inputs have been accounted for.
    """
    pairs = [(y, u) for y, u in zip(ys, us, strict=True) if len(y) >= 2 * horizon]
    every = 1 + sum(len(y) for y, _ in pairs) // _MOST_WINDOWS
    rows = []
    for pair in pairs:
        y, u = (sliding_window_view(x, 2 * horizon, axis=0)[::every].swapaxes(1, 2) for x in pair)
        parts = np.ones(len(y)), u[:, horizon:], u[:, :horizon], y
        rows.append(np.hstack([part.reshape(len(y), -1) for part in parts]))
    hankel = np.vstack(rows)
    gram, n_future = hankel.T @ hankel / len(hankel), horizon * ys[0].shape[1]

    def explained(n_columns: int) -> Array:
        cross = gram[:n_columns, -n_future:]
        return cross.T @ solve_gram(gram[:n_columns, :n_columns], cross)

    by_the_past = explained(len(gram) - n_future) - explained(1 + horizon * us[0].shape[1])
    vectors, variances, _ = np.linalg.svd(by_the_past, hermitian=True)
    return vectors * np.sqrt(variances)
