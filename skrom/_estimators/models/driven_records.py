"""Records with inputs: what an embedder needs of them, and how later steps get them back."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from ..._data.trajectories import Trajectories
from ..._decays.survey import Survey
from ..._inputs.spectra import mean_spectrum, strongest_period
from ..._signal.spectrum import Peak
from ..._typing import Array
from ...exceptions import DataError
from ..plumbing.spacing import require_even_rows
from ..plumbing.validation import has_more_channels_than_samples, transposed_message

_MOST_PEAKS, _MOST_TAPS = 6, 33
NEEDS_THE_RECORDS = (
    "A model with inputs is fitted to the recordings themselves, and only an embedder's unchanged "
    "output brings them. Put the embedder first in a pipeline, with nothing between it and the "
    "model, and select rows before it."
)


def require_motion(data: Trajectories) -> None:
    assert data.inputs is not None
    if max(map(len, data.values)) < 6:
        raise DataError(
            f"{data.name(0)} has {len(data.values[0])} sample(s), too few for a model. Pass "
            "recordings that are many periods long."
        )
    if not any(np.ptp(x, axis=0).any() for x in data.values):
        raise DataError("Every channel is constant. Check the sensors, and the columns passed.")
    varies = np.any([np.ptp(u, axis=0) > 0 for u in data.inputs], axis=0)
    if not varies.all():
        raise DataError(
            f"The input {data.sampling.input_names[np.argmin(varies)]} is constant, so it excites "
            "nothing. Name the force's column, or for free decays name no input."
        )


def survey_driven(data: Trajectories) -> Survey:
    """Every sample counts, and the bands are the peaks of the responses' spectrum."""
    require_motion(data)
    if has_more_channels_than_samples(data):
        raise DataError(transposed_message(data))
    whole = np.vstack(list(data.values))
    mean, scale = whole.mean(axis=0, dtype=float), whole.std(axis=0, dtype=float)
    scale = np.where(scale > 1e-13 * np.abs(mean), scale, scale.max())
    records = [(x - mean) / scale for x in data.values]
    period = strongest_period(records)
    cycles, power = mean_spectrum(records, min(round(16 * period), max(map(len, records))))
    found = signal.find_peaks(np.log(power + 1e-4 * power.max()), prominence=1.0)[0]
    found = found[found > 2]
    found = found[np.argsort(-power[found])][:_MOST_PEAKS]
    # A short decay time keeps the window short, as the input changes the state within it.
    peaks = [Peak(cycles[k], power[k], decay_time=3 * period) for k in found]
    peaks = peaks or [Peak(min(1 / period, 0.4), 1.0, decay_time=3 * period)]
    spans = np.array([(k, 0, len(x)) for k, x in enumerate(records)])
    return Survey(
        mean, scale, period, spans, records, peaks, False, [], None, None, np.diag(scale), []
    )


class Records(NamedTuple):
    """The recordings behind some states. Row j of the states stands for `delay + j * stride`."""

    raw: Trajectories
    states: Trajectories
    delay: int = 0
    stride: int = 1
    window: int = 1

    @property
    def inputs(self) -> list[Array]:
        return list(self.raw.inputs or ())

    def inputs_at_rows(self, k: int) -> Array:
        return self.inputs[k][self.delay :: self.stride][: len(self.states.values[k])]

    def features(self, k: int) -> Array:
        """What the encoder sees: each state, and the inputs in its window."""
        states = self.states.values[k]
        taps = np.unique(np.linspace(0, self.window - 1, _MOST_TAPS).astype(int))
        windows = self.inputs[k][self.stride * np.arange(len(states))[:, None] + taps]
        return np.hstack([states, windows.reshape(len(states), -1), np.ones((len(states), 1))])


def records_of(states: Trajectories) -> Records:
    if states.successors is not None:
        raise DataError("A model with inputs needs whole recordings. Pass them as X, and no y.")
    require_even_rows(states)
    if states.sampling.readout is None and states.inputs is not None and not states.sampling.bands:
        return Records(states, states)
    if states.source is None or states.source.trajectories.inputs is None:
        raise DataError(NEEDS_THE_RECORDS)
    step = states.source.step
    raw = states.source.trajectories
    return Records(raw, states, step._state["delay"], step.stride_, step.window_)
