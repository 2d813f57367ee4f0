"""Every plain mode gets an answer, and the result says what it left out."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from benchmarks.common import modes_without_models
from benchmarks.ground.field import answers_for
from benchmarks.ground.injection import injected, verdict_on
from benchmarks.ground.invariance import CHANGES, differences
from benchmarks.ground.measured import FIELD, load
from benchmarks.ground.runner import judge, make_case
from benchmarks.ground.structures import score_structure
from skrom import analyze
from skrom.exceptions import DataWarning

TAU = 2 * np.pi
FRAME = [(31, 0.06, 0.3), (47, 0.02, 0.3), (59, 0.018, 0.9), (68, 0.02, 1.4), (113, 0.014, 0.4)]


def decay(t, hertz, zeta, size=1.0, phase=0.0):
    return (
        (t >= 0) * size * np.exp(-TAU * hertz * zeta * t.clip(0)) * np.sin(TAU * hertz * t + phase)
    )


def noisy(x, level, seed=0):
    return x + level * np.random.default_rng(seed).standard_normal(np.shape(x))


def assert_answers(modes, truth, rtol):
    answers = [mode.linear for mode in modes if mode.verdict != "doubted"]
    assert len(answers) == len(truth)
    np.testing.assert_allclose([a.frequency for a in answers], [row[0] for row in truth], 0.01)
    np.testing.assert_allclose([a.damping_ratio for a in answers], [row[1] for row in truth], rtol)


@pytest.mark.parametrize("slow", [[], [(5.2, 0.035, 0.4)]])
def test_fast_modes_are_kept_with_their_shares_of_the_energy(slow):
    t, truth = np.arange(16_500) / 1650 - 0.9, slow + FRAME
    parts = [decay(t, *mode, phase) for mode, phase in zip(truth, [1, 2, 0, 3, 1, 2], strict=False)]
    modes = modes_without_models(noisy(sum(parts), 1e-3), 1 / 1650)
    assert_answers(modes, truth, 0.01)
    energies = np.sum(np.square(parts), axis=1)
    np.testing.assert_allclose([m.energy_share for m in modes], energies / energies.sum(), 0.1)


def test_random_linear_structures():
    n_modes, n_right, _, n_false = np.sum([score_structure(seed) for seed in range(1, 7)], axis=0)
    assert n_right == n_modes and not n_false


@pytest.mark.parametrize(("zeta", "cycles"), [(0.11, 5), (0.005, 3)])
def test_a_few_cycles_are_a_result(zeta, cycles):
    x = noisy(decay(np.arange(200 * cycles) / 200, 1.0, zeta, phase=1.0), 2e-3)
    (mode,) = analyze(x, 1 / 200).modes
    assert_answers([mode], [(1.0, zeta)], 0.05)
    assert mode.linear.damping_band[0] < zeta * 1.01 and zeta / 1.01 < mode.linear.damping_band[1]


def test_ambient_motion_leaves_an_answer():
    rng, t = np.random.default_rng(0), np.arange(9000) / 50
    truth, x = [(2.3, 0.0025, 4.0), (6.6, 0.0017, 8.0)], 0.3 * rng.standard_normal(len(t))
    for hertz, zeta, size in truth:
        ambient = np.convolve(rng.standard_normal(len(t)), decay(t, hertz, zeta))[: len(t)]
        x += decay(t - 0.4, hertz, zeta, size) + 0.3 * ambient / ambient.std()
    assert_answers(modes_without_models(x, 1 / 50), truth, 0.25)


def test_an_echo_that_every_tap_repeats_is_no_second_mode():
    rng, t = np.random.default_rng(2), np.arange(3200) / 8000
    room = np.r_[1, (0.1 * rng.standard_normal(len(t)) * np.exp(-t / 0.03) * (t > 0.004))[1:]]
    tap = np.convolve(decay(t - 0.005, 930, 0.0026), room)[: len(t)]
    taps = [noisy(size * tap, 3e-4, k) for k, size in enumerate(rng.uniform(0.7, 1.1, 6))]
    assert_answers(modes_without_models(taps, 1 / 8000), [(930, 0.0026)], 0.25)


def test_a_mode_that_decays_too_fast_for_a_harmonic_is_a_mode():
    t, truth = np.arange(10_000) / 44_100 - 0.003, [(810, 0.0033, 0.5), (3237, 0.0095, 0.8)]
    x = sum(decay(t, *mode) for mode in truth)
    assert_answers(modes_without_models(noisy(x + 0.004 * x**2, 2e-4), 1 / 44_100), truth, 0.02)


def test_the_partials_of_a_string_are_not_in_resonance():
    t, truth = (
        np.arange(16_000) / 8000,
        [(110 * k * (1 + 2e-4 * k * k), 0.002 / k) for k in (1, 2, 3)],
    )
    modes = modes_without_models(noisy(sum(decay(t, *mode) for mode in truth), 1e-3), 1 / 8000)
    assert_answers(modes, truth, 0.02)
    assert all(mode.trusted and not mode.resonances for mode in modes)


def test_a_channel_of_leftovers_does_not_spoil_a_clean_one():
    t = np.arange(4000) / 50
    square = np.exp(-0.04 * t)
    swing = np.sqrt(square) * np.sin(TAU * 0.8 * t - 2 * (1 - square))
    swing += 0.03 * swing**2
    leftovers = swing - decay(t, 0.795, 0.004, phase=-0.4)
    alone, both = (
        modes_without_models(noisy(x, 1e-3), 1 / 50) for x in (swing, np.c_[swing, leftovers])
    )
    assert_answers(alone, [(0.8, 0.004)], 0.02)
    main = max(both, key=lambda mode: mode.energy_share if mode.observable == 0 else 0)
    assert_answers([main], [(0.8, 0.004)], 0.02)
    assert not any(mode.linear and mode.frequency > 1.2 for mode in both)


def test_energy_that_no_mode_explains_is_named():
    t = np.arange(8000) / 2000
    rattle = np.convolve(noisy(0 * t, 1), decay(t[:200], 400, 0.1))[: len(t)] * np.exp(-6 * t)
    mode = decay(t, 50, 0.005)
    rattle *= 0.6 * np.linalg.norm(mode) / np.linalg.norm(rattle)
    with pytest.warns(DataWarning, match=r"explains only .* near .*(3[5-9]|4[0-4])\d Hz"):
        result = analyze(noisy(mode + rattle, 1e-3), 1 / 2000, frequencies=50)
    assert result.modes[0].energy_share == pytest.approx(1 / 1.36, abs=0.05)
    assert 1 / 1.36 - 0.05 < result.explained < 0.9


def test_a_clean_decay_on_a_drift_gets_no_warning(recwarn):
    t = np.arange(4000) / 200
    result = analyze(noisy(decay(t, 5, 0.01) + 0.3 * (t / 20) ** 2, 1e-3), 1 / 200)
    assert_answers(result.trusted, [(5, 0.01)], 0.01)
    assert result.explained > 0.99 and not result.flaws and not recwarn.list


def test_the_table_needs_no_scikit_learn():
    program = (
        "import sys, numpy as np\n"
        "from skrom._analysis.analyze import analyze_in_stages\n"
        "t = np.arange(2000)\n"
        "assert next(analyze_in_stages(np.exp(-t / 400) * np.sin(t / 4), 1.0)).trusted\n"
        "print([m for m in ('sklearn', 'scipy.signal', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_a_fast_mode_beside_a_stronger_one_keeps_its_model():
    t, truth = np.arange(2700) / 1000, [(135, 0.04, 1.0), (264, 0.04, 0.5), (437, 0.04, 0.3)]
    modes = analyze(noisy(sum(decay(t, *row) for row in truth), 1e-5), 1e-3).modes
    assert_answers(modes, truth, 0.02)
    assert all(mode.verdict == "curve" and mode.model is not None for mode in modes)


def test_a_tall_blow_does_not_hide_a_brief_mode():
    t = np.arange(1800) / 2600 - 0.04
    x = decay(t, 26, 0.11, -1.0, 0.3) + 3 * np.exp(-((t / 0.0015) ** 2))
    assert_answers(modes_without_models(noisy(x, 0.02), 1 / 2600), [(26, 0.11)], 0.1)


@pytest.mark.parametrize(
    "kind, seed",
    [("dry_friction", 1000), ("dry_friction", 1002), ("coupled_modes", 1010), ("softening", 1003)],
)
def test_a_law_is_not_split_into_poles_and_a_blow_hides_no_weak_mode(kind, seed):
    case = make_case(kind, seed)
    modes = modes_without_models(case.X, case.dt)
    score = judge(case, [(mode.backbone, mode.observable) for mode in modes if mode.trusted])
    assert [verdict.status for verdict in score.verdicts] == ["right"] * len(case.modes)


@pytest.mark.parametrize("seed", [1021, 1102])
def test_no_law_stands_for_two_broad_modes(seed):
    assert score_structure(seed) == (8, 8, 0, 0)


def test_a_beam_without_noise(shared_data):
    beam = loadmat(shared_data / "simulated" / "beam_50_points.mat")
    modes = [mode for mode in modes_without_models(beam["y"], 1e-3) if mode.linear]
    # The sixth mode lies above half the sampling rate, and appears at 346 Hz.
    modes = [mode for mode in modes if abs(mode.frequency - 346) > 5]
    assert_answers(modes, [(hertz, 0.04) for hertz in beam["wn_Hz"][0]], 0.1)


@pytest.mark.parametrize("name", sorted(set(FIELD) - {"circuit board", "timber taps"}))
def test_field_recordings_agree_with_their_references(name, shared_data):
    matched, false = answers_for(name)
    assert not false
    for (mode,), (*_, least, most) in zip(matched, FIELD[name].modes, strict=True):
        low, high = mode.linear.damping_band
        assert 100 * low < most and least < 100 * high


@pytest.mark.parametrize("host", ["sloshing", "linear beam", "three storeys 2"])
def test_a_known_mode_in_a_measured_recording(host, shared_data):
    case, decibels = injected(host, 2)
    assert verdict_on(case) in ("curve", "linear", *["unanswered"] * (decibels < 20))


def test_order_unit_and_a_dead_channel_change_nothing(shared_data):
    X, dt = load("sloshing")
    *_, change = CHANGES.values()
    (mode,), (other,) = (modes_without_models(hits, dt) for hits in (X, change(X)))
    assert differences([mode], [other], 9.81) == ([], [])
    np.testing.assert_allclose(other.backbone.damping_ratio, mode.backbone.damping_ratio, 1e-4)
