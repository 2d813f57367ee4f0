"""Forecast the measured signal itself, at its own sampling rate."""

from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from .._data.arguments import check_integer
from .._estimators.plumbing.validation import read_arrays
from .._estimators.reduced import latent_orbit
from .._foliation.fit.losses import fit_starts
from .._foliation.model.long_orbits import map_orbit
from .._typing import Array
from ..exceptions import DataError
from .driven import driven_forecast
from .family import at_history
from .pipelines import Chain, take_apart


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
    if chain.estimator._driven is not None or inputs is not None:
        return driven_forecast(chain, history, n_samples, inputs)
    chain.require_every_state()
    data = read_arrays(history, signals=chain.embedder is not None)[0]
    if data.form != "single":
        raise DataError("history must be one recording. Call forecast once for each.")
    n_known = len(data.values[0])
    chain, states = at_history(chain, chain.states(history))
    states = np.asarray(states, dtype=float)
    times = np.arange(n_known) if chain.embedder is None else chain.embedder.sample_indices(n_known)
    signal = follow(chain, states, times, n_known + np.arange(n_samples))
    return signal[:, 0] if data.scalar else signal


def follow(chain: Chain, states: Array, times: Array, wanted: Array) -> Array:
    """The signal at the rising samples `wanted`, on the orbit that fits the last `states` best."""
    model, stride = chain.estimator._model, 1 if chain.embedder is None else chain.embedder.stride_
    # A few windows average out the noise; more would only add the model's own drift.
    n_used = min(len(states), 4 * model.settings.overlap, model.fit.horizon)
    encoded = model.encode(states[-n_used:].T)[:, None]
    with np.errstate(all="ignore"):
        start = fit_starts(model.dynamics, encoded, np.ones((1, n_used)))[1]
    steps = (wanted - times[-n_used]) / stride
    orbit = latent_orbit(model, start, int(steps.max()) + 6 * (stride > 1))[:, 0]
    n_finite = int(np.isfinite(orbit[0]).sum())
    signal = np.full((len(wanted), chain.signals(states[:1]).shape[1]), np.nan)
    steps = steps[steps <= n_finite - 1]
    if not len(steps):
        return signal
    if stride == 1:
        latent = orbit[:, steps.astype(int)]
    else:
        knots, degree = np.arange(n_finite), min(5, n_finite - 1)
        latent = make_interp_spline(knots, orbit[:, :n_finite], degree, axis=1)(steps)
    with np.errstate(all="ignore"):
        map_orbit(lambda z: chain.signals(model.decode(z)[0].T).T, latent, signal[: len(steps)])
    return signal
