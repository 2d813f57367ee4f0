"""The pulses in a hammer's force, and their spectra."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

# A push of this share of the hardest one counts, if it also stands above the noise.
_FAINTEST = 0.03
_NOISE_MARGIN = 7.0
# An anti-alias filter rings for about this many samples on each side of a short pulse.
_RINGING = 8


class Pulse(NamedTuple):
    first: int  # the sample of force[0]
    force: Array  # above the sensor's baseline
    n_peaks: int
    whole: bool  # False if the recording starts during it, or if its top is clipped

    @property
    def centre(self) -> float:
        """In samples of the recording."""
        energy = np.square(self.force)
        return self.first + float(np.arange(len(energy)) @ energy / energy.sum())

    def spectrum(self, frequency: Array | float) -> Array:
        """The sum of force·exp(−i·frequency·(n − centre)), for radians a sample."""
        times = self.first + np.arange(len(self.force)) - self.centre
        return np.exp(-1j * np.multiply.outer(frequency, times)) @ self.force


def find_pulses(force: Array) -> list[Pulse]:
    """Empty unless the signal is short pushes of one sign, with silence between them."""
    force = np.asarray(force, dtype=float) - np.median(force)
    if not force.any() or not np.isfinite(force).all():
        return []
    push = force / force[np.argmax(np.abs(force))]
    least = max(_FAINTEST, _NOISE_MARGIN * 1.48 * float(np.median(np.abs(push))))
    if push.min() < -0.5 or least > 0.5 or np.mean(np.abs(push) > 0.2) > 0.1:
        return []
    runs = np.flatnonzero(np.diff(push > least, prepend=False, append=False)).reshape(-1, 2)
    windows: list[list[int]] = []
    for first, stop in runs.tolist():
        margin = _RINGING + (stop - first) // 2
        if windows and first - margin < windows[-1][1]:
            windows[-1][1] = max(stop + margin, windows[-1][1])
        else:
            windows.append([max(first - margin, 0), stop + margin])
    pulses = []
    for first, stop in windows:
        before, own = force[max(first - 8 * _RINGING, 0) : first], push[first:stop]
        # A load cell's baseline sags after a hit, so the level just before it is the zero.
        baseline = np.median(before) if len(before) >= _RINGING else 0.0
        top = own.max()
        # Two peaks count apart if the force dips by a quarter of its top between them.
        rims = np.minimum(np.maximum.accumulate(own), np.maximum.accumulate(own[::-1])[::-1])
        n_peaks = 1 + int(np.count_nonzero(np.diff(rims - own.clip(0) >= 0.25 * top))) // 2
        cut = first == 0 and own[:2].min() > 0.3 * top
        clipped = np.count_nonzero(own == top) > max(3, 0.25 * np.count_nonzero(own > top / 2))
        # A top that is flat from flank to flank is a rectangular pulse.
        clipped &= np.count_nonzero((own > 0.1 * top) & (own < top)) > 2
        pulses.append(Pulse(first, force[first:stop] - baseline, n_peaks, not (cut or clipped)))
    return pulses
