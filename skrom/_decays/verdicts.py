"""One mode's curve and equivalent linear mode, from the raw samples, and the doubts about them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.observable import FAINT, weights_of
from .._data.threads import one_blas_thread
from .._results.analysis import LinearMode
from .._results.backbone import Backbone, with_limit_cycles
from .._results.doubts import Doubt, as_doubts, doubt
from .._signal.resonances import describe_resonance, resonance_order
from .._signal.spectrum import Peak, peak_meant
from .._typing import Array
from .assessment import Assessment, assess
from .basis import n_turns
from .refined import NORMAL_QUANTILE, RefinedMode
from .search import mode_near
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
# These doubts are of the peak, whatever is observed. With the first five, nothing of it holds.
_OF_A_PEAK = ("grows", "driven", "harmonic", "hum", "unresolved", "unsure_trend")
# The fit cannot tell a trend from an echo or a beat if it misses this share of a mode: beside a
# residual within 43 dB of it, beside a neighbour that it is correlated with, or beside a close one.
_ROUGH, _DISTURBED, _UNRESOLVED = 0.05, 0.005, 0.03
_PLAIN, _CORRELATED, _CLOSE = 2e4, 0.05, 0.2
# Two modes that are this correlated can draw one nonlinear mode as well.
_INSEPARABLE = 0.85
# Under a stronger mode, a mode has this many times the energy of that one's misfit.
_ABOVE_MISFIT = 4.0
# A linear mode stands 20 dB above the residual, and its damping is known to within this share.
_LEAST_PROMINENCE, _WIDEST_INTERVAL = 100.0, 0.35


class Refinement(NamedTuple):
    mode: RefinedMode
    peak: Peak | None  # None for a mode that was found only on request
    assessment: Assessment


class Verdict(NamedTuple):
    doubts: list[Doubt]
    resonant_peaks: list[str]


def _refined(found: Survey, peak: Peak | None, frequency: float) -> Refinement | None:
    assert found.fit is not None
    model, stretches = found.fit
    spans = np.array([(s.recording, s.first, s.stop) for s in stretches])
    with np.errstate(all="ignore"), one_blas_thread():
        if peak is None or peak.key is None:
            model, wave = mode_near(model, 2 * np.pi * frequency)
        else:
            wave = found.modes[peak.key]
        assessment = (
            None
            if wave is None
            else assess(model, wave, spans, found.components, found.self_excited)
        )
    return assessment and Refinement(assessment.mode, peak, assessment)


def refine(found: Survey, frequency: float) -> Refinement | None:
    """The mode that this frequency, in cycles per sample, means. None if the samples show none."""
    peak = peak_meant(found.peaks, frequency)
    if found.fit is None or found.assessed is None or (peak is not None and peak.key is None):
        return None
    if (peak or frequency) not in found.assessed:
        found.assessed[peak or frequency] = _refined(found, peak, frequency)
    return found.assessed[peak or frequency]


def _resonances(found: Survey, own: Peak, dt: float) -> list[tuple[str, bool]]:
    """In words, those in which it exchanges energy, and whether it is the mode that is fed."""
    described = []
    for other in (
        peak for peak in found.peaks if peak.key is not None and own.is_disturbed_by(peak)
    ):
        low, high = sorted([own, other], key=lambda peak: peak.frequency)
        near = resonance_order(low.frequency, high.frequency)
        fed = refine(found, high.frequency) if near else None
        if fed and fed.assessment.driver == found.modes[low.key or 0].key:
            described.append((describe_resonance(low.frequency, high.frequency, dt), high is own))
    return described


def _is_misfit_of_another(found: Survey, own: Peak) -> bool:
    """Whether it lies under a far stronger mode, and is hardly more than the model misses there."""
    wave = found.modes[own.key or 0]
    for peak in (p for p in found.peaks if p.key is not None and _ROUGH * p.energy > own.energy):
        host = wave.correlation(found.modes[peak.key or 0]) > _CLOSE and refine(
            found, peak.frequency
        )
        if host and _ABOVE_MISFIT * host.assessment.misfit**2 * peak.energy > own.energy:
            return True
    return False


def judge_peak(found: Survey, frequency: float, dt: float) -> Verdict:
    """Whether the peak at this frequency, in cycles per sample, is a mode of its own, and clean."""
    peak, refinement = peak_meant(found.peaks, frequency), refine(found, frequency)
    if peak is not None and peak.kind != "mode":
        return Verdict([doubt(peak.kind)], [])
    resonances = _resonances(found, peak, dt) if peak else []
    doubts = [d for d in found.doubts if d.code in _OF_A_PEAK]
    doubts += [doubt("driven", resonance=words) for words, fed in resonances if fed][:1]
    if refinement is not None:
        mode, misfit, prominence, *_, bent, overlap = refinement.assessment
        # The larger a trend, the cleaner the signal that it needs.
        rates = np.abs(mode.coefficients.real)
        steepness = np.clip(rates.max() / (rates.min() + 1e-300), 1, 3)
        disturbed = (overlap > _CORRELATED and misfit > _DISTURBED) or (overlap > _CLOSE and bent)
        beneath = peak is not None and _is_misfit_of_another(found, peak)
        if beneath or overlap > _INSEPARABLE or (overlap > _CLOSE and misfit > _UNRESOLVED):
            doubts.append(doubt("unresolved"))
        elif disturbed or (prominence < _PLAIN and misfit * steepness > _ROUGH):
            doubts.append(doubt("unsure_trend"))
    return Verdict(doubts, [words for words, _ in resonances])


def best_channel_of(found: Survey, assessment: Assessment) -> int:
    """The first channel, unless it hardly sees the mode, or spoils it."""
    # Beside its own deviation, a channel of mere noise would show any weak mode.
    mode, scale = assessment.mode, found.scale if found.noise is None else found.noise
    shape = np.abs(mode.weights[0] @ mode.components) / scale
    shape[_spoiled(assessment)] = 0.0
    best = int(np.argmax(shape))
    if not best or not shape[0] > FAINT * shape[best]:
        return best
    with np.errstate(all="ignore"):
        reach = [mode.trusted(weights_of(k, len(scale), ())) for k in (0, best)]
    first, other = (np.ptp(curves.radii) * ("all" not in cuts) for curves, cuts in reach)
    return 0 if first >= 0.8 * other else best


def _spoiled(assessment: Assessment) -> list[int]:
    """Among the recordings' channels. A principal component is none of those."""
    rows = assessment.mode.components[assessment.spoiled]
    return [int(row.argmax()) for row in rows if np.count_nonzero(row) == 1]


