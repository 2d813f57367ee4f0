"""Spreadsheets, and what stands beside the time history in a table."""

import datetime
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrom.exceptions import DataWarning, ReadError
from skrom.io import _common, read, read_responses
from tests.io.signals import DT, T, Y, gains

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [("time (s)", "acc"), *zip(T.tolist(), Y.tolist(), strict=True)]
F, SPECTRUM = np.fft.rfftfreq(Y.size, DT), abs(np.fft.rfft(Y))


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def table(path, columns):
    """Columns of any lengths, with empty cells for NaN."""
    cells = [[name, *("" if np.isnan(v) else f"{v:.9g}" for v in x)] for name, x in columns.items()]
    rows = range(max(map(len, cells)))
    path.write_text("".join(";".join("".join(c[k : k + 1]) for c in cells) + "\n" for k in rows))
    return path


def test_xls(tmp_path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("hit")
    for i, j in np.ndindex(len(ROWS), 2):
        sheet.write(i + 2, j + 1, ROWS[i][j])
    book.save(tmp_path / "a.xls")
    (hit,) = read(tmp_path)
    assert (hit.dt, hit.values[:, 0].tolist()) == (DT, Y.tolist())


def test_ods(tmp_path):
    pytest.importorskip("odf")
    frame = pytest.importorskip("pandas").DataFrame(ROWS[1:], columns=ROWS[0])
    frame.to_excel(tmp_path / "a.ods", index=False)
    (hit,) = read(tmp_path)
    assert hit.dt == DT
    assert_allclose(hit.values[:, 0], Y, atol=1e-14)


def test_a_long_sheet_keeps_its_row_numbers(tmp_path):
    rows = [[], [], [None, "t", "x"], *([None, k / 100, np.sin(k)] for k in range(5000))]
    workbook(hit=rows, empty=[]).save(tmp_path / "a.xlsx")
    assert_allclose(read(tmp_path)[0].values[:, 0], np.sin(np.arange(5000)), atol=1e-14)
    rows[4499][2] = "oops"
    workbook(hit=rows).save(tmp_path / "a.xlsx")
    with pytest.raises(ReadError, match="row 4500: 'oops'"):
        read(tmp_path)


@pytest.mark.parametrize("start", [datetime.timedelta(0), datetime.datetime(2024, 1, 2)])
def test_cells_of_time_override_their_title(tmp_path, start):
    rows = [(start + datetime.timedelta(milliseconds=5 * k), y) for k, y in enumerate(Y)]
    workbook(hit=[("time (ms)", "acc"), *rows]).save(tmp_path / "a.xlsx")
    (hit,) = read(tmp_path)
    assert (hit.dt, len(hit.values)) == (0.005, Y.size)


@pytest.mark.parametrize(
    "rows",
    [
        [("Frequency (Hz)", "size"), *zip(F, SPECTRUM, strict=True)],
        [("f", "size"), *zip(np.geomspace(1, 500, F.size), SPECTRUM, strict=True)],
        [("mass", "peak"), (1.5, 2.5), (2.5, 1.5), (0.5, 3.5)],
        [("mass", "peak"), *zip(Y[:40], Y[40:80], strict=True)],
    ],
    ids=["spectrum", "octaves", "short summary", "long summary"],
)
def test_another_sheet_is_passed_over(tmp_path, rows):
    workbook(other=rows, hit=ROWS).save(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match=r"a\.xlsx.*other"):
        assert gains(read_responses(tmp_path)) == [[1]]


def test_a_spectrum_among_the_files(tmp_path):
    paths = [table(tmp_path / "a.csv", {"t": T, "x": Y})]
    paths += [table(tmp_path / "b.csv", {"Frequency (Hz)": F, "x": SPECTRUM})]
    for given in (paths, tmp_path):
        with pytest.warns(DataWarning, match=r"b\.csv"):
            assert gains(read_responses(given, fs=1024)) == [[1]]


def test_a_stray_cell_costs_no_memory(tmp_path, monkeypatch):
    book = workbook(hit=ROWS)
    book.active["XFD1"].fill = pytest.importorskip("openpyxl.styles").PatternFill("solid")
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(_common, "MAX_CELLS", 10_000)
    assert gains(read(tmp_path)) == [[1]]
    book.active["XFD9000"] = "checked"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="far to the right"):
        (hit,) = read(tmp_path)
    assert_allclose(hit.values[:, 0], Y, atol=1e-14)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_hdf5_is_refused_before_its_memory_is_spent(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        for k in range(30):
            file.create_dataset(f"x{k}", (20_000_000,), "f8", chunks=(100_000,))
    code = (
        "import resource, sys, h5py, skrom.io\n"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 10**8,) * 2)\n"
        "skrom.io.read(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert "limit of 500,000,000 numbers" in done.stderr


