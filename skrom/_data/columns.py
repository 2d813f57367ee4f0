"""Columns that are not responses: the measured inputs, and the parameters of each recording."""

from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..exceptions import DataError
from .trajectories import Trajectories


class Columns(NamedTuple):
    """The positions of each kind among all the columns."""

    responses: tuple[int, ...]
    inputs: tuple[int, ...]
    parameters: tuple[int, ...]


def as_list(named: Any) -> list[Any]:
    """One column may be named without a list."""
    return [] if named is None else list(named) if np.ndim(named) == 1 else [named]


def _positions(argument: str, named: Any, n: int, channels: tuple[str, ...]) -> tuple[int, ...]:
    found = []
    for key in as_list(named):
        column = channels.index(key) if isinstance(key, str) and key in channels else key
        whole = isinstance(column, Integral) and not isinstance(column, bool)
        if not whole or not -n <= int(column) < n:
            names = f" or names ({list(channels)})" if channels else ""
            raise DataError(
                f"{argument} must list positions{names} of the {n} columns, not {key!r}."
            )
        found.append(int(column) % n)
    return tuple(found)


def find_columns(inputs: Any, parameters: Any, n: int, channels: tuple[str, ...]) -> Columns:
    driving = _positions("inputs", inputs, n, channels)
    constant = _positions("parameters", parameters, n, channels)
    if len({*driving, *constant}) < len(driving) + len(constant):
        raise DataError("inputs and parameters name a column twice. Name each once.")
    responses = tuple(k for k in range(n) if k not in (*driving, *constant))
    if not responses:
        raise DataError(
            f"All {n} feature(s) are inputs or parameters. Pass the responses beside them."
        )
    return Columns(responses, driving, constant)


def split_columns(data: Trajectories, inputs: Any, parameters: Any) -> Trajectories:
    """The responses, with their inputs and parameters. Made once, as they carry the survey."""
    if not as_list(inputs) and not as_list(parameters):
        return data
    if data.inputs is not None or data.parameters is not None:
        raise DataError(
            "An earlier step has already set the inputs and parameters aside. Name them on the "
            "first step alone."
        )
    if as_list(inputs) and data.sampling.self_excited:
        raise DataError("A model takes inputs or self_excited=True, not both. Leave one out.")
    columns = find_columns(inputs, parameters, data.n_features, data.channels)
    if columns not in data.responses:
        data.responses[columns] = _split(data, columns)
    return data.responses[columns]


def _split(data: Trajectories, columns: Columns) -> Trajectories:
    def labels(of_all: tuple[str, ...], kept: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(of_all[k] for k in kept) if of_all else ()

    def names(kept: tuple[int, ...]) -> tuple[str, ...]:
        return labels(data.channels, kept) or tuple(f"column {k}" for k in kept)

    responses, inputs, parameters = map(list, columns)
    for k, x in enumerate(data.values):
        for name, column in zip(names(columns.parameters), parameters, strict=True):
            if np.ptp(x[:, column]) > 1e-6 * np.abs(x[:, column]).max():
                raise DataError(
                    f"The parameter {name} changes within {data.name(k)}. Give each recording one "
                    "value, such as its mean, or cut the recording where the value changes."
                )
    values = np.array([x[0, parameters] for x in data.values], dtype=float)
    return replace(
        data,
        values=[x[:, responses] for x in data.values],
        inputs=[x[:, inputs] for x in data.values] if inputs else None,
        parameters=values if parameters else None,
        sampling=replace(
            data.sampling,
            input_names=names(columns.inputs),
            input_units=labels(data.units, columns.inputs),
            parameter_names=names(columns.parameters),
        ),
        successors=None if data.successors is None else data.successors[:, responses],
        channels=labels(data.channels, columns.responses),
        units=labels(data.units, columns.responses),
        quantities=labels(data.quantities, columns.responses),
        points=labels(data.points, columns.responses),
        header=None,
        source=None,
    )


def declared(data: Trajectories, self_excited: Any) -> Trajectories:
    """The same recordings, marked if they are self-excited. Made once, as they carry the survey."""
    if not isinstance(self_excited, bool | np.bool_):
        raise DataError(f"self_excited must be True or False, not {self_excited!r}.")
    if not self_excited or data.sampling.self_excited:
        return data
    if data.sampling.readout is not None:
        raise DataError(
            "The embedder has already cut the recordings to their decays. Pass self_excited=True "
            "to the embedder, and not to a later step."
        )
    if "self_excited" not in data.responses:
        sampling = replace(data.sampling, self_excited=True)
        data.responses["self_excited"] = replace(data, sampling=sampling)
    return data.responses["self_excited"]


def among_responses(hammer: Any, data: Trajectories, inputs: Any, parameters: Any) -> Any:
    """The hammer's position, once the inputs and parameters of `data` are set aside."""
    if hammer is None or not (as_list(inputs) or as_list(parameters)):
        return hammer
    responses = find_columns(inputs, parameters, data.n_features, data.channels).responses
    (column,) = _positions("hammer", [hammer], data.n_features, data.channels)
    if column not in responses:
        raise DataError(f"hammer={hammer!r} is also an input or a parameter. Name it once.")
    return responses.index(column)


def refuse_unfitted(data: Trajectories) -> None:
    if data.inputs is not None:
        raise NotImplementedError("This model cannot be fitted with inputs. Leave them out.")
