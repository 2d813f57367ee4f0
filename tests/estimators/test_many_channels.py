"""States of many channels and low rank are reduced inside, and the results are in the channels."""

import pickle

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from benchmarks.large_systems import Beam, coupled_oscillators
from skrom import (
    InvariantFoliation,
    LocalFoliation,
    PolynomialAutoencoder,
    backbone,
    forecast,
)
from skrom._foliation.linear.segments import Segments
from skrom._foliation.linear.subspace import find_subspace
from skrom.exceptions import DataError
from tests.truth import errors, exact, ring

DT = 0.01
PLACES = np.linspace(0, 1, 500)


def field(weak=0.0, noise=0.0, n_samples=400):
    """Deflections and velocities of two modes, over an offset. The ends show only noise."""
    t, inside = DT * np.arange(n_samples), np.abs(PLACES - 0.5) < 0.4
    shapes = np.sin(np.pi * np.outer([1, 2], PLACES)) * inside
    z = np.column_stack([ring(t, 1.0), weak * ring(t, 1.0, hertz=13.7, zeta=0.004)])
    x = np.hstack([z.real @ shapes, 30 * z.imag @ shapes])
    scales = np.repeat([1, 30], len(PLACES))
    return 2 + x + noise * scales * np.random.default_rng(0).standard_normal(x.shape)


def test_a_beam_with_more_channels_than_snapshots():
    beam = Beam(200, n_modes=3, rise=0.2, zeta=0.01)
    dt = 1 / (30 * beam.frequency)
    x = beam.released(0.5, 1.2, 550, dt)
    model = make_pipeline(InvariantFoliation(dt=dt), LocalFoliation()).fit(x)
    amplitudes = np.linspace(0.5, 1.0, 20)
    curve, truth = backbone(model, beam.channel).at(amplitudes), beam.backbone(amplitudes)
    assert np.less(errors(curve, truth.frequency, truth.damping_ratio), (0.01, 0.03)).all()
    ahead = forecast(pickle.loads(pickle.dumps(model)), x[:300], 250)
    assert (np.abs(ahead - x[300:]).max(axis=0) < 0.1 * np.abs(x).max(axis=0) + 1e-12).all()
    assert model.score(x) > -0.01


def test_a_mode_with_a_ten_billionth_of_the_energy_is_found():
    model = InvariantFoliation(13.7, dt=DT).fit(field(1e-5))
    assert model.frequencies_ == pytest.approx([13.7], rel=2e-3)


@pytest.mark.parametrize(("weak", "noise"), [(1e-2, 2e-3), (1e-3, 1e-4)])
def test_a_weak_mode_survives_noise(weak, noise):
    model = LocalFoliation(InvariantFoliation(13.7, dt=DT)).fit(field(weak, noise))
    curve = backbone(model, 125)
    shape = np.sin(2 * np.pi * PLACES[125])
    truth = exact(curve.amplitude / (weak * shape), hertz=13.7, zeta=0.004)
    assert np.less(errors(curve, *truth), (0.05, 0.05)).all()


@pytest.mark.parametrize("kind", [PolynomialAutoencoder, LocalFoliation])
def test_results_are_in_the_channels(kind):
    x = field()
    model = kind(dt=DT) if kind is PolynomialAutoencoder else kind(InvariantFoliation(dt=DT))
    model.fit(x)
    np.testing.assert_allclose(model.equilibrium_, 2, atol=0.01)
    np.testing.assert_allclose(model.predict(x[:-1]), x[1:], atol=0.02)
    np.testing.assert_allclose(model.inverse_transform(model.transform(x)), x, atol=0.02)
    assert model.relative_error(x).max() < 1e-3
    # By default an amplitude is the norm of all the channels.
    gain = np.sqrt((1 + 30**2) * np.sum(np.ptp(x[:, :500], axis=0) ** 2)) / np.ptp(x[:, 250])
    ratio = backbone(model).amplitude / backbone(model, 250).amplitude
    np.testing.assert_allclose(ratio, gain, rtol=0.01)


def test_snapshot_pairs_in_any_order():
    x, order = field(0.3), np.random.default_rng(0).permutation(399)
    model = InvariantFoliation(dt=DT).fit(x[order], x[order + 1])
    assert model.frequencies_ == pytest.approx([5.0], rel=1e-3)


@pytest.mark.parametrize(
    "x",
    [
        field(0.3, 1e-3, 3000).T,
        field(0.3, 0.0, 3000)[:, :500].T,
        field(0.3, 1e-3, 3000)[:, 60:440:8].T,
        np.array([ring(DT * np.arange(900), 1 - k / 200, k**2).real for k in range(100)]),
        np.random.default_rng(0).standard_normal((100, 900)),
    ],
)
def test_transposed_input_is_still_refused(x):
    with pytest.raises(DataError, match="looks transposed"):
        InvariantFoliation().fit(x)


def test_many_weak_modes_beside_a_strong_one_are_no_noise():
    x = coupled_oscillators(100, 200)
    x = x + 100 * ring(0.1 * np.arange(16), 1.0, hertz=0.3).real[:, None]
    assert find_subspace(Segments.whole(x), 100, insist=False) is None
