"""One mode of a decomposition: its final curves, and what the fit says against them."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .decomposition import OVERLAP, Decomposition
from .findings import Findings, drifts
from .oscillator import Oscillator
from .refined import RefinedMode
from .tones import Tone
from .uncertainty import final_curves, misfit_of

# A channel is set aside if the model misses this share of the mode there, and far less elsewhere.
_SPOILED = 0.05
# Beside an overlapping neighbour, a mode must be missed by less than this share.
_UNRESOLVED = 0.03
# Of the amplitude of a mode that wanders. More than that is not of the mode's own making.
_LARGEST_HARMONIC, _LARGEST_SHIFT = 0.25, 0.05


class Assessment(NamedTuple):
    misfit: float  # beyond the noise, as a share of the mode's motion
    forced: float  # the share of that motion which a lower mode's harmonic has beside it
    spoiled: list[int]  # the channels that hardly count
    unresolved: bool  # whether it and a neighbour could be parted in other ways too


def _is_minor(tone: Tone, mode: Oscillator) -> bool:
    """Beside a mode that wanders, a tone nearly as large is rather another mode that it drives."""
    top = mode.basis.top
    sizes = np.abs(top ** np.array(tone.powers) @ tone.shape)
    return bool(sizes[mode.reference] < _LARGEST_HARMONIC * top)


def _is_unresolved(model: Decomposition, key: int, misfit: float) -> bool:
    """Overlapping modes are told apart only by a fit that leaves little of either unexplained."""
    mode, energy = model.modes[key], model.energies[key]
    for other in model.cluster_of(key)[1:]:
        if not np.any(mode.present & model.modes[other].present):
            continue
        noise, ratio = model.noise[other], model.energies[other] / energy
        if ratio > 30 and noise.level[mode.reference] > 30 * noise.floor[mode.reference]:
            return True
        if misfit > _UNRESOLVED * (0.5 if ratio > 0.03 else 1) and ratio > misfit**2:
            return True
    return False


def _assessment(model: Decomposition, key: int) -> Assessment:
    misfits, line = model.misfits(key), model.lines[key]
    misfit, energy = (
        float(misfits[model.modes[key].reference]),
        (model.parts[key] ** 2).sum(axis=(0, 1)),
    )
    spoiled = (misfits > max(_SPOILED, 5 * misfit)) & (energy > 0.01 * energy.max())
    foreign = [recipe for recipe in model.tones if key not in dict(recipe)]
    beside = sum(model.energies[r] for r in foreign if model.tones[r].line.gap(line) < OVERLAP)
    forced = float(np.sqrt(beside / model.energies[key]))
    return Assessment(
        misfit, forced, np.flatnonzero(spoiled).tolist(), _is_unresolved(model, key, misfit)
    )


def _terms(model: Decomposition, mode: Oscillator, exact: bool) -> list[tuple[int, float, Array]]:
    """(harmonic, power of r, weights) of the mode itself, its harmonics and its mean shift."""
    terms = [(1, power, row) for power, row in zip(mode.powers, mode.shape, strict=True)]
    for ((owner, k), *others), tone in model.tones.items():
        if owner == mode.key and not others and (exact or _is_minor(tone, mode)):
            terms += [(k, power, row) for power, row in zip(tone.powers, tone.shape, strict=True)]
    shifts = {p: row for (owner, p), row in model.background.shifts.items() if owner == mode.key}
    moved = sum(row[mode.reference] * mode.basis.top ** (p - 1) for p, row in shifts.items())
    if not drifts(model) and (exact or abs(moved) < _LARGEST_SHIFT):
        terms += [(0, power, row + 0j) for power, row in shifts.items()]
    return terms


def assess(found: Findings, key: int, components: Array) -> tuple[RefinedMode, Assessment] | None:
    """`components` takes the fitted channels to the signal's own."""
    model, problem = found.model, found.model.point_of(key)
    if problem is None:
        return None
    cluster, _, noise = problem
    mode, reached, coefficient_errors, shape_errors = final_curves(*problem)
    terms = _terms(model, mode, not noise.excess.any())
    harmonics, powers, weights = map(np.array, zip(*terms, strict=True))
    spans = np.array([(s.recording, s.first, s.stop) for s in found.stretches])
    refined = RefinedMode(
        bottom=mode.basis.bottom,
        top=mode.basis.top,
        reached=reached,
        coefficients=mode.coefficients,
        harmonics=harmonics,
        powers=powers.astype(float),
        weights=weights,
        components=components,
        coefficient_errors=coefficient_errors,
        weight_errors=np.pad(shape_errors, [(0, 0), (0, len(terms) - len(mode.powers)), (0, 0)]),
        misfit=misfit_of(mode, cluster, noise),
        decays=spans[mode.present],
        starts=mode.starts[mode.present],
        rates=mode.orbit.rates[mode.present, 0],
        frequency=model.lines[key].frequency,
        laws=(mode.laws[0].form.describe(), mode.laws[1].form.describe()),
    )
    return refined, _assessment(model, key)
