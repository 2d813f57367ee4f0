"""`skrom compare`, on decays whose frequencies, damping and shapes are known."""

import json

import joblib
import numpy as np
import pytest

import skrom
from skrom._analysis.comparison import compare, differences
from skrom._cli import main
from skrom._cli.compare import _like
from skrom.io import Recording
from tests.cli.common import rows_of, write

TIME = np.arange(500) / 200


def decay(hertz, damping, seed):
    rng = np.random.default_rng(seed)
    turning = 2 * np.pi * hertz * TIME
    return np.exp(-damping * turning) * np.sin(turning) + 2e-3 * rng.standard_normal(len(TIME))


def folder(root, name, x, channel="acc"):
    (root / name).mkdir()
    write(root / name / "hit.csv", x, channel)
    return str(root / name)


def test_differences_are_found_and_the_family_is_fitted(tmp_path, capsys):
    dampings = {"a": 0.01, "<b>": 0.01, "c": 0.012}
    folders = [
        folder(tmp_path, name, decay(20, damping, k))
        for k, (name, damping) in enumerate(dampings.items())
    ]
    out = tmp_path / "out"
    options = ["--values", "-5", "-5", "15", "--parameter", "heat", "--out", str(out), "--json"]
    assert main(["compare", *folders, *options]) == 0
    (mode,) = json.loads(capsys.readouterr().out)["modes"]
    found = [(d["earlier"], d["later"], d["quantity"]) for d in mode["differences"]]
    assert found == [("a", "c", "damping_ratio"), ("<b>", "c", "damping_ratio")]
    assert mode["differences"][0]["changes"] == pytest.approx([0.2, 0.2], abs=0.02)
    curve = skrom.backbone(joblib.load(out / "mode-1.joblib"), parameters={"heat": 5})
    np.testing.assert_allclose(curve.damping_ratio, 0.011, rtol=0.01)
    assert {row["folder"] for row in rows_of(out / "backbone.csv")} == set(dampings)
    listed = rows_of(out / "modes.csv")
    assert {row["verdict"] for row in listed} == {"curve"}
    found = {row["folder"]: float(row["damping_ratio"]) for row in listed}
    assert found == pytest.approx(dampings, rel=0.01)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "differs in damping" in page and "data:image/png" in page
    assert main(["compare", *folders, *options]) == 1
    assert "already holds results" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_channels_are_matched_as_within_one_folder():
    first = Recording(np.array([[1.0, 2.0]]), 0.1, ["tip", "root"], ["m/s^2", "g"], "a")
    other = Recording(np.array([[2.0, 1.0]]), 0.1, ["Root (G)", "Tip"], ["G", "m/s²"], "b")
    assert _like([other], first)[0].values.tolist() == [[1, 2]]


def test_modes_that_cross_are_matched_by_their_shapes():
    def analysis(like, opposed):
        x = np.outer(decay(like, 0.005, 0), [1, 1]) + np.outer(decay(opposed, 0.005, 1), [1, -1])
        return skrom.analyze(x, 1 / 200, n_jobs=1)

    matches = compare([analysis(20, 23), analysis(23.2, 20.4)])
    found = [[round(mode.frequency) for mode in match.modes.values()] for match in matches]
    assert sorted(found) == [[20, 23], [23, 20]]
    assert all(match.macs[1] > 0.99 for match in matches)


def test_a_difference_is_placed_where_the_bands_part():
    def curve(amplitude, damping):
        frequency, band = np.full(50, 10.0), np.array([-1e-4, 1e-4])
        bands = frequency[:, None] + band, damping[:, None] + band
        return skrom.Backbone(amplitude, frequency, damping, amplitude, *bands)

    a = np.linspace(0.01, 1, 50)
    flat = curve(a, np.full(50, 0.01))
    ((quantity, where, changes),) = differences(flat, curve(a, 0.01 - 4e-4 * a), 1.0)
    assert quantity == "damping_ratio" and where == pytest.approx((0.5, 1), abs=0.02)
    assert changes == pytest.approx((-0.02, -0.04), abs=1e-3)
    assert differences(curve(a, 0.01 + 0.1 * a), curve(a, 0.01 + 0.102 * a), 1.0) == []
    assert differences(flat, curve(a + 1, flat.damping_ratio), 1.0) is None


@pytest.mark.parametrize(
    ("options", "channel", "status", "cause"),
    [
        (["--values", "1"], "acc", 2, "one number for each of the 2"),
        (["--values", "1", "x"], "acc", 2, "one number for each of the 2"),
        (["--parameter", "torque"], "acc", 2, "for each --values"),
        (["--values", "2", "2", "--parameter", "torque"], "acc", 1, "torque has one value"),
        ([], "acc (m/s²)", 1, "b: The channels are acc (m/s²)"),
    ],
)
def test_what_cannot_be_compared_is_refused(tmp_path, capsys, options, channel, status, cause):
    x, out = decay(20, 0.01, 0), tmp_path / "out"
    folders = folder(tmp_path, "a", x, "acc (g)"), folder(tmp_path, "b", x, channel)
    try:
        found = main(["compare", *folders, "--out", str(out), *options])
    except SystemExit as stop:
        found = stop.code
    assert found == status and cause in capsys.readouterr().err and not out.exists()


def test_an_interrupt_after_the_writing_does_not_deny_the_results(tmp_path, capsys, monkeypatch):
    def interrupted(done):
        raise KeyboardInterrupt

    monkeypatch.setattr("skrom._cli.compare.for_terminal", interrupted)
    folders = [folder(tmp_path, name, decay(20, 0.01, k)) for k, name in enumerate("ab")]
    assert main(["compare", *folders, "--out", str(tmp_path / "out")]) == 130
    assert "are complete" in capsys.readouterr().err and (tmp_path / "out/report.html").exists()
