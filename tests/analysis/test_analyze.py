"""All modes in one call, with bands and diagnostics."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skrom import DFTEmbedder, LocalFoliation, analyze, backbone, bootstrap_backbone, diagnose, io
from skrom._analysis import mode_models as module
from skrom._decays import survey
from skrom.datasets import make_friction_joint, make_hammer_hits
from skrom.exceptions import DataError, DoubtfulFitWarning, ResonanceWarning
from tests.truth import errors_against, exact, make_decays, ring

TIME = np.arange(4000) / 200
NOISE = np.random.default_rng(0).standard_normal(4000)


@pytest.fixture(scope="module")
def hits():
    return make_hammer_hits(n_trajectories=2, noise=0.01, random_state=1)


@pytest.fixture(scope="module")
def result(hits):
    return analyze(hits.X, hits.dt, n_resamples=8, n_jobs=2)


def test_every_mode_gets_its_own_true_curve(result, hits):
    assert [mode.number for mode in result.trusted] == [1, 2, 3] and not result.flaws
    for k, mode in enumerate(result.modes):
        top = mode.backbone.amplitude[-1]
        assert max(errors_against(mode.backbone, hits, top / 10, 0.9 * top, k)) < 0.02
        np.testing.assert_allclose(backbone(mode.model).frequency, mode.backbone.frequency)


def test_workers_change_nothing(result, hits):
    (alone,) = analyze(hits.X, hits.dt, frequencies=170, n_resamples=8, n_jobs=1).modes
    np.testing.assert_allclose(
        alone.backbone.damping_band, result.modes[1].backbone.damping_band, 1e-6
    )


def test_the_diagnostics_agree_with_the_truth(result, hits):
    checks = result.modes[0].diagnostics
    assert checks.density.sum() == pytest.approx(1) and np.nanmax(checks.mean_error) < 0.01
    assert np.abs(checks.forecast - checks.projected).max() < 0.02 * np.abs(checks.projected).max()
    truth = hits.backbone(checks.band_pass[:, 0])
    np.testing.assert_allclose(checks.band_pass[:, 1], truth.frequency, rtol=5e-4)
    np.testing.assert_allclose(checks.band_pass[:, 2], truth.damping_ratio, rtol=0.05)
    samples = np.round(checks.time / hits.dt).astype(int)
    assert any(np.allclose(checks.measured, x[samples]) for x in hits.X)


def test_plots_show_the_curves(result):
    curve = result.modes[0].backbone
    frequency, damping = curve.plot(Figure().subplots(1, 2), peak=True)
    np.testing.assert_array_equal(
        frequency.lines[0].get_data(), (curve.peak_amplitude, curve.frequency)
    )
    np.testing.assert_array_equal(damping.lines[0].get_ydata(), 100 * curve.damping_ratio)
    assert len(result.plot(Figure()).axes) == 6
    assert len(result.modes[0].diagnostics.plot(Figure()).axes) == 5


@pytest.mark.parametrize("size", [(14, 8), (3, 2)])
def test_plots_stay_inside_a_subfigure(result, size):
    figure = Figure(size)
    for shown, part in zip(
        [result, result.modes[0].diagnostics], figure.subfigures(1, 2), strict=True
    ):
        assert shown.plot(part) is part and len(part.axes) >= 5
        assert all(part.bbox.count_contains(axis.bbox.corners()) == 4 for axis in part.axes)
    figure.draw_without_rendering()
    assert tuple(figure.get_size_inches()) == size


def test_the_recordings_are_surveyed_once(hits, monkeypatch):
    calls, surveyed = [], survey._surveyed
    monkeypatch.setattr(survey, "_surveyed", lambda *given: calls.append(1) or surveyed(*given))
    # Each job is pickled, as it is on its way to another process.
    fit_mode = module._fit_mode
    monkeypatch.setattr(
        module, "_fit_mode", lambda *job: fit_mode(*pickle.loads(pickle.dumps(job)))
    )
    assert len(analyze(hits.X, hits.dt, n_resamples=0, n_jobs=1).trusted) == 3
    assert len(calls) == 1


@pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")
def test_a_clone_of_a_mode_s_model_gives_its_curve_and_doubts():
    low, high = ring(TIME, 1.0).real, ring(TIME, 1.0, hertz=17.0, zeta=0.003).real
    x = np.column_stack([low + 0.3 * low**2 + 1e-3 * NOISE, low + high + 1e-3 * NOISE[::-1]])
    modes = analyze(x, 1 / 200, frequencies=[5, 10, 17], n_resamples=0, n_jobs=1).modes
    assert [[doubt.code for doubt in mode.doubts[:1]] for mode in modes] == [[], ["harmonic"], []]
    assert [mode.observable for mode in modes] == [0, 0, 1]
    for mode in modes:
        again = clone(mode.model).fit(x)
        curve = backbone(again)
        assert tuple(again[-1].doubts_) == curve.doubts == mode.doubts
        for name in ("amplitude", "frequency", "damping_ratio"):
            np.testing.assert_array_equal(getattr(curve, name), getattr(mode.backbone, name))


def test_a_weak_mode_with_friction():
    data = make_friction_joint(noise=0.01, random_state=3)
    curve = analyze(data.X, data.dt, frequencies=80, n_resamples=0).trusted[0].backbone
    assert max(errors_against(curve, data, *curve.amplitude[[0, -1]])) < 0.05


def test_bands_hold_the_truth_and_scale_with_the_noise():
    held, widths = [], []
    for seed, noise in enumerate([0.005, 0.02] * 3):
        data = make_decays(noise=noise, seed=seed)
        model = make_pipeline(DFTEmbedder(dt=data.dt), LocalFoliation()).fit(data.X)
        curve = bootstrap_backbone(model, data.X, n_resamples=10)
        low, high = curve.damping_band.T
        held.append(np.mean((low < exact(curve.amplitude)[1]) & (exact(curve.amplitude)[1] < high)))
        widths.append(np.median(high - low))
    assert np.mean(held) > 0.8
    assert np.median(widths[1::2]) / np.median(widths[::2]) == pytest.approx(4, rel=0.5)


def test_full_states_can_be_diagnosed(orbits):
    checks = diagnose(LocalFoliation().fit(orbits.X), orbits.X, observable=0)
    np.testing.assert_allclose(checks.forecast, checks.measured, atol=1e-4)
    np.testing.assert_allclose(
        checks.backbone.peak_amplitude, np.sqrt(2) * checks.backbone.amplitude, 1e-3
    )


@pytest.mark.parametrize("options", [{}, {"frequencies": 20.0}])
def test_noise_is_refused(options):
    with pytest.raises(DataError, match=r"[Nn]o mode"):
        analyze(NOISE, 1 / 200, **options)


@pytest.mark.parametrize("level", [0.0, 0.02])
def test_a_steady_sine_is_flagged(level):
    with pytest.warns(DoubtfulFitWarning, match="does not clearly decay"):
        assert not analyze(np.sin(40 * TIME) + level * NOISE, 1 / 200).trusted


def test_a_harmonic_is_no_mode_even_on_request():
    x = ring(TIME, 1.0).real
    x = x + 0.3 * x**2 + 1e-3 * NOISE
    assert len(analyze(x, 1 / 200, n_resamples=0).modes) == 1
    with pytest.warns(DoubtfulFitWarning, match="harmonic"):
        assert not analyze(x, 1 / 200, frequencies=10).trusted


def test_a_missing_mode_and_a_missing_rate_are_errors(hits):
    with pytest.raises(DataError, match=r"no mode near 95 Hz.*17[34]"):
        analyze(hits.X, hits.dt, frequencies=95)
    with pytest.raises(DataError, match="Pass dt"):
        analyze(hits.X)


def test_a_mode_that_the_first_channel_misses_is_given_in_another():
    low, high = ring(TIME, 1.0).real, ring(TIME, 1.0, hertz=17.0, zeta=0.003).real
    x = np.column_stack([low + 1e-3 * NOISE, low + high + 1e-3 * NOISE[::-1]])
    assert [mode.observable for mode in analyze(x, 1 / 200, n_resamples=0, n_jobs=1).trusted] == [
        0,
        1,
    ]


def test_the_driven_mode_of_the_double_beam_is_flagged(shared_data):
    hits = io.read(shared_data / "measured" / "resonant_double_beam.mat")[:2]
    with (
        pytest.warns(DoubtfulFitWarning, match="drives this one"),
        pytest.warns(ResonanceWarning, match="1:2"),
    ):
        result = analyze(hits, n_resamples=0, n_jobs=1)
    assert [round(mode.frequency) for mode in result.trusted] == [122]
    with pytest.warns(DoubtfulFitWarning, match="drives this one"), pytest.warns(ResonanceWarning):
        again = clone(result.modes[1].model).fit(hits)[-1]
    assert tuple(again.doubts_) == result.modes[1].doubts and again.doubts_[0].code == "driven"
    assert tuple(again.resonant_peaks_) == result.modes[1].resonances


def test_a_mode_s_model_keeps_its_channel_and_its_verdict():
    x = ring(TIME, 1.0).real
    x = x + 0.3 * x**2 + 1e-3 * NOISE
    frame = pd.DataFrame({"base": x, "tip": 2 * x})
    with pytest.warns(DoubtfulFitWarning):
        mode, harmonic = analyze(
            frame, 1 / 200, frequencies=[5, 10], observable="tip", n_resamples=0, n_jobs=1
        ).modes
    np.testing.assert_allclose(backbone(mode.model).amplitude, mode.backbone.amplitude)
    np.testing.assert_allclose(
        backbone(mode.model, "base").amplitude, mode.backbone.amplitude / 2, 1e-4
    )
    with pytest.warns(DoubtfulFitWarning, match="harmonic"):
        backbone(harmonic.model)
    with pytest.raises(ValueError, match="feature names"):
        diagnose(mode.model, frame[["tip", "base"]])


def test_a_second_frequency_is_not_taken_for_its_neighbour():
    with pytest.raises(DataError, match=r"no mode near 5\.6 Hz"):
        analyze(ring(TIME, 1.0).real + 1e-3 * NOISE, 1 / 200, frequencies=[5, 5.6], n_jobs=1)
