"""Each of the paper's methods, against systems whose answers are known."""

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
    forecast,
)
from skrom.datasets import (
    make_caricature,
    make_shaw_pierre,
    make_ten_dimensional,
    make_warped_oscillators,
)
from skrom.equations import equation_free_model
from skrom.exceptions import DoubtfulFitWarning, ResonanceWarning
from tests.truth import errors_against, make_orbits, ring


@pytest.fixture(scope="module")
def ten():
    return make_ten_dimensional(n_trajectories=500, random_state=7)


@pytest.fixture(scope="module")
def fitted(ten):
    return LocalFoliation(InvariantFoliation(0.16, dt=ten.dt)).fit(ten.X)


def test_the_foliation_is_invariant_on_fresh_data(fitted):
    error = fitted.relative_error(make_ten_dimensional(n_trajectories=200, random_state=8).X)
    assert error.shape == (200 * 15,) and error.mean() < 1e-5 and error.max() < 2e-3
    assert fitted.converged_ and fitted.foliation_.order_ == 2 and not fitted.doubts_


def test_the_backbone_is_the_exact_one(fitted, ten):
    frequency, damping = errors_against(backbone(fitted, ten.observable), ten, 0.005, 0.045)
    assert frequency < 0.005 and damping < 0.01


def test_the_decoder_inverts_the_encoder_and_its_manifold_is_invariant(fitted, ten):
    z = 0.1 * np.column_stack([np.cos(np.arange(9.0)), np.sin(np.arange(9.0))])
    x = fitted.inverse_transform(z)
    np.testing.assert_allclose(fitted.transform(x), z, atol=1e-10)
    assert np.abs(ten.system.encode(x)[:, 1:]).max() < 1e-3
    np.testing.assert_allclose(fitted.forecast(x[0], 3)[0], fitted.predict(x[:1])[0])


def test_the_correction_removes_the_choice_of_coordinates():
    # The signal is r + r³/2 in the latent radius, so its own decay is faster than r's.
    rings = [
        ring(np.arange(300) / 100, start, start * 40, shift=0.0) for start in np.linspace(0.3, 1, 8)
    ]
    X = [np.column_stack([z.real, z.imag, z.real * (1 + np.abs(z) ** 2 / 2)]) for z in rings]
    model = LocalFoliation(InvariantFoliation(5.0, dt=0.01, order=1, dynamics="polynomial")).fit(X)
    r = np.linspace(0.2, 0.9, 8)
    amplitudes = (r + r**3 / 2) / np.sqrt(2)
    truth = 0.01 * (1 + 1.5 * r**2) / (1 + r**2 / 2)
    np.testing.assert_allclose(backbone(model, 2).at(amplitudes).damping_ratio, truth, rtol=2e-3)
    plain = backbone(model, 2, corrected=False).at(amplitudes)
    assert abs(plain.damping_ratio[-1] / truth[-1] - 1) > 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"order": 2, "loss": "one_step"},
        {"order": 2, "dynamics": "dense"},
        {"order": 2, "dynamics": "spline"},
        {"order": 2, "rank": 3, "solver": "gauss_southwell", "tol": 0.02},
    ],
    ids=str,
)
def test_other_losses_forms_and_solvers_agree(options, ten):
    model = LocalFoliation(InvariantFoliation(0.16, dt=ten.dt, **options)).fit(ten.X[:300])
    assert max(errors_against(backbone(model, ten.observable), ten, 0.005, 0.04)) < 0.02


def test_a_second_mode_whose_encoder_is_no_polynomial():
    data = make_warped_oscillators(n_trajectories=200, random_state=1)
    model = LocalFoliation(InvariantFoliation(data.frequencies[1], dt=data.dt, order=4)).fit(data.X)
    frequency, damping = errors_against(backbone(model, data.observable), data, 0.02, 0.25, mode=1)
    assert frequency < 0.01 and damping < 0.02


