"""Harmonics, and sum and difference tones: waves whose phase is locked to that of the modes."""

from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .noise import LEAST_VARIANCE, Cells, cell_sizes
from .oscillator import ABSENT, Line, Orbit, Oscillator
from .selection import PRICE

# (key of a mode, multiple of its phase), with the first multiple positive
Recipe = tuple[tuple[int, int], ...]
HIGHEST_HARMONIC = 20
_N_BLOCKS = 96
_MOST_TERMS = 4
_CANCELLING = 6.0


class Tone(NamedTuple):
    """Σ_p w_p·ρ**p·exp(i Σ k θ), where ρ**Σ|k| = Π r**|k|: for a harmonic, ρ is r."""

    recipe: Recipe
    powers: tuple[float, ...]
    shape: Array  # w, of shape (n_powers, n_channels)
    line: Line


def order_of(recipe: Recipe) -> int:
    return sum(abs(k) for _, k in recipe)


@lru_cache(32)
def recipes(keys: tuple[int, ...], n_mixed: int) -> tuple[Recipe, ...]:
    """The harmonics of these modes, and the quadratic and cubic products of the first few."""
    found: list[Recipe] = [((key, k),) for key in keys for k in range(2, HIGHEST_HARMONIC + 1)]
    for n in (2, 3):
        for group in combinations(sorted(keys[:n_mixed]), n):
            for counts in product((1, 2), *[(1, -1, 2, -2)] * (n - 1)):
                if sum(map(abs, counts)) <= 3:
                    found.append(tuple(zip(group, counts, strict=True)))
    return tuple(sorted(found, key=order_of))


def orbit_of(recipe: Recipe, modes: dict[int, Oscillator]) -> Orbit:
    """log ρ + i Σ k θ, for as long as all its modes last."""
    orbits, order = [(modes[key].orbit, k) for key, k in recipe], order_of(recipe)
    clock = min((orbit for orbit, _ in orbits), key=lambda orbit: orbit.span)
    logs, rates = np.zeros((2, *clock.logs.shape), complex)
    for orbit, k in orbits:
        own, speed = orbit.logs, orbit.rates
        if orbit is not clock:
            own = orbit.at(clock.times)
            speed = (orbit.at(clock.times + 0.01) - own) / 0.01
        logs += abs(k) / order * own.real + 1j * k * own.imag
        rates += abs(k) / order * speed.real + 1j * k * speed.imag
    logs.real[~np.all([modes[key].present for key, _ in recipe], axis=0)] = ABSENT
    return Orbit(clock.step, logs, rates)


def line_of(orbit: Orbit, power: float, lengths: Array) -> Line:
    return Orbit(orbit.step, power * orbit.logs.real + 0j, orbit.rates).line(lengths)


def tone_waves(orbit: Orbit, powers: tuple[float, ...], lengths: Array, span: int) -> Array:
    """Of shape (2 × n_powers, n_decays, at most `span`)."""
    waves = orbit.until(span).waves(powers)[..., :span]
    waves *= np.arange(waves.shape[2]) < lengths[:, None]
    return waves


