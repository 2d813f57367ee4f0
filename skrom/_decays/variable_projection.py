"""Fit the waves of one band by variable projection, and choose their terms.

The shapes enter linearly and are eliminated (Golub and Pereyra, SIAM J. Numer. Anal. 10:413, 1973).
A mode's log r + iθ is the integral of a polynomial in r. With that r taken from the previous
track, it is linear in the coefficients, and no equation need be integrated: a Picard iteration.
The model is then analytic in complex parameters, which Levenberg-Marquardt steps find.

A law starts as a constant, and gains a term if the information criterion falls. These laws serve to
part the waves. Those that users see come from `laws`.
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
from .waves import Terms, Wave, hosts_of, order_of

# What a complex parameter must gain in minus twice the log-likelihood: Schwarz's criterion, for
# a band of some hundreds of values. One that belongs to a single decay pays half.
PENALTY = 12.0
_HIGHEST_DEGREE, _MOST_OWN = 9, 5
# A law may have a coefficient for every so many cycles. A faster one would follow anything.
_CYCLES_A_TERM = 2.0
# Between decays, a rate differs by about this many widths. Further terms fall by a factor.
_DETUNING, _FALL = 3.0, 0.5
# A wave that swings through fewer radians in its decay time is no mode.
_LEAST_QUALITY = 2.0
# A shape changes about as much as the rate does. Below this share of ω, it would follow the blow.
_SHAPE_POWERS, _SHAPING = (3, 2, 5), 3e-3
# A mode may be absent from a decay that has less than this share of its energy.
_ABSENT = 0.02
# Terms cancel if their energies sum to this many times that of their sum.
_CANCELLING = 10.0
# A flow's shape lags behind its amplitude, and so changes most near its limit cycle.
_GROWING_SHAPE_POWERS = (1, 3, 5, 9, 17)
# To part the waves, no term is needed that gains less than this share of its wave's energy.
_NEGLIGIBLE = 2e-5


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


class _Point(NamedTuple):
    coefficients: Array
    projection: Projection
    cost: float  # with the prior


class _Problem:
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

    def evaluate(self, coefficients: Array) -> _Point:
        parts = zip(self.designs, self.waves, pairwise(self.firsts), strict=False)
        bases = [design.basis(self.band, w, coefficients[slice(*at)]) for design, w, at in parts]
        found = self.band.project(self.waves, bases + self.tone_bases)
        prior = 2 * float(self.precision @ np.abs(coefficients) ** 2)
        return _Point(coefficients, found, found.cost + prior)

    def start(self) -> _Point:
        pairs = zip(self.designs, self.waves, strict=False)
        return self.evaluate(np.concatenate([d.nearest(self.band, wave) for d, wave in pairs]))

    def linearized(self, point: _Point) -> tuple[Array, Array, Array]:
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

    def moved(self, point: _Point, step: Array) -> _Point:
        step = step.copy()
        # A start enters linearly, so that a mode may vanish from a decay, or appear in it.
        step[self.starts] = np.log(1 + step[self.starts] + 1e-6)
        return self.evaluate(point.coefficients + step)

    def minimize(self, point: _Point) -> tuple[_Point, _Point, tuple[Array, Array, Array]]:
        """The best point, and the last one that was linearised, with its equations."""
        used = self.used([wave.terms for wave in self.waves[: len(self.designs)]])
        damping = 0.0
        for _ in range(10):
            last, equations = point, self.linearized(point)
            for _ in range(4):
                step, gain = _step(*equations, used, damping)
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

    def fit(self, point: _Point) -> Fit:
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


def _balanced(hessian: Array, scales: Array, damping: float) -> Array:
    matrix = hessian * np.outer(scales**-0.5, scales**-0.5)
    matrix.reshape(-1)[:: len(matrix) + 1] += damping + 1e-10
    return matrix


def _step(
    hessian: Array, gradient: Array, scales: Array, used: Array, damping: float = 0.0
) -> tuple[Array, float]:
    """A Levenberg-Marquardt step in the `used` coefficients, and its predicted gain."""
    step, root = np.zeros(len(used), complex), scales[used] ** -0.5
    matrix = _balanced(hessian[used][:, used], scales[used], damping)
    step[used] = root * np.linalg.solve(matrix, root * gradient[used])
    return step, 2 * float(np.vdot(step, gradient).real)


def _gain(matrix: Array, vector: Array, rows: Array) -> float:
    part = vector[rows]
    return 2 * float(np.vdot(part, np.linalg.solve(matrix[rows][:, rows], part)).real)


def _largest(wave: Wave, hosted: bool) -> Terms:
    """The largest law to try next."""
    cycles = abs(wave.line.frequency) / wave.line.width / (2 * np.pi)  # in a decay time
    # A series converges the sooner, the less the rate changes. More terms would follow a beat.
    most = int(
        min(
            max(cycles / _CYCLES_A_TERM, 1),
            3 + 5 * wave.change / wave.line.width,
            _HIGHEST_DEGREE,
        )
    )
    # Two flexible laws side by side could draw any mode that wanders.
    most = min(most, 2) if hosted else most
    most_own = min(most - hosted, _MOST_OWN) if len(wave.lengths) > 1 else 0
    degree, n_own = wave.terms
    return Terms(max(min(degree + 3, most), degree), max(min(n_own + 1, most_own), n_own))


def _better_terms(
    problem: _Problem, point: _Point, equations: tuple[Array, Array, Array]
) -> list[Terms]:
    """Stepwise selection about the present fit: score tests add terms, and Wald tests drop them."""
    band, modes = problem.band, problem.waves[: len(problem.designs)]
    terms, fit = [wave.terms for wave in modes], Fit(problem.waves, point.projection)
    (hessian, gradient, scales), used = equations, problem.used(terms)
    matrix, pull = _balanced(hessian, scales, 0.0), gradient / np.sqrt(scales)
    inverse = np.zeros_like(matrix)
    inverse[np.ix_(used, used)] = np.linalg.inv(matrix[used][:, used])
    values = point.coefficients * np.sqrt(scales) + inverse @ pull
    response = matrix @ inverse
    rest, scores = matrix - response @ matrix, pull - response @ pull
    if not any(map(any, terms)) and _gain(rest, scores, ~used) < PENALTY:
        return terms
    # As in an F test, the variance is that of what the largest laws leave.
    richest = problem.moved(point, _step(*equations, used | True)[0])
    residual = min(point, richest, key=lambda option: option.cost).projection.residual
    each = (len(band.lengths) - 1) / 2
    for k, (wave, design) in enumerate(zip(modes, problem.designs, strict=True)):
        (degree, n_own), level, gains = wave.terms, _level(band, residual, fit.signal(k)), {}
        for d, e in [(0, 0), (-1, 0), (-2, 0), (1, 0), (2, 0), (3, 0), (0, -1), (0, 1), (2, 1)]:
            if 0 <= degree + d <= design.size.degree and 0 <= n_own + e <= design.size.n_own:
                option, changed = Terms(degree + d, n_own + e), np.zeros(len(used), bool)
                changed[problem.firsts[k] : problem.firsts[k + 1]] = design.used(
                    option
                ) ^ design.used(wave.terms)
                gain = (
                    _gain(rest, scores, changed)
                    if d + e > 0
                    else -_gain(inverse, values, changed)
                    if d + e
                    else 0
                )
                gains[option] = gain / level - PENALTY * (d + each * e)
        terms[k] = max(gains, key=gains.__getitem__)
    return terms


def _level(band: Baseband, residual: Array, signal: Array) -> float:
    least = 2 * _NEGLIGIBLE / PENALTY * np.vdot(signal, band.weights * signal).real
    return max(band.level(residual, signal)[0], least)


def _is_of_linear_modes(wave: Wave, modes: dict[int, Wave]) -> bool:
    """Then a sensor has made it, and it has one power of r. More could follow any mode nearby."""
    return bool(wave.recipe) and all(modes[key].is_linear for key, _ in wave.recipe)


def _power_options(wave: Wave, modes: dict[int, Wave]) -> tuple[float, ...]:
    """A smooth system's powers of r first, then those of friction and of rectifying sensors."""
    if not wave.recipe:
        if wave.may_grow and wave.shape.shape[1] > 1:
            return _GROWING_SHAPE_POWERS
        bends = wave.shape.shape[1] > 1 and wave.change > _SHAPING * wave.line.frequency
        return (1, *_SHAPE_POWERS[: wave.terms.degree * int(bends)])
    order = order_of(wave.recipe)
    rough = (order - 1, 1, 2) if len(wave.recipe) == 1 else ()
    if _is_of_linear_modes(wave, modes):
        return (order, *rough[1:2])
    return tuple(dict.fromkeys((order, order + 2, order + 1, order + 4, *rough)))


