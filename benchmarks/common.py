"""The error measures and the table format that the benchmarks share."""

import os
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.pipeline import Pipeline

from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation
from skrom.exceptions import SkromWarning

SEEDS = (20, 21, 22)
DATA = Path(os.environ.get("SKROM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


class Table:
    """Prints Markdown rows as they are measured, and counts the misses."""

    def __init__(self, *headings):
        self.n_missed = 0
        self.judged = "Target" in headings
        headings += ("Met",) * self.judged
        print("| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")

    def row(self, *cells, met=None):
        met = met if met is None else bool(met)
        self.n_missed += met is False
        cells += ({None: "", True: "yes", False: "**no**"}[met],) * self.judged
        print("| " + " | ".join(cells) + " |", flush=True)

    def backbone_row(self, name, results, limits, *more):
        """The worst of the (frequency, damping) errors in `results`, against their limits."""
        worst = np.max(results, axis=0)
        met = bool(np.all(100 * worst <= limits))
        target = "frequency {:g} %, damping {:g} %".format(*limits)
        self.row(name, target, "{}, {}".format(*map(percent, worst)), *more, met=met)


def percent(share):
    return f"{float(f'{100 * share:.2g}'):g} %"


def errors(curve, data, low, high, mode=0):
    """The largest frequency error over the true shift, and the largest relative damping error.

    They are NaN, which meets no target, if the curve does not cover the range.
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


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def quietly(function):
    """The result, and the messages of skrom's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkromWarning)
        result = function()
    return result, " ".join(str(w.message) for w in caught if issubclass(w.category, SkromWarning))
