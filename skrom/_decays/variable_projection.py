"""Fit the waves of one band by variable projection.

The shapes enter linearly and are eliminated (Golub and Pereyra, SIAM J. Numer. Anal. 10:413, 1973).
A mode's log r + iθ is the integral of a polynomial in r. With that r taken from the previous
track, it is linear in the coefficients, and no equation need be integrated: a Picard iteration.
The model is then analytic in complex parameters, which Levenberg-Marquardt steps find.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .baseband import Baseband, Projection
from .track import Track, integral, midpoints
from .waves import Terms, Wave

# What a complex parameter must gain in minus twice the log-likelihood: Schwarz's criterion, for
# a band of some hundreds of values. One that belongs to a single decay pays half.
PENALTY = 12.0
# Between decays, a rate differs by about this many widths. Further terms fall by a factor.
_DETUNING, _FALL = 3.0, 0.5
# A mode may be absent from a decay that has less than this share of its energy.
_ABSENT = 0.02


class Fit(NamedTuple):
    waves: list[Wave]
    projection: Projection

    def signal(self, k: int) -> Array:
        """Of the k-th wave, in the band."""
        first = sum(len(wave.powers) for wave in self.waves[:k])
        basis = self.projection.basis[first : first + len(self.waves[k].powers)]
        return basis.transpose(1, 2, 0) @ self.projection.shapes[first : first + len(basis)]

    @property
    def penalties(self) -> Array:
        """For the parameters that the decays share, and for their own."""
        return sum(map(penalties_of, self.waves), np.zeros(2))


def penalties_of(wave: Wave) -> Array:
    if wave.recipe:
        return PENALTY * np.array([wave.shape.size, 0])
    energies = wave.energies.sum(axis=1)
    n_decays = max(int(np.sum(wave.clarity * energies > PENALTY * wave.energy)), 1)
    n_shared = 2 + wave.terms.degree + len(wave.powers) * (wave.shape.shape[1] - 1)
    return PENALTY * np.array([n_shared, max(wave.terms.n_own + 0.5, 1) * (n_decays - 1)])


class _Design:
    """The functions of time whose sum is one mode's track.

    They are a constant and the integrals of Legendre polynomials in r, first with coefficients
    for each decay, and then with shared ones.
    """

    def __init__(self, band: Baseband, wave: Wave, size: Terms) -> None:
        self.size, self.track, self.may_grow = size, band.track_of(wave), wave.may_grow
        r = np.exp(np.minimum(self.track.logs.real - wave.top, 0))
        # Where a decay rises again, other motion has taken over.
        r = np.where(r[:, :1] > r[:, -1:], np.minimum.accumulate(r, axis=1), r)
        if wave.guide is not None:
            r = np.exp(wave.guide.at(self.track.times)[0].real - wave.guide.logs.real.max())
        least = min(r[self.track.times < band.lengths[:, None]].min(), 1 - 1e-6)
        x = np.maximum(2 * (r - least) / (1 - least) - 1, -1)
        polynomials = legvander(x, max(size.degree, size.n_own - 1))
        self.rates = np.concatenate(
            [0 * x[..., None], polynomials[..., : size.n_own], polynomials[..., : size.degree + 1]],
            axis=2,
        )
        self.logs = integral(self.rates, band.step)
        self.logs[..., 0] = 1.0
        self.middles = midpoints(self.logs, self.rates, band.step)
        self._both = np.hstack([self.middles, self.logs[:, 1:] - self.logs[:, :-1]])
        n_decays, n_own = len(r), size.n_own + 1
        # Each coefficient's term, and whether the decays share it
        self.order = np.append(np.arange(n_decays * n_own) % n_own, np.arange(size.degree + 1))
        self.shared = np.arange(len(self.order)) >= n_decays * n_own
        # Where each decay finds the coefficients of its functions
        self.index = np.empty((n_decays, self.logs.shape[2]), int)
        self.index[:, :n_own] = np.arange(n_decays * n_own).reshape(n_decays, n_own)
        self.index[:, n_own:] = np.flatnonzero(self.shared)
        # A weak prior keeps a law from running wild where few samples hold it.
        self.lengths, self.width = wave.lengths, wave.line.width
        sizes = _DETUNING * (self.width + wave.change) * _FALL ** (self.order + self.shared - 1.0)
        self.precision = (self.order > 0) / sizes**2

    def used(self, terms: Terms) -> Array:
        """Which of the coefficients a smaller law has."""
        return self.order <= np.where(self.shared, *terms)

    def _sum(self, functions: Array, coefficients: Array) -> Array:
        return (functions @ coefficients[self.index][..., None].view(float)).view(complex)[..., 0]

    def basis(self, band: Baseband, wave: Wave, coefficients: Array) -> Array:
        both = self._sum(self._both, coefficients)
        return band.means(wave.powers, both[:, : band.n_blocks], both[:, band.n_blocks :])

    def nearest(self, band: Baseband, wave: Wave) -> Array:
        """The coefficients that come nearest to the wave's present track."""
        track, linear = self.track, self.index[0, self.size.n_own + 1]
        rest = midpoints(track.logs, track.rates, band.step)
        weights = np.exp(2 * (rest.real - wave.top).clip(-20, 0)) * band.counts
        weights *= max(wave.clarity, 1e4) / weights.sum()
        rest = rest - wave.rate * self.middles[..., self.size.n_own + 1]
        weighted = (self.middles * weights[..., None]).swapaxes(1, 2)
        gram, right = _gathered(self.index, weighted @ self.middles, weighted @ rest[..., None])
        used, found = self.used(wave.terms), np.zeros(len(gram), complex)
        gram = (gram + np.diag(self.precision))[np.ix_(used, used)]
        found[used] = solve_gram(gram + 0j, right[used], 1e-14)[:, 0]
        found[linear] += wave.rate
        return found

    def track_for(self, coefficients: Array) -> Track:
        logs, rates = self._sum(self.logs, coefficients), self._sum(self.rates, coefficients)
        # Where a mode is absent, its own terms may have gone off to follow another mode's misfit.
        shares = Track(self.track.step, logs, rates).energy_shares(self.lengths)
        strongest = shares.sum(axis=1).argmax()
        gaps = np.sum(shares * np.abs(rates - rates[strongest]), axis=1)
        reach = _DETUNING * (self.width + np.ptp(rates[strongest].imag))
        astray = (gaps > reach * shares.sum(axis=1)) & (shares.sum(axis=1) < _ABSENT)
        astray &= not self.may_grow
        logs[astray], rates[astray] = logs[strongest] - 10, rates[strongest]
        return Track(self.track.step, logs, rates)


