import datetime
import itertools
import os
import pickle
import subprocess
import sys
import warnings
import wave

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

from skrom.exceptions import DataWarning, ReadError
from skrom.io import _common, read

pytestmark = pytest.mark.filterwarnings("error::skrom.exceptions.DataWarning")

T = np.arange(200) / 100
X, Y = np.exp(-T) * np.cos(40 * T), np.exp(-T) * np.sin(40 * T)
XY = np.c_[X, Y]


def cell(*rows):
    result = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(result.shape):
        result[i, j] = rows[i][j]
    return result


def save_mat73(path, variables):
    """Lay variables out in HDF5 as MATLAB does."""
    h5py = pytest.importorskip("h5py")
    serial = itertools.count()

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
            kind = "char"
        elif np.asarray(value).dtype == object:
            store = group.file.require_group("#refs#")
            refs = [[put(store, str(next(serial)), item).ref for item in row] for row in value.T]
            node, kind = group.create_dataset(name, data=refs, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


LAYOUTS = {
    "vectors": ({"t": T, "x": X, "y": Y, "gains": [1.0, 2, 5]}, [XY]),
    "rate": ({"Fs": 100.0, "data": XY.T}, [XY]),
    "settings": ({"data": XY, "info": {"SampleRate": 100.0}}, [XY]),
    "matrix": ({"data": np.c_[T, XY]}, [XY]),
    "matrices": ({"a": np.c_[T, X], "b": np.c_[T, Y]}, [X, Y]),
    "struct": ({"s": {"time": 1000 * T, "x": X, "y": Y, "units": "ms, g"}}, [XY]),
    "simulink": ({"out": {"time": T, "signals": {"values": XY, "label": "a"}}}, [XY]),
    "cell rows": ({"c": cell([T, X, 1.0], [T[:50], Y[:50], 2.0])}, [X, Y[:50]]),
    "cell columns": ({"c": cell([T, T], [X, Y])}, [X, Y]),
    "nested cells": ({"c": cell([cell([T, X]), cell([T, Y])])}, [X, Y]),
    "twin cells": ({"ts": cell([T, T[:50]]), "xs": cell([X, Y[:50]])}, [X, Y[:50]]),
    "numbered": ({"t1": T, "x1": X, "t2": T + 5, "x2": Y}, [X, Y]),
    "hits": ({"dt": 0.01, "hit1": X, "hit2": Y}, [X, Y]),
    "stack": ({"t": T, "x": np.dstack([XY, 2 * XY, 3 * XY])}, [XY, 2 * XY, 3 * XY]),
    "spectra": ({"fs": 100.0, "x": X, "freq": np.arange(101.0), "H": X[:101]}, [X]),
}


def check(recordings, expected, atol=0):
    assert [recording.dt for recording in recordings] == [0.01] * len(expected)
    for recording, values in zip(recordings, expected, strict=True):
        assert recording.values.dtype == np.float64
        assert_allclose(recording.values, values.reshape(len(values), -1), atol=atol)


@pytest.mark.parametrize("save", [savemat, save_mat73])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_mat_layouts(tmp_path, save, layout):
    variables, expected = LAYOUTS[layout]
    save(tmp_path / "a.mat", variables)
    check(read(tmp_path / "a.mat"), expected)


def test_mat_struct_array_and_version_4(tmp_path):
    hits = np.array([(T, X), (T, Y)], dtype=[("t", object), ("x", object)])
    savemat(tmp_path / "a.mat", {"hits": hits})
    check(read(tmp_path / "a.mat"), [X, Y])
    savemat(tmp_path / "b.mat", {"t": T, "x": X}, format="4")
    check(read(tmp_path / "b.mat"), [X])


def test_a_variable_that_fits_no_time_is_reported(tmp_path):
    savemat(tmp_path / "a.mat", {"t": T, "x": X, "v": np.diff(X)})
    with pytest.warns(DataWarning, match="'v'"):
        check(read(tmp_path / "a.mat"), [X])


def test_hdf5_attributes(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values, unit in [("x", X, "g"), ("y", Y, "mm")]:
            file.create_dataset(name, data=values).attrs.update(fs=100, unit=unit)
    recordings = read(tmp_path / "a.h5")
    check(recordings, [XY])
    assert recordings[0].units == ["g", "mm"]


@pytest.mark.parametrize("names", [("scale_factor", "add_offset"), ("Scale", "Offset")])
def test_packed_channels(tmp_path, names):
    scales = np.r_[1 / 30000, 1 / 10000]
    counts = np.round((XY - 0.05) / scales).astype("i2")
    about = {"fs": 100, "units": "g", names[1]: 0.05}
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        for name, values, scale in zip("xy", counts.T, scales, strict=True):
            file.create_dataset(name, data=values).attrs.update(about | {names[0]: scale})
    with pytest.importorskip("h5py").File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("xy", data=counts.T).attrs.update(about | {names[0]: scales})
    savemat(tmp_path / "c.mat", about | {"xy": counts, names[0]: scales})
    np.savez(tmp_path / "d.npz", xy=counts, **about, **{names[0]: scales})
    check(read(tmp_path), [XY] * 4, atol=1e-4)


def test_a_gain_that_may_multiply_or_divide(tmp_path):
    np.savez(tmp_path / "a.npz", x=(30000 * X).astype("i2"), fs=100, unit="g", gain=30000.0)
    with pytest.warns(DataWarning, match="stored counts"):
        assert read(tmp_path)[0].units == ["counts"]


# The levels of these bytes, as CPython's audioop expands them
LEVELS = {6: [-5504, -5248, -8, 32256, 8], 7: [-32124, -31100, -716, 5372, 716]}


@pytest.mark.parametrize("coding", [2, 6, 7])
def test_companded_wav(tmp_path, coding):
    wavfile.write(tmp_path / "a.wav", 100, np.array([0x00, 0x01, 0x55, 0xAA, 0xD5], "u1"))
    content = bytearray((tmp_path / "a.wav").read_bytes())
    content[20] = coding
    (tmp_path / "a.wav").write_bytes(content)
    if coding in LEVELS:
        check(read(tmp_path), [np.array(LEVELS[coding]) / 2**15])
    else:
        with pytest.raises(ReadError, match="compressed"):
            read(tmp_path)


def test_numpy(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([XY, 2 * XY, 3 * XY]))
    assert read(tmp_path / "a.npy")[0].dt is None
    check(read(tmp_path / "a.npy", fs=100), [XY, 2 * XY, 3 * XY])
    np.save(tmp_path / "b.npy", np.rec.fromarrays([T, X], names="t,x"))
    check(read(tmp_path / "b.npy"), [X])
    np.savez(tmp_path / "c.npz", data=XY, fs=100, channels=["tip", "root"], units="g")
    (recording,) = read(tmp_path / "c.npz")
    assert (recording.channels, recording.units) == (["tip", "root"], ["g", "g"])


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", cell([T, X]))
    np.savez(tmp_path / "b.npz", c=cell([T, X]))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(X))
    for path in tmp_path.iterdir():
        with pytest.raises(ReadError, match="never loaded"):
            read(path)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_integer_wav(tmp_path, width):
    full = 2 ** (8 * width - 1)
    counts = np.round(0.9 * XY * full).astype("<i8") + (128 if width == 1 else 0)
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, width, 100, 0, "NONE", ""))
        file.writeframes(counts.view("u1").reshape(-1, 8)[:, :width].tobytes())
    check(read(tmp_path / "a.wav"), [0.9 * XY], atol=1 / full)


