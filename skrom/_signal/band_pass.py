"""The classical estimate, free of any model: a band-pass filter and the analytic signal."""

import numpy as np
from scipy import fft, signal

from .._typing import Array

_N_WINDOWS = 12
_DOWN_TO = 0.03


def band_pass_estimate(x: Array, frequency: float, half_width: float) -> Array:
    """Rows of (RMS amplitude, frequency, damping ratio) along one decay, in cycles per sample."""
    n = fft.next_fast_len(len(x) + int(min(6 / half_width, len(x))), real=True)
    ramp = np.linspace(-1, 1, len(x))
    spectrum = fft.rfft(x - x.mean() - ramp * (ramp @ x) / (ramp @ ramp), n)
    first = max(int((frequency - half_width) * n), 1)
    band = spectrum[first : int((frequency + half_width) * n) + 1]
    size = fft.next_fast_len(max(4 * len(band), 256))
    # Only the band's own bins are transformed back, which gives the analytic signal decimated.
    analytic = fft.ifft(band * signal.windows.tukey(len(band), 0.8), size) * 2 * size / n
    times = np.arange(size) * n / size
    margin = min(2.5 / half_width, len(x) / 4)
    clear = (times > margin) & (times < len(x) - margin)
    analytic, times = analytic[clear], times[clear]
    level = np.abs(analytic)
    if not len(level) or not level.max() > 0:
        return np.empty((0, 3))
    faded = np.flatnonzero((level < _DOWN_TO * level.max()) & (times > times[level.argmax()]))
    stop = faded[0] if len(faded) else len(level)
    logs = np.log(level + 1e-300) + 1j * np.unwrap(np.angle(analytic))
    n_windows = int(np.clip((times[stop - 1] - times[0]) * half_width / 1.5, 1, _N_WINDOWS))
    rows = []
    for part in np.array_split(np.arange(stop), n_windows):
        if len(part) > 2:
            centred = times[part] - times[part].mean()
            rate = centred @ logs[part] / (centred @ centred) + 2j * np.pi * first / n
            amplitude = np.exp(logs[part].real.mean()) / np.sqrt(2)
            rows.append([amplitude, rate.imag / (2 * np.pi), -rate.real / rate.imag])
    return np.reshape(rows, (-1, 3))[::-1]