def _with_best_powers(
    band: Baseband, fit: Fit, k: int, options: tuple[float, ...], most: int
) -> Fit:
    """Forward selection of the powers of r in the k-th wave. A mode always has the first."""
    wave, waves = fit.waves[k], list(fit.waves)
    firsts = np.cumsum([0, *(len(other.powers) for other in waves)])
    bases = np.split(fit.projection.basis, firsts[1:-1])
    columns = band.basis(replace(wave, powers=options))

    def with_powers(rows: list[int]) -> Fit:
        waves[k], bases[k] = replace(wave, powers=tuple(options[j] for j in rows)), columns[rows]
        found = band.project(waves, bases)
        waves[k] = replace(waves[k], shape=found.shapes[firsts[k] :][: len(rows)])
        return Fit(list(waves), found)

    def cost_of(rows: list[int]) -> float:
        """Terms that cancel each other follow another wave, and no harmonic."""
        trial = with_powers(rows)
        parts = np.sum(np.abs(columns[rows]) ** 2, axis=(1, 2)) @ np.abs(trial.waves[k].shape) ** 2
        return (
            trial.projection.cost
            if wave.may_grow or parts.sum() < _CANCELLING * np.sum(np.abs(trial.signal(k)) ** 2)
            else np.inf
        )

    richest = with_powers(list(range(len(options)))).projection
    level = _level(band, richest.residual, fit.signal(k))
    if wave.may_grow:  # Its forecasts need the shape, however the misfit repeats.
        level = min(level, 1.0)
    least = level * PENALTY * (wave.shape.shape[1] - (not wave.recipe))
    chosen, cost = ([], np.inf) if wave.recipe else ([0], cost_of([0]))
    while len(chosen) < min(most, len(options)) and cost - richest.cost > least:
        rest = [j for j in range(len(options)) if j not in chosen]
        costs = np.array([cost_of([*chosen, j]) for j in rest])
        # On a near tie the first option, which is the likeliest, is taken.
        best = int(np.argmax(costs < costs.min() + PENALTY * level / 2))
        if chosen and not cost - costs[best] > least:
            break
        chosen, cost = [*chosen, rest[best]], costs[best]
    return with_powers(chosen)


