"""Which decays show the same mode, and which are of different structures."""

from dataclasses import replace

import numpy as np

from .._signal.spectrum import SAME_MODE
from .._typing import Array
from .modal_model import ModalModel
from .track import ABSENT, Track
from .variable_projection import PENALTY
from .waves import Terms, Wave

# The hits of one structure agree in frequency to within so many widths, or else this share.
_MOST_WIDTHS, _MOST_SHARE = 3.0, 3e-3


def _shown(wave: Wave) -> Array:
    """The decays in which it stands well above the noise."""
    energies = wave.energies.sum(axis=1)
    return energies > wave.energy * max(10 * PENALTY / wave.clarity, 1e-4)


def _families(wave: Wave) -> list[Array]:
    """The decays, parted wherever their frequencies at equal amplitudes leave a clear gap."""
    track, shown = wave.track, np.flatnonzero(_shown(wave))
    if len(shown) < 2 or wave.may_grow:
        return [shown]
    log_r = track.logs.real[shown]
    inside = (track.times < wave.lengths[shown, None]) & (log_r > log_r[:, :1] - 3.5)
    own = np.eye(len(shown))[np.nonzero(inside)[0]]
    design = np.hstack([own, np.vander(np.exp(log_r[inside] - wave.top), 4)])
    # The law explains what it can, where the decays' amplitudes do not overlap.
    gram = design.T @ design + np.diag(np.append(np.full(len(shown), 0.01), np.full(4, 1e-9)))
    offsets = np.linalg.solve(gram, design.T @ track.rates.imag[shown][inside])[: len(shown)]
    order = np.argsort(offsets)
    means = own.T @ track.rates.imag[shown][inside] / own.sum(axis=0)
    # A law that is known from a few narrow ranges of amplitude could make up an offset.
    gaps = np.minimum(np.diff(offsets[order]), np.abs(np.diff(means[order])))
    least = max(_MOST_WIDTHS * wave.line.width, _MOST_SHARE * wave.line.frequency)
    wide = gaps > max(least, 2 * gaps[gaps <= least].sum())
    return np.split(shown[order], np.flatnonzero(wide) + 1)


def parted(wave: Wave) -> list[Wave]:
    """The wave, or one for each structure if its decays are of several."""
    families = _families(wave)
    if len(families) == 1:
        return [wave]
    found = []
    for decays in families:
        logs = ABSENT + 1j * wave.track.logs.imag
        logs[decays] = wave.track.logs[decays]
        found.append(replace(wave, track=wave.track._replace(logs=logs)))
    return found


def join_pieces(model: ModalModel) -> bool:
    """Make one mode of those that different decays show at different amplitudes. True if any."""
    for a in model.modes:
        for b in model.modes:
            first, second = (wave.energies.sum(axis=1) / wave.energy for wave in (a, b))
            near = abs(a.line.frequency / b.line.frequency - 1) < SAME_MODE
            if not near or b.energy >= a.energy or np.sqrt(first * second).sum() > 0.2:
                continue
            longer = max(a.track, b.track, key=lambda track: track.span)
            own, other = (np.array(wave.track.at(longer.times)) for wave in (a, b))
            other[0] += np.log(b.shape[0, a.reference] + 1e-20)
            both = np.where((first * a.energy > second * b.energy)[:, None], own, other)
            joined = replace(
                a, track=Track(longer.step, *both), terms=Terms(max(a.terms.degree, 2), 1)
            )
            if len(_families(joined)) == 1:
                model.exchange([a, b], [joined])
                join_pieces(model)
                return True
    return False


def groups_of(modes: list[Wave], owners: Array) -> list[list[int]]:
    """The recordings that own the decays, in groups that share no strong mode with each other."""
    energies = np.array([wave.energies.sum(axis=1) for wave in modes])
    shown = energies > 1e-3 * energies.max(axis=0)
    # Parts that differ in one strong mode differ, whatever else they share.
    strong = energies > 0.2 * energies.max(axis=0)
    linked = ~((strong.T @ ~shown) & (~shown.T @ strong)) | (owners[:, None] == owners)
    for _ in range(len(owners).bit_length()):
        linked = linked @ linked
    return [
        list(group) for group in sorted({tuple(np.unique(owners[row]).tolist()) for row in linked})
    ]
