"""Periodic responses of a flow or a map: harmonic balance, and pseudo-arclength continuation.

The nonlinear terms are evaluated over a cycle in time, and Hill's method gives the stability. See
Detroux, Renson, Masset and Kerschen, "The harmonic balance method for bifurcation analysis of
large-scale nonlinear mechanical systems", arXiv:1604.05621.

A point holds a motion's Fourier coefficients, in rows of states: the mean, then the real and the
imaginary part of each harmonic. Then comes the frequency. All are scaled to about one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._results.doubts import doubt
from .._typing import Array
from .branches import Branch, rms_and_peak
from .solution import Solution, Span

_FREQUENCY = -1
_LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.025, 1e-6, 3000
_N_SEEDS = 9
# A mode this near to a half or a third of the forcing frequency may be driven parametrically.
_SUBHARMONIC = 0.1


class System(NamedTuple):
    """x' or the next x is function(x) + Re(forcing(Ω)·exp(iΩt)). States are in rows."""

    function: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]  # of shape (n_points, n_states, n_states)
    dt: float | None  # None for a flow
    forcing: Callable[[float], Array]
    # From the states of a cycle, the load's complex value at each, and Ω, to the signals.
    observe: Callable[[Array, Array, float], Array]
    # The states of a cycle as a share of the largest that the system holds for.
    reach: Callable[[Array], float]


