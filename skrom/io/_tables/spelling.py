"""Numbers and clock times, as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from .._channels import naming

_MISSING = re.compile(
    r"|[+-]?(nan|inf|infinity|∞|1\.#\w+)|na|n/a|null|none|-+|\?|#[a-z/0]+[!?]|#n/a|#+", re.I
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_SUFFIX = re.compile(r'(?<=\d)[^\S\t\n]?((?![eE][-+\d])(?:[^\W\d_]|[°%])[\w/^]{0,11})(?![^\s,;|"])')
_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[^\W\d_]{3,9})[-/. ]\d{1,4}"
_CLOCK = re.compile(
    rf"(?:(?:{_DATE},?[T _]+|\d+ days? ))?(?:(\d{{1,2}}):)?(\d{{1,2}}):(\d\d)(?:[.,:](\d+))?"
    r" ?([ap]m)? ?(?:z|utc|gmt)? ?(?:([+-]\d\d):?(\d\d)?)?",
    re.I,
)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a usual stand-in for a number, such as NaN or #N/A."""
    return bool(_MISSING.fullmatch(cell))


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no sample, as opposed to an overflow or an error."""
    return bool(re.fullmatch(r"|[+-]?nan|na|#?n/a|null|none|-+|\?", cell, re.I))


def _plain(cell: str) -> str:
    """Spell the digits and the sign as Python does."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if cell[:1] == "(" and cell[-1:] == ")":
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if cell[-1:] == "-" else cell


def is_ambiguous(cell: str) -> bool:
    """Whether the mark in a cell could set off decimals or thousands, as in 1,234."""
    return bool(_AMBIGUOUS.fullmatch(_plain(cell)))


def number(cell: str, mark: str = ".") -> float | None:
    """The number in a stripped cell. The decimal `mark` settles only the ambiguous ones."""
    cell = _plain(cell)
    if "_" in cell:
        return None
    if _AMBIGUOUS.fullmatch(cell):
        return float(cell.replace(",", ".") if mark in cell else cell[:-4] + cell[-3:])
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        pass
    if match := _GROUPED.fullmatch(cell):
        return float(f"{match[1].replace(match[2], '')}.{match[3] or 0}")
    if re.fullmatch(r"[+-]?\d*\.\d+[dD][+-]?\d+", cell):  # Fortran's exponent
        return float(cell.lower().replace("d", "e"))
    return None


def _clock(cell: str) -> float | None:
    match = _CLOCK.fullmatch(cell)
    if not match:
        return None
    hour, minute, second, fraction, half, zone, zone_minutes = match.groups()
    if hour is None and cell.find(":") > 2:  # after a date, 10:30 is hours and minutes
        hour, minute, second = minute, second, "0"
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    seconds = 3600 * hours + 60 * int(minute) + int(second)
    if zone:
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (zone_minutes or "0"))
    return float(f"{seconds % 86400}.{fraction or 0}")


_recent_clock = lru_cache(maxsize=16)(_clock)


def clock(cell: str) -> float | None:
    """The seconds since midnight in a timestamp.

    The date is not read: no decay lasts a day, and 01/02/2024 would be ambiguous.
    """
    # Thousands of rows share each whole second, which is parsed only once.
    whole, _, fraction = cell.removesuffix("Z").rpartition(".")
    if fraction.isdecimal() and (seconds := _recent_clock(whole + ".0")) is not None:
        return seconds + float("." + fraction)
    return _clock(cell)


def quantity(cell: str) -> tuple[str, str]:
    """Split "0.5 ms" into its number and its unit. Any other cell comes back whole."""
    match = _SUFFIX.search(cell[-20:])
    if match and naming.is_unit(match[1]):
        text = cell[: -len(match[0])]
        if number(text) is not None:
            return text, match[1]
    return cell, ""


def without_units(line: str) -> str:
    """A line of text without the units that follow its numbers."""
    return _SUFFIX.sub(lambda match: "" if naming.is_unit(match[1]) else match[0], line)


def is_value(cell: str) -> bool:
    """Whether a cell is a finite number or a timestamp."""
    value = number(cell)
    return clock(cell) is not None if value is None else math.isfinite(value)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the unambiguous numbers use."""
    votes: Counter[str] = Counter()
    for cell in cells:
        last = max(cell.rfind(","), cell.rfind("."))
        if last >= 0 and not is_ambiguous(cell) and number(cell) is not None:
            mark = cell[last]
            votes[mark if cell.count(mark) == 1 else ".,"[mark == "."]] += 1
            if votes.total() >= 50:
                break
    return votes.most_common(1)[0][0] if votes else None
