"""Where a family loses its stability: the flutter speed, from decays that were measured below it.

For one mode, the trend of its decay rate is followed to zero. Where two modes couple, that rate
may fall only at the last moment. Their flutter margin, which is Routh's stability determinant of
their four poles, falls steadily instead.
"""

from typing import Any

import numpy as np

from .._decays.refined import NORMAL_QUANTILE
from .._families.trends import Trend
from .._messages import warn
from .._typing import Array
from ..exceptions import DataError, DoubtfulFitWarning
from .family import Members, deviation_of
from .pipelines import take_apart

# The search goes as far beyond either end of the measured values as they span.
_GRID = np.linspace(-1, 2, 1501)


def instability_onset(model: Any, partner: Any = None) -> tuple[float, tuple[float, float]]:
    """The value of a family's parameter at which small motion starts to grow.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted with one column in `parameters`, such as the wind speed, to decays or to self-excited
        records. It ends in a :class:`LocalFoliation` of one mode.
    partner : estimator, Pipeline or search, optional
        The same for a second mode that couples with the first, as bending does with torsion. Such
        flutter may set in too suddenly for one mode's damping to foretell it.

    Returns
    -------
    value : float
    interval : tuple of float
        95 % limits. One is infinite if the trend does not bound the onset on that side.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skrom import DFTEmbedder, LocalFoliation, instability_onset
    >>> t = np.arange(2000) / 100
    >>> X = [np.c_[np.exp((u - 10) * t / 20) * np.sin(20 * t), u + 0 * t] for u in (2, 4, 6, 8)]
    >>> model = make_pipeline(DFTEmbedder(dt=0.01, parameters=[1]), LocalFoliation()).fit(X)
    >>> round(instability_onset(model)[0], 1)
    10.0
    """
    modes = [_small_amplitudes(own) for own in (model, partner) if own is not None]
    points = np.array(sorted(set(modes[0]).intersection(*modes)))
    if len(points) < 3:
        raise DataError("An onset needs the modes at three values of the parameter. Record more.")
    poles, errors = np.array([[mode[point] for mode in modes] for point in points]).transpose(
        2, 0, 1
    )
    if partner is not None and np.allclose(poles[:, 0], poles[:, 1], rtol=1e-3, atol=0):
        raise DataError("model and partner are of the same mode. Name another with frequency=.")
    margins = _margins(poles)
    steps = [part * row for part in (errors.real, 1j * errors.imag) for row in np.eye(len(modes))]
    spread = np.linalg.norm([_margins(poles + step) - margins for step in steps], axis=0)
    trend = Trend(points[:, None], margins[:, None], spread[:, None])
    grid = points[0] + np.ptp(points) * _GRID
    values = np.array([trend.value(at)[0] for at in grid[:, None]])
    changes = np.flatnonzero(np.diff(values > 0))
    if not len(changes):
        raise DataError(
            f"The trend does not change stability between {grid[0]:.4g} and {grid[-1]:.4g}. Record "
            "nearer the onset, or pass the mode that this one couples with as partner."
        )
    k = changes[np.argmin(np.abs(grid[changes] - points[np.argmin(np.abs(margins))]))]
    some = grid[::20]
    half = NORMAL_QUANTILE * np.interp(grid, some, [trend.error(at)[0] for at in some[:, None]])
    low = grid[: k + 1][(values * np.sign(values[k]) > half)[: k + 1]].max(initial=-np.inf)
    high = grid[k + 1 :][(values * np.sign(values[k + 1]) > half)[k + 1 :]].min(initial=np.inf)
    root = grid[k] + (grid[1] - grid[0]) * values[k] / (values[k] - values[k + 1])
    return float(root), (float(low), float(high))


def _small_amplitudes(model: Any) -> dict[float, tuple[complex, complex]]:
    """By the parameter's value: the pole at rest, and its standard deviations."""
    chain = take_apart(model)
    if (
        chain.estimator._fitted.columns != "parameters"
        or chain.estimator.parameter_values_[0].size > 1
    ):
        raise DataError(
            "An onset needs a model with one parameter. Name its column in parameters=."
        )
    members, found = Members(chain, None, None), {}
    for reason in chain.estimator.doubts_:
        warn(reason, DoubtfulFitWarning)
    for (value,), curve in zip(members.values, members.curves(), strict=True):
        turning = 2 * np.pi * curve.frequency[0]
        damping, hertz = (deviation_of(curve, b)[0] for b in ("damping_band", "frequency_band"))
        poles = 2 * np.pi * curve.frequency * (1j - curve.damping_ratio)
        # A curve ends short of rest. The step from there is a guess, and adds to the error.
        n = len(poles) // 4
        step = (
            np.polyfit((curve.amplitude[:n] / curve.amplitude[n]) ** 2, poles[:n], 1)[1] - poles[0]
        )
        spread = np.hypot([turning * damping, 2 * np.pi * hertz], [step.real, step.imag])
        found[float(value)] = poles[0] + step, complex(*spread)
    return found


def _margins(poles: Array) -> Array:
    """Positive where the one or two modes in a row are stable."""
    if poles.shape[1] == 1:
        return -poles[:, 0].real
    _, a3, a2, a1, a0 = np.array([np.poly([*row, *row.conj()]).real for row in poles]).T
    return a1 / a3 * (a2 - a1 / a3) - a0