class Continuation:
    """For angular frequencies from `low` to `high`, about the mode at `centre`."""

    def __init__(
        self, system: System, n_states: int, centre: float, span: Span, n_harmonics: int
    ) -> None:
        self.system, self.n, (self.low, self.high) = system, n_states, span
        self.matrix = system.jacobian(np.zeros((1, n_states)))[0]
        values, self.vectors = np.linalg.eig(self.matrix)
        self.rates = values + 0j if system.dt is None else np.log(values + 0j) / system.dt
        near = (k for k in (2, 3) if np.any(abs(k * self.rates.imag / centre - 1) < _SUBHARMONIC))
        self.period = next(near, 1)  # in cycles of the force
        self.orders = np.arange(max(n_harmonics, 3 * self.period) + 1)
        self.angles = 2 * np.pi * np.arange(n := 4 * len(self.orders)) / n
        waves = np.exp(-1j * np.outer(self.angles, self.orders[1:])).view(float)
        self.basis = np.c_[np.ones(n), waves]
        self.projection = np.linalg.pinv(self.basis)
        resonance = self.rates.imag[np.argmin(np.abs(self.rates.imag - centre))]
        response = self._linear(float(np.clip(resonance, *span)))
        self.size = np.linalg.norm(response) / max(system.reach(self._cycle(response)), 1.0)

    def _cycle(self, amplitude: Array) -> Array:
        return np.outer(np.exp(1j * self.angles), amplitude).real

    def _multipliers(self, omega: float) -> Array:
        rates = 1j * self.orders * omega / self.period
        return rates if self.system.dt is None else np.exp(rates * self.system.dt)

    def _advance(self, omega: float) -> Array:
        """Differentiation, or a step in time, of the coefficients."""
        multipliers = np.repeat(self._multipliers(omega), 2)[1:]
        turns = np.diag(multipliers.imag[1:] * (np.arange(len(multipliers) - 1) % 2), -1)
        return np.diag(multipliers.real) + turns - turns.T

    def _linear(self, omega: float) -> Array:
        matrix = self._multipliers(omega)[self.period] * np.eye(self.n) - self.matrix
        return np.linalg.lstsq(matrix, self.system.forcing(omega), rcond=None)[0]

    def _rows(self, amplitude: Array, order: int) -> Array:
        rows = np.zeros((self.basis.shape[1], self.n))
        rows[2 * order - 1], rows[2 * order] = amplitude.real, amplitude.imag
        return rows

    def frequency(self, point: Array) -> float:
        return float(self.low + point[_FREQUENCY] * (self.high - self.low))

    def states(self, point: Array) -> Array:
        return self.size * self.basis @ point[:_FREQUENCY].reshape(-1, self.n)

    def _linear_part(self, point: Array) -> Array:
        omega, rows = self.frequency(point), point[:_FREQUENCY].reshape(-1, self.n)
        forcing = self._rows(self.system.forcing(omega), self.period) / self.size
        return (self._advance(omega) @ rows - forcing).ravel()

    def _residual(self, point: Array) -> Array:
        images = self.projection @ self.system.function(self.states(point)) / self.size
        return self._linear_part(point) - images.ravel()

    def _operators(self, point: Array) -> tuple[Array, Array]:
        """Time's and the function's action on a small change of the coefficients."""
        jacobians = self.system.jacobian(self.states(point))
        field = np.tensordot(self.projection[:, None] * self.basis.T, jacobians, 1)
        advance = np.kron(self._advance(self.frequency(point)), np.eye(self.n))
        return advance, field.transpose(0, 2, 1, 3).reshape(advance.shape)

    def _corrected(
        self, point: Array, normal: Array, fresh: int
    ) -> tuple[Array, Array, tuple[Array, Array]] | None:
        """The solution in the plane with this normal, its tangent, and the last operators.

        The Jacobian is made anew in the first `fresh` iterations only, as it is the dear part.
        """
        unit = np.eye(len(point))[_FREQUENCY]
        for iteration in range(fresh + 8):
            if iteration < fresh:
                operators, base = self._operators(point), self._linear_part(point)
                column = (self._linear_part(point + 1e-6 * unit) - base) / 1e-6
                matrix = np.vstack([np.c_[operators[0] - operators[1], column], normal])
                if not np.isfinite(matrix).all():
                    return None
                factors = linalg.lapack.dgetrf(matrix)[:2]
            change = linalg.lu_solve(factors, np.r_[self._residual(point), 0], check_finite=False)
            if not np.linalg.norm(change) < 1e3:
                return None
            point = point - change / max(2 * np.linalg.norm(change), 1.0)
            if np.linalg.norm(change) < 1e-7:
                tangent = linalg.lu_solve(factors, unit, check_finite=False)
                return point, tangent / np.linalg.norm(tangent), operators
        return None

    def _is_stable(self, advance: Array, field: Array) -> bool:
        """By Hill's method. Eigenvectors that reach the last harmonics are artefacts."""
        is_map = self.system.dt is not None
        values, vectors = np.linalg.eig(advance.T @ field if is_map else field - advance)
        orders = np.repeat(np.repeat(self.orders, 2)[1:], self.n)
        sound = orders @ np.abs(vectors) ** 2 < self.orders[-1] / 2
        growth = np.abs(values) - 1 if is_map else values.real / self.high
        return bool(np.all(growth[sound] < 1e-9))

    def _between(self, point: Array) -> Array:
        """The harmonics that lie between those of the force."""
        rows = point[:_FREQUENCY].reshape(-1, self.n)
        return rows[np.repeat(self.orders, 2)[1:] % self.period > 0].ravel()

    def _follow(self, start: Array, tangent: Array) -> tuple[list[Array], list[bool], str]:
        """The points after `start`, their stability, and why they end."""
        points, stable, step = [start], list[bool](), _LONGEST_STEP / 4
        while step > _SHORTEST_STEP and len(points) < _MOST_STEPS:
            found = self._corrected(guess := points[-1] + step * tangent, tangent, 2)
            if (
                found is None
                or found[1] @ tangent < 0.99
                or np.linalg.norm(found[0] - guess) > step / 4
            ):
                step /= 2
                continue
            point, tangent, operators = found
            if self.system.reach(self.states(point)) > 1:
                if step < _LONGEST_STEP / 8:
                    return points[1:], stable, "top"
                step /= 2
                continue
            # Beyond its branch point, a subharmonic branch repeats itself a cycle later.
            if self._between(point) @ self._between(points[-1]) < -1e-10:
                return points[1:], stable, "joined"
            points.append(point)
            stable.append(self._is_stable(*operators))
            if not 0 <= point[_FREQUENCY] <= 1:
                return points[1:], stable, "edge"
            if len(points) > 12 and np.linalg.norm(point - start) < step:
                return points[1:], stable, "closed"
            step = min(1.5 * step, _LONGEST_STEP)
        return points[1:], stable, "lost"

    def _outline(self, points: Array) -> Array:
        """What is the same for a motion and its copy one cycle of the force later."""
        rows = points[:, :_FREQUENCY].reshape(len(points), -1, self.n)[:, 1:]
        harmonics = rows[:, ::2] + 1j * rows[:, 1::2]
        locked = self.orders[1:, None] % self.period == 0
        harmonics = np.where(locked, harmonics, np.abs(harmonics)).reshape(len(points), -1)
        return np.c_[harmonics, points[:, _FREQUENCY]]

    def _seeds(self) -> list[Array]:
        """Guesses on any branch: the linear response, and modes in resonance at several levels."""
        places = np.r_[0, 1, np.linspace(0, 1, _N_SEEDS)[1:-1]]
        rng, linear, resonant = np.random.default_rng(0), [], []
        for place in places:
            omega = self.low + place * (self.high - self.low)
            rows = self._rows(self._linear(omega), self.period) / self.size
            linear.append(np.r_[rows.ravel() / max(np.linalg.norm(rows), 1), place])
            orders = self.rates.imag * self.period / omega
            near = np.flatnonzero(
                (np.abs(orders / np.maximum(orders.round(), 1) - 1) < 0.25) & (orders < 3.5)
            )
            for level in (0.3, 0.6, 0.9) if len(near) else ():
                phases = np.exp(2j * np.pi * rng.random(len(near)))
                modes = self.vectors[:, near] * phases
                parts = (
                    self._rows(v, round(k)) for v, k in zip(modes.T, orders[near], strict=True)
                )
                seed = np.r_[np.sum(list(parts), axis=0).ravel(), place]
                # A mode that nothing excites has no reach, and no resonance.
                if reach := self.system.reach(self.states(seed)):
                    seed[:_FREQUENCY] *= level / reach
                    resonant.append(seed)
        return linear + resonant

    def branches(self) -> tuple[list[Branch], set[str]]:
        """Every branch that the seeds lead to, and how they end: "top", "lost" and others."""
        found, ends, outlines = [], set(), list[Array]()
        for seed in self._seeds():
            solved = self._corrected(seed, np.eye(len(seed))[_FREQUENCY], 20)
            if solved is None or self.system.reach(self.states(solved[0])) > 1:
                continue
            start, tangent, operators = solved
            outline = self._outline(start[None])
            if any(
                np.linalg.norm(o - outline, axis=1).min() < 1.5 * _LONGEST_STEP for o in outlines
            ):
                continue
            points, stable = [start], [self._is_stable(*operators)]
            for sign in (-1, 1):
                more, flags, end = self._follow(start, sign * tangent)
                points, stable = points[::-1] + more, stable[::-1] + flags
                ends.add(end)
                if end == "closed":
                    break
            outlines.append(self._outline(np.array(points)))
            order = slice(None, None, 1 if points[0][_FREQUENCY] <= points[-1][_FREQUENCY] else -1)
            found += self._branch(points[order], stable[order]).within(self.low, self.high)
        return found, ends

    def solve(self) -> Solution:
        branches, ends = self.branches()
        return Solution(branches, "top" not in ends, (doubt("branch_lost"),) * ("lost" in ends))

    def _branch(self, points: list[Array], stable: list[bool]) -> Branch:
        drive = np.exp(1j * self.period * self.angles)
        cycles = np.array(
            [self.system.observe(self.states(p), drive, self.frequency(p)) for p in points]
        )
        harmonics = 2 * np.fft.rfft(cycles, axis=1)[:, :-1].transpose(1, 0, 2) / len(drive)
        harmonics[0] /= 2
        driven = harmonics[self.period]
        phase = np.unwrap(np.angle(driven[:, np.argmax(np.abs(driven).max(axis=0))]))
        frequency = np.array([self.frequency(point) for point in points])
        return Branch(
            frequency, *rms_and_peak(np.arange(len(harmonics)), harmonics), phase, np.array(stable)
        )
