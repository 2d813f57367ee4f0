"""Whether the default score picks well, and whether the 95 % bands hold the truth."""

import warnings

import numpy as np
from common import SEEDS, Table, errors, for_signals, for_states, percent
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skrom import backbone, bootstrap_backbone
from skrom.datasets import (
    make_friction_joint,
    make_hammer_hits,
    make_ten_dimensional,
    make_warped_oscillators,
)
from skrom.exceptions import DataError, SkromWarning

N_REPETITIONS = 40


def damping_error(model, data, low, high):
    warnings.simplefilter("ignore", SkromWarning)
    try:
        error = errors(backbone(model.fit(data.X), data.observable), data, low, high)[1]
    except DataError:
        return np.inf
    return error if np.isfinite(error) else np.inf


def picks(table):
    grid = {"kappa": [0.02, 0.2, np.inf], "foliation__order": [1, 2, 3], "order": [3, 9]}
    for name, make, high in (
        ("Ten-dimensional", make_ten_dimensional, 0.04),
        ("Warped oscillators", make_warped_oscillators, 0.16),
    ):
        ratios = []
        for seed in SEEDS:
            data = make(n_trajectories=100, n_samples=200, noise=0.01, random_state=seed)
            search = GridSearchCV(for_states(data), grid, cv=3, n_jobs=-1, refit=False).fit(data.X)
            candidates = (
                clone(search.estimator).set_params(**p) for p in search.cv_results_["params"]
            )
            found = Parallel(-1)(
                delayed(damping_error)(m, data, high / 8, high) for m in candidates
            )
            ratios.append((found[search.best_index_], min(found)))
        measured = "; ".join(f"{percent(won)} against {percent(best)}" for won, best in ratios)
        met = all(won <= 2 * best for won, best in ratios)
        table.row(
            f"{name}: winner of 18 against the best", "twice its damping error", measured, met=met
        )


def covered(make, options, seed):
    warnings.simplefilter("ignore", SkromWarning)
    data = make(random_state=seed, **options)
    model = (
        for_signals(data.dt, data.frequencies[0]) if data.observable is None else for_states(data)
    )
    curve = bootstrap_backbone(model.fit(data.X), data.X, data.observable, n_resamples=20)
    truth = data.backbone(curve.amplitude)
    pairs = (curve.frequency_band, truth.frequency), (curve.damping_band, truth.damping_ratio)
    return [np.mean((band[:, 0] <= values) & (values <= band[:, 1])) for band, values in pairs]


def bands(table):
    for name, make, options in (
        ("DFT-1, 30 records", make_ten_dimensional, {"name": "DFT-1", "n_trajectories": 30}),
        ("Full state, 50 × 200", make_ten_dimensional, {"n_trajectories": 50, "n_samples": 200}),
        ("One hammer hit", make_hammer_hits, {"n_trajectories": 1}),
        ("Four hits with friction", make_friction_joint, {}),
    ):
        jobs = (
            delayed(covered)(make, options | {"noise": 0.02}, s)
            for s in range(300, 300 + N_REPETITIONS)
        )
        shares = np.mean(Parallel(-1)(jobs), axis=0)
        measured = "frequency {:.1f} %, damping {:.1f} %".format(*100 * shares)
        met = bool(np.all((shares >= 0.88) & (shares <= 0.99)))
        table.row(f"Bands, 2 % noise: {name}", "hold 88 to 99 %", measured, met=met)


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkromWarning)
    table = Table("Case", "Target", "Measured")
    picks(table)
    bands(table)
    raise SystemExit(table.n_missed)
