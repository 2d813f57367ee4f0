"""From recordings to responses and shapes."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skrom
from skrom.exceptions import DataError, DataWarning, DoubtfulFitWarning, ExtrapolationWarning
from skrom.io import Recording
from tests.forced.common import DT, HERTZ, SHAPES, hit, on_curve, receptance

HITS = [hit(50), hit(80, seed=1)]
NEAR = HERTZ[0] * np.array([0.98, 1.02])


def first_mode(hits, *dt, **options):
    return skrom.analyze(hits, *dt, frequencies=HERTZ[0], n_jobs=1, **options).trusted[0]


def complex_amplitude(response):
    return response.peak_amplitude * np.exp(1j * response.phase)


@pytest.fixture(scope="module")
def mode():
    return first_mode(HITS, DT, hammer=0)


def test_the_hammer_gives_the_receptance_and_the_modal_mass(mode):
    response = skrom.forced_response(mode, 0.2, frequencies=NEAR, observable=1)
    exact = 0.2 * receptance(response.frequency)[:, 1, 1]
    np.testing.assert_allclose(complex_amplitude(response), exact, rtol=0.01)
    assert response.modal_mass == pytest.approx(SHAPES[1, 0] ** -2, rel=0.003)
    assert (
        response.gain_scatter < 0.003 and response.complete and not len(response.jump_frequencies)
    )
    low, high = response.peak_band.T
    assert np.all((low < response.peak_amplitude) & (response.peak_amplitude < high))
    assert response.plot()[0].get_ylabel() == "Peak amplitude"


def test_a_clone_and_a_saved_model_keep_the_gain(mode):
    expected = skrom.forced_response(mode, 0.2)
    for model in (clone(mode.model).fit(HITS), pickle.loads(pickle.dumps(mode.model))):
        found = pickle.loads(pickle.dumps(skrom.forced_response(model, 0.2)))
        np.testing.assert_allclose(found.peak_amplitude, expected.peak_amplitude, rtol=1e-6)


def test_the_curve_stops_at_the_top_of_the_hits(mode):
    with pytest.warns(ExtrapolationWarning, match="stops"):
        response = skrom.forced_response(mode, 5.0)
    assert not response.complete and set(response.branch) == {0, 1}
    assert response.amplitude.max() == pytest.approx(mode.backbone.amplitude[-1])


@pytest.mark.parametrize(
    ("derivative", "unit", "bands"), [(1, "mm/s", HERTZ[:1]), (2, "g", HERTZ)], ids=["one", "joint"]
)
def test_a_foliation_alone_knows_the_sensor_by_its_unit(derivative, unit, bands):
    x = hit(derivative=derivative)
    recording = Recording(x[:, 1:2], DT, ["a"], [unit], "hit", force=x[:, 0])
    rom = skrom.LocalFoliation(skrom.InvariantFoliation(list(bands), order=1), refine=False)
    model = make_pipeline(skrom.DFTEmbedder(list(HERTZ)), rom).fit(recording)
    response = skrom.forced_response(model, 0.1, frequencies=NEAR)
    exact = (
        0.1
        * receptance(response.frequency)[:, 0, 1]
        * (2j * np.pi * response.frequency) ** derivative
    )
    np.testing.assert_allclose(complex_amplitude(response), exact, rtol=0.015)
    through = response.frequency[40], response.peak_amplitude[40]
    again = skrom.forced_response(model, 0.5, through=through, frequencies=NEAR)
    assert again.peak_amplitude.max() == pytest.approx(np.abs(exact).max() / 2, rel=0.02)


def test_a_hardening_mode_from_one_point():
    def duffing(t, x, load=0.0, omega=0.0):
        return [x[1], load * np.cos(omega * t) - 0.03 * x[1] - x[0] - x[0] ** 3]

    def steady(omega, start):
        last = 2 * np.pi / omega * np.linspace(69, 70, 200)
        run = solve_ivp(
            duffing, (0, last[-1]), start, "DOP853", last, args=(0.025, omega), rtol=1e-6
        )
        return np.abs(run.y[0]).max()

    times = 0.2 * np.arange(1600)
    decay = solve_ivp(duffing, times[[0, -1]], [1.0, 0], "DOP853", times, rtol=1e-9).y[0]
    decay += 3e-4 * np.random.default_rng(0).standard_normal(len(times))
    mode = skrom.analyze(decay, 0.2, n_jobs=1).trusted[0]
    response = skrom.forced_response(mode, through=(0.97 / (2 * np.pi), steady(0.97, [0, 0])))
    omegas, peaks = np.array([1.15, 1.15]), [steady(1.15, [0, 0]), steady(1.15, [0.45, 0.6])]
    assert peaks[1] > 5 * peaks[0] and on_curve(response, omegas / (2 * np.pi), peaks).max() < 0.01
    # By harmonic balance: the jump down is at Ω² = 1 + 3a²/4, where the load is 0.03·Ω·a.
    top = np.sqrt((1 + np.sqrt(1 + 3 * (0.025 / 0.03) ** 2)) / 2)
    assert 2 * np.pi * response.jump_frequencies[1] == pytest.approx(top, abs=0.04 * (top - 1))
    with pytest.raises(DataError, match=r"hammer=.*through="):
        skrom.forced_response(mode, 1.0)
    with pytest.raises(DataError, match="lower point"):
        skrom.forced_response(mode, through=(0.2, 3.0))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Pass load"),
        ({"load": -1}, "load"),
        ({"load": 1, "excitation": "base"}, "through="),
        ({"load": 1, "sensor": "laser"}, "sensor"),
        ({"load": 1, "frequencies": 9.0}, "two positive"),
        ({"load": 1, "point": "3+Z"}, "name no points"),
        ({"through": (500.0, 1e-5)}, "no mode near"),
    ],
)
def test_bad_arguments_are_named(mode, options, cause):
    with pytest.raises(ValueError, match=cause):
        skrom.forced_response(mode, **options)


def test_a_soft_pulse_is_doubted():
    x = hit(width=16)
    x[:110, 1:] = 0  # the slow push itself, which is no decay
    with pytest.warns(DataWarning, match="no energy"):
        mode = first_mode(x[:1200, :2], DT, hammer=0)
    with pytest.warns(DataWarning, match="no energy"), pytest.warns(DoubtfulFitWarning):
        assert [doubt.code for doubt in skrom.forced_response(mode, 0.01).doubts] == ["poor_hits"]


@pytest.mark.parametrize(
    ("width", "codes"), [(0.4, ["crowded_hits"]), (5.0, [])], ids=["hard", "soft"]
)
def test_a_joint_is_doubted_where_the_hit_sets_another_mode_ringing(width, codes):
    """Two modes pass through one damper, whose force grows as the square of the speed."""
    squares = (2 * np.pi * np.array([10.0, 26.0])) ** 2

    def force(t):
        return np.exp(-0.5 * ((t / DT - 60) / width) ** 2) / (width * DT)

    def motion(t, x):
        speed = x[2] + x[3]
        return np.r_[x[2:], force(t) - squares * x[:2] - 0.8 * x[2:] - 0.7 * speed * abs(speed)]

    times = DT * np.arange(2000)
    x = solve_ivp(motion, times[[0, -1]], np.zeros(4), t_eval=times, max_step=DT).y
    seen = x[2] + x[3] + 1e-3 * np.random.default_rng(0).standard_normal(len(times))
    mode = skrom.analyze(np.c_[force(times), seen], DT, hammer=0, frequencies=10, n_jobs=1).modes[0]
    with warnings.catch_warnings(action="ignore"):
        response = skrom.forced_response(mode, 0.5, sensor="velocity")
    assert [doubt.code for doubt in response.doubts] == codes
    # By harmonic balance, the peak speed v has (0.8 + 0.7·8v/3π)·v equal to the load.
    exact = np.roots([0.7 * 8 / (3 * np.pi), 0.8, -0.5]).max()
    assert codes or response.peak_amplitude.max() == pytest.approx(exact, rel=0.04)


def test_the_shape_is_the_eigenvector_at_that_amplitude(mode):
    shape = pickle.loads(pickle.dumps(skrom.mode_shape(mode, 1e-3)))
    assert shape.mac(SHAPES[:, 0]) > 0.99999 and shape.mac(SHAPES[:, 1]) < 0.1
    assert shape[0] == pytest.approx(np.sqrt(2) * 1e-3) and shape.points == ("0", "1")
    with pytest.warns(ExtrapolationWarning):
        assert np.isnan(skrom.mode_shape(mode, [1e-3, 1.0])[:, 0]).tolist() == [False, True]


def test_a_roving_hammer_gives_the_shape_over_its_points():
    hits = [
        Recording(x[:, 1:2], DT, ["a"], ["m"], f"hit {k}", x[:, 0], "N", f"{k + 1}+Z")
        for k, x in enumerate([hit(90, 0, width=1.5), hit(-40, 1, width=1.5, seed=1)])
    ]
    modes = skrom.analyze(hits, n_jobs=1).trusted
    for mode, exact in zip(modes, SHAPES.T, strict=True):
        shape = skrom.mode_shape(mode)
        assert shape.points == ("1+Z", "2+Z") and shape.mac(exact) > 0.9999
        gain = skrom.forced_response(mode, 0.01, point="2+Z").gain
        assert gain == pytest.approx(exact[0] * exact[1], rel=0.01)
