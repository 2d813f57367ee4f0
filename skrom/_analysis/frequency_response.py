"""The hits' own frequency response near a mode, beside that of the mode's model."""

from typing import NamedTuple

import numpy as np
from scipy.signal import zoom_fft

from .._data.trajectories import Trajectories
from .._forcing.one_mode import FreeMode, Resonator
from .._results.analysis import Mode
from .._typing import Array
from .free_mode import subject_of, table_of
from .gains import gain_of, impacts_of, soundest
from .response import chosen_hits, derivative_of

_N_FREQUENCIES, _N_NODES, _MOST_HITS = 400, 600, 8
# The range reaches so many half-widths beyond the backbone curve.
_WIDTHS = 10


class FrequencyResponse(NamedTuple):
    frequency: Array
    measured: Array
    model: Array
    point: str  # of the hammer
    largest_load: float  # whose resonance just reaches the top of the backbone curve


def _decay(mode: FreeMode, channel: int, log_z: complex, times: Array) -> Array:
    """The first harmonic, at these times after the start."""
    log_r, logs = np.log(mode.radii), [log_z]
    nodes = np.linspace(0, np.sqrt(times[-1]), _N_NODES) ** 2
    for step in np.diff(nodes):
        middle = logs[-1] + step / 2 * np.interp(logs[-1].real, log_r, mode.rates)
        logs.append(logs[-1] + step * np.interp(middle.real, log_r, mode.rates))
    orbit = np.interp(times, nodes, logs)
    shape = np.interp(orbit.real, log_r, mode.observed[mode.first, :, channel] / mode.radii)
    return np.where(times > 0, (shape * np.exp(orbit)).real, 0.0)


def frequency_response(
    mode: Mode, data: Trajectories, sensor: str | None, point: str | None
) -> FrequencyResponse:
    """The H1 estimate, for the recordings that the mode was fitted to.

    The model answers the same pulses with its mean gain, and is cut off where the records are. So
    neither a decay's changing damping nor a short record sets the two apart.
    """
    subject = subject_of(mode, None, None)
    chain, table, hits = subject.chain, table_of(subject), chosen_hits(subject, point)
    assert chain.embedder is not None
    dt, rates, weights = chain.embedder.dt_, table.mode.rates, chain.weights(None)[:, 0]
    resonator = Resonator(table.mode, derivative_of(subject, sensor))
    gain = gain_of(chain, table, resonator, hits).value
    used = soundest(impacts_of(chain, table, resonator, hits))[:_MOST_HITS]
    resolution = 1 / (dt * max(impact.hit.span[2] - impact.hit.pulse.first for impact in used))
    margin = min(_WIDTHS * max(np.median(-rates.real), resolution), 0.3 * rates.imag.min())
    span = np.array([rates.imag.min() - margin, rates.imag.max() + margin]) / (2 * np.pi)
    hertz = np.linspace(span[0], span[1], _N_FREQUENCIES)
    sums = np.zeros((3, _N_FREQUENCIES), dtype=complex)
    for impact in used:
        (k, _, stop), pulse = impact.hit.span, impact.hit.pulse
        signal = data.values[k][pulse.first : stop] @ weights
        times = dt * (pulse.first + np.arange(len(signal)) - pulse.centre)
        omega = dt * np.interp(impact.log_z.real, np.log(table.mode.radii), rates.imag)
        # The free decay holds the pulse's spectrum at the mode, where the record has all of it.
        start = impact.log_z + np.log(gain / impact.gain)
        model = _decay(table.mode, resonator.channel, start, times)
        force, measured, modelled = (
            zoom_fft(x, span, _N_FREQUENCIES, fs=1 / dt, endpoint=True)
            for x in (pulse.force, signal - np.median(signal), model)
        )
        spectra = np.array([pulse.spectrum(2 * np.pi * f * dt) for f in hertz])
        modelled *= spectra / pulse.spectrum(omega)
        sums += np.array([force, measured, modelled]) * force.conj()
    needed = 2 * resonator.size[0] * resonator.loss[0] * resonator.frequency[0]
    largest = float(needed.max() / abs(gain))
    return FrequencyResponse(hertz, sums[1] / sums[0], sums[2] / sums[0], hits[0].point, largest)
