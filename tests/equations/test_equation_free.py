import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skrom.datasets import make_caricature
from skrom.equations import equation_free_model

SYSTEM = make_caricature(n_trajectories=1).system


class SlowMode:
    """Stands in for a fitted estimator, and like one takes only 2-D arrays."""

    def transform(self, X):
        return SYSTEM.encode(X)[:, :1]

    def inverse_transform(self, Z):
        return SYSTEM.decode(np.pad(Z, [(0, 0), (0, 1)]))


def test_an_estimator_gives_both_encoder_and_decoder():
    step, z = equation_free_model(SYSTEM.map, SlowMode()), np.linspace(-0.6, 0.6, 5)[:, None]
    assert_allclose(step(z), 0.9 * z, atol=1e-11, strict=True)
    assert_allclose(step([0.5]), np.array([0.45]), strict=True)


@given(z=st.floats(-0.5, 0.5), bend=st.floats(-0.3, 0.3))
def test_an_invariant_foliation_needs_no_invariant_decoder(z, bend):
    step = equation_free_model(SYSTEM.map, SlowMode(), lambda z: SYSTEM.decode([z[0], bend * z[0]]))
    assert_allclose(step([z]), [0.9 * z], atol=1e-11)


def test_an_invariant_manifold_needs_no_invariant_encoder():
    def slanted(x):
        return SYSTEM.encode(x) @ [1, 3]

    assert_allclose(equation_free_model(SYSTEM.map, slanted, SlowMode())([0.5]), [0.45])


def test_the_input_is_never_written_to():
    def halve(x):
        x /= 2
        return x

    z = np.array([[8.0, 16.0]])
    assert_allclose(equation_free_model(halve, halve, halve)(z), [[1, 2]])
    assert_allclose(z, [[8, 16]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, SlowMode()), "function must be callable"),
        ((SYSTEM.map, SYSTEM.encode), "a decoder must be given"),
        ((SYSTEM.map, "U", SYSTEM.decode), "encoder must be callable or have transform"),
        ((SYSTEM.map, SlowMode(), "W"), "decoder must be callable or have inverse_transform"),
    ],
)
def test_a_wrong_part_is_named(arguments, message):
    with pytest.raises(TypeError, match=message):
        equation_free_model(*arguments)


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match="not 3-D"):
        equation_free_model(SYSTEM.map, SlowMode())(np.zeros((2, 2, 1)))
    with pytest.raises(ValueError, match="state's shape"):
        equation_free_model(lambda x: x[:1], SlowMode())([0.1])
