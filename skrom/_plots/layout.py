"""What a figure shows, and where. Lengths are in pixels, at 100 to the inch."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array

MODEL, CHECK, FAINT, DOUBT, INK = "#1565c0", "#e07b00", "#b8b8b8", "#b3261e", "#1c1c1c"
WIDTH, TYPE, SMALL_TYPE, LINE = 1000, 13, 11, 17
LEFT, RIGHT, ABOVE, BELOW = 95, 12, 28, 54  # the margins of a panel
CHARACTER = 0.6  # the mean width of one, as a share of the type's size
SHADE = 0.22  # the opacity of a band
_WORD = re.compile(r"[^\W_]+[\W_]*|[\W_]+")


class Trace(NamedTuple):
    """NaN leaves a gap. Without a colour, it takes that of its panel's first trace."""

    x: Array
    y: Array  # of shape (n_points, 2) for a band, and empty for a span of x
    colour: str | None = None
    label: str = ""
    style: str = "-"  # or "--", ":", "o", "band" or "span"
    width: float = 2
    opacity: float = 1


class Panel(NamedTuple):
    x_label: str
    y_label: str
    traces: list[Trace]
    title: str = ""
    title_colour: str = INK
    y_limits: tuple[float, float] | None = None
    from_zero: bool = False
    log_y: bool = False
    # The rest are for the command's figures alone.
    log_x: bool = False
    x_limits: tuple[float, float] | None = None
    x_names: Sequence[tuple[float, str]] = ()  # in place of numbers
    notes: Sequence[tuple[float, float, str, str]] = ()  # x, y, text and colour
    backdrop: Array | None = None  # greys from 0 to 255, the top row first


class Row(NamedTuple):
    """Lines of text, above panels that stand side by side."""

    panels: Sequence[Panel]
    height: int = 320  # of the panels, with their margins
    text: str = ""
    colour: str = INK

    @property
    def lines(self) -> list[str]:
        return textwrap.wrap(self.text, int(WIDTH / (TYPE * CHARACTER)))

    @property
    def heading(self) -> int:
        """The height of the text."""
        return LINE * len(self.lines) + LINE // 2 * bool(self.text)


def tops_of(rows: Sequence[Row]) -> list[int]:
    """From the figure's upper edge. The last is its height."""
    heights = [row.heading + row.height * bool(row.panels) for row in rows]
    return np.cumsum([0, *heights[:-1], heights[-1] + LINE // 2]).tolist()


def boxes_of(row: Row, top: int) -> Iterator[tuple[Panel, tuple[int, int, int, int]]]:
    """Each panel with its left edge, top, width and height."""
    for k, panel in enumerate(row.panels):
        cell, above = WIDTH // len(row.panels), LINE // 2 if row.text else ABOVE
        size = cell - LEFT - RIGHT, row.height - above - BELOW
        yield panel, (k * cell + LEFT, top + row.heading + above, *size)


def band(x: Array, limits: Array | None, colour: str | None = None) -> list[Trace]:
    return [] if limits is None else [Trace(x, limits, colour, style="band", opacity=SHADE)]


def span(first: float, last: float, colour: str, label: str) -> Trace:
    return Trace(np.array([first, last]), np.empty(0), colour, label, "span", opacity=SHADE)


def series(time: Array, values: Array, colour: str, label: str = "") -> Trace:
    """A long series as its envelope, which looks the same and draws at once."""
    if len(time) <= 4 * WIDTH:
        return Trace(time, values, colour, label, width=1)
    edges = np.linspace(0, len(time), WIDTH // 3, endpoint=False).astype(int)
    limits = [extreme.reduceat(values, edges) for extreme in (np.minimum, np.maximum)]
    return Trace(time[edges], np.transpose(limits), colour, label, "band")


def amplitude_label(peak: bool, unit: str) -> str:
    return ("Peak" if peak else "RMS") + " amplitude" + (f", {unit}" if unit else "")


def fitted(text: str, room: float) -> tuple[str, int]:
    """A label and its type's size. One that is too long for its axis takes two small lines."""
    if len(text) <= max(room / (TYPE * CHARACTER), 24):
        return text, TYPE
    width = max(int(room / (SMALL_TYPE * CHARACTER)), 16)
    lines = textwrap.wrap(text, width)
    if len(lines) > 2:
        text = shortened(text, 2 * width)
        lines = [text[:width], text[width:]]
    return "\n".join(lines), SMALL_TYPE


def size_of_numbers(numbers: Sequence[str]) -> float:
    """Long numbers on a vertical axis get smaller type, to leave half the margin to its label."""
    return min(SMALL_TYPE, 0.55 * LEFT / CHARACTER / max(map(len, numbers), default=1))


def shortened(text: str, length: int) -> str:
    """Names mostly differ at one end, and the unit comes last, so the middle goes."""
    head = length // 3
    return text if len(text) <= length else f"{text[:head]}…{text[head + 1 - length :]}"


def told_apart(label: str, labels: list[str], length: int) -> str:
    """Shorten one of several labels: first by the words that all share, but not by its unit."""
    name, bracket, unit = label.rpartition(" (") if " (" in label else (label, "", "")
    words, dropped = _WORD.findall(name), False
    shared = set(words).intersection(*map(_WORD.findall, labels)) if len(labels) > 1 else set()
    excess, kept = len(label) - length, []
    for k, word in enumerate(words):
        drop = excess > 0 and word in shared and k < len(words) - 1
        kept.append("…" * (not dropped) if drop else word)
        excess, dropped = excess - len(word) + len(kept[-1]), drop
    return shortened("".join(kept) + bracket + unit, length)
