"""A few overlapping waves, demodulated and decimated: complex demodulation with block means.

A band holds the demodulated residual, plus its own waves as the model has them. So the many trials
within a band cost hundreds of samples each, and yet a fit that has settled is the least-squares fit
of the raw samples: the approximations act only on the change from the present model.
"""

from typing import NamedTuple

import numpy as np

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .track import ABSENT, LOUDEST, Track, midpoints, nodes, phasor, rung
from .waves import Wave

# No record is taken to be cleaner than this variance, in that of the signal.
LEAST_VARIANCE = 1e-10
# Blocks in the life of a wave, and in a band
_N_BLOCKS, MOST_BLOCKS = 60, 256
# A channel hears a band if it has this share of the energy in the loudest.
_HEARD = 0.03
# The residual is sampled at these distances from a wave, in its own resolution.
_OFFSETS = np.r_[-6:0, 1:7]


class Projection(NamedTuple):
    """Waves along given tracks, with the shapes that fit best."""

    basis: Array  # (n_terms, n_decays, n_blocks): r**p exp(iθ), for each power of each wave
    inverse: Array  # (n_channels, n_terms, n_terms): the covariance of the shapes
    shapes: Array  # (n_terms, n_channels)
    residual: Array  # (n_decays, n_blocks, n_channels)
    cost: float  # minus twice the log-likelihood


class Level(NamedTuple):
    """Variances, in the units of a band's weights."""

    shared: float  # for a term that all the decays share: misfit that they repeat adds up in it
    own: float  # for a term of one decay
    noise: float


def _mean_exponential(x: Array, n: int) -> Array:
    """The mean of exp(x·s) at the middles of n steps from s = −1 to 1: nearly sinh(x) / x."""
    square = x * x
    if square.real.min() > -2:
        return 1 + square * ((1 - n**-2) / 6 + square * ((1 - n**-2) * (1 - 7 / 3 * n**-2) / 120))
    return np.sinh(x + 1e-9) / (n * np.sinh((x + 1e-9) / n))


