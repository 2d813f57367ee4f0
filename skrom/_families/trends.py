"""Polynomials in the parameters, of the degree that best predicts each member from the rest."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import make_interp_spline

from .._typing import Array

_HIGHEST_DEGREE = 5
# A positive parameter whose ends differ by this factor is also tried on a logarithmic scale.
_WIDE = 1.5
# Residuals of this many standard deviations are not the members' own errors.
_SIGNIFICANT = 3.0
_N_GRID, _N_JUDGED = 160, 16
# In shares of a curve's range: where a member's weight has halved beyond its end, how far the
# members may be continued on average, and how far at most.
_FADE, _REACH, _FURTHEST = 0.01, 0.02, 0.3


class Basis(NamedTuple):
    """Monomials of the parameters or of their logarithms, scaled to the range from −1 to 1."""

    exponents: frozenset[tuple[int, ...]]
    logarithmic: tuple[bool, ...]

    def design(self, points: Array, at: Array) -> Array:
        def scaled(x: Array) -> Array:
            return np.where(self.logarithmic, np.log(np.maximum(x, 1e-300)), x)

        low, high = scaled(points.min(axis=0)), scaled(points.max(axis=0))
        x = (2 * scaled(at) - low - high) / np.where(high > low, high - low, 1.0)
        return np.prod(x[:, None] ** np.array(sorted(self.exponents)), axis=2)

    def next_terms(self) -> "Basis":
        """The lowest monomials that it leaves out."""
        steps = np.eye(len(self.logarithmic), dtype=int)
        raised = {tuple((step + e).tolist()) for e in self.exponents for step in steps}
        return self._replace(exponents=frozenset(raised - self.exponents))

    def extends(self, other: "Basis") -> bool:
        return self.logarithmic == other.logarithmic and self.exponents > other.exponents


def _bases(points: Array) -> Iterator[tuple[Basis, bool]]:
    """Those that the points determine, the smallest first, and whether any point can be spared."""
    low, high = points.min(axis=0), points.max(axis=0)
    counts = [min(len(np.unique(x)), _HIGHEST_DEGREE + 1) for x in points.T]
    sets = {
        frozenset(e for e in product(*(range(d + 1) for d in degrees)) if sum(e) <= total)
        for degrees in product(*map(range, counts))
        for total in (max(degrees), sum(degrees))
    }
    scales = [(False, True)[: 1 + bool(0 < _WIDE * a < b)] for a, b in zip(low, high, strict=True)]
    for exponents in sorted(sets, key=lambda s: (len(s), sorted(s))):
        for logarithmic in product(*scales) if len(exponents) <= len(points) else ():
            basis = Basis(exponents, logarithmic)
            left, sizes, _ = np.linalg.svd(basis.design(points, points), full_matrices=False)
            # Two values that nearly coincide say nothing of the slope between them.
            if sizes[-1] > 1e-3 * sizes[0]:
                yield basis, bool((left**2).sum(axis=1).max() < 1 - 1e-6)


def _pooled(squares: Array) -> Array:
    """Few residuals may vanish together by chance, so each place shares in the others'."""
    return np.sqrt((squares + np.median(squares)) / 2)


