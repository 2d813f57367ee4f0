"""The terms of the model: modes, and the tones whose phase is locked to theirs."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .track import Line, Track, bounded

# (key of a mode, multiple of its phase). One entry is a harmonic, and more are a combination tone.
Recipe = tuple[tuple[int, int], ...]
HIGHEST_HARMONIC = 20
# A wave ends where it has fallen to a share of its top within these limits.
_LAST_AMPLITUDE = 1e-4, 0.02
# The overlap of lines of one width that lie two half-power bands apart
_CLOSE = 0.2


class Terms(NamedTuple):
    """The size of a mode's law: its rate, log r + iθ per sample, is a polynomial in r."""

    degree: int = 0
    n_own: int = 0  # the coefficients, from the constant on, that differ between the decays


@dataclass(frozen=True, eq=False)
class Wave:
    """The signal Re Σ_j shape[j]·r**powers[j]·exp(iθ), along a track."""

    key: int
    track: Track
    shape: Array  # (n_powers, n_channels)
    lengths: Array  # of the decays
    powers: tuple[float, ...] = (1,)
    terms: Terms = field(default_factory=Terms)
    recipe: Recipe = ()  # empty for a mode
    mirrored: bool = False  # for a tone that sampling makes turn the other way
    reference: int = 0  # the channel in which a mode's r is its amplitude
    clarity: float = 1e4  # its energy over the variance of the noise near it
    # For a self-excited mode, its measured log r. Its law is a function of that, as a Picard
    # iteration on its own track would swing ever wider about a limit cycle.
    guide: Track | None = None

    @property
    def may_grow(self) -> bool:
        return self.guide is not None

    @property
    def is_linear(self) -> bool:
        return self.terms.n_own < 2 and (
            not self.terms.degree or self.change < 0.02 * self.line.width
        )

    @cached_property
    def line(self) -> Line:
        return self.track.line(self.lengths, self.powers[0])

    @cached_property
    def rate(self) -> complex:
        """−σ + iω, weighted by the energy."""
        return complex(np.sum(self.track.energy_shares(self.lengths) * self.track.rates))

    @cached_property
    def change(self) -> float:
        """The standard deviation of its rate: how far from linear it is."""
        shares = self.track.energy_shares(self.lengths)
        return float(np.sqrt(np.sum(shares * np.abs(self.track.rates - self.rate) ** 2)))

    @cached_property
    def top(self) -> float:
        """The largest log r."""
        return float(self.track.logs.real[self.track.times < self.lengths[:, None]].max())

    @cached_property
    def energies(self) -> Array:
        """Its sum of squares in each decay and channel."""
        step, times = self.track.step, self.track.times
        log_r = bounded(self.track.at(times[:-1] + step / 2)[0]).real
        sizes = np.abs(np.exp(log_r[..., None] * self.powers) @ self.shape) ** 2 / 2
        counts = np.clip(self.lengths[:, None] - times[:-1] - 0.5, 0, step)
        return np.einsum("hk,hkc->hc", counts, sizes)

    @cached_property
    def energy(self) -> float:
        return float(self.energies.sum()) + np.finfo(float).tiny

    @cached_property
    def lifetime(self) -> int:
        """The samples until what is left of it is lost in the noise."""
        # Beyond a few times its known span, the phase could slip.
        longest = min(int(self.lengths.max()), 3 * self.track.span)
        times = np.minimum(
            16 * 2 ** (np.arange(6 * np.log2(max(longest / 16, 1)) + 2) / 6), longest
        )
        log_r = np.where(times <= self.lengths[:, None], self.track.at(times)[0].real, -np.inf)
        least = np.log(np.clip(self.clarity**-0.5, *_LAST_AMPLITUDE)) / min(self.powers)
        alive = np.flatnonzero(log_r.max(axis=0) > self.top + least)
        return round(times[min(alive.max(initial=0) + 1, len(times) - 1)])

    def signal(self) -> Array:
        """Of shape (n_decays, n_channels, span)."""
        rows = np.stack([self.shape.real, -self.shape.imag], axis=1).reshape(-1, len(self.shape.T))
        return rows.T.astype(np.float32) @ self.track.samples(self.powers)

    def likeness(self, other: "Wave") -> float:
        """The modal assurance criterion of the two shapes."""
        a, b = self.shape[0], other.shape[0]
        return float(abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a).real * np.vdot(b, b).real + 1e-300))

    def correlation(self, other: "Wave") -> float:
        """The squared correlation with another wave over all the decays, whatever their shapes."""
        short = min(self.track, other.track, key=lambda track: track.span)
        times = np.linspace(0, short.span, 128)
        inside = times < self.lengths[:, None]
        a, b = (bounded(wave.track.at(times)[0]) for wave in (self, other))
        a, b = (
            np.exp(logs + (w.powers[0] - 1) * logs.real) * inside
            for logs, w in [(a, self), (b, other)]
        )
        return float(abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a).real * np.vdot(b, b).real + 1e-300))


