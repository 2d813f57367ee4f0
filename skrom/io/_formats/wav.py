"""WAV files, by SciPy, and the µ-law and A-law samples that it does not expand."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ...exceptions import ReadError
from .._common import check_values, content_size, warn_short
from .._table import Column, Table

_PCM, _FLOAT, _A_LAW, _MU_LAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE


def _levels(coding: int) -> np.ndarray:
    """The 16-bit level of each byte, which is a sign, a 3-bit exponent and a 4-bit mantissa."""
    byte = np.arange(256)
    code = byte ^ (0x55 if coding == _A_LAW else 0xFF)
    exponent, mantissa = (code >> 4) & 7, code & 15
    if coding == _A_LAW:
        size = (16 * mantissa + 8 + 256 * (exponent > 0)) << np.maximum(exponent - 1, 0)
    else:
        size = ((8 * mantissa + 132) << exponent) - 132
    return np.where(byte & 128, size, -size).astype(np.int16)


def read_wav(path: Path) -> list[Table]:
    """Read a WAV file, with full scale as 1."""
    from scipy.io import wavfile

    with path.open("rb") as file, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = file.read(2**16)
        if not (form := re.search(rb"fmt .{4}(..).{12}(..)", start, re.S)):
            raise ValueError("it has no format chunk")
        order = ">u2" if start.startswith(b"RIFX") else "<u2"
        coding, bits = np.frombuffer(form[1] + form[2], order).tolist()
        if coding not in (_PCM, _FLOAT, _A_LAW, _MU_LAW, _EXTENSIBLE):
            raise ReadError(f"{path.name}: the samples are compressed. Export the WAV as PCM.")
        # SciPy cannot tell the length without loading the samples.
        check_values(path, content_size(path) * 8 // max(bits, 8))
        if coding in (_A_LAW, _MU_LAW):
            as_pcm = start[: form.start(1)] + np.array(_PCM, order).tobytes() + start[form.end(1) :]
            rate, data = wavfile.read(io.BytesIO(as_pcm + file.read()))
            data = _levels(coding)[data]
        else:
            file.seek(0)
            rate, data = wavfile.read(file)
    if any("EOF" in str(warning.message) for warning in caught):
        warn_short(path)
    if data.dtype.kind in "iu":  # 24-bit samples arrive in the top of 32 bits
        data = data / 2.0 ** (8 * data.dtype.itemsize - 1) - (data.dtype.kind == "u")
    columns = [Column(values, is_time=False) for values in np.atleast_2d(data.T)]
    return [Table(columns, 1 / rate if rate else None)] if data.size else []
