"""Trends against the functions that made their values."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from skrom._families.trends import CurveTrend, Trend, covered

FIVE = np.linspace(1, 3, 5)[:, None]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.integers(1, 2))
def test_a_quadratic_is_reproduced(seed, n_parameters):
    rng = np.random.default_rng(seed)
    points, slope = rng.uniform(-5, 40, (12, n_parameters)), rng.normal(size=n_parameters)
    trend = Trend(points[1:], (1 + points[1:] @ slope)[:, None] ** 2)
    expected = (1 + points[0] @ slope) ** 2
    np.testing.assert_allclose(trend.value(points[0]), expected, rtol=1e-6, atol=1e-6)


def test_noise_is_not_followed_and_the_band_holds_the_truth():
    rng, at, misses, inside = np.random.default_rng(0), np.array([1.25]), [], []
    for _ in range(60):
        trend = Trend(FIVE, 2 * FIVE + 0.01 * rng.normal(size=(5, 1)), np.full((5, 1), 0.01))
        misses.append(trend.value(at)[0] - 2.5)
        inside.append(abs(misses[-1]) < 1.96 * trend.error(at)[0])
    assert np.std(misses) < 0.008 and np.mean(inside) > 0.9


def test_the_band_holds_the_bend_that_few_values_miss():
    for points in (FIVE[::4], FIVE[::2], FIVE):
        trend, at = Trend(points, np.exp(-points), np.full(points.shape, 1e-9)), np.array([1.3])
        assert abs(trend.value(at) - np.exp(-1.3)) < 1.96 * trend.error(at)


def test_a_curve_ends_where_its_neighbours_do():
    amplitudes = [np.linspace(0.01, top, 50) for top in (1.0, 1.0, 0.5)]
    curves = [p**2 * a**2 for p, a in zip(FIVE[::2, 0], amplitudes, strict=True)]
    trend = CurveTrend(FIVE[::2] - 2, amplitudes, curves)
    first, last = (covered([trend], np.array([at])) for at in (-1.0, 0.9))
    assert first[-1] > 0.99 and last[-1] < 0.53
    np.testing.assert_allclose(trend.value(np.array([0.9]), last), 2.9**2 * last**2, atol=0.005)
