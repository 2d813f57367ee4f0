"""States from a bank of band-pass filters that reconstructs the signal exactly."""

from typing import Any

import numpy as np

from ..._data.arguments import check_choice, read_frequencies
from ..._decays.survey import Survey
from ..._signal import filter_bank
from ..._signal.band_plan import Plan
from ..._typing import Array, State
from ...exceptions import DataError
from .base import Embedder


class DFTEmbedder(Embedder):
    """Turn measured signals into states, two for each mode.

    The states are each band's in-phase and quadrature parts at the centre of a sliding window,
    then what the bands leave of each channel, so that `inverse_transform` is exact. A recording
    of n samples gives ``(n - window_) // stride_ + 1`` states. The next step is told which of
    them lie in a free decay, and their spacing in time.

    Parameters
    ----------
    frequencies : float or sequence of float, optional
        The centres of the bands. By default the strongest modes, at most 12, are found.
    dt : float, optional
        The sampling interval. By default it comes with the recordings, or is 1.
    window : int, optional
        In samples. By default it separates the modes, as far as the records are long enough.
    stride : int, optional
        The samples between two states. By default the modes stay well resolved in time.
    bank : {"tapered", "paper"}, default="tapered"
        "paper" is the bank of Szalai 2023, appendix B.2: a rectangular window, and a cosine and a
        sine row for each band of each channel. It lets strong modes leak into weak ones.
    hammer : int or str, optional
        The position or name of the column that holds a hammer's force, for
        :func:`forced_response`. It is not embedded, and the channels are the other columns.
        Results of ``skrom.io.read`` that have a `force` need none.
    inputs : list of int or str, optional
        The positions or names of the columns that hold a measured force or base motion.
    parameters : list of int or str, optional
        Those of the columns that hold a condition, constant within each recording. Name both
        kinds on the first step alone: the channels are the other columns.
    self_excited : bool, default=False
        Whether the motion may grow, or settle on a limit cycle. Name it on the first step.

    Attributes
    ----------
    frequencies_, harmonics_ : ndarray
        The bands, and the peaks that only follow stronger modes.
    window_, stride_, dt_, n_components_
        What was used, and the number of states.
    readout_ : ndarray of shape (n_channels, n_components_)
        w* of Szalai 2023, appendix B.2: the signal is ``states @ readout_.T + offset_``.
    offset_ : ndarray of shape (n_channels,)
    spans_ : ndarray of shape (n_decays, 3)
        The recording, first sample and stop of each stretch between hits.
    flaws_ : list of str
        Clipping, second hits, hum and drift that were worked around.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Appendix B.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skrom import DFTEmbedder
    >>> t = np.arange(4000) / 1000
    >>> x = np.exp(-t) * (np.sin(2 * np.pi * 31 * t) + np.sin(2 * np.pi * 113 * t))
    >>> embedder = DFTEmbedder(dt=0.001).fit(x)
    >>> embedder.frequencies_.round()
    array([ 31., 113.])
    >>> again = embedder.inverse_transform(embedder.transform(x))
    >>> bool(np.allclose(again, x[embedder.sample_indices(len(x))]))
    True
    """

    def __init__(
        self,
        frequencies: Any = None,
        *,
        dt: float | None = None,
        window: int | None = None,
        stride: int | None = None,
        bank: str = "tapered",
        hammer: int | str | None = None,
        inputs: Any = None,
        parameters: Any = None,
        self_excited: bool = False,
    ) -> None:
        self.frequencies = frequencies
        self.dt = dt
        self.window = window
        self.stride = stride
        self.bank = bank
        self.hammer = hammer
        self.inputs = inputs
        self.parameters = parameters
        self.self_excited = self_excited

    def _stated_bands(self) -> Array | None:
        check_choice("bank", self.bank, "tapered", "paper")
        stated = read_frequencies("frequencies", self.frequencies, self.dt_)
        if len(set(stated)) < len(stated):
            raise DataError(f"frequencies={self.frequencies!r} names a band twice. Name each once.")
        return np.array(stated) * self.dt_ if stated else None

    def _design(self, found: Survey, plan: Plan) -> State:
        n_channels, n_bands = len(found.scale), len(plan.bands)
        if self.bank == "paper":
            delay = filter_bank.paper_delay(plan.bands, plan.window)
            taps, readout = filter_bank.paper_bank(plan.bands, plan.window, delay, n_channels)
            n_dynamic = n_decoded = None
        else:
            filters = filter_bank.quadrature_filters(plan.bands, plan.nulls, plan.window)
            shapes = np.ones((1, n_bands), dtype=complex)
            if n_channels > 1:
                spacing = max(plan.window // 4, 1)
                signals = [filter_bank.band_signals(x, filters, spacing) for x in found.decays]
                shapes = filter_bank.mode_shapes(signals)
            taps, readout = filter_bank.tapered_bank(filters, shapes, found.scale, self.stride_)
            delay, n_dynamic, n_decoded = plan.window // 2, 2 * n_bands, 2 * n_bands + n_channels
        return {
            "taps": taps,
            "readout": readout,
            "delay": delay,
            "n_dynamic": n_dynamic,
            "n_decoded": n_decoded,
        }
