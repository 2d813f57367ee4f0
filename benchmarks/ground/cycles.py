"""Self-excited oscillators, integrated from their equations, with their exact limit cycles.

`python -m benchmarks.ground.cycles` scores `skrom.analyze(self_excited=True)` on them. A cycle is
right within 1 % in amplitude and 0.1 % in frequency, and with the right stability.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.integrate import odeint, solve_ivp

import skrom
from skrom.exceptions import DataError, SkromWarning

from ..common import Table
from .recording import log_uniform
from .runner import seed_range

Law = Callable[[Any, float], list[float]]


class Cycle(NamedTuple):
    amplitude: float  # RMS
    frequency: float
    stable: bool
    peak: float


class CycleCase(NamedTuple):
    X: list[np.ndarray]
    dt: float
    cycles: list[Cycle]


def exact_cycle(law: Law, guess: float, duration: float, stable: bool = True) -> Cycle:
    """In the plane, an unstable cycle attracts in reversed time."""
    end = duration if stable else -duration
    options = {"rtol": 1e-10, "atol": 1e-12}
    settled = odeint(law, [guess, 0], [0, end], mxstep=10**7, **options)[-1]
    orbit = solve_ivp(
        lambda t, x: law(x, t), [0, 30], settled, "DOP853", None, True, lambda t, x: x[1], **options
    )
    first, _, last = orbit.t_events[0][:3]
    x = orbit.sol(np.linspace(first, last, 1000, endpoint=False))[0]
    return Cycle(float(np.sqrt(np.mean(x**2))), 1 / (last - first), stable, float(np.abs(x).max()))


def recorded(rng: Generator, law: Law, starts: list[float], duration: float) -> tuple[list, float]:
    """The displacement alone, with noise of 1 % of its largest RMS."""
    dt = 2 * np.pi / rng.uniform(20, 50)
    t, angles = np.arange(0, duration, dt), rng.uniform(0, 2 * np.pi, len(starts))
    X = [
        odeint(law, [r * np.cos(angle), r * np.sin(angle)], t, rtol=1e-9, atol=1e-11)[:, 0]
        for r, angle in zip(starts, angles, strict=True)
    ]
    noise = 0.01 * max(x.std() for x in X)
    return [x + noise * rng.standard_normal(len(x)) for x in X], dt


def van_der_pol(rng: Generator) -> CycleCase:
    """Records that grow onto the cycle, fall onto it, or both."""
    mu = float(log_uniform(rng, 0.03, 0.5))

    def law(x: Any, t: float) -> list[float]:
        return [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]]

    starts = [[0.05], [0.02, 0.2], [0.1, 3.5], [0.05, 0.5, 3.0], [3.5]][
        rng.integers(4 + (mu < 0.1))
    ]
    X, dt = recorded(rng, law, starts, rng.uniform(16, 30) / mu + 60)
    return CycleCase(X, dt, [exact_cycle(law, 2.0, 30 / mu)])


def subcritical(rng: Generator) -> CycleCase:
    """Stable at rest, with an unstable cycle near 1 and a stable one near 2; it also hardens."""
    c, cubic = float(log_uniform(rng, 0.015, 0.06)), rng.uniform(0, 0.05)

    def law(x: Any, t: float) -> list[float]:
        return [x[1], -c * (1 - 5 * x[0] ** 2 + 2 * x[0] ** 4) * x[1] - x[0] - cubic * x[0] ** 3]

    starts = [rng.uniform(0.8, 0.92), rng.uniform(1.1, 1.2), 2.5][: rng.integers(2, 4)]
    X, dt = recorded(rng, law, starts, rng.uniform(9, 14) / c)
    return CycleCase(X, dt, [exact_cycle(law, 1.0, 30 / c, False), exact_cycle(law, 2.0, 10 / c)])


KINDS = {"Van der Pol": van_der_pol, "Subcritical": subcritical}


def errors_of(found: Any, cycles: list[Cycle]) -> np.ndarray:
    """The largest relative errors in amplitude and frequency. Infinite for other cycles."""
    if [cycle.stable for cycle in found] != [cycle.stable for cycle in cycles]:
        return np.full(2, np.inf)
    ratios = [
        (own.amplitude / true.amplitude, own.frequency / true.frequency)
        for own, true in zip(found, cycles, strict=True)
    ]
    return np.abs(np.subtract(ratios, 1)).max(axis=0)


def run_case(case: CycleCase) -> np.ndarray:
    """NaN if no curve is trusted."""
    with warnings.catch_warnings(action="ignore", category=SkromWarning):
        try:
            trusted = skrom.analyze(case.X, case.dt, self_excited=True).trusted
        except DataError:
            trusted = ()
    if len(trusted) != 1:
        return np.full(2, np.inf if trusted else np.nan)
    return errors_of(trusted[0].backbone.limit_cycles, case.cycles)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.ground.cycles", description=__doc__)
    parser.add_argument("--seeds", type=seed_range, default="1000:1020", metavar="A:B")
    seeds = parser.parse_args().seeds
    table = Table("Kind", "Right", "Wrong", "Doubted", "Worst amplitude", "Worst frequency")
    for name, kind in KINDS.items():
        errors = np.array([run_case(kind(np.random.default_rng(seed))) for seed in seeds])
        right, doubted = np.all(errors < [0.01, 0.001], axis=1), np.isnan(errors[:, 0])
        counts = (str(np.sum(rows)) for rows in (right, ~right & ~doubted, doubted))
        table.row(name, *counts, *(f"{100 * x:.2g} %" for x in np.nanmax(errors, axis=0)))


if __name__ == "__main__":
    main()
