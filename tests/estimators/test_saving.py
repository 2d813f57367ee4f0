"""Saved models: today's in a new process, and those of every released format."""

import io
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skrom
from skrom._estimators.base import FORMAT
from tests.saved.make import FOLDER, examples, outputs
from tests.truth import exact, make_orbits

pytestmark = pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")
SAVED = sorted(FOLDER.glob("format-*/*.joblib"))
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


def test_saved_state_names_no_private_module_and_no_function(fitted):
    modules = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    for model, _ in fitted:
        Spy(io.BytesIO(pickle.dumps(model))).load()
    assert {module for module in modules if module.startswith("skrom")} == {"skrom"}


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


def test_a_newer_format_is_refused(fitted):
    for model, _ in fitted[:-2]:
        state = model.__getstate__() | {"format": FORMAT + 1}
        with pytest.raises(ValueError, match="Upgrade skrom"):
            type(model)().__setstate__(state)


def test_every_format_has_a_saved_model_of_every_class():
    for number in range(1, FORMAT + 1):
        classes = {type(joblib.load(path)) for path in FOLDER.glob(f"format-{number}/*.joblib")}
        assert len(classes) == 6


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_model_still_gives_its_output(path):
    model, expected = joblib.load(path), np.load(path.with_suffix(".npz"))
    for name, values in outputs(model, expected["x"]).items():
        np.testing.assert_allclose(values, expected[name], atol=1e-9)
    if path.stem in ("local", "autoencoder"):
        curve = skrom.backbone(model, 0)
        np.testing.assert_allclose(curve.frequency, exact(curve.amplitude)[0], rtol=2e-3)
