"""What the name and unit of a column or variable say about it."""

import re
import unicodedata
from functools import lru_cache

_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "seg", "с", "秒"], 1.0),
    **dict.fromkeys(["ms", "msec", "msecs", "millis", "millisecond", "milliseconds", "мс"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "μsec", "micros", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nsec", "nanos", "nanosecond", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
}
# The second and its parts, spelt out in European languages and in Chinese.
_SPELT_SECONDS = re.compile(r"(|mill?i|mi[ck]ro|nano)ss?e[ckg][ou]nd[aeiosy]?[ns]?|([毫微])秒")
_PREFIXES = {"": 1.0, "nano": 1e-9}
_PREFIXES |= dict.fromkeys(["milli", "mili", "毫"], 1e-3)
_PREFIXES |= dict.fromkeys(["micro", "mikro", "微"], 1e-6)
_HERTZ = {
    **dict.fromkeys(["hz", "s/s", "sa/s", "sps", "samples/s", "1/s"], 1.0),
    **dict.fromkeys(["khz", "ks/s", "ksa/s", "ksps"], 1e3),
    **dict.fromkeys(["mhz", "ms/s", "msa/s", "msps"], 1e6),
    **dict.fromkeys(["ghz", "gs/s", "gsa/s"], 1e9),
}
_TIME_WORDS = re.compile(
    r"t|times?|timestamps?|datetime|elapsed|epoch|zeit|zeitstempel|temps|tiempo|tempo|tijd|tid"
    r"|czas|cas|čas|aika|idő|время|时间|時間|時刻|시간|tt|ts|tvec|tout|tspan|timevec"
)
_TIME_FILLERS = re.compile(
    r"in|rel|relative|abs|absolute|stamp|date|vec|vector|axis|domain|unix|utc|\d+"
)
_INDEX = re.compile(
    r"|n|i|k|no|nr|num|number|id|idx|index|row|line|seq|sequence|count|counter|unnamed 0"
    r"|(sample|point|scan|frame|record)s?( (no|nr|num|number|index|id|count))?"
)
_UNIT = re.compile(
    r"[kmμunc]?(m|v|n|g|pa|a|rad|deg|in|ε|strain)(/(s|sec)(\^?2|/s)?| ?s\^?[-−][12])?"
    r"|volts?|newtons?|lbf?|pounds?|kgf|counts?|sequence|degrees?|°c?|%|-|1|a\.?u\.?|psi|eu|db[mv]?"
)
_SPECTRAL = re.compile(r"\b(psd|fft|frf|spec|spectrum|spectra|coh|coherence|correlation)\b")
_SPECTRAL_PART = re.compile(r"\b(mag|magnitude|amplitude|ampl?|phase|re|real|im|imag\w*|power)\b")
_BRACKETED = r"(.*?)\s*(?:[(（]((?:[^()（）\[\]]|\([^()]*\))*)[)）]|[\[［【]([^\[\]]*)[\]］】])"
_LENGTH = r"(?:[cmμun]?m|in|inch|mils?|ft)"
_ANGLE = r"(?:m?rad|deg|degrees?|°)"
_PER_SECOND = r"(?:/(?:s|sec)|[ ·*]?s\^?[-−]1)"
_PER_SECOND_2 = r"(?:/\(?(?:s|sec)(?:\^?2|/s|\*\*2)\)?|[ ·*]?s\^?[-−]2)"
# Each quantity's units, and the words for it in a name.
_QUANTITIES = {
    "acceleration": (rf"m?g|gal|{_LENGTH}{_PER_SECOND_2}", r"acc|accel\w*|beschleunigung"),
    "velocity": (rf"ips|{_LENGTH}{_PER_SECOND}", r"vel|velocity|geschwindigkeit"),
    "displacement": (_LENGTH, r"disp|displ\w*|deflection|weg"),
    "force": (r"[kmd]?n|newtons?|lbf?|pounds?|kgf", r"force|hammer|kraft"),
    "angular acceleration": (_ANGLE + _PER_SECOND_2, r"(?!)"),
    "angular velocity": (_ANGLE + _PER_SECOND, r"gyro"),
    "angle": (_ANGLE, r"angle"),
    "strain": (r"[μu]?(ε|strain)|microstrain|[μu]m/m", r"strain"),
    "pressure": (r"[hkm]?pa|m?bar|psi", r"pressure"),
    "temperature": (r"°[cf]|deg ?[cf]", r"temperature"),
    "voltage": (r"[mμu]?v|volts?", r"(?!)"),
}
# In metres, metres a second, metres a second squared or newtons
_IN_SI = {
    **{f"{p}m": 10.0**-k for p, k in {"": 0, "c": 2, "m": 3, "μ": 6, "u": 6, "n": 9}.items()},
    **{"in": 0.0254, "inch": 0.0254, "ips": 0.0254, "mil": 2.54e-5, "mils": 2.54e-5, "ft": 0.3048},
    **{"g": 9.80665, "mg": 9.80665e-3, "gal": 0.01, "kgf": 9.80665, "kn": 1e3},
    **dict.fromkeys(["n", "newton", "newtons"], 1.0),
    **dict.fromkeys(["lb", "lbf", "pound", "pounds"], 4.4482216152605),
}
_FORCE = re.compile(r"\b(force|hammer|impact|excitation|kraft|load)\b")


def fold(text: str) -> str:
    """Remove differences of letter case, character width and surrounding space."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def words(name: str) -> list[str]:
    """Split a name at punctuation, digits and camelCase humps."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def seconds_per(unit: str) -> float | None:
    """The length of a unit of time, or None for any other unit."""
    unit = fold(unit).strip("()[]<>{} .")
    if match := _SPELT_SECONDS.fullmatch(unit):
        return _PREFIXES[match[1] or match[2] or ""]
    return _SECONDS.get(unit)


def hertz_per(unit: str) -> float | None:
    """The size of a unit of frequency, or None for any other unit."""
    return _HERTZ.get(fold(unit).strip("()[] "))


def in_si(unit: str) -> float | None:
    """The size of a unit of displacement, velocity, acceleration or force, or else None."""
    return _IN_SI.get(re.sub(f"({_PER_SECOND_2}|{_PER_SECOND})$", "", fold(unit)))


def same_unit(a: str, b: str) -> bool:
    """Whether two spellings mean one unit. An unknown unit, "", agrees with any."""

    def meaning(unit: str) -> object:
        text = re.sub(r"[\^ ]|(?<=v)olts?$", "", fold(unit)).replace("μ", "u")
        text = unit if in_si(unit) else text
        return quantity("", text), in_si(text) or text

    return not (a and b) or meaning(a) == meaning(b)


def is_unit(text: str) -> bool:
    """Whether a header cell is a unit rather than a name."""
    text = fold(text)
    bracketed = text[:1] in ("(", "[") and text[-1:] in (")", "]")
    return bracketed or text in _HERTZ or bool(seconds_per(text) or _UNIT.fullmatch(text))


def split_unit(name: str) -> tuple[str, str]:
    """Split "acc (g)", "acc [g]", "acc / g" or "acc_g" into the name and the unit."""
    name = name.strip()
    if len(name) > 200:
        return name, ""
    match = re.fullmatch(_BRACKETED, name)
    if match:
        unit = (match[2] or match[3] or "").strip()
        if not unit.isdigit():
            return match[1], unit
    for match in re.finditer(r"\s+in\s+|\s*[/,]\s*|[_ ]", name):
        unit = name[match.end() :]
        # "sensor A" and "acc_in" end in labels, not in amperes and inches.
        if match.start() and is_unit(unit) and fold(unit) not in ("1", "a", "-", "in"):
            return name[: match.start()], unit
    return name, ""


def is_time_name(name: str) -> bool:
    """Whether a name can mean nothing but time: "Time (ms)", but not "Time_chan_1"."""
    parts = words(split_unit(name)[0])
    known = [part for part in parts if _TIME_WORDS.fullmatch(part) or part in _SECONDS]
    if not known or (len(known) == 1 and known[0] in ("s", "h", "min", "us", "ns", "ts", "tt")):
        return False
    if known == ["t"] and len(parts) > 1:
        return False  # T1 is as often a thermocouple
    return all(part in known or _TIME_FILLERS.fullmatch(part) for part in parts)


def mentions_time(name: str) -> bool:
    """Whether a name may mean time, if the values bear it out."""
    return any(
        _TIME_WORDS.fullmatch(part) or part in _SECONDS or "time" in part for part in words(name)
    )


def time_scale(name: str, unit: str) -> float | None:
    """Seconds per unit of a time column, from its unit or else its name."""
    if unit:
        return seconds_per(unit)
    # Without capitals, "timems" has no seam to split at.
    parts = [re.sub(r"^time(stamp)?(?=..)", "", part) for part in reversed(words(name))]
    return next(filter(None, map(seconds_per, parts)), None)


def axis_scale(unit: str, label: str = "") -> float | None:
    """Seconds per unit of a format's own time axis: 1 if it states none, None if it is unknown."""
    if unit and not is_time_name(unit):
        return seconds_per(unit)
    return time_scale(f"{label} {unit}", "") or 1.0


def is_index_name(name: str) -> bool:
    """Whether a name is usual for a count of samples."""
    return bool(_INDEX.fullmatch(" ".join(words(name))))


def is_frequency_name(name: str, unit: str = "") -> bool:
    """Whether a name or unit is that of a frequency axis."""
    first = "".join(words(name)[:1])
    return bool(hertz_per(unit)) or first in ("f", "hz", "omega") or first.startswith("freq")


def is_spectral_name(name: str) -> bool:
    """Whether a name is that of a spectrum or a correlation."""
    return bool(_SPECTRAL.search(" ".join(words(name))))


def is_force_name(name: str, unit: str) -> bool:
    """Whether a name or unit is that of a force."""
    return quantity("", unit) == "force" or bool(_FORCE.search(" ".join(words(name))))


def is_part_name(name: str) -> bool:
    """Whether a name is that of a part of a complex spectrum, if it stands beside a frequency."""
    return bool(_SPECTRAL_PART.search(" ".join(words(name))))


def is_level_name(name: str, unit: str) -> bool:
    """Whether a name or unit is that of a signal's level, as opposed to the signal."""
    return fold(unit).startswith("db") or bool({"envelope", "rms"} & set(words(name)))


def is_hit_name(name: str) -> bool:
    """Whether a name numbers a recording, as "hit2" does."""
    return bool(re.fullmatch(r"(hit|run|trial|test|decay|rec)_?\d+", name, re.I))


@lru_cache  # thousands of channels share a unit
def quantity(name: str, unit: str) -> str:
    """What a channel measures, by its unit or else its name. Any sensor may give volts."""
    by_unit = [kind for kind, (units, _) in _QUANTITIES.items() if re.fullmatch(units, fold(unit))]
    if by_unit and by_unit != ["voltage"]:
        return by_unit[0]
    parts = words(name[:200])
    by_name = [
        kind
        for kind, (_, names) in _QUANTITIES.items()
        if any(re.fullmatch(names, part) for part in parts)
    ]
    return by_name[0] if len(by_name) == 1 else "".join(by_unit)


def point(name: str) -> str:
    """The point and direction in a name such as "beam:3:+Z", which modal software writes."""
    match = re.fullmatch(r"(.+):([+-]R?[XYZ])", split_unit(name)[0])
    return match[1].replace(":", " ") + match[2] if match else ""


def label(name: str, unit: str) -> str:
    """A name followed by its unit in brackets, whether or not the name already held it."""
    bare, own = split_unit(name)
    return f"{bare if own == unit else name} ({unit})".strip() if unit else name


def keys(names: list[str]) -> list[str]:
    """Names to match channels by: without case and unit, unless that confuses two."""
    bare = [fold(split_unit(name)[0]) or name for name in names]
    return bare if len(set(bare)) == len(bare) else names
