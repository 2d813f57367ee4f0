"""Choose an embedder's bands, window and stride. Frequencies are in cycles per sample."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .spectrum import Peak, peak_meant

MOST_BANDS = 12
_PERIODS = 6.0
# Of the record, and of the lowest mode's decay time. Half a window is lost from the top of a curve.
_RECORD_SHARE, _DECAY_SHARE = 0.22, 0.7
_SHORTEST_PERIODS = 1.2
# In frequency bins of the window: closer sinusoids cannot be told apart.
_RESOLUTION = 1.5
# A neighbour with less energy than this does not lengthen the window.
_DISTURBING = 1e-3


class Plan(NamedTuple):
    bands: Array
    nulls: Array
    window: int
    # (band, neighbour): strong peaks that the window cannot keep out of a band.
    unresolved: list[tuple[float, float]]


def _as_peak(frequency: float, peaks: list[Peak]) -> Peak:
    """The peak that a stated frequency means, or a stand-in if the spectrum has none."""
    return peak_meant(peaks, frequency) or Peak(
        frequency, min((p.energy for p in peaks), default=1.0)
    )


def _is_swept_over(peak: Peak, peaks: list[Peak]) -> bool:
    """No window parts a peak from a stronger one whose sweep crosses its own range."""
    sweeps = (other for other in peaks if other.spread and other.energy > peak.energy)
    return any(abs(p.frequency - peak.frequency) < p.spread + peak.spread for p in sweeps)


def plan_bands(
    peaks: list[Peak], stated: Array | None, lengths: list[int], window: int | None
) -> Plan:
    """`stated` frequencies move only to the middle of a sweep. None takes the strongest modes."""
    if stated is None:
        own = [p for p in peaks if p.kind == "mode" and not _is_swept_over(p, peaks)][:MOST_BANDS]
        bands = [peak.frequency for peak in own]
    else:
        own = [_as_peak(f, peaks) for f in stated]
        bands = [
            p.frequency if p.spread and own.count(p) == 1 else f
            for p, f in zip(own, stated, strict=True)
        ]
    others = [peak for peak in peaks if peak not in own]
    if window is None:
        window = _choose_window(own, bands, [p for p in peaks if p.kind != "harmonic"], lengths)
    resolution = _RESOLUTION / window

    kept: list[tuple[float, Peak]] = []
    for band, peak in zip(bands, own, strict=True):
        crowded = any(abs(band - f) < resolution for f, _ in kept) or band < resolution / 2
        if stated is None and kept and crowded:
            others.append(peak)
        else:
            kept.append((band, peak))
    nulls, unresolved = [], []
    for other in others:
        band, peak = min(kept, key=lambda pair: abs(pair[0] - other.frequency))
        if abs(band - other.frequency) >= resolution:
            nulls.append(other.frequency)
        elif other.kind != "harmonic" and other.energy > 0.01 * peak.energy:
            unresolved.append((band, other.frequency))
    return Plan(np.sort([band for band, _ in kept]), np.array(nulls), window, unresolved)


def _choose_window(
    own: list[Peak], bands: list[float], peaks: list[Peak], lengths: list[int]
) -> int:
    gaps = [min(bands), 1 - 2 * max(bands), *np.diff(np.sort(bands))]
    for band, peak in zip(bands, own, strict=True):
        disturbing = (p for p in peaks if p is not peak and p.energy > _DISTURBING * peak.energy)
        gaps += [abs(p.frequency - band) for p in disturbing]
    needed = _PERIODS / max(min(gaps), 1e-12)
    lowest = own[int(np.argmin(bands))]
    limit = min(_RECORD_SHARE * np.median(lengths), 0.8 * min(lengths))
    limit = min(limit, _DECAY_SHARE * lowest.decay_time)
    for band, peak in zip(bands, own, strict=True):
        if peak.spread:
            limit = min(limit, 0.5 / (peak.spread + abs(peak.frequency - band)))
    # Close bands are worth more of the record than that.
    apart = min(2 / np.diff(np.sort(bands)).min(initial=1.0), 0.45 * np.median(lengths))
    # A fast decay's window must still be long enough to null a stronger mode.
    for band, peak in zip(bands, own, strict=True):
        stronger = (abs(p.frequency - band) for p in peaks if p.energy > peak.energy)
        apart = max([apart, *(2 / gap for gap in stronger if _PERIODS * gap > 2 * band)])
    shortest = min(max(_SHORTEST_PERIODS / min(bands), apart), 0.6 * max(lengths))
    return max(int(max(min(needed, limit), shortest)) | 1, 3)


def choose_stride(bands: Array, window: int) -> int:
    """Keep the lowest mode's harmonics, and the highest mode, well below the Nyquist frequency."""
    return max(1, min(int(1 / (12.3 * bands.min())), int(1 / (5.3 * bands.max())), window // 8))
