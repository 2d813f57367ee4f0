"""Progress shows on a terminal, once a fit is slow, and nowhere else unless asked for."""

import io

import pytest

from benchmarks.full_field import DT, field
from skrom import InvariantFoliation, LocalFoliation, analyze
from skrom._data import progress


@pytest.mark.parametrize(
    ("terminal", "patience", "verbose", "shown"),
    [
        (True, 0.0, False, True),
        (True, 1000.0, False, False),
        (False, 0.0, False, False),
        (False, 1000.0, True, True),
    ],
)
def test_when_progress_shows(terminal, patience, verbose, shown, orbits, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    LocalFoliation(InvariantFoliation(order=1, verbose=verbose)).fit(orbits.X)
    assert "Fitting" in stream.getvalue() if shown else not stream.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_analyze_shows_the_survey_and_counts_the_modes(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_TICK", 0.01)
    analyze(field(2, n_samples=1000), DT, n_jobs=1)
    shown = stream.getvalue()
    assert "finding the modes" in shown and "1 of 2 modes" in shown if terminal else not shown
    assert "order" not in shown
