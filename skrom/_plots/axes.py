"""Panels on matplotlib's axes. Names from files are never read as mathtext."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .layout import (
    LEFT,
    LINE,
    SMALL_TYPE,
    TYPE,
    WIDTH,
    Panel,
    Row,
    boxes_of,
    fitted,
    size_of_numbers,
    tops_of,
)

_DPI = 100
_POINTS = 72 / _DPI  # in a pixel


def plot_rows(rows: Sequence[Row], figure: Any, **style: Any) -> Any:
    """Margins are set by hand, as an automatic layout triples the time to draw.

    A SubFigure keeps its own size, and the rows are stretched to fill it.
    """
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    *tops, total = tops_of(rows)
    if hasattr(figure, "set_size_inches"):
        figure.set_size_inches(WIDTH / _DPI, total / _DPI)
    for row, top in zip(rows, tops, strict=True):
        text = {"color": row.colour, "size": TYPE * _POINTS, "va": "top", "parse_math": False}
        figure.text(LINE / WIDTH, 1 - (top + LINE / 2) / total, "\n".join(row.lines), **text)
        for panel, (left, upper, width, height) in boxes_of(row, top):
            box = left / WIDTH, 1 - (upper + height) / total, width / WIDTH, height / total
            plot_panels([panel], [axis := figure.add_axes(box)], **style)
            axis.xaxis.set_major_formatter("{x:.10g}")
            axis.locator_params(axis="x", nbins=width // 70)
            numbers = axis.yaxis.get_major_formatter().format_ticks(axis.get_yticks())
            size = SMALL_TYPE if panel.log_y else size_of_numbers(numbers)
            axis.tick_params(labelsize=SMALL_TYPE * _POINTS)
            axis.tick_params(axis="y", labelsize=size * _POINTS)
            if any(trace.label for trace in panel.traces[1:]):
                axis.legend(fontsize=SMALL_TYPE * _POINTS)
    return figure


def plot_panels(panels: Sequence[Panel], axes: Any, **style: Any) -> Any:
    """The first trace of each panel takes the user's whole `style`, and the rest its colour."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    if axes is None:
        return np.array(plot_rows([Row(panels)], None, **style).axes)
    style = normalize_kwargs(style, Line2D)
    for panel, axis in zip(panels, axes, strict=True):
        for k, trace in enumerate(panel.traces):
            own: dict[str, Any] = {"label": trace.label or None, "alpha": trace.opacity}
            own["color"] = trace.colour or style.get("color")
            if trace.style == "band":
                axis.fill_between(trace.x, *trace.y.T, lw=0.5 * (trace.opacity == 1), **own)
                continue
            circles = {"marker": "o", "linestyle": "", "ms": 4, "mfc": "none"}
            own |= circles if trace.style == "o" else {"linestyle": trace.style}
            own |= {"linewidth": trace.width * _POINTS} if k else style
            (line,) = axis.plot(trace.x, trace.y, **own)
            style.setdefault("color", line.get_color())
        _frame(panel, axis)
    return axes


def _frame(panel: Panel, axis: Any) -> None:
    if panel.title:
        axis.set_title(panel.title, color=panel.title_colour, fontsize="medium")
    if panel.log_y:
        axis.set_yscale("log")
        axis.minorticks_off()
    if panel.from_zero:
        axis.update_datalim([(0, 0)], updatex=False)
        axis.autoscale_view()
    if panel.y_limits:
        axis.set_ylim(panel.y_limits)
    rooms = _DPI * axis.bbox.size / axis.figure.dpi + [0, LEFT / 2]  # up, a label may overhang
    for own, label, room in zip((axis.xaxis, axis.yaxis), panel[:2], rooms, strict=True):
        text, size = fitted(label, room)
        small = {"size": size * _POINTS} if size < TYPE else {}
        own.set_label_text(text, parse_math=False, **small)
        if hasattr(own.get_major_formatter(), "set_useOffset"):
            own.get_major_formatter().set_useOffset(False)
    axis.grid(alpha=0.25)
