"""Models with inputs, against the equations that made their records."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.shaken import TwoMasses, fine_times, random_force, sweep, with_noise
from skrom import (
    DFTEmbedder,
    InvariantFoliation,
    KoopmanEigenfunctions,
    LocalFoliation,
    PCAEmbedder,
    backbone,
    bootstrap_backbone,
    forced_response,
    forecast,
    mode_shape,
)
from skrom._cli import main
from skrom._inputs.shooting import cut, normal_equations, shoot
from skrom._inputs.system import System, with_lags
from skrom.exceptions import DataError, DoubtfulFitWarning, ExtrapolationWarning
from tests.cli.common import rows_of

DT, MASSES = 0.4, TwoMasses(damper=0.04)


def shaken(n_samples, rms, seed, masses=MASSES, dt=DT):
    return masses.respond(random_force(n_samples, dt, rms, np.random.default_rng(seed)), dt)


def noisy(record):
    return with_noise(record, 0.01, np.random.default_rng(0))


def for_signals(*steps, dt=DT):
    return make_pipeline(PCAEmbedder(dt=dt, inputs=[0]), *steps, LocalFoliation())


def relative(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2) / np.mean(truth**2))


@pytest.fixture(scope="module")
def record():
    return noisy(shaken(3000, 0.14, 0))


@pytest.fixture(scope="module")
def model(record):
    return for_signals().fit(record[:, :2])


@pytest.fixture(scope="module")
def truth():
    return MASSES.backbone(0.65)


def assert_close(curve, truth):
    exact = truth.at(curve.amplitude)
    assert curve.amplitude[-1] > 0.35
    assert np.abs(curve.frequency - exact.frequency).max() < 0.03 * np.ptp(exact.frequency)
    np.testing.assert_allclose(curve.damping_ratio, exact.damping_ratio, rtol=0.05)
    low, high = curve.damping_band.T
    assert np.mean((low < exact.damping_ratio) & (exact.damping_ratio < high)) > 0.7


def test_a_random_force_gives_the_backbone_and_both_modes(model, record, truth):
    assert_close(backbone(model), truth)
    np.testing.assert_allclose(2 * np.pi * model[-1].frequencies_, [1, 3**0.5], rtol=0.003)
    assert backbone(model, frequency=0.27).damping_ratio[0] == pytest.approx(0.0346, rel=0.05)
    widths = [
        np.ptp(bootstrap_backbone(model, record[:, :2], confidence=c).damping_band[0])
        for c in (0.6827, 0.9545)
    ]
    assert widths[1] == pytest.approx(2 * widths[0], rel=1e-3)


def test_a_sweep_gives_the_backbone_from_named_states(truth):
    columns = ["force", "x1", "x2", "v1", "v2"]
    table = pd.DataFrame(noisy(MASSES.respond(sweep(2500, DT, 0.06), DT)), columns=columns)
    steps = InvariantFoliation(0.16, dt=DT, dynamics_order=3, inputs="force"), LocalFoliation()
    model = make_pipeline(*steps).fit(table)
    assert_close(backbone(model, "x1"), truth)
    states = table.to_numpy()[:, 1:]
    assert relative(model.predict(table)[:-1], states[1:]) < 0.03
    shape = mode_shape(model, 0.05, observable="x1")
    np.testing.assert_allclose(shape, 0.05 * 2**0.5 * np.array([1, 1, 1j, 1j]), atol=2e-3)
    with pytest.warns(ExtrapolationWarning, match="did not have"):
        forecast(model, table[:100], 300, inputs=0.01 * np.sin(2.0 * np.arange(300)))


def test_a_saved_model_forecasts_under_a_new_input(model):
    new, model = shaken(600, 0.1, 1), pickle.loads(pickle.dumps(model))
    assert relative(forecast(model, new[:100, :2], 500, inputs=new[100:, 0]), new[100:, 1]) < 0.015
    assert -0.015 < model.score(new[:, :2]) < 0
    assert np.median(model[-1].relative_error(model[0].transform(new[:, :2]))) < 0.05
    with pytest.warns(ExtrapolationWarning, match="trained amplitudes"):
        overloaded = forecast(model, new[:100, :2], 500, inputs=30 * new[100:, 0])
    assert np.abs(overloaded).max() < 100 * np.abs(new[:, 1]).max()
    assert model[-1].simulation_error_ < 0.02 < 0.1 < model[-1].linear_error_
    for inputs in (None, new[101:, 0], np.full(500, np.nan)):
        with pytest.raises(DataError, match="inputs"):
            forecast(model, new[:100, :2], 500, inputs=inputs)


def test_the_forced_response_is_that_of_the_equations(model):
    response = forced_response(model, load=0.04, frequencies=(0.14, 0.19))
    assert response.complete
    assert response.stable.all()
    for omega in (0.95, 1.03, 1.1):
        steady = MASSES.respond(0.04 * np.cos(omega * fine_times(1200, DT)), DT)[800:, 1]
        first = 2 * np.average(
            steady * np.exp(-1j * omega * DT * np.arange(800, 1200)), weights=np.hanning(400)
        )
        at = omega / (2 * np.pi), response.frequency
        assert np.interp(*at, response.peak_amplitude) == pytest.approx(steady.max(), rel=0.02)
        assert np.interp(*at, response.phase) == pytest.approx(np.angle(first), abs=0.03)


def test_an_oversampled_record_is_forecast_at_its_own_rate():
    whole = shaken(9000, 0.1, 2, TwoMasses(damper=0.05, cubic=0.0), dt=0.08)[:, :2]
    steps = DFTEmbedder(dt=0.08, inputs=[0]), KoopmanEigenfunctions(), LocalFoliation()
    model = make_pipeline(*steps).fit(whole[:8000])
    assert model[0].stride_ > 2
    assert (
        relative(forecast(model, whole[:8000], 999, inputs=whole[8000:-1, 0]), whole[8000:-1, 1])
        < 0.01
    )


@pytest.mark.filterwarnings("ignore::skrom.exceptions.DoubtfulFitWarning")
def test_a_search_over_folds_prefers_the_nonlinear_model(record):
    model = make_pipeline(PCAEmbedder(dt=DT, inputs=[0]), LocalFoliation(InvariantFoliation()))
    grid = {"localfoliation__foliation__dynamics_order": [1, 3]}
    search = GridSearchCV(model, grid, cv=KFold(2), refit=False).fit(record[:2000, :2])
    linear, cubic = search.cv_results_["mean_test_score"]
    assert linear < -0.1 < -0.04 < cubic


def test_an_input_that_does_not_excite_is_refused(record):
    linear = KoopmanEigenfunctions()
    with pytest.raises(DataError, match="is constant"):
        for_signals().fit(record[:, :2] * [0, 1])
    with pytest.raises(DataError, match="does not excite any mode"):
        for_signals(linear).fit(np.c_[record[::-1, 0], record[:, 1]])
    slow = noisy(MASSES.respond(sweep(1800, DT, 0.01), DT))[300:, :2]
    with pytest.raises(DataError, match=r"does not excite a mode near 0\.28"):
        for_signals(KoopmanEigenfunctions(0.28)).fit(slow)


def test_a_force_that_was_not_measured_is_doubted():
    masses = TwoMasses(damper=0.04, cubic=0.0)
    known, hidden = shaken(3000, 0.1, 0, masses), shaken(3000, 0.07, 1, masses)
    with pytest.warns(DoubtfulFitWarning):
        model = for_signals(KoopmanEigenfunctions()).fit(known[:, :2] + [0, 1] * hidden[:, :2])
    assert {"unexplained_motion", "poor_simulation"} <= {d.code for d in model[-1].doubts_}
    assert model[-1].simulation_error_ == pytest.approx(0.07 / np.hypot(0.1, 0.07), rel=0.2)


@pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")
def test_a_step_that_changes_the_inputs_is_refused(record):
    steps = PCAEmbedder(dt=DT, inputs=[0]), KoopmanEigenfunctions(), LocalFoliation()
    with pytest.raises(DataError, match="their zero"):
        backbone(make_pipeline(StandardScaler(), *steps).fit(record[:600, :2]))
    with pytest.raises(DataError, match="unchanged output"):
        LocalFoliation().fit(steps[0].fit_transform(record[:, :2])[::2])


def test_the_command_writes_the_curves_and_the_response(tmp_path, record, truth, capsys):
    file, out = tmp_path / "shaker.csv", tmp_path / "out"
    rows = np.c_[DT * np.arange(len(record)), record[:, [1, 0]]]
    np.savetxt(file, rows, delimiter=",", header="time (s),tip (m),force (N)", comments="")
    arguments = [str(file), "--input", "force", "--frequency", "0.16", "--out", str(out)]
    assert main(["response", *arguments, "--load", "0.02", "--load", "5", "--resamples", "0"]) == 0
    printed = capsys.readouterr()
    assert "0.02 N" in printed.out and "warning: The mode at 0.1" in printed.err
    assert "<p>None.</p>" not in (out / "report.html").read_text(encoding="utf-8")
    top = rows_of(out / "backbone.csv")[-1]
    assert top["damping_low"] == ""
    exact = truth.at(float(top["amplitude"]))
    assert float(top["damping_ratio"]) == pytest.approx(exact.damping_ratio[0], rel=0.05)
    saved = backbone(joblib.load(out / "mode-1.joblib"))
    assert saved.frequency[-1] == pytest.approx(float(top["frequency_hz"]))


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([0, 2]), st.sampled_from([2, 4, 10]))
def test_the_gradient_is_that_of_finite_differences(seed, n_elements, n_terms):
    rng = np.random.default_rng(seed)
    shapes = [(5, 10 + n_elements), (3, 10 + n_elements), (n_elements, 9), (n_elements, n_terms)]
    parts = (0.2 * rng.normal(size=shape) for shape in shapes)
    system = System(*parts, np.full(n_elements, 0.8), n_inputs=2, n_modes=1, drifts=True)
    data = cut([rng.normal(size=(24, 3))], [with_lags(rng.normal(size=(24, 2)))], 12, 100)
    data = data._replace(fitted=rng.random((12, 2)) < 0.8)
    starts, nudge = rng.normal(size=(2, 2, 5))
    direction = rng.normal(size=system.free.flat().sum())
    scores = normal_equations(shoot(system, data, starts), system.free).scores
    up, down = (
        shoot(system.moved(h * direction), data, starts + h * nudge).cost for h in (1e-6, -1e-6)
    )
    slope = scores[:, 5:].sum(axis=0) @ direction + np.sum(scores[:, :5] * nudge)
    assert (up - down) / 2e-6 == pytest.approx(-2 * slope / data.y.size, rel=1e-4)
