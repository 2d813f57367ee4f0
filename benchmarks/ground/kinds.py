"""The kinds of recording. Each draws a random case from a generator."""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import signal

from .oscillators import Sensor, iwan_joint, oscillator, sensor, two_masses
from .recording import (
    Case,
    Motion,
    Setup,
    cycles_for,
    draw_setup,
    draw_shape,
    log_uniform,
    record,
)
from .sinusoids import sinusoid, sinusoids

KINDS: dict[str, Callable[[Generator], Case]] = {}


def make_case(kind: str, seed: int) -> Case:
    """The same case for the same kind and seed, whatever other kinds there are."""
    rng = np.random.default_rng([seed, zlib.crc32(kind.encode())])
    return replace(KINDS[kind](rng), kind=kind, seed=seed)


def _kind(function: Callable[[Generator], Case]) -> Callable[[Generator], Case]:
    KINDS[function.__name__] = function
    return function


def _any_sensor(rng: Generator, setup: Setup, derivatives: tuple[int, ...] = (0, 1, 2)) -> Sensor:
    return sensor(rng.choice(derivatives), draw_shape(rng, setup.n_channels))


def duffing(zeta: float, shift: float, drag: float = 0.0, square: float = 0.0) -> Callable:
    """At unit amplitude, the frequency is higher by about `shift`, and the damping by `drag`."""
    viscous, cubic = float(2 * zeta), float(4 / 3 * ((1 + shift) ** 2 - 1))
    quadratic, square = float(3 * np.pi / 4 * drag), float(square)
    return lambda q, v: (viscous + quadratic * abs(v)) * v + q * (1 + q * (square + cubic * q))


def _mild_mode(rng: Generator, setup: Setup, zeta: float) -> Motion:
    force = duffing(zeta, rng.uniform(-0.03, 0.06), zeta * rng.uniform(0, 1))
    return oscillator(setup, force, zeta, _any_sensor(rng, setup))


def _sometimes_a_higher_mode(rng: Generator, setup: Setup, motion: Motion, lowest: float) -> Motion:
    if rng.random() < 0.6:
        return motion
    frequency, zeta = lowest * rng.uniform(1, 1.2), log_uniform(rng, 0.002, 0.008)
    shape = draw_shape(rng, setup.n_channels) * motion.modes[0].top
    return motion.plus(sinusoid(rng, setup, frequency, zeta, rng.uniform(0.3, 1), shape=shape))


# Integrated from equations of motion


@_kind
def hardening(rng: Generator) -> Case:
    """A clamped beam or a plate, sometimes a little curved, that stiffens by 30 to 110 %."""
    zeta, shift = log_uniform(rng, 0.004, 0.012), rng.uniform(0.3, 1.1)
    per_cycle = (1 + shift) * rng.uniform(14, 30)
    setup = draw_setup(rng, cycles_for(rng, zeta), per_cycle, hits=(1, 3), highest=2 + 2 * shift)
    force = duffing(zeta, shift, square=rng.choice([0, rng.uniform(0.05, 0.3)]))
    return record(rng, setup, oscillator(setup, force, zeta, _any_sensor(rng, setup)), (20, 400))


@_kind
def softening(rng: Generator) -> Case:
    """A spring that yields, so that the frequency is 5 to 25 % lower at the top."""
    zeta, give = float(log_uniform(rng, 0.004, 0.015)), rng.uniform(0.15, 1.1)
    setup = draw_setup(rng, cycles_for(rng, zeta), rng.uniform(16, 50), highest=3.5)

    def force(q: float, v: float) -> float:
        return 2 * zeta * v + q / (1 + give * q * q) ** 0.5

    motion = oscillator(setup, force, zeta, _any_sensor(rng, setup))
    return record(rng, setup, _sometimes_a_higher_mode(rng, setup, motion, 3.5), (2, 300))


@_kind
def ship_roll(rng: Generator) -> Case:
    """Quadratic drag over 8 to 14 cycles, from a heel that is let go."""
    zeta, lead = rng.uniform(0.012, 0.025), rng.choice([0, rng.uniform(0.5, 2)])
    per_cycle = rng.uniform(30, 150)
    setup = draw_setup(rng, rng.uniform(8, 14), per_cycle, channels=(1, 1), lead=lead)
    force = duffing(zeta, rng.uniform(-0.04, 0.04), rng.uniform(0.02, 0.06))
    sense = _any_sensor(rng, setup, (0, 0, 1))
    motion = oscillator(setup._replace(pulse=0), force, zeta, sense, released=True, fast=True)
    return record(rng, setup, motion, (0.05, 1))


