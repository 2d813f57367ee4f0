"""Accuracy on simulated systems, with default settings: the worst of three seeds."""

import resource

import numpy as np
from common import (
    SEEDS,
    Table,
    chosen,
    errors,
    for_signals,
    for_states,
    quietly,
    scientific,
    timed,
    worst,
)

from skrom import analyze, backbone
from skrom._mathematics.polar import measure_circles
from skrom.datasets import make_friction_joint, make_ten_dimensional, make_warped_oscillators
from skrom.exceptions import DataError

SECONDS = []


def fit(model, data):
    SECONDS.append(timed(lambda: model.fit(data.X))[0])
    return model


def from_states(sets, low, high, mode=0):
    curves = (backbone(fit(for_states(d, mode), d), d.observable) for d in sets)
    return worst([errors(c, data, low, high, mode) for c, data in zip(curves, sets, strict=True)])


def backbones():
    table = Table("Data", "Noise", "Amplitudes", "Frequency error", "Damping error")
    sets = [make_ten_dimensional(random_state=seed) for seed in SEEDS]
    table.row("ST-1: 1000 × 16 states", "none", "0.005 to 0.045", *from_states(sets, 0.005, 0.045))
    options = {"n_trajectories": 100, "n_samples": 200, "noise": 0.01}
    sets = [make_ten_dimensional(random_state=seed, **options) for seed in SEEDS]
    table.row("ST-1: 100 × 200 states", "1 %", "0.005 to 0.04", *from_states(sets, 0.005, 0.04))

    for noise in (0, 0.01, 0.05):
        sets = [make_ten_dimensional("DFT-1", noise=noise, random_state=seed) for seed in SEEDS]
        found = [errors(backbone(fit(for_signals(d.dt, None), d)), d, 0.005, 0.04) for d in sets]
        level = f"{100 * noise:g} %" if noise else "none"
        table.row("DFT-1: 100 records of one sensor", level, "0.005 to 0.04", *worst(found))

    sets = [make_warped_oscillators(random_state=seed) for seed in SEEDS]
    name = "Warped oscillators, second mode"
    table.row(name, "none", "0.02 to 0.25", *from_states(sets, 0.02, 0.25, 1))

    found = []
    for data in (make_friction_joint(noise=0.01, random_state=seed) for seed in SEEDS):
        curve = backbone(fit(for_signals(data.dt, 80.0), data))
        found.append(errors(curve, data, *curve.amplitude[[0, -1]]))
    table.row("Friction joint, weak mode: 4 hits", "1 %", "the whole curve", *worst(found))


def invariance(table):
    name, found = "ST-1 without noise, `order=3, rank=4`: mean and largest E_rel on fresh data", []
    for seed in SEEDS:
        data, fresh = (make_ten_dimensional(random_state=seed + k) for k in (0, 100))
        error = fit(for_states(data, order=3, rank=4), data).relative_error(fresh.X)
        found.append((error.mean(), error.max()))
    table.row(name, ", ".join(map(scientific, np.max(found, axis=0))))


def closed_form(table):
    def decode(z):
        return np.column_stack([z.real - z.real**3 / 4, z.imag + z.real**3 / 2])

    r, root = np.linspace(0.1, 1, 10), np.sqrt(19)
    kappa = np.sqrt(r**2 - 3 * r**4 / 16 + 25 * r**6 / 256)
    gamma = -2 / root * (np.arctan((15 * r**2 - 8) / (8 * root)) + np.arctan(1 / root))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    found = [k / 2 * weights @ measure_circles(decode, k * (nodes + 1) / 2).phase_slope for k in r]
    error = max(np.abs(measure_circles(decode, r).rms - kappa).max(), np.abs(found - gamma).max())
    table.row("γ and κ of the correction, against a closed form", scientific(error, 1))


def refusals(table):
    confident = 0
    for seed in SEEDS:
        noise = np.random.default_rng(seed).standard_normal(8000)
        for x in (noise, np.sin(0.2 * np.arange(8000) + seed) + 0.01 * noise):
            try:
                confident += len(quietly(lambda x=x: analyze(x, 0.001))[0].trusted)
            except DataError:
                continue
    table.row("Trusted curves from white noise, and from a steady sine", str(confident))


def checks():
    table = Table("Check", "Measured")
    invariance(table)
    closed_form(table)
    refusals(table)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    table.row("The slowest fit, and the peak memory", f"{max(SECONDS):.1f} s, {gigabytes:.2f} GB")


if __name__ == "__main__":
    for case in chosen(backbones, checks):
        case()
        print()
