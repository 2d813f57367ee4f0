"""Invariant circles of a driven system, by harmonic balance.

Without input they make up a mode's invariant manifold, W(ρ·r, θ + ω) = S(W(r, θ), 0). A function of
θ is held as its coefficients of 1, cos kθ and sin kθ. An integrator's drift is left out of S.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from .._mathematics.polar import PolarCurves, flow_of_map, polar_curves
from .._typing import Array
from .system import System

_MOST_HARMONICS = 9
_Solved = tuple[Array, Array]


class Harmonics:
    """Up to a highest order, on a grid that is fine enough for the elements' laws."""

    def __init__(self, highest: int) -> None:
        self.orders = np.r_[0, np.repeat(np.arange(1, highest + 1), 2)]
        self.angles = np.linspace(0, 2 * np.pi, 6 * highest + 6, endpoint=False)
        self.values = self.at(self.angles)
        self.project = np.linalg.pinv(self.values)
        self.derivative = np.zeros((len(self.orders),) * 2)
        cosines, k = np.arange(1, 2 * highest, 2), np.arange(1, highest + 1)
        self.derivative[cosines, cosines + 1], self.derivative[cosines + 1, cosines] = k, -k
        self._products = np.einsum("hg,gk->hkg", self.project, self.values)

    def at(self, angles: Array) -> Array:
        is_sine = (np.arange(len(self.orders)) % 2 == 0) & (self.orders > 0)
        return np.cos(np.multiply.outer(angles, self.orders) - np.pi / 2 * is_sine)

    def shift(self, angle: float) -> Array:
        """From the coefficients of W(θ) to those of W(θ + angle)."""
        return self.project @ self.at(self.angles + angle)

    def linearised(self, jacobians: Array) -> Array:
        """DS on the flattened coefficients, from its value at each angle."""
        size = len(self.orders) * jacobians.shape[-1]
        return np.tensordot(self._products, jacobians, 1).swapaxes(1, 2).reshape(size, size)


@cache
def _harmonics(highest: int) -> Harmonics:
    return Harmonics(highest)


def harmonics_for(angle: float) -> Harmonics:
    """Those far above the Nyquist frequency would fold back onto the mode itself."""
    return _harmonics(int(np.clip(1.2 * np.pi / angle, 2, _MOST_HARMONICS)))


class Circles(NamedTuple):
    radii: Array
    shapes: Array  # W/r: (n_radii, n_harmonics, n_states)
    exponents: Array  # log ρ + iω
    matrices: Array  # the Jacobian of each circle's equations


class _Balance:
    """The equations of one circle. The unknowns are W/r, log ρ and ω."""

    def __init__(self, system: System, row: Array, basis: Harmonics) -> None:
        self.system, self.basis = system, basis
        # The mode's own coordinate has the first harmonic r·exp(iθ).
        first = np.zeros(len(basis.orders), dtype=complex)
        first[1:3] = 0.5, -0.5j
        gauge = np.outer(first, row).ravel()
        self.gauge = np.array([gauge.real, gauge.imag])

    def solve(self, radius: float, guess: Array, inward: Array | float) -> _Solved | None:
        """The unknowns and the Jacobian. `inward` is how W/r differs one step further in."""
        system, basis, unknowns = self.system, self.basis, guess.copy()
        for _ in range(12):
            shape = unknowns[:-2].reshape(len(basis.orders), -1)
            shift = np.exp(unknowns[-2]) * basis.shift(unknowns[-1])
            z = radius * basis.values @ shape
            moved, u = shift @ (shape + inward), system.no_input(z)
            defect = moved - basis.project @ (system.step(z, u) - system.update[:, -1]) / radius
            defect = np.r_[defect.ravel(), self.gauge @ shape.ravel() - [1, 0]]
            if not np.isfinite(defect).all():
                return None
            own = np.kron(shift, np.eye(system.n_states)) - basis.linearised(
                system.free_jacobian(z)
            )
            sides = np.c_[moved.ravel(), (basis.derivative @ moved).ravel()]
            matrix = np.block([[own, sides], [self.gauge, np.zeros((2, 2))]])
            try:
                step = np.linalg.solve(matrix, defect)
            except np.linalg.LinAlgError:
                return None
            unknowns -= step
            if np.abs(step).max() < 1e-6:
                return unknowns, matrix
        return None


