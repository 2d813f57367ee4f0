"""A first guess for a mode whose frequency sweeps: its ridge in a spectrogram.

No few poles describe such a mode, and a ridge slips no cycle however far the frequency moves.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander
from scipy import fft

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .peaks import Candidate
from .track import Track, integral, nodes
from .waves import Terms, Wave

# Over the noise in a spectrogram
_VISIBLE = 8.0
_CYCLES_A_FRAME = 2.5
# No frame's amplitude and phase are trusted beyond this, as a sweep within it biases them.
_BIAS = 0.03


class Ridge(NamedTuple):
    decay: int
    frames: Array
    bins: Array  # fractional
    heights: Array  # of the logarithm of the amplitude, over that of the nearest bin


def _follow(
    power: Array, frame: int, at: int, floor: float, direction: int
) -> list[tuple[int, float, float]]:
    """From a cell of a spectrogram, along the peak until it is lost."""
    cells: list[tuple[int, float, float]] = []
    position, speed = float(at), 0.0
    least = lowest = float(power[frame, at])
    while 0 <= frame < len(power):
        first = max(round(position + speed) - 3, 0)
        near = power[frame, first : first + 7]
        k = int(near.argmax()) if len(near) else 0
        if not 0 < k < len(near) - 1 or near[k] < max(floor, 1e-5 * least):
            break
        # A ridge that rises again has met another mode.
        if direction > 0 and near[k] > 10 * lowest:
            break
        left, top, right = np.log(near[k - 1 : k + 2] + 1e-30).tolist()
        shift = 0.5 * (left - right) / min(left - 2 * top + right, -1e-9)
        speed = 0.5 * speed + 0.5 * (first + k + shift - position) * bool(cells)
        position, lowest = first + k + shift, min(lowest, float(near[k]))
        cells.append((frame, position, 0.125 * (right - left) * shift))
        frame += direction
    return cells


def _ridges(power: Array, n_frames: Array, at: float, floor: float) -> list[Ridge]:
    """One in each decay that shows the peak. The range searched grows with the ridges found."""
    low, high = at - 1.5, at + 1.5
    ridges: list[Ridge] = []
    crests = power * ((power >= np.roll(power, 1, axis=2)) & (power >= np.roll(power, -1, axis=2)))
    waiting = [decay for decay in range(len(power)) if n_frames[decay] > 0]
    while waiting:
        first = max(int(np.ceil(low)), 1)
        cells = crests[waiting, :, first : int(high) + 1]
        if not cells.size or not cells.max() > 2 * floor:
            break
        row, frame, k = map(int, np.unravel_index(cells.argmax(), cells.shape))
        decay = waiting.pop(row)
        own = power[decay, : n_frames[decay]]
        found = _follow(own, frame, first + k, floor, -1)[:0:-1] + _follow(
            own, frame, first + k, floor, 1
        )
        # A mode is there from the start of a decay.
        if found and found[0][0] <= max(2, len(found) // 4):
            frames, bins, heights = np.transpose(found)
            ridges.append(Ridge(decay, frames.astype(int), bins, heights))
            strong = np.concatenate([r.bins[: max(2 * len(r.bins) // 3, 1)] for r in ridges])
            margin = 1.5 + 0.5 * np.ptp(strong)
            low, high = min(low, strong.min() - margin), max(high, strong.max() + margin)
    return ridges


class Frames(NamedTuple):
    """log r + iθ at `times`, of shape (n_decays, n_times), where the weights are not zero."""

    times: Array
    logs: Array
    weights: Array


def follow_ridge(residual: Array, lengths: Array, candidate: Candidate) -> Frames | None:
    """None if no decay shows a ridge through the peak."""
    span = min(int(lengths.max()), 60 * candidate.length)
    period = 2 * np.pi / min(candidate.frequency, np.pi - candidate.frequency + 1e-9)
    window = int(min(max(candidate.length / 6, _CYCLES_A_FRAME * period, 8), span / 2)) | 1
    hop, size = max(window // 3, 1), fft.next_fast_len(2 * window, real=True)
    taper = np.hanning(window + 2)[1:-1].astype(np.float32)
    at = candidate.frequency * size / (2 * np.pi)
    # The clearest channel, by the peak over the spectrum near it
    first = residual[..., : candidate.length] * np.linspace(1, 0, candidate.length) ** 2
    spectrum, k = (np.abs(fft.rfft(first)) ** 2).sum(axis=0), round(at * candidate.length / size)
    channel = np.argmax(spectrum[:, k] / np.quantile(spectrum[:, : 3 * k + 24], 0.3, axis=1))
    frames = sliding_window_view(residual[:, channel, :span].astype(np.float32), window, axis=1)
    spectra = fft.rfft(frames[:, ::hop] * (taper * 2 / taper.sum()), size)[
        ..., : int(2.5 * at) + 12
    ]
    n_frames = np.clip((np.minimum(lengths, span) - window) // hop + 1, 0, None)
    inside = np.arange(spectra.shape[1]) < n_frames[:, None]
    power = spectra.real**2 + spectra.imag**2
    # The 30 % quantile of an exponential distribution is 0.36 of its mean.
    noise = np.quantile(power[inside][:, max(int(at) - 24, 0) : int(at) + 25], 0.3) / 0.36
    power *= inside[..., None] / np.float32(noise + 1e-14)
    ridges = _ridges(power, n_frames, at, _VISIBLE)
    if not ridges or max(len(ridge.frames) for ridge in ridges) < 5:
        return None
    n_times = max(ridge.frames[-1] for ridge in ridges) + 1
    logs, weights = np.zeros((len(lengths), n_times), complex), np.zeros((len(lengths), n_times))
    for decay, rows, bins, heights in ridges:
        nearest = np.rint(bins).astype(int)
        centred = np.exp(2j * np.pi * nearest * (window // 2) / size)
        values = spectra[decay, rows, nearest] * centred + 1e-30
        rates = 2 * np.pi * bins / size
        expected = hop * (np.cumsum(rates) - (rates + rates[0]) / 2)
        angle = expected + np.unwrap(np.angle(values) - expected)
        found = np.log(np.abs(values)) + heights + 1j * angle
        logs[decay] = found[np.clip(np.arange(n_times) - rows[0], 0, len(rows) - 1)]
        weights[decay, rows] = 1 / (1 / power[decay, rows, nearest] + _BIAS**2)
    return Frames(window // 2 + hop * np.arange(n_times), logs, weights)


def regressed(frames: Frames, log_r: Array, step: int, terms: Terms) -> tuple[Track, float]:
    """The track whose rate is a polynomial in this r, and its mean square error at the frames."""
    times, n_decays = nodes(step, log_r.shape[1] - 1), len(log_r)
    r = np.exp(log_r - log_r.max())
    least = min(r.min(), 0.999)
    rates, own = (
        legvander(2 * (r - least) / (1 - least) - 1, terms.degree),
        np.eye(n_decays)[:, None],
    )
    rates = np.concatenate([0 * own * r[..., None], own * rates[..., :1] * terms.n_own, rates], 2)
    logs = integral(rates, step)
    logs[..., :n_decays] = own
    piece = np.minimum((frames.times + 0.5) // step, len(times) - 2).astype(int)
    share = ((frames.times + 0.5) / step - piece)[:, None]
    design = ((1 - share) * logs[:, piece] + share * logs[:, piece + 1]).reshape(-1, logs.shape[2])
    weighted = design.T * frames.weights.ravel()
    gram = weighted @ design
    # A detuning of a radian or so is cheap, but the law explains what it can.
    gram[n_decays : 2 * n_decays, n_decays : 2 * n_decays] += np.eye(n_decays) * times[-1] ** 2
    found = solve_gram(gram + 0j, weighted @ frames.logs.reshape(-1, 1))[:, 0]
    found[:n_decays][~frames.weights.any(axis=1)] = log_r.max() - 5
    error = np.average(
        np.abs(design @ found - frames.logs.ravel()) ** 2, weights=frames.weights.ravel()
    )
    return Track(step, logs @ found, rates @ found), float(error)


def sweeping_mode(frames: Frames, blank: Wave) -> Wave | None:
    """The mode that follows a ridge. None if a constant frequency does, to within a radian."""
    times, logs, weights = frames
    step = max((times[1] - times[0]) // 2, 1)
    grid = nodes(step, -(-times[-1] // step))
    # Before the first frame, the amplitude keeps its rate.
    rise = np.clip(logs[:, 0].real - logs[:, 2].real, 0, 2) / (times[2] - times[0])
    log_r = np.array([np.interp(grid, times, row) for row in logs.real])
    log_r += np.outer(rise, np.maximum(times[0] - grid, 0))
    log_r[~weights.any(axis=1)] = logs.real[weights > 0].min()
    strong = frames._replace(weights=weights * np.exp(logs.real - logs.real[weights > 0].max()))
    if regressed(strong, log_r, step, Terms())[1] < 0.5**2:
        return None
    options = [Terms(d, int(len(logs) > 1)) for d in (0, 2, 4, 6) if 2 * d < len(times)]
    fits = [regressed(frames, log_r, step, terms) for terms in options]
    enough = 2 * min(error for _, error in fits) + 0.1**2
    k = next(k for k, (_, error) in enumerate(fits) if error <= enough)
    return Wave(blank.key, fits[k][0], blank.shape, blank.lengths, terms=options[k])
