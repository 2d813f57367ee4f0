"""The spectral peaks of raw decays. Frequencies are in cycles per sample."""

from dataclasses import dataclass

import numpy as np

# A peak and a frequency this close, as a share of the frequency, are of the same mode.
SAME_MODE = 0.15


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
