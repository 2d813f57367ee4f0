"""A fitted driven system in the units of its records: its simulation and its curves."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from .._foliation.linear.components import principal_components
from .._mathematics.polar import PolarCurves
from .._typing import Array
from .circles import Circles, curves_of, free_circles, nudged, observed_harmonics
from .evidence import Evidence
from .shooting import Stretches, cut, find_starts, shoot
from .spectra import decimated, mean_spectrum, strongest_period
from .system import MOST_LAGS, System, with_lags

_MOST_CHANNELS = 8
_N_RADII, _NUDGE = 24, 1e-5
_SPECTRUM_BLOCK = 128
_SCORED_PERIODS, _WORST_SCORE = 50, 10.0


class Units(NamedTuple):
    """Between a record and the standardised, decimated samples that are fitted."""

    mean: Array
    forward: Array  # (n_channels, n_fitted)
    backward: Array
    input_scale: Array
    stride: int
    input_mean: Array | float = 0.0  # where the model is at rest

    def scaled(self, u: Array) -> Array:
        return (u - self.input_mean) / self.input_scale

    def responses(self, y: Array) -> Array:
        return decimated((y - self.mean) @ self.forward, self.stride)

    def inputs(self, u: Array) -> Array:
        return with_lags(decimated(self.scaled(u), self.stride))


def units_of(ys: list[Array], us: list[Array], stride: int) -> Units:
    y, u = np.vstack(ys), np.vstack(us)
    mean, scale = y.mean(axis=0, dtype=float), y.std(axis=0, dtype=float)
    moving = scale > 1e-13 * np.abs(mean)
    backward = np.diag(scale)[moving]
    forward = backward.T / scale[moving] ** 2
    if len(backward) > _MOST_CHANNELS:
        parts = principal_components([(y - mean) @ forward])
        # Components keep their relative sizes, or those that are noise would count as much.
        sizes = np.linalg.norm(parts.backward, axis=1)
        sizes /= sizes[0]
        forward = forward @ (parts.forward * sizes)[:, :_MOST_CHANNELS]
        backward = (parts.backward / sizes[:, None])[:_MOST_CHANNELS] @ backward
    # An input that hardly visits zero tells nothing of a rest there.
    level, spread = u.mean(axis=0, dtype=float), u.std(axis=0, dtype=float)
    return Units(mean, forward, backward, spread, stride, level * (np.abs(level) > 2 * spread))


class DrivenModel(NamedTuple):
    """The fields are part of the saved format."""

    system: System
    units: Units
    evidence: Evidence
    period: float  # of the strongest mode, in steps
    freer: System  # the rivals, whose curves widen the bands
    recut: System
    scatter: Array  # a root of the covariance of `freer`
    input_spectrum: Array
    n_head: int  # the steps of history from which a forecast takes its start
    floor: Array  # and the weights with which it does, as in `Stretches`
    prior: float
    peaks: Array  # the largest fitted size of each response

    def reach(self, z: Array) -> Array:
        """The excited modes' amplitudes, as a share of the largest that was fitted."""
        radii = np.abs(z @ self.system.at_rest()[1].T) / self.evidence.top
        return np.max(radii[..., self.evidence.excited], axis=-1, initial=0.0)

    def continued(self, y: Array, u: Array) -> tuple[Array, Array]:
        """The responses and their reach after `y`, for the rows that `u` has beyond it."""
        units, stride, n_new = self.units, self.units.stride, len(u) - len(y)
        n_steps = min((len(y) - 1) // stride + 1, self.n_head)
        # The last known sample is a step of the model, and earlier inputs are kept for their lags.
        first = len(y) - 1 - (n_steps - 1) * stride
        lead = min(first // stride, 3 * MOST_LAGS)
        u = np.pad(
            u[first - lead * stride :], ((0, stride - 1), (0, 0)), "reflect", reflect_type="odd"
        )
        inputs = units.inputs(u)[lead:]
        # A filter would need samples that are not known yet.
        known = (y[first::stride] - units.mean) @ units.forward
        head = Stretches(known[:, None], inputs[:n_steps, None], np.zeros(1), np.zeros(1))
        head = head._replace(floor=self.floor, prior=self.prior)
        start = find_starts(self.system, head, self.period).states[0, 0]
        z = self.system.simulate(start, inputs)[:-1]
        fitted = self.system.observe(z, inputs)
        reach = np.abs(fitted / self.peaks).max(axis=1)
        # Only the unbounded laws of format 2 can diverge.
        largest = 1e3 if np.isinf(self.system.bounds).any() else np.inf
        n_sound = int(np.argmin(np.append(np.abs(z).max(axis=1) < largest, False)))
        steps = n_steps - 1 + np.arange(1, n_new + 1) / stride
        inside, ahead = steps <= n_sound - 1, np.full((n_new, len(units.mean)), np.nan)
        if inside.any():
            degree = min(7 if stride > 1 else 1, n_sound - 1)
            curve = make_interp_spline(np.arange(n_sound), fitted[:n_sound], degree)
            ahead[inside] = curve(steps[inside]) @ units.backward + units.mean
        return ahead, reach[np.ceil(steps).astype(int)]

    def is_unfamiliar(self, angles: Array) -> Array:
        """Whether the fitted inputs had no power at these frequencies, in radians a step."""
        power = np.interp(
            angles, np.linspace(0, np.pi, len(self.input_spectrum)), self.input_spectrum
        )
        return power < 1e-4 * self.input_spectrum.max()

    def unfamiliar_share(self, u: Array) -> float:
        """The share of an input's power at frequencies where the fitted inputs had none."""
        if len(u) < _SPECTRUM_BLOCK * self.units.stride // 2:
            return 0.0
        power = input_spectrum([self.units.inputs(u)])
        unseen = self.is_unfamiliar(np.linspace(0, np.pi, len(power)))
        return float(power[unseen].sum() / (power.sum() + 1e-300))

    def forecast_error(self, ys: list[Array], us: list[Array]) -> float:
        """Of simulations over 50 periods, each from a start that its first two periods give."""
        ys, us = [self.units.responses(y) for y in ys], [self.units.inputs(u) for u in us]
        period = strongest_period(ys)
        n_steps = min(round(_SCORED_PERIODS * period), int(np.median([len(y) for y in ys])))
        n_head = min(max(round(2 * period), self.system.n_states), n_steps // 2)
        data = cut(ys, us, n_steps, 100_000)._replace(floor=self.floor, prior=self.prior)
        head = find_starts(self.system, data.head(max(n_head, 1)), period)
        shot = shoot(self.system, data, head.states[0])
        error = np.sqrt(np.mean(shot.residuals[n_head:] ** 2) / data.y.var(axis=(0, 1)).mean())
        return float(error) if shot.sound.all() and error < _WORST_SCORE else _WORST_SCORE

    def circles(self, mode: int, system: System | None = None, margin: float = 1.0) -> Circles:
        ends = np.sqrt([self.evidence.bottom[mode] / margin, self.evidence.top[mode] * margin])
        radii = np.linspace(ends[0], ends[1], _N_RADII) ** 2
        return free_circles(system or self.system, mode, radii)

    def harmonics(self, circles: Circles, weights: Array, system: System | None = None) -> Array:
        """Those of the observed channels, over the radius."""
        system = system or self.system
        readout = (self.units.backward @ weights).T @ system.readout[:, :-1]
        return observed_harmonics(system, circles, readout)

    def _curves(self, circles: Circles, system: System, weights: Array, corrected: bool) -> Array:
        """`PolarCurves` in rows, per step, as far as the amplitude grows."""
        if len(circles.radii) < 4:
            return np.empty((4, 0))
        rows = np.array(curves_of(circles, self.harmonics(circles, weights, system), corrected))
        sound = np.isfinite(rows).all(axis=0) & (np.diff(rows[0], prepend=0.0) > 0)
        return rows[:, : np.argmin(np.append(sound, False))]

    def curves(self, mode: int, weights: Array, corrected: bool) -> tuple[PolarCurves, float]:
        """The backbone without input, and the share of the fitted amplitudes that it reaches."""
        circles = self.circles(mode)
        rows = self._curves(circles, self.system, weights, corrected)
        if rows.shape[1] < 4:
            return PolarCurves(*np.empty((4, 0))), 0.0
        rms = np.linspace(np.sqrt(rows[0, 0]), np.sqrt(rows[0, -1]), 100) ** 2
        curves = PolarCurves(rms, *CubicSpline(rows[0], rows[1:], axis=1)(rms))
        return curves, float(circles.radii[rows.shape[1] - 1] / self.evidence.top[mode])

    def errors(self, mode: int, weights: Array, corrected: bool, curves: PolarCurves) -> Array:
        """Standard errors of the frequency and the damping. NaN if a rival has no curve."""

        def values(circles: Circles, system: System) -> Array:
            rows = self._curves(circles, system, weights, corrected)
            if rows.shape[1] < 4:
                return np.full((2, len(curves.rms)), np.nan)
            within = np.clip(curves.rms, 0.8 * rows[0, 0], 1.1 * rows[0, -1])
            return CubicSpline(rows[0], rows[2:], axis=1)(within)

        own, circles = np.array(curves[2:]), self.circles(mode, self.freer, 1.03)
        freer = values(circles, self.freer)
        recut = values(self.circles(mode, self.recut, 1.03), self.recut)
        variance = (freer - own) ** 2 + (recut - own) ** 2
        variance[1] += (own[1] * self.evidence.unexplained[mode]) ** 2
        if np.isfinite(variance).all():
            sizes = np.abs(self.scatter).max(axis=1) / _NUDGE
            others = [self.freer.moved(step) for step in self.scatter / sizes[:, None]]
            for size, near, other in zip(
                sizes, nudged(circles, self.freer, others), others, strict=True
            ):
                variance += (size * (values(near, other) - freer)) ** 2
        return np.sqrt(variance)


def input_spectrum(lagged: list[Array]) -> Array:
    return mean_spectrum([u[:, : u.shape[1] // MOST_LAGS] for u in lagged], _SPECTRUM_BLOCK)[1]
