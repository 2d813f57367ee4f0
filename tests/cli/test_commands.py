import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest

import skrom
from skrom._cli import main
from tests.cli.common import QUICK, repeated, rows_of, write
from tests.truth import exact, make_decays

NAME = "=1+1 <script>document.title='run'</script> $\\frac{$"


@pytest.fixture
def hit(tmp_path):
    return write(tmp_path / "hit.csv", make_decays().X[0])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The results for a folder of hits whose names look like markup."""
    folder = tmp_path_factory.mktemp("hits")
    for k, x in enumerate(make_decays().X):
        write(folder / f"<b>hit {k}.csv", x, NAME)
    out = tmp_path_factory.mktemp("out") / "new" / "results"
    assert main(["backbone", str(folder), "--out", str(out), "--resamples", "6"]) == 0
    return out


def test_the_csv_holds_the_true_curve_with_its_bands(results):
    rows = rows_of(results / "backbone.csv")
    assert ",".join(rows[0]) == (
        "mode,amplitude,frequency_hz,damping_ratio,frequency_low_hz,frequency_high_hz,damping_low,"
        "damping_high,peak_amplitude,channel,q_factor,log_decrement,decay_time_s,unit"
    )
    numeric = set(rows[0]) - {"channel", "unit"}
    column = {name: np.array([float(row[name]) for row in rows]) for name in numeric}
    frequency, damping = exact(column["amplitude"])
    np.testing.assert_allclose(column["frequency_hz"], frequency, rtol=2e-4)
    np.testing.assert_allclose(column["damping_ratio"], damping, rtol=0.01)
    rate = 2 * np.pi * 5 * 0.01  # of the simulated envelope, at every amplitude
    np.testing.assert_allclose(column["decay_time_s"], 1 / rate, rtol=0.01)
    np.testing.assert_allclose(column["log_decrement"], rate / frequency, rtol=0.01)
    np.testing.assert_allclose(column["q_factor"], np.pi * frequency / rate, rtol=0.01)
    assert np.all(column["damping_low"] < column["damping_high"]) and set(column["mode"]) == {1}
    assert rows[0]["channel"] == "'" + NAME


def test_the_saved_model_and_the_printed_code_repeat_the_curve(results):
    expected = [float(row["frequency_hz"]) for row in rows_of(results / "backbone.csv")]
    np.testing.assert_allclose(
        skrom.backbone(joblib.load(results / "mode-1.joblib")).frequency, expected
    )
    scope = repeated(results)
    np.testing.assert_allclose(scope["result"].modes[0].backbone.frequency, expected)


def test_the_report_in_a_browser(results, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    probe = """<script>onload = () => document.body.dataset.seen = JSON.stringify([
        [...document.images].map(image => image.naturalWidth > 0), document.scripts.length,
        document.querySelectorAll('h1 b').length,
        document.documentElement.scrollWidth <= innerWidth])
    </script>"""
    page = tmp_path / "alone.html"
    page.write_text((results / "report.html").read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert json.loads(re.search('data-seen="(.*?)"', shown)[1]) == [[True] * 3, 1, 0, True]
    assert "&lt;b&gt;hit 0.csv" in shown and "&lt;script&gt;" in shown
    assert not re.search(r'(src|href)="(?!data:)', shown)


def test_the_demo_needs_no_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--peak", *QUICK]) == 0
    assert "Peak amplitude" in capsys.readouterr().out
    assert {row["mode"] for row in rows_of(tmp_path / "skrom-demo" / "backbone.csv")} == set("123")
    assert (tmp_path / "skrom-demo" / "backbone.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_all_that_is_printed(hit, tmp_path, capsys):
    assert main(["backbone", hit, "--json", "--out", str(tmp_path), *QUICK]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert " ".join(facts).startswith(
        "skrom table explained discarded recordings channels fs warnings harmonics_hz modes out"
    )
    (mode,) = facts["modes"]
    assert list(mode)[-6:] == [
        "peak_amplitude",
        "q_factor",
        "log_decrement",
        "decay_time_s",
        "unit",
        "limit_cycles",
    ]
    assert mode["q_factor"][0] == pytest.approx(50, rel=0.02)
    assert mode["trusted"] and mode["frequency_hz"][0] == pytest.approx(5, rel=2e-3)


def test_info(hit, tmp_path, capsys):
    assert main(["info", hit]) == 0
    assert re.search(
        r"1500 samples at 200 Hz, 7.5 s\n  acc: peaks at 5\.0", capsys.readouterr().out
    )
    np.save(tmp_path / "bare.npy", make_decays().X[0])
    assert main(["info", str(tmp_path / "bare.npy")]) == 0
    assert "--fs" in capsys.readouterr().out


def test_nothing_is_replaced_without_force(hit, tmp_path, capsys):
    for name in ("backbone.csv", "mode-7.png", "notes.txt"):
        (tmp_path / name).write_text("mine")
    command = ["backbone", hit, "--out", str(tmp_path), *QUICK]
    assert main(command) == 1 and "--force" in capsys.readouterr().err
    assert (tmp_path / "backbone.csv").read_text() == "mine"
    assert main([*command, "--force"]) == 0
    assert rows_of(tmp_path / "backbone.csv") and (tmp_path / "mode-7.png").read_text() == "mine"
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_force_removes_the_modes_of_an_earlier_run(results, hit, tmp_path):
    out = shutil.copytree(results, tmp_path / "out")
    page = (out / "report.html").read_text(encoding="utf-8")
    (out / "report.html").write_text(page + "<h2>Mode 2, near 9 Hz</h2>", encoding="utf-8")
    (out / "mode-2.png").touch()
    assert main(["backbone", hit, "--out", str(out), "--force", *QUICK]) == 0
    assert not (out / "mode-2.png").exists()


def test_info_goes_on_past_a_bad_file(hit, capsys):
    assert main(["info", "missing.csv", hit]) == 1
    printed = capsys.readouterr()
    assert "200 Hz" in printed.out and "missing.csv" in printed.err


def test_an_input_is_not_replaced_even_with_force(tmp_path, capsys):
    given = write(tmp_path / "backbone.csv", make_decays().X[0])
    for source in (given, str(tmp_path)):
        assert main(["backbone", source, "--out", str(tmp_path), "--force"]) == 1
        assert "Choose another folder" in capsys.readouterr().err


def test_a_failed_write_leaves_the_earlier_results(hit, tmp_path, monkeypatch):
    out, rename = tmp_path / "out", Path.rename
    out.mkdir()
    (out / "backbone.csv").write_text("earlier")

    def failing(source, target):
        if target == out / "report.html":
            raise OSError("No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    assert main(["backbone", hit, "--out", str(out), "--force", *QUICK]) == 1
    assert {path.name: path.read_text() for path in out.iterdir()} == {"backbone.csv": "earlier"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        (["hit.csv", "--channel", "gyro"], "gyro"),
        (["hit.csv", "--frequency", "40"], "no mode near 40 Hz"),
        (["hit.csv", "--frequency", "400"], "error: --frequency 400 is not below"),
        (["bare.npy"], "--fs"),
        (["nan.npy", "--fs", "200"], "nan.npy"),
        (["hit.csv", "short.csv"], "short.csv has 30 samples"),
        (["*.wav"], "No file matches *.wav"),
        (["hit.csv", "--start", "8"], "lasts 7.5 s"),
        (["hit.csv", "--start", "1", "--end", "1.001"], "under two samples"),
        (["hit.csv", "--together", "5", "5.1"], "does not name two modes"),
        (["noise.csv"], "name the mode with --frequency"),
    ],
)
def test_errors_name_their_cause(arguments, message, hit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x = make_decays().X[0]
    np.save("bare.npy", x)
    np.save("nan.npy", np.where(np.arange(len(x)) % 20 > 4, np.nan, x))
    write("short.csv", x[:30])
    write("noise.csv", np.random.default_rng(0).standard_normal(2000))
    assert main(["backbone", *arguments, *QUICK]) == 1
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out and not Path("skrom-results").exists()


def test_a_doubtful_curve_is_kept_apart(tmp_path, capsys):
    sine = write(tmp_path / "sine.csv", np.sin(0.2 * np.arange(3000)))
    assert main(["backbone", sine, "--out", str(tmp_path / "out"), *QUICK]) == 3
    assert "not trusted" in capsys.readouterr().out
    assert not rows_of(tmp_path / "out" / "backbone.csv") and rows_of(
        tmp_path / "out" / "doubtful.csv"
    )


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "skrom", "backbone", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--frequency" in done.stdout and "numpy" not in done.stderr


@pytest.mark.parametrize("channel", ["acc1", "acc2"])
def test_the_bolted_beam_softens_as_the_cross_check_says(channel, shared_data, tmp_path):
    source = str(shared_data / "measured" / "bolted_beam_hammer.mat")
    assert (
        main(
            ["backbone", source, "--channel", channel, "--frequency", "80", "--out", str(tmp_path)]
        )
        == 0
    )
    rows = rows_of(tmp_path / "backbone.csv")
    frequency = np.array([float(row["frequency_hz"]) for row in rows])
    assert frequency[0] == pytest.approx(80.6, abs=0.05) and np.diff(frequency).max() < 1e-3
    assert float(rows[0]["damping_ratio"]) == pytest.approx(0.0014, rel=0.1)
