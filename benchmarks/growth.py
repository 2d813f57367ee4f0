"""Self-excited motion: a wake's forecast, a measured flag, and flutter speeds from below.

Name cases on the command line to run only those. The first two need SKROM_DATA.
"""

import os
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import warnings

import numpy as np
from common import Table, chosen
from scipy.integrate import odeint
from scipy.io import loadmat
from scipy.optimize import brentq
from sklearn.pipeline import make_pipeline

import skrom
from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation

SEEDS, DT = range(100, 105), 0.25
SHARES = np.linspace(0.4, 0.9, 8)


def rows_of(name, variable):
    return loadmat(next(Path(os.environ["SKROM_DATA"]).rglob(name)))[variable]


def vortex_shedding():
    """NMTE of the ninth record, trained on eight. SSMLearn reports 5.41 % from the first state."""
    *X, x = (row[1].T for row in rows_of("vortex_shedding.mat", "PODTraj"))
    states = LocalFoliation(InvariantFoliation(dt=0.2, self_excited=True)).fit(X)
    signals = make_pipeline(DFTEmbedder(dt=0.2, self_excited=True), LocalFoliation()).fit(X)
    table = Table("Model", "Known samples", "NMTE")
    for name, model, n in [("States", states, 1), ("States", states, 150), ("DFT", signals, 150)]:
        misses = np.linalg.norm(skrom.forecast(model, x[:n], len(x) - n) - x[n:], axis=1)
        table.row(name, str(n), f"{100 * misses.mean() / np.linalg.norm(x, axis=1).max():.2f} %")


def inverted_flag():
    rows = rows_of("inverted_flag.mat", "xData")[:17]
    dt = float(np.diff(rows[0][0].ravel())[0])
    for mode in skrom.analyze([row[1].T for row in rows], dt, self_excited=True).modes:
        print(mode.verdict, mode.doubts or mode.backbone.limit_cycles)


def wing(speed):
    """A typical section in plunge and pitch, with quasi-steady lift at the quarter chord."""
    mass = np.array([[1, 0.1], [0.1, 0.24]])
    lift = 0.1 * speed * np.array([1, -0.3])
    stiffness = np.diag([0.16, 0.24]) + np.outer(lift, [0, speed])
    damping = np.diag([0.008, 0.006]) + np.outer(lift, [1, 0.7]) / 4 + np.diag([0, 0.004 * speed])
    return np.vstack([np.eye(2, 4, 2), -np.linalg.solve(mass, np.hstack([stiffness, damping]))])


def wing_hit(speed):
    matrix = wing(speed)
    return odeint(lambda x, t: matrix @ x, [0, 0, 1, 1], DT * np.arange(1600))[:, :2]


def prism_hit(speed):
    """Galloping, with a lift that is cubic in the angle of attack. It sets in at a speed of 1."""

    def law(x, t):
        return [x[1], -x[0] - 0.06 * x[1] + 0.06 * (speed * x[1] - x[1] ** 3 / speed)]

    return odeint(law, [0, 0.5], DT * np.arange(2400))[:, :1]


def family(hit, speeds, seed, frequency=None):
    """A hit at each speed, with noise of 1 % of its RMS."""
    rng, X = np.random.default_rng(seed), []
    for speed in speeds:
        x = hit(speed)
        X.append(np.c_[x + 0.01 * x.std() * rng.standard_normal(x.shape), np.full(len(x), speed)])
    rom = LocalFoliation(InvariantFoliation(frequency))
    return make_pipeline(DFTEmbedder(dt=DT, parameters=[-1]), rom).fit(X)


def flutter():
    """From eight speeds, at 40 to 90 % of the true onset."""
    true = brentq(lambda speed: np.linalg.eigvals(wing(speed)).real.max(), 0.5, 3)
    poles = np.linalg.eigvals(wing(true * np.median(SHARES)))
    errors = {"Galloping prism": [], "Wing, both modes": [], "Wing, upper mode alone": []}
    for seed in SEEDS:
        prism = family(prism_hit, SHARES, seed)
        hertz = np.sort(poles.imag)[2:] / (2 * np.pi)
        low, high = (family(wing_hit, true * SHARES, seed, f) for f in hertz)
        cases = [([prism], 1.0), ([low, high], true), ([high], true)]
        for rows, (models, onset) in zip(errors.values(), cases, strict=True):
            try:
                rows.append(np.hstack(skrom.instability_onset(*models)) / onset - 1)
            except skrom.exceptions.DataError:
                rows.append(np.full(3, np.nan))
    table = Table("System", "Worst error", "Median width of the interval", "Intervals that hold")
    for name, rows in errors.items():
        error, low, high = 100 * np.transpose(rows)
        held = f"{np.sum((low < 0) & (high > 0))} of {len(rows)}"
        table.row(name, f"{np.abs(error).max():.2g} %", f"{np.median(high - low):.2g} %", held)


if __name__ == "__main__":
    warnings.simplefilter("ignore", skrom.exceptions.SkromWarning)
    for case in chosen(vortex_shedding, inverted_flag, flutter):
        case()
