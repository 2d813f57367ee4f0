"""Self-excited states with no embedder before them, taken as raw samples.

Such records dwell on their cycle, where a linear model of them says nothing of the equilibrium, and
takes each harmonic for a mode. So the fit of the raw samples gives the linear start too.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.arguments import read_frequencies, resolve_dt
from ..._data.trajectories import Source, Trajectories
from ..._decays.survey import Survey, survey
from ..._decays.verdicts import refine
from ..._foliation.fit.search import LONGEST_SEGMENT
from ..._foliation.linear.modal import RANK_TOLERANCE, ModalCoordinates
from ..._signal.spectrum import peak_meant
from ..plumbing.spacing import require_even_rows, require_timing
from .linear_start import Start

# U reads no direction that is weaker than this share of the strongest: it would amplify its misfit.
_FAINT = 0.02
# Of U, which can then remove harmonics up to this one
BARE_ORDER = 7


class Unfiltered:
    """Stands for an embedder whose window is one sample."""

    window_ = stride_ = 1

    def __init__(self, n_features: int) -> None:
        self._state = {"taps": np.eye(n_features)[None], "delay": 0, "scale": 1.0}

    def _survey(self, data: Trajectories) -> Survey:
        return survey(data, None)


def as_own_samples(data: Trajectories) -> Trajectories:
    """Any other data are returned as they are."""
    bare = data.sampling.readout is None and data.source is None and data.successors is None
    if not (bare and data.sampling.self_excited and data.n_features > 1):
        return data
    return replace(data, source=Source(data, Unfiltered(data.n_features), ()))


def start_on_mode(data: Trajectories, estimator: Any) -> Start | None:
    """U starts as the regression of the mode's z on the states. None if no mode is found."""
    assert data.source is not None
    if estimator.dt is None:
        require_timing(data)
    require_even_rows(data)
    dt, found = resolve_dt(estimator.dt, data.sampling), data.source.survey
    named = read_frequencies("frequency", estimator.frequency, dt, zero=True)
    peaks = [peak for peak in found.peaks if peak.key is not None]
    peak = peak_meant(peaks, named[0] * dt) if named else next(iter(peaks), None)
    if found.fit is None or peak is None or refine(found, peak.frequency) is None:
        return None
    wave, stretches = found.modes[peak.key or 0], found.fit.stretches
    x = np.vstack([data.values[s.recording][s.first : s.stop] for s in stretches]).astype(float)
    times = np.arange(wave.lengths.max())
    z = np.exp(wave.track.at(times)[0] - wave.top)[times < wave.lengths[:, None]]
    z, mean = np.column_stack([z.real, z.imag]), x.mean(axis=0)
    x -= mean
    rows = np.linalg.lstsq(x / found.scale, z - z.mean(axis=0), rcond=_FAINT)[0].T / found.scale
    plane = np.linalg.lstsq(x @ rows.T, x, rcond=None)[0].T
    _, sizes, axes = np.linalg.svd((x - x @ rows.T @ plane.T) / found.scale, full_matrices=False)
    axes = axes[sizes > RANK_TOLERANCE * np.sqrt(len(x))]
    across = axes / found.scale
    pole = np.exp(wave.rate)
    modal = ModalCoordinates(
        origin=mean - plane @ z.mean(axis=0),
        forward=np.vstack([rows, across - across @ plane @ rows]),
        backward=np.hstack([plane, (axes * found.scale).T]),
        eigenvalues=np.array([pole, pole.conjugate()]),
        transverse_step=np.empty((0, 0)),
        n_latent=2,
        n_active=2,
    )
    return Start(data.segments().cut(LONGEST_SEGMENT), None, modal, dt, [], None)
