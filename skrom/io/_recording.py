"""The result of reading a file."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels that were sampled together, at an even rate.

    Attributes
    ----------
    values : ndarray of shape (n_samples, n_channels)
        The samples as float64, with time down the rows.
    dt : float or None
        The sampling interval in seconds, or None if the file does not state it.
    channels : list of str
        The name of each column of `values`.
    units : list of str
        The unit of each column, or "" where it is unknown.
    name : str
        The file's name, followed by the variable or sheet if the file holds several recordings.
    """

    values: NDArray[np.float64]
    dt: float | None
    channels: list[str]
    units: list[str]
    name: str
