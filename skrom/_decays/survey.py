"""What raw recordings show: their free decays, their modes and tones, and their flaws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.progress import progress, report
from .._data.threads import one_blas_thread
from .._data.trajectories import Trajectories, has_more_channels_than_samples, transposed_message
from .._foliation.linear.components import Components, noise_of, principal_components
from .._foliation.linear.subspace import MANY_CHANNELS, chunks, projected, time_runs_down
from .._messages import Message
from .._results.doubts import Doubt, doubt
from .._signal.events import dominant_frequency, find_events, skips_raw_samples
from .._signal.spectrum import Peak
from .._typing import Array
from ..exceptions import DataError
from . import growth, rests
from .energy import EnergyBalance, energy_balance
from .groups import groups_of, parted
from .modal_fit import SHORTEST, ModalFit, Stretch, fit_modes, fit_self_excited
from .modal_model import ModalModel
from .waves import Wave

# The raw samples of this many decays are fitted: the strongest.
MOST_DECAYS = 24
# More channels than this are fitted as principal components. Many are embedded as such too.
_MOST_FITTED = 8
# Samples that a model follows to this share of their size are in order.
_EXPLAINED = 0.1
# Fainter tones than this share of the strongest one's energy are fitted, but not listed.
_FAINTEST = 1e-4
# A smaller range, as a share of the frequency, fits in any band.
_NARROW = 0.03
# A shift of the mean by this share of the amplitude changes the RMS by 1 %.
_NOTABLE_SHIFT = 0.1
_MAINS = np.outer((50.0, 60.0), np.arange(1, 12))


class Survey(NamedTuple):
    """What the raw recordings show. Frequencies are in cycles per sample."""

    mean: Array
    scale: Array
    period: float
    spans: Array  # (recording, start, stop) of each free decay
    decays: list[Array]  # the strongest first, in standard deviations
    peaks: list[Peak]
    drifts: bool
    flaws: list[str]
    reduction: Components | None  # if `decays` hold these in place of the channels
    fit: ModalFit | None  # the fit of the raw samples, unless nothing rings
    components: Array  # from the channels of that fit to those of the recordings
    groups: list[list[int]]  # of recordings that share their modes
    noise: Array | None = None  # of each channel, if the fit is of components
    events: Array | None = None  # the `spans` between hits, before that fit has cut them
    modes: Sequence[Wave] = ()  # a peak's key is a position among these
    balance: EnergyBalance | None = None
    assessed: dict[Any, Any] | None = None  # what `verdicts` has made of each mode so far
    self_excited: bool = False
    doubts: tuple[Doubt, ...] = ()  # about the recordings, and so about every model of them


def survey(data: Trajectories, dt: float | None) -> Survey:
    """Find the free decays, and fit all that rings in them. Mains hum is known only if `dt` is.

    The result depends on nothing else, so it is made once and kept with the recordings.
    """
    if dt not in data.surveys:
        with np.errstate(all="ignore"), progress(False):
            data.surveys[dt] = _surveyed(data, dt)
    return data.surveys[dt]


def _statistics(data: Trajectories) -> tuple[Array, Array, Array]:
    """Each channel's mean and standard deviation, and the positions of those that move."""
    if max(len(x) for x in data.values) < 4:
        cause = f"{data.name(0)} has {len(data.values[0])} sample(s), too few for a window."
        remedies = "Pass recordings that are several periods long.", "Record for longer."
        raise DataError(Message.of(cause, *remedies))
    n = sum(map(len, data.values))
    mean = np.sum([x.sum(axis=0, dtype=float) for x in data.values], axis=0) / n
    centred = (part - mean for x in data.values for part in chunks(x))
    deviation = np.sqrt(sum(np.einsum("nc,nc->c", x, x) for x in centred) / n)
    low, high = (end([end(x, axis=0) for x in data.values], axis=0) for end in (np.min, np.max))
    constant = ~(high - low > 1e-13 * np.abs(mean))
    if constant.all():
        remedies = "Check the sensors, and the columns passed.", "Check the sensors, and --channel."
        raise DataError(Message.of("Every channel is constant.", *remedies))
    return mean, np.where(constant, deviation.max(), deviation), np.flatnonzero(~constant)


def _reduced(data: Trajectories, mean: Array, scale: Array) -> tuple[Components, list[Array]]:
    report("reducing the channels")
    reduction = principal_components(list(data.values), mean, scale)
    scores = [projected(x, mean, reduction.forward.T / scale) for x in data.values]
    if has_more_channels_than_samples(data):
        backward, triangle = np.linalg.qr(reduction.backward.T)
        if not time_runs_down([y @ triangle.T for y in scores], backward, states=False):
            raise DataError(transposed_message(data))
    return reduction, scores


