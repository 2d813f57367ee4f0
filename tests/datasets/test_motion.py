"""Every data set follows its equations, and the equations are the documented ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from skrom import datasets

TEN = datasets.make_ten_dimensional(n_trajectories=1).system
SMOOTH = {
    "ten": TEN,
    "chain": datasets.make_oscillator_chain(8, n_trajectories=1).system,
    "warped": datasets.make_warped_oscillators(n_trajectories=1).system,
    "hammer": datasets.make_hammer_hits(n_trajectories=1, n_samples=110).system,
}


def integrate(field, start, dt, n_samples, rtol=1e-11):
    times = dt * np.arange(n_samples)
    return solve_ivp(
        lambda _, x: field(x), (0, times[-1]), start, "DOP853", times, rtol=rtol, atol=rtol / 100
    ).y.T


def slopes(function, x, step=1e-6):
    shifts = step * np.eye(len(x))
    return np.column_stack([(function(x + h) - function(x - h)) / (2 * step) for h in shifts])


def coupling(z):
    """The paper's h."""
    z1, z2, z3, z4, z5, z6, z7, z8, z9, z10 = z
    odd = [
        z1 + z3 - z3 * z5 / 12,
        z3 + z5 - z5 * z7 / 12,
        z5 + z7 + z7 * z9 / 12,
        z7 + z9 - z1 * z9 / 12,
        z9 + z1 - z3 * z1 / 12,
    ]
    return np.column_stack([odd, [z2 - z3, z4 - z5, z6 - z7, z8 - z9, z10 - z1]]).ravel()


@given(arrays(float, 10, elements=st.floats(-0.4, 0.4)))
def test_the_ten_dimensional_field_is_the_papers(z):
    y = coupling(z).view(complex)
    s1, s2, s3, s4, s5 = np.abs(y) ** 2
    growth = [
        -1 / 500 + s1 / 100 - s1**2 / 10,
        -np.e / 500 - s2**2 / 10,
        -np.sqrt(3 / 10) / 50 + s3 / 100 - s3**2 / 10,
        -(np.pi**2) / 500 + s4 / 100 - s4**2 / 10,
        -13 / 500 + s5 / 100,
    ]
    turning = [
        1 + s1 / 4 - 3 * s1**2 / 10,
        np.e + 3 * s2 / 20 - s2**2 / 5,
        np.sqrt(30) + 9 * s3 / 50 - 19 * s3**2 / 100,
        np.pi**2 + 4 * s4 / 25 - 17 * s4**2 / 100,
        13 + 4 * s5 / 25 - 9 * s5**2 / 50,
    ]
    dy = (y * (np.array(growth) + 1j * np.array(turning))).view(float)
    assert_allclose(slopes(coupling, z) @ TEN.vector_field(z), dy, atol=1e-7)


@pytest.mark.parametrize("name", SMOOTH)
@given(seed=st.integers(0, 1000))
def test_decode_undoes_encode_for_any_leading_shape(name, seed):
    system = SMOOTH[name]
    x = np.random.default_rng(seed).uniform(-0.4, 0.4, (2, 3, len(system.equilibrium)))
    assert_allclose(system.decode(system.encode(x)), x, atol=1e-13)
    assert_allclose(system.vector_field(x)[1, 2], system.vector_field(x[1, 2]), atol=1e-11)


@pytest.mark.parametrize(
    ("make", "first"),
    [
        (datasets.make_ten_dimensional, ["ST-1"]),
        (datasets.make_ten_dimensional, ["ST-4"]),
        (datasets.make_ten_dimensional, ["MAN"]),
        (datasets.make_oscillator_chain, [2]),
        (datasets.make_oscillator_chain, [4]),
        (datasets.make_oscillator_chain, [24]),
        (datasets.make_warped_oscillators, []),
    ],
)
def test_states_follow_the_vector_field(make, first):
    data = make(*first, n_trajectories=20, n_samples=8, random_state=0)
    x = max(data.X, key=np.linalg.norm)
    assert_allclose(x, integrate(data.system.vector_field, x[0], data.dt, 8), atol=1e-9)


def test_shaw_pierre_follows_newtons_law():
    def field(state):
        x1, x2, v1, v2 = state
        link = x2 - x1 + 0.003 * (v2 - v1)
        return [v1, v2, link - x1 - 0.003 * v1 - 0.5 * x1**3, -link - x2 - 0.003 * v2]

    options = {"n_trajectories": 5, "n_samples": 30, "random_state": 0}
    data = datasets.make_shaw_pierre(**options)
    for x in data.X:
        assert_allclose(x, integrate(field, x[0], data.dt, 30), atol=1e-9)
    assert_allclose(datasets.make_shaw_pierre(scalar=True, **options).X, data.X @ data.observable)


@pytest.mark.parametrize("name", ["PCA-1", "DFT-3"])
def test_scalar_sets_are_the_mean_of_the_state(name):
    options = {"n_trajectories": 3, "n_samples": 50, "random_state": 0}
    full = datasets.make_ten_dimensional(f"ST-{name[-1]}", dt=0.01, **options)
    scalar = datasets.make_ten_dimensional(name, **options)
    assert_allclose(scalar.X, np.mean(full.X, axis=2), atol=1e-15)
    assert scalar.observable is None


def test_the_first_hammer_hit_is_quiet_and_then_follows_the_vector_field():
    data = datasets.make_hammer_hits(n_samples=150, noise=0, random_state=0)
    states = integrate(data.system.vector_field, [0, -1, 0, -0.8, 0, -0.5], data.dt, 48)
    assert not np.any(np.array(data.X)[:, :102])
    assert_allclose(data.X[0][102:], states[:, ::2].sum(axis=1), atol=1e-8)


def test_friction_records_follow_the_vector_field():
    """The starts are not public, so they and the second mode's gain are fitted."""
    data = datasets.make_friction_joint(n_trajectories=1, n_samples=60, random_state=0)
    angular = 2 * np.pi * data.frequencies

    def misfit(p):
        start = [p[0], p[1] * angular[0], p[2], p[3] * angular[1]]
        states = integrate(data.system.vector_field, start, data.dt, 60, rtol=1e-7)
        return states[:, 0] + p[4] * states[:, 2] - data.X[0]

    fit = least_squares(misfit, [0, 1, 0, 1, 10], diff_step=1e-4, max_nfev=4)
    assert np.abs(fit.fun).max() < 1e-4


@pytest.mark.parametrize(("number", "radius"), [(1, 0.8), (2, 1.0), (3, 1.2), (4, 1.4)])
def test_the_norms_of_the_starts_are_uniform_in_the_papers_ball(number, radius):
    X = np.array(datasets.make_ten_dimensional(f"ST-{number}", random_state=0).X)
    assert X.shape == (1000, 16, 10)
    norms = np.sort(np.linalg.norm(X[:, 0], axis=1)) / radius
    assert norms[-1] <= 1
    assert_allclose(norms, np.linspace(0, 1, 1000), atol=0.06)


def test_on_manifold_data_excite_only_the_first_oscillator():
    X = datasets.make_ten_dimensional("MAN", n_trajectories=10, random_state=0).X
    y = np.array([coupling(x) for x in np.vstack(X)])
    assert np.abs(y[:, :2]).max() > 0.3
    assert_allclose(y[:, 2:], 0, atol=1e-14)
