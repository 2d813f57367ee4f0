"""The curve, the forecasts and the score of a sensor's mode come from one S."""

import threading

import numpy as np
import pytest
from scipy.integrate import odeint
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

import skrom
from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation, backbone, forecast
from skrom._data.threads import one_blas_thread
from skrom.exceptions import DoubtfulFitWarning


def decay_against_curve(model, x, dt):
    """The forecast's decay rate from the top of a hit, over the curve's at equal amplitudes."""
    window, curve = model[0].window_, backbone(model)
    ahead = forecast(model, x[:window], len(x) - window)
    ahead = ahead - model[0].inverse_transform(model[-1].equilibrium_[None])
    taper = np.blackman(round(8 / (curve.frequency.min() * dt)))
    step = len(taper) // 4
    rms = np.sqrt(np.convolve(ahead**2, taper / taper.sum(), "valid")[::step])
    rates, on_curve = -np.diff(np.log(rms)) / (step * dt), curve.at(np.sqrt(rms[1:] * rms[:-1]))
    ratios = rates / (2 * np.pi * on_curve.frequency * on_curve.damping_ratio)
    assert np.isfinite(ratios).sum() > 5
    return ratios[np.isfinite(ratios)]


def test_a_forecast_decays_along_the_curve_of_a_joint():
    def law(state, _):
        x, v = state
        return [v, -x - 0.3 * x**3 - (0.01 + 0.03 * abs(v)) * v]

    x = odeint(law, [1.0, 0.0], 0.2 * np.arange(3000), rtol=1e-9)[:, 0]
    x = x + 1e-3 * np.random.default_rng(0).standard_normal(len(x))
    model = make_pipeline(DFTEmbedder(dt=0.2), LocalFoliation()).fit(x)
    assert model[-1].refined_
    np.testing.assert_allclose(decay_against_curve(model, x, 0.2), 1, atol=0.03)
    z = model.transform(x)
    np.testing.assert_allclose(model[-1].transform(model[-1].inverse_transform(z)), z, atol=1e-9)


@pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")
def test_the_clamped_beam_is_forecast_along_its_curve(shared_data):
    x = np.load(shared_data / "measured" / "clamped_beam.npz")["x"].ravel()
    model = skrom.analyze(x, 1 / 1024).trusted[0].model
    np.testing.assert_allclose(decay_against_curve(model, x, 1 / 1024), 1, atol=0.03)


def test_the_order_and_kappa_shape_the_model_but_not_its_curve(decays):
    choices = [(1, "auto"), (3, "auto"), (1, 0.1), (1, 0.4)]
    models = [
        make_pipeline(
            DFTEmbedder(dt=decays.dt), InvariantFoliation(order=order), LocalFoliation(kappa=k)
        )
        for order, k in choices
    ]
    scores = [model.fit(decays.X).score(decays.X) for model in models]
    assert len(set(scores[:3])) == 3 and min(scores) > -0.01
    assert [model[-1].kappa_ for model in models[2:]] == [0.1, 0.4]
    for model in models:
        np.testing.assert_array_equal(model[1].eigenvalues_, model[2].eigenvalues_)
        np.testing.assert_array_equal(backbone(model).frequency, backbone(models[0]).frequency)


def test_refine_reaches_a_foliation_that_came_before(decays):
    embedder, foliation = DFTEmbedder(dt=decays.dt), InvariantFoliation(order=1)
    chained = make_pipeline(embedder, foliation, LocalFoliation(refine=False)).fit(decays.X)
    wrapped = make_pipeline(embedder, LocalFoliation(foliation, refine=False)).fit(decays.X)
    assert not chained[-1].refined_
    np.testing.assert_array_equal(chained.predict(decays.X[0]), wrapped.predict(decays.X[0]))


@pytest.fixture(scope="module")
def coupled():
    """A fast mode that dies early, and stiffens the slow one while it rings."""

    def law(state, _):
        a, b, u, v = state
        spring = 0.5 * (a + b) ** 3
        return [u, v, -0.006 * u - a - spring, -0.2 * v - 41.0 * b - spring]

    times, starts = 0.05 * np.arange(10_000), [(1.5, 0.7, 0, 0), (1.0, 0.9, 0, 0)]
    return [odeint(law, start, times, rtol=1e-9)[:, :2].sum(axis=1) for start in starts]


def from_the_first_window(model, x):
    start = model[0].window_
    return np.abs(forecast(model, x[:start], len(x) - start) - x[start:]).mean() / x[start:].max()


def test_the_encoder_grows_until_it_forecasts_from_the_first_window(coupled):
    model = make_pipeline(DFTEmbedder(dt=0.05), LocalFoliation()).fit(coupled)
    assert model[-1].foliation_.order_ > 1 and not model[-1].doubts_
    assert max(from_the_first_window(model, x) for x in coupled) < 0.05


def test_a_model_that_misses_its_own_records_says_so(coupled):
    model = make_pipeline(DFTEmbedder(dt=0.05), LocalFoliation(InvariantFoliation(order=1)))
    with pytest.warns(DoubtfulFitWarning, match="first window"):
        model.fit(coupled)
    with pytest.warns(DoubtfulFitWarning, match="first window"):
        assert max(from_the_first_window(model, x) for x in coupled) > 0.2


def test_threads_that_overlap_leave_blas_as_it_was():
    entered, leave = threading.Event(), threading.Event()

    def other():
        with one_blas_thread():
            entered.set()
            leave.wait(10)

    def sizes():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        before, thread = sizes(), threading.Thread(target=other)
        with one_blas_thread():
            thread.start()
            entered.wait(10)
            assert sizes() == {1}
        leave.set()
        thread.join()
        assert sizes() == before
