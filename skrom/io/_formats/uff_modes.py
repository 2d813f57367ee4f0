"""Modes as universal file data set 55, which modal analysis programs read.

The records are those of a complex eigenvalue λ with its shape ψ. Modal A is such that the
receptance between two points has the residue ψ₁ψ₂ / A at λ, and modal B is −λA.
"""

import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...exceptions import DataError, SkromWarning
from .._channels import naming
from .._common import listed, warn

if TYPE_CHECKING:
    from ..._analysis.shape import HammerGain
    from ..._results.analysis import Mode

_POINT = re.compile(r"(.*?(?=\d+[+-])|.* |)(0*[1-9]\d*)(?:([+-])(R?[XYZ]))?")
_DERIVATIVES = {"displacement": 0, "velocity": 1, "acceleration": 2}
_STRUCTURAL, _COMPLEX_EIGENVALUE, _TRANSLATIONS, _GENERAL, _COMPLEX = 1, 3, 2, 1, 5

Place = tuple[int, int, int]  # node, axis and sign


def _places(points: list[str]) -> list[Place | None]:
    """Where each point goes. None for a rotation or a scalar beside translations."""
    matches = [_POINT.fullmatch(point) for point in points]
    moving = [m if m and m[4] in ("X", "Y", "Z") else None for m in matches]
    stated = moving if any(moving) else matches
    places = [
        m and (int(m[2]), "XYZ".index((m[4] or "Z")[-1]), -1 if m[3] == "-" else 1) for m in stated
    ]
    distinct = len({place[:2] for place in places if place})
    # Two sensors may share a point, but two parts of a structure must not share a node's number.
    if distinct == (len({(m[1], m[2], m[4]) for m in moving if m}) or len(points)):
        return places
    if any(moving):
        warn(f"The points {listed(points)} share numbers, so the mode shapes number them anew.")
    return [(node, 2, 1) for node in range(1, len(points) + 1)]


def _in_one_unit(units: list[str], eigenvalue: complex) -> np.ndarray:
    """The factors that bring a shape's entries to one unit."""
    orders = [_DERIVATIVES.get(naming.quantity("", unit)) for unit in units]
    if None not in orders:
        return np.array(list(map(naming.in_si, units))) / eigenvalue ** np.array(orders)
    if not all(naming.same_unit(max(units), unit) for unit in units):
        warn(f"The mode shapes mix the units {listed(sorted(set(units)))}, which do not convert.")
    return np.ones(len(units))


def _modal_a(gain: "HammerGain", shape: dict[str, complex], omega: float) -> tuple[complex, str]:
    """With a remark on its unit. It is 0 unless the shape has both points of the gain."""

    def at(point: str) -> complex:
        opposite = point.translate(str.maketrans("+-", "-+"))
        return shape[point] if point in shape else -shape.get(opposite, 0)

    sizes = naming.in_si(gain.unit), naming.in_si(gain.force_unit)
    is_stated = bool(gain.point and gain.sensor)
    sensor = gain.sensor or gain.channel
    a = 2j * omega * at(sensor) * at(gain.point if is_stated else sensor) / gain.value
    remark = "Modal A in kg/s" if all(sizes) else "Modal A in the recordings' units"
    remark = "Modal A for a displacement" if gain.guessed else remark
    remark += ", if the sensor is at the hammer's point" * (not is_stated)
    return a * (sizes[1] / sizes[0] if sizes[0] and sizes[1] else 1), remark if a else "NONE"


