"""Find the waves in the decays: matching pursuit with backfitting, from the linear modes up.

Matching pursuit (Mallat and Zhang, IEEE Trans. Signal Process. 41:3397, 1993) takes from the
residual whatever explains most. Here each round first takes a linear mode for every strong peak.
Only then, with the other modes out of the way, does each band choose among its `rivals`.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from .._signal.spectrum import SAME_MODE
from .groups import join_pieces
from .linear_poles import linear_modes, stable_poles
from .modal_model import ModalModel
from .peaks import Candidate, find_candidates
from .ridges import follow_ridge, sweeping_mode
from .rivals import (
    MARGIN,
    MISFIT,
    PROMINENT,
    ROUND,
    best_explanation,
    is_sound,
    possible_tones,
    sound_fit,
)
from .stepwise import fit_waves, is_oscillation, prominence_of, with_amplitudes
from .track import Line
from .variable_projection import PENALTY
from .waves import (
    HIGHEST_HARMONIC,
    Wave,
    hosts_of,
    linear_mode,
    locked_tone,
)

MOST_LISTED, MOST_MODES = 12, 20
# The least share of the strongest mode's energy that is sought
FAINTEST = 5e-5
# The search ends after so many peaks that are no waves.
_MOST_FAILURES, _MOST_ROUNDS = 12, 7
# A peak that does not stand out is tried only if it is this much stronger than others must be.
_BLUNT = 5.0
# A peak is broad if its best window holds fewer radians than this.
_BROAD = 500
# The pencil finds poles that swing through fewer radians than this in their decay time. Those of
# one sweep overlap by more than this.
_LONGEST_POLE, _CHAINED = 140, 0.55
# A wave is brief if it swings through fewer radians than this in its decay time.
_BRIEF = 40


def _backfit(model: ModalModel, waves: list[Wave], contest: bool) -> list[Wave]:
    """Fit a cluster to what the other waves leave. With a `contest`, its members may change."""
    for n_left in range(4)[::-1]:
        band = model.band(waves)
        if (fit := sound_fit(model, band, waves)) is None:
            return []
        # A band is exact only for a small change, so a large one is made again before any contest.
        settled = band.cost < 3 * fit.projection.cost
        if contest and (settled or not n_left):
            fit, first = best_explanation(model, band, fit), fit
            settled = fit is first
        if not model.try_exchange(waves, fit.waves):
            return []
        waves = [wave for wave in fit.waves if wave.key in model.waves]
        if settled or not (waves and contest):
            break
    return waves


def sweep(model: ModalModel, keys: set[int] | None = None, contest: bool = True) -> None:
    """Backfit the clusters of these waves, or of all: the modes first, and the strongest first."""
    done: set[int] = set()
    for key in sorted(
        model.waves, key=lambda k: (bool(model.waves[k].recipe), -model.waves[k].energy)
    ):
        if key in model.waves and key not in done and (keys is None or key in keys):
            done.update(
                wave.key for wave in _backfit(model, model.cluster(model.waves[key]), contest)
            )


def _alone(model: ModalModel, wave: Wave, select: bool = False) -> tuple[Wave | None, float]:
    """A new wave, fitted to the residual, and its prominence."""
    band = model.band([wave])
    guess = [wave] if wave.recipe else with_amplitudes(band, [wave], band.values)
    fit = fit_waves(band, guess, model.waves if select else None)
    if not is_oscillation(band, fit.waves[0]):
        return None, 0.0
    return fit.waves[0], prominence_of(band, fit, 0)


def _first_guess(model: ModalModel, candidate: Candidate) -> Wave | None:
    """A linear mode, unless the peak is part of a sweep: a mode's own, or that of a tone."""
    pole = -3 / candidate.length + 1j * candidate.frequency
    blank = linear_mode(
        model.new_key(), pole, 2 * candidate.length, model.lengths, len(model.residual[0])
    )
    best, prominence = _alone(model, blank)
    if best is None and not model.modes and candidate.frequency * model.lengths.max() < _BRIEF:
        # In so short a record the first fit can go astray. A steady wave is a safer start.
        steady = linear_mode(
            blank.key,
            1j * candidate.frequency,
            blank.track.span,
            model.lengths,
            len(model.residual[0]),
        )
        return with_amplitudes(band := model.band([steady]), [steady], band.values)[0]
    if best is None or best.line.gap(candidate.line) > 3:
        best, prominence = None, 0.0
    # Among its equals a peak may yet come to stand out, once they are fitted too. But beside a far
    # stronger mode, a peak that does not stand out now is that mode's misfit.
    in_skirt = _in_skirt(model, candidate.line, candidate.energy)
    if prominence < PROMINENT:
        energy = 1.2 * best.energy if best else 0.5 * candidate.energy
        for wave in _sweeps(model, candidate, blank, ridge=not in_skirt):
            found, height = _alone(model, wave, select=True)
            if found and found.energy > energy / (1 + bool(wave.recipe)) and height > 2 * MARGIN:
                return found
    return best if prominence > (4 * MARGIN if in_skirt else PENALTY) else None


