"""Limits, warnings and optional imports, shared by the readers."""

import importlib
import zipfile
from pathlib import Path
from types import ModuleType

from .. import _messages
from ..exceptions import DataWarning, ReadError

MAX_BYTES = 4 * 2**30
MAX_VALUES = 500_000_000
MAX_DEPTH = 32
MAX_ITEMS = 100_000
MAX_CELLS = 100_000_000
ASK_RATE = "give the rate with --fs (fs= in Python)"


class NoRecordingError(ReadError):
    """The file is sound, but holds no time history."""


def warn(message: str) -> None:
    _messages.warn(message, DataWarning)


def require(module: str, path: Path) -> ModuleType:
    """Import a library of the `io` extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.replace("_", "-")
        raise ReadError(
            f"{path.name}: reading this format needs the package {package}. Run "
            f'`pip install {package}`, or `pip install ".[io]"` in the skrom checkout.'
        ) from error


def listed(names: list[str], limit: int = 12) -> str:
    """Quote names for a message."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(repr, names[:limit])) + more


def left_out(file: str, names: list[str], what: str, anything_else: bool) -> None:
    """Note the parts of a file that are no time histories, or refuse a file with nothing else."""
    if names and not anything_else:
        raise NoRecordingError(
            f"{file}: the file holds only {what} ({listed(names)}). A spectrum cannot be read as "
            "a time history: export the time histories instead."
        )
    if names:
        warn(f"{file}: {what} are left out: {listed(list(dict.fromkeys(names)))}.")


def warn_short(path: Path) -> None:
    warn(f"{path.name}: the file is shorter than its header states. What is there is used.")


def pickled(path: Path) -> ReadError:
    return ReadError(
        f"{path.name}: the file holds pickled Python objects, which could run code and are never "
        "loaded. Save plain arrays, as in numpy.savez(file, t=t, x=x)."
    )


def content_size(path: Path) -> int:
    """A file's size without the zeros that a logger reserved and never filled."""
    size, zeros = path.stat().st_size, bytes(2**20)
    with path.open("rb") as file:
        for start in reversed(range(0, size, len(zeros))):
            file.seek(start)
            if not zeros.startswith(chunk := file.read(len(zeros))):
                end = start + len(chunk.rstrip(b"\0"))
                return min(end + -end % 4, size)  # a wide character may end in zeros
    return size


def check_limit(path: Path, amount: float, limit: int, what: str) -> None:
    """Refuse a file that is past one of the stated limits."""
    if amount > limit:
        raise ReadError(
            f"{path.name}: the file is past the limit of {limit:,} {what}. "
            "Save only the decays, in a file of their own."
        )


def check_values(path: Path, count: int) -> None:
    """Refuse a file by its count of numbers, each of which takes eight bytes once it is read."""
    check_limit(path, count, MAX_VALUES, "numbers")


class Budget:
    """A running count of what a file of nested variables holds."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.items = self.values = 0

    def count(self, depth: int, values: int = 0) -> None:
        """Add one variable, field or cell, and refuse the file if that takes it past a limit."""
        self.items += 1
        self.values += values
        check_limit(self.path, depth, MAX_DEPTH, "levels of nesting")
        check_limit(self.path, self.items, MAX_ITEMS, "variables, fields and cells")
        check_values(self.path, self.values)


def check_unpacked_size(path: Path) -> None:
    """Refuse a zip container by what it would unpack to, before unpacking it."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_limit(path, size, MAX_BYTES, "bytes when unpacked")
