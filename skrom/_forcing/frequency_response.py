"""The hits' own frequency response near a mode, beside that of the mode's model."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._typing import Array
from .gains import Impact, mean_gain, soundest
from .one_mode import Resonator

_N_FREQUENCIES, _MOST_HITS = 400, 8
# The range reaches so many half-widths beyond the backbone curve.
_WIDTHS = 10
# The model is sampled so that the range's ends part by this many radians in a step.
_TURN = 0.2


class FrequencyResponse(NamedTuple):
    frequency: Array
    measured: Array
    model: Array
    point: str  # of the hammer
    largest_load: float  # whose resonance just reaches the top of the backbone curve


def _zoomed(signals: list[Array], omega: Array) -> Array:
    """Their spectra at evenly spaced radians a sample, by Bluestein's chirp z-transform.

    scipy.signal has it too, but takes longer to import than all the responses take to compute.
    """
    n, m = max(map(len, signals)), len(omega)
    rows = np.array([np.pad(signal, (0, n - len(signal))) for signal in signals])
    lags, size = np.arange(1 - n, m), fft.next_fast_len(n + m)
    chirp = np.exp(0.5j * (omega[1] - omega[0]) * lags**2)
    turned = rows * (np.exp(-1j * omega[0] * np.arange(n)) / chirp[n - 1 :: -1])
    sums = fft.ifft(fft.fft(turned, size) * fft.fft(chirp, size))
    return sums[:, n - 1 : n + m - 1] / chirp[n - 1 :]


def frequency_response(
    resonator: Resonator, impacts: list[Impact], signals: list[Array], dt: float
) -> FrequencyResponse:
    """The H1 estimate, from the observed channel of each recording that the mode was fitted to.

    The model answers the same pulses with its mean gain, and is cut off where the records are. So
    neither a decay's changing damping nor a short record sets the two apart.
    """
    mode, used, log_r = resonator.mode, soundest(impacts), resonator.log_r
    gain, rates, used = mean_gain(used).value, dt * mode.rates, used[:_MOST_HITS]
    hits = [impact.hit for impact in used]
    records = [signals[hit.span[0]][hit.pulse.first : hit.span[2]] for hit in hits]
    width = max(np.median(-rates.real), 1 / max(map(len, records)))
    margin = min(_WIDTHS * width, 0.3 * rates.imag.min())
    omega = np.linspace(rates.imag.min() - margin, rates.imag.max() + margin, _N_FREQUENCIES)
    shape, step = (
        mode.observed[mode.first, :, resonator.channel] / mode.radii,
        _TURN / np.ptp(omega),
    )
    decays = []
    for impact, hit in zip(used, hits, strict=True):
        times = dt * np.arange(0, hit.span[2] - hit.pulse.centre, step)
        orbit = mode.orbit(impact.log_z + np.log(gain / impact.gain), times)
        # The decay has the pulse's spectrum at the mode in it. Without that it answers an impulse.
        pulse = hit.pulse.spectrum(np.interp(impact.log_z.real, log_r, rates.imag))
        decays.append(np.interp(orbit.real, log_r, shape) * np.exp(orbit) / pulse)
    # By the trapezoidal rule. A real signal also has a conjugate, whose spectrum is smooth here.
    starts = np.array([decay[:1] for decay in decays])
    direct = step * (_zoomed(decays, step * omega) - starts / 2)
    models = (direct + starts.conj() / (1j * omega - rates[0].conj())) / 2
    forces = _zoomed([hit.pulse.force for hit in hits], omega)
    weights = forces.conj() / np.sum(np.abs(forces) ** 2, axis=0)
    measured = np.sum(weights * _zoomed([x - x.mean() for x in records], omega), axis=0)
    needed = 2 * resonator.size[0] * resonator.loss[0] * resonator.frequency[0]
    model, largest = np.sum(weights * forces * models, axis=0), float(needed.max() / abs(gain))
    return FrequencyResponse(omega / (2 * np.pi * dt), measured, model, hits[0].point, largest)
