"""The few directions that a state, or a signal, of thousands of channels moves in.

A direction is kept if the state before predicts it, however weak it is. A share of the variance
would drop a weak mode, and keep strong noise. The candidates come from a randomized SVD (Halko,
Martinsson and Tropp, SIAM Review 53:217, 2011).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # its `signal` loads on first use, which takes a second

from ..._mathematics.least_squares import solve_gram
from ..._mathematics.polynomials import count_monomials, monomials
from ..._typing import Array
from .modal import RANK_TOLERANCE, ModalCoordinates
from .segments import Pairs, Segments

# More channels than this are reduced.
MANY_CHANNELS = 64
_CHUNK_VALUES = 500_000
_SAMPLE_VALUES, _MOST_SAMPLES, _STRETCH = 40_000_000, 16_384, 64
_SKETCHES = (32, 64, 128, 256)
# Up to this many channels, all the singular vectors cost less than a few sketches.
_GRAM_CHANNELS = 1000
# Without a normalizer, power iterations round weak directions away.
_STABLE = {"power_iteration_normalizer": "LU", "random_state": 0}
# Components to spare, which show that the sketch has reached the noise.
_SPARE = 4
_FEWEST_CYCLES = 3
# As a share of the weakest chosen coordinate.
_FAINT = 0.025
_MOST_MONOMIALS = 130


class Subspace(NamedTuple):
    """Scores are forward @ (x - origin). Their norm is that of the standardised channels."""

    origin: Array
    forward: Array
    backward: Array

    def widen(self, modal: ModalCoordinates) -> ModalCoordinates:
        """Coordinates of the scores, as coordinates of the channels."""
        return modal._replace(
            origin=self.origin + self.backward @ modal.origin,
            forward=modal.forward @ self.forward,
            backward=self.backward @ modal.backward,
        )


def chunks(x: Array) -> Iterator[Array]:
    """A few rows at a time, so that no temporary array is as large as the data."""
    size = max(_CHUNK_VALUES // x.shape[1], 16)
    return (x[first : first + size] for first in range(0, len(x), size))


def projected(x: Array, origin: Array, forward: Array) -> Array:
    return np.vstack([(part - origin) @ forward.T for part in chunks(x)])


def _sample(segments: Segments, n_channels: int) -> tuple[Array, Array]:
    """A copy of some states in rows, and the rows that are followed by their successor."""
    some = segments.cut(_STRETCH).thinned(min(_SAMPLE_VALUES // n_channels, _MOST_SAMPLES))
    if isinstance(some.source, Pairs):
        x = np.stack([part[some.trajectory] for part in some.source], axis=1, dtype=float)
        return x.reshape(-1, n_channels), 2 * np.arange(len(x))
    spans = zip(some.trajectory, some.start, some.length, strict=True)
    x = np.concatenate([some.source[k][at : at + n] for k, at, n in spans], dtype=float)
    return x, np.delete(np.arange(len(x)), np.cumsum(some.length) - 1)


def _has_memory(scores: Array, before: Array, lags: int) -> Array:
    """Which columns the rows before explain better than chance."""
    for lag in range(1, lags):
        before = before[np.isin(before - lag, before)]
    past, present = np.hstack([scores[before - lag] for lag in range(lags)]), scores[before + 1]
    cross = past.T @ present
    explained = (cross * solve_gram(past.T @ past, cross)).sum(axis=0)
    k = past.shape[1]
    chance = (k + 8 * np.sqrt(2 * k)) / max(len(before), 1)
    return explained > min(chance, 0.9) * (present**2).sum(axis=0)


def _sketches(x: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Ever more singular vectors, while they are few beside the rows and the channels."""
    most = min(x.shape) // 2
    sizes = sorted({min(size, most) for size in _SKETCHES}) if most > _SPARE else []
    if sizes and x.shape[1] <= _GRAM_CHANNELS:
        variances, axes = (part[..., ::-1] for part in np.linalg.eigh(x.T @ x))
        values = np.sqrt(np.maximum(variances, 1e-16 * variances[0]))
        for size in sizes:
            yield x @ (axes[:, :size] / values[:size]), values[:size], axes[:, :size].T
    else:
        yield from (_truncated_svd(x, size) for size in sizes)


