"""Rival explanations of one peak: a mode, two modes, a tone, or a mode that is known already."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._typing import Array
from .decomposition import Decomposition
from .evidence import (
    advantage,
    are_distinct,
    has_sibling,
    host_of,
    is_modest,
    resolves,
    rings,
    strangers_to,
)
from .oscillator import Oscillator, folded, phasor
from .ridges import Candidate, along, linear_modes, track, two_poles
from .selection import PRICE
from .tones import HIGHEST_HARMONIC, Recipe, is_locked

# Waves within this many widths of each other are rival explanations of one peak.
RIVALS = 5.0
# A tone that explains this share of a peak needs no contest with a mode.
_CLEARLY = 0.9


def _candidate_at(model: Decomposition, key: int) -> Candidate:
    line = model.lines[key]
    length = min(round(3 / line.width), model.residual.shape[1])
    return Candidate(line.frequency, length, model.energies[key], True)


def _guesses(model: Decomposition, candidate: Candidate) -> Iterator[Oscillator]:
    """The mode that follows the peak's ridge, or just its beginning, and then a linear one.

    A ridge may end on a neighbour, and a beat misleads it.
    """
    key, lengths = model.next_key, model.lengths
    tracks = track(model.residual, lengths, candidate)
    if tracks is not None:
        yield along(tracks, key, lengths, model.residual.shape[2])
    strong = candidate.sharp and candidate.energy > 1e-3 * max(model.energies.values(), default=0)
    if strong and tracks is not None and (early := tracks.beginning()) is not None:
        yield along(early, key, lengths, model.residual.shape[2])
    if strong or tracks is None:
        pole = np.array([-3 / candidate.length + 1j * candidate.frequency])
        yield linear_modes(model.residual, lengths, pole, [key])[0]


def use_clearest_channel(model: Decomposition, key: int) -> None:
    """A channel that another wave spoils must not be the one that defines the mode."""
    mode = model.modes[key]
    clarity = (model.parts[key] ** 2).sum(axis=(0, 1)) / model.noise[key].level
    if clarity.max() > 10 * clarity[mode.reference]:
        model.fit(
            [
                mode.seen_in(int(clarity.argmax())),
                *(model.modes[k] for k in model.cluster_of(key)[1:]),
            ]
        )


def add_harmonics(model: Decomposition, key: int) -> bool:
    """Whether any was added or dropped."""
    before, misses = set(model.tones), 0
    for k in range(2, HIGHEST_HARMONIC + 1):
        recipe = ((key, k),)
        if (
            model.try_tone(recipe, _CLEARLY)
            and recipe not in before
            and not is_modest(model, recipe)
        ):
            model.remove_tone(recipe)
        misses = 0 if recipe in model.tones else misses + 1
        if misses >= 2 and not any(((key, j),) in model.tones for j in (k + 1, k + 2)):
            break
    return set(model.tones) != before


def as_tone(model: Decomposition, key: int, settled: bool = False) -> Decomposition:
    """The model with this mode replaced by a tone of the others, if that is what it is."""
    mode = model.modes[key]
    for recipe in model.recipes_near(model.lines[key], 1.5, key)[:4]:
        rival = model.copy()
        rival.remove(key)
        if not rival.try_tone(recipe, 0.7):
            # Where a tone is too faint to be told, so is a mode that does not pay its price.
            if settled and advantage(model, rival, mode) < 0:
                return rival
            continue
        if not has_sibling(rival, recipe):
            continue
        # While other modes are still in the residual, it cannot tell a flexible tone from a mode.
        fair, lead = settled or is_modest(rival, recipe), advantage(model, rival, mode)
        # Where a mode wanders, a free mode fits its tone better, but neither is then linear.
        exact = lead > 5 * PRICE and all(model.modes[k].is_linear for k in (key, *dict(recipe)))
        if (fair and lead < PRICE) or (
            not exact and is_locked(mode, recipe, model.modes, model.lengths)
        ):
            return rival
    return model


def _keep_own_hits(model: Decomposition, key: int) -> None:
    while (strangers := strangers_to(model, key)).any():
        mode = model.modes[key]
        present = mode.present & ~strangers
        mean = mode.detuning[present].mean()
        mode = replace(
            mode,
            present=present,
            coefficients=mode.coefficients + mean,
            detuning=(mode.detuning - mean) * present,
        )
        if not model.fit([mode]):
            return


def _parted(
    rival: Decomposition, model: Decomposition, key: int, pair: list[int]
) -> Decomposition | None:
    """The rival, if its `pair` of modes explains the signal better than the model's one mode does.

    Two flexible curves could draw any mode that wanders. So the weaker is held linear, unless the
    two then leave nothing but noise.
    """
    weaker, stronger = sorted(pair, key=rival.energies.__getitem__)
    for held in (True, False):
        rival.modes[weaker] = replace(rival.modes[weaker], held=held)
        rival.refit(stronger)
        if weaker not in rival.cluster_of(stronger):
            rival.refit(weaker)
        if not are_distinct(rival, pair):
            return None
        if not held and rival.noise[key].excess.any():
            return None
        if resolves(rival, model, key) and advantage(rival, model, model.modes[key]) > 2 * PRICE:
            rival.modes[weaker] = replace(rival.modes[weaker], held=False)
            return rival if host_of(rival, weaker) is None else None
        if np.max(rival.noise[key].level / rival.noise[key].floor) > 100:
            return None
    return None


def with_neighbour(model: Decomposition, candidate: Candidate, key: int) -> Decomposition | None:
    """The model with a mode at a peak that could also be this mode's misfit."""
    rival, new = model.copy(), model.next_key
    pole = np.array([-3 / candidate.length + 1j * candidate.frequency])
    if not rival.fit(linear_modes(rival.residual, rival.lengths, pole, [new]), choose=False):
        return None
    return _parted(rival, model, key, [key, new])


