"""What raw recordings show: their free decays, their modes and tones, and their flaws."""

from typing import Any, NamedTuple

import numpy as np

from .._data.progress import progress, report
from .._data.trajectories import Trajectories
from .._decays.findings import SHORTEST, Findings, Stretch, drifts, groups_of
from .._decays.spectrum import peaks_of
from .._foliation.linear.components import Components, noise_of, principal_components
from .._foliation.linear.subspace import MANY_CHANNELS, chunks, projected, time_runs_down
from .._messages import Message
from .._results.doubts import doubt
from .._signal.events import dominant_frequency, find_events, skips_raw_samples
from .._signal.spectrum import Peak, find_peaks, without_drift
from .._typing import Array
from ..exceptions import DataError
from .plumbing.validation import has_more_channels_than_samples, transposed_message
from .recent import decomposed

# The raw samples of this many decays are fitted: the strongest.
MOST_DECAYS = 24
# More channels than this are fitted as principal components. Many are embedded as such too.
_MOST_FITTED = 8
# Samples that a model follows to this share of their size are in order.
_EXPLAINED = 0.1


class Survey(NamedTuple):
    """What the raw recordings show. Frequencies are in cycles per sample."""

    mean: Array
    scale: Array
    period: float
    spans: Array  # (recording, start, stop) of each free decay
    decays: list[Array]  # the strongest first, in standard deviations
    peaks: list[Peak]
    drifts: bool
    flaws: list[str]
    reduction: Components | None  # if `decays` hold these in place of the channels
    findings: Findings | None  # the fit of the raw samples, unless nothing rings
    components: Array  # from the channels of that fit to those of the recordings
    groups: list[list[int]]  # of recordings that share their modes
    noise: Array | None = None  # of each channel, if the fit is of components
    events: Array | None = None  # the `spans` between hits, before that fit has cut them


def survey(data: Trajectories, dt: float | None) -> Survey:
    """Find the free decays, and fit all that rings in them. Mains hum is known only if `dt` is.

    The result depends on nothing else, so it is made once and kept with the recordings.
    """
    if dt not in data.surveys:
        with np.errstate(all="ignore"), progress(False):
            data.surveys[dt] = _surveyed(data, dt)
    return data.surveys[dt]


def _statistics(data: Trajectories) -> tuple[Array, Array]:
    if max(len(x) for x in data.values) < 4:
        cause = f"{data.name(0)} has {len(data.values[0])} sample(s), too few for a window."
        remedies = "Pass recordings that are several periods long.", "Record for longer."
        raise DataError(Message.of(cause, *remedies))
    n = sum(map(len, data.values))
    mean = np.sum([x.sum(axis=0, dtype=float) for x in data.values], axis=0) / n
    centred = (part - mean for x in data.values for part in chunks(x))
    deviation = np.sqrt(sum(np.einsum("nc,nc->c", x, x) for x in centred) / n)
    constant = ~(deviation > 1e-13 * np.abs(mean))
    if constant.all():
        remedies = "Check the sensors, and the columns passed.", "Check the sensors, and --channel."
        raise DataError(Message.of("Every channel is constant.", *remedies))
    return mean, np.where(constant, deviation.max(), deviation)


def _reduced(data: Trajectories, mean: Array, scale: Array) -> tuple[Components, list[Array]]:
    report("reducing the channels")
    reduction = principal_components(list(data.values), mean, scale)
    scores = [projected(x, mean, reduction.forward.T / scale) for x in data.values]
    if has_more_channels_than_samples(data):
        backward, triangle = np.linalg.qr(reduction.backward.T)
        if not time_runs_down([y @ triangle.T for y in scores], backward, states=False):
            raise DataError(transposed_message(data))
    return reduction, scores


