"""The pieces of a response curve."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

_N_ANGLES = 256


class Branch(NamedTuple):
    """Points in order along the curve. Frequencies are in radians per unit of time."""

    frequency: Array
    rms: Array
    peak: Array
    phase: Array
    stable: Array
    # Lower and upper limits of the RMS and the peak amplitude at each frequency: (n_points, 2, 2).
    limits: Array | None = None
    # How far each point's frequency may be off at its amplitude, at the same confidence.
    frequency_margin: Array | None = None

    def folds(self) -> Array:
        """The points where a stable stretch turns back, so that a sweep jumps."""
        steps = np.sign(np.diff(self.frequency))
        turns = np.flatnonzero(steps[1:] * steps[:-1] < 0) + 1
        # With few harmonics, the stability can change a point or two beside the turn.
        around = self.stable[np.clip(turns[:, None] + np.arange(-3, 4), 0, len(steps))]
        return turns[around.any(axis=1) & ~around.all(axis=1)]

    def within(self, low: float, high: float) -> list["Branch"]:
        """The stretches in this range of frequencies, each continued to the very edge."""
        inside = (self.frequency >= low) & (self.frequency <= high)
        runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        stretches = []
        for first, stop in runs:
            before, after = (
                self._edge(k, beyond, low, high)
                for k, beyond in ((first, first - 1), (stop - 1, stop))
            )
            stretches.append(self._at(np.array([*before, *range(first, stop), *after])))
        return [s._replace(frequency=s.frequency.clip(low, high)) for s in stretches]

    def _edge(self, k: int, beyond: int, low: float, high: float) -> list[float]:
        if not 0 <= beyond < len(self.frequency):
            return []
        here, there = self.frequency[[k, beyond]]
        share = (np.clip(there, low, high) - here) / (there - here)
        return [k + share * (beyond - k)] if share > 1e-9 else []

    def _at(self, positions: Array) -> "Branch":
        below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)

        def interpolated(values: Array) -> Array:
            if values.dtype == bool:
                return values[below] & values[above]
            return values[below] + ((positions - below) * (values[above] - values[below]).T).T

        return Branch._make(None if part is None else interpolated(part) for part in self)


def rms_and_peak(orders: Array, harmonics: Array) -> tuple[Array, Array]:
    """Of Re Σ_k harmonics[k]·exp(i·orders[k]·θ), for the shape (n_orders, n_points, n_channels)."""
    power = np.sum(np.abs(harmonics) ** 2, axis=2)
    turns = np.exp(2j * np.pi * np.outer(np.arange(_N_ANGLES), orders) / _N_ANGLES)
    cycles = np.linalg.norm(np.tensordot(turns, harmonics, 1).real, axis=2)
    return np.sqrt(np.where(orders == 0, 1.0, 0.5) @ power), cycles.max(axis=0)
