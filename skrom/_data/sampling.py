"""The adapter for a stock Pipeline, which hands on nothing but the array.

What one step tells the next travels on that array as a tag: an attribute of an ndarray subclass or
of a polars DataFrame, or in a pandas DataFrame's `attrs`. `inputs` turns tagged arrays into
`Trajectories` at once. Pickled outputs name this module, its classes and their fields.
"""

import zlib
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._typing import Array, State

_CHUNK = 65_536
# The fields of a tag that gain a first axis when trajectories are stacked.
OF_EACH_TRAJECTORY = ("usable", "inputs", "parameters")
_STATE_COLUMNS = ("dftembedder0", "pcaembedder0")


@dataclass(frozen=True, eq=False)
class Origin:
    """What a step made one trajectory from."""

    step: Any  # a fitted embedder or foliation
    given: Array  # tagged in its turn
    checksums: tuple[int, int]  # of what was given and of what was made, to notice any change
    # The Trajectories that `given` is part of, so that their survey is not made again.
    whole: Any = field(default=None, repr=False)
    position: int = 0

    def __getstate__(self) -> State:
        return {"step": self.step, "given": self.given, "checksums": self.checksums}


@dataclass(frozen=True, eq=False)
class Sampling:
    """Every field has a default, which a tag that was saved without that field takes."""

    dt: float | None = None  # of the signal
    stride: int = 1
    overlap: int = 1  # successive states that share their noise
    readout: Array | None = None  # (n_channels, n_states): w* of Szalai 2023, section 3
    n_dynamic: int | None = None  # leading columns that the encoder may use
    n_decoded: int | None = None  # leading columns that the decoder predicts
    same_unit: bool = False  # True if a small column is an unimportant one
    keep_mean: bool = True  # False if the signal drifts
    # (cycles a sample, reason) for bands that cannot be trusted
    doubts: tuple[tuple[float, str], ...] = ()
    bands: tuple[float, ...] = ()  # in cycles a sample
    sweeps: tuple[tuple[float, float], ...] = ()  # the middle and half the range of each
    latent: bool = False  # the output of an encoder
    lost: bool = False  # changed in a way that leaves the time between rows unknown
    input_names: tuple[str, ...] = ()  # of the columns that the first step set aside
    input_units: tuple[str, ...] = ()
    parameter_names: tuple[str, ...] = ()
    self_excited: bool = False  # the motion may grow, or settle on a limit cycle
    # The rest describe this one array.
    inputs: Array | None = None  # (..., n_rows, n_inputs)
    parameters: Array | None = None  # (..., n_parameters)
    usable: Array | None = None  # the rows that lie in a free decay
    rows: Array | None = None  # after a selection, their positions in the step's output
    origins: tuple[Origin, ...] = ()  # one for each trajectory
    layout: tuple[Any, Any, Array] | None = None  # a DataFrame's columns, index and row keys
    channels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    name: str = ""

    def __deepcopy__(self, memo: Any) -> Self:
        # pandas copies `attrs` deeply in every operation, and the origins hold whole recordings.
        return self

    def shared(self) -> "Sampling":
        """What holds for all the trajectories of one output."""
        bare = replace(self, usable=None, rows=None, origins=(), inputs=None, parameters=None)
        return replace(bare, layout=None, channels=(), units=(), name="")

    def with_columns_of(self, other: "Sampling") -> "Sampling":
        """With the other's inputs and parameters, and their names."""
        fields = ("inputs", "parameters", "input_names", "input_units", "parameter_names")
        return replace(self, **{name: getattr(other, name) for name in fields})

    def of_rows(self, key: Any, n_rows: int) -> "Sampling":
        if self.rows is not None:
            rows = self.rows[key]
        elif isinstance(key, slice):
            rows = np.arange(*key.indices(n_rows))
        else:
            rows = np.arange(n_rows)[key]
        if self.rows is None and len(rows) == n_rows and np.array_equal(rows, np.arange(n_rows)):
            return self
        usable = None if self.usable is None else self.usable[..., key]
        inputs = None if self.inputs is None else self.inputs[..., key, :]
        return replace(self, usable=usable, inputs=inputs, rows=rows, origins=())

    def of_trajectories(self, key: Any) -> "Sampling":
        kept = np.atleast_1d(np.arange(len(self.origins))[key]) if self.origins else ()
        own = {name: getattr(self, name) for name in OF_EACH_TRAJECTORY}
        own = {name: values[key] for name, values in own.items() if values is not None}
        return replace(self, origins=tuple(self.origins[k] for k in kept), **own)

    def timing(self) -> "Sampling":
        """What still holds when the columns are others."""
        return Sampling(
            self.dt,
            self.stride,
            bands=self.bands,
            lost=self.lost,
            rows=self.rows,
            name=self.name,
            self_excited=self.self_excited,
        ).with_columns_of(self)

    def forgotten(self) -> "Sampling | None":
        """None where the time between rows is that of untagged data anyway."""
        matters = self.lost or self.input_names or self.parameter_names
        return Sampling(lost=True) if matters or (self.dt or 1) * self.stride != 1 else None


