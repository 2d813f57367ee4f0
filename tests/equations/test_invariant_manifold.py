"""Manifolds and backbones of vector fields and maps, against closed forms and integration."""

import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import ellipk

from skrom.datasets import make_caricature, make_ten_dimensional
from skrom.equations import invariant_manifold

AMPLITUDES = np.linspace(0, 0.3, 7)


def duffing(x):
    return np.array([x[1], -0.02 * x[1] - x[0] - x[0] ** 3])


def bowl_step(x, dt):
    """The exact flow of dy/dt = y·(−0.01 + i + i|y|²/2), and of a decay onto h = |y|²."""
    y, square = x[0] + 1j * x[1], x[0] ** 2 + x[1] ** 2
    y *= np.exp((-0.01 + 1j) * dt - 25j * square * np.expm1(-0.02 * dt))
    return [y.real, y.imag, abs(y) ** 2 + np.exp(-0.7 * dt) * (x[2] - square)]


def bowl_field(x):
    square = x[0] ** 2 + x[1] ** 2
    dy = (x[0] + 1j * x[1]) * (-0.01 + 1j + 0.5j * square)
    return [dy.real, dy.imag, -0.02 * square - 0.7 * (x[2] - square)]


@pytest.mark.parametrize("dt", [None, 0.1, 1.0], ids=["field", "short step", "long step"])
def test_a_manifold_and_its_backbone_in_closed_form(dt):
    function = bowl_field if dt is None else lambda x: bowl_step(x, dt)
    kind = "vector_field" if dt is None else "map"
    manifold = invariant_manifold(
        function, [0, 0, 0], max_amplitude=0.3, kind=kind, dt=dt, observable=[1, 0, 0]
    )
    assert (manifold.n_components, manifold.doubts) == (2, ())
    assert_allclose(manifold.eigenvalue, np.exp((-0.01 + 1j) * dt) if dt else -0.01 + 1j)
    z = np.random.default_rng(0).uniform(-0.7, 0.7, (20, 2))
    x = manifold.decode(z)
    assert_allclose(x[:, 2], x[:, 0] ** 2 + x[:, 1] ** 2, atol=1e-9)
    if dt:
        assert_allclose(manifold.decode(manifold.dynamics(z)), [*map(function, x)], atol=1e-9)
    curve, angular = manifold.backbone(AMPLITUDES), 1 + AMPLITUDES**2
    assert_allclose(2 * np.pi * curve.frequency, angular, rtol=1e-5)
    assert_allclose(curve.damping_ratio, 0.01 / angular, rtol=1e-5)
    assert_allclose(curve.peak_amplitude, np.sqrt(2) * AMPLITUDES, rtol=1e-4)


def test_the_default_amplitude_is_the_norm_of_the_state():
    curve = invariant_manifold(bowl_field, [0, 0, 0], max_amplitude=0.5).backbone()
    assert curve.amplitude[0] == 0
    assert curve.amplitude[-1] >= 0.5
    square = np.sqrt(0.25 + curve.amplitude**2) - 0.5
    assert_allclose(2 * np.pi * curve.frequency, 1 + square / 2, rtol=1e-7)


def test_the_ten_dimensional_vector_field_gives_the_exact_backbone():
    data, amplitude = make_ten_dimensional(n_trajectories=1), np.linspace(0.005, 0.05, 46)
    manifold = invariant_manifold(
        data.system.vector_field, np.zeros(10), max_amplitude=0.05, observable=data.observable
    )
    found, true = manifold.backbone(amplitude), data.backbone(amplitude)
    assert np.abs(found.frequency - true.frequency).max() < 1e-3 * np.ptp(true.frequency)
    assert_allclose(found.damping_ratio, true.damping_ratio, rtol=1e-3)


def test_an_undamped_pendulum_has_the_elliptic_period():
    manifold = invariant_manifold(
        lambda x: [x[1], -np.sin(x[0])], [0, 0], max_amplitude=1.0, observable=[1, 0]
    )
    curve = manifold.backbone()
    period = 4 * ellipk(np.sin(curve.peak_amplitude / 2) ** 2)
    assert_allclose(curve.frequency * period, 1, rtol=1e-5)
    assert_allclose(curve.damping_ratio, 0, atol=1e-7)


def test_the_correction_recovers_a_linear_signal_from_warped_coordinates():
    def field(x):  # of (q, v + q³), where q is a linear oscillator
        velocity = x[1] - x[0] ** 3
        return [velocity, -1.01 * x[0] - 0.2 * velocity + 3 * x[0] ** 2 * velocity]

    manifold = invariant_manifold(field, [0, 0], max_amplitude=0.3, observable=[1, 0])
    curve, naive = manifold.backbone(AMPLITUDES), manifold.backbone(AMPLITUDES, corrected=False)
    assert_allclose(2 * np.pi * curve.frequency, 1, rtol=1e-6)
    assert_allclose(curve.damping_ratio, 0.1, rtol=1e-6)
    assert abs(2 * np.pi * naive.frequency[-1] - 1) > 1e-3


