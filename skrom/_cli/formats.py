"""Curves, tables and models in the forms that the commands write."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._results.backbone import Backbone
from .._typing import Array
from .numbers import bands_of, measures

CURVE_COLUMNS = (
    "amplitude",
    "frequency_hz",
    "damping_ratio",
    "frequency_low_hz",
    "frequency_high_hz",
    "damping_low",
    "damping_high",
    "peak_amplitude",
)


def curve_columns(curve: Backbone | None) -> dict[str, Array]:
    assert curve is not None
    frequency, damping = bands_of(curve)
    values = [curve.amplitude, curve.frequency, curve.damping_ratio, *frequency.T, *damping.T]
    return dict(zip(CURVE_COLUMNS, [*values, curve.peak_amplitude], strict=True))


def curve_lists(curve: Backbone | None) -> dict[str, list[float]]:
    assert curve is not None
    columns = curve_columns(curve) | measures(curve.frequency, curve.damping_ratio)
    return {name: x.tolist() for name, x in columns.items() if np.isfinite(x).all()}


def cells_of(columns: dict[str, Array]) -> list[list[str]]:
    """Row by row. A missing number leaves its cell empty."""
    rows = zip(*columns.values(), strict=True)
    return [[f"{x:.10g}" if np.isfinite(x) else "" for x in row] for row in rows]


def as_csv(rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def as_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, also after a separator of its own."""
    name = "".join(c if c.isprintable() and c != ";" else " " for c in name)
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def as_joblib(model: Any) -> bytes:
    import joblib

    buffer = io.BytesIO()
    joblib.dump(model, buffer, compress=3)
    return buffer.getvalue()
