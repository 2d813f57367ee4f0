import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

from skrom.datasets import make_caricature

DATA = make_caricature(random_state=0)
SYSTEM = DATA.system


def warp(point):
    """The paper's V."""
    x, y = point
    first = x + (x**3 - 3 * (x - 1) * y * x + 2 * y**3 + (5 * x - 2) * y**2) / 4
    return np.array([first, y + (2 * y**3 + (2 * x - 1) * y**2 - x**2 * (x + 2)) / 4])


def test_trajectories_follow_the_papers_map():
    X = np.array(DATA.X)
    assert X.shape == (500, 30, 2)
    assert_allclose(SYSTEM.map(X[:, :-1]), X[:, 1:], atol=1e-11, equal_nan=False)
    for first, second in X[:20, :2]:
        inner = fsolve(lambda y, x: warp(y) - x, first, args=(first,), xtol=1e-10)
        assert_allclose(second, warp([0.9, 0.8] * inner), atol=1e-9)


def test_the_starts_fill_the_box():
    starts = np.array(make_caricature(n_trajectories=5000, random_state=0).X)[:, 0] / [0.8, 0.25]
    assert np.abs(starts).max() <= 1
    assert_allclose(np.sort(starts, axis=0).T, [np.linspace(-1, 1, 5000)] * 2, atol=0.06)


def test_the_warp_is_inverted_all_over_the_box():
    box = np.dstack(np.meshgrid(np.linspace(-0.8, 0.8, 161), np.linspace(-0.25, 0.25, 51)))
    inner = SYSTEM.encode(box)
    assert_allclose(warp(inner.T).T, box, atol=1e-12)
    # One branch: neighbours stay neighbours.
    assert max(np.abs(np.diff(inner, axis=axis)).max() for axis in (0, 1)) < 0.05


@given(slow=st.floats(-0.6, 0.6), fast=st.floats(-0.25, 0.25))
def test_leaves_map_to_leaves(slow, fast):
    assert_allclose(SYSTEM.decode([slow, fast]), warp([slow, fast]), atol=1e-15)
    assert_allclose(SYSTEM.map(warp([slow, fast])), warp([0.9 * slow, 0.8 * fast]), atol=1e-11)


@pytest.mark.parametrize(("axis", "end"), [(0, 0.7), (1, 0.25)])
def test_the_manifolds_are_invariant(axis, end):
    points = SYSTEM.decode(np.linspace(-end, end, 21)[:, None] * np.eye(2)[axis])
    assert_allclose(SYSTEM.encode(SYSTEM.map(points))[:, 1 - axis], 0, atol=1e-11)


def test_a_point_without_an_inverse_does_not_spoil_the_others():
    found = SYSTEM.encode([[np.nan, 0], warp([0.5, 0.1])])
    assert_allclose(found, [[np.nan, np.nan], [0.5, 0.1]])


def test_there_is_no_backbone():
    with pytest.raises(ValueError, match="does not oscillate"):
        DATA.backbone(0.1)
