"""Find the files and read them."""

import math
import os
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path

from ..exceptions import ReadError
from . import _common
from ._assemble import assemble
from ._channels.hammer import mark_hammers
from ._clocks.gaps import as_recording, even_out, without_short_columns
from ._common import NoRecordingError, check_limit, check_values, listed, warn
from ._formats import OwnResultsError, format_of
from ._recording import Recording
from ._table import Table

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DATA = re.compile(
    r"\.(csv|tsv|txt|dat|asc|xls[xmb]?|ods|mat|np[yz]|h5|hdf5|wav|uff|unv|lvm|tdms)", re.I
)
_NO_DATA = re.compile(
    r"\.(md|rst|pdf|html?|png|jpe?g|svg|docx?|py|m|ipynb|json|toml|ya?ml|ini|log|db|pkl|joblib"
    r"|tdms_index)",
    re.I,
)
_NOTES = re.compile(r"(readme|licen[cs]e|notes?|changelog)(?![a-z]).*", re.I)


def _too_large(name: str) -> ReadError:
    return ReadError(f"{name}: the contents do not fit in memory. Save a shorter record.")


def _load_file(path: Path, fs: float | None, strict: bool) -> list[Table]:
    kind = "a data"
    try:
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise ReadError(f"{path} {cause}. Check the name and the folder.")
        check_limit(path, path.stat().st_size, _common.MAX_BYTES, "bytes")
        kind, reader = format_of(path)
        tables = reader(path)
        check_values(path, sum(column.values.size for table in tables for column in table.columns))
    except (ReadError, Warning):  # a warning is raised where the caller made it an error
        raise
    except PermissionError as error:
        raise ReadError(
            f"{path}: permission is denied. Check its rights, or close it in other programs."
        ) from error
    except MemoryError as error:
        raise _too_large(path.name) from error
    except Exception as error:  # the libraries raise every kind of error on a damaged file
        raise ReadError(
            f"{path.name}: cannot be read as {kind} file; it may be damaged or cut short "
            f"({str(error)[:200] or type(error).__name__}). Copy or export it again."
        ) from error
    if not tables:
        raise NoRecordingError(
            f"{path.name}: no time history was found in what was read as {kind} file. "
            "It needs at least two rows of real numbers, with a column for each channel."
        )
    try:
        tables = assemble(tables, path.name, fs, strict)
    except MemoryError as error:
        raise _too_large(path.name) from error
    for table in tables:
        table.source = str(path)
    return tables


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path.name


def _load_folder(folder: Path, fs: float | None, strict: bool) -> list[Table]:
    try:
        entries = sorted(folder.iterdir(), key=_natural)
    except OSError as error:
        raise ReadError(
            f"{folder}: cannot be listed ({error.strerror}). Check its rights."
        ) from error
    loaded, skipped = [], []
    for path in entries:
        if path.name.startswith((".", "~$", "__")) or _NO_DATA.fullmatch(path.suffix):
            continue
        if path.is_dir():
            skipped += [] if os.access(path / "backbone.csv", os.F_OK) else [path.name + "/"]
        elif _NOTES.fullmatch(path.stem) and path.suffix.lower() in ("", ".txt"):
            continue
        elif not _DATA.fullmatch(path.suffix):
            skipped.append(path.name)
        else:
            try:
                loaded += _load_file(path, fs, strict)
            except OwnResultsError:
                continue
            except NoRecordingError:
                skipped.append(path.name)
            except ReadError as error:
                if strict:
                    raise
                warn(str(error))
    if not loaded:
        passed = f" Skipped: {listed(skipped)}." if skipped else ""
        raise ReadError(
            f"{folder}: the folder holds no recordings.{passed} Name the files to read."
        )
    if skipped:
        names = listed(skipped)
        warn(f"{folder}: skipped, as no time histories: {names}. Name one to have it read.")
    return loaded


def load(paths: Paths, fs: float | None, strict: bool) -> list[Table]:
    """Read files and folders, leaving gaps and faulty channels for the caller to judge."""
    if fs is not None and (
        isinstance(fs, bool) or not isinstance(fs, Real) or not 0 < fs < math.inf
    ):
        raise ReadError(f"The sampling rate must be a positive number of hertz, not {fs!r}.")
    given = [Path(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not given:
        raise ReadError("No files were given. Name at least one file or folder.")
    # Files of one name in different folders must be told apart in messages and reports.
    clash = len({path.name for path in given}) < len(set(given))
    loaded, failures = [], []
    for path in given:
        is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises on some bad names)
        try:
            tables = (_load_folder if is_folder else _load_file)(path, fs, strict)
        except ReadError as error:
            # A pattern such as *.csv also names the spectra that lie among the hits.
            if strict and not isinstance(error, NoRecordingError):
                raise
            failures.append(error)
            continue
        for table in tables:
            if clash or (is_folder and len(given) > 1):
                table.name = ((path if is_folder else path.parent) / table.name).as_posix()
        loaded += tables
    if not loaded:
        raise ReadError("\n".join(map(str, failures))) from failures[0]
    for failure in failures:
        warn(str(failure))
    mark_hammers(loaded)
    return loaded


def finish(tables: list[Table], strict: bool = True) -> list[Recording]:
    """Even out the tables. The list is emptied on the way, which frees their memory."""
    recordings = []
    while tables:
        table = tables.pop(0)
        try:
            recordings += even_out(table)
        except MemoryError as error:
            raise _too_large(table.name) from error
        except ReadError as error:
            if strict:
                raise
            warn(str(error))
            table.dt = table.dt if table.positions is None else None
            recordings.append(as_recording(table))
    return recordings


def read(path: Paths, *, fs: float | None = None, strict: bool = True) -> list[Recording]:
    """Read every recording in a file, a folder or a list of them.

    The formats are delimited text, spreadsheets, MAT, HDF5, NPY, NPZ, WAV, UFF 58, LVM and TDMS.

    Parameters
    ----------
    path : path or iterable of paths
        Files and folders. A folder's data files are read in natural order (hit2 before hit10).
    fs : float, optional
        The sampling rate in hertz. It overrides the file's, with a warning if the two differ.
    strict : bool, default=True
        If False, read whatever can be read, to look at it: each error becomes a warning, unless
        nothing is left. A bad cell is then not finite, and a bad time column gives no `dt`.

    Returns
    -------
    list of Recording
        With every channel, but not the time and index columns. `dt` is None where neither
        the file nor `fs` gives a rate.

    Raises
    ------
    ReadError
        If a file is missing, damaged or ambiguous, or has a cell that is no number.

    See Also
    --------
    read_responses : The response channels alone, at one rate.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skrom.io import read
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "hit.csv")
    ...     _ = file.write_text("time (ms);acc (g)\\n0;1,5\\n2;-0,5\\n4;0,25\\n")
    ...     (hit,) = read(file)
    >>> hit.dt, hit.channels, hit.values.ravel().tolist()
    (0.002, ['acc (g)'], [1.5, -0.5, 0.25])
    """
    return finish([without_short_columns(table) for table in load(path, fs, strict)], strict)