@_kind
def heavy_damping(rng: Generator) -> Case:
    """A rubber mount with 6 to 15 % of damping."""
    zeta = rng.uniform(0.06, 0.13)
    setup = draw_setup(rng, rng.uniform(8, 25), rng.uniform(25, 120), highest=2)
    force = duffing(zeta, rng.uniform(-0.05, 0.02), rng.uniform(0, 0.02))
    motion = oscillator(setup, force, zeta, _any_sensor(rng, setup), fast=True)
    return record(rng, setup, motion, (5, 100))


@_kind
def shaker_stop(rng: Generator) -> Case:
    """A mode held at resonance by a phase-locked force, which is then switched off."""
    zeta = log_uniform(rng, 0.003, 0.008)
    drag, cycles = zeta * rng.uniform(0.3, 1.5), cycles_for(rng, 1.3 * zeta)
    lead = rng.uniform(0.2, 0.8) * cycles
    setup = draw_setup(rng, cycles, rng.uniform(12, 35), hits=(1, 2), lead=lead)._replace(pulse=0)
    motion = oscillator(
        setup,
        duffing(zeta, rng.uniform(-0.04, 0.05), drag),
        zeta,
        _any_sensor(rng, setup),
        drive=lambda q, v: 2 * (zeta + drag) * v / (q * q + v * v) ** 0.5,
    )
    return record(rng, setup, motion, (15, 500))


@_kind
def pendulum_xy(rng: Generator) -> Case:
    """A pendulum tracked on video. Its height moves at twice the frequency, and is no mode."""
    zeta, swing = float(log_uniform(rng, 0.002, 0.006)), rng.uniform(0.25, 0.9)
    drag, cycles = zeta * rng.uniform(0, 3), rng.uniform(1, 3) / (2 * np.pi * zeta)
    setup = draw_setup(rng, cycles, rng.uniform(25, 70), hits=(1, 2), channels=(2, 2), lead=0)

    def force(q: float, v: float) -> float:
        sine = math.sin if isinstance(q, float) else np.sin
        return (2 * zeta + drag * abs(v)) * v + sine(swing * q) / swing

    def camera(q: np.ndarray, *_: np.ndarray) -> np.ndarray:
        return np.stack([np.sin(swing * q), 1 - np.cos(swing * q)], axis=-1)

    motion = oscillator(setup, force, zeta, camera, released=True, floor=0.01)
    return record(rng, setup, motion, (0.3, 1.5), (1e-3, 5e-3), level=np.max)


@_kind
def iwan(rng: Generator) -> Case:
    """A bolted joint in microslip: the damping rises, and the frequency falls, by a power law."""
    zeta = log_uniform(rng, 0.0025, 0.006)
    setup = draw_setup(rng, cycles_for(rng, zeta + 0.002), rng.uniform(14, 40), hits=(1, 3))
    setup, sense = setup._replace(pulse=0), _any_sensor(rng, setup, (1, 2, 2))
    motion = iwan_joint(setup, rng.uniform(0.03, 0.1), rng.uniform(1.3, 1.9), zeta, sense)
    return record(rng, setup, _sometimes_a_higher_mode(rng, setup, motion, 3.5), (50, 800))


@_kind
def dry_friction(rng: Generator) -> Case:
    """Coulomb friction, with a little viscous damping, stops the motion in dozens of cycles."""
    cycles, zeta = rng.uniform(20, 65), rng.uniform(0.0005, 0.004)
    friction = 1 / (4 * cycles)
    setup = draw_setup(rng, cycles * rng.uniform(0.8, 1.2), rng.uniform(20, 80), hits=(1, 3))

    def force(q: float, v: float) -> float:
        return 2 * zeta * v + q + friction * v / (v * v + 1e-8) ** 0.5

    sense = _any_sensor(rng, setup, (0, 1))
    motion = oscillator(setup, force, zeta + 1.5 * friction, sense, floor=5 * friction)
    motion = motion._replace(modes=(replace(motion.modes[0], sticks=True),))
    return record(rng, setup, motion, (1, 50))


