"""Recordings by their value of the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.trajectories import Source, Trajectories
from .._typing import Array
from ..exceptions import DataError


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


def distances(values: Array, value: Array) -> Array:
    return np.linalg.norm((values - value) / np.ptp(values, axis=0), axis=1)


def from_the_middle(values: Array) -> Array:
    """The order in which to follow a mode through the conditions."""
    return np.argsort(distances(values, np.median(values, axis=0)).round(9), kind="stable")
