"""Fit W0 and B to the invariance equation B·Û(x) = Û(y), and choose κ and the order.

With the bump weights frozen, the data enter only through the Gram matrix of
(x̂(x), x̂(y), monomials(x), monomials(y)). One such matrix for each fold makes cross-validation free.
The solution is by iteratively reweighted, alternating least squares in W0 and B.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._mathematics.least_squares import solve_gram
from ..._mathematics.polynomials import count_monomials
from ..._typing import Array
from ..linear.modal import ModalCoordinates
from ..linear.segments import Segments
from ..model.encoder import Encoder
from ..model.manifold import Manifold, bump, regressors
from .losses import SampleWeight

_N_FOLDS = 8
_KAPPAS = (0.4, 0.2, 0.1)
# Weights that depend on a noisy distance flatter a small κ, so it must win clearly.
_KAPPA_MARGIN = 1.03
_MOST_CURVED = 250
_MOST_ROUNDS = 4
_MOST_MONOMIALS = 130
_STACK_VALUES = 500_000
# Choices are made on at least this many pairs, and on this many in each window of an embedder.
_FEWEST_PAIRS, _PAIRS_AN_OVERLAP = 6000, 8
_GOLDEN = (np.sqrt(5) - 1) / 2

# Weights from coordinates, encoded states and regressors.
_Closeness = Callable[[Array, Array], Array]


class ManifoldFit(NamedTuple):
    manifold: Manifold
    transverse_step: Array  # B of Szalai 2023, section 2.2
    kappa: float
    orders: tuple[int, int]  # of the coordinates with dynamics, and of the others


class Moments(NamedTuple):
    """Builds weighted Gram matrices from the data."""

    segments: Segments
    modal: ModalCoordinates
    encoder: Encoder
    order: int
    floor: float
    period: float
    sample_weight: SampleWeight | None = None
    overlap: int = 1  # the number of successive states that share their noise
    varying: bool = False  # whether U⊥ depends on z

    @property
    def redundancy(self) -> int:
        """How many successive pairs say the same of the coordinates that have dynamics."""
        most = self.overlap // _PAIRS_AN_OVERLAP
        return max(min(most, self.segments.n_samples // _FEWEST_PAIRS), 1)

    def grams(
        self,
        weightings: Sequence[_Closeness],
        n_folds: int = 1,
        around: Manifold | None = None,
        every: int = 1,
    ) -> Array:
        """Shape (n_weightings, n_folds, size, size), from one pair in `every`.

        Off the manifold the motion is not linear in Û, and the mean of its other terms would
        bias W0. They vanish on the manifold, so what they explain `around` it is removed.
        """
        n_latent, n_active = self.modal.n_latent, self.modal.n_active
        size = 2 * (len(self.modal.forward) - n_latent + count_monomials(n_latent, self.order))
        size += 2 * self.varying * n_latent * (n_active - n_latent)
        curved = self._curved_terms() if around else np.empty((0, 2), dtype=int)
        grams = np.zeros((len(weightings), n_folds, size + len(curved), size + len(curved)))
        whole = len(self.segments) >= n_folds
        block = max(self.segments.n_samples // (4 * n_folds), 1)
        for rows, values, valid in self.segments.batches():
            u = self.modal.coordinates(values)
            encoded = self.encoder(u)
            terms, off = regressors(encoded, u, self.order), u[n_latent:]
            if around and self.varying:
                products = encoded[:, None] * around.distance(u, encoded)
                terms = np.concatenate([terms, products.reshape(-1, *u.shape[1:])])
            steps, lengths = np.arange(valid.shape[1]), self.segments.length[rows]
            # One step of an oversampled record changes less than the noise does, which would bias
            # W0. The equation is linear, so it holds for running means too.
            span = int(np.clip(self.period / 12, 1, max(lengths.min() // 8, 1)))
            span = span if self.modal.chosen[0].imag else 1
            inside = (steps >= span // 2) & (steps < lengths[:, None] - 1 - (span - 1) // 2)
            weight = self._taper(lengths, steps) * inside
            weight /= np.einsum("i...,i...", u[:n_active], u[:n_active]) + self.floor**2
            if self.sample_weight is not None:
                times = self.segments.start[rows, None] + steps
                weight *= self.sample_weight(self.segments.trajectory[rows], times, u)
            parts = [off[..., :-1], off[..., 1:], terms[..., :-1], terms[..., 1:]]
            if around and len(curved):
                local = np.concatenate([encoded, around.distance(u, encoded), np.ones_like(u[:1])])
                parts.append(reduce(np.multiply, (local[k, :, :-1] for k in curved.T)))
            if span > 1:
                parts = [ndimage.uniform_filter1d(part, span) for part in parts]
            picked = _one_in(every, len(steps) - 1)
            stacked = np.concatenate([part[..., picked] for part in parts])
            folds = (rows[:, None] + (0 if whole else steps[picked] // block)) % n_folds
            folds = np.broadcast_to(folds, stacked.shape[1:]).ravel()
            stacked, at = stacked.reshape(len(stacked), -1), (u[..., picked], encoded[..., picked])
            roots = [np.sqrt(weight[:, picked] * near(*at)).ravel() for near in weightings]
            for fold in np.unique(folds):
                members = _as_slice(np.flatnonzero(folds == fold))
                part = stacked[:, members]
                for gram, root in zip(grams[:, fold], roots, strict=True):
                    weighted = part * root[members]
                    gram += weighted @ weighted.T
        if not len(curved):
            return grams
        total = grams.sum(axis=1, keepdims=True)
        explained = solve_gram(total[..., size:, size:], total[..., size:, :size], 1e-6)
        rest = grams[..., :size] - grams[..., size:] @ explained
        return rest[..., :size, :] - explained.swapaxes(2, 3) @ rest[..., size:, :]

    def _curved_terms(self) -> Array:
        """The products of (z, Û, 1) that contain Û, as rows of positions, while they are few."""
        n_latent, n = self.modal.n_latent, self.modal.n_active
        fitting = [k for k in range(3, 7) if count_monomials(n, k) <= _MOST_CURVED // 4]
        rows = np.array(list(combinations_with_replacement(range(n + 1), max(fitting, default=2))))
        kept = ((rows >= n_latent) & (rows < n)).any(axis=1) & (rows[:, 1] < n)
        if self.varying:  # which takes the place of the terms z·Û
            kept &= (rows[:, 0] >= n_latent) | (rows[:, 2:] < n).any(axis=1)
        if kept.sum() > _MOST_CURVED:
            kept &= rows[:, 0] == rows[:, 1]
        kept &= self.segments.n_trajectories >= 16 and self.segments.n_samples > 20 * kept.sum()
        return rows[kept]

    def _taper(self, lengths: Array, steps: Array) -> Array:
        """Fade the ends of each segment, where other modes would fail to average out."""
        if not self.modal.chosen[0].imag:
            return np.ones((len(lengths), len(steps)))
        from_end = np.minimum(steps + 0.5, lengths[:, None] - 1.5 - steps)
        ramp = np.minimum(2 * self.period, (lengths[:, None] - 1) / 3)
        return np.sin(np.pi / 2 * np.clip(from_end / ramp, 0, 1)) ** 2


def _one_in(every: int, n: int) -> Array | slice:
    """Unevenly spaced, so that no harmonic is aliased onto another."""
    if every == 1:
        return slice(n)
    counts = np.arange(-(-n // every))
    return np.minimum((every * (counts + counts**2 * _GOLDEN % 1)).astype(int), n - 1)


def _as_slice(positions: Array) -> Array | slice:
    """Rising positions as a slice, which copies nothing, if they have no gap."""
    first, last = positions[0], positions[-1]
    return slice(first, last + 1) if last - first < len(positions) else positions


class _Equations:
    """The least-squares problems of some transverse coordinates, on a Gram matrix's layout."""

    def __init__(self, columns: Array, n_transverse: int, n_monomials: int) -> None:
        self.x, self.y = columns, n_transverse + columns
        self.at_x = 2 * n_transverse + np.arange(n_monomials)
        self.at_y = self.at_x + n_monomials
        self.size = 2 * (n_transverse + n_monomials)

    def _distances(self, graph: Array) -> tuple[Array, Array]:
        """Û(x) and Û(y), as combinations of the Gram matrix's columns."""
        both = np.zeros((2, len(graph), self.size, len(self.x)))
        for part, own, terms in zip(both, (self.x, self.y), (self.at_x, self.at_y), strict=True):
            part[:, own], part[:, terms[: graph.shape[1]]] = np.eye(len(own)), -graph
        return both[0], both[1]

    def solve(self, grams: Array, n_terms: int, dynamic: bool) -> tuple[Array, Array]:
        """W0 with the first `n_terms` monomials, and Bᵀ, for each of a stack of Gram matrices."""
        at_x, at_y = self.at_x[:n_terms], self.at_y[:n_terms]
        xx, xy, yy = (
            grams[:, a[:, None], b] for a, b in ((at_x, at_x), (at_x, at_y), (at_y, at_y))
        )
        graph = solve_gram(xx, grams[:, at_x[:, None], self.x], 1e-10)
        step = np.zeros((len(grams), len(self.x), len(self.x)))
        for _ in range(2 if dynamic else 0):
            before, after = self._distances(graph)
            with_before, with_after = grams @ before, grams @ after
            rows = before.swapaxes(1, 2)
            step = solve_gram(rows @ with_before, rows @ with_after, 1e-10)
            values, vectors = np.linalg.eig(step)
            defective = np.linalg.cond(vectors) > 1e8
            vectors[defective], values = np.eye(len(self.x)), values[:, None]
            distance, with_distance = before @ vectors, with_before @ vectors
            residual = after @ vectors - distance * values
            with_residual = with_after @ vectors - with_distance * values
            errors = np.abs(np.sum(residual.conj() * with_residual, axis=1, keepdims=True))
            spreads = np.abs(np.sum(distance.conj() * with_distance, axis=1, keepdims=True))
            # Where B resonates with S, invariance says nothing, and the manifold is where the data
            # are. Weighting each equation by its own scatter lets the better one decide.
            pull = errors / (spreads + 1e-300) + 1e-12
            right = with_residual[:, at_y] - values.conj() * with_residual[:, at_x]
            right += pull * with_distance[:, at_x]
            # Conjugate eigenvalues have conjugate solutions, so one of each pair is solved for.
            k, j = np.nonzero((values[:, 0].imag >= 0) & ~defective[:, None])
            mu, pull = values[k, :, j, None], pull[k, :, j, None]
            cross = mu.conj() * xy[k]
            normal = yy[k] + (np.abs(mu) ** 2 + pull) * xx[k] - cross - cross.conj().swapaxes(1, 2)
            change = np.zeros_like(right)
            change[k, :, j] = solve_gram(normal, right[k, :, j, None], 1e-10)[..., 0]
            graph = graph + (change * (1 + (values.imag > 0)) @ np.linalg.inv(vectors)).real
        return graph, step

    def errors(self, grams: Array, graph: Array, step: Array) -> Array:
        before, after = self._distances(graph)
        # A little of the distance itself counts, or resonant terms would go unpunished.
        misfit, distance = (
            np.sum(part * (grams @ part), axis=(1, 2)) for part in (after - before @ step, before)
        )
        return misfit + 1e-6 * distance

    def held_out(self, train: Array, test: Array, n_terms: int, dynamic: bool) -> Array:
        """The error of each fold, fitted without it."""
        total = train.sum(axis=0)
        size = max(_STACK_VALUES // (total.size + len(self.x) * n_terms**2), 1)
        stacks = (slice(first, first + size) for first in range(0, len(train), size))
        return np.concatenate(
            [self.errors(test[k], *self.solve(total - train[k], n_terms, dynamic)) for k in stacks]
        )


def _beats(errors: Array, rival: Array) -> bool:
    """Better overall, and in three folds out of four: one lucky fold proves nothing."""
    used = rival > 0
    return bool(errors.sum() < rival.sum() and np.mean(errors[used] < rival[used]) >= 0.75)


def _everywhere(u: Array, encoded: Array) -> Array:
    return np.ones(u.shape[1:])


def _near(manifold: Manifold, kappa: float) -> _Closeness:
    # The floor keeps the equations solvable when no point is within κ.
    return lambda u, encoded: 1e-9 + bump((manifold.distance(u, encoded) ** 2).sum(axis=0), kappa)


def highest_order(n_latent: int, n_pairs: int) -> int:
    most = min(_MOST_MONOMIALS, n_pairs / 10)
    fitting = [
        k for k in range(1, 13 if n_latent == 1 else 8) if count_monomials(n_latent, k) <= most
    ]
    return max(fitting, default=1)


def fit_manifold(
    moments: Moments,
    kappa: float | None,
    orders: tuple[int, int] | None,
    start: Manifold | None = None,
) -> ManifoldFit:
    """Fit with this κ and these orders, choosing those that are None. `start` sets the bump."""
    modal, encoder = moments.modal, moments.encoder
    n_latent, n_transverse = modal.n_latent, len(modal.forward) - modal.n_latent
    n_dynamic, n_monomials = modal.n_active - n_latent, count_monomials(n_latent, moments.order)
    groups = [
        (_Equations(columns, n_transverse, n_monomials), dynamic)
        for columns, dynamic in zip(
            np.split(np.arange(n_transverse), [n_dynamic]), (True, False), strict=True
        )
    ]

    def solve(gram: Array, orders: tuple[int, int], kappa: float) -> ManifoldFit:
        graph = np.zeros((count_monomials(n_latent, max(orders)), n_transverse))
        step = np.zeros((0, 0))
        for (equations, dynamic), order in zip(groups, orders, strict=True):
            if len(equations.x):
                n_terms = count_monomials(n_latent, order)
                part, its_step = equations.solve(gram[None], n_terms, dynamic)
                graph[:n_terms, equations.x] = part[0]
                step = its_step[0].T if dynamic else step
        return ManifoldFit(Manifold(encoder, graph), step, kappa, orders)

    def best_order(train: Array, test: Array, group: int) -> tuple[int, Array]:
        equations, dynamic = groups[group]
        candidates = range(moments.order + 1) if orders is None else [orders[group]]
        best = candidates[0], np.zeros(_N_FOLDS)
        for order in candidates if len(equations.x) else ():
            errors = equations.held_out(train, test, count_monomials(n_latent, order), dynamic)
            if order == candidates[0] or _beats(errors, best[1]):
                best = order, errors
        return best

    def choose(around: Manifold, passive: int, every: int) -> ManifoldFit:
        # Candidates are judged near the manifold, by a measure that depends on none of them.
        kappas = (np.inf, *_KAPPAS) if kappa is None else (kappa,)
        weightings = [_judge(around), *(_near(around, k) for k in kappas)]
        test, *trains = moments.grams(weightings, _N_FOLDS, around, every)
        best, least = None, np.empty(0)
        for candidate, train in zip(kappas, trains, strict=True):
            order, errors = best_order(train, test, 0)
            if best is None or _beats(errors * _KAPPA_MARGIN, least):
                best, least = solve(train.sum(axis=0), (order, passive), candidate), errors
        assert best is not None
        # Leaving states out is a large step, which only all the pairs may decide on.
        return choose(around, passive, 1) if every > 1 and best.kappa != kappas[0] else best

    def renew(around: Manifold, orders: tuple[int, int], kappa: float) -> ManifoldFit:
        if max(orders) < moments.order:
            return fit_manifold(moments._replace(order=max(orders)), kappa, orders, around)
        return solve(moments.grams([_near(around, kappa)], around=around)[0, 0], orders, kappa)

    if start is not None:
        assert kappa is not None and orders is not None
        return renew(start, orders, kappa)
    rough = moments.grams([_everywhere], _N_FOLDS)[0]
    passive = best_order(rough, rough, 1)[0]
    first = min(moments.order, 2) if n_dynamic else 0
    fit = solve(rough.sum(axis=0), (first, passive), np.inf if kappa is None else kappa)
    u = modal.coordinates(next(moments.segments.thinned(4000).batches()).values)
    # The weights and the choices are made about the last manifold, until it stays where it is.
    for _ in range(_MOST_ROUNDS if n_dynamic else 0):
        before, fit = fit.manifold, choose(fit.manifold, passive, moments.redundancy)
        if np.abs(fit.manifold.distance(u) - before.distance(u)).max() < 0.01:
            break
    return renew(fit.manifold, fit.orders, fit.kappa) if n_dynamic else fit


def _runs_wild(moments: Moments, manifold: Manifold) -> bool:
    """Whether, on the leaves of the data, the manifold lies far beyond all of them."""
    fitted = measured = np.zeros(manifold.graph.shape[1])
    for batch in moments.segments.batches():
        u = moments.modal.coordinates(batch.values)
        u = u.reshape(len(u), -1)
        measured = np.maximum(measured, np.abs(u[moments.modal.n_latent :]).max(axis=1))
        u = u[:, :: max(moments.overlap // 4, 1)]
        terms = regressors(moments.encoder(u), u, manifold.order)
        fitted = np.maximum(fitted, np.abs(manifold.graph.T @ terms).max(axis=1))
    return bool(np.any(fitted > 2 * measured))


def fit_bounded_manifold(moments: Moments, kappa: float | None) -> ManifoldFit:
    """With the best orders that stay among the data.

    A hit starts far from the manifold, so no state within κ may hold a polynomial at its top.
    """
    fit = fit_manifold(moments, kappa, None)
    while max(fit.orders) > 1 and _runs_wild(moments, fit.manifold):
        moments = moments._replace(order=max(max(fit.orders) - 2, 1))
        fit = fit_manifold(moments, kappa, None)
    return fit


def vary_transverse(moments: Moments, fit: ManifoldFit) -> tuple[ManifoldFit, Array]:
    """Let U⊥ vary along the manifold (Szalai 2023, section 2.2, the remark after φ_κ).

    On a leaf of U, U⊥(z)·x − W0(z) is M(z)·Û(x) for a matrix M, so the manifold stays a graph.
    M is I + Σ z_k·M_k, and the M_k are returned too. A term in |z|² would lower the loss by merely
    shrinking M where the data are.
    """
    modal, order = moments.modal, fit.orders[0]
    n_dynamic, n_terms = modal.n_active - modal.n_latent, count_monomials(modal.n_latent, order)
    n_all, slopes = (
        n_terms + modal.n_latent * n_dynamic,
        np.zeros((modal.n_latent, n_dynamic, n_dynamic)),
    )
    equations = _Equations(np.arange(n_dynamic), len(modal.forward) - modal.n_latent, n_all)
    moments = moments._replace(order=order, varying=True)
    # M multiplies the distance from the last manifold, which keeps each round linear.
    for _ in range(_MOST_ROUNDS if n_dynamic else 0):
        gram = moments.grams([_near(fit.manifold, fit.kappa)], around=fit.manifold)[0]
        (solved,), (step,) = equations.solve(gram, n_all, True)
        graph, slopes = fit.manifold.graph.copy(), -solved[n_terms:].reshape(slopes.shape)
        graph[:n_terms, :n_dynamic] = solved[:n_terms]
        fit = fit._replace(manifold=fit.manifold._replace(graph=graph), transverse_step=step.T)
    return fit, slopes.swapaxes(1, 2)


def _judge(manifold: Manifold) -> _Closeness:
    """Far from the manifold the residual is large whatever W0 is, and says little about it."""
    return lambda u, encoded: (0.1**2 + (manifold.distance(u, encoded) ** 2).sum(axis=0)) ** -2