def test_the_reduced_flow_shadows_the_full_one_for_a_chosen_mode():
    def field(x):
        q, v = x[:2], x[2:]
        return np.r_[v, [[-2, 1], [1, -2]] @ (q + 0.01 * v) - [0.5 * q[0] ** 3, 0.2 * q[1] ** 2]]

    def flow(function, start):
        return solve_ivp(lambda _, x: function(x), (0, 5), start, "DOP853", rtol=1e-9, atol=1e-11)

    manifold = invariant_manifold(field, np.zeros(4), max_amplitude=0.3, frequency=0.27)
    assert_allclose(abs(manifold.eigenvalue), np.sqrt(3))
    reduced = flow(manifold.dynamics, [0.6, 0.7]).y[:, -1]
    full = flow(field, manifold.decode([0.6, 0.7])).y[:, -1]
    assert_allclose(manifold.decode(reduced), full, atol=1e-7)


@pytest.mark.parametrize(("axis", "eigenvalue", "end"), [(0, 0.9, 0.6), (1, 0.8, 0.2)])
def test_the_manifolds_of_the_caricature(axis, eigenvalue, end):
    system = make_caricature(n_trajectories=1).system
    manifold = invariant_manifold(
        system.map, [0, 0], max_amplitude=end, kind="map", eigenvalue=eigenvalue
    )
    z = np.linspace(-1, 1, 21)[:, None]
    inner = system.encode(manifold.decode(z))
    assert np.linalg.norm(manifold.decode(z[[0, -1]]), axis=1).min() >= end
    assert_allclose(inner[:, 1 - axis], 0, atol=1e-4)
    after = system.encode(manifold.decode(manifold.dynamics(z)))
    assert_allclose(after[:, axis], eigenvalue * inner[:, axis], atol=1e-7)
    with pytest.raises(ValueError, match="real eigenvalue"):
        manifold.backbone()


def test_without_oscillation_the_slowest_mode_is_taken():
    manifold = invariant_manifold(
        lambda x: [-x[0], x[0] ** 2 - 3.5 * x[1]], [0, 0], max_amplitude=1
    )
    x = manifold.decode(np.linspace(-1, 1, 9)[:, None])
    assert_allclose(manifold.eigenvalue, -1)
    assert_allclose(x[:, 1], x[:, 0] ** 2 / 1.5, atol=1e-7)


@pytest.fixture(scope="module")
def reference():
    return invariant_manifold(duffing, [0, 0], max_amplitude=0.3, observable=[1, 0])


@settings(max_examples=10)
@example(length=0, time=5, offset=0.0)
@given(length=st.integers(-6, 4), time=st.integers(-5, 6), offset=st.floats(-10, 10))
def test_units_and_offset_do_not_matter(reference, length, time, offset):
    unit, rate = 10.0**length, 10.0**time
    scales, centre = np.array([unit, unit * rate]), np.array([offset * unit, 0])
    manifold = invariant_manifold(
        lambda x: rate * scales * duffing((x - centre) / scales),
        centre + np.array([0.01 * unit, 0]),
        max_amplitude=0.3 * unit,
        observable=[1, 0],
    )
    assert_allclose((manifold.equilibrium - centre) / scales, 0, atol=1e-9)
    found, true = manifold.backbone(unit * AMPLITUDES), reference.backbone(AMPLITUDES)
    assert_allclose(found.frequency, rate * true.frequency, rtol=1e-6)
    assert_allclose(found.damping_ratio, true.damping_ratio, rtol=1e-5)


def test_a_function_may_write_to_its_argument(reference):
    def in_place(x):
        x[:] = duffing(x)
        return x

    manifold = invariant_manifold(in_place, [0, 0], max_amplitude=0.3, observable=[1, 0])
    assert_allclose(manifold.backbone().frequency, reference.backbone().frequency)


def test_the_result_pickles_and_keeps_leading_dimensions(reference):
    z = np.full((3, 4, 2), 0.5)
    copy = pickle.loads(pickle.dumps(reference))
    assert_allclose(copy.decode(z), np.tile(reference.decode([0.5, 0.5]), (3, 4, 1)))
    assert np.isnan(copy.backbone(1.0).frequency).all()
    with pytest.raises(ValueError, match="z must have shape"):
        copy.decode([0.1, 0.2, 0.3])
