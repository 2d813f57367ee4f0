"""Fit U for a map S that is known already (Szalai 2023, step F3, with S held).

The invariance equation is then linear in a dense U, so each fit is a regression.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._mathematics.polynomials import count_monomials, monomials
from ..._typing import Array
from ..linear.modal import ModalCoordinates
from ..linear.segments import Segments
from ..model.interface import Dynamics
from ..model.polar_dynamics import HeldDynamics, PolarDynamics
from .decimation import Decimation
from .losses import (
    Evaluation,
    Foliation,
    Loss,
    OneStepLoss,
    TrajectoryLoss,
    fit_starts,
    unwrapped_starts,
)
from .residuals import Support
from .scoring import error_from_starts, span_of
from .search import CHEAP_COEFFICIENTS, Fit, Search, Settings
from .solvers import Monitor, Solution

# U is raised through these orders once its forecasts miss by the first share, until the second.
# A term z·|x̂|² is the first by which another mode shifts this one's frequency.
_ORDERS, _POOR_FORECAST, _CLOSE_FORECAST = (3, 5, 7), 0.2, 0.02
# More terms can always mend a few starts a little, so a higher order must leave no more than this.
_CONVINCING = 1 / 3
# The largest state has norm one, so this floor of the variance weights all alike.
_EVEN_FLOOR = 3.0


def first_stretches(segments: Segments, modal: ModalCoordinates, settings: Settings) -> Segments:
    """The start of each decay, as far as a forecast is judged."""
    spans = segments.spans(in_order=True)
    assert spans is not None
    trajectory, first, stop = spans.T
    horizon = span_of(modal, settings.overlap)
    return Segments(segments.source, trajectory, first, np.minimum(stop - first, horizon))


class _AlongKnownOrbits(TrajectoryLoss):
    def _error(
        self, dynamics: Dynamics, encoded: Array, root: Array, start: Array | None
    ) -> tuple[float, Array]:
        start = unwrapped_starts(dynamics, encoded, root) if start is None else start
        return fit_starts(dynamics, encoded, root, start)


class _HeldSearch(Search):
    """Every state counts alike, as those far from the manifold are where a forecast starts."""

    def loss(self, segments: Segments) -> Loss:
        kind = OneStepLoss if self.settings.one_step else _AlongKnownOrbits
        return kind(segments, self.modal, self.variance_model)

    def free_directions(self, model: Foliation) -> sparse.csr_array:
        """Unasked, U gains only odd terms: even ones lie outside the mode's band."""
        free, encoder = super().free_directions(model), model.encoder
        if self.structure.order is not None:
            return free
        degrees = monomials(encoder.n_inputs, encoder.dense_degree).exponents.sum(axis=1)
        even = np.repeat((degrees % 2 == 0) & (degrees > 0), encoder.n_latent)
        return free[:, np.flatnonzero(even @ abs(free) == 0)]

    def solve_smoothly(self, loss: Loss, model: Foliation, tol: float) -> Solution:
        """The linear start has left a linear U of one band nothing to gain."""
        if model.encoder.order == 1 and self.modal.n_active == self.modal.n_latent:
            return Solution(loss.evaluate(model), 1, True, "S comes from the raw samples")
        return self.solve(loss, model, tol)

    def adopt(self, loss: Loss, point: Evaluation) -> None:
        self.model = point.model


def fit_encoder(
    segments: Segments,
    modal: ModalCoordinates,
    settings: Settings,
    dynamics: PolarDynamics,
    support: Support,
    monitor: Monitor | None = None,
) -> tuple[Fit, float]:
    """U, and the error of its forecasts from the start of each decay.

    Unless its order is stated, U has the lowest with which those forecasts hold.
    """
    heads, stated = first_stretches(segments, modal, settings), settings.structure.order
    radii, horizon = np.geomspace(support.bottom[0], support.top[0], 200), int(heads.length.max())

    def fitted(order: int) -> tuple[Fit, float]:
        # Where the encoder has products of modes to find, aliasing could hide them.
        plain = order == 1 and not settings.one_step
        decimation = Decimation.choose(heads, modal, settings.overlap) if plain else Decimation()
        coarser = replace(settings, overlap=settings.overlap // decimation.size)
        search = _HeldSearch(decimation.segments(heads), decimation.modal(modal), coarser, monitor)
        coarse = decimation.coarse(Foliation(search.model.encoder, dynamics), radii)
        search.model = coarse._replace(dynamics=HeldDynamics(*coarse.dynamics.curves))
        search.horizon = horizon
        search.variance_model = search.variance_model._replace(floor=_EVEN_FLOOR)
        solution = search.grow_to(order)
        if order > 1:
            solution = search.solve(search.loss(search.sample), search.model, 0.0)
            search.model = solution.point.model
        fit = search.result(solution, support)
        error = error_from_starts(search.sample, search.modal, search.model)
        return fit._replace(model=Foliation(search.model.encoder, dynamics)), error

    best, least = fitted(stated or 1)
    for order in _ORDERS if stated is None and least > _POOR_FORECAST else ():
        size = modal.n_latent * count_monomials(modal.n_active, order)
        if least < _CLOSE_FORECAST or size > CHEAP_COEFFICIENTS:
            break
        trial, error = fitted(order)
        if error < _CONVINCING * least:
            best, least = trial, error
    return best, least
