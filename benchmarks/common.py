"""The error measures and the table format that the benchmarks share."""

import os
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.pipeline import Pipeline

from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation
from skrom._analysis.analyze import analyze_in_stages
from skrom.exceptions import SkromWarning

SEEDS = (20, 21, 22)
DATA = Path(os.environ.get("SKROM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


class Table:
    """Prints Markdown rows as they are measured, in the form that the manual has them."""

    def __init__(self, *headings):
        self.row(*headings)
        print("|---" * len(headings) + "|")

    def row(self, *cells):
        print("| " + " | ".join(cells) + " |", flush=True)


def chosen(*cases):
    """The functions that are named on the command line, or else all."""
    names = [case.__name__ for case in cases]
    if not set(sys.argv[1:]) <= set(names):
        raise SystemExit(f"The cases are: {', '.join(names)}.")
    return [case for case in cases if case.__name__ in (sys.argv[1:] or names)]


def percent(share):
    return f"{float(f'{100 * share:.2g}'):g} %"


def scientific(value, digits=2):
    return np.format_float_scientific(value, digits - 1, unique=False, trim="-", exp_digits=1)


def worst(results):
    """The largest of each column of shares, as cells."""
    return [percent(share) for share in np.max(results, axis=0)]


def errors(curve, data, low, high, mode=0):
    """The largest frequency error over the true shift, and the largest relative damping error.

    They are NaN if the curve does not cover the range.
    """
    amplitudes = np.linspace(low, high, 41)
    curve, truth = curve.at(amplitudes), data.backbone(amplitudes, mode)
    return (
        np.abs(curve.frequency - truth.frequency).max() / np.ptp(truth.frequency),
        np.abs(curve.damping_ratio / truth.damping_ratio - 1).max(),
    )


def for_states(data, mode=0, **options):
    return LocalFoliation(InvariantFoliation(data.frequencies[mode], dt=data.dt, **options))


def for_signals(dt, frequency, embedder=None):
    rom = LocalFoliation(InvariantFoliation(frequency))
    return Pipeline([("embed", (embedder or DFTEmbedder()).set_params(dt=dt)), ("rom", rom)])


def timed(function, clock=time.perf_counter):
    start = clock()
    result = function()
    return clock() - start, result


def modes_without_models(X, dt):
    """The modes as the raw fit gives them. Their pipelines would take as long again."""
    with mock.patch("skrom._analysis.analyze.may_improve", return_value=False):
        return quietly(lambda: next(analyze_in_stages(X, dt)))[0].modes


def quietly(function):
    """The result, and the messages of skrom's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkromWarning)
        result = function()
    return result, " ".join(str(w.message) for w in caught if issubclass(w.category, SkromWarning))
