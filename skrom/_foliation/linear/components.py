"""Many channels as a few principal components. Cameras and scanners give thousands, of low rank."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Array
from .segments import Segments
from .subspace import MANY_CHANNELS, chunks, find_subspace, projected

# The noise is judged by this many components.
_JUDGED = 24
_FEWEST, _MOST = 2, 12
# A vibration's next sample follows from the last two.
_LAGS = 2
_EVERY, _LEAST_NOISE = 5, 1e-3


class Components(NamedTuple):
    """Standardised channels are about `(x @ forward) @ backward`. Components have variance one."""

    forward: Array
    backward: Array


def principal_components(
    records: Sequence[Array], mean: Array | float = 0.0, scale: Array | float = 1.0
) -> Components:
    """Of `(x - mean) / scale`, those that stand above the noise. The largest come first."""
    n_channels, segments = records[0].shape[1], Segments.whole(records)
    origin, scale = np.broadcast_to(mean, n_channels), np.broadcast_to(scale, n_channels)
    many = n_channels > MANY_CHANNELS
    if subspace := find_subspace(segments, n_channels, insist=many, lags=_LAGS):
        backward, triangle = linalg.qr(subspace.backward / scale[:, None], mode="economic")
        forward = triangle @ subspace.forward * scale
    else:
        # If nothing stands out in many channels, a few of them will show that.
        backward = np.eye(n_channels, _JUDGED if many else n_channels)
        forward = backward.T
    scores = (projected(x, origin, forward / scale) for x in records)
    variances, axes = np.linalg.eigh(np.asarray(sum(y.T @ y for y in scores)) / segments.n_samples)
    variances, axes = variances[::-1][:_JUDGED], axes[:, ::-1]
    count = int(np.count_nonzero(variances > 1e-10 * variances[0]))
    if subspace is None:
        above = np.count_nonzero(variances > 1.3 * np.quantile(variances, 0.3))
        count = min(count, int(np.clip(above + 1, _FEWEST, _MOST)))
    axes, sizes = axes[:, :count], np.sqrt(variances[:count])
    # The sign of an eigenvector is arbitrary; its largest entry settles it.
    shapes = backward @ axes
    sizes *= np.sign(shapes[np.abs(shapes).argmax(axis=0), np.arange(count)])
    return Components(forward.T @ axes / sizes, (shapes * sizes).T)


def noise_of(records: Sequence[Array], mean: Array, scale: Array, parts: Components) -> Array:
    """The standard deviation of what the components leave of each channel."""
    squares, n_samples = np.zeros(len(scale)), 0
    for chunk in (part[::_EVERY] for x in records for part in chunks(x)):
        rest = (chunk - mean) / scale
        rest -= rest @ parts.forward @ parts.backward
        squares, n_samples = squares + np.einsum("nc,nc->c", rest, rest), n_samples + len(rest)
    # A channel that is a component of its own leaves nothing, however noisy it is.
    alone = np.einsum("ck,kc->c", parts.forward, parts.backward) > 0.5
    return scale * np.where(alone, 1.0, np.maximum(np.sqrt(squares / n_samples), _LEAST_NOISE))
