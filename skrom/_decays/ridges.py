"""First guesses: peaks in a residual, their ridges in time, and the modes that follow them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal, stats

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .basis import CONSTANT, N_BASIS, AmplitudeBasis, Form
from .oscillator import Law, Line, Orbit, Oscillator, integral

_FEWEST_CYCLES = 2.5
_FIRST_FORMS = (
    CONSTANT,
    Form((0, 2)),
    Form((0, 1, 2)),
    *(Form(size=n, variable=0.5) for n in (5, 7, 10)),
)
# Of the noise in a spectrogram
_VISIBLE = 8.0


class Candidate(NamedTuple):
    frequency: float
    length: int  # of the window that shows it best: about three decay times
    energy: float
    sharp: bool  # whether it stands out from the spectrum nearby

    @property
    def line(self) -> Line:
        return Line(self.frequency, 3 / self.length, 0.0)


def find_candidates(
    residual: Array, least_energy: float, band: tuple[float, float] = (0.0, np.pi)
) -> list[Candidate]:
    """The damped sinusoids that would explain most, strongest first."""
    n_decays, n, n_channels = residual.shape
    values = np.ascontiguousarray(residual.swapaxes(1, 2), dtype=np.float32)
    looks = n_decays * n_channels
    contrast = max(stats.gamma.isf(1e-7, looks) / stats.gamma.median(looks), 6.0)
    found, length = [], n
    while length >= 12:
        taper = np.linspace(1, 0, length, endpoint=False, dtype=np.float32) ** 2
        size = fft.next_fast_len(int(1.5 * length), real=True)
        spectra = fft.rfft(values[..., :length] * taper, size)
        energy = (spectra.real**2 + spectra.imag**2).sum(axis=(0, 1)) * (2 / (taper @ taper))
        plain = np.median(energy)
        peaks = signal.find_peaks(energy, max(least_energy, contrast * plain))[0]
        peaks = peaks[peaks * length > _FEWEST_CYCLES * size]
        peaks = peaks[np.searchsorted(band, 2 * np.pi * peaks / size) == 1]
        for k in peaks[np.argsort(-energy[peaks])][:40]:
            sides = energy[max(k - 48, 0) : k], energy[k : k + 48]
            floor = max(np.sort(side)[len(side) // 3] for side in sides)
            sharp = bool(energy[k] > 1.5 * contrast * floor)
            found.append(Candidate(2 * np.pi * k / size, length, float(energy[k]), sharp))
        length = int(length / 2.5)
    kept: list[Candidate] = []
    for candidate in sorted(found, key=lambda c: -c.energy):
        if len(kept) < 60 and all(candidate.line.gap(other.line) > 3 for other in kept):
            kept.append(candidate)
    return kept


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
    crests = power * (power == ndimage.maximum_filter1d(power, 5, axis=2))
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


class Tracks(NamedTuple):
    """log r + iθ at `times`, of shape (n_decays, n_times), where the weights are not zero."""

    times: Array
    logs: Array
    weights: Array
    reference: int

    def beginning(self) -> "Tracks | None":
        """Until the amplitude has fallen to a fifth, if that leaves part of them."""
        log_r = np.where(self.weights > 0, self.logs.real, -np.inf)
        high = np.logical_and.accumulate(self.logs.real > log_r.max() - np.log(5), axis=1)
        n = int((high & (self.weights > 0)).any(axis=0).sum())
        if not 4 <= n < 0.8 * len(self.times):
            return None
        return Tracks(
            self.times[:n], self.logs[:, :n], (self.weights * high)[:, :n], self.reference
        )


def track(residual: Array, lengths: Array, candidate: Candidate) -> Tracks | None:
    """Follow a peak through a spectrogram, which slips no cycle however far the frequency moves."""
    span = min(residual.shape[1], 60 * candidate.length)
    period = 2 * np.pi / min(candidate.frequency, np.pi - candidate.frequency + 1e-9)
    window = int(min(max(candidate.length / 6, _FEWEST_CYCLES * period, 8), span / 2)) | 1
    hop, size = max(window // 3, 1), fft.next_fast_len(2 * window, real=True)
    taper = signal.windows.hann(window + 2)[1:-1].astype(np.float32)
    frames = sliding_window_view(residual[:, :span].astype(np.float32), window, axis=1)[:, ::hop]
    at = candidate.frequency * size / (2 * np.pi)
    spectra = fft.rfft(frames * (taper * 2 / taper.sum()), size)[..., : int(2.5 * at) + 12]
    n_frames = np.clip((np.minimum(lengths, span) - window) // hop + 1, 0, None)
    inside = np.arange(frames.shape[1]) < n_frames[:, None]
    squares = spectra.real**2 + spectra.imag**2
    band = slice(max(int(at) - 24, 0), int(at) + 25)
    noise = np.quantile(squares[inside][..., band], 0.3, axis=(0, 2)) / 0.36 + 1e-14
    # Channels count by their signal over their noise at this peak.
    clarity = squares[:, :6, :, round(at)].mean(axis=(0, 1)) / noise
    share = np.where(clarity > 0.03 * clarity.max(), clarity, 0.0) / (clarity.sum() + 1e-300)
    power = (
        np.einsum("hfcb,c->hfb", squares, (share / noise).astype(np.float32)) * inside[..., None]
    )
    ridges = _ridges(power, n_frames, at, _VISIBLE)
    if not ridges or max(len(ridge.frames) for ridge in ridges) < 3:
        return None
    reference = int(np.argmax(clarity > 0.25 * clarity.max()))
    n_times = max(ridge.frames[-1] for ridge in ridges) + 1
    logs, weights = np.zeros((len(lengths), n_times), complex), np.zeros((len(lengths), n_times))
    for decay, rows, bins, heights in ridges:
        nearest = np.rint(bins).astype(int)
        centred = np.exp(2j * np.pi * nearest * (window // 2) / size)
        values = spectra[decay, rows, reference, nearest] * centred + 1e-30
        rates = 2 * np.pi * bins / size
        expected = hop * (np.cumsum(rates) - (rates + rates[0]) / 2)
        angle = expected + np.unwrap(np.angle(values) - expected)
        found = np.log(np.abs(values)) + heights + 1j * angle
        logs[decay] = found[np.clip(np.arange(n_times) - rows[0], 0, len(rows) - 1)]
        weights[decay, rows] = 1 / (1 / power[decay, rows, nearest] + 0.03**2)
    return Tracks(window // 2 + hop * np.arange(n_times), logs, weights, reference)


def _regress(
    tracks: Tracks, values: Array, integrals: Array, basis: AmplitudeBasis, most: int = 10
) -> tuple[Law, Array, Array, Array]:
    """The simplest law that follows the values well enough; its coefficients, starts, detuning."""
    root, n_decays = np.sqrt(tracks.weights), len(values)
    time = tracks.times / tracks.times[-1]
    own = np.eye(n_decays)[:, None] * root[..., None]
    n_points, n_tracks = np.count_nonzero(root), np.count_nonzero(root.any(axis=1))
    fits: list[tuple[float, Law, Array, Array, Array]] = []
    for scattered in (False, True)[: 1 + (n_tracks > 1)]:
        for form in _FIRST_FORMS:
            n = form.n_coefficients + n_tracks * (1 + scattered)
            if fits and (2.5 * n > n_points or form.n_coefficients > most):
                break
            span = basis.span(form)
            columns = [integrals @ span * root[..., None], own, own * time[:, None] * scattered]
            design = np.concatenate(columns, axis=2).reshape(root.size, -1)
            gram = design.T @ design
            # A detuning of a radian or so is cheap, but the curve explains what it can.
            gram[-n_decays:, -n_decays:] += np.eye(n_decays)
            found = solve_gram(gram, design.T @ (values * root).reshape(-1, 1))[:, 0]
            error = np.mean((design @ found - (values * root).ravel()) ** 2) * root.size / n_points
            detuning = found[-n_decays:] / tracks.times[-1]
            law = Law(form, (), float(np.abs(detuning).max() + 1e-3 / tracks.times[-1]) * scattered)
            coefficients = span @ found[: form.n_coefficients]
            fits.append((error, law, coefficients, found[-2 * n_decays : -n_decays], detuning))
    enough = 2 * min(fit[0] for fit in fits) + 1
    return next(fit[1:] for fit in fits if fit[0] <= enough)


def along(tracks: Tracks, key: int, lengths: Array, n_channels: int) -> Oscillator:
    """The mode whose orbits follow the tracks."""
    times, logs, weights, reference = tracks
    hop, present = int(times[1] - times[0]), weights.max(axis=1) > 0
    log_r = logs.real
    rise = np.clip(log_r[:, 0] - log_r[:, 2], 0, 2) * times[0] / (2 * hop)
    top = np.maximum(log_r[:, 0] + rise, log_r.max(axis=1))[present].max()
    basis = AmplitudeBasis(float(np.exp(log_r[weights > 0].min())), float(np.exp(top)))
    design = basis.design(log_r)
    integrals = integral(design, hop) + times[0] * design[:, :1]
    step = max(hop // 2, 1)
    nodes = step * np.arange(-(-times[-1] // step) + 1)
    guess = np.array([np.interp(nodes, times, row) for row in log_r]) + 0j
    shape, orbit = np.eye(1, n_channels, reference, complex), Orbit(step, guess, 0 * guess)
    for most in (10, 3, 1):
        decay_law, decay, sizes, decay_detuning = _regress(tracks, log_r, integrals, basis, most)
        mode = Oscillator(
            key,
            basis,
            decay + 0j,
            sizes + 0j,
            present,
            reference,
            shape,
            orbit,
            decay_detuning + 0j,
        )
        mode = mode.integrated(step, len(nodes) - 1, {})
        # A flexible law may follow the track, and still have an orbit that runs away from it.
        if np.average((mode.orbit.at(times).real - log_r) ** 2, weights=weights) < 0.3**2:
            break
    # The phase is far more sensitive than the amplitude, so it is fitted on the model's own r.
    sums = integral(basis.design(mode.orbit.logs.real), step)
    piece = np.minimum(times // step, len(nodes) - 2)
    share = (times / step - piece)[:, None]
    integrals = (1 - share) * sums[:, piece] + share * sums[:, piece + 1]
    law, frequency, angles, detuning = _regress(tracks, logs.imag, integrals, basis)
    mode = replace(
        mode,
        coefficients=decay + 1j * frequency,
        starts=sizes + 1j * angles,
        detuning=decay_detuning + 1j * detuning,
        laws=(decay_law, law),
    )
    return mode.integrated(step, len(nodes) - 1, {})


def linear_modes(target: Array, lengths: Array, poles: Array, keys: list[int]) -> list[Oscillator]:
    """Linear modes with these exponents, and the starts and shapes that fit best."""
    span = int(min(target.shape[1], 7 / max(-poles.real.max(), 1e-12) + 4))
    waves = np.exp(np.outer(np.arange(span), poles.conj())).view(float)
    fits = [
        solve_gram(waves[:n].T @ waves[:n], waves[:n].T @ y[: min(n, span)], 1e-9)
        for y, n in zip(target, lengths, strict=True)
    ]
    amplitudes = np.array(fits)[:, ::2] + 1j * np.array(fits)[:, 1::2]
    modes, step = [], -(-span // 8)
    for key, pole, values in zip(keys, poles, amplitudes.swapaxes(0, 1), strict=True):
        sizes = np.linalg.norm(values, axis=0)
        reference = int(np.argmax(sizes > 0.5 * sizes.max()))
        starts, top = (
            np.log(values[:, reference] + 1e-20),
            np.abs(values[:, reference]).max() + 1e-20,
        )
        logs = starts[:, None] + pole * step * np.arange(9)
        basis = AmplitudeBasis(top * max(np.exp(min(pole.real, 0) * span), 0.01), top)
        present = starts.real > np.log(top / 300)
        shape, orbit = np.eye(1, len(sizes), reference, complex), Orbit(step, logs, 0 * logs + pole)
        coefficients = np.full(N_BASIS, pole)
        modes.append(
            Oscillator(
                key, basis, coefficients, starts, present, reference, shape, orbit, 0 * starts
            )
        )
    return modes


def two_poles(target: Array, lengths: Array, line: Line) -> Array | None:
    """The two exponents that explain a band best, by the matrix pencil method."""
    span = int(min(lengths.max(), target.shape[1], 4 / line.width))
    hop = max(span // 64, 1)
    window = max(3 * hop, int(4 * np.pi / line.frequency))
    if span < 2 * window + 8 * hop:
        return None
    probe = signal.windows.hann(window + 2)[1:-1] * np.exp(-1j * line.frequency * np.arange(window))
    n_lags, rows = (span - window) // hop // 3 + 2, []
    for y, n in zip(target, np.minimum(lengths, span), strict=True):
        if n >= window + hop * n_lags:
            band = sliding_window_view(y[:n], window, axis=0)[::hop] @ probe
            band *= np.exp(-1j * line.frequency * hop * np.arange(len(band)))[:, None]
            rows.append(sliding_window_view(band, n_lags, axis=0).reshape(-1, n_lags))
    stacked = np.vstack(rows)
    axes = np.linalg.eigh(stacked.T @ stacked.conj())[1][:, -2:]
    poles = (
        np.log(np.linalg.eigvals(np.linalg.lstsq(axes[:-1], axes[1:], rcond=None)[0]) + 1e-9) / hop
    )
    return np.minimum(poles.real, 0.0) + 1j * (poles.imag + line.frequency)
