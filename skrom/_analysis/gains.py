"""How hard each hit drove a mode: the mode is run back to the impact, and divided by the pulse."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfit
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from .._data.hammer import Hit, faults_of, hit_flaws, unpack_hits
from .._forcing.one_mode import FreeMode, Resonator
from .._messages import Message
from .._results.doubts import Doubt, doubt
from .._typing import Array
from ..exceptions import DataError
from .chain import Chain
from .free_mode import Table

_N_STEPS = 40
_LARGEST_SCATTER = 0.15
_LARGEST_DETUNING = 0.06
# A mode that still rings with this share of its new amplitude spoils the next hit.
_RINGING = 0.05
# A hit is followed back to so many times the largest amplitude that was seen.
_FURTHEST = 1.5
# Hits that shift the mode by less than this share count alike.
_GENTLE = 0.01
NO_HAMMER = Message.of(
    "Decays alone do not say how far a force moves the structure.",
    "Fit with hammer=, the column of the hammer's force, or pass one measured point of the "
    "response as through=(frequency, peak amplitude).",
    "Use files that hold the hammer's force, or give one measured point of the response with "
    "--through HZ PEAK.",
)


class Gain(NamedTuple):
    value: complex
    scatter: float | None  # between hits, as a share
    error: float  # of the mean, as a share: the margin at 95 %, over 1.96
    doubts: tuple[Doubt, ...]
    flaws: list[str]


def hits_of(chain: Chain) -> list[Hit]:
    """Raises if there are none."""
    saved = None if chain.embedder is None else chain.embedder._state.get("hammer")
    if chain.embedder is None or saved is None:
        raise DataError(NO_HAMMER)
    if len(saved["units"]) > 1:
        raise DataError(
            f"The hammer's force is in {' and in '.join(saved['units'])}. Convert it to one unit."
        )
    if not (hits := unpack_hits(chain.embedder._state)):
        raise DataError(Message.quoting(NO_HAMMER, "The force has no pulse before any decay. "))
    return hits


def hits_at(hits: list[Hit], point: str | None, driving: str = "") -> list[Hit]:
    """By default the point that was hit most, and of several such, the `driving` one."""
    counts = Counter(hit.point for hit in hits)
    if point is None:
        point = max(counts, key=lambda name: (counts[name], name == driving))
    elif point not in counts:
        named = f"Choose from {list(counts)}." if any(counts) else "The recordings name no points."
        raise DataError(f"The hammer did not hit point={point!r}. {named}")
    return [hit for hit in hits if hit.point == point]


def first_states(chain: Chain, hit: Hit) -> Array:
    """Those of about one window, as the model takes them. A shorter decay has none."""
    states = hit.states[: max(2 * chain.estimator._model.settings.overlap, 4)]
    for step in chain.steps[chain.steps.index(chain.embedder) + 1 :] if len(states) else ():
        states = np.asarray(step.transform(states))
    return states


def _start_of(table: Table, states: Array, step: float) -> tuple[complex, complex]:
    """log r + iθ at the first state, and how far its rate there is from the curve's."""
    mode, logs, times = table.mode, table.locate(states), step * np.arange(len(states))
    rates = np.interp(logs.real, np.log(mode.radii), mode.rates)
    excess = logs - cumulative_trapezoid(rates, times, initial=0)
    start, slope = polyfit(times, excess.real + 1j * np.unwrap(excess.imag), 1)
    # Near a node the slope is that of noise.
    return start, slope / max(abs(slope / rates[0]) / _LARGEST_DETUNING, 1)


def moved(mode: FreeMode, log_z: complex, time: float, detuning: complex = 0j) -> complex:
    """log r + iθ so much later, by the midpoint rule."""
    log_r, step = np.log(mode.radii), time / _N_STEPS
    for _ in range(_N_STEPS):
        middle = log_z + step / 2 * np.interp(log_z.real, log_r, mode.rates)
        log_z += step * (np.interp(middle.real, log_r, mode.rates) + detuning)
    return log_z


class Impact(NamedTuple):
    hit: Hit
    log_z: complex  # log r + iθ just after it
    gain: complex  # of the modal coordinate
    fitted: bool  # the raw samples gave this start, and not the foliation
    spoiled: bool
    shift: float  # of the rate at the impact from that at small amplitude, as a share


