"""The forced response of one nonlinear mode, from its free decay.

At the amplitude a of its displacement's first harmonic, the mode balances a modal load p if

    a·|ω(a)² − Ω² + 2i·δ(a)·Ω| = p.

δ is half the rate at which the action ω·a²/2 falls. That is not the decay rate of the amplitude,
unless the frequency is constant: a hardening mode loses its amplitude more slowly than its action.
This is first-order averaging. It is a quadratic in Ω² at each amplitude, so it needs no iteration.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .._typing import Array
from .branches import Branch, rms_and_peak
from .solution import Load, Solution, Span, span_about

_N_SIDE, _N_SEARCH, _N_CLOCK = 300, 1000, 400
# The curve is sought down to this share of the smallest measured amplitude.
_LOWEST = 1e-7
# Standard deviations in a 95 % margin.
MARGIN = 1.96
# A band's limits are sought among these distances in log r, and between them by interpolation.
_STEPS = np.r_[0, np.geomspace(4e-3, 2, 14)]


class FreeMode(NamedTuple):
    """Signals Re Σ_k harmonics[k]·exp(i·orders[k]·θ), where (log r + iθ)' = rates(r)."""

    radii: Array
    rates: Array  # per unit of time
    rate_errors: Array  # independent, of one standard deviation each: (n_errors, n_radii)
    orders: Array
    observed: Array  # the harmonics that amplitudes refer to: (n_orders, n_radii, n_observed)
    modal: Array  # those of the best guess at the modal coordinate: (n_orders, n_radii)

    @property
    def first(self) -> int:
        return int(np.flatnonzero(self.orders == 1)[0])

    def orbit(self, start: complex, times: Array | float, detuning: complex = 0j) -> Array:
        """log r + iθ at these times after `start`, or before it. `detuning` adds to the rates.

        The rates depend on the radius alone, so the time and the angle are integrals over it.
        Beyond the table they are constant.
        """
        log_r = np.log(self.radii)
        beyond = start.real + np.log(_LOWEST) * np.array([1, 0, -1])
        levels = np.unique(np.r_[np.linspace(log_r[0], log_r[-1], _N_CLOCK), beyond])[::-1]
        rates = np.interp(levels, log_r, self.rates) + detuning
        # Where the mode does not decay, it turns on at one radius.
        slowness = 1 / np.minimum(rates.real, -_LOWEST * np.abs(rates.imag))
        clock, angle = cumulative_trapezoid([slowness, slowness * rates.imag], levels, initial=0)
        k = np.argmax(levels == start.real)
        return np.interp(times, clock - clock[k], levels + 1j * (angle - angle[k] + start.imag))


