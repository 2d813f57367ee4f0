"""The result of reading a file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._channels import naming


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
        The name of each column of `values`, as the file spells it.
    units : list of str
        The unit of each column, or "" where it is unknown.
    name : str
        The file's name, followed by the variable or sheet if the file holds several recordings.
    force : ndarray of shape (n_samples,) or None
        The hammer's force at the times of `values`, if it was recorded.
    force_unit : str
        Its unit, or "".
    force_point : str
        The point and direction that were hit, such as "2+Z", or "".
    quantities : list of str
        What each column measures, such as "acceleration", "velocity", "displacement" or
        "force", or "" where it is unknown.
    points : list of str
        The point and direction of each column, such as "beam 3-X", or "".
    is_hammer : list of bool
        Whether each column is a hammer's force.
    """

    values: NDArray[np.float64]
    dt: float | None
    channels: list[str]
    units: list[str]
    name: str
    force: NDArray[np.float64] | None = None
    force_unit: str = ""
    force_point: str = ""
    quantities: list[str] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    is_hammer: list[bool] = field(default_factory=list)

    def __post_init__(self) -> None:
        # Lists that were not given, or that `dataclasses.replace` brought from other channels.
        for name, unknown in (("quantities", ""), ("points", ""), ("is_hammer", False)):
            if len(getattr(self, name, ())) != len(self.channels):
                object.__setattr__(self, name, [unknown] * len(self.channels))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from version 0.1 has only the first five fields.
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def labels(self) -> list[str]:
        """Each channel's name followed by its unit, once: "tip (g)"."""
        return [naming.label(*pair) for pair in zip(self.channels, self.units, strict=True)]
