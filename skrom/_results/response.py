"""The forced response as a result: arrays along the curve, and a plot."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._plots.axes import plot_panels
from .._plots.layout import amplitude_label
from .._plots.response import Response, response_panels
from .._typing import Array
from .doubts import Doubt, WithDoubts


@dataclass(frozen=True, eq=False)
class ForcedResponse(WithDoubts):
    """The steady states under a sine load, in order along each branch of the curve.

    Attributes
    ----------
    frequency : ndarray of shape (n_points,)
        Of the load, in cycles per unit of time. It turns back at the folds.
    amplitude, peak_amplitude : ndarray of shape (n_points,)
        The RMS and the largest distance from the equilibrium, harmonics and offset included.
    phase : ndarray of shape (n_points,)
        Of the first harmonic against the load, in radians. A lag is negative.
    stable : ndarray of bool, of shape (n_points,)
    branch : ndarray of int, of shape (n_points,)
        Numbers the unbroken pieces of the curve from 0. An isolated branch is a piece of its own.
    jump_frequencies : ndarray of shape (n_jumps,)
        Where a stable stretch ends in a fold, in rising order.
    amplitude_band, peak_band : ndarray of shape (n_points, 2), or None
        95 % limits at each point's frequency, from the fit and the scatter of the gain.
    jump_band : ndarray of shape (n_jumps, 2), or None
    complete : bool
        False if the curve goes on above the amplitudes that the model holds for.
    gain : float or None
        From a hammer: the mode's velocity at the observed channel, for a unit impulse at the
        hammer's point. Its unit is that of an acceleration over a force.
    gain_scatter : float or None
        The gain's standard deviation between hits, as a share of it. None for a single hit.
    doubts : tuple of Doubt
        Reasons not to trust the curve. Empty for a sound one.
    notes : tuple of str
        Where the curve stops, and what it assumes.
    frequency_offset : float or None
        From several measured points: how far their set-up's frequencies lie above the model's, as
        a share. -0.003 is 0.3 % lower. The curve is that of the set-up, so it includes this shift.
    calibration_error : float or None
        The RMS distance of those points from the fitted curve, as a share of their amplitudes.
    """

    frequency: Array
    amplitude: Array
    peak_amplitude: Array
    phase: Array
    stable: Array
    branch: Array
    jump_frequencies: Array
    amplitude_band: Array | None = None
    peak_band: Array | None = None
    jump_band: Array | None = None
    complete: bool = True
    gain: float | None = None
    gain_scatter: float | None = None
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()
    frequency_offset: float | None = None
    calibration_error: float | None = None
    # The measured frequencies and peak amplitudes, in two rows, for the plot.
    _points: Array | None = field(default=None, repr=False)

    @property
    def modal_mass(self) -> float | None:
        """One over the gain: the modal mass, if the sensor is at the hammer's point.

        It depends on the kind of sensor, so pass `sensor` where the recordings have no unit.
        """
        return 1 / abs(self.gain) if self.gain else None

    def plot(self, axes: Any = None, *, peak: bool = True, **style: Any) -> Any:
        """Draw amplitude and phase against frequency, and return the two axes.

        Unstable stretches are dashed, and the folds where a sweep jumps are circled. Measured
        points are drawn with the peak amplitudes. They belong to a load of 1.

        Parameters
        ----------
        axes : pair of matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        peak : bool, default=True
            False uses the RMS in place of the peak amplitude.
        **style
            Passed to ``Axes.plot``, such as ``label`` or ``color``.

        Returns
        -------
        pair of matplotlib Axes
        """
        return plot_panels(response_panels(drawn(self, peak, style.pop("unit", ""))), axes, **style)

    def __repr__(self) -> str:
        top, jumps = np.argmax(self.peak_amplitude), self.jump_frequencies
        return (
            f"ForcedResponse(peak {self.peak_amplitude[top]:.4g} at {self.frequency[top]:.6g}"
            + f", jumps at {', '.join(f'{f:.6g}' for f in jumps)}" * bool(len(jumps))
            + ", cut" * (not self.complete)
            + ", doubtful" * bool(self.doubts)
            + ")"
        )


def drawn(response: ForcedResponse, peak: bool, unit: str) -> Response:
    """What a plot shows of a response."""
    return Response(
        response.frequency,
        response.peak_amplitude if peak else response.amplitude,
        response.peak_band if peak else response.amplitude_band,
        response.phase,
        response.stable,
        response.branch,
        response.jump_frequencies,
        bool(response.doubts),
        amplitude_label(peak, unit),
        response._points if peak else None,
    )
