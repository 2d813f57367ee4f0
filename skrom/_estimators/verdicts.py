"""The verdict on one mode: what its peak is, whether another drives it, and its curve's shape."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._decays.basis import n_turns
from .._foliation.state import Reduced
from .._results.backbone import Backbone
from .._results.doubts import Doubt, as_doubts, doubt
from .._signal.spectrum import Peak, peak_meant
from .._typing import Array
from ..exceptions import DataError
from .curve import trace
from .refining import Refinement
from .resonances import resonant_peaks

# A resonant mode is driven by its partner if this share of its motion is not its own.
_DRIVEN = 0.02
# These belong to one observable's curve, and are judged again for any other.
_OF_A_CURVE = ("no_curve", "decoder_folds", "linear_dynamics", "negative_damping", "damping_swings")
_OF_A_PEAK = ("driven", "harmonic", "hum", "unresolved")


class Verdict(NamedTuple):
    doubts: list[Doubt]
    resonant_peaks: list[str]


def judge_peak(
    peaks: list[Peak], frequency: float, refinement: Refinement | None, dt: float
) -> Verdict:
    """Whether the peak at this frequency, in cycles per sample, is a mode of its own."""
    peak = peak_meant(peaks, frequency)
    if peak is None:
        return Verdict([], [])
    if peak.kind != "mode":
        return Verdict([doubt(peak.kind)], [])
    found = resonant_peaks(peak, [other for other in peaks if other.kind == "mode"])
    driving = [resonance.describe(dt) for resonance, driven in found if driven]
    forced = refinement is not None and max(refinement.assessment[:2]) > _DRIVEN
    doubts = [doubt("driven", resonance=driving[0])] if driving and forced else []
    if refinement is not None and refinement.assessment.unresolved:
        doubts.append(doubt("unresolved"))
    return Verdict(doubts, [resonance.describe(dt) for resonance, _ in found])


def judge_foliation(
    model: Reduced, doubts: list[Doubt], observe: Callable[[Array], Array]
) -> tuple[list[Doubt], float]:
    """The doubts about a model of one mode, with those about its own curve; and its top."""
    try:
        curve = with_doubts(trace(model, observe, 0)[0], model, doubts)
    except DataError:
        return [*doubts, doubt("no_curve")], 0.0
    return list(curve.doubts), float(curve.amplitude[-1])


def with_doubts(curve: Backbone, model: Reduced, known: Sequence[str]) -> Backbone:
    """A traced curve, with the `known` doubts about its model and those that its shape raises."""
    doubts = [d for d in as_doubts(known) if d.code not in _OF_A_CURVE] + list(curve.doubts)
    if model.settings.structure.form == "linear" and model.fit.relative_error > 1e-4:
        doubts.append(doubt("linear_dynamics"))
    return _with_shape_doubts(curve, doubts)


def with_peak_doubts(curve: Backbone, known: Sequence[str]) -> Backbone:
    """A refined curve, which only the `known` doubts about its peak concern."""
    doubts = [d for d in as_doubts(known) if d.code in _OF_A_PEAK]
    return _with_shape_doubts(curve, [*doubts, *curve.doubts])


def _with_shape_doubts(curve: Backbone, doubts: list[Doubt]) -> Backbone:
    # An odd shape is no news where the fit itself is in doubt.
    if all(d.code in _OF_A_PEAK for d in doubts):
        if curve.damping_ratio.min() <= 0:
            doubts.append(doubt("negative_damping"))
        elif n_turns(curve.damping_ratio, 0.25 * float(np.median(curve.damping_ratio))) > 2:
            doubts.append(doubt("damping_swings"))
    return replace(curve, doubts=tuple(doubts))
