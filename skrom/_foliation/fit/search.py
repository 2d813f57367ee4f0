"""The stages of a fit, which grow the model and the horizon as far as the data allow.

The horizon grows by continuation, each fit starting the next. Orders grow by forward selection,
judged on held-out recordings.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from ..._mathematics import tucker
from ..._typing import Array
from ..linear.modal import ModalCoordinates
from ..linear.segments import Segments
from ..model.amplitude_curves import AmplitudeCurve
from ..model.dynamics import PolarDynamics, PolynomialDynamics
from ..model.encoder import WIDE_INPUTS, Encoder
from .curve_selection import candidate_curves, choose_dynamics, project_onto_basis
from .losses import Evaluation, Foliation, Loss, OneStepLoss, ResidualVariance, TrajectoryLoss
from .residuals import Support, likeliest_variance, measure_support
from .solvers import Monitor, Solution, minimize
from .structure import (
    MOST_COEFFICIENTS,
    Structure,
    compression,
    linear_dynamics,
    modal_fields,
    polynomial_dynamics,
    with_friction,
)

# The model is chosen on at most this many samples, then fitted to all.
SEARCH_SAMPLES = 60_000
LONGEST_SEGMENT = 16_384
# Fewer recordings than this cannot tell a term z|x̂|² from a change with amplitude.
VARIED_RECORDINGS = 4
# A horizon is too long once the error is above both of these.
_TOLERABLE_ERROR, _TOLERABLE_GROWTH = 0.06, 2.0
# An encoder this small is worth a try even where it is unlikely to help.
CHEAP_COEFFICIENTS = 800
# A larger model must cut the held-out error to this share. Among many recordings even a small gain
# is no accident.
_WORTHWHILE, _WORTHWHILE_AMONG_MANY = 0.9, 0.97
# A relative error that no plot can show, and the tolerance of a fit that only guides a choice.
_GOOD_ENOUGH, _ROUGH = 1e-5, 1e-3
# New shapes of the curves are chosen by a criterion of their own, and may raise the cost this much.
_RESHAPING_SLACK = 1.5
# An orbit that misses by this share has probably slipped a turn.
SLIPPED = 0.2
_HIGHEST_ORDER = 7
_SAMPLES_A_LEAF_ENTRY = 25
_REACHES = [np.inf, 0.7, 0.5, 0.35, 0.25, 0.18]


@dataclass(frozen=True)
class Settings:
    structure: Structure
    one_step: bool = False
    solver: str = "lm"
    max_iter: int = 100
    tol: float = 1e-6
    seed: int = 0
    # The number of successive states that share their noise, through an embedder's window.
    overlap: int = 1
    self_excited: bool = False


class Fit(NamedTuple):
    model: Foliation
    horizon: int
    floor: float
    reach: float
    regularization: float
    support: Support
    relative_error: float
    n_iter: int
    converged: bool
    reason: str
    decimation: tuple[int, int] = (1, 0)


def period_of(modal: ModalCoordinates) -> float:
    """Steps in a cycle of the slowest chosen mode, or in 2π time constants of a real one."""
    rates = np.abs(np.log(np.where(modal.chosen == 0, 1e-3, modal.chosen)))
    return float(np.clip(2 * np.pi / max(rates.min(), 1e-9), 2.0, 1e7))


def _first_horizon(modal: ModalCoordinates) -> int:
    return max(round(period_of(modal)), 16)


def hold_out(segments: Segments, horizon: int) -> tuple[Segments, Segments]:
    """Training and test segments: every fourth recording, or every fourth block of a few."""
    if segments.n_trajectories >= VARIED_RECORDINGS:
        trajectories, first = np.unique(segments.trajectory, return_index=True)
        held = np.isin(segments.trajectory, trajectories[np.argsort(first)][2::4])
        return segments.take(~held).cut(horizon), segments.take(held).cut(horizon)
    blocks = segments.cut(min(horizon, max(segments.n_samples // 15, 2)))
    held = np.arange(len(blocks)) % 4 == 2
    return blocks.take(~held), blocks.take(held)


class Search:
    """The state of one fit: the model so far, the horizon it holds over, and the weight floor."""

    def __init__(
        self,
        segments: Segments,
        modal: ModalCoordinates,
        settings: Settings,
        monitor: Monitor | None,
    ) -> None:
        self.modal, self.settings, self.monitor = modal, settings, monitor
        self.structure = settings.structure
        self.sample = segments.thinned(SEARCH_SAMPLES)
        self.rng = np.random.default_rng(settings.seed)
        self.variance_model = ResidualVariance(0.1, overlap=settings.overlap)
        self.horizon = _first_horizon(modal)
        self.n_iter = 0
        encoder = Encoder.linear(modal.n_active, modal.n_latent)
        top = max(
            np.linalg.norm(modal.coordinates(b.values)[: modal.n_latent], axis=0).max()
            for b in self.sample.batches()
        )
        deep = abs(modal.chosen[0]) ** float(np.median(segments.length)) < 0.1
        self.model = Foliation(encoder, linear_dynamics(self.structure, modal.chosen, top, deep))

    def result(self, solution: Solution, support: Support) -> Fit:
        return Fit(
            model=solution.point.model,
            horizon=self.horizon,
            floor=self.variance_model.floor,
            reach=self.variance_model.reach,
            regularization=self.variance_model.regularization,
            support=support,
            relative_error=solution.point.relative_error,
            n_iter=self.n_iter,
            converged=solution.converged,
            reason=solution.reason,
        )

    def trajectory_loss(self, segments: Segments) -> TrajectoryLoss:
        return TrajectoryLoss(segments, self.modal, self.variance_model)

    def loss(self, segments: Segments) -> Loss:
        if not self.settings.one_step:
            return TrajectoryLoss(segments, self.modal, self.variance_model)
        sample_weight = self._towards_small_modes if self.structure.form == "linear" else None
        return OneStepLoss(segments, self.modal, self.variance_model, sample_weight)

    def _towards_small_modes(self, trajectory: Array, times: Array, u: Array) -> Array:
        """A linear S fails at large z. U must not spread that error to where z is small."""
        latent = (u[: self.modal.n_latent] ** 2).sum(axis=0)
        size = (u**2).sum(axis=0) + self.variance_model.floor**2
        return size / (latent + 0.002 * size + self.variance_model.floor**2)

    def free_directions(self, model: Foliation) -> sparse.csr_array:
        return model.encoder.free_directions(modal_fields(self.structure, self.modal.chosen, model))

    def solve(
        self,
        loss: Loss,
        model: Foliation,
        tol: float,
        previous: Evaluation | None = None,
        max_iter: int | None = None,
    ) -> Solution:
        start = loss.sized_for(model).evaluate(model, previous)
        if not np.isfinite(start.cost) and model.dynamics.curves and model.dynamics.size:
            # A decay rate that was fitted to short orbits may turn into growth at its top.
            decay, phase = model.dynamics.curves
            level = np.full_like(decay.coefficients, np.log(np.abs(self.modal.chosen[0])))
            dynamics = PolarDynamics(decay.with_coefficients(level), phase)
            start = loss.evaluate(model._replace(dynamics=dynamics))
        solution = minimize(
            loss,
            start,
            self.free_directions(model),
            # The linear start is the same whichever solver is asked for.
            solver=self.settings.solver if model.encoder.order > 1 else "lm",
            max_iter=min(max_iter or self.settings.max_iter, self.settings.max_iter),
            tol=max(tol, self.settings.tol),
            monitor=self.monitor,
        )
        self.n_iter += solution.n_iter
        return solution

    def along_orbits(self, loss: Loss, point: Evaluation) -> tuple[TrajectoryLoss, Evaluation]:
        """Choices are made on orbits, also when the coefficients are fitted to single steps."""
        if isinstance(loss, TrajectoryLoss):
            return loss, point
        orbits = self.trajectory_loss(loss.segments)
        return orbits, orbits.evaluate(point.model)

    def relax(self, loss: Loss, solution: Solution, tol: float) -> Solution:
        """Loosen U's tie to its linear start, if only that keeps it from a far better fit."""
        point, tight = solution.point, loss.variance_model
        held = point.penalty > 0.01 and _GOOD_ENOUGH < point.relative_error < np.inf
        if (
            not held
            or point.model.encoder.order == 1
            or self.sample.n_trajectories < VARIED_RECORDINGS
        ):
            return solution
        loss.variance_model = tight._replace(regularization=tight.regularization / 100)
        trial = self.solve(loss, point.model, tol, point)
        if not trial.point.relative_error < 0.7 * point.relative_error:
            loss.variance_model = tight
            return solution
        self.variance_model = self.variance_model._replace(
            regularization=loss.variance_model.regularization
        )
        return self.relax(loss, trial, tol)

    def solve_smoothly(self, loss: Loss, model: Foliation, tol: float) -> Solution:
        """Solve, then let the residuals choose the shapes of the amplitude curves."""
        solution = self.relax(loss, self.solve(loss, model, tol), tol)
        if not model.dynamics.curves or self.structure.form == "linear":
            return solution
        for _ in range(2):
            point = solution.point
            if not np.isfinite(point.cost) or point.relative_error < _GOOD_ENOUGH / 3:
                break
            proposal = point.model._replace(dynamics=self._reshape(loss, point))
            if _shapes(proposal) == _shapes(point.model):
                break
            trial = self.solve(loss, proposal, tol, point)
            if not trial.point.cost < _RESHAPING_SLACK * point.cost:
                # The proposal's own coefficients overshot, so start from the present curves.
                trial = self.solve(loss, _projection(proposal, point.model), tol, point)
            if not trial.point.cost < _RESHAPING_SLACK * point.cost:
                break
            solution = trial
            if trial.point.cost > point.cost / 3:
                break
        return solution

    def _reshape(self, loss: Loss, point: Evaluation) -> PolarDynamics:
        orbits, point = self.along_orbits(loss, point)
        bottom, _, top = (float(part[0]) for part in measure_support(orbits, point))
        bottom = max(bottom, top / 100)
        if (degree := self.structure.degree) is None:
            return choose_dynamics(
                orbits, point, candidate_curves(bottom, top, self.structure.form)
            )
        shape = AmplitudeCurve.even_polynomial((degree - 1) // 2, top)
        if self.structure.form == "spline":
            shape = AmplitudeCurve.spline(max(degree, 2), bottom, top)
        curves, radii = point.model.dynamics.curves, np.linspace(bottom, top, 50)
        return PolarDynamics(*(project_onto_basis(shape, curve(radii), radii) for curve in curves))

    def lengthen(self) -> Solution:
        """Follow the orbits four times as far each time, until the model cannot keep up."""
        longest = int(self.sample.length.max())
        if self.settings.one_step:
            self.horizon = min(longest, 4 * self.horizon)
        loss = self.loss(self.sample.cut(self.horizon))
        best = self.solve(loss, self.model, _ROUGH)
        if best.point.relative_error > SLIPPED and self.horizon > 8 and not self.settings.one_step:
            # A frequency far from the linear one can slip a turn even over this first horizon.
            brief = self.solve(self.loss(self.sample.cut(self.horizon // 4)), self.model, _ROUGH)
            again = self.solve(loss, brief.point.model, _ROUGH)
            best = min(best, again, key=lambda solution: solution.point.cost)
        short_error = best.point.relative_error
        while self.horizon < longest and not self.settings.one_step:
            horizon = min(4 * self.horizon, longest)
            longer = self.loss(self.sample.cut(horizon))
            tolerable = max(_TOLERABLE_ERROR, _TOLERABLE_GROWTH * short_error)
            trial = self.solve(longer, best.point.model, _ROUGH)
            # Over less than a few windows even noise looks like a decay.
            compulsory = self.horizon < 4 * self.settings.overlap and np.isfinite(trial.point.cost)
            if horizon >= min(4 * self.settings.overlap, longest) and not (
                trial.point.relative_error < tolerable / 2
            ):
                trial = self.solve_smoothly(longer, trial.point.model, _ROUGH)
            if not (compulsory or trial.point.relative_error < tolerable):
                break
            if compulsory:
                # Settle the weights early: a phase that slips unweighted cannot be caught later.
                self.adopt(longer, trial.point)
                longer = self.loss(longer.segments)
                trial = self.solve(longer, self.model, _ROUGH, trial.point)
                short_error = trial.point.relative_error
            best, loss, self.horizon = trial, longer, horizon
        self.adopt(loss, best.point)
        return best

    def start_again(self, loss: Loss, failed: Solution) -> tuple[Loss, Solution]:
        """Lengthen the horizon anew with the present model, unless that ends even worse."""
        before = self.horizon, self.variance_model
        self.horizon = _first_horizon(self.modal)
        self.lengthen()
        longer = self.loss(self.sample.cut(self.horizon))
        solution = self.solve_smoothly(longer, self.model, 0.0)
        if solution.point.relative_error < failed.point.relative_error:
            return longer, solution
        self.horizon, self.variance_model = before
        return loss, failed

    def adopt(self, loss: Loss, point: Evaluation) -> None:
        self.model = point.model
        if np.isfinite(point.cost):
            self.variance_model = likeliest_variance(
                *self.along_orbits(loss, point), [self.variance_model.reach]
            )

    def narrow(self, loss: Loss, point: Evaluation) -> bool:
        """Whether to trust less the states far from the manifold, where the model fits worse."""
        polar = point.model.dynamics.curves and self.structure.form != "linear"
        inexact = _GOOD_ENOUGH * 10 < point.relative_error < np.inf
        if not (polar and inexact and self.sample.n_trajectories >= VARIED_RECORDINGS):
            return False
        variance_model = likeliest_variance(*self.along_orbits(loss, point), _REACHES)
        if variance_model.reach >= self.variance_model.reach:
            return False
        self.variance_model = variance_model
        return True

    def grown(self, model: Foliation, order: int, mixed_order: int, rank: int | None) -> Foliation:
        encoder = model.encoder
        if rank is None or encoder.n_inputs == encoder.n_latent:
            return model._replace(encoder=encoder.grown(order, mixed_order, []))
        tensors, shared = list(encoder.tensors), self._is_crowded(rank)
        for degree in range(2 + len(tensors), mixed_order + 1):
            tensor = tucker.zero_tensor(degree, encoder.n_inputs, encoder.n_latent, rank, self.rng)
            if encoder.is_wide:
                # Among hundreds of inputs, random leaves see next to nothing of the terms sought.
                tensor = tucker.on_leaves_of(tensor, tensors[-1], 0 if shared else 0.1, self.rng)
            tensors.append(tensor)
        return model._replace(encoder=encoder.grown(order, 1, tensors))

    def grow_to(self, order: int) -> Solution:
        """One degree at a time, so that the low degrees explain all that they can."""
        rank = compression(self.structure.rank, order, self.modal)
        loss = self.loss(self.sample.cut(self.horizon))
        for degree in range(2, order + 1):
            self.model = self.grown(self.model, degree, degree, rank)
            if degree < order:
                self.model = self.solve_smoothly(loss, self.model, 10 * _ROUGH).point.model
        solution = self.solve_smoothly(loss, self.model, 10 * _ROUGH)
        self.adopt(loss, solution.point)
        return solution

    def _is_crowded(self, rank: int) -> bool:
        """Whether leaves of their own would let the tensors learn the data by heart.

        The higher degrees then share the directions of x̂ of the quadratic term's two leaves, and
        the solver keeps to that. One set would not do, as a product has two unlike factors.
        """
        n_transverse = self.modal.n_active - self.modal.n_latent
        few = self.sample.n_samples < _SAMPLES_A_LEAF_ENTRY * n_transverse * rank
        return few and n_transverse >= max(WIDE_INPUTS, 2 * rank) and self.settings.solver == "lm"

    def choose_size(self, most_coefficients: float = np.inf) -> None:
        """Raise the encoder's order while the error on held-out data falls."""
        train, test = hold_out(self.sample, self.horizon)
        if not len(test):
            return
        loss, judge = self.loss(train), self.loss(test)
        best = self.solve_smoothly(loss, self.model, _ROUGH).point
        least = judge.evaluate(best.model).relative_error
        varied = self.sample.n_trajectories >= VARIED_RECORDINGS
        # The highest degree of the terms with x̂ in them, for each climb through the orders.
        climbs = [_HIGHEST_ORDER if varied else 2]
        if not varied and self.settings.overlap == 1 and self.modal.n_active > self.modal.n_latent:
            # A few decays of a large state lie near the manifold, where the terms in z matter most.
            # If some channels merely follow z, others nearly do, and their products are arbitrary.
            climbs = [1] if len(self.modal.forward) > self.modal.n_active else [1, 2]
        for highest_mixed in climbs:
            failures, model = 0, best.model
            lowest = model.encoder.order + (highest_mixed == climbs[0])
            for order in range(max(lowest, 2), _HIGHEST_ORDER + 1):
                mixed = min(order, highest_mixed)
                rank = compression(self.structure.rank, mixed, self.modal)
                model = self.grown(model, order, mixed, rank)
                # Symmetric systems gain nothing from even orders, so one failure ends nothing.
                if least < _GOOD_ENOUGH or failures == 2 or model.encoder.size > most_coefficients:
                    break
                if not self._affordable(model, failures, train):
                    break
                point = self.solve_smoothly(loss, model, _ROUGH).point
                model, error = point.model, judge.evaluate(point.model).relative_error
                failures += 1
                many = test.n_trajectories >= VARIED_RECORDINGS
                if error < (_WORTHWHILE_AMONG_MANY if many else _WORTHWHILE) * least:
                    best, least, failures = point, error, 0
        self.adopt(loss, best)

    def _affordable(self, model: Foliation, failures: int, train: Segments) -> bool:
        encoder = model.encoder
        if encoder.tensors and self.structure.rank == "auto":
            # Compressed terms would displace the dense ones found so far, if there are any.
            never_dense = compression("auto", 2, self.modal) is not None
            return never_dense and encoder.order <= 3 and not failures
        equations = (train.n_samples - len(train)) * encoder.n_latent
        limit = CHEAP_COEFFICIENTS if failures else MOST_COEFFICIENTS
        if self.settings.one_step and encoder.order > 2:
            # This loss builds its whole Jacobian anew at each step.
            limit = min(limit, 1500)
        return encoder.size <= min(equations / (4 * self.settings.overlap**0.5), limit)

    def choose_degree(self) -> None:
        """Raise the degree of a polynomial S while the error on held-out data falls."""
        train, test = hold_out(self.sample, self.horizon)
        if not len(test):
            return
        loss, judge = self.loss(train), self.loss(test)
        model = self.solve(loss, self.model, _ROUGH).point.model
        least = judge.evaluate(model).relative_error
        if self.structure.form == "normal_form" and least > _ROUGH:
            trial = model._replace(dynamics=with_friction(_polynomial(model)))
            rough = self.solve(loss, trial, _ROUGH).point.model
            error = judge.evaluate(rough).relative_error
            if error < least:
                self.model, least = rough, error
        for degree in (5, 7, 9):
            dynamics = polynomial_dynamics(
                self.structure, self.modal.chosen, degree, _polynomial(model)
            )
            if least < _GOOD_ENOUGH or dynamics.size > min(250, train.n_samples / 10):
                break
            model = self.solve(loss, model._replace(dynamics=dynamics), _ROUGH).point.model
            error = judge.evaluate(model).relative_error
            if not error < _WORTHWHILE * least:
                break
            self.model, least = model, error


def _projection(proposal: Foliation, present: Foliation) -> Foliation:
    new, old = proposal.dynamics.curves, present.dynamics.curves
    radii = np.geomspace(0.01, 1, 200) * new[0].ends[1]
    curves = (project_onto_basis(a, b(radii), radii) for a, b in zip(new, old, strict=True))
    return proposal._replace(dynamics=PolarDynamics(*curves))


def _shapes(model: Foliation) -> list[tuple[float, int]]:
    return [(curve.power, len(curve.coefficients)) for curve in model.dynamics.curves]


def _polynomial(model: Foliation) -> PolynomialDynamics:
    return cast(PolynomialDynamics, model.dynamics)