def channel_notes(assessment: Assessment, names: Sequence[str]) -> list[str]:
    return [
        f"Channel {names[k] if names else k} holds something else near this mode, and is set aside "
        "for it."
        for k in _spoiled(assessment)
    ]


def equivalent_linear(
    assessment: Assessment, weights: Array, dt: float, doubts: Sequence[Doubt]
) -> LinearMode | None:
    """Over the amplitudes of the curve. None if even that is in doubt."""
    mode = assessment.mode
    with np.errstate(all="ignore"):
        values, margins = mode.mean(weights, mode.trusted(weights)[0].radii, not doubts)
    plain = assessment.prominence > _LEAST_PROMINENCE and not any(
        d.code in _OF_A_PEAK[:5] for d in doubts
    )
    if doubts and not (
        plain and not mode.settles and NORMAL_QUANTILE * margins[1] < _WIDEST_INTERVAL * values[1]
    ):
        return None
    rows = values[:, None] + np.outer(margins, [0, -NORMAL_QUANTILE, NORMAL_QUANTILE])
    (frequency, low, high), (damping, least, most) = (rows / [[2 * np.pi * dt], [1]]).tolist()
    return LinearMode(frequency, damping, (low, high), (least, most))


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
    curve = Backbone(
        curves.rms,
        to_hertz * curves.frequency,
        curves.damping,
        curves.peak,
        to_hertz * (curves.frequency[:, None] + np.outer(curves.frequency_margin, half)),
        curves.damping[:, None] + np.outer(curves.damping_margin, half),
        tuple(doubts),
        tuple(notes),
    )
    curve = with_limit_cycles(curve) if mode.self_excited else curve
    if mode.settles and not (doubts or any(cycle.stable for cycle in curve.limit_cycles)):
        return replace(curve, doubts=(doubt("no_cycle"),))
    return curve


def with_peak_doubts(curve: Backbone, known: Sequence[str]) -> Backbone:
    """A refined curve, which only the `known` doubts about its peak concern."""
    doubts = [d for d in as_doubts(known) if d.code in _OF_A_PEAK]
    return with_shape_doubts(curve, [*doubts, *curve.doubts])


def with_shape_doubts(curve: Backbone, doubts: list[Doubt]) -> Backbone:
    # An odd shape is no news where the fit itself is in doubt.
    if all(d.code in _OF_A_PEAK for d in doubts):
        if curve.damping_ratio.min() <= 0 and not curve._self_excited:
            doubts.append(doubt("negative_damping"))
        elif n_turns(curve.damping_ratio, 0.25 * float(np.median(abs(curve.damping_ratio)))) > 2:
            doubts.append(doubt("damping_swings"))
    return replace(curve, doubts=tuple(doubts))
