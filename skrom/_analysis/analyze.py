"""Every mode's backbone curve from raw recordings, in one call."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state

from .._data.arguments import check_integer, read_frequencies, resolve_dt
from .._data.hammer import hit_flaws, require_pulses, unpack_hits, without_hammer
from .._data.progress import counted, progress
from .._data.threads import one_blas_thread
from .._data.trajectories import Trajectories
from .._estimators.embedders.dft import DFTEmbedder
from .._estimators.foliation import InvariantFoliation
from .._estimators.local import LocalFoliation
from .._estimators.observable import is_automatic, weights_of
from .._estimators.plumbing.validation import read_arrays
from .._estimators.survey import MOST_DECAYS, Survey, require_decay, survey
from .._foliation.fit.search import VARIED_RECORDINGS
from .._foliation.linear.mode_choice import NEIGHBOURHOOD
from .._messages import Message, silenced, warn
from .._results.analysis import Analysis, Mode
from .._results.doubts import no_fit
from .._signal.band_plan import MOST_BANDS, plan_bands
from .._signal.spectrum import SAME_MODE, Peak
from .._typing import Array
from ..exceptions import DataError, DataWarning, DoubtfulFitWarning, ResonanceWarning
from .bands import with_bands
from .diagnostics import examine
from .pipelines import take_apart

# Of the lowest mode, in all the decays. On more, a search for coupling would take minutes.
_MOST_CYCLES = 2000
_MOST_NEIGHBOURS = 4
# A band's filter keeps out what lies further off than this, in frequency bins of its window.
_PASSBAND = 4
# A fitted frequency this near a peak, as a share, is that peak's.
_ON_PEAK = 0.02


class _Job(NamedTuple):
    data: Trajectories  # they carry their survey, so no pipeline makes it again
    dt: float
    observable: Any
    seeds: Array
    hammer: Any


def analyze(
    X: Any,
    dt: float | None = None,
    *,
    frequencies: Any = None,
    observable: Any = None,
    hammer: int | str | None = None,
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
        Only the modes nearest to these. By default the strongest, at most 12.
    observable : int, str or array-like of shape (n_channels,), optional
        The channel that amplitudes refer to, or weights. By default the first channel, or for a
        mode that it hardly sees, the best one.
    hammer : int or str, optional
        The position or name of the column that holds the hammer's force, for
        :func:`forced_response`. The channels are then the other columns, counted from 0.
        Results of ``skrom.io.read`` that have a `force` need none.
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
    columns, data = data, without_hammer(data, hammer)
    require_pulses(data, hammer)
    observable = "auto" if observable is None else observable
    if not is_automatic(observable, data.channels):
        weights_of(observable, data.n_features, data.channels)
    stated = read_frequencies("frequencies", frequencies, dt)
    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_resamples)
    with progress(verbose):
        found = survey(data, dt)
        targets, job = _targets(found, stated, dt), _Job(columns, dt, observable, seeds, hammer)
        fits = Parallel(n_jobs, return_as="generator")
        results = counted(fits(delayed(_fit_mode)(job, t) for t in targets), len(targets), "modes")
        modes = [replace(mode, number=number) for number, mode in enumerate(results, start=1)]
    _require_modes(modes, targets, found, dt)
    harmonics = np.sort([peak.frequency / dt for peak in found.peaks if peak.kind == "harmonic"])
    groups = tuple(map(tuple, found.groups)) or (tuple(range(len(data.values))),)
    analysis = Analysis(tuple(modes), harmonics, tuple(found.flaws), dt, groups)
    _announce(analysis)
    return analysis


def analyze_in_stages(X: Any, dt: float | None = None, **options: Any) -> Iterator[Analysis]:
    """The modes with their curves and verdicts, and then the same with their models."""
    yield from [analyze(X, dt, **options)] * 2


def _targets(found: Survey, stated: list[float], dt: float) -> list[Peak]:
    modes = [peak for peak in found.peaks if peak.kind == "mode"]
    if not stated and not modes:
        require_decay(found)
        return [Peak(1 / found.period, 1.0)]
    targets = set() if stated else set(modes[:MOST_BANDS])
    wanted = np.array(stated) * dt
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


def _seeks_coupling(found: Survey) -> bool:
    """Whether a nonlinear encoder is worth its time, beside the fit of the raw samples."""
    modes = [p for p in found.peaks if p.kind == "mode" and found.peaks[0].is_disturbed_by(p)]
    n_cycles = sum(map(len, found.decays[:MOST_DECAYS])) * min(
        (p.frequency for p in modes), default=0
    )
    few = 1 < len(modes) <= _MOST_NEIGHBOURS + 1 and n_cycles < _MOST_CYCLES
    return found.findings is None or (few and len(found.decays) >= VARIED_RECORDINGS)


def _bands(found: Survey, target: Peak) -> list[float]:
    """The mode, and the neighbours whose effect on it the encoder can remove."""
    varied, strong = _seeks_coupling(found), list[float]()
    lengths = [len(x) for x in found.decays]
    window = plan_bands(found.peaks, np.array([target.frequency]), lengths, None).window
    for peak in found.peaks:
        ratio = peak.frequency / target.frequency
        # What the filters cannot keep out, a linear encoder can, once it is a band of its own.
        leaks = (abs(peak.frequency - target.frequency) - peak.spread) * window < _PASSBAND
        # Two neighbours that the window cannot part share one band.
        leaks &= all(abs(peak.frequency - band) * window > _PASSBAND / 2 for band in strong)
        close = leaks and abs(ratio - 1) < NEIGHBOURHOOD and peak.kind != "harmonic"
        coupled = varied and 1 / 8 < ratio < 6 and peak.kind == "mode"
        if peak != target and (close or coupled) and target.is_disturbed_by(peak):
            strong.append(peak.frequency)
    return sorted([target.frequency, *strong[:_MOST_NEIGHBOURS]])


def _fit_mode(job: _Job, target: Peak) -> Mode:
    found, hertz = survey(without_hammer(job.data, job.hammer), job.dt), target.frequency / job.dt
    bands = [band / job.dt for band in _bands(found, target)]
    embedder = DFTEmbedder(bands, dt=job.dt, hammer=job.hammer)
    # The filters of a mode that sweeps let its harmonics through, which U must then remove.
    order = "auto" if target.spread or _seeks_coupling(found) else 1
    foliation = InvariantFoliation(frequency=hertz, order=order)
    rom = LocalFoliation(foliation, observable=job.observable)
    model = Pipeline([("embed", embedder), ("rom", rom)])
    # The matrices are small, and more threads would only get in each other's way.
    with silenced(), np.errstate(all="ignore"), one_blas_thread():
        try:
            # As `model.fit` does, but the states are needed again.
            rom.fit(embedded := embedder.fit_transform(job.data))
            chain = take_apart(model)
        except DataError as error:
            return Mode(0, hertz, doubts=(no_fit(error),))
        resonances = tuple(rom.resonant_peaks_)
        if any(doubt.code == "no_curve" for doubt in rom.doubts_):
            return Mode(0, hertz, doubts=tuple(rom.doubts_), resonances=resonances)
        curve, states = chain.curve(None, 0), read_arrays(embedded)[0]
        if not len(job.seeds):
            curve = replace(curve, frequency_band=None, damping_band=None)
        elif curve.damping_band is None and all(doubt.code == "driven" for doubt in curve.doubts):
            curve = with_bands(curve, chain, states, chain.observer(None), 0, job.seeds, n_jobs=1)
            # Resampling is no part of the fit, but a saved model must keep its verdict too.
            rom.doubts_ = list(curve.doubts)
        others = [p.frequency / job.dt for p in found.peaks if target.is_disturbed_by(p)]
        others = [f for f in others if f != hertz]
        diagnostics = examine(curve, chain, job.data, states, None, 0, others)
    spans = found.spans if chain.refined is None else chain.refined[0].decays
    recordings = tuple(np.unique(spans[:, 0]).tolist())
    return Mode(
        0, hertz, curve, curve.doubts, resonances, rom.observable_, model, diagnostics, recordings
    )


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
    if not found.peaks and modes[0].backbone is None:
        raise DataError("No mode stands out in the spectrum. Record a free decay, for longer.")
    if all(mode.backbone is None for mode in modes):
        raise DataError(modes[0].doubts[0])


def _announce(analysis: Analysis) -> None:
    trusted = analysis.trusted
    hits = unpack_hits(trusted[0].model[0]._state) if trusted else []
    for flaw in (*analysis.flaws, *hit_flaws(hits, [m.frequency for m in trusted], analysis.dt)):
        warn(flaw, DataWarning)
    for resonance in dict.fromkeys(r for mode in analysis.modes for r in mode.resonances):
        warn(f"{resonance}, so these modes may exchange energy.", ResonanceWarning)
    for mode in analysis.modes:
        if mode.doubts:
            message = Message.quoting(mode.doubts[0], f"The mode at {mode.frequency:.4g} Hz: ")
            warn(message, DoubtfulFitWarning)
