"""The evidence for and against a backbone curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._plots.axes import plot_rows
from .._plots.curves import Curve, checked_panels, evidence_row
from .._plots.layout import Row, amplitude_label
from .._public import Public
from .._typing import Array
from .backbone import Backbone, drawn


@dataclass(frozen=True, eq=False)
class Diagnostics(metaclass=Public):
    """How well the data support a curve.

    Attributes
    ----------
    backbone : Backbone
    amplitude : ndarray of shape (n_bins,)
        The centres of equal bins of RMS amplitude.
    density : ndarray of shape (n_bins,)
        The share of the states in each bin.
    mean_error, max_error : ndarray of shape (n_bins,)
        The relative error E_rel (Szalai 2023, section 5.2) in each bin; NaN in an empty one.
    time, measured, projected, forecast : ndarray of shape (n_times,)
        Along the strongest decay: the signal, the part of it that belongs to the model's modes,
        and the model's forecast of that part from the decay's start.
    band_pass : ndarray of shape (n_windows, 3)
        Amplitude, frequency and damping ratio from the raw signal, by a band-pass filter and the
        Hilbert transform. Empty for records of a few periods.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Section 5.2.
    """

    backbone: Backbone
    amplitude: Array
    density: Array
    mean_error: Array
    max_error: Array
    time: Array
    measured: Array
    projected: Array
    forecast: Array
    band_pass: Array

    def plot(self, figure: Any = None, *, peak: bool = False, unit: str = "") -> Any:
        """Draw the curve, the errors and the forecast.

        Parameters
        ----------
        figure : matplotlib Figure or SubFigure, optional
            By default a new one. A Figure is resized to suit.
        peak : bool, default=False
            Use the peak amplitude in place of the RMS.
        unit : str, default=""
            Of the signal, for the labels.

        Returns
        -------
        matplotlib Figure or SubFigure
        """
        return plot_rows(rows_of_diagnostics(self, peak, unit), figure)

    def __repr__(self) -> str:
        return f"Diagnostics({self.backbone!r}, mean E_rel {np.nanmean(self.mean_error):.2g})"


def rows_of_diagnostics(result: Diagnostics, peak: bool, unit: str) -> list[Row]:
    bins = result.amplitude, result.density, result.mean_error, result.max_error
    decay = result.time, result.projected, result.forecast
    evidence = evidence_row(bins, decay, amplitude_label(False, unit), unit)
    return [Row(checked_panels(checked(result, peak, unit))), evidence]


def checked(result: Diagnostics, peak: bool, unit: str) -> Curve:
    """What a plot shows of a curve and its cross-check."""
    curve, points = result.backbone, result.band_pass.copy()
    if peak:
        ratio = curve.peak_amplitude / curve.amplitude
        points[:, 0] *= np.interp(points[:, 0], curve.amplitude, ratio)
    return drawn(curve, peak, unit)._replace(band_pass=points)
