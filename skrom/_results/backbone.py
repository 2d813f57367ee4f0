"""The backbone curve as a result: arrays, interpolation and a plot."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._plots.axes import plot_panels
from .._plots.curves import Curve, curve_panels
from .._plots.layout import amplitude_label
from .._public import Public
from .._typing import Array
from .doubts import Doubt, WithDoubts


@dataclass(frozen=True)
class LimitCycle(metaclass=Public):
    """A self-sustained oscillation: a point of a backbone curve where the damping is zero.

    Attributes
    ----------
    amplitude, peak_amplitude, frequency : float
        As in :class:`Backbone`.
    stable : bool
        Whether nearby motion settles on it. An unstable cycle parts decay from growth.
    """

    amplitude: float
    peak_amplitude: float
    frequency: float
    stable: bool


@dataclass(frozen=True, eq=False)
class Backbone(WithDoubts):
    """Frequency and damping against amplitude, from low amplitude to high.

    Attributes
    ----------
    amplitude : ndarray of shape (n_points,)
        RMS over a cycle, in the signal's own units.
    frequency : ndarray of shape (n_points,)
        Cycles per unit of time.
    damping_ratio : ndarray of shape (n_points,)
        Decay rate over angular frequency, as a fraction.
    peak_amplitude : ndarray of shape (n_points,)
        The largest distance from the equilibrium in a cycle.
    frequency_band, damping_band : ndarray of shape (n_points, 2), or None
        Lower and upper confidence limits: 95 %, unless others were asked for.
    doubts : tuple of Doubt
        Reasons not to trust the curve. Empty for a sound one.
    notes : tuple of str
        Where the curve was cut and why, and which channels were set aside.
    limit_cycles : tuple of LimitCycle
        With ``self_excited=True``, those within the curve's range, by rising amplitude.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Section 3.
    """

    amplitude: Array
    frequency: Array
    damping_ratio: Array
    peak_amplitude: Array
    frequency_band: Array | None = None
    damping_band: Array | None = None
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()
    limit_cycles: tuple[LimitCycle, ...] = ()
    _self_excited: bool = field(default=False, repr=False)

    def at(self, amplitude: ArrayLike) -> "Backbone":
        """The curve at other amplitudes.

        Parameters
        ----------
        amplitude : float or array-like of shape (n_points,)
            RMS over a cycle.

        Returns
        -------
        Backbone
            Its values are NaN outside the range of this curve's own finite points.
        """
        wanted = np.atleast_1d(np.asarray(amplitude, dtype=float))
        resampled: dict[str, Any] = {
            name: _interpolated(self.amplitude, values, wanted)
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray) and name != "amplitude"
        }
        return replace(self, amplitude=wanted, **resampled)

    def plot(self, axes: Any = None, *, peak: bool = False, **style: Any) -> Any:
        """Draw frequency and damping against amplitude, and return the two axes.

        Parameters
        ----------
        axes : pair of matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        peak : bool, default=False
            Use the peak amplitude in place of the RMS.
        **style
            Passed to ``Axes.plot``, such as ``label`` or ``color``.

        Returns
        -------
        pair of matplotlib Axes
        """
        return plot_panels(curve_panels(drawn(self, peak, style.pop("unit", ""))), axes, **style)

    def __repr__(self) -> str:
        spans = (
            f"{name} {values[0]:.6g} to {values[-1]:.6g}"
            for name in ("amplitude", "frequency", "damping_ratio")
            for values in [getattr(self, name)]
        )
        return f"Backbone({', '.join(spans)}{', doubtful' if self.doubts else ''})"


def with_limit_cycles(curve: Backbone) -> Backbone:
    """A self-excited mode's curve. A zero counts if the damping leaves its band on either side."""
    damping, cycles = curve.damping_ratio, []
    low, high = (damping, damping) if curve.damping_band is None else curve.damping_band.T
    signs = 1 * (low > 0) - (high < 0)
    # A record that settles shows one side alone, so each end is taken as it is.
    signs[[0, -1]] = np.sign(damping[[0, -1]]) * signs.any()
    for a, b in pairwise(np.flatnonzero(signs)):
        if signs[a] != signs[b]:
            k = a + np.argmax(signs[a] * damping[a:] <= 0)
            share = damping[k - 1] / (damping[k - 1] - damping[k])
            parts = curve.amplitude, curve.peak_amplitude, curve.frequency
            rms, peak, frequency = (float(x[k - 1] + share * (x[k] - x[k - 1])) for x in parts)
            cycles.append(LimitCycle(rms, peak, frequency, bool(signs[b] > 0)))
    return replace(curve, limit_cycles=tuple(cycles), _self_excited=True)


def _interpolated(amplitude: Array, values: Array, wanted: Array) -> Array:
    """The points may come from `at`: few, in any order, repeated or NaN."""
    from scipy.interpolate import CubicSpline

    amplitude, values = amplitude.ravel(), values.reshape(-1, *values.shape[amplitude.ndim :])
    finite = np.isfinite(amplitude) & np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    knots, first = np.unique(amplitude[finite], return_index=True)
    if len(knots) > 1:
        return CubicSpline(knots, values[finite][first], extrapolate=False)(wanted)
    result = np.full(wanted.shape + values.shape[1:], np.nan)
    if len(knots):
        result[wanted == knots[0]] = values[finite][0]
    return result


def drawn(curve: Backbone, peak: bool, unit: str) -> Curve:
    """What a plot shows of a curve."""
    return Curve(
        curve.peak_amplitude if peak else curve.amplitude,
        curve.frequency,
        curve.damping_ratio,
        curve.frequency_band,
        curve.damping_band,
        bool(curve.doubts),
        amplitude_label(peak, unit),
        cycles=tuple(
            (c.peak_amplitude if peak else c.amplitude, c.frequency, c.stable)
            for c in curve.limit_cycles
        ),
    )