def free_circles(system: System, mode: int, radii: Array) -> Circles:
    """The mode's circles at rising radii, as far as they can be followed."""
    values, rows = system.at_rest()
    exponent, row = np.log(values[mode]), rows[mode]
    balance = _Balance(system, row, basis := harmonics_for(exponent.imag))
    zero = np.zeros(system.n_states)
    eigenvalues, vectors = np.linalg.eig(system.free_jacobian(zero))
    vector = vectors[:, np.argmin(np.abs(eigenvalues - values[mode]))]
    shape, vector = np.zeros((len(basis.orders), len(zero))), 2 * vector / (row @ vector)
    shape[1], shape[2] = vector.real, -vector.imag
    last, found = np.r_[shape.ravel(), exponent.real, exponent.imag], list[Array]()
    for radius in np.r_[radii[0] * np.array([0.1, 0.3, 0.6]), radii]:
        solved = balance.solve(radius, last, 0.0)
        # A leap in shape is another branch, as at an internal resonance.
        if solved is None or np.linalg.norm(solved[0] - last) > 0.5 * np.linalg.norm(last):
            break
        found.append(last := solved[0])
    unknowns = np.array(found[3:]).reshape(-1, len(last))
    radii, matrices = radii[: len(unknowns)], []
    if len(radii) > 3:
        # What the decay adds is of first order in the damping, so one correction will do.
        slopes = np.gradient(unknowns[:, :-2], radii, axis=0, edge_order=2)
        inward = slopes * (radii * np.expm1(unknowns[:, -2]))[:, None]
        for k, radius in enumerate(radii):
            solved = balance.solve(radius, unknowns[k], inward[k].reshape(shape.shape))
            if solved is None:
                break
            unknowns[k] = solved[0]
            matrices.append(solved[1])
    radii, unknowns = radii[: len(matrices)], unknowns[: len(matrices)]
    shapes = unknowns[:, :-2].reshape(-1, *shape.shape)
    return Circles(radii, shapes, unknowns[:, -2:] @ [1, 1j], np.array(matrices))


def nudged(circles: Circles, system: System, others: list[System]) -> list[Circles]:
    """The circles of systems that differ very little from this one, to first order."""
    basis, radii = _harmonics(circles.shapes.shape[1] // 2), circles.radii[:, None, None]
    z = radii * (basis.values @ circles.shapes)
    u = system.no_input(z)
    steps = np.array([one.step(z, u) - one.update[:, -1] for one in (system, *others)])
    changes = steps[1:] - steps[0]
    defects = (basis.project @ changes / radii).reshape(len(others), len(radii), -1)
    defects = np.pad(defects, ((0, 0), (0, 0), (0, 2))).transpose(1, 2, 0)
    return [
        circles._replace(
            shapes=circles.shapes + step[:, :-2].reshape(circles.shapes.shape),
            exponents=circles.exponents + step[:, -2:] @ [1, 1j],
        )
        for step in np.linalg.solve(circles.matrices, defects).transpose(2, 0, 1)
    ]


def observed_harmonics(system: System, circles: Circles, readout: Array) -> Array:
    """Of the distance from rest, over r: (n_radii, n_harmonics, n_observed)."""
    basis, radii = _harmonics(circles.shapes.shape[1] // 2), circles.radii[:, None, None]
    z = radii * (basis.values @ circles.shapes)
    return basis.project @ (system.regressors(z, system.no_input(z))[..., :-1] @ readout.T) / radii


def curves_of(circles: Circles, observed: Array, corrected: bool) -> PolarCurves:
    basis, spline = _harmonics(observed.shape[1] // 2), CubicSpline(circles.radii, observed)

    def decode(z: Array) -> Array:
        radii = np.abs(z)
        return radii[:, None] * np.einsum("ph,phc->pc", basis.at(np.angle(z)), spline(radii))

    middle, rates = flow_of_map(circles.radii, circles.exponents, 1.0)
    return polar_curves(decode, middle, rates, corrected=corrected)