def _better_powers(band: Baseband, fit: Fit, modes: dict[int, Wave]) -> list[Wave]:
    """The waves, with the powers of r that each tone, and each mode's shape, needs."""
    for k, wave in enumerate(fit.waves):
        if len(options := _power_options(wave, modes)) > 1 or len(wave.powers) > 1:
            fit = _with_best_powers(
                band, fit, k, options, 1 if _is_of_linear_modes(wave, modes) else 4
            )
    return list(fit.waves)


def _fitted(band: Baseband, waves: list[Wave], select: bool) -> tuple[Fit, list[Terms]]:
    modes = [wave for wave in waves if not wave.recipe]
    if not modes:
        found = band.project(waves, [band.basis(wave) for wave in waves])
        shapes = np.split(found.shapes, np.cumsum([len(wave.powers) for wave in waves]))
        tones = zip(waves, shapes, strict=False)
        return Fit([replace(w, track=band.track_of(w), shape=s) for w, s in tones], found), []
    problem = _Problem(
        band,
        waves,
        [_largest(mode, bool(hosts_of(mode, modes))) if select else mode.terms for mode in modes],
    )
    point, last, equations = problem.minimize(problem.start())
    terms = _better_terms(problem, last, equations) if select else [m.terms for m in modes]
    return problem.fit(point), terms


