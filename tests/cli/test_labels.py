from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

import skrom
from skrom._cli.overview import curve_tables
from skrom._cli.page import for_terminal
from skrom._cli.run import Run
from skrom._plots import raster
from skrom._plots.axes import plot_rows
from skrom._plots.curves import Curve, checked_panels
from skrom._plots.layout import Row
from skrom._plots.recording import Signal, spectrum_panel
from skrom._results.diagnostics import rows_of_diagnostics
from skrom.io import Recording
from tests.truth import make_decays

LONG = "Rig 4/cDAQ1Mod2/Accelerometer on the {} flange of the gearbox housing, vertical (m/s²)"


def run_of(names, units, analysis=None):
    return Run(analysis, [Recording(np.zeros((2, len(names))), 1, names, units, "")], [], False)


@pytest.fixture(scope="module")
def analysis():
    X, dt = make_decays()
    return skrom.analyze([1e-3 * x for x in X], dt, n_resamples=0, n_jobs=1)


def assert_legible(rows, monkeypatch):
    """By either painter, no label or number touches another, or leaves the page."""
    write, boxes = raster._write, []

    def spy(page, mask, x, y, anchor, colour=raster.INK):
        if colour != "white" and (ink := mask.getbbox()):
            corner = [x - anchor * mask.width, y - mask.height / 2]
            boxes.append((page, Bbox(np.reshape(ink, (2, 2)) + corner)))
        write(page, mask, x, y, anchor, colour)

    monkeypatch.setattr(raster, "_write", spy)
    raster.as_png(rows)
    assert len(boxes) > 10
    assert not any(p is q and a.overlaps(b) for (p, a), (q, b) in combinations(boxes, 2))
    assert all(box.min.min() >= 0 and (box.max <= page.size).all() for page, box in boxes)

    figure = plot_rows(rows, Figure())
    FigureCanvasAgg(figure).draw()
    texts = list(figure.texts)
    for axes in figure.axes:
        texts += axes.texts
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
            texts += [tick.label1 for tick in ticks if low <= tick.get_loc() <= high]
            texts += [axis.label, axis.offsetText]
    boxes = [
        (t.get_text(), t.get_window_extent()) for t in texts if t.get_text() and t.get_visible()
    ]
    assert [(a, b) for (a, p), (b, q) in combinations(boxes, 2) if p.overlaps(q)] == []
    page = figure.bbox.padded(1)
    assert [text for text, box in boxes if page.count_contains(box.corners()) < 4] == []


def test_units_stand_once_and_long_names_stay_apart(analysis):
    assert run_of(["tip (g)", "root"], ["g", "g"]).unit(0) == "tip (g)"
    run = run_of([LONG.format("upper"), LONG.format("lower")], ["m/s²"] * 2, analysis)
    assert "upper" in run.unit(0) and "lower" in run.unit(1) and run.unit(0).endswith(" (m/s²)")
    assert LONG.format("upper") in for_terminal(curve_tables(run))


def test_long_labels_fit_their_panels(analysis, monkeypatch):
    unit = run_of([LONG.format("upper")], ["m/s²"]).unit(0)
    assert_legible(rows_of_diagnostics(analysis.modes[0].diagnostics, False, unit), monkeypatch)


@pytest.mark.parametrize("lowest", [0.5, 70])
def test_the_numbers_of_many_close_modes_do_not_touch(lowest, monkeypatch):
    modes = [(k, f, "curve") for k, f in enumerate([lowest, *np.linspace(80, 99, 14)], start=1)]
    x = make_decays().X[0]
    panel = spectrum_panel(Signal("", "", np.arange(len(x)) / 200, x), modes)
    assert_legible([Row([panel, panel])], monkeypatch)


def test_a_frequency_with_many_digits_leaves_room_for_its_label(monkeypatch):
    amplitude = np.linspace(1e-5, 2e-4, 20)
    curve = Curve(amplitude, 32768 + amplitude, 1e-5 + 1e-6 * amplitude, None, None, False, LONG)
    row = Row(checked_panels(curve), 260, "Mode 1")
    assert_legible([row, Row([], text=LONG * 4), row], monkeypatch)


def test_names_that_differ_only_deep_inside_a_word_get_their_number():
    run = run_of(["x" * 40 + middle + "y" * 40 for middle in "ab"], ["", ""])
    assert run.unit(1).startswith("channel 2: ") and len(run.unit(1)) < 60
