import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

from skrom import DFTEmbedder, LocalFoliation, PCAEmbedder, backbone
from skrom.datasets import make_ten_dimensional
from skrom.exceptions import DataWarning
from tests.truth import errors, exact, ring

DT = 1 / 200
TIME = DT * np.arange(3000)


def noise(size, seed=0, level=1e-3):
    return level * np.random.default_rng(seed).standard_normal(size)


@given(
    window=st.integers(20, 150),
    stride=st.integers(1, 9),
    n_channels=st.integers(1, 3),
    bank=st.sampled_from(["tapered", "paper"]),
    seed=st.integers(0, 99),
)
def test_any_signal_is_reconstructed_exactly(window, stride, n_channels, bank, seed):
    x = 7 + noise((400, n_channels), seed, 1.0)
    embedder = DFTEmbedder([0.06, 0.21], window=window, stride=stride, bank=bank)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        states = embedder.fit_transform(x)
    assert len(states) == (400 - embedder.window_) // stride + 1
    np.testing.assert_allclose(embedder.inverse_transform(states), x[embedder.sample_indices(400)])


def test_a_band_is_the_analytic_signal_of_its_mode_beside_a_strong_one():
    weak, strong = ring(TIME, 0.1), 10 * ring(TIME, 0.1, hertz=13.0, zeta=0.002)
    embedder = DFTEmbedder(dt=DT).fit((weak + strong).real)
    np.testing.assert_allclose(embedder.frequencies_, [5, 13], rtol=0.01)
    states = embedder.transform((weak + strong).real)
    np.testing.assert_allclose(
        states[:, :2] @ [1, 1j], weak[embedder.sample_indices(3000)], atol=3e-4
    )


def test_harmonics_are_not_taken_for_modes():
    x = ring(TIME, 1.0).real
    embedder = DFTEmbedder(dt=DT).fit(x + 0.2 * x**2 + 0.2 * x**3 + noise(3000))
    np.testing.assert_allclose(embedder.frequencies_, [5], rtol=0.02)
    np.testing.assert_allclose(embedder.harmonics_, [10, 15], rtol=0.04)


def test_the_five_modes_of_short_records_are_found():
    data = make_ten_dimensional("DFT-1", n_trajectories=30, noise=0.01, random_state=5)
    bands = DFTEmbedder(dt=data.dt).fit(data.X).frequencies_
    # A faint combination tone may get a band too, which does no harm.
    assert len(bands) <= 6
    assert np.abs(bands[:, None] / data.frequencies - 1).min(axis=0).max() < 0.06


def test_principal_components_are_those_of_the_delay_vectors():
    x = (ring(TIME, 1.0) + ring(TIME, 0.5, hertz=13.0, zeta=0.003)).real
    embedder = PCAEmbedder(4, window=41, stride=1).fit(x)
    delays = np.lib.stride_tricks.sliding_window_view(x - x.mean(), 41)
    axes = np.linalg.svd(delays, full_matrices=False)[2][:4]
    np.testing.assert_allclose(np.abs(embedder.components_[..., 0] @ axes.T), np.eye(4), atol=1e-6)
    again = embedder.inverse_transform(embedder.transform(x))
    np.testing.assert_allclose(again, x[embedder.sample_indices(3000)], atol=0.01)


def test_principal_components_need_no_matrix_of_all_the_windows():
    x = ring(np.arange(200_000) / 5000, 1.0, zeta=0.002).real
    tracemalloc.start()
    PCAEmbedder(4, window=1001, stride=1).fit_transform(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.08 * 8 * 200_000 * 1001


DECAY = ring(TIME, 1.0).real
FLAWS = {
    "quiet start and long tail": (
        np.r_[np.zeros(300), ring(DT * np.arange(30_000), 1.0).real],
        None,
    ),
    "drift": (DECAY + 0.02 * TIME + 0.1 * np.sin(0.5 * TIME), "drifts"),
    "hum": (DECAY + 0.1 * np.sin(2 * np.pi * 50 * TIME), "mains hum"),
    "second hit": (np.r_[DECAY[:1500], ring(TIME, 0.9, 2.0).real], "second hit"),
    "early second hit": (np.r_[DECAY[:500], ring(TIME, 0.8, 2.0).real], "second hit"),
    "clipping": (ring(TIME, 1.6).real, "clipped"),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named_and_does_not_spoil_the_curve(flaw):
    x, message = FLAWS[flaw]
    x = x + noise(len(x))
    x = np.clip(x, -1.0, 1.0) if flaw == "clipping" else x
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curve = backbone(make_pipeline(DFTEmbedder(dt=DT), LocalFoliation()).fit(x))
    assert [message in str(w.message) for w in caught] == ([True] if message else [])
    curve = curve.at(np.linspace(0.05, 0.5, 20))
    assert max(errors(curve, *exact(curve.amplitude))) < 0.02
