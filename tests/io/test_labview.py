from itertools import zip_longest

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrom.exceptions import DataWarning, ReadError
from skrom.io import read, read_responses
from tests.io.signals import DT, T, Y, gains

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\t\n\t\n"
SPECIAL = "***Start_Special***\t\nPacket_Notes\t\n1\t2\n\n***End_Special***\t\n"
WAVE = {"wf_increment": DT, "unit_string": "g"}


def segment(columns, step="0.000977", **tags):
    tags = {"X_Dimension": "Time", "X0": "0", "Delta_X": step} | tags | {"***End_of_Header***": ""}
    text = f"Channels\t{len(columns)}\t\n"
    text += "".join(tag + f"\t{value}" * len(columns) + "\t\n" for tag, value in tags.items())
    text += "\t".join(["X_Value", *columns, "Comment\n"])
    rows = zip(*columns.values(), strict=True)
    return text + "".join("".join(f"\t{v:.6f}" for v in row) + "\n" for row in rows)


@pytest.fixture
def lvm(tmp_path):
    def lvm(text):
        (tmp_path / "a.lvm").write_bytes(text.encode())
        return tmp_path / "a.lvm"

    return lvm


BODY = segment({"a": Y, "b": 2 * Y})
FORMS = {
    "blank lines at the end": HEADER + BODY + "\n\n",
    "no blank line": HEADER[:-2] + BODY,
    "doubled line ends": (HEADER + BODY).replace("\n", "\r\r\n"),
    "special block before": HEADER + SPECIAL + "\t\n" + BODY,
    "special block within": HEADER + BODY.replace("X0", SPECIAL + "X0"),
    "special block after": HEADER + BODY + SPECIAL,
    "commas": (HEADER + BODY).replace("\t", ",").replace("Tab", "Comma"),
    "decimal commas": HEADER + BODY.replace(".", ","),
    "a comment": HEADER + BODY.replace("2.000000\n", "2.000000\tfirst hit\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_lvm_forms(lvm, form):
    (hit,) = read(lvm(FORMS[form]))
    assert (hit.dt, hit.channels) == (DT, ["a", "b"])
    assert_allclose(hit.values, np.c_[Y, 2 * Y], atol=1e-6)


def test_lvm_in_utf_16(tmp_path):
    (tmp_path / "a.lvm").write_text(HEADER + BODY, "utf-16")
    assert gains(read(tmp_path)) == [[1, 2]]


def test_lvm_time(lvm):
    assert read(lvm(HEADER + segment({"a": Y}, "0.500000", X_Unit_Label="ms")))[0].dt == 0.0005
    assert read(lvm(HEADER + segment({"a": Y}, "1.000000", X_Unit_Label="ms")))[0].dt == 0.001
    assert read(lvm(HEADER + segment({"a": Y}, "0.001130")))[0].dt == 0.00113
    path = lvm(HEADER + segment({"Time": T, "a": Y}, "1.000000"))
    for (hit,) in (read(path), read(path, fs=1024)):
        assert (hit.dt, hit.channels) == (DT, ["a"])


def test_lvm_spectra(lvm):
    spectrum = segment({"fft": abs(Y)}, "0.5", X_Dimension="Frequency")
    with pytest.warns(DataWarning, match="spectra are left out: 'fft'"):
        assert gains(read(lvm(HEADER + BODY + "\t\n" + spectrum))) == [[1, 2]]
    with pytest.raises(ReadError, match="only spectra"):
        read(lvm(HEADER + spectrum))


def blocks(steps, columns, stamps=None, x0=0.0, x=None):
    """A segment whose channels each have their own step, start and length."""
    stamps = stamps or [0.0] * len(steps)
    tags = {
        "Channels": [len(steps)],
        "Time": [f"10:00:{stamp:012.9f}" for stamp in stamps],
        "X0": [f"{x0:.16E}"] * len(steps),
        "Delta_X": [f"{step:.6f}" for step in steps.values()],
        "***End_of_Header***": [],
        "X_Value": [*steps, "Comment"],
    }
    text = "".join("\t".join(map(str, [tag, *cells])) + "\n" for tag, cells in tags.items())
    return text + rows([] if x is None else x, *columns)


def rows(*columns):
    cells = zip_longest(*([f"{v:.6f}" for v in column] for column in columns), fillvalue="")
    return "".join("\t".join(row) + "\n" for row in cells)


@pytest.mark.parametrize("has_x", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_lvm_channel_with_its_own_rate(lvm, has_x, order):
    steps = dict([("fast", 0.0005), ("slow", 0.001)][::order])
    text = HEADER + blocks(steps, [])
    for k in (0, 1):
        fast, slow = np.split(np.arange(512), 2)[k], np.split(np.arange(256), 2)[k]
        x = [0.0005 * fast, 0.001 * slow][::order][0] if has_x else []
        text += rows(x, *[Y[fast], 2 * Y[slow]][::order])
    found = {hit.channels[0]: hit for hit in read(lvm(text))}
    assert (found["fast"].dt, found["slow"].dt) == (0.0005, 0.001)
    assert_allclose(found["fast"].values[:, 0], Y, atol=1e-6)
    assert_allclose(found["slow"].values[:, 0], 2 * Y[:256], atol=1e-6)


@pytest.mark.parametrize(("time", "x0"), [(1, 1), (1, 0), (0, 1)])
@pytest.mark.parametrize("dt", [0.001, 31 / 51200])
@pytest.mark.parametrize("has_x", [False, True])
def test_lvm_segments_of_one_acquisition(lvm, time, x0, dt, has_x):
    signal, text = np.sin(0.1 * np.arange(4000)), HEADER
    for k in range(0, 4000, 1000):
        x = dt * (x0 * k + np.arange(1000)) if has_x else None
        text += blocks({"a": dt}, [signal[k : k + 1000]], [time * k * dt], x0 * k * dt, x)
    (hit,) = read(lvm(text))
    assert hit.dt == pytest.approx(dt, rel=1e-6)
    assert_allclose(hit.values[:, 0], signal, atol=1e-6)


def test_lvm_segments_with_a_sample_between_stay_apart(lvm):
    text = "".join(blocks({"a": 0.001}, [Y], [k * 0.513]) for k in (0, 1))
    assert gains(read(lvm(HEADER + text))) == [[1], [1]]


@pytest.mark.parametrize("step", [1.0, 0.001])
def test_lvm_value_that_is_logged_once_a_block(lvm, step):
    text = HEADER + blocks({"a": 0.001, "setting": step}, [])
    text += "".join(rows(0.001 * k, Y[k], [2.0]) for k in np.split(np.arange(512), 16))
    with pytest.warns(DataWarning, match="'setting' is left out"):
        (hit,) = read(lvm(text))
    assert_allclose(hit.values, Y[:, None], atol=1e-6)


def test_lvm_step_of_three_digits(lvm):
    path = lvm(HEADER + segment({"a": Y}, "0.000254"))
    with pytest.warns(DataWarning, match=r"three digits.* 0\.2 % off"):
        assert read(path)[0].dt == 0.000254
    assert read(path, fs=51200 / 13)[0].dt == 13 / 51200


def test_lvm_unknown_time_unit(lvm):
    assert read(lvm(HEADER + segment({"a": Y}, "0.5", X_Unit_Label="[MS]")))[0].dt == 0.0005
    with pytest.warns(DataWarning, match="unknown time unit 'ticks'"):
        read(lvm(HEADER + segment({"a": Y}, "0.5", X_Unit_Label="ticks")))


def test_lvm_channels_that_start_apart(lvm):
    with pytest.warns(DataWarning, match="aligned"):
        (hit,) = read(
            lvm(HEADER + blocks({"a": 0.001, "b": 0.001}, [Y[:400], Y[70:470]], [0, 0.07]))
        )
    assert_allclose(hit.values, np.c_[Y, Y][70:400], atol=1e-6)


def test_lvm_channels_with_their_own_x_columns_that_start_apart(lvm):
    text = "Channels\t2\nX0\t0\t\t0.07\nDelta_X\t0.001\t\t0.001\nX_Value\ta\tX_Value\tb\tComment\n"
    times = 0.001 * np.arange(400)
    with pytest.warns(DataWarning, match="aligned"):
        (hit,) = read(lvm(HEADER + text + rows(times, Y[:400], times + 0.07, Y[70:470])))
    assert_allclose(hit.values, np.c_[Y, Y][70:400], atol=1e-6)


def test_lvm_sensors_that_share_a_name(lvm):
    assert gains(read(lvm(HEADER + BODY.replace("\tb\t", "\ta\t")))) == [[1, 2]]


@pytest.fixture
def tdms(tmp_path):
    nptdms = pytest.importorskip("nptdms")

    def tdms(*channels):
        with nptdms.TdmsWriter(str(tmp_path / "a.tdms")) as writer:
            writer.write_segment([nptdms.ChannelObject("g", *channel) for channel in channels])
        return tmp_path / "a.tdms"

    return tdms


def test_tdms_time_channel(tdms):
    (hit,) = read_responses(tdms(("Time", T), ("a", Y, WAVE)))
    assert (hit.dt, hit.channels, hit.quantities) == (DT, ["a"], ["acceleration"])


@pytest.mark.parametrize("channels", [None, ["a"], [1]])
@pytest.mark.parametrize("about", [{"wf_increment": 0.1}, {}])
def test_tdms_side_channel(tdms, about, channels):
    path = tdms(("temperature", 20 + np.sin(np.arange(20.0)), about), ("a", Y, WAVE))
    with pytest.warns(DataWarning, match=r"a\.tdms.*left out.*'temperature'"):
        (hit,) = read_responses(path, channels=channels)
    assert (hit.dt, hit.channels) == (DT, ["a"])
    assert [hit.channels for hit in read(path)] == [["temperature"], ["a"]]


def test_tdms_channels_that_end_a_sample_apart(tdms):
    with pytest.warns(DataWarning, match="511 samples"):
        (hit,) = read(tdms(("a", Y, WAVE), ("b", 5 * Y[:-1], WAVE)))
    assert_array_equal(hit.values, np.c_[Y, 5 * Y][:-1])


@pytest.mark.parametrize("dtype", ["i2", "f8"])
def test_tdms_scales(tdms, dtype):
    counts = (30000 * Y).astype(dtype)
    scale = WAVE | {"NI_Scaling_Status": "unscaled", "NI_Number_Of_Scales": np.uint32(1)}
    linear = {"Scale_Type": "Linear", "Linear_Slope": 0.5, "Linear_Y_Intercept": 1.0}
    (hit,) = read(tdms(("a", counts, scale | {f"NI_Scale[0]_{k}": v for k, v in linear.items()})))
    assert hit.units == ["g"]
    assert_array_equal(hit.values[:, 0], 0.5 * counts + 1)
    with pytest.warns(DataWarning, match="cannot apply the scale of 'a'"):
        (hit,) = read(tdms(("a", counts, scale | {"NI_Scale[0]_Scale_Type": "PieceWise"})))
    assert hit.units != ["g"]
    assert_array_equal(hit.values[:, 0], counts)


@pytest.mark.parametrize("lag", [17, 0.5, 130.3])
@pytest.mark.parametrize("key", ["wf_start_offset", "wf_start_time"])
def test_tdms_channels_that_start_apart(tdms, key, lag):
    def channel(name, start):
        stamp = np.datetime64("2024-01-01T12:00") + np.timedelta64(round(1000 * start), "us")
        about = {"wf_increment": 1e-3, key: stamp if key == "wf_start_time" else start / 1000}
        return name, np.sin(0.2 * (start + np.arange(1000))), about

    with pytest.warns(DataWarning, match="aligned"):
        (hit,) = read(tdms(channel("a", 0), channel("b", lag)))
    truth = np.sin(0.2 * np.arange(np.ceil(lag), 1000))
    assert_allclose(hit.values, np.c_[truth, truth], atol=1e-3)


def test_tdms_spectrum(tdms):
    with pytest.raises(ReadError, match="only spectra"):
        read(tdms(("a", abs(Y), {"wf_increment": 0.5, "wf_xunit_string": "Hz"})))
