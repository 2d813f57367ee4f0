"""The same modes in several analyses, and where their curves differ by more than their bands."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import linear_sum_assignment

from .._families.trends import spaced
from .._results.analysis import Analysis, Mode
from .._results.backbone import Backbone
from .._signal.spectrum import SAME_MODE
from .._typing import Array
from ..exceptions import DataError
from .free_mode import subject_of, table_of
from .pipelines import take_apart

BANDS = {"frequency": "frequency_band", "damping_ratio": "damping_band"}
_LEAST_MAC = 0.5
# The chance of a false claim in a whole comparison, and the independent points on one curve.
_LEVEL, _N_INDEPENDENT = 0.05, 3
# A difference over fewer of the 100 shared amplitudes is as likely the fault of a curve's end.
_SHORTEST = 10
# Other modes bend a curve alike in all of a few hits, so its band cannot show that. A gap below
# this share of the curves' own change with amplitude may be no more than another mix of modes.
_CONFOUNDED = 0.03


class Difference(NamedTuple):
    """`later` against `earlier`, which are positions among the analyses."""

    earlier: int
    later: int
    quantity: str
    amplitudes: tuple[float, float]  # RMS
    changes: tuple[float, float]  # at those two, as shares of the earlier value


class Match(NamedTuple):
    """One mode. The keys are positions among the analyses."""

    modes: dict[int, Mode]
    macs: dict[int, float]  # with the first shape, where there are several channels
    channel: int
    curves: dict[int, Backbone]  # the trusted ones, all in that channel
    differences: list[Difference]
    untested: list[tuple[int, int]]  # pairs with no bands, or no amplitudes in common

    @property
    def frequency(self) -> float:
        return float(np.median([mode.frequency for mode in self.modes.values()]))


def compare(analyses: list[Analysis]) -> list[Match]:
    """By rising frequency."""
    matches = sorted(map(_match, _tracks(analyses)), key=lambda match: match.frequency)
    pairs = [list(combinations(match.curves, 2)) for match in matches]
    n_tests = max(_N_INDEPENDENT * len(BANDS) * sum(map(len, pairs)), 1)
    widening = float(stats.norm.isf(_LEVEL / 2 / n_tests) / stats.norm.isf(0.025))
    for match, own in zip(matches, pairs, strict=True):
        for i, j in own:
            found = differences(match.curves[i], match.curves[j], widening)
            match.untested.extend([(i, j)] * (found is None))
            match.differences.extend(Difference(i, j, *stretch) for stretch in found or ())
    return matches


def differences(
    earlier: Backbone, later: Backbone, widening: float
) -> list[tuple[str, tuple[float, float], tuple[float, float]]] | None:
    """Where the bands do not meet, and the gap exceeds its own band, widened for many tests."""
    bottom = max(earlier.amplitude[0], later.amplitude[0])
    top = min(earlier.amplitude[-1], later.amplitude[-1])
    if top < 1.02 * bottom or earlier.damping_band is None or later.damping_band is None:
        return None
    amplitude, found = spaced(bottom, top, 100).clip(bottom, top), []
    curves = earlier.at(amplitude), later.at(amplitude)
    for quantity, band in BANDS.items():
        before, after = (getattr(curve, quantity) for curve in curves)
        halves = [np.ptp(getattr(curve, band), axis=1) / 2 for curve in curves]
        limit = np.maximum(sum(halves), widening * np.hypot(*halves))
        limit = limit.clip(_CONFOUNDED * max(np.ptp(before), np.ptp(after)))
        for beyond in (after - before > limit, before - after > limit):
            runs = np.flatnonzero(np.diff(beyond, prepend=False, append=False)).reshape(-1, 2)
            for first, stop in runs[np.ptp(runs, axis=1) >= _SHORTEST]:
                ends = [first, stop - 1]
                (low, high), (start, end) = amplitude[ends], after[ends] / before[ends] - 1
                found.append((quantity, (float(low), float(high)), (float(start), float(end))))
    return found


class _Seen(NamedTuple):
    mode: Mode
    shape: Array | None


def _seen(mode: Mode) -> _Seen:
    try:
        with np.errstate(all="ignore"):
            shape = table_of(subject_of(mode, None, None)).shapes[0]
    except DataError:
        return _Seen(mode, None)
    return _Seen(mode, shape if len(shape) > 1 and np.isfinite(shape).all() else None)


def _mac(one: _Seen, other: _Seen) -> float | None:
    if one.shape is None or other.shape is None:
        return None
    sizes = np.linalg.norm(one.shape) * np.linalg.norm(other.shape)
    return float(np.abs(np.vdot(one.shape, other.shape) / sizes) ** 2)


def _cost(one: _Seen, other: _Seen) -> float:
    """Under one for modes that may be the same. A like shape allows twice the shift."""
    gap, mac = abs(np.log(one.mode.frequency / other.mode.frequency)), _mac(one, other)
    if mac is None:
        return float(min(gap / SAME_MODE, 1.0))
    return float(min(np.hypot(gap / (2 * SAME_MODE), (1 - mac) / (1 - _LEAST_MAC)), 1.0))


def _tracks(analyses: list[Analysis]) -> list[dict[int, _Seen]]:
    """Each analysis continues the modes of those before it."""
    tracks: list[dict[int, _Seen]] = []
    for k, analysis in enumerate(analyses):
        modes = [m for m in analysis.modes if not {d.code for d in m.doubts} & {"harmonic", "hum"}]
        found, costs = list(map(_seen, modes)), np.ones((len(modes), len(tracks)))
        for i, j in np.ndindex(*costs.shape):
            costs[i, j] = min(_cost(found[i], known) for known in tracks[j].values())
        # Squares keep modes that all move one way in their order.
        places = dict(zip(*linear_sum_assignment(costs**2), strict=True))
        for i, own in enumerate(found):
            if i in places and costs[i, places[i]] < 1:
                tracks[places[i]][k] = own
            else:
                tracks.append({k: own})
    return tracks


def _match(track: dict[int, _Seen]) -> Match:
    modes, first = {k: own.mode for k, own in track.items()}, next(iter(track.values()))
    trusted = {k: mode for k, mode in modes.items() if mode.trusted and mode.backbone}
    channel, curves = int(next(iter(trusted.values()), first.mode).observable), {}
    for k, mode in trusted.items():
        try:
            same = mode.observable == channel
            curve = mode.backbone if same else take_apart(mode.model).curve(channel, 0)
        except DataError:
            continue
        if curve is not None and not curve.doubts:
            curves[k] = curve
    macs = {k: mac for k, own in track.items() if (mac := _mac(first, own)) is not None}
    return Match(modes, macs, channel, curves, [], [])
