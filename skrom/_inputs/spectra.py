"""The spectra of driven records, and the rate at which they are fitted. In cycles per sample."""

import numpy as np
from scipy import signal

from .._typing import Array

_LONGEST_BLOCK = 16_384
# So few steps are quick to fit, and a slower rate would only blur the input's steps.
_FEWEST_STEPS = 2000


def mean_spectrum(records: list[Array], n_block: int | None = None) -> tuple[Array, Array]:
    """Welch's estimate, summed over the channels."""
    typical = int(np.median([len(x) for x in records]))
    n_block = n_block or min(max(typical // 4, 256), typical, _LONGEST_BLOCK)
    power = np.zeros(n_block // 2 + 1)
    for x in records:
        own = signal.welch(x, nperseg=min(n_block, len(x)), nfft=n_block, axis=0)[1]
        power += len(x) * own.sum(axis=1)
    return np.fft.rfftfreq(n_block), power


def strongest_period(records: list[Array]) -> float:
    """In samples. Power is weighted by frequency, or a drift would pass for a resonance."""
    cycles, power = mean_spectrum(records)
    if len(cycles) < 6:
        return 4.0
    return float(1 / cycles[3 + np.argmax((power * cycles)[3:-1])])


def driven_stride(records: list[Array]) -> int:
    """Keep 12 samples a cycle of the main motion, and all that stands above the noise."""
    cycles, power = mean_spectrum(records)
    if len(cycles) < 64:
        return 1
    energy = np.cumsum(np.where(power > 10 * np.median(power), power, 0.0))
    if not energy[-1] > 0.5 * power.sum():
        return 1
    # A tail no larger than the noise, such as hum, is not worth a faster rate.
    tail = max(1e-5, 2 * np.median(power) / power.mean())
    main, last = cycles[np.searchsorted(energy, energy[-1] * np.array([0.99, 1 - tail]))]
    main = max(main, 1 / strongest_period(records))
    most = sum(map(len, records)) / _FEWEST_STEPS
    return max(int(min(1 / (12 * main), 0.3 / max(last, main), most)), 1)


def decimated(x: Array, stride: int) -> Array:
    """Every so many rows from the first, without what would alias."""
    if stride == 1:
        return np.asarray(x, dtype=float)
    options = {"window": ("kaiser", 8.0), "padtype": "antireflect"}
    return signal.resample_poly(np.asarray(x, dtype=float), 1, stride, axis=0, **options)
