"""What passes from the readers to a recording: columns, tables of them, and drafts."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ._channels import naming

TIME_STEP = "time step"  # the quantity of a column that holds the time since the row before


@dataclass(eq=False)
class Column:
    """A column of numbers, and what the file says of it. The name fills in what it does not."""

    values: NDArray
    name: str = ""
    unit: str = ""
    is_time: bool | None = None  # None leaves it to the name and the values
    texts: dict[int, str] = field(default_factory=dict)  # unreadable cells, by their row
    quantity: str = ""
    point: str = ""  # with the direction, as in "2+Z"
    reference: str = ""  # the point that was excited
    is_hammer: bool = False
    alias: str = ""  # another name that selects it, such as that of its variable

    def __post_init__(self) -> None:
        self.name = self.name.strip()
        self.unit = self.unit.strip() or naming.split_unit(self.name)[1]
        self.quantity = self.quantity or naming.quantity(self.name, self.unit)
        self.point = self.point or naming.point(self.name)


@dataclass(eq=False)
class Table:
    """Columns of one length, with the interval that the file's header states."""

    columns: list[Column]
    dt: float | None = None
    label: str = ""
    rows: NDArray | None = None  # the row number in the file of each sample
    counts: NDArray | None = None  # the place of each sample, if a counter shows lost ones

    def take(self, index: slice | NDArray, label: str = "") -> "Table":
        """Some of the samples, which keep their row numbers."""
        rows = np.arange(self.columns[0].values.size) + 1 if self.rows is None else self.rows
        return Table(
            [replace(column, values=column.values[index]) for column in self.columns],
            self.dt,
            f"{self.label} {label}".strip(),
            rows[index],
            None if self.counts is None else self.counts[index],
        )

    def row(self, index: int) -> int:
        """The row number of a sample, as the user sees it."""
        return index + 1 if self.rows is None else int(self.rows[index])


@dataclass(eq=False)
class Draft:
    """A recording with its gaps and bad cells, which matter only in the channels that are kept."""

    name: str
    columns: list[Column]
    dt: float | None
    file_dt: float | None  # before the caller's rate overrides it
    positions: NDArray | None = None  # of the samples, in steps; None if they are even
    is_irregular: bool = False  # the samples were taken at no fixed rate
    rows: NDArray | None = None
    force: Column | None = None
    source: str = ""  # the file

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def size(self) -> int:
        return self.columns[0].values.size

    def row(self, index: int) -> int:
        """The row number of a sample, as the user sees it."""
        return index + 1 if self.rows is None else int(self.rows[index])
