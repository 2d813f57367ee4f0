"""The broad modes of a residual, all at once: the matrix pencil method, an octave at a time.

Broad peaks hide each other in a spectrum. The poles that stay put as the order of the pencil
changes are taken, as on a stabilisation chart.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._mathematics.least_squares import solve_gram
from .._mathematics.realization import pencil_poles
from .._typing import Array
from .track import Track
from .waves import Wave

# The samples that are used at each rate, and the orders that must agree
_N_SAMPLES, _ORDERS = 160, (18, 26)
# A stable pole moves by less than this share of its decay rate.
_STABLE = 0.1
# The octave, in radians a sample, that halving the rate leaves free of aliases
_LOW, _HIGH = 0.3 * np.pi, 0.6 * np.pi
_HALF_BAND = np.sinc(np.arange(-9, 10) / 2) * np.kaiser(19, 5.6) / 2


def stable_poles(residual: Array, lengths: Array) -> Array:
    """Exponents, with positive frequencies, of the modes that die within some dozens of cycles."""
    decays = [x[:, :n] for x, n in zip(residual, lengths, strict=True)]
    found, stride = [], 1
    while decays := [x for x in decays if x.shape[1] >= 3 * max(_ORDERS)]:
        low, high = pencil_poles([x[:, :_N_SAMPLES] for x in decays], _ORDERS)
        moved = np.abs(high[:, None] - low).min(axis=1)
        stable = (moved < -_STABLE * high.real) & (-high.real * _N_SAMPLES > 1)
        stable &= (high.imag >= _LOW) & (high.imag < (_HIGH if stride > 1 else np.pi))
        found += list(high[stable] / stride)
        decays = [
            sliding_window_view(x, len(_HALF_BAND), axis=1)[:, ::2] @ _HALF_BAND for x in decays
        ]
        stride *= 2
    return np.array(found)


def linear_modes(residual: Array, lengths: Array, poles: Array) -> list[Wave]:
    """With the starts and shapes that fit best together. They have no keys yet."""
    spans = np.minimum(7 / -poles.real + 4, lengths.max()).astype(int)
    waves = np.exp(np.outer(np.arange(spans.max()), poles.conj())).view(float)
    fits = np.array(
        [
            solve_gram(waves[:n].T @ waves[:n], waves[:n].T @ x[:, :n].T, 1e-9)
            for x, n in zip(residual, np.minimum(lengths, spans.max()), strict=True)
        ]
    )
    modes = []
    for pole, span, own in zip(
        poles, spans, (fits[:, ::2] + 1j * fits[:, 1::2]).swapaxes(0, 1), strict=True
    ):
        starts, sizes, shapes = np.linalg.svd(own, full_matrices=False)
        track = Track.of_pole(pole, np.log(starts[:, 0] * sizes[0] + 1e-12), span)
        modes.append(Wave(0, track, shapes[:1], lengths))
    return modes
