"""Fit one mode to every k-th state only, where neighbouring states say the same.

A band-passed mode has a slow envelope on a fast carrier. The polar map does not mind an aliased
carrier, as long as the whole turns between the states that are kept are put back afterwards.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..linear.modal import ModalCoordinates
from ..linear.segments import Segments
from ..model.polar_dynamics import PolarDynamics
from .curve_selection import project_onto_basis
from .losses import Foliation, SampleWeight

_STATES_AN_OVERLAP = 6
_FEWEST_STATES = 600
# How far the exponent of one step may move with the amplitude.
_LARGEST_SWEEP = 0.1
_LEAST_GAP = 0.1
# The ends of the ranges of the aliased turn in one step that no low harmonic aliases onto.
_TURNS = np.array([0.4, 1.0, 1.15, 1.45, 1.7, 1.95, 2.25, 2.8])


class Decimation(NamedTuple):
    size: int = 1
    n_turns: int = 0  # whole turns in `size` steps

    @classmethod
    def choose(cls, segments: Segments, modal: ModalCoordinates, overlap: int) -> "Decimation":
        """The coarsest safe decimation."""
        rate = np.log(modal.chosen[0])
        most = min(overlap / _STATES_AN_OVERLAP, segments.n_samples / _FEWEST_STATES)
        if most >= 2:
            most = min(most, _LARGEST_SWEEP / _sweep(segments, modal, overlap))
        sizes = np.arange(2, int(min(most, 0.04 / max(-rate.real, 1e-12))) + 1)
        n_turns, rest = np.divmod(sizes * rate.imag, 2 * np.pi)
        # The encoder could not tell the mode from a neighbour that is aliased onto it.
        gaps = np.outer(np.angle(modal.eigenvalues[modal.n_latent :]) - rate.imag, sizes)
        aliased = (np.abs(gaps) > np.pi) & (np.cos(gaps) > np.cos(_LEAST_GAP))
        fitting = np.flatnonzero((np.searchsorted(_TURNS, rest) % 2 == 1) & ~aliased.any(axis=0))
        return cls(int(sizes[fitting[-1]]), int(n_turns[fitting[-1]])) if len(fitting) else cls()

    def segments(self, segments: Segments) -> Segments:
        spans = segments.spans(in_order=True)
        assert spans is not None
        trajectory, first, stop = spans.T
        start, stop = -(-first // self.size), -(-stop // self.size)
        source = [x[:: self.size] for x in segments.source]
        return Segments(source, trajectory, start, stop - start).take(stop - start >= 2)

    def modal(self, modal: ModalCoordinates) -> ModalCoordinates:
        return modal._replace(eigenvalues=modal.eigenvalues**self.size)

    def sample_weight(self, sample_weight: SampleWeight | None) -> SampleWeight | None:
        return sample_weight and (
            lambda trajectory, times, u: sample_weight(trajectory, times * self.size, u)
        )

    def coarse(self, model: Foliation, radii: Array) -> Foliation:
        """The map of `size` steps, to second order in the decay."""
        return _rescaled(model, radii, self.size, -self.n_turns)

    def fine(self, model: Foliation, radii: Array) -> Foliation:
        return _rescaled(model, radii, 1 / self.size, self.n_turns / self.size)


def _sweep(segments: Segments, modal: ModalCoordinates, overlap: int) -> float:
    """How far one step's exponent strays from the linear start's, in the largest decay."""
    u = modal.coordinates(next(segments.take(slice(1)).batches()).values)
    z = u[0, 0] + 1j * u[1, 0]
    steps = z[1:] * z[:-1].conj() / modal.chosen[0]
    edges = np.arange(0, len(steps), overlap)
    means, sizes = (np.add.reduceat(part, edges) for part in (steps, np.abs(z[:-1]) ** 2))
    return float(np.abs(np.log(means / sizes))[sizes > 0.003 * sizes.max()].max()) + 1e-12


def _rescaled(model: Foliation, radii: Array, factor: float, n_turns: float) -> Foliation:
    decay, phase = model.dynamics.curves
    # A step's rate belongs to the radius halfway through it.
    shifted = radii * np.exp(decay(radii) * (factor - 1) / 2)
    log_decay = project_onto_basis(decay, factor * decay(shifted), radii)
    phase_step = project_onto_basis(phase, factor * phase(shifted) + 2 * np.pi * n_turns, radii)
    return model._replace(dynamics=PolarDynamics(log_decay, phase_step))
