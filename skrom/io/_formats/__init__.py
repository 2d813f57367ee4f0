"""A reader for each format, and how to tell which a file has."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from ...exceptions import ReadError
from .._common import NoRecordingError, pickled
from .._table import Table
from . import excel, hdf5, lvm, mat, npy, tdms, text, uff, wav

Reader = Callable[[Path], list[Table]]

# How skrom's own tables and its modes.uff begin, also after a spreadsheet has saved them again
_OWN_RESULTS = rb'(\xef\xbb\xbf)?"?modes?\W[^\n]*frequency_hz|\s*-1\s+55\s+skrom mode'
_SIGNATURES: list[tuple[bytes, str, Reader]] = [
    (rb"(.{512})?\x89HDF\r\n", "an HDF5 or MAT 7.3", hdf5.read_hdf5),
    (rb"MATLAB \d\.\d MAT|.{124}(\x00\x01IM|\x01\x00MI)", "a MAT", mat.read_mat),
    (rb"\x93NUMPY", "an NPY", npy.read_npy),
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
    ".mat": ("a MAT", mat.read_mat),  # version 4 has no signature
    ".uff": ("a UFF", uff.read_uff),
    ".unv": ("a UFF", uff.read_uff),
}


class OwnResultsError(NoRecordingError):
    """The file is one that a command wrote."""


def format_of(path: Path) -> tuple[str, Reader]:
    """Tell the format by the first bytes, since extensions are often wrong."""
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise ReadError(f"{path.name}: the file is empty. Export it again.")
    if re.match(_OWN_RESULTS, start):
        raise OwnResultsError(f"{path.name}: these are skrom's own results, and no recording.")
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
            return "an NPZ", npy.read_npz
        raise ReadError(
            f"{path.name}: this archive is no spreadsheet or NPZ. Unpack it, or export it as CSV."
        )
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "an xls", excel.read_excel
    if re.match(rb"\x80[\x02-\x05]", start):
        raise pickled(path)
    if path.suffix.lower() in _BY_SUFFIX and (path.suffix.lower() != ".mat" or b"\0" in start):
        return _BY_SUFFIX[path.suffix.lower()]
    return "a text", text.read_text
