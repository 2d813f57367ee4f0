"""A joint model's map, with a sine force added."""

import numpy as np

from .._data.hammer import Hit, faults_of
from .._foliation.fit.losses import fit_starts
from .._foliation.linear.modal import modal_values
from .._forcing.continuation import Continuation, System
from .._messages import Message
from .._typing import Array
from ..exceptions import DataError
from .free_mode import Subject
from .gains import NO_HAMMER, Gain, first_states, mean_gain

_N_HARMONICS = 5


class JointModel:
    """Its latent state z obeys z' = Λz + b·force near the equilibrium, and S beyond."""

    def __init__(self, subject: Subject, derivative: int) -> None:
        self.chain, self.derivative = subject.chain, derivative
        self.model = model = subject.chain.estimator._model
        self.observer, self.n = subject.chain.observer(subject.observable), model.modal.n_latent
        values, self.vectors = np.linalg.eig(self._jacobian(np.zeros((1, self.n)))[0] + 0j)
        self.rates = np.log(values) / model.dt
        wanted = model.eigenvalues[model.modal.chosen.imag >= 0][subject.mode]
        self.index = int(np.argmin(np.abs(values - wanted)))
        self.rate = complex(self.rates[self.index])
        small = 1e-4 * np.linalg.norm(model.fit.support.top)
        # The observed signals for a unit of each eigenvector.
        slopes = self._signals(small * np.eye(self.n)) - self._signals(-small * np.eye(self.n))
        self.shapes = self.vectors.T @ slopes / (2 * small)
        self.channel = int(np.argmax(np.abs(self.shapes[self.index])))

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

    def unit_input(self) -> Array:
        """b for a force that drives the chosen mode alone, with a gain of one."""
        inputs = np.zeros(self.n, dtype=complex)
        residue = self.rate**self.derivative / (2j * self.rate.imag)
        inputs[self.index] = residue / self.shapes[self.index, self.channel]
        return 2 * (self.vectors @ inputs).real

    def hammer_input(self, hits: list[Hit]) -> tuple[Array, Gain]:
        """b, and the chosen mode's gain."""
        assert self.chain.embedder is not None
        dt, stride = self.chain.embedder.dt_, self.chain.embedder.stride_
        rows, spoiled = [], []
        for hit in hits:
            if len(states := first_states(self.chain, hit)):
                encoded = self.model.encode(states.T)[:, None]
                z = fit_starts(self.model.dynamics, encoded, np.ones(encoded.shape[1:]))[1]
                parts = self._earlier(z.T, (hit.times[0] - hit.pulse.centre) / stride)
                parts /= [dt * hit.pulse.spectrum(dt * omega) for omega in self.rates.imag]
                if np.isfinite(parts).all():
                    rows.append(parts)
                    spoiled.append(bool(faults_of(hit, dt * self.rate.imag)))
        if not rows:
            raise DataError(Message.quoting(NO_HAMMER, "No hit can be followed to its impact. "))
        parts = np.array(rows)[np.array(spoiled) == min(spoiled)]
        unit = np.linalg.solve(self.vectors, self.unit_input())[self.index]
        hertz = self.rate.imag / (2 * np.pi)
        gain = mean_gain(
            parts[:, self.index] / unit, np.zeros(len(parts)), min(spoiled), hits, hertz, dt
        )
        return (self.vectors @ parts.mean(axis=0)).real, gain

    def continuation(self, inputs: Array, base: bool, span: tuple[float, float]) -> Continuation:
        """For the force cos(Ωt) along b = `inputs`."""
        parts, dt = np.linalg.solve(self.vectors, inputs), self.model.dt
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
        return Continuation(system, self.n, self.rate.imag, span, _N_HARMONICS)