def impacts_of(chain: Chain, table: Table, resonator: Resonator, hits: list[Hit]) -> list[Impact]:
    assert chain.embedder is not None
    mode, dt, starts = table.mode, chain.embedder.dt_, {}
    if (refined := chain.refined) is not None:
        raw = refined[0]
        detunings = (raw.rates - raw.basis.value(raw.coefficients, raw.starts.real)) / dt
        starts = dict(
            zip(map(tuple, raw.decays), zip(raw.starts, detunings, strict=True), strict=True)
        )
    impacts = []
    for hit in hits:
        if fitted := tuple(hit.span) in starts:
            (start, detuning), sample = starts[tuple(hit.span)], hit.span[1]
        elif len(states := first_states(chain, hit)) > 1:
            start, detuning = _start_of(table, states, dt * chain.embedder.stride_)
            sample = hit.times[0]
        else:
            continue
        log_z = moved(mode, start, dt * (hit.pulse.centre - sample), detuning)
        rate = np.interp(log_z.real, np.log(mode.radii), mode.rates) + detuning
        height = np.exp(log_z.real) / mode.radii[-1]
        omega, shift = dt * rate.imag, abs(rate / mode.rates[0] - 1) * max(height, 1)
        earlier = (
            moved(mode, start, dt * (hit.pulse.centre - first))
            for (k, first, _), (start, _) in starts.items()
            if k == hit.span[0] and first < hit.span[1]
        )
        ringing = any(other.real > log_z.real + np.log(_RINGING) for other in earlier)
        gain = resonator.impulse(log_z) / (dt * hit.pulse.spectrum(omega))
        if np.isfinite(gain):
            beyond = log_z.real > np.log(_FURTHEST) + max(start.real, np.log(mode.radii[-1]))
            spoiled = bool(ringing or beyond or faults_of(hit, omega))
            impacts.append(Impact(hit, log_z, gain, fitted, spoiled, shift))
    if not impacts:
        raise DataError(Message.quoting(NO_HAMMER, "No hit can be followed to its impact. "))
    return impacts


def soundest(impacts: list[Impact]) -> list[Impact]:
    """Poor hits count only where there are no others."""
    best = max((impact.fitted, not impact.spoiled) for impact in impacts)
    return [impact for impact in impacts if (impact.fitted, not impact.spoiled) == best]


def mean_gain(
    gains: Array, shifts: Array, spoiled: bool, hits: list[Hit], hertz: float, dt: float
) -> Gain:
    """Sizes and directions are averaged apart, as an error in the timing turns a gain.

    A hard hit is a poor measure: it bends the nonlinear parts while it lasts, and the modes trade
    energy before the first fitted sample. So the gentle ones count most, and a clear trend with the
    hits' `shifts` is followed back to zero.
    """
    n, weights = len(gains), np.hypot(_GENTLE, shifts) ** -2
    weights /= weights.sum()
    direction = np.exp(1j * np.angle(weights @ gains))
    sizes = np.abs(gains) * np.where((gains / direction).real < 0, -1, 1)
    size = max(weights @ sizes, 1e-300)
    scatter = float(sizes.std(ddof=1) / size) if n > 1 else None
    error = scatter * np.linalg.norm(weights) * stats.t.ppf(0.975, n - 1) / 1.96 if scatter else 0.0
    if n > 2 and np.ptp(shifts) > shifts.min() and stats.linregress(shifts, sizes).pvalue < 0.05:
        size = max(np.polyfit(shifts, sizes, 1, w=np.sqrt(weights))[1], size / 2)
    doubts = [doubt("poor_hits")] * spoiled
    if scatter and scatter > _LARGEST_SCATTER:
        doubts.append(doubt("gain_scatter", scatter=scatter))
    return Gain(
        size * direction, scatter, float(error), tuple(doubts), hit_flaws(hits, [hertz], dt)
    )


def gain_of(chain: Chain, table: Table, resonator: Resonator, hits: list[Hit]) -> Gain:
    """Of the modal coordinate, for hits at one point."""
    assert chain.embedder is not None
    used = soundest(impacts_of(chain, table, resonator, hits))
    gains, hertz = (
        np.array([impact.gain for impact in used]),
        table.mode.rates[0].imag / (2 * np.pi),
    )
    shifts = np.array([impact.shift for impact in used])
    return mean_gain(gains, shifts, used[0].spoiled, hits, hertz, chain.embedder.dt_)