class Tagged(np.ndarray):
    """An array that keeps its `sampling` through arithmetic and selection."""

    sampling: Sampling | None

    def __array_finalize__(self, source: Any) -> None:
        sampling = getattr(source, "sampling", None)
        same = getattr(source, "shape", None) == self.shape
        self.sampling = sampling if same or sampling is None else sampling.forgotten()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        if plain.shape == self.shape:
            return tag(plain, self.sampling)
        if self.sampling and plain.ndim > 1 and plain.shape[:-1] == self.shape[:-1]:
            return tag(plain, self.sampling.timing())
        return plain[()]

    def __getitem__(self, key: Any) -> Any:
        result, sampling = np.asarray(self)[key], self.sampling
        if sampling is None or np.ndim(result) < 2:
            return result
        keys = _key_of_each_axis(key, self.ndim)
        if keys is None:
            return tag(result, sampling.forgotten())
        *outer, rows, columns = keys
        if isinstance(rows, Integral) or isinstance(columns, Integral):
            return result
        sampling = sampling.of_trajectories(outer[0]) if outer else sampling
        sampling, every = sampling.of_rows(rows, self.shape[-2]), np.arange(self.shape[-1])
        return tag(result, sampling if np.array_equal(every[columns], every) else sampling.timing())

    def __reduce__(self) -> Any:
        return tag, (np.asarray(self), self.sampling)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _key_of_each_axis(key: Any, ndim: int) -> list[Any] | None:
    """None if the index adds axes, or mixes them."""
    keys = list(key) if isinstance(key, tuple) else [key]
    at = next((k for k, part in enumerate(keys) if part is ...), len(keys))
    keys[at : at + 1] = [slice(None)] * (ndim - len(keys) + (at < len(keys)))
    arrays = [part for part in keys if not isinstance(part, slice | Integral)]
    if ndim not in (2, 3) or len(arrays) > 1 or any(np.ndim(part) != 1 for part in arrays):
        return None
    # NumPy moves the axis of an array to the front if a slice parts it from an integer.
    moved = arrays and isinstance(keys[0], Integral) and not isinstance(keys[-1], slice)
    return None if moved else keys


def tag(values: Any, sampling: Sampling | None) -> Any:
    if isinstance(values, np.ndarray):
        values = values.view(Tagged)
        values.sampling = sampling
    elif hasattr(values, "attrs"):
        layout = (tuple(values.columns), values.index, _row_keys(values.to_numpy()))
        values.attrs["skrom"] = sampling and replace(sampling, layout=layout)
    else:
        values._skrom = sampling
    return values


def is_recording(given: Any) -> bool:
    """A result of `skrom.io.read`, or anything like one."""
    return hasattr(given, "channels") and hasattr(given, "dt") and not hasattr(given, "columns")


def sampling_of(given: Any, values: Array) -> Sampling | None:
    """The tag of what was given, as far as it still holds. `values` are its numbers."""
    if isinstance(given, Tagged):
        return given.sampling
    if is_recording(given):
        units, name = tuple(getattr(given, "units", ())), getattr(given, "name", "")
        return Sampling(given.dt, channels=tuple(map(str, given.channels)), units=units, name=name)
    if sampling := getattr(given, "attrs", {}).get("skrom"):
        return _of_data_frame(sampling, given, values)
    if sampling := getattr(given, "_skrom", None):
        return sampling
    # A scaler, or any operation of polars, keeps the names of the states but not their tag.
    named = any(name in _STATE_COLUMNS for name in map(str, getattr(given, "columns", ())))
    return Sampling(lost=True) if named else None


def _of_data_frame(sampling: Sampling, frame: Any, values: Array) -> Sampling | None:
    """pandas hands `attrs` on through any operation, so the rows must be recognised."""
    if sampling.layout is None:
        whole = sampling.usable is None or len(sampling.usable) == len(frame)
        return sampling if whole else sampling.forgotten()
    columns, index, keys = sampling.layout
    found = _row_keys(values)
    if np.array_equal(found, keys):
        return sampling
    labelled = index.get_indexer(frame.index) if index.is_unique else np.array([-1])
    labelled = labelled if labelled.min() >= 0 else None
    order = np.argsort(keys, kind="stable")
    matched = order[np.minimum(np.searchsorted(keys[order], found), len(keys) - 1)]
    for rows in (labelled, matched):
        if rows is not None and np.array_equal(keys[rows], found):
            return sampling.of_rows(rows, len(keys))
    # The values have changed too, so only the index can tell, unless it was numbered anew.
    if labelled is None and len(frame) == len(keys):
        labelled = np.arange(len(keys))
    if labelled is None or (
        len(frame) != len(keys) and np.array_equal(frame.index, np.arange(len(frame)))
    ):
        return sampling.forgotten()
    sampling = sampling.of_rows(labelled, len(keys))
    return sampling if tuple(getattr(frame, "columns", ())) == columns else sampling.timing()


def _row_keys(values: Array) -> Array:
    """An integer for each row, made of its bits, which no order of summation can change."""
    bits = np.ascontiguousarray(values, dtype=float).reshape(len(values), -1).view(np.uint64)
    return bits @ (2 * np.arange(bits.shape[1], dtype=np.uint64) + np.uint64(1))


def checksum(values: Array) -> int:
    total = 0
    for k in range(0, len(values), _CHUNK):
        total = zlib.crc32(np.ascontiguousarray(values[k : k + _CHUNK]).data, total)
    return total
