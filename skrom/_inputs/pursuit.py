"""Choose the modes and elements of a driven system, by adding whichever explains the most."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._foliation.linear.mode_choice import NEIGHBOURHOOD
from .._typing import Array
from .shooting import (
    Shot,
    cut,
    descend,
    find_starts,
    improve_starts,
    jump_share,
    normal_equations,
    shoot,
)
from .system import MOST_LAGS, N_TERMS, STEP_TERM, System, law_terms

_MOST_MODES, _MOST_ELEMENTS, _MOST_MOVES = 6, 4, 12
_SEARCH_SAMPLES, _FIT_SAMPLES = 8_000, 100_000
# In periods of the strongest mode: too short to slip a cycle, and long enough to show the damping.
_FIRST_HORIZON, _LAST_HORIZON = 4, 32
# Residuals are seldom white, so a smaller fall of their variance proves nothing.
_LEAST_GAIN = 0.02
# Any error of a mode lies near its frequency, where a second mode can always take up some of it.
_NEIGHBOUR_GAIN = 0.5
_TRIAL_ITER, _TRIAL_TOL = 15, 2e-3
_N_PLACES = 20
_SHADOW, _MOST_RISE = 0.2, 0.25
_HIGHER = 1.7
# Freer laws come last: they can mimic a missing part, and extrapolate worst.
_MOVES = (("mode", "higher mode", "element"), ("lags", "powers"), ("kinks", "rough element"))


class Limits(NamedTuple):
    """What the user has stated."""

    angles: tuple[float, ...] = ()  # of modes that must be there, in radians a step
    least_states: int = 2
    linear: bool = False
    n_terms: int | None = None
    max_iter: int = 100


class Pursued(NamedTuple):
    shot: Shot
    period: float
    n_iter: int
    converged: bool
    cut_short: bool  # whether longer stretches could not be simulated


def _strongest(residuals: Array, weights: Array, angle: float | None = None) -> tuple[float, Array]:
    """The angle of the highest peak in the stretches' spectrum, and its complex shape."""
    n_steps = len(residuals)
    tapered = (residuals - residuals.mean(axis=0)) * np.hanning(n_steps + 2)[1:-1, None, None]
    spectra = np.fft.rfft(tapered, 4 * n_steps, axis=0)
    angles = np.linspace(0, np.pi, len(spectra))
    power = (np.abs(spectra) ** 2 * weights).sum(axis=(1, 2))
    at = 2 + np.argmax(power[2:-2]) if angle is None else np.argmin(np.abs(angles - angle))
    shape = np.linalg.eigh(spectra[at].T @ spectra[at].conj())[1][:, -1]
    return float(angles[at] if angle is None else angle), shape


def _normalised(shot: Shot) -> Shot:
    """The same model with states of unit RMS, which the solver's damping assumes."""
    system, n = shot.system, shot.system.n_states
    size = np.repeat(np.sqrt((shot.states**2).mean(axis=(0, 1)).reshape(-1, 2).mean(axis=1)), 2)
    size = np.where(size > 1e-12, size, 1.0)
    places, readout = system.places.copy(), system.readout.copy()
    places[:, :n] *= size
    readout[:, :n] *= size
    drive, effects = system.drive / size[:, None], system.effects / size[:, None]
    system = system._replace(drive=drive, effects=effects, places=places, readout=readout)
    return shot._replace(system=system, states=shot.states / size)


def _with_mode(shot: Shot, angle: float | None = None) -> Shot:
    system, n = shot.system, shot.system.n_states
    # Weights by channel alone: those of the stretches would hide a resonance that a sweep passes.
    angle, shape = _strongest(shot.residuals, 1 / np.median(shot.variances, axis=0), angle)
    pole, seen = np.exp(angle * (1j - 0.02)), np.c_[shape.real, -shape.imag]
    system = System(
        np.vstack([system.poles, [pole.real, pole.imag]]),
        np.pad(system.drive, ((0, 2), (0, 0))),
        np.pad(system.effects, ((0, 2), (0, 0))),
        np.insert(system.places, [n, n], 0.0, axis=1),
        system.laws,
        np.insert(system.readout, [n, n], seen * shot.residuals.std(), axis=1),
    )
    starts = np.pad(shot.states[0], ((0, 0), (0, 2)))
    return improve_starts(shoot(system, shot.data, starts), 1)