def cells_along(orbit: Orbit, residual: Array, lengths: Array, span: int) -> tuple[Cells, Cells]:
    """A residual near the orbit's frequency, in fine and in coarse cells."""
    span = min(span, orbit.span, residual.shape[1])
    step = max(span // _N_BLOCKS, 1)
    n_blocks = span // step
    inside = (np.arange(n_blocks * step) < lengths[:, None]) & (orbit.logs.real[:, :1] > ABSENT)
    waves = orbit.until(span).waves((0,))[..., : n_blocks * step] * inside
    waves = np.moveaxis(waves.reshape(2, len(inside), n_blocks, step), 0, 2)
    blocks = residual[:, : n_blocks * step].reshape(len(inside), n_blocks, step, -1)
    sums = waves @ waves.swapaxes(2, 3), waves @ blocks, inside.reshape(blocks.shape[:3]).sum(2)
    frequency = abs((orbit.line(lengths).frequency + np.pi) % (2 * np.pi) - np.pi)
    fine, coarse = (
        Cells.of(*sums, np.arange(0, n_blocks, size))
        for size in cell_sizes(frequency, step, n_blocks)
    )
    return fine, coarse


def band_level(
    orbit: Orbit, residual: Array, lengths: Array, span: int
) -> tuple[Array, Array, int]:
    """For each channel, the residual's variance near the orbit and the noise's; and the cells."""
    fine, coarse = cells_along(orbit, residual, lengths, span)
    n = int(coarse.used.sum())
    level = coarse.variance[coarse.used].sum(axis=0) / max(n, 1) + LEAST_VARIANCE
    return level, fine.noise(), n


def _power_options(recipe: Recipe) -> tuple[float, ...]:
    """A smooth system's first, then those of friction and of rectifying sensors."""
    order = order_of(recipe)
    rough = (order - 1, 1, 2, 0.1) if len(recipe) == 1 else ()
    return tuple(dict.fromkeys((order, order + 2, order + 1, order + 4, *rough)))


def _next_terms(options: tuple[float, ...], terms: list[int], linear: bool) -> list[int]:
    """A linear mode has no rough harmonics of its own, though a sensor may rectify it."""
    order = options[0]
    if not terms:
        return [
            k for k, p in enumerate(options) if p == order or p == 1 or (p < order and not linear)
        ]
    if linear and options[terms[0]] < order:
        return []
    return [k for k, p in enumerate(options) if k not in terms and (p >= order or not linear)]


def _rivals_its_mode(mode: Oscillator, recipe: Recipe, power: float, weights: Array) -> bool:
    """Whether a linear mode would have a rough harmonic of about its own size, in one channel.

    A rectified channel lacks the mode itself, and the harmonics of that channel are far smaller.
    """
    sizes = np.hypot(*weights)
    channel = int(sizes.argmax())
    rough = mode.is_linear and power < order_of(recipe)
    return bool(rough and 0.3 < abs(mode.shape[0, channel]) / sizes[channel] < 3.3)


def fit_tone(
    recipe: Recipe,
    modes: dict[int, Oscillator],
    target: Array,
    lengths: Array,
    powers: tuple[float, ...] | None = None,
) -> tuple[Tone, Array, float] | None:
    """The tone, its signal, and the share that it explains of what stands out near it.

    Unless `powers` are given, they are chosen, and the result is None if none is significant.
    """
    orbit, options = orbit_of(recipe, modes), powers or _power_options(recipe)
    if not orbit.logs.real.max() > ABSENT:
        return None
    lasts = max(round(4 / line_of(orbit, order_of(recipe), lengths).width), 24)
    if powers is None:
        level, floor, n_cells = band_level(orbit, target, lengths, lasts)
        if np.all(level < 1.2 * floor):
            return None
    # By the time that its slowest term has fallen a thousandfold, a tone is over.
    waves = tone_waves(
        orbit,
        options,
        lengths,
        min(target.shape[1], int(2 * lasts * order_of(recipe) / min(options))),
    )
    span, n_channels = waves.shape[2], target.shape[2]
    flat, values = waves.reshape(len(waves), -1), target[:, :span].reshape(-1, n_channels)
    gram, products = flat @ flat.T, flat @ values

    def solve(terms: list[int]) -> tuple[Array, Array, Array]:
        rows = (2 * np.array(terms)[:, None] + [0, 1]).ravel()
        found = solve_gram(gram[np.ix_(rows, rows)], products[rows], 1e-9)
        return rows, found, np.sum(found * products[rows], axis=0)

    terms, share = list(range(len(options))), 1.0
    if powers is None:
        terms, gained, total = [], np.zeros(n_channels), 2 * n_cells * level
        while len(terms) < min(_MOST_TERMS, n_cells // 3 + 1):
            scores = {}
            for term in _next_terms(options, terms, modes[recipe[0][0]].is_linear):
                rows, found, gain = solve([*terms, term])
                # Terms that cancel each other follow the first cycle's leakage, and no harmonic.
                if gram.diagonal()[rows] @ np.sum(found**2, axis=1) > _CANCELLING * gain.sum():
                    continue
                left = np.maximum((total - gain) / max(2 * n_cells - 2 * len(terms) - 2, 1), floor)
                scores[term] = np.sum((gain - gained) / left) - PRICE * (
                    1 + (term > 0) + bool(terms)
                )
            best = max(scores, key=scores.__getitem__, default=-1)
            if scores.get(best, 0.0) < PRICE * (1 + n_channels):
                break
            terms.append(best)
            gained = solve(terms)[2]
        if not terms:
            return None
        excess = np.maximum(total - 2.6 * n_cells * floor, gained)
        share = float(np.sum(gained / floor) / np.sum(excess / floor))
    rows, found, _ = solve(terms)
    chosen = tuple(options[term] for term in terms)
    if powers is None and _rivals_its_mode(modes[recipe[0][0]], recipe, chosen[0], found[:2]):
        return None
    tone = Tone(recipe, chosen, found[::2] + 1j * found[1::2], line_of(orbit, chosen[0], lengths))
    return tone, (flat[rows].T @ found).reshape(len(target), span, n_channels), share


def is_locked(
    mode: Oscillator, recipe: Recipe, modes: dict[int, Oscillator], lengths: Array
) -> bool:
    """Whether a mode keeps the phase of a tone in every hit, and dies no slower than it may."""
    orbit = orbit_of(recipe, modes)
    weights = mode.orbit.weights(lengths) * (mode.orbit.times <= orbit.span)
    if weights.sum() < 0.7:
        return False
    weights /= weights.sum()
    own, tone = mode.orbit.logs, orbit.at(mode.orbit.times)
    # An aliased tone may turn the other way.
    agreement = max(abs(np.sum(weights * np.exp(1j * (own.imag + s * tone.imag)))) for s in (1, -1))
    falls = [np.sum(weights * (logs.real[:, :1] - logs.real)) for logs in (own, tone)]
    return bool(agreement > 0.997 and falls[0] > 0.7 * falls[1] > 0)
