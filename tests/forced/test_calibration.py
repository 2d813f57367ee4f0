"""Measured steady states give the load, and the set-up's shift in frequency."""

import dataclasses
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skrom
from skrom._forcing.calibration import calibrate
from skrom.exceptions import DataError, DataWarning, DoubtfulFitWarning
from tests.forced.common import resonator

HERTZ, ZETA = 80.0, 0.002
ACROSS = HERTZ * (1 + ZETA * np.linspace(-5, 5, 12))


def exact(hertz, peak=0.3):
    return 2 * ZETA * peak / np.abs(1 - (hertz / HERTZ) ** 2 + 2j * ZETA * hertz / HERTZ)


@pytest.fixture(scope="module")
def mode():
    phase = 2 * np.pi * HERTZ * np.arange(3000) / 800
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(phase))
    return skrom.analyze(np.exp(-ZETA * phase) * np.sin(phase) + noise, 1 / 800, n_jobs=1).modes[0]


def test_a_shifted_noisy_sweep_predicts_twice_the_load(mode):
    peaks = exact(ACROSS) * (1 + 0.02 * np.random.default_rng(1).standard_normal(12))
    response = skrom.forced_response(mode, 2, through=(0.997 * ACROSS, peaks))
    top = response.peak_amplitude.argmax()
    assert response.peak_band[top, 0] < 0.6 < response.peak_band[top, 1] < 0.65
    assert response.peak_amplitude[top] == pytest.approx(0.6, rel=0.02) and not response.doubts
    assert response.frequency[top] == pytest.approx(0.997 * HERTZ, rel=1e-4)
    assert response.frequency_offset == pytest.approx(-0.003, abs=1e-4)
    assert 0.005 < response.calibration_error < 0.03
    drawn = [line.get_ydata() for line in response.plot()[0].lines]
    assert any(np.array_equal(values, peaks) for values in drawn)


@given(st.floats(-0.08, 0.3), st.floats(0.002, 0.02), st.floats(-0.01, 0.01), st.integers(0, 99))
def test_a_sweep_through_a_jump_gives_the_load(bend, zeta, offset, seed):
    """x'' + 2ζx' + x + (4/3)·bend·x³ = p·cos(Ωt), whose peak is near 0.45, swept along its top."""
    bend, load, rng = round(bend, 3), 0.9 * zeta, np.random.default_rng(seed)
    widths = np.sign(bend or 1) * np.linspace(-4, 4 + 0.1 * abs(bend) / zeta, 12)
    omega = 1 + zeta * widths
    squares = [
        np.roots(
            [bend**2, 2 * bend * (1 - w**2), (1 - w**2) ** 2 + (2 * zeta * w) ** 2, -(load**2)]
        )
        for w in omega
    ]
    peaks = np.sqrt([own.real[(own.imag == 0) & (own.real < 1)].max() for own in squares])
    peaks *= 1 + 0.02 * rng.standard_normal(12)

    def rates(r):
        natural = np.sqrt(1 + bend * r**2)
        return -zeta / (1 + bend * r**2 / (2 * natural**2)) + 1j * natural

    found = calibrate(resonator(rates), omega * (1 + offset), peaks, False)
    assert found.load.size[0] == pytest.approx(load, rel=0.03) and not found.doubts
    assert found.offset == pytest.approx(offset, abs=0.2 * zeta)


def test_one_point_warns_near_the_resonance_and_not_on_a_far_flank(mode):
    with pytest.warns(DataWarning, match="frequency.*several points"):
        near = skrom.forced_response(mode, through=(0.997 * HERTZ, 0.3))
    assert near.frequency_offset is near.calibration_error is None
    with warnings.catch_warnings(action="error"):
        far = skrom.forced_response(mode, through=(50.0, exact(50.0)))
    assert far.peak_amplitude.max() == pytest.approx(0.3, rel=0.005)
    assert far.frequency.min() == pytest.approx(50)


def test_points_that_fit_no_curve_or_many_are_doubted(mode):
    flank = HERTZ * np.array([0.9, 0.9005, 0.901])
    for points, code in [
        ((ACROSS, np.full(12, 0.1)), "poor_calibration"),
        ((ACROSS, exact(ACROSS) * (1 + 0.4 * (np.arange(12) == 5))), "missed_peak"),
        ((flank, exact(flank)), "loose_calibration"),
    ]:
        with pytest.warns(DoubtfulFitWarning):
            assert [d.code for d in skrom.forced_response(mode, through=points).doubts] == [code]


def test_a_stray_point_hardly_counts_and_high_ones_are_left_out(mode):
    peaks = exact(ACROSS, 1.5) * np.r_[1, 1.3, np.ones(10)]
    with pytest.warns(DataWarning, match="2 of the 12"):
        response = skrom.forced_response(mode, 0.5, through=(ACROSS, peaks))
    assert response.peak_amplitude.max() == pytest.approx(0.75, rel=0.015)
    with pytest.raises(DataError, match="harder hits"):
        skrom.forced_response(mode, through=(ACROSS, 100 * peaks))


@pytest.mark.parametrize(
    "through",
    [80.0, ([80, 81], [1]), ([], []), np.ones((3, 2)), ("80", "1"), (80, 1j), ([80, 81], [1, -1])],
)
def test_bad_points_are_named(mode, through):
    with pytest.raises(ValueError, match="through must be"):
        skrom.forced_response(mode, through=through)


def test_a_released_response_opens_whole():
    saved = Path(__file__).parents[1] / "saved" / "format-2" / "pipelines" / "hammer.joblib"
    response = dataclasses.replace(joblib.load(saved)["results"][1])
    assert response.frequency_offset is response.calibration_error is None
    assert response.modal_mass == pytest.approx(1, rel=0.05) and response.plot()[0].lines
