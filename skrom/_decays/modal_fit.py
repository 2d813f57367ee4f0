"""From the stretches between hits to a model of their free, unclipped decays."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._foliation.linear import screening
from .._typing import Array
from . import free_decay, growth
from .modal_model import ModalModel
from .search import part_broad_modes, pursue, settle, start_from, sweep

# Where the decays start is judged with the waves that have this share of the energy.
_STRONG = 0.01
_MOST_ATTEMPTS = 5
# Samples in a decay
SHORTEST = 16
# Over so many cycles, the energy of steady motion falls by less than this share. That of a decay
# which has been freed or stopped falls this many times as fast as before.
_CYCLES_COMPARED, _STEADY, _FASTER = 50, 0.2, 5


class Stretch(NamedTuple):
    """The samples from an `impact` to their `end`, of which `first` to `stop` are fitted."""

    recording: int
    impact: int
    first: int
    stop: int
    end: int
    cause: str = (
        "impact"  # why it starts no earlier; else "clipped", "build-up", "driven", "crossing"
    )

    @property
    def released(self) -> int:
        """The sample from which nothing drove the structure."""
        return self.first if self.cause in ("build-up", "driven", "crossing") else self.impact


class ModalFit(NamedTuple):
    model: ModalModel
    stretches: list[Stretch]


def _delayed(stretches: list[Stretch], delays: Array, cause: str = "") -> list[Stretch]:
    moved = zip(stretches, delays.tolist(), strict=True)
    return [s._replace(first=s.first + d, cause=cause or s.cause) if d else s for s, d in moved]


def _release(x: Array, period: float) -> int:
    """The sample after a build-up or a driven plateau; zero if the decay starts at once."""
    size = max(round(2 * period), len(x) // 400, 4)
    if len(x) < 8 * size:
        return 0
    blocks = x[: len(x) // size * size].reshape(-1, size, x.shape[1])
    variances = blocks.var(axis=1)
    first = screening.release(np.sqrt(variances.sum(axis=1)))
    # Channels of mere noise blur the end of a plateau, which one clear channel shows.
    for level in np.sqrt(variances[first:].T):
        if level[0] > 0.9 * level.max() > 10 * level.min() and (end := screening.release(level)):
            return size * (first + end)
    return size * first


def _fall(x: Array, period: float) -> float:
    """The logarithm of the energy in the first two cycles over that in the last two."""
    size = max(min(round(2 * period), len(x) // 3), 2)
    first, last = (part.var(axis=0).sum() + 1e-300 for part in (x[:size], x[-size:]))
    return float(np.log(first / last))


def _only_decays(records: list[Array], stretches: list[Stretch], period: float) -> list[Stretch]:
    """Where the motion suddenly starts to fall much faster, only one side is a free decay.

    If it was steady before, a shaker has stopped. If not, a hand has stopped the structure.
    """
    kept = dict(enumerate(stretches))
    for i, j in pairwise(sorted(kept, key=kept.__getitem__)):
        a, b, x = kept.get(i), stretches[j], records[stretches[j].recording]
        if a is None or a.recording != b.recording:
            continue
        n = min(a.stop - a.first, b.stop - b.first, round(_CYCLES_COMPARED * period))
        before, after = _fall(x[a.stop - n : a.stop], period), _fall(x[b.first :][:n], period)
        struck = _fall(x[a.stop - n : b.first + round(2 * period)], period) < before - 2 * _STEADY
        if n > 4 * period and not struck and after > max(_FASTER * abs(before), _STEADY):
            if abs(before) < _STEADY:
                kept[j] = b._replace(impact=kept.pop(i).impact, cause="driven")
            else:
                kept[i] = a._replace(end=kept.pop(j).end)
    return list(kept.values())


def _without_faults(model: ModalModel, stretches: list[Stretch]) -> list[Stretch]:
    """Less what is clipped, or parted at jumps, or less what was fed or stopped."""
    if (delays := free_decay.saturated_until(model)).any():
        return _delayed(stretches, delays, "clipped")
    jumps, margin = free_decay.jumps(model)
    if jumps.any():
        parts = []
        for s, jump in zip(stretches, jumps.tolist(), strict=True):
            at = s.first + jump
            later = Stretch(s.recording, at + margin, at + margin, s.stop, s.end)
            parts += [s._replace(stop=at - margin, end=at - margin), later] if jump else [s]
        return parts
    delays, lengths = free_decay.free_span(model)
    ended = zip(stretches, lengths.tolist(), strict=True)
    return _delayed([s._replace(stop=s.first + n) for s, n in ended], delays, "driven")


def _decays(records: list[Array], stretches: list[Stretch]) -> list[Array]:
    return [records[s.recording][s.first : s.stop] for s in stretches]


def _long_enough(proposed: list[Stretch], present: list[Stretch]) -> list[Stretch]:
    return [s for s in proposed if s.stop - s.first >= SHORTEST] or present


def _moved(records: list[Array], fit: ModalFit, delays: Array) -> ModalFit:
    if not delays.any():
        return fit
    stretches = _delayed(fit.stretches, delays)
    return ModalFit(fit.model.shifted(_decays(records, stretches), delays), stretches)


def _from_the_impact(records: list[Array], fit: ModalFit) -> ModalFit:
    """Fit from where the hammer is surely off, and go back as far as that fit then holds."""
    earliest = [s.impact if s.cause in ("impact", "build-up") else s.first for s in fit.stretches]
    # A wave that is over within a cycle has only drawn the blow.
    fit.model.exchange(
        [m for m in fit.model.modes[1:] if m.line.frequency < 2 * np.pi * m.line.width], []
    )
    delays = free_decay.disturbed_until(fit.model)
    margin = free_decay.doubtful_start(fit.model)
    fit = _moved(records, fit, delays + margin)
    strong = {m.key for m in fit.model.modes if m.energy > _STRONG * fit.model.modes[0].energy}
    if margin or delays.any():
        sweep(fit.model, strong, contest=bool(delays.any()))
    if not fit.model.modes:
        return fit
    before = [
        records[s.recording][k : s.first] for s, k in zip(fit.stretches, earliest, strict=True)
    ]
    return _moved(records, fit, -free_decay.earlier_by(fit.model, before))


def _rings(model: ModalModel) -> bool:
    return any(mode.line.frequency > 2 * np.pi * mode.line.width for mode in model.modes)


def _first_fit(records: list[Array], stretches: list[Stretch], period: float) -> ModalFit:
    """Of the strong waves. A blow can hide a brief mode, which then shows from a little later."""
    pursue(model := ModalModel(_decays(records, stretches)), _STRONG)
    if not _rings(model):
        later = _delayed(stretches, np.full(len(stretches), round(period / 4)))
        later = _long_enough(later, stretches)
        pursue(other := ModalModel(_decays(records, later)), _STRONG)
        if _rings(other):
            return ModalFit(other, later)
    return ModalFit(model, stretches)


def fit_modes(records: list[Array], stretches: list[Stretch], period: float) -> ModalFit:
    """Find where each decay is free and unclipped, and fit all that rings from there on."""
    stretches = _only_decays(records, stretches, period)
    releases = np.array([_release(x, period) for x in _decays(records, stretches)])
    proposed = _long_enough(_delayed(stretches, releases, "build-up"), stretches)
    for _ in range(_MOST_ATTEMPTS):
        model, stretches = _first_fit(records, proposed, period)
        if not model.modes:
            return ModalFit(model, stretches)
        proposed = _long_enough(_without_faults(model, stretches), stretches)
        if (proposed := _only_decays(records, proposed, period)) == stretches:
            break
    pursue(model)
    if model.modes:
        part_broad_modes(model)
    fit = ModalFit(model, stretches)
    del model  # It is several times the size of the recordings.
    if fit.model.modes:
        before = np.vdot(fit.model.residual, fit.model.residual)
        fit = _from_the_impact(records, fit)
        if np.vdot(fit.model.residual, fit.model.residual) < before / 2:
            pursue(fit.model)  # The blow may have hidden weak modes.
    settle(fit.model)
    return fit


def fit_self_excited(records: list[Array], stretches: list[Stretch], period: float) -> ModalFit:
    """Build-ups and plateaus are the mode's own doing here, so nothing is cut."""
    model = ModalModel(_decays(records, stretches))
    lasting = any(growth.is_sustained(x, period) for x in model.decays)
    if lasting and (guess := growth.sustained_mode(model, period)) is not None:
        start_from(model, guess)
    pursue(model)
    settle(model)
    return ModalFit(model, stretches)
