"""How hard each hit drove a mode: the mode is run back to the impact, and divided by the pulse."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfit
from scipy.integrate import cumulative_trapezoid
from scipy.special import stdtrit

from .._data.hammer import BAND_EDGES, Hit, faults_of
from .._messages import Message
from .._results.doubts import Doubt, doubt
from .._typing import Array
from ..exceptions import DataError
from .one_mode import MARGIN, FreeMode, Resonator

_LARGEST_SCATTER = 0.15
_LARGEST_DETUNING = 0.06
# A mode that still rings with this share of its new amplitude spoils the next hit.
_RINGING = 0.05
# A hit is followed back to so many times the largest amplitude that was seen.
_FURTHEST = 1.5
# Hits that shift the mode by less than this share count alike.
_GENTLE = 0.01
# The joint's share of the damping, times other modes' energy over this one's (up to 1), bounds the
# response's error on the benchmark's friction chains. Beyond this, the hits must vouch for it.
_CROWDED = 0.1
# They do so if their gains agree to this share, though one is this many times as hard as another.
_AGREEMENT, _HARDER = 0.05, 2
# Other modes are sought between these ratios of frequency. Further off, noise and drift prevail.
_NEAREST, _FARTHEST = 1.25, 8.0
NO_HAMMER = Message.of(
    "Decays alone do not say how far a force moves the structure.",
    "Fit with hammer=, the column of the hammer's force, or pass measured points of the response "
    "as through=(frequencies, peak amplitudes).",
    "Use files that hold the hammer's force, or give measured points of the response with "
    "--through HZ PEAK or --through FILE.",
)


class Gain(NamedTuple):
    value: complex
    scatter: float | None  # between hits, as a share
    error: float  # of the mean, as a share: the margin at 95 %, over 1.96
    doubts: tuple[Doubt, ...]

    @property
    def signed(self) -> float:
        return float(np.copysign(abs(self.value), self.value.real))


class Start(NamedTuple):
    """A decay's first known state."""

    sample: float
    log_z: complex  # log r + iθ
    detuning: complex  # how far its rate is from the curve's
    fitted: bool  # the raw samples gave it, and not the foliation


class Impact(NamedTuple):
    hit: Hit
    gain: Any  # of the modal coordinate, or of each in a joint model
    spoiled: bool
    fitted: bool = False
    shift: float = 0.0  # of the rate at the impact from that at small amplitude, as a share
    log_z: complex = 0j  # log r + iθ just after it


def start_of(mode: FreeMode, logs: Array, sample: float, step: float) -> Start:
    """From a few rough values of log r + iθ, which are `step` apart in time."""
    times, rates = step * np.arange(len(logs)), np.interp(logs.real, np.log(mode.radii), mode.rates)
    excess = logs - cumulative_trapezoid(rates, times, initial=0)
    log_z, slope = polyfit(times, excess.real + 1j * np.unwrap(excess.imag), 1)
    # Near a node the slope is that of noise.
    return Start(sample, log_z, slope / max(abs(slope / rates[0]) / _LARGEST_DETUNING, 1), False)


def impact_of(
    resonator: Resonator, hit: Hit, start: Start, earlier: list[Start], dt: float
) -> Impact:
    """`earlier` holds the starts of the decays before it in its recording."""
    mode, top = resonator.mode, resonator.log_r[-1]
    log_z, *others = (
        complex(mode.orbit(own.log_z, dt * (hit.pulse.centre - own.sample), detuning))
        for own, detuning in [(start, start.detuning), *((other, 0j) for other in earlier)]
    )
    rate = np.interp(log_z.real, resonator.log_r, mode.rates) + start.detuning
    shift = abs(rate / mode.rates[0] - 1) * max(np.exp(log_z.real - top), 1)
    ringing = any(other.real > log_z.real + np.log(_RINGING) for other in others)
    beyond = log_z.real > np.log(_FURTHEST) + max(start.log_z.real, top)
    spoiled = bool(ringing or beyond or faults_of(hit, dt * rate.imag))
    gain = resonator.impulse(log_z) / (dt * hit.pulse.spectrum(dt * rate.imag))
    return Impact(hit, gain, spoiled, start.fitted, shift, log_z)