def _surveyed(data: Trajectories, dt: float | None) -> Survey:
    mean, scale = _statistics(data)
    reduction, fitted = _reduced(data, mean, scale) if len(scale) > _MOST_FITTED else (None, [])
    components = np.diag(scale) if reduction is None else reduction.backward * scale
    noise = None if reduction is None else noise_of(list(data.values), mean, scale, reduction)
    records = fitted
    if len(scale) <= MANY_CHANNELS:
        records, reduction = [(x - mean) / scale for x in data.values], None
        fitted = fitted or records
    report("finding the modes")
    period = 1 / dominant_frequency(max(records, key=_strength))
    stretches = _stretches(records, period)
    events = _spans(stretches)
    stretches.sort(key=lambda s: -_strength(records[s.recording][s.first : s.stop]))
    chosen = [s for s in stretches if s.stop - s.first >= SHORTEST][:MOST_DECAYS]
    findings = None
    if chosen:
        findings = decomposed(fitted, chosen, period)
        stretches = findings.stretches + [s for s in stretches if s not in chosen]
        findings = findings if findings.model.modes else None
    decays = [records[s.recording][s.first : s.stop] for s in stretches]
    explained = findings is not None and findings.model.unexplained < _EXPLAINED
    if not explained and skips_raw_samples(decays[:MOST_DECAYS], period):
        raise DataError(doubt("shuffled"))
    if findings is None:
        peaks = without_drift(find_peaks(decays[:MOST_DECAYS]), max(map(len, decays)))
    else:
        peaks = peaks_of(findings.model, dt)
    drifting = findings is not None and drifts(findings.model)
    groups = [] if findings is None else groups_of(findings)
    flaws = _flaws(data, stretches, groups)
    if hum := [f"{peak.frequency / (dt or 1):.4g}" for peak in peaks if peak.kind == "hum"]:
        flaws.append(f"The steady tone at {_listed(hum)} Hz is taken for mains hum, and left out.")
    if drifting:
        flaws.append("The signal drifts, so amplitudes are measured from each cycle's own mean.")
    return Survey(
        mean,
        scale,
        period,
        _spans(stretches),
        decays,
        peaks,
        drifting,
        flaws,
        reduction,
        findings,
        components,
        groups,
        noise,
        events,
    )


def _spans(stretches: list[Stretch]) -> Array:
    return np.array(sorted((s.recording, s.first, s.stop) for s in stretches))


def _stretches(records: list[Array], period: float) -> list[Stretch]:
    """Between the hits."""
    found = [
        Stretch(k, min(impact, first), first, stop, clipped)
        for k, x in enumerate(records)
        for impact, first, stop, clipped in find_events(x, period)
        if stop - first >= 4
    ]
    return found or [Stretch(k, 0, 0, len(x)) for k, x in enumerate(records) if len(x) >= 4]


def _flaws(data: Trajectories, stretches: list[Stretch], groups: list[list[int]]) -> list[str]:
    flaws = []
    for k in sorted({s.recording for s in stretches}):
        own, name = sorted(s for s in stretches if s.recording == k), data.name(k, capital=True)
        if len(own) > 1:
            flaws.append(
                f"{name} has a second hit or a jump near sample "
                f"{_listed([s.first for s in own[1:]])}. Each decay is used on its own."
            )
        if until := max(s.first * s.clipped for s in own):
            flaws.append(f"{name} is clipped until sample {until}, and is used from there on.")
    if len(groups) > 1:
        named = "; ".join(_listed([data.name(k) for k in group]) for group in groups)
        flaws.append(
            f"The recordings do not share their modes, as if they were of different structures. "
            f"They are analysed as {len(groups)} groups: {named}."
        )
    return flaws


def _strength(x: Array) -> float:
    # Single precision, so that rounding cannot reorder equal recordings.
    return float(np.float32(x.var(axis=0).sum() * len(x)))


def _listed(items: list[Any]) -> str:
    return ", ".join(map(str, items[:6])) + (" and more" if len(items) > 6 else "")


def require_decay(found: Survey) -> None:
    """With no spectral peak, only a smooth signal may be a decay: a short or heavily damped one."""
    x = found.decays[0] - found.decays[0].mean(axis=0)
    if found.peaks:
        raise DataError(
            Message.of(
                "The only tones in the signal are steady ones at the mains frequency: there is no "
                "decaying mode.",
                "Record a free decay, or name the mode in frequencies=.",
                "Record a free decay, or name the mode with --frequency.",
            )
        )
    if np.sum(x[1:] * x[:-1]) < 0.5 * np.sum(x * x):
        raise DataError(
            Message.of(
                "No mode stands out in the spectrum: the signal is noise, or its rows are shuffled "
                "in time.",
                "Record a free decay, keep its rows in order, or name the mode in frequencies=.",
                "Record a free decay, keep its rows in order, or name the mode with --frequency.",
            )
        )
