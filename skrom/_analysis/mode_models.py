"""Give each mode of an analysis its pipeline and its diagnostics."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.pipeline import Pipeline

from .._data.hammer import without_hammer
from .._data.progress import counted
from .._data.threads import one_blas_thread
from .._data.trajectories import Trajectories
from .._decays.survey import Survey, survey
from .._estimators.embedders.dft import DFTEmbedder
from .._estimators.foliation import InvariantFoliation
from .._estimators.local import LocalFoliation
from .._estimators.plumbing.validation import read_arrays
from .._foliation.linear.mode_choice import NEIGHBOURHOOD
from .._messages import silenced
from .._results.analysis import Mode
from .._results.doubts import no_fit
from .._signal.band_plan import plan_bands
from .._signal.spectrum import Peak
from .._typing import Array
from ..exceptions import DataError
from .bands import with_bands
from .coupling import MOST_NEIGHBOURS, seeks_coupling
from .diagnostics import examine
from .pipelines import take_apart

# A band's filter keeps out what lies further off than this, in frequency bins of its window.
_PASSBAND = 4


class Job(NamedTuple):
    data: Trajectories  # they carry their survey, so no pipeline makes it again
    dt: float
    observable: Any
    seeds: Array
    hammer: Any


def _bands(found: Survey, target: Peak) -> list[float]:
    """The mode, and the neighbours whose effect on it the encoder can remove."""
    varied, strong = seeks_coupling(found), list[float]()
    lengths = [len(x) for x in found.decays]
    window = plan_bands(found.peaks, np.array([target.frequency]), lengths, None).window
    for peak in found.peaks:
        ratio = peak.frequency / target.frequency
        # What the filters cannot keep out, a linear encoder can, once it is a band of its own.
        gap = abs(peak.frequency - target.frequency)
        # Two neighbours that the window cannot part share one band, unless the mode is nearer.
        shares = any(abs(peak.frequency - f) < min(_PASSBAND / 2 / window, gap) for f in strong)
        leaks = (gap - peak.spread) * window < _PASSBAND and not shares
        close = leaks and abs(ratio - 1) < NEIGHBOURHOOD and peak.kind != "harmonic"
        coupled = varied and 1 / 8 < ratio < 6 and peak.kind == "mode"
        if peak != target and (close or coupled) and target.is_disturbed_by(peak):
            strong.append(peak.frequency)
    return sorted([target.frequency, *strong[:MOST_NEIGHBOURS]])


def _fit_mode(job: Job, target: Peak) -> Mode:
    found, hertz = survey(without_hammer(job.data, job.hammer), job.dt), target.frequency / job.dt
    bands = [band / job.dt for band in _bands(found, target)]
    embedder = DFTEmbedder(bands, dt=job.dt, hammer=job.hammer, self_excited=found.self_excited)
    # The filters of a mode that sweeps let its harmonics through, which U must then remove.
    order = "auto" if target.spread or seeks_coupling(found) else 1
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


def with_models(job: Job, modes: list[Mode], targets: list[Peak], n_jobs: int | None) -> list[Mode]:
    """`modes` are as the raw fit gave them."""
    fits = Parallel(n_jobs, return_as="generator")(
        delayed(_fit_mode)(job, peak) for peak in targets
    )
    done, lengths = [], [len(x) for x in job.data.values]
    for raw, mode in zip(modes, counted(fits, len(modes), "modes"), strict=True):
        if mode.backbone is None and raw.linear is not None and max(lengths) < 2 * min(lengths):
            # Too few cycles for a window are still enough for a linear mode.
            mode = replace(raw, doubts=(*raw.doubts, *mode.doubts))
        elif mode.backbone is not None and (mode.doubts or mode.model[-1].refined_):
            mode = replace(mode, linear=raw.linear)
        done.append(replace(mode, number=raw.number, energy_share=raw.energy_share))
    return done
