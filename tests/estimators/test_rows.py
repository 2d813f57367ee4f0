"""Rows that are selected or changed between two steps give the true frequency, or an error."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation, backbone, diagnose, forecast, io
from skrom._estimators.plumbing.validation import read_arrays
from skrom.exceptions import DataError, DataWarning
from tests.truth import make_decays

pytestmark = pytest.mark.filterwarnings("ignore::skrom.exceptions.DoubtfulFitWarning")
X, DT = make_decays()
EMBEDDER = DFTEmbedder(dt=DT, stride=3).fit(X)
STATES = EMBEDDER.transform(X[0])
FRAME = DFTEmbedder(dt=DT, stride=3).fit(X).set_output(transform="pandas").transform(X[0])
ROWS = np.arange(len(STATES))
RIGHT = {
    "slice": lambda: STATES[::2],
    "positions": lambda: STATES[ROWS[::2]],
    "list": lambda: STATES[list(ROWS[::3]), ...],
    "mask": lambda: STATES[ROWS % 2 == 1, :],
    "twice": lambda: (2 * STATES)[::2][ROWS[:180:2]],
    "gap": lambda: STATES[np.r_[0:150:2, 201 : len(ROWS) : 2]],
    "columns": lambda: STATES[::2, :2],
    "product": lambda: STATES[::2] @ np.eye(STATES.shape[1])[:, :2],
    "stack": lambda: EMBEDDER.transform(np.array([x[:1300, None] for x in X]))[1:][:, ROWS[:300:2]],
    "pickled": lambda: pickle.loads(pickle.dumps(STATES[ROWS[::2]])),
    "iloc": lambda: FRAME.iloc[::2],
    "renumbered": lambda: FRAME.iloc[::2].reset_index(drop=True),
    "scaled frame": lambda: 2 * FRAME.iloc[1::2],
    "frame columns": lambda: FRAME.iloc[::2, [1, 0]],
}
REFUSED = {
    "reversed": lambda: STATES[::-1],
    "uneven": lambda: STATES[np.random.default_rng(0).random(len(ROWS)) < 0.5],
    "aliased": lambda: STATES[::9],
    "take": lambda: STATES.take(ROWS[::2], axis=0),
    "sampled": lambda: FRAME.sample(frac=1, random_state=0),
    "scaled and renumbered": lambda: 2 * FRAME.iloc[::2].reset_index(drop=True),
    "averaged": lambda: FRAME.groupby(ROWS // 2).mean(),
    "scaler": lambda: StandardScaler().set_output(transform="pandas").fit_transform(FRAME),
}


def hertz(*data, **options):
    return InvariantFoliation(order=1, **options).fit(*data).frequencies_[0]


@pytest.mark.parametrize("case", RIGHT)
def test_a_selection_keeps_the_frequency(case):
    assert hertz(RIGHT[case]()) == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("case", REFUSED)
def test_rows_with_no_known_step_are_refused(case):
    with pytest.raises(DataError, match=r"unevenly|alias|loses the time"):
        hertz(REFUSED[case]())


@pytest.mark.parametrize("lag", [1, 2])
def test_the_step_of_pairs_is_that_from_x_to_y(lag):
    for rows in (ROWS[:-lag:3], np.random.default_rng(0).permutation(ROWS[:-lag])):
        assert hertz(STATES[rows], STATES[rows + lag]) == pytest.approx(5, rel=0.01)


def test_a_scaler_is_refused_unless_dt_is_stated():
    model = make_pipeline(DFTEmbedder(dt=DT, stride=3), StandardScaler(), LocalFoliation())
    with pytest.raises(DataError, match=r"dt=0\.015"):
        model.fit(X[0])
    model.set_params(localfoliation__foliation=InvariantFoliation(dt=0.015))
    assert model.fit(X[0])[-1].frequencies_[0] == pytest.approx(5, rel=0.01)


def test_a_step_that_thins_the_states_gives_a_curve_but_no_samples():
    thin = FunctionTransformer(lambda states: states[::2])
    model = make_pipeline(DFTEmbedder(dt=DT, stride=3), thin, LocalFoliation()).fit(X[0])
    assert backbone(model).frequency[0] == pytest.approx(5, rel=0.01)
    for use in (lambda: forecast(model, X[0], 10), lambda: diagnose(model, X[0])):
        with pytest.raises(DataError, match="leaves out states"):
            use()


def test_polars_rows_are_refused_unless_dt_is_stated():
    pytest.importorskip("polars")
    states = DFTEmbedder(dt=DT, stride=3).set_output(transform="polars").fit_transform(X[0])
    assert hertz(states) == pytest.approx(5, rel=0.01)
    with pytest.raises(DataError, match="loses the time"):
        hertz(states[::2])
    assert hertz(states[::2, :2], dt=0.03) == pytest.approx(5, rel=0.01)


def test_any_rows_are_predicted_but_only_steps_of_the_model_are_scored():
    model = LocalFoliation().fit(STATES)
    for rows in ([7], [0, 5, 10], [9, 2, 4]):
        np.testing.assert_allclose(model.predict(STATES[rows]), model.predict(STATES)[rows], 1e-6)
    with pytest.raises(DataError, match="disagrees"):
        model.score(STATES[::2])
    with pytest.raises(DataError, match="1 sample"):
        model.score(STATES[:1])
    every = DFTEmbedder(dt=DT, stride=1).fit_transform(X[0])
    with pytest.raises(DataError, match="model's step"):
        InvariantFoliation(order=1).fit(every).score(every[::2])


@given(st.integers(0, 50), st.integers(1, 5), st.integers(1, 5), st.booleans())
def test_steps_multiply(first, outer, inner, as_frame):
    chosen = FRAME.iloc[first::outer] if as_frame else STATES[ROWS[first::outer]]
    data = read_arrays(chosen[::inner])[0]
    assert data.dt == pytest.approx(3 * DT * outer * inner)
    assert (data.source is None) == ((first, outer, inner) != (0, 1, 1))


def test_states_lead_back_to_their_recordings():
    hits = [io.Recording(x[:, None], DT, ["tip"], ["g"], f"{k}.csv") for k, x in enumerate(X)]
    embedder = DFTEmbedder()
    states = embedder.fit_transform(hits)
    for chosen, kept in (
        (states, [0, 1, 2]),
        (states[:0:-1], [2, 1]),
        (pickle.loads(pickle.dumps(states)), [0, 1, 2]),
        ([embedder.transform(hit) for hit in hits], [0, 1, 2]),
    ):
        source = read_arrays(chosen)[0].source
        raw = source.trajectories
        assert (raw.channels, raw.units, raw.dt) == (("tip",), ("g",), DT)
        assert raw.names == tuple(f"{k}.csv" for k in kept)
        np.testing.assert_array_equal(np.vstack(raw.values)[:, 0], np.hstack([X[k] for k in kept]))
        assert source.survey is source.survey and len(source.survey.spans) == len(kept)
        assert source.step.window_ == embedder.window_


def test_any_change_parts_states_from_their_recordings():
    x = X[0].copy()
    states, edited, other = EMBEDDER.transform(x), EMBEDDER.transform(x), 2 * FRAME
    edited[3, 0] = 0
    mixed = [states, DFTEmbedder(4.9, dt=DT, stride=3).fit_transform(X[1])]
    assert read_arrays(states)[0].source and read_arrays(FRAME.copy())[0].source
    assert not any(read_arrays(changed)[0].source for changed in (edited, other, states + 1, mixed))
    x[0] = 0
    assert read_arrays(states)[0].source is None


def test_messages_name_the_file():
    clipped = io.Recording(np.clip(X[0], -0.6, 0.6)[:, None], DT, ["tip"], [""], "hard.csv")
    short = io.Recording(X[0][:20, None], DT, ["tip"], [""], "short.csv")
    with pytest.warns(DataWarning, match=r"^hard\.csv is clipped"):
        DFTEmbedder().fit([clipped])
    with pytest.raises(DataError, match=r"^short\.csv has 20 samples"):
        EMBEDDER.transform([clipped, short])
