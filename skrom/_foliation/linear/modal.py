"""The linear start (Szalai 2023, step F2): equilibrium, modes, and coordinates that split them.

The map from each state to the next is fitted by weighted least squares. This is dynamic mode
decomposition with a constant term (Schmid, J. Fluid Mech. 656:5, 2010).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._mathematics.least_squares import solve_gram
from ..._typing import Array
from .segments import Segments

# Directions weaker than this share of the strongest are duplicated or constant channels.
RANK_TOLERANCE = 1e-6
_WEIGHT_FLOOR = 0.05


def apply(matrix: Array, x: Array) -> Array:
    """`matrix` times the first axis of `x`."""
    return (matrix @ x.reshape(len(x), int(np.prod(x.shape[1:])))).reshape(-1, *x.shape[1:])


def _where(values: Array, valid: Array) -> Array:
    """`values[:, valid]`, or a view of them."""
    flat = values.reshape(len(values), -1)
    return flat if valid.all() else np.compress(valid.ravel(), flat, axis=1)


def channel_statistics(segments: Segments) -> tuple[Array, Array]:
    """Each channel's mean and standard deviation. A constant channel's deviation is zero."""
    # One pass, about a point so near the mean that nothing cancels.
    origin, sums, squares = None, np.zeros(1), np.zeros(1)
    for _, values, valid in segments.batches():
        flat = _where(values, valid)
        origin = flat.mean(axis=1) if origin is None else origin
        flat -= origin[:, None]
        sums, squares = sums + flat.sum(axis=1), squares + np.einsum("ij,ij->i", flat, flat)
    shift = sums / segments.n_samples
    mean = shift + np.asarray(origin)
    deviation = np.sqrt(np.maximum(squares / segments.n_samples - shift**2, 0.0))
    return mean, np.where(deviation > 1e-13 * np.abs(mean), deviation, 0.0)


@dataclass(frozen=True)
class LinearModel:
    """s[k + lag] = matrix @ s[k], in standardised coordinates s = forward @ (x - origin)."""

    origin: Array
    forward: Array
    backward: Array
    covariance: Array
    matrix: Array
    lag: int
    eigenvalues: Array  # of one step
    vectors: Array

    def standardise(self, x: Array) -> Array:
        return apply(self.forward, x[: len(self.origin)] - self.origin[:, None, None])

    @cached_property
    def left(self) -> Array:
        """The left eigenvectors, in rows."""
        return np.linalg.pinv(self.vectors)

    @cached_property
    def energies(self) -> Array:
        """The mean square of the state that each eigenvalue accounts for."""
        return np.sum(self.left @ self.covariance * self.left.conj(), axis=1).real


def fit_linear(segments: Segments, n_active: int, same_unit: bool = False) -> LinearModel:
    """Fit an affine map to the first `n_active` channels, weighting small states most.

    Each channel is standardised on its own, unless they have the `same_unit` and meaning.
    """
    mean, deviation = (part[:n_active] for part in channel_statistics(segments))
    if same_unit:
        deviation = np.full(n_active, deviation.max())
    inverse = np.divide(1.0, deviation, out=np.zeros(n_active), where=deviation > 0)
    scaled = [
        ((b.values[:n_active] - mean[:, None, None]) * inverse[:, None, None], b.valid)
        for b in segments.batches()
    ]
    flat = (_where(s, valid) for s, valid in scaled)
    variances, axes = np.linalg.eigh(np.asarray(sum(s @ s.T for s in flat)) / segments.n_samples)
    kept = variances > RANK_TOLERANCE**2 * variances[-1]
    variances, axes = variances[kept], axes[:, kept]
    states = [(apply(axes.T, s), valid) for s, valid in scaled]

    matrix, centre = _fit_affine(states, 1, np.zeros(len(variances)))
    lag = _choose_lag(np.linalg.eigvals(matrix), int(np.median(segments.length)))
    for _ in range(2):
        matrix, centre = _fit_affine(states, lag, centre)
    powers, vectors = np.linalg.eig(matrix)
    powers = powers.astype(complex)
    roots = np.where(powers.imag == 0, np.abs(powers), powers) ** (1 / lag)
    backward = deviation[:, None] * axes
    return LinearModel(
        origin=mean + backward @ centre,
        forward=axes.T * inverse,
        backward=backward,
        covariance=np.diag(variances),
        matrix=matrix,
        lag=lag,
        eigenvalues=powers if lag == 1 else roots,
        vectors=vectors.astype(complex),
    )


def _choose_lag(eigenvalues: Array, length: int) -> int:
    """In oversampled data noise swamps the change in one step, so look further ahead."""
    turning = np.abs(np.angle(eigenvalues[np.abs(eigenvalues) > 0.5]))
    fastest = turning.max(initial=0.0)
    return 1 if fastest == 0 else max(1, min(int(0.7 / fastest), length // 8))


def _fit_affine(states: list[tuple[Array, Array]], lag: int, centre: Array) -> tuple[Array, Array]:
    n = len(centre)
    shifted = [(s - centre[:, None, None], valid) for s, valid in states]
    floor = _WEIGHT_FLOOR**2 * max((s**2).sum(axis=0).max() for s, _ in shifted)
    gram, cross = np.zeros((n + 1, n + 1)), np.zeros((n + 1, n))
    for s, valid in shifted:
        before, after = (_where(part, valid[:, lag:]) for part in (s[..., :-lag], s[..., lag:]))
        regressors = np.vstack([before, np.ones(before.shape[1])])
        weighted = regressors / ((before**2).sum(axis=0) + floor)
        gram += weighted @ regressors.T
        cross += weighted @ after.T
    solution = solve_gram(gram, cross)
    matrix, constant = solution[:n].T, solution[n]
    # A drifting direction has no fixed point; it keeps its mean.
    return matrix, centre + np.linalg.lstsq(np.eye(n) - matrix, constant, rcond=1e-4)[0]


class ModalCoordinates(NamedTuple):
    """Coordinates u = forward @ (x - origin), in which the largest state has norm one.

    The first `n_latent` follow the chosen modes: (Re z, Im z) of a pair, or one number for a real
    eigenvalue. Up to `n_active` come the transverse U⊥x. The rest are channels with no dynamics of
    their own, which the decoder predicts and the encoder ignores.
    """

    origin: Array
    forward: Array
    backward: Array
    eigenvalues: Array  # the chosen ones first; a pair is adjacent, its positive frequency first
    transverse_step: Array  # the linear map of U⊥x over one step
    n_latent: int
    n_active: int

    def coordinates(self, x: Array) -> Array:
        """From shape (n_features, ...) to (n_coordinates, ...)."""
        return apply(self.forward, x - self.origin.reshape(-1, *[1] * (x.ndim - 1)))

    @property
    def chosen(self) -> Array:
        return self.eigenvalues[: self.n_latent]

    @property
    def linear_step(self) -> Array:
        """The linear start's map of the coordinates that have dynamics."""
        return linalg.block_diag(block_matrix(self.chosen), self.transverse_step)


