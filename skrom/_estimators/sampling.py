"""What one pipeline step tells the next about its output.

A stock Pipeline hands on nothing but the array, so the facts travel on it: as an attribute of an
ndarray subclass, or in a DataFrame's `attrs`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array


@dataclass(frozen=True, eq=False)
class Sampling:
    dt: float | None = None  # of the signal
    stride: int = 1
    overlap: int = 1  # successive states that share their noise
    readout: Array | None = None  # (n_channels, n_states): the paper's w*
    n_dynamic: int | None = None  # leading columns that the encoder may use
    n_decoded: int | None = None  # leading columns that the decoder predicts
    same_unit: bool = False  # True if a small column is an unimportant one
    keep_mean: bool = True  # False if the signal drifts
    # (cycles a sample, reason) for bands that cannot be trusted
    doubts: tuple[tuple[float, str], ...] = ()
    usable: Array | None = None  # the rows that lie in a free decay
    latent: bool = False  # the output of an encoder


class Tagged(np.ndarray):
    """An array that keeps its `sampling` through arithmetic and the selection of rows."""

    sampling: Sampling | None

    def __array_finalize__(self, source: Any) -> None:
        same = getattr(source, "shape", None) == self.shape
        self.sampling = getattr(source, "sampling", None) if same else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return tag(plain, self.sampling) if plain.shape == self.shape else plain[()]

    def __getitem__(self, key: Any) -> Any:
        result = np.asarray(self)[key]
        keys = list(key) if isinstance(key, tuple) else [key]
        while keys and (keys[-1] is ... or _is_everything(keys[-1])):
            keys.pop()
        rows_only = len(keys) < self.ndim and not any(k is ... or k is None for k in keys)
        if self.sampling is None or not rows_only or result.ndim < 2:
            return result
        usable = self.sampling.usable
        in_time = keys[-1] if len(keys) == self.ndim - 1 else None
        step = abs(in_time.step or 1) if isinstance(in_time, slice) else 1
        sampling = replace(
            self.sampling,
            stride=self.sampling.stride * step,
            usable=None if usable is None else usable[tuple(keys)],
        )
        return tag(result, sampling)

    def __reduce__(self) -> Any:
        return tag, (np.asarray(self), self.sampling)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _is_everything(key: Any) -> bool:
    return isinstance(key, slice) and key == slice(None)


def tag(values: Any, sampling: Sampling | None) -> Any:
    if isinstance(values, np.ndarray):
        values = values.view(Tagged)
        values.sampling = sampling
    elif hasattr(values, "attrs"):
        values.attrs["skrom"] = sampling
    return values


def sampling_of(values: Any) -> Sampling | None:
    if isinstance(values, Tagged):
        return values.sampling
    if hasattr(values, "channels") and hasattr(values, "dt"):
        return Sampling(dt=values.dt)
    return getattr(values, "attrs", {}).get("skrom")