def find_subspace(
    segments: Segments, n_channels: int, *, insist: bool, lags: int = 1
) -> Subspace | None:
    """None if the states have no low rank. To `insist` is to take coloured noise for noise too.

    Rows that are no full states are predicted from `lags` rows before them.
    """
    x, before = _sample(segments, n_channels)
    origin = x.mean(axis=0)
    x -= origin
    deviation = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    moving = deviation > 1e-13 * np.abs(origin)
    if not moving.any():
        return None
    inverse = np.divide(1.0, deviation, out=np.zeros(n_channels), where=moving)
    x *= inverse

    def signal(scores: Array, values: Array) -> Array:
        return _has_memory(scores, before, lags) & (values > RANK_TOLERANCE * values[0])

    for scores, values, axes in _sketches(x):  # noqa: B007
        kept = signal(scores, values)
        if white := kept.sum() <= len(kept) - _SPARE:
            break
    else:
        if not insist or min(x.shape) // 2 <= _SPARE:
            return None
        white, kept = False, values > 3 * np.median(values)
    if not kept.any():
        return None

    # Channels that hold little but noise can hide a weak mode, so look again with equal noise.
    rest = 1 - ((values[kept, None] * axes[kept]) ** 2).sum(axis=0) / len(x)
    noise = np.sqrt(np.maximum(rest, (10 * RANK_TOLERANCE) ** 2))
    if np.ptp(np.log(noise[moving])) > np.log(2):
        x /= noise
        size = min(max(2 * int(kept.sum()), _SKETCHES[0]), len(values))
        scores, values, axes = _truncated_svd(x, size)
        edge = np.sqrt(len(x)) + np.sqrt(n_channels)
        kept = signal(scores, values) | (values > 2 * edge) if white else values > 3 * edge
    else:
        noise = np.ones(n_channels)
    if not kept.any():
        return None
    basis, triangle = np.linalg.qr((axes[kept] * noise).T)
    forward = triangle @ (axes[kept] * (inverse / noise))
    return Subspace(origin, forward, basis * (deviation * moving)[:, None])


def independent_axes(segments: Segments, modal: ModalCoordinates) -> tuple[Array, int]:
    """Orthonormal rows: the chosen modes' plane, then motion of its own, then all the rest.

    Also the number of the first two kinds. The rest follows the modes, as stretching follows
    bending, or is faint beside them. An encoder that read it could not be told from one that reads
    the modes' own powers, and would be arbitrary just off the data.
    """
    x = np.hstack([batch.values[:, batch.valid] for batch in segments.batches()]).T
    x = x - x.mean(axis=0)
    n_latent, basis = (
        modal.n_latent,
        np.linalg.qr(modal.backward[:, : modal.n_latent], "complete")[0],
    )
    z, off = np.hsplit(x @ basis, [n_latent])
    most = min(_MOST_MONOMIALS, len(x) / 10)
    degree = max((k for k in range(2, 6) if count_monomials(n_latent, k) <= most), default=1)
    terms = monomials(n_latent, degree)(z / np.abs(z).max(axis=0))
    residual = off - terms @ solve_gram(terms.T @ terms, terms.T @ off)
    variances, axes = np.linalg.eigh(residual.T @ residual)
    n_own = np.count_nonzero(variances > _FAINT**2 * np.linalg.eigvalsh(z.T @ z)[0])
    basis[:, n_latent:] = basis[:, n_latent:] @ axes[:, ::-1]
    return basis.T, n_latent + int(n_own)


def time_runs_down(series: list[Array], backward: Array, states: bool = True) -> bool:
    """Whether the rows of these scores are times. `backward` takes them to the channels.

    Smooth mode shapes look like a slow motion, so the two directions are compared.
    """
    # The transposed data have these principal components.
    axes, sizes, _ = np.linalg.svd(np.vstack(series).T, full_matrices=False)
    both = [series, [backward @ (axes * sizes)]]
    if not states:
        # The Hilbert transform stands in for the velocities.
        both = [
            [np.hstack([x, scipy.signal.hilbert(x, axis=0).imag]) for x in parts] for parts in both
        ]
    down, across = map(_unexplained_change, both)
    return bool(down < np.clip(across, 0.01, 0.5))


def _unexplained_change(series: list[Array]) -> float:
    """The share of the change down the rows of these states that no linear map accounts for.

    It is small if the rows are the successive states of a vibration. A low mode shape is as smooth,
    but has too few cycles, and counts as unexplained.
    """
    longest = max(map(len, series))
    for lag in 2 ** np.arange(int(np.log2(max(longest // 4, 1))) + 1):
        before = np.vstack([x[:-lag] for x in series])
        change = np.vstack([x[lag:] for x in series]) - before
        # In oversampled data, noise swamps the change in one step.
        share = np.sum(change**2) / (np.sum((before - before.mean(axis=0)) ** 2) + 1e-300)
        if share > 0.1:
            break
    n_cycles = np.sqrt(share) * len(before) / lag / (2 * np.pi)
    design = np.column_stack([before, np.ones(len(before))])
    residual = change - design @ solve_gram(design.T @ design, design.T @ change)
    n_spare = len(design) - design.shape[1]
    if n_spare < design.shape[1] or n_cycles < _FEWEST_CYCLES:
        return 1.0
    return float(np.sum(residual**2) / (np.sum(change**2) + 1e-300) * len(design) / n_spare)


def _truncated_svd(x: Array, size: int) -> tuple[Array, Array, Array]:
    from sklearn.utils.extmath import randomized_svd  # the command's table does not wait for it

    return randomized_svd(x, size, n_iter=2, **_STABLE)
