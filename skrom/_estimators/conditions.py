"""Recordings by their value of the parameters, and a survey that takes each value on its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._data.trajectories import Source, Trajectories
from .._foliation.linear.components import Components, principal_components
from .._messages import Message
from .._signal.spectrum import SAME_MODE, Peak
from .._typing import Array
from ..exceptions import DataError
from .survey import survey

# A peak that moves by less than this share needs no wider band.
_STEADY = 0.005


class Condition(NamedTuple):
    value: Array  # of each parameter
    recordings: Array  # their positions
    data: Trajectories  # without parameters


def described(names: Sequence[str], value: Array) -> str:
    return ", ".join(f"{name} = {x:.6g}" for name, x in zip(names, value, strict=True))


def conditions_of(data: Trajectories) -> list[Condition]:
    """By rising value. Made once, as they carry their surveys."""
    assert data.parameters is not None
    values, labels = np.unique(data.parameters, axis=0, return_inverse=True)
    raw = data.source.trajectories if data.source else None
    earlier = [] if raw is None or raw.parameters is None else conditions_of(raw)
    found = []
    for k, value in enumerate(values):
        rows, key = np.flatnonzero(labels.ravel() == k), ("condition", k)
        if key not in data.responses:
            source = None
            if data.source and earlier:
                origins = tuple(data.source.origins[row] for row in rows)
                source = Source(earlier[k].data, data.source.step, origins)
            data.responses[key] = _part(data, rows, source)
        found.append(Condition(value, rows, data.responses[key]))
    return found


def _part(data: Trajectories, rows: Array, source: Source | None) -> Trajectories:
    def taken(items: Any) -> list[Any]:
        return [items[row] for row in rows] if len(items) else []

    return replace(
        data,
        values=taken(data.values),
        form="list",
        sampling=replace(data.sampling, parameter_names=()),
        usable=taken(data.usable),
        names=tuple(map(data.name, rows)),
        forces=taken(data.forces),
        header=None,
        parameters=None,
        source=source,
    )


def require_variety(values: Array, names: Sequence[str]) -> None:
    """`values` has a row for each condition."""
    if len(names) > 2:
        raise DataError(f"A family has one or two parameters, not {len(names)}. Leave some out.")
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) <= 1e-6 * np.abs(column).max():
            raise DataError(
                f"The parameter {name} has one value, {column[0]:.6g}, so its effect cannot be "
                "found. Add recordings at other values, or leave its column out."
            )
    scaled = (values - values.mean(axis=0)) / np.ptp(values, axis=0)
    if np.linalg.matrix_rank(scaled, rtol=0.01) < len(names):
        raise DataError(
            f"The parameters {' and '.join(names)} change in step, so their effects cannot be told "
            "apart. Add recordings in which only one changes, or leave one's column out."
        )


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
        findings=None,
        components=components,
        groups=[],
        events=None,
    )


def distances(values: Array, value: Array) -> Array:
    return np.linalg.norm((values - value) / np.ptp(values, axis=0), axis=1)


def from_the_middle(values: Array) -> Array:
    """The order in which to follow a mode through the conditions."""
    return np.argsort(distances(values, np.median(values, axis=0)).round(9), kind="stable")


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
