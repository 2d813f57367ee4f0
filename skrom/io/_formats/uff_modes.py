"""Modes as universal file data set 55, which modal analysis programs read."""

import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..._results.analysis import Mode
from ...exceptions import DataError

_POINT = re.compile(r".*?(\d+)([+-])([XYZ])")
_COMPLEX_EIGENVALUE, _TRANSLATIONS, _GENERAL = 3, 2, 1


def _degrees_of_freedom(points: list[str]) -> list[tuple[int, int, int]]:
    """Node, axis and sign. Points that do not all state these are numbered from 1, along Z."""
    matches = [match for point in points if (match := _POINT.fullmatch(point))]
    stated = [(int(m[1]), "XYZ".index(m[3]), int(m[2] + "1")) for m in matches]
    if len({place[:2] for place in stated}) == len(points):
        return stated
    return [(node, 2, 1) for node in range(1, len(points) + 1)]


def _data_set(mode: Mode) -> dict[str, object]:
    # Reading a file must not wait for scikit-learn.
    from ..._analysis.shape import mode_shape, places_of

    if mode.backbone is None:
        raise DataError(f"Mode {mode.number} has no curve. Pass the trusted modes.")
    curve, shape = mode.backbone, mode_shape(mode)
    places = _degrees_of_freedom(places_of(mode, shape))
    nodes = sorted({node for node, _, _ in places})
    values = np.zeros((3, len(nodes)), dtype=complex)
    for (node, axis, sign), value in zip(places, shape / shape[np.argmax(abs(shape))], strict=True):
        values[axis, nodes.index(node)] = sign * value
    return {
        "type": 55,
        "id1": f"skrom mode {mode.number}" + ", not trusted" * bool(mode.doubts),
        "id2": f"At an RMS amplitude of {curve.amplitude[0]:.4g}",
        "analysis_type": _COMPLEX_EIGENVALUE,
        "data_ch": _TRANSLATIONS,
        "spec_data_type": _GENERAL,
        "load_case": 1,
        "mode_n": mode.number,
        "eig": 2 * np.pi * curve.frequency[0] * (1j - curve.damping_ratio[0]),
        "node_nums": np.array(nodes),
        **dict(zip(("r1", "r2", "r3"), values, strict=True)),
    }


def modes_as_uff(modes: Iterable[Mode]) -> bytes:
    try:
        import pyuff
    except ImportError:
        raise ImportError('Writing a universal file needs pyuff: install "skrom[io]".') from None
    if not (sets := list(map(_data_set, modes))):
        raise DataError("There are no modes to write.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "modes.uff")
        pyuff.UFF(str(path)).write_sets(sets, mode="add")
        return path.read_bytes()


def write_modes(path: str | os.PathLike[str], modes: Iterable[Mode]) -> None:
    """Write modes to a new universal file, as data sets 55.

    Each has its complex eigenvalue, in radians a second, and its shape, with a largest entry of 1.
    Both are those of its lowest amplitude. Nodes and directions are those of the recordings'
    points. If these are not all stated, the points are nodes 1, 2 and so on, along Z.

    Parameters
    ----------
    path : str or Path
        An existing file is never replaced.
    modes : sequence of Mode
        Such as ``analyze(hits).trusted``.
    """
    content = modes_as_uff(modes)
    with Path(path).open("xb") as file:
        file.write(content)
