"""An embedder, a foliation and a LocalFoliation as three steps of a stock Pipeline."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import skrom
from skrom import DFTEmbedder, InvariantFoliation, KoopmanEigenfunctions, LocalFoliation, backbone
from skrom.exceptions import DataError
from tests.truth import errors, exact

pytestmark = pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")


def both_forms(dt, foliation, **options):
    embed = ("embed", DFTEmbedder(dt=dt))
    chained = Pipeline([embed, ("foliation", foliation), ("local", LocalFoliation(**options))])
    return clone(chained), clone(Pipeline([embed, ("local", LocalFoliation(foliation, **options))]))


def assert_same_curve(model, other):
    curves = backbone(model), backbone(other)
    for name in ("amplitude", "frequency", "damping_ratio"):
        np.testing.assert_allclose(*(getattr(curve, name) for curve in curves), rtol=1e-7)
    assert curves[0].doubts == curves[1].doubts


@pytest.mark.parametrize(
    ("foliation", "options"),
    [
        (InvariantFoliation(5.0), {}),
        (KoopmanEigenfunctions(5.0), {}),
        (InvariantFoliation(5.0, order=1), {"local_dynamics": True}),
    ],
    ids=repr,
)
def test_three_steps_give_the_wrapped_model(foliation, options, decays):
    chained, wrapped = (m.fit(decays.X) for m in both_forms(decays.dt, foliation, **options))
    chained, x = pickle.loads(pickle.dumps(chained)), decays.X[0]
    assert_same_curve(chained, wrapped)
    for use in (
        lambda model: model.predict(x),
        lambda model: model.transform(x),
        lambda model: model.score(decays.X[1:]),
        lambda model: model[-1].relative_error(model[:-1].transform(x)),
        lambda model: skrom.forecast(model, x[:600], 100),
        lambda model: skrom.diagnose(model, decays.X).forecast,
        lambda model: skrom.bootstrap_backbone(model, decays.X, n_resamples=5).damping_band,
    ):
        np.testing.assert_array_equal(use(chained), use(wrapped))


def test_the_last_step_takes_bare_latent_coordinates(decays):
    chained, wrapped = (m.fit(decays.X) for m in both_forms(decays.dt, InvariantFoliation()))
    z, x = (np.asarray(model[:-1].transform(decays.X[0])) for model in (chained, wrapped))
    np.testing.assert_allclose(chained[-1].predict(z[:5]), wrapped[-1].predict(x[:5]), atol=1e-12)
    ahead = chained[-1].forecast(z[0], 9)
    np.testing.assert_allclose(ahead, wrapped[-1].forecast(x[0], 9), atol=1e-12)
    with pytest.raises(DataError, match="needs the states"):
        chained[-1].score(z)
    with pytest.raises(DataError, match="whole pipeline"):
        skrom.diagnose(chained[-1], z)


def test_a_parallel_search_scores_both_forms_alike(decays):
    chained, wrapped = both_forms(decays.dt, InvariantFoliation(5.0))
    grid = {"foliation__rank": [2], "foliation__dynamics_order": [1, 3], "local__kappa": [0.1, 0.4]}
    search = GridSearchCV(chained, grid, cv=2, n_jobs=2, error_score="raise").fit(decays.X)
    inner = {k if k.startswith("local") else f"local__{k}": v for k, v in grid.items()}
    other = GridSearchCV(wrapped, inner, cv=2).fit(decays.X)
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (search, other)), 1e-6)
    curve = backbone(search)
    assert max(errors(curve, *exact(curve.amplitude))) < 0.02
    loser = search.cv_results_["params"][np.argmin(search.cv_results_["mean_test_score"])]
    curve = backbone(chained.set_params(**loser).fit(decays.X))
    assert max(errors(curve, *exact(curve.amplitude))) > 0.2


@pytest.mark.parametrize("form", ["stack", "pairs"])
def test_states_need_no_embedder(form, orbits):
    data = (np.array(orbits.X),)
    if form == "pairs":
        data = np.vstack([x[:-1] for x in orbits.X]), np.vstack([x[1:] for x in orbits.X])
    foliation = InvariantFoliation(dt=orbits.dt, order=2)
    chained, wrapped = make_pipeline(clone(foliation), LocalFoliation()), LocalFoliation(foliation)
    assert_same_curve(chained.fit(*data), wrapped.fit(*data))
    assert chained.score(*data) == wrapped.score(*data)


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_data_frames_between_the_steps_change_nothing(container, decays):
    pytest.importorskip(container)
    x = pd.DataFrame({"tip": decays.X[0]})
    chained, wrapped = both_forms(decays.dt, InvariantFoliation(5.0), observable="tip")
    plain = clone(wrapped).fit(x)
    for model in (chained, wrapped):
        assert_same_curve(model.set_output(transform=container).fit(x), plain)
        assert model.score(x) == pytest.approx(plain.score(x), rel=1e-6)
        np.testing.assert_allclose(skrom.forecast(model, x, 9), skrom.forecast(plain, x, 9), 1e-6)


def test_cached_and_frozen_steps_change_nothing(decays, tmp_path):
    chained = both_forms(decays.dt, InvariantFoliation(5.0))[0].fit(decays.X)
    for _ in range(2):
        assert_same_curve(clone(chained).set_params(memory=str(tmp_path)).fit(decays.X), chained)
    frozen = make_pipeline(*map(FrozenEstimator, chained[:-1]), LocalFoliation())
    assert_same_curve(frozen.fit(decays.X), chained)


def test_a_cache_gives_no_curve_with_an_earlier_dt(decays, tmp_path):
    model = both_forms(decays.dt, InvariantFoliation())[0].set_params(memory=str(tmp_path))
    model.fit(decays.X).set_params(embed__dt=2 * decays.dt)
    with pytest.raises(DataError, match="another dt"):
        model.fit(decays.X)


def test_a_score_under_metadata_routing(decays):
    model = both_forms(decays.dt, InvariantFoliation())[0].fit(decays.X)
    with config_context(enable_metadata_routing=True):
        routed = clone(model).fit(decays.X).score(decays.X)
    assert routed == model.score(decays.X)
    with pytest.raises(ValueError, match="sample_weight is not supported"):
        model.score(decays.X, sample_weight=np.ones(3))


def test_a_local_foliation_refuses_what_it_cannot_decode(orbits):
    foliation = InvariantFoliation(dt=orbits.dt, order=1)
    z = foliation.fit_transform(orbits.X[-1])
    for changed in (2 * z, z[::2]):
        with pytest.raises(DataError, match="needs the states"):
            LocalFoliation().fit(changed)
    with pytest.raises(DataError, match="one of its own"):
        LocalFoliation(foliation).fit(z)
    with pytest.raises(DataError, match="later step dropped"):
        make_pipeline(foliation, StandardScaler(), LocalFoliation()).fit(orbits.X[-1])