def prominence_of(band: Baseband, fit: Fit, k: int) -> float:
    """What the k-th wave gains, over the variance of the residual beside it."""
    signal = fit.signal(k)
    gain = 2 * np.vdot(signal, band.weights * signal).real
    return float(gain / band.level(fit.projection.residual, signal).shared)


def is_oscillation(band: Baseband, wave: Wave) -> bool:
    """False for a fit that has run away, or has found a drift."""
    if not (np.isfinite(wave.track.logs).all() and band.holds(wave)):
        return False
    line = wave.line
    swings = _LEAST_QUALITY * line.width < line.frequency < np.pi
    return bool(wave.recipe or (swings and (wave.may_grow or wave.rate.real < 2 * line.width)))


def fit_waves(band: Baseband, waves: list[Wave], known: dict[int, Wave] | None = None) -> Fit:
    """Fit these waves to the band. Given all the `known` waves, choose their terms too."""
    waves, seen, fit = sorted(waves, key=lambda wave: bool(wave.recipe)), set(), None
    for _ in range(6):
        seen.add(tuple((wave.terms, wave.powers) for wave in waves))
        trial, terms = _fitted(band, waves, known is not None)
        if fit is not None:
            # The linear forecast of a change can fail.
            sound = all(is_oscillation(band, wave) for wave in trial.waves)
            saved = np.sum(fit.penalties - trial.penalties)
            if not (
                sound
                and trial.projection.cost
                < fit.projection.cost * (1 + 0.5 * (saved >= 0)) + max(saved, 0)
            ):
                break
        fit = trial
        if known is None:
            break
        waves = _better_powers(band, fit, known)
        waves[: len(terms)] = [replace(w, terms=own) for w, own in zip(waves, terms, strict=False)]
        if tuple((wave.terms, wave.powers) for wave in waves) in seen:
            break
    assert fit is not None
    return fit


def with_amplitudes(band: Baseband, waves: list[Wave], values: Array) -> list[Wave]:
    """Modes with these tracks, and the starts and shapes that each decay's own fit suggests."""
    basis = np.stack([band.basis(w)[0] for w in waves], axis=-1)
    scale = np.sqrt(band.weights.mean(axis=(0, 1)))
    weighted = (basis.conj() * (band.weights / scale**2).mean(axis=2)[..., None]).swapaxes(1, 2)
    amplitudes = solve_gram(weighted @ basis, weighted @ values, 1e-9) * scale
    found = []
    for wave, own in zip(waves, amplitudes.swapaxes(0, 1), strict=True):
        starts, sizes, shapes = np.linalg.svd(own, full_matrices=False)
        gains = np.log(starts[:, :1] * sizes[0] / scale.max() + 1e-12)
        track = wave.track._replace(logs=wave.track.logs + gains)
        found.append(replace(wave, track=track, shape=shapes[:1] * scale.max() / scale))
    return found


def rate_variance(band: Baseband, fit: Fit) -> float:
    """Of either part of the first mode's constant rate, beside its neighbours, in unit noise."""
    modes = [wave for wave in fit.waves if not wave.recipe]
    waves = [replace(fit.waves[0], terms=Terms()), *fit.waves[1:]]
    problem = _Problem(band, waves, [Terms(), *(mode.terms for mode in modes[1:])])
    hessian, _, scales = problem.linearized(_Point(np.zeros(problem.firsts[-1]), fit.projection, 0))
    unit = np.eye(len(hessian))[problem.firsts[1] - 1] + 0j
    return float(_step(hessian, unit, scales, np.ones(len(unit), bool))[1]) / 4
