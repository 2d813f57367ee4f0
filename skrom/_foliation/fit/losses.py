"""The invariance error of an encoder and a map, and its Gauss-Newton normal equations.

`TrajectoryLoss` is a simulation error over segments that each have a free start, as in multiple
shooting (Bock and Plitt, IFAC Proc. 17:1603, 1984) without its conditions of continuity. The starts
are eliminated by variable projection. `OneStepLoss` is the one-step prediction error.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._mathematics import jacobians
from ..._typing import Array
from ..linear.modal import ModalCoordinates
from ..linear.segments import BATCH_SAMPLES, Segments
from ..model.dynamics import Dynamics, Linearized
from ..model.encoder import Encoder

# The error also falls when U merely shrinks, and a few trajectories leave some terms undetermined.
# So U is drawn towards its linear start, in proportion to the share of the data left unexplained:
# shrinking gains at most 1/regularization, and a model that fits exactly is not biased at all.
REGULARIZATION = 20.0
_END_SHARE = 0.7
# The starts are settled once a step turns the orbits by less than this, in radians.
_MOST_ROUNDS, _SETTLED = 10, 0.05
_CACHED_VALUES = 4_000_000
_JACOBIAN_VALUES = 2_000_000

# Extra weights of shape (n_segments, length), from (trajectory, sample numbers, coordinates).
SampleWeight = Callable[[Array, Array, Array], Array]


class Foliation(NamedTuple):
    encoder: Encoder
    dynamics: Dynamics

    def moved(self, step: Array) -> "Foliation":
        size = self.encoder.size
        return Foliation(self.encoder.moved(step[:size]), self.dynamics.moved(step[size:]))


class ResidualVariance(NamedTuple):
    """The variance expected of a residual, up to a factor. Its inverse is the weight.

    The ‖u‖² of Szalai 2023, section 2, gets a floor, for the noise. It also rises steeply once x̂
    is beyond `reach`: there other modes shift this one's frequency, which a polynomial U can
    follow only so far.
    """

    floor: float
    reach: float = np.inf
    # Where this many states share their noise, the first and the last of a segment each stand for
    # a stretch of signal that no other state covers, and count that much more.
    overlap: int = 1
    regularization: float = REGULARIZATION

    def variance(self, size: Array, transverse: Array) -> Array:
        return self.floor**2 + size * (1 + (transverse / self.reach**2) ** 4)


def squared_norms(u: Array, modal: ModalCoordinates, smooth: bool = True) -> tuple[Array, Array]:
    """‖u‖², and ‖x̂‖² averaged over about a period."""
    size = np.einsum("i...,i...", u, u)
    if not smooth:
        return size, np.zeros(1)
    transverse = size - np.einsum("i...,i...", u[: modal.n_latent], u[: modal.n_latent])
    span = int(min(2 * np.pi / max(np.angle(modal.chosen[0]), 1e-6), size.shape[-1]))
    return size, ndimage.uniform_filter1d(transverse, span)


class Weighted(NamedTuple):
    """A batch in modal coordinates, with the square root of each sample's weight."""

    u: Array
    root: Array
    rows: Array


@dataclass(frozen=True)
class Evaluation:
    """Weighted sums of squares for one model."""

    model: Foliation
    error: float
    departure: float  # of U from z
    total: float  # of U
    reference: float  # of z
    starts: Array  # of each segment's orbit, (n_latent, n_segments)
    regularization: float

    @property
    def penalty(self) -> float:
        return self.regularization * self.departure / self.reference

    @property
    def cost(self) -> float:
        cost = self.error * np.exp(min(self.penalty, 600.0))
        return float(cost) if np.isfinite(cost) else np.inf

    @property
    def anchor(self) -> float:
        return self.regularization * self.error / self.reference

    @property
    def relative_error(self) -> float:
        error = np.sqrt(self.error / self.total) if self.total > 0 else np.inf
        return float(error) if np.isfinite(error) else np.inf


