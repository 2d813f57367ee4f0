"""Spectral quotients and non-resonance of a map's eigenvalues μ (Szalai 2023, section 2.1)."""

from collections import Counter
from math import comb, gcd
from typing import NamedTuple

import numpy as np

from .._typing import Array

# Monomials times targets. Degrees that need more comparisons than this are left out.
_MAX_COMPARISONS = 10_000_000
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Resonance(NamedTuple):
    """A product of eigenvalues that is near the eigenvalue at position `target`."""

    eigenvalues: Array
    factors: tuple[int, ...]  # positions, repeated as often as they occur in the product
    target: int
    distance: float
    trivial: bool  # z_j·|z_k|^2m, which is near-resonant in every lightly damped system
    aliased: bool  # the frequencies match only up to a multiple of the sampling rate

    @property
    def exponents(self) -> Array:
        """The power m_k of each eigenvalue."""
        return np.bincount(self.factors, minlength=len(self.eigenvalues))

    def describe(self, dt: float | None = None) -> str:
        """The resonance in words: in Hz, or without `dt` in cycles a step."""
        powers = [(self.eigenvalues[k], m) for k, m in Counter(self.factors).items()]
        target = self.eigenvalues[self.target]
        decays = " × ".join(_power(mu.real, m) for mu, m in powers if not mu.imag)
        waves = sorted(((np.angle(mu), m) for mu, m in powers if mu.imag), reverse=True)
        if not waves and not target.imag:
            product = np.prod(self.eigenvalues[list(self.factors)]).real
            value = f" = {product:.4g}" if len(self.factors) > 1 else ""
            return f"{decays}{value} is near {target.real:.4g}"

        def words(angle: float) -> str:
            cycles = abs(angle) / (2 * np.pi)
            return f"{cycles:.4g} cycles a step" if dt is None else f"{cycles / dt:.4g} Hz"

        left = "".join(
            f" {'+' if angle > 0 else '−'} {f'{m} × ' if m > 1 else ''}{words(angle)}"
            for angle, m in waves
        ).removeprefix(" +")
        if decays:
            left += f"{' with' if waves else ''} the decay {decays}"
        right = words(np.angle(target)) if target.imag else f"the decay {target.real:.4g}"
        note = " (by aliasing)" if self.aliased else _ratio([*waves, (-np.angle(target), 1)])
        return f"{left.strip()} is near {right}{note}"


def _power(value: float, power: int) -> str:
    base = f"({value:.4g})" if value < 0 else f"{value:.4g}"
    return base + (str(power).translate(_SUPERSCRIPTS) if power > 1 else "")


def _ratio(waves: list[tuple[float, int]]) -> str:
    """The name of a vanishing sum of signed frequencies, if just two of them are in it."""
    net: Counter[float] = Counter()
    for angle, m in waves:
        net[abs(angle)] += m * int(np.sign(angle))
    counts = sorted(abs(m) for m in net.values() if m)
    if len(counts) != 2:
        return ""
    return f" (a {counts[0] // gcd(*counts)}:{counts[1] // gcd(*counts)} resonance)"


def logarithms(eigenvalues: Array) -> Array:
    """log μ, finite even where μ is zero."""
    return np.log(np.maximum(np.abs(eigenvalues), 1e-300)) + 1j * np.angle(eigenvalues)


def distances(sums: Array, target: complex) -> Array:
    """|Σ m_k log μ_k − log μ_j| / |log μ_j|, on the nearest branch of the logarithm.

    On exponents, unlike on μ itself, it does not shrink with the sampling interval.
    """
    gaps = sums - target
    turns = gaps.imag - 2 * np.pi * np.round(gaps.imag / (2 * np.pi))
    return np.hypot(gaps.real, turns) / max(abs(target), 1e-12)


def conjugate_positions(eigenvalues: Array) -> Array:
    """The position of each eigenvalue's conjugate; its own, if it is real or has none."""
    partners = np.arange(len(eigenvalues))
    free = list(np.flatnonzero(eigenvalues.imag < 0))
    for k in np.flatnonzero(eigenvalues.imag > 0):
        gaps = np.abs(eigenvalues[free] - eigenvalues[k].conjugate())
        if free and gaps.min() <= 1e-8 * abs(eigenvalues[k]):
            other = free.pop(gaps.argmin())
            partners[[k, other]] = other, k
    return partners


