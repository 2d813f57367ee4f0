"""WAV files, by SciPy."""

import re
import warnings
from pathlib import Path

from .._common import check_values, warn
from .._table import Column, Table


def read_wav(path: Path) -> list[Table]:
    """Read a WAV file, with full scale as 1."""
    from scipy.io import wavfile

    with path.open("rb") as file:
        # SciPy cannot tell the length without loading the samples.
        if match := re.search(rb"fmt .{18}(..)", file.read(2**16), re.S):
            bits = max(match[1])  # under 256, so the other byte is zero in either byte order
            check_values(path, path.stat().st_size * 8 // max(bits, 8))
    with warnings.catch_warnings(record=True) as caught, path.open("rb") as file:
        warnings.simplefilter("always")
        rate, data = wavfile.read(file)
    if any("EOF" in str(warning.message) for warning in caught):
        warn(f"{path.name}: the file is shorter than its header states. What is there is used.")
    if not data.size:
        return []
    if data.dtype.kind in "iu":  # 24-bit samples arrive in the top of 32 bits
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        data = data / half - (data.dtype.kind == "u")
    channels = data.reshape(len(data), -1).T
    return [
        Table([Column(values, is_time=False) for values in channels], 1 / rate if rate else None)
    ]