def _gathered(index: Array, grams: Array, columns: Array) -> tuple[Array, Array]:
    """Sum each decay's normal equations into those of all the coefficients."""
    n = index.max() + 1
    gram, right = np.zeros((n, n), grams.dtype), np.zeros((n, columns.shape[2]), columns.dtype)
    np.add.at(gram.reshape(-1), (n * index[..., None] + index[:, None]).ravel(), grams.ravel())
    spread = np.zeros((len(index), *right.shape), right.dtype)
    spread[np.arange(len(index))[:, None], index] = columns
    return gram, spread.sum(axis=0)


class Point(NamedTuple):
    coefficients: Array
    projection: Projection
    cost: float  # with the prior


class Problem:
    """The modes come first among the waves. `sizes` are the largest laws that will be tried."""

    def __init__(self, band: Baseband, waves: list[Wave], sizes: list[Terms]) -> None:
        self.band, self.waves = band, waves
        self.designs = [_Design(band, w, size) for w, size in zip(waves, sizes, strict=False)]
        self.tone_bases = [band.basis(wave) for wave in waves[len(sizes) :]]
        self.firsts = np.cumsum([0, *(len(design.precision) for design in self.designs)])
        self.index = np.hstack(
            [d.index + k for d, k in zip(self.designs, self.firsts, strict=False)]
        )
        self.starts = np.hstack(
            [d.index[:, 0] + k for d, k in zip(self.designs, self.firsts, strict=False)]
        )
        self.precision = np.concatenate([design.precision for design in self.designs])

    def used(self, terms: list[Terms]) -> Array:
        return np.concatenate([d.used(own) for d, own in zip(self.designs, terms, strict=True)])

    def evaluate(self, coefficients: Array) -> Point:
        parts = zip(self.designs, self.waves, pairwise(self.firsts), strict=False)
        bases = [design.basis(self.band, w, coefficients[slice(*at)]) for design, w, at in parts]
        found = self.band.project(self.waves, bases + self.tone_bases)
        prior = 2 * float(self.precision @ np.abs(coefficients) ** 2)
        return Point(coefficients, found, found.cost + prior)

    def start(self) -> Point:
        pairs = zip(self.designs, self.waves, strict=False)
        return self.evaluate(np.concatenate([d.nearest(self.band, wave) for d, wave in pairs]))

    def linearized(self, point: Point) -> tuple[Array, Array, Array]:
        """The Gauss-Newton matrix and gradient, with the shapes eliminated; and the scales."""
        found, fit = point.projection, Fit(self.waves, point.projection)
        signals = [fit.signal(k) for k in range(len(self.designs))]
        basis, rows = found.basis.transpose(1, 2, 0), []
        for design, signal in zip(self.designs, signals, strict=True):
            weighted = self.band.weights * signal.conj()
            columns = [
                (weighted * other).sum(axis=2, keepdims=True) * d.middles
                for d, other in zip(self.designs, signals, strict=True)
            ]
            columns.append((weighted * found.residual).sum(axis=2, keepdims=True))
            columns.append((weighted[..., None] * basis[:, :, None]).reshape(*basis.shape[:2], -1))
            flat = np.ascontiguousarray(np.concatenate(columns, axis=2)).view(float)
            rows.append((design.middles.swapaxes(1, 2) @ flat).view(complex))
        sums, n = np.concatenate(rows, axis=1), self.index.shape[1]
        hessian, right = _gathered(self.index, sums[..., :n], sums[..., n:])
        scales = hessian.diagonal().real + self.precision + 1e-300
        cross = right[:, 1:].reshape(len(right), len(found.inverse), -1)
        eliminated = (cross.swapaxes(0, 1) @ found.inverse).swapaxes(0, 1).reshape(len(right), -1)
        hessian += np.diag(self.precision) - eliminated @ right[:, 1:].conj().T
        return hessian, right[:, 0] - self.precision * point.coefficients, scales

    def moved(self, point: Point, step: Array) -> Point:
        step = step.copy()
        # A start enters linearly, so that a mode may vanish from a decay, or appear in it.
        step[self.starts] = np.log(1 + step[self.starts] + 1e-6)
        return self.evaluate(point.coefficients + step)

    def minimize(self, point: Point) -> tuple[Point, Point, tuple[Array, Array, Array]]:
        """The best point, and the last one that was linearised, with its equations."""
        used = self.used([wave.terms for wave in self.waves[: len(self.designs)]])
        damping = 0.0
        for _ in range(10):
            last, equations = point, self.linearized(point)
            for _ in range(4):
                step, gain = damped_step(*equations, used, damping)
                if (trial := self.moved(last, step)).cost < last.cost:
                    point = trial
                if point is trial or gain < 1 + 1e-3 * last.cost:
                    break
                damping = max(50 * damping, 1e-4)
            # So small a step is all but linear, and leaves nothing to gain.
            if last.cost - point.cost < 1 + 0.03 * point.cost:
                break
            damping /= 10
        return point, last, equations

    def fit(self, point: Point) -> Fit:
        """Each mode is scaled so that r is its amplitude in its reference channel."""
        found, waves, first = point.projection, [], 0
        for k, wave in enumerate(self.waves):
            track = (
                self.band.track_of(wave)
                if wave.recipe
                else self.designs[k].track_for(
                    point.coefficients[self.firsts[k] : self.firsts[k + 1]]
                )
            )
            shape, first = found.shapes[first : first + len(wave.powers)], first + len(wave.powers)
            signal = Fit(self.waves, found).signal(k)
            # Over the misfit, which may be a spoiled channel's or the law's, and over the noise
            weights = np.sqrt(self.band.weights * self.band.counts[..., None] / self.band.floor)
            clarities = np.sum(np.abs(signal) ** 2 * weights, axis=(0, 1))
            reference = wave.reference
            if not wave.recipe:
                # The first channel keeps that role, unless another is much clearer.
                if len(wave.powers) == 1:
                    reference = int(np.argmax(clarities > clarities.max() / 4))
                gain = shape[0, reference] + 1e-20
                track = track._replace(logs=track.logs + np.log(gain))
                shape = shape / (gain * abs(gain) ** (np.array(wave.powers)[:, None] - 1))
            clarity = (
                np.sum(np.abs(signal) ** 2 * self.band.counts[..., None] / self.band.floor) + 1
            )
            waves.append(
                replace(wave, track=track, shape=shape, reference=reference, clarity=clarity)
            )
        return Fit(waves, found)