def test_text_is_counted_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(_common, "MAX_VALUES", 1000)
    monkeypatch.setattr("skrom.io._formats.text.Grid", None)
    with pytest.raises(ReadError, match="1,000 numbers"):
        read(table(tmp_path / "a.csv", {"t": T, "x": Y}))


def test_a_wide_row_does_not_turn_the_table(tmp_path):
    path = table(tmp_path / "a.csv", {"t": T, "x": Y})
    body = path.read_text()
    path.write_text("calibration;" + ";".join(f"{v:.4f}" for v in Y[:70]) + "\n" + body)
    with pytest.warns(DataWarning, match="row 1, with 70 numbers"):
        assert read(path)[0].values.shape == (Y.size, 1)
    path.write_text("# " + "word " * 70 + "\n# " + body.replace(";", " "))
    assert read(path)[0].values.shape == (Y.size, 1)


@pytest.mark.parametrize(
    "columns",
    [
        {"t": T, "frequency / Hz": F, "x": Y, "size": SPECTRUM},
        {"f (Hz)": F, "size": SPECTRUM, "t": T, "x": Y},
        {"t": T, "x": Y, "f": 2 * np.arange(512), "size": abs(np.fft.fft(Y))},
        {"t": T, "x": Y, "f": np.arange(1024), "size": abs(np.fft.fft(Y, 1024))},
        {"t": T, "x": Y, "size": Y[:100]},
        {"t": T, "x": Y, "size": np.where(np.arange(512) % 3, Y, np.nan)[:300]},
    ],
    ids=["between", "before", "as long", "longer", "short", "short with holes"],
)
def test_side_columns_are_passed_over(tmp_path, columns):
    with pytest.warns(DataWarning, match=r"a\.csv.*left out.*'size'"):
        (hit,) = read(table(tmp_path / "a.csv", columns))
    assert (hit.dt, hit.channels) == (DT, ["x"])
    assert_allclose(hit.values[:, 0], Y, atol=1e-8)


def test_a_short_column_can_be_chosen(tmp_path):
    path = table(tmp_path / "a.csv", {"t": T, "x": Y, "y": Y[:300]})
    with pytest.warns(DataWarning, match="212 rows with empty cells"):
        assert len(read_responses(path, channels=["y"])[0].values) == 300


def test_a_derivative_with_empty_ends(tmp_path):
    path = table(tmp_path / "a.csv", {"t": T, "v": np.r_[np.nan, Y[2:] - Y[:-2]], "x": Y})
    with pytest.warns(DataWarning, match="2 rows with empty cells"):
        assert_allclose(read(path)[0].values[:, 1], Y[1:-1], atol=1e-8)


def test_the_frequency_of_a_sweep_is_no_spectrum(tmp_path):
    path = table(tmp_path / "a.csv", {"t": T, "frequency (Hz)": 40 + 30 * T, "x": Y + 5})
    assert read(path)[0].channels == ["frequency (Hz)", "x"]
