"""Stock cross-validation and searches, with no custom scorer or splitter."""

import joblib
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation, PCAEmbedder, backbone
from skrom._estimators import foliation
from skrom.exceptions import DataError
from tests.truth import errors, exact, make_decays, ring

pytestmark = pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")


def pipeline(dt):
    rom = LocalFoliation(InvariantFoliation(frequency=5.0))
    return Pipeline([("embed", DFTEmbedder(dt=dt)), ("rom", rom)])


def test_a_parallel_search_over_every_step(decays):
    grid = {
        "embed__window": [121, 241],
        "rom__foliation__rank": [2],
        "rom__foliation__order": [2, 3],
        "rom__kappa": [0.2],
    }
    search = GridSearchCV(pipeline(decays.dt), grid, cv=3, n_jobs=2).fit(decays.X)
    assert np.all(search.cv_results_["mean_test_score"] > -0.05)
    curve = backbone(search)
    assert max(errors(curve, *exact(curve.amplitude))) < 0.02


def test_the_winner_of_a_search_has_the_right_curve_and_the_loser_a_wrong_one(decays):
    model = pipeline(decays.dt).set_params(rom__refine=False, rom__foliation__order=1)
    search = GridSearchCV(model, {"rom__foliation__dynamics_order": [1, 3]}, cv=2).fit(decays.X)
    loser = search.cv_results_["params"][np.argmin(search.cv_results_["mean_test_score"])]
    right, wrong = backbone(search), backbone(model.set_params(**loser).fit(decays.X))
    assert max(errors(right, *exact(right.amplitude))) < 0.02
    assert max(errors(wrong, *exact(wrong.amplitude))) > 0.2


def test_a_search_on_a_dask_cluster(decays):
    distributed = pytest.importorskip("distributed")
    grid = {"rom__foliation__dynamics_order": [1, 3]}
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask"),
    ):
        search = GridSearchCV(pipeline(decays.dt), grid, cv=3, n_jobs=-1).fit(decays.X)
    assert stream.data
    assert search.best_params_ == {"rom__foliation__dynamics_order": 3}


def test_a_search_over_kappa_fits_each_foliation_once(orbits, tmp_path, monkeypatch):
    calls, fit = [], foliation.fit_foliation
    monkeypatch.setattr(foliation, "fit_foliation", lambda *a: calls.append(a) or fit(*a))
    model = LocalFoliation(InvariantFoliation(order=2), memory=str(tmp_path))
    GridSearchCV(model, {"kappa": [0.1, 0.2, 0.4]}, cv=2, refit=False).fit(orbits.X)
    assert len(calls) == 2


def test_a_diverging_candidate_gets_a_finite_bad_score(orbits):
    model = LocalFoliation(InvariantFoliation(dynamics="dense", dynamics_order=5)).fit(orbits.X[:3])
    assert -10 <= model.score([30 * x for x in orbits.X[-2:]]) < -0.5


def one_long_recording(kind):
    z = ring(np.arange(6000) / 200, 1.0, zeta=0.003, shift=0.01)
    noise = 1e-3 * np.random.default_rng(0).standard_normal((6000, 2))
    if kind == "states":
        return LocalFoliation(InvariantFoliation(dt=1 / 200)), np.column_stack(
            [z.real, z.imag]
        ) + noise
    embedder = DFTEmbedder if kind == "dft" else PCAEmbedder
    return make_pipeline(embedder(dt=1 / 200), LocalFoliation()), z.real + noise[:, 0]


@pytest.mark.parametrize("kind", ["states", "dft", "pca"])
def test_one_recording_is_cross_validated_by_blocks(kind):
    scores = cross_val_score(*one_long_recording(kind), cv=4, error_score="raise")
    assert np.all(scores > -0.2) and np.median(scores) > -0.02


@pytest.mark.parametrize("kind", ["states", "dft", "pca"])
@pytest.mark.parametrize("n_splits", [2, 5])
def test_shuffled_folds_are_refused(kind, n_splits):
    folds = KFold(n_splits, shuffle=True, random_state=0)
    with pytest.raises(DataError, match="shuffled"):
        cross_val_score(*one_long_recording(kind), cv=folds, error_score="raise")


def test_shuffled_rows_are_not_scored(orbits):
    model = InvariantFoliation().fit(orbits.X)
    with pytest.raises(DataError, match="shuffled"):
        model.score(np.random.default_rng(0).permutation(np.vstack(orbits.X)))


def test_the_score_compares_embeddings_fairly():
    train, test = make_decays(noise=0.02), make_decays(noise=0.02, seed=1)
    smooth_but_wrong = {"embed__window": 401, "rom__foliation__dynamics_order": 1}
    rough_but_right = {"embed__window": 81, "rom__foliation__dynamics_order": 3}
    wrong, right = (
        pipeline(train.dt).set_params(**choice).fit(train.X).score(test.X)
        for choice in (smooth_but_wrong, rough_but_right)
    )
    assert right > wrong / 3
