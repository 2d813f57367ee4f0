"""Make one consistent set of response channels from any recordings."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from skrom.exceptions import ReadError
from skrom.io import _names, _time
from skrom.io._common import listed, warn
from skrom.io._read import Paths, load
from skrom.io._recording import Recording
from skrom.io._table import Loaded


def _is_hammer(signal: NDArray, named: bool) -> bool:
    """Whether a signal is short pulses of one sign, with silence after them."""
    x = signal - np.median(signal)
    x /= x[np.argmax(abs(x))]
    loud = np.flatnonzero(abs(x) > 0.2)
    # A hammer only pushes, though the anti-alias filter adds some undershoot.
    if x.min() < -0.5 or loud.size > 0.05 * x.size:
        return False
    peak = int(np.argmax(x))
    width = int(np.argmax(x[peak:] < 0.2)) + int(np.argmax(x[peak::-1] < 0.2))
    rest = x[peak + 2 * width + 16 :]
    if rest.size < 32:
        return named
    # An accelerometer beside the impact also starts with a spike, but then rings above its noise.
    # Each window shows the ringing of a band of frequencies.
    size = min(128, rest.size // 2)
    while size <= rest.size // 2:
        early, late = _ripple(rest[:size]), _ripple(rest[-size:])
        if early > 0.04 or (not named and early > max(0.002, 2 * late)):
            return False
        size *= 4
    return True


def _ripple(x: NDArray) -> float:
    """The typical size of what is left after drift, such as a load cell's slow recovery."""
    x = x[:: max(x.size // 1024, 1)]
    # The median and the clipping pass over the second pulse of a double hit.
    x = np.clip(x, *np.percentile(x, [10, 90]))
    time = np.linspace(-1, 1, x.size)
    return float(np.median(abs(x - np.polyval(np.polyfit(time, x, 5), time))))


def _find(recording: Recording, wanted: str | int) -> int:
    names, text = recording.channels, str(wanted)
    folded = _names.fold(text)
    for matches in (
        [j for j, name in enumerate(names) if name == wanted],
        [j for j, name in enumerate(names) if _names.fold(name) == folded and wanted == text],
        [j for j, name in enumerate(names) if _names.fold(_names.split_unit(name)[0]) == folded],
    ):
        if len(matches) == 1 and wanted == text:
            return matches[0]
        if len(matches) > 1:
            raise ReadError(
                f"{recording.name}: {text!r} fits {listed([names[j] for j in matches])}. "
                "Give the exact name."
            )
    if folded.isdecimal() and 1 <= int(folded) <= len(names):
        return int(folded) - 1
    raise ReadError(
        f"{recording.name}: there is no channel {text!r}. The channels are {listed(names, 64)}: "
        "give a name, or a number counted from 1."
    )


def _take(item: Loaded, columns: list[int]) -> Recording:
    for j in columns:
        if j in item.faults:
            raise ReadError(item.faults[j])
    old = item.recording
    whole = columns == list(range(len(old.channels)))
    return replace(
        old,
        values=old.values if whole else old.values[:, columns],
        channels=[old.channels[j] for j in columns],
        units=[old.units[j] for j in columns],
    )


def _key(name: str) -> str:
    return _names.fold(_names.split_unit(name)[0]) or name


def _keys(recording: Recording) -> list[str]:
    """Names to match channels by: without case and unit, unless that confuses two."""
    keys = [_key(name) for name in recording.channels]
    return keys if len(set(keys)) == len(keys) else recording.channels


def _responses(loaded: list[Loaded]) -> list[Recording]:
    """Leave out forces and constants, then keep the channels that all recordings have."""
    seen: Counter[str] = Counter()
    pulses: Counter[str] = Counter()
    reasons: dict[str, str] = {}
    titles: dict[str, str] = {}
    for item in loaded:
        recording = item.recording
        for j, key in enumerate(_keys(recording)):
            name, signal = recording.channels[j], recording.values[:, j]
            titles[key] = name
            if j in item.faults:
                continue
            seen[key] += 1
            if signal.min() == signal.max():
                where = f" in {recording.name}" if len(loaded) > 1 else ""
                reasons.setdefault(key, f"constant{where}")
            else:
                pulses[key] += _is_hammer(signal, _names.is_force_name(name, recording.units[j]))
    reasons |= {key: "a hammer force" for key in seen if 2 * pulses[key] >= seen[key]}
    report = ", ".join(f"{titles[key]!r} ({reason})" for key, reason in reasons.items())
    kept = [
        _take(item, columns)
        for item in loaded
        if (columns := [j for j, k in enumerate(_keys(item.recording)) if k not in reasons])
    ]
    if not kept:
        raise ReadError(
            f"{loaded[0].recording.name}: no response is left after leaving out {report}. "
            "Remove the faulty recording, or name a channel with --channel (channels= in Python)."
        )
    if reasons:
        where = kept[0].name if len(kept) == 1 else f"{kept[0].name} and the others"
        warn(f"{where}: left out {report}. To use one, name it with --channel.")
    return _common_channels(kept)


def _common_channels(recordings: list[Recording]) -> list[Recording]:
    first, keys = recordings[0], [_keys(recording) for recording in recordings]
    shared = [key for key in keys[0] if all(key in own for own in keys)]
    if shared:
        extra = {
            name: None
            for recording, own in zip(recordings, keys, strict=True)
            for name, key in zip(recording.channels, own, strict=True)
            if key not in shared
        }
        if extra:
            warn(f"Left out, as not every recording has them: {listed(list(extra))}.")
        return [
            _take(Loaded(recording, {}), [own.index(key) for key in shared])
            for recording, own in zip(recordings, keys, strict=True)
        ]
    other = next(r for r, own in zip(recordings, keys, strict=True) if own != keys[0])
    problem = (
        f"{first.name} has the channels {listed(first.channels)}, "
        f"but {other.name} has {listed(other.channels)}"
    )
    if any(len(own) != 1 for own in keys):
        raise ReadError(
            f"{problem}. Read them separately, or choose by number with --channel (channels= in "
            "Python)."
        )
    warn(f"{problem}. They are taken for the same sensor.")
    return recordings


def _one_unit(recordings: list[Recording]) -> list[str]:
    """The unit of each channel, which must not change from one recording to the next."""

    def spelling(unit: str) -> str:
        text = _names.fold(unit).replace("^", "").replace(" ", "").replace("μ", "u")
        return {"volt": "v", "volts": "v", "newtons": "n", "m/s/s": "m/s2"}.get(text, text)

    units = []
    for j, name in enumerate(recordings[0].channels):
        known = [recording for recording in recordings if recording.units[j]]
        for other in known:
            if spelling(other.units[j]) != spelling(known[0].units[j]):
                raise ReadError(
                    f"Channel {name!r} is in {known[0].units[j]!r} in {known[0].name}, but in "
                    f"{other.units[j]!r} in {other.name}. Convert one, or read them separately."
                )
        units.append(known[0].units[j] if known else "")
    return units


def _one_rate(recordings: list[Recording]) -> list[Recording]:
    for recording in recordings:
        if recording.dt is None:
            raise ReadError(
                f"{recording.name}: the file does not state its sampling rate. "
                "Give it in hertz with --fs (fs= in Python)."
            )
    steps = [recording.dt or 0.0 for recording in recordings]
    dt = Counter(steps).most_common(1)[0][0]
    result = []
    for recording, own in zip(recordings, steps, strict=True):
        if abs(own / dt - 1) > 0.02:
            raise ReadError(
                f"{recording.name} is sampled at {1 / own:.6g} Hz, but "
                f"{recordings[steps.index(dt)].name} at {1 / dt:.6g} Hz. Analyse each rate "
                "separately or, if a file states a wrong rate, give the right one with --fs."
            )
        values = recording.values
        if abs(own / dt - 1) > 1e-3:
            warn(
                f"{recording.name}: resampled from {1 / own:.6g} Hz to the others' {1 / dt:.6g} Hz."
            )
        # Relabelling is harmless only if the clocks drift apart by a small part of a sample.
        if abs(own / dt - 1) * len(values) > 0.1:
            values = _time.resample(
                np.linspace(0.0, own * (len(values) - 1), len(values)), values, dt
            )
        result.append(replace(recording, values=values, dt=dt))
    return result


def read_responses(
    paths: Paths, *, channels: Sequence[str | int] | None = None, fs: float | None = None
) -> list[Recording]:
    """Read recordings as one set, with the same response channels and the same `dt`.

    Parameters
    ----------
    paths : path or iterable of paths
        Files and folders, as for `read`.
    channels : sequence of str or int, optional
        The channels to keep, in this order. Each is matched exactly, else in any letter case,
        else without its unit, else as a number counted from 1. By default hammer forces and
        constant channels are left out, with a warning.
    fs : float, optional
        The sampling rate in hertz. It overrides the files', with a warning if they differ.

    Returns
    -------
    list of Recording
        Rates within 2 % of each other are resampled to the most common one.

    Raises
    ------
    ReadError
        As for `read`, and if a rate or a channel is missing, or the rates or units disagree.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skrom.io import read_responses
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "hit.csv")
    ...     _ = file.write_text("root (g),tip (g)\\n0.1,1.5\\n-0.2,-0.5\\n0.1,0.25\\n")
    ...     (hit,) = read_responses(file, channels=["TIP"], fs=500)
    >>> hit.dt, hit.channels
    (0.002, ['tip (g)'])
    """
    wanted = [channels] if isinstance(channels, str | int) else [] if channels is None else channels
    loaded = load(paths, fs)
    if len(wanted):
        recordings = [
            _take(item, list(dict.fromkeys(_find(item.recording, name) for name in wanted)))
            for item in loaded
        ]
        if len({len(recording.channels) for recording in recordings}) > 1:
            raise ReadError(f"{listed(list(map(str, wanted)))} name a channel twice. Name it once.")
    else:
        recordings = _responses(loaded)
    names, units = recordings[0].channels, _one_unit(recordings)
    return [replace(r, channels=list(names), units=list(units)) for r in _one_rate(recordings)]
