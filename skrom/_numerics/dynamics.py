"""The reduced map S, its orbits, and their derivatives. Latent states have shape (n_latent, ...)."""

from dataclasses import dataclass, replace
from math import comb
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .amplitude_curves import AmplitudeCurve
from .polynomials import monomials, monomials_of


class Linearized(NamedTuple):
    """States and their derivatives, with the variable that is varied on the first axis."""

    states: Array
    by_start: Array
    by_coefficient: Array


def running_sum(terms: Array) -> Array:
    """The sum of the terms before each one, along the last axis."""
    sums = np.zeros_like(terms)
    np.cumsum(terms[..., :-1], axis=-1, out=sums[..., 1:])
    return sums


def _turned(states: Array, radial: Array, angular: Array) -> Array:
    """The change of (Re z, Im z) under changes of log r and of the angle."""
    x, y = states
    return np.stack([x * radial - y * angular, y * radial + x * angular], axis=1)


@dataclass(frozen=True)
class PolarDynamics:
    """One oscillatory mode in normal form: z ↦ z·exp(growth(|z|) + i·turn(|z|))."""

    growth: AmplitudeCurve
    turn: AmplitudeCurve

    @property
    def size(self) -> int:
        return len(self.growth.coefficients) + len(self.turn.coefficients)

    def moved(self, step: Array) -> "PolarDynamics":
        steps = np.split(step, [len(self.growth.coefficients)])
        curves = zip((self.growth, self.turn), steps, strict=True)
        return PolarDynamics(*(c.with_coefficients(c.coefficients + s) for c, s in curves))

    def exponent(self, r: Array) -> Array:
        return self.growth(r) + 1j * self.turn(r)

    def __call__(self, z: Array) -> Array:
        image = (z[0] + 1j * z[1]) * np.exp(self.exponent(np.hypot(*z)))
        return np.stack([image.real, image.imag])

    def as_polynomial(self, top: float, degree: int = 9) -> Array:
        """The coefficients of the polynomial map that is closest up to the radius `top`."""
        radii = np.linspace(0, top, 100)
        factor = np.polynomial.polynomial.polyfit(radii**2, np.exp(self.exponent(radii)), degree // 2)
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
        stretch, shear = 1 + self.growth.log_slope(r), self.turn.log_slope(r)
        growth, turn = self.growth.design(r), self.turn.design(r)
        return Linearized(
            image,
            _turned(image, stretch * radial, angular + shear * radial),
            np.concatenate([_turned(image, growth, 0 * growth), _turned(image, 0 * turn, turn)]),
        )

    def _log_radii(self, first: Array, guess: Array) -> tuple[Array, Array, Array]:
        """Solve the radial recursion for all steps at once, by Newton's method.

        A loop over the steps would take a Python call for each. Also returns each step's
        derivative and their running product.
        """
        log_r = guess.copy()
        log_r[:, 0] = first
        for _ in range(30):
            r = np.exp(log_r)
            stretch = np.clip(1 + self.growth.log_slope(r), 0.05, 20.0)
            gain = np.exp(np.clip(running_sum(np.log(stretch)), -300, 300))
            defect = log_r + self.growth(r) - np.roll(log_r, -1, axis=1)
            change = gain * running_sum(defect / (gain * stretch))
            log_r += np.clip(change, -4.0, 1.0)
            # The error is now of the order of the square of the change.
            if not np.abs(change).max() > 1e-5:
                break
        return log_r, stretch, gain

    def orbits(self, starts: Array, guess: Array, by_coefficient: bool = False) -> Linearized:
        """Orbits from (2, n_orbits), given a guess of shape (2, n_orbits, length)."""
        first = np.maximum(np.hypot(*starts), 1e-150)
        near = np.log(np.maximum(np.hypot(*guess), 1e-150))
        log_r, stretch, gain = self._log_radii(np.log(first), near)
        r = np.exp(log_r)
        angle = np.arctan2(starts[1], starts[0])[:, None] + running_sum(self.turn(r))
        states = np.stack([r * np.cos(angle), r * np.sin(angle)])
        shear = self.turn.log_slope(r)
        radial = (starts / first**2)[:, :, None]
        angular = np.stack([-radial[1], radial[0]])
        by_start = _turned(states, radial * gain, angular + radial * running_sum(shear * gain))
        if not by_coefficient:
            return Linearized(states, by_start, np.empty(0))
        grown = gain * running_sum(self.growth.design(r) / (gain * stretch))
        turned = running_sum(self.turn.design(r))
        parts = [
            _turned(states, grown, running_sum(shear * grown)),
            turned[:, None] * np.stack([-states[1], states[0]]),
        ]
        return Linearized(states, by_start, np.concatenate(parts))


@dataclass(frozen=True)
class PolynomialDynamics:
    """A polynomial map, whose coefficients move along `fields`: (n_fields, n_monomials, n_latent)."""

    coefficients: Array
    fields: Array

    @property
    def size(self) -> int:
        return len(self.fields)

    def moved(self, step: Array) -> "PolynomialDynamics":
        return replace(self, coefficients=self.coefficients + np.tensordot(step, self.fields, 1))

    def __call__(self, z: Array) -> Array:
        table = monomials_of(self.coefficients, len(z))
        return (self.coefficients.T @ table(z.reshape(len(z), -1).T).T).reshape(z.shape)

    def linearize(self, z: Array, by_coefficient: bool = True) -> Linearized:
        table = monomials_of(self.coefficients, len(z))
        values = table(z.reshape(len(z), -1).T).T.reshape(-1, *z.shape[1:])
        return Linearized(
            np.tensordot(self.coefficients, values, (0, 0)),
            np.tensordot(table.differentiate(self.coefficients).T, values, 1),
            np.tensordot(self.fields, values, (1, 0)) if by_coefficient else np.empty(0),
        )

    def _iterate(self, starts: Array, length: int) -> Array:
        """Shape (n_latent, n_orbits, length). Few NumPy calls a step, as orbits can be long."""
        n_latent, n_orbits = starts.shape
        table = monomials_of(self.coefficients, n_latent)
        used = np.flatnonzero(self.coefficients.any(axis=1))
        # Each monomial is a product of `degree` rows of (z, 1).
        padded = np.column_stack([table.exponents, table.degree - table.degrees])[used]
        factors = np.array([np.repeat(np.arange(n_latent + 1), row) for row in padded], dtype=int)
        factors = factors.reshape(len(used), table.degree).T
        matrix = np.ascontiguousarray(self.coefficients[used].T)
        states = np.ones((length, n_latent + 1, n_orbits))
        states[0, :-1] = starts
        for k in range(length - 1):
            np.dot(matrix, np.multiply.reduce(states[k][factors]), out=states[k + 1, :-1])
        return np.ascontiguousarray(states[:, :-1].transpose(1, 2, 0))

    def orbits(self, starts: Array, guess: Array, by_coefficient: bool = False) -> Linearized:
        """Orbits from (n_latent, n_orbits), as long as `guess`."""
        n_latent, n_orbits, length = guess.shape
        states = self._iterate(starts, length)
        _, jacobians, forcing = self.linearize(states, by_coefficient)
        jacobians = np.ascontiguousarray(jacobians.transpose(3, 2, 1, 0))
        size = self.size if by_coefficient else 0
        derivatives = np.zeros((length, n_orbits, n_latent, n_latent + size))
        derivatives[0, :, :, :n_latent] = np.eye(n_latent)
        if by_coefficient:
            derivatives[1:, :, :, n_latent:] = forcing.T[:-1]
        for k in range(length - 1):
            derivatives[k + 1] += jacobians[k] @ derivatives[k]
        both = np.ascontiguousarray(derivatives.T)
        return Linearized(states, both[:n_latent], both[n_latent:])


Dynamics = PolarDynamics | PolynomialDynamics