def _sweeps(model: ModalModel, candidate: Candidate, blank: Wave, ridge: bool) -> Iterator[Wave]:
    for tone in possible_tones(model, candidate.line):
        if tone.line.spread > tone.line.width:
            yield replace(tone, key=blank.key)
    frames = follow_ridge(model.residual, model.lengths, candidate) if ridge else None
    if frames is not None and (mode := sweeping_mode(frames, blank)) is not None:
        yield mode


def _in_skirt(model: ModalModel, line: Line, energy: float) -> bool:
    """Whether a wave might be no more than the misfit of a far stronger mode."""
    stronger = (mode for mode in model.modes if MISFIT * mode.energy > energy)
    return any(mode.line.overlap(line) > MISFIT / 10 for mode in stronger)


def _add_broad_modes(model: ModalModel, within: tuple[float, float]) -> bool:
    """Add a linear mode for each stable pole that stands apart. Returns whether there was any."""
    if not len(poles := stable_poles(model.residual, model.lengths)):
        return False
    found, n_waves = linear_modes(model.residual, model.lengths, poles), len(model.waves)
    least = 10 * FAINTEST * max(wave.energy for wave in [*found, *model.modes])
    new = [
        replace(wave, key=model.new_key())
        for wave in found
        if wave.energy > least
        and within[0] < wave.line.frequency < within[1]
        and wave.line.frequency > 4 * wave.line.width
        and not hosts_of(wave, model.modes)
        # A sweep gives a chain of poles, and a close pair is found later.
        and sum(
            wave.line.overlap(w.line) > 0.3
            for w in [*found, *model.waves.values()]
            if w.energy > MISFIT * wave.energy
        )
        == 1
    ]
    model.try_exchange([], new[: MOST_MODES - len(model.modes)])
    for wave in (wave for wave in new if wave.key in model.waves):
        if wave.energy < ROUND * model.modes[0].energy:
            model.stable.add(wave.key)
        elif prominence_of(band := model.band([wave]), fit_waves(band, [wave]), 0) < 10 * MARGIN:
            model.exchange([wave], [])  # It is a piece of a sweep.
    return len(model.waves) > n_waves


def part_broad_modes(model: ModalModel) -> None:
    """Take linear modes at the stable poles for all the broad ones, if that fits far better.

    A law can bend to follow two broad modes, and its misfit then hides weaker ones.
    """
    known, before = list(model.waves.values()), np.vdot(model.residual, model.residual)
    old = [mode for mode in model.modes if mode.line.frequency < _LONGEST_POLE * mode.line.width]
    model.exchange(old, [])
    poles = stable_poles(model.residual, model.lengths)
    found = linear_modes(model.residual, model.lengths, poles) if len(poles) else []
    least = FAINTEST * max(wave.energy for wave in known)
    new = [
        replace(wave, key=model.new_key())
        for wave in found
        if wave.energy > least
        and wave.line.frequency > 4 * wave.line.width
        and not any(
            mode.line.overlap(wave.line) > _CHAINED and MISFIT * mode.energy > wave.energy
            for mode in model.modes
        )
    ]
    # A sweep gives a chain of poles that overlap.
    pairs = [*combinations(new, 2), *product(new, model.modes)]
    if len(new) > len(old) and all(a.line.overlap(b.line) < _CHAINED for a, b in pairs):
        model.exchange([], new)
        if np.vdot(model.residual, model.residual) < before / 2:
            sweep(model, contest=False)
            return pursue(model)
    model.exchange(new, [wave for wave in known if wave.key not in model.waves])


def _refit_brief_modes(model: ModalModel, keys: set[int]) -> None:
    """Over a few cycles a band is a rough guide, and a law would bend to follow its error."""
    for _ in range(2):
        brief = [
            m for m in model.modes if m.key in keys and m.line.frequency < _BRIEF * m.line.width
        ]
        for mode in brief:
            if is_sound(band := model.band([mode]), fit := fit_waves(band, [mode])):
                model.try_exchange([mode], fit.waves)
        if brief:
            model.refit_background(settled=False)


def _add_harmonics(model: ModalModel, key: int) -> None:
    """Of a mode that sweeps. They are spread too thinly to be peaks."""
    present, misses = {wave.recipe for wave in model.waves.values()}, 0
    for k in range(2, HIGHEST_HARMONIC + 1):
        tone = locked_tone(model.new_key(), ((key, k),), model.waves)
        found, prominence = (
            (None, 0.0) if tone.recipe in present else _alone(model, tone, select=True)
        )
        if (
            found
            and prominence > 4 * MARGIN
            and found.energy > FAINTEST / 10 * model.waves[key].energy
        ):
            model.try_exchange([], [found])
        misses = 0 if tone.key in model.waves or tone.recipe in present else misses + 1
        if misses == 2:
            break


