"""Corrected frequency and damping on a two-dimensional manifold (Szalai 2023, section 3).

A `Decoder` takes complex points z = r·exp(iθ), of shape (n_points,), to the observed deviation from
the equilibrium, of shape (n_points, n_channels).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # its `signal` loads on first use, which takes a second

from .._typing import Array

Decoder = Callable[[Array], Array]

_N_ANGLES = 48
_RADIAL_STEP = 1e-5


class Circles(NamedTuple):
    """What the decoder makes of each circle |z| = r."""

    rms: Array  # κ(r)
    rms_slope: Array  # dκ/dr
    phase_slope: Array  # dγ/dr
    peak: Array


class PolarCurves(NamedTuple):
    rms: Array
    peak: Array
    angular_frequency: Array
    damping_ratio: Array


def measure_circles(decode: Decoder, radii: Array, *, keep_mean: bool = True) -> Circles:
    """κ, its slope and the slope of γ at positive radii.

    Without `keep_mean`, each cycle is measured from its own mean, not from the equilibrium.
    """
    turns = np.exp(2j * np.pi * np.arange(_N_ANGLES) / _N_ANGLES)
    rings = np.multiply.outer([1 - _RADIAL_STEP, 1 + _RADIAL_STEP], radii)
    points = np.multiply.outer(rings, turns)
    inner, outer = decode(points.ravel()).reshape(*points.shape, -1)
    cycle = (inner + outer) / 2
    radial = (outer - inner) / (2 * _RADIAL_STEP * radii[:, None, None])
    if not keep_mean:
        cycle = cycle - cycle.mean(axis=1, keepdims=True)
    spectrum = np.fft.rfft(cycle, axis=1)
    angular = np.fft.irfft(1j * np.arange(spectrum.shape[1])[:, None] * spectrum, axis=1)

    def product(a: Array, b: Array) -> Array:
        return (a * b).sum(axis=2).mean(axis=1)

    rms = np.sqrt(product(cycle, cycle))
    peak = np.linalg.norm(scipy.signal.resample(cycle, 16 * _N_ANGLES, axis=1), axis=2).max(axis=1)
    phase_slope = -product(radial, angular) / product(angular, angular)
    return Circles(rms, product(cycle, radial) / rms, phase_slope, peak)


def polar_curves(
    decode: Decoder, radii: Array, rates: Array, *, corrected: bool = True, keep_mean: bool = True
) -> PolarCurves:
    """Backbone of the flow dz/dt = z·rate(|z|), as for vector fields in Szalai 2023, section 3."""
    circles = measure_circles(decode, radii, keep_mean=keep_mean)
    growth, turning = rates.real, rates.imag
    if corrected:
        turning = turning - circles.phase_slope * radii * growth
        growth = growth * radii * circles.rms_slope / circles.rms
    return PolarCurves(circles.rms, circles.peak, np.abs(turning), -growth / np.abs(turning))


def flow_of_map(radii: Array, exponents: Array, dt: float) -> tuple[Array, Array]:
    """Radii and rates of the flow that the map z ↦ z·exp(exponent(|z|)) samples.

    A step's rate belongs to the middle of the step. Szalai 2023 gives it to the start, which
    makes the curve depend on the sampling interval to first order.
    """
    return radii * np.exp(exponents.real / 2), exponents / dt
