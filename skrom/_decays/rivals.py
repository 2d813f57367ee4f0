"""Choose among the explanations of one band: laws of amplitude, more poles, fewer, or a tone.

Each rival is judged by Schwarz's criterion, with the variance of the residual beside the wave in
question. Close modes must also remove most of the misfit, since enough of them would follow any.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._mathematics.realization import pencil_poles
from .._typing import Array
from .baseband import Baseband
from .modal_model import ModalModel
from .stepwise import fit_waves, is_oscillation, prominence_of, with_amplitudes
from .track import Line
from .variable_projection import PENALTY, Fit, penalties_of
from .waves import (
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

# One round of the search takes the waves down to this share of the strongest one's energy.
ROUND = 3e-3
# A free mode has chosen its place among many, so it must gain this much beyond its penalty.
MARGIN = 2.5 * PENALTY
# A mode is fitted to within this share of its energy.
MISFIT = 0.03
# No bump in the misfit of a neighbour gains this much, 30 dB over its surroundings.
PROMINENT = 2000.0
# The energies of a band's waves sum to at most this many times that of their sum.
_MOST_CANCELLING = 12.0
# The largest squared correlation between two nonlinear modes of one shape
_MOST_CORRELATED = 0.6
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
    cancellation = sum(sizes[:-1]) / (sizes[-1] + 1e-300)
    if cancellation > _MOST_CANCELLING:
        return False
    for a, b in combinations((wave for wave in fit.waves if not wave.recipe), 2):
        a, b = sorted((a, b), key=lambda wave: -wave.energy)
        shares = b.track.energy_shares(b.lengths)
        gap = np.sum(shares * np.abs(b.track.rates.imag - a.track.rates.imag))
        # A smooth law is exactly a series of poles, at 1, 3, 5, … times the decay rate.
        series = max(a.line.width, b.line.width) > 2 * min(a.line.width, b.line.width)
        linear = a.is_linear and b.is_linear and not series
        exact = linear and _is_noise(band, fit, fit.waves.index(b))
        alike = a.likeness(b) > 0.8
        least = 0.7 if alike and not exact else 0.2
        if gap < least * max(a.line.width, b.line.width):
            return False
        # Either can follow a mode that friction brings to a stop.
        two_laws = not (a.is_linear or b.is_linear) and a.correlation(b) > _MOST_CORRELATED
        if alike and (two_laws or cancellation > _MOST_CANCELLING / 3):
            return False
    return True


def _is_noise(band: Baseband, fit: Fit, k: int) -> bool:
    level, _, noise = band.level(fit.projection.residual, fit.signal(k))
    return level < 3 * noise


def is_sound(band: Baseband, fit: Fit) -> bool:
    return all(is_oscillation(band, w) for w in fit.waves) and _are_distinct(band, fit)


def _is_better(band: Baseband, rival: Fit, fit: Fit, signal: Array, least: float = 0.0) -> bool:
    """Whether the rival lowers the criterion, judged by the residual beside `signal`."""
    low, high = np.sort(
        [band.level(f.projection.residual, signal)[:2] for f in (rival, fit)], axis=0
    )
    # The better fit has flattened the residual there, and the worse one has added to it.
    levels = np.maximum(np.cbrt(low * low * high), least)
    added = sum(not w.recipe for w in rival.waves) - sum(not w.recipe for w in fit.waves)
    penalties = rival.penalties - fit.penalties + [MARGIN * added, 0]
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
        if wave in added and prominence_of(band, richer, k) < PROMINENT:
            return False
    modest = [
        replace(w, terms=Terms(min(w.terms.degree, 2), min(w.terms.n_own, 1))) for w in poorer.waves
    ]
    if any(w.terms != own.terms for w, own in zip(poorer.waves, modest, strict=True)):
        poorer = fit_waves(band, modest)
    closeness = max(a.line.overlap(b.line) * a.likeness(b) for a, b in pairs)
    least = excess * (1 + 6 * closeness)
    return poorer.projection.cost - richer.projection.cost > len(added) * least


def possible_tones(model: ModalModel, line: Line, without: int = 0) -> Iterator[Wave]:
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
        chance = min(MARGIN * band.level(free.projection.residual, signal).shared / gain, MISFIT)
        fits = loss < 0.01 + chance * (not usual) and (usual or len(parents) == 1)
    else:
        fits = loss < 0.1 + MARGIN / gain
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
            if gain < level[:2] @ penalties_of(wave) + level.shared * MARGIN * (not wave.recipe):
                return fit_waves(band, others)
        # A wave far above its surroundings stays, unless a neighbour can do its part.
        elif gain < PROMINENT * level.shared or any(w.line.gap(wave.line) < 2 for w in hosts):
            # Two modes may have shared out one sweep, which neither then follows alone.
            as_one = [merged(w, wave) if w is hosts[0] else w for w in others]
            for guess in [others] if wave.is_linear and hosts[0].is_linear else [as_one, others]:
                rival = fit_waves(band, guess, model.waves)
                if is_sound(band, rival) and not _resolves(band, fit, rival, [wave], signal):
                    return rival
    return None


def _locked_mode(model: ModalModel, band: Baseband, fit: Fit) -> Fit | None:
    """A better fit with a tone in place of a mode."""
    for mode in (wave for wave in fit.waves[::-1] if not wave.recipe):
        others = [w for w in fit.waves if w is not mode and mode.key not in dict(w.recipe)]
        for tone in possible_tones(model, mode.line, mode.key):
            if max(replace(tone, powers=(p,)).correlation(mode) for p in (1, *tone.powers)) > 0.5:
                rival = fit_waves(band, [*others, replace(tone, key=model.new_key())], model.waves)
                if is_sound(band, rival) and _is_tone(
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
            if is_sound(band, rival) and not _is_tone(model, band, fit, rival, tone, mode):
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
        if not is_sound(band, rival):
            break
        for with_laws in (False, True)[: 1 + (n_poles == len(modes) + 1)]:
            rival = fit_waves(band, rival.waves, model.waves) if with_laws else rival
            added = [wave for wave in rival.waves if wave.key not in {w.key for w in fit.waves}]
            if is_sound(band, rival) and _resolves(band, rival, fit, added, signal):
                return rival
    return None


def sound_fit(model: ModalModel, band: Baseband, waves: list[Wave]) -> Fit | None:
    """Of as many of the waves as can be told apart, the strongest first."""
    kept = [following(w, model.waves) if w.recipe else w for w in waves]
    kept.sort(key=lambda wave: -wave.energy)
    while not is_sound(band, fit := fit_waves(band, kept, model.waves)):
        if len(kept) > 1:
            if is_sound(band, fit := fit_waves(band, kept)):  # with the terms that they had
                break
            gone = kept.pop()
            kept = [wave for wave in kept if gone.key not in dict(wave.recipe)]
        elif any(kept[0].terms):
            kept = [replace(kept[0], terms=Terms())]
        else:
            return None
    return fit


def best_explanation(model: ModalModel, band: Baseband, fit: Fit) -> Fit:
    """Let each kind of rival try in turn, until none is better."""
    # A tone's case changes with the other modes, but the number of poles is settled once.
    known = frozenset(wave.key for wave in fit.waves) in model.contested
    strong = max(wave.energy for wave in fit.waves) > ROUND * model.modes[0].energy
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
