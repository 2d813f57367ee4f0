"""The reduced map S(z, u) and its read-out: linear modes, joined by nonlinear elements.

    w = V·[z, u, earlier u]     f_j = φ_j(w_j)
    z' = A·z + B·u + E·f        y = C·[z, u, earlier u, f, 1]

An element is a spring or a damper whose place, law and effect are all fitted. Time is the first
axis of every array here, and the components are the last.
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


class System(NamedTuple):
    """The fields are part of the saved format. Inputs `u` are as `with_lags` gives them."""

    poles: Array  # (n_modes, 2): the real and imaginary parts of A's eigenvalues
    drive: Array  # B: (n_states, n_inputs)
    effects: Array  # E: (n_states, n_elements)
    places: Array  # V: (n_elements, n_states + n_lagged)
    laws: Array  # (n_elements, n_terms)
    readout: Array  # C: (n_channels, n_states + n_lagged + n_elements + 1)

    @property
    def n_states(self) -> int:
        return len(self.drive)

    @property
    def n_lagged(self) -> int:
        return int(self.places.shape[1]) - self.n_states

    @property
    def size(self) -> int:
        return sum(part.size for part in self)

    @property
    def linear(self) -> Array:
        """A, whose states are the real and imaginary parts of each mode's coordinate."""
        real, imaginary = self.poles.T
        matrix, even = np.diag(np.repeat(real, 2)), 2 * np.arange(len(real))
        matrix[even + 1, even], matrix[even, even + 1] = imaginary, -imaginary
        return matrix

    def moved(self, step: Array) -> "System":
        parts = np.split(step, np.cumsum([part.size for part in self])[:-1])
        return System(*(own + d.reshape(own.shape) for own, d in zip(self, parts, strict=True)))

    def reordered(self, modes: Array) -> "System":
        states = (2 * modes[:, None] + [0, 1]).ravel()
        places, readout = self.places.copy(), self.readout.copy()
        places[:, : len(states)], readout[:, : len(states)] = places[:, states], readout[:, states]
        drive, effects = self.drive[states], self.effects[states]
        return System(self.poles[modes], drive, effects, places, self.laws, readout)

    def _law(self, w: Array) -> Array:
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

    def step(self, z: Array, u: Array) -> Array:
        driven = u[..., : self.drive.shape[1]] @ self.drive.T
        return z @ self.linear.T + driven + self._law(self.stretches(z, u)) @ self.effects.T

    def slopes(self, z: Array, u: Array) -> Array:
        """φ′ of each element."""
        return (law_terms(self.stretches(z, u), self.laws.shape[1])[1] * self.laws).sum(axis=-1)

    def jacobian(self, z: Array, u: Array) -> Array:
        """Of S, with respect to z."""
        return self.through_elements(self.linear, self.effects, self.slopes(z, u))

    def through_elements(self, direct: Array, effects: Array, slopes: Array) -> Array:
        """The derivative of direct·z + effects·f."""
        paths = np.einsum("ij,jk->jik", effects, self.places[:, : self.n_states])
        return direct + np.tensordot(slopes, paths, 1)

    def regressors(self, z: Array, u: Array) -> Array:
        """What the read-out multiplies."""
        parts = [z, u[..., : self.n_lagged], self._law(self.stretches(z, u))]
        return np.concatenate([*parts, np.ones((*z.shape[:-1], 1))], axis=-1)

    def observe(self, z: Array, u: Array) -> Array:
        return self.regressors(z, u) @ self.readout.T

    def no_input(self, z: Array) -> Array:
        return np.zeros((*z.shape[:-1], self.n_lagged))

    def simulate(self, start: Array, u: Array) -> Array:
        """The state at each row of `u`, and the one after the last."""
        n = self.n_states
        z = np.empty((len(u) + 1, *start.shape))
        z[0], z[1:] = start, u[..., : self.drive.shape[1]] @ self.drive.T
        felt = u[..., : self.n_lagged] @ self.places[:, n:].T
        linear, places, effects = self.linear.T, self.places[:, :n].T, self.effects.T
        for k in range(len(u)):
            z[k + 1] += z[k] @ linear
            if len(effects):
                z[k + 1] += self._law(z[k] @ places + felt[k]) @ effects
        return z

    def at_rest(self) -> tuple[Array, Array]:
        """For each mode, its eigenvalue at rest, and the row that gives its complex coordinate."""
        zero = np.zeros(self.n_states)
        values, vectors = np.linalg.eig(self.jacobian(zero, self.no_input(zero)).T)
        own = np.abs(vectors[::2]) ** 2 + np.abs(vectors[1::2]) ** 2
        nearest = np.argmax(own * (values.imag >= 0), axis=1)
        rows = vectors.T[nearest].astype(complex)
        return values[nearest].astype(complex), np.sqrt(2) * rows