def followed(impacts: list[Impact]) -> list[Impact]:
    """Those that gave a gain. Raises if none did."""
    if not (found := [impact for impact in impacts if np.isfinite(impact.gain).all()]):
        raise DataError(Message.quoting(NO_HAMMER, "No hit can be followed to its impact. "))
    return found


def soundest(impacts: list[Impact]) -> list[Impact]:
    """Poor hits count only where there are no others."""
    impacts = followed(impacts)
    best = max((impact.fitted, not impact.spoiled) for impact in impacts)
    return [impact for impact in impacts if (impact.fitted, not impact.spoiled) == best]


def mean_gain(impacts: list[Impact]) -> Gain:
    """Sizes and directions are averaged apart, as an error in the timing turns a gain.

    A hard hit is a poor measure: it bends the nonlinear parts while it lasts, and the modes trade
    energy before the first fitted sample. So the gentle ones count most, and a clear trend with the
    hits' shifts is followed back to zero.
    """
    gains, shifts = np.array([i.gain for i in impacts]), np.array([i.shift for i in impacts])
    n, weights = len(gains), np.hypot(_GENTLE, shifts) ** -2
    weights /= weights.sum()
    direction = np.exp(1j * np.angle(weights @ gains))
    sizes = np.abs(gains) * np.where((gains / direction).real < 0, -1, 1)
    size = max(weights @ sizes, 1e-300)
    scatter = float(sizes.std(ddof=1) / size) if n > 1 else None
    error = scatter * np.linalg.norm(weights) * stdtrit(n - 1, 0.975) / MARGIN if scatter else 0.0
    if n > 2 and np.ptp(shifts) > shifts.min():
        # Student's test of the slope, at 5 %.
        explained = np.corrcoef(shifts, sizes)[0, 1] ** 2
        if (n - 2) * explained > (1 - explained) * stdtrit(n - 2, 0.975) ** 2:
            size = max(np.polyfit(shifts, sizes, 1, w=np.sqrt(weights))[1], size / 2)
    doubts = [doubt("poor_hits")] * impacts[0].spoiled
    if scatter and scatter > _LARGEST_SCATTER:
        doubts.append(doubt("gain_scatter", scatter=scatter))
    return Gain(size * direction, scatter, float(error), tuple(doubts))


def _crowding(resonator: Resonator, hit: Hit, dt: float) -> float:
    """The kinetic energy of other modes over this one's, in the whole decay."""
    if hit.powers is None:
        return 0.0
    own, centres = dt * resonator.frequency[0], np.sqrt(BAND_EDGES[1:] * BAND_EDGES[:-1])
    ratios = np.maximum(centres / own.max(), own.min() / centres)
    energies = hit.powers * centres ** (2 - 2 * resonator.derivative)
    near = ratios < _NEAREST
    return float(energies[~near & (ratios < _FARTHEST)].sum() / energies[near].sum())


def gain_of(resonator: Resonator, impacts: list[Impact], dt: float) -> Gain:
    """Of one mode's coordinate, for hits at one point.

    A joint's damping depends on all the motion that passes through it, and a sine load drives one
    mode alone. So where the hits set others ringing, their decays may be no guide to the response.
    Hits of unlike strength put that to the test: run back by a wrong law, they give unlike gains.
    """
    gain, damping = mean_gain(soundest(impacts)), resonator.loss / resonator.frequency
    margin = MARGIN * np.linalg.norm(damping[1:] - damping[0], axis=0)
    # The share that surely changes with the amplitude.
    joint = 1 - np.min(damping[0] + margin) / np.max(damping[0] - margin)
    share = np.median([_crowding(resonator, impact.hit, dt) for impact in impacts])
    fitted = [impact for impact in impacts if impact.fitted]
    sizes, radii = np.abs([i.gain for i in fitted]), np.exp([i.log_z.real for i in fitted])
    varied = len(fitted) > 2 and radii.max() > _HARDER * radii.min()
    agreed = varied and np.ptp(sizes) < _AGREEMENT * sizes.mean()
    crowded = joint * min(share, 1) > _CROWDED and not agreed
    return gain._replace(doubts=gain.doubts + (doubt("crowded_hits"),) * bool(crowded))