# With seed 71, states far from the manifold make the higher orders look worse.
@pytest.mark.parametrize(("seed", "order"), [(2, 5), (71, "auto")])
def test_a_mechanical_system_agrees_with_its_equations(seed, order):
    data = make_shaw_pierre(random_state=seed)
    model = LocalFoliation(InvariantFoliation(0.16, dt=data.dt, order=order)).fit(data.X)
    frequency, damping = errors_against(backbone(model, data.observable), data, 0.02, 0.2)
    assert frequency < 0.02 and damping < 0.03


@pytest.mark.parametrize(
    "embedder", [DFTEmbedder(), DFTEmbedder(bank="paper"), PCAEmbedder(16)], ids=repr
)
def test_a_scalar_signal_gives_the_backbone(embedder):
    data = make_ten_dimensional("DFT-1", n_trajectories=60, random_state=4)
    rom = LocalFoliation(InvariantFoliation(0.16, order=2))
    curve = backbone(make_pipeline(embedder.set_params(dt=data.dt), rom).fit(data.X))
    limit = 0.01 if repr(embedder) == "DFTEmbedder(dt=0.01)" else 0.05
    frequency, damping = errors_against(curve, data, 0.005, 0.04)
    assert frequency < limit and damping < 2 * limit


def test_a_joint_model_has_each_mode_s_backbone():
    data = make_warped_oscillators(n_trajectories=200, random_state=1)
    foliation = InvariantFoliation(data.frequencies[:2], dt=data.dt, order=3, dynamics_order=5)
    model = LocalFoliation(foliation).fit(data.X)
    assert model.transform(data.X[0]).shape == (32, 4)
    curve = backbone(model, data.observable, frequency=data.frequencies[1])
    assert max(errors_against(curve, data, 0.02, 0.2, mode=1)) < 0.03


@pytest.mark.parametrize("style", ["foliation", "manifold"])
def test_the_normal_form_conjugates_the_map(style, ten):
    model = InvariantFoliation(0.16, dt=ten.dt, order=2, dynamics="dense", dynamics_order=5)
    form = model.fit(ten.X[:200]).normal_form(style)
    x = 0.1 * ten.X[0]

    def apply(name, z):
        return np.prod(z[:, None] ** form["exponents"], axis=2) @ form[name]

    z, following = np.asarray(model.transform(x)), model.predict(x)
    if style == "manifold":
        normal = z.copy()
        for _ in range(20):
            normal += (z - apply("transform", normal)) @ np.linalg.inv(form["transform"][1:3])
        np.testing.assert_allclose(apply("transform", apply("map", normal)), following, atol=1e-8)
    else:
        np.testing.assert_allclose(
            apply("map", apply("transform", z)), apply("transform", following), atol=1e-8
        )


def test_the_polar_map_as_a_polynomial(fitted, ten):
    form, foliation = fitted.normal_form(), fitted.foliation_
    z = np.asarray(foliation.transform(0.5 * ten.X[0]))
    image = np.prod(z[:, None] ** form["exponents"], axis=2) @ form["map"]
    np.testing.assert_allclose(image, foliation.predict(0.5 * ten.X[0]), atol=1e-7)


def test_truncation_finds_the_true_rank(ten):
    model = InvariantFoliation(0.16, dt=ten.dt, order=2, rank=4).fit(ten.X[:300])
    leaf = model.singular_values()[2][0]
    smaller = model.truncate(threshold=1e-4 * leaf[0])
    assert smaller.rank_ <= 4 and smaller.relative_error(ten.X).mean() < 1e-5
    assert model.truncate(rank=1).rank_ == 1 and model.rank_ == 4


def test_koopman_eigenfunctions_of_a_map_in_closed_form():
    # φ = y − 0.5·x² / (0.81 − 0.5) is an eigenfunction of (x, y) ↦ (0.9·x, 0.5·y + 0.5·x²).
    X = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    Y = np.column_stack([0.9 * X[:, 0], 0.5 * X[:, 1] + 0.5 * X[:, 0] ** 2])
    model = KoopmanEigenfunctions(eigenvalue=0.5, order=2).fit(X, Y)
    truth, values = X[:, 1] - 0.5 / 0.31 * X[:, 0] ** 2, model.eigenfunctions(X)[:, 0]
    assert model.eigenvalues_[0] == pytest.approx(0.5, abs=1e-5)
    np.testing.assert_allclose(values * (truth @ truth) / (values @ truth), truth, atol=1e-4)


