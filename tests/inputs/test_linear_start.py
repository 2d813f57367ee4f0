"""Models with inputs on systems that are not a few oscillators, against their recursions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

from skrom import (
    KoopmanEigenfunctions,
    LocalFoliation,
    PCAEmbedder,
    backbone,
    forced_response,
    forecast,
)
from skrom._inputs.saved import _system_of_format_2
from skrom._inputs.system import with_lags
from skrom._mathematics.realization import shift_matrix
from skrom._mathematics.subspace import observability_matrix
from skrom.exceptions import DataError


def fitted(record, n_inputs=1):
    embedder = PCAEmbedder(dt=1.0, inputs=list(range(n_inputs)))
    return make_pipeline(embedder, KoopmanEigenfunctions(), LocalFoliation()).fit(record)


def ringing(u, frequency, damping=0.02):
    return lfilter([0, 1], [1, -np.exp(2 * np.pi * frequency * (1j - damping))], u).imag


def error(model, u, y, n_known):
    ahead = forecast(model, np.c_[u, y][:n_known], len(u) - n_known, inputs=u[n_known:])
    return np.sqrt(np.mean((ahead - y[n_known:]) ** 2)) / y.std()


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_the_subspace_holds_the_poles_despite_coloured_noise(seed):
    rng = np.random.default_rng(seed)
    pole = 0.95 * np.exp(1j * rng.uniform(0.5, 2.5))
    poles, (u, noise) = [pole.conjugate(), rng.uniform(0.5, 0.9), pole], rng.normal(size=(2, 4000))
    y = lfilter([0, 1], np.poly(poles), u) + 0.02 * lfilter([1], [1, -0.5], noise) + 3
    basis = observability_matrix([y[:, None]], [u[:, None]], 12)[:, :3]
    found = np.linalg.eigvals(shift_matrix(basis, 1))
    np.testing.assert_allclose(found[np.argsort(found.imag)], poles, atol=0.01)


def test_ten_modes_under_two_inputs_are_all_found():
    rng, frequencies = np.random.default_rng(0), np.linspace(0.04, 0.4, 10)
    u = rng.standard_normal((2500, 2))
    y = sum(
        np.outer(ringing(u @ rng.uniform(0.5, 1, 2), f, 0.003 / f), rng.choice([-1, 1], 2))
        for f in frequencies
    )
    model = fitted(np.c_[u, y + 0.01 * y.std() * rng.standard_normal(y.shape)][:2000], 2)
    np.testing.assert_allclose(model[-1].frequencies_, frequencies, rtol=1e-3)
    assert error(model, u, y, 2000) < 0.01


@pytest.mark.filterwarnings("ignore::skrom.exceptions.ExtrapolationWarning")
@pytest.mark.parametrize("poles", [(0.95, 0.8), (1.0, 0.8)])
def test_lags_and_integrators_are_forecast_and_have_no_curve(poles):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(150), 10)
    y = lfilter([0, 1], np.poly(poles), u + 0.1)
    model = fitted(np.c_[u, y + 0.005 * y.std() * rng.standard_normal(len(y))][:1000])
    assert error(model, u, y, 1000) < 0.02
    assert len(model[-1].frequencies_) == 0
    with pytest.raises(DataError, match="no oscillation"):
        backbone(model)


def test_a_mode_that_only_rings_from_the_start_leaves_the_response_alone():
    rng, k = np.random.default_rng(0), np.arange(1500)
    u, free = rng.standard_normal(len(k)), 5 * np.exp(-0.001 * k) * np.sin(2 * np.pi * 0.14 * k)
    model = fitted(np.c_[u, ringing(u, 0.05, 0.03) + free + 0.01 * rng.standard_normal(len(k))])
    with pytest.warns(UserWarning, match="linear"):
        response = forced_response(model, 0.1, frequencies=(0.03, 0.1))
    peak = 0.05 / -np.expm1(-2 * np.pi * 0.05 * 0.03)
    assert response.peak_amplitude.max() == pytest.approx(peak, rel=0.02)


def test_a_system_of_format_2_steps_as_it_did():
    rng = np.random.default_rng(0)
    shapes = {"drive": (2, 1), "effects": (2, 1), "places": (1, 5), "readout": (1, 7)}
    old = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    old |= {"poles": np.array([[0.9, 0.3]]), "laws": np.array([[0.2, -0.1]])}
    z, u = np.array([30.0, -2.0]), with_lags(rng.normal(size=(4, 1)))[-1]
    w, turned = old["places"] @ np.r_[z, u[:3]], (0.9 + 0.3j) * complex(*z)
    pushed = old["drive"] @ u[:1] + old["effects"] @ (0.2 * w**2 - 0.1 * w**3)
    step = _system_of_format_2(old).step(z, u)
    np.testing.assert_allclose(step, np.array([turned.real, turned.imag]) + pushed)