def start_from(model: ModalModel, guess: Wave) -> None:
    """Put in a mode that no peak would suggest, with its harmonics."""
    if (wave := _alone(model, guess)[0]) is not None and model.try_exchange([], [wave]):
        for _ in range(2):
            model.refit_background(settled=False)
            sweep(model, contest=False)
            if wave.key in model.waves:
                _add_harmonics(model, wave.key)


def _add_peaks(model: ModalModel, candidates: list[Candidate], least: float) -> list[Candidate]:
    """Add a wave for each peak that still stands when its turn comes. Returns those peaks."""
    tried: list[Candidate] = []
    for candidate in candidates:
        if (
            candidate.energy < (least if candidate.sharp else _BLUNT * least)
            or len(model.modes) >= MOST_MODES
        ):
            continue
        if not tried or candidate.energy_in(model.residual) > 0.5 * candidate.energy:
            tried.append(candidate)
            if (wave := _first_guess(model, candidate)) is not None:
                model.try_exchange([], [wave])
    return tried


def pursue(
    model: ModalModel, faintest: float = FAINTEST, band: tuple[float, float] = (0.0, np.pi)
) -> None:
    """Add waves until no peak within the band has this share of the strongest mode's energy."""
    failed: list[Candidate] = []

    def untried(least: float, lines: list[Line]) -> list[Candidate]:
        found = find_candidates(model.residual, int(model.lengths.max()), least, band)
        # Broad peaks are given up sooner.
        found = [c for c in found if c.sharp or len(failed) < _MOST_FAILURES // 2]
        return [c for c in found if all(c.line.overlap(line) < 0.4 for line in lines)]

    for _ in range(_MOST_ROUNDS):
        energies = [wave.energy for wave in model.modes] + [0.0] * MOST_LISTED
        least = max(faintest * energies[0], 0.01 * energies[MOST_LISTED - 1] * (faintest > 0))
        if sum(c.sharp for c in failed) >= _MOST_FAILURES or not (
            candidates := untried(least, [c.line for c in failed])
        ):
            break
        least = max(least, max(ROUND, faintest) * candidates[0].energy)
        before = set(model.waves)
        if any(
            c.energy >= least and c.frequency * c.length < _BROAD for c in candidates
        ) and _add_broad_modes(model, band):
            lines = [model.waves[key].line for key in set(model.waves) - before]
            candidates = untried(least, [c.line for c in failed] + lines)
        tried = _add_peaks(model, candidates, least)
        added = set(model.waves) - before
        if not tried and not added:
            break
        model.refit_background(settled=False)
        _refit_brief_modes(model, added)
        if len(added) > 1:
            sweep(model, added, contest=False)
        sweep(model, added)
        if join_pieces(model):
            sweep(model)
        for mode in model.modes:
            if mode.key not in before and mode.line.spread > mode.line.width:
                _add_harmonics(model, mode.key)
        stood = [c for c in tried if c.energy_in(model.residual) > 0.5 * c.energy]
        failed += stood if stood or set(model.waves) - before else tried or candidates[:1] * 3


def settle(model: ModalModel) -> None:
    """Backfit the waves and the background, until the residual and the modes no longer change."""
    keys = None
    for n_done in range(4):
        before, modes = np.vdot(model.residual, model.residual), model.modes
        model.refit_background(settled=True)
        sweep(model, keys, contest=not n_done)
        # A weak mode hardly shows in the whole residual.
        moved = {
            m.key
            for m in modes
            if m.key in model.waves and abs(model.waves[m.key].energy / m.energy - 1) > MISFIT
        }
        keys = moved if np.vdot(model.residual, model.residual) > 0.9 * before else None
        if keys == set():
            break
    model.refit_background(settled=True)


def mode_near(model: ModalModel, frequency: float) -> tuple[ModalModel, Wave | None]:
    """The mode at a frequency, which may be too faint to be sought unasked, and a model with it."""

    def nearest() -> Wave | None:
        gaps = {mode: abs(mode.line.frequency / frequency - 1) for mode in model.modes}
        return min(
            (mode for mode in gaps if gaps[mode] < SAME_MODE), key=gaps.__getitem__, default=None
        )

    if nearest() is None:
        model = copy.copy(model)
        model.residual, model.waves = model.residual.copy(), dict(model.waves)
        model.refit_background(settled=False)
        pursue(model, 0.0, (frequency * (1 - SAME_MODE), frequency * (1 + SAME_MODE)))
    return model, nearest()
