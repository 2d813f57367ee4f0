"""How sure a fitted mode is: its errors, averaged over the laws that the data also allow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .basis import N_BASIS
from .likelihood import Cluster, Point, Quadratic
from .noise import Noise
from .oscillator import Law, Oscillator
from .selection import freed, law_price, rivals, with_law
from .wander import Measured, measure, smoothed

# Rival laws are weighted by a milder criterion than chooses among them: about Akaike's.
_LENIENCY = 1.4
# The spline basis, the steps in time and the harmonics left out blur this share of a change.
_RESOLUTION = 1e-3


def _root(covariance: Array) -> Array:
    """Rows whose outer products sum to it, whatever the scales of its variables."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(np.nan_to_num(covariance / np.outer(scale, scale)))
    kept = values > 1e-9 * values[-1]
    return (axes[:, kept] * np.sqrt(values[kept])).T * scale


def _law_covariance(
    cluster: Cluster, mode: Oscillator, local: Quadratic, laws: dict[Law, float], curve: Array
) -> Array:
    """The mean square error of a curve with these coefficients, given each rival law in turn."""
    scores, squares = [], []
    for law, toll in laws.items():
        span = cluster.law_span(mode.basis, law)
        fit, rows = local.within(span), span[:N_BASIS]
        offset = rows @ (fit.origin + fit.step()) - curve
        scores.append(fit.minimum + toll + law_price(law, mode) / _LENIENCY)
        squares.append(rows @ solve_gram(fit.hessian, rows.T) + np.outer(offset, offset))
    weights = np.exp((np.nanmin(scores) - np.array(scores)) / 2)
    kept = weights > 0.02
    weights, found = weights[kept] / weights[kept].sum(), np.array(squares)[kept]
    # Standard deviations are averaged, not variances, which one unlikely law would rule.
    sizes = np.sqrt(np.einsum("kii->k", found)) + 1e-300
    return (weights @ sizes) * np.tensordot(weights / sizes, found, 1)


class FinalCurves(NamedTuple):
    mode: Oscillator  # with its final laws
    reached: float  # its largest r
    # Independent errors of one standard deviation
    coefficient_errors: Array
    shape_errors: Array


def _reached(mode: Oscillator, found: Measured, span: int) -> float:
    """A flexible orbit may overshoot at its very start, so the first cell has a say too."""
    first, rows = found.logs[:, 0].real, mode.present
    earlier = first - mode.basis.value(mode.coefficients.real, first) * found.times[:, 0] * span
    if found.logs.shape[1] > 1:
        left_out = np.isinf(found.variance[:, 0]) & np.isfinite(found.variance[:, 1])
        earlier = np.where(left_out, found.logs[:, 1].real, earlier)
    highest = np.minimum(mode.starts.real, earlier + 0.01)[rows].max()
    return float(np.exp(np.clip(highest, *mode.basis.grid[[1, -1]])))


def final_curves(cluster: Cluster, point: Point, noise: Noise) -> FinalCurves:
    """Of the first mode."""
    mode, (full, response, given) = point.modes[0], cluster.linearized(point)
    found, curves, roots = measure(cluster, point, noise), [], []
    for part, curve in enumerate((mode.coefficients.real, mode.coefficients.imag)):
        if smooth := smoothed(cluster, point, noise, found, part):
            law, laws, local = smooth
            mode, inflation = with_law(mode, part, law), 1.1
            span = cluster.law_span(mode.basis, law)
            fit = local.within(span)
            curve = span[:N_BASIS] @ (fit.origin + fit.step())
        else:
            local, inflation = freed(cluster, full, point.modes, 0, part), noise.inflation
            laws = dict.fromkeys(
                rivals(mode, part, list(cluster.drivers), cluster.most_coefficients(mode) + 1), 0.0
            )
        curves.append(curve)
        roots.append(inflation * _root(_law_covariance(cluster, mode, local, laws, curve)))
    decay, frequency = (
        np.vstack([root, _RESOLUTION * (curve - curve[0])])
        for root, curve in zip(roots, curves, strict=True)
    )
    local, span = cluster.restricted(full, point.modes)
    n, shapes = 2 * len(mode.powers), []
    for channel, slopes in enumerate(response[:, :n] @ span):
        if channel != mode.reference:
            covariance = given[channel, :n, :n] + slopes @ solve_gram(local.hessian, slopes.T)
            rows = noise.inflation * _root(covariance)
            shapes.append(np.zeros((len(rows), *mode.shape.shape), complex))
            shapes[-1][..., channel] = rows[:, ::2] + 1j * rows[:, 1::2]
    coefficients = np.vstack([decay, 1j * frequency, np.zeros((sum(map(len, shapes)), N_BASIS))])
    unchanged = np.zeros((len(decay) + len(frequency), *mode.shape.shape))
    mode = replace(mode, coefficients=curves[0] + 1j * curves[1])
    reached = _reached(mode, found, cluster.times[-1])
    return FinalCurves(mode, reached, coefficients, np.concatenate([unchanged, *shapes]))


def misfit_of(mode: Oscillator, cluster: Cluster, noise: Noise) -> Array:
    """Rows of (r, the residual beyond the noise as a share of the mode), by rising r."""
    cells = noise.cells[0]
    middles = cluster.step * noise.size * (np.arange(cells.used.shape[1]) + 0.5)
    r = np.exp(mode.orbit.at(middles).real)
    chance = 2 * noise.floor[mode.reference] / (cells.energy[..., 0] + 1e-300)
    beyond = np.sqrt(np.maximum(np.abs(cells.amplitude[..., mode.reference]) ** 2 - 5 * chance, 0))
    used = cells.used & (r > 0.7 * mode.basis.bottom)
    if not used.any():
        return np.array([[mode.basis.top, 0.0]])
    order = np.argsort(r[used])
    groups = np.array_split(order, max(len(order) // int(mode.present.sum()), 1))
    return np.array([[np.median(part[used][rows]) for part in (r, beyond)] for rows in groups])
