"""Choose how flexible the amplitude dependence of frequency and damping may be.

This is model selection by a penalised likelihood, as in BIC but with a fixed penalty for each
coefficient.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._mathematics.least_squares import solve_gram
from ..._typing import Array
from ..model.amplitude_curves import AmplitudeCurve
from ..model.dynamics import Dynamics, PolarDynamics
from .losses import Evaluation, TrajectoryLoss

_EVEN_DEGREES = range(8)
_SPLINE_SIZES = range(2, 9)
# For a joint that starts to slip all at once. It is too wavy to be a candidate like the others.
_KNEE_SIZE = 18
# What one more coefficient must gain, in units of the residual variance.
_PENALTY = 6.0
# A spline is loose at low amplitude, where a smooth system is flat, so it must gain more.
_SPLINE_PENALTY = 12.0


def candidate_curves(bottom: float, top: float, form: str) -> list[AmplitudeCurve]:
    """`form` is "polynomial", "spline" or "auto"."""
    even = [AmplitudeCurve.even_polynomial(degree, top) for degree in _EVEN_DEGREES]
    # Microslip goes as a power of the amplitude below one, which √r follows with fewer knots.
    splines = [AmplitudeCurve.spline(n, bottom, top, p) for n in _SPLINE_SIZES for p in (0.5, 1)]
    splines.append(AmplitudeCurve.spline(_KNEE_SIZE, bottom, top))
    return {"polynomial": even, "spline": [even[0], *splines]}.get(form, even + splines)


def project_onto_basis(shape: AmplitudeCurve, values: Array, radii: Array) -> AmplitudeCurve:
    """The curve of this shape that is closest to the values at the radii."""
    mean = values.mean()
    change = np.linalg.lstsq(shape.design(radii).T, values - mean, rcond=None)[0]
    return shape.with_coefficients(mean + change)


def loosened(dynamics: Dynamics, bottom: float, top: float) -> PolarDynamics:
    """Nearly the same map, with one more coefficient in each curve."""

    def freer(curve: AmplitudeCurve) -> AmplitudeCurve:
        shape = AmplitudeCurve.even_polynomial(curve.degree + 1, top)
        if curve.is_spline:
            shape = AmplitudeCurve.spline(len(curve.coefficients) + 1, *curve.ends, curve.power)
        radii = np.geomspace(bottom, top, 200)
        return project_onto_basis(shape, curve(radii), radii)

    return PolarDynamics(*map(freer, dynamics.curves))


class _Blocks(NamedTuple):
    """Block averages along the orbits, each of shape (n_segments, n_blocks)."""

    radius: Array
    time: Array
    weight: Array
    mismatch: Array  # of log z


def _average(encoded: Array, states: Array, root: Array, n_blocks: int) -> _Blocks:
    orbit = states[0] + 1j * states[1]
    # Blocks are shorter where the amplitude falls faster.
    fall = np.abs(np.diff(np.log(np.abs(orbit) + 1e-150))).mean(axis=0)
    progress = np.cumsum(np.r_[0.0, np.minimum(fall / (fall.mean() + 1e-300), 8) + 1])
    edges = np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], n_blocks, False)))
    energy = (np.abs(orbit) * root) ** 2
    mismatch = (encoded[0] + 1j * encoded[1] - orbit) * orbit.conj() * root**2
    weight = np.add.reduceat(energy, edges, axis=1)
    radius, time, mismatch = (
        np.add.reduceat(part, edges, axis=1) / np.maximum(weight, 1e-300)
        for part in (np.abs(orbit) * energy, np.arange(root.shape[1]) * energy, mismatch)
    )
    return _Blocks(radius, np.maximum.accumulate(time, axis=1), weight, mismatch)


def _integrate(rates: Array, time: Array) -> Array:
    sums = np.zeros_like(rates)
    steps = (rates[..., 1:] + rates[..., :-1]) * (np.diff(time) / 2)
    np.cumsum(steps, axis=-1, out=sums[..., 1:])
    return sums


def _regression(blocks: _Blocks, dynamics: PolarDynamics, shapes: list[AmplitudeCurve]) -> Array:
    """Rows: each shape's effect on the decay, on the phase, then the target. Starts are removed."""
    radius, time = blocks.radius, blocks.time
    gain = np.exp(np.clip(_integrate(dynamics.log_decay.log_slope(radius), time), -50, 50))
    shear = dynamics.phase_step.log_slope(radius)

    def of_log_decay(rates: Array) -> Array:
        radial = gain * _integrate(rates / gain, time)
        return radial + 1j * _integrate(shear * radial, time)

    design = np.concatenate([shape.design(radius) for shape in shapes])
    target = blocks.mismatch + of_log_decay(dynamics.log_decay(radius))
    target += 1j * _integrate(dynamics.phase_step(radius), time)
    root = np.sqrt(blocks.weight)
    rows = (
        np.concatenate([of_log_decay(design), 1j * _integrate(design, time), target[None]]) * root
    )
    rows = rows.view(float).swapaxes(0, 1)
    starts = np.stack([gain + 1j * _integrate(shear * gain, time), 0 * gain + 1j], axis=1)
    starts = (starts * root[:, None]).view(float)
    shares = solve_gram(starts @ starts.swapaxes(1, 2), starts @ rows.swapaxes(1, 2), 1e-15)
    rows = rows - shares.swapaxes(1, 2) @ starts
    return rows.swapaxes(0, 1).reshape(rows.shape[1], -1)


