"""Fit one mode to every k-th state only, where neighbouring states say the same.

A band-passed mode has a slow envelope on a fast carrier. The polar map does not mind an aliased
carrier, as long as the whole turns between the states that are kept are put back afterwards.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .linear import Frame
from .losses import Emphasis, Foliation
from .pieces import Pieces
from .polar_dynamics import PolarDynamics
from .smoothness import imitate

_STATES_AN_OVERLAP = 6
_FEWEST_STATES = 600
# How far the exponent of one step may move with the amplitude.
_LARGEST_SWEEP = 0.1
# The ends of the ranges of the aliased turn in one step that no low harmonic aliases onto.
_TURNS = np.array([0.4, 1.0, 1.15, 1.45, 1.7, 1.95, 2.25, 2.8])


class Skip(NamedTuple):
    size: int = 1
    n_turns: int = 0  # whole turns in `size` steps

    @classmethod
    def choose(cls, pieces: Pieces, frame: Frame, overlap: int) -> "Skip":
        """The largest safe skip."""
        rate = np.log(frame.chosen[0])
        most = min(overlap / _STATES_AN_OVERLAP, pieces.n_samples / _FEWEST_STATES)
        if most >= 2:
            most = min(most, _LARGEST_SWEEP / _sweep(pieces, frame, overlap))
        sizes = np.arange(2, int(min(most, 0.04 / max(-rate.real, 1e-12))) + 1)
        n_turns, rest = np.divmod(sizes * rate.imag, 2 * np.pi)
        fitting = np.flatnonzero(np.searchsorted(_TURNS, rest) % 2)
        return cls(int(sizes[fitting[-1]]), int(n_turns[fitting[-1]])) if len(fitting) else cls()

    def pieces(self, pieces: Pieces) -> Pieces:
        spans = pieces.spans(in_order=True)
        assert spans is not None
        owner, first, stop = spans.T
        start, stop = -(-first // self.size), -(-stop // self.size)
        source = [x[:: self.size] for x in pieces.source]
        return Pieces(source, owner, start, stop - start).take(stop - start >= 2)

    def frame(self, frame: Frame) -> Frame:
        return frame._replace(eigenvalues=frame.eigenvalues**self.size)

    def emphasis(self, emphasis: Emphasis | None) -> Emphasis | None:
        return emphasis and (lambda owner, times, u: emphasis(owner, times * self.size, u))

    def coarse(self, model: Foliation, radii: Array) -> Foliation:
        """The map of `size` steps, to second order in the decay."""
        return _rescaled(model, radii, self.size, -self.n_turns)

    def fine(self, model: Foliation, radii: Array) -> Foliation:
        return _rescaled(model, radii, 1 / self.size, self.n_turns / self.size)


def _sweep(pieces: Pieces, frame: Frame, overlap: int) -> float:
    """How far one step's exponent strays from the linear start's, in the largest decay."""
    u = frame.coordinates(next(pieces.take(slice(1)).batches()).values)
    z = u[0, 0] + 1j * u[1, 0]
    steps = z[1:] * z[:-1].conj() / frame.chosen[0]
    edges = np.arange(0, len(steps), overlap)
    means, sizes = (np.add.reduceat(part, edges) for part in (steps, np.abs(z[:-1]) ** 2))
    return float(np.abs(np.log(means / sizes))[sizes > 0.003 * sizes.max()].max()) + 1e-12


def _rescaled(model: Foliation, radii: Array, factor: float, n_turns: float) -> Foliation:
    dynamics = model.dynamics
    assert isinstance(dynamics, PolarDynamics)
    # A step's rate belongs to the radius halfway through it.
    shifted = radii * np.exp(dynamics.growth(radii) * (factor - 1) / 2)
    growth = imitate(dynamics.growth, factor * dynamics.growth(shifted), radii)
    turn = imitate(dynamics.turn, factor * dynamics.turn(shifted) + 2 * np.pi * n_turns, radii)
    return model._replace(dynamics=PolarDynamics(growth, turn))
