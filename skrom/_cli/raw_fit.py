"""What the report shows of the fit of the raw samples."""

import numpy as np

from .._data.trajectories import Trajectories
from .._decays.survey import survey
from .._plots.recording import RawFit, Ridge
from .run import Run

_MOST_GROUPS = 4


def raw_fits(run: Run, data: Trajectories) -> list[RawFit]:
    """The strongest decay of each group of recordings, in the channel that most modes refer to."""
    found = survey(data, run.analysis.dt)
    if found.fit is None:
        return []
    model, stretches = found.fit
    analysis, dt, fits = run.analysis, run.analysis.dt, []
    channel = int(np.bincount([mode.observable for mode in analysis.modes]).argmax())
    keys = {peak.frequency / dt: peak.key for peak in found.peaks}
    for group in analysis.groups[:_MOST_GROUPS]:
        decay = next(k for k, stretch in enumerate(stretches) if stretch.recording in group)
        stretch, ridges = stretches[decay], []
        time = run.start + dt * np.arange(stretch.first, stretch.stop)
        for mode in analysis.modes:
            if (key := keys.get(mode.frequency)) is None:
                continue
            wave = found.modes[key]
            track, bottom = wave.track, wave.top - np.log(min(np.sqrt(wave.clarity) / 10, 300))
            rings = (track.times < len(time) - 1) & (track.logs[decay].real >= bottom)
            if rings.any():
                hertz = track.rates[decay, rings].imag / (2 * np.pi * dt)
                ridges.append(
                    Ridge(mode.number, mode.verdict, time[0] + dt * track.times[rings], hertz)
                )
        recording = run.recordings[stretch.recording]
        signal = recording.values[stretch.first : stretch.stop, channel]
        residual = found.components[:, channel] @ model.residual[decay, :, : len(time)]
        if ridges:
            fits.append(RawFit(recording.name, run.unit(channel), time, signal, residual, ridges))
    return fits
