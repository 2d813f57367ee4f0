"""Minimise a loss by Levenberg-Marquardt, or by block descent (Szalai 2023, appendix A.4).

The damping and its scale are those of Marquardt, J. Soc. Ind. Appl. Math. 11:431 (1963). The block
descent picks each block by the Gauss-Southwell rule, and steps within a trust region.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from ..._typing import Array
from .losses import Evaluation, Loss
from .matrix_free import IterativeSystem, MatrixFree

# Below this relative error nothing that is measured or plotted can change.
_EXACT, _EXACT_FOR_TENSORS = 2e-7, 3e-6
# Tensor factors go on creeping long after the fit has settled.
_CREEP, _CREEP_SPAN = 0.02, 4

Monitor = Callable[[Evaluation], None]


class Solution(NamedTuple):
    point: Evaluation
    n_iter: int
    converged: bool
    reason: str


def minimize(
    loss: Loss,
    start: Evaluation,
    free: sparse.csr_array,
    *,
    solver: str = "lm",
    max_iter: int = 100,
    tol: float = 1e-6,
    monitor: Monitor | None = None,
) -> Solution:
    """Step until the cost settles. `free` spans the allowed steps of the encoder."""
    if not np.isfinite(start.cost):
        return Solution(start, 0, False, "the model diverges on the data")
    steps = (_joint_steps if solver == "lm" else _block_steps)(loss, start, free, tol)
    point, costs = start, [start.cost]
    compressed = bool(start.model.encoder.tensors)
    creep = _CREEP * (5 if compressed else 1) / (1 if solver == "lm" else 10)
    for n_iter in range(1, max_iter + 1):
        if point.relative_error < (_EXACT_FOR_TENSORS if compressed else _EXACT):
            return Solution(point, n_iter, True, "the model fits the data exactly")
        better = next(steps, None)
        if better is None:
            return Solution(point, n_iter, True, "no step lowers the error by more than tol")
        point = better
        costs.append(point.cost)
        if monitor is not None:
            monitor(point)
        span = _CREEP_SPAN * (1 if compressed else 2)
        if len(costs) > span and costs[-1] > (1 - creep) * costs[-1 - span]:
            return Solution(point, n_iter, True, "the error has stopped falling")
    return Solution(point, max_iter, False, f"max_iter={max_iter} was reached")


def _damping_scale(point: Evaluation, hessian: Array) -> Array:
    """Marquardt's scale, but one value for each orthonormal factor, whose entries are all alike."""
    scale, (first, *factors) = np.maximum(hessian.diagonal(), 0.0), point.model.encoder.matrices
    at = first.size
    for factor in factors:
        scale[at : at + factor.size] = scale[at : at + factor.size].mean()
        at += factor.size
    return scale


