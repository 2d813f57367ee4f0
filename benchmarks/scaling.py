"""Large states and long forecasts, by processor time with one BLAS thread. Needs pykoop.

Name cases on the command line to run only those.
"""

import time

from speed import HERTZ, TUCKER, apart, best_of, edmd  # isort: skip. It sets the threads.

import numpy as np
from common import Table, chosen, for_signals, for_states, percent, scientific, timed
from large_systems import Beam, coupled_oscillators, slow_products
from sklearn.pipeline import make_pipeline

from skrom import InvariantFoliation, LocalFoliation, backbone, forecast
from skrom.datasets import make_friction_joint, make_ten_dimensional


def fit_coupled(n_dimensions, options):
    """Seconds, and the mean E_rel on fresh trajectories."""
    X, model = coupled_oscillators(n_dimensions), InvariantFoliation(HERTZ, dt=0.1, **options)
    seconds = timed(lambda: model.fit(X), time.process_time)[0]
    return seconds, model.relative_error(coupled_oscillators(n_dimensions, 200, seed=1)).mean()


def dimension():
    table, first = Table("Dimension", "Seconds", "Over 50", "GB", "E_rel", "Linear encoder's"), None
    for n in (50, 200, 1000):
        (seconds, error), memory = apart(fit_coupled, n, TUCKER)
        first, linear = first or seconds, fit_coupled(n, {"order": 1})[1]
        costs = f"{seconds:.1f}", f"{seconds / first:.1f}", f"{memory:.1f}"
        table.row(f"{n:,}", *costs, scientific(error), scientific(linear))


def products():
    table = Table("Seed", "E_rel over the linear encoder's, at 200", "Time at 200, over 50")
    for seed in range(10):
        seconds = []
        for n in (50, 200):
            X, model = (
                slow_products(n, system_seed=seed),
                InvariantFoliation(HERTZ, dt=0.02, **TUCKER),
            )
            seconds.append(timed(lambda X=X, model=model: model.fit(X), time.process_time)[0])
        fresh = slow_products(200, 100, seed=1, system_seed=seed)
        linear = InvariantFoliation(HERTZ, dt=0.02, order=1).fit(X)
        share = model.relative_error(fresh).mean() / linear.relative_error(fresh).mean()
        table.row(str(seed), percent(share), f"{seconds[1] / seconds[0]:.1f}")


def fit_beam(releases, n_samples):
    """Seconds for the fit and its curve, and the curve's errors."""
    beam = Beam(3334, n_modes=8)
    dt = 1 / (40 * beam.frequency)
    X = [beam.released(*release, n_samples, dt) for release in releases]
    model = make_pipeline(InvariantFoliation(dt=dt), LocalFoliation())
    seconds, curve = timed(lambda: backbone(model.fit(X), beam.channel), time.process_time)
    amplitudes = np.linspace(*curve.amplitude[[0, -1]], 41)
    curve, truth = curve.at(amplitudes), beam.backbone(amplitudes)
    return (
        seconds,
        np.abs(curve.frequency - truth.frequency).max() / np.ptp(truth.frequency),
        np.abs(curve.damping_ratio / truth.damping_ratio - 1).max(),
    )


def beam():
    table = Table("Snapshots", "Seconds", "GB", "Frequency", "Damping")
    for name, releases, n_samples in (
        ("3,000, of one decay", [(0.45, 1.2)], 3000),
        ("3,000, of three", [(0.5, 1.2), (0.4, 1.0), (0.7, 0.6)], 1000),
    ):
        (seconds, *errors), memory = apart(fit_beam, releases, n_samples)
        table.row(name, f"{seconds:.0f}", f"{memory:.1f}", *map(percent, errors))


def long_forecast():
    table = Table("A million samples of", "Seconds", "Over EDMD of degree 4")
    states, joint = make_ten_dimensional(random_state=0), make_friction_joint(random_state=0)
    for name, model, history in (
        ("The ten states of ST-1", for_states(states).fit(states.X), max(states.X, key=np.ptp)),
        ("A friction joint's sensor", for_signals(joint.dt, 80.0).fit(joint.X), joint.X[0][:2000]),
    ):
        seconds = best_of(2, lambda m=model, x=history: forecast(m, x, 1_000_000))[0]
        table.row(name, f"{seconds:.2f}", f"{seconds / edmd(4)[0]:.2f}")


if __name__ == "__main__":
    for case in chosen(dimension, products, beam, long_forecast):
        case()
        print()
