"""`--together`: two modes that exchange energy, fitted as one model."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import signal
from sklearn.pipeline import make_pipeline

import skrom

from .._messages import command_wording
from .._results.analysis import Analysis, Mode
from .._results.backbone import Backbone
from .._signal.spectrum import SAME_MODE
from .._typing import Array
from ..exceptions import DataError, SkromWarning
from ..io import Recording
from .numbers import point

_LARGEST_MISS = 0.3


class Member(NamedTuple):
    """What the joint model says of one of its modes."""

    number: int
    linear: dict[str, float]  # at vanishing amplitude
    curve: Backbone | None  # with the other mode at rest; none if it would not stay so
    measured: Array  # RMS amplitude against `Pair.time`
    forecast: Array

    @property
    def miss(self) -> float:
        """The forecast's error, as a share of the measured amplitude."""
        share = np.linalg.norm(self.forecast - self.measured) / np.linalg.norm(self.measured)
        return float(np.fmin(share, 1.0))


class Pair(NamedTuple):
    numbers: tuple[int, int]
    observable: int
    doubts: list[str]
    code: list[str]
    model: Any = None
    members: tuple[Member, ...] = ()
    recording: str = ""  # the one that is forecast
    time: Array = np.empty(0)

    @property
    def title(self) -> str:
        return "Modes {} and {} as one model".format(*self.numbers)

    @property
    def stem(self) -> str:
        return "modes-{}-{}".format(*self.numbers)


def _named(analysis: Analysis, frequencies: list[float]) -> list[Mode]:
    modes = [m for m in analysis.modes if not {d.code for d in m.doubts} & {"harmonic", "hum"}]
    found = set()
    for hertz in frequencies:
        near = [mode for mode in modes if abs(mode.frequency - hertz) < SAME_MODE * hertz]
        found |= set(sorted(near, key=lambda mode: abs(mode.frequency - hertz))[:1])
    if len(found) < 2:
        listed = ", ".join(f"{mode.frequency:.4g}" for mode in modes)
        raise DataError(
            "--together {:g} {:g} does not name two modes. ".format(*frequencies)
            + f"Those found are at {listed} Hz. " * bool(modes)
            + "Choose two of them, or leave the option out."
        )
    return sorted(found, key=lambda mode: mode.number)


def named_pairs(analysis: Analysis, named: list[list[float]]) -> list[tuple[Mode, ...]]:
    return list(dict.fromkeys(tuple(_named(analysis, frequencies)) for frequencies in named))


def fit_pairs(analysis: Analysis, hits: list[Recording], named: list[list[float]]) -> list[Pair]:
    pairs = named_pairs(analysis, named)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # The analysis has told of the data's flaws, and the doubts are kept with the model.
        warnings.simplefilter("ignore", SkromWarning)
        return [_fit(low, high, hits, analysis.dt) for low, high in pairs]


def _fit(low: Mode, high: Mode, hits: list[Recording], dt: float) -> Pair:
    bands, channel = [float(low.frequency), float(high.frequency)], int(low.observable)
    rom = skrom.LocalFoliation(skrom.InvariantFoliation(bands), observable=channel)
    model = make_pipeline(skrom.DFTEmbedder(bands, dt=dt), rom)
    code = [
        f"bands = {bands!r}",
        f"rom = skrom.LocalFoliation(skrom.InvariantFoliation(bands), observable={channel})",
        f"modes_{low.number}_{high.number} = "
        "make_pipeline(skrom.DFTEmbedder(bands, dt=dt), rom).fit(hits)",
    ]
    numbers = low.number, high.number
    try:
        model.fit(hits)
        hit, first, measured, forecast = _forecast(model, hits, channel)
    except DataError as error:
        return Pair(numbers, channel, [command_wording(error)], [])
    doubts = list(map(command_wording, rom.doubts_))
    rates = np.log(rom.eigenvalues_[rom.eigenvalues_.imag > 0]) / rom.dt_
    if len(rates) < 2:
        return Pair(numbers, channel, ["The model has not found two modes that oscillate."], [])
    members, window = [], model[0].window_
    for number, rate in zip(numbers, rates[np.argsort(rates.imag)], strict=True):
        hertz = rate.imag / (2 * np.pi)
        try:
            curve = skrom.backbone(model, frequency=hertz)
            doubts += map(command_wording, curve.doubts)
        except DataError:
            curve = None
        levels = (_level(x, hertz * dt, window) for x in (measured, forecast))
        members.append(Member(number, point(hertz, -rate.real / rate.imag), curve, *levels))
    doubts += [
        f"The forecast misses {member.miss:.0%} of the amplitude of mode {member.number}. Record "
        "more hits, of different strength and at different points."
        for member in members
        if member.miss > _LARGEST_MISS
    ]
    time = dt * (first + window / 2 + np.arange(len(members[0].measured)))
    doubts = list(dict.fromkeys(doubts))
    return Pair(numbers, channel, doubts, code, model, tuple(members), hit.name, time)


def _forecast(
    model: Any, hits: list[Recording], channel: int
) -> tuple[Recording, int, Array, Array]:
    """The strongest decay after its first window: where that is, as measured, and as forecast."""
    stride, window = model[0].stride_, model[0].window_
    decays = [
        (hits[k], first * stride, hits[k].values[first * stride : (stop - 1) * stride + window])
        for k, first, stop in model[-1].spans_
    ]
    hit, first, x = max(decays, key=lambda decay: decay[2][:, channel].var() * len(decay[2]))
    if len(x) <= 2 * window:
        raise DataError("The decay is too short to check a model of both. Record for longer.")
    forecast = skrom.forecast(model, x[:window], len(x) - window)
    return hit, first + window, x[window:, channel], np.nan_to_num(forecast[:, channel])


def _level(x: Array, cycles_per_sample: float, window: int) -> Array:
    """The RMS amplitude in a narrow band, which leaves out the modes that are not modelled."""
    taper = signal.windows.hann(window + 2)[1:-1]
    carrier = np.exp(2j * np.pi * cycles_per_sample * np.arange(window))
    band = signal.fftconvolve(x - x.mean(), carrier * taper / taper.sum(), "valid")
    return np.sqrt(2) * np.abs(band)
