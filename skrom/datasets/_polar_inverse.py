"""The backbone of a known manifold at given amplitudes, where `polar` works from radii."""

from collections.abc import Callable

import numpy as np

from .._mathematics.polar import Decoder, measure_circles, polar_curves
from .._results.backbone import Backbone
from .._typing import Array


def radii_at(decode: Decoder, amplitude: Array, smallest: float = 1e-9) -> Array:
    """The radii whose circles have these RMS amplitudes. `smallest` stands in for zero."""
    floor = measure_circles(decode, np.array([smallest])).rms[0]
    wanted = np.maximum(amplitude, floor)
    radii = smallest * wanted / floor
    for _ in range(40):
        with np.errstate(over="ignore", invalid="ignore"):  # ends in the error below
            circles = measure_circles(decode, radii)
        if not np.all(circles.rms_slope > 0):
            break
        step = (wanted - circles.rms) / circles.rms_slope
        radii = radii + np.clip(step, -radii / 2, radii)
        if np.all(np.abs(step) <= 1e-8 * radii):
            return radii
    raise ValueError(f"The backbone curve does not reach an amplitude of {amplitude.max():.6g}.")


def backbone_at(
    decode: Decoder, rate: Callable[[Array], Array], amplitude: Array, smallest: float = 1e-9
) -> Backbone:
    """The corrected backbone of the flow dz/dt = z·rate(|z|) at these RMS amplitudes."""
    radii = radii_at(decode, amplitude, smallest)
    curves = polar_curves(decode, radii, rate(radii))
    peak = curves.peak * amplitude / curves.rms
    return Backbone(amplitude, curves.angular_frequency / (2 * np.pi), curves.damping_ratio, peak)
