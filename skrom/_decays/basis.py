"""Functions of the amplitude: one fine spline basis, in which every law lies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from .._typing import Array

N_BASIS = 20
# Knots are even in this power of r: between even in r, and even in the time of a decay.
_POWER = 0.3
# The knots reach this far beyond the data, as a share of their range.
_MARGIN = 0.04


def n_turns(values: Array, least: float) -> int:
    """How often a curve turns back by more than `least`."""
    turns, heading, extreme = 0, 0, values[0]
    for value in values.tolist():
        if heading * (value - extreme) > 0:
            extreme = value
        elif abs(value - extreme) > least:
            turns, heading, extreme = turns + abs(heading), 1 if value > extreme else -1, value
    return turns


def _cubic(size: int, low: float, high: float) -> BSpline:
    knots = np.pad(np.linspace(low, high, size - 2), 3, "edge")
    return BSpline.construct_fast(knots, np.eye(size), 3)


@dataclass(frozen=True)
class AmplitudeBasis:
    """Cubic B-splines on the amplitudes from `bottom` to `top`, and constant outside them."""

    bottom: float
    top: float

    @cached_property
    def _ends(self) -> tuple[float, float]:
        low, high = self.bottom**_POWER, self.top**_POWER
        low = min(low, 0.999 * high)
        return low, high + _MARGIN * (high - low)

    @cached_property
    def _spline(self) -> BSpline:
        return _cubic(N_BASIS, *self._ends)

    @cached_property
    def grid(self) -> Array:
        """Values of log r that determine a curve."""
        return np.log(np.linspace(*self._ends, 4 * N_BASIS)) / _POWER

    @cached_property
    def on_grid(self) -> Array:
        return self.design(self.grid)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self.on_grid)

    def _argument(self, log_r: Array) -> Array:
        return np.exp(_POWER * np.minimum(log_r, 100.0)).clip(*self._ends)

    def design(self, log_r: Array) -> Array:
        """The basis functions, on a new last axis."""
        return self._spline(self._argument(log_r))

    def _curve(self, coefficients: Array) -> BSpline:
        return BSpline.construct_fast(self._spline.t, np.ascontiguousarray(coefficients), 3)

    def value(self, coefficients: Array, log_r: Array) -> Array:
        return self._curve(coefficients)(self._argument(log_r))

    def slope(self, coefficients: Array, log_r: Array) -> Array:
        """The derivative with respect to log r."""
        x, (low, high) = self._argument(log_r), self._ends
        return self._curve(coefficients)(x, nu=1) * (_POWER * x * (x > low) * (x < high))

    def interpolate(self, values: Array) -> Array:
        """The coefficients of the curve with these values on `grid`."""
        return self._inverse @ values
