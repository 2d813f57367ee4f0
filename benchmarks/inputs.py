"""Models with inputs: two masses against their equations, and public benchmarks. Needs pykoop."""

import os
import subprocess
import sys
import time
from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path

import h5py
import numpy as np
import pykoop
from common import DATA, SEEDS, Table, chosen, percent, quietly, timed, worst
from scipy.io import loadmat
from shaken import TwoMasses, random_force, sweep, with_noise
from sklearn.pipeline import make_pipeline

from skrom import InvariantFoliation, LocalFoliation, PCAEmbedder, backbone, forecast
from skrom.datasets import make_ten_dimensional

DT, N_SAMPLES = 0.4, 16_000
TRAINING, TESTS, N_KNOWN = slice(40650, 105712), (slice(105712, 127400), slice(100, 40575)), 50


@cache
def edmd_seconds():
    """Degree 4, on ST-1."""
    orbits = make_ten_dimensional(random_state=0).X
    X = np.vstack([np.column_stack([np.full(len(x), k), x]) for k, x in enumerate(orbits)])
    model = pykoop.KoopmanPipeline([("lift", pykoop.PolynomialLiftingFn(order=4))], pykoop.Edmd())
    return timed(lambda: model.fit(X, n_inputs=0, episode_feature=True), time.process_time)[0]


def fitted(model, X):
    """The time over that of EDMD, and the model."""
    seconds, model = timed(lambda: quietly(lambda: model.fit(X))[0], time.process_time)
    return seconds / edmd_seconds(), model


def for_signals(dt):
    return make_pipeline(PCAEmbedder(dt=dt, inputs=[0]), LocalFoliation())


def ahead_of(model, test, n_inputs=1, n_known=N_KNOWN):
    new = test[n_known:, :n_inputs]
    return quietly(lambda: forecast(model, test[:n_known], len(new), inputs=new))[0]


def trial(seed, swept, whole_state, extras):
    """The frequency and damping errors, the bands' coverage, the doubts and the time."""
    rng = np.random.default_rng(seed)
    masses = TwoMasses(rng.uniform(0.01, 0.03), rng.uniform(0.3, 0.8), **extras)
    if swept:
        force = sweep(N_SAMPLES, DT, 2 * masses.damper + 2 * masses.friction)
    else:
        force = random_force(N_SAMPLES, DT, 0.8 * masses.damper**0.5, rng)
    record = with_noise(masses.respond(force, DT), 0.01, rng)
    if whole_state:
        ratio, model = fitted(LocalFoliation(InvariantFoliation(dt=DT, inputs=[0])), record)
    else:
        ratio, model = fitted(for_signals(DT), record[:, :2])
    curve = quietly(lambda: backbone(model, 0))[0]
    exact = quietly(lambda: masses.backbone(curve.amplitude[-1]))[0].at(curve.amplitude)
    pairs = (curve.frequency_band, exact.frequency), (curve.damping_band, exact.damping_ratio)
    return (
        np.abs(curve.frequency - exact.frequency).max() / np.ptp(exact.frequency),
        np.abs(curve.damping_ratio / exact.damping_ratio - 1).max(),
        np.mean([(band[:, 0] <= true) & (true <= band[:, 1]) for band, true in pairs]),
        bool(curve.doubts),
        ratio,
    )


def masses_table(cases):
    table = Table("Two masses", "Frequency", "Damping", "In the bands", "Doubted", "Time over EDMD")
    for name, whole_state, extras in cases:
        for swept in (False, True):
            found = np.array([trial(seed, swept, whole_state, extras) for seed in SEEDS])
            cells = (
                percent(found[:, 2].mean()),
                f"{found[:, 3].sum():.0f}",
                f"{found[:, 4].max():.1f}",
            )
            table.row(f"{name}, {'sweep' if swept else 'random'}", *worst(found[:, :2]), *cells)


def cubic_spring():
    masses_table([("Cubic spring, x₁", False, {}), ("Cubic spring, whole state", True, {})])


def friction():
    masses_table([("With dry friction, x₁", False, {"friction": 0.005})])


def lagged(record, n_outputs, n_inputs):
    """Rows of the latest outputs, and of the inputs from the next one back."""
    rows = np.arange(N_KNOWN - 1, len(record) - 1)[:, None]
    return np.c_[record[rows - np.arange(n_outputs), 1], record[rows + 1 - np.arange(n_inputs), 0]]


def simulated(step, record, n_outputs, n_inputs):
    rows, ahead = lagged(record, n_outputs, n_inputs), []
    outputs = rows[0, :n_outputs].copy()
    for row in rows:
        row[:n_outputs] = outputs
        ahead.append(step(row))
        outputs = np.append(ahead[-1], outputs[:-1])
    return np.array(ahead)


def difference_equation(record, *lags):
    """A full cubic in the output's lags, and linear in the input's."""
    triples = np.array(list(combinations_with_replacement(range(lags[0] + 1), 3)))

    def terms(rows):
        factors = np.concatenate([rows[..., : lags[0]], np.ones_like(rows[..., :1])], axis=-1)
        return np.concatenate([factors[..., triples].prod(axis=-1), rows[..., lags[0] :]], axis=-1)

    weights = np.linalg.lstsq(terms(lagged(record, *lags)), record[N_KNOWN:, 1])[0]
    return lambda test: simulated(lambda row: terms(row) @ weights, test, *lags)


