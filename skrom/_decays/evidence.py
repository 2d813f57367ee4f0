"""What speaks for or against one explanation of the signal."""

from itertools import combinations

import numpy as np

from .._typing import Array
from .decomposition import OVERLAP, Decomposition
from .oscillator import Oscillator
from .selection import PRICE
from .tones import Recipe, band_level, fit_tone

# A new mode's energy over the variance of the residual near it
_SIGNIFICANT = 40.0
# A wave that swings through less than this many radians in its decay time is no mode.
_LEAST_QUALITY = 2.0


def advantage(new: Decomposition, old: Decomposition, mode: Oscillator) -> float:
    """How far `new` lowers the information criterion, judged by the residual near the mode."""
    lengths, span = new.lengths, mode.orbit.span
    (after, floor, n), (before, other, _) = (
        band_level(mode.orbit, model.residual, lengths, span) for model in (new, old)
    )
    variance = np.maximum(np.minimum(after, before), np.minimum(floor, other))
    gain = (old.residual**2 - new.residual**2).sum(axis=(0, 1)) / variance
    # The variance is itself estimated, which makes the criterion logarithmic in it.
    gain = np.sign(gain) * 2 * n * np.log1p(np.abs(gain) / (2 * max(n, 1)))
    return float(gain.sum()) - (new.price - old.price)


def rings(model: Decomposition, key: int) -> bool:
    """Whether a fitted wave oscillates, and stands out from the residual near it."""
    mode, line = model.modes[key], model.lines[key]
    energy = (model.parts[key] ** 2).sum(axis=(0, 1))
    clear = np.sum(energy / model.noise[key].nearby) > _SIGNIFICANT + 2 * PRICE * mode.present.sum()
    sane = model.energies[key] < 4 * np.vdot(model.signals, model.signals)
    sane &= np.sum(mode.orbit.weights(model.lengths) * mode.orbit.rates.real) < line.width
    return bool(clear and sane and _LEAST_QUALITY * line.width < line.frequency < np.pi)


def is_faint(model: Decomposition, recipe: Recipe) -> bool:
    """Whether it is no stronger than tones usually are. One that bends must be fainter still."""
    share = model.energies[recipe] / max(model.energies[key] for key, _ in recipe)
    return share < (0.01 if len(model.tones[recipe].powers) == 1 else 1e-3)


def is_modest(model: Decomposition, recipe: Recipe) -> bool:
    """Whether a tone is simple or weak, and so is taken at first without a contest with a mode."""
    parent = max(model.energies[key] for key, _ in recipe)
    return len(model.tones[recipe].powers) == 1 or model.energies[recipe] < 0.02 * parent


def has_sibling(model: Decomposition, recipe: Recipe) -> bool:
    """A strong difference tone comes with its sum tone, and the reverse. A mode there does not."""
    if len(recipe) == 1 or is_faint(model, recipe):
        return True
    *first, (key, k) = recipe
    sibling = (*first, (key, -k))
    return (
        sibling in model.tones
        or fit_tone(sibling, model.modes, model.residual, model.lengths) is not None
    )


def _have_one_shape(first: Oscillator, second: Oscillator) -> bool:
    a, b = first.shape[0], second.shape[0]
    return bool(abs(np.vdot(a, b)) > 0.9 * np.linalg.norm(a) * np.linalg.norm(b))


def are_distinct(model: Decomposition, keys: list[int]) -> bool:
    """A weak nonlinearity also looks like a second exponential, but one of the same frequency."""
    if not all(rings(model, key) for key in keys):
        return False
    for strong, weak in combinations(sorted(keys, key=lambda key: -model.energies[key]), 2):
        first, second = model.modes[strong], model.modes[weak]
        if not np.any(first.present & second.present):
            continue
        weights = second.orbit.weights(model.lengths) * first.present[:, None]
        beside = np.gradient(first.orbit.at(second.orbit.times).imag, second.orbit.step, axis=1)
        gap = np.sum(weights * np.abs(second.orbit.rates.imag - beside)) / weights.sum()
        alike = _have_one_shape(first, second)
        if gap < (0.7 if alike else 0.2) * max(model.lines[key].width for key in (strong, weak)):
            return False
    # Large waves that cancel each other are a way to draw anything.
    total = model.without(list(keys)) - model.residual
    return bool(sum(model.energies[key] for key in keys) < 12 * np.vdot(total, total))


def host_of(model: Decomposition, key: int) -> int | None:
    """The stronger mode whose wander this one only follows, if there is one."""
    mode, noise = model.modes[key], model.noise[key]
    misfit = model.misfits(key)[mode.reference]
    for other in model.neighbours(model.lines[key], OVERLAP if misfit > 0.1 else 3.0):
        host = model.modes[other]
        if model.energies[other] <= model.energies[key] or not np.any(host.present & mode.present):
            continue
        minor = model.energies[key] < 0.1 * model.energies[other] and _have_one_shape(host, mode)
        unexplained = np.max(noise.level / noise.floor) > 30 and misfit > 0.03
        if (minor and unexplained) or not are_distinct(model, [key, other]):
            return other
    return None


def resolves(new: Decomposition, old: Decomposition, key: int) -> bool:
    """Whether a neighbour accounts for a mode's misfit. Enough of them would follow any misfit."""
    orbit = old.modes[key].orbit
    after, before = (band_level(orbit, m.residual, m.lengths, orbit.span)[0] for m in (new, old))
    return bool(not new.noise[key].excess.any() or np.min(after / before) < 0.4)


def strangers_to(model: Decomposition, key: int) -> Array:
    """The decays that do not show this mode, or show that of another structure."""
    mode, noise = model.modes[key], model.noise[key]
    energy = (model.parts[key] ** 2).sum(axis=1)
    faint = ((energy / noise.floor).sum(axis=1) < 3 * PRICE) | (energy.sum(1) < 1e-5 * energy.sum())
    strongest, line = int(energy.sum(axis=1).argmax()), model.lines[key]
    decay = abs(np.sum(mode.orbit.weights(model.lengths) * mode.orbit.rates.real))
    least = max(0.5 * decay, 0.1 * line.width), max(3 * line.width, 3e-3 * line.frequency)
    for values, smallest in zip((mode.detuning.real, mode.detuning.imag), least, strict=True):
        ordered = np.sort(values[mode.present & ~faint])
        if len(ordered) < 2:
            break
        gaps = np.diff(ordered)
        k = int(gaps.argmax())
        if gaps[k] > max(smallest, 2 * np.ptp(ordered[: k + 1]), 2 * np.ptp(ordered[k + 1 :])):
            faint |= (values > ordered[k]) != (values[strongest] > ordered[k])
    faint[strongest] = False
    return faint & mode.present
