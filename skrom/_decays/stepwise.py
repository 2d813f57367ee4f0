"""Fit the waves of one band, and choose their terms by stepwise selection.

A law starts as a constant, and gains a term if the information criterion falls. These laws serve to
part the waves. Those that users see come from `laws`.
"""

from dataclasses import replace

import numpy as np

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .baseband import Baseband
from .variable_projection import PENALTY, Fit, Point, Problem, balanced, damped_step
from .waves import Terms, Wave, hosts_of, order_of

# The most terms that the decays share, and that each has for itself
_HIGHEST_DEGREE, _MOST_OWN = 9, 5
# A law may have a coefficient for every so many cycles. A faster one would follow anything.
_CYCLES_A_TERM = 2.0
# A wave that swings through fewer radians in its decay time is no mode.
_LEAST_QUALITY = 2.0
# A shape changes about as much as the rate does. Below this share of ω, it would follow the blow.
_SHAPE_POWERS, _SHAPING = (3, 2, 5), 3e-3
# Terms cancel if their energies sum to this many times that of their sum.
_CANCELLING = 10.0
# A flow's shape lags behind its amplitude, and so changes most near its limit cycle.
_GROWING_SHAPE_POWERS = (1, 3, 5, 9, 17)
# To part the waves, no term is needed that gains less than this share of its wave's energy.
_NEGLIGIBLE = 2e-5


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
    problem: Problem, point: Point, equations: tuple[Array, Array, Array]
) -> list[Terms]:
    """Stepwise selection about the present fit: score tests add terms, and Wald tests drop them."""
    band, modes = problem.band, problem.waves[: len(problem.designs)]
    terms, fit = [wave.terms for wave in modes], Fit(problem.waves, point.projection)
    (hessian, gradient, scales), used = equations, problem.used(terms)
    matrix, pull = balanced(hessian, scales, 0.0), gradient / np.sqrt(scales)
    inverse = np.zeros_like(matrix)
    inverse[np.ix_(used, used)] = np.linalg.inv(matrix[used][:, used])
    values = point.coefficients * np.sqrt(scales) + inverse @ pull
    response = matrix @ inverse
    rest, scores = matrix - response @ matrix, pull - response @ pull
    if not any(map(any, terms)) and _gain(rest, scores, ~used) < PENALTY:
        return terms
    # As in an F test, the variance is that of what the largest laws leave.
    richest = problem.moved(point, damped_step(*equations, used | True)[0])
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
    problem = Problem(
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
