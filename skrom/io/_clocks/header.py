"""What a file's header says of its samples: their interval, and any window on them."""

import re
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._channels import naming
from .._common import ASK_RATE, listed, warn
from .._tables import spelling
from .timing import simplest

Entry = tuple[str, Any, str]  # a name, its number or text, and its unit

_RATE = re.compile(
    r"(\w+ )?(sampl(e|ing) ?(rate|freq|frequency)|scan rate|data rate|frame rate)"
    r"|(actual|effective|daq|acq|acquisition) ?(rate|fs)"
    r"|fs|f s|sr|srate|fsamp|fsample|fps|odr|abtastrate|abtastfrequenz|samples per second"
)
_STEP = re.compile(
    r"(\w+ )?(sampl(e|ing) ?(interval|period)|time ?(step|increment|interval))"
    r"|d ?t|ts|t s|delta ?[tx]|δt|(x |wf )?increment|x ?inc|tinterval|sampl(e|ing) ?time"
)
_EXPONENTIAL = r"exp(o|onential)?"
_WINDOW = re.compile(
    rf"\b(?<!\bno )(?<!without )({_EXPONENTIAL}( decay| response)? window\w*"
    rf"|window\w*( (type|function|response|force|impact|and|rect\w*|uniform|\d+))* {_EXPONENTIAL})"
    r"\b(?!( \w+)? (off|none|no|false|disabled|0( 0+)?$)\b)"
)
_FEW_DIGITS = 3  # fewer were typed, and are meant; more fix a rate to 0.05 %


class Step(NamedTuple):
    """A sampling interval in seconds, as a header states it."""

    dt: float | None = None
    caveat: str = ""  # for the user, if nothing else gives the rate
    rounding: float = 0.0  # by how large a share the true interval may differ


@cache
def _usual_steps() -> np.ndarray:
    """Digitisers offer rates that are products of twos and fives, perhaps times 3 or 441."""
    return 1 / np.ravel([2.0**a * 5.0**b * np.r_[1, 3, 441] for a, b in np.ndindex(25, 10)])


def _unrounded(dt: float, printed: str) -> Step:
    """Undo the rounding of an interval: 0.000977 s stands for 1,024 Hz.

    Zeros at the end of the `printed` number count as digits, so 1.13000E-03 is exact.
    """
    mantissa, exponent = np.format_float_scientific(dt, precision=11, trim="-").split("e")
    shown = re.sub(r"[EeDd].*|\D", "", printed).lstrip("0")
    digits = max(len(mantissa.replace(".", "")), min(len(shown), 12))
    if digits < _FEW_DIGITS:
        return Step(dt)
    half = 0.5 * 10.0 ** (int(exponent) - digits + 1)
    usual = _usual_steps()[abs(_usual_steps() - dt) <= half * (1 + 1e-9)]
    if usual.size == 1:
        return Step(float(usual[0]))
    caveat = (
        f"the step {printed} has only three digits, so the rate and all frequencies may be "
        f"{100 * half / dt:.1g} % off. If the rate is not {1 / dt:.6g} Hz, {ASK_RATE}."
    )
    return Step(dt, caveat if digits == _FEW_DIGITS else "", half / dt)


@lru_cache
def axis_step(printed: str, unit: str, label: str = "") -> Step:
    """The step of a time axis, whose unit may also stand in its label. Without one, seconds."""
    step = spelling.number(printed, "," if "," in printed else ".") or 0.0
    scale = naming.axis_scale(unit, label)
    if not step > 0:
        return Step()
    if scale:
        return _unrounded(step * scale, printed)
    caveat = f"the unknown time unit {unit!r} is taken for seconds. If that is wrong, {ASK_RATE}."
    return _unrounded(step, printed)._replace(caveat=caveat)


def stated_interval(key: str, value: float, unit: str = "", time_unit: str = "") -> float | None:
    """The sampling interval that an entry such as ("Sample rate (kHz)", 2.5) states, if any."""
    key, key_unit = naming.split_unit(key.strip(" \t#%=:"))
    key, unit = " ".join(naming.words(key)), unit or key_unit
    if not 0 < value < float("inf"):
        return None
    if _RATE.fullmatch(key) or (key == "rate" and naming.hertz_per(unit)):
        scale = naming.hertz_per(unit or "hz")
        return 1 / (value * scale) if scale else None
    if _STEP.fullmatch(key):
        scale = naming.seconds_per(unit or time_unit or "s")
        # "Sampling time: 10 s" is as often the length of the record.
        is_length = scale and key.startswith("sampl") and value * scale >= 1
        return value * scale if scale and not is_length else None
    return None


def stated_step(entries: Iterable[Entry], mark: str | None = None, time_unit: str = "") -> Step:
    """The first interval among the entries, or else a caveat that names their numbers.

    `mark` is the file's decimal mark, if it is known.
    """
    numbers = []
    # The rate that a digitiser achieved counts for more than the one that was asked of it.
    for key, given, unit in sorted(entries, key=lambda e: not re.match("(?i)wf_|actual", e[0])):
        text, value = "", None
        if isinstance(given, str):
            text, own_unit = spelling.quantity(given.strip().rstrip(".,"))
            if mark or not ("," in text and spelling.is_ambiguous(text)):
                value, unit = spelling.number(text, mark or "."), unit or own_unit
        elif isinstance(given, int | float | np.ndarray) and np.size(given) == 1:
            value = float(np.ravel(given)[0]) if np.asarray(given).dtype.kind in "fiu" else None
        if value and (dt := stated_interval(key, value, unit, time_unit)):
            is_single = np.asarray(given).dtype == np.float32
            return (
                _unrounded(dt, text) if text else Step(simplest(dt, 1e-7 if is_single else 1e-12))
            )
        if value and value > 0 and re.search(r"[^\W\d]", key) and not spelling.is_value(key):
            numbers.append(f"{key.strip()} = {value:g} {unit}".strip())
    numbers = sorted(
        dict.fromkeys(numbers), key=lambda n: not re.search("(?i)rate|freq|samp|hz", n)
    )
    return Step(None, f" It may be among these: {listed(numbers)}." if numbers else "")


def check_window(file: str, lines: Iterable[str]) -> None:
    """Warn if a line of a header says that the analyser applied an exponential window."""
    for line in lines:
        if "exp" in line.lower() and _WINDOW.search(" ".join(naming.words(line[:2000]))):
            warn(
                f"{file}: the header states an exponential window ({line.strip()[:80]!r}). If it "
                "was applied to these samples, every mode's damping comes out too high, by the "
                "window's decay rate. Export the time histories without the window."
            )
            return
