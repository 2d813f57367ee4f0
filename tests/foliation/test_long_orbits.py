"""Orbits and decoders taken many steps at once, against one step at a time."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from skrom._foliation.fit.structure import Structure, linear_dynamics, with_friction
from skrom._foliation.model.amplitude_curves import AmplitudeCurve
from skrom._foliation.model.dynamics import PolarDynamics
from skrom._foliation.model.long_orbits import iterate, map_orbit

PAIR = np.exp(np.array([-0.001 + 0.3j, -0.001 - 0.3j]))
TWO_PAIRS = np.r_[PAIR, PAIR**2.3]


def stepwise(dynamics, z, n_steps):
    return np.stack([z] + [z := dynamics(z) for _ in range(n_steps)], axis=-1)


@pytest.mark.parametrize(
    ("dynamics", "n"),
    [
        (linear_dynamics(Structure("polynomial"), PAIR, 1.0, False), 2),
        (linear_dynamics(Structure("spline"), PAIR, 1.0, True), 2),
        (linear_dynamics(Structure("dense"), PAIR, 1.0, False), 2),
        (with_friction(linear_dynamics(Structure("normal_form"), TWO_PAIRS, 1.0, False)), 4),
    ],
)
def test_a_long_orbit_is_the_map_repeated(dynamics, n):
    rng = np.random.default_rng(0)
    dynamics = dynamics.moved(3e-4 * rng.standard_normal(dynamics.size))
    starts = 0.4 * rng.standard_normal((n, 2))
    expected = stepwise(dynamics, starts, 3000)
    np.testing.assert_allclose(iterate(dynamics, starts, 3000, 100.0), expected, atol=1e-8)


def test_one_orbit_diverges_at_its_own_step_while_another_decays_to_nothing():
    shape = AmplitudeCurve.even_polynomial(1, 1.0, 0.3)
    dynamics = PolarDynamics(shape.with_coefficients(np.array([-0.01, 0.0])), shape)
    starts = np.array([[1.0001, 0.9], [0.0, 0.0]])
    with np.errstate(all="ignore"):
        orbit, expected = iterate(dynamics, starts, 100_000, 100.0), stepwise(dynamics, starts, 900)
    n_kept = np.argmax(np.abs(expected[:, 0]).max(axis=0) >= 100)
    assert n_kept > 200 and np.isfinite(orbit[0, 0]).sum() == n_kept
    np.testing.assert_allclose(orbit[:, 1, :901], expected[:, 1], atol=1e-10)
    assert np.abs(orbit[:, 1, -1]).max() < 1e-140


@pytest.mark.parametrize(("function", "most_calls"), [(np.sinh, 0.1), (np.abs, 1.1)])
def test_only_a_smooth_function_is_replaced_by_a_polynomial(function, most_calls):
    z = np.exp((-2e-5 + 0.1j * np.pi) * np.arange(200_000))
    z, out, calls = np.stack([z.real, z.imag]), np.empty((len(z), 2)), []
    map_orbit(lambda z: calls.append(z.shape[1]) or function(z), z, out)
    np.testing.assert_allclose(out, function(z).T, atol=1e-8)
    assert sum(calls) < most_calls * len(out)


@pytest.mark.parametrize("degree", range(9))
def test_an_even_polynomial_is_its_b_spline(degree):
    values, r = np.random.default_rng(degree).standard_normal(degree + 1), np.linspace(0, 0.8, 9)
    curve = AmplitudeCurve.even_polynomial(degree, 0.7).with_coefficients(values)
    spline = BSpline(curve.knots, values, degree)
    np.testing.assert_allclose(curve(r), spline(r**2), atol=1e-10)
    np.testing.assert_allclose(values @ curve.design(r), spline(r**2), atol=1e-10)
    np.testing.assert_allclose(curve.log_slope(r), 2 * r**2 * spline(r**2, 1), atol=1e-9)
