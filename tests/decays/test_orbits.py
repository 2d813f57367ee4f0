"""The orbits of the raw fit, their derivatives and the curves that follow, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skrom._decays.basis import FORMS, N_BASIS, AmplitudeBasis
from skrom._decays.likelihood import Cluster
from skrom._decays.oscillator import Orbit, Oscillator, integral
from skrom._decays.refined import RefinedMode
from skrom._mathematics.polar import polar_curves

BASIS = AmplitudeBasis(0.02, 1.0)
STEP, N_STEPS = 10, 150


def oscillator(law, starts=(0.0, -0.4 + 1j)):
    starts = np.array(starts, dtype=complex)
    guess = Orbit(1, np.column_stack([starts, starts]), np.full((len(starts), 2), law(0.1)))
    coefficients = BASIS.interpolate(law(np.exp(BASIS.grid)) + 0j)
    present, shape = np.ones(len(starts), dtype=bool), np.ones((1, 1), complex)
    return Oscillator(0, BASIS, coefficients, starts, present, 0, shape, guess, 0 * starts)


@given(linear=st.floats(5e-4, 1.5e-3), drag=st.floats(0, 3e-3), shift=st.floats(-0.1, 0.2))
def test_an_orbit_with_drag_is_the_closed_form(linear, drag, shift):
    mode = oscillator(lambda r: -linear - drag * r + 1j * (0.3 + shift * r), [0.0])
    t = np.arange(STEP * N_STEPS)
    logs = mode.integrated(STEP, N_STEPS, {}).orbit.at(t)
    log_r, angle = logs.real, logs.imag
    gathered = -np.expm1(-linear * t) / linear
    travelled = np.log1p(drag * gathered) / drag if drag > 1e-9 else gathered
    np.testing.assert_allclose(log_r[0], -linear * t - np.log1p(drag * gathered), atol=1e-5)
    np.testing.assert_allclose(angle[0], 0.3 * t + shift * travelled, atol=1e-3)


def test_the_running_integral_is_of_fourth_order():
    errors = [
        np.abs(integral(np.cos(t)[None], t[1])[0] - np.sin(t)).max()
        for t in (np.linspace(0, 3, n + 1) for n in (20, 40))
    ]
    assert errors[0] / errors[1] > 14


def test_sensitivities_are_finite_differences():
    drivers = {7: np.exp(-np.linspace(0, 4, N_STEPS + 1))[None] * [[1.0], [0.5]]}
    mode = oscillator(lambda r: -1e-3 - 2e-3 * r * r + 1j * (0.3 + 0.05 * r * r))
    mode = mode.integrated(STEP, N_STEPS, drivers)
    slopes, values = mode.sensitivities(list(drivers.values())), mode.parameters([7])
    shared = 2 * (N_BASIS + 1)
    for k, column in [
        *((k, k) for k in range(8, shared, 3)),
        *((k + 4, k) for k in range(shared, shared + 4)),
    ]:
        nudge = 1e-6 * np.eye(len(values))[k]
        up, down = (
            mode.with_parameters(values + s * nudge, [7]).integrated(STEP, N_STEPS, drivers).orbit
            for s in (1, -1)
        )
        middles = STEP * np.arange(N_STEPS) + (STEP - 1) / 2
        change = (up.at(middles) - down.at(middles))[1] / 2e-6
        found = slopes[1, :, 0, column] + 1j * slopes[1, :, 1, column]
        np.testing.assert_allclose(found, change, atol=0.02 * np.abs(change).max() + 1e-6)


def test_the_gradient_is_that_of_the_cost():
    mode = oscillator(lambda r: -1e-3 - 1e-3 * r + 1j * (0.3 + 0.01 * r * r))
    mode = mode.integrated(STEP, N_STEPS, {})
    target = mode.signal() * [1.0, -0.6] * (1 + 0.05 * np.linspace(0, 1, STEP * N_STEPS))[:, None]
    cluster = Cluster(target, np.array([1500, 1200]), np.empty((0, 2, 1500)), {})
    point = cluster.evaluate([mode])
    local = cluster.linearized(point)[0]
    direction = np.zeros_like(local.origin)
    direction[:N_BASIS] = 1e-7
    up, down = (
        cluster.evaluate(cluster.moved(point.modes, local.origin + s * direction)).cost
        for s in (1, -1)
    )
    assert (down - up) / 4 == pytest.approx(local.gradient @ direction, rel=0.03)


def test_the_basis_holds_every_simple_form():
    r = np.geomspace(BASIS.bottom, BASIS.top, 200)
    for form in (form for form in FORMS if 0 < len(form.powers) <= 4):
        values = sum(r**p / np.max(r**p) for p in form.powers)
        design = BASIS.design(np.log(r)) @ BASIS.span(form)
        fitted = design @ np.linalg.lstsq(design, values, rcond=None)[0]
        np.testing.assert_allclose(fitted, values, atol=5e-3)


def test_the_correction_in_fourier_form_is_that_on_circles():
    harmonics, powers = np.array([1, 1, 2, 3, 0]), np.array([1.0, 3.0, 2.0, 3.0, 2.0])
    weights = np.array([[1, 0.5j], [0, 0.2], [0.1j, 0.05], [0.1, -0.03j], [0.07, -0.1]])
    coefficients = oscillator(lambda r: -0.02 - 0.01 * r + 1j * (0.3 + 0.05 * r * r)).coefficients
    unused = dict.fromkeys(["misfit", "decays", "starts", "rates", "frequency", "laws"])
    errors = np.zeros((1, N_BASIS)), np.zeros((1, *weights.shape))
    mode = RefinedMode(
        0.02, 1.0, 1.0, coefficients, harmonics, powers, weights, np.eye(2), *errors, **unused
    )
    radii = np.linspace(0.1, 1, 10)

    def decode(z):
        return (
            np.abs(z)[:, None] ** powers * np.exp(1j * np.angle(z)[:, None] * harmonics) @ weights
        ).real

    expected = polar_curves(decode, radii, BASIS.value(coefficients, np.log(radii)))
    found = mode.curves(np.eye(2), radii)
    np.testing.assert_allclose(
        [found.rms, found.peak, found.frequency, found.damping], expected, rtol=2e-4
    )
