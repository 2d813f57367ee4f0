"""`skrom info`: whatever can be read of a file, without a fit."""

import json
from argparse import Namespace
from typing import Any

import numpy as np

from .. import io
from .._decays.peaks import find_candidates
from .._messages import command_wording
from .._typing import Array
from ..exceptions import DataError
from .console import Warnings, show
from .inputs import cut, expanded

_FAINTEST = 1e-4  # of the energy
_MOST_PEAKS = 12
_MOST_SAMPLES = 2**21


def run(arguments: Namespace, warnings: Warnings) -> int:
    facts, lines, failures = [], [], []
    pending = list(arguments.files)
    while pending:
        try:
            path, *others = expanded(pending.pop(0))
            pending[:0] = others
            recordings = io.read(path, fs=arguments.fs, strict=False)
            for recording in cut(recordings, arguments.start, arguments.end):
                facts.append(_facts(recording))
                lines += _described(facts[-1], recording.labels)
        except DataError as error:
            failures.append(command_wording(error))
    warnings.show()
    if facts:
        show(json.dumps(facts, indent=1) if arguments.json else "\n".join(lines))
    if failures:
        raise DataError("\n".join(failures))
    return 0


def _facts(recording: io.Recording) -> dict[str, Any]:
    dt = recording.dt
    return {
        "name": recording.name,
        "fs": dt and 1 / dt,
        "n_samples": len(recording.values),
        "duration": dt and len(recording.values) * dt,
        "channels": [
            {
                "name": recording.channels[k],
                "unit": recording.units[k],
                "peaks_hz": [] if dt is None or recording.is_hammer[k] else _peaks(values, dt),
                "is_hammer": bool(recording.is_hammer[k]),
                "quantity": recording.quantities[k],
                "point": recording.points[k],
                "n_missing": int(np.count_nonzero(~np.isfinite(values))),
                "is_constant": bool(np.fmin.reduce(values) == np.fmax.reduce(values)),
            }
            for k, values in enumerate(recording.values.T)
        ],
        "force_point": recording.force_point,
    }


def _peaks(values: Array, dt: float) -> list[float]:
    """The strongest, by rising frequency."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 8 or np.ptp(values[known]) == 0:
        return []
    if len(known) < len(values):
        values = np.interp(np.arange(known[0], known[-1] + 1), known, values[known])
    x = values - np.median(values)
    x /= np.abs(x).max()
    # Short decays are sought at the start of a record, so it must start at the impact.
    impact = int(np.argmax(np.abs(x) > 0.5))
    x = x[None, None, impact : impact + _MOST_SAMPLES]
    peaks = [c for c in find_candidates(x, x.shape[2], _FAINTEST * float(np.vdot(x, x))) if c.sharp]
    return sorted(peak.frequency / (2 * np.pi * dt) for peak in peaks[:_MOST_PEAKS])


def _described(facts: dict[str, Any], labels: list[str]) -> list[str]:
    rate = ", with no sampling rate: give --fs to see the peaks"
    if facts["fs"]:
        rate = f" at {facts['fs']:.10g} Hz, {facts['duration']:.4g} s"
    hit = f", hit at {facts['force_point']}" if facts["force_point"] else ""
    lines = [f"{facts['name']}: {facts['n_samples']} samples{rate}{hit}"]
    for label, channel in zip(labels, facts["channels"], strict=True):
        peaks = ", ".join(f"{frequency:.5g}" for frequency in channel["peaks_hz"])
        remarks = [
            "hammer force" * channel["is_hammer"],
            f"at {channel['point']}" * (channel["point"] not in label),
            "constant" * channel["is_constant"],
            f"{channel['n_missing']} missing" * bool(channel["n_missing"]),
            f"peaks at {peaks} Hz" * bool(peaks),
        ]
        lines.append(f"  {label}" + f": {'; '.join(filter(None, remarks))}" * any(remarks))
    return lines
