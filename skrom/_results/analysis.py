"""The modes that `analyze` found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._plots.axes import plot_rows
from .._plots.curves import checked_panels
from .._plots.layout import DOUBT, Row
from .._public import Public
from .._typing import Array
from .backbone import Backbone, drawn
from .diagnostics import Diagnostics, checked
from .doubts import Doubt, WithDoubts


@dataclass(frozen=True)
class LinearMode(metaclass=Public):
    """The constant frequency and damping that best fit a mode where it was seen.

    It claims nothing about a trend with amplitude.

    Attributes
    ----------
    frequency : float
        The damped frequency, in cycles per unit of time.
    damping_ratio : float
        Decay rate over angular frequency, as a fraction.
    frequency_band, damping_band : tuple of float
        The lower and upper limits of a 95 % interval.
    """

    frequency: float
    damping_ratio: float
    frequency_band: tuple[float, float]
    damping_band: tuple[float, float]

    @classmethod
    def _along(cls, curve: Backbone) -> "LinearMode":
        """The mean of a curve, weighted by the energy that a decay spends at each amplitude."""
        weights = curve.amplitude * np.gradient(curve.amplitude)
        weights /= weights.sum()
        values = [float(weights @ part) for part in (curve.frequency, curve.damping_ratio)]
        frequency_band, damping_band = (
            (np.nan, np.nan) if band is None else tuple((weights @ band).tolist())
            for band in (curve.frequency_band, curve.damping_band)
        )
        return cls(values[0], values[1], frequency_band, damping_band)


@dataclass(frozen=True, eq=False)
class Mode(WithDoubts):
    """One mode of an :class:`Analysis`.

    Attributes
    ----------
    number : int
        From 1, by rising frequency.
    frequency : float
        That of the spectral peak.
    backbone : Backbone or None
        None if no curve could be fitted.
    doubts : tuple of Doubt
        Why the curve should not be trusted. Empty for a sound one.
    resonances : tuple of str
        Other modes that it may exchange energy with.
    observable : int or array-like
        The channel, or the weights of the channels, that amplitudes refer to.
    model : Pipeline or None
    diagnostics : Diagnostics or None
    recordings : tuple of int
        The positions of those that the curve comes from.
    linear : LinearMode or None
        The equivalent linear mode. None if the verdict is "doubted".
    energy_share : float
        This mode's part of the vibration's energy, with its harmonics. NaN if it is not known.
    """

    number: int
    frequency: float
    backbone: Backbone | None = None
    doubts: tuple[Doubt, ...] = ()
    resonances: tuple[str, ...] = ()
    observable: Any = 0
    model: Any = None
    diagnostics: Diagnostics | None = None
    recordings: tuple[int, ...] = ()
    linear: LinearMode | None = None
    energy_share: float = np.nan

    def __post_init__(self) -> None:
        super().__post_init__()
        # As for a curve that comes from a foliation, or a mode that an earlier release saved
        if self.linear is None and self.backbone is not None and not self.doubts:
            object.__setattr__(self, "linear", LinearMode._along(self.backbone))

    @property
    def verdict(self) -> str:
        """One of "curve", "linear" (only `linear` can be trusted) and "doubted"."""
        if not self.doubts:
            return "curve"
        return "doubted" if self.linear is None else "linear"

    @property
    def trusted(self) -> bool:
        """Whether the verdict is "curve"."""
        return not self.doubts

    def __repr__(self) -> str:
        return f"Mode({self.number}, {self.frequency:.5g} Hz, {self.doubts or self.backbone!r})"


@dataclass(frozen=True, eq=False)
class Analysis(metaclass=Public):
    """The result of :func:`analyze`.

    Attributes
    ----------
    modes : tuple of Mode
        By rising frequency, the doubtful ones included.
    harmonics : ndarray
        Spectral peaks that only follow stronger modes.
    flaws : tuple of str
        Clipping, second hits, hum and drift that were worked around.
    dt : float
    groups : tuple of tuple of int
        The positions of the recordings that share their modes. Several groups mean several
        structures.
    explained : float
        The share of the vibration's energy, from each impact on, that the model explains. NaN if
        it is not known.
    """

    modes: tuple[Mode, ...]
    harmonics: Array
    flaws: tuple[str, ...]
    dt: float
    groups: tuple[tuple[int, ...], ...] = ()
    explained: float = np.nan
    # For the report: (recording, first sample, stop, cause) of each stretch that was not fitted
    _discarded: tuple[tuple[int, int, int, str], ...] = field(default=(), repr=False)

    @property
    def trusted(self) -> tuple[Mode, ...]:
        """The modes whose verdict is "curve"."""
        return tuple(mode for mode in self.modes if mode.trusted)

    def plot(self, figure: Any = None, *, peak: bool = False) -> Any:
        """Draw the modes' curves. One without a curve gets its linear values, if any, and why.

        Parameters
        ----------
        figure : matplotlib Figure or SubFigure, optional
            By default a new one. A Figure is resized to suit.
        peak : bool, default=False
            Use the peak amplitude in place of the RMS.

        Returns
        -------
        matplotlib Figure or SubFigure
        """
        return plot_rows(rows_of_modes(self.modes, peak, [""] * len(self.modes)), figure)


def rows_of_modes(
    modes: Sequence[Mode], peak: bool, units: list[str], wording: Callable[[Doubt], str] = str
) -> list[Row]:
    rows = []
    for mode, unit in zip(modes, units, strict=True):
        title, checks = f"Mode {mode.number}, {mode.frequency:.4g} Hz", mode.diagnostics
        if mode.trusted and mode.backbone is not None:
            curve = checked(checks, peak, unit) if checks else drawn(mode.backbone, peak, unit)
            rows.append(Row(checked_panels(curve), 260, title))
        elif (own := mode.linear) is not None:
            frequency, damping = np.ptp([own.frequency_band, own.damping_band], axis=1) / 2
            text = (
                f"Mode {mode.number}, as a linear mode: {own.frequency:.6g} ± {frequency:.2g} Hz, "
                f"damping ratio {100 * own.damping_ratio:.3g} ± {100 * damping:.2g} %."
            )
            rows.append(Row([], text=f"{text.replace(' ± nan', '')} {wording(mode.doubts[0])}"))
        else:
            rows.append(Row([], 0, f"{title}, is not drawn. {wording(mode.doubts[0])}", DOUBT))
    return rows
