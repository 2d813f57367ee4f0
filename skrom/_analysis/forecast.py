"""Forecast the measured signal itself, at its own sampling rate."""

from typing import Any

from .._data.arguments import check_integer
from .._typing import Array
from .pipelines import take_apart


def forecast(model: Any, history: Any, n_samples: int, *, inputs: Any = None) -> Array:
    """The samples that follow a stretch of a free decay, or of a record with inputs.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in a :class:`LocalFoliation` or a :class:`PolynomialAutoencoder`.
    history : array-like of shape (n_known,) or (n_known, n_channels)
        What the model's first step takes, at least one window of its embedder long.
    n_samples : int
    inputs : array-like of shape (n_samples,) or (n_samples, n_inputs), optional
        The input at each new sample, for a model that was fitted with `inputs`. `history` then has
        every column, and the result has the responses.

    Returns
    -------
    ndarray of shape (n_samples,) or (n_samples, n_channels)
        The part of the signal that the model's modes account for.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skrom import DFTEmbedder, LocalFoliation, forecast
    >>> t = np.arange(4000) / 1000
    >>> x = np.exp(-t) * np.sin(2 * np.pi * 31 * t)
    >>> model = make_pipeline(DFTEmbedder(dt=0.001), LocalFoliation()).fit(x)
    >>> bool(np.allclose(forecast(model, x[:1000], 3000), x[1000:], atol=1e-3))
    True
    """
    chain = take_apart(model)
    check_integer("n_samples", n_samples, 1)
    return chain.forecast(history, n_samples, inputs)
