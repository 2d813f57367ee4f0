"""The one container in which data pass between the parts of skrom."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._foliation.linear.segments import Pairs, Segments
from .._typing import Array
from .sampling import Origin, Sampling, checksum, tag


class Source(NamedTuple):
    """What trajectories were made from, one for one, and the fitted step that made them.

    For embedded states these are the raw recordings and the embedder, whose `sample_indices` gives
    the sample of each row. For latent coordinates they are the states and the foliation.
    """

    trajectories: "Trajectories"
    step: Any
    origins: tuple[Origin, ...]  # to tag the trajectories again

    @property
    def survey(self) -> Any:
        """The embedder's `Survey` of the raw recordings, which is made once."""
        return self.step._survey(self.trajectories)


class Force(NamedTuple):
    """What a hammer measured during one recording."""

    values: Array
    unit: str = ""
    point: str = ""


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Checked recordings or states. Any step takes them as `X`."""

    values: Sequence[Array] | Array  # each of shape (n_samples, n_features)
    form: str  # as they were given: "single", "list" or "stack"
    sampling: Sampling  # the time between rows, and what an embedder says of its states
    usable: Sequence[Array | None] = ()  # for each, the rows that lie in a free decay
    scalar: bool = False  # given as 1-D signals
    channels: tuple[str, ...] = ()  # like the units and the names, empty if unknown
    units: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # of the recordings
    quantities: tuple[str, ...] = ()  # what each channel measures, and where
    points: tuple[str, ...] = ()
    forces: Sequence[Force | None] = ()  # one for each recording
    header: Any = None  # a DataFrame without rows, which holds scikit-learn's feature names
    # The rows are every so many of a step's output. Zero if they are not evenly spaced.
    thinning: int = 1
    successors: Array | None = None  # y, for snapshot pairs
    inputs: Sequence[Array] | None = None  # each of shape (n_samples, n_inputs)
    parameters: Array | None = None  # of shape (n_trajectories, n_parameters)
    # None unless rows and values are exactly as a step returned them.
    source: Source | None = None
    # By dt. They travel with the recordings, also to other processes.
    surveys: dict[float | None, Any] = field(default_factory=dict, init=False, repr=False)
    # The same recordings without the hammer's, inputs' or parameters' columns, by their positions.
    responses: dict[Any, "Trajectories"] = field(default_factory=dict, init=False, repr=False)

    @property
    def n_features(self) -> int:
        return int(self.values[0].shape[1])

    @property
    def dt(self) -> float | None:
        """The time between two rows, if it came with the data."""
        return None if self.sampling.dt is None else self.sampling.dt * self.sampling.stride

    def name(self, k: int, capital: bool = False) -> str:
        """What a message calls this recording."""
        if capital and not self.names:
            return "The recording" if self.form == "single" else f"Recording {k}"
        return name_of(k, self.form, self.names)

    def segments(self) -> Segments:
        """All that was given."""
        if self.successors is not None:
            return Segments.whole(Pairs(self.values[0], self.successors))
        whole = Segments.whole(self.values)
        return whole.take(whole.length >= 2)

    def usable_segments(self) -> Segments:
        """The stretches that an embedder marked as free decay; everything, if there are none."""
        if self.successors is not None or all(mask is None for mask in self.usable):
            return self.segments()
        spans = []
        for k, (x, mask) in enumerate(zip(self.values, self.usable, strict=True)):
            marks = np.ones(len(x), dtype=bool) if mask is None else mask
            edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
            spans += [(k, first, stop - first) for first, stop in edges if stop - first >= 2]
        return Segments(self.values, *np.array(spans).T) if spans else self.segments()

    def in_form(self, parts: list[Array]) -> Any:
        """One result for each trajectory, in the form in which these were given."""
        if self.form == "stack":
            return np.stack(parts)
        return parts if self.form == "list" else parts[0]

    def with_columns(self, sampling: Sampling, k: int, rows: Any = slice(None)) -> Sampling:
        """A tag with the parameters of one trajectory, and its inputs at these rows."""
        if self.inputs is None and self.parameters is None:
            return sampling
        return replace(
            sampling.with_columns_of(self.sampling),
            inputs=None if self.inputs is None else self.inputs[k][rows],
            parameters=None if self.parameters is None else self.parameters[k],
        )

    def origins_of(self, parts: list[Array], step: Any) -> list[Origin]:
        """For the tags of what a step has made of each trajectory."""
        # A copy shares the step's arrays, but does not change if the step is fitted again.
        step, origins = copy.copy(step), []
        labelled = replace(self.sampling, channels=self.channels, units=self.units)
        for k, (x, made) in enumerate(zip(self.values, parts, strict=True)):
            sampling = replace(
                self.with_columns(labelled, k),
                usable=self.usable[k] if len(self.usable) else None,
                origins=self.source.origins[k : k + 1] if self.source else (),
                name=self.names[k] if self.names else "",
                lost=labelled.lost or not self.thinning,
            )
            origins.append(Origin(step, tag(x, sampling), (checksum(x), checksum(made)), self, k))
        return origins


def name_of(k: int, form: str, names: tuple[str, ...]) -> str:
    if names:
        return names[k]
    return "X" if form == "single" else f"recording {k}"


def has_more_channels_than_samples(data: Trajectories) -> bool:
    lengths = [len(x) for x in data.values]
    return data.n_features > max(32, 2 * max(lengths), sum(lengths))


def transposed_message(data: Trajectories) -> str:
    return (
        f"{data.name(0)} has {len(data.values[0])} samples of {data.n_features} channels, and "
        "looks transposed. Time must run down the rows: pass X.T, or list(X) if each row is a "
        "recording."
    )