class Trend:
    """Regression of `values`, of shape (n_members, n_places, ...), on `points`, place by place.

    `errors` are the members' own standard deviations, and `trust` lowers a member's weight at a
    place. Both have the shape (n_members, n_places).
    """

    def __init__(
        self, points: Array, values: Array, errors: Array | None = None, trust: Array | None = None
    ) -> None:
        self.points, self.values = points, values
        self._flat = values.reshape(*values.shape[:2], -1)
        self.errors = np.zeros(values.shape[:2]) if errors is None else errors
        trust = np.ones(values.shape[:2]) if trust is None else trust
        # Members share errors that their bands leave out, so none may count for much more.
        typical = np.sum(trust * self.errors, axis=1) / trust.sum(axis=1)
        self._weights = trust / (1 + (typical / (np.median(typical) + 1e-300)) ** 2)[:, None]
        self._tested, self.basis = self._chosen(self._weights * trust.mean(axis=0) ** 4, trust == 1)
        self._solver = self._solved(self.basis)

    def _chosen(self, weights: Array, measured: Array) -> tuple[Basis, Basis]:
        """The basis with the least error on left-out members, and the one to use."""
        places = np.unique(np.linspace(0, weights.shape[1] - 1, _N_JUDGED).astype(int))
        bases, weights, measured = (
            dict(_bases(self.points)),
            weights[:, places],
            measured[:, places],
        )
        own = np.sum(weights * measured * self.errors[:, places] ** 2)
        losses, misfits = dict[Basis, float](), dict[Basis, float]()
        for basis, testable in bases.items():
            squares, leverage = self._residuals(basis, self._flat[:, places], places)
            misfits[basis] = np.sum(weights * measured * squares) * self._inflation(basis)
            # Terms that only follow the members' own errors could win by luck.
            needless = any(basis.extends(b) and misfits[b] < 2 * own for b in losses)
            if testable and not needless:
                losses[basis] = np.sum(weights * squares / np.maximum(1 - leverage, 1e-6) ** 2)
        tested = min(losses, key=losses.__getitem__, default=next(iter(bases)))
        larger = [basis for basis in bases if basis.extends(tested)]
        enough = _SIGNIFICANT**2 * own
        if not larger or any(bases[basis] for basis in larger) or misfits[tested] <= enough:
            return tested, tested
        # The error fell up to the last degree that can be tested, so it falls further.
        return tested, min(larger, key=lambda b: max(misfits[b], enough, 1e-9 * misfits[tested]))

    def _solved(self, basis: Basis, places: Array | slice = slice(None)) -> Array:
        """From values to coefficients: (n_places, n_terms, n_members)."""
        root = np.sqrt(self._weights[:, places].T)
        design = basis.design(self.points, self.points)
        return np.linalg.pinv(root[..., None] * design) * root[:, None]

    def _residuals(self, basis: Basis, values: Array, places: Array | slice) -> tuple[Array, Array]:
        """Their squares, and each member's leverage."""
        hat = basis.design(self.points, self.points) @ self._solved(basis, places)
        residuals = values - (hat @ values.swapaxes(0, 1)).swapaxes(0, 1)
        return np.sum(np.abs(residuals) ** 2, axis=2), np.einsum("pii->ip", hat)

    def _inflation(self, basis: Basis) -> float:
        """From squared residuals to variances."""
        return len(self.points) / max(len(self.points) - len(basis.exponents), 1)

    def shares(self, at: Array) -> Array:
        """Each member's part in the value: (n_members, n_places)."""
        return (self.basis.design(self.points, at[None])[0] @ self._solver).T

    def value(self, at: Array) -> Array:
        return np.einsum("ip,ip...->p...", self.shares(at), self.values)

    def error(self, at: Array) -> Array:
        """A standard deviation: the members' own, their scatter, and the terms left out."""
        shares, tested, n = self.shares(at), self._tested, len(self.points)

        def mean(squares: Array) -> Array:
            return np.average(squares, axis=0, weights=self._weights)

        squares = mean(self._residuals(tested, self._flat, slice(None))[0])
        scatter = np.maximum(squares * self._inflation(tested) - mean(self.errors**2), 0.0)
        student = stats.t.ppf(0.975, max(n - len(tested.exponents), 2)) / 1.96
        # A curve through every member leaves no residual, and only their own errors are known.
        scatter = student * _pooled(scatter) * (self.basis == tested or not self.errors.any())
        variance = np.sum(shares**2 * (self.errors**2 + scatter**2), axis=0)
        # The next terms are taken to be as large as it needs to explain what is left of the tested.
        terms = tested.next_terms().design(self.points, self.points)
        terms = np.repeat(terms[:, None], shares.shape[1], axis=1)
        unit = mean(self._residuals(tested, terms, slice(None))[0])
        size = _pooled(squares / (unit + 1e-12))
        omitted = self.basis.next_terms().design(self.points, np.vstack([at, self.points]))
        return np.sqrt(variance + size**2 * np.sum((omitted[0] - shares.T @ omitted[1:]) ** 2, 1))