def write_wav(path):
    wavfile.write(path, 100, XY.astype(np.float32))


def write_xlsx(path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on test 7"])
    sheet = book.create_sheet("hit")
    sheet.append([None, "when", "x", "y"])
    for k, (x, y) in enumerate(XY.tolist()):
        when = datetime.datetime(2024, 1, 2, 3) + datetime.timedelta(milliseconds=10 * k)
        sheet.append([None, when, x, str(y).replace(".", ",")])
    book.save(path)


def write_tdms(path):
    nptdms = pytest.importorskip("nptdms")
    about = {"wf_increment": 0.01, "unit_string": "g"}
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment(
            [nptdms.ChannelObject("run", name, x, about) for name, x in [("x", X), ("y", Y)]]
        )


def write_uff(path):
    pyuff = pytest.importorskip("pyuff")
    common = {"type": 58, "binary": 0, "rsp_dir": 3, "ref_node": 0, "ref_dir": 0, "x": T}
    common |= {"abscissa_spacing": 1, "abscissa_spec_data_type": 17}
    common |= {"ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
    sets = [common | {"func_type": 1, "rsp_node": k, "data": x} for k, x in [(1, X), (2, Y)]]
    pyuff.UFF(str(path)).write_sets(sets, "overwrite")


def write_lvm(path, second_start="01.0"):
    text = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\t\n"
    for start, block in [("00.0", XY[:100]), (second_start, XY[100:])]:
        text += f"\t\nChannels\t2\t\t\nTime\t10:00:{start}\t10:00:{start}\t\nX0\t0\t0\t\n"
        text += "Delta_X\t0.01\t0.01\t\n***End_of_Header***\t\t\t\nX_Value\tx\ty\tComment\n"
        text += "".join(f"\t{x:.9f}\t{y:.9f}\n" for x, y in block)
    path.write_text(text)


WRITERS = {
    "wav": write_wav,
    "xlsx": write_xlsx,
    "tdms": write_tdms,
    "uff": write_uff,
    "lvm": write_lvm,
    "mat": lambda path: savemat(path, {"t": T, "x": XY}),
    "h5": lambda path: save_mat73(path, {"t": T, "x": XY}),
    "npz": lambda path: np.savez(path, t=T, x=XY),
    "npy": lambda path: np.save(path, np.c_[T, XY]),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_known_by_its_content(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    WRITERS[kind](path)
    check(read(path), [XY], atol=1e-7)
    check(read(path.rename(tmp_path / "wrong.csv")), [XY], atol=1e-7)
    assert [path.name for path in tmp_path.iterdir()] == ["wrong.csv"]


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("share", [0, 0.003, 0.05, 0.7])
def test_a_cut_file_is_refused_or_gives_only_true_samples(tmp_path, kind, share):
    path = tmp_path / f"a.{kind}"
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            recordings = read(path)
        except ReadError as error:
            assert path.name in str(error)
            return
    assert any(warning.category is DataWarning for warning in caught)
    for recording in recordings:
        for name, values in zip(recording.channels, recording.values.T, strict=True):
            assert_allclose(values, (X if name[-1] in "x1" else Y)[: len(values)], atol=1e-7)


@pytest.mark.parametrize("kind", ["wav", "uff", "lvm", "csv"])
def test_padding_is_not_read(tmp_path, monkeypatch, kind):
    path = tmp_path / f"a.{kind}"
    WRITERS.get(kind, lambda path: np.savetxt(path, np.c_[T, XY], delimiter=","))(path)
    os.truncate(path, 2**23)
    monkeypatch.setattr(_common, "MAX_VALUES", 10_000)
    check(read(path), [XY], atol=1e-7)


def test_lvm_segments_apart_in_time_are_separate(tmp_path):
    write_lvm(tmp_path / "a.lvm", second_start="07.0")
    check(read(tmp_path / "a.lvm"), [XY[:100], XY[100:]], atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "module"),
    {"xlsx": "python_calamine", "tdms": "nptdms", "h5": "h5py"}.items(),
)
def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch, kind, module):
    WRITERS[kind](tmp_path / f"a.{kind}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ReadError, match=f"pip install {module.replace('_', '-')}"):
        read(tmp_path / f"a.{kind}")


def test_limits(tmp_path, monkeypatch):
    tree = {"t": T, "x": X}
    for _ in range(40):
        tree = {"inner": tree}
    savemat(tmp_path / "deep.mat", tree)
    with pytest.raises(ReadError, match="32 levels of nesting"):
        read(tmp_path / "deep.mat")
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(10_000))
    monkeypatch.setattr(_common, "MAX_BYTES", 10_000)
    monkeypatch.setattr(_common, "MAX_VALUES", 100)
    with pytest.raises(ReadError, match="when unpacked"):
        read(tmp_path / "a.npz")
    savemat(tmp_path / "wide.mat", {"x": X})
    with pytest.raises(ReadError, match="100 numbers"):
        read(tmp_path / "wide.mat")


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_has_the_limit_of_numbers(tmp_path, monkeypatch, kind):
    WRITERS[kind](tmp_path / f"a.{kind}")
    monkeypatch.setattr(_common, "MAX_VALUES", 300)
    with pytest.raises(ReadError, match="300 numbers"):
        read(tmp_path / f"a.{kind}")


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_DEPTH", "2 levels"), ("MAX_ITEMS", "2 variables"), ("MAX_VALUES", "2 numbers")],
)
def test_a_mat_file_is_refused_before_it_is_loaded(tmp_path, monkeypatch, compress, limit, message):
    tree = {"s": {"note": "first", "hits": cell([cell([T, X]), cell([T, Y])])}}
    savemat(tmp_path / "a.mat", tree, do_compression=compress)
    check(read(tmp_path / "a.mat"), [X, Y])
    monkeypatch.setattr(_common, limit, 2)
    monkeypatch.setattr("scipy.io.loadmat", None)
    with pytest.raises(ReadError, match=f"limit of {message}"):
        read(tmp_path / "a.mat")


def test_xlsx_with_units_in_cells(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["time", "x （g）"])
    for k, x in enumerate(X.tolist()):
        book.active.append([f"{10 * k} ms", x])
    book.save(tmp_path / "a.xlsx")
    recordings = read(tmp_path / "a.xlsx")
    check(recordings, [X])
    assert recordings[0].units == ["g"]


def test_infinity_in_an_array(tmp_path):
    np.savez(tmp_path / "a.npz", t=T, x=np.where(T == 0.5, np.inf, X))
    with pytest.raises(ReadError, match=r"a\.npz, channel 'x', row 51"):
        read(tmp_path / "a.npz")


def test_missing_and_foreign_files(tmp_path):
    with pytest.raises(ReadError, match="does not exist"):
        read(tmp_path / "none.csv")
    with pytest.raises(ReadError, match="no recordings"):
        read(tmp_path)
    (tmp_path / "a.csv").write_bytes(np.random.default_rng(0).bytes(5000))
    with pytest.raises(ReadError, match="binary format"):
        read(tmp_path / "a.csv")


def test_own_results_are_no_recordings(tmp_path):
    np.save(tmp_path / "hit.npy", np.c_[T, X])
    headers = {
        "response": "load,frequency_hz,amplitude",
        "modes": "verdict,frequency_hz,damping_ratio",
    }
    for name, header in headers.items():
        (tmp_path / f"{name}.csv").write_text(f"mode,{header}\n1,2,3,4\n1,2,4,3\n1,2,5,7\n")
    (tmp_path / "modes.uff").write_text("    -1\n    55\nskrom mode 1\n    -1\n")
    check(read(tmp_path), [X])
    with pytest.warns(DataWarning, match="skrom's own results"):
        check(read(sorted(tmp_path.iterdir())), [X])


def test_reading_waits_for_no_heavy_library(tmp_path):
    for kind in ("wav", "mat", "npz", "lvm"):
        WRITERS[kind](tmp_path / f"a.{kind}")
    np.savetxt(tmp_path / "a.csv", np.c_[T, XY], delimiter=",")
    code = (
        "import sys, skrom.io; print(*sys.modules); skrom.io.read(sys.argv[1]); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    imported, after_reading = (set(line.split()) for line in done.stdout.splitlines())
    assert not imported & {"scipy", "matplotlib", "sklearn"}
    assert not after_reading & {"scipy.signal", "matplotlib", "sklearn"}


def test_folder(tmp_path):
    for name in ["hit10.npy", "hit2.npy", "Hit1.npy", ".hit3.npy"]:
        np.save(tmp_path / name, np.c_[T, X])
    (tmp_path / "README.txt").write_text("1 2\n3 4\n")
    (tmp_path / "backbone.csv").write_text("mode,frequency_hz,damping_ratio\n1,2,3\n1,3,4\n")
    assert [r.name for r in read(tmp_path)] == ["Hit1.npy", "hit2.npy", "hit10.npy"]
    (tmp_path / "hit4.wfm").write_bytes(b"\0\1")
    (tmp_path / "setup.txt").write_text("Clamped at one end.\n")
    with pytest.warns(DataWarning, match=r"'hit4\.wfm', 'setup\.txt'"):
        assert_array_equal(read(tmp_path)[2].values[:, 0], X)
