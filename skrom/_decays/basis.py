"""Functions of the amplitude: one fine spline basis, and the simple forms that lie in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import signal, special
from scipy.interpolate import BSpline

from .._typing import Array

N_BASIS = 20
# Knots are even in this power of r: between even in r, and even in the time of a decay.
_POWER = 0.3
# The knots reach this far beyond the data, as a share of their range.
_MARGIN = 0.04


class Form(NamedTuple):
    """A sum of `powers` of r, or else a cubic spline of `size` coefficients in r**`variable`.

    The sum may have a smooth step too, at a `knee`: its share of the range of log r, and its slope.
    """

    powers: tuple[float, ...] = ()
    size: int = 0
    variable: float = 1.0
    knee: tuple[float, ...] = ()

    @property
    def n_coefficients(self) -> int:
        return self.size or len(self.powers) + 3 * bool(self.knee)

    @property
    def is_even(self) -> bool:
        """As for a smooth system."""
        return bool(self.powers) and not self.knee and all(p % 2 == 0 for p in self.powers)

    def describe(self) -> str:
        if self.size:
            return f"spline with {self.size} coefficients"
        terms = ", ".join("r" if p == 1 else f"r^{p:g}" for p in self.powers[1:])
        return (f"constant plus {terms}" if terms else "constant") + ", with a knee" * bool(
            self.knee
        )


CONSTANT = Form((0,))
FORMS = (
    *(Form(tuple(range(0, 2 * n, 2))) for n in range(1, 8)),
    # Drag, microslip and dry friction
    *(Form(tuple(k * step for k in range(n))) for step in (1, 0.5) for n in (2, 3, 4)),
    Form((0, 1.5)),
    *(Form((0, -1, *more)) for more in ((), (1,), (2,), (-2,), (1, 2))),
    *(Form(size=n, variable=v) for n in (5, 6, 7, 8, 10) for v in (1.0, 0.5, 0.1)),
    *(Form(size=n, variable=_POWER) for n in (13, 16)),
)

# For a joint that starts to slip all at once. A spline would ring beside such a step.
KNEES = tuple(
    Form(powers, knee=(at, slope))
    for at in np.linspace(0.15, 0.9, 31).tolist()
    for slope in (4.0, 9.0, 20.0)
    for powers in ((0,), (0, 1))
)


def n_turns(values: Array, least: float) -> int:
    """How often a curve turns back by more than `least`."""
    steps = values[1:] - values[:-1]
    # Most curves never go both ways that far.
    if min(steps[steps > 0].sum(), -steps[steps < 0].sum()) < 0.999 * least:
        return 0
    return sum(len(signal.find_peaks(sign * values, prominence=least)[0]) for sign in (1, -1))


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

    @cached_property
    def _spans(self) -> dict[Form, Array]:
        return {}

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

    def span(self, form: Form) -> Array:
        """Orthonormal columns that span the coefficients of the curves of a form."""
        if form not in self._spans:
            r = np.exp(self.grid - self.grid[-1])
            if form.size:
                x = r**form.variable
                values = _cubic(form.size, x[0], x[-1])(x)
            else:
                values = r[:, None] ** np.array(form.powers, dtype=float)
            if form.knee:
                at, slope = form.knee
                values = np.column_stack(
                    [values, special.expit(slope * np.log(r / r[0] ** (1 - at)))]
                )
            self._spans[form] = np.linalg.qr(self.interpolate(values))[0]
        return self._spans[form]
