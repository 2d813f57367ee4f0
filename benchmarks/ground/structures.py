"""Random linear structures in one sensor: ``python -m benchmarks.ground.structures [A:B]``."""

import sys

import numpy as np

from ..common import Table, modes_without_models, percent
from .recording import log_uniform
from .runner import seed_range

_RATE = 2000.0


def linear_structure(seed: int) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """A signal, its interval, and its frequencies and damping ratios.

    It has 4 to 8 modes of 0.3 to 5 % damping, whose half-power bands do not overlap, with peaks
    46 to 60 dB above the noise.
    """
    rng = np.random.default_rng([7, seed])
    n = rng.integers(4, 9)
    while True:
        hertz, zetas = np.sort(log_uniform(rng, 20, 500, n)), log_uniform(rng, 0.003, 0.05, n)
        if np.all(np.diff(hertz) > (hertz * zetas)[1:] + (hertz * zetas)[:-1]):
            break
    sizes = log_uniform(rng, 0.2, 1, n)
    t = np.arange(int(_RATE * rng.uniform(2, 8))) / _RATE - rng.choice([0, 0.2])
    angles = 2 * np.pi * np.outer(t.clip(0), hertz)
    x = (t >= 0) * (np.exp(-zetas * angles) * np.sin(angles + rng.uniform(0, 6.28, n)) @ sizes)
    return x + 1e-3 * rng.standard_normal(len(t)), 1 / _RATE, hertz, zetas


def score_structure(seed: int) -> tuple[int, int, int, int]:
    """The true modes; those answered within 1 % and 10 %; those further off; and false modes."""
    x, dt, hertz, zetas = linear_structure(seed)
    answers = [mode.linear for mode in modes_without_models(x, dt) if mode.linear]
    taken, n_right = set(), 0
    for answer in answers:
        k = int(np.argmin(np.abs(hertz - answer.frequency)))
        gap = abs(answer.frequency / hertz[k] - 1)
        if gap < max(0.01, zetas[k]) and k not in taken:
            taken.add(k)
            n_right += gap < 0.01 and abs(answer.damping_ratio / zetas[k] - 1) < 0.1
    return len(hertz), n_right, len(taken) - n_right, len(answers) - len(taken)


if __name__ == "__main__":
    seeds = seed_range(sys.argv[1]) if sys.argv[1:] else range(1000, 1200)
    scores = np.array([score_structure(seed) for seed in seeds])
    for seed, (n_modes, n_right, _, n_false) in zip(seeds, scores, strict=True):
        if n_right < n_modes or n_false:
            print(f"Seed {seed}: {n_right} of {n_modes} right, and {n_false} false")
    n_modes, n_right, n_off, n_false = scores.sum(axis=0)
    table = Table("Structures", "Modes", "Within 1 % and 10 %", "Further off", "False modes")
    table.row(str(len(seeds)), str(n_modes), percent(n_right / n_modes), str(n_off), str(n_false))
