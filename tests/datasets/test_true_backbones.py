"""The true backbones, against periods and decrements measured in integrated decays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from skrom import datasets
from skrom.equations import invariant_manifold

SMALL = {"n_trajectories": 1, "n_samples": 128, "random_state": 0}
SETS = {
    "ten": datasets.make_ten_dimensional(**SMALL),
    "chain": datasets.make_oscillator_chain(8, **SMALL),
    "warped": datasets.make_warped_oscillators(**SMALL),
    "hammer": datasets.make_hammer_hits(**SMALL),
    "friction": datasets.make_friction_joint(**SMALL),
    "shaw_pierre": datasets.make_shaw_pierre(**SMALL),
}


def compare_cycles(data, start, observable, mode):
    """RMS amplitude, frequency and damping ratio from two successive cycles of a free decay."""
    linear = 1 / data.frequencies[mode]
    solution = solve_ivp(
        lambda _, x: data.system.vector_field(x),
        (0, 3.4 * linear),
        start,
        "DOP853",
        dense_output=True,
        events=lambda _, x: observable @ x,
        rtol=1e-9,
        atol=1e-11,
    )
    a, b, c = solution.t_events[0][:5:2]

    def signal(begin, end):
        return observable @ solution.sol(begin + (end - begin) * (np.arange(200) + 0.5) / 200)

    def lag(period):
        """Zero where two cycles are in phase. Zero crossings drift as the harmonics fade."""
        cycles = signal(a, a + period), signal(a + period, a + 2 * period)
        first, second = (cycle / np.linalg.norm(cycle) for cycle in cycles)
        return (second - first) @ np.gradient(first + second)

    period = brentq(lag, 0.9 * (b - a), 1.1 * (b - a), xtol=1e-10 * linear)
    first, second = np.sqrt(np.mean(np.square([signal(a, b), signal(b, c)]), axis=1))
    return np.sqrt(first * second), 1 / period, np.log(first / second) / (2 * np.pi)


def check(data, start, observable, mode):
    amplitude, frequency, damping = compare_cycles(data, start, observable, mode)
    curve, linear = data.backbone(amplitude, mode), data.frequencies[mode]
    assert_allclose(curve.frequency - linear, frequency - linear, rtol=0.02)
    assert_allclose(curve.damping_ratio, damping, rtol=0.005)


@pytest.mark.parametrize(
    ("name", "mode", "radius"),
    [
        ("ten", 0, 0.4),
        ("ten", 3, 0.5),
        ("chain", 0, 0.4),
        ("warped", 0, 0.4),
        ("warped", 1, 0.4),
        ("warped", 2, 0.4),
        ("hammer", 0, 0.9),
        ("hammer", 1, 0.7),
        ("hammer", 2, 0.5),
    ],
)
def test_backbones_of_the_transformed_oscillators(name, mode, radius):
    data = SETS[name]
    start = data.system.decode((0.6 + 0.8j) * radius * np.eye(len(data.frequencies))[mode])
    check(data, start, np.tile([1, 0], 3) if name == "hammer" else data.observable, mode)


@pytest.mark.parametrize(("mode", "displacement"), [(0, 0.05), (0, 1.0), (1, 1.0)])
def test_the_backbones_of_the_friction_joint(mode, displacement):
    data, axis = SETS["friction"], np.eye(4)[2 * mode]
    check(data, displacement * axis, data.system._gains[mode] * axis, mode)


def test_shaw_pierre_at_a_large_amplitude():
    data = SETS["shaw_pierre"]
    manifold = invariant_manifold(data.system.vector_field, np.zeros(4), max_amplitude=0.6)
    check(data, manifold.decode([0.9, 0]), data.observable, 0)


@pytest.mark.parametrize(("mode", "sign"), [(0, 1), (1, -1)])
def test_shaw_pierre_agrees_with_first_order_averaging(mode, sign):
    amplitude, square = 0.03, 2 - sign
    curve = SETS["shaw_pierre"].backbone([0, amplitude], mode)
    # The modal mass is 2, and the peak's square is twice the RMS's.
    shift = 3 / 8 * (0.5 / 2) * 2 * amplitude**2 / np.sqrt(square)
    assert_allclose(2 * np.pi * np.diff(curve.frequency), shift, rtol=0.005)
    assert_allclose(curve.damping_ratio, 0.0015 * np.sqrt(square), rtol=0.005)


@pytest.mark.parametrize("name", SETS)
def test_backbones_start_at_the_eigenvalues(name):
    data = SETS[name]
    step = 1e-18 if name == "friction" else 1e-7  # microslip fades only as a square root
    shifts = step * np.eye(len(data.system.equilibrium))
    field = data.system.vector_field
    values = np.linalg.eigvals((field(shifts) - field(-shifts)) / (2 * step))
    values = sorted(values[values.imag > 0], key=np.imag)
    assert_allclose(2 * np.pi * data.frequencies, np.imag(values), rtol=1e-7)
    for mode, value in enumerate(values):
        curve = data.backbone(0, mode)
        assert_allclose(curve.frequency, data.frequencies[mode], rtol=1e-7)
        assert_allclose(curve.damping_ratio, -value.real / value.imag, rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["ten", "chain", "warped", "friction"])
def test_an_amplitude_beyond_the_known_backbone_is_an_error(name):
    with pytest.raises(ValueError, match="amplitude"):
        SETS[name].backbone(1000.0)