def _merged(model: Decomposition, key: int, other: int) -> Decomposition:
    """The model without the `other` mode, if this one can do its part in every decay."""
    mode, twin, rival = model.modes[key], model.modes[other], model.copy()
    if model.lines[key].gap(model.lines[other]) < 1:
        theirs = np.exp(twin.starts) * twin.shape[0, mode.reference] * twin.present
        mode = mode.started(
            np.log(np.exp(mode.starts) * mode.present + theirs + 1e-20), twin.present
        )
    elif not np.any(mode.present & twin.present):
        return model
    rival.remove(other)
    if not rival.fit([mode, *(rival.modes[k] for k in rival.cluster_of(key)[1:])]):
        return model
    same = not np.any(strangers_to(rival, key) & twin.present & ~model.modes[key].present)
    return rival if same and advantage(model, rival, mode) < 0 else model


def as_one(model: Decomposition, host: int, key: int) -> Decomposition:
    """The model with one mode, fitted afresh, in place of a pair that is none."""
    cleared = model.copy()
    cleared.remove(key)
    kept = cleared.copy()
    kept.refit(host)
    cleared.remove(host)
    fresh = with_mode(cleared, _candidate_at(model, host))
    return min(
        kept, fresh or kept, key=lambda rival: float(np.vdot(rival.residual, rival.residual))
    )


def without_needless_pair(model: Decomposition, key: int) -> Decomposition:
    """A pair may have beaten a single mode only because that was fitted amid all the others."""
    mode = model.modes[key]
    for host in model.neighbours(model.lines[key], 3.0):
        shared = np.any(model.modes[host].present & mode.present)
        if shared and model.energies[host] > model.energies[key]:
            rival = as_one(model, host, key)
            return rival if advantage(model, rival, model.modes[host]) < 0 else model
    return model


def as_mode(model: Decomposition, recipe: Recipe) -> Decomposition:
    """The model with a mode in place of this tone, if that is what it is."""
    line = model.tones[recipe].line
    length = min(round(3 / line.width), model.residual.shape[1])
    grown = with_mode(model, Candidate(float(folded(line.frequency)), length, 0.0, True))
    return model if grown is None else grown


def as_pair(model: Decomposition, key: int) -> Decomposition:
    """The model with two modes in place of this one, if their beat is what bent its curves."""
    mode, noise = model.modes[key], model.noise[key]
    if mode.is_linear and not noise.excess.any():
        return model
    target = model.without([key])
    poles = two_poles(target, model.lengths, model.lines[key])
    if poles is None or not np.all((poles.imag > 0) & (poles.imag < np.pi)):
        return model
    rival = model.copy()
    rival.remove(key)
    keys = [key, model.next_key]
    others = [other for other in model.cluster_of(key) if other != key]
    pair = linear_modes(rival.residual, model.lengths, poles, keys)
    if not rival.fit([*pair, *(model.modes[other] for other in others)], choose=False):
        return model
    # Two linear modes that leave far more than one nonlinear mode does are not worth refining.
    if np.min(rival.noise[key].level / noise.level) > 30 or not are_distinct(rival, keys):
        return model
    parted = _parted(rival, model, key, keys)
    if parted is None:
        return model
    for own in keys:
        _keep_own_hits(parted, own)
        add_harmonics(parted, own)
    return parted


