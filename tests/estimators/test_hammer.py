"""The hammer's column is kept apart from the responses."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skrom import DFTEmbedder, PCAEmbedder, analyze
from skrom._mathematics.pulses import find_pulses
from skrom.exceptions import DataError, DataWarning

TIME = np.arange(1500) / 1000
FORCE = np.zeros(1500)
FORCE[50:57] = np.sin(np.pi * np.arange(7) / 6)
RINGING = np.convolve(FORCE, np.exp(-3 * TIME) * np.sin(2 * np.pi * 31 * TIME))[:1500]


@pytest.mark.parametrize("embedder", [DFTEmbedder, PCAEmbedder])
def test_the_states_are_those_of_the_responses_alone(embedder):
    table = pd.DataFrame({"force": FORCE, "tip": RINGING})
    fitted = pickle.loads(pickle.dumps(embedder(dt=1e-3, hammer="force").fit(table)))
    np.testing.assert_allclose(fitted.transform(table), embedder(dt=1e-3).fit_transform(RINGING))


@pytest.mark.parametrize(
    ("hammer", "cause"), [(1, "no short pulse"), (2, "position"), ("f", "position")]
)
def test_a_wrong_column_is_refused(hammer, cause):
    with pytest.raises(DataError, match=cause):
        DFTEmbedder(dt=1e-3, hammer=hammer).fit(np.c_[FORCE, RINGING])


def test_a_pulse_keeps_its_spectrum_under_an_offset_and_a_change_of_sign():
    (pulse,) = find_pulses(3.0 - FORCE)
    assert pulse.centre == pytest.approx(53)
    assert pulse.spectrum(0.2) == pytest.approx(-FORCE @ np.exp(-0.2j * (np.arange(1500) - 53)))


def test_analyze_tells_of_a_double_hit():
    both = np.c_[FORCE, RINGING]
    with pytest.warns(DataWarning, match="double hit"):
        analyze(both + 0.5 * np.roll(both, 9, axis=0), 1e-3, hammer=0, n_jobs=1)
