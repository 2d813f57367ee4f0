"""Rows of panels as a PNG file, drawn with Pillow.

A report has over a hundred panels. matplotlib takes a tenth of a second for each, most of it to
make and measure ticks, which would be longer than the fit.
"""

import io
from collections.abc import Sequence
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from PIL import Image, ImageChops, ImageColor, ImageDraw, ImageFont

from .._typing import Array
from .layout import (
    CHARACTER,
    INK,
    LEFT,
    LINE,
    MODEL,
    SMALL_TYPE,
    TYPE,
    WIDTH,
    Panel,
    Row,
    Trace,
    boxes_of,
    fitted,
    size_of_numbers,
    tops_of,
)

_FINE = 2  # Pillow's edges are jagged, so traces are drawn this much larger and then averaged
_DASHES = {"--": 6 * _FINE, ":": 2 * _FINE}


class Scale(NamedTuple):
    """An axis from `low` to `high`, which are logarithms if it is logarithmic."""

    low: float
    high: float
    log: bool

    @classmethod
    def of(cls, parts: list[Any], limits: tuple[float, float] | None, log: bool) -> Self:
        values = np.concatenate([np.ravel(part) for part in ([limits] if limits else parts)])
        values = np.log10(values) if log else values
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
        margin = 0 if limits else 0.05 * (high - low)
        if np.isclose(low, high, rtol=1e-9, atol=0):
            margin = 0.01 * abs(low) or 1
        return cls(low - margin, high + margin, log)

    def share(self, values: Any) -> Array:
        """How far along the axis they lie."""
        return ((np.log10(values) if self.log else np.array(values)) - self.low) / np.ptp(self[:2])

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """At most this many round values, with their texts."""
        low, high = 10 ** np.array(self[:2]) if self.log else self[:2]
        if self.log and high > 10 * low:
            decades = 10.0 ** np.arange(np.floor(self.low), self.high)
            values = np.outer(decades, [1, 2, 5] if 3 * np.ptp(self[:2]) < most else 1).ravel()
            values = values[(low <= values) & (values <= high)]
            return [(value, f"{value:g}") for value in values[:: len(values) // (most + 1) + 1]]
        power = int(np.floor(np.log10((high - low) / most)))
        step = next(m * 10.0**power for m in (1, 2, 5, 10) if m * 10.0**power * most > high - low)
        values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
        if 1e-3 < max(abs(low), abs(high)) < 1e6:
            decimals = max(0, -int(np.floor(np.log10(1.5 * step))))
            return [(value, f"{value:.{decimals}f}") for value in values]
        texts = (np.format_float_scientific(v, 10, trim="-", exp_digits=1) for v in values)
        return [(value, text if value else "0") for value, text in zip(values, texts, strict=True)]


def as_png(rows: Sequence[Row]) -> bytes:
    *tops, total = tops_of(rows)
    page, buffer = Image.new("RGB", (WIDTH, total), "white"), io.BytesIO()
    for row, top in zip(rows, tops, strict=True):
        for k, line in enumerate(row.lines, start=1):
            _write(page, _lettering(line, TYPE), LINE, top + k * LINE, 0, row.colour)
        for panel, box in boxes_of(row, top):
            with np.errstate(all="ignore"):
                _draw_panel(page, panel, *box)
    page.save(buffer, "png", compress_level=2)
    return buffer.getvalue()


@lru_cache
def _font(size: float) -> Any:
    """matplotlib's, without importing it. Where that is missing, Pillow seeks the system's."""
    package = Path(getattr(find_spec("matplotlib"), "origin", "")).parent
    path = package / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
    return ImageFont.truetype(str(path), size, layout_engine=ImageFont.Layout.BASIC)


@lru_cache(maxsize=1024)
def _lettering(text: str, size: float) -> Any:
    """The text as a mask. Most labels and numbers come many times."""
    font, lines = _font(size), text.split("\n")
    width, height = int(max(map(font.getlength, lines))) + 2, int(1.25 * size)
    mask = Image.new("L", (width, height * len(lines) + 1))
    for k, line in enumerate(lines):
        ImageDraw.Draw(mask).text((width // 2, k * height), line, 255, font, "ma")
    return mask


def _write(page: Any, mask: Any, x: float, y: float, anchor: float, colour: str = INK) -> None:
    """`anchor` is the share of its width that lies left of x. It is centred on y."""
    left = np.clip(x - anchor * mask.width, 0, page.width - mask.width)
    page.paste(colour, (int(left), int(y - mask.height / 2)), mask)


def _draw_panel(page: Any, panel: Panel, left: int, top: int, width: int, height: int) -> None:
    across = Scale.of([trace.x for trace in panel.traces], panel.x_limits, panel.log_x)
    heights = [*(trace.y for trace in panel.traces), [0.0] * panel.from_zero]
    up = Scale.of(heights, panel.y_limits, panel.log_y)

    def placed(x: Any, y: Any) -> Array:
        return np.column_stack([across.share(x) * width, (1 - up.share(y)) * height])

    area = Image.new("RGB", (_FINE * width, _FINE * height), "white")
    if panel.backdrop is not None:
        area = Image.fromarray(panel.backdrop.astype(np.uint8)).resize(area.size).convert("RGB")
    pen, grid = ImageDraw.Draw(area, "RGBA"), "#00000014"
    longest = max(len(text) for _, text in across.ticks(4))
    most = width // int(CHARACTER * SMALL_TYPE * max(longest + 3, 7))
    for value, text in panel.x_names or across.ticks(max(most, 3)):
        x = across.share(value) * width
        pen.line([_FINE * x, 0, _FINE * x, area.height], grid, _FINE)
        _write(page, _lettering(text, SMALL_TYPE), left + x, top + height + SMALL_TYPE, 0.5)
    numbers = up.ticks(max(height // (2 * LINE), 4))
    size = size_of_numbers([text for _, text in numbers])
    for value, text in numbers:
        y = (1 - up.share(value)) * height
        pen.line([0, _FINE * y, area.width, _FINE * y], grid, _FINE)
        _write(page, _lettering(text, size), left - 4, top + y, 1)
    for trace in panel.traces:
        if trace.style == "span":
            # The shortest must still be seen.
            first, last = across.share(trace.x) * width + [-1, 1]
            points = np.array([[first, 0, first, height], [last, 0, last, height]])
        else:
            points = np.hstack([placed(trace.x, y) for y in np.atleast_2d(trace.y.T)])
        _draw_trace(pen, _coloured(trace, panel), _FINE * points)
    area = area.reduce(_FINE)
    for *point, text, colour in panel.notes:
        (x, y), mask = placed(*point)[0], _lettering(text, SMALL_TYPE)
        _write(area, Image.new("L", mask.size, 255), x, y, 0.5, "white")
        _write(area, mask, x, y, 0.5, colour)
    _draw_legend(area, panel)
    page.paste(area, (left, top))
    ImageDraw.Draw(page).rectangle([left, top, left + width, top + height], outline="#555")
    middle, name = left + width / 2, _lettering(*fitted(panel.x_label, width))
    _write(page, name, middle, top + height + 2 * SMALL_TYPE + name.height / 2, 0.5)
    name = _lettering(*fitted(panel.y_label, height + LEFT / 2)).rotate(90, expand=True)
    widest = max(_lettering(text, size).width for _, text in numbers)
    _write(page, name, left - widest - 9, top + height / 2, 1)
    _write(page, _lettering(panel.title, TYPE), middle, top - TYPE, 0.5, panel.title_colour)


def _coloured(trace: Trace, panel: Panel) -> Trace:
    return trace._replace(colour=trace.colour or panel.traces[0].colour or MODEL)


def _draw_trace(pen: Any, trace: Trace, points: Array) -> None:
    """`points` has a row of (x, y) for each, or two such pairs for the edges of a band."""
    ink = (*ImageColor.getrgb(trace.colour or MODEL), int(255 * trace.opacity))
    # Pillow would take long over a line that runs far outside the picture.
    points = points.clip(-10 * WIDTH, 10 * WIDTH)
    if trace.style in _DASHES and len(points):
        points = _dashed(points, _DASHES[trace.style])
    changes = np.diff(np.isfinite(points).all(axis=1), prepend=False, append=False)
    for own in np.split(points, np.flatnonzero(changes))[1::2]:
        if trace.style == "o":
            for corners in np.hstack([own - 3 * _FINE, own + 3 * _FINE]).tolist():
                pen.ellipse(corners, outline=ink, width=_FINE)
        elif own.shape[1] == 2:
            pen.line(own.ravel().tolist(), ink, round(_FINE * trace.width))
        else:
            outline = np.vstack([own[:, :2], own[::-1, 2:]]).ravel().tolist()
            pen.polygon(outline, ink)
            if trace.opacity == 1:  # an envelope, which must be seen where it is thin
                pen.line(own[:, :2].ravel().tolist(), ink, _FINE)


def _dashed(points: Array, length: int) -> Array:
    """Points a pixel apart along the line, of which every other stretch is NaN."""
    steps = np.nan_to_num(np.hypot(*np.diff(points, axis=0, prepend=points[:1]).T))
    along = np.arange(0, steps.sum(), _FINE)
    dense = np.column_stack([np.interp(along, np.cumsum(steps), x) for x in points.T])
    return np.where(along[:, None] % (2 * length) > length, np.nan, dense)


def _draw_legend(area: Any, panel: Panel) -> None:
    """In the corner that has the least ink."""
    named = {trace.label: _coloured(trace, panel) for trace in panel.traces if trace.label}
    if not named:
        return
    masks, key = [_lettering(label, SMALL_TYPE) for label in named], 2 * LINE
    size = np.array([key + max(mask.width for mask in masks) + 4, LINE * len(named)])
    legend = Image.new("RGB", tuple(_FINE * size), "white")
    for k, trace in enumerate(named.values()):
        y, filled = (k + 0.5) * LINE, trace.style in ("band", "span")
        sample = trace._replace(style="-", width=LINE / 2) if filled else trace
        ends = [[key / 2, y]] if trace.style == "o" else [[5, y], [key - 5, y]]
        _draw_trace(ImageDraw.Draw(legend, "RGBA"), sample, _FINE * np.array(ends))
    legend = legend.reduce(_FINE)
    for k, mask in enumerate(masks):
        _write(legend, mask, key, (k + 0.5) * LINE, 0)
    right, bottom = area.size - size - 3
    corners = [(x, y, x + size[0], y + size[1]) for y in (3, bottom) for x in (right, 3)]
    corner = min(corners, key=lambda box: np.count_nonzero(np.asarray(area.crop(box)) < 225))
    area.paste(ImageChops.darker(area.crop(corner), legend), corner)
