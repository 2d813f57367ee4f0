"""The Gauss-Newton step of a compressed encoder, at a cost that is linear in the state's size.

Conjugate gradients need only products with J and Jᵀ. Nearly all the coefficients multiply x̂, and
stand here in one wide matrix. Their block of JᵀJ is close to a Kronecker product: the covariance
of x̂, times a small Gram matrix. That, and the exact block of the few others, is the preconditioner.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..._mathematics import jacobians
from ..._mathematics.jacobians import Block
from ..._typing import Array
from ..model.dynamics import Dynamics
from ..model.encoder import Encoder
from .losses import Evaluation, Loss, OneStepLoss, Weighted, by_segment, start_whitener

# The step is damped anyway, and the gradient is exact, so single precision costs no accuracy.
_FLOAT, _ROUNDING = np.float32, 1e-6
_MOST_PRODUCTS, _TOLERANCE = 30, 0.1
# With more data than this, the curvature is taken from a sample of the batches.
_HELD_VALUES = 100_000_000


class _Residuals(ABC):
    """How one batch's weighted residuals change with U's values, and with S's coefficients."""

    by_coefficient: Array  # (n_coefficients, n_residuals)
    anchor: Array  # the weight that ties each value of U to the linear start

    @abstractmethod
    def of(self, changes: Array) -> Array:
        """From (n_vectors, n_latent, n_segments, length) to (n_vectors, n_residuals)."""

    @abstractmethod
    def transposed(self, residuals: Array) -> Array:
        """From (n_residuals,) to (n_latent, n_segments, length)."""


class _AlongOrbits(_Residuals):
    def __init__(self, point: Evaluation, batch: Weighted, encoded: Array) -> None:
        orbit = point.model.dynamics.orbits(point.starts[:, batch.rows], encoded, True)
        directions = by_segment(orbit.by_start * batch.root)
        self.basis = (start_whitener(directions) @ directions).astype(_FLOAT)
        self.root = batch.root.astype(_FLOAT)
        self.by_coefficient = self.of(-orbit.by_coefficient.astype(_FLOAT))
        self.anchor = _FLOAT(point.anchor) * self.root**2

    def _without_starts(self, rows: Array) -> Array:
        return rows - rows @ self.basis.swapaxes(1, 2) @ self.basis

    def of(self, changes: Array) -> Array:
        rows = self._without_starts(by_segment(changes * self.root))
        return rows.swapaxes(0, 1).reshape(-1, rows.shape[0] * rows.shape[2])

    def transposed(self, residuals: Array) -> Array:
        # The starts' part is already gone from every residual that this is given.
        return residuals.reshape(len(self.root), -1, self.root.shape[1]).swapaxes(0, 1) * self.root


class _OverSteps(_Residuals):
    def __init__(self, point: Evaluation, batch: Weighted, encoded: Array) -> None:
        dynamics: Dynamics = point.model.dynamics
        _, by_state, by_coefficient = dynamics.linearize(encoded[..., :-1])
        self.root = OneStepLoss.pair_roots(batch.root).astype(_FLOAT)
        self.by_state = by_state.astype(_FLOAT)
        self.by_coefficient = (
            (-by_coefficient * self.root).reshape(-1, encoded[..., 1:].size).astype(_FLOAT)
        )
        share = np.sum(batch.root**2) / max(float(np.sum(self.root**2)), 1e-30)
        self.anchor = _FLOAT(point.anchor * share) * np.pad(self.root**2, [(0, 0), (0, 1)])

    def of(self, changes: Array) -> Array:
        mapped = np.einsum("iobl,vibl->vobl", self.by_state, changes[..., :-1])
        return ((changes[..., 1:] - mapped) * self.root).reshape(len(changes), -1)

    def transposed(self, residuals: Array) -> Array:
        weighted = residuals.reshape(-1, *self.root.shape) * self.root
        pull = np.pad(weighted, [(0, 0), (0, 0), (1, 0)])
        pull[..., :-1] -= np.einsum("iobl,obl->ibl", self.by_state, weighted)
        return pull


class _Linearization(NamedTuple):
    blocks: list[Block]  # the wide one first
    residuals: _Residuals

    def gram(self, changes: Array, with_dynamics: bool) -> Array:
        """Of the Jacobian's rows with these changes of U: (n_vectors, n_latent, n_points)."""
        residuals, n = self.residuals, len(changes)
        changes = changes.reshape(*changes.shape[:2], *residuals.anchor.shape)
        rows = residuals.of(changes)
        rows = np.vstack([rows, residuals.by_coefficient]) if with_dynamics else rows
        gram = (rows @ rows.T).astype(float)
        # The anchor is weak, so its diagonal will do.
        gram[:n, :n] += np.diag(np.einsum("vobl,vobl,bl->v", changes, changes, residuals.anchor))
        return gram


