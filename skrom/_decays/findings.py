"""From the stretches between hits to a decomposition of their free, unclipped decays."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._signal.spectrum import SAME_MODE
from .._typing import Array
from . import onset
from .decomposition import Decomposition
from .pursuit import look_closer, pursue, pursue_near, settle

# Where the decays start is judged with the waves that have this share of the energy.
_STRONG = 0.01
_MOST_ATTEMPTS = 5
# Samples in a decay
SHORTEST = 16
_DRIFT = 0.02


class Stretch(NamedTuple):
    """A decay that starts at `first`, or as early as `earliest` if the model agrees."""

    recording: int
    earliest: int
    first: int
    stop: int
    clipped: bool = False  # whether it starts where a recorder stopped saturating


class Findings(NamedTuple):
    model: Decomposition
    stretches: list[Stretch]


def _delayed(stretches: list[Stretch], delays: Array) -> list[Stretch]:
    return [s._replace(first=s.first + d) for s, d in zip(stretches, delays.tolist(), strict=True)]


def _cut(stretches: list[Stretch], delays: Array, clipped: bool) -> list[Stretch]:
    """Delayed for good."""
    moved = zip(_delayed(stretches, delays), delays, strict=True)
    return [
        s._replace(earliest=s.first, clipped=s.clipped or clipped) if d else s for s, d in moved
    ]


def _parted(stretches: list[Stretch], jumps: Array, margin: int) -> list[Stretch]:
    parts = []
    for s, jump in zip(stretches, jumps.tolist(), strict=True):
        at = s.first + jump
        halves = [s._replace(stop=at - margin), Stretch(s.recording, at, at + margin, s.stop)]
        parts += halves if jump else [s]
    return parts


def _without_faults(model: Decomposition, stretches: list[Stretch]) -> list[Stretch]:
    """Less what is clipped, or else parted at jumps. The strong waves suffice to see those."""
    if (delays := onset.saturated_until(model)).any():
        return _cut(stretches, delays, True)
    if (jumps := onset.jumps(model)).any():
        span = min(model.modes[model.by_energy[0]].orbit.span, model.lengths.max())
        return _parted(stretches, jumps, int(min(span // 48 + 2, jumps[jumps > 0].min() // 2)))
    return stretches


def _free(model: Decomposition, stretches: list[Stretch]) -> list[Stretch]:
    delays, lengths = onset.free_span(model)
    ended = zip(stretches, lengths.tolist(), strict=True)
    return _cut([s._replace(stop=s.first + n) for s, n in ended], delays, False)


def _decays(records: list[Array], stretches: list[Stretch]) -> list[Array]:
    return [records[s.recording][s.first : s.stop] for s in stretches]


def _long_enough(proposed: list[Stretch], present: list[Stretch]) -> list[Stretch]:
    return [s for s in proposed if s.stop - s.first >= SHORTEST] or present


def _from_the_impact(
    records: list[Array], model: Decomposition, stretches: list[Stretch]
) -> Findings:
    """Fit from where the hammer is surely off, and go back as far as that fit then holds."""
    margin = np.full(len(stretches), onset.doubtful_start(model))
    stretches = _delayed(stretches, margin)
    later = model.shifted(_decays(records, stretches), margin)
    for key in later.by_energy[:3]:
        if not later.modes[key].is_linear and 8 * margin[0] < later.lifetime(later.modes[key]):
            later.refit(key)
    before = [records[s.recording][s.earliest : s.first] for s in stretches]
    gained = onset.earlier_by(later, before)
    stretches = _delayed(stretches, -gained)
    if np.any(gained < margin):
        model = later.shifted(_decays(records, stretches), -gained)
    elif np.any(gained > margin):
        model = model.shifted(_decays(records, stretches), margin - gained)
    del later  # It is several times the size of the recordings.
    return Findings(settle(model), stretches)


def decompose(records: list[Array], stretches: list[Stretch], period: float) -> Findings:
    """Find where each decay is free and unclipped, and fit all that rings from there on."""
    releases = np.array([onset.release(x, period) for x in _decays(records, stretches)])
    proposed = _long_enough(_delayed(stretches, releases), stretches)
    for attempts_left in range(_MOST_ATTEMPTS)[::-1]:
        stretches = proposed
        model = pursue(Decomposition(_decays(records, stretches)), _STRONG)
        if not model.modes:
            return Findings(model, stretches)
        proposed = _long_enough(_without_faults(model, stretches), stretches)
        if proposed == stretches or not attempts_left:
            model = look_closer(pursue(model))
            proposed = _long_enough(_free(model, stretches), stretches)
        if proposed == stretches:
            break
    return _from_the_impact(records, model, stretches)


def with_mode_near(found: Findings, frequency: float) -> tuple[Findings, int | None]:
    """With a mode too faint to be sought unasked, if there is one; and its key."""
    model = pursue_near(found.model, frequency, SAME_MODE)
    gaps = {key: abs(line.frequency / frequency - 1) for key, line in model.lines.items()}
    key = min(gaps, key=gaps.__getitem__)
    return found._replace(model=model), key if gaps[key] < SAME_MODE else None


def groups_of(found: Findings) -> list[list[int]]:
    """The recordings, in groups that share no strong mode with each other."""
    model, owners = found.model, np.array([s.recording for s in found.stretches])
    energies = np.array([(model.parts[key] ** 2).sum(axis=(1, 2)) for key in model.modes])
    shown = energies > 1e-3 * energies.max(axis=0)
    # Parts that differ in one strong mode differ, whatever else they share.
    strong = energies > 0.2 * energies.max(axis=0)
    agree = ~((strong.T @ ~shown) & (~shown.T @ strong)) | (owners[:, None] == owners)
    labels = connected_components(agree & np.outer(*[shown.any(axis=0)] * 2))[1]
    return sorted(
        sorted(set(owners[labels == k].tolist())) for k in np.unique(labels[shown.any(axis=0)])
    )


def drifts(model: Decomposition) -> bool:
    size = np.abs(model.signals - model.background.signal).max(axis=(0, 1))
    return bool(np.any(model.background.drift > _DRIFT * size))
