"""Checks that states are a decay in time order, and the cuts that make them one."""

import numpy as np
from scipy import ndimage

from ..._mathematics.least_squares import solve_gram
from ..._typing import Array
from .modal import LinearModel, ModalCoordinates, apply, modal_values
from .segments import Segments
from .subspace import projected

# A jump's one-step error stands this far above its neighbours', and is this share of the state.
_SEAM_CONTRAST, _VISIBLE_JUMP = 6.0, 0.02
# A mode has faded below the first share of its peak, and is gone below the second.
_FADED, _GONE = 0.3, 1e-4
# Noise alone makes the log amplitude scatter by 0.64; this is a signal three times the noise.
_NOISY_SCATTER = 0.25


def in_canonical_order(segments: Segments, mean: Array, deviation: Array) -> Segments:
    """Largest start first, so that no choice depends on the order or the units of the input."""
    inverse = np.divide(1.0, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    sizes = np.empty(len(segments), dtype=np.float32)
    heads = Segments(
        segments.source, segments.trajectory, segments.start, np.minimum(segments.length, 4)
    )
    for rows, values, _ in heads.batches():
        sizes[rows] = (((values.T - mean) * inverse) ** 2).sum(axis=(0, 2))
    return segments.take(np.argsort(-sizes, kind="stable"))


def neighbour_maximum(values: Array, reach: int, gap: int) -> tuple[Array, Array]:
    """The largest of `reach` values before, and after, each one, skipping the `gap` nearest."""
    n, margin = values.shape[-1], reach + gap
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(margin, margin)])
    ahead = ndimage.maximum_filter1d(padded, reach, origin=-(reach // 2), mode="constant")
    return ahead[..., :n], ahead[..., margin + gap + 1 :][..., :n]


def find_discontinuities(
    segments: Segments, modal: ModalCoordinates, step: Array, period: float
) -> tuple[Array, Array]:
    """(segment, position) of lone jumps: a second hit, or a block left out by cross-validation."""
    found = [(np.empty(0, dtype=int), np.empty(0, dtype=int))]
    long = np.flatnonzero(segments.length >= 12)
    for rows, values, valid in segments.take(long).batches() if len(long) else ():
        u = modal.coordinates(values)[: modal.n_active]
        error = np.linalg.norm(u[..., 1:] - apply(step, u[..., :-1]), axis=0) * valid[:, 1:]
        usual = np.maximum(*neighbour_maximum(error, int(min(max(24, 1.2 * period), 4096)), 2))
        visible = error > _VISIBLE_JUMP * np.linalg.norm(u[..., :-1], axis=0)
        row, position = np.nonzero((error > _SEAM_CONTRAST * usual) & visible)
        found.append((long[rows[row]], position + 1))
    trajectories, positions = np.hstack(found)
    return trajectories, positions


def _lagged_errors(segments: Segments, model: LinearModel, lag: int) -> tuple[Array, Array, Array]:
    """Covariances of the state, and of its prediction error from one and from two earlier ones."""
    n = len(model.matrix)
    gram = np.zeros((3 * n, 3 * n))
    for _, values, valid in segments.batches():
        s, length = model.standardise(values), valid.shape[1]
        if length > 2 * lag:
            parts = [s[..., 2 * lag :], s[..., lag:-lag], s[..., : -2 * lag]]
            stacked = np.concatenate(parts)[:, valid[:, 2 * lag :]]
            gram += stacked @ stacked.T
    now = gram[:n, :n]
    one, two = (
        now - gram[:n, n:stop] @ solve_gram(gram[n:stop, n:stop], gram[n:stop, :n])
        for stop in (2 * n, 3 * n)
    )
    return now, one, two


def lacks_velocities(segments: Segments, model: LinearModel) -> bool:
    """Whether the state misses much that the state before it reveals, as displacements do."""
    length = int(np.median(segments.length))
    for lag in (4**k for k in range(7)):
        if 2 * lag >= length or segments.n_samples < 30 * len(model.matrix):
            break
        now, one, two = map(np.trace, _lagged_errors(segments, model, lag))
        if one > 0.1 * now:
            # Turning without a complex eigenvalue is what marks a missing coordinate.
            turning = model.energies[model.eigenvalues.imag != 0].sum() / model.energies.sum()
            return bool(two < 0.25 * one and (lag == 1 or turning < 0.5 or _is_slow(model, lag)))
    return False


def _is_slow(model: LinearModel, lag: int) -> bool:
    """Whether the linear model turns too little to account for the change over `lag` steps."""
    angles = np.abs(np.angle(model.eigenvalues))
    return bool(np.average(angles, weights=model.energies + 1e-300) * lag < 0.3)


def has_no_memory(model: LinearModel, n_pairs: int) -> bool:
    """Whether no direction of the state predicts the next sample better than chance."""
    deviations = np.sqrt(model.covariance.diagonal())
    correlation = np.linalg.norm(model.matrix * deviations / deviations[:, None], 2)
    chance = 0.15 + 4 * np.sqrt(len(deviations) / n_pairs)
    # For a large state that margin passes one, which no correlation could reach.
    return bool(correlation < (min(chance, 0.95) if len(deviations) > 10 else chance))


def is_scrambled(segments: Segments, modal: ModalCoordinates) -> bool:
    """Whether a fitted linear model predicts these data no better than their mean does."""
    error = size = 0.0
    for _, values, valid in segments.thinned(20_000).batches():
        u = modal.coordinates(values)[: modal.n_active]
        u -= u[:, valid].mean(axis=1)[:, None, None]
        error += np.sum((u[..., 1:] - apply(modal.linear_step, u[..., :-1])) ** 2 * valid[:, 1:])
        size += np.sum(u[..., 1:] ** 2 * valid[:, 1:])
    return bool(error > 1.5 * size)


def skips_samples(signals: list[Array], phase_step: float, least: float = 0.3) -> bool:
    """Whether complex signals that turn by about `turn` a step have samples missing at random.

    Missing samples make the phase stagger while the amplitude stays smooth. Noise shakes both.
    """
    for lag in {1, max(1, round(2 * np.pi / phase_step))}:
        roughness = []
        for z in signals:
            if len(z) > 3 * lag and np.any(z):
                steps = np.log((z[1:] + 1e-300) / (z[:-1] + 1e-300))
                third = np.cumsum(steps)
                for _ in range(3):
                    third = third[lag:] - third[:-lag]
                size = np.minimum(np.abs(z[1 + 3 * lag :]), np.abs(z[1 : len(z) - 3 * lag]))
                roughness.append(third[size > 0.3 * np.abs(z).max()])
        pooled = np.concatenate(roughness) if roughness else np.empty(0)
        if len(pooled) >= max(40, 4 * lag):
            amplitude, phase = np.quantile(np.abs([pooled.real, pooled.imag]), 0.8, axis=1)
            if phase > 4 * amplitude and phase > least * phase_step * np.sqrt(lag):
                return True
    return False


def modal_signals(segments: Segments, modal: ModalCoordinates) -> list[Array]:
    """The first chosen mode's complex coordinate along each segment."""
    return [
        z[used]
        for _, values, valid in segments.batches()
        for z, used in zip(
            modal_values(modal.chosen, modal.coordinates(values))[0], valid, strict=True
        )
    ]


def decay_spans(segments: Segments, modal: ModalCoordinates, block: int, every: int) -> Segments:
    """Cut each long segment to its free decay: after any build-up, and before the noise.

    One state in `every` is read, and `block` counts those.
    """
    long = np.flatnonzero(segments.length >= 4 * block * every)
    if not len(long):
        return segments
    start, length = segments.start.copy(), segments.length.copy()
    for k in long:
        x = segments.source[segments.trajectory[k]][start[k] : start[k] + length[k] : every]
        level, scatter = _block_statistics(x, modal, block)
        first, peak = release(level), int(np.argmax(level))
        lost = (scatter > _NOISY_SCATTER) & (level < _FADED * level[peak])
        lost |= level < _GONE * level[peak]
        lost[: peak + 1] = False
        skipped = first * block * every
        stop = int(np.argmax(lost)) * block * every if lost.any() else length[k]
        if stop > skipped:
            start[k], length[k] = start[k] + skipped, stop - skipped
    return Segments(segments.source, segments.trajectory, start, length)


def _block_statistics(x: Array, modal: ModalCoordinates, block: int) -> tuple[Array, Array]:
    """The latent amplitude in each block, and the scatter of its logarithm about a line."""
    z = projected(x[: len(x) // block * block], modal.origin, modal.forward[: modal.n_latent])
    logs = np.log(np.linalg.norm(z, axis=1) + 1e-300).reshape(-1, block)
    ramp = np.linspace(-1, 1, block) / np.linspace(-1, 1, block).std()
    scatter = np.sqrt(np.maximum(logs.var(axis=1) - (logs @ ramp / block) ** 2, 0))
    return np.exp(logs.mean(axis=1)), scatter


def release(level: Array) -> int:
    """The block after a build-up or a driven plateau; zero if the decay starts at once."""
    if not level.any():
        return 0
    high = np.quantile(level[level > 0.8 * level.max()], 0.7)
    near_top, fallen = (np.flatnonzero(level >= share * high)[-1] for share in (0.95, 0.6))
    steady = np.mean(np.abs(level[near_top // 2 : near_top + 1] / high - 1) < 0.06) > 0.8
    # An exponential decay spends a ninth as long above 0.95 as between 0.95 and 0.6.
    if steady and fallen < len(level) - 1 and near_top > (fallen - near_top) / 3 + 1:
        # A plateau may sag, so the fall is also traced back from where it is plain.
        falling = np.flatnonzero(level >= 0.85 * high)[-1]
        return int(max(near_top, falling - (fallen - falling) / 2) + 1)
    return int(np.argmax(level > 0.9 * high)) * bool(level[0] < 0.7 * high)
