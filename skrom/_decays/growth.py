"""Records that grow, or keep oscillating: how to tell them, and a first guess for their mode.

The search takes its guesses from the start of each record, where a decay is strongest. A
self-excited mode is the main motion of its records, so complex demodulation gives its track.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import odeint

from .._typing import Array
from .basis import AmplitudeBasis
from .envelope import Envelope
from .modal_model import ModalModel
from .ridges import Frames, regressed
from .track import Track, nodes, settled
from .waves import Terms, Wave

# A record is sustained if it ends within the first share of its top, and has grown if it began
# below the second.
_SUSTAINED, _GROWN = 0.8, 0.6
# On a cycle, no amplitude is below this share of another.
_STEADY = 0.95
# No frame's logarithm is trusted beyond this, as growth within the frame biases it.
_BIAS = 0.03
# An orbit follows a record if it stays within this share of its top.
_ASTRAY = 0.05
_DEGREE, _MOST_FRAMES = 5, 600


def _cycles(x: Array, period: float) -> Array:
    """Of shape (n_cycles, n_samples, n_channels), each about its own mean."""
    size = max(round(period), 4)
    blocks = x[: len(x) // size * size].reshape(-1, size, x.shape[1])
    return blocks - blocks.mean(axis=1, keepdims=True)


def _levels(x: Array, period: float) -> Array:
    return np.linalg.norm(_cycles(x, period), axis=(1, 2))


def is_sustained(x: Array, period: float) -> bool:
    """Whether the last cycles are about as large as any in the second half."""
    level = _levels(x, period)
    return len(level) > 3 and bool(level[-2:].max() > _SUSTAINED * level[len(level) // 2 :].max())


def is_steady(x: Array, period: float) -> bool:
    """Whether its last half keeps one amplitude, well above the noise of a decay that has ended."""
    level = _levels(x, period)
    late = level[len(level) // 2 :]
    return len(level) > 3 and bool(late.min() > max(_STEADY * late.max(), _GROWN / 2 * level.max()))


def grows(x: Array, period: float) -> bool:
    """Whether it rises over several cycles and stays there. A hit takes one, and a beat returns."""
    level = _levels(x, period)
    if len(level) < 4 or level[-2:].max() < _SUSTAINED * level.max():
        return False
    share = level / np.maximum.accumulate(level).clip(1e-300)
    rising = level[: np.argmax(level > _SUSTAINED * level.max())] / level.max()
    clear = level > _GROWN / 2 * level.max()
    steady = np.all(share[np.argmax(clear) :] > _GROWN)
    return bool(
        steady and np.sum((rising > 0.1) & (rising < _SUSTAINED)) > 1 and rising[0] < _GROWN
    )


def emergence(x: Array, period: float) -> int:
    """The sample from which a growing oscillation holds most of the variance."""
    blocks, level = _cycles(x, period), _levels(x, period)
    probe = np.exp(2j * np.pi * np.arange(blocks.shape[1]) / period)
    held = 2 * np.sum(np.abs(probe @ blocks) ** 2, axis=1) / len(probe)
    hidden = np.flatnonzero((held <= level**2 / 2) & (level < _GROWN / 2 * level.max()))
    # The next cycle may hold a blow.
    return len(probe) * int(hidden[-1] + 2) if len(hidden) else 0


def sustained_mode(model: ModalModel, period: float) -> Wave | None:
    """The mode at this period, along the amplitude and phase that two cycles at a time show."""
    lengths, window = model.lengths, round(2 * period) | 1
    hop = max(round(period / 3), int(lengths.max()) // _MOST_FRAMES, 1)
    if lengths.min() < window + 2 * hop:
        return None
    times = np.arange(window // 2, lengths.max() - window // 2, hop)
    offsets = np.arange(window) - window // 2
    taper = np.hanning(window + 2)[1:-1]
    probe = 2 * taper / taper.sum() * np.exp(-2j * np.pi * offsets / period)
    probe -= taper * probe.sum() / taper.sum()
    frames = [sliding_window_view(x, window, axis=0)[::hop] @ probe for x in model.decays]
    sizes = np.sum(np.abs(np.vstack(frames)) ** 2, axis=0)
    channel, step = int(np.argmax(sizes > sizes.max() / 4)), max(hop // 2, 1)
    grid = nodes(step, -(-int(lengths.max()) // step))
    weights = np.zeros((len(lengths), len(times)))
    logs = weights + 0j
    log_r = np.empty((len(lengths), len(grid)))
    for k, own in enumerate(frames):
        at = times[: len(own)]
        z = own[: len(at), channel] * np.exp(-2j * np.pi * at / period) + 1e-30
        noise = np.median(np.abs(np.diff(z, 2)) ** 2)
        found = np.log(np.abs(z)) + 1j * (np.unwrap(np.angle(z)) + 2 * np.pi * at / period)
        logs[k, : len(at)], weights[k, : len(at)] = found, 1 / (noise / np.abs(z) ** 2 + _BIAS**2)
        # Beyond the frames, the amplitude keeps its rate.
        early, late = np.diff(found.real[[[0, 2], [-3, -1]]])[:, 0] / (2 * hop)
        beyond = early * (grid - at[0]).clip(None, 0) + late * (grid - at[-1]).clip(0, window // 2)
        log_r[k] = settled(np.interp(grid, at, found.real) + beyond, at[-1] // step)
    terms = Terms(_DEGREE, int(len(lengths) > 1))
    track = regressed(Frames(times, logs, weights), log_r, step, terms)[0]
    guide = Track(step, log_r + 0j, np.asarray(np.gradient(log_r, step, axis=1), complex))
    shape = np.zeros((1, len(sizes)), complex)
    return Wave(model.new_key(), track, shape, lengths, terms=terms, guide=guide)


def on_orbits(found: Envelope, basis: AmplitudeBasis, decay: Array) -> Envelope | None:
    """With r along the orbits of the `decay` law. None unless they follow every record.

    A frequency law that is fitted along those keeps a forecast in phase, all the way to the cycle.
    """
    times, logs = found.track.times, found.track.logs.copy()
    for row in np.flatnonzero(found.used.any(axis=1)):
        cells = found.times[row, found.used[row]]
        first, stop = np.searchsorted(times, cells[[0, -1]])
        measured = logs.real[row, first : stop + 1]
        at = times[first : stop + 1]
        # From where r changes fastest, errors shrink in both directions.
        k = int(np.argmax(np.abs(basis.value(decay, measured)) * np.exp(measured)))
        back, forth = (
            odeint(lambda x, _: basis.value(decay, x), measured[k], part, rtol=1e-6)[:, 0]
            for part in (at[k::-1], at[k:])
        )
        orbit = np.append(back[:0:-1], forth)
        if np.abs(np.exp(orbit) - np.exp(measured)).max() > _ASTRAY * np.exp(logs.real.max()):
            return None
        measured[:] = orbit
    return found._replace(track=found.track._replace(logs=logs))
