"""Stepwise selection of a driven system's nonlinear elements, and of the states that they need.

Each round adds the part that lowers the Bayesian information criterion (BIC) most. It counts
only if it also lowers the error of a whole simulation, on samples that it was not fitted to.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._foliation.linear.mode_choice import NEIGHBOURHOOD
from .._typing import Array
from .shooting import (
    Shot,
    descend,
    find_starts,
    improve_starts,
    in_modal_form,
    jump_share,
    normal_equations,
    shoot,
)
from .system import MOST_LAGS, N_TERMS, STEP_TERM, Coefficients, System, law_terms
from .validation import SEARCH_SAMPLES, Split

# Larger models stay linear, as every trial costs the cube of the order.
MOST_SEARCHED_STATES = 16
_MOST_ELEMENTS, _MOST_ROUNDS = 5, 12
# Residuals are seldom white, so a smaller fall of their variance proves nothing.
_LEAST_GAIN = 0.02
# Any error of a mode lies near its frequency, where a second mode can always take up some of it.
_NEIGHBOUR_GAIN = 0.5
_N_PLACES, _TEST_VALUES = 20, 50_000
_SHADOW, _MOST_RISE = 0.2, 0.25
_HIGHER = 1.7
# After a move that fits far better, the held-out error may rise by this factor for a while.
SETBACK = 1.25
# A linear model with so small an error keeps in step, and long stretches are safe from the start.
_IN_STEP = 0.35
# A simulation with the right size and any phase misses by less.
_ASTRAY = 2.0
# Freer laws come last: they can mimic a missing part, and extrapolate worst.
_MOVES = (
    ("mode", "higher mode", "real pole", "element", "lags"),
    ("powers",),
    ("kinks", "rough element"),
)


class Limits(NamedTuple):
    """What the user has stated."""

    angles: tuple[float, ...] = ()  # of modes that must be there, in radians a step
    least_states: int = 1
    linear: bool = False
    n_terms: int | None = None
    max_iter: int = 100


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


def _with_states(shot: Shot, linear: Array, seen: Array) -> Shot:
    """A new block of A, which the sensors see in this way, and nothing drives yet."""
    n, added = shot.system.n_states, len(linear)
    at = 0 if added == 2 else n
    system, new = shot.system.with_regressors(at, added), slice(at, at + added)
    system = system._replace(
        update=np.insert(system.update, [at] * added, 0.0, axis=0),
        places=np.insert(system.places, [at] * added, 0.0, axis=1),
        n_modes=system.n_modes + added // 2,
    )
    system.update[new, new], system.readout[:, new] = linear, seen * shot.residuals.std()
    starts = np.insert(shot.states[0], [at] * added, 0.0, axis=1)
    return improve_starts(shoot(system, shot.data, starts), 1)


def with_mode(shot: Shot, angle: float | None = None) -> Shot:
    # Weights by channel alone: those of the stretches would hide a resonance that a sweep passes.
    angle, shape = _strongest(shot.residuals, 1 / np.median(shot.variances, axis=0), angle)
    pole = np.exp(angle * (1j - 0.02))
    linear = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    return _with_states(shot, linear, np.c_[shape.real, -shape.imag])


def _with_real_pole(shot: Shot) -> Shot:
    """It starts by fading quickly, as a slow one would live on the free starts."""
    shape = _strongest(shot.residuals, np.ones(1), 0.0)[1]
    return _with_states(shot, np.array([[0.8]]), shape.real[:, None])


def _with_elements(shot: Shot, places: Array, laws: Array) -> Shot:
    """They have no effect yet."""
    system = shot.system.with_regressors(-1, len(places))
    system = system._replace(
        places=np.vstack([system.places, places]),
        laws=np.vstack([system.laws, laws]),
        bounds=np.r_[system.bounds, np.full(len(places), np.inf)],
    )
    return shot._replace(system=system)


def with_best_element(shot: Shot, odd_term: int = 1) -> Shot:
    """Of a square or an odd term at each of some places, the one that a score test favours."""
    system, (n_old, n_terms), n = shot.system, shot.system.laws.shape, shot.system.n_states
    sensors = system.readout[:4, :n]
    rates = sensors @ (system.linear - np.linalg.pinv(system.linear, 0.1))
    others = np.random.default_rng(n_old).standard_normal((_N_PLACES, n))
    places = np.pad(np.vstack([sensors, rates, others]), ((0, 0), (0, system.n_lagged)))
    # An actuator's own nonlinearity feels the input alone.
    inputs = np.eye(system.n_inputs, places.shape[1], n)
    places = np.vstack([places[: min(_N_PLACES, 3 * n)], inputs])
    felt = system.regressors(shot.states[:-1], shot.data.u)[..., : places.shape[1]]
    places /= np.sqrt(np.mean((felt @ places.T) ** 2, axis=(0, 1)))[:, None] + 1e-12
    squared = places[: len(places) // 3]
    laws = np.eye(n_terms)[[odd_term] * len(places) + [0] * len(squared)]
    every = _with_elements(shot, places := np.vstack([places, squared]), laws)
    free = every.system.free
    free.places[n_old:] = free.laws[n_old:] = False
    # The strongest stretches show a law best, and the test is dear.
    some = np.argsort(-shot.power)[: max(_TEST_VALUES // (len(shot.residuals) * max(n, 6)), 3)]
    data = shot.data._replace(y=shot.data.y[:, some], u=shot.data.u[:, some])
    states, residuals = shot.states[:, some], shot.residuals[:, some]
    strong = Shot(every.system, data, states, residuals, shot.variances[some])
    hessian, scores, _ = normal_equations(strong, free).reduced()
    # Each coefficient is labelled with its candidate, or with -1 if it is the model's own.
    labels, new = Coefficients(*(np.full(part.shape, -1) for part in free)), np.arange(len(places))
    labels.update[:, -1 - len(new) : -1] = labels.readout[:, -1 - len(new) : -1] = new
    owner, gradient = labels.flat()[free.flat()], scores.sum(axis=0)
    hessian = hessian + np.diag(1e-8 * np.abs(hessian.diagonal()) + 1e-6)

    def gain(j: int) -> float:
        kept = np.flatnonzero((owner == -1) | (owner == j))
        return float(gradient[kept] @ np.linalg.solve(hessian[np.ix_(kept, kept)], gradient[kept]))

    best = max(range(len(places)), key=gain)
    return _with_elements(shot, places[[best]], laws[[best]])


def with_freer_laws(shot: Shot, n_terms: int | None = None) -> Shot:
    """By default the next longer list of terms."""
    laws = shot.system.laws
    n_terms = n_terms or next((k for k in N_TERMS if k > laws.shape[1]), N_TERMS[-1])
    laws = np.pad(laws, ((0, 0), (0, n_terms - laws.shape[1])))
    return shot._replace(system=shot.system._replace(laws=laws))


def with_more_lags(system: System) -> System:
    n_inputs = system.n_inputs
    added = min(2 * system.n_lagged + n_inputs, MOST_LAGS * n_inputs) - system.n_lagged
    places = np.pad(system.places, ((0, 0), (0, added)))
    return system.with_regressors(system.forces.start, added)._replace(places=places)


def with_rough_element(shot: Shot) -> Shot:
    """One that starts as a step, as friction is. A cube would not show its place."""
    return with_best_element(with_freer_laws(shot, N_TERMS[-1]), STEP_TERM)


def _larger(shot: Shot, move: str, limits: Limits) -> Shot | None:
    """None if this move is not allowed."""
    system, (n_steps, _, n_channels) = shot.system, shot.residuals.shape
    if shot.residuals.size < 10 * system.size:
        return None
    if move in ("mode", "higher mode", "real pole"):
        if system.n_states + 2 > min(MOST_SEARCHED_STATES, n_steps * n_channels / 4):
            return None
        if move != "higher mode":
            return with_mode(shot) if move == "mode" else _with_real_pole(shot)
        # A mode above the input's band shows no peak, but bends the response below it.
        above = _HIGHER * np.angle(system.at_rest()[0]).max(initial=0.0)
        return with_mode(shot, above) if 0 < above < 2 else None
    if move == "lags":
        has_room = system.n_lagged < MOST_LAGS * system.n_inputs
        return shot._replace(system=with_more_lags(system)) if has_room else None
    if move != "element" and limits.n_terms is not None:
        return None
    if move in ("element", "rough element"):
        added = with_best_element if move == "element" else with_rough_element
        return added(shot) if len(system.laws) < _MOST_ELEMENTS else None
    n_terms = N_TERMS[1 if move == "powers" else 2]
    allowed = len(system.laws) and system.laws.shape[1] < n_terms
    return with_freer_laws(shot, n_terms) if allowed else None


def _without_element(shot: Shot, j: int) -> Shot:
    system = shot.system
    update, readout = (np.delete(part, system.forces.start + j, axis=1) for part in system[:2])
    places, laws, bounds = (np.delete(part, j, axis=0) for part in system[2:5])
    fewer = System(update, readout, places, laws, bounds, *system[5:])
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


def margin(smaller: Shot, larger: Shot) -> float:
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


def _shadow(shot: Shot) -> complex | None:
    """The pole of a mode beside another that lives on its free starts.

    It soaks up noise on the input, or any unmeasured force, and would spoil its neighbour's curve.
    """
    (values, rows), crowded = shot.system.at_rest(), _crowded(shot.system)
    shares = [jump_share(shot, v, row, shot.sound) for v, row in zip(values, rows, strict=True)]
    shadows = np.array(shares) * crowded
    return values[np.argmax(shadows)] if shadows.max(initial=0.0) > _SHADOW else None


def _error(shot: Shot, split: Split) -> float:
    return split.held_out_error(split.refitted_whole(shot.system, 4))


def _bar(error: float) -> float:
    """Out of step, the error of a whole simulation does not tell which model is the better."""
    return error if error < _IN_STEP else _ASTRAY


def _is_setback(trial: Shot, shot: Shot, split: Split) -> bool:
    return not _error(trial, split) < SETBACK * _bar(_error(shot, split))


class _Step(NamedTuple):
    gain: float  # by which it beats the criterion
    error: float  # on the held-out samples
    shot: Shot


def _best_move(last: _Step, moves: tuple[str, ...], split: Split, limits: Limits) -> _Step:
    """All have a few iterations, and those that show promise go on in turn, until one passes."""
    shot, bar = last.shot, _bar(last.error)
    larger = (_larger(shot, move, limits) for move in moves)
    trials = [descend(trial, 4).shot for trial in larger if trial is not None]

    def judged(trial: Shot) -> _Step | None:
        gain = margin(shot, trial)
        if gain <= 0 or (trial.system.n_modes > shot.system.n_modes and _shadow(trial) is not None):
            return None
        error = _error(trial, split)
        allowed = SETBACK if gain > _NEIGHBOUR_GAIN else 1 - _LEAST_GAIN / 2
        return _Step(gain, error, trial) if error < allowed * bar else None

    for trial in sorted(trials, key=lambda trial: -margin(shot, trial)):
        # New states gain through their free starts alone, so they must prove themselves early.
        # So must any part of a large model, whose iterations are dear.
        is_suspect = trial.system.n_states > min(shot.system.n_states, MOST_SEARCHED_STATES // 2)
        if trial.cost > shot.cost - _LEAST_GAIN / 3 or (
            is_suspect and _error(trial, split) > SETBACK * bar
        ):
            continue
        if step := judged(in_modal_form(descend(trial, 20, _LEAST_GAIN / 2).shot)):
            return step
    return last


def _grown(shot: Shot, split: Split, limits: Limits) -> Shot:
    """Forward selection. The model along the way that simulates the held-out samples best."""
    # Or any move would gain, by its further iterations alone.
    shot = in_modal_form(descend(shot).shot)
    steps = [_Step(0.0, _error(shot, split), shot)]
    # A large model's rounds are dear, so it has fewer.
    while len(steps) <= _MOST_ROUNDS / max(steps[-1].shot.system.n_states / 6, 1.0) ** 2:
        last = step = steps[-1]._replace(gain=0.0)
        for moves in _MOVES:
            step = max(step, _best_move(last, moves, split, limits), key=lambda step: step.gain)
            # A neighbour can mimic a law too, so it must beat every other move.
            if step.gain and _crowded(step.shot.system).sum() <= _crowded(last.shot.system).sum():
                break
        if not step.gain:
            break
        steps.append(step)
    return min(steps, key=lambda step: step.error).shot


def _smaller(shot: Shot, limits: Limits) -> Iterator[Shot]:
    system, n_elements = shot.system, len(shot.system.laws)
    yield from (_without_element(shot, j) for j in range(n_elements * (n_elements > 1)))
    if n_elements and limits.n_terms is None:
        yield from (_with_plainer_laws(shot, k) for k in N_TERMS if k < system.laws.shape[1])
    for pole in np.linalg.eigvals(system.linear):
        n_left = system.n_states - 1 - (pole.imag > 0)
        if pole.imag >= 0 and limits.least_states <= n_left < MOST_SEARCHED_STATES:
            yield in_modal_form(shot, without=pole)


def _pruned(shot: Shot, split: Split, limits: Limits) -> Shot:
    """Backward elimination, as an early part may have stood in for a later one."""
    if shot.system.n_states - 2 >= limits.least_states and (shadow := _shadow(shot)) is not None:
        trial = descend(improve_starts(in_modal_form(shot, without=shadow), 2)).shot
        if _error(trial, split) < _ASTRAY:
            return _pruned(trial, split, limits)
    for trial in _smaller(shot, limits):
        trial = descend(improve_starts(trial, 1), 2).shot
        if trial.cost < shot.cost + 0.5:
            trial = descend(trial, 10, _LEAST_GAIN / 2).shot
        if margin(trial, shot) <= 0 and not _is_setback(trial, shot, split):
            return _pruned(trial, split, limits)
    return shot


def _selected(shot: Shot, split: Split, limits: Limits) -> Shot:
    return _pruned(_grown(shot, split, limits), split, limits)


def _cost_where_strong(shot: Shot) -> float:
    """A sweep shows a mode in a few stretches only."""
    weights = shot.power * shot.counted + 1e-300
    return float(np.average(np.log(shot.variances).mean(axis=1), weights=weights))


def pursue(start: System, split: Split, limits: Limits) -> Shot:
    """The best model that grows from a linear one, on the longest stretches that help."""
    period, start = split.period, start._replace(laws=np.empty((0, limits.n_terms or N_TERMS[0])))
    shortest, longest = split.horizons(start)
    if split.held_out_error(start) < _IN_STEP:
        shortest = max(shortest, longest // 2)
    shot = find_starts(start, split.fitted(shortest, SEARCH_SAMPLES), period)
    shot = _selected(shot, split, limits)
    first_cost = _cost_where_strong(shot)
    while 1.4 * len(shot.residuals) < longest:
        longer = split.fitted(int(min(2 * len(shot.residuals), longest)), 3 * SEARCH_SAMPLES // 2)
        trial = descend(find_starts(shot.system, longer, period)).shot
        # Once chaos or noise on the input outgrows that of the sensors, length only adds bias.
        if _cost_where_strong(trial) > first_cost + _MOST_RISE or _is_setback(trial, shot, split):
            break
        shot = trial
    return _selected(shot, split, limits) if len(shot.residuals) > 3 * shortest else shot
