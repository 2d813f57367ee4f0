"""Bad arguments are named, and a manifold that cannot be trusted says so."""

import numpy as np
import pytest

from skrom.equations import invariant_manifold
from skrom.exceptions import DoubtfulFitWarning


def spring(x):
    return [x[1], -0.02 * x[1] - x[0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "ode"}, "kind must"),
        ({"dt": 0.1}, "dt belongs to a map"),
        ({"kind": "map", "dt": 0}, "dt must"),
        ({"max_amplitude": -1}, "max_amplitude must"),
        ({"max_amplitude": None}, "max_amplitude must"),
        ({"frequency": [0.1, 0.2]}, "frequency must"),
        ({"frequency": 0.16, "eigenvalue": 1j}, "not both"),
        ({"frequency": 1.0}, "at 0.159"),
        ({"eigenvalue": np.nan}, "eigenvalue must"),
        ({"equilibrium": [0, np.nan]}, "equilibrium must"),
        ({"equilibrium": [5, 0]}, "no equilibrium near"),
        ({"observable": [1, 0, 0]}, "2 entries"),
        ({"observable": [0, 0]}, "not all of them zero"),
        ({"function": lambda x: [x[0]]}, "state's shape"),
        ({"function": lambda x: 1j * x}, "real numbers"),
        ({"function": lambda x: x * np.nan}, "not finite"),
        ({"function": lambda x: -x}, "repeated"),
        ({"function": lambda x: x * [0, -1]}, "neither decays nor oscillates"),
        ({"function": lambda x: x * [-1, -2], "frequency": 1}, "No mode oscillates"),
        ({"function": lambda x: x * [-1, -2.5], "observable": [0, 1]}, "node"),
    ],
)
def test_the_cause_is_named(arguments, message):
    defaults = {"function": spring, "equilibrium": [0, 0], "max_amplitude": 0.1}
    with pytest.raises(ValueError, match=message):
        invariant_manifold(**defaults | arguments)


def test_a_matrix_is_not_a_function():
    with pytest.raises(TypeError, match="callable"):
        invariant_manifold(np.eye(2), [0, 0], max_amplitude=1)


def test_a_manifold_that_ends_early_warns_and_is_right_as_far_as_it_goes():
    def bounded(x):
        return spring(x) if abs(x[0]) < 0.5 else [np.nan, np.nan]

    with pytest.warns(DoubtfulFitWarning, match="followed only"):
        manifold = invariant_manifold(bounded, [0, 0], max_amplitude=1, observable=[1, 0])
    curve = manifold.backbone()
    assert curve.doubts
    assert 0.4 < curve.peak_amplitude[-1] < 0.55
    np.testing.assert_allclose(2 * np.pi * curve.frequency, np.sqrt(1 - 1e-4))


def test_a_kink_in_the_force_is_reported():
    def contact(x):
        return [x[1], -0.02 * x[1] - x[0] - 0.3 * max(x[0] - 0.2, 0)]

    with pytest.warns(DoubtfulFitWarning, match="residual"):
        manifold = invariant_manifold(contact, [0, 0], max_amplitude=0.3, observable=[1, 0])
    assert manifold.residual > 1e-4
