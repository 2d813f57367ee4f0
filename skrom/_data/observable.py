"""The combination of channels that amplitudes refer to: w* of Szalai 2023, section 3."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._foliation.linear.subspace import MANY_CHANNELS
from .._foliation.state import Reduced
from .._typing import Array
from ..exceptions import DataError
from .trajectories import Trajectories

# The first channel serves unless it shows a mode this much less than the best one does.
FAINT = 0.03


def channels_of(states: Trajectories) -> tuple[int, tuple[str, ...]]:
    """The number and the names of the measured channels."""
    if states.sampling.readout is None:
        return states.n_features, states.channels
    names = states.source.trajectories.channels if states.source else ()
    return len(states.sampling.readout), names


def weights_of(observable: Any, n_channels: int, names: Sequence[str]) -> Array:
    """The observable as a matrix, of shape (n_channels, n_observed). None observes them all."""
    names = list(names)
    if observable is None:
        return np.eye(n_channels)
    if isinstance(observable, str) and observable in names:
        observable = names.index(observable)
    if isinstance(observable, Integral) and -n_channels <= int(observable) < n_channels:
        return np.eye(n_channels, 1, -(int(observable) % n_channels))
    if not np.isscalar(observable):
        weights = np.asarray(observable, dtype=float)
        if weights.size == n_channels and np.isfinite(weights).all() and weights.any():
            return weights.reshape(-1, 1)
    raise DataError(
        f"observable must be {n_channels} weights, one for each channel and not all zero, or "
        f"a channel's position{f' or name ({names})' if names else ''}, not {observable!r}."
    )


def weights_after(readout: Array, observable: Any, names: Sequence[str]) -> Array:
    """As `weights_of`, for the channels that `readout` gives from the states.

    The norm of thousands of channels is their norm within the few directions that it has.
    """
    if observable is None and len(readout) > max(MANY_CHANNELS, readout.shape[1]):
        return np.linalg.qr(readout)[0]
    return weights_of(observable, len(readout), names)


def is_automatic(observable: Any, names: Sequence[str]) -> bool:
    return isinstance(observable, str) and observable == "auto" and observable not in names


def best_channel(model: Reduced, scale: Array | float) -> int:
    """The first channel, or for a mode that it hardly sees, the best one."""
    plane = model.modal.backward[:, : min(model.modal.n_latent, 2)]
    shape = (
        np.linalg.norm(plane if model.readout is None else model.readout @ plane, axis=1) / scale
    )
    return 0 if shape[0] > FAINT * shape.max() else int(np.argmax(shape))