def balanced(hessian: Array, scales: Array, damping: float) -> Array:
    matrix = hessian * np.outer(scales**-0.5, scales**-0.5)
    matrix.reshape(-1)[:: len(matrix) + 1] += damping + 1e-10
    return matrix


def damped_step(
    hessian: Array, gradient: Array, scales: Array, used: Array, damping: float = 0.0
) -> tuple[Array, float]:
    """A Levenberg-Marquardt step in the `used` coefficients, and its predicted gain."""
    step, root = np.zeros(len(used), complex), scales[used] ** -0.5
    matrix = balanced(hessian[used][:, used], scales[used], damping)
    step[used] = root * np.linalg.solve(matrix, root * gradient[used])
    return step, 2 * float(np.vdot(step, gradient).real)


def rate_variance(band: Baseband, fit: Fit) -> float:
    """Of either part of the first mode's constant rate, beside its neighbours, in unit noise."""
    modes = [wave for wave in fit.waves if not wave.recipe]
    waves = [replace(fit.waves[0], terms=Terms()), *fit.waves[1:]]
    problem = Problem(band, waves, [Terms(), *(mode.terms for mode in modes[1:])])
    hessian, _, scales = problem.linearized(Point(np.zeros(problem.firsts[-1]), fit.projection, 0))
    unit = np.eye(len(hessian))[problem.firsts[1] - 1] + 0j
    return float(damped_step(hessian, unit, scales, np.ones(len(unit), bool))[1]) / 4