@_kind
def three_samples(rng: Generator) -> Case:
    """A slow logger, with 2.7 to 3.5 samples a cycle."""
    zeta = log_uniform(rng, 0.003, 0.008)
    setup = draw_setup(rng, cycles_for(rng, zeta), rng.uniform(2.7, 3.5), hits=(1, 3))
    return record(rng, setup, _mild_mode(rng, setup, zeta), (5, 300))


@_kind
def aliased_harmonics(rng: Generator) -> Case:
    """An accelerometer with no anti-alias filter: the third harmonic folds back."""
    zeta, shift = log_uniform(rng, 0.003, 0.008), rng.uniform(0.08, 0.25)
    per_cycle = (1 + shift) * rng.uniform(4.3, 5.5)
    setup = draw_setup(rng, cycles_for(rng, zeta), per_cycle, hits=(1, 3), highest=2)
    motion = oscillator(setup, duffing(zeta, shift), zeta, _any_sensor(rng, setup, (2,)))
    return record(rng, setup, motion, (10, 300))


@_kind
def floor_rumble(rng: Generator) -> Case:
    """Low-frequency noise of 5 to 30 % of the peak, whose skirt reaches the mode."""
    zeta = log_uniform(rng, 0.004, 0.015)
    setup = draw_setup(rng, cycles_for(rng, zeta), rng.uniform(12, 50))
    motion = _mild_mode(rng, setup, zeta)
    sections = signal.butter(4, rng.uniform(0.15, 0.6) * setup.step / np.pi, output="sos")
    size, X = log_uniform(rng, 0.05, 0.3) * motion.modes[0].top * np.sqrt(2), []
    for x in motion.X:
        white = rng.standard_normal((len(x) + 2000, x.shape[1]))
        rumble = signal.sosfilt(sections, white, axis=0)[2000:]
        X.append(x + size * rumble / rumble.std(axis=0))
    return record(rng, setup, motion._replace(X=X), (5, 200), (1e-3, 5e-3))


@_kind
def two_specimens(rng: Generator) -> Case:
    """One folder with the hits of two parts, whose frequencies differ by 8 to 30 %."""
    zetas, ratio = log_uniform(rng, 0.004, 0.01, 2), rng.uniform(1.08, 1.3)
    setup = draw_setup(rng, cycles_for(rng, zetas.mean()), rng.uniform(15, 50), hits=(2, 5))
    sense, cut = _any_sensor(rng, setup), rng.integers(1, len(setup.times))
    X, modes = [], []
    for hits, zeta, pace in zip((slice(cut), slice(cut, None)), zetas, (1, ratio), strict=True):
        strengths = setup.strengths[hits] / setup.strengths[hits].max()
        own = setup._replace(times=[pace * t for t in setup.times[hits]], strengths=strengths)
        force = duffing(zeta, rng.uniform(-0.015, 0.015), zeta * rng.uniform(0, 0.5))
        part = oscillator(own, force, zeta, sense)
        X += part.X
        modes.append(part.modes[0].scaled(1, pace))
    return record(rng, setup, Motion(X, tuple(modes)), (5, 500))


@_kind
def coupled_modes(rng: Generator) -> Case:
    """Two masses and a cubic spring: each mode shifts the other, and the hits vary their mix."""
    ratio, zetas = rng.uniform(1.55, 2.4), log_uniform(rng, 0.006, 0.012, 2)
    cycles = rng.uniform(3, 5) / (2 * np.pi * zetas[0])
    setup = draw_setup(rng, cycles, rng.uniform(20, 40), hits=(4, 5), channels=(1, 2))
    mix = rng.permutation(np.linspace(0.15, 1.42, len(setup.times)))
    kicks = np.c_[np.cos(mix), np.sin(mix) / np.sqrt(ratio)] * np.sqrt(setup.strengths)[:, None]
    kicks *= rng.choice([-1, 1], kicks.shape)
    angle = rng.uniform(0.55, 1)
    cubic = 8 / 3 * rng.uniform(0.02, 0.07) / np.cos(angle) ** 2
    return record(rng, setup, two_masses(setup, ratio, zetas, angle, cubic, kicks), (5, 200))


# In closed form


