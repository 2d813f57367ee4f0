"""What does not oscillate: offsets, drift, and the shift of the mean that comes with a mode."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .baseband import LEAST_VARIANCE
from .track import bounded
from .variable_projection import PENALTY
from .waves import Wave

_PENALTY = PENALTY / 2  # of a real parameter
_N_BLOCKS = 256
_DRIFT_SIZES = (1, 2, 4)
# Rumble is taken out up to this share of the lowest mode's frequency.
_CUTOFF = 0.7
# Of a decay, and of a self-excited mode, whose shift may lag until it nears the cycle
_SHIFT_POWERS = (2.0, 4.0, 1.0), (2.0, 4.0, 10.0)


class Background(NamedTuple):
    signal: Array
    shifts: dict[tuple[int, float], Array]  # (mode, power of r): each channel's coefficient
    drift: Array  # its range in each channel


def _rumble(x: Array, cutoff: float) -> Array:
    """The part below the cutoff, as far up as it stands above the spectrum beyond."""
    spectrum, stop = fft.dct(x, axis=0, norm="ortho"), int(cutoff * len(x) / np.pi)
    if not 4 <= stop < len(x) - 8:
        return np.zeros_like(x)
    squares = spectrum**2
    level = np.median(squares[stop : 4 * stop + 32], axis=0) / 0.455 + LEAST_VARIANCE
    gains = np.cumsum(np.minimum(squares[:stop] / level, 100) - _PENALTY, axis=0)
    last = np.where(gains.max(axis=0) > 10 * _PENALTY, gains.argmax(axis=0), -1)
    return fft.idct(spectrum * (np.arange(len(x))[:, None] <= last), axis=0, norm="ortho")


def fit_background(
    target: Array, lengths: Array, modes: list[Wave], lowest: float, n_cycles: float
) -> Background:
    """`modes` may shift the mean. Without the `lowest` frequency, a drift is at most a cubic.

    The strongest mode has `n_cycles` in the longest decay.
    """
    (n_decays, n_channels, _), span = target.shape, lengths.max()
    # Blocks are shorter at the start, where the modes change faster.
    edges = np.unique(
        ((np.geomspace(1, 21, _N_BLOCKS, endpoint=False) - 1) * span / 20).astype(int)
    )
    counts = np.clip(lengths[:, None] - edges, 0, np.diff(edges, append=span))
    root, times = np.sqrt(counts)[..., None], edges + (np.diff(edges, append=span) - 1) / 2
    values = np.add.reduceat(target, edges, axis=2).swapaxes(1, 2) / np.maximum(root, 1)
    terms = [(mode.key, power) for mode in modes for power in _SHIFT_POWERS[mode.may_grow]]
    logs = {mode.key: bounded(mode.track.at(times)[0]).real for mode in modes}
    shifts = np.zeros((n_decays, len(times), len(terms)))
    for column, (key, power) in enumerate(terms):
        shifts[..., column] = np.exp(power * logs[key])
    both = np.concatenate([shifts * root, values], axis=2)
    n_values = np.count_nonzero(counts)

    best = None
    # Beside a mode that grows, a drift would take over the shift of the mean.
    for size in _DRIFT_SIZES[: 1 if any(mode.may_grow for mode in modes) else None]:
        # Over a few cycles, a curved drift could take the place of part of a mode.
        if size > 1 and (4 * size * n_decays > n_values or size > max(n_cycles / 2, 2)):
            break
        bases = np.array(
            [
                np.polynomial.legendre.legvander(np.minimum(2 * times / n, 2) - 1, size - 1)
                for n in lengths
            ]
        )
        weighted = (bases * root).swapaxes(1, 2)
        drifts = solve_gram(weighted @ weighted.swapaxes(1, 2), weighted @ both, 1e-9)
        rest = (both - weighted.swapaxes(1, 2) @ drifts).reshape(-1, both.shape[2])
        gram, n = rest.T @ rest, len(terms)

        def criterion(
            used: list[int], gram: Array = gram, n: int = n, size: int = size
        ) -> tuple[float, Array]:
            found = solve_gram(gram[np.ix_(used, used)], gram[used, n:], 1e-9)
            errors = gram.diagonal()[n:] - np.sum(found * gram[used, n:], axis=0)
            fit = n_values * np.log(np.maximum(errors, 0) / n_values + LEAST_VARIANCE).sum()
            count = n_channels * (n_decays * size + len(used)) + 3 * len(used)
            return fit + _PENALTY * count, found

        used: list[int] = []
        while options := [
            [*used, k] for k in range(n) if k not in used and (k % 3 != 1 or k - 1 in used)
        ]:
            choice = min(
                options, key=lambda option: criterion(option)[0] + option[-1] % 3 * _PENALTY / 2
            )
            if criterion(choice)[0] >= criterion(used)[0]:
                break
            used = choice
        score, found = criterion(used)
        if best is None or score < best[0]:
            best = score, used, found, bases @ (drifts[..., n:] - drifts[..., used] @ found)
    assert best is not None
    _, used, found, drift = best
    slow, samples = drift + shifts[..., used] @ found, np.arange(span)
    signal = np.zeros(target.shape, np.float32)
    for decay, n in enumerate(lengths):
        for channel in range(n_channels):
            signal[decay, channel, :n] = np.interp(samples[:n], times, slow[decay, :, channel])
    named = {terms[k]: row for k, row in zip(used, found, strict=True)}
    wander = np.ptp(drift, axis=1)
    for decay, n in enumerate(lengths if lowest > 0 else ()):
        rumble = _rumble((target[decay, :, :n] - signal[decay, :, :n]).T, _CUTOFF * lowest)
        signal[decay, :, :n] += rumble.T
        wander[decay] += np.ptp(rumble, axis=0)
    return Background(signal, named, wander.max(axis=0))