def with_mode(model: Decomposition, candidate: Candidate) -> Decomposition | None:
    """The model with one more mode, unless the peak is better left to those that it has."""
    cleared, key = model.copy(), model.next_key
    released = [r for r, tone in model.tones.items() if tone.line.gap(candidate.line) < RIVALS]
    for recipe in released:
        cleared.remove_tone(recipe)
    rival, least = None, np.inf
    for mode in _guesses(cleared, candidate):
        trial = cleared.copy()
        if (
            trial.fit([mode])
            and rings(trial, key)
            and trial.lines[key].gap(candidate.line) < 3
            and (left := np.vdot(trial.residual, trial.residual)) < least
        ):
            rival, least = trial, float(left)
            if np.vdot(cleared.residual, cleared.residual) - least > 0.9 * candidate.energy:
                break
    if rival is None:
        return None
    _keep_own_hits(rival, key)
    if len(rival.cluster_of(key)) > 1:
        rival.refit(key)
    if any([rival.try_tone(recipe, 0.0) for recipe in released]):
        rival.refit(key)
    if not all(are_distinct(rival, [key, other]) for other in rival.cluster_of(key)[1:]):
        return None
    near = [other for other in rival.neighbours(rival.lines[key], RIVALS) if other != key]
    shared = [
        other for other in near if np.any(rival.modes[other].present & rival.modes[key].present)
    ]
    if (released or shared) and advantage(rival, model, rival.modes[[*shared, key][0]]) < PRICE:
        return None
    rival = as_tone(rival, key)
    if key not in rival.modes:
        return rival
    if add_harmonics(rival, key) and rival.energies[key] > 0.01 * max(rival.energies.values()):
        rival.refit(key)
    # A harmonic may be stronger than its mode, and have been found first.
    for other in rival.by_energy:
        if other != key and any(
            key in dict(r) for r in rival.recipes_near(rival.lines[other], 1.5, other)
        ):
            rival = as_tone(rival, other)
    return rival


def in_more_hits(model: Decomposition, candidate: Candidate) -> Decomposition | None:
    """The model with one of its modes in the decays where no ridge of it could be followed."""
    energies = energies_of(candidate, model.residual)
    for key in model.neighbours(candidate.line, 2.0)[:1]:
        mode = model.modes[key]
        if energies[~mode.present].sum() < 0.5 * energies.sum():
            break
        pole = np.array([np.sum(mode.orbit.weights(model.lengths) * mode.orbit.rates)])
        seen = linear_modes(model.residual[..., [mode.reference]], model.lengths, pole, [key])[0]
        added = ~mode.present & (energies > 0.01 * energies.sum())
        rival = model.copy()
        wider = mode.started(np.where(added, seen.starts, mode.starts), added)
        fitted = rival.fit([wider, *(model.modes[k] for k in model.cluster_of(key)[1:])])
        alike = fitted and not np.any(strangers_to(rival, key) & added)
        if alike and advantage(rival, model, rival.modes[key]) > 0:
            return rival
    return None


def with_tone(model: Decomposition, candidate: Candidate) -> Decomposition | None:
    for recipe in model.recipes_near(candidate.line, 2.0)[:6]:
        if recipe in model.tones:
            continue
        rival = model.copy()
        if not (rival.try_tone(recipe, _CLEARLY) and is_modest(rival, recipe)):
            continue
        if rival.energies[recipe] > 0.4 * candidate.energy and has_sibling(rival, recipe):
            return rival
    return None


def energies_of(candidate: Candidate, residual: Array) -> Array:
    """In each decay of the residual as it now is."""
    taper = np.linspace(1, 0, candidate.length, endpoint=False) ** 2
    probes = np.array(phasor(candidate.frequency * np.arange(candidate.length))) * taper
    return (
        2 * np.sum((probes @ residual[:, : candidate.length]) ** 2, axis=(1, 2)) / (taper @ taper)
    )


def without_spare_tones(model: Decomposition) -> Decomposition:
    """A tone beside a mode may only be standing in for what the mode would do without it."""
    for recipe in list(model.tones):
        near = model.neighbours(model.tones[recipe].line, RIVALS) if recipe in model.tones else []
        if near:
            rival = model.copy()
            rival.remove_tone(recipe)
            rival.refit(near[0])
            model = rival if advantage(model, rival, model.modes[near[0]]) < 0 else model
    return model


def without_twins(model: Decomposition) -> Decomposition:
    for other in model.by_energy[::-1]:
        near = [
            key
            for key in model.neighbours(model.lines[other], 3.0)
            if model.energies[key] > model.energies[other]
        ]
        model = _merged(model, near[0], other) if near else model
    return model
