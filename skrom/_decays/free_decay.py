"""Where each decay is free and unclipped, as a first fit of its waves shows."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._foliation.linear.screening import neighbour_maximum
from .._typing import Array
from .envelope import Envelope, measure
from .modal_model import ModalModel
from .track import bounded
from .variable_projection import PENALTY

# Peaks that are lowered by less than this share bend the damping by a few percent at most: at a
# rail, and in a sensor that gives way gradually.
_LEAST_COMPRESSION, _GENTLE_COMPRESSION = 0.008, 0.025
_JUMP_CONTRAST = 3.0
# A law that bends is known less well above the amplitudes that it was fitted to, by this share.
_LEEWAY = 0.1
# Within the first cycles, a residual of this share of the signal is a bounce, or a hand.
_GROSS_MISFIT = 0.1
# And one of this share is no reason to leave samples out.
_SLIGHT_MISFIT = 0.005


def saturated_until(model: ModalModel) -> Array:
    """For each decay, where a recorder stops flattening its peaks.

    A softening structure flattens an acceleration's peaks too, but it then shifts the frequency by
    more than that, and the effect fades only as the square of the amplitude.
    """
    modes = model.modes
    span = min(modes[0].track.span, int(model.lengths.max()))
    slowest = min(mode.line.frequency for mode in modes[:2])
    size = max(round(4 * np.pi / slowest), span // 150, 24)
    fitted = np.zeros((*model.residual.shape[:2], span), np.float32)
    for part in (mode.signal()[..., :span] for mode in modes):
        fitted[..., : part.shape[2]] += part
    until = np.zeros(len(fitted), dtype=int)
    for decay, channel in np.ndindex(*fitted.shape[:2]):
        n = min(model.lengths[decay], span) // size
        if n < 5:
            continue
        measured = model.decays[decay][: n * size, channel]
        x = fitted[decay, channel, : n * size].reshape(n, size).astype(float)
        y = (measured - model.background.signal[decay, channel, : n * size]).reshape(n, size)
        peak = np.abs(x).max(axis=1) + 1e-300
        lowered = np.ptp(y, axis=1) < np.ptp(x, axis=1)
        x, y = x / peak[:, None], (y - y.mean(axis=1, keepdims=True)) / peak[:, None]
        x = x - x.mean(axis=1, keepdims=True)
        cube, y = (
            p - x * (np.sum(p * x, 1) / (np.sum(x * x, 1) + 1e-300))[:, None] for p in (x**3, y)
        )
        norm = np.sum(cube**2, axis=1) + 1e-300
        compression = -np.sum(cube * y, axis=1) / norm
        explained, total = compression**2 * norm, np.sum(y**2, axis=1) + 1e-300
        clear = (compression > _LEAST_COMPRESSION) & (explained > max(0.15, 12 / size) * total)
        worst = int(np.argmax(compression * clear * (peak > 0.8 * peak.max())))
        if not clear[worst] or compression[worst] < 3 * _LEAST_COMPRESSION or not lowered[worst]:
            continue
        # Beats spare a cell here and there.
        cells = np.flatnonzero(clear & (np.arange(n) >= worst) & (peak > 0.3 * peak.max()))
        cells = cells[: 1 + np.argmax(np.diff(cells, append=2 * n + 5) > 4)]
        stop = cells[-1] + 1
        if stop > 0.85 * n:
            continue
        faded = cells[compression[cells] > compression[worst] / 4][-1] + 1
        mode = max(modes, key=lambda mode: mode.energies[decay].sum())
        frequency = mode.track.at(size * np.array([worst, n]))[1][decay].imag
        shift = abs(frequency[0] / frequency[1] - 1)
        abrupt = peak[faded] > 0.72 * peak[worst] and compression[worst] > max(0.08, shift)
        # Gentle saturation is most of the residual. A weak mode near the harmonic comes and goes.
        plain = np.median((explained / total)[worst : worst + 3]) > 0.5
        if not abrupt and plain and compression[worst] > max(6 * shift, 2 * _GENTLE_COMPRESSION):
            stop = cells[compression[cells] > _GENTLE_COMPRESSION][-1] + 1
        elif not abrupt:
            continue
        until[decay] = max(until[decay], (stop + 0.5) * size)
    return until


def _step_in_rate(found: Envelope, decay: int) -> tuple[float, float]:
    """The times until which a decay was fed, and from which it was stopped.

    A step in time in the decay rate competes with laws that depend on the amplitude.
    """
    used = np.flatnonzero(found.used[decay])[1:]  # The first cell may hold the blow.
    t, log_r = found.times[decay, used], found.logs.real[decay, used]
    if len(t) < 12:
        return 0.0, np.inf
    root = (found.variance[decay, used] + 1e-3**2) ** -0.5
    rates = np.exp(np.outer(log_r - log_r.max(), [0, 1, 2, -1, 0.5, 3]))
    sums = np.vstack(
        [0 * rates[:1], np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(t)[:, None], 0)]
    )
    smooth = root[:, None] * np.column_stack([np.ones(len(t)), sums])
    knots = np.concatenate([t[1:-3], (t[1:-3] + t[2:-2]) / 2])
    fed = knots < t[-1] / 3
    hinges = root * np.maximum(np.where(fed, -1, 1)[:, None] * (t - knots[:, None]), 0)

    def criterion(error: Array, n_terms: int) -> Array:
        n = len(t)
        return (
            np.where(error > n, n * np.log(np.maximum(error, n) / n) + n, error)
            + PENALTY / 2 * n_terms
        )

    plain, best = np.inf, (np.inf, 0, 0.0)
    for columns in ([], [2], [3], [2, 3], [2, 4], [2, 3, 4], [2, 3, 5], [2, 3, 4, 5, 6]):
        basis = np.linalg.qr(smooth[:, [0, 1, *columns]])[0]
        y, x = (v - v @ basis @ basis.T for v in (root * log_r, hinges))
        plain = min(plain, float(criterion(y @ y, len(columns))))
        steps = x @ y / (np.sum(x * x, axis=1) + 1e-300)
        scores = criterion(y @ y - steps * (x @ y), len(columns) + 4)
        if len(columns) < 3:
            best = min(best, (scores.min(), int(scores.argmin()), -steps[scores.argmin()]))
    score, k, step = best
    if score > plain or step < 0.6 * np.ptp(log_r) / np.ptp(t):
        return 0.0, np.inf
    return (t[t > knots[k]][0], np.inf) if fed[k] else (0.0, t[t < knots[k]][-2])


def free_span(model: ModalModel) -> tuple[Array, Array]:
    """For each decay, until when its strongest mode was fed, and from when it was stopped."""
    (mode, *others), first = model.modes, np.zeros_like(model.lengths)
    near = sum(wave.energy for wave in model.cluster(mode)[1:])
    # A shaker drives one mode, and with a close neighbour a beat would look like that.
    if mode.is_linear or mode.energy < max(1.5 * sum(other.energy for other in others), 20 * near):
        return first, model.lengths
    # A step has sidebands, which may have been taken for modes.
    band = model.band(model.cluster(mode))
    found = measure(band, mode, band.values - band.signal(mode))
    first, stop = np.transpose([_step_in_rate(found, decay) for decay in range(len(first))])
    return first.astype(int), np.minimum(stop, model.lengths).astype(int)


def jumps(model: ModalModel) -> tuple[Array, int]:
    """For each decay, where its strongest mode's phase or amplitude steps, or else zero.

    That is a gap in time or a light second hit, which noise can hide from a look at the samples.
    Also returns how many samples that place is in doubt by.
    """
    mode, found = model.modes[0], np.zeros_like(model.lengths)
    band = model.band(model.cluster(mode))
    values = band.values - sum(band.signal(other) for other in model.cluster(mode)[1:])
    # Under half a cycle, a cell has no phase.
    size = int(np.ceil(np.pi / mode.line.frequency / band.step))
    for decay, length in enumerate(model.lengths):
        n = min(length // band.step, band.n_blocks) // size
        if n > 24:
            z = values[decay, : n * size, mode.reference].reshape(n, size).mean(axis=1) + 1e-300
            steps = np.log(z[2:] / z[:-2])
            windows = sliding_window_view(np.pad(steps, 4, "edge"), 9)
            steps = np.abs(
                steps - np.median(windows.real, axis=1) - 1j * np.median(windows.imag, axis=1)
            )
            before, after = neighbour_maximum(steps, 8, 2)
            lone = (steps > _JUMP_CONTRAST * np.maximum(before, after)) & (steps > 0.08)
            lone &= np.abs(z[:-2]) > 0.05 * np.abs(z).max()
            # In the null of a beat the phase steps too.
            sizes = np.pad(np.abs(z), 4, "edge")
            lone &= (sizes[4:-6] > 0.7 * sizes[:-10]) & (sizes[6:-4] > 0.7 * sizes[10:])
            lone[:4] = lone[-8:] = False
            found[decay] = lone.any() * (np.argmax(steps * lone) + 1.5) * size * band.step
    return found, 2 * size * band.step


def _change_point(errors: Array, variance: Array) -> int:
    """The sample from which errors of shape (n_channels, n) have about this variance."""
    surprise = np.minimum((errors**2 / variance).mean(axis=0), 100.0) - 2.5
    return int(np.argmax(np.append(0.0, np.cumsum(surprise))))


def _periods(model: ModalModel, n: float, of_a_decay: float) -> int:
    """So many of the main periods, but at most this share of any strong mode's decay time."""
    strong = [mode.line for mode in model.modes if mode.energy > 0.01 * model.modes[0].energy]
    limit = of_a_decay / max(line.width for line in strong)
    return int(min(n * 2 * np.pi / strong[0].frequency + 4, limit, model.lengths.min() / 16 + 4))


