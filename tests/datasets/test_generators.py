"""What all the generators have in common: seeds, noise and the checks of their arguments."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrom import datasets

NAMES = [name for name in datasets.__all__ if name.startswith("make_")]


@pytest.fixture(params=NAMES)
def make(request):
    first = [6] if request.param == "make_oscillator_chain" else []
    return partial(getattr(datasets, request.param), *first, n_trajectories=3, n_samples=160)


def test_the_seed_decides_the_data(make):
    first = make(noise=0.01, random_state=1).X
    assert [len(x) for x in first] == [160] * 3
    assert_array_equal(make(noise=0.01, random_state=1).X, first)
    assert_array_equal(make(noise=0.01, random_state=np.random.default_rng(1)).X, first)
    assert not np.allclose(make(noise=0.01, random_state=2).X, first)


def test_a_legacy_random_state_is_accepted():
    first, again, other = (
        datasets.make_caricature(n_trajectories=2, random_state=np.random.RandomState(seed)).X
        for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_noise_is_a_share_of_the_rms_added_to_the_same_clean_data(make):
    clean, noisy = (np.array(make(noise=noise, random_state=0).X) for noise in (0, 0.05))
    assert_allclose(np.linalg.norm(noisy - clean) / np.linalg.norm(clean), 0.05, rtol=0.1)


def test_a_data_set_survives_pickling(make):
    data = make(random_state=0)
    copy = pickle.loads(pickle.dumps(data))
    assert_array_equal(copy.X, data.X)
    name = "map" if hasattr(data.system, "map") else "vector_field"
    x = data.system.equilibrium + 0.1
    assert_array_equal(getattr(copy.system, name)(x), getattr(data.system, name)(x))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("n_trajectories", [0, 2.5]),
        ("n_samples", [1, "9"]),
        ("noise", [-0.1, np.nan, "1%"]),
        ("random_state", [-1, 0.5, "seed"]),
    ],
)
def test_a_bad_argument_is_named(make, name, values):
    for value in values:
        with pytest.raises(ValueError, match=f"^{name} must"):
            make(**{name: value})


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (datasets.make_ten_dimensional, {"name": "ST-5"}, "one of ST-1"),
        (datasets.make_ten_dimensional, {"dt": 0}, "dt must"),
        (datasets.make_oscillator_chain, {"n_dimensions": 5}, "even"),
        (datasets.make_oscillator_chain, {"n_dimensions": 0}, "even"),
        (datasets.make_oscillator_chain, {"n_dimensions": 10, "radius": 50}, "radius|amplitude"),
        (datasets.make_warped_oscillators, {"radius": -1}, "radius must"),
        (datasets.make_shaw_pierre, {"dt": None}, "dt must"),
        (datasets.make_friction_joint, {"dt": np.inf}, "dt must"),
        (datasets.make_hammer_hits, {"n_samples": 100}, "lead-in"),
    ],
)
def test_other_bad_arguments(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(n_trajectories=20, random_state=0, **arguments)


@pytest.mark.parametrize(
    ("amplitude", "mode", "message"),
    [
        (0.01, 5, "0 to 4"),
        (0.01, -1, "0 to 4"),
        (0.01, 0.0, "0 to 4"),
        (-0.01, 0, "amplitude must"),
        (np.nan, 0, "amplitude must"),
        ([], 0, "amplitude must"),
        ([[0.01]], 0, "amplitude must"),
    ],
)
def test_bad_requests_for_a_backbone(amplitude, mode, message):
    with pytest.raises(ValueError, match=message):
        datasets.make_ten_dimensional(n_trajectories=1).backbone(amplitude, mode)
