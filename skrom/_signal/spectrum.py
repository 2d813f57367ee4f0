"""The peaks of raw decays. Records have shape (n_samples, n_channels), in standard deviations.

Frequencies are in cycles per sample.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its `signal` loads on first use, which takes a second
from scipy import fft

from .._typing import Array

# Over the lower quartile of the bins nearby; noise does this about once in a million bins.
_CONTRAST = 150.0
_PROMINENCE = 10.0
_FAINTEST = 1e-4
# A peak and a frequency this close, as a share of the frequency, are of the same mode.
SAME_MODE = 0.15
_MOST_PEAKS = 30


@dataclass(frozen=True)
class Peak:
    frequency: float
    energy: float
    kind: str = "mode"  # or "harmonic", or "hum"
    decay_time: float = np.inf  # samples to fall by a factor e
    spread: float = 0.0  # half the range of a frequency that sweeps
    key: int | None = None  # of the mode, in the fit of the raw samples

    def distance(self, frequency: float) -> float:
        """From the peak's range, as a share of the frequency."""
        return max(abs(self.frequency - frequency) - self.spread, 0.0) / frequency

    def is_disturbed_by(self, other: "Peak") -> bool:
        """Whether the other is strong enough to matter to this one."""
        return other.energy > 0.01 * self.energy


def peak_meant(peaks: list[Peak], frequency: float) -> Peak | None:
    """The very peak at a frequency, or else the nearest mode: anywhere in its sweep will do."""
    near = [peak for peak in peaks if peak.distance(frequency) < SAME_MODE]

    def remoteness(peak: Peak) -> tuple[bool, bool, float, float]:
        gap = abs(peak.frequency / frequency - 1)
        return gap > 1e-9, peak.kind != "mode", peak.distance(frequency), gap

    return min(near, key=remoteness, default=None)


def power_spectrum(x: Array) -> Array:
    """Of a Hann-tapered record, summed over channels, in units of a sinusoid's energy."""
    taper = scipy.signal.windows.hann(len(x), sym=False)[:, None]
    centred = x - (taper * x).sum(axis=0) / taper.sum()
    return (np.abs(fft.rfft(centred * taper, axis=0)) ** 2).sum(axis=1) / len(x)


def _peaks_of(x: Array) -> list[Peak]:
    power = power_spectrum(x) + 1e-300
    logs = np.log(power)
    found = scipy.signal.find_peaks(logs, height=logs[2:].max() + np.log(_FAINTEST / 10))[0]
    found = found[(found >= 2) & (power[found] > _CONTRAST / 10 * np.quantile(power, 0.05))]
    found = found[scipy.signal.peak_prominences(logs, found)[0] > np.log(_PROMINENCE)]
    peaks = []
    for k in found[np.argsort(-power[found])][: 10 * _MOST_PEAKS]:
        reach = max(32, k // 10)
        sides = [power[max(k - reach, 1) : k - 1], power[k + 2 : k + reach]]
        floor = max((np.sort(s)[len(s) // 4] for s in sides if len(s) >= 8), default=np.inf)
        # A ripple on the flank of a stronger peak is no mode.
        flank = power[max(k - reach // 4, 1) : k + reach // 4].max()
        if power[k] > _CONTRAST * floor and power[k] > 1e-3 * flank:
            left, top, right = logs[k - 1 : k + 2]
            shift = 0.5 * (left - right) / min(left - 2 * top + right, -1e-12)
            peaks.append(Peak((k + shift) / len(x), float(power[k - 1 : k + 2].sum())))
    return peaks


def find_peaks(records: list[Array]) -> list[Peak]:
    """Spectral peaks, strongest first.

    Modes decay at different rates, so each record is viewed over several spans from its start. A
    mode's frequency moves with the amplitude, so near peaks count as two only if one view has both.
    """
    views = []
    for x in records:
        n = len(x)
        sharper: list[Peak] = []
        while n >= 64 or n == len(x) >= 8:
            view = _peaks_of(x[: fft.prev_fast_len(n, real=True) if n > 4096 else n])
            views.append([peak for peak in view if n == len(x) or _is_sharp(peak, sharper, n)])
            sharper, n = sharper or view, n // 4
    groups: list[list[Peak]] = []
    for view in sorted(filter(None, views), key=lambda peaks: -peaks[0].energy):
        distances = sorted(
            (abs(np.log(peak.frequency / group[0].frequency)), i, j)
            for i, peak in enumerate(view)
            for j, group in enumerate(groups)
            if abs(peak.frequency - group[0].frequency) < SAME_MODE * peak.frequency
        )
        matched: dict[int, int] = {}
        for _, i, j in distances:
            if i not in matched and j not in matched.values():
                matched[i] = j
        for i, peak in enumerate(view):
            if i in matched:
                groups[matched[i]].append(peak)
            else:
                groups.append([peak])
    peaks = sorted(map(_merge, groups), key=lambda peak: -peak.energy)
    return [peak for peak in peaks if peak.energy > _FAINTEST * peaks[0].energy][:_MOST_PEAKS]


def _is_sharp(peak: Peak, sharper: list[Peak], n_samples: int) -> bool:
    """Whether a short view's peak is more than a blur of several that a longer view shows."""
    near = [p for p in sharper if abs(p.frequency - peak.frequency) < 3 / n_samples]
    same = len(near) == 1 and abs(near[0].frequency / peak.frequency - 1) < SAME_MODE
    return peak.frequency * n_samples > 4 and (same or not near)


def _merge(group: list[Peak]) -> Peak:
    energies = np.array([peak.energy for peak in group])
    frequency = np.average([peak.frequency for peak in group], weights=energies**2)
    return Peak(float(frequency), float(energies.sum()))


def without_drift(peaks: list[Peak], length: int) -> list[Peak]:
    """A few slow swings, far below everything that rings, are no mode."""
    ringing = [peak.frequency for peak in peaks if peak.frequency * length >= 4]
    return [peak for peak in peaks if peak.frequency > min(ringing, default=0.0) / 8]