def spectral_quotients(eigenvalues: Array, chosen: Array) -> tuple[float, float]:
    """The quotients ℶ of the foliation and ℵ of the manifold of the `chosen` eigenvalues.

    A quotient is infinite where the eigenvalue in its denominator does not decay, and NaN where
    its numerator has no eigenvalue or one that does not decay.
    """
    chosen = np.asarray(chosen, dtype=bool)
    with np.errstate(divide="ignore"):
        decay = -np.log(np.abs(np.asarray(eigenvalues)))

    def quotient(fastest_of: Array, slowest_of: Array) -> float:
        if not fastest_of.size or not slowest_of.size or fastest_of.max() <= 0:
            return np.nan
        return float(fastest_of.max()) / float(slowest_of.min()) if slowest_of.min() > 0 else np.inf

    return quotient(decay[chosen], decay), quotient(decay[~chosen], decay[chosen])


def near_resonances(
    eigenvalues: Array, chosen: Array, *, kind: str, max_degree: int = 3, tolerance: float
) -> list[Resonance]:
    """The cases in which a non-resonance condition fails within `tolerance`, nearest first.

    "foliation": a product with a factor that is not chosen is near a chosen eigenvalue.
    "manifold": a product of chosen eigenvalues is near one that is not chosen.
    "internal": a product of two or more chosen eigenvalues is near a chosen one.

    Of two conjugate cases one is listed. Degrees with over ten million cases are left out.
    """
    if kind not in ("foliation", "manifold", "internal"):
        raise ValueError(f"kind must be 'foliation', 'manifold' or 'internal', not {kind!r}.")
    eigenvalues, chosen = np.array(eigenvalues, dtype=complex), np.asarray(chosen, dtype=bool)
    logs, partners = logarithms(eigenvalues), conjugate_positions(eigenvalues)
    angles = np.where(eigenvalues.imag != 0, logs.imag, 0.0)
    pool = np.flatnonzero(chosen | (kind == "foliation"))
    targets = np.flatnonzero((~chosen if kind == "manifold" else chosen) & (angles >= 0))
    if not pool.size or not targets.size:
        return []

    found: list[Resonance] = []
    rows, sums = np.arange(len(pool), dtype=np.int32)[:, None], logs[pool]
    for degree in range(1, max_degree + 1):
        if degree > 1:
            if comb(len(pool) + degree - 1, degree) * len(targets) > _MAX_COMPARISONS:
                break
            rows, sums = _extend(rows, sums, logs[pool])
        elif kind == "internal":
            continue
        for target in targets.tolist():
            distance = distances(sums, logs[target])
            near = np.flatnonzero(distance <= tolerance)
            factors = pool[rows[near]]
            turning = angles[factors].sum(axis=1)
            keep = (turning > -1e-12) | (angles[target] > 0)
            if kind == "foliation":
                keep &= ~chosen[factors].all(axis=1)
            aliased = np.abs(turning - angles[target]) > np.pi
            columns = factors, distance[near], is_trivial(factors, target, partners), aliased
            found += [
                Resonance(eigenvalues, tuple(positions), target, *facts)
                for positions, *facts in zip(*(c[keep].tolist() for c in columns), strict=True)
            ]
    return sorted(found, key=lambda resonance: resonance.distance)


def _extend(rows: Array, sums: Array, logs: Array) -> tuple[Array, Array]:
    """The ascending rows of positions with one factor more, and their sums of `logs`."""
    counts = len(logs) - rows[:, -1]
    parents = np.repeat(np.arange(len(rows)), counts)
    last = (np.arange(len(parents)) - np.cumsum(counts)[parents] + len(logs)).astype(np.int32)
    return np.column_stack([rows[parents], last]), sums[parents] + logs[last]


def is_trivial(factors: Array, target: int, partners: Array) -> Array:
    """Which rows of ascending positions are the target times pairs of conjugates."""
    trivial = (factors == target).any(axis=1)
    rows = factors[trivial]
    others = np.arange(factors.shape[1]) != (rows == target).argmax(axis=1)[:, None]
    rest = rows[others].reshape(len(rows), factors.shape[1] - 1)
    mirror = partners[rest]
    trivial[trivial] = ((np.sort(mirror, axis=1) == rest) & (mirror != rest)).all(axis=1)
    return trivial
