"""States from the principal components of delay vectors."""

from typing import Any

import numpy as np
from scipy import linalg

from ..._data.arguments import check_integer
from ..._decays.survey import Survey
from ..._signal.band_plan import Plan
from ..._signal.filter_bank import windows
from ..._typing import State
from ...exceptions import DataError
from .base import Embedder

# A longer delay vector is thinned to about this many values.
_MOST_TAPS = 1200
_MOST_AUTOMATIC = 24


class PCAEmbedder(Embedder):
    """Turn measured signals into states: the principal components of a sliding window.

    A recording of n samples gives ``(n - window_) // stride_ + 1`` states. The covariance is
    summed in chunks, so the delay vectors are never all in memory.

    Parameters
    ----------
    n_components : int, optional
        The number of states. By default, those that stand above the noise, at most 24.
    dt, window, stride, hammer, inputs, parameters, self_excited
        As in :class:`DFTEmbedder`. The default window is short enough for the components to
        hold nearly all of it.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, window_, n_channels)
        Orthonormal, once each channel is divided by its standard deviation.
    explained_variance_ratio_ : ndarray of shape (n_components_,)
    readout_ : ndarray of shape (n_channels, n_components_)
        w* of Szalai 2023, appendix B.1: the signal at the window's centre is about
        ``states @ readout_.T + offset_``. The other attributes are those of :class:`DFTEmbedder`.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Appendix B.1.

    Examples
    --------
    >>> import numpy as np
    >>> from skrom import PCAEmbedder
    >>> t = np.arange(4000) / 1000
    >>> x = np.exp(-t) * np.sin(2 * np.pi * 31 * t)
    >>> PCAEmbedder(2, dt=0.001, window=101, stride=1).fit_transform(x).shape
    (3900, 2)
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        dt: float | None = None,
        window: int | None = None,
        stride: int | None = None,
        hammer: int | str | None = None,
        inputs: Any = None,
        parameters: Any = None,
        self_excited: bool = False,
    ) -> None:
        self.n_components = n_components
        self.dt = dt
        self.window = window
        self.stride = stride
        self.hammer = hammer
        self.inputs = inputs
        self.parameters = parameters
        self.self_excited = self_excited

    def _adapted(self, plan: Plan) -> Plan:
        """A window holds two numbers for each cycle of the top mode; any more would be lost."""
        check_integer("n_components", self.n_components, 1, None)
        held = max(
            (self.n_components or 2 * len(plan.bands) + 4) / (2 * plan.bands.max()),
            0.5 / plan.bands.min(),
        )
        return plan._replace(window=min(plan.window, max(int(held) | 1, 3)))

    def _design(self, found: Survey, plan: Plan) -> State:
        check_integer("n_components", self.n_components, 1, None)
        window, n_channels = plan.window, len(found.scale)
        spacing = -(-window * n_channels // _MOST_TAPS)
        n_taps = len(range(0, window, spacing))
        size = n_taps * n_channels
        if (self.n_components or 1) > size:
            raise DataError(
                f"n_components={self.n_components} is more than the {size} values in a window. "
                "Lower it, or raise window."
            )
        covariance = np.zeros((size, size))
        # Neighbouring windows say nearly the same, so long records need not give all of them.
        step = max(self.stride_, sum(map(len, found.decays)) // 20_000) | 1
        for x in found.decays:
            for chunk in windows(x, window, step, spacing):
                covariance += chunk.T @ chunk
        variances, axes = (part[..., ::-1] for part in linalg.eigh(covariance))
        above_noise = variances > max(10 * np.quantile(variances, 0.3), 1e-6 * variances[0])
        count = self.n_components or int(np.clip(above_noise.sum(), 2, _MOST_AUTOMATIC))
        axes = axes[:, :count]
        # The sign of an eigenvector is arbitrary; a fixed oblique direction settles it.
        axes = axes * np.sign(np.exp(np.linspace(0, 3, size)) @ axes + 1e-300)
        taps = np.zeros((window, n_channels, axes.shape[1]))
        taps[::spacing] = axes.reshape(n_taps, n_channels, -1)
        delay = n_taps // 2 * spacing
        self.components_ = taps.transpose(2, 0, 1)
        self.explained_variance_ratio_ = variances[:count] / variances.sum()
        # States keep the unit of the first channel.
        relative = (found.scale / found.scale[0])[:, None]
        return {
            "taps": taps / relative,
            "readout": taps[delay] * relative,
            "delay": delay,
            # Beside a lone mode, the other components are its harmonics and echoes.
            "n_dynamic": 2 if len(plan.bands) == 1 and self.n_components is None else None,
            "n_decoded": None,
        }
