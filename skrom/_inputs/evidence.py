"""What a fit says of each mode, and how sure it is."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._typing import Array
from .pursuit import with_best_element, with_freer_laws
from .shooting import Shot, Stretches, descend, improve_starts, jump_share, normal_equations, shoot

# A mode is at resonance in this range of its frequency at rest.
_RESONANT = (0.85, 1.2)
_RINGING = 0.5


class Evidence(NamedTuple):
    """One value for each mode. The fields are part of the saved format."""

    excited: Array  # whether it rings, and the input drives it at resonance
    bottom: Array  # the range of its coordinate's modulus
    top: Array
    unexplained: Array  # the share of its energy that does not come from the input


def _is_resonant(ratios: Array) -> Array:
    return (ratios > _RESONANT[0]) & (ratios < _RESONANT[1])


def _energy_near(x: Array, angle: float) -> float:
    taper = np.hanning(len(x) + 2)[1:-1, None, None]
    power = np.abs(np.fft.rfft((x - x.mean(axis=0)) * taper, 4 * len(x), axis=0)) ** 2
    return float(power[_is_resonant(np.linspace(0, np.pi, len(power)) / angle)].sum())


def _rings_itself(coordinate: Array, angle: float) -> bool:
    """Whether some of a mode's motion is at its own frequency, and not forced from afar."""
    period = int(min(2 * np.pi / angle, len(coordinate))) + 1
    turns = ndimage.uniform_filter1d(coordinate[1:] * coordinate[:-1].conj(), period, axis=0)
    return bool(
        np.abs(turns)[_is_resonant(np.angle(turns) / angle)].sum() > 0.03 * np.abs(turns).sum()
    )


def follows_input(shot: Shot, states: slice) -> bool:
    """Whether the fit is clearly worse without the input's push on these states."""
    system, update = shot.system, shot.system.update.copy()
    update[states, system.n_states : system.forces.start] = 0.0
    without = shoot(system._replace(update=update), shot.data, shot.states[0])
    without = improve_starts(without, 3 if len(system.laws) else 1)
    loss = np.log(without.variances / shot.variances).mean(axis=1)
    # Chance gains about as much as one stretch can lose, whatever their number.
    return bool(loss.sum() > 3)


def weigh(shot: Shot) -> Evidence:
    usual, found = shot.usual, []
    usual |= not usual.any()
    most, noise = shot.counted, np.sqrt(np.median(shot.variances, axis=0))
    for mode, (value, row) in enumerate(zip(*shot.system.at_rest(), strict=True)):
        coordinate, exponent = shot.states @ row, np.log(value + 1e-300)
        angle = max(exponent.imag, 1e-9)
        rings = abs(exponent.real) < _RINGING * angle and angle < 0.8 * np.pi
        left, seen = (
            _energy_near(x[:, most] / noise, angle) for x in (shot.residuals, shot.data.y)
        )
        unexplained = max(jump_share(shot, value, row, most), left / (seen + 1e-300))
        driven = _rings_itself(coordinate, angle) and unexplained < 0.8
        excited = rings and driven and follows_input(shot, slice(2 * mode, 2 * mode + 2))
        bottom, top = np.quantile(np.abs(coordinate[:, usual]), [0.005, 0.998])
        found.append((excited, max(bottom, 0.01 * top), top, min(unexplained, 1.0)))
    excited, *sizes = np.reshape(found, (-1, 4)).T
    return Evidence(excited > 0, *sizes)


def halved(shot: Shot) -> Shot:
    """The same system on stretches of half the length."""
    n, data = len(shot.residuals) // 2, shot.data
    y, u = (np.concatenate([x[:n], x[n : 2 * n]], axis=1) for x in (data.y, data.u))
    halves = Stretches(y, u, np.tile(data.recording, 2), np.r_[data.first, data.first + n])
    return shoot(shot.system, halves, np.vstack([shot.states[0], shot.states[n]]))


def rivals(shot: Shot, other: Shot, free_laws: bool) -> tuple[Shot, Shot]:
    """Fits with more freedom, and with another horizon. A sound model agrees with both."""
    freer = shot
    if free_laws:
        freer = descend(with_best_element(with_freer_laws(shot)), 5, 3e-3).shot
    return freer, descend(other, 4, 1e-3).shot if len(other.residuals) > 4 else shot


def covariance_root(shot: Shot) -> Array:
    """Rows whose outer products sum to the coefficients' covariance.

    It is the scatter between stretches, so the residuals need not be white. With few stretches
    that may be too small by chance, and the white-noise covariance is kept as well.
    """
    hessian, scores, _ = normal_equations(shot, shot.system.free).reduced()
    scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1.0)
    values, vectors = np.linalg.eigh(scale[:, None] * hessian * scale)
    # The rest change the coordinates of the state, and not the model.
    kept = values > 1e-11 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    scores = (scores - scores.mean(axis=0)) * scale @ whitening
    spreads, axes = np.linalg.eigh(scores.T @ scores)
    return (whitening @ axes * np.sqrt(np.maximum(spreads, 1.0))).T * scale