class _DirectSystem:
    """The normal equations at one point, in unknowns that are scaled for the damping."""

    def __init__(self, loss: Loss, free: sparse.csr_array, point: Evaluation) -> None:
        hessian, gradient = loss.normal_equations(point)
        scale = free.power(2).T @ _damping_scale(point, hessian)
        self.basis = free @ sparse.diags_array(1 / np.sqrt(np.where(scale > 0, scale, np.inf)))
        self.hessian = self.basis.T @ (self.basis.T @ hessian).T
        self.gradient = self.basis.T @ gradient
        self.finite = np.isfinite(self.hessian).all() and np.isfinite(self.gradient).all()

    def solve(self, damping: float) -> Array | None:
        damped = self.hessian.copy(order="F")
        damped[np.diag_indices_from(damped)] += damping
        try:
            factor = linalg.cho_factor(damped, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return None
        return -linalg.cho_solve(factor, self.gradient, check_finite=False)

    def expand(self, step: Array) -> Array:
        return self.basis @ step


def _joint_steps(
    loss: Loss, point: Evaluation, free: sparse.csr_array, tol: float
) -> Iterator[Evaluation]:
    system_at: Callable[[Evaluation], _DirectSystem | IterativeSystem]
    if point.model.encoder.is_wide:
        system_at = partial(IterativeSystem, MatrixFree(loss, point.model.encoder, free))
    else:
        free = sparse.block_diag([free, sparse.eye_array(point.model.dynamics.size)], format="csr")
        system_at = partial(_DirectSystem, loss, free)
    compressed = bool(point.model.encoder.tensors)
    damping = 1e-3 if compressed else 1e-8
    # A new tensor starts at a saddle, where the first steps gain little and turn its leaves.
    patience = _CREEP_SPAN * any(not tensor[-1].any() for tensor in point.model.encoder.tensors)
    while (system := system_at(point)).finite:
        for _ in range(10):
            step = system.solve(damping)
            if step is not None:
                expected = (damping * step @ step - system.gradient @ step) / point.error
                if expected < (tol**2 if patience > 0 else tol):
                    return
                trial = loss.evaluate(point.model.moved(system.expand(step)), point)
                achieved = 1 - trial.cost / point.cost
                if achieved > 0:
                    break
            damping = max(10 * damping, 1e-6 if compressed else 1e-4)
        else:
            return
        ratio = achieved / expected
        damping = max(damping * (0.1 if ratio > 0.75 else 0.5 if ratio > 0.25 else 2.0), 1e-11)
        point, patience = trial, patience - 1
        del system  # which may be large
        yield point
        # A step that did as the quadratic model said, and little, leaves nothing for the next.
        if abs(achieved - expected) < 10 * tol and expected < np.sqrt(tol) and damping < 1e-7:
            return


def trust_region_step(hessian: Array, gradient: Array, radius: float) -> Array:
    """The minimum of a convex quadratic within a ball."""
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(values, 1e-12 * values[-1] + 1e-300)
    along = -vectors.T @ gradient

    def excess(shift: float) -> float:
        return float(np.linalg.norm(along / (values + shift))) - radius

    shift = 0.0
    if excess(0.0) > 0:
        shift = optimize.brentq(excess, 0.0, 2 * np.linalg.norm(along) / radius, xtol=1e-300)
    return vectors @ (along / (values + shift))


def _block_steps(
    loss: Loss, point: Evaluation, free: sparse.csr_array, tol: float
) -> Iterator[Evaluation]:
    """Gauss-Southwell sweeps: S with the dense terms, then each tensor's steepest matrix."""
    encoder = point.model.encoder
    edges = np.cumsum([0, *(matrix.size for matrix in encoder.matrices)])
    firsts = np.cumsum([1, *(len(tensor) for tensor in encoder.tensors)])
    groups = [range(1), *map(range, firsts[:-1], firsts[1:])]
    dynamics = np.arange(edges[-1], edges[-1] + point.model.dynamics.size)
    radii = np.ones(len(edges) - 1)
    gradient = np.zeros(edges[-1])
    while True:
        before = point.cost
        for group in groups:
            if len(group) > 1:
                gradient = loss.normal_equations(point, kept=[])[1]
            k = max(group, key=lambda k: float(np.linalg.norm(gradient[edges[k] : edges[k + 1]])))
            hessian, gradient = loss.normal_equations(point, kept=[k])
            own = free[edges[k] : edges[k + 1]]
            own = own[:, np.unique(own.indices)].toarray()
            basis = linalg.block_diag(own, np.eye(len(dynamics))[:, : len(dynamics) * (k == 0)])
            rows = np.concatenate([np.arange(edges[k], edges[k + 1]), dynamics])
            hessian, slope = basis.T @ hessian @ basis, basis.T @ gradient[rows]
            for _ in range(8):
                reduced = trust_region_step(hessian, slope, radii[k])
                step = np.zeros(len(gradient))
                step[rows] = basis @ reduced
                trial = loss.evaluate(point.model.moved(step), point)
                if trial.cost < point.cost:
                    point, radii[k] = trial, max(radii[k], 2 * float(np.linalg.norm(reduced)))
                    break
                radii[k] = max(float(np.linalg.norm(reduced)) / 4, 1e-12)
        if point.cost > (1 - tol) * before:
            return
        yield point
