"""What passes from the readers to a recording: columns, and tables of them."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ._channels import naming

TIME_STEP = "time step"  # the quantity of a column that holds the time since the row before
FEWEST_SAMPLES = 16  # fewer, beside a longer signal, are a list of settings or a stub
MOST = 0.9  # channels of one acquisition are at least this part as long as each other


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

    def equals(self, other: "Column", count: int | None = None) -> bool:
        """Whether the values agree, or the first `count` of them."""
        return np.array_equal(self.values[:count], other.values[:count], equal_nan=True)


@dataclass(eq=False)
class Table:
    """Columns of one length, with their gaps and bad cells, which matter only if they are kept."""

    columns: list[Column]
    dt: float | None = None
    name: str = ""  # a reader gives the sheet or variable; the file's name is added later
    rows: NDArray | None = None  # the row number in the file of each sample
    caveat: str = ""  # about `dt` or its absence, for the user, if nothing else gives the rate
    positions: NDArray | None = None  # of the samples, in steps; None if they are even
    is_irregular: bool = False  # the samples were taken at no fixed rate
    file_dt: float | None = None  # before the caller's rate overrides it
    force: Column | None = None
    source: str = ""  # the file

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def size(self) -> int:
        return self.columns[0].values.size

    @property
    def places(self) -> NDArray:
        """The position of each sample, also if they are even."""
        return np.arange(float(self.size)) if self.positions is None else self.positions

    def take(self, index: slice | NDArray, part: str = "") -> "Table":
        """Some of the samples, which keep their row numbers."""
        return replace(
            self,
            columns=[replace(column, values=column.values[index]) for column in self.columns],
            name=f"{self.name} {part}".strip(),
            rows=(np.arange(self.size) + 1 if self.rows is None else self.rows)[index],
            positions=None if self.positions is None else self.positions[index],
        )

    def row(self, index: int) -> int:
        """The row number of a sample, as the user sees it."""
        return index + 1 if self.rows is None else int(self.rows[index])
