"""A result depends on neither the units, nor an offset, nor the order of the recordings."""

from functools import cache

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from skrom import (
    DFTEmbedder,
    InvariantFoliation,
    KoopmanEigenfunctions,
    LocalFoliation,
    PCAEmbedder,
    PolynomialAutoencoder,
    backbone,
)
from skrom.datasets import make_ten_dimensional
from tests.truth import errors, errors_against, exact, make_decays, make_orbits

pytestmark = pytest.mark.filterwarnings("ignore:S is linear")

SIGNALS, STATES = make_decays(lengths=(1500, 1300, 1400, 1200, 1100)), make_orbits(noise=1e-3)
MODELS = {
    "dft": lambda: make_pipeline(DFTEmbedder(dt=SIGNALS.dt), LocalFoliation()),
    "pca": lambda: make_pipeline(PCAEmbedder(dt=SIGNALS.dt), LocalFoliation()),
    "foliation": lambda: LocalFoliation(InvariantFoliation(5.0, dt=STATES.dt)),
    "koopman": lambda: LocalFoliation(KoopmanEigenfunctions(5.0, dt=STATES.dt)),
    "autoencoder": lambda: PolynomialAutoencoder(5.0, dt=STATES.dt),
}
CHANGES = {
    "tiny": (lambda X: [1e-6 * x for x in X], 1e-6),
    "huge": (lambda X: [1e6 * x for x in X], 1e6),
    "offset": (lambda X: [x + 1000.0 for x in X], 1.0),
    "reordered": (lambda X: X[1::2] + X[::2][::-1], 1.0),
}


def data_for(name):
    return SIGNALS.X if name in ("dft", "pca") else STATES.X


@cache
def reference(name):
    return backbone(MODELS[name]().fit(data_for(name)), 0)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", MODELS)
def test_units_offsets_and_order_change_nothing(name, change):
    apply, factor = CHANGES[change]
    expected = reference(name).at(np.linspace(0.2, 0.5, 9))
    curve = backbone(MODELS[name]().fit(apply(data_for(name))), 0).at(factor * expected.amplitude)
    np.testing.assert_allclose(curve.frequency, expected.frequency, rtol=1e-5, equal_nan=False)
    np.testing.assert_allclose(curve.damping_ratio, expected.damping_ratio, rtol=1e-3)


@pytest.mark.parametrize("name", ["foliation", "koopman", "autoencoder"])
def test_state_channels_may_be_orders_of_magnitude_apart(name):
    curve = backbone(MODELS[name]().fit([x * [1, 1e-4, 1e4] for x in STATES.X]), 0)
    np.testing.assert_allclose(curve.damping_ratio, reference(name).damping_ratio, rtol=1e-3)


@pytest.mark.parametrize("embedder", [DFTEmbedder, PCAEmbedder])
def test_sensors_may_be_orders_of_magnitude_apart(embedder):
    X = [np.column_stack([x[7:], 1e-4 * x[:-7]]) for x in SIGNALS.X]
    model = make_pipeline(embedder(dt=SIGNALS.dt), LocalFoliation()).fit(X)
    curve = backbone(model, [0, 1e4]).at(np.linspace(0.15, 0.5, 9))
    assert max(errors(curve, *exact(curve.amplitude))) < 0.01


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("extra", [lambda x: 0 * x + 3.0, lambda x: x], ids=["constant", "twin"])
def test_a_constant_or_duplicated_channel_is_harmless(name, extra):
    X = [np.column_stack([x, extra(x if x.ndim == 1 else x[:, 0])]) for x in data_for(name)]
    expected = reference(name).at(np.linspace(0.2, 0.5, 9))
    curve = backbone(MODELS[name]().fit(X), 0).at(expected.amplitude)
    # A linear map shows an average frequency, which moves with the weights.
    tolerance = 5e-3 if name == "koopman" else 1e-4
    np.testing.assert_allclose(curve.frequency, expected.frequency, tolerance, equal_nan=False)
    np.testing.assert_allclose(curve.damping_ratio, expected.damping_ratio, rtol=0.02)


@pytest.mark.parametrize("kind", [InvariantFoliation, KoopmanEigenfunctions, PolynomialAutoencoder])
def test_trajectories_of_two_samples_are_pairs(kind):
    stack = np.array(make_orbits(n_orbits=300, length=2).X)
    by_pairs = kind(5.0, dt=0.01).fit(stack[:, 0], stack[:, 1])
    by_lists = kind(5.0, dt=0.01).fit(list(stack))
    np.testing.assert_allclose(
        by_lists.predict(stack[:, 0]), by_pairs.predict(stack[:, 0]), atol=1e-9
    )
    assert by_pairs.frequencies_[0] == pytest.approx(5.0, rel=0.03)
    assert -0.1 < by_pairs.score(stack[:, 0], stack[:, 1]) <= 0


def test_pairs_give_the_backbone():
    stack = np.array(make_orbits(n_orbits=300, length=2).X)
    curve = backbone(MODELS["foliation"]().fit(stack[:, 0], stack[:, 1]), 0)
    assert max(errors(curve, *exact(curve.amplitude))) < 1e-3


def test_a_seed_repeats_the_model_and_other_seeds_repeat_the_backbone():
    data = make_ten_dimensional(n_trajectories=400, random_state=3)
    models = [
        LocalFoliation(InvariantFoliation(order=3, rank=4, dt=data.dt, random_state=seed)).fit(
            data.X
        )
        for seed in (1, 1, 2)
    ]
    np.testing.assert_array_equal(models[0].predict(data.X[0]), models[1].predict(data.X[0]))
    for model in models[1:]:
        frequency, damping = errors_against(backbone(model, data.observable), data, 0.005, 0.045)
        assert frequency < 0.005 and damping < 0.01