def _surveyed(data: Trajectories, dt: float | None) -> Survey:
    mean, scale, live = _statistics(data)
    self_excited = data.sampling.self_excited
    if self_excited and len(live) > _MOST_FITTED:
        # Among standardised channels, each faint harmonic would count as much as the mode.
        scale = np.full_like(scale, scale.max())
    if len(live) > _MOST_FITTED or len(scale) > MANY_CHANNELS:
        reduction, records = _reduced(data, mean, scale)
        # At their true sizes, so that energies keep their meaning
        sizes = np.linalg.norm(reduction.backward, axis=1) / np.linalg.norm(reduction.backward[0])
        fitted, components = (
            [x * sizes for x in records],
            reduction.backward * scale / sizes[:, None],
        )
        noise = noise_of(list(data.values), mean, scale, reduction)
    else:
        records = fitted = [(x[:, live] - mean[live]) / scale[live] for x in data.values]
        reduction, components, noise = None, np.diag(scale)[live], None
    if len(scale) <= MANY_CHANNELS and (reduction is not None or len(live) < len(scale)):
        records, reduction = [(x - mean) / scale for x in data.values], None
    report("finding the modes")
    crossings = [0 if self_excited else rests.last_crossing(x[:, 0]) for x in fitted]
    within = [x[first:] for x, first in zip(records, crossings, strict=True)]
    period = 1 / dominant_frequency(max(within, key=_strength))
    stretches = [_after(s, crossings[s.recording]) for s in _stretches(within, period)]
    growing = [k for k, x in enumerate(records) if growth.grows(x, period)]
    if self_excited:
        # A rise looks like a hit, or several.
        stretches = [s for s in stretches if s.recording not in growing]
        for k in growing:
            first, stop = growth.emergence(records[k], period), len(records[k])
            stretches.append(Stretch(k, first, first, stop, stop))
    doubts = [doubt("grows", name=data.name(k, capital=True)) for k in growing[: not self_excited]]
    events = _spans(stretches)
    stretches.sort(key=lambda s: -_strength(records[s.recording][s.first : s.stop]))
    chosen = [s for s in stretches if s.stop - s.first >= SHORTEST][:MOST_DECAYS]
    modes: list[Wave] = []
    wells: list[list[int]] = []
    fit, peaks, balance, groups = None, [], None, []
    if chosen:
        # The matrices are small, and more threads would only get in each other's way.
        with one_blas_thread():
            fit = (fit_self_excited if self_excited else fit_modes)(fitted, chosen, period)
            if wells := _wells(fit, self_excited):
                stretches = [s for s in stretches if s.recording in wells[0]]
                chosen = [s for s in chosen if s.recording in wells[0]]
                fit = fit_modes(fitted, chosen, period)
        stretches = fit.stretches + [s for s in stretches if s not in chosen]
        fit = fit if fit.model.modes else None
    decays = [records[s.recording][s.first : s.stop] for s in stretches]
    if fit is not None:
        modes = [part for wave in fit.model.modes for part in parted(wave)]
        peaks, balance = _peaks(fit, modes, dt), energy_balance(fitted, fit)
        groups = groups_of(modes, np.array([s.recording for s in fit.stretches]))
    explained = fit is not None and fit.model.unexplained < _EXPLAINED
    if not explained and skips_raw_samples(decays[:MOST_DECAYS], period):
        raise DataError(doubt("shuffled"))
    drifting = fit is not None and fit.model.drifts
    flaws = _flaws(data, stretches, groups)
    flaws += [
        f"{data.name(k, capital=True)} crosses between rest positions until sample {first}, and is "
        "used from there on."
        for k, first in enumerate(crossings)
        if first
    ]
    if wells:
        groups, (used, others) = wells, (_listed([data.name(k) for k in own]) for own in wells)
        doubts.append(doubt("rest_positions", used=used, others=others))
        flaws.append(doubts[-1])
    if fit is not None and drifting and _shifts_its_mean(fit.model):
        flaws.append("The signal drifts, so amplitudes are measured from each cycle's own mean.")
    if hum := [f"{peak.frequency / (dt or 1):.4g}" for peak in peaks if peak.kind == "hum"]:
        flaws.append(f"The steady tone at {_listed(hum)} Hz is taken for mains hum, and left out.")
    return Survey(
        mean,
        scale,
        period,
        _spans(stretches),
        decays,
        peaks,
        drifting,
        flaws,
        reduction,
        fit,
        components,
        groups,
        noise,
        events,
        modes,
        balance,
        {},
        self_excited,
        tuple(doubts),
    )


def _mode_peak(wave: Wave, key: int, dt: float | None) -> Peak:
    track, frequency, spread = wave.track, wave.line.frequency, 0.0
    inside = (track.times < wave.lengths[:, None]) & (track.logs.real > wave.top - np.log(30))
    low, high = np.quantile(track.rates.imag[inside], [0.0, 0.99])
    if high - low > _NARROW * frequency and low > 0 and wave.line.spread > wave.line.width / 4:
        frequency, spread = (low + high) / 2, (high - low) / 2
    cycles, length, rate = frequency / (2 * np.pi), wave.lengths.max(), -wave.rate.real
    steady = abs(rate) * length < 0.1 and cycles * length > 20
    hum = (
        dt
        and not wave.may_grow
        and steady
        and np.any(np.abs(cycles / dt - _MAINS) < 0.004 * _MAINS + 0.3 / (length * dt))
    )
    decay_time = 1 / rate if rate * length > 1 else np.inf
    if wave.may_grow:
        decay_time = 1 / np.abs(track.rates.real[inside]).max()
    return Peak(
        float(cycles),
        wave.energy,
        "hum" if hum else "mode",
        decay_time,
        float(spread / (2 * np.pi)),
        key,
    )


