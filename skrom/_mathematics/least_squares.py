"""Linear least squares."""

import numpy as np
from scipy import linalg

from .._typing import Array


def solve_gram(gram: Array, right: Array, ridge: float = 1e-12) -> Array:
    """Solve normal equations, batched or not, whatever the scale or rank of the columns."""
    diagonal, n = gram.diagonal(0, -2, -1).real, gram.shape[-1]
    scale = np.where(diagonal > 0, diagonal, 1.0)[..., None] ** -0.5
    balanced = np.multiply(gram, scale * scale.swapaxes(-1, -2), order="C")
    balanced.reshape(*gram.shape[:-2], n * n)[..., :: n + 1] += ridge
    if gram.ndim == right.ndim == 2 and right.size and gram.dtype == right.dtype == float:
        # Fits solve tens of thousands of small systems, where NumPy's checks cost the most.
        *_, solution, failed = linalg.lapack.dgesv(balanced, scale * right)
        if not failed:
            return scale * solution
    return scale * np.linalg.solve(balanced, scale * right)