def disturbed_until(model: ModalModel) -> Array:
    """For each decay, until when the model grossly misses the start of its strongest mode."""
    band = model.band(cluster := model.cluster(mode := model.modes[0]))
    signal = band.signal(mode)
    misses = np.abs(band.values - sum(map(band.signal, cluster))) ** 2
    n, delays = int(min(0.7 / mode.line.width, model.lengths.min() / 4)), []
    for k, (decay, rest) in enumerate(zip(model.decays, model.residual, strict=True)):
        variance = np.mean(rest[:, n : 2 * n] ** 2, axis=1) + _GROSS_MISFIT**2 * decay[:n].var(
            axis=0
        )
        delay = _change_point(rest[:, :n], variance[:, None] + 1e-8)
        # Other motion, such as the blow's own, leaves the mode as it is. A bounce changes it.
        blocks = k, slice(delay // band.step + 1)
        changed = misses[blocks].sum() > _GROSS_MISFIT**2 * np.sum(np.abs(signal[blocks]) ** 2)
        delays.append(delay * changed)
    return np.array(delays)


def _variance_after(model: ModalModel, first: int) -> Array:
    """Of the residual over a few cycles, and a slight misfit: (n_decays, n_channels, 1)."""
    stop = first + max(_periods(model, 3, 1), 30)
    parts = zip(model.decays, model.residual, strict=True)
    sizes = [
        (rest[:, first : len(x)][:, : stop - first].T ** 2).mean(axis=0)
        + _SLIGHT_MISFIT**2 * x[:stop].var(axis=0)
        for x, rest in parts
    ]
    return np.array(sizes)[..., None] + 1e-8


def doubtful_start(model: ModalModel) -> int:
    """How long a hammer may still act, if the first samples fit worse than the next ones.

    A flexible law bends to follow the blow, so not all of that shows in the residual.
    """
    n = _periods(model, 0.6, 0.25)
    return n * any(map(_change_point, model.residual[..., :n], _variance_after(model, n)))


def run_backwards(model: ModalModel, n_samples: int) -> tuple[Array, Array]:
    """The model's signal before each decay, and its variance: (n_decays, n_channels, n_samples)."""
    signal = model.background.signal[..., :1] + np.zeros(n_samples)
    leeway = np.zeros_like(signal)
    for wave in model.waves.values():
        logs = bounded(wave.track.at(np.arange(-n_samples, 0))[0])[:, None]
        own = wave.shape.T @ np.exp(
            np.minimum(logs.real * np.c_[list(wave.powers)], 30) + 1j * logs.imag
        )
        signal += own.real
        if not wave.is_linear:
            risen = np.clip(logs.real - wave.track.logs.real[:, None, :1], 0, 0.3)
            # The fewer cycles there are in a decay time, the less its bend is known.
            leeway += (
                risen * np.abs(own) * min(2 * wave.line.width / wave.line.frequency, _LEEWAY)
            ) ** 2
    return signal, leeway


def earlier_by(model: ModalModel, before: list[Array]) -> Array:
    """How many of the samples `before` each decay the model explains, when it is run backwards."""
    longest, gained = max(map(len, before)), []
    parts = zip(before, *run_backwards(model, longest), _variance_after(model, 0), strict=True)
    for x, signal, leeway, variance in parts:
        rows = slice(longest - len(x), longest)
        gained.append(len(x) - _change_point(x.T - signal[:, rows], variance + leeway[:, rows]))
    return np.array(gained)
