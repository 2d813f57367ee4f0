"""Real functions of the amplitude r: polynomials in r² for smooth systems, else splines."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import comb

from ..._mathematics.polynomials import monomials
from ..._typing import Array


@cache
def _bernstein(degree: int) -> Array:
    """Column j holds the j-th B-spline without inner knots, by rising powers."""
    k, j = np.indices((degree + 1, degree + 1))
    return (-1.0) ** (k - j) * comb(degree, k) * comb(k, j)


def _horner(coefficients: Array, x: Array) -> Array:
    values = np.full_like(x, coefficients[-1], dtype=float)
    for coefficient in coefficients[-2::-1]:
        values *= x
        values += coefficient
    return values


class AmplitudeCurve(NamedTuple):
    """A B-spline in r**power: a polynomial for the power 2, and a spline for 1 or 1/2."""

    power: float
    degree: int
    knots: Array
    coefficients: Array
    reach: float = 1.25  # how far above its last knot a spline goes on, before it is held constant

    @classmethod
    def even_polynomial(cls, degree: int, top: float, value: float = 0.0) -> "AmplitudeCurve":
        return cls(2, degree, np.repeat([0.0, top**2], degree + 1), np.full(degree + 1, value))

    @classmethod
    def spline(cls, size: int, bottom: float, top: float, power: float = 1) -> "AmplitudeCurve":
        """Knots are geometric, as a decay spends equal times between them."""
        degree = min(3, size - 1)
        knots = np.pad(np.geomspace(bottom, top, size - degree + 1), degree, "edge")
        return cls(power, degree, knots**power, np.zeros(size))

    @property
    def is_spline(self) -> bool:
        return self.power < 2

    @property
    def ends(self) -> tuple[float, float]:
        """The radii of the first and the last knot."""
        return self.knots[0] ** (1 / self.power), self.knots[-1] ** (1 / self.power)

    def _argument(self, r: Array) -> Array:
        return np.clip(r**self.power, self.knots[0], self.reach**self.power * self.knots[-1])

    def _spline(self, coefficients: Array) -> BSpline:
        return BSpline.construct_fast(self.knots, np.ascontiguousarray(coefficients), self.degree)

    def _in_powers(self) -> Array:
        """A polynomial's coefficients by powers of (r / top)², which are quicker to evaluate."""
        return _bernstein(self.degree) @ self.coefficients

    def __call__(self, r: Array) -> Array:
        if not self.is_spline:
            return _horner(self._in_powers(), r * r / self.knots[-1])
        return self._spline(self.coefficients)(self._argument(r))

    def log_slope(self, r: Array) -> Array:
        """The derivative with respect to log r."""
        if self.degree == 0:
            return np.zeros_like(r)
        if not self.is_spline:
            return _horner(
                2 * np.arange(self.degree + 1) * self._in_powers(), r * r / self.knots[-1]
            )
        argument = self._argument(r)
        slope = self._spline(self.coefficients)(argument, nu=1) * argument
        return self.power * np.where(argument == r**self.power, slope, 0.0)

    def design(self, r: Array) -> Array:
        """The basis functions, of shape (n_coefficients, *r.shape)."""
        if not self.is_spline:
            powers = monomials(1, self.degree)((r * r / self.knots[-1]).reshape(-1, 1)).T
            return (_bernstein(self.degree).T @ powers).reshape(-1, *r.shape)
        values = self._spline(np.eye(len(self.coefficients)))(self._argument(r))
        return np.ascontiguousarray(np.moveaxis(values, -1, 0))

    def with_coefficients(self, coefficients: Array) -> "AmplitudeCurve":
        return self._replace(coefficients=coefficients)

    def describe(self) -> str:
        if self.is_spline:
            variable = "r" if self.power == 1 else "√r"
            return f"spline in {variable} with {len(self.coefficients)} coefficients"
        return f"polynomial in r² of degree {self.degree}" if self.degree else "constant"
