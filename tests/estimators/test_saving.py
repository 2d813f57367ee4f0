"""Saved models: today's in a new process, and those of every released format."""

import io
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skrom
from skrom._estimators.plumbing.base import FORMAT
from tests.saved.make import FOLDER, examples, outputs
from tests.saved.make_pipelines import results
from tests.saved.make_results import recordings
from tests.truth import exact, make_decays, make_orbits

pytestmark = pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")
SAVED = sorted(FOLDER.glob("format-*/*.joblib"))
RELEASED = range(1, len(list(FOLDER.glob("format-*"))) + 1)
RESULTS = [FOLDER / f"format-{number}" / "results" for number in RELEASED]
CHILD = """
import sys, joblib
jobs = joblib.load(sys.argv[1])
joblib.dump([model.transform(x).tolist() for model, x in jobs], sys.argv[2])
"""


@pytest.fixture(scope="module")
def fitted(decays):
    pipeline = make_pipeline(skrom.DFTEmbedder(dt=decays.dt), skrom.LocalFoliation())
    search = GridSearchCV(pipeline, {"localfoliation__order": [1, 3]}, cv=2)
    models = [*examples(), ("pipeline", pipeline, decays.X), ("search", search, decays.X)]
    return [(model.fit(X), X[0]) for _, model, X in models]


def test_a_new_process_gives_identical_output(fitted, tmp_path):
    joblib.dump(fitted, tmp_path / "in")
    subprocess.run([sys.executable, "-c", CHILD, tmp_path / "in", tmp_path / "out"], check=True)
    assert joblib.load(tmp_path / "out") == [model.transform(x).tolist() for model, x in fitted]


def private_modules_of(saved):
    modules = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(saved))).load()
    assert "skrom" in modules
    return {module for module in modules if module.startswith("skrom.")}


def test_saved_state_names_no_private_module(fitted):
    analyses = [joblib.load(folder / "analysis.joblib") for folder in RESULTS]
    assert private_modules_of([analyses, [model for model, _ in fitted]]) == set()


@pytest.mark.parametrize(
    "kind",
    [
        skrom.LocalFoliation,
        skrom.PolynomialAutoencoder,
        skrom.DFTEmbedder,
        skrom.PCAEmbedder,
        skrom.KoopmanEigenfunctions,
    ],
)
def test_the_training_data_are_not_kept(kind):
    X = make_orbits(n_orbits=40, length=400).X
    assert len(pickle.dumps(kind().fit(X))) < 0.15 * np.array(X).nbytes


def test_a_pipeline_keeps_neither_recordings_nor_states():
    X, dt = make_decays(lengths=[1500] * 30)
    steps = skrom.DFTEmbedder(dt=dt), skrom.InvariantFoliation(order=1), skrom.LocalFoliation()
    assert len(pickle.dumps(make_pipeline(*steps).fit(X))) < 0.1 * np.array(X).nbytes


def test_a_newer_format_is_refused(fitted):
    for model, _ in fitted[:-2]:
        state = model.__getstate__() | {"format": FORMAT + 1}
        with pytest.raises(ValueError, match="Upgrade skrom"):
            type(model)().__setstate__(state)


def test_every_format_has_a_saved_model_of_every_class():
    for number in RELEASED:
        classes = {type(joblib.load(path)) for path in FOLDER.glob(f"format-{number}/*.joblib")}
        assert len(classes) == 6


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_model_still_gives_its_output(path):
    model, expected = joblib.load(path), np.load(path.with_suffix(".npz"))
    for name, values in outputs(model, expected["x"]).items():
        np.testing.assert_allclose(values, expected[name], atol=1e-9)
    assert repr(clone(model)) == repr(model)
    if path.stem in ("local", "autoencoder"):
        curve = skrom.backbone(model, 0)
        np.testing.assert_allclose(curve.frequency, exact(curve.amplitude)[0], rtol=2e-3)


@pytest.mark.parametrize("number", RELEASED[1:])
@pytest.mark.parametrize("name", ["hammer", "inputs", "family"])
def test_a_released_pipeline_still_gives_its_results(number, name):
    saved = joblib.load(FOLDER / f"format-{number}" / "pipelines" / f"{name}.joblib")
    model = make_pipeline(*saved["steps"])
    np.testing.assert_allclose(model.predict(saved["x"]), saved["predict"], atol=1e-9)
    now, then = results(name, model), saved["results"]
    np.testing.assert_allclose(now[0].damping_band, then[0].damping_band, rtol=1e-4)
    assert now[1].peak_amplitude.max() == pytest.approx(then[1].peak_amplitude.max(), rel=1e-3)
    assert now[2].mac(then[2]) == pytest.approx(1)
    assert private_modules_of(saved) == set()


@pytest.mark.parametrize("number", RELEASED[2:])
def test_a_released_limit_cycle_is_still_forecast(number):
    saved = joblib.load(FOLDER / f"format-{number}" / "pipelines" / "cycle.joblib")
    steps, history, future, cycle = saved
    model = make_pipeline(*steps)
    np.testing.assert_allclose(skrom.forecast(model, history, 400), future, atol=1e-5)
    assert skrom.backbone(model).limit_cycles[0].amplitude == pytest.approx(cycle.amplitude)
    assert private_modules_of(saved) == set()


@pytest.mark.parametrize("folder", RESULTS, ids=lambda folder: folder.parent.name)
def test_a_released_analysis_opens_whole(folder):
    analysis = joblib.load(folder / "analysis.joblib")
    (mode, harmonic), hits = analysis.modes, recordings()[0]
    curve, expected = mode.backbone, np.load(folder / "expected.npz")["analysis"]
    np.testing.assert_array_equal(
        [curve.amplitude, curve.frequency, *curve.damping_band.T], expected
    )
    np.testing.assert_allclose(skrom.backbone(mode.model).amplitude, curve.amplitude, 1e-7)
    assert analysis.trusted == (mode,) and len(analysis.plot(Figure()).axes) == 2
    assert len(mode.diagnostics.plot(Figure()).axes) == 5
    assert "harmonic" in harmonic.doubts[0] and harmonic.doubts[0].code in ("harmonic", "other")
    assert skrom.backbone(harmonic.model).doubts == harmonic.doubts
    again = skrom.backbone(clone(mode.model).fit(hits)).at(curve.amplitude[50])
    assert mode.model[-1].observable == "tip"
    assert again.frequency[0] == pytest.approx(curve.frequency[50], rel=1e-3)


@pytest.mark.parametrize("folder", RESULTS, ids=lambda folder: folder.parent.name)
def test_a_released_embedder_output_keeps_its_timing(folder):
    states = joblib.load(folder / "states.joblib")
    np.testing.assert_array_equal(np.vstack(states), np.load(folder / "expected.npz")["states"])
    for chosen in (states, [x[np.arange(0, len(x), 2)] for x in states]):
        curve = skrom.backbone(skrom.LocalFoliation().fit(chosen))
        np.testing.assert_allclose(curve.frequency, exact(curve.amplitude)[0], rtol=2e-3)