def _transverse_rows(encoder: Encoder) -> list[slice]:
    """The rows of each of the encoder's matrices that multiply x̂."""
    n, rows = (
        encoder.n_inputs - encoder.n_latent,
        [slice(1 + encoder.n_latent, 1 + encoder.n_inputs)],
    )
    for tensor in encoder.tensors:
        n_leaves = (len(tensor) + 1) // 2
        rows += [slice(len(leaf) - n, len(leaf)) for leaf in tensor[:n_leaves]]
        rows += [slice(0)] * (n_leaves - 1)
    return rows


def _sharing(wide: Array, widths: list[int]) -> tuple[Array, list[int]]:
    """The columns of a step, as mixtures of those that are free; and the latter's groups.

    Leaves that span the same directions of x̂ move together, and so go on sharing them.
    """
    _, values, mixtures = np.linalg.svd(wide[:, widths[0] :], full_matrices=False)
    rank = sum(widths[1:3])
    if len(values) <= rank or values[rank] > 1e-7 * values[0]:
        return np.eye(wide.shape[1]), widths
    return linalg.block_diag(np.eye(widths[0]), mixtures[:rank]), [widths[0], rank]


def _regrouped(
    blocks: list[Block], rows: list[slice], transverse: Array, mixing: Array
) -> list[Block]:
    n_outputs, n_points = blocks[0].n_outputs, transverse.shape[1]
    identity = np.broadcast_to(np.eye(n_outputs)[..., None], (n_outputs, n_outputs, n_points))
    gains, narrow = [], []
    for (inputs, gain, _), part in zip(blocks, rows, strict=True):
        gain = None if gain is None else gain.astype(_FLOAT)
        if part.stop:
            gains.append(identity if gain is None else gain)
        if len(others := np.delete(inputs, part, axis=0)):
            narrow.append(Block(others.astype(_FLOAT), gain, n_outputs))
    mixed = np.tensordot(mixing.astype(_FLOAT), np.concatenate(gains, dtype=_FLOAT), 1)
    return [Block(transverse, mixed, n_outputs), *narrow]


