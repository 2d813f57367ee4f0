"""Fit a foliation (the paper's step F3), and fit it again under other weights."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .linear import Frame
from .losses import Emphasis, Foliation, OneStepLoss, Scatter, TrajectoryLoss
from .pieces import Pieces
from .residuals import Support, measure_support
from .search import CHEAP_COEFFICIENTS, LONGEST_PIECE, VARIED_RECORDINGS, Search, Settings
from .skipping import Skip
from .solvers import Monitor, minimize
from .structure import is_one_pair, modal_fields


class Fit(NamedTuple):
    model: Foliation
    horizon: int
    floor: float
    reach: float
    stiffness: float
    support: Support
    relative_error: float
    n_iter: int
    converged: bool
    reason: str
    skip: tuple[int, int] = (1, 0)


def fit_foliation(
    pieces: Pieces, frame: Frame, settings: Settings, monitor: Monitor | None = None
) -> Fit:
    """Fit U and S to pieces that are at most `LONGEST_PIECE` long."""
    polar = is_one_pair(frame.chosen) and settings.structure.form != "dense"
    # Where the encoder has products of modes to find, aliasing could hide them.
    simple = frame.n_active == 2 or (
        pieces.n_owners < VARIED_RECORDINGS and settings.structure.order in (None, 1)
    )
    skip = Skip.choose(pieces, frame, settings.overlap)
    if not (polar and simple and skip.size > 1) or settings.one_step:
        return _fit_every_state(pieces, frame, settings, monitor)
    fewer = skip.pieces(pieces).cut(LONGEST_PIECE)
    coarser = replace(settings, overlap=settings.overlap // skip.size)
    fit = _fit_every_state(fewer, skip.frame(frame), coarser, monitor)
    model = skip.fine(fit.model, _radii(fit))
    return fit._replace(
        model=model, horizon=fit.horizon * skip.size, skip=(skip.size, skip.n_turns)
    )


def _radii(fit: Fit) -> Array:
    return np.geomspace(fit.support.bottom[0], fit.support.largest[0], 200)


def _fit_every_state(
    pieces: Pieces, frame: Frame, settings: Settings, monitor: Monitor | None = None
) -> Fit:
    search, structure = Search(pieces, frame, settings, monitor), settings.structure
    linear_error = search.lengthen().point.relative_error
    if structure.order is None:
        search.choose_size()
    else:
        search.grow_to(structure.order)
    if structure.form in ("normal_form", "dense") and structure.degree is None:
        search.choose_degree()
    if search.horizon < search.sample.length.max() and not settings.one_step:
        search.lengthen()

    loss = search.loss(search.sample.cut(search.horizon))
    solution = search.solve_smoothly(loss, search.model, 0.0)
    if not solution.point.relative_error < max(3 * linear_error, 0.02):
        # A model chosen on part of the data has slipped a turn on the rest.
        loss, solution = search.start_again(loss, solution)
    for _ in range(2):
        if not search.narrow(loss, solution.point):
            break
        search.model = solution.point.model
        if structure.order is None and not search.model.encoder.tensors:
            # States far from the manifold may have been all that spoke against a higher order.
            search.choose_size(CHEAP_COEFFICIENTS)
        loss = search.loss(loss.pieces)
        solution = search.solve_smoothly(loss, search.model, 0.0)
    orbits, point = search.along_orbits(loss, solution.point)
    if len(search.sample) < len(pieces):
        solution = search.solve(search.loss(pieces.cut(search.horizon)), point.model, 0.0)
    return Fit(
        model=solution.point.model,
        horizon=search.horizon,
        floor=search.scatter.floor,
        reach=search.scatter.reach,
        stiffness=search.scatter.stiffness,
        support=measure_support(orbits, point),
        relative_error=point.relative_error,
        n_iter=search.n_iter,
        converged=solution.converged,
        reason=solution.reason,
    )


def refit(
    pieces: Pieces,
    frame: Frame,
    fit: Fit,
    settings: Settings,
    emphasis: Emphasis | None,
    max_iter: int = 10,
) -> Foliation:
    """The same form of model, fitted under other weights."""
    skip, model = Skip(*fit.skip), fit.model
    free = model.encoder.free_directions(modal_fields(settings.structure, frame.chosen, model))
    if skip.size > 1:
        pieces, frame, emphasis = skip.pieces(pieces), skip.frame(frame), skip.emphasis(emphasis)
        model = skip.coarse(model, _radii(fit))
    scatter = Scatter(fit.floor, fit.reach, settings.overlap // skip.size, fit.stiffness)
    kind = OneStepLoss if settings.one_step else TrajectoryLoss
    loss = kind(pieces.cut(fit.horizon // skip.size), frame, scatter, emphasis).sized_for(model)
    model = minimize(loss, loss.evaluate(model), free, max_iter=max_iter).point.model
    return skip.fine(model, _radii(fit)) if skip.size > 1 else model