def edmd(record, n_outputs, n_inputs, relifted):
    """Cubic monomials of the delays, standardised: pykoop's lifting has no constant."""
    mean, scale = record.mean(axis=0), record.std(axis=0)
    lifting = pykoop.PolynomialLiftingFn(order=3)
    rows = lagged((record - mean) / scale, n_outputs, n_inputs)
    model = pykoop.KoopmanPipeline([("lift", lifting)], pykoop.Edmd()).fit(rows, n_inputs=n_inputs)
    # pykoop's own simulation takes minutes, so its matrix is applied here.
    fitted_lifting, matrix = model.lifting_functions_[0][1], model.regressor_.coef_
    powers = fitted_lifting.transformer_.powers_[fitted_lifting.transform_order_]
    assert np.allclose(model.lift(rows[:5]), np.prod(rows[:5, None] ** powers, axis=2))
    at = np.arange(rows.shape[1]), powers

    def predict(test):
        carried = []

        def step(row):
            lifted = np.vander(row, 4, increasing=True)[at].prod(axis=1)
            if carried and not relifted:
                lifted[: matrix.shape[1]] = carried.pop()
            carried[:] = [lifted @ matrix]
            return carried[0][0]

        with np.errstate(all="ignore"):
            return mean[1] + scale[1] * simulated(step, (test - mean) / scale, n_outputs, n_inputs)

    return predict


def silverbox():
    saved = loadmat(DATA / "measured" / "silverbox.mat")
    record = np.column_stack([saved["V1"].ravel(), saved["V2"].ravel()])
    ratio, model = fitted(for_signals(1 / 610.35), record[TRAINING])

    rivals = {f"skrom, in {ratio:.1f} times EDMD's time": lambda test: ahead_of(model, test)}
    for lags in ((2, 3), (4, 6)):
        name = "{} output and {} input lags".format(*lags)
        rivals[f"Difference equation, {name}"] = difference_equation(record[TRAINING], *lags)
        rivals[f"EDMD, {name}, lifted anew at each step"] = edmd(record[TRAINING], *lags, True)
    rivals["EDMD, 2 and 3 lags, as a linear model"] = edmd(record[TRAINING], 2, 3, False)
    table = Table("Silverbox, RMS error in mV", "Multisine", "Arrow")
    for name, predict in rivals.items():
        misses = (predict(record[rows]) - record[rows][N_KNOWN:, 1] for rows in TESTS)
        errors = (1e3 * np.sqrt(np.mean(miss.clip(-1e3, 1e3) ** 2)) for miss in misses)
        table.row(name, *(f"{error:.2f}" if error < 1e3 else "diverges" for error in errors))


@cache
def modal_seconds():
    """The processor time of sdypy-EMA's whole process on the five hits."""
    hits, before = (DATA / "measured" / "five_hits").glob("*.npy"), sum(os.times()[2:4])
    command = [sys.executable, Path(__file__).with_name("linear_modal.py"), *hits]
    subprocess.run(command, check=True, capture_output=True)
    return sum(os.times()[2:4]) - before


def measured(name, training, tests, dt, n_inputs, n_known):
    """Each response's RMS error on the tests, by default and with a linear S."""
    table = Table(name, "Model", "Error", "As a share", "Time over sdypy-EMA")
    for label, order in (("By default", None), ("Linear", 1)):
        local = LocalFoliation(InvariantFoliation(dynamics_order=order))
        model = make_pipeline(PCAEmbedder(dt=dt, inputs=list(range(n_inputs))), local)
        ratio = fitted(model, training)[0] * edmd_seconds() / modal_seconds()
        truth = np.vstack([test[n_known:, n_inputs:] for test in tests])
        ahead = np.concatenate([ahead_of(model, test, n_inputs, n_known) for test in tests])
        errors = np.sqrt(np.mean((ahead.reshape(truth.shape) - truth) ** 2, axis=0))
        cells = map("{:.2g}".format, errors), map(percent, errors / truth.std(axis=0))
        table.row(label, local.dynamics_, *map(", ".join, cells), f"{ratio:.0f}")
    print("Modes, Hz:", local.frequencies_.round(1))


def f16():
    path = DATA / "driven" / "f16_level_1.csv"
    record = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 2, 3, 4))
    measured("F-16", record[8192 : 5 * 8192], [record[-2 * 8192 - 1024 :]], 1 / 400, 1, 1024)


def mirror():
    def records(part):
        both = [np.load(DATA / "driven" / f"mirror_{name}_{part}.npy") for name in "uy"]
        return [np.vstack(periods) for periods in np.hstack(both).transpose(2, 3, 0, 1)]

    measured("Mirror", records("train"), records("test"), 1 / 6400, 3, 200)


def bouc_wen():
    def record(part):
        with h5py.File(DATA / "driven" / f"bouc_wen_{part}.h5") as file:
            return np.c_[file["multisine/u"][:], file["multisine/y"][:]]

    measured("Bouc-Wen", record("train"), [record("test")], 1 / 750, 1, 100)


if __name__ == "__main__":
    for case in chosen(cubic_spring, friction, silverbox, f16, mirror, bouc_wen):
        case()