class MatrixFree:
    """What stays the same from step to step: the order of the unknowns, and x̂."""

    def __init__(self, loss: Loss, encoder: Encoder, free: sparse.csr_array) -> None:
        self.loss, self.rows = loss, _transverse_rows(encoder)
        edges = np.cumsum([0, *(matrix.size for matrix in encoder.matrices)])
        places = [at + np.arange(m.size).reshape(m.shape) for at, m in zip(edges, encoder.matrices)]  # noqa: B905
        wide = [place[part] for place, part in zip(places, self.rows, strict=True) if part.stop]
        self.wide = np.hstack(wide)
        self.widths = [part.shape[1] for part in wide]
        self.narrow = np.setdiff1d(np.arange(encoder.size), self.wide)
        # The orthonormal factor that each narrow coefficient belongs to; zero for none.
        self.factor = np.searchsorted(edges, self.narrow, "right") - 1
        own = free[self.narrow]
        self.free = own[:, np.unique(own.indices)].toarray()
        self.every = -(-loss.segments.n_samples * encoder.n_inputs // _HELD_VALUES)
        self.transverse, weights = [], np.zeros(2)
        covariance = np.zeros((len(self.wide),) * 2, _FLOAT)
        for k, (u, root, _) in enumerate(loss.batches()):
            weights += np.sum(root**2) * np.array([1, k % self.every == 0])
            if k % self.every == 0:
                self.transverse.append(u[encoder.n_latent :].reshape(-1, root.size).astype(_FLOAT))
                weighted = self.transverse[-1] * root.ravel().astype(_FLOAT)
                covariance += weighted @ weighted.T
        self.boost = weights[0] / weights[1]
        variances, self.axes = np.linalg.eigh(covariance)
        self.variances = np.maximum(variances / variances.mean(), 1e-7)

    def linearize(self, point: Evaluation, mixing: Array) -> list[_Linearization]:
        kind = _OverSteps if isinstance(self.loss, OneStepLoss) else _AlongOrbits
        batches = (batch for k, batch in enumerate(self.loss.batches()) if k % self.every == 0)
        parts = []
        for batch, transverse in zip(batches, self.transverse, strict=True):
            encoded, blocks = point.model.encoder.linearize(batch.u)
            blocks = _regrouped(blocks, self.rows, transverse, mixing)
            parts.append(_Linearization(blocks, kind(point, batch, encoded)))
        return parts


class IterativeSystem:
    """The normal equations at one point, in unknowns that are scaled for the damping."""

    def __init__(self, layout: MatrixFree, point: Evaluation) -> None:
        coefficients = np.concatenate([matrix.ravel() for matrix in point.model.encoder.matrices])
        self.mixing, widths = _sharing(coefficients[layout.wide], layout.widths)
        self.layout, self.parts = layout, layout.linearize(point, self.mixing)
        self.n_wide, self.n_narrow = len(layout.wide) * len(self.mixing), len(layout.narrow)
        wide, narrow = (
            layout.boost * sum(g) for g in zip(*map(self._grams, self.parts), strict=True)
        )
        # Marquardt's scale, but one value for each orthonormal factor, whose entries are all alike.
        sizes = np.split(wide.diagonal(), np.cumsum(widths)[:-1])
        self.wide_scale = _inverse_root(np.repeat([part.mean() for part in sizes], widths))
        sizes, factor = narrow.diagonal().copy(), layout.factor
        for k in np.unique(factor[factor > 0]):
            sizes[: self.n_narrow][factor == k] = sizes[: self.n_narrow][factor == k].mean()
        free = linalg.block_diag(layout.free, np.eye(point.model.dynamics.size))
        self.narrow_basis = free * _inverse_root(sizes @ free**2)
        self.wide_gram = wide * np.outer(self.wide_scale, self.wide_scale)
        self.narrow_gram = self.narrow_basis.T @ narrow @ self.narrow_basis
        slope = layout.loss.normal_equations(point, kept=[])[1]
        self.others = np.r_[layout.narrow, len(coefficients) : len(slope)]
        mixed = slope[layout.wide] @ self.mixing.T
        self.gradient = self._to_scaled(np.r_[mixed.ravel(), slope[self.others]])
        self.finite = all(np.isfinite(part).all() for part in (wide, narrow, slope))

    def _grams(self, part: _Linearization) -> tuple[Array, Array]:
        (transverse, gain, _), *narrow = part.blocks
        assert gain is not None
        # One principal axis of x̂ for each segment stands in for the mean over all of them.
        n_segments, axes = len(part.residuals.anchor), self.layout.axes
        picks = np.random.default_rng(0).integers(len(axes), size=n_segments)
        probes = (axes[:, picks] / np.sqrt(self.layout.variances[picks])).astype(_FLOAT)
        along = np.einsum("ibl,ib->bl", transverse.reshape(len(axes), n_segments, -1), probes)
        rows = jacobians.explicit(narrow, np.ones(along.size), _FLOAT)
        return part.gram(gain * along.ravel(), False), part.gram(rows, True)

    def _from_scaled(self, step: Array) -> Array:
        wide = step[: self.n_wide].reshape(-1, len(self.mixing)) * self.wide_scale
        return np.r_[wide.ravel(), self.narrow_basis @ step[self.n_wide :]]

    def _to_scaled(self, slope: Array) -> Array:
        wide = slope[: self.n_wide].reshape(-1, len(self.mixing)) * self.wide_scale
        return np.r_[wide.ravel(), slope[self.n_wide :] @ self.narrow_basis]

    def product(self, step: Array) -> Array:
        """JᵀJ times a step."""
        size = np.linalg.norm(step) + 1e-300
        plain = self._from_scaled(step / size).astype(_FLOAT)
        encoder, dynamics = np.split(plain, [self.n_wide + self.n_narrow])
        total = np.zeros(len(plain))
        for blocks, residuals in self.parts:
            change = jacobians.apply(blocks, encoder).reshape(-1, *residuals.anchor.shape)
            rows = residuals.of(change[None])[0] + dynamics @ residuals.by_coefficient
            pull = (residuals.transposed(rows) + residuals.anchor * change).reshape(len(change), -1)
            total += np.r_[
                jacobians.project(blocks, pull[None])[:, 0], residuals.by_coefficient @ rows
            ]
        return self._to_scaled(total) * (self.layout.boost * size)

    def solve(self, damping: float) -> Array | None:
        axes, (values, vectors) = self.layout.axes, np.linalg.eigh(self.wide_gram)
        wide = np.outer(self.layout.variances, np.maximum(values, 0.0)) + damping + _ROUNDING
        sizes, directions = np.linalg.eigh(self.narrow_gram)
        narrow = directions / (np.maximum(sizes, 0.0) + damping + _ROUNDING) @ directions.T

        def precondition(slope: Array) -> Array:
            turned = axes.T @ slope[: self.n_wide].reshape(wide.shape).astype(_FLOAT) @ vectors
            step = axes @ (turned / wide).astype(_FLOAT) @ vectors.T
            return np.r_[step.ravel(), narrow @ slope[self.n_wide :]]

        shape, size = (len(self.gradient),) * 2, np.linalg.norm(self.gradient) + 1e-300
        damped = LinearOperator(shape, lambda v: self.product(v) + damping * v, dtype=float)
        options = {"M": LinearOperator(shape, precondition, dtype=float), "maxiter": _MOST_PRODUCTS}
        step = size * cg(damped, -self.gradient / size, rtol=_TOLERANCE, **options)[0]
        return step if np.isfinite(step).all() else None

    def expand(self, step: Array) -> Array:
        """As a step of the model's own coefficients."""
        wide, others = np.split(self._from_scaled(step), [self.n_wide])
        plain = np.empty(self.layout.wide.size + len(others))
        plain[self.layout.wide] = wide.reshape(-1, len(self.mixing)) @ self.mixing
        plain[self.others] = others
        return plain


def _inverse_root(sizes: Array) -> Array:
    return 1 / np.sqrt(np.where(sizes > 0, sizes, np.inf))