def _grid(waves: list[Wave]) -> tuple[int, int]:
    """Blocks that resolve the decay of each wave, and its beat with the first."""
    span = max(wave.lifetime for wave in waves)
    steps = [w.lifetime / (_N_BLOCKS * (1 + (w.line.spread > 3 * w.line.width))) for w in waves]
    beats = [abs(w.line.frequency - waves[0].line.frequency) for w in waves]
    step = rung(max(min(*steps, 1.5 / (max(beats) + 1e-300)), span / MOST_BLOCKS))
    return step, max(-(-span // step), 3)


def share_a_band(waves: list[Wave]) -> bool:
    """Whether a band has enough blocks for them all."""
    step = _grid(waves)[0]
    gaps = [abs(wave.line.frequency - waves[0].line.frequency) for wave in waves]
    return step * max(gaps) < 2 and 8 * step < min(wave.lifetime for wave in waves)


class Baseband:
    """`values` have shape (n_decays, n_blocks, n_channels). The first wave gives the carrier."""

    def __init__(self, residual: Array, waves: list[Wave]) -> None:
        self.lengths = waves[0].lengths
        self.step, self.n_blocks = step, n = _grid(waves)
        self.times = nodes(step, n)[:-1] + step / 2
        self.counts = np.clip(self.lengths[:, None] - step * np.arange(n), 0, step)
        carrier = waves[0].track.resampled(step, n)
        self.phase = midpoints(carrier.logs.imag, carrier.rates.imag, step)
        self.turns = np.diff(carrier.logs.imag)
        blocks = residual[..., : step * n].reshape(*residual.shape[:2], n, step)
        probes = carrier.samples((0,)).reshape(len(blocks), 2, n, step)
        sums = blocks.swapaxes(1, 2) @ probes.transpose(0, 2, 3, 1).astype(float)
        rest = (sums[..., 0] - 1j * sums[..., 1]) * (2 / np.maximum(self.counts, 1))[..., None]
        own = [self.signal(wave) for wave in waves]
        self.values = rest + sum(own)
        self.floor, self.noise = self._noise(rest)
        # A channel counts less if the waves miss more of it than the noise explains.
        window = np.abs(self.basis(waves[0])[0, ..., None]) ** 2
        window = window * self.counts[..., None] + 1e-300
        sizes = (np.abs(rest) ** 2 - self.noise) * self.counts[..., None]
        misfit = np.maximum(np.sum(window * sizes, axis=(0, 1)) / window.sum(), 0)
        variance = self.noise * np.maximum(self.counts, 1)[..., None] + misfit
        # But none counts more for being all but silent.
        sizes = np.sum(window * np.abs(self.values) ** 2, axis=(0, 1))
        variance = np.maximum(
            variance, variance[..., sizes >= _HEARD * sizes.max()].min(axis=2, keepdims=True)
        )
        self.weights = self.counts[..., None] / variance
        self.cost = 2 * float(np.vdot(rest, self.weights * rest).real)  # of the model as it is

    def _noise(self, rest: Array) -> tuple[Array, Array]:
        """Each channel's floor, for one sample, and the variance of each value.

        That is above the floor where other waves, or the blow itself, leak in. Both come from
        second differences, which omit slow misfit.
        """
        whole = self.counts[:, 2:] > self.step // 2
        squares = np.abs(np.diff(rest, 2, axis=1)) ** 2 * (whole * self.step / 6)[..., None]
        floor = np.median(squares[whole], axis=0) / np.log(2) if whole.any() else 0.0
        totals = np.vstack([0 * squares[0, :1], squares.sum(axis=0).cumsum(axis=0)])
        counts = np.append(0, whole.sum(axis=0).cumsum())
        block = np.arange(self.n_blocks)
        first = np.clip(block - block // 3 - 1, 0, self.n_blocks - 3)
        stop = np.minimum(block + block // 3 + 1, self.n_blocks - 2)
        n = np.maximum(counts[stop] - counts[first], 1)[:, None]
        # Less about two of its standard deviations, so that chance leaves the weights alone
        local = (totals[stop] - totals[first]) / (n + 3 * np.sqrt(n))
        floor = floor + np.full(rest.shape[2], 4 * LEAST_VARIANCE)
        return floor, np.maximum(local, floor) / np.maximum(self.counts, 1)[..., None]

    def track_of(self, wave: Wave) -> Track:
        same = wave.track.step == self.step and wave.track.span == self.step * self.n_blocks
        return wave.track if same else wave.track.resampled(self.step, self.n_blocks)

    def means(self, powers: tuple[float, ...], middles: Array, changes: Array) -> Array:
        """Of r**p exp(iθ) over the carrier, from log r + iθ in each block, and its change."""
        cosine, sine = phasor((middles.imag - self.phase) / (2 * np.pi))
        log_r, found = (
            middles.real.clip(ABSENT, LOUDEST),
            np.empty((len(powers), *sine.shape), complex),
        )
        x = np.empty(sine.shape, complex)
        x.imag = (changes.imag - self.turns) / 2
        for power, own in zip(powers, found, strict=True):
            size, x.real = np.exp(power * log_r), (power / 2 * changes.real).clip(-3, 3)
            own.real, own.imag = size * cosine, size * sine
            own *= _mean_exponential(x, self.step)
        return found

    def basis(self, wave: Wave) -> Array:
        """The `means` along a wave's track."""
        track = self.track_of(wave)
        middles = midpoints(track.logs, track.rates, self.step)
        return self.means(wave.powers, middles, track.logs[:, 1:] - track.logs[:, :-1])

    def holds(self, wave: Wave) -> bool:
        """Whether the wave lies where the blocks see it. Elsewhere, its size could be anything."""
        track = self.track_of(wave)
        shares = track.energy_shares(self.lengths, wave.powers[0])[:, :-1]
        return bool(np.sum(shares * (np.abs(np.diff(track.logs.imag) - self.turns) > np.pi)) < 0.5)

    def signal(self, wave: Wave) -> Array:
        """What the wave adds to the values. It is over where its track ends."""
        basis = self.basis(wave)
        share = np.clip((wave.track.span - 0.5 - self.times) / self.step + 0.5, 0, 1)
        return (basis * share).transpose(1, 2, 0) @ wave.shape

    def project(self, waves: list[Wave], bases: list[Array]) -> Projection:
        """Fit the shapes. In its reference channel, a mode has no power of r but the first."""
        n_channels = self.values.shape[2]
        basis = np.concatenate([np.empty((0, *self.counts.shape), complex), *bases])
        free, first = np.ones((n_channels, len(basis))), 0
        for wave in waves:
            free[wave.reference, first + 1 : first + len(wave.powers)] = bool(wave.recipe)
            first += len(wave.powers)
        flat = basis.reshape(len(basis), self.counts.size)
        values = self.values.reshape(-1, n_channels)
        weighted = self.weights.reshape(-1, n_channels).T[:, None] * flat.conj()
        both = free[:, None] * free[..., None]
        inverse = solve_gram(weighted @ flat.T * both, np.eye(len(basis)) * both + 0j, 1e-11)
        shapes = (inverse @ (weighted @ values.T[..., None]))[..., 0].T
        residual = (values - flat.T @ shapes).reshape(self.values.shape)
        cost = 2 * float(np.vdot(residual, self.weights * residual).real)
        return Projection(basis, inverse, shapes, residual, cost)

    def excess(self, cost: float) -> float:
        """What a cost has beyond the noise's, and beyond its chance scatter."""
        expected = self.weights * self.noise
        return max(cost - 2 * expected.sum() - 6 * np.sqrt(np.vdot(expected, expected)), 0.0)

    def level(self, residual: Array, signal: Array) -> Level:
        """The residual's variance beside a wave.

        This is the reference of a constant-false-alarm-rate test: the same wave, moved by a few
        of its widths, is fitted to the residual.
        """
        weighted = self.weights * signal.conj()
        window = (weighted * signal).real
        total = window.sum() + 1e-300
        shares = window.sum(axis=(0, 2)) / total
        duration = np.sqrt(shares @ (self.times - shares @ self.times) ** 2 + self.step**2 / 12)
        probes = np.exp(np.outer(2j / duration * _OFFSETS, self.times))
        fits = (weighted * residual).sum(axis=2) @ probes.T
        noise = float(np.sum(window * self.weights * self.noise) / total) + 1e-300
        squares = np.array([np.abs(fits.sum(axis=0)) ** 2, np.sum(np.abs(fits) ** 2, axis=0)])
        # The median leaves out a neighbour, and is ln 2 of the mean of noise.
        shared, own = np.sort(squares)[:, 5:7].mean(axis=1) / total / np.log(2)
        return Level(max(shared, noise), max(min(own, shared), noise), noise)
