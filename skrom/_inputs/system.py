"""The reduced map S(z, u) and its read-out: a linear system with static nonlinear feedback.

    w = V·[z, u, earlier u]     f_j = φ_j(w_j)      g = [z, u, earlier u, f, 1]
    z' = [A, B, E, drift]·g     y = C·g

An element is a spring or a damper whose place V, law φ and effect E are all fitted. A is stable and
each law is constant beyond a bound, so a bounded input cannot make a simulation diverge. Time is
the first axis of every array here, and the components are the last.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array

# An element's law has the powers 2 to 5 of w, then a rounded step and kink at each of these widths,
# for friction and clearances. `N_TERMS` are the lengths at which that list may stop.
_WIDTHS = np.array([1.0, 0.35, 0.12])
N_TERMS = (2, 4, 4 + 2 * len(_WIDTHS))
STEP_TERM = 6
MOST_LAGS = 6


def law_terms(w: Array, n_terms: int) -> tuple[Array, Array]:
    """The terms of a law and their slopes, along a new last axis."""
    square = w * w
    values = [square, square * w, square * square, square * square * w][:n_terms]
    slopes = [2 * w, 3 * square, 4 * values[1], 5 * square * square][:n_terms]
    for width in _WIDTHS[: max(n_terms - 4, 0) // 2]:
        root = np.sqrt(square + width**2)
        values += [w / root, root - width]
        slopes += [width**2 / root**3, w / root]
    return np.stack(values, axis=-1), np.stack(slopes, axis=-1)


def with_lags(u: Array) -> Array:
    """Each row of inputs, then the rows before it. The first row stands for all earlier ones."""
    rows = np.maximum(np.arange(len(u))[:, None] - np.arange(MOST_LAGS), 0)
    return u[rows].reshape(len(u), -1)


def _accumulated(z: Array, matrix: Array) -> Array:
    """z[k + 1] += z[k] @ matrix for rising k, in place. Pairs of steps halve the recursion."""
    if len(z) > 1:
        z[1::2] += np.tensordot(z[:-1:2], matrix, 1)
        _accumulated(z[1::2], matrix @ matrix)
        z[2::2] += np.tensordot(z[1:-1:2], matrix, 1)
    return z


class Coefficients(NamedTuple):
    """What is fitted in a `System`, or a mask or label for each such number."""

    update: Array
    readout: Array
    places: Array
    laws: Array

    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])


class System(NamedTuple):
    """The fields are part of the saved format. Inputs `u` are as `with_lags` gives them.

    A is block diagonal: a pair of states for each mode, then one block for all that do not ring.
    """

    update: Array  # (n_states, n_regressors)
    readout: Array  # (n_channels, n_regressors)
    places: Array  # (n_elements, n_states + n_lagged)
    laws: Array  # (n_elements, n_terms)
    bounds: Array  # (n_elements,), of |w|
    n_inputs: int
    n_modes: int = 0
    drifts: bool = False  # whether an integrator gathers a constant, such as an input's offset

    @property
    def n_states(self) -> int:
        return len(self.update)

    @property
    def n_lagged(self) -> int:
        return int(self.places.shape[1]) - self.n_states

    @property
    def linear(self) -> Array:
        return self.update[:, : self.n_states]

    @property
    def forces(self) -> slice:
        """Where f stands among the regressors."""
        return slice(self.places.shape[1], -1)

    @property
    def blocks(self) -> Array:
        """Which entries of A join states of the same block."""
        block = np.minimum(np.arange(self.n_states) // 2, self.n_modes)
        return block[:, None] == block

    def mask(self, value: bool) -> Coefficients:
        return Coefficients(*(np.full(part.shape, value) for part in self[:4]))

    @property
    def free(self) -> Coefficients:
        """The coefficients that a fit may move."""
        free, n = self.mask(True), self.n_states
        free.update[:, :n] = self.blocks
        free.update[:, n + self.n_inputs : self.forces.start] = False
        free.update[:, -1] = self.drifts & (np.arange(n) >= 2 * self.n_modes)
        # High powers extrapolate worst, so steps and kinks do not bring them along.
        free.laws[:, 2:4] = self.laws.shape[1] == N_TERMS[1] or self.laws[:, 2:4].any()
        return free

    @property
    def size(self) -> int:
        """The number of coefficients, without those that only choose A's coordinates."""
        return int(self.free.flat().sum() - self.blocks.sum() + self.n_states)

    def moved(self, step: Array, free: Coefficients | None = None) -> "System":
        free, parts = free or self.free, [part.copy() for part in self[:4]]
        steps = np.split(step, np.cumsum([mask.sum() for mask in free])[:-1])
        for part, mask, change in zip(parts, free, steps, strict=True):
            part[mask] += change
        return System._make((*parts, *self[len(parts) :]))

    def projected(self, basis: Array, coordinates: Array) -> "System":
        """In the states `coordinates`·z, from which `basis` leads back."""
        update, readout, places = (
            np.c_[part[:, : self.n_states] @ basis, part[:, self.n_states :]] for part in self[:3]
        )
        return self._replace(update=coordinates @ update, readout=readout, places=places)

    def with_regressors(self, at: int, count: int) -> "System":
        """Room for more states, lags or forces, which have no effect yet."""
        update, readout = (np.insert(part, [at] * count, 0.0, axis=1) for part in self[:2])
        return self._replace(update=update, readout=readout)

    def with_linear(self, linear: Array) -> "System":
        return self._replace(update=np.c_[linear, self.update[:, self.n_states :]])

    def stabilised(self, largest: float | Array = 1.0) -> "System":
        """With no eigenvalue of A beyond this modulus, which may be given for each state."""
        values, vectors = np.linalg.eig(self.linear)
        limits = np.broadcast_to(largest, len(values))[np.abs(vectors).argmax(axis=0)]
        excess = values * (1 - limits / np.maximum(np.abs(values), limits))
        if not excess.any():
            return self
        return self.with_linear(self.linear - (vectors * excess @ np.linalg.pinv(vectors)).real)

    def _law(self, w: Array) -> Array:
        w = np.minimum(np.maximum(w, -self.bounds), self.bounds)
        c, square = self.laws.T, w * w
        if len(c) == 2:
            return square * (c[0] + c[1] * w)
        f = square * (c[0] + w * (c[1] + w * (c[2] + w * c[3])))
        if len(c) > 4:
            root = np.sqrt(square[..., None] + _WIDTHS**2)
            odd, even = self.laws[:, 4::2], self.laws[:, 5::2]
            f = f + (odd * w[..., None] / root + even * (root - _WIDTHS)).sum(axis=-1)
        return f

    def stretches(self, z: Array, u: Array) -> Array:
        """w, what each element feels."""
        n = self.n_states
        return z @ self.places[:, :n].T + u[..., : self.n_lagged] @ self.places[:, n:].T

    def terms(self, z: Array, u: Array) -> tuple[Array, Array]:
        """The terms of each element's law, and its slope φ′."""
        w = self.stretches(z, u)
        terms, slopes = law_terms(np.clip(w, -self.bounds, self.bounds), self.laws.shape[1])
        return terms, (slopes * self.laws).sum(axis=-1) * (np.abs(w) < self.bounds)

    def regressors(self, z: Array, u: Array) -> Array:
        parts = [z, u[..., : self.n_lagged], self._law(self.stretches(z, u))]
        return np.concatenate([*parts, np.ones((*z.shape[:-1], 1))], axis=-1)

    def step(self, z: Array, u: Array) -> Array:
        return self.regressors(z, u) @ self.update.T

    def observe(self, z: Array, u: Array) -> Array:
        return self.regressors(z, u) @ self.readout.T

    def jacobian(self, z: Array, u: Array) -> Array:
        """Of S, with respect to z and then u."""
        through = self.update[:, self.forces] * self.terms(z, u)[1][..., None, :]
        return self.update[:, : self.forces.start] + through @ self.places

    def free_jacobian(self, z: Array) -> Array:
        """With respect to z, without input."""
        return self.jacobian(z, self.no_input(z))[..., : self.n_states]

    def no_input(self, z: Array) -> Array:
        return np.zeros((*z.shape[:-1], self.n_lagged))

    def simulate(self, start: Array, u: Array) -> Array:
        """The state at each row of `u`, and the one after the last."""
        n, u = self.n_states, u[..., : self.n_lagged]
        z = np.empty((len(u) + 1, *start.shape))
        z[0], z[1:] = start, u @ self.update[:, n : self.forces.start].T + self.update[:, -1]
        felt, places = u @ self.places[:, n:].T, self.places[:, :n].T.copy()
        linear, effects = self.linear.T.copy(), self.update[:, self.forces].T.copy()
        if not len(effects):
            return _accumulated(z, linear)
        for k in range(len(u)):
            z[k + 1] += z[k] @ linear + self._law(z[k] @ places + felt[k]) @ effects
        return z

    def observability(self, n_steps: int) -> Array:
        """C·Aᵏ: (n_steps, n_channels, n_states)."""
        rows = np.zeros((n_steps, len(self.readout), self.n_states))
        rows[0] = self.readout[:, : self.n_states]
        return _accumulated(rows, self.linear)

    def at_rest(self) -> tuple[Array, Array]:
        """For each mode, its eigenvalue at rest, and the row that gives its complex coordinate."""
        values, vectors = np.linalg.eig(self.free_jacobian(np.zeros(self.n_states)).T)
        own = (np.abs(vectors[: 2 * self.n_modes]) ** 2).reshape(-1, 2, len(values)).sum(axis=1)
        nearest = np.argmax(own * (values.imag >= 0), axis=1)
        rows = vectors.T[nearest].astype(complex)
        return values[nearest].astype(complex), np.sqrt(2) * rows
