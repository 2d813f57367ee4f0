"""A camera's view of a plate: two modes with known backbones, in any number of noisy channels."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ellipk

from skrom import forecast, mode_shape

DT = 0.002
HERTZ, ZETAS, HARDENING = np.array([11.0, 37.0]), np.array([0.006, 0.003]), 0.15
SECOND = 0.3


def shapes(n_channels):
    """Of the two modes, in rows. A fifth of the channels see the background, which is at rest."""
    places = np.linspace(0.1, 1.225, n_channels)
    return np.sin(np.pi * np.outer([1, 2], places)) * (places < 1)


@cache
def motion(n_samples):
    """Two Duffing oscillators that are released from one, of shape (n_samples, 2)."""
    omega = 2 * np.pi * HERTZ

    def field(_, y):
        q, v = np.split(y, 2)
        return np.r_[v, -2 * ZETAS * omega * v - omega**2 * (q + HARDENING * q**3)]

    t = DT * np.arange(n_samples)
    return solve_ivp(field, t[[0, -1]], [1, 1, 0, 0], "DOP853", t, rtol=1e-8, atol=1e-10).y[:2].T


def field(n_channels, second=SECOND, noise=0.01, n_samples=3000, seed=0):
    """The recording, in which the second mode starts at this share of the first."""
    x = np.random.default_rng(seed).standard_normal((n_samples, n_channels))
    x *= noise
    seen = shapes(n_channels) * [[1], [second]]
    for row, q in zip(x, motion(n_samples), strict=True):
        row += q @ seen
    return x


def frequency(mode, peak):
    """The true backbone at a peak of the mode's own coordinate, by the elliptic integral."""
    stiffening = HARDENING * peak**2
    quarter = ellipk(stiffening / (2 + 2 * stiffening))
    return HERTZ[mode] * np.pi / 2 * np.sqrt(1 + stiffening) / quarter


def errors(mode, k, x):
    """Of mode `k` of the default field `x`: its frequency over the shift, shape and forecast."""
    shape, known = shapes(x.shape[1])[k] * (1, SECOND)[k], len(x) // 3
    curve, found = mode.backbone, np.asarray(mode_shape(mode))
    truth = frequency(k, curve.peak_amplitude / abs(shape[mode.observable]))
    ahead = forecast(mode.model, x[:known], 500) - x.mean(axis=0)
    wanted = np.outer(motion(known + 500)[known:, k], shape)
    return (
        np.abs(curve.frequency - truth).max() / np.ptp(truth),
        np.sqrt(1 - abs(found @ shape) ** 2 / (shape @ shape * np.vdot(found, found).real)),
        np.linalg.norm(ahead - wanted) / np.linalg.norm(wanted),
    )
