"""The fit of a driven model: the best linear one, then a nonlinear one if it simulates better."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._foliation.linear.mode_choice import NEIGHBOURHOOD
from .._typing import Array
from .evidence import Evidence, covariance_root, follows_input, halved, rivals, weigh
from .linear import linear_models, refitted
from .model import DrivenModel, Units, input_spectrum
from .pursuit import MOST_SEARCHED_STATES, SETBACK, Limits, margin, pursue, with_mode
from .shooting import FLOOR, Descent, Shot, cut, descend, find_starts, in_modal_form, shoot
from .spectra import strongest_period
from .system import System
from .validation import EXACT, SEARCH_SAMPLES, Split

# Of two orders whose errors are so close, the lower one is taken.
_TIE = 1.01
# Beyond the low orders, the search ends when so many in a row have brought nothing.
_ALWAYS_TRIED, _PATIENCE = 12, 3
# If few states miss by this factor more than many, the want of states hides any nonlinearity.
_NEAR = 1.5
# A nonlinearity can be mimicked by more states, so its search starts from those that each lower
# the log variance by this much.
_PLAIN_GAIN = 0.25
# The last fit has as many samples as this many multiplications allow in one iteration.
_WORK, _FIT_SAMPLES = 2e9, 100_000
# The laws hold as far beyond the fitted stretches as keeps a test at `_OVERLOAD` times the input
# within `_RUNAWAY` times the proportional response.
_HEADROOMS, _OVERLOAD, _RUNAWAY = (2.0, 1.5, 1.2, 1.0), 3.0, 2.0


class Found(NamedTuple):
    shot: Shot
    n_iter: int
    converged: bool
    follows_input: bool
    error: float  # of a whole simulation, as a share of the responses' RMS
    linear_error: float


def _best_linear(split: Split, n_inputs: int, limits: Limits) -> tuple[Shot, Shot | None]:
    """The one that simulates the held-out samples best, and the one to start a search from."""
    shots, errors = [], []
    for error, shot in linear_models(split, n_inputs, limits.least_states):
        shots.append(shot)
        errors.append(error + EXACT)
        best = int(np.argmax(np.array(errors) <= _TIE * min(errors)))
        if len(shots) - best > _PATIENCE and shot.system.n_states >= _ALWAYS_TRIED:
            break
    best_error = errors[best]
    orders = np.array([shot.system.n_states for shot in shots[: best + 1]])
    plain, errors = 0, errors[: max(int(np.sum(orders <= MOST_SEARCHED_STATES)), 1)]
    for k, error in enumerate(errors):
        gain = 2 * np.log(errors[plain] / error) - _PLAIN_GAIN * (orders[k] - orders[plain])
        # Records without oscillation seldom vary enough to tell further lags from a nonlinearity.
        is_settled = orders[plain] >= 2 and not shots[plain].system.n_modes
        if gain > 0 and margin(shots[plain], shots[k]) > 0 and not is_settled:
            plain = k
    is_small = min(errors) < _NEAR * best_error
    return shots[best], shots[plain] if is_small else None


def _affordable(system: System, is_linear: bool = False) -> int:
    """The number of samples. A linear fit needs no recursion, and few iterations."""
    of_hessian = len(system.readout) * system.size**2
    work = of_hessian / 12 if is_linear else of_hessian + system.size * system.n_states**2
    return int(np.clip(_WORK / work, SEARCH_SAMPLES, _FIT_SAMPLES))


def _bounded(shot: Shot) -> System:
    """With the widest bounds at which an overload does not run away."""
    system, data = shot.system, shot.data
    largest = np.abs(system.stretches(shot.states[:-1], data.u)).max(axis=(0, 1))
    for headroom in _HEADROOMS:
        system, u = system._replace(bounds=headroom * largest), _OVERLOAD * data.u
        y = system.observe(system.simulate(shot.states[0], u)[:-1], u)
        if np.abs(y).max() < _RUNAWAY * _OVERLOAD * np.abs(data.y).max():
            break
    return system


def _finished(shot: Shot, split: Split, limits: Limits) -> tuple[Descent, float]:
    """Fitted to the held-out samples too, and its error."""
    for angle in limits.angles:
        if not np.any(np.abs(np.angle(shot.system.at_rest()[0]) / angle - 1) < NEIGHBOURHOOD):
            shot = descend(with_mode(shot, angle)).shot
    system, is_linear = shot.system, shot.data.pooled
    if is_linear:
        return refitted(system, split, _affordable(system, is_linear), limits.max_iter)
    data = cut(split.ys, split.us, len(shot.residuals), _affordable(system))
    start = find_starts(system, data, split.period)
    # Many elements stand in for each other, and creep along that valley for little gain.
    descent = descend(start, limits.max_iter, 1e-4 if len(system.laws) <= 3 else 5e-3)
    shot = descent.shot
    if system.drifts:
        system = split.refitted_whole(shot.system, limits.max_iter // 4, hold_out=False)
        shot = find_starts(system, data, split.period)
    # A slow instability can hide between free starts, and then the earlier fit stands.
    error = split.error(shot.system)
    if (
        error > SETBACK * shot.residuals.std()
        and SETBACK * (before := split.error(start.system)) < error
    ):
        shot, error = start, before
    return descent._replace(shot=in_modal_form(shot)), error


def _best_model(split: Split, n_inputs: int, limits: Limits) -> tuple[Descent, float, float]:
    linear, plain = _best_linear(split, n_inputs, limits)
    best, error = _finished(linear, split, limits)
    if limits.linear or plain is None or error**2 < FLOOR:
        return best, error, error
    shot = pursue(plain.system, split, limits)
    settled = split.refitted_whole(shot.system, 10)
    if split.held_out_error(settled) < split.held_out_error(linear.system):
        other, lower = _finished(shot, split, limits)
        if lower < error:
            return other, lower, error if len(shot.system.laws) else lower
    return best, error, error


def _with_modes_in_order(shot: Shot, angles: tuple[float, ...]) -> tuple[Shot, Evidence]:
    """Those that were asked for come first, then the other excited ones by frequency."""
    evidence, own = weigh(shot), np.angle(shot.system.at_rest()[0])
    asked = [int(np.argmin(np.abs(own - angle))) for angle in angles if len(own)]
    order = np.array([*dict.fromkeys([*asked, *np.lexsort((own, ~evidence.excited))])], dtype=int)
    states = np.r_[(2 * order[:, None] + [0, 1]).ravel(), 2 * len(own) : shot.system.n_states]
    picked = np.eye(len(states))[states]
    system, starts = shot.system.projected(picked.T, picked), shot.states[0][:, states]
    return shoot(system, shot.data, starts), Evidence(*(part[order] for part in evidence))


def fit_driven(
    ys: list[Array], us: list[Array], units: Units, limits: Limits, report: Callable[[str], None]
) -> tuple[DrivenModel, Found]:
    ys, us = [units.responses(y) for y in ys], [units.inputs(u) for u in us]
    period = max([strongest_period(ys), *(2 * np.pi / angle for angle in limits.angles)])
    split = Split(ys, us, period)
    report("finding the states and the nonlinearity")
    (shot, n_iter, converged), error, linear = _best_model(split, len(units.input_scale), limits)
    system, n_steps = _bounded(shot), min(len(shot.residuals), split.horizons(shot.system)[1])
    if shot.data.pooled:
        shot = find_starts(system, cut(ys, us, n_steps, _affordable(system)), period)
    shot, n_steps = shoot(system, shot.data, shot.states[0]), len(shot.residuals)
    shot, evidence = _with_modes_in_order(shot, limits.angles)
    report("finding the bands")
    freer = recut = shot
    if evidence.excited.any() and system.n_states <= MOST_SEARCHED_STATES:
        other = halved(shot)
        if 2 * n_steps <= split.horizons(system)[1]:
            other = find_starts(
                shot.system, cut(ys, us, 2 * n_steps, _affordable(system) // 3), period
            )
        freer, recut = rivals(shot, other, free_laws=not limits.linear)
    model = DrivenModel(
        *(shot.system, units, evidence, period, freer.system, recut.system),
        scatter=covariance_root(freer),
        input_spectrum=input_spectrum(us),
        n_head=split.n_head(system),
        floor=np.median(shot.variances, axis=0),
        prior=split.prior,
        peaks=np.abs(np.vstack(ys)).max(axis=0),
    )
    follows = bool(evidence.excited.any()) or follows_input(shot, slice(None))
    return model, Found(shot, n_iter, converged, follows, error, linear)
