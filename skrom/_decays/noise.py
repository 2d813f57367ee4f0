"""How large the residual is near a wave's own frequency: noise, and what the model misses."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .likelihood import Cluster, Point

N_CELLS = 24
# No record is taken to be cleaner than this variance, in that of the signal.
LEAST_VARIANCE = 1e-10
# Twice the log-likelihood that a variance which is not the plain noise's must gain.
_EVIDENCE = 10.0
_GROWTHS = np.append(0.0, np.geomspace(0.5, 1e5, 12))


class Cells(NamedTuple):
    """A residual along one wave, in stretches of time, of shape (n_decays, n_cells, n_channels)."""

    amplitude: Array  # complex, as a multiple of the wave
    energy: Array  # of the wave itself, of shape (n_decays, n_cells, 1)
    used: Array  # (n_decays, n_cells)

    @classmethod
    def of(cls, gram: Array, products: Array, counts: Array, edges: Array) -> "Cells":
        """From the sums, and the number of samples, in blocks. Cells start at the `edges`."""
        full = counts.max() * np.diff(edges, append=gram.shape[1])
        gram, products, counts = (np.add.reduceat(a, edges, 1) for a in (gram, products, counts))
        energy = (gram[..., 0, 0] + gram[..., 1, 1])[..., None] / 2
        found = solve_gram(gram, products, 1e-3)
        used = (counts > 0.45 * np.maximum(full, np.roll(full, 1) * (edges > 0))) & (
            energy[..., 0] > 1e-40
        )
        return cls(found[..., 0, :] + 1j * found[..., 1, :], energy, used)

    @property
    def variance(self) -> Array:
        """That of the white noise which would give such a residual."""
        return np.abs(self.amplitude) ** 2 * self.energy / 2

    def noise(self) -> Array:
        """Each channel's variance, from the change between cells, which leaves out slow misfit."""
        values = self.amplitude * np.sqrt(self.energy)
        pairs = self.used[:, 1:] & self.used[:, :-1]
        squares = np.abs(np.diff(values, axis=1))[pairs] ** 2 / 4
        squares = squares if len(squares) >= 3 else self.variance.reshape(-1, values.shape[2])
        rough = np.median(squares, axis=0) / np.log(2)
        # The mean is the steadier estimate, once the outliers are held down.
        return np.minimum(squares, 4 * rough).mean(axis=0) / (1 - np.exp(-4)) + LEAST_VARIANCE


class Noise(NamedTuple):
    floor: Array  # each channel's variance where the modes have died
    weights: Array  # (n_decays, n_blocks, n_channels)
    level: Array  # each channel's mean variance near the modes' frequency
    excess: Array  # whether that is more than the noise
    cells: list[Cells]  # for each mode
    size: int  # blocks in a cell
    inflation: float  # of a 95 % band, as the variance is itself estimated

    @property
    def nearby(self) -> Array:
        """The variance within a few frequency bins of the first mode, which neighbours spare."""
        cells = self.cells[0]
        rows = cells.used.any(axis=1)
        taper = (
            np.hanning(cells.used.shape[1] + 2)[1:-1]
            * (cells.used * np.sqrt(cells.energy[..., 0]))[rows]
        )
        values = (cells.amplitude * np.sqrt(cells.energy))[rows] * taper[..., None]
        power = np.abs(np.fft.fft(values, max(taper.shape[1], 13), axis=1)) ** 2
        power = power.sum(axis=0)[np.r_[-6:-1, 2:7]] / (2 * np.sum(taper**2) + 1e-300)
        return np.clip(np.median(power, axis=0), 0.01 * self.floor, self.level)