def modal_coordinates(
    model: LinearModel, chosen: Array, segments: Segments, n_decoded: int
) -> ModalCoordinates:
    """Split the state by an ordered Schur form. `chosen` indexes one eigenvalue of each mode."""
    values, left = model.eigenvalues, model.left
    rows, order = [], []
    for k in chosen:
        # Fixing the phase on the largest entry makes the coordinates reproducible.
        shape = model.backward @ model.vectors[:, k] * np.linalg.norm(model.forward, axis=0)
        lead = shape[np.argmax(np.abs(shape) > 0.61 * np.abs(shape).max())]
        row = left[k] * lead / abs(lead)
        if values[k].imag == 0:
            rows.append(row.real)
            order.append(k)
        else:
            rows += [np.sqrt(2) * row.real, np.sqrt(2) * row.imag]
            order += [k, int(np.argmin(np.abs(values - values[k].conjugate())))]
    n_latent, n_active = len(order), len(values)
    powers = np.linalg.eigvals(model.matrix)
    wanted = (left[order] @ model.matrix @ model.vectors[:, order]).diagonal()
    marked = {int(np.argmin(np.abs(powers - value))) for value in wanted}

    def is_chosen(real: float, imaginary: float) -> bool:
        return int(np.argmin(np.abs(powers - complex(real, imaginary)))) in marked

    transverse = linalg.schur(model.matrix, sort=is_chosen)[1][:, n_latent:]
    transverse = transverse @ np.linalg.eigh(transverse.T @ model.covariance @ transverse)[1]
    split = np.vstack([*rows, transverse.T])
    one_step = (model.vectors * values @ left).real

    mean, deviation = channel_statistics(segments)
    n_dynamic = len(model.origin)
    passive = n_dynamic + np.flatnonzero(deviation[n_dynamic:n_decoded] > 0)
    forward = np.zeros((n_active + len(passive), len(mean)))
    backward = np.zeros(forward.shape[::-1])
    forward[:n_active, :n_dynamic] = split @ model.forward
    backward[:n_dynamic, :n_active] = model.backward @ np.linalg.pinv(split)
    for row, column in enumerate(passive, start=n_active):
        forward[row, column], backward[column, row] = 1 / deviation[column], deviation[column]
    modal = ModalCoordinates(
        origin=np.concatenate([model.origin, mean[n_dynamic:]]),
        forward=forward,
        backward=backward,
        eigenvalues=np.concatenate([values[order], np.delete(values, order)]),
        transverse_step=transverse.T @ one_step @ transverse,
        n_latent=n_latent,
        n_active=n_active,
    )
    largest = max(
        np.linalg.norm(modal.coordinates(b.values)[:n_active], axis=0).max()
        for b in segments.batches()
    )
    return modal._replace(forward=forward / largest, backward=backward * largest)


def block_matrix(factors: Array, chosen: Array | None = None) -> Array:
    """The real matrix that multiplies each mode by its factor.

    The `chosen` eigenvalues say which coordinates are pairs. By default they are the factors.
    """
    matrix = np.diag(factors.real)
    for k in np.flatnonzero((factors if chosen is None else chosen).imag > 0):
        matrix[k + 1, k], matrix[k, k + 1] = factors[k].imag, -factors[k].imag
    return matrix


def modal_values(eigenvalues: Array, z: Array) -> Array:
    """One complex value for each mode, from latent coordinates of shape (n_latent, ...)."""
    modes = np.flatnonzero(eigenvalues.imag >= 0)
    return np.array([z[k] + (1j * z[k + 1] if eigenvalues[k].imag > 0 else 0j) for k in modes])
