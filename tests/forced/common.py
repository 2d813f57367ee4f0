"""A linear chain under a hammer, whose every response has a closed form."""

import numpy as np
from scipy import linalg

from skrom._forcing.one_mode import FreeMode, Resonator

MASSES = np.array([1.0, 1.5])
STIFFNESS = np.array([[3e4, -2e4], [-2e4, 2e4]])
DAMPING = 0.8 * np.diag(MASSES) + 6e-5 * STIFFNESS
DT = 1 / 400
RADII = np.linspace(0.01, 1, 200)
SQUARES, SHAPES = linalg.eigh(STIFFNESS, np.diag(MASSES))
HERTZ = np.sqrt(SQUARES) / (2 * np.pi)


def receptance(hertz):
    """Of shape (n_frequencies, 2, 2)."""
    omega = 2 * np.pi * np.reshape(hertz, (-1, 1, 1))
    return np.linalg.inv(STIFFNESS + 1j * omega * DAMPING - omega**2 * np.diag(MASSES))


def hit(peak=50.0, point=1, derivative=0, width=2.5, seed=0, n=2400):
    """The force in column 0, then both masses."""
    force = peak * np.exp(-0.5 * ((np.arange(n) - 60.3) / width) ** 2)
    hertz = np.fft.rfftfreq(8 * n, DT)
    spectrum = np.fft.rfft(force, 8 * n) * (2j * np.pi * hertz) ** derivative
    motion = np.fft.irfft(receptance(hertz)[:, :, point] * spectrum[:, None], axis=0)[:n]
    columns = np.c_[force, motion]
    noise = np.random.default_rng(seed).standard_normal(columns.shape)
    return columns + 5e-4 * np.abs(columns).max(axis=0) * noise


def resonator(rates):
    """A mode whose signal is r·cos θ. `rates` is a function of r, or its values at RADII."""
    errors, first = np.empty((0, len(RADII))), RADII[None] + 0j
    rates = rates(RADII) if callable(rates) else rates
    return Resonator(FreeMode(RADII, rates, errors, np.array([1]), first[..., None], first), 0)


def on_curve(response, hertz, peaks):
    """The relative distance to the nearest branch, at each frequency."""
    f, a, found = response.frequency, response.peak_amplitude, []
    for at, peak in zip(hertz, peaks, strict=True):
        k = np.flatnonzero(((f[:-1] - at) * (f[1:] - at) <= 0) & (np.diff(response.branch) == 0))
        crossings = a[k] + (at - f[k]) * np.diff(a)[k] / np.diff(f)[k]
        found.append(np.abs(crossings / peak - 1).min())
    return np.array(found)
