"""The survey of a family, which takes each value of the parameters on its own."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._data.trajectories import Trajectories
from ..._decays.survey import survey
from ..._families.conditions import (
    conditions_of,
    described,
    distances,
    from_the_middle,
    require_variety,
)
from ..._foliation.linear.components import Components, principal_components
from ..._messages import Message
from ..._signal.spectrum import SAME_MODE, Peak
from ..._typing import Array
from ...exceptions import DataError

# A peak that moves by less than this share needs no wider band.
_STEADY = 0.005


def survey_conditions(data: Trajectories, dt: float | None) -> None:
    """Keep with the recordings one survey whose peaks are as wide as the modes move."""
    if dt in data.surveys:
        return
    if data.inputs is not None:
        raise DataError("A model takes inputs or parameters, not both. Fit each condition apart.")
    conditions, names = conditions_of(data), data.sampling.parameter_names
    values, surveys = np.array([condition.value for condition in conditions]), []
    require_variety(values, names)
    for value, _, part in conditions:
        try:
            surveys.append(survey(part, dt))
        except DataError as error:
            raise DataError(Message.quoting(error, f"At {described(names, value)}: ")) from None
    scale = np.sqrt(np.mean([found.scale**2 for found in surveys], axis=0))
    spans, decays = [], []
    for (_, rows, part), found in zip(conditions, surveys, strict=True):
        spans += [(rows[k], first, stop) for k, first, stop in found.spans]
        decays += [(part.values[k][a:b] - found.mean) / scale for k, a, b in found.spans]
    decays.sort(key=lambda x: -np.sum(x**2))
    reduction, components = None, np.diag(scale)
    if surveys[0].reduction is not None:
        forward, backward = principal_components(decays)
        # At equal variances, a small change in a mode's shape would look like another shape.
        sizes = np.linalg.norm(backward, axis=1) / np.linalg.norm(backward[0])
        reduction = Components(forward * sizes, backward / sizes[:, None])
        decays, components = [x @ reduction.forward for x in decays], reduction.backward * scale
    data.surveys[dt] = surveys[0]._replace(
        mean=np.mean([found.mean for found in surveys], axis=0),
        scale=scale,
        period=float(np.median([found.period for found in surveys])),
        spans=np.array(sorted(spans)),
        decays=decays,
        peaks=_merged(values, [found.peaks for found in surveys]),
        drifts=any(found.drifts for found in surveys),
        flaws=list(dict.fromkeys(flaw for found in surveys for flaw in found.flaws)),
        reduction=reduction,
        fit=None,
        components=components,
        groups=[],
        events=None,
    )


def _merged(values: Array, peaks: list[list[Peak]]) -> list[Peak]:
    """Each peak continues the one at the nearest condition. The strongest come first."""
    tracks: list[dict[int, Peak]] = []
    for k in from_the_middle(values):
        gaps = distances(values, values[k])
        ends = [track[min(track, key=gaps.__getitem__)] for track in tracks]
        costs = np.ones((len(peaks[k]), len(ends)))
        for i, j in np.ndindex(*costs.shape):
            gap = abs(np.log(peaks[k][i].frequency / ends[j].frequency))
            if gap < 2 * SAME_MODE and peaks[k][i].kind == ends[j].kind:
                costs[i, j] = gap
        matched = {i: j for i, j in zip(*linear_sum_assignment(costs), strict=True)}
        for i, peak in enumerate(peaks[k]):
            if i in matched and costs[i, matched[i]] < 1:
                tracks[matched[i]][k] = peak
            else:
                tracks.append({k: peak})
    merged = []
    for track in tracks:
        own = list(track.values())
        low = min(peak.frequency - peak.spread for peak in own)
        high = max(peak.frequency + peak.spread for peak in own)
        middle, spread = (low + high) / 2, (high - low) / 2
        energy = sum(peak.energy for peak in own) / len(values)
        lasting = min(peak.decay_time for peak in own)
        merged.append(Peak(middle, energy, own[0].kind, lasting, spread * (spread > _STEADY * low)))
    return sorted(merged, key=lambda peak: -peak.energy)
