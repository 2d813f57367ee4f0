"""Inputs and parameters are set aside by the first step, and reach the later ones."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skrom import DFTEmbedder, InvariantFoliation, PCAEmbedder
from skrom._estimators.plumbing.validation import read_arrays
from skrom.exceptions import DataError

TIME = np.arange(1500) / 1000
DECAY = np.exp(-3 * TIME) * np.sin(2 * np.pi * 31 * TIME)
TABLES = [pd.DataFrame({"torque": torque, "tip": DECAY}) for torque in (1.0, 2.5)]


@pytest.mark.parametrize("stacked", [False, True])
def test_parameters_reach_the_next_step(stacked):
    X, column = (np.stack(TABLES), 0) if stacked else (TABLES, "torque")
    states = DFTEmbedder(dt=1e-3, parameters=[column]).fit_transform(X)
    np.testing.assert_allclose(states[0], DFTEmbedder(dt=1e-3).fit_transform([DECAY, DECAY])[0])
    data = read_arrays(pickle.loads(pickle.dumps(states)))[0]
    assert data.parameters.tolist() == data.source.trajectories.parameters.tolist() == [[1], [2.5]]
    assert read_arrays(states[1][10:])[0].parameters.tolist() == [[2.5]]


def test_inputs_stay_with_their_rows():
    embedder = PCAEmbedder(dt=1e-3, inputs=0)
    states = embedder.fit_transform(np.c_[TIME, DECAY])
    expected = TIME[embedder.sample_indices(len(TIME))]
    np.testing.assert_array_equal(read_arrays(states[5:40])[0].inputs[0][:, 0], expected[5:40])


@pytest.mark.parametrize("step", [DFTEmbedder, InvariantFoliation])
@pytest.mark.parametrize(
    ("named", "cause"),
    [
        ({"inputs": ["force"]}, "positions or names"),
        ({"inputs": [0], "parameters": ["torque"]}, "twice"),
        ({"inputs": [0, 1]}, "responses beside"),
        ({"parameters": ["tip"]}, "changes within"),
    ],
)
def test_wrong_columns_are_refused(step, named, cause):
    with pytest.raises(DataError, match=cause):
        step(**named).fit(TABLES)
