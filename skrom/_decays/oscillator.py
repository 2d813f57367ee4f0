"""One mode's motion in every decay: its orbits, and their derivatives by its parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .basis import CONSTANT, N_BASIS, AmplitudeBasis, Form

# The logarithm of an amplitude that counts as none.
ABSENT = -60.0
# Samples that stay in the processor's cache through all the steps that make a wave.
_CHUNK = 12_000
# Up to this many nodes, one product with a matrix costs less than the rule's many small steps.
_FEW_NODES = 256


def integral(values: Array, step: float) -> Array:
    """The running integral along the second axis: the trapezoidal rule with its end correction."""
    if values.ndim == 2 and values.shape[1] <= _FEW_NODES:
        return step * (values @ _rule(values.shape[1]))
    sums = values.cumsum(axis=1)
    sums -= (values + values[:, :1]) / 2
    if values.shape[1] > 2:
        first = 4 * values[:, 1:2] - 3 * values[:, :1] - values[:, 2:3]
        sums[:, 1:-1] -= (values[:, 2:] - values[:, :-2] - first) / 24
        sums[:, -1:] -= (3 * values[:, -1:] - 4 * values[:, -2:-1] + values[:, -3:-2] - first) / 24
    return step * sums


@lru_cache(maxsize=16)
def _rule(n_nodes: int) -> Array:
    return integral(np.eye(n_nodes)[..., None], 1.0)[..., 0]


def phasor(angle: Array) -> tuple[Array, Array]:
    """Cosine and sine. Single precision is several times faster, and enough within one turn."""
    turns = angle * (0.5 / np.pi)
    turns -= np.rint(turns)
    reduced = turns.astype(np.float32)
    reduced *= np.float32(2 * np.pi)
    return np.cos(reduced), np.sin(reduced, out=reduced)


def folded(frequency: Array | float) -> Array:
    """Where a frequency appears after sampling."""
    return np.abs((np.asarray(frequency) + np.pi) % (2 * np.pi) - np.pi)


def _hermite(s: Array) -> Array:
    return np.array(
        [1 - s * s * (3 - 2 * s), s * s * (3 - 2 * s), s * (1 - s) ** 2, s * s * (s - 1)]
    )


class Line(NamedTuple):
    """A wave's place in the spectrum."""

    frequency: float
    width: float  # the decay rate, or what the record's length makes of it
    spread: float  # the standard deviation of a frequency that sweeps

    def gap(self, other: "Line") -> float:
        """The distance between two lines, in their mean width."""
        apart = abs(float(folded(self.frequency) - folded(other.frequency)))
        return float(
            2 * max(apart - 2 * (self.spread + other.spread), 0) / (self.width + other.width)
        )


