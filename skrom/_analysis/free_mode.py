"""One mode of any fitted model as a table: its rates and its harmonics against its radius."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from .._estimators.curve import trace
from .._foliation.linear.modal import modal_values
from .._forcing.one_mode import FreeMode
from .._results.analysis import Mode
from .._results.backbone import Backbone
from .._results.doubts import Doubt
from .._typing import Array
from ..exceptions import DataError
from .chain import Chain
from .pipelines import take_apart

_N_ANGLES = 16
_MOST_CHANNELS = 16


class Subject(NamedTuple):
    """What a function was asked about."""

    chain: Chain
    mode: int  # a position among the model's modes
    observable: Any
    curve: Backbone | None  # with the bands of `analyze`
    doubts: tuple[Doubt, ...]
    # A family brings these along: its table, and the gain of a resonator at a hammer's point.
    table: "Table | None" = None
    gain: Callable[[Any, str], Any] | None = None


def subject_of(given: Any, observable: Any, frequency: float | None) -> Subject:
    """`given` is a Mode, or any model that `backbone` takes."""
    if not isinstance(given, Mode):
        chain = take_apart(given)
        return Subject(
            chain, chain.pick(frequency), observable, None, tuple(chain.estimator.doubts_)
        )
    if given.model is None:
        raise DataError(f"The mode at {given.frequency:.4g} Hz has no model. {given.doubts[0]}")
    chain = take_apart(given.model)
    curve = given.backbone if observable is None else None
    return Subject(chain, chain.pick(frequency), observable, curve, given.doubts)


class Table(NamedTuple):
    mode: FreeMode
    shapes: Array  # each channel's first harmonic: (n_radii, n_channels)
    # From states in rows to log r + iθ.
    locate: Callable[[Array], Array]


def _rings(chain: Chain, latent: Array) -> Array:
    """The harmonics of the signals, for latent states of shape (n_latent, n_radii, n_angles)."""
    model = chain.estimator._model
    points = np.c_[np.zeros(len(latent)), latent.reshape(len(latent), -1)]
    signals = chain.signals(model.decode(points)[0].T)
    cycles = (signals[1:] - signals[0]).reshape(*latent.shape[1:], -1)
    harmonics = 2 * np.fft.rfft(cycles, axis=1)[:, :-1].transpose(1, 0, 2) / _N_ANGLES
    harmonics[0] *= 0.5 * model.keep_mean
    return harmonics


def _modal_weights(chain: Chain, shape: Array, weights: Array) -> Array:
    """Sensors of one kind are projected on the linear shape, as if their masses were equal.

    That leaves out most of what other modes add to any one of them as the amplitude grows.
    """
    state = {} if chain.embedder is None else chain.embedder._state
    alike = chain.embedder is not None and all(
        len(set(state.get(key, ()))) <= 1 for key in ("units", "quantities")
    )
    direction = shape.conj() if alike else weights @ (shape @ weights).conj()
    return direction / np.linalg.norm(direction)


def table_of(subject: Subject) -> Table:
    """Over the amplitudes of the mode's backbone curve."""
    if subject.table is not None:
        return subject.table
    chain, weights = subject.chain, subject.chain.weights(subject.observable)
    model, turns = chain.estimator._model, np.exp(2j * np.pi * np.arange(_N_ANGLES) / _N_ANGLES)
    chosen = model.modal.chosen
    if (refined := chain.refined) is not None:
        raw, dt = refined
        radii = raw.trusted(weights)[0].radii
        design = raw.basis.design(np.log(radii)).T / dt
        rates, errors = raw.coefficients @ design, raw.coefficient_errors @ design
        orders, harmonics, _ = raw.fourier(raw.weights, radii)
        harmonics = harmonics @ raw.components
    else:
        curve, radii = trace(model, chain.observer(subject.observable), subject.mode)
        bottom, top = (part[subject.mode] for part in model.fit.support[:2])
        form = model.dynamics.polar_form(chosen, subject.mode, np.linspace(bottom / 2, top, 400))
        middles, lift = form.radii * np.exp(form.exponents.real / 2), form.lift
        rates = make_interp_spline(middles, form.exponents / model.dt)(radii)
        harmonics = _rings(
            chain, lift(np.outer(radii, turns).ravel()).reshape(-1, len(radii), _N_ANGLES)
        )
        orders, errors = np.arange(len(harmonics)), _errors_in(subject.curve, curve)
    shapes = harmonics[orders == 1][0]
    direction = _modal_weights(chain, shapes[0], weights)
    observed = harmonics @ weights
    if observed.shape[2] > _MOST_CHANNELS:
        observed = _compressed(observed)
    mode = FreeMode(radii, rates, errors, orders, observed, harmonics @ direction)

    def locate(states: Array) -> Array:
        # By the linear modal coordinate: the encoder's leaves out what other modes take from it.
        first = np.flatnonzero(chosen.imag >= 0)[subject.mode]
        plane = model.modal.origin + np.vstack([0 * states[0], model.modal.backward.T[first:][:2]])
        rest, along, across = chain.signals(plane) @ direction
        values = modal_values(chosen, model.modal.coordinates(states.T))[subject.mode]
        values = values * (along - rest - 1j * (across - rest))
        own = mode.modal[mode.first]
        gains = np.log(np.abs(own) / radii) + 1j * np.unwrap(np.angle(own))
        return np.log(values) - np.interp(np.abs(values), np.abs(own), gains)

    return Table(mode, shapes, locate)


def _compressed(harmonics: Array) -> Array:
    """Only the norm of many channels matters, and a few combinations of them hold all of it."""
    rows = harmonics.reshape(-1, harmonics.shape[2])
    _, sizes, axes = np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)
    return harmonics @ axes[sizes > 1e-6 * sizes[0]].T


def _errors_in(banded: Backbone | None, curve: Backbone) -> Array:
    """Resampled bands, as one error of the frequency and one of the decay rate."""
    if banded is None or banded.frequency_band is None or banded.damping_band is None:
        return np.empty((0, len(curve.amplitude)))
    frequency, damping = (
        np.interp(curve.amplitude, banded.amplitude, np.ptp(band, axis=1)) / (2 * 1.96)
        for band in (banded.frequency_band, banded.damping_band)
    )
    return 2 * np.pi * np.array([1j * frequency, damping * curve.frequency])
