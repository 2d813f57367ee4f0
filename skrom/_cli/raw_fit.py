"""What the report shows of the fit of the raw samples."""

import numpy as np

from .._data.trajectories import Trajectories
from .._estimators.survey import survey
from .._plots.recording import RawFit, Ridge
from .run import Run

_MOST_GROUPS = 4


def raw_fits(run: Run, data: Trajectories) -> list[RawFit]:
    """The strongest decay of each group of recordings, in the channel that most modes refer to."""
    found = survey(data, run.analysis.dt)
    if found.findings is None:
        return []
    model, stretches = found.findings.model, found.findings.stretches
    analysis, dt, fits = run.analysis, run.analysis.dt, []
    channel = int(np.bincount([mode.observable for mode in analysis.modes]).argmax())
    keys = {peak.frequency / dt: peak.key for peak in found.peaks}
    for group in analysis.groups[:_MOST_GROUPS]:
        decay = next(k for k, stretch in enumerate(stretches) if stretch.recording in group)
        stretch, ridges = stretches[decay], []
        time = run.start + dt * np.arange(stretch.first, stretch.stop)
        for mode in analysis.modes:
            key = keys.get(mode.frequency)
            if key is None or key not in model.modes or not model.modes[key].present[decay]:
                continue
            orbit, bottom = model.modes[key].orbit, np.log(model.modes[key].basis.bottom)
            rings = (orbit.times < len(time)) & (orbit.logs[decay].real >= bottom)
            if rings.any():
                hertz = orbit.rates[decay, rings].imag / (2 * np.pi * dt)
                ridges.append(Ridge(mode.number, mode.verdict, time[orbit.times[rings]], hertz))
        recording = run.recordings[stretch.recording]
        signal = recording.values[stretch.first : stretch.stop, channel]
        residual = model.residual[decay, : len(time)] @ found.components[:, channel]
        if ridges:
            fits.append(RawFit(recording.name, run.unit(channel), time, signal, residual, ridges))
    return fits
