"""What must not change a result, on measured decays: ``python -m benchmarks.ground.invariance``."""

import sys
from dataclasses import replace

import numpy as np

from ..common import Table, modes_without_models
from .measured import SOURCES, load

CHANGES = {
    "1 % of the tail cut": lambda X: [x[: round(0.99 * len(x))] for x in X],
    "hits reordered, unit changed, dead channel added": lambda X: [
        np.column_stack([9.81 * x, np.zeros(len(x))]) for x in X[::-1]
    ],
}


def _leaves_its_band(mode, other) -> bool:
    """Whether over a twentieth of the other curve lies outside this one's damping band."""
    low, high = mode.backbone.at(other.backbone.amplitude).damping_band.T
    values = other.backbone.damping_ratio
    return mode.observable == other.observable and np.mean((values < low) | (values > high)) > 0.05


def differences(modes, others, gain: float = 1.0) -> tuple[list[str], list[str]]:
    """The verdicts that flip, and the curves that leave their band. An unlisted mode is doubted."""
    flips, leavers, rest = [], [], list(others)
    for mode in sorted(modes, key=lambda mode: -mode.energy_share):
        other = min(rest, key=lambda m: abs(m.frequency - mode.frequency), default=None)
        if other is not None and abs(other.frequency / mode.frequency - 1) < 0.05:
            rest.remove(other)
        else:
            other = None
        if mode.verdict != (verdict := other.verdict if other else "doubted"):
            flips.append(f"{mode.frequency:.4g} Hz from {mode.verdict} to {verdict}")
        elif mode.trusted:
            curve = replace(other.backbone, amplitude=other.backbone.amplitude / gain)
            if _leaves_its_band(mode, replace(other, backbone=curve)):
                leavers.append(f"{mode.frequency:.4g} Hz")
    return flips + [f"{m.frequency:.4g} Hz is new" for m in rest if m.linear], leavers


if __name__ == "__main__":
    totals = {change: np.zeros(3, int) for change in CHANGES}
    for name in sys.argv[1:] or SOURCES:
        X, dt = load(name)
        modes = modes_without_models(X, dt)
        for (change, changed), gain in zip(CHANGES.items(), (1, 9.81), strict=True):
            flips, leavers = differences(modes, modes_without_models(changed(X), dt), gain)
            totals[change] += len(modes), len(flips), len(leavers)
            if flips or leavers:
                print(f"{name}, {change}: flips {flips}, leave their band {leavers}", flush=True)
    table = Table("Change", "Modes", "Verdicts that flip", "Curves that leave their band")
    for change, counts in totals.items():
        table.row(change, *map(str, counts))
