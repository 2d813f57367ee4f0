"""A wave's log r + iθ against time, in every decay."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

# The logarithm of an amplitude is held within these limits, in standard deviations of the signal.
ABSENT, LOUDEST = -40.0, 10.0


def integral(values: Array, step: float) -> Array:
    """The running integral along the second axis: the trapezoidal rule with its end correction."""
    sums = values.cumsum(axis=1)
    sums -= (values + values[:, :1]) / 2
    if values.shape[1] > 2:
        first = 4 * values[:, 1:2] - 3 * values[:, :1] - values[:, 2:3]
        sums[:, 1:-1] -= (values[:, 2:] - values[:, :-2] - first) / 24
        sums[:, -1:] -= (3 * values[:, -1:] - 4 * values[:, -2:-1] + values[:, -3:-2] - first) / 24
    return step * sums


def midpoints(values: Array, slopes: Array, step: int) -> Array:
    """Halfway between the nodes of the second axis, by cubic Hermite interpolation."""
    return (values[:, 1:] + values[:, :-1]) / 2 - step / 8 * (slopes[:, 1:] - slopes[:, :-1])


def bounded(logs: Array) -> Array:
    return logs.real.clip(ABSENT, LOUDEST) + 1j * logs.imag


def settled(log_r: Array, n_used: int) -> Array:
    """Constant from where it first reaches its final level, if that is before its last quarter.

    On a limit cycle, what is left of r's variation is noise. A law fitted to that would be flat.
    """
    last = n_used - max(n_used // 4, 1)
    level = log_r[last:n_used].mean()
    first = int(np.argmax((log_r - level) * (log_r[0] - level) <= 0))
    if first >= last:
        return log_r
    return np.where(np.arange(len(log_r)) < first, log_r, log_r[first:n_used].mean())


def phasor(turns: Array) -> tuple[Array, Array]:
    """Cosine and sine. Single precision is several times faster, and enough within one turn."""
    angle = (turns - np.rint(turns)).astype(np.float32)
    angle *= np.float32(2 * np.pi)
    return np.cos(angle), np.sin(angle, out=angle)


def rung(length: float, per_octave: float = 4) -> int:
    """The next value down on a fixed ladder, so that no grid moves with a record's exact length."""
    return max(int(2 ** (np.floor(per_octave * np.log2(max(length, 1))) / per_octave)), 1)


def nodes(step: int, n_blocks: int) -> Array:
    """The times between blocks of `step` samples."""
    return step * np.arange(n_blocks + 1) - 0.5


def _hermite(s: Array) -> Array:
    return np.array(
        [1 - s * s * (3 - 2 * s), s * s * (3 - 2 * s), s * (1 - s) ** 2, s * s * (s - 1)]
    )


class Line(NamedTuple):
    """A wave's place in the spectrum, in radians a sample."""

    frequency: float
    width: float  # the decay rate, or what the record's length makes of it
    spread: float = 0.0  # the standard deviation of a frequency that sweeps

    def gap(self, other: "Line") -> float:
        """The distance between two lines, in their mean width."""
        apart = abs(self.frequency - other.frequency) - 2 * (self.spread + other.spread)
        return 2 * max(apart, 0.0) / (self.width + other.width)

    def overlap(self, other: "Line") -> float:
        """The squared correlation of two damped exponentials that lie as near as these do."""
        likeness = 4 * self.width * other.width / (self.width + other.width) ** 2
        return likeness / (1 + self.gap(other) ** 2 / 4)


class Track(NamedTuple):
    """`logs` and their `rates` of change at the `nodes`, of shape (n_decays, n_blocks + 1)."""

    step: int
    logs: Array
    rates: Array

    @classmethod
    def of_pole(cls, pole: complex, starts: Array, span: int) -> "Track":
        """A damped exponential, whose logarithms at time zero are `starts`."""
        step = -(-span // 16)
        logs = starts[:, None] + pole * nodes(step, -(-span // step))
        return cls(step, logs, np.full(logs.shape, pole))

    @property
    def times(self) -> Array:
        return nodes(self.step, self.logs.shape[1] - 1)

    @property
    def span(self) -> int:
        return self.step * (self.logs.shape[1] - 1)

    def at(self, times: Array) -> tuple[Array, Array]:
        """Logarithms and rates at times that all decays share, or at a row of times for each.

        Beyond its end a track keeps its rate, but stops growing. Before its start it bends on.
        """
        inside = np.clip(times + 0.5, 0, self.span)
        piece = np.minimum(inside // self.step, self.logs.shape[1] - 2).astype(int)
        s = inside / self.step - piece
        rows = (slice(None) if piece.ndim == 1 else np.arange(len(self.logs))[:, None],)
        first, last = self.logs[*rows, piece], self.logs[*rows, piece + 1]
        early, late = self.step * self.rates[*rows, piece], self.step * self.rates[*rows, piece + 1]
        square = 3 * (last - first) - 2 * early - late
        cube = early + late - 2 * (last - first)
        rates = (early + s * (2 * square + 3 * s * cube)) / self.step
        beyond = times + 0.5 - inside
        rates.real *= (beyond <= 0) | (rates.real < 0)
        before = beyond.clip(-self.span / 20, 0)
        bend = before * (self.rates[:, 1:2] - self.rates[:, :1]) / self.step
        logs = first + s * (early + s * (square + s * cube))
        return logs + beyond * (rates + bend) - before * bend / 2, rates + bend

    def resampled(self, step: int, n_blocks: int, delays: Array | float = 0.0) -> "Track":
        """On other nodes, with each decay's time counted from `delays` samples later."""
        return Track(step, *self.at(np.add.outer(delays, nodes(step, n_blocks))))

    def samples(self, powers: tuple[float, ...]) -> Array:
        """r**p cos θ and r**p sin θ at each sample, of shape (n_decays, 2 × n_powers, span)."""
        shapes, slopes = _hermite((np.arange(self.step) + 0.5) / self.step), self.step * self.rates
        pieces = np.stack([self.logs[:, :-1], self.logs[:, 1:], slopes[:, :-1], slopes[:, 1:]], -1)
        cosine, sine = phasor((pieces.imag / (2 * np.pi) @ shapes).reshape(len(pieces), -1))
        if not any(powers):
            return np.stack([cosine, sine], axis=1)
        log_r = pieces.real.astype(np.float32) @ shapes.astype(np.float32)
        log_r = log_r.reshape(cosine.shape)
        found = np.empty((len(pieces), 2 * len(powers), self.span), np.float32)
        for k, power in enumerate(powers):
            size = np.exp((np.float32(power) * log_r).clip(ABSENT, 3 * LOUDEST))
            np.multiply(size, cosine, out=found[:, 2 * k])
            np.multiply(size, sine, out=found[:, 2 * k + 1])
        return found

    def energy_shares(self, lengths: Array, power: float = 1.0) -> Array:
        """The share of the energy of r**power at each node."""
        log_r = np.where(self.times < lengths[:, None], power * self.logs.real, -np.inf)
        energy = np.exp(2 * (log_r - log_r.max()))
        energy[:, 0] /= 2
        return energy / energy.sum()

    def line(self, lengths: Array, power: float = 1.0) -> Line:
        shares = self.energy_shares(lengths, power)
        frequency = np.sum(shares * self.rates.imag)
        spread = np.sqrt(np.sum(shares * (self.rates.imag - frequency) ** 2))
        mean_time = shares.sum(axis=0) @ self.times + 0.5 + self.step / 16
        return Line(float(frequency), 0.5 / float(mean_time), float(spread))
