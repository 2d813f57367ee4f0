"""What the command writes of each verdict, from modes that are made by hand."""

import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

from skrom import Analysis, Backbone, LinearMode, Mode
from skrom._cli import main
from skrom._plots.layout import Panel, Row, Trace, boxes_of, span
from skrom._plots.raster import Scale, as_png
from skrom._results.doubts import doubt
from tests.cli.common import QUICK, rows_of, write
from tests.truth import make_decays

AMPLITUDE = np.linspace(0.1, 1, 10)
CURVE = Backbone(AMPLITUDE, 5 + 0.1 * AMPLITUDE, np.full(10, 0.01), 1.4 * AMPLITUDE)
LINEAR = LinearMode(7.5, 0.11, (7.4, 7.6), (0.1, 0.12))
DRIVEN = doubt("driven", resonance="2 × 7.5 Hz is near 15.1 Hz (a 1:2 resonance)")
MODES = (
    Mode(1, 5.03, CURVE, energy_share=0.6),
    Mode(2, 7.5, doubts=(doubt("wide_band"),), linear=LINEAR, energy_share=0.25),
    Mode(3, 15.1, doubts=(DRIVEN,), energy_share=0.02),
    Mode(4, 40, doubts=(doubt("wide_band"),)),
)
ANALYSIS = Analysis(MODES, np.empty(0), (), 1 / 200, ((0,),), 0.87, ((0, 20, 60, "clipping"),))


@pytest.fixture
def command(tmp_path, monkeypatch):
    hit = write(tmp_path / "hit.csv", make_decays().X[0])
    monkeypatch.setattr("skrom._cli.forcing.shapes_of", lambda _: {})
    monkeypatch.setattr("skrom._cli.raw_fit.raw_fits", lambda *_: [])

    def run(stages, *options):
        monkeypatch.setattr("skrom._cli.backbone.analyze_in_stages", lambda *_, **__: iter(stages))
        return main(["backbone", hit, "--out", str(tmp_path / "out"), *options])

    return run


def test_the_table_heads_the_terminal_and_the_report_and_is_a_file(command, tmp_path, capsys):
    assert command([ANALYSIS] * 2, "--start", "1") == 0
    out, err = capsys.readouterr()
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert lines[2] == "2 linear 7.50 ± 0.10 11.0 ± 1.0 25 none: wide band"
    assert lines[3] == "3 doubted ≈ 15.1 2 not trusted: driven"
    assert "explain 87 %" in lines[5] and lines[6] == "Left out (clipping): 1.1 to 1.3 s."
    # Three times the first mode's frequency is nearer, but the doubt names the second.
    assert lines[7].endswith("--together 7.5 15.1") and out.count("Verdict") == 1
    assert err.count("too uncertain") == 1 and "7.5, 40 Hz" in err and "more hits" not in err

    rows = (tmp_path / "out" / "modes.csv").read_text(encoding="utf-8").splitlines()
    assert rows[0] == (
        "mode,verdict,frequency_hz,damping_ratio,frequency_low_hz,frequency_high_hz,damping_low,"
        "damping_high,energy_share,reason"
    )
    assert rows[2].startswith("2,linear,7.5,0.11,7.4,7.6,0.1,0.12,0.25,The damping is too")
    assert rows[3].startswith("3,doubted,15.1,,,,,,0.02,")
    assert {row["mode"] for row in rows_of(tmp_path / "out" / "backbone.csv")} == {"1"}
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index("<td>linear</td>") < page.index("Left out (clipping)") < page.index("<h2>")


def test_json_starts_with_the_table_and_linear_values_alone_are_no_curve(command, capsys):
    assert command([replace(ANALYSIS, modes=MODES[1:])] * 2, "--json") == 3
    out, err = capsys.readouterr()
    facts = json.loads(out)
    assert [row["damping_high"] for row in facts["table"]] == [0.12, None, None]
    assert facts["explained"] == 0.87 and not facts["modes"][0]["trusted"]
    (stretch,) = facts["discarded"]
    assert list(stretch.values()) == ["hit.csv", pytest.approx(0.1), pytest.approx(0.3), "clipping"]
    assert "error" not in err and "modes.csv has the linear values" in err


def test_the_table_comes_before_the_models_and_again_if_they_change_it(command, capsys):
    def stages():
        yield ANALYSIS
        assert "1     curve" in capsys.readouterr().out
        yield replace(ANALYSIS, modes=(Mode(1, 5.03, doubts=(doubt("poor_forecast"),)),))

    assert command(stages()) == 3
    assert "1     doubted" in capsys.readouterr().out


def test_the_files_are_written_though_nobody_reads_the_table(tmp_path):
    hit = write(tmp_path / "hit.csv", make_decays().X[0])
    command = [sys.executable, "-m", "skrom", "backbone", hit, "--out", tmp_path / "out", *QUICK]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert process.returncode == 0 and rows_of(tmp_path / "out" / "modes.csv")


def test_a_plot_gives_a_linear_modes_values():
    texts = " ".join(text.get_text() for text in ANALYSIS.plot(Figure()).texts)
    assert "7.5 ± 0.1 Hz, damping ratio 11 ± 1 %" in texts


def test_lines_and_shading_are_drawn_at_their_values():
    line = Trace(np.array([0, 10.0]), np.array([100, 100.0]), "#0000ff")
    panel = Panel("", "", [line, span(6, 8, "#ff0000", "")], y_limits=(1, 1000), log_y=True)
    row = Row([panel._replace(x_limits=(0, 10))])
    ((_, (left, top, width, height)),) = boxes_of(row, 0)
    red, _, blue = np.asarray(Image.open(io.BytesIO(as_png([row]))), dtype=int).transpose(2, 0, 1)
    assert np.argmax((blue - red)[:, left + 20]) == pytest.approx(top + height / 3, abs=1.5)
    shaded = np.flatnonzero((red - blue)[top + 10] > 20)[[0, -1]]
    np.testing.assert_allclose(shaded, left + width * np.array([0.6, 0.8]), atol=2.5)


@given(st.floats(-12, 9), st.floats(-7, 6), st.sampled_from([-1, 1, "log"]), st.integers(3, 9))
def test_ticks_are_few_and_say_their_values(size, spread, kind, most):
    ends = 10**size * np.array([1, 1 + 10**spread]) * (-1 if kind == -1 else 1)
    scale = Scale.of([ends], None, kind == "log")
    values, texts = zip(*scale.ticks(most), strict=True)
    assert len(set(texts)) == len(texts) <= most + 1
    shares = scale.share(list(map(float, texts)))
    np.testing.assert_allclose(shares, scale.share(values), atol=1e-3)
    assert shares.min() > -1e-3 and shares.max() < 1 + 1e-3


@given(
    st.lists(st.tuples(*[st.floats(width=32)] * 3), max_size=5),
    st.sampled_from(["-", "--", "o", "band"]),
    st.booleans(),
)
def test_no_numbers_stop_a_picture_and_with_it_the_results(points, style, log):
    x, *y = np.reshape(points, (-1, 3)).T
    trace = Trace(x, np.transpose(y) if style == "band" else y[0], label="a", style=style)
    picture = as_png([Row([Panel("x", "y", [trace], log_y=log)], 150)])
    assert Image.open(io.BytesIO(picture)).width == 1000