class Loss:
    """A weighted sum of squares over segments of trajectories."""

    def __init__(
        self,
        segments: Segments,
        modal: ModalCoordinates,
        variance_model: ResidualVariance,
        sample_weight: SampleWeight | None = None,
    ) -> None:
        self.segments, self.modal, self.variance_model, self.sample_weight = (
            segments,
            modal,
            variance_model,
            sample_weight,
        )
        self._cache: list[Weighted] | None = None
        self._dense_gram: Array | None = None
        self._batch_samples = BATCH_SAMPLES

    def batches(self) -> Iterator[Weighted]:
        # The coordinates of a large state cost more than all else, so more of them are kept.
        most = _CACHED_VALUES * np.clip(self.modal.n_active / 64, 1, 16)
        if self._cache is None and self.segments.n_samples * self.modal.n_active <= most:
            self._cache = list(self._read())
        return self._read() if self._cache is None else iter(self._cache)

    def _read(self) -> Iterator[Weighted]:
        for rows, values, valid in self.segments.batches(self._batch_samples):
            u = self.modal.coordinates(values)[: self.modal.n_active]
            norms = squared_norms(u, self.modal, self.variance_model.reach < np.inf)
            weight = valid / self.variance_model.variance(*norms)
            last = self.segments.length[rows] - 1
            extra = 1 + _END_SHARE * np.minimum(self.variance_model.overlap - 1, last)
            weight[:, 0] *= extra
            weight[np.arange(len(rows)), last] *= extra
            if self.sample_weight is not None:
                times = self.segments.start[rows, None] + np.arange(valid.shape[1])
                weight = weight * self.sample_weight(self.segments.trajectory[rows], times, u)
            yield Weighted(u, np.sqrt(weight), rows)

    def sized_for(self, model: Foliation) -> "Loss":
        """Read batches small enough for this model's Jacobian to stay near the processor."""
        encoder = model.encoder
        width = encoder.size * encoder.n_latent if encoder.tensors else len(encoder.dense)
        if encoder.is_wide:
            width = (encoder.size - encoder.n_wide) * encoder.n_latent // 2
        width += model.dynamics.size * encoder.n_latent
        samples = int(np.clip(_JACOBIAN_VALUES // width, 2048, BATCH_SAMPLES))
        if samples != self._batch_samples:
            self._batch_samples, self._cache = samples, None
        self._dense_gram = None
        return self

    def evaluate(self, model: Foliation, previous: Evaluation | None = None) -> Evaluation:
        sums, starts = np.zeros(4), np.zeros((self.modal.n_latent, len(self.segments)))
        for batch in self.batches():
            z, encoded = batch.u[: self.modal.n_latent], model.encoder(batch.u)
            start = previous.starts[:, batch.rows] if previous else None
            error, start = self._error(model.dynamics, encoded, batch.root, start)
            sums += [error, *(_squared(part * batch.root) for part in (encoded - z, encoded, z))]
            starts[:, batch.rows] = start
        error, departure, total, reference = sums
        return Evaluation(
            model, error, departure, total, reference, starts, self.variance_model.regularization
        )

    def normal_equations(
        self, point: Evaluation, kept: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        """JᵀJ and Jᵀr. `kept` restricts JᵀJ to these encoder matrices and the dynamics."""
        raise NotImplementedError

    def _error(
        self, dynamics: Dynamics, encoded: Array, root: Array, start: Array | None
    ) -> tuple[float, Array]:
        raise NotImplementedError


def _squared(values: Array) -> float:
    return float(np.vdot(values, values))


def _flat(values: Array) -> Array:
    """From (n_vectors, n_latent, n_segments, length) to (n_vectors, n_latent, n_points)."""
    return values.reshape(*values.shape[:2], -1)


def by_segment(values: Array) -> Array:
    """(n_vectors, n_latent, n_segments, length) → (n_segments, n_vectors, n_latent × length)."""
    n_vectors, n_latent, n_segments, length = values.shape
    return values.transpose(2, 0, 1, 3).reshape(n_segments, n_vectors, n_latent * length)


def start_whitener(by_start: Array) -> Array:
    """Matrices that make the derivatives by each segment's start orthonormal."""
    gram = by_start @ by_start.swapaxes(1, 2)
    gram[~(np.abs(gram).max(axis=(1, 2)) < 1e200)] = 0.0
    size = np.einsum("bii->b", gram)[:, None, None]
    return np.linalg.inv(np.linalg.cholesky(gram + (1e-12 * size + 1e-200) * np.eye(gram.shape[1])))


def unwrapped_starts(dynamics: Dynamics, encoded: Array, root: Array) -> Array:
    """Gauss-Newton steps on one mode's unwrapped log z, where no turn can slip."""
    start, measured = encoded[0, :, 0] + 1j * encoded[1, :, 0], encoded[0] + 1j * encoded[1]
    for _ in range(_MOST_ROUNDS):
        orbit = dynamics.orbits(np.stack([start.real, start.imag]), encoded)
        z, (along, across) = orbit.states[0] + 1j * orbit.states[1], orbit.by_start
        change = start.real[:, None] * along + start.imag[:, None] * across
        slope, gap = (change[0] + 1j * change[1]) / z, np.log(measured / z)
        gap.imag = np.unwrap(gap.imag)
        weights = np.abs(z * root) ** 2
        turn, shear = (np.average(x.imag, axis=1, weights=weights) for x in (gap, slope))
        slope, gap = slope - 1j * shear[:, None], gap - 1j * turn[:, None]
        growth = np.sum(weights * (slope.conj() * gap).real, 1) / np.sum(
            weights * abs(slope) ** 2, 1
        )
        start = start * np.exp(np.nan_to_num(growth + 1j * (turn - shear * growth)))
        if not np.any(np.abs(growth * (1 + 1j * shear)) > _SETTLED):
            break
    return np.stack([start.real, start.imag])


def fit_starts(
    dynamics: Dynamics, encoded: Array, root: Array, start: Array | None = None
) -> tuple[float, Array]:
    """The initial states whose orbits follow `encoded` best, and the error that remains."""
    length = encoded.shape[2]
    if start is None:
        # One noisy sample sets the amplitude, and so the frequency, too loosely for a long orbit.
        head = length // 6
        start = encoded[..., 0]
        if head >= 8:
            start = fit_starts(dynamics, encoded[..., :head], root[:, :head])[1]
    guess = encoded
    for attempt in range(6):
        guess, by_start, _ = dynamics.orbits(start, guess)
        residual = (encoded - guess) * root
        error = _squared(residual)
        if not error < 1e100:
            # A start a little too high may lie where the map is unstable.
            lost = ~(np.abs(residual).max(axis=(0, 2)) < 1e40)
            start, guess, error = start * (1 - 0.2 * lost), encoded, np.inf
            if attempt >= 2:
                break
            continue
        directions = by_segment(by_start * root)
        whitener = start_whitener(directions)
        along = whitener @ (directions @ by_segment(residual[None]).swapaxes(1, 2))
        step = (whitener.swapaxes(1, 2) @ along)[..., 0].T
        # The linear prediction holds for less than a radian.
        excess = np.linalg.norm(step, axis=0) / (0.5 * np.linalg.norm(start, axis=0) + 0.01)
        gain = _squared(along[excess <= 1])
        # The linear prediction of the gain is reliable if the gain is small or the step is.
        small = gain < 0.2 * error or gain**2 < 1e-4 * (error - gain) * _squared(encoded * root)
        if small and _squared(along[excess > 1]) < 0.2 * error:
            return error - gain, start + step * (excess <= 1)
        if attempt < 5:
            start = start + step / np.maximum(excess, 1.0)
    return error, start


class TrajectoryLoss(Loss):
    """Σ w ‖U(x_j) − S^j(z0)‖², with each segment's start z0 eliminated by a Schur complement."""

    def _error(
        self, dynamics: Dynamics, encoded: Array, root: Array, start: Array | None
    ) -> tuple[float, Array]:
        return fit_starts(dynamics, encoded, root, start)

    def orbits(self, point: Evaluation) -> Iterator[tuple[Weighted, Array, Linearized]]:
        """Each batch with its encoded states and the orbits fitted to them."""
        for batch in self.batches():
            encoded, start = point.model.encoder(batch.u), point.starts[:, batch.rows]
            yield batch, encoded, point.model.dynamics.orbits(start, encoded)

    def normal_equations(
        self, point: Evaluation, kept: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        encoder, dynamics = point.model
        kept = range(len(encoder.matrices)) if kept is None else kept
        size = sum(encoder.matrices[k].size for k in kept)
        hessian = np.zeros((size + dynamics.size,) * 2)
        gradient = np.zeros(encoder.size + dynamics.size)
        # A dense encoder is linear in its coefficients, so its own block never changes.
        constant = not encoder.tensors and size > 0
        known = constant and self._dense_gram is not None
        gram = self._dense_gram if known else np.zeros((size, size))
        assert gram is not None
        for u, root, members in self.batches():
            encoded, blocks = encoder.linearize(u)
            orbit = dynamics.orbits(point.starts[:, members], encoded, by_coefficient=True)
            directions = by_segment(orbit.by_start * root)
            basis = start_whitener(directions) @ directions
            residual = (encoded - orbit.states)[None]
            columns = by_segment(np.concatenate([residual, -orbit.by_coefficient]) * root)
            columns = columns - columns @ basis.swapaxes(1, 2) @ basis
            columns, basis = (
                part.reshape(len(root), part.shape[1], len(encoded), -1).transpose(1, 2, 0, 3)
                for part in (columns, basis)
            )
            rows = columns.reshape(len(columns), -1)
            products = rows[1:] @ rows.T
            gradient[encoder.size :] += products[:, 0]
            hessian[size:, size:] += products[:, 1:]
            pull = (columns[0] + point.anchor * (encoded - u[: len(encoded)]) * root) * root
            gradient[: encoder.size] += jacobians.project(blocks, _flat(pull[None]))[:, 0]
            if not size:
                continue
            blocks = [blocks[k] for k in kept]
            if dynamics.size:
                hessian[:size, size:] += jacobians.project(blocks, _flat(columns[1:] * root))
            absorbed = jacobians.project_segments(blocks, _flat(basis * root), len(root))
            hessian[:size, :size] -= absorbed @ absorbed.T
            if not known:
                gram += jacobians.gram(blocks, root.ravel())
        if constant:
            self._dense_gram = gram
        hessian[:size, :size] += (1 + point.anchor) * gram
        hessian[size:, :size] = hessian[:size, size:].T
        return hessian, gradient


class OneStepLoss(Loss):
    """The loss of Szalai 2023, step F3: Σ w ‖U(x_{j+1}) − S(U(x_j))‖²."""

    @staticmethod
    def pair_roots(root: Array) -> Array:
        return root[:, :-1] * (root[:, 1:] > 0)

    def _error(
        self, dynamics: Dynamics, encoded: Array, root: Array, start: Array | None
    ) -> tuple[float, Array]:
        residual = encoded[..., 1:] - dynamics(encoded[..., :-1])
        return _squared(residual * self.pair_roots(root)), encoded[..., 0]

    def normal_equations(
        self, point: Evaluation, kept: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        encoder, dynamics = point.model
        kept = range(len(encoder.matrices)) if kept is None else kept
        size = sum(encoder.matrices[k].size for k in kept)
        hessian = np.zeros((size + dynamics.size,) * 2)
        gradient = np.zeros(encoder.size + dynamics.size)
        for u, root, _ in self.batches():
            pair = self.pair_roots(root).ravel()
            before, after = (part.reshape(len(u), -1) for part in (u[..., :-1], u[..., 1:]))
            (source, at_source), (target, at_target) = map(encoder.linearize, (before, after))
            image, by_state, by_coefficient = dynamics.linearize(source)
            residual = (target - image) * pair
            # Each segment's anchor is carried by the first states of its pairs.
            anchor = point.anchor * (root**2).sum() / max((pair**2).sum(), 1e-300)
            pull = anchor * (source - before[: len(source)]) * pair
            pull -= np.einsum("ion,on->in", by_state, residual)
            gradient[: encoder.size] += jacobians.project(at_source, (pull * pair)[None])[:, 0]
            gradient[: encoder.size] += jacobians.project(at_target, (residual * pair)[None])[:, 0]
            rows = -by_coefficient * pair
            gradient[encoder.size :] += np.tensordot(rows, residual, 2)
            if size:
                at_source, at_target = ([part[k] for k in kept] for part in (at_source, at_target))
                mapped = [
                    block._replace(gain=block.weigh(by_state.swapaxes(0, 1))) for block in at_source
                ]
                difference = jacobians.explicit(at_target, pair)
                difference -= jacobians.explicit(mapped, pair)
                rows = np.concatenate([difference, rows])
                hessian[:size, :size] += anchor * jacobians.gram(at_source, pair)
            rows = rows.reshape(len(rows), -1)
            hessian += rows @ rows.T
        return hessian, gradient
