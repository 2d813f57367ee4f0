"""A joint model's map, with a sine force added."""

from collections.abc import Callable

import numpy as np

from .._data.hammer import Hit, faults_of
from .._foliation.fit.losses import fit_starts
from .._foliation.linear.modal import modal_values
from .._foliation.state import Reduced
from .._typing import Array
from .continuation import Continuation, System
from .gains import Gain, Impact, mean_gain, soundest
from .solution import Load, Solution, Span, span_about

_N_HARMONICS = 5
# Modes that exchange energy split a resonance. The default range allows for a shift of this share.
_SPLIT = 0.03


class JointModel:
    """Its latent state z obeys z' = Λz + b·force near the equilibrium, and S beyond.

    `inputs` holds b's parts along the eigenvectors. Until `take_hammer` is called, the force drives
    the chosen mode alone, with a gain of one.
    """

    exact = False  # whether `load_through` is

    def __init__(
        self, model: Reduced, mode: int, observer: Callable[[Array], Array], derivative: int
    ) -> None:
        self.model, self.observer, self.derivative = model, observer, derivative
        self.n = model.modal.n_latent
        values, self.vectors = np.linalg.eig(self._jacobian(np.zeros((1, self.n)))[0] + 0j)
        self.rates = np.log(values) / model.dt
        wanted = model.eigenvalues[model.modal.chosen.imag >= 0][mode]
        self.index = int(np.argmin(np.abs(values - wanted)))
        self.rate = complex(self.rates[self.index])
        self.damping = abs(self.rate.real / self.rate.imag)
        small = 1e-4 * np.linalg.norm(model.fit.support.top)
        # The observed signals for a unit of each eigenvector.
        slopes = self._signals(small * np.eye(self.n)) - self._signals(-small * np.eye(self.n))
        self.shapes = self.vectors.T @ slopes / (2 * small)
        shape = max(self.shapes[self.index], key=abs)
        unit = self.vectors[:, self.index] * self.rate**derivative / (2j * self.rate.imag * shape)
        self.inputs = np.linalg.solve(self.vectors, 2 * unit.real)

    def _jacobian(self, z: Array) -> Array:
        return self.model.dynamics.linearize(z.T).by_start.T

    def _signals(self, z: Array) -> Array:
        signals = self.observer(self.model.decode(np.c_[np.zeros(self.n), z.T])[0].T)
        return signals[1:] - signals[0]

    def _reach(self, z: Array) -> float:
        sizes = np.abs(modal_values(self.model.modal.chosen, z.T)).mean(axis=1)
        return float(np.max(sizes / self.model.fit.support.largest))

    def _earlier(self, z: Array, n_steps: float) -> Array:
        """The parts along the eigenvectors, so many steps before the state z of shape (1, n)."""
        for _ in range(round(n_steps)):
            later = z
            for _ in range(4):
                error = self.model.dynamics(z.T).T - later
                z = z - np.linalg.solve(self._jacobian(z)[0], error[0])
        rest = (n_steps - round(n_steps)) * self.model.dt
        return np.linalg.solve(self.vectors, z[0]) * np.exp(-self.rates * rest)

    def take_hammer(self, hits: list[Hit], dt: float, stride: int) -> Gain:
        """Let the force act at the hammer's point, and return the chosen mode's gain."""
        impacts = []
        for hit in (hit for hit in hits if len(hit.states)):
            encoded = self.model.encode(hit.states.T)[:, None]
            z = fit_starts(self.model.dynamics, encoded, np.ones(encoded.shape[1:]))[1]
            parts = self._earlier(z.T, (hit.times[0] - hit.pulse.centre) / stride)
            parts /= dt * hit.pulse.spectrum(dt * self.rates.imag)
            impacts.append(Impact(hit, parts, bool(faults_of(hit, dt * self.rate.imag))))
        used, unit = soundest(impacts), self.inputs[self.index]
        self.inputs = np.mean([impact.gain for impact in used], axis=0)
        return mean_gain([i._replace(gain=i.gain[self.index] / unit) for i in used])

    def span(self, load: Load) -> Span:
        return span_about(self.rate, _SPLIT)

    def largest_peak(self, omega: Array) -> Array:
        """It is not known before a curve is followed."""
        return np.full_like(omega, np.inf)

    def load_through(self, omega: Array, peak: Array, rows: slice | int = 0) -> Array:
        """The load whose curve would have each point, if the model were linear."""
        motion = self.inputs / (1j * omega[..., None] - self.rates) @ self.shapes
        return (peak / np.linalg.norm(motion, axis=-1))[None][rows]

    def solve(self, load: Load, span: Span) -> Solution:
        parts, base, dt = load.size[0] * self.inputs, load.base, self.model.dt
        # An accelerometer also feels the force itself, of which a free decay knows nothing.
        direct = (parts / self.rates @ self.shapes).real * (self.derivative == 2)

        def forcing(omega: float) -> Array:
            # What one step of the linear flow gathers, so that the step's length does not matter.
            gathered = (np.exp(1j * omega * dt) - np.exp(self.rates * dt)) / (
                1j * omega - self.rates
            )
            return self.vectors @ (parts * gathered) * omega ** (2 * base)

        def observe(z: Array, load: Array, omega: float) -> Array:
            signals = self._signals(z) + np.outer(load.real, direct) * omega ** (2 * base)
            return signals if self.model.keep_mean else signals - signals.mean(axis=0)

        def step(z: Array) -> Array:
            return self.model.dynamics(z.T).T

        system = System(step, self._jacobian, dt, forcing, observe, self._reach)
        return Continuation(system, self.n, self.rate.imag, span, _N_HARMONICS).solve()
