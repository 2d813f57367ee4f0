"""One mode's curve from the fit of the raw samples, and what that fit says against it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._decays.assessment import Assessment, assess
from .._decays.findings import with_mode_near
from .._decays.refined import RefinedMode
from .._results.backbone import Backbone
from .._results.doubts import Doubt, doubt
from .._signal.spectrum import Peak, peak_meant
from .._typing import Array
from .observable import FAINT, weights_of
from .survey import Survey

_DOUBTS = {
    "abrupt": "damping_swings",
    "misfit": "misfit",
    "folded": "no_curve",
    "steady": "no_decay",
    "uncertain": "wide_band",
}
_CAUSES = {
    "misfit": "the model misses the signal",
    "folded": "the observed amplitude does not grow with the mode's",
    "abrupt": "the damping changes too abruptly for a free decay",
    "steady": "the mode does not clearly decay",
    "uncertain": "the damping is too uncertain",
}
# A cut of less than this share of the amplitudes is not worth a note.
_NOTABLE = 0.05


class Refinement(NamedTuple):
    mode: RefinedMode
    peak: Peak | None  # None for a mode that was found only on request
    assessment: Assessment


def refine(found: Survey, frequency: float) -> Refinement | None:
    """The mode that this frequency, in cycles per sample, means. None if the samples show none."""
    findings, peak = found.findings, peak_meant(found.peaks, frequency)
    key = None if peak is None else peak.key
    if findings is not None and peak is None:
        findings, key = with_mode_near(findings, 2 * np.pi * frequency)
    result = None if findings is None or key is None else assess(findings, key, found.components)
    return result and Refinement(result[0], peak, result[1])


def best_channel_of(mode: RefinedMode, assessment: Assessment, scale: Array) -> int:
    """The first channel, unless it hardly sees the mode, or spoils it."""
    shape = np.abs(mode.weights[0] @ mode.components) / scale
    if len(mode.components) == len(scale):
        shape[assessment.spoiled] = 0.0
    best = int(np.argmax(shape))
    if not best or not shape[0] > FAINT * shape[best]:
        return best
    reach = [mode.trusted(weights_of(k, len(scale), ())) for k in (0, best)]
    first, other = (np.ptp(curves.radii) * ("all" not in cuts) for curves, cuts in reach)
    return 0 if first >= 0.8 * other else best


def refined_curve(
    mode: RefinedMode, weights: Array, dt: float, corrected: bool = True, confidence: float = 0.95
) -> Backbone:
    """Over the amplitudes where it holds, with its bands."""
    with np.errstate(all="ignore"):
        curves, cuts = mode.trusted(weights, corrected)
    half = special.ndtri((1 + confidence) / 2) * np.array([-1, 1])
    doubts: Sequence[Doubt] = [doubt(_DOUBTS[cuts["all"]])] if "all" in cuts else []
    notes = [
        f"The curve is cut {side} {curves.rms[at]:.3g} RMS, where {_CAUSES[cuts[end]]}."
        for end, side, at, limit in (
            ("top", "above", -1, mode.reached),
            ("bottom", "below", 0, mode.bottom),
        )
        if end in cuts and abs(curves.radii[at] - limit) > _NOTABLE * mode.top
    ]
    to_hertz = 1 / (2 * np.pi * dt)
    return Backbone(
        curves.rms,
        to_hertz * curves.frequency,
        curves.damping,
        curves.peak,
        to_hertz * (curves.frequency[:, None] + np.outer(curves.frequency_margin, half)),
        curves.damping[:, None] + np.outer(curves.damping_margin, half),
        tuple(doubts),
        tuple(notes),
    )
