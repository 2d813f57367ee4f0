"""The load, and the set-up's shift in frequency, from measured steady states.

A response curve folds, so a point has no one amplitude on it to be compared with. The fit is an
orthogonal distance regression (Boggs and Rogers, NISTIR 89-4197) to the curve's stable stretches.
Distances are in the logarithm of the amplitude and in half-widths of the resonance, in which a
resonance is about as high as it is wide.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from .._results.doubts import Doubt, doubt
from .._typing import Array
from ..exceptions import DataError
from .branches import Branch
from .joint import JointModel
from .one_mode import MARGIN, Resonator
from .solution import Load, Span

Solver = Resonator | JointModel
# What a measured point may well be off by, as shares: a sensor's scatter, and a shaker's mass.
_AMPLITUDE_ERROR, _FREQUENCY_ERROR = 0.02, 0.002
# A misfit or an error of the load beyond this share is told of.
_TOLERANCE = 0.1
# The fit starts from the best shift within this share.
_LARGEST_OFFSET = 0.1
# Finite differences span this much of log(load), to step over the corners of a computed curve.
_STEP = 3e-3


class Calibration(NamedTuple):
    load: Load
    offset: float | None = None
    error: float | None = None
    doubts: tuple[Doubt, ...] = ()
    flaws: tuple[str, ...] = ()


def read_points(through: Any) -> Array:
    """The frequencies and the peak amplitudes, in two rows."""
    try:
        points = np.array(list(through)).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        points = np.empty(0)
    shaped = points.ndim <= 2 and len(points) == 2 and points.size
    if not shaped or not np.all((points > 0) & (points < np.inf)):
        raise ValueError(
            "through must be two positive numbers, (frequency, peak amplitude), or two lists of "
            f"them of one length, (frequencies, peak amplitudes), not {through!r:.200}."
        )
    return points.reshape(2, -1)


def span_over(span: Span, omega: Array) -> Span:
    """Widened to hold these frequencies."""
    return min(span[0], omega.min()), max(span[1], omega.max())


def calibrate(solver: Solver, omega: Array, peaks: Array, base: bool) -> Calibration:
    """Frequencies are angular. With one frequency, the set-up is taken to have no shift."""
    largest, n = solver.largest_peak(omega), len(omega)
    if (covered := peaks <= largest).sum() < min(n, 2):
        raise DataError(
            f"The measured amplitude {peaks.max():.4g} is above those that the decays cover, which "
            f"end at {largest[peaks.argmax()]:.4g}. Choose lower points, or record harder hits."
        )
    used = omega[covered], peaks[covered]
    if np.ptp(used[0]):
        found = _fit_sweep(solver, *used, base, np.minimum(peaks, largest).max())
    else:
        found = _fit_point(solver, *used, base)
    flaw = f"{n - covered.sum()} of the {n} measured points are above the decays, and are left out."
    return found._replace(flaws=found.flaws + (flaw,) * (not covered.all()))


def _log_loads(solver: Solver, omega: Array, peaks: Array, base: bool, rows: Any = 0) -> Array:
    return np.log(solver.load_through(omega, peaks, rows) / omega ** (2 * base))


def _fit_point(solver: Solver, omega: Array, peaks: Array, base: bool) -> Calibration:
    logs, flaws = _log_loads(solver, omega, peaks, base, slice(None)).mean(axis=1), []
    signs = np.array([[-1], [1]])
    higher = np.minimum(peaks * (1 + signs * _AMPLITUDE_ERROR), solver.largest_peak(omega))
    for cause, moved in {
        f"An error of {_AMPLITUDE_ERROR:.0%} in the measured point's amplitude": (omega, higher),
        f"A shift of {_FREQUENCY_ERROR:.1%} in the set-up's frequency, as from a shaker's mass,": (
            omega * (1 + signs * _FREQUENCY_ERROR),
            peaks,
        ),
    }.items():
        change = np.abs(np.expm1(_log_loads(solver, *moved, base).mean(axis=1) - logs[0])).max()
        if change > _TOLERANCE:
            flaws.append(
                f"{cause} would change the load by {change:.0%}. Give several points across the "
                "resonance, or one further down its flank."
            )
    if not solver.exact:
        (logs[0],), misfits, *_ = _regress(solver, omega, peaks, base, logs[:1])
        if misfits.min() > _AMPLITUDE_ERROR:
            raise DataError(
                f"No stable response within the amplitudes that the decays cover has the measured "
                f"point's, {peaks.max():.4g}. Choose a lower point, or record harder hits."
            )
    return Calibration(Load(np.exp(logs), base=base), flaws=tuple(flaws))


def _fit_sweep(solver: Solver, omega: Array, peaks: Array, base: bool, top: float) -> Calibration:
    """`top` is an amplitude that the set-up is known to reach."""
    # At the right shift, every point asks for the same load. Of equal shifts the least is taken.
    shifts = np.arange(-_LARGEST_OFFSET, _LARGEST_OFFSET, solver.damping / 8)
    logs = _log_loads(solver, omega / np.exp(shifts)[:, None], peaks, base)
    middles = np.median(logs, axis=1)
    k = np.argmin(np.abs(logs - middles[:, None]).mean(axis=1) + np.abs(shifts))
    start = np.array([middles[k], shifts[k] / solver.damping])
    (log_load, widths), misfits, slopes, reached = _regress(solver, omega, peaks, base, start)
    shift, error = widths * solver.damping, float(np.sqrt(np.mean(misfits**2)))
    # Two points are always met, so the usual scatter counts as one more observation.
    variance = (misfits @ misfits + _AMPLITUDE_ERROR**2) / (len(omega) - 1)
    scatter, blur = np.sqrt(
        variance * np.diag(np.linalg.inv(slopes.T @ slopes + 1e-12 * np.eye(2)))
    )
    doubts: tuple[Doubt, ...] = ()
    # A curve must at least fit the points better than a level line does.
    if error > np.clip(np.log(peaks).std(), _AMPLITUDE_ERROR, _TOLERANCE):
        doubts = (doubt("poor_calibration", share=error),)
    elif reached < (1 - _TOLERANCE) * top:
        doubts = (doubt("missed_peak", share=1 - reached / top),)
    elif MARGIN * scatter > _TOLERANCE:
        doubts = (doubt("loose_calibration", share=MARGIN * scatter),)
    # The load makes up for a part of the mode's own errors, as it does for one point.
    logs = _log_loads(solver, omega / np.exp(shift), peaks, base, slice(None)).mean(axis=1)
    load = Load(np.exp(log_load + logs - logs[0]), scatter, None, base, blur * solver.damping)
    return Calibration(load, float(np.expm1(shift)), error, doubts)


def _regress(
    solver: Solver, omega: Array, peaks: Array, base: bool, start: Array
) -> tuple[Array, Array, Array, float]:
    """The unknowns, the points' distances from the curve, their Jacobian, and the curve's peak.

    The unknowns are log(load) and, if `start` has two, the shift in half-widths.
    """
    points = np.log(omega) / solver.damping + 1j * np.log(peaks)
    # The curve must reach beyond the points, wherever the fit may shift them.
    ends = np.outer(omega, np.exp(solver.damping * (np.array([-3, 3]) - start[1:].sum())))

    @cache
    def branches(log_load: float) -> list[Branch]:
        load = Load(np.exp([log_load]), base=base)
        return solver.solve(load, (ends.min(), ends.max())).branches

    def offsets(change: Array) -> Array:
        unknowns = start + change
        return _offsets(points - unknowns[1:].sum(), branches(unknowns[0]), solver.damping)

    # A point that was taken during a jump must not pull the curve after it.
    fit = least_squares(
        offsets,
        0 * start,
        lambda change: approx_fprime(change, offsets, _STEP).reshape(-1, len(start)),
        loss="soft_l1",
        f_scale=_TOLERANCE / 2,
        ftol=1e-3,
        gtol=1e-3,
        max_nfev=20,
    )
    unknowns = start + fit.x
    top = max((branch.peak.max() for branch in branches(unknowns[0])), default=0.0)
    return unknowns, np.abs(fit.fun.view(complex)), fit.jac, top


def _offsets(points: Array, branches: list[Branch], damping: float) -> Array:
    """Of complex points from the nearest stable stretch, as pairs of real numbers."""
    curves = [np.log(branch.frequency) / damping + 1j * np.log(branch.peak) for branch in branches]
    ends = [
        np.array([curve[:-1], curve[1:]])[:, branch.stable[:-1] | branch.stable[1:]]
        for curve, branch in zip(curves, branches, strict=True)
    ]
    first, last = np.hstack([np.empty((2, 0)), *ends])
    if not len(first):
        return np.ones(2 * len(points))
    shares = np.nan_to_num(((points[:, None] - first) / (last - first)).real).clip(0, 1)
    offsets = points[:, None] - first - shares * (last - first)
    return offsets[np.arange(len(points)), np.abs(offsets).argmin(axis=1)].view(float)
