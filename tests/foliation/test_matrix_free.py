"""The step without JᵀJ against the step with it, and the fits that it makes possible."""

import numpy as np
import pytest
from scipy import linalg

from benchmarks.large_systems import coupled_oscillators, slow_products
from skrom import InvariantFoliation
from skrom._foliation.fit.losses import Foliation, OneStepLoss, ResidualVariance, TrajectoryLoss
from skrom._foliation.fit.matrix_free import IterativeSystem, MatrixFree
from skrom._foliation.fit.structure import Structure, check_size, linear_dynamics, modal_fields
from skrom._foliation.linear.modal import ModalCoordinates
from skrom._foliation.linear.segments import Segments
from skrom._foliation.model.encoder import Encoder
from skrom._mathematics import tucker
from skrom.exceptions import DataError
from tests.truth import ring

PAIR = np.exp(np.array([-0.01 + 0.3j, -0.01 - 0.3j]))
N = 8


def span_of_leaves(encoder):
    leaves = [x[2 - encoder.n_inputs :] for t in encoder.tensors for x in t[: tucker.order_of(t)]]
    return np.linalg.matrix_rank(np.hstack(leaves), 1e-9)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("kind", [TrajectoryLoss, OneStepLoss])
def test_products_are_those_of_the_normal_equations(kind, shared):
    rng, structure = np.random.default_rng(0), Structure("polynomial")
    rings = [ring(np.arange(n) / 100, 0.7, n) for n in (40, 37, 14, 33)]
    X = [np.c_[z.real, z.imag, 0.2 * rng.standard_normal((len(z), N - 2))] for z in rings]
    modal = ModalCoordinates(np.zeros(N), np.eye(N), np.eye(N), PAIR, np.eye(N - 2), 2, N)
    loss = kind(Segments.whole(X), modal, ResidualVariance(0.1))
    square, cube = (tucker.zero_tensor(order, N, 2, 2, rng) for order in (2, 3))
    if shared:
        cube = tucker.on_leaves_of(cube, square, 0.0, rng)
    tensors = [[*t[:-1], 0.1 * rng.standard_normal(t[-1].shape)] for t in (square, cube)]
    encoder = Encoder.linear(N, 2).grown(3, 1, tensors)
    model = Foliation(encoder, linear_dynamics(structure, PAIR, 1.0, False))
    free = encoder.free_directions(modal_fields(structure, PAIR, model))
    point = loss.evaluate(model)

    system = IterativeSystem(MatrixFree(loss, encoder, free), point)
    units = np.eye(len(system.gradient))
    basis = np.column_stack([system.expand(unit) for unit in units])
    hessian, gradient = loss.normal_equations(point)
    hessian, gradient = basis.T @ hessian @ basis, basis.T @ gradient
    np.testing.assert_allclose(system.gradient, gradient, atol=1e-10)
    np.testing.assert_allclose([system.product(unit) for unit in units], hessian, atol=1e-4)
    step, exact = system.solve(0.01), linalg.solve(hessian + 0.01 * units, -gradient)
    assert 0.9 < (gradient @ step) / (gradient @ exact) < 1.001
    assert span_of_leaves(model.moved(system.expand(step)).encoder) == (4 if shared else N - 2)


@pytest.mark.parametrize("pairs", [False, True])
def test_few_data_of_a_large_state_are_not_learnt_by_heart(pairs):
    X, fresh = coupled_oscillators(60, 70), coupled_oscillators(60, 50, seed=1)
    data = (np.vstack(X[:, :-1]), np.vstack(X[:, 1:])) if pairs else (X,)
    linear, cubic = (
        InvariantFoliation(0.16, dt=0.1, **options).fit(*data).relative_error(fresh).mean()
        for options in ({"order": 1}, {"order": 3, "rank": 4})
    )
    # On single steps, rounding decides if the fit stops at a saddle, four times above its best.
    assert cubic < linear / (4 if pairs else 20)


@pytest.mark.parametrize("seed", range(2))
def test_products_of_a_slow_mode_with_any_other_are_found(seed):
    X, fresh = (slow_products(60, n, seed=n, system_seed=seed) for n in (300, 50))
    linear, quadratic = (
        InvariantFoliation(0.16, dt=0.02, **options).fit(X).relative_error(fresh).mean()
        for options in ({"order": 1}, {"order": 2, "rank": 4})
    )
    assert quadratic < linear / 10


def test_only_the_coefficients_that_enter_a_matrix_are_limited():
    check_size(Structure("auto", 3, 4), 2000, 2, "lm")
    with pytest.raises(DataError, match="Lower order or rank"):
        check_size(Structure("auto", 3, 30), 2000, 2, "lm")
