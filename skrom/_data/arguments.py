"""Checks of constructor arguments, made when fitting."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._messages import Message
from ..exceptions import DataError
from .sampling import Sampling


def _is_one_of(value: Any, choices: tuple[Any, ...]) -> bool:
    return (value is None or isinstance(value, str)) and value in choices


def _refuse(name: str, value: Any, wanted: list[str], choices: tuple[Any, ...]) -> None:
    raise ValueError(
        f"{name} must be {' or '.join([*wanted, *map(repr, choices)])}, not {value!r}."
    )


def check_integer(name: str, value: Any, least: int, *choices: Any) -> None:
    if not (_is_one_of(value, choices) or (isinstance(value, Integral) and int(value) >= least)):
        _refuse(name, value, [f"an integer of at least {least}"], choices)


def check_positive(name: str, value: Any, *choices: Any, infinite: bool = False) -> None:
    positive = isinstance(value, Real) and float(value) > 0 and (infinite or float(value) < np.inf)
    if not (_is_one_of(value, choices) or positive):
        _refuse(name, value, ["a positive number"], choices)


def check_choice(name: str, value: Any, *choices: Any) -> None:
    if not _is_one_of(value, choices):
        _refuse(name, value, [], choices)


def read_frequencies(name: str, value: Any, dt: float, *, zero: bool = False) -> list[float]:
    """One or several frequencies below the Nyquist frequency of `dt`."""
    if value is None:
        return []
    try:
        values = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not values.size or not np.all(values >= 0 if zero else values > 0):
        _refuse(name, value, ["a positive number", "a sequence of them"], (None,))
    if values.max() >= 0.5 / dt:
        limit = f"is not below the Nyquist frequency, {0.5 / dt:g}, of data with dt={dt:g}."
        units = "give frequencies in cycles per unit of time (Hz), not in radians."
        raise DataError(
            Message.of(
                f"{name}={values.max():g} {limit}",
                f"State the sampling interval as dt on the first step, and {units}",
                command_cause=f"--frequency {values.max():g} {limit}",
                command_remedy=f"Check --fs, and {units}",
            )
        )
    return values.tolist()


def resolve_dt(stated: float | None, sampling: Sampling) -> float:
    """The time between two rows, from this step's `dt` and from what came with the data."""
    check_positive("dt", stated, None)
    if stated is None and sampling.lost:
        raise DataError(
            "X was made from the output of a skrom step, in a way that loses the time between its "
            "rows. Pass that output as it is, or a slice of it; or state that time as dt."
        )
    if stated is None or sampling.dt is None:
        return float((stated or sampling.dt or 1.0) * sampling.stride)
    if not np.isclose(stated, [sampling.dt, sampling.dt * sampling.stride], 1e-6, 0).any():
        raise DataError(
            f"dt={stated:g} disagrees with dt={sampling.dt:g}, which came with the data from the "
            "file or the step before. State dt once, on the first step."
        )
    return float(sampling.dt * sampling.stride)
