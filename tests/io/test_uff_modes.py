"""Data sets 55, as pyuff reads them, for a mode of 30 Hz with a modal mass of 2 kg."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrom import Doubt, LinearMode, analyze
from skrom.exceptions import DataError, DataWarning
from skrom.io import Recording, write_modes
from skrom.io._formats.uff_modes import modes_as_uff

OMEGA, MASS, DT = 2 * np.pi * 30, 2.0, 1e-3
EIGENVALUE = OMEGA * (1j - 0.01)
K = np.arange(1500)
FORCE = 100 * np.exp(-(((K - 50) / 2) ** 2))
# The displacement, in metres, is the imaginary part.
MOTION = np.convolve(FORCE, np.exp(EIGENVALUE * DT * K))[: K.size] * DT / (MASS * OMEGA)
IN_UNIT = {"mm": 1e3, "mm/s": 1e3 * EIGENVALUE, "m/s^2": EIGENVALUE**2, "V": 1e5}
IN_UNIT |= {"g": EIGENVALUE**2 / 9.80665, "rad": 10}


def mode_of(*sensors, hit_at=None):
    """Each sensor is a point, a unit and its entry of the shape."""
    points, units, shape = map(list, zip(*sensors, strict=True))
    values = np.outer(MOTION, [IN_UNIT[unit] for unit in units]).imag * shape
    values += 1e-4 * abs(values).max(axis=0) * np.random.default_rng(0).normal(size=values.shape)
    names = [f"sensor {k}" for k in range(len(sensors))]
    hammer = (None, "", "") if hit_at is None else (FORCE, "N", hit_at)
    hit = Recording(values, DT, names, units, "hit", *hammer, points=points)
    return analyze([hit], n_jobs=1, n_resamples=0).trusted[0]


@pytest.fixture
def written(tmp_path):
    def written(mode):
        (path := tmp_path / "modes.uff").unlink(missing_ok=True)
        write_modes(path, [mode])
        return pytest.importorskip("pyuff").UFF(str(path)).read_sets(0)

    return written


def test_units_are_brought_to_one_and_a_rotation_costs_no_node(written):
    sensors = [
        ("101+X", "g", 1),
        ("205-Y", "m/s^2", 0.5),
        ("205+RZ", "rad", 3),
        ("7+Z", "mm/s", 0.25),
    ]
    with pytest.warns(DataWarning, match=r"leave out '205\+RZ'"):
        found = written(mode_of(*sensors))
    assert found["node_nums"].tolist() == [7, 101, 205]
    truth = [[0, 1, 0], [0, 0, -0.5], [0.25, 0, 0]]
    assert_allclose([found[axis] for axis in ("r1", "r2", "r3")], truth, atol=2e-3)
    assert found["modal_a"] == 0


def test_units_that_do_not_convert_are_told(written):
    with pytest.warns(DataWarning, match="mix the units 'V', 'g'"):
        written(mode_of(("1+Z", "g", 1), ("2+Z", "V", 1)))


@pytest.mark.parametrize(
    ("points", "hit_at", "largest"),
    [(("1+Z", "2+Z"), "1+Z", 2), (("1-Z", "2+Z"), "1+Z", -2), (("", ""), "", 0.5)],
)
def test_modal_a_gives_the_mass(written, points, hit_at, largest):
    """The hammer's point has the entry 1, and the shape is divided by its largest entry."""
    own = -1 if points[0] == "1-Z" else 1
    found = written(mode_of((points[0], "mm", own), (points[1], "mm", largest), hit_at=hit_at))
    truth = 2j * OMEGA * MASS / max(abs(largest), 1) ** 2
    assert found["modal_a"] == pytest.approx(truth, rel=0.01)
    assert found["modal_b"] == pytest.approx(-EIGENVALUE * truth, rel=0.01)
    assert "kg/s" in found["id3"]


def test_modal_a_of_a_bare_array_is_told_to_be_a_guess(written):
    signal = MOTION.imag + 1e-8 * np.random.default_rng(0).normal(size=K.size)
    (mode,) = analyze(np.c_[FORCE, signal], DT, hammer=0, n_jobs=1, n_resamples=0).trusted
    with pytest.warns(DataWarning, match="takes the signal for a displacement"):
        assert written(mode)["modal_a"] == pytest.approx(2j * OMEGA * MASS, rel=0.01)
    assert b"Modal A" not in modes_as_uff([mode])


def test_no_modal_a_where_the_hammers_point_has_no_sensor(written):
    assert written(mode_of(("1+Z", "mm", 1), ("2+Z", "mm", 2), hit_at="3+Z"))["modal_a"] == 0


def test_a_linear_mode_has_its_linear_eigenvalue(written):
    linear = LinearMode(31.0, 0.02, (30.0, 32.0), (0.01, 0.03))
    mode = mode_of(("", "mm", 1), ("", "mm", -0.5))
    mode = replace(mode, doubts=(Doubt("The trend is unsure."),), linear=linear)
    found = written(mode)
    assert found["id1"] == "skrom mode 1, linear"
    assert_allclose(found["r3"], [1, -0.5], atol=2e-3)
    bare = replace(mode, backbone=None, model=None)
    assert found["eig"] == written(bare)["eig"] == pytest.approx(62 * np.pi * (1j - 0.02), rel=1e-5)
    with pytest.raises(DataError, match="has no curve"):
        written(replace(bare, linear=None))