def cell_sizes(frequency: float, step: int, n_blocks: int) -> tuple[int, int]:
    """Blocks in a fine and in a coarse cell. Under half a cycle, a cell has no phase."""
    half_cycle = np.pi / max(min(frequency, np.pi - frequency), 1e-9)
    fine = int(np.clip(np.ceil(half_cycle / step), 1, max(n_blocks // 6, 1)))
    return fine, max(fine, round(n_blocks / N_CELLS))


def cells_of(cluster: Cluster, point: Point, k: int, edges: Array) -> Cells:
    """The residual along the k-th mode, in cells that start at these blocks."""
    waves = slice(point.firsts[k], point.firsts[k] + 2)
    return Cells.of(
        point.gram[..., waves, waves], point.misfit[..., waves, :], cluster.counts, edges
    )


def _leakage(cells: Cells, size: int, n_blocks: int) -> Array:
    """What other waves, still in the residual, leak into each block: mostly just after the hit."""
    steps = np.diff(cells.amplitude * np.sqrt(cells.energy), axis=1, append=0.0)
    used = np.zeros_like(cells.used)
    used[:, :-1] = cells.used[:, 1:] & cells.used[:, :-1]
    total, count = (
        ndimage.uniform_filter1d(part.sum(axis=0), 9, axis=0, mode="constant")
        for part in (np.abs(steps) ** 2 / 4 * used[..., None], 1.0 * used[..., None])
    )
    return np.repeat(total / np.maximum(count, 0.1), size, axis=0)[:n_blocks]


def estimate_noise(cluster: Cluster, point: Point) -> Noise:
    """The variance is the noise's, unless the residual shows that it grows with the amplitude."""
    frequency = min(abs(float(np.median(mode.coefficients.imag))) for mode in point.modes)
    sizes, counts = cell_sizes(frequency, cluster.step, cluster.n_blocks), cluster.counts
    waves = [slice(first, first + 2) for first in point.firsts[:-1]]
    fine, coarse = (
        [
            cells_of(cluster, point, k, np.arange(0, cluster.n_blocks, size))
            for k in range(len(waves))
        ]
        for size in sizes
    )
    floor = np.mean([cells.noise() for cells in fine], axis=0)
    leakage = _leakage(fine[0], sizes[0], cluster.n_blocks)
    strength = sum(
        point.gram[..., w.start, w.start] + point.gram[..., w.stop - 1, w.stop - 1] for w in waves
    )
    strength = strength / np.maximum(counts, 1)
    strength /= strength.max() + 1e-300
    edges = np.arange(0, cluster.n_blocks, sizes[1])
    in_cells = np.add.reduceat(strength, edges, 1) / np.diff(edges, append=cluster.n_blocks)

    used = np.array([cells.used for cells in coarse])
    variances = np.array([cells.variance for cells in coarse])[used] + LEAST_VARIANCE
    n = int(used.any(axis=0).sum())
    if n < 3:
        level = floor
        return Noise(
            floor, np.ones_like(cluster.weights) / floor, level, level < 0, coarse, sizes[1], 3.0
        )
    n_fitted = sum(cluster.span(mode).shape[1] for mode in point.modes)
    spare = max(2 * n - n_fitted / np.sqrt(len(floor)), 0.4 * n)
    variances *= 2 * n / spare
    profiles = 1 + np.outer(_GROWTHS, np.broadcast_to(in_cells, used.shape)[used])
    scales = (1 / profiles) @ variances / len(variances)
    # Misfit can hide the noise, but the noise of a quiet tail is not below the floor by much.
    scales = np.maximum(scales, 0.05 * floor)
    ratios = (1 / profiles) @ variances / len(variances) / scales
    costs = spare * (np.log(scales) + ratios + np.log(profiles).mean(axis=1)[:, None])
    costs[1:] += _EVIDENCE / 2
    best, channels = costs.argmin(axis=0), np.arange(len(floor))
    plain = spare * (np.log(floor) + variances.mean(axis=0) / floor)
    differs = costs[best, channels] + _EVIDENCE < plain
    scale = np.where(differs, scales[best, channels], floor)
    growth = np.where(differs, _GROWTHS[best], 0.0)
    weights = 1 / np.maximum(scale * (1 + growth * strength[..., None]), leakage / 2.5)
    level = np.where(differs, variances.mean(axis=0), floor)
    excess = level > 1.5 * floor

    freedom = spare if differs[point.modes[0].reference] else max(1.3 * fine[0].used.sum(), 2)
    inflation = float(special.stdtrit(freedom, 0.975) / special.ndtri(0.975))
    return Noise(np.minimum(floor, scale), weights, level, excess, coarse, sizes[1], inflation)
