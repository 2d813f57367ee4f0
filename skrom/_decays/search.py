"""Find the waves in the decays: matching pursuit with backfitting, from the linear modes up.

Matching pursuit (Mallat and Zhang, IEEE Trans. Signal Process. 41:3397, 1993) takes from the
residual whatever explains most. Here each round first takes a linear mode for every strong peak.
Only then, with the other modes out of the way, does each band choose among its explanations: laws
of amplitude, more poles, fewer poles, or a tone. One information criterion judges them all, with
the variance of the residual beside the wave in question.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._mathematics.realization import pencil_poles
from .._signal.spectrum import SAME_MODE
from .._typing import Array
from .baseband import Baseband
from .groups import join_pieces
from .linear_poles import linear_modes, stable_poles
from .modal_model import ModalModel
from .peaks import Candidate, find_candidates
from .ridges import follow_ridge, sweeping_mode
from .track import Line
from .variable_projection import (
    PENALTY,
    Fit,
    fit_waves,
    is_oscillation,
    penalties_of,
    prominence_of,
    with_amplitudes,
)
from .waves import (
    HIGHEST_HARMONIC,
    Terms,
    Wave,
    following,
    hosts_of,
    linear_mode,
    locked_tone,
    merged,
    recipes,
    tone_line,
)

MOST_LISTED, MOST_MODES = 12, 20
# Shares of the strongest mode's energy: the least that is sought, and the range of one round
FAINTEST, _ROUND = 5e-5, 3e-3
# The search ends after so many peaks that are no waves.
_MOST_FAILURES, _MOST_ROUNDS = 12, 7
# A peak that does not stand out is tried only if it is this much stronger than others must be.
_BLUNT = 5.0
# A peak is broad if its best window holds fewer radians than this.
_BROAD = 500
# A wave is brief if it swings through fewer radians than this in its decay time.
_BRIEF = 40
# A free mode has chosen its place among many, so it must gain this much beyond its penalty.
_MARGIN = 2.5 * PENALTY
# A mode is fitted to within this share of its energy.
_MISFIT = 0.03
# No bump in the misfit of a neighbour gains this much, 30 dB over its surroundings.
_PROMINENT = 2000.0
# So many of the strongest modes may make combination tones, and any with this share of the energy.
_MIXED, _MIXING = 4, 0.1


def _are_distinct(band: Baseband, fit: Fit) -> bool:
    """A nonlinearity also looks like a second pole, but at the same frequency and of one shape.

    And large waves that cancel each other are a way to draw anything.
    """
    if len(fit.waves) < 2:
        return True
    signals = [fit.signal(k) for k in range(len(fit.waves))]
    sizes = [np.vdot(x, band.weights * x).real for x in (*signals, sum(signals))]
    if sum(sizes[:-1]) > 12 * sizes[-1]:
        return False
    for a, b in combinations((wave for wave in fit.waves if not wave.recipe), 2):
        a, b = sorted((a, b), key=lambda wave: -wave.energy)
        shares = b.track.energy_shares(b.lengths)
        gap = np.sum(shares * np.abs(b.track.rates.imag - a.track.rates.imag))
        exact = a.is_linear and b.is_linear and _is_noise(band, fit, fit.waves.index(b))
        least = 0.7 if a.likeness(b) > 0.8 and not exact else 0.2
        if gap < least * max(a.line.width, b.line.width):
            return False
    return True


def _is_noise(band: Baseband, fit: Fit, k: int) -> bool:
    level, _, noise = band.level(fit.projection.residual, fit.signal(k))
    return level < 3 * noise


def _is_sound(band: Baseband, fit: Fit) -> bool:
    return all(is_oscillation(band, w) for w in fit.waves) and _are_distinct(band, fit)


def _is_better(band: Baseband, rival: Fit, fit: Fit, signal: Array, least: float = 0.0) -> bool:
    """Whether the rival lowers the criterion, judged by the residual beside `signal`."""
    low, high = np.sort(
        [band.level(f.projection.residual, signal)[:2] for f in (rival, fit)], axis=0
    )
    # The better fit has flattened the residual there, and the worse one has added to it.
    levels = np.maximum(np.cbrt(low * low * high), least)
    added = sum(not w.recipe for w in rival.waves) - sum(not w.recipe for w in fit.waves)
    penalties = rival.penalties - fit.penalties + [_MARGIN * added, 0]
    return bool(fit.projection.cost - rival.projection.cost > levels @ penalties)


def _resolves(band: Baseband, richer: Fit, poorer: Fit, added: list[Wave], signal: Array) -> bool:
    """Whether close modes earn their place. Enough of them would follow any misfit.

    So they must also remove most of the misfit that modest laws leave, and the more of it, the more
    they are like their neighbours.
    """
    # A pair that needs laws for each decay has explained nothing.
    pairs = [(a, b) for a in added for b in richer.waves if a is not b]
    if any(
        hosts_of(a, [b]) + hosts_of(b, [a]) and max(a.terms.n_own, b.terms.n_own) > 1
        for a, b in pairs
    ):
        return False
    if not _is_better(band, richer, poorer, signal):
        return False
    if not (excess := band.excess(richer.projection.cost)):
        return True
    for k, wave in enumerate(richer.waves):
        if wave in added and prominence_of(band, richer, k) < _PROMINENT:
            return False
    modest = [
        replace(w, terms=Terms(min(w.terms.degree, 2), min(w.terms.n_own, 1))) for w in poorer.waves
    ]
    if any(w.terms != own.terms for w, own in zip(poorer.waves, modest, strict=True)):
        poorer = fit_waves(band, modest)
    closeness = max(a.line.overlap(b.line) * a.likeness(b) for a, b in pairs)
    least = excess * (1 + 6 * closeness)
    return poorer.projection.cost - richer.projection.cost > len(added) * least


def _possible_tones(model: ModalModel, line: Line, without: int = 0) -> Iterator[Wave]:
    """The tones that may lie there and are not in the model, the simplest first."""
    modes = {wave.key: wave for wave in model.modes if wave.key != without}
    present = {wave.recipe for wave in model.waves.values()}
    n_strong = sum(mode.energy > _MIXING * model.modes[0].energy for mode in modes.values())
    for recipe in recipes(tuple(modes), max(_MIXED, n_strong)):
        key, k = recipe[0]
        # A high harmonic comes only with the lower ones.
        if k > 3 and not {((key, k - 1),), ((key, k - 2),)} & present:
            continue
        if recipe not in present and tone_line(recipe, modes).gap(line) < 2:
            yield locked_tone(0, recipe, modes)


def _is_tone(
    model: ModalModel, band: Baseband, locked: Fit, free: Fit, tone: Wave, mode: Wave
) -> bool:
    """Whether the fit with the `tone` stands against that with the `mode` in its place.

    Modes mix in proportion to their nonlinearity, or faintly in a sensor. A harmonic may be of any
    size, as in a pendulum's height, but a large one must leave next to nothing of the mode.
    """
    parents = [model.waves[key] for key, _ in tone.recipe]
    share = tone.energy / min(parent.energy for parent in parents)
    usual = share < max(1e-3, *((10 * p.change / p.line.frequency) ** 2 for p in parents))
    signal = free.signal(free.waves.index(mode))
    gain = 2 * np.vdot(signal, band.weights * signal).real
    loss = (locked.projection.cost - free.projection.cost) / gain
    if mode.key in model.stable or not usual:
        # In rough data, chance alone gives the free mode a lead.
        chance = min(_MARGIN * band.level(free.projection.residual, signal).shared / gain, _MISFIT)
        fits = loss < 0.01 + chance * (not usual) and (usual or len(parents) == 1)
    else:
        fits = loss < 0.1 + _MARGIN / gain
    if not fits:
        return False
    # A free law follows a tone better than the few powers that a tone may have.
    return _is_better(band, locked, free, signal, gain * (1e-5 if mode.is_linear else 1e-4))


def _simpler(model: ModalModel, band: Baseband, fit: Fit) -> Fit | None:
    """A better fit that does without one of the waves."""
    for k in sorted(range(len(fit.waves)), key=lambda k: fit.waves[k].energy):
        wave, signal = fit.waves[k], fit.signal(k)
        others = [w for w in fit.waves if w is not wave and wave.key not in dict(w.recipe)]
        hosts = hosts_of(wave, others)
        gain = 2 * np.vdot(signal, band.weights * signal).real
        level = band.level(fit.projection.residual, signal)
        if not hosts:
            # For a faint mode amid the blow, a stable pole is better evidence than its band gives.
            level = level._replace(shared=level.noise / 2) if wave.key in model.stable else level
            if gain < level[:2] @ penalties_of(wave) + level.shared * _MARGIN * (not wave.recipe):
                return fit_waves(band, others)
        # A wave far above its surroundings stays, unless a neighbour can do its part.
        elif gain < _PROMINENT * level.shared or any(w.line.gap(wave.line) < 2 for w in hosts):
            # Two modes may have shared out one sweep, which neither then follows alone.
            as_one = [merged(w, wave) if w is hosts[0] else w for w in others]
            for guess in [others] if wave.is_linear and hosts[0].is_linear else [as_one, others]:
                rival = fit_waves(band, guess, model.waves)
                if _is_sound(band, rival) and not _resolves(band, fit, rival, [wave], signal):
                    return rival
    return None


def _locked_mode(model: ModalModel, band: Baseband, fit: Fit) -> Fit | None:
    """A better fit with a tone in place of a mode."""
    for mode in (wave for wave in fit.waves[::-1] if not wave.recipe):
        others = [w for w in fit.waves if w is not mode and mode.key not in dict(w.recipe)]
        for tone in _possible_tones(model, mode.line, mode.key):
            if max(replace(tone, powers=(p,)).correlation(mode) for p in (1, *tone.powers)) > 0.5:
                rival = fit_waves(band, [*others, replace(tone, key=model.new_key())], model.waves)
                if _is_sound(band, rival) and _is_tone(
                    model, band, rival, fit, rival.waves[-1], mode
                ):
                    return rival
    return None


def _pencil(
    model: ModalModel, band: Baseband, modes: list[Wave], n_poles: int
) -> list[Wave] | None:
    """Linear modes at the poles of the band. The nearest take over the keys of the `modes`."""
    frequency = np.average(band.turns, weights=band.counts) / band.step
    values = band.values * np.exp(1j * (band.phase - frequency * band.times))[..., None]
    values *= np.sqrt(np.median(band.weights[band.counts > 0], axis=0))
    n_blocks = np.minimum((band.counts == band.step).sum(axis=1), 150)
    series = [x[:n].T for x, n in zip(values, n_blocks, strict=True)]
    if n_blocks.max() < 3 * n_poles:
        return None
    (exponents,) = pencil_poles(series, [n_poles])
    poles = list((np.minimum(exponents.real, 0) + 1j * exponents.imag) / band.step + 1j * frequency)
    poles.sort(key=lambda pole: min(abs(pole - mode.rate) for mode in modes))
    free, found = list(modes), []
    for pole in poles:
        old = min(free, key=lambda mode: abs(pole - mode.rate), default=None)
        free = [mode for mode in free if mode is not old]
        key = model.new_key() if old is None else old.key
        found.append(
            linear_mode(key, pole, band.step * band.n_blocks, band.lengths, values.shape[2])
        )
    return with_amplitudes(band, found, band.values)


def _freed_tone(model: ModalModel, band: Baseband, fit: Fit) -> Fit | None:
    """A better fit with a linear mode in place of a tone."""
    for k, tone in enumerate(fit.waves):
        if tone.recipe and tone.line.spread < tone.line.width:
            pole = 1j * tone.line.frequency - tone.line.width
            mode = linear_mode(
                model.new_key(), pole, tone.track.span, band.lengths, len(tone.shape.T)
            )
            others = [wave for wave in fit.waves if wave is not tone]
            rest = band.values - sum(fit.signal(j) for j in range(len(fit.waves)) if j != k)
            rival = fit_waves(band, [*others, *with_amplitudes(band, [mode], rest)])
            mode = next(wave for wave in rival.waves if wave.key == mode.key)
            if _is_sound(band, rival) and not _is_tone(model, band, fit, rival, tone, mode):
                return rival
    return None


def _richer(model: ModalModel, band: Baseband, fit: Fit) -> Fit | None:
    """A better fit with more poles, as where a beat has bent a law."""
    modes = [wave for wave in fit.waves if not wave.recipe]
    tones = fit.waves[len(modes) :]
    if not modes:
        return None
    signal = np.sum([fit.signal(k) for k in range(len(modes))], axis=0)
    if not band.excess(fit.projection.cost) and all(
        not any(m.terms) and len(m.powers) == 1 for m in modes
    ):
        return None
    if max(m.line.spread / m.line.width for m in modes) > 8:
        return None
    for n_poles in (len(modes) + 1, len(modes) + 2):
        if (guess := _pencil(model, band, modes, n_poles)) is None:
            break
        guess += tones
        cost = band.project(guess, [band.basis(wave) for wave in guess]).cost
        if cost > 30 * fit.projection.cost or not all(is_oscillation(band, w) for w in guess):
            continue
        rival = fit_waves(band, guess)
        if not _is_sound(band, rival):
            break
        for with_laws in (False, True)[: 1 + (n_poles == len(modes) + 1)]:
            rival = fit_waves(band, rival.waves, model.waves) if with_laws else rival
            added = [wave for wave in rival.waves if wave.key not in {w.key for w in fit.waves}]
            if _is_sound(band, rival) and _resolves(band, rival, fit, added, signal):
                return rival
    return None


def _sound_fit(model: ModalModel, band: Baseband, waves: list[Wave]) -> Fit | None:
    """Of as many of the waves as can be told apart, the strongest first."""
    kept = [following(w, model.waves) if w.recipe else w for w in waves]
    kept.sort(key=lambda wave: -wave.energy)
    while not _is_sound(band, fit := fit_waves(band, kept, model.waves)):
        if len(kept) > 1:
            if _is_sound(band, fit := fit_waves(band, kept)):  # with the terms that they had
                break
            gone = kept.pop()
            kept = [wave for wave in kept if gone.key not in dict(wave.recipe)]
        elif any(kept[0].terms):
            kept = [replace(kept[0], terms=Terms())]
        else:
            return None
    return fit


def _best_explanation(model: ModalModel, band: Baseband, fit: Fit) -> Fit:
    """Let each kind of rival try in turn, until none is better."""
    # A tone's case changes with the other modes, but the number of poles is settled once.
    known = frozenset(wave.key for wave in fit.waves) in model.contested
    strong = max(wave.energy for wave in fit.waves) > _ROUND * model.modes[0].energy
    rivals = [_locked_mode, _freed_tone] if known else [_simpler, _locked_mode, _freed_tone]
    if strong and not known and not any(wave.may_grow for wave in fit.waves):
        rivals.append(_richer)
    seen = {len(fit.waves)}
    for _ in range(4):
        better = next(filter(None, (rival(model, band, fit) for rival in rivals)), None)
        if better is None:
            break
        if len(better.waves) != len(fit.waves) and len(better.waves) in seen and _richer in rivals:
            rivals.remove(_richer)  # or else the two would go round in a circle
        fit = better
        seen.add(len(fit.waves))
    model.contested.add(frozenset(wave.key for wave in fit.waves))
    return fit


def _backfit(model: ModalModel, waves: list[Wave], contest: bool) -> list[Wave]:
    """Fit a cluster to what the other waves leave. With a `contest`, its members may change."""
    for n_left in range(4)[::-1]:
        band = model.band(waves)
        if (fit := _sound_fit(model, band, waves)) is None:
            return []
        # A band is exact only for a small change, so a large one is made again before any contest.
        settled = band.cost < 3 * fit.projection.cost
        if contest and (settled or not n_left):
            fit, first = _best_explanation(model, band, fit), fit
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
    if prominence < _PROMINENT:
        energy = 1.2 * best.energy if best else 0.5 * candidate.energy
        for wave in _sweeps(model, candidate, blank, ridge=not in_skirt):
            found, height = _alone(model, wave, select=True)
            if found and found.energy > energy / (1 + bool(wave.recipe)) and height > 2 * _MARGIN:
                return found
    return best if prominence > (4 * _MARGIN if in_skirt else PENALTY) else None


def _sweeps(model: ModalModel, candidate: Candidate, blank: Wave, ridge: bool) -> Iterator[Wave]:
    for tone in _possible_tones(model, candidate.line):
        if tone.line.spread > tone.line.width:
            yield replace(tone, key=blank.key)
    frames = follow_ridge(model.residual, model.lengths, candidate) if ridge else None
    if frames is not None and (mode := sweeping_mode(frames, blank)) is not None:
        yield mode


def _in_skirt(model: ModalModel, line: Line, energy: float) -> bool:
    """Whether a wave might be no more than the misfit of a far stronger mode."""
    stronger = (mode for mode in model.modes if _MISFIT * mode.energy > energy)
    return any(mode.line.overlap(line) > _MISFIT / 10 for mode in stronger)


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
            if w.energy > _MISFIT * wave.energy
        )
        == 1
    ]
    model.try_exchange([], new[: MOST_MODES - len(model.modes)])
    for wave in (wave for wave in new if wave.key in model.waves):
        if wave.energy < _ROUND * model.modes[0].energy:
            model.stable.add(wave.key)
        elif prominence_of(band := model.band([wave]), fit_waves(band, [wave]), 0) < 10 * _MARGIN:
            model.exchange([wave], [])  # It is a piece of a sweep.
    return len(model.waves) > n_waves


def _refit_brief_modes(model: ModalModel, keys: set[int]) -> None:
    """Over a few cycles a band is a rough guide, and a law would bend to follow its error."""
    for _ in range(2):
        brief = [
            m for m in model.modes if m.key in keys and m.line.frequency < _BRIEF * m.line.width
        ]
        for mode in brief:
            if _is_sound(band := model.band([mode]), fit := fit_waves(band, [mode])):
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
            and prominence > 4 * _MARGIN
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
        least = max(least, max(_ROUND, faintest) * candidates[0].energy)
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
            if m.key in model.waves and abs(model.waves[m.key].energy / m.energy - 1) > _MISFIT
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
