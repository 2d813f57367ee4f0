"""The last few fits of raw samples. Every candidate of a search would repeat those of its folds."""

import threading

import joblib
from threadpoolctl import threadpool_limits

from .._decays.findings import Findings, Stretch, decompose
from .._typing import Array

_MOST_FITS, _MOST_BYTES = 12, 200e6
_FITS: dict[str | None, Findings] = {}
_LOCK = threading.Lock()


def _size(found: Findings) -> int:
    return sum(part.nbytes for part in found.model.parts.values()) + 3 * found.model.signals.nbytes


def decomposed(records: list[Array], stretches: list[Stretch], period: float) -> Findings:
    """`decompose`, whose result depends on nothing else and is never changed."""
    samples = [records[s.recording][s.earliest : s.stop] for s in stretches]
    key = joblib.hash((samples, stretches, period))
    if (found := _FITS.get(key)) is None:
        # The matrices are small, and more threads would only get in each other's way.
        with threadpool_limits(1):
            found = decompose(records, stretches, period)
    with _LOCK:
        _FITS.pop(key, None)
        _FITS[key] = found
        while len(_FITS) > _MOST_FITS or sum(map(_size, _FITS.values())) > _MOST_BYTES:
            del _FITS[next(iter(_FITS))]
    return found
