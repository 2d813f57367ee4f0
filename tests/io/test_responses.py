import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrom.exceptions import DataWarning, ReadError
from skrom.io import read_responses

pytestmark = pytest.mark.filterwarnings("error")

K = np.arange(4000)
NOISE = np.random.default_rng(0).normal(0, 0.003, K.size)
PULSE = np.exp(-(((K - 100) / 3) ** 2))
RING = (K >= 100) * np.exp(-K / 800) * np.sin(0.3 * (K - 100))


@pytest.fixture
def save(tmp_path):
    def save(channels, name="a.npz", fs=1000.0):
        np.savez(tmp_path / name, **channels, **({"fs": fs} if fs else {}))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "signal"),
    [
        ("ch1", PULSE + NOISE),
        ("ch1", 5 - PULSE),
        ("ch1", PULSE + 0.6 * np.roll(PULSE, 60) + np.roll(PULSE, 2000) + NOISE),
        ("ch1", PULSE - 0.04 * (K > 100) * np.exp(-K / 300) + NOISE),
        ("Force (N)", PULSE + 0.03 * RING + NOISE),
        ("spare", 0 * K + 2.5),
    ],
)
def test_forces_and_constants_are_left_out(save, name, signal):
    path = save({name: signal, "tip": RING})
    with pytest.warns(DataWarning, match=f"left out '{name[:3]}"):
        (recording,) = read_responses(path)
    assert recording.channels == ["tip"]
    assert_array_equal(read_responses(path, channels=[name])[0].values[:, 0], signal)


@pytest.mark.parametrize(
    ("name", "signal"),
    [
        ("Force (N)", RING + NOISE),
        ("Force (N)", PULSE + 0.3 * RING),
        ("ch1", PULSE + 0.03 * RING + NOISE),
        ("ch1", PULSE + 0.05 * np.exp(-K / 1500) * np.sin(0.02 * K) + NOISE),
        ("ch1", (K >= 100) * np.exp(-abs(K - 100) / 30) * np.sin(0.3 * (K - 100)) + NOISE),
    ],
)
def test_what_rings_is_a_response(save, name, signal):
    assert read_responses(save({name: signal, "tip": RING}))[0].channels == [name, "tip"]


@pytest.mark.parametrize("first", [0, 20])
@pytest.mark.parametrize("scale", [1, 1000])
def test_time_steps_are_neither_hammer_nor_response(save, first, scale):
    steps = np.r_[first, 20 + (K[1:] % 7 == 0) + 60 * (K[1:] == 90)] * scale
    with pytest.warns(DataWarning, match=r"'b' \(time steps\)"):
        (hit,) = read_responses(save({"a": RING, "b": steps}, fs=50))
    assert (hit.channels, hit.force) == (["a"], None)


def test_gravity_is_no_time_step(save):
    assert read_responses(save({"z": 1 + 0.5 * RING + NOISE}))[0].channels == ["z"]


def test_no_response(save):
    with pytest.raises(ReadError, match="no response is left"):
        read_responses(save({"hammer": PULSE}))


@pytest.mark.parametrize("wanted", ["Tip (g)", "tip (G)", "TIP", "2", 2])
def test_ways_to_name_a_channel(save, wanted):
    (recording,) = read_responses(save({"root": 2 * RING, "Tip (g)": RING}), channels=[wanted])
    assert (recording.channels, recording.units) == (["Tip (g)"], ["g"])
    assert_array_equal(recording.values[:, 0], RING)


@pytest.mark.parametrize("wanted", ["top", "0", 3])
def test_a_missing_channel_lists_the_others(save, wanted):
    with pytest.raises(ReadError, match="'root', 'tip'"):
        read_responses(save({"root": RING, "tip": RING}), channels=[wanted])


def test_a_fault_matters_only_in_a_wanted_channel(save):
    path = save({"root": np.where(K == 9, np.inf, RING), "tip": RING})
    assert read_responses(path, channels=["tip"])[0].channels == ["tip"]
    with pytest.raises(ReadError, match="'root', row 10"):
        read_responses(path)


def test_channels_are_matched_by_name_across_files(save):
    first = save({"a": RING, "b": 2 * RING})
    second = save({"B": 2 * RING, "c": RING, "A": RING}, "b.npz")
    with pytest.warns(DataWarning, match="'c'"):
        one, two = read_responses([first, second])
    assert one.channels == two.channels == ["a", "b"]
    assert_array_equal(one.values, two.values)


@pytest.mark.parametrize(
    "pair", [("m/s^2", "m/s²"), ("ms-2", "m/s/s"), ("V", "Volts"), ("µm", "um")]
)
def test_spellings_of_one_unit(save, pair):
    paths = [save({f"a ({unit})": RING}, f"{k}.npz") for k, unit in enumerate(pair)]
    assert [hit.units for hit in read_responses(paths)] == [[pair[0]]] * 2


def test_units_must_agree(save):
    with pytest.raises(ReadError, match=r"'g'.*'m/s2'"):
        read_responses([save({"a (g)": RING}), save({"a (m/s2)": RING}, "b.npz")])


def test_no_rate(save):
    path = save({"a": RING}, fs=None)
    with pytest.raises(ReadError, match="--fs"):
        read_responses(path)
    assert read_responses(path, fs=250)[0].dt == 0.004


def test_close_rates_are_brought_to_one(save):
    paths = [save({"a": np.sin(200 * K / fs)}, f"{fs}.npz", fs) for fs in (1000.0, 1000.3)]
    first, second = read_responses(paths)
    assert first.dt == second.dt == 0.001
    assert_allclose(second.values, first.values[: len(second.values)], atol=1e-5)


def test_different_rates_are_refused(save):
    with pytest.raises(ReadError, match=r"2000 Hz.*1000 Hz"):
        read_responses([save({"a": RING}), save({"a": RING}, "b.npz", 2000.0)])
