"""The forced response of one nonlinear mode, from its free decay.

At the amplitude a of its displacement's first harmonic, the mode balances a modal load p if

    a·|ω(a)² − Ω² + 2i·δ(a)·Ω| = p.

δ is half the rate at which the action ω·a²/2 falls. That is not the decay rate of the amplitude,
unless the frequency is constant: a hardening mode loses its amplitude more slowly than its action.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize

from .._typing import Array
from .branches import Branch, rms_and_peak

_N_SIDE = 300
_N_SEARCH = 2000
# The curve is sought down to this share of the smallest measured amplitude.
_LOWEST = 1e-7
_MARGIN = 1.96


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


class Load(NamedTuple):
    size: Array  # p, and then its value under each of the mode's errors
    scatter: float  # a further relative error of one standard deviation
    phase: float
    base: bool  # p is then size·Ω²


class Resonator:
    """`derivative` is 0, 1 or 2 for signals that are displacements, velocities or accelerations.

    Functions of the radius have the mode itself in row 0, and a row for each of its errors. Below
    the measured radii the mode is taken as linear. `driven` is the first harmonic where the force
    acts, if that was measured: the force drives the mode as much as that point moves.
    """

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

    def _slope(self, values: Array) -> Array:
        return np.gradient(values, self.log_r, axis=-1, edge_order=2)

    def _at(self, values: Array, r: Array | float, power: int = 0) -> Array:
        """For values that grow about as this power of the radius."""
        position = np.interp(np.log(r), self.log_r, np.arange(len(self.log_r)))
        k = np.minimum(position.astype(int), len(self.log_r) - 2)
        scaled = values / self.mode.radii**power
        return (scaled[..., k] + (position - k) * np.diff(scaled)[..., k]) * np.power(r, power)

    @cached_property
    def _speed(self) -> Array:
        """That which holds the mode's whole energy, ∫ω d(action), in a unit mass."""
        frequency, action = self.frequency[0], self.action[0]
        energy = integrate.cumulative_trapezoid(frequency, action, initial=0)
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
        mode = self.mode
        harmonics = self._at(mode.observed.transpose(0, 2, 1), r, 1)
        gains = (omega / self._at(self.frequency[0], r)) ** self.derivative
        harmonics = harmonics * np.where(mode.orders[:, None, None] > 0, gains, 1.0)
        return rms_and_peak(mode.orders, harmonics.transpose(0, 2, 1))

    def largest_peak(self, omega: float) -> float:
        return float(self.signal(self.mode.radii[-1:], np.array([omega]))[1][0])

    def load_through(self, omega: float, peak: float, base: bool) -> Load:
        """The load whose curve has this point, which must not be above `largest_peak`.

        A measured state is stable. One that lies just across the backbone, where the model's are
        not, is taken for the resonance: its frequency then says nothing, and the damping all.
        """
        radii = np.r_[_LOWEST * self.mode.radii[0], self.mode.radii]
        peaks = self.signal(radii, np.full(len(radii), omega))[1]
        r = np.exp(np.interp(np.log(peak), np.log(np.maximum.accumulate(peaks)), np.log(radii)))
        needed = self._stiffness(r, omega, slice(None))
        across = abs(needed[0]) < abs(self._stiffness(r * (1 - 1e-6), omega))
        near = abs(omega - self._at(self.frequency[0], r)) < 0.1 * abs(omega - self.frequency[0, 0])
        size = np.abs(needed.imag if across and near else needed) / omega ** (2 * base)
        return Load(size, 0.0, -float(np.angle(self.shape[0])), base)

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

    def flanks(self, load: Load) -> Array:
        """The frequencies at which the response has a third of the largest measured radius."""
        r = self.mode.radii[-1:] / 3
        found = self._roots(r, load)[:, 0]
        return found[np.isfinite(found)] if self._quadratic(r, load)[2][0] > 0 else found[:0]

    def branches(self, load: Load, low: float, high: float) -> tuple[list[Branch], bool]:
        """All of the curve in this range, and whether it goes on above the measured amplitudes."""
        bottom, top = self.mode.radii[[0, -1]]
        grid = np.r_[
            np.geomspace(_LOWEST * bottom, bottom, _N_SEARCH)[:-1],
            np.linspace(bottom**0.5, top**0.5, _N_SEARCH) ** 2,
        ]
        exists = self._quadratic(grid, load)[2] >= 0
        runs = np.flatnonzero(np.diff(exists, prepend=False, append=False)).reshape(-1, 2)

        def end(k: int) -> float:
            if k in (0, len(grid)):
                return float(grid[min(k, len(grid) - 1)])
            return optimize.brentq(
                lambda r: self._quadratic(r, load)[2], grid[k - 1], grid[k], xtol=1e-14 * grid[k]
            )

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
            if stop < len(grid):
                pieces = [np.c_[left, right[:, 1:]]]
            else:
                pieces = [np.c_[right, left[:, 1:]]] if first else [left, right]
            for r, omega in (piece[:, np.isfinite(piece[1])] for piece in pieces):
                found += self._branch(r, omega, load).within(low, high) if len(r) > 1 else []
        ends = self._roots(grid[-1:], load)[:, 0]
        leaves = exists[-1] and not ends[0] > high and not ends[1] < low
        return found, bool(leaves)

    def _branch(self, r: Array, omega: Array, load: Load) -> Branch:
        here, below = self._stiffness(r, omega), self._stiffness(r * (1 - 1e-6), omega)
        # The determinant and the trace of the averaged equations.
        stable = (np.abs(here) > np.abs(below)) & (here.imag > (1 - 1e-6) * below.imag)
        phase = load.phase + np.angle(self._at(self.shape, r)) - np.angle(here)
        phase = np.unwrap(phase + self.derivative * np.pi / 2)
        branch = Branch(omega, *self.signal(r, omega), phase, stable)
        return self._with_limits(branch, r, load) if len(load.size) > 1 or load.scatter else branch

    def _imbalance(self, r: Array, omega: Array, load: Load) -> tuple[Array, Array]:
        """log(load needed / load given), and its margin."""
        needed = np.abs(self._stiffness(r, omega, slice(None))) / omega ** (2 * load.base)
        logs = np.log(needed.T / load.size).T
        return logs[0], _MARGIN * np.hypot(np.linalg.norm(logs[1:] - logs[0], axis=0), load.scatter)

    def _with_limits(self, branch: Branch, r: Array, load: Load) -> Branch:
        """The amplitudes around each point that would balance the load within its margin.

        Unlike a linearised band, this stays finite at a fold.
        """
        omega, steps = branch.frequency, np.r_[0, np.geomspace(1e-4, 2, 30)]
        limits = []
        for sign in (-1, 1):
            radii = np.minimum(r * np.exp(sign * steps)[:, None], self.mode.radii[-1])
            imbalance, margin = self._imbalance(radii, omega, load)
            excess = np.abs(imbalance) - margin
            excess[0], excess[-1] = np.minimum(excess[0], -1e-300), np.maximum(excess[-1], 1e-300)
            beyond, points = np.argmax(excess > 0, axis=0), np.arange(len(r))
            inner, outer = excess[beyond - 1, points], excess[beyond, points]
            low, high = radii[beyond - 1, points], radii[beyond, points]
            limits.append(self.signal(low + (high - low) * inner / (inner - outer), omega))
        imbalance, margin = self._imbalance(r, omega, load)
        slope = (self._imbalance(r, omega * (1 + 1e-7), load)[0] - imbalance) / (1e-7 * omega)
        # At the very peak the slope is zero, and the resonance's curvature sets the margin.
        curvature = self._at(self.loss[0], r) ** -2.0
        shift = 2 * margin / (np.abs(slope) + np.sqrt(slope**2 + 2 * margin * curvature) + 1e-300)
        return branch._replace(limits=np.transpose(limits, (2, 1, 0)), frequency_margin=shift)