def _peaks(fit: ModalFit, modes: list[Wave], dt: float | None) -> list[Peak]:
    """The modes and the tones, strongest first. Mains hum is known only if `dt` is."""
    peaks = [_mode_peak(wave, key, dt) for key, wave in enumerate(modes)]
    tones = (wave for wave in fit.model.waves.values() if wave.recipe)
    peaks += [Peak(tone.line.frequency / (2 * np.pi), tone.energy, "harmonic") for tone in tones]
    peaks.sort(key=lambda peak: -peak.energy)
    return [
        peak for peak in peaks if peak.key is not None or peak.energy > _FAINTEST * peaks[0].energy
    ]


def _shifts_its_mean(model: ModalModel) -> bool:
    """Whether a mode moves the mean by enough to change its amplitude, were that counted."""
    moved = (
        abs(row[model.waves[key].reference]) * np.exp((power - 1) * model.waves[key].top)
        for (key, power), row in model.background.shifts.items()
    )
    return any(share > _NOTABLE_SHIFT for share in moved)


def _wells(fit: ModalFit, self_excited: bool) -> list[list[int]]:
    """The recordings that rest where the strongest does, and the others. Empty if that is all."""
    if self_excited or not fit.model.modes:
        return []
    owners = np.array([s.recording for s in fit.stretches])
    away = np.unique(owners[rests.elsewhere(fit.model) & (owners != owners[0])])
    return [np.setdiff1d(owners, away).tolist(), away.tolist()] if len(away) else []


def _after(stretch: Stretch, crossing: int) -> Stretch:
    """Counted from the start of its recording, and not from the last crossing between wells."""
    k, impact, *samples, cause = stretch
    first, stop, end = (int(sample) + crossing for sample in samples)
    if crossing and not impact:
        return Stretch(k, 0, first, stop, end, "crossing")
    return Stretch(k, impact + crossing, first, stop, end, cause)


def _spans(stretches: list[Stretch]) -> Array:
    return np.array(sorted((s.recording, s.first, s.stop) for s in stretches))


def _stretches(records: list[Array], period: float) -> list[Stretch]:
    """Between the hits."""
    found = [
        Stretch(
            k, impact, first if clipped else impact, stop, stop, "clipped" if clipped else "impact"
        )
        for k, x in enumerate(records)
        for impact, first, stop, clipped in find_events(x, period)
        if stop - first >= 4
    ]
    return found or [Stretch(k, 0, 0, len(x), len(x)) for k, x in enumerate(records) if len(x) >= 4]


def _flaws(data: Trajectories, stretches: list[Stretch], groups: list[list[int]]) -> list[str]:
    flaws = []
    for k in sorted({s.recording for s in stretches}):
        own, name = sorted(s for s in stretches if s.recording == k), data.name(k, capital=True)
        if len(own) > 1:
            flaws.append(
                f"{name} has a second hit or a jump near sample "
                f"{_listed([s.first for s in own[1:]])}. Each decay is used on its own."
            )
        if until := max(s.first * (s.cause == "clipped") for s in own):
            flaws.append(f"{name} is clipped until sample {until}, and is used from there on.")
    if len(groups) > 1:
        named = "; ".join(_listed([data.name(k) for k in group]) for group in groups)
        flaws.append(
            f"The recordings do not share their modes, as if they were of different structures. "
            f"They are analysed as {len(groups)} groups: {named}."
        )
    return flaws


def _strength(x: Array) -> float:
    # Single precision, so that rounding cannot reorder equal recordings.
    return float(np.float32(x.var(axis=0).sum() * len(x)))


def _listed(items: list[Any]) -> str:
    return ", ".join(map(str, items[:6])) + (" and more" if len(items) > 6 else "")


def require_decay(found: Survey) -> None:
    """With no spectral peak, only a smooth signal may be a decay: a short or heavily damped one."""
    if found.doubts:
        raise DataError(found.doubts[0])
    x = found.decays[0] - found.decays[0].mean(axis=0)
    if found.peaks:
        raise DataError(
            Message.of(
                "The only tones in the signal are steady ones at the mains frequency: there is no "
                "decaying mode.",
                "Record a free decay, or name the mode in frequencies=.",
                "Record a free decay, or name the mode with --frequency.",
            )
        )
    if np.sum(x[1:] * x[:-1]) < 0.5 * np.sum(x * x):
        raise DataError(
            Message.of(
                "No mode stands out in the spectrum: the signal is noise, or its rows are shuffled "
                "in time.",
                "Record a free decay, keep its rows in order, or name the mode in frequencies=.",
                "Record a free decay, keep its rows in order, or name the mode with --frequency.",
            )
        )