@dataclass(frozen=True)
class Orbit:
    """log r + iθ and its rate of change, of shape (n_decays, n_nodes), every `step` samples."""

    step: int
    logs: Array
    rates: Array

    @property
    def times(self) -> Array:
        return self.step * np.arange(self.logs.shape[1])

    @property
    def span(self) -> int:
        return self.step * (self.logs.shape[1] - 1)

    @cached_property
    def _pieces(self) -> Array:
        slopes = self.step * self.rates
        return np.stack([self.logs[:, :-1], self.logs[:, 1:], slopes[:, :-1], slopes[:, 1:]], -1)

    def at(self, times: Array) -> Array:
        """The logarithm at any times. Beyond its end, an orbit keeps its last rate."""
        inside = np.clip(times, 0, self.span)
        piece = np.minimum(inside // self.step, self.logs.shape[1] - 2).astype(int)
        logs = np.einsum("hnk,kn->hn", self._pieces[:, piece], _hermite(inside / self.step - piece))
        last = np.minimum(self.rates[:, -1:].real, 0) + 1j * self.rates[:, -1:].imag
        bend = (self.rates[:, 1:2] - self.rates[:, :1]) / self.step
        earlier = self.rates[:, :1] + bend * np.maximum(times, -self.span / 10) / 2
        return logs + (times - inside) * np.where(times < 0, earlier, last)

    def delayed(self, delays: Array) -> "Orbit":
        """With each decay's time counted from that much later."""
        rows = [
            Orbit(self.step, *parts)
            for parts in zip(self.logs[:, None], self.rates[:, None], strict=True)
        ]
        logs, later = (
            np.vstack([row.at(self.times + d + dt) for row, d in zip(rows, delays, strict=True)])
            for dt in (0, 0.01)
        )
        return Orbit(self.step, logs, (later - logs) / 0.01)

    def waves(self, powers: tuple[float, ...], out: Array | None = None) -> Array:
        """r**p cos θ and −r**p sin θ for each power, of shape (2 × n_powers, n_decays, span)."""
        shapes, pieces = _hermite(np.arange(self.step) / self.step), self._pieces.reshape(-1, 4)
        radial, angular = np.array(pieces.real), np.array(pieces.imag)
        out = np.empty((2 * len(powers), len(self.logs), self.span)) if out is None else out
        columns, n = out.reshape(len(out), len(pieces), -1), max(_CHUNK // self.step, 1)
        for rows in (slice(first, first + n) for first in range(0, len(pieces), n)):
            log_r = (radial[rows] @ shapes).clip(ABSENT, 20.0)
            cosine, sine = phasor(angular[rows] @ shapes)
            np.negative(sine, out=sine)
            for k, power in enumerate(powers):
                size = np.exp(power * log_r)
                np.multiply(size, cosine, out=columns[2 * k, rows])
                np.multiply(size, sine, out=columns[2 * k + 1, rows])
        return out

    def until(self, span: int) -> "Orbit":
        """The fewest steps that hold this many samples."""
        n_nodes = -(-span // self.step) + 1
        return Orbit(self.step, self.logs[:, :n_nodes], self.rates[:, :n_nodes])

    def weights(self, lengths: Array) -> Array:
        """The share of the energy at each node."""
        inside = self.times < lengths[:, None]
        energy = np.exp(
            2 * (np.where(inside, self.logs.real, -np.inf) - self.logs.real[inside].max())
        )
        return energy / energy.sum()

    def line(self, lengths: Array) -> Line:
        weights = self.weights(lengths)
        frequency = np.sum(weights * self.rates.imag)
        spread = np.sqrt(np.sum(weights * (self.rates.imag - frequency) ** 2))
        return Line(
            float(frequency), 0.5 / float(weights.sum(axis=0) @ self.times + 1), float(spread)
        )


class Law(NamedTuple):
    """What the decay rate, or the frequency, depends on."""

    form: Form = CONSTANT
    drivers: tuple[int, ...] = ()  # the keys of the modes whose r² it follows
    scatter: float = 0.0  # the standard deviation between hits


@dataclass(frozen=True)
class Oscillator:
    """A mode. Its r is the amplitude of its first harmonic in the `reference` channel."""

    key: int
    basis: AmplitudeBasis
    coefficients: Array  # of g = −σ + iω, on the basis
    starts: Array  # log r + iθ in each decay
    present: Array
    reference: int
    shape: Array  # w, of shape (n_powers, n_channels)
    orbit: Orbit
    detuning: Array  # what each decay adds to g
    laws: tuple[Law, Law] = (Law(), Law())
    powers: tuple[float, ...] = (1,)  # of r, in w
    held: bool = False  # whether its laws are to stay as they are
    coupling: dict[int, complex] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        return self.laws == (Law(), Law()) and self.powers == (1,)

    def parameters(self, drivers: list[int]) -> Array:
        """Those of σ, those of ω, then each decay's start and detuning."""
        shared = np.append(self.coefficients, [self.coupling.get(key, 0) for key in drivers])
        own = np.column_stack([self.starts, self.detuning]).view(float)
        return np.concatenate([shared.real, shared.imag, own.ravel()])

    def with_parameters(self, values: Array, drivers: list[int]) -> "Oscillator":
        n = N_BASIS + len(drivers)
        shared = values[:n] + 1j * values[n : 2 * n]
        starts, detuning = np.array(values[2 * n :]).view(complex).reshape(-1, 2).T
        coupling = {key: c for key, c in zip(drivers, shared[N_BASIS:], strict=True) if c}
        return replace(
            self, coefficients=shared[:N_BASIS], starts=starts, detuning=detuning, coupling=coupling
        )

    def rebased(self, basis: AmplitudeBasis) -> "Oscillator":
        values = self.basis.value(self.coefficients, basis.grid)
        return replace(self, basis=basis, coefficients=basis.interpolate(values))

    def started(self, starts: Array, added: Array) -> "Oscillator":
        """From other starts, and in the `added` decays too."""
        rows = np.where(self.present, np.arange(len(starts)), self.present.argmax())
        orbit = replace(self.orbit, logs=self.orbit.logs[rows], rates=self.orbit.rates[rows])
        return replace(self, starts=starts, present=self.present | added, orbit=orbit)

    def seen_in(self, channel: int) -> "Oscillator":
        """The same motion, with its r and θ those of another channel."""
        gain = self.shape[0, channel]
        basis = AmplitudeBasis(self.basis.bottom * abs(gain), self.basis.top * abs(gain))
        orbit = replace(self.orbit, logs=self.orbit.logs + np.log(gain))
        return replace(
            self, basis=basis, starts=self.starts + np.log(gain), reference=channel, orbit=orbit
        )

    def integrated(self, step: int, n_steps: int, drivers: dict[int, Array]) -> "Oscillator":
        """With its orbit solved anew. `drivers` holds other modes' r² at the nodes.

        All the nodes are solved at once by Newton's method, as a loop costs Python calls for each.
        """
        added = self.detuning[:, None] + sum(c * drivers[k] for k, c in self.coupling.items())
        decay, first = np.array(self.coefficients.real), self.starts.real[:, None]
        same = step == self.orbit.step and n_steps + 1 == self.orbit.logs.shape[1]
        guess = (self.orbit.logs if same else self.orbit.at(step * np.arange(n_steps + 1))).real
        log_r = np.where(self.present[:, None], guess - guess[:, :1], 0) + first
        for _ in range(8):
            defect = log_r - first - integral(self.basis.value(decay, log_r) + added.real, step)
            # An error counts by the amplitude that it is an error of.
            sizes = np.exp(np.minimum(log_r - np.log(self.basis.top), 0))
            error = np.abs(defect * sizes)[self.present].max()
            slope = self.basis.slope(decay, log_r)
            gain = _gain(slope, step)
            log_r -= (defect + gain * integral(slope * defect / gain, step)).clip(-2.0, 2.0)
            if error < 2e-5:
                break
        if not error < 1e-3:
            log_r = self._stepped(step, added.real + np.zeros_like(log_r))
        rates = self.basis.value(self.coefficients, log_r) + added
        logs = log_r + 1j * (self.starts.imag[:, None] + integral(rates.imag, step))
        logs.real[~self.present] = ABSENT
        return replace(self, orbit=Orbit(step, logs, rates))

    def _stepped(self, step: int, added: Array) -> Array:
        """log r by the midpoint rule, where a sharp knee makes Newton's method cycle."""
        grid, log_r = self.basis.grid, np.empty_like(added)
        table, log_r[:, 0] = step * self.basis.value(self.coefficients.real, grid), self.starts.real
        for k, push in enumerate(step * (added[:, 1:] + added[:, :-1]).T / 2):
            middle = log_r[:, k] + (np.interp(log_r[:, k], grid, table) + push) / 2
            log_r[:, k + 1] = log_r[:, k] + np.interp(middle, grid, table) + push
        return log_r

    def sensitivities(self, drivers: list[Array]) -> Array:
        """Of (log r, θ) in the middle of each step: (n_decays, n_steps, 2, n_parameters).

        The last four parameters are each decay's own.
        """
        step, log_r = self.orbit.step, self.orbit.logs.real
        slope = self.basis.slope(self.coefficients, log_r)[..., None]
        gain = _gain(slope.real, step)
        extra = np.stack([*drivers, np.ones_like(log_r)], axis=-1)
        forcing = np.concatenate([self.basis.design(log_r), extra], axis=-1)
        radial = gain * np.concatenate([integral(forcing / gain, step), np.ones_like(gain)], -1)
        shear, turned = integral(slope.imag * radial, step), integral(forcing, step)
        n = forcing.shape[-1] - 1
        found = np.zeros((*log_r.shape, 2, 2 * n + 4))
        columns = np.r_[:n, 2 * n + 2, 2 * n]
        found[..., 0, columns], found[..., 1, columns] = radial, shear
        found[..., 1, n : 2 * n], found[..., 1, -1] = turned[..., :n], turned[..., n]
        found[..., 1, -3] = 1.0
        middle = (step - 1) / (2 * step)
        return (1 - middle) * found[:, :-1] + middle * found[:, 1:]

    def signal(self) -> Array:
        """Its first harmonic, of shape (n_decays, span, n_channels)."""
        return np.moveaxis(self.waves(), 0, -1) @ real_rows(self.shape)

    def waves(self) -> Array:
        """The real signals that the rows of `real_rows(shape)` multiply: (n, n_decays, span)."""
        return self.orbit.waves(self.powers)


def real_rows(values: Array) -> Array:
    """Each complex row as its real and then its imaginary part."""
    return np.stack([values.real, values.imag], axis=1).reshape(-1, values.shape[1])


def _gain(slope: Array, step: int) -> Array:
    """How a change of log r at the start grows along the orbit."""
    return np.exp(integral(slope, step).clip(-25, 25))
