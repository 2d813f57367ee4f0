"""Sliding-window filters. Frequencies are in cycles per sample.

A bank's taps have shape (window, n_channels, n_states), and each state is the sum of taps times
signal over one window.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np
import scipy  # its `signal` loads on first use, which takes a second
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._typing import Array

_CHUNK_VALUES = 1_000_000
# From this many windows over each sample, or in a record, convolution is quicker by FFT.
_FFT_PAYS = 64
# Flat tops may raise the noise by this factor over plain bands.
_NOISE_ALLOWANCE = 1.6


def windows(x: Array, window: int, stride: int, spacing: int = 1) -> Iterator[Array]:
    """Chunks of flattened windows, of shape (n_windows, n_taps × n_channels)."""
    view = sliding_window_view(x, window, axis=0)[::stride, :, ::spacing].swapaxes(1, 2)
    size = max(1, _CHUNK_VALUES // view[0].size)
    for first in range(0, len(view), size):
        chunk = np.array(view[first : first + size], dtype=float)
        yield chunk.reshape(len(chunk), -1)


def apply_taps(
    records: Iterable[Array], taps: Array, stride: int, offset: Array | float = 0.0
) -> list[Array]:
    """The states of signals of shape (n_samples, n_channels), one for every `stride` samples."""
    window, n_channels, n_states = taps.shape
    response = cache(lambda size: fft.rfft(taps.T, size).conj())

    def directly(x: Array) -> Array:
        flat, offsets = taps.reshape(-1, n_states), np.resize(offset, window * n_channels)
        return np.vstack([(chunk - offsets) @ flat for chunk in windows(x, window, stride)])

    def by_overlap_save(x: Array) -> Array:
        size = fft.next_fast_len(min(max(4 * window, 2048), len(x)), real=True)
        step = stride * ((size - window) // stride + 1)
        states = np.empty(((len(x) - window) // stride + 1, n_states))
        for first in range(0, len(x) - window + 1, step):
            spectrum = fft.rfft((np.asarray(x[first : first + size], dtype=float) - offset).T, size)
            part = states[first // stride : (first + step) // stride]
            filtered = fft.irfft(np.einsum("cf,scf->sf", spectrum, response(size)), size)
            part[:] = filtered[:, ::stride][:, : len(part)].T
        return states

    # Windows that overlap much are cheaper by FFT, with the channels summed in the spectrum.
    sparse = window * min(n_channels, 4) <= _FFT_PAYS * stride
    few = window + _FFT_PAYS * stride
    return [(directly if sparse or len(x) < few else by_overlap_save)(x) for x in records]


def quadrature_filters(
    bands: Sequence[float] | Array, nulls: Sequence[float] | Array, window: int
) -> Array:
    """Complex filters, (window, n_bands), for each band's analytic signal at the window's centre.

    They come from a tapered least-squares fit of all the sinusoids and a constant at once, so each
    is blind to the others even in a short window. Each sinusoid's envelope may also slope and bend,
    which flattens the passband, as far as that does not amplify noise.
    """
    steps = np.arange(window) - window // 2
    time = steps / (window / 2)
    taper = np.cos(np.pi * steps / (window + 1)) ** 2
    taper /= taper.sum()

    def waves(frequencies: Sequence[float] | Array) -> Array:
        phases = 2 * np.pi * np.outer(frequencies, steps)
        return np.vstack([np.cos(phases), -np.sin(phases)])

    own, other = waves(bands), waves(nulls)
    exact = np.vstack([own, np.ones(window)])
    basis = np.vstack([exact, other, exact * time, own * time**2, other * time])
    gram = (basis * taper) @ basis.T
    softness = np.ones(len(basis))
    softness[: len(exact)], softness[len(exact) : len(exact) + len(other)] = 0.0, 0.01

    def design(ridge: float) -> Array:
        rows = np.linalg.solve(
            gram + np.diag(ridge * softness + 1e-12), np.eye(len(gram), len(own))
        )
        real, imaginary = np.split(rows.T @ basis * taper, 2)
        return (real + 1j * imaginary).T

    limit = _NOISE_ALLOWANCE * np.linalg.norm(design(1e4), axis=0)
    for ridge in 10.0 ** np.arange(-6, 5):
        filters = design(ridge)
        if np.all(np.linalg.norm(filters, axis=0) <= limit):
            break
    # Exactly blind to an offset, however large.
    return filters - np.outer(taper, filters.sum(axis=0))


def band_signals(x: Array, filters: Array, stride: int) -> Array:
    """Each band in each channel, of shape (n_windows, n_channels, n_bands)."""
    taps = np.ascontiguousarray(filters).view(float)[:, None, :]
    channels = apply_taps(x.T[..., None], taps, stride)
    return np.stack(channels, axis=1).view(complex)


def mode_shapes(signals: list[Array]) -> Array:
    """The dominant shape in each band, (n_channels, n_bands), with its largest entry real."""
    covariance = sum(np.einsum("ncb,ndb->bcd", y, y.conj()) for y in signals)
    shapes = np.linalg.eigh(covariance)[1][:, :, -1]
    lead = np.take_along_axis(shapes, np.abs(shapes).argmax(axis=1)[:, None], axis=1)
    return (shapes * np.abs(lead) / lead).T


def tapered_bank(filters: Array, shapes: Array, scale: Array, stride: int) -> tuple[Array, Array]:
    """Taps, and the read-out matrix that gives back the signal exactly.

    The states are each band's in-phase and quadrature parts, then what the bands leave of each
    channel: first below the states' Nyquist frequency, then above it, if there is a stride.
    """
    window, n_channels = len(filters), len(scale)
    modal = filters[:, None, :] * (shapes.conj() / scale[:, None]) * scale[0]
    taps = np.ascontiguousarray(modal).view(float)
    readout = np.ascontiguousarray(shapes.conj() * scale[:, None] / scale[0]).view(float)
    centre = np.zeros(window)
    centre[window // 2] = 1.0
    slow = scipy.signal.firwin(window, 0.8 / stride, window="blackman") if stride > 1 else centre
    identity = np.eye(n_channels)
    rest = [slow[:, None, None] * identity - taps @ readout.T]
    if stride > 1:
        rest.append((centre - slow)[:, None, None] * identity)
    return np.concatenate([taps, *rest], axis=2), np.hstack([readout, *[identity] * len(rest)])


def paper_bank(bands: Array, window: int, delay: int, n_channels: int) -> tuple[Array, Array]:
    """The rectangular bank of Szalai 2023, appendix B.2: cosine and sine rows for each channel."""
    bins = np.arange(1, window // 2 + 1)
    trajectory = np.searchsorted((bands[1:] + bands[:-1]) / 2, bins / window)
    rows, norms = [], []
    for band in range(len(bands)):
        for is_cosine in (True, False):
            own = bins[trajectory == band]
            weights = (np.cos if is_cosine else np.sin)(2 * np.pi * own * delay / window)
            spectrum = np.zeros(window // 2 + 1, dtype=complex)
            spectrum[own] = weights if is_cosine else -1j * weights
            spectrum[0] = has_mean = is_cosine and band == 0
            norms.append(np.sqrt(weights @ weights + has_mean / 2) or 1.0)
            rows.append(np.fft.irfft(spectrum, window) / norms[-1])
    identity = np.eye(n_channels)
    taps = np.einsum("sw,cd->wcds", np.array(rows), identity).reshape(window, n_channels, -1)
    return taps, np.kron(identity, norms)


def paper_delay(bands: Array, window: int) -> int:
    """Szalai 2023 leaves the index ℓ open. Take the one with the best conditioned pairs of rows."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(window), bands))

    def roundness(delay: int) -> float:
        responses = paper_bank(bands, window, delay, 1)[0][:, 0].T @ waves
        cosine, sine = responses[::2].diagonal(), responses[1::2].diagonal()
        area = np.abs((cosine * sine.conj()).imag)
        return float(np.min(area / (np.abs(cosine) ** 2 + np.abs(sine) ** 2 + 1e-300)))

    return max(np.linspace(0.3 * window, 0.7 * window, 101).astype(int).tolist(), key=roundness)
