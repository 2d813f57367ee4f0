"""Systems with many channels, of low rank and of full rank, and their truth."""

import numpy as np
from scipy import linalg, optimize
from scipy.integrate import solve_ivp

from skrom.equations import invariant_manifold


class Beam:
    """A clamped von Kármán beam, slightly arched, on a mesh with (u, w, slope) at each node.

    It is integrated in its lowest bending modes. The axial displacement follows the bending, so it
    is quadratic in them. Lengths across the beam are in radii of gyration, and the damping is
    Rayleigh's. A state holds every degree of freedom and its velocity.
    """

    def __init__(self, n_nodes, n_modes=10, rise=0.5, zeta=0.005):
        x = (np.arange(n_nodes) + 0.5) / n_nodes
        ends = np.pi * (np.arange(1, n_modes + 1) + 0.5)
        roots = [optimize.newton(lambda b: np.cos(b) - 1 / np.cosh(b), b) for b in ends]
        b = np.array(roots)[:, None]
        # cosh − σ·sinh is written in decaying exponentials, which do not cancel.
        sigma = (np.cosh(b) - np.cos(b)) / (np.sinh(b) - np.sin(b))
        far = (np.cos(b) - np.sin(b) - np.exp(-b)) / (np.sinh(b) - np.sin(b)) * np.exp(b * x) / 2
        near = (1 + sigma) * np.exp(-b * x) / 2
        self.shapes = far + near - np.cos(b * x) + sigma * np.sin(b * x)
        self.slopes = b * (far - near + np.sin(b * x) + sigma * np.cos(b * x))
        self.stretch = self.slopes @ self.slopes.T / n_nodes
        self.omega, self.arch = b[:, 0] ** 2, rise * np.eye(n_modes)[0]
        self.damping = zeta * (self.omega[0] + self.omega**2 / self.omega[0])
        self.channel = 3 * round(0.4 * n_nodes) + 1  # a deflection that sees the low modes
        self.frequency = self.omega[0] / (2 * np.pi)

    def vector_field(self, state):
        q, v = np.split(state, 2)
        pull = self.stretch @ (q + self.arch)
        tension = (pull @ (q + self.arch) - self.arch @ self.stretch @ self.arch) / 2
        return np.r_[v, -(self.omega**2) * q - self.damping * v - tension * pull]

    def states(self, modal):
        """From modal states in rows, to those of the mesh."""
        q, v = np.hsplit(modal, 2)
        out = np.empty((len(q), 2, self.shapes.shape[1], 3))
        slope, initial = (q + self.arch) @ self.slopes, self.arch @ self.slopes
        strains = (slope**2 - initial**2) / 2, slope * (v @ self.slopes)
        for k, (part, strain) in enumerate(zip((q, v), strains, strict=True)):
            out[:, k, :, 0] = np.cumsum(strain.mean(axis=1)[:, None] - strain, axis=1) / len(
                initial
            )
            out[:, k, :, 1], out[:, k, :, 2] = part @ self.shapes, part @ self.slopes
        return out.reshape(len(q), -1)

    def released(self, position, deflection, n_samples, dt):
        """The decay from the linear deflection under a load at this share of the length."""
        q = self.shapes[:, round(position * self.shapes.shape[1])] / self.omega**2
        start, times = np.r_[deflection * q / q[0], 0 * q], dt * np.arange(n_samples)
        options = {"t_eval": times, "method": "DOP853", "rtol": 1e-8, "atol": 1e-10}
        decay = solve_ivp(lambda _, x: self.vector_field(x), times[[0, -1]], start, **options)
        return self.states(decay.y.T)

    def backbone(self, amplitudes):
        """Of the first mode in `channel`, from the equations."""
        seen = np.r_[self.shapes[:, self.channel // 3], 0 * self.omega]
        options = {"max_amplitude": 1.01 * amplitudes.max(), "observable": seen}
        return invariant_manifold(self.vector_field, 0 * seen, **options).backbone(amplitudes)


def coupled_oscillators(n_dimensions, n_trajectories=1000, *, seed=0, system_seed=0, noise=0.0):
    """Trajectories of 16 states, 0.1 apart, of oscillators whose encoder is no polynomial.

    The oscillators y are Stuart-Landau's, the first at angular frequency 1 and the others at random
    ones from 2.3 to 25. Every one starts as large as the first, on average, in any dimension. The
    state is Q·(y + B·φ(C·y)), with a random rotation Q and eight ridge functions of falling weight.
    Each reads all the oscillators and moves all of them, and C·B = 0 makes the map invertible.
    """
    rng, n_modes, n_ridges = np.random.default_rng(system_seed), n_dimensions // 2, 8
    omega = np.r_[1.0, rng.uniform(2.3, 25, n_modes - 1)]
    shear = np.r_[0.25, rng.uniform(-0.2, 0.2, n_modes - 1)]
    rotation = linalg.qr(rng.standard_normal((n_dimensions, n_dimensions)))[0]
    moves = rng.standard_normal((n_dimensions, n_ridges))
    reads = linalg.qr(np.c_[moves, rng.standard_normal(moves.shape)], mode="economic")[0]
    reads, shift = reads[:, n_ridges:], rng.uniform(0.3, 0.8, n_ridges)
    weights = 0.3 * 0.3 ** np.arange(n_ridges)

    rng, t = np.random.default_rng([seed, 1]), 0.1 * np.arange(16)[:, None]
    starts = rng.standard_normal((n_trajectories, 1, n_dimensions)).view(complex)
    starts *= 0.2 * rng.random((n_trajectories, 1, 1))
    decay = omega / 500
    phase = omega * t + shear * np.abs(starts) ** 2 * -np.expm1(-2 * decay * t) / (2 * decay)
    y = (starts * np.exp(-decay * t + 1j * phase)).view(float)
    s = y @ reads
    ridges = np.sinh(s + shift) - np.sinh(shift) - np.cosh(shift) * s
    x = (y + ridges * weights @ moves.T).reshape(-1, n_dimensions) @ rotation
    return (x + noise * x.std() * rng.standard_normal(x.shape)).reshape(y.shape)


def slow_products(n_dimensions, n_trajectories=1000, *, seed=0, system_seed=0):
    """Trajectories of 16 states, 0.02 apart, in which the slowest modes multiply all the others.

    The modes y are free, the first at angular frequency 1. Each coordinate gains two products of
    one of the six slowest with any other, and the coordinates are then mixed.
    """
    rng, n = np.random.default_rng(system_seed), n_dimensions
    omega = np.r_[1.0, 2.4, np.linspace(6, 0.28 * n + 6, n // 2 - 2)]
    omega[2:] += rng.uniform(-0.1, 0.1, n // 2 - 2)
    pairs, sizes = rng.integers([6, n], size=(2, n, 2)), 0.07 * np.sign(rng.normal(size=(2, n)))
    mixing = np.eye(n) + rng.normal(0, 0.3 / np.sqrt(n), (n, n))

    rng, t = np.random.default_rng([seed, 1]), 0.02 * np.arange(16)[:, None]
    starts = rng.standard_normal((n_trajectories, 1, n))
    starts *= 0.8 * rng.random((n_trajectories, 1, 1)) / np.linalg.norm(starts, axis=2)[..., None]
    starts = starts.view(complex)
    y = (starts * np.exp(t * (omega * (1j - 0.006) - 0.2j * np.abs(starts) ** 2))).view(float)
    return (y + np.sum(sizes * y[..., pairs].prod(axis=-1), axis=2)) @ mixing