def _with_elements(system: System, places: Array, laws: Array) -> System:
    """They have no effect yet."""
    return system._replace(
        effects=np.pad(system.effects, ((0, 0), (0, len(places)))),
        places=np.vstack([system.places, np.pad(places, ((0, 0), (0, system.n_lagged)))]),
        laws=np.vstack([system.laws, laws]),
        readout=np.insert(system.readout, [-1] * len(places), 0.0, axis=1),
    )


def with_best_element(shot: Shot, odd_term: int = 1) -> Shot:
    """Of a square or an odd term at each of some places, the one that a score test favours."""
    system, (n_old, n_terms), n = shot.system, shot.system.laws.shape, shot.system.n_states
    sensors = system.readout[:4, :n]
    rates = sensors @ (system.linear - system.linear.T)
    others = np.random.default_rng(n_old).standard_normal((_N_PLACES, n))
    places = np.vstack([sensors, rates, others])[: min(_N_PLACES, 3 * n)]
    places /= (shot.states @ places.T).std(axis=(0, 1))[:, None] + 1e-12
    places = np.vstack([places, places[: len(places) // 3]])
    laws = np.eye(n_terms)[odd_term * (np.arange(len(places)) < 0.75 * len(places))]
    every = _with_elements(system, places, laws)
    hessian, scores, _ = normal_equations(shot._replace(system=every), n_old).reduced()
    # Each coefficient is labelled with its candidate, or with -1 if it is the model's own.
    labels = System(*(np.full(part.shape, -1) for part in every))
    labels.effects[:, n_old:] = labels.readout[:, -1 - len(places) : -1] = np.arange(len(places))
    labels = labels._replace(places=labels.places[:n_old], laws=labels.laws[:n_old])
    owner, gradient = np.concatenate([part.ravel() for part in labels]), scores.sum(axis=0)
    hessian = hessian + np.diag(1e-8 * np.abs(hessian.diagonal()) + 1e-6)

    def gain(j: int) -> float:
        kept = np.flatnonzero((owner == -1) | (owner == j))
        return float(gradient[kept] @ np.linalg.solve(hessian[np.ix_(kept, kept)], gradient[kept]))

    best = max(range(len(places)), key=gain)
    return shot._replace(system=_with_elements(system, places[[best]], laws[[best]]))


def with_freer_laws(shot: Shot, n_terms: int | None = None) -> Shot:
    """By default the next longer list of terms."""
    laws = shot.system.laws
    n_terms = n_terms or next((k for k in N_TERMS if k > laws.shape[1]), N_TERMS[-1])
    laws = np.pad(laws, ((0, 0), (0, n_terms - laws.shape[1])))
    return shot._replace(system=shot.system._replace(laws=laws))


def _with_more_lags(shot: Shot) -> Shot:
    system, n_inputs = shot.system, shot.system.drive.shape[1]
    added = min(2 * system.n_lagged + n_inputs, MOST_LAGS * n_inputs) - system.n_lagged
    readout = np.insert(system.readout, [system.places.shape[1]] * added, 0.0, axis=1)
    places = np.pad(system.places, ((0, 0), (0, added)))
    return shot._replace(system=system._replace(places=places, readout=readout))


def with_rough_element(shot: Shot) -> Shot:
    """One that starts as a step, as friction is. A cube would not show its place."""
    return with_best_element(with_freer_laws(shot, N_TERMS[-1]), STEP_TERM)


def _larger(shot: Shot, move: str, limits: Limits) -> Shot | None:
    """None if this move is not allowed."""
    system, (n_steps, _, n_channels) = shot.system, shot.residuals.shape
    if shot.residuals.size < 10 * system.size:
        return None
    if move in ("mode", "higher mode"):
        # A mode above the input's band shows no peak, but bends the response below it.
        above = _HIGHER * np.angle(system.at_rest()[0]).max() if move == "higher mode" else None
        has_room = n_steps * n_channels >= 4 * (system.n_states + 2) and (above or 0) < 2
        return _with_mode(shot, above) if has_room and len(system.poles) < _MOST_MODES else None
    if move == "lags":
        has_room = system.n_lagged < MOST_LAGS * system.drive.shape[1]
        return _with_more_lags(shot) if has_room else None
    if limits.linear or (move != "element" and limits.n_terms is not None):
        return None
    if move in ("element", "rough element"):
        added = with_best_element if move == "element" else with_rough_element
        return added(shot) if len(system.laws) < _MOST_ELEMENTS else None
    n_terms = N_TERMS[1 if move == "powers" else 2]
    allowed = len(system.laws) and system.laws.shape[1] < n_terms
    return with_freer_laws(shot, n_terms) if allowed else None


def _without_element(shot: Shot, j: int) -> Shot:
    system = shot.system
    fewer = system._replace(
        effects=np.delete(system.effects, j, axis=1),
        places=np.delete(system.places, j, axis=0),
        laws=np.delete(system.laws, j, axis=0),
        readout=np.delete(system.readout, system.places.shape[1] + j, axis=1),
    )
    return shoot(fewer, shot.data, shot.states[0])


def _with_plainer_laws(shot: Shot, n_terms: int) -> Shot:
    system = shot.system
    w = system.stretches(shot.states[:-1], shot.data.u).reshape(-1, len(system.laws)).T
    terms = law_terms(w, system.laws.shape[1])[0]
    laws = [
        np.linalg.lstsq(t[:, :n_terms], t @ law, rcond=None)[0]
        for t, law in zip(terms, system.laws, strict=True)
    ]
    return shoot(system._replace(laws=np.array(laws)), shot.data, shot.states[0])


def _without_mode(shot: Shot, mode: int) -> Shot:
    system, pair = shot.system, [2 * mode, 2 * mode + 1]
    fewer = System(
        np.delete(system.poles, mode, axis=0),
        np.delete(system.drive, pair, axis=0),
        np.delete(system.effects, pair, axis=0),
        np.delete(system.places, pair, axis=1),
        system.laws,
        np.delete(system.readout, pair, axis=1),
    )
    return shoot(fewer, shot.data, np.delete(shot.states[0], pair, axis=1))


def _margin(smaller: Shot, larger: Shot) -> float:
    """By how much the larger model beats the information criterion."""
    n_values, added = larger.residuals.size, larger.system.size - smaller.system.size
    penalty = max(_LEAST_GAIN, added * np.log(n_values) / n_values)
    if _crowded(larger.system).sum() > _crowded(smaller.system).sum():
        penalty = max(penalty, _NEIGHBOUR_GAIN)
    return smaller.cost - larger.cost - penalty


def _crowded(system: System) -> Array:
    """Which modes have a neighbour."""
    angles = np.angle(system.at_rest()[0])
    return (np.abs(angles[:, None] - angles) < NEIGHBOURHOOD * angles).sum(axis=1) > 1


def _shadow(shot: Shot) -> int | None:
    """A mode beside another that lives on its free starts.

    It soaks up noise on the input, or any unmeasured force, and would spoil its neighbour's curve.
    """
    (values, rows), crowded = shot.system.at_rest(), _crowded(shot.system)
    shares = [jump_share(shot, v, row, shot.sound) for v, row in zip(values, rows, strict=True)]
    worst = int(np.argmax(shares * crowded))
    return worst if crowded[worst] and shares[worst] > _SHADOW else None


def _tried(shot: Shot, move: str, limits: Limits) -> tuple[float, Shot]:
    """A move's margin, and its result. One that shows no promise at first is given up."""
    trial = _larger(shot, move, limits)
    if trial is None:
        return -np.inf, shot
    trial = descend(trial, 4, _TRIAL_TOL).shot
    if trial.cost < shot.cost - _LEAST_GAIN / 3:
        trial = descend(trial, _TRIAL_ITER, _TRIAL_TOL).shot
    return _margin(shot, trial) if "mode" not in move or _shadow(trial) is None else -np.inf, trial


def _grown(shot: Shot, limits: Limits) -> Shot:
    for _ in range(_MOST_MOVES):
        # Or any move would gain, by its further steps alone.
        shot = descend(shot, _TRIAL_ITER, _TRIAL_TOL).shot
        margin, trial = 0.0, shot
        for moves in _MOVES:
            tried = (_tried(shot, move, limits) for move in moves)
            margin, trial = max([(margin, trial), *tried], key=lambda pair: pair[0])
            # A neighbour can mimic a law too, so it must beat every other move.
            if margin > 0 and _crowded(trial.system).sum() <= _crowded(shot.system).sum():
                break
        if margin <= 0:
            break
        shot = _normalised(trial)
    return shot


def _pruned(shot: Shot, limits: Limits) -> Shot:
    """An early part may have stood in for a later one."""
    n_modes, n_elements = len(shot.system.poles), len(shot.system.laws)
    n_modes *= 2 * n_modes - 2 >= limits.least_states
    if n_modes and (shadow := _shadow(shot)) is not None:
        trial = improve_starts(_without_mode(shot, shadow), 2)
        return _pruned(descend(trial, _TRIAL_ITER, _TRIAL_TOL).shot, limits)
    removals: list[tuple[Callable[[Shot, int], Shot], int]]
    removals = [(_without_element, j) for j in range(n_elements * (n_elements > 1))]
    if n_elements and limits.n_terms is None:
        removals += [(_with_plainer_laws, k) for k in N_TERMS if k < shot.system.laws.shape[1]]
    for without, k in [*removals, *((_without_mode, k) for k in range(n_modes))]:
        trial = descend(improve_starts(without(shot, k), 1), 2, _TRIAL_TOL).shot
        if trial.cost < shot.cost + 0.5:
            trial = descend(trial, _TRIAL_ITER, _TRIAL_TOL).shot
        if _margin(trial, shot) <= 0:
            return _pruned(trial, limits)
    return shot


def _first_shot(ys: list[Array], us: list[Array], n_steps: int, limits: Limits) -> Shot:
    data = cut(ys, us, n_steps, _SEARCH_SAMPLES)
    n_inputs, n_channels = us[0].shape[1] // MOST_LAGS, ys[0].shape[1]
    empty = System(
        np.empty((0, 2)),
        np.empty((0, n_inputs)),
        np.empty((0, 0)),
        np.empty((0, n_inputs)),
        np.empty((0, limits.n_terms or N_TERMS[0])),
        np.zeros((n_channels, n_inputs + 1)),
    )
    shot = shoot(empty, data, np.empty((data.y.shape[1], 0)))
    while shot.system.n_states < max(limits.least_states, 2):
        shot = descend(_with_mode(shot), _TRIAL_ITER, _TRIAL_TOL).shot
    return _normalised(shot)


def _cost_where_strong(shot: Shot) -> float:
    """A sweep shows a mode in a few stretches only."""
    weights = shot.power * shot.counted + 1e-300
    return float(np.average(np.log(shot.variances).mean(axis=1), weights=weights))


def pursue(ys: list[Array], us: list[Array], period: float, limits: Limits) -> Pursued:
    """`ys` are standardised, `us` have their lags, and `period` is the strongest mode's."""
    lengths = np.array([len(y) for y in ys])
    shortest = int(lengths[lengths >= 0.3 * np.median(lengths)].min())
    period = max([period, *(2 * np.pi / angle for angle in limits.angles)])
    n_steps = min(max(round(_FIRST_HORIZON * period), 48), shortest)
    # The bands need some stretches to compare.
    longest = min(round(_LAST_HORIZON * period), shortest, lengths.sum() // 24)
    shot = _pruned(_grown(_first_shot(ys, us, n_steps, limits), limits), limits)
    first_steps, first_cost = n_steps, _cost_where_strong(shot)
    while 1.4 * n_steps < longest:
        longer = cut(ys, us, min(2 * n_steps, longest), 3 * _SEARCH_SAMPLES // 2)
        trial = descend(find_starts(shot.system, longer, period), _TRIAL_ITER, _TRIAL_TOL).shot
        # Once chaos or noise on the input outgrows that of the sensors, length only adds bias.
        if _cost_where_strong(trial) > first_cost + _MOST_RISE or not trial.sound.all():
            break
        shot, n_steps = trial, len(longer.y)
    if n_steps > first_steps:
        shot = _pruned(_grown(shot, limits), limits)
    for angle in limits.angles:
        if np.abs(np.angle(shot.system.at_rest()[0]) / angle - 1).min() > NEIGHBOURHOOD:
            shot = descend(_with_mode(shot, angle), _TRIAL_ITER, _TRIAL_TOL).shot
    whole = cut(ys, us, n_steps, _FIT_SAMPLES)
    if whole.y.shape != shot.data.y.shape:
        shot = find_starts(shot.system, whole, period)
    shot, n_iter, converged = descend(shot, limits.max_iter, 2e-4)
    return Pursued(_normalised(shot), period, n_iter, converged, 1.4 * n_steps < longest)
