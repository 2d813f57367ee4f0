"""All that one run found, and the names of its channels."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from .._plots.layout import told_apart
from .._results.analysis import Analysis
from .._results.shape import ModeShape
from ..io import Recording

if TYPE_CHECKING:  # these load scikit-learn, which the table does not wait for
    from .._plots.recording import RawFit
    from .forcing import Forced
    from .together import Pair

_LONGEST_LABEL = 40


class Run(NamedTuple):
    analysis: Analysis
    recordings: list[Recording]
    warnings: list[str]
    peak: bool
    start: float = 0.0  # the time of the first sample that was used
    end: float | None = None
    code: str = ""  # Python that repeats the run
    pairs: tuple["Pair", ...] = ()
    shapes: Mapping[int, ModeShape] = MappingProxyType({})  # by the mode's number
    forced: tuple["Forced", ...] = ()
    asked: bool = False  # whether the loads are the user's
    calibrated: bool = False  # by a measured point, and not by the hammer
    raw_fits: tuple["RawFit", ...] = ()
    remark: str = ""  # on the kind of model

    def names(self, positions: Iterable[int]) -> list[str]:
        return [self.recordings[k].name for k in positions]

    def discarded(self) -> list[tuple[int, float, float, str]]:
        """Each stretch that was not fitted: its recording, from and to in seconds, and why."""
        start, dt, stretches = self.start, self.analysis.dt, self.analysis._discarded
        return [
            (k, start + dt * first, start + dt * stop, why) for k, first, stop, why in stretches
        ]

    def channel(self, position: int) -> str:
        return self.recordings[0].channels[position]

    def label(self, position: int) -> str:
        """Such as "acc1 (m/s²)"."""
        return "".join(c if c.isprintable() else " " for c in self.recordings[0].labels[position])

    def unit(self, position: int) -> str:
        """The label, short enough for an axis, and still unlike those of the other channels."""
        labels = list(map(self.label, range(len(self.recordings[0].channels))))
        short = [told_apart(label, labels, _LONGEST_LABEL) for label in labels]
        alike = short.count(short[position]) > 1
        return f"channel {position + 1}: " * alike + short[position]
