import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skrom._mathematics.polar import flow_of_map, measure_circles, polar_curves
from skrom.datasets._polar_inverse import radii_at

RADII = np.linspace(0.1, 1, 10)


def paper_decoder(z):
    return np.column_stack([z.real - z.real**3 / 4, z.imag + z.real**3 / 2])


def test_kappa_of_the_papers_example():
    kappa = np.sqrt(RADII**2 - 3 * RADII**4 / 16 + 25 * RADII**6 / 256)
    circles = measure_circles(paper_decoder, RADII)
    assert_allclose(circles.rms, kappa, atol=1e-8, rtol=0)
    slope = (RADII - 3 * RADII**3 / 8 + 75 * RADII**5 / 256) / kappa
    assert_allclose(circles.rms_slope, slope, atol=1e-8, rtol=0)
    assert_allclose(radii_at(paper_decoder, kappa), RADII, atol=1e-8, rtol=0)


def test_gamma_of_the_papers_example():
    nodes, weights = np.polynomial.legendre.leggauss(20)
    gamma = [
        r / 2 * weights @ measure_circles(paper_decoder, r * (nodes + 1) / 2).phase_slope
        for r in RADII
    ]
    root = np.sqrt(19)
    exact = -2 / root * (np.arctan((15 * RADII**2 - 8) / (8 * root)) + np.arctan(1 / root))
    assert_allclose(gamma, exact, atol=1e-8, rtol=0)
    assert abs(gamma[-1] + 0.19436983) < 1e-8


@given(stretch=st.floats(-0.2, 1), twist=st.floats(-2, 2))
def test_the_correction_undoes_any_parametrisation_of_a_linear_oscillator(stretch, twist):
    def decode(z):
        return (z * np.exp((stretch + 1j * twist) * abs(z) ** 2)).real[:, None]

    growth = -0.05 / (1 + 2 * stretch * RADII**2)
    rates = growth + 1j * (2 - 2 * twist * RADII**2 * growth)
    curves = polar_curves(decode, RADII, rates)
    assert_allclose(curves.angular_frequency, 2, rtol=1e-8)
    assert_allclose(curves.damping_ratio, 0.025, rtol=1e-8)
    assert_allclose(curves.peak, np.sqrt(2) * curves.rms, rtol=1e-4)
    assert_allclose(
        polar_curves(decode, RADII, rates, corrected=False).angular_frequency, rates.imag
    )


def test_the_mean_of_a_cycle_can_be_left_out():
    def decode(z):
        return (z.real + abs(z) ** 2)[:, None]

    assert_allclose(measure_circles(decode, RADII).rms ** 2, RADII**2 / 2 + RADII**4)
    assert_allclose(measure_circles(decode, RADII, keep_mean=False).rms ** 2, RADII**2 / 2)


def test_the_flow_of_a_map_is_right_to_second_order():
    def error(dt):  # of dr/dt = -r³
        radii, rates = flow_of_map(RADII, -np.log1p(2 * dt * RADII**2) / 2 + 0j, dt)
        return np.abs(rates + radii**2).max()

    assert error(0.01) < error(0.1) / 50