def test_koopman_eigenfunctions_turn_with_their_eigenvalues_and_give_no_backbone(ten):
    koopman = KoopmanEigenfunctions(0.16, dt=ten.dt, order=2)
    model = LocalFoliation(koopman).fit(ten.X[:200])
    values = model.foliation_.eigenfunctions(ten.X[0])
    np.testing.assert_allclose(values[1:], model.eigenvalues_ * values[:-1], rtol=0.01)
    with pytest.warns(DoubtfulFitWarning, match="S is linear"):
        backbone(model, ten.observable)


@pytest.mark.parametrize("generalized", [False, True])
def test_the_autoencoder_on_a_manifold(generalized):
    data = make_ten_dimensional("MAN", n_trajectories=200, random_state=0)
    model = PolynomialAutoencoder(0.16, dt=data.dt, generalized=generalized).fit(data.X)
    assert max(errors_against(backbone(model, data.observable), data, 0.005, 0.045)) < 0.005
    U, z = model.components_, np.asarray(model.transform(data.X[3]))
    np.testing.assert_allclose(U @ U.T, np.eye(2), atol=1e-13)
    np.testing.assert_allclose(
        (model.inverse_transform(z) - model.equilibrium_ - z @ U) @ U.T, 0, atol=1e-13
    )


def test_the_autoencoder_warns_off_a_manifold(ten):
    with pytest.warns(DoubtfulFitWarning) as caught:
        PolynomialAutoencoder(0.16, dt=ten.dt).fit(ten.X[:200])
    assert "far from any manifold" in str(caught[0].message)


def test_local_dynamics_mend_a_linear_encoder(ten):
    linear = InvariantFoliation(0.16, dt=ten.dt, order=1)
    plain, local = (
        errors_against(
            backbone(LocalFoliation(linear, local_dynamics=flag).fit(ten.X), ten.observable),
            ten,
            0.005,
            0.03,
        )
        for flag in (False, True)
    )
    assert local[0] < 0.05 and local[1] < 0.5 and sum(local) < sum(plain)


def test_real_eigenvalues_and_their_near_resonance():
    data = make_caricature(random_state=0)
    slow = InvariantFoliation(eigenvalue=0.9, order=5).fit(data.X)
    assert slow.eigenvalues_[0] == pytest.approx(0.9, abs=1e-3)
    assert slow.spectral_quotients_ == pytest.approx((1, np.log(0.8) / np.log(0.9)), rel=0.1)
    with pytest.warns(ResonanceWarning, match=r"0\.(9|89)\d*² = 0\.8\d* is near 0\.(8|79)"):
        InvariantFoliation(eigenvalue=0.8, order=5).fit(data.X)


def test_the_equation_free_model_is_the_reduced_map():
    data = make_caricature(random_state=0)
    with pytest.warns(ResonanceWarning):
        model = LocalFoliation(InvariantFoliation(eigenvalue=0.9, order=7)).fit(data.X)
    x = data.X[0][5:9]
    step = equation_free_model(data.system.map, model)
    np.testing.assert_allclose(step(model.transform(x)), model.foliation_.predict(x), atol=1e-4)


def test_a_pipeline_forecasts_the_signal_at_its_own_rate(decays):
    model = make_pipeline(DFTEmbedder(dt=decays.dt), LocalFoliation()).fit(decays.X)
    x, window = ring(decays.dt * np.arange(1200), 0.8, 1.0).real, model[0].window_
    assert model[0].stride_ > 1
    np.testing.assert_allclose(forecast(model, x[:window], 1200 - window), x[window:], atol=3e-3)


def test_full_states_are_forecast_too(orbits):
    model, x = LocalFoliation().fit(orbits.X), make_orbits(n_orbits=3, seed=5).X[1]
    np.testing.assert_allclose(forecast(model, x[:1], 199), x[1:], atol=1e-4)
    np.testing.assert_allclose(model.forecast(x[0], 199), x[1:], atol=1e-4)