def hosts_of(wave: Wave, waves: list[Wave]) -> list[Wave]:
    """The stronger modes that lie so close, in the same decays, that it might be their misfit."""
    return [
        other
        for other in waves
        if not other.recipe
        and other.energy > wave.energy
        and other.line.overlap(wave.line) > _CLOSE
        and np.sqrt(other.energies.sum(axis=1) / other.energy)
        @ np.sqrt(wave.energies.sum(axis=1) / wave.energy)
        > 0.2
    ]


def merged(host: Wave, other: Wave) -> Wave:
    """One mode along the sum of two, whose tracks have the same nodes, with a flexible law."""
    gain = np.vdot(host.shape[0], other.shape[0]) / np.vdot(host.shape[0], host.shape[0])
    change = np.log(1 + gain * np.exp(bounded(other.track.logs - host.track.logs)) + 1e-9)
    change.imag = np.unwrap(change.imag)
    step, logs, rates = host.track
    track = Track(step, logs + change, rates + np.gradient(change, step, axis=1))
    return replace(host, track=track, terms=Terms(4, int(len(logs) > 1)))


def linear_mode(key: int, pole: complex, span: int, lengths: Array, n_channels: int) -> Wave:
    """A damped exponential whose amplitudes are still to be fitted."""
    track = Track.of_pole(pole, np.zeros(len(lengths), complex), min(span, int(lengths.max())))
    return Wave(key, track, np.zeros((1, n_channels), complex), lengths)


def order_of(recipe: Recipe) -> int:
    return sum(abs(k) for _, k in recipe)


@lru_cache(32)
def recipes(keys: tuple[int, ...], n_mixed: int) -> tuple[Recipe, ...]:
    """The harmonics of these modes, and the quadratic and cubic products of the first few."""
    found: list[Recipe] = [((key, k),) for key in keys for k in range(2, HIGHEST_HARMONIC + 1)]
    for n in (2, 3):
        for group in combinations(sorted(keys[:n_mixed]), n):
            for counts in product((1, 2), *[(1, -1, 2, -2)] * (n - 1)):
                if sum(map(abs, counts)) <= 3:
                    found.append(tuple(zip(group, counts, strict=True)))
    return tuple(sorted(found, key=order_of))


def tone_line(recipe: Recipe, modes: dict[int, Wave]) -> Line:
    """Where a tone would appear after sampling."""
    frequency = width = spread = 0.0
    for key, k in recipe:
        line = modes[key].line
        frequency += k * line.frequency
        width += abs(k) * line.width
        spread += abs(k) * line.spread * 1.5  # It lies nearer the top of a sweep than its mode.
    return Line(abs((frequency + np.pi) % (2 * np.pi) - np.pi), width, spread)


def locked_tone(key: int, recipe: Recipe, modes: dict[int, Wave]) -> Wave:
    """With θ = Σ k θ_m and r**Σ|k| = Π r_m**|k|: for a harmonic, r is that of its mode.

    Its shape is still to be fitted.
    """
    parents, order = [(modes[parent], k) for parent, k in recipe], order_of(recipe)
    first = min((parent for parent, _ in parents), key=lambda parent: parent.track.span)
    times = first.track.times
    both = np.zeros((2, *first.track.logs.shape), complex)
    for parent, k in parents:
        own = np.array(parent.track.at(times))
        both += abs(k) / order * own.real + 1j * k * own.imag
    # Sampling folds the frequency back between zero and half the rate.
    frequency = Track(first.track.step, *both).line(first.lengths, order).frequency
    alias = 2 * np.pi * round(frequency / (2 * np.pi))
    both -= 1j * alias * np.array([times, np.ones_like(times)])[:, None]
    track = Track(first.track.step, *(both.conj() if frequency < alias else both))
    return Wave(
        key, track, 0 * first.shape[:1], first.lengths, (order,), Terms(), recipe, frequency < alias
    )


def following(tone: Wave, modes: dict[int, Wave]) -> Wave:
    """The same tone, along the present tracks of its modes."""
    new = locked_tone(tone.key, tone.recipe, modes)
    # A mode's r and θ may since have come to be those of another channel.
    shares = new.track.energy_shares(new.lengths, tone.powers[0])
    change = tone.track.at(new.track.times)[0] - new.track.logs
    turn, growth = np.angle(np.sum(shares * np.exp(1j * change.imag))), np.sum(shares * change.real)
    shape = tone.shape * np.exp(np.array(tone.powers)[:, None] * growth + 1j * turn)
    return replace(new, powers=tone.powers, shape=shape, clarity=tone.clarity)
