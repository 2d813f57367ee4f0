"""The forced response as a result: arrays along the curve, and a plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._forcing.branches import Branch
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

    @property
    def modal_mass(self) -> float | None:
        """One over the gain: the modal mass, if the sensor is at the hammer's point."""
        return 1 / abs(self.gain) if self.gain else None

    def plot(self, axes: Any = None, *, peak: bool = True, **style: Any) -> Any:
        """Draw amplitude and phase against frequency, and return the two axes.

        Unstable stretches are dashed, and the folds where a sweep jumps are circled.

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


def response_of(branches: list[Branch], **facts: Any) -> ForcedResponse:
    """Each branch's phase is continuous, and its mean lies within half a turn."""
    branches = [
        b._replace(phase=b.phase - 2 * np.pi * np.floor(b.phase.mean() / (2 * np.pi) + 0.5))
        for b in branches
    ]
    whole = Branch._make(
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*branches, strict=True)
    )
    lengths = [len(branch.frequency) for branch in branches]
    firsts = np.cumsum(lengths) - lengths
    folds = np.concatenate([k + b.folds() for k, b in zip(firsts, branches, strict=True)])
    folds, hertz = folds[np.argsort(whole.frequency[folds])], whole.frequency / (2 * np.pi)
    if whole.limits is not None and whole.frequency_margin is not None:
        margins = np.outer(whole.frequency_margin[folds], [-1, 1]) / (2 * np.pi)
        facts |= {
            "amplitude_band": whole.limits[:, 0],
            "peak_band": whole.limits[:, 1],
            "jump_band": hertz[folds, None] + margins,
        }
    numbers = np.repeat(np.arange(len(branches)), lengths)
    return ForcedResponse(
        hertz, whole.rms, whole.peak, whole.phase, whole.stable, numbers, hertz[folds], **facts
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
    )
