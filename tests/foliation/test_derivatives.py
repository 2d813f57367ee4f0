"""Analytic derivatives against finite differences, and tensors against dense ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skrom._foliation.fit.decimation import Decimation
from skrom._foliation.fit.losses import Foliation, OneStepLoss, ResidualVariance, TrajectoryLoss
from skrom._foliation.fit.solvers import trust_region_step
from skrom._foliation.fit.structure import Structure, linear_dynamics, with_friction
from skrom._foliation.linear.modal import ModalCoordinates
from skrom._foliation.linear.segments import Segments
from skrom._foliation.model.amplitude_curves import AmplitudeCurve
from skrom._foliation.model.dynamics import PolarDynamics, linear_recurrence
from skrom._foliation.model.encoder import Encoder
from skrom._mathematics import jacobians, tucker
from tests.truth import ring

PAIR = np.exp(np.array([-0.01 + 0.3j, -0.01 - 0.3j]))
TWO_PAIRS = np.r_[PAIR, PAIR**2.3]
seeds = st.integers(0, 1000)


def random_tensor(order, rng, n_inputs=5, rank=3):
    return [rng.standard_normal(shape) for shape in tucker.shapes(order, n_inputs, 2, rank)]


def random_encoder(rng, size=0.1):
    tensors = [tucker.zero_tensor(order, 4, 2, 2, rng) for order in (2, 3)]
    encoder = Encoder.linear(4, 2).grown(3, 1, tensors)
    return encoder.moved(size * rng.standard_normal(encoder.size))


def slope(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


@given(order=st.integers(2, 5), seed=seeds)
def test_orthonormal_factors_and_full_rank_keep_the_polynomial(order, seed):
    rng = np.random.default_rng(seed)
    tensor, u = random_tensor(order, rng), rng.standard_normal((5, 7))
    for same in (tucker.orthonormalize(tensor), tucker.truncate(tensor, None, 0.0)):
        np.testing.assert_allclose(tucker.evaluate(same, u), tucker.evaluate(tensor, u), atol=1e-8)
        assert all(np.allclose(m.T @ m, np.eye(m.shape[1])) for m in same[:-1])


@given(seed=seeds)
def test_singular_values_are_those_of_the_dense_unfoldings(seed):
    tensor = first, second, third, transfer, root = random_tensor(3, np.random.default_rng(seed))
    dense = np.einsum(
        "ia,jb,kc,bcd,ado->ijko",
        first,
        second,
        third,
        transfer.reshape(3, 3, 3),
        root.reshape(3, 3, 2),
    )
    for axis, values in enumerate(tucker.singular_values(tensor)[:3]):
        unfolded = np.moveaxis(dense, axis, 0).reshape(dense.shape[axis], -1)
        np.testing.assert_allclose(values, np.linalg.svd(unfolded)[1][:3])


@given(seed=seeds)
def test_the_encoder_s_jacobian(seed):
    rng = np.random.default_rng(seed)
    encoder, u = random_encoder(rng), rng.standard_normal((4, 6))
    direction = rng.standard_normal(encoder.size)
    jacobian = jacobians.explicit(encoder.linearize(u)[1], np.ones(6))
    expected = slope(lambda h: encoder.moved(h * direction)(u))
    np.testing.assert_allclose(np.tensordot(direction, jacobian, 1), expected, atol=1e-6)


def spline_dynamics(power):
    shape = AmplitudeCurve.spline(5, 0.01, 1.0, power)
    return PolarDynamics(*(shape.with_coefficients(np.full(5, c)) for c in (-0.01, 0.3)))


@pytest.mark.parametrize("length", [9, 150])
@pytest.mark.parametrize(
    ("dynamics", "n"),
    [
        (linear_dynamics(Structure("polynomial"), PAIR, 1.0, False), 2),
        (spline_dynamics(1), 2),
        (spline_dynamics(0.5), 2),
        (linear_dynamics(Structure("dense"), PAIR, 1.0, False), 2),
        (with_friction(linear_dynamics(Structure("normal_form"), TWO_PAIRS, 1.0, False)), 4),
    ],
)
def test_orbits_and_their_derivatives(dynamics, n, length):
    rng = np.random.default_rng(0)
    dynamics = dynamics.moved(2e-3 * rng.standard_normal(dynamics.size))
    start, push, direction = (
        0.3 * rng.standard_normal((n, 2)),
        rng.standard_normal(n),
        rng.standard_normal(dynamics.size),
    )

    def iterate(dynamics, z):
        return np.stack([z] + [z := dynamics(z) for _ in range(length - 1)], axis=-1)

    truth = iterate(dynamics, start)
    orbit = dynamics.orbits(start, 1.05 * truth, by_coefficient=True)
    np.testing.assert_allclose(orbit.states, truth, atol=1e-8)
    by_start = slope(lambda h: iterate(dynamics, start + h * push[:, None]))
    by_coefficient = slope(lambda h: iterate(dynamics.moved(h * direction), start), 1e-7)
    np.testing.assert_allclose(np.tensordot(push, orbit.by_start, 1), by_start, 1e-4, 1e-5)
    np.testing.assert_allclose(
        np.tensordot(direction, orbit.by_coefficient, 1), by_coefficient, 1e-4, 1e-4
    )


@pytest.mark.parametrize("kind", [TrajectoryLoss, OneStepLoss])
def test_the_gradient_of_each_loss(kind):
    rng = np.random.default_rng(0)
    rings = [ring(np.arange(n) / 100, 0.7, n) for n in (20, 17, 14)]
    X = [np.column_stack([z.real, z.imag, 0.2 * rng.standard_normal((len(z), 2))]) for z in rings]
    modal = ModalCoordinates(np.zeros(4), np.eye(4), np.eye(4), TWO_PAIRS, np.eye(2), 2, 4)
    loss = kind(Segments.whole(X), modal, ResidualVariance(0.1, 0.5, 3, regularization=0.0))
    model = Foliation(random_encoder(rng, 0.01), spline_dynamics(1))

    def settled(model):
        return loss.evaluate(model, loss.evaluate(model, loss.evaluate(model)))

    gradient = loss.normal_equations(settled(model))[1]
    for direction in rng.standard_normal((3, len(gradient))):
        expected = slope(lambda h, d=direction: settled(model.moved(h * d)).error)
        assert 2 * gradient @ direction == pytest.approx(expected, rel=1e-4)


@given(length=st.integers(1, 80), seed=seeds)
def test_a_recurrence_in_blocks(length, seed):
    rng = np.random.default_rng(seed)
    matrices, forcing = (
        0.5 * rng.standard_normal((length, 2, 3, 3)),
        rng.standard_normal((length, 2, 3, 4)),
    )
    x = 0 * forcing[0]
    expected = [x := a @ x + b for a, b in zip(matrices, forcing, strict=True)]
    np.testing.assert_allclose(linear_recurrence(matrices, forcing), expected, atol=1e-9)


@given(radius=st.floats(0.01, 10), seed=seeds)
def test_no_point_of_the_ball_beats_the_trust_region_step(radius, seed):
    rng = np.random.default_rng(seed)
    root, gradient, others = (rng.standard_normal(shape) for shape in ((4, 3), 3, (200, 3)))
    step = trust_region_step(root.T @ root, gradient, radius)
    others *= radius * rng.random((200, 1)) / np.linalg.norm(others, axis=1, keepdims=True)
    values = [np.sum((root @ x) ** 2) / 2 + gradient @ x for x in (step, *others)]
    assert np.linalg.norm(step) <= radius * (1 + 1e-9) and np.argmin(values) == 0


def test_a_skipping_map_is_the_map_repeated():
    dynamics = spline_dynamics(1).moved(
        np.r_[np.linspace(0.009, 0.006, 5), np.linspace(0, 0.01, 5)]
    )
    model, decimation, radii = (
        Foliation(Encoder.linear(2, 2), dynamics),
        Decimation(23, 1),
        np.geomspace(0.01, 1, 200),
    )
    start = z = np.array([[0.1, 0.5], [0.2, 0.6]])
    for _ in range(decimation.size):
        z = dynamics(z)
    coarse = decimation.coarse(model, radii)
    np.testing.assert_allclose(coarse.dynamics(start), z, atol=3e-4)
    np.testing.assert_allclose(
        decimation.fine(coarse, radii).dynamics(start), dynamics(start), atol=1e-5
    )


@given(lengths=st.lists(st.integers(2, 60), min_size=1, max_size=6), longest=st.integers(2, 30))
def test_cutting_keeps_every_pair_once(lengths, longest):
    X = [100.0 * k + np.arange(n)[:, None] for k, n in enumerate(lengths)]
    segments = Segments.whole(X).cut(longest)
    firsts = [batch.values[0, :, :-1][batch.valid[:, 1:]] for batch in segments.batches(50)]
    assert sorted(np.concatenate(firsts)) == [value for x in X for value in x[:-1, 0]]
    assert segments.length.max() <= longest
