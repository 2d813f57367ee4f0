"""The reduced map S of one mode, its orbits, and their derivatives. States have shape (2, ...)."""

from dataclasses import dataclass
from math import comb

import numpy as np

from ..._mathematics.polynomials import monomials
from ..._typing import Array, State
from .amplitude_curves import AmplitudeCurve
from .interface import Dynamics, Linearized, PolarForm

# Below this radius squares are subnormal numbers, whose arithmetic is slow.
_LOG_OF_NOTHING = -340.0


def running_sum(terms: Array) -> Array:
    """The sum of the terms before each one, along the last axis."""
    sums = np.empty(terms.shape, terms.dtype)
    sums[..., :1] = 0
    np.add.accumulate(terms[..., :-1], axis=-1, out=sums[..., 1:])
    return sums


def _turned(states: Array, radial: Array, angular: Array) -> Array:
    """The change of (Re z, Im z) under changes of log r and of the angle."""
    x, y = states
    return np.stack([x * radial - y * angular, y * radial + x * angular], axis=1)


@dataclass(frozen=True)
class PolarDynamics(Dynamics):
    """One oscillatory mode in normal form: z ↦ z·exp(log_decay(|z|) + i·phase_step(|z|))."""

    log_decay: AmplitudeCurve
    phase_step: AmplitudeCurve

    @property
    def size(self) -> int:
        return len(self.log_decay.coefficients) + len(self.phase_step.coefficients)

    @property
    def curves(self) -> tuple[AmplitudeCurve, ...]:
        return self.log_decay, self.phase_step

    def moved(self, step: Array) -> "PolarDynamics":
        steps = np.split(step, [len(self.log_decay.coefficients)])
        curves = zip(self.curves, steps, strict=True)
        return PolarDynamics(*(c.with_coefficients(c.coefficients + s) for c, s in curves))

    def as_dict(self) -> State:
        return {"log_decay": self.log_decay._asdict(), "phase_step": self.phase_step._asdict()}

    def exponent(self, r: Array) -> Array:
        return self.log_decay(r) + 1j * self.phase_step(r)

    def __call__(self, z: Array) -> Array:
        image = (z[0] + 1j * z[1]) * np.exp(self.exponent(np.hypot(*z)))
        return np.stack([image.real, image.imag])

    def describe(self) -> str:
        return f"frequency: {self.phase_step.describe()}; decay: {self.log_decay.describe()}"

    def eigenvalues(self, chosen: Array) -> Array:
        # A spline says nothing below its first knot, and is constant there.
        value = np.exp(self.exponent(np.zeros(1))[0])
        return np.array([value, value.conjugate()])

    def left_eigenvectors(self, chosen: Array) -> Array:
        return np.array([[1, 1j], [1, -1j]])

    def decay_rate(self, chosen: Array, radii: Array) -> float:
        return float(-self.log_decay(radii).mean())

    def polar_form(self, chosen: Array, mode: int, radii: Array) -> PolarForm:
        return PolarForm(radii, self.exponent(radii), lambda z: np.stack([z.real, z.imag]))

    def as_polynomial(self, top: float, degree: int = 9) -> Array:
        radii = np.linspace(0, top, 100)
        factor = np.polynomial.polynomial.polyfit(
            radii**2, np.exp(self.exponent(radii)), degree // 2
        )
        table = monomials(2, degree)
        coefficients = np.zeros(table.size, dtype=complex)
        for power, value in enumerate(factor):
            for k in range(power + 1):
                square = np.array([2 * k, 2 * (power - k)])
                rows = table.index(square + np.eye(2, dtype=int))
                coefficients[rows] += value * comb(power, k) * np.array([1, 1j])
        return np.column_stack([coefficients.real, coefficients.imag])

    def linearize(self, z: Array) -> Linearized:
        r = np.maximum(np.hypot(*z), 1e-150)
        image = self(z)
        radial, angular = z / r**2, np.stack([-z[1], z[0]]) / r**2
        stretch, shear = 1 + self.log_decay.log_slope(r), self.phase_step.log_slope(r)
        log_decay, phase_step = self.log_decay.design(r), self.phase_step.design(r)
        return Linearized(
            image,
            _turned(image, stretch * radial, angular + shear * radial),
            np.concatenate(
                [
                    _turned(image, log_decay, 0 * log_decay),
                    _turned(image, 0 * phase_step, phase_step),
                ]
            ),
        )

    def _log_radii(self, first: Array, guess: Array) -> tuple[Array, Array, Array]:
        """Solve the radial recursion for all steps at once, by Newton's method.

        A loop over the steps would take a Python call for each. Also returns each step's
        derivative and their running product.
        """
        if not self.log_decay.degree:
            steps, ones = np.arange(guess.shape[1]), np.ones(guess.shape)
            return first[:, None] + self.log_decay.coefficients[0] * steps, ones, ones
        log_r = guess.copy()
        log_r[:, 0] = first
        for _ in range(15):
            r = np.exp(np.maximum(log_r, _LOG_OF_NOTHING))
            stretch = (1 + self.log_decay.log_slope(r)).clip(0.05, 20.0)
            gain = np.exp(running_sum(np.log(stretch)).clip(-300, 300))
            defect = self.log_decay(r)
            defect[:, :-1] += log_r[:, :-1] - log_r[:, 1:]
            change = gain * running_sum(defect / (gain * stretch))
            log_r += change.clip(-4.0, 1.0)
            # The error is now of the order of the square of the change.
            if not np.abs(change).max() > 1e-5:
                break
        else:
            # Newton's method can cycle about a sharp knee; short orbits can afford the loop.
            lost = np.abs(change).max(axis=1) > 1e-3
            log_r[lost, 1:] = np.nan
            for k in range(log_r.shape[1] - 1 if log_r.shape[1] <= 300 and lost.any() else 0):
                log_r[lost, k + 1] = log_r[lost, k] + self.log_decay(np.exp(log_r[lost, k]))
            stretch = np.clip(1 + self.log_decay.log_slope(np.exp(log_r)), 0.05, 20.0)
            gain = np.exp(np.clip(running_sum(np.log(stretch)), -300, 300))
        return log_r, stretch, gain

    def _states(self, starts: Array, r: Array) -> Array:
        angle = np.arctan2(starts[1], starts[0])[:, None] + running_sum(self.phase_step(r))
        return np.stack([r * np.cos(angle), r * np.sin(angle)])

    def unroll(self, starts: Array, n_steps: int) -> Array:
        first = np.maximum(np.hypot(*starts), 1e-200)
        guess = np.log(first)[:, None] + self.log_decay(first)[:, None] * np.arange(n_steps + 1)
        log_r = self._log_radii(guess[:, 0], guess)[0]
        r = np.exp(np.maximum(log_r, _LOG_OF_NOTHING))
        return self._states(starts, r) * (log_r > _LOG_OF_NOTHING)

    def orbits(self, starts: Array, guess: Array, by_coefficient: bool = False) -> Linearized:
        first = np.maximum(np.hypot(*starts), 1e-150)
        near = np.log(np.maximum(np.hypot(*guess), 1e-150))
        log_r, stretch, gain = self._log_radii(np.log(first), near)
        r = np.exp(log_r)
        states = self._states(starts, r)
        shear = self.phase_step.log_slope(r)
        radial = (starts / first**2)[:, :, None]
        angular = np.stack([-radial[1], radial[0]])
        by_start = _turned(states, radial * gain, angular + radial * running_sum(shear * gain))
        if not by_coefficient:
            return Linearized(states, by_start, np.empty(0))
        grown = gain * running_sum(self.log_decay.design(r) / (gain * stretch))
        turned = running_sum(self.phase_step.design(r))
        parts = [
            _turned(states, grown, running_sum(shear * grown)),
            turned[:, None] * np.stack([-states[1], states[0]]),
        ]
        return Linearized(states, by_start, np.concatenate(parts))


class HeldDynamics(PolarDynamics):
    """A map that is known already, so that a fit has none of its coefficients to move."""

    @property
    def size(self) -> int:
        return 0

    def moved(self, step: Array) -> "HeldDynamics":
        return self

    def linearize(self, z: Array) -> Linearized:
        return super().linearize(z)._replace(by_coefficient=np.empty((0, *z.shape)))

    def orbits(self, starts: Array, guess: Array, by_coefficient: bool = False) -> Linearized:
        return super().orbits(starts, guess)._replace(by_coefficient=np.empty((0, *guess.shape)))