@_kind
def linear_modes(rng: Generator) -> Case:
    """Two to four linear modes, well apart."""
    n = rng.integers(2, 5)
    frequencies = np.cumprod(np.r_[1, log_uniform(rng, 1.3, 2.8, n - 1)])
    zetas, highest = log_uniform(rng, 0.002, 0.02, n) / frequencies**0.3, frequencies[-1]
    setup = draw_setup(
        rng, cycles_for(rng, zetas[0]), highest * rng.uniform(4, 10), highest=highest
    )
    motion = sinusoids(rng, setup, frequencies, zetas, log_uniform(rng, 0.3, 1, n))
    return record(rng, setup, motion, (2, 1000))


@_kind
def near_octave(rng: Generator) -> Case:
    """An independent, often stronger mode lies 1 to 5 % from twice the frequency."""
    ratio = 2 * (1 + rng.choice([-1, 1]) * rng.uniform(0.01, 0.05))
    zetas = log_uniform(rng, 0.005, 0.015, 2)
    cycles = rng.uniform(1.2, 4) / (2 * np.pi * zetas[0])
    setup = draw_setup(rng, cycles, rng.uniform(20, 100), hits=(1, 3), highest=2)
    motion = sinusoids(rng, setup, [1, ratio], zetas, [1, log_uniform(rng, 0.5, 3.5)])
    return record(rng, setup, motion, (20, 2000), (1e-3, 5e-3))


@_kind
def harmonic_series(rng: Generator) -> Case:
    """A rod or a string: four to six true modes within 1.2 % of whole multiples."""
    k = np.arange(1, rng.integers(5, 8))
    frequencies = k * (1 + rng.uniform(-0.012, 0.012, len(k)))
    zetas = log_uniform(rng, 0.003, 0.012) * log_uniform(rng, 0.6, 1.6, len(k)) / k**0.8
    cycles = rng.uniform(1.2, 4) / (2 * np.pi * zetas[0])
    setup = draw_setup(rng, cycles, k[-1] * rng.uniform(5, 20), hits=(1, 2), highest=k[-1])
    motion = sinusoids(rng, setup, frequencies, zetas, log_uniform(rng, 0.2, 1, len(k)))
    return record(rng, setup, motion, (80, 2000), (1e-3, 5e-3))


@_kind
def close_pair(rng: Generator) -> Case:
    """Two modes one to four half-power widths apart, told apart by channels or by hits."""
    zetas = log_uniform(rng, 0.002, 0.01) * rng.uniform(0.7, 1.3, 2)
    spread = {"channels": (2, 3)} if rng.random() < 0.6 else {"channels": (1, 1), "hits": (3, 5)}
    setup = draw_setup(rng, cycles_for(rng, zetas.min()), rng.uniform(8, 30), **spread)
    mix = rng.permutation(np.linspace(0.3, 1.27, len(setup.times) + 1))[1:]
    first, second = draw_shape(rng, setup.n_channels), draw_shape(rng, setup.n_channels)
    if setup.n_channels > 1:
        second[1] *= -np.sign(first[0] * first[1] * second[0] * second[1])
    upper = 1 + zetas.sum() * rng.uniform(1, 4)
    motion = sinusoid(rng, setup, 1, zetas[0], np.cos(mix), shape=first)
    motion = motion.plus(sinusoid(rng, setup, upper, zetas[1], np.sin(mix), shape=second))
    return record(rng, setup, motion, (5, 1000))


@_kind
def beating_channel(rng: Generator) -> Case:
    """The first channel is clean. The second also sees a close mode, out of the plane."""
    zetas = log_uniform(rng, 0.002, 0.005) * rng.uniform(0.8, 1.2, 2)
    cycles = rng.uniform(1.3, 4) / (2 * np.pi * zetas[0])
    setup = draw_setup(rng, cycles, rng.uniform(15, 40), hits=(1, 2), channels=(2, 2))
    other = 1 + rng.choice([-1, 1]) * zetas.sum() * rng.uniform(2, 5)
    leak, own = rng.uniform(0.1, 0.35, 2)
    motion = sinusoid(rng, setup, 1, zetas[0], shape=np.array([1, leak]))
    motion = motion.plus(sinusoid(rng, setup, other, zetas[1], shape=np.array([0, own])))
    return record(rng, setup, motion, (0.4, 50), (1e-3, 5e-3), level=np.max)


