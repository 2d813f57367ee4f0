"""Real functions of the amplitude r: polynomials in r² for smooth systems, else splines in r."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from .._typing import Array

# How far above its last knot a spline is continued before it is held constant.
_REACH = 1.25


class AmplitudeCurve(NamedTuple):
    """A B-spline in r**power."""

    power: int
    degree: int
    knots: Array
    coefficients: Array

    @classmethod
    def even_polynomial(cls, degree: int, top: float, value: float = 0.0) -> "AmplitudeCurve":
        return cls(2, degree, np.repeat([0.0, top**2], degree + 1), np.full(degree + 1, value))

    @classmethod
    def spline(cls, n_coefficients: int, bottom: float, top: float) -> "AmplitudeCurve":
        """Knots are geometric, as a decay spends equal times between them."""
        degree = min(3, n_coefficients - 1)
        knots = np.pad(np.geomspace(bottom, top, n_coefficients - degree + 1), degree, "edge")
        return cls(1, degree, knots, np.zeros(n_coefficients))

    def _argument(self, r: Array) -> Array:
        return r * r if self.power == 2 else np.clip(r, self.knots[0], _REACH * self.knots[-1])

    def _spline(self, coefficients: Array) -> BSpline:
        return BSpline.construct_fast(self.knots, np.ascontiguousarray(coefficients), self.degree)

    def __call__(self, r: Array) -> Array:
        return self._spline(self.coefficients)(self._argument(r))

    def log_slope(self, r: Array) -> Array:
        """The derivative with respect to log r."""
        if self.degree == 0:
            return np.zeros_like(r)
        argument = self._argument(r)
        slope = self._spline(self.coefficients)(argument, nu=1) * argument
        return 2 * slope if self.power == 2 else np.where(argument == r, slope, 0.0)

    def design(self, r: Array) -> Array:
        """The basis functions, of shape (n_coefficients, *r.shape)."""
        values = self._spline(np.eye(len(self.coefficients)))(self._argument(r))
        return np.ascontiguousarray(np.moveaxis(values, -1, 0))

    def with_coefficients(self, coefficients: Array) -> "AmplitudeCurve":
        return self._replace(coefficients=coefficients)

    def describe(self) -> str:
        if self.power == 1:
            return f"spline in r with {len(self.coefficients)} coefficients"
        return f"polynomial in r² of degree {self.degree}" if self.degree else "constant"
