"""One mode's measured amplitude and phase, in cells of time, with all other waves taken out."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .baseband import Baseband
from .track import Track, midpoints, rung, settled
from .waves import Wave

_N_CELLS = 48
# Beyond this standard deviation a logarithm is biased, and within the second it is precise.
NOISIEST, _PRECISE = 0.25, 0.02


class Envelope(NamedTuple):
    """Its arrays have shape (n_decays, n_cells), unless they are of the band's blocks."""

    track: Track  # on the band's nodes, with the amplitude that was measured where that is precise
    edges: Array  # the first block of each cell
    shares: Array  # of each block in its cell
    times: Array
    logs: Array  # log r + iθ
    misfit: Array  # what the track misses, as a share of the mode
    variance: Array  # of either part of `logs`
    used: Array  # one stretch in each decay

    def averaged(self, values: Array) -> Array:
        """From values in the blocks to their means in the cells."""
        shares = self.shares.reshape(*self.shares.shape, *[1] * (values.ndim - 2))
        return np.add.reduceat(values * shares, self.edges, axis=1)

    def until(self, failing: Array) -> "Envelope":
        """Without the cells from the first that fails."""
        return self._replace(used=self.used & ~np.logical_or.accumulate(failing & self.used, 1))


def _edges(band: Baseband, wave: Wave, track: Track) -> Array:
    """Of cells that are shorter where the amplitude changes faster, but about a cycle or more."""
    r = np.exp(track.logs.real.max(axis=0) - wave.top)
    n_blocks = rung(band.n_blocks, 2)
    path = np.append(0, np.abs(np.diff(r)).cumsum())
    progress = _N_CELLS / 2 * (np.arange(len(r)) / n_blocks + path / max(path[-1], 1))
    frequency = wave.line.frequency
    cycle = 2 * np.pi / max(min(frequency, np.pi - frequency), 1e-9) / band.step
    least = np.clip(n_blocks / 16, cycle / 2, cycle)
    least, edges = min(least, n_blocks / 10), [0]
    for block in range(1, band.n_blocks):
        if block - edges[-1] > least - 0.5 and progress[block] - progress[edges[-1]] >= 0.9:
            edges.append(block)
    return np.array(edges)


def measure(band: Baseband, wave: Wave, residual: Array) -> Envelope:
    """The wave's track, corrected by the band's residual in the channels that see it well."""
    track = band.track_of(wave)
    signal = np.moveaxis(band.basis(wave), 0, -1) @ wave.shape
    weights = band.weights
    if len(wave.powers) > 1:  # Its shape changes, so only one channel tells its r.
        weights = weights * (np.arange(weights.shape[2]) == wave.reference)
    weighted, edges = weights * signal.conj(), _edges(band, wave, track)
    energy = (weighted * signal).real.sum(axis=2) + 1e-200
    noise = (np.abs(weighted) ** 2 * band.noise).sum(axis=2)
    parts = energy, (weighted * residual).sum(axis=2), noise, band.counts
    total, rest, noise, counts = (np.add.reduceat(part, edges, axis=1) for part in parts)
    sizes = np.diff(edges, append=band.n_blocks)
    shares, misfit = energy / np.repeat(total, sizes, axis=1), rest / total
    variance = np.where(counts > 0, noise / total / total / 2, np.inf)
    corrections = np.log(1 + misfit + 1e-9)
    corrections.imag = np.unwrap(corrections.imag)
    times, logs = (
        np.add.reduceat(shares * values, edges, axis=1)
        for values in (band.times, midpoints(track.logs, track.rates, band.step))
    )
    clear = (variance < NOISIEST**2) & (counts > band.step * sizes / 2)
    clear &= corrections.real > -1
    # A first cell may hold the blow, and a mode may grow out of the noise.
    started = np.logical_or.accumulate(
        clear & (np.abs(misfit) < NOISIEST + 3 * np.sqrt(variance)), axis=1
    )
    used = started & ~np.logical_or.accumulate(started & ~clear, axis=1)
    used &= used.sum(axis=1, keepdims=True) > 1
    precise = np.where(used, corrections.real / (1 + variance / _PRECISE**2), 0)
    raised = [np.interp(track.times, *row) for row in zip(times, precise, strict=True)]
    track = track._replace(logs=track.logs + raised)
    if wave.may_grow:
        log_r = list(map(settled, track.logs.real, band.lengths // band.step))
        track = track._replace(logs=log_r + 1j * track.logs.imag)
    return Envelope(track, edges, shares, times, logs + corrections, misfit, variance, used)
