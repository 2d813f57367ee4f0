"""Opening a text file: its encoding, its padding and its size."""

import codecs
import io
import re
from pathlib import Path
from typing import Any, TextIO

from ...exceptions import ReadError
from .. import _common
from .._channels import naming
from .._common import check_values, content_size, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# What Windows and its spreadsheets write. A header is too short to choose among all code pages.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "cp950"]


def _names_time(text: bytes, code_page: str) -> bool:
    """Whether a code page makes a word for time, or one of its units, of the high bytes."""
    try:
        words = naming.words(text.decode(code_page))
    except UnicodeDecodeError:
        return False
    return any(len(w) > 1 and not w.isascii() and naming.mentions_time(w) for w in words)


def _code_page(start: bytes, file: str) -> str:
    text = b"\n".join([line[:2000] for line in start.splitlines() if not line.isascii()][:50])
    if known := next((page for page in _CODE_PAGES if _names_time(text, page)), None):
        return known
    # Runs of high bytes are words in another script; single ones are µ, ° or an accent.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", text):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(text, cp_isolation=_CODE_PAGES).best()
    guess = match.encoding if match else "cp1252"
    warn(
        f"{file}: the text does not state its code page, and is read as {guess}. If names or "
        "units look garbled, check the rate, or save the file as UTF-8."
    )
    return guess


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(min(content_size(path), 2**18))
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.01 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start.rstrip(b"\0"))) > 0.01 * len(start):
        raise ReadError(
            f"{path.name}: the file is damaged, or in a binary format that skrom does not read. "
            "Export it as CSV, xlsx, MAT, NPY, WAV, UFF, LVM or TDMS."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start, path.name)
    return "utf-8"


class _Unpadded(io.FileIO):
    """A file that ends where its padding of zeros begins."""

    def __init__(self, path: Path) -> None:
        self.end = content_size(path)
        super().__init__(path)

    def readinto(self, buffer: Any) -> int | None:
        return super().readinto(memoryview(buffer)[: self.end - self.tell()])


def open_text(path: Path) -> TextIO:
    """Open a text file in the encoding that its first bytes show."""
    encoding = _encoding(path)
    return io.TextIOWrapper(io.BufferedReader(_Unpadded(path)), encoding, "replace")


def check_rows(path: Path, width: int) -> None:
    """Refuse a text file with too many rows of `width` numbers, before they are parsed."""
    # A number and its separator take two bytes, so most files need no count.
    if content_size(path) > 2 * _common.MAX_VALUES:
        with path.open(encoding="latin-1") as file:
            check_values(path, width * sum(len(line) > width for line in file))
