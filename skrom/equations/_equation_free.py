"""The equation-free model S = U∘F∘W."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ._linearisation import Function, call_rows


def equation_free_model(
    function: Function, encoder: Any, decoder: Any = None
) -> Callable[[ArrayLike], Array]:
    """The reduced map S = U∘F∘W: decode, take one step of the full model, and encode.

    It is a true reduced order model only if the encoder's foliation or the decoder's manifold is
    invariant, and U(W(z)) = z. Neither is checked.

    Parameters
    ----------
    function : callable
        The map F, from one state, a 1-D array, to the next.
    encoder : callable or estimator
        U, as a function of one state, or a fitted estimator with ``transform``.
    decoder : callable or estimator, optional
        W, as a function of one reduced state, or a fitted estimator with ``inverse_transform``.
        By default the encoder's own ``inverse_transform``.

    Returns
    -------
    callable
        S, for one reduced state of shape (n_components,) or for several, one a row.

    Examples
    --------
    >>> step = equation_free_model(lambda x: x * [0.9, 0.5], lambda x: x[0], lambda z: [z[0], 0])
    >>> step([2.0])
    array([1.8])
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}.")
    if decoder is None and not hasattr(encoder, "inverse_transform"):
        raise TypeError("The encoder has no inverse_transform, so a decoder must be given.")
    encode = _on_rows(encoder, "encoder", "transform")
    decode = _on_rows(encoder if decoder is None else decoder, "decoder", "inverse_transform")

    def step(z: ArrayLike) -> Array:
        points = np.array(z, dtype=float)
        if points.ndim > 2:
            raise ValueError(f"z must be one reduced state or one a row, not {points.ndim}-D.")
        images = encode(call_rows(function, decode(np.atleast_2d(points))))
        return images if points.ndim == 2 else images[0]

    return step


def _on_rows(given: Any, role: str, method: str) -> Callable[[Array], Array]:
    if hasattr(given, method):
        return lambda rows: np.asarray(getattr(given, method)(rows), dtype=float)
    if callable(given):
        return lambda rows: np.vstack([np.array(given(row), dtype=float) for row in rows])
    raise TypeError(f"{role} must be callable or have {method}, unlike {type(given).__name__}.")