class CurveTrend:
    """The trend of curves against an amplitude, each of which covers a range of its own."""

    def __init__(
        self,
        points: Array,
        amplitudes: Sequence[Array],
        curves: Sequence[Array],
        errors: Sequence[Array] | None = None,
    ) -> None:
        bottoms, tops = np.array([a[[0, -1]] for a in amplitudes]).T[..., None]
        self.grid = grid = spaced(bottoms.min(), tops.max(), _N_GRID)
        below = (np.sqrt(bottoms) - np.sqrt(grid)) / np.sqrt(tops)
        self._beyond = np.maximum(np.maximum(grid / tops - 1, below), 0.0)
        values, margins = [], []
        for k, (a, y) in enumerate(zip(amplitudes, curves, strict=True)):
            inside, added = _continued(a, y, grid)
            own = 0.0 if errors is None else np.interp(grid, a, errors[k])
            guess = np.abs(added) / 2 + np.multiply.outer(self._beyond[k], np.ptp(abs(y), axis=0))
            values.append(inside + added)
            margins.append(own + np.linalg.norm(guess.reshape(_N_GRID, -1), axis=1))
        known = errors is not None and any(map(np.any, errors))
        trust = 1 / (1 + (self._beyond / _FADE) ** 2)
        self._guesses = np.array(margins) * (not known)
        self.trend = Trend(points, np.array(values), np.array(margins) * known, trust)

    def excess(self, at: Array) -> Array:
        """On the grid: above one where the value rests on curves that were continued too far."""
        shares = np.abs(self.trend.shares(at))
        return np.sum(shares * self._beyond, axis=0) / np.maximum(shares.sum(axis=0), 1) / _REACH

    def value(self, at: Array, amplitudes: Array) -> Array:
        within = amplitudes.clip(self.grid[0], self.grid[-1])
        return make_interp_spline(np.sqrt(self.grid), self.trend.value(at))(np.sqrt(within))

    def error(self, at: Array, amplitudes: Array) -> Array:
        guessed = np.linalg.norm(self.trend.shares(at) * self._guesses, axis=0)
        return np.interp(amplitudes, self.grid, np.hypot(self.trend.error(at), guessed))


def covered(trends: Sequence[CurveTrend], at: Array, n_points: int = 100) -> Array | None:
    """Amplitudes over the longest stretch where all of these, which share their members, hold."""
    sound = np.max([trend.excess(at) for trend in trends], axis=0) <= 1
    runs = np.flatnonzero(np.diff(sound, prepend=False, append=False)).reshape(-1, 2)
    first, stop = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
    if stop - first < 4:
        return None
    return spaced(trends[0].grid[first], trends[0].grid[stop - 1], n_points)


def spaced(bottom: float, top: float, n_points: int) -> Array:
    """Even in the square root: fine enough at both ends, on a linear or a logarithmic axis."""
    return np.linspace(np.sqrt(bottom), np.sqrt(top), n_points) ** 2


def _continued(amplitude: Array, curve: Array, grid: Array) -> tuple[Array, Array]:
    """The curve on the grid, held at its ends, and what straight lines add to that beyond them."""
    within, n = grid.clip(amplitude[0], amplitude[-1]), max(len(amplitude) // 20, 1)
    inside = make_interp_spline(np.sqrt(amplitude), curve)(np.sqrt(within))
    low, high = (
        (curve[j] - curve[i]) / (amplitude[j] - amplitude[i]) for i, j in ((0, n), (-1 - n, -1))
    )
    step = (grid - within).clip(-_FURTHEST * amplitude[0], _FURTHEST * amplitude[-1])
    added = np.multiply.outer(step.clip(max=0), low) + np.multiply.outer(step.clip(min=0), high)
    return inside, added
