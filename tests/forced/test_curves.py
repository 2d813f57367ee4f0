"""The two solvers, on systems whose responses are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from skrom import equations
from skrom._forcing.one_mode import Resonator
from skrom._forcing.solution import Load
from skrom.exceptions import ExtrapolationWarning
from tests.forced.common import RADII, on_curve, resonator


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.002, 0.2), st.floats(0.01, 0.9), st.booleans())
def test_a_linear_mode_gives_its_transfer_function(zeta, level, base):
    mode = resonator(np.full(len(RADII), -zeta + 1j * np.sqrt(1 - zeta**2)))
    load = 2 * zeta * level
    (branch,), complete, *_ = mode.solve(Load(np.array([load]), base=base), (0.8, 1.3))
    omega = branch.frequency
    exact = load * omega ** (2 * base) / (1 - omega**2 + 2j * zeta * omega)
    np.testing.assert_allclose(branch.peak * np.exp(1j * branch.phase), exact, rtol=2e-3)
    assert omega[[0, -1]] == pytest.approx([0.8, 1.3]) and branch.stable.all() and complete


def test_damping_that_dips_makes_an_isolated_branch():
    decay = 0.02 * (1.2 - np.exp(-(((RADII - 0.6) / 0.15) ** 2)))
    main, isola = resonator(1j - decay).solve(Load(np.array([0.007])), (0.9, 1.1)).branches
    # At resonance, 2·decay·r equals the load.
    ends = RADII[np.flatnonzero(np.diff(2 * decay * RADII > 0.007))]
    assert [main.peak.max(), isola.peak.min(), isola.peak.max()] == pytest.approx(ends, abs=0.006)
    assert isola.frequency[0] == pytest.approx(isola.frequency[-1])
    assert isola.stable[np.argmax(isola.peak)] and not isola.stable[np.argmin(isola.peak)]


def test_a_force_drives_the_mode_as_much_as_its_point_moves():
    mode = resonator(np.full(len(RADII), -0.01 + 1j)).mode
    driven = Resonator(mode, 0, RADII * (1 - 0.2 * RADII**2))
    (branch,) = driven.solve(Load(np.array([0.01])), (0.9, 1.1)).branches
    # The force's work, 0.01·r·(1 − 0.2r²), meets the loss, 0.02·r².
    assert branch.peak.max() == pytest.approx(np.roots([0.2, 2, -1]).max(), rel=1e-3)


def test_a_measured_point_just_across_the_backbone_is_the_resonance():
    mode = resonator(-0.005 + 1j * (1 + 0.3 * RADII**2))
    load = mode.load_through(1.01 * (1 + 0.3 * 0.8**2), 0.8, slice(None))
    (branch,) = mode.solve(Load(load), (0.9, 1.4)).branches
    assert branch.peak.max() == pytest.approx(0.8, rel=0.015)


def steady_peak(function, force, omega, start, n_cycles):
    def forced(t, x):
        return function(x) + np.multiply(force, np.cos(omega * t))

    last = 2 * np.pi / omega * np.linspace(n_cycles - 2, n_cycles, 400)
    return np.abs(solve_ivp(forced, (0, last[-1]), start, "DOP853", last, rtol=1e-6).y[0]).max()


def lopsided(x):
    return np.array([x[1], -0.05 * x[1] - x[0] - 0.4 * x[0] ** 2 - x[0] ** 3])


def test_equations_agree_with_integration_on_both_sides_of_a_jump():
    options = {"load": 0.035, "observable": [1, 0], "frequencies": (0.14, 0.21)}
    response = equations.forced_response(lopsided, [0, 0], [0, 1], max_amplitude=1, **options)
    hertz = response.jump_frequencies.mean()
    peaks = [
        steady_peak(lopsided, [0, 0.035], 2 * np.pi * hertz, x, 60) for x in ([0, 0], [0.3, 0.5])
    ]
    assert peaks[1] > 2 * peaks[0] and on_curve(response, [hertz] * 2, peaks).max() < 2e-3
    falling = np.diff(response.frequency) < 0
    assert len(response.jump_frequencies) == 2 and np.sum(falling == response.stable[1:]) <= 2
    with pytest.warns(ExtrapolationWarning, match="max_amplitude"):
        cut = equations.forced_response(lopsided, [0, 0], [0, 1], max_amplitude=0.3, **options)
    assert not cut.complete and 0.29 < cut.amplitude.max() <= 0.3


def test_a_mode_saturates_and_feeds_one_at_half_its_frequency():
    def pair(x):
        pull = -0.04 * x[2:] - [4 * x[0] + x[1] ** 2, x[1] + 2 * x[0] * x[1]]
        return np.r_[x[2:], pull]

    hertz, force = 1 / np.pi, [0, 0, 0.008, 0]
    response = equations.forced_response(
        pair,
        np.zeros(4),
        force,
        max_amplitude=0.1,
        observable=[1, 0, 0, 0],
        frequencies=(0.31, 0.327),
    )
    peak = steady_peak(pair, force, 2.0, [0, 0.1, 0, 0], 150)
    assert peak < 0.5 * 0.008 / 0.08 and on_curve(response, [hertz], [peak])[0] < 0.01
    assert not response.stable[np.argmax(response.peak_amplitude)]


def test_a_map_gives_its_transfer_function():
    matrix = 0.97 * np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    response = equations.forced_response(
        matrix.dot, [0, 0], [0, 1], kind="map", dt=0.1, max_amplitude=50, observable=[1, 0]
    )
    turns = np.exp(0.2j * np.pi * response.frequency)[:, None, None]
    exact = np.linalg.inv(turns * np.eye(2) - matrix)[:, 0, 1]
    np.testing.assert_allclose(response.peak_amplitude * np.exp(1j * response.phase), exact, 1e-3)


def test_a_manifold_s_shape_starts_as_the_eigenvector():
    manifold = equations.invariant_manifold(lopsided, [0, 0], max_amplitude=0.1, observable=[1, 0])
    exact = np.sqrt(2) * 0.001 * np.array([1, manifold.eigenvalue])
    np.testing.assert_allclose(manifold.mode_shape(0.001), exact, rtol=1e-3)
