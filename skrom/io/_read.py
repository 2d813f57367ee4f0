"""Find the files, tell their formats and read them."""

import math
import os
import re
import zipfile
from collections.abc import Callable, Iterable
from numbers import Real
from pathlib import Path

from ..exceptions import ReadError
from . import _common
from ._assemble import assemble
from ._channels.hammer import mark_hammers
from ._clocks.gaps import as_recording, even_out, without_short_columns
from ._common import NoRecordingError, check_limit, check_values, listed, warn
from ._formats import arrays, excel, lvm, tdms, text, uff, wav
from ._recording import Recording
from ._table import Draft, Table

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Reader = Callable[[Path], list[Table]]

_DATA = re.compile(
    r"\.(csv|tsv|txt|dat|asc|xls[xmb]?|ods|mat|np[yz]|h5|hdf5|wav|uff|unv|lvm|tdms)", re.I
)
_NO_DATA = re.compile(
    r"\.(md|rst|pdf|html?|png|jpe?g|svg|docx?|py|m|ipynb|json|toml|ya?ml|ini|log|db|pkl|joblib"
    r"|tdms_index)",
    re.I,
)
_NOTES = re.compile(r"(readme|licen[cs]e|notes?|changelog)(?![a-z]).*", re.I)
_SIGNATURES: list[tuple[bytes, str, Reader]] = [
    (rb"(.{512})?\x89HDF\r\n", "an HDF5 or MAT 7.3", arrays.read_hdf5),
    (rb"MATLAB \d\.\d MAT|.{124}(\x00\x01IM|\x01\x00MI)", "a MAT", arrays.read_mat),
    (rb"\x93NUMPY", "an NPY", arrays.read_numpy),
    (rb"(RIFF|RIFX|RF64)....WAVE", "a WAV", wav.read_wav),
    (rb"TDSm", "a TDMS", tdms.read_tdms),
    (
        rb"[\x80-\xff\0]{0,7}" + rb"\0*".join(bytes([c]) for c in b"LabVIEW Measurement"),
        "an LVM",
        lvm.read_lvm,
    ),
    (rb"(\xef\xbb\xbf)?\s*    -1 *\r?\n +\d+b?\s", "a UFF", uff.read_uff),
]
_BY_SUFFIX: dict[str, tuple[str, Reader]] = {
    ".mat": ("a MAT", arrays.read_mat),  # version 4 has no signature
    ".uff": ("a UFF", uff.read_uff),
    ".unv": ("a UFF", uff.read_uff),
}


def _format(path: Path) -> tuple[str, Reader]:
    """Tell the format by the first bytes, since extensions are often wrong."""
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise ReadError(f"{path.name}: the file is empty. Export it again.")
    for signature, kind, reader in _SIGNATURES:
        if re.match(signature, start, re.S):
            # A column of padded integers can begin as a universal file does.
            if kind == "a UFF" and not re.search(rb"[A-Za-z]", start):
                continue
            return kind, reader
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if any(member.startswith("xl/") for member in members):
            return "an xlsx", excel.read_excel
        if "content.xml" in members:
            return "an ods", excel.read_excel
        if all(member.endswith(".npy") for member in members):
            return "an NPZ", arrays.read_numpy
        raise ReadError(
            f"{path.name}: this archive is no spreadsheet or NPZ. Unpack it, or export it as CSV."
        )
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "an xls", excel.read_excel
    if re.match(rb"\x80[\x02-\x05]", start):
        raise ReadError(
            f"{path.name}: this is a pickle, which could run code and is never loaded. "
            "Save plain arrays, as in numpy.savez(file, t=t, x=x)."
        )
    if path.suffix.lower() in _BY_SUFFIX and (path.suffix.lower() != ".mat" or b"\0" in start):
        return _BY_SUFFIX[path.suffix.lower()]
    return "a text", text.read_text


def _too_large(name: str) -> ReadError:
    return ReadError(f"{name}: the contents do not fit in memory. Save a shorter record.")


def _load_file(path: Path, fs: float | None, strict: bool) -> list[Draft]:
    kind = "a data"
    try:
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise ReadError(f"{path} {cause}. Check the name and the folder.")
        check_limit(path, path.stat().st_size, _common.MAX_BYTES, "bytes")
        kind, reader = _format(path)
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
        drafts = assemble(tables, path.name, fs, strict)
    except MemoryError as error:
        raise _too_large(path.name) from error
    for draft in drafts:
        draft.source = str(path)
    return drafts


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path.name


def _is_own_output(path: Path) -> bool:
    if path.suffix.lower() != ".csv":
        return False
    try:
        with path.open("rb") as file:
            first = file.readline(1000)
    except OSError:
        return False
    return b"frequency_hz" in first and b"damping_ratio" in first


def _load_folder(folder: Path, fs: float | None, strict: bool) -> list[Draft]:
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
        elif not _is_own_output(path):
            try:
                loaded += _load_file(path, fs, strict)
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


def load(paths: Paths, fs: float | None, strict: bool) -> list[Draft]:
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
            drafts = (_load_folder if is_folder else _load_file)(path, fs, strict)
        except ReadError as error:
            # A pattern such as *.csv also names the spectra that lie among the hits.
            if strict and not isinstance(error, NoRecordingError):
                raise
            failures.append(error)
            continue
        for draft in drafts:
            if clash or (is_folder and len(given) > 1):
                draft.name = ((path if is_folder else path.parent) / draft.name).as_posix()
        loaded += drafts
    if not loaded:
        raise ReadError("\n".join(map(str, failures))) from failures[0]
    for failure in failures:
        warn(str(failure))
    mark_hammers(loaded)
    return loaded


def finish(drafts: list[Draft], strict: bool = True) -> list[Recording]:
    """Even out the drafts. The list is emptied on the way, which frees their memory."""
    recordings = []
    while drafts:
        draft = drafts.pop(0)
        try:
            recordings += even_out(draft)
        except MemoryError as error:
            raise _too_large(draft.name) from error
        except ReadError as error:
            if strict:
                raise
            warn(str(error))
            draft.dt = draft.dt if draft.positions is None else None
            recordings.append(as_recording(draft))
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
    return finish([without_short_columns(draft) for draft in load(path, fs, strict)], strict)
