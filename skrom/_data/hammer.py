"""The hammer's force: its column, and what a model keeps of each hit."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._mathematics.pulses import Pulse, find_pulses
from .._typing import Array, State
from ..exceptions import DataError
from .trajectories import Force, Trajectories

# A pulse's spectrum is of little use once it has fallen by 20 dB.
_WEAK = 0.1
# Bands of a third of an octave, in radians a sample. They are part of the saved format.
BAND_EDGES = np.pi * 2 ** (np.arange(-48, 1) / 3)
_FAULTS = {
    "double": "The force shows a double hit in {names}, which makes a poor measure of the gain. "
    "Let the hammer bounce clear.",
    "partial": "The hammer's pulse is clipped, or starts before the samples do, in {names}, which "
    "makes a poor measure of the gain. Record with a wider range and a pre-trigger.",
    "weak": "The hammer's pulse has almost no energy at {modes} Hz in {names}, which makes a poor "
    "measure of the gain. Use a harder tip.",
}


class Hit(NamedTuple):
    """A decay, and the pulse that started it. The fields are part of the saved format."""

    span: Array  # recording, first sample and stop
    name: str  # of the recording
    point: str
    pulse: Pulse
    double: bool
    states: Array  # the first few of the decay
    times: Array  # their samples
    powers: Array | None = None  # of the raw responses, between the BAND_EDGES, from format 3 on


def without_hammer(data: Trajectories, hammer: Any) -> Trajectories:
    """The responses, with that column as their force. Made once, as they carry the survey."""
    if hammer is None:
        return data
    named = isinstance(hammer, str) and hammer in data.channels
    column = data.channels.index(hammer) if named else hammer
    n = data.n_features
    if isinstance(column, bool) or not isinstance(column, Integral) or not -n <= int(column) < n:
        names = f" or name ({list(data.channels)})" if data.channels else ""
        raise DataError(
            f"hammer must be the position{names} of one of the {n} columns, not {hammer!r}. "
            "Recordings that have a `force` of their own need no hammer."
        )
    if n == 1:
        raise DataError("The hammer is the only column. Pass the responses beside it.")
    at = int(column) % n
    if at not in data.responses:

        def others(labels: tuple[str, ...]) -> tuple[str, ...]:
            return labels[:at] + labels[at + 1 :]

        unit = data.units[at] if data.units else ""
        points = [force.point if force else "" for force in data.forces] or [""] * len(data.values)
        data.responses[at] = replace(
            data,
            values=[np.delete(x, at, axis=1) for x in data.values],
            forces=[Force(x[:, at], unit, p) for x, p in zip(data.values, points, strict=True)],
            channels=others(data.channels),
            units=others(data.units),
            quantities=others(data.quantities),
            points=others(data.points),
            header=None,
            source=None,
        )
    return data.responses[at]


def require_pulses(data: Trajectories, hammer: Any) -> None:
    if hammer is not None and not any(force and find_pulses(force.values) for force in data.forces):
        raise DataError(
            f"The column hammer={hammer!r} holds no short pulse, so it is not a hammer's force. "
            "Name the force's column, or leave hammer out."
        )


def _band_powers(responses: Array) -> Array:
    """The window falls from the impact on, as a cut at the end would leak into every band."""
    n = len(responses)
    window = np.cos(np.linspace(0, np.pi / 2, n))[:, None]
    spectra = np.fft.rfft(window * (responses - responses.mean(axis=0)), axis=0)
    powers = np.sum(np.abs(spectra) ** 2, axis=1)
    return np.histogram(2 * np.pi * np.fft.rfftfreq(n), BAND_EDGES, weights=powers)[0]


def pack_hits(
    data: Trajectories, spans: Array, first_states: Callable[[Array], tuple[Array, Array]]
) -> State | None:
    """None if no force was recorded. `first_states` gives a span's, and their samples."""
    hits, units = [], {force.unit for force in data.forces if force and force.unit}
    for k, force in enumerate(data.forces):
        pulses, own = find_pulses(force.values) if force else [], spans[spans[:, 0] == k]
        if force is None or not pulses or not len(own):
            continue
        name = data.names[k] if data.names else f"recording {k}"
        # A decay's first sample may lie anywhere in its pulse, or after it.
        ends = np.append(own[:, 1], np.iinfo(int).max)
        starters = np.searchsorted(ends, [pulse.first for pulse in pulses])
        for j, span in enumerate(own):
            before = [pulse for pulse, at in zip(pulses, starters, strict=True) if at == j]
            inside = [pulse for pulse in pulses if span[1] < pulse.first < span[2]]
            # The next hit's window starts a little before this decay's stop.
            inside = [pulse for pulse in inside if pulse.first + len(pulse.force) < span[2]]
            if not before and not inside:
                continue
            pulse = max(before or inside, key=lambda pulse: np.abs(pulse.force).max())
            double = len(before) + len(inside) > 1 or pulse.n_peaks > 1
            powers = _band_powers(data.values[k][min(pulse.first, span[1]) : span[2]])
            hit = Hit(span, name, force.point, pulse, double, *first_states(span), powers)
            hits.append(hit._asdict() | {"pulse": pulse._asdict()})
    return {"hits": hits, "units": sorted(units)} if any(data.forces) else None


def unpack_hits(embedded: State) -> list[Hit]:
    """From an embedder's state."""
    saved = (embedded.get("hammer") or {"hits": []})["hits"]
    return [Hit(**hit | {"pulse": Pulse(**hit["pulse"])}) for hit in saved]


def faults_of(hit: Hit, frequency: float) -> list[str]:
    """What speaks against this hit, for a mode at so many radians a sample."""
    weak = abs(hit.pulse.spectrum(frequency)) < _WEAK * abs(hit.pulse.force.sum())
    found = {"double": hit.double, "partial": not hit.pulse.whole, "weak": weak}
    return [fault for fault, present in found.items() if present]


def hit_flaws(hits: list[Hit], frequencies: list[float], dt: float) -> list[str]:
    """One message for each kind of fault. The modes' frequencies are in cycles per unit of time."""
    flaws = []
    for fault, text in _FAULTS.items():
        pairs = [
            (hit.name, f"{hertz:.4g}")
            for hertz in frequencies
            for hit in hits
            if fault in faults_of(hit, 2 * np.pi * hertz * dt)
        ]
        if pairs:
            names, modes = (", ".join(dict.fromkeys(part)) for part in zip(*pairs, strict=True))
            flaws.append(text.format(names=names, modes=modes))
    return flaws