class Resonator:
    """`derivative` is 0, 1 or 2 for signals that are displacements, velocities or accelerations.

    `size`, `frequency` and `loss` are a, ω and δ against the radius. They have the mode itself in
    row 0, and a row for each of its errors. Below the measured radii the mode is taken as linear.
    `driven` is the first harmonic where the force acts, if that was measured: the force drives the
    mode as much as that point moves.
    """

    exact = True  # whether `load_through` is

    def __init__(self, mode: FreeMode, derivative: int, driven: Array | None = None) -> None:
        self.mode, self.derivative, self.log_r = mode, derivative, np.log(mode.radii)
        rates = mode.rates + np.vstack([0 * mode.rates, mode.rate_errors])
        first = mode.modal[mode.first]
        turning = rates.imag + rates.real * self._slope(np.unwrap(np.angle(first)))
        self.frequency = np.hypot(turning, rates.real)
        self.size = np.abs(first) / self.frequency**derivative
        waves = mode.orders > 0
        speeds = mode.orders[waves, None] ** (1.0 - derivative) * np.abs(mode.modal[waves] / first)
        self.action = self.frequency * self.size**2 * np.sum(speeds**2, axis=0) / 2
        self.loss = -rates.real * self._slope(np.log(self.action)) / 2
        if driven is not None:
            self.size = self.size * np.abs(first / driven * driven[0] / first[0])
        self.channel = int(np.argmax(np.abs(mode.observed[mode.first, 0])))
        # What the observed channel shows of the modal coordinate.
        self.shape = mode.observed[mode.first, :, self.channel] / first
        self.rms, self.peak = rms_and_peak(mode.orders, mode.observed)
        self.rate = complex(mode.rates[0])
        self.damping = float(np.median(np.abs(self.loss[0] / self.frequency[0])))

    def _slope(self, values: Array) -> Array:
        return np.gradient(values, self.log_r, axis=-1, edge_order=2)

    def _at(self, values: Array, r: Array | float, power: int = 0) -> Array:
        """For values that grow about as this power of the radius."""
        if values.ndim > 1:
            return np.array([self._at(row, r, power) for row in values])
        if power:
            return self._at(values / self.mode.radii**power, r) * np.power(r, power)
        return np.interp(np.log(r), self.log_r, values)

    @cached_property
    def _speed(self) -> Array:
        """That which holds the mode's whole energy, ∫ω d(action), in a unit mass."""
        frequency, action = self.frequency[0], self.action[0]
        energy = cumulative_trapezoid(frequency, action, initial=0)
        return np.sqrt(2 * np.abs(energy + frequency[0] * action[0]))

    def impulse(self, log_z: complex) -> complex:
        """The change in the modal velocity that starts the mode at this log r + iθ."""
        r = np.exp(log_z.real)
        first = self._at(self.mode.modal[self.mode.first], r, 1)
        first /= self._at(self.mode.rates, r) ** self.derivative
        return complex(
            self._at(self._speed, r, 1) * 1j * np.exp(1j * (log_z.imag + np.angle(first)))
        )

    def _stiffness(self, r: Array | float, omega: Array | float, rows: slice | int = 0) -> Array:
        """The load that holds the mode at this radius and frequency."""
        frequency, loss = self._at(self.frequency[rows], r), self._at(self.loss[rows], r)
        return self._at(self.size[rows], r, 1) * (frequency**2 - omega**2 + 2j * loss * omega)

    def signal(self, r: Array, omega: Array) -> tuple[Array, Array]:
        """The observed RMS and peak amplitudes."""
        speed = (omega / self._at(self.frequency[0], r)) ** self.derivative
        return speed * self._at(self.rms, r, 1), speed * self._at(self.peak, r, 1)

    def largest_peak(self, omega: Array) -> Array:
        return self.signal(self.mode.radii[-1:], omega)[1]

    def load_through(self, omega: Array, peak: Array, rows: slice | int = 0) -> Array:
        """The load p whose curve has each point, which must not be above `largest_peak`.

        A measured state is stable. One that lies just across the backbone, where the model's are
        not, is taken for the resonance: its frequency then says nothing, and the damping all.
        """
        moved = peak / omega**self.derivative
        table = np.maximum.accumulate(self.peak / self.frequency[0] ** self.derivative)
        r = moved * np.interp(np.log(moved), np.log(table), self.mode.radii / table)
        needed, natural = self._stiffness(r, omega, rows), self._at(self.frequency[0], r)
        across = abs(self._stiffness(r, omega)) < abs(self._stiffness(r * (1 - 1e-6), omega))
        near = abs(omega - natural) < 0.1 * abs(omega - self.frequency[0, 0])
        return np.abs(np.where(across & near, needed.imag, needed))

    def _quadratic(self, r: Array | float, load: Load) -> tuple[Array, Array, Array]:
        """The balance as A·Ω⁴ − 2B·Ω² + C = 0: B, C and the discriminant B² − A·C."""
        square, loss = self._at(self.frequency[0], r) ** 2, self._at(self.loss[0], r) ** 2
        drive = (load.size[0] / self._at(self.size[0], r, 1)) ** 2
        discriminant = drive * square ** (2 * load.base) - 4 * loss * (square - loss)
        return square - 2 * loss, square**2 - drive * (not load.base), discriminant

    def _roots(self, r: Array, load: Load) -> Array:
        """The frequencies below and above the backbone. NaN where a side has run out."""
        middle, last, discriminant = self._quadratic(r, load)
        lead = 1 - load.base * (load.size[0] / self._at(self.size[0], r, 1)) ** 2
        larger = middle + np.sqrt(np.maximum(discriminant, 0))
        squares = np.array([last / larger, larger / lead])
        return np.sqrt(np.where(squares > 0, squares, np.nan))

    def span(self, load: Load) -> Span:
        """The backbone's, and the flanks down to a third of the largest measured radius."""
        (low, high), r = span_about(self.mode.rates), self.mode.radii[-1:] / 3
        flanks = self._roots(r, load)[:, self._quadratic(r, load)[2] > 0]
        ends = np.append(flanks.clip(0.8 * low, 1.2 * high), [low, high])
        return np.nanmin(ends), np.nanmax(ends)

    def solve(self, load: Load, span: Span) -> Solution:
        """All of the curve in this range."""
        low, high = span
        bottom, top = self.mode.radii[[0, -1]]
        grid = np.r_[
            np.geomspace(_LOWEST * bottom, bottom, _N_SEARCH)[:-1],
            np.linspace(bottom**0.5, top**0.5, _N_SEARCH) ** 2,
        ]
        # For a linear mode this falls in proportion to r², so its zeros interpolate well.
        room = self._quadratic(grid, load)[2] * grid**2
        exists = room >= 0
        runs = np.flatnonzero(np.diff(exists, prepend=False, append=False)).reshape(-1, 2)

        def end(k: int) -> float:
            if k in (0, len(grid)):
                return float(grid[min(k, len(grid) - 1)])
            share = room[k] / (room[k] - room[k - 1])
            return float(np.sqrt((1 - share) * grid[k] ** 2 + share * grid[k - 1] ** 2))

        found: list[Branch] = []
        for first, stop in runs:
            sides = []
            for side, roots in enumerate(self._roots(grid[first:stop], load)):
                wanted = roots > low if side == 0 else roots < high
                start = end(first) if first else grid[max(int(np.argmax(wanted)) - 1, 0)]
                # The frequency changes fastest where the two sides meet.
                shares = np.sin(np.linspace(-1 if first else 0, 1, _N_SIDE) * np.pi / 2)
                r = start * (end(stop) / start) ** ((shares - shares[0]) / np.ptp(shares))
                sides.append(np.array([r, self._roots(r, load)[side]]))
            left, right = sides[0], sides[1][:, ::-1]
            if first:  # The sides meet there, but for the error of interpolation.
                left[1, 0] = right[1, -1] = (left[1, 0] + right[1, -1]) / 2
            if stop < len(grid):
                pieces = [np.c_[left, right[:, 1:]]]
            else:
                pieces = [np.c_[right, left[:, 1:]]] if first else [left, right]
            for r, omega in (piece[:, np.isfinite(piece[1])] for piece in pieces):
                found += self._branch(r, omega, load).within(low, high) if len(r) > 1 else []
        ends = self._roots(grid[-1:], load)[:, 0]
        leaves = exists[-1] and not ends[0] > high and not ends[1] < low
        below = any(branch.rms.min() < self.rms[0] for branch in found)
        note = f"Below {self.rms[0]:.3g} RMS, where the backbone curve ends, "
        note += "the mode is taken as linear."
        return Solution(found, not leaves, notes=(note,) * below)

    def _branch(self, r: Array, omega: Array, load: Load) -> Branch:
        here, below = self._stiffness(r, omega), self._stiffness(r * (1 - 1e-6), omega)
        # The determinant and the trace of the averaged equations.
        stable = (np.abs(here) > np.abs(below)) & (here.imag > (1 - 1e-6) * below.imag)
        lead = -np.angle(self.shape[0]) if load.phase is None else load.phase
        phase = lead + np.angle(self._at(self.shape, r)) - np.angle(here)
        phase = np.unwrap(phase + self.derivative * np.pi / 2)
        branch = Branch(omega, *self.signal(r, omega), phase, stable)
        return self._with_limits(branch, r, load) if len(load.size) > 1 or load.scatter else branch

    def _imbalance(self, r: Array, omega: Array, load: Load) -> tuple[Array, Array]:
        """log(load needed / load given), and its margin from the errors in log(a / p), ω and δ."""
        rows = np.array([np.log(self.size / load.size[:, None]), self.frequency, self.loss])
        errors, nearest = rows[:, 1:] - rows[:, :1], self._at(np.arange(len(self.log_r)), r)
        spread = np.einsum("ikr,jkr->ijr", errors, errors).take(nearest.round().astype(int), axis=2)
        natural, loss = self._at(self.frequency[0], r), self._at(self.loss[0], r)
        spread[1, 1] += (load.blur * natural) ** 2
        detuning = natural**2 - omega**2
        square = detuning**2 + (2 * loss * omega) ** 2
        needed = self._at(self.size[0], r, 1) * np.sqrt(square) / omega ** (2 * load.base)
        slopes = np.array([square, 2 * natural * detuning, 4 * loss * omega**2]) / square
        variance = np.einsum("i...,ij...,j...->...", slopes, spread, slopes) + load.scatter**2
        # At resonance, an error in the frequency counts only in the second order.
        variance += np.log1p(4 * natural**2 * spread[1, 1] / square) ** 2 / 4
        return np.log(needed / load.size[0]), MARGIN * np.sqrt(np.abs(variance))

    def _with_limits(self, branch: Branch, r: Array, load: Load) -> Branch:
        """The amplitudes around each point that would balance the load within its margin.

        Unlike a linearised band, this stays finite at a fold.
        """
        omega = branch.frequency
        limits = []
        for sign in (-1, 1):
            radii = np.minimum(r * np.exp(sign * _STEPS)[:, None], self.mode.radii[-1])
            imbalance, margin = self._imbalance(radii, omega, load)
            excess = np.abs(imbalance) - margin
            excess[0], excess[-1] = np.minimum(excess[0], -1e-300), np.maximum(excess[-1], 1e-300)
            beyond, points = np.argmax(excess > 0, axis=0), np.arange(len(r))
            inner, outer = excess[beyond - 1, points], excess[beyond, points]
            low, high = radii[beyond - 1, points], radii[beyond, points]
            limits.append(self.signal(low + (high - low) * inner / (inner - outer), omega))
        imbalance, margin = self._imbalance(r, omega, load)
        nudged = self._imbalance(r, omega * (1 + 1e-7), load)[0]
        slope = (nudged - imbalance) / (1e-7 * omega)
        # At the very peak the slope is zero, and the resonance's curvature sets the margin.
        curvature = self._at(self.loss[0], r) ** -2.0
        shift = 2 * margin / (np.abs(slope) + np.sqrt(slope**2 + 2 * margin * curvature) + 1e-300)
        return branch._replace(limits=np.transpose(limits, (2, 1, 0)), frequency_margin=shift)
