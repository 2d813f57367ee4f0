"""Known nonlinear modes, added to measured decays: ``python -m benchmarks.ground.injection [A:B]``.

The noise, drift, neighbours and echoes are then real, and the answer is known. Each mode is
integrated from its equation, starts at the measured impact, and lies at a random frequency, 10 to
50 dB above the recording's own spectrum there.
"""

import sys
import zlib
from functools import cache

import numpy as np

from ..common import Table, modes_without_models, percent
from .kinds import duffing
from .measured import load
from .oscillators import oscillator, sensor
from .recording import Case, Setup, draw_shape, log_uniform
from .runner import seed_range
from .scoring import judge

HOSTS = (
    "three storeys 1",
    "three storeys 2",
    "circuit board",
    "tower with water",
    "bolted beam",
    "linear beam",
    "clamped beam",
    "sloshing",
    "five hits",
    "building",
)
_CLEAR = 20.0  # decibels


@cache
def _host(name: str) -> tuple[list[np.ndarray], float, list[int], list[float]]:
    """Up to three recordings, their interval and impacts, and their own frequencies."""
    X, dt = load(name)
    X, impacts = X[:3], []
    for x in X:
        distance = np.abs(x - np.median(x[:8], axis=0)).max(axis=1)
        impacts.append(int(np.argmax(distance > 0.2 * distance.max())))
    return X, dt, impacts, [mode.frequency for mode in modes_without_models(X, dt)]


def _level(x: np.ndarray, frequency: float, rate: float) -> np.ndarray:
    """Each channel's mean power within ten half-widths of a mode, over its first decay times."""
    t = np.arange(min(len(x), round(5 / rate)))
    poles = -rate + 1j * (frequency + rate * np.arange(-10, 11, 2))
    return np.abs(np.exp(np.outer(poles, t)) @ (x[t] - x[t].mean(axis=0))) ** 2


def injected(name: str, seed: int) -> tuple[Case, float]:
    """The recordings with one more mode, and how many decibels that stands above their spectrum."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    X, dt, impacts, own = _host(name)
    n = min(len(x) - k for x, k in zip(X, impacts, strict=True))
    while True:
        step, zeta = 2 * np.pi / log_uniform(rng, 5, 60), log_uniform(rng, 0.002, 0.02)
        hertz = step / (2 * np.pi * dt)
        # So that each answer near it is known to be its own
        if 2 < zeta * step * n < 200 and all(abs(f / hertz - 1) > 0.08 for f in own):
            break
    times = [step * (np.arange(len(x)) - k) for x, k in zip(X, impacts, strict=True)]
    lasting = [t[t < 12 / zeta] for t in times]
    setup = Setup(lasting, np.r_[1, rng.uniform(0.5, 1, len(X) - 1)], X[0].shape[1], 0.0)
    force = duffing(zeta, rng.uniform(-0.02, 0.03), zeta * rng.uniform(0, 1))
    shape = draw_shape(rng, setup.n_channels) * X[0].std(axis=0)
    motion = oscillator(setup, force, zeta, sensor(rng.choice([0, 1, 2]), shape))
    parts = [np.pad(y, [(0, len(x) - len(y)), (0, 0)]) for x, y in zip(X, motion.X, strict=True)]
    peak = _level(parts[0][impacts[0] :], step, zeta * step).max(axis=0)
    floor = _level(X[0][impacts[0] :], step, zeta * step).mean(axis=0)
    decibels = rng.uniform(10, 50)
    gain = np.sqrt(10 ** (decibels / 10) / np.max(peak / floor))
    modes = (motion.modes[0].scaled(gain, hertz),)
    return Case(
        [x + gain * y for x, y in zip(X, parts, strict=True)], dt, modes, name, seed
    ), decibels


def verdict_on(case: Case) -> str:
    """ "curve" or "linear" if that is right, and else "wrong" or "unanswered"."""
    (truth,) = case.modes
    hertz = truth.frequency[0, 0]
    near = [m for m in modes_without_models(case.X, case.dt) if abs(m.frequency / hertz - 1) < 0.04]
    answered = [mode for mode in near if mode.linear]
    if len(answered) != 1:
        return "wrong" if answered else "unanswered"
    (mode,) = answered
    if mode.trusted:
        (found,) = judge(case, [(mode.backbone, mode.observable)]).verdicts
        return "curve" if found.status == "right" else "wrong"
    # A mean is held to the range of the truth over the amplitudes that were seen.
    zetas = truth.at(mode.backbone.amplitude, mode.observable)[1]
    value, (low, high) = mode.linear.damping_ratio, mode.linear.damping_band
    zeta = np.clip(value, zetas.min(), zetas.max())
    return "linear" if abs(value / zeta - 1) < 0.25 and low / 1.1 < zeta < high / 0.9 else "wrong"


if __name__ == "__main__":
    rows = []
    for name in HOSTS:
        for seed in seed_range(sys.argv[1]) if sys.argv[1:] else range(1000, 1010):
            case, decibels = injected(name, seed)
            rows.append((decibels >= _CLEAR, verdict := verdict_on(case)))
            if verdict == "wrong" or rows[-1] == (True, "unanswered"):
                print(f"{name} {seed}, {decibels:.0f} dB: {verdict}", flush=True)
    kinds = ("curve", "linear", "unanswered", "wrong")
    table = Table("Above the surroundings", "Modes", *map(str.capitalize, kinds))
    for label, clear in (("20 to 50 dB", True), ("10 to 20 dB", False)):
        verdicts = np.array([verdict for is_clear, verdict in rows if is_clear == clear])
        table.row(label, str(len(verdicts)), *(percent(np.mean(verdicts == k)) for k in kinds))