@_kind
def high_q(rng: Generator) -> Case:
    """A resonator with Q near 100,000, which half the time shifts by a few line widths."""
    zeta = 1 / (2 * log_uniform(rng, 7e4, 1.3e5))
    cycles = rng.uniform(0.5, 1.2) / (2 * np.pi * zeta)
    single = {"hits": (1, 1), "channels": (1, 1), "lead": 0, "most_samples": 150_000}
    setup = draw_setup(rng, cycles, rng.uniform(3.3, 5.5), **single)
    shift = rng.choice([0, zeta * rng.uniform(-20, 20)])
    return record(rng, setup, sinusoid(rng, setup, 1, zeta, shift=shift), (1e3, 1e6))


def _overloaded(rng: Generator, knee: float, sag: float) -> Case:
    """One or two linear modes, through a recorder that is linear up to `knee` of its rail."""
    zeta, n = log_uniform(rng, 0.0008, 0.006), rng.integers(1, 3)
    cycles = rng.uniform(4, 6.5) / (2 * np.pi * zeta)
    setup = draw_setup(rng, cycles, rng.uniform(12, 25), hits=(1, 3), channels=(1, 1), highest=3)
    frequencies, zetas = [1, rng.uniform(2.3, 2.8)], [zeta, zeta * rng.uniform(0.4, 0.7)]
    motion = sinusoids(rng, setup, frequencies[:n], zetas[:n], [1, rng.uniform(0.4, 0.8)][:n])
    full, X = motion.peak[0] / rng.uniform(1.4, 3.5), []
    left = np.zeros(n)
    rates = np.multiply(frequencies, zetas)[:n]
    for x, t in zip(motion.X, setup.times, strict=True):
        rail = full * (1 - sag * np.clip(zeta * t, 0, 2))[:, None]
        over = np.maximum(np.abs(x) - knee * rail, 0)
        room = (1 - knee) * rail
        X.append(x - np.sign(x) * (over - (room * np.tanh(over / room) if knee < 1 else 0)))
        clean = np.flatnonzero((over[:, 0] > 0) | (t < 0)).max(initial=-1) + 1
        left = np.maximum(left, _amplitudes(t[clean:], x[clean:, 0], frequencies[:n], rates))
    modes = [
        replace(mode, top=np.array([top]), ceiling=np.minimum(mode.ceiling, full))
        for mode, top in zip(motion.modes, left, strict=True)
    ]
    return record(rng, setup, Motion(X, tuple(modes)), (50, 2000), (1e-3, 5e-3))


def _amplitudes(t: np.ndarray, x: np.ndarray, frequencies: list, rates: np.ndarray) -> np.ndarray:
    """The RMS amplitudes, at the first sample, of a noise-free sum of known modes."""
    waves = np.exp(np.outer(t - t[0], 1j * np.array(frequencies) - rates))
    weights = np.linalg.lstsq(np.c_[waves.real, waves.imag], x, rcond=None)[0]
    return np.hypot(*weights.reshape(2, -1)) / np.sqrt(2)


@_kind
def soft_clipping(rng: Generator) -> Case:
    """An amplifier that rounds off the peaks above 60 to 85 % of its rail."""
    return _overloaded(rng, knee=rng.uniform(0.6, 0.85), sag=0)


@_kind
def sagging_clipping(rng: Generator) -> Case:
    """A hard rail that sags, so that no two clipped peaks are equal."""
    return _overloaded(rng, knee=1, sag=rng.uniform(0.04, 0.15))


@_kind
def room_echo(rng: Generator) -> Case:
    """A linear mode heard in a room. A doubt is as right as the true curve."""
    zeta, per_cycle = log_uniform(rng, 0.0007, 0.002), rng.uniform(5, 9)
    cycles = rng.uniform(8, 14) / (2 * np.pi * zeta)
    setup = draw_setup(rng, cycles, per_cycle, hits=(1, 2), channels=(1, 1))
    motion = sinusoid(rng, setup, 1, zeta)
    age = zeta * setup.step * np.arange(len(setup.times[0]))
    room = rng.standard_normal(len(age)) * np.exp(-age * log_uniform(rng, 0.5, 3)) * (age > 0.1)
    room *= rng.uniform(0.2, 0.6) / np.linalg.norm(room)
    room[0] = 1
    heard = Motion([signal.fftconvolve(x, room[:, None])[: len(x)] for x in motion.X], ())
    top = heard.peak / np.sqrt(2)
    mode = motion.modes[0].scaled(top / motion.modes[0].top, 1)
    heard = heard._replace(modes=(replace(mode, required=False),))
    return record(rng, setup, heard, (500, 6000), (5e-4, 3e-3))
