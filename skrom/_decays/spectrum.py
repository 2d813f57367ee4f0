"""A decomposition's modes and tones as spectral peaks, in cycles per sample."""

import numpy as np

from .._signal.spectrum import Peak
from .decomposition import Decomposition
from .oscillator import folded

_FAINTEST = 1e-4
# A smaller range, as a share of the frequency, fits in any band.
_NARROW = 0.03
_MAINS = np.outer((50.0, 60.0), np.arange(1, 12))


def _mode_peak(model: Decomposition, key: int, dt: float | None) -> Peak:
    mode, line = model.modes[key], model.lines[key]
    orbit, frequency, spread = mode.orbit, line.frequency, 0.0
    inside = (orbit.times < model.lengths[:, None]) & (
        orbit.logs.real > np.log(mode.basis.top / 30)
    )
    low, high = np.quantile(orbit.rates.imag[inside], [0.0, 0.99])
    if high - low > _NARROW * frequency and low > 0:
        frequency, spread = (low + high) / 2, (high - low) / 2
    rate = -np.sum(orbit.weights(model.lengths) * orbit.rates.real)
    cycles, length = frequency / (2 * np.pi), model.lengths.max()
    steady = abs(rate) * length < 0.1 and cycles * length > 20
    hum = (
        dt is not None
        and steady
        and np.any(np.abs(cycles / dt - _MAINS) < 0.004 * _MAINS + 0.3 / (length * dt))
    )
    decay_time = 1 / rate if rate * length > 1 else np.inf
    kind = "hum" if hum else "mode"
    return Peak(
        float(cycles),
        model.energies[key],
        kind,
        float(decay_time),
        float(spread / (2 * np.pi)),
        key,
    )


def peaks_of(model: Decomposition, dt: float | None) -> list[Peak]:
    """Strongest first. Mains hum is known only if `dt` is."""
    peaks = [_mode_peak(model, key, dt) for key in model.modes]
    for recipe, tone in model.tones.items():
        peaks.append(
            Peak(
                float(folded(tone.line.frequency)) / (2 * np.pi), model.energies[recipe], "harmonic"
            )
        )
    peaks.sort(key=lambda peak: -peak.energy)
    return [peak for peak in peaks if peak.energy > _FAINTEST * peaks[0].energy]
