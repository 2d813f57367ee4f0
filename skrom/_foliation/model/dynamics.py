"""The reduced map S of any modes, its orbits, and their derivatives.

Latent states have shape (n_latent, ...).
"""

from dataclasses import asdict, dataclass, replace
from math import isqrt

import numpy as np

from ..._mathematics.normal_form import normal_form, polar_exponent
from ..._mathematics.polynomials import Monomials, evaluate, monomials_of
from ..._typing import Array, State
from ..linear.modal import modal_values
from .amplitude_curves import AmplitudeCurve
from .interface import Dynamics, Linearized, PolarForm
from .polar_dynamics import PolarDynamics

__all__ = ["Dynamics", "Linearized", "PolarDynamics", "PolynomialDynamics"]

# The degree of the normal form of a polynomial map, by its dimension.
_SERIES_DEGREES = {2: 11, 3: 7, 4: 7, 5: 5, 6: 5}


def linear_recurrence(matrices: Array, forcing: Array) -> Array:
    """Solve x[k] = matrices[k] @ x[k - 1] + forcing[k] along the first axis, from x[-1] = 0.

    The steps are taken in blocks side by side, so that Python loops over few of them.
    """
    length, n_orbits, n, _ = matrices.shape
    size = length if n_orbits * 4 > length else isqrt(length) + 1
    if size == length:
        for k in range(1, length):
            forcing[k] += matrices[k] @ forcing[k - 1]
        return forcing
    both = np.zeros((-(-length // size) * size, n_orbits, n, n + forcing.shape[-1]))
    both[:length, ..., :n], both[:length, ..., n:] = matrices, forcing
    both = both.reshape(-1, size, *both.shape[1:])
    for k in range(1, size):
        carried = both[:, k, ..., :n] @ both[:, k - 1]
        carried[..., n:] += both[:, k, ..., n:]
        both[:, k] = carried
    solution = both[..., n:]
    for block in range(1, len(both)):
        solution[block] += both[block, ..., :n] @ solution[block - 1, -1]
    return solution.reshape(-1, *forcing.shape[1:])[:length]


@dataclass(frozen=True)
class PolynomialDynamics(Dynamics):
    """A polynomial map, whose coefficients move along `fields`: (n_fields, n_terms, n_latent).

    With `friction`, the latent coordinates are pairs, and the last n_latent terms are each
    coordinate times its own mode's amplitude, which is not smooth at the equilibrium.
    """

    coefficients: Array
    fields: Array
    friction: bool = False

    @property
    def size(self) -> int:
        return len(self.fields)

    @property
    def smooth_part(self) -> Array:
        return self.coefficients[
            : len(self.coefficients) - self.friction * self.coefficients.shape[1]
        ]

    @property
    def table(self) -> Monomials:
        return monomials_of(self.smooth_part, self.coefficients.shape[1])

    @property
    def curves(self) -> tuple[AmplitudeCurve, ...]:
        return ()

    def describe(self) -> str:
        return f"polynomial of degree {self.table.degree}" + ", with terms z|z|" * self.friction

    def eigenvalues(self, chosen: Array) -> Array:
        left = list(np.linalg.eigvals(self.coefficients[1 : len(chosen) + 1]))
        nearest = (int(np.argmin(np.abs(np.array(left) - value))) for value in chosen)
        return np.array([left.pop(k) for k in nearest], dtype=complex)

    def left_eigenvectors(self, chosen: Array) -> Array:
        values, vectors = np.linalg.eig(self.coefficients[1 : len(chosen) + 1])
        return vectors.T[np.abs(self.eigenvalues(chosen)[:, None] - values).argmin(axis=1)] + 0j

    def decay_rate(self, chosen: Array, radii: Array) -> float:
        return float(-np.log(np.abs(self.eigenvalues(chosen)).max() + 1e-300))

    def polar_form(self, chosen: Array, mode: int, radii: Array) -> PolarForm:
        """The radii are lowered to where the data are, and the truncated normal form holds."""
        n_latent = len(chosen)
        degree = _SERIES_DEGREES.get(n_latent, 3)
        form = normal_form(self.smooth_part, style="manifold", degree=degree)
        value = self.eigenvalues(chosen)[chosen.imag >= 0][mode]
        index = int(np.argmin(np.abs(form.eigenvalues - value)))
        # The normal form's radius is the latent one, up to the length of its eigenvector.
        scale = np.sqrt(2) / np.linalg.norm(form.transform[1 + index : 3 + index])

        def lift(z: Array) -> Array:
            normal = np.zeros((len(z), n_latent))
            normal[:, index], normal[:, index + 1] = scale * z.real, scale * z.imag
            return evaluate(form.transform, normal).T

        def exponent(radii: Array) -> Array:
            smooth = polar_exponent(form, index, scale * radii)
            if not self.friction:
                return smooth
            rough = complex(*self.coefficients[2 * mode - n_latent, 2 * mode : 2 * mode + 2])
            return smooth + np.log1p(rough * radii / np.exp(smooth))

        exponents, z = exponent(radii), np.outer(radii, np.exp(2j * np.pi * np.arange(16) / 16))
        here, there = (lift((z * factor).ravel()) for factor in (1, np.exp(exponents)[:, None]))
        defect = np.linalg.norm(self(here) - there, axis=0).reshape(z.shape).mean(axis=1)
        latent = np.abs(modal_values(chosen, here)[mode]).reshape(z.shape).mean(axis=1)
        sound = (latent <= 1.01 * radii[-1]) & (defect < 2e-3 * radii * np.abs(exponents))
        top = radii[max(int(np.argmin(np.append(sound, False))) - 1, len(radii) // 4)]
        radii = np.linspace(np.sqrt(radii[0]), np.sqrt(top), len(radii)) ** 2
        return PolarForm(radii, exponent(radii), lift)

    def as_polynomial(self, top: float) -> Array:
        return self.smooth_part

    def as_dict(self) -> State:
        return asdict(self)

    def moved(self, step: Array) -> "PolynomialDynamics":
        return replace(self, coefficients=self.coefficients + np.tensordot(step, self.fields, 1))

    def _terms(self, z: Array) -> Array:
        terms = self.table(z.reshape(len(z), -1).T).T.reshape(-1, *z.shape[1:])
        return np.concatenate([terms, z * _amplitudes(z)]) if self.friction else terms

    def __call__(self, z: Array) -> Array:
        return np.tensordot(self.coefficients, self._terms(z), (0, 0))

    def linearize(self, z: Array, by_coefficient: bool = True) -> Linearized:
        table, terms = self.table, self._terms(z)
        by_state = np.tensordot(table.differentiate(self.smooth_part).T, terms[: table.size], 1)
        if self.friction:
            r, rough = _amplitudes(z), self.coefficients[table.size :]
            along = np.einsum("io,i...->io...", rough, z)
            along = np.repeat(along[::2] + along[1::2], 2, axis=0)
            by_state += np.einsum("io,i...->io...", rough, r) + along * (z / r)[:, None]
        return Linearized(
            np.tensordot(self.coefficients, terms, (0, 0)),
            by_state,
            np.tensordot(self.fields, terms, (1, 0)) if by_coefficient else np.empty(0),
        )

    def _newton(self, states: Array, tolerance: float) -> bool:
        """Correct a guess at all the steps of some orbits, in place. Whether that converged."""
        for _ in range(8):
            images, jacobians, _ = self.linearize(states[..., :-1], False)
            defect = np.ascontiguousarray((images - states[..., 1:]).T[..., None])
            change = linear_recurrence(np.ascontiguousarray(jacobians.T), defect)[..., 0].T
            states[..., 1:] += change
            largest = np.abs(change).max()
            if largest < tolerance or not largest < 10:
                return bool(largest < tolerance)
        return False

    def unroll(self, starts: Array, n_steps: int) -> Array | None:
        # The guess is the orbit of the map's tangent at the equilibrium, found by doubling.
        n, origin = len(starts), np.zeros((len(starts), 1))
        power = np.eye(n + 1)
        power[:n, :n] = self.linearize(origin, False).by_start[..., 0].T
        power[:n, n] = self(origin)[:, 0]
        states = np.vstack([starts, np.ones(starts.shape[1])])[..., None]
        while states.shape[2] <= n_steps:
            states = np.concatenate([states, np.tensordot(power, states, 1)], axis=2)
            states[np.abs(states) < 1e-30 * np.abs(starts).max() + 1e-100] = 0.0
            power = power @ power
        states = states[:n, :, : n_steps + 1]
        size = np.abs(states).max()
        if np.abs(self(states[..., :-1]) - states[..., 1:]).max() <= 1e-14 * size:
            return states
        return states if self._newton(states, 1e-6 * size) else None

    def _iterate(self, starts: Array, guess: Array) -> Array:
        """Long orbits by Newton's method on all steps at once; short ones step by step."""
        states = guess.copy()
        states[..., 0] = starts
        if guess.shape[2] > 8 * guess.shape[1] + 50 and self._newton(states, 1e-6):
            return states
        for k in range(guess.shape[2] - 1):
            states[..., k + 1] = self(states[..., k])
            if k % 64 == 63 and not np.isfinite(states[..., k]).all():
                return np.full_like(states, np.inf)
        return states

    def orbits(self, starts: Array, guess: Array, by_coefficient: bool = False) -> Linearized:
        n_latent, n_orbits, length = guess.shape
        states = self._iterate(starts, guess)
        _, jacobians, by_field = self.linearize(states, by_coefficient)
        forcing = np.zeros((length, n_orbits, n_latent, n_latent + self.size * by_coefficient))
        forcing[0, :, :, :n_latent] = np.eye(n_latent)
        if by_coefficient:
            forcing[1:, :, :, n_latent:] = by_field.T[:-1]
        both = np.ascontiguousarray(
            linear_recurrence(np.roll(jacobians.T, 1, axis=0).copy(), forcing).T
        )
        return Linearized(states, both[:n_latent], both[n_latent:])


def _amplitudes(z: Array) -> Array:
    return np.repeat(np.hypot(z[::2], z[1::2]) + 1e-150, 2, axis=0)
