"""Every mode's backbone curve from raw recordings, in one call."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.arguments import check_integer, read_frequencies, resolve_dt
from .._data.columns import declared
from .._data.hammer import hit_flaws, require_pulses, unpack_hits, without_hammer
from .._data.observable import is_automatic, weights_of
from .._data.progress import progress
from .._data.trajectories import Trajectories
from .._decays import verdicts
from .._decays.energy import since_impact
from .._decays.search import MOST_LISTED
from .._decays.survey import Survey, require_decay, survey
from .._estimators.plumbing.validation import read_arrays
from .._messages import Message, warn
from .._results.analysis import Analysis, Mode
from .._results.doubts import doubt
from .._signal.spectrum import SAME_MODE, Peak
from ..exceptions import DataError, DataWarning, DoubtfulFitWarning, ResonanceWarning
from .coupling import may_improve

# A fitted frequency this near a peak, as a share, is that peak's.
_ON_PEAK = 0.02
# Shares of the energy: the least of a doubted peak that is listed, and the most that may be missing
_LEAST_SHARE, _MOST_MISSING = 0.01, 0.1
_CAUSES = {"impact": "impact or bounce", "driven": "still driven"}


def analyze(
    X: Any,
    dt: float | None = None,
    *,
    frequencies: Any = None,
    observable: Any = None,
    hammer: int | str | None = None,
    self_excited: bool = False,
    n_resamples: int = 20,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: bool = False,
) -> Analysis:
    """Find the modes in raw decays, and give each a backbone curve with 95 % bands.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_channels), or a list of them
        The recordings. Results of ``skrom.io.read`` work too.
    dt : float, optional
        The sampling interval, unless it comes with the recordings.
    frequencies : float or sequence of float, optional
        Only the modes nearest to these. By default the strongest, at most 12. A weak peak that
        gets no answer is not listed.
    observable : int, str or array-like of shape (n_channels,), optional
        The channel that amplitudes refer to, or weights. By default the first channel, or for a
        mode that it hardly sees, the best one.
    hammer : int or str, optional
        The position or name of the column that holds the hammer's force, for
        :func:`forced_response`. The channels are then the other columns, counted from 0.
        Results of ``skrom.io.read`` that have a `force` need none.
    self_excited : bool, default=False
        Whether the motion may grow, or settle on a limit cycle, as in flutter. The damping may then
        be negative, and each curve lists its `limit_cycles`.
    n_resamples : int, default=20
        For the bands of curves that do not come from the raw samples. Zero gives no bands at all.
    n_jobs : int, optional
        The number of modes whose models are fitted at once. More than one pays only for varied
        hits of coupled modes.
    random_state : int, RandomState or None, default=0
    verbose : bool, default=False
        Always show progress. Otherwise only a terminal shows it, after two seconds.

    Returns
    -------
    Analysis
        Each mode's `model` is an ordinary pipeline: a clone, fitted to `X`, gives the same curve.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Steps F1 to F6.

    Examples
    --------
    >>> from skrom import analyze
    >>> from skrom.datasets import make_hammer_hits
    >>> hits = make_hammer_hits(n_trajectories=1, random_state=0)
    >>> result = analyze(hits.X, hits.dt, n_resamples=0, n_jobs=1)
    >>> [round(float(mode.backbone.frequency[0])) for mode in result.trusted]
    [60, 173, 391]
    """
    options = dict(
        frequencies=frequencies, observable=observable, hammer=hammer, n_resamples=n_resamples
    )
    _, analysis = analyze_in_stages(
        X,
        dt,
        **options,
        self_excited=self_excited,
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
    )
    return analysis


def analyze_in_stages(
    X: Any,
    dt: float | None = None,
    *,
    frequencies: Any = None,
    observable: Any = None,
    hammer: int | str | None = None,
    self_excited: bool = False,
    n_resamples: int = 20,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: bool = False,
) -> Iterator[Analysis]:
    """The modes with their curves and verdicts, and then the same with their models.

    The first needs no scikit-learn, which takes as long to load as the raw fit does to run.
    """
    data, given = read_arrays(X, signals=True)
    for other in given:
        if list(getattr(other, "columns", data.channels)) != list(
            getattr(given[0], "columns", data.channels)
        ):
            raise DataError("The recordings' columns differ. Give each the same, in one order.")
    if dt is None and data.sampling.dt is None:
        raise DataError("The recordings carry no sampling interval. Pass dt, which is 1 / fs.")
    if n_resamples != 0:
        check_integer("n_resamples", n_resamples, 5)
    dt = resolve_dt(dt, data.sampling)
    columns = declared(data, self_excited)
    data = without_hammer(columns, hammer)
    require_pulses(data, hammer)
    observable = "auto" if observable is None else observable
    if not is_automatic(observable, data.channels):
        weights_of(observable, data.n_features, data.channels)
    stated = read_frequencies("frequencies", frequencies, dt)
    with progress(verbose):
        found = survey(data, dt)
        judged = partial(_raw_mode, found, data, dt, observable, bool(n_resamples))
        targets = _targets(found, stated, dt) if stated else _listed(found, judged)
        modes = [replace(judged(peak), number=k) for k, peak in enumerate(targets, start=1)]
    harmonics = np.sort([peak.frequency / dt for peak in found.peaks if peak.kind == "harmonic"])
    groups = tuple(map(tuple, found.groups)) or (tuple(range(len(data.values))),)
    flaws = (*found.flaws, *_missing_energy(found, dt))
    explained = found.balance.explained if found.balance else np.nan
    analysis = Analysis(tuple(modes), harmonics, flaws, dt, groups, explained, _discarded(found))
    # A foliation may yet answer for a frequency that the raw fit does not know.
    fitted = (all if stated else any)(mode.backbone is not None for mode in modes)
    # And an embedder may yet refuse a recording of a cycle or two.
    cycles = min(map(len, data.values)) * targets[0].frequency
    if early := fitted and cycles > 2 and not may_improve(found):
        _require_modes(modes, targets, found, dt)
        yield analysis

    from sklearn.utils import check_random_state

    from .mode_models import Job, with_models

    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_resamples)
    with progress(verbose):
        modes = with_models(Job(columns, dt, observable, seeds, hammer), modes, targets, n_jobs)
    _require_modes(modes, targets, found, dt)
    analysis = replace(analysis, modes=tuple(modes))
    _announce(analysis)
    yield from [analysis] * (2 - early)


def _raw_mode(
    found: Survey, data: Trajectories, dt: float, observable: Any, with_bands: bool, peak: Peak
) -> Mode:
    """As the fit of the raw samples gives it."""
    hertz, share = peak.frequency / dt, np.nan
    if found.fit is not None and found.balance is not None and peak.key is not None:
        wave = found.modes[peak.key]
        harmonics = [tone for tone in found.fit.model.tones_of(wave.key) if len(tone.recipe) == 1]
        share = found.balance.scale * sum(since_impact(w, found.fit) for w in (wave, *harmonics))
    doubts, resonances = verdicts.judge_peak(found, peak.frequency, dt)
    if (refinement := verdicts.refine(found, peak.frequency)) is None:
        return Mode(0, hertz, doubts=(*doubts, doubt("unconfirmed")), energy_share=share)
    mode, _, assessment = refinement
    if is_automatic(observable, data.channels):
        observable = verdicts.best_channel_of(found, assessment)
    weights = weights_of(observable, data.n_features, data.channels)
    curve = verdicts.with_peak_doubts(verdicts.refined_curve(mode, weights, dt), doubts)
    curve = replace(curve, notes=(*curve.notes, *verdicts.channel_notes(assessment, data.channels)))
    if not with_bands:
        curve = replace(curve, frequency_band=None, damping_band=None)
    return Mode(
        0,
        hertz,
        curve,
        curve.doubts,
        tuple(resonances),
        observable,
        recordings=tuple(np.unique(mode.decays[:, 0]).tolist()),
        linear=verdicts.equivalent_linear(assessment, weights, dt, curve.doubts),
        energy_share=share,
    )


def _listed(found: Survey, judged: Callable[[Peak], Mode]) -> list[Peak]:
    """The strongest modes, by rising frequency. A weak peak that gets no answer is left out."""
    peaks, listed = [peak for peak in found.peaks if peak.kind == "mode"], []
    if not peaks:
        require_decay(found)
        return [Peak(1 / found.period, 1.0)]
    for peak in peaks:
        mode, line = judged(peak), found.modes[peak.key or 0].line
        # A swell of the background, or the end of a push, is over in a cycle or two.
        cycles = line.frequency / (2 * np.pi * line.width)
        rings = mode.backbone is not None and cycles > 2
        if (
            (mode.linear and cycles > 1)
            or peak is peaks[0]
            or mode.energy_share > (_LEAST_SHARE if rings else _MOST_MISSING)
        ):
            listed.append(peak)
        if len(listed) == MOST_LISTED:
            break
    return sorted(listed, key=lambda peak: peak.frequency)


def _discarded(found: Survey) -> tuple[tuple[int, int, int, str], ...]:
    stretches = sorted(found.fit.stretches) if found.fit else []
    parts = [(s.recording, s.impact, s.first, _CAUSES.get(s.cause, s.cause)) for s in stretches]
    parts += [(s.recording, s.stop, s.end, "stopped") for s in stretches]
    return tuple(sorted(part for part in parts if part[2] - part[1] > found.period / 10))


def _missing_energy(found: Survey, dt: float) -> list[str]:
    if found.balance is None or found.balance.explained > 1 - _MOST_MISSING:
        return []
    explained, _, discarded, places = found.balance
    hertz = ", ".join(f"{place / (2 * np.pi * dt):.3g}" for place in places)
    causes = {
        "is in the samples before each free decay, which are left out": discarded,
        f"lies mostly near {hertz} Hz, as other motion or a missing mode": 1
        - explained
        - discarded,
    }
    parts = [f"{share:.0%} {cause}" for cause, share in causes.items() if share > _LEAST_SHARE]
    opening = f"The model explains only {explained:.0%} of the vibration's energy"
    return [f"{opening}: {', and '.join(parts)}."]


def _targets(found: Survey, stated: list[float], dt: float) -> list[Peak]:
    """The peaks that these frequencies mean."""
    targets, wanted = set(), np.array(stated) * dt
    for frequency in wanted:
        # A peak is not this frequency's if another, clearly different one is nearer to it.
        rivals = wanted[np.abs(wanted / frequency - 1) > 0.03]
        near = [
            peak
            for peak in found.peaks
            if peak.distance(frequency) < min([SAME_MODE, *map(peak.distance, rivals)])
        ]
        near.sort(
            key=lambda peak: (
                peak.kind != "mode",
                peak.distance(frequency),
                abs(peak.frequency - frequency),
            )
        )
        targets.add(near[0] if near else Peak(float(frequency), 0.0, "unseen"))
    return sorted(targets, key=lambda peak: peak.frequency)


def _require_modes(modes: list[Mode], targets: list[Peak], found: Survey, dt: float) -> None:
    """A stated frequency with neither a peak nor a sound fit is a mistake, not a doubtful mode."""
    for mode, target in zip(modes, targets, strict=True):
        # An empty band lets a strong neighbour through, which then fits perfectly.
        fitted = 1.0 if mode.backbone is None else np.median(mode.backbone.frequency) * dt
        if target.kind == "unseen" and (
            mode.doubts or any(p.distance(fitted) < _ON_PEAK for p in found.peaks)
        ):
            peaks = sorted(peak.frequency / dt for peak in found.peaks if peak.kind == "mode")
            listed = ", ".join(f"{frequency:.4g}" for frequency in peaks)
            raise DataError(
                f"There is no mode near {mode.frequency:g} Hz. "
                + (f"The spectrum has modes at {listed} Hz. " if peaks else "")
                + "Choose another frequency, or check the sampling rate."
            )
    if all(mode.backbone is None for mode in modes) and found.doubts:
        raise DataError(found.doubts[0])
    if not found.peaks and modes[0].backbone is None:
        raise DataError("No mode stands out in the spectrum. Record a free decay, for longer.")
    if all(mode.backbone is None for mode in modes):
        raise DataError(modes[0].doubts[0])


def _announce(analysis: Analysis) -> None:
    trusted = [mode for mode in analysis.trusted if mode.model is not None]
    hits = unpack_hits(trusted[0].model[0]._state) if trusted else []
    for flaw in (*analysis.flaws, *hit_flaws(hits, [m.frequency for m in trusted], analysis.dt)):
        warn(flaw, DataWarning)
    for resonance in dict.fromkeys(r for mode in analysis.modes for r in mode.resonances):
        warn(f"{resonance}, so these modes exchange energy.", ResonanceWarning)
    for mode in analysis.modes:
        if mode.verdict == "doubted":
            message = Message.quoting(mode.doubts[0], f"The mode at {mode.frequency:.4g} Hz: ")
            warn(message, DoubtfulFitWarning)
