"""A driven system under a sine input, in the form that continuation takes."""

import numpy as np

from .._forcing import continuation
from .._typing import Array
from .circles import harmonics_for
from .model import DrivenModel

# The input and its lags become states, which this pole keeps regular.
_LEAK = 0.5
# An integrator leaks a little, or its mean would be free.
_SLOWEST = 1 - 1e-5


def under_sine(
    model: DrivenModel,
    mode: int,
    peaks: Array,
    weights: Array,
    span: tuple[float, float],
    dt: float,
) -> continuation.Continuation:
    """`peaks` holds each input's amplitude, and `span` is in radians per unit of time."""
    system, n = model.system, model.system.n_states
    exponents = np.log(system.at_rest()[0])
    # The damping of a mode that was never excited is not known, and must not decide stability.
    limits = np.where(model.evidence.excited, 1.0, np.exp(min(exponents[mode].real, 0.0)))
    system = system.stabilised(np.r_[np.repeat(limits, 2), np.full(n - 2 * len(limits), _SLOWEST)])
    n_inputs, n_lagged = len(peaks), system.n_lagged
    readout = (model.units.backward @ weights).T @ system.readout[:, :-1]

    def function(x: Array) -> Array:
        return np.c_[system.step(x[:, :n], x[:, n:]) - system.update[:, -1], _LEAK * x[:, n:]]

    def jacobian(x: Array) -> Array:
        matrices = np.zeros((len(x), n + n_lagged, n + n_lagged))
        matrices[:, :n] = system.jacobian(x[:, :n], x[:, n:])
        matrices[:, n:, n:] = _LEAK * np.eye(n_lagged)
        return matrices

    def forcing(omega: float) -> Array:
        turn = np.exp(1j * omega * dt)
        lagged = np.outer(turn ** -np.arange(n_lagged // n_inputs), peaks / model.units.input_scale)
        return np.r_[np.zeros(n), (turn - _LEAK) * lagged.ravel()]

    def observe(x: Array, load: Array, omega: float) -> Array:
        return system.regressors(x[:, :n], x[:, n:])[:, :-1] @ readout.T

    def reach(x: Array) -> float:
        return float(model.reach(x[:, :n]).max())

    angle = exponents[mode].imag
    forced = continuation.System(function, jacobian, dt, forcing, observe, reach)
    n_harmonics = min(harmonics_for(angle).orders[-1], 5)
    return continuation.Continuation(forced, n + n_lagged, angle / dt, span, n_harmonics)
