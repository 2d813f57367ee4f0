"""Stretches of trajectories, held as an index and read in batches, so data are never copied."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array

BATCH_SAMPLES = 8192
_PIECE, _N_PIECES = 24, 256


class Pairs(NamedTuple):
    """Snapshot pairs: as many trajectories of two samples."""

    before: Array
    after: Array


Source = Sequence[Array] | Array | Pairs


class Batch(NamedTuple):
    """Segments of similar length. Shorter ones repeat their last sample."""

    rows: Array  # positions in the index, shape (n_segments,)
    values: Array  # shape (n_features, n_segments, length)
    valid: Array  # False on the padding, shape (n_segments, length)


@dataclass(frozen=True)
class Segments:
    """Segment k is `source[trajectory[k]][start[k] : start[k] + length[k]]`."""

    source: Source
    trajectory: Array
    start: Array
    length: Array

    @classmethod
    def whole(cls, source: Source) -> "Segments":
        if isinstance(source, Pairs):
            length = np.full(len(source.before), 2, dtype=np.int32)
        elif isinstance(source, np.ndarray):
            length = np.full(len(source), source.shape[1], dtype=np.int32)
        else:
            length = np.array([len(x) for x in source], dtype=np.int32)
        return cls(source, np.arange(len(length), dtype=np.int32), np.zeros_like(length), length)

    def __len__(self) -> int:
        return len(self.trajectory)

    @property
    def n_samples(self) -> int:
        return int(self.length.sum())

    @property
    def n_trajectories(self) -> int:
        return int(np.count_nonzero(np.bincount(self.trajectory)))

    def spans(self, in_order: bool = False) -> Array | None:
        """(trajectory, start, stop), with parts that were cut apart joined again. None for pairs.

        They are sorted by trajectory and time, unless kept `in_order`.
        """
        if self.length.max() <= 2:
            return None
        order = slice(None) if in_order else np.lexsort((self.start, self.trajectory))
        trajectory, start = self.trajectory[order], self.start[order]
        stop = start + self.length[order]
        joined = (trajectory[1:] == trajectory[:-1]) & (start[1:] == stop[:-1] - 1)
        first, last = np.append(True, ~joined), np.append(~joined, True)
        return np.column_stack([trajectory[first], start[first], stop[last]])

    def take(self, rows: Array | slice) -> "Segments":
        return Segments(self.source, self.trajectory[rows], self.start[rows], self.length[rows])

    def shortened(self, length: Array) -> "Segments":
        """With these lengths, and without the segments that no longer hold a pair."""
        return replace(self, length=length).take(length >= 2)

    def cut(self, longest: int) -> "Segments":
        """Long segments in near-equal parts. Neighbours share a sample, so no pair is lost."""
        if self.length.max() <= longest:
            return self
        steps = self.length.astype(np.int64) - 1
        n_parts = np.maximum(-(-steps // (max(longest, 2) - 1)), 1)
        rows = np.repeat(np.arange(len(self)), n_parts)
        part = np.arange(len(rows)) - np.repeat(np.cumsum(n_parts) - n_parts, n_parts)
        first, last = (k * steps[rows] // n_parts[rows] for k in (part, part + 1))
        return Segments(
            self.source, self.trajectory[rows], self.start[rows] + first, last - first + 1
        )

    def split_at(self, rows: Array, positions: Array) -> "Segments":
        """With the step into each (segment, position) removed."""
        rows = np.concatenate([np.arange(len(self)), rows])
        first = np.concatenate([np.zeros(len(self), dtype=int), positions])
        order = np.lexsort((first, rows))
        rows, first = rows[order], first[order]
        continues = np.append(rows[1:] == rows[:-1], False)
        length = np.where(continues, np.roll(first, -1), self.length[rows]) - first
        parts = Segments(self.source, self.trajectory[rows], self.start[rows] + first, length)
        return parts.take(length >= 2)

    def thinned(self, n_samples: int) -> "Segments":
        """Evenly spaced segments that hold about this many samples."""
        n_kept = max(1, round(len(self) * n_samples / self.n_samples))
        if n_kept >= len(self):
            return self
        return self.take(np.linspace(0, len(self) - 1, n_kept).round().astype(int))

    def sampled(self, overlap: int, n_samples: int, longest: int) -> "Segments":
        """About this many samples, in segments up to this long. Where `overlap` successive states
        share their noise, a few short pieces from all along them say as much."""
        if overlap < _PIECE or self.n_samples <= _PIECE * _N_PIECES:
            return self.cut(longest).thinned(n_samples)
        return self.cut(_PIECE).thinned(_PIECE * _N_PIECES)

    def batches(self, n_samples: int = BATCH_SAMPLES) -> Iterator[Batch]:
        """Every segment once, longest first, in batches of about `n_samples`."""
        uniform = self.length.min() == self.length.max()
        order = None if uniform else np.argsort(-self.length, kind="stable")
        at = 0
        while at < len(self):
            longest = int(self.length[at if order is None else order[at]])
            rows = np.arange(at, min(at + max(1, n_samples // longest), len(self)))
            if order is not None:
                rows = order[rows]
                rows = rows[self.length[rows] >= 0.6 * longest]
            at += len(rows)
            valid = np.arange(longest) < self.length[rows, None]
            yield Batch(rows, self._gather(rows, longest), valid)

    def _gather(self, rows: Array, longest: int) -> Array:
        trajectory, start, length = self.trajectory[rows], self.start[rows], self.length[rows]
        if isinstance(self.source, Pairs):
            values = np.stack([part[trajectory] for part in self.source], axis=1)[:, :longest]
        elif isinstance(self.source, np.ndarray):
            times = start[:, None] + np.minimum(np.arange(longest), length[:, None] - 1)
            values = self.source[trajectory[:, None], times]
        else:
            values = np.empty((len(rows), longest, self.source[0].shape[1]))
            spans = zip(values, trajectory.tolist(), start.tolist(), length.tolist(), strict=True)
            for target, k, first, size in spans:
                target[:size] = self.source[k][first : first + size]
                if size < longest:
                    target[size:] = target[size - 1]
        return np.ascontiguousarray(values.transpose(2, 0, 1), dtype=float)