def _triangle(matrix: Array) -> Array:
    """The R of QR. LAPACK's recursive routine is several times quicker on a tall matrix."""
    return np.triu(lapack.dgeqrt(min(32, *matrix.shape), matrix)[0][: min(matrix.shape)])


def choose_dynamics(
    loss: TrajectoryLoss, point: Evaluation, shapes: list[AmplitudeCurve]
) -> PolarDynamics:
    """The best pair of shapes by an information criterion, with coefficients one step from fitted.

    Successive residuals are far from independent, so they are averaged in blocks first, in the
    frame that turns with the mode. About the current fit every candidate is then a small linear
    regression.
    """
    dynamics = PolarDynamics(*point.model.dynamics.curves)
    triangles, radii, n_free, overlap = [], [], 0.0, loss.variance_model.overlap
    for batch, encoded, orbit in loss.orbits(point):
        radius = np.maximum(np.hypot(*orbit.states), 1e-150)
        decay = np.median(np.log(radius.max(axis=1) / radius.min(axis=1)))
        n_blocks = int(min(max(48 / len(loss.segments), 6 * decay, 3), radius.shape[1], 48))
        blocks = _average(encoded, orbit.states, batch.root, n_blocks)
        triangles.append(_triangle(_regression(blocks, dynamics, shapes).T))
        independent = min(1.0, radius.shape[1] / (n_blocks * overlap))
        n_free += 2 * (np.count_nonzero(blocks.weight) - len(radius)) * independent
        radii.append(radius[batch.root > 0])
    triangle = np.vstack(triangles)
    if not np.isfinite(triangle).all():
        return dynamics
    triangle = _triangle(triangle)
    edges = np.cumsum([0, *(len(shape.coefficients) for shape in shapes)])
    # Differences below this are the integration's own error.
    resolution = 1e-16 * point.total

    def fit(log_decay: int, phase_step: int) -> tuple[float, Array, float]:
        columns = np.r_[
            edges[log_decay] : edges[log_decay + 1],
            edges[-1] + edges[phase_step] : edges[-1] + edges[phase_step + 1],
        ]
        solution = np.linalg.lstsq(triangle[:, columns], triangle[:, -1], rcond=1e-10)[0]
        error = np.sum((triangle[:, columns] @ solution - triangle[:, -1]) ** 2) + resolution
        spare = n_free - len(columns) - 1
        penalty = _PENALTY * len(columns) * n_free / spare if spare > 0 else 1e9 * len(columns)
        penalty += _SPLINE_PENALTY * sum(shapes[k].is_spline for k in (log_decay, phase_step))
        return n_free * np.log(error) + penalty, solution, error

    # A polynomial in r² bends at the top of its range, and runs wild if few data hold it there.
    radius = np.concatenate(radii)
    n_high = np.count_nonzero(radius > 0.7 * np.quantile(radius, 0.997)) / overlap
    allowed = [k for k, s in enumerate(shapes) if s.is_spline or s.degree <= max(2, n_high / 3)]
    usual = [k for k in allowed if len(shapes[k].coefficients) < _KNEE_SIZE]
    log_decay = phase_step = usual[-1]
    for _ in range(2):
        log_decay = min(usual, key=lambda k: fit(k, phase_step)[0])
        phase_step = min(usual, key=lambda k: fit(log_decay, k)[0])
    smooth, knee = (
        _assemble(shapes, log_decay, phase_step, fit(log_decay, phase_step)[1]),
        allowed[-1],
    )
    if (
        knee in usual
        or n_free < 3 * _KNEE_SIZE
        or fit(log_decay, phase_step)[2] < 8 * fit(knee, knee)[2]
    ):
        return smooth
    sharp = _assemble(shapes, knee, knee, fit(knee, knee)[1])
    r = np.geomspace(*shapes[knee].ends, 50)
    differs = np.abs(sharp.log_decay(r) / smooth.log_decay(r) - 1) > 0.15
    # Only a large change has a knee; on a level curve the extra knots would follow a ripple.
    least, most = np.quantile(-smooth.log_decay(r), [0.15, 0.9])
    return sharp if differs.mean() > 0.15 and most > 2.5 * least else smooth


def _assemble(
    shapes: list[AmplitudeCurve], log_decay: int, phase_step: int, values: Array
) -> PolarDynamics:
    parts = np.split(values, [len(shapes[log_decay].coefficients)])
    return PolarDynamics(
        shapes[log_decay].with_coefficients(parts[0]),
        shapes[phase_step].with_coefficients(parts[1]),
    )
