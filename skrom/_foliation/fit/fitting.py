"""Fit a foliation (Szalai 2023, step F3), and fit it again under other weights."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..linear.modal import ModalCoordinates
from ..linear.segments import Segments
from .decimation import Decimation
from .losses import Foliation, OneStepLoss, ResidualVariance, SampleWeight, TrajectoryLoss
from .residuals import measure_support
from .search import CHEAP_COEFFICIENTS, LONGEST_SEGMENT, VARIED_RECORDINGS, Fit, Search, Settings
from .solvers import Monitor, minimize
from .structure import is_one_pair, modal_fields


def fit_foliation(
    segments: Segments, modal: ModalCoordinates, settings: Settings, monitor: Monitor | None = None
) -> Fit:
    """Fit U and S to segments that are at most `LONGEST_PIECE` long."""
    polar = is_one_pair(modal.chosen) and settings.structure.form != "dense"
    # Where the encoder has products of modes to find, aliasing could hide them.
    order, varied = settings.structure.order, segments.n_trajectories >= VARIED_RECORDINGS
    simple = modal.n_active == 2 or order == 1 or (order is None and not varied)
    decimation = Decimation.choose(segments, modal, settings.overlap)
    if not (polar and simple and decimation.size > 1) or settings.one_step:
        return _fit_every_state(segments, modal, settings, monitor)
    fewer = decimation.segments(segments).cut(LONGEST_SEGMENT)
    coarser = replace(settings, overlap=settings.overlap // decimation.size)
    fit = _fit_every_state(fewer, decimation.modal(modal), coarser, monitor)
    model = decimation.fine(fit.model, _radii(fit))
    return fit._replace(
        model=model,
        horizon=fit.horizon * decimation.size,
        decimation=(decimation.size, decimation.n_turns),
    )


def _radii(fit: Fit) -> Array:
    return np.geomspace(fit.support.bottom[0], fit.support.largest[0], 200)


def _fit_every_state(
    segments: Segments, modal: ModalCoordinates, settings: Settings, monitor: Monitor | None = None
) -> Fit:
    search, structure = Search(segments, modal, settings, monitor), settings.structure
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
        loss = search.loss(loss.segments)
        solution = search.solve_smoothly(loss, search.model, 0.0)
    orbits, point = search.along_orbits(loss, solution.point)
    if len(search.sample) < len(segments):
        solution = search.solve(search.loss(segments.cut(search.horizon)), point.model, 0.0)
    fit = search.result(solution, measure_support(orbits, point))
    return fit._replace(relative_error=point.relative_error)


def refit(
    segments: Segments,
    modal: ModalCoordinates,
    fit: Fit,
    settings: Settings,
    sample_weight: SampleWeight | None,
    max_iter: int = 10,
) -> Foliation:
    """The same form of model, fitted under other weights."""
    decimation, model = Decimation(*fit.decimation), fit.model
    free = model.encoder.free_directions(modal_fields(settings.structure, modal.chosen, model))
    if decimation.size > 1:
        segments, modal, sample_weight = (
            decimation.segments(segments),
            decimation.modal(modal),
            decimation.sample_weight(sample_weight),
        )
        model = decimation.coarse(model, _radii(fit))
    variance_model = ResidualVariance(
        fit.floor, fit.reach, settings.overlap // decimation.size, fit.regularization
    )
    kind = OneStepLoss if settings.one_step else TrajectoryLoss
    loss = kind(
        segments.cut(fit.horizon // decimation.size), modal, variance_model, sample_weight
    ).sized_for(model)
    model = minimize(loss, loss.evaluate(model), free, max_iter=max_iter).point.model
    return decimation.fine(model, _radii(fit)) if decimation.size > 1 else model
