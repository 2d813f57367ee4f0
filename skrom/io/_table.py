"""What the readers of all formats hand on."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from skrom.io import _names
from skrom.io._recording import Recording


@dataclass
class Column:
    """A column of numbers. `texts` holds the first cell that was no number, by its row number."""

    values: NDArray
    name: str = ""
    unit: str = ""
    is_time: bool | None = None  # None leaves it to the name and the values
    texts: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.name = self.name.strip()
        self.unit = self.unit.strip() or _names.split_unit(self.name)[1]


@dataclass
class Table:
    """Columns of one length, with the interval that the file's header states."""

    columns: list[Column]
    dt: float | None = None
    label: str = ""
    rows: NDArray | None = None  # the row number in the file of each sample

    def cut(self, start: int, stop: int, label: str) -> "Table":
        """The samples from start to stop, which keep their row numbers."""
        columns = [replace(column, values=column.values[start:stop]) for column in self.columns]
        rows = np.arange(start, stop) + 1 if self.rows is None else self.rows[start:stop]
        return Table(columns, self.dt, f"{self.label} {label}".strip(), rows)

    def row(self, index: int) -> int:
        """The row number of a sample, as the user sees it."""
        return index + 1 if self.rows is None else int(self.rows[index])


@dataclass
class Loaded:
    """A recording, and the error to raise for each faulty channel if that channel is wanted."""

    recording: Recording
    faults: dict[int, str]
