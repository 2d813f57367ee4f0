"""The parts of the raw fit, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skrom._decays.basis import N_BASIS, AmplitudeBasis, n_turns
from skrom._decays.linear_poles import stable_poles
from skrom._decays.modal_model import ModalModel
from skrom._decays.refined import RefinedMode
from skrom._decays.stepwise import fit_waves, with_amplitudes
from skrom._decays.track import Track, integral, nodes
from skrom._decays.variable_projection import rate_variance
from skrom._decays.waves import Wave, linear_mode, locked_tone
from skrom._mathematics.realization import pencil_poles

quick = settings(max_examples=20, deadline=None, derandomize=True)


def duffing_logs(t, rate=0.004, shift=0.05):
    """log r + iθ, and its rate, where the frequency is 0.5 + shift·r²."""
    square = np.exp(-2 * rate * t)
    logs = -rate * t + 1j * (0.5 * t + shift * (1 - square) / (2 * rate))
    return logs, -rate + 1j * (0.5 + shift * square)


def duffing_track(step=16, n_blocks=80):
    return Track(step, *(part[None] for part in duffing_logs(nodes(step, n_blocks))))


def test_the_running_integral_is_of_high_order():
    t = np.linspace(0, 2, 41)
    np.testing.assert_allclose(integral(np.cos(t)[None], 0.05)[0], np.sin(t), atol=2e-6)


def test_a_track_between_and_before_its_nodes():
    t = np.arange(-10, 1280)
    (logs,), (rates,) = duffing_track().at(t)
    np.testing.assert_allclose(logs, duffing_logs(t)[0], atol=3e-3)
    np.testing.assert_allclose(logs[10:], duffing_logs(t[10:])[0], atol=1e-5)
    np.testing.assert_allclose(rates[10:], duffing_logs(t[10:])[1], atol=1e-6)


@pytest.mark.parametrize("k", [2, 9, 14])
def test_a_harmonic_has_the_samples_of_the_power_of_its_mode_even_if_it_aliases(k):
    mode = Wave(1, duffing_track(), np.ones((1, 1), complex), np.array([1280]))
    tone = locked_tone(2, ((1, k),), {1: mode})
    assert 0 < tone.line.frequency < np.pi and tone.mirrored == (k == 9)
    expected = np.exp(k * duffing_logs(np.arange(1280))[0]).real
    np.testing.assert_allclose(tone.track.samples(tone.powers)[0, 0], expected, atol=1e-4)


@quick
@given(st.integers(0, 10_000))
def test_the_pencil_finds_exact_poles(seed):
    rng = np.random.default_rng(seed)
    poles = -rng.uniform(0, 0.05, 3) + 1j * (np.array([-1.5, 0.2, 2]) + rng.uniform(0, 0.5, 3))
    series = rng.standard_normal((2, 3)) @ np.exp(np.outer(poles, np.arange(60)))
    (found,) = pencil_poles([series], [3])
    np.testing.assert_allclose(found[np.argsort(found.imag)], poles, atol=1e-7)


def test_broad_modes_are_found_in_their_own_octaves():
    poles = np.array([0.08, 0.3, 1.2, 2.7]) * (1j - 0.04)
    x = np.exp(np.outer(np.arange(6000), poles)).imag.sum(axis=1)
    x += 1e-4 * np.random.default_rng(0).standard_normal(len(x))
    found = stable_poles(x[None, None], np.array([len(x)]))
    assert all(np.abs(found / pole - 1).min() < 1e-3 for pole in poles)


def fitted_pole(seed, pole=-0.002 + 0.4j):
    t = np.arange(3000)
    x = np.exp(pole * t).real + 0.05 * np.random.default_rng(seed).standard_normal(len(t))
    model = ModalModel([x[:, None]])
    wave = linear_mode(1, pole * (1 + 0.002j), 3000, model.lengths, 1)
    band = model.band([wave])
    waves = fit_waves(band, with_amplitudes(band, [wave], band.values)).waves
    model.exchange([], waves)
    fit = fit_waves(band := model.band(waves), waves)
    level = band.level(fit.projection.residual, fit.signal(0))
    return fit.waves[0].rate - pole, level.noise * rate_variance(band, fit)


def test_a_pole_from_a_band_attains_the_cramer_rao_bound():
    errors, variances = np.transpose([fitted_pole(seed) for seed in range(40)])
    # For a decay of unit amplitude that dies out, the bound is 16 σ³ times the noise's variance.
    bound = 16 * 0.002**3 * 0.05**2
    assert np.median(variances.real) == pytest.approx(bound, rel=0.25)
    assert np.mean(np.abs(errors) ** 2) / 2 == pytest.approx(bound, rel=0.4)


@quick
@given(st.lists(st.floats(0.2, 1), min_size=1, max_size=6))
def test_turns_are_counted_only_beyond_their_size(swings):
    corners = np.cumsum([0, *(size * (-1) ** k for k, size in enumerate(swings))])
    places = np.linspace(0, len(swings), 50 * len(swings) + 1)
    curve = np.interp(places, range(len(corners)), corners)
    assert n_turns(curve + 0.01 * (-1) ** np.arange(len(curve)), 0.1) == len(swings) - 1


def test_a_harmonic_corrects_the_damping_as_in_closed_form():
    basis, r = AmplitudeBasis(0.01, 1.0), np.linspace(0.1, 1, 30)
    mode = RefinedMode(
        *(basis.bottom, basis.top, 1.0, np.full(N_BASIS, -0.01 + 1j)),
        *(np.array([1, 3]), np.array([1.0, 3.0]), np.array([[1], [0.3]], complex), np.eye(1)),
        *(np.zeros((1, N_BASIS)), np.zeros((1, 2, 1)), np.array([[1.0, 0.0]])),
        *(np.zeros((1, 3)), np.zeros(1), np.zeros(1), 1.0, ("", "")),
    )
    curves, extra = mode.curves(np.eye(1), r), 0.09 * r**4
    np.testing.assert_allclose(curves.rms, r * np.sqrt((1 + extra) / 2))
    np.testing.assert_allclose(curves.damping, 0.01 * (1 + 3 * extra) / (1 + extra))