def _shape(
    mode: "Mode", eigenvalue: complex, guess: bool
) -> tuple[dict[int, np.ndarray], complex, str]:
    """The translations of each node, with a largest of 1, and the modal A that goes with them."""
    # Reading a file must not wait for scikit-learn.
    from ..._analysis.shape import hammer_gain, labels_of, mode_shape

    # The analysis has told of the doubts, and the title repeats the verdict.
    with warnings.catch_warnings(action="ignore", category=SkromWarning):
        shape, gain = mode_shape(mode), hammer_gain(mode)
    points, units = labels_of(mode, shape)
    places = _places(points)
    kept = {k: place for k, place in enumerate(places) if place}
    if others := [points[k] or shape.points[k] for k in range(len(points)) if k not in kept]:
        warn(f"The mode shapes leave out {listed(others)}, which are no translations of a node.")
    values = shape[list(kept)] * _in_one_unit([units[k] for k in kept], eigenvalue)
    values /= values[np.argmax(abs(values))]
    nodes = {node: np.zeros(3, dtype=complex) for node, _, _ in sorted(kept.values())}
    for (node, axis, sign), value in zip(kept.values(), values, strict=True):
        nodes[node][axis] = sign * value
    by_point = {points[k] or shape.points[k]: value for k, value in zip(kept, values, strict=True)}
    if not gain or (gain.guessed and not guess):
        return nodes, 0j, "NONE"
    if gain.guessed:
        warn("Modal A takes the signal for a displacement, as it has no known unit.")
    return nodes, *_modal_a(gain, by_point, eigenvalue.imag)


def _integers(*values: int) -> str:
    return "".join(f"{value:10d}" for value in values)


def _complex(*values: complex) -> str:
    return "".join(f"{value.real:13.5e}{value.imag:13.5e}" for value in values)


def _data_set(mode: "Mode", guess: bool) -> str:
    if mode.verdict == "linear" and mode.linear:
        hertz, ratio = mode.linear.frequency, mode.linear.damping_ratio
        title, where = ", linear", "The equivalent linear mode"
    elif (curve := mode.backbone) is not None:
        hertz, ratio = curve.frequency[0], curve.damping_ratio[0]
        title = ", not trusted" * bool(mode.doubts)
        where = f"At an RMS amplitude of {curve.amplitude[0]:.4g}"
    else:
        raise DataError(f"Mode {mode.number} has no curve. Pass the trusted or the linear modes.")
    eigenvalue = complex(2 * np.pi * hertz * (1j - ratio))
    nodes, a, remark = dict[int, np.ndarray](), 0j, "NONE"
    if mode.model is not None and mode.backbone is not None:
        try:
            nodes, a, remark = _shape(mode, eigenvalue, guess)
        except DataError:
            if mode.trusted:  # any other's model may be too poor for a shape
                raise
    lines = ["    -1", "    55", f"skrom mode {mode.number}{title}", where, remark, "NONE", "NONE"]
    lines.append(_integers(_STRUCTURAL, _COMPLEX_EIGENVALUE, _TRANSLATIONS, _GENERAL, _COMPLEX, 3))
    lines.append(_integers(2, 6, 1, mode.number))  # two integers and six reals; load case 1
    lines.append(_complex(eigenvalue, a, 0 - eigenvalue * a))
    lines += [f"{_integers(node)}\n{_complex(*values)}" for node, values in nodes.items()]
    return "\n".join([*lines, "    -1\n"])


def modes_as_uff(modes: Iterable["Mode"], guess: bool = False) -> bytes:
    """A signal of no known kind gives a modal A only if it may be a `guess`."""
    if not (text := "".join(_data_set(mode, guess) for mode in modes)):
        raise DataError("There are no modes to write.")
    return text.encode()


def write_modes(path: str | os.PathLike[str], modes: Iterable["Mode"]) -> None:
    """Write modes to a new universal file, as data sets 55.

    Each has its complex eigenvalue, in radians a second, and its shape, with a largest entry of 1.
    Both are those of its lowest amplitude, but a mode with the verdict "linear" has the eigenvalue
    of its `linear`. A hammer's force also gives modal A and B.

    Nodes and directions are those of the recordings' points, and their units are brought to one.
    Rotations and scalars are left out, with a warning. Recordings that state no points give the
    nodes 1, 2 and so on, along Z.

    Parameters
    ----------
    path : str or Path
        An existing file is never replaced.
    modes : sequence of Mode
        Such as ``analyze(hits).trusted``.
    """
    content = modes_as_uff(modes, guess=True)
    with Path(path).open("xb") as file:
        file.write(content)
