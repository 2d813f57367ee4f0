import json
from types import SimpleNamespace

import numpy as np
import pytest

from skrom import ForcedResponse
from skrom._cli import main
from skrom._cli.responses import response_rows
from tests.cli.common import QUICK, repeated, rows_of, write
from tests.forced.common import DT, HERTZ, SHAPES, hit, receptance
from tests.truth import make_decays


def test_hits_give_responses_shapes_and_a_universal_file(tmp_path, capsys):
    x, out = hit(derivative=2), tmp_path / "out"
    header = "time (s),hammer (N),a1 (m/s2),a2 (m/s2)"
    path = tmp_path / "hit.csv"
    np.savetxt(path, np.c_[DT * np.arange(len(x)), x], delimiter=",", header=header, comments="")
    given = [str(path), "--out", str(out), "--frequency", "9", "--json", *QUICK]
    assert main(["response", *given, "--load", "0.1", "--load", "0.2"]) == 0
    (facts,) = json.loads(capsys.readouterr().out)["modes"]
    assert facts["gain"] == pytest.approx(SHAPES[0, 0] * SHAPES[1, 0], rel=0.01)
    assert facts["recordings"] == ["hit.csv"] and facts["settings"]["refined"]
    rows = [
        [float(row[k]) for k in ("load", "frequency_hz", "peak_amplitude")]
        for row in rows_of(out / "response.csv")
    ]
    load, hertz, peak = np.transpose(rows)
    exact = load * np.abs(receptance(hertz)[:, 0, 1]) * (2 * np.pi * hertz) ** 2
    assert set(load) == {0.1, 0.2} and np.abs(peak / exact - 1).max() < 0.03
    assert repeated(out)["responses_1"][1].peak_amplitude.max() == pytest.approx(peak.max())
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Modal mass", "Mode shape", "own frequency response"))

    written = pytest.importorskip("pyuff").UFF(str(out / "modes.uff")).read_sets()
    assert written["eig"].imag == pytest.approx(2 * np.pi * HERTZ[0], rel=1e-3)
    np.testing.assert_allclose(written["r3"], SHAPES[:, 0] / SHAPES[1, 0], atol=2e-3)

    assert main(["backbone", *given, "--force"]) == 0
    assert not list(out.glob("response.*")) and "Forced response" in (
        out / "report.html"
    ).read_text(encoding="utf-8")


def test_without_a_hammer_one_point_is_needed(tmp_path, capsys):
    given = [
        "response",
        write(tmp_path / "hit.csv", make_decays().X[0]),
        *QUICK,
        "--out",
        str(tmp_path / "out"),
    ]
    assert main([*given, "--load", "1"]) == 1
    assert "--through HZ PEAK" in capsys.readouterr().err and not (tmp_path / "out").exists()
    with pytest.raises(SystemExit, match="2"):
        main(given)
    assert main([*given, "--through", "4.9", "0.1"]) == 0
    rows = rows_of(tmp_path / "out" / "response.csv")
    below = np.array([[row["frequency_hz"], row["peak_amplitude"]] for row in rows], dtype=float)
    below = below[: np.argmax(below[:, 0] > 4.95)]
    assert np.interp(4.9, *below.T) == pytest.approx(0.1, rel=1e-3)


def test_a_file_of_points_gives_the_shift_and_a_far_point_finds_its_mode(tmp_path, capsys):
    x, hertz = hit()[:, 2], HERTZ[0] * np.linspace(0.95, 1.05, 12)
    np.savetxt(path := tmp_path / "hit.csv", np.c_[DT * np.arange(len(x)), x], delimiter=",")
    given = [str(path), *QUICK, "--json", "--force", "--out", str(tmp_path / "out")]
    peaks = 0.1 * np.abs(receptance(hertz)[:, 1, 1])
    rows = "".join(f"{0.997 * f:.5f};{a:.9f};0\n" for f, a in zip(hertz, peaks, strict=True))
    (sweep := tmp_path / "sweep.txt").write_text("Hz;peak;phase\n" + rows.replace(".", ","))
    assert main(["response", "--through", str(sweep), *given, "--load", "2"]) == 0
    (facts,) = json.loads(capsys.readouterr().out)["modes"]
    top = 0.1 * abs(receptance(HERTZ[0])[0, 1, 1])
    assert facts["frequency_offset"] == pytest.approx(-0.003, abs=3e-4)
    assert max(facts["responses"][0]["peak_amplitude"]) == pytest.approx(2 * top, rel=0.02)
    assert repeated(tmp_path / "out")["responses_1"][0].calibration_error < 0.01

    far = 0.1 * abs(receptance(6.0)[0, 1, 1])
    assert main(["response", "--through", "6", str(far), *given]) == 0
    facts = json.loads(capsys.readouterr().out)["modes"][0]
    assert max(facts["responses"][0]["peak_amplitude"]) == pytest.approx(top, rel=0.06)

    sweep.write_text("9.1\n9.2\n")
    for name, cause in (sweep, "two columns"), (tmp_path / "absent", "no file"):
        assert main(["response", *given, "--through", str(name)]) == 1
        assert cause in capsys.readouterr().err


def test_no_modal_mass_is_given_while_the_sensor_is_a_guess(tmp_path, capsys):
    x, path = hit(derivative=2)[:, [0, 2]], tmp_path / "hit.txt"
    np.savetxt(path, np.c_[DT * np.arange(len(x)), x])
    given = ["backbone", str(path), "--frequency", "9", "--force", *QUICK]
    assert main([*given, "--out", str(tmp_path / "out")]) == 0
    told = capsys.readouterr().out
    assert "Modal mass" not in told and "--sensor" in told
    assert main([*given, "--out", str(tmp_path / "out"), "--sensor", "acceleration"]) == 0
    mass = capsys.readouterr().out.split("Modal mass")[1].split()[0]
    assert float(mass) == pytest.approx(SHAPES[1, 0] ** -2, rel=0.01)


def test_the_largest_amplitude_has_the_band_of_the_peaks_and_not_of_its_frequency():
    hertz, peak = np.array([10.0, 10.1, 10.2]), np.array([5.9, 6.0, 2.0])
    band = np.array([[5.8, 6.0], [2.1, 6.1], [1.9, 6.2]])
    rest = np.zeros(3), np.ones(3, bool), np.zeros(3, int), np.empty(0)
    forced = SimpleNamespace(curves=[(1, ForcedResponse(hertz, peak, peak, *rest, peak_band=band))])
    (row,) = response_rows(SimpleNamespace(calibrated=True), forced)
    assert row[1:3] == ["6 (5.8 to 6.2)", "10.1"]
