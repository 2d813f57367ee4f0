"""Smooth laws for a mode whose amplitude and phase wander more than the noise explains.

No real structure repeats one law exactly. A fit that takes every misfit for independent noise then
bends its curves to follow the wander, and is far too sure of them. Here the measured log r and θ
are regressed on the laws by generalised least squares, with the wander as a random walk.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .basis import KNEES, N_BASIS, Form, n_turns
from .likelihood import Cluster, Point, Quadratic
from .noise import Noise, cell_sizes, cells_of
from .oscillator import Law, Oscillator, integral
from .selection import PRICE, law_price, rivals, with_law

_N_CELLS = 48
# The rate of a walk's variance goes as one of these powers of r: ambient forcing, a steady drift,
# the mode's own nonlinearity, and the unrest just after the hit.
_WANDER_POWERS = (-2, 0, 1, 6)
# A random walk guards against overfitting, so a coefficient costs less than it does otherwise.
_DISCOUNT = 0.7
# Backbone curves seldom turn back. This is the price in each hit, times the square of the turns.
_TURN_PRICE = 4.0
# A driver can be told from the mode itself if this share of its r² is no function of the mode's r.
_SEPARABLE = 0.15
# Beyond this noise, a logarithm is biased.
_NOISIEST, _PRECISE = 0.25, 0.02
# The first cell may fall this many times as fast as the next ones.
_FIRST_FALL = 4.0


class Measured(NamedTuple):
    """A mode in cells of time, of shape (n_decays, n_cells)."""

    logs: Array
    variance: Array  # of either part of the logarithm; infinite in a cell that is not used
    times: Array
    clocks: Array  # the variance of each kind of random walk, on a first axis
    integrals: Array  # of the basis and the drivers, on a last axis
    drivers: list[int]  # those that the hits tell apart from the mode


def _edges(mode: Oscillator, cluster: Cluster) -> Array:
    """Of cells that are shorter where the amplitude falls faster, but about a cycle or more."""
    r = np.minimum.accumulate(np.exp(mode.orbit.logs.real.max(axis=0)))
    progress = np.linspace(0, _N_CELLS / 2, len(r)) + _N_CELLS / 2 * (r[0] - r) / r[0]
    half_cycle = cell_sizes(abs(np.median(mode.coefficients.imag)), cluster.step, cluster.n_blocks)[
        0
    ]
    least = min(2 * half_cycle - 1, max(half_cycle, cluster.n_blocks // 16))
    edges = [0]
    for block in range(1, cluster.n_blocks):
        if block - edges[-1] >= least and progress[block] - progress[edges[-1]] >= 0.9:
            edges.append(block)
    return np.array(edges)


def _holds_the_impact(log_r: Array, variance: Array, times: Array) -> Array:
    """For each decay, whether its first cell stands far above the line of the next three.

    The blow's own broadband motion can dwarf a weak mode, and no law is known from one cell.
    """
    if log_r.shape[1] < 8:
        return np.zeros(len(log_r), dtype=bool)
    rate = (log_r[:, 1] - log_r[:, 3]) / (times[:, 3] - times[:, 1] + 1e-300)
    allowed = _FIRST_FALL * np.abs(rate) * (times[:, 1] - times[:, 0])
    return log_r[:, 0] - log_r[:, 1] > allowed + 4 * np.sqrt(variance[:, :2].sum(axis=1))


def measure(cluster: Cluster, point: Point, noise: Noise) -> Measured:
    """The first mode's orbit, corrected by the residual in its reference channel."""
    mode, step = point.modes[0], cluster.step
    edges = _edges(mode, cluster)
    cells = cells_of(cluster, point, 0, edges)
    energy = point.gram[..., 0, 0] + point.gram[..., 1, 1] + 1e-300

    def averaged(nodes: Array) -> Array:
        shape = (*energy.shape, *[1] * (nodes.ndim - 2))
        sums = np.add.reduceat((nodes[:, 1:] + nodes[:, :-1]) / 2 * energy.reshape(shape), edges, 1)
        return sums / np.add.reduceat(energy.reshape(shape), edges, 1)

    log_r, middles = mode.orbit.logs.real, averaged(cluster.times + 0 * mode.orbit.logs.real)
    variance = noise.floor[mode.reference] / (cells.energy[..., 0] + 1e-300)
    used = cells.used & (variance < _NOISIEST**2)
    used &= averaged(log_r) > np.log(mode.basis.bottom) - 0.2
    corrections = np.log(1 + cells.amplitude[..., mode.reference] + 1e-9)
    logs = averaged(mode.orbit.logs) + corrections
    used[:, 0] &= ~_holds_the_impact(logs.real, variance, middles)
    if noise.excess[mode.reference]:
        # The laws are of the amplitude that was measured, where that is known precisely.
        shrunk = corrections.real * used / (1 + variance / _PRECISE**2)
        log_r = log_r + [
            np.interp(cluster.times, *row) for row in zip(middles, shrunk, strict=True)
        ]
    design = mode.basis.design(log_r)
    inside = (cluster.times < cluster.lengths[:, None]) & mode.present[:, None]
    separable = []
    for key, values in cluster.drivers.items() if mode.present.sum() > 2 else ():
        own = design[inside] @ mode.basis.span(Form(size=6, variable=0.5))
        rest = values[inside] - own @ np.linalg.lstsq(own, values[inside], rcond=None)[0]
        if rest.std() > _SEPARABLE * values[inside].std():
            separable.append(key)
    forcing = np.concatenate([design, *(d[..., None] for d in cluster.drivers.values())], axis=-1)
    relative = np.maximum(log_r, np.log(mode.basis.bottom) - 0.2) - np.log(mode.basis.top)
    clocks = [averaged(np.exp(power * relative).cumsum(axis=1)) for power in _WANDER_POWERS]
    return Measured(
        logs,
        np.where(used, variance, np.inf),
        middles / cluster.times[-1],
        np.array(clocks),
        averaged(integral(forcing, step)),
        separable,
    )


class Regression:
    """Of one part of the logarithm. Each decay's start drops out, as only steps are compared."""

    def __init__(self, cluster: Cluster, point: Point, found: Measured, part: int) -> None:
        self.cluster, self.mode, self.part, self.found = cluster, point.modes[0], part, found
        n = cluster.n_shared
        self.origin = self.mode.parameters(list(cluster.drivers))[part * n : (part + 1) * n]
        rest = (found.logs.real, found.logs.imag)[part] - found.integrals @ self.origin
        used = np.isfinite(found.variance)
        pairs = used[:, 1:] & used[:, :-1]
        last = np.flatnonzero(pairs.any(axis=0)).max(initial=0) + 1
        self.pairs = pairs[:, :last]
        self.n_steps, self.repeats = int(self.pairs.sum()), 1.0

        def steps(values: Array) -> Array:
            return np.diff(values[..., : last + 1], axis=-1) * self.pairs

        def of_white(variance: Array) -> Array:
            difference = np.diff(np.eye(last + 1), axis=0) * self.pairs[..., None]
            return difference * variance[:, None, : last + 1] @ difference.swapaxes(1, 2)

        self.columns = np.moveaxis(
            steps(np.array([*np.moveaxis(found.integrals, 2, 0), rest])), 0, 2
        )
        durations = steps(found.times)
        self.noise = (
            of_white(np.where(used, found.variance, 0.0)) + np.eye(last) * ~self.pairs[..., None]
        )
        # A ripple on the mode, one beside it, the walks, and a rate that differs between hits
        ripples = of_white(np.ones(used.shape)), of_white(np.where(used, found.variance, 0.0))
        parts = [*ripples, *(np.eye(last) * c[..., None] for c in steps(found.clocks))]
        self.parts = np.array([*parts, durations[..., None] * durations[:, None]])

    def _whitened(self, variances: Array) -> tuple[Array, float]:
        root = np.linalg.cholesky(self.noise + np.tensordot(variances, self.parts, 1))
        return np.linalg.solve(root, self.columns), 2 * np.log(np.einsum("hii->hi", root)).sum()

    def quadratic(self, variances: Array) -> Quadratic:
        """Minus twice the log-likelihood, by the coefficients."""
        white, volume = self._whitened(variances)
        gram = np.tensordot(white, white, ((0, 1), (0, 1))) / self.repeats
        return Quadratic(
            gram[:-1, :-1], gram[:-1, -1], self.origin, gram[-1, -1] + volume / self.repeats
        )

    def count_repeats(self, law: Law) -> None:
        """Hits that repeat one ripple are no better evidence than a single one is."""
        variances, span = self.fit_variances(law, None, np.arange(len(self.parts))), self.span(law)
        fit = self.quadratic(variances).within(span)
        change = span @ (fit.origin + fit.step()) - self.origin
        errors = self._whitened(variances)[0] @ np.append(-change, 1.0)
        self.repeats = max(
            float(np.sum(errors.sum(axis=0) ** 2) / (np.sum(errors**2) + 1e-300)), 1.0
        )

    def span(self, law: Law) -> Array:
        return self.cluster.law_span(self.mode.basis, law)

    def fit_variances(self, law: Law, start: Array | None, free: Array) -> Array:
        """By restricted maximum likelihood."""
        span = self.span(law)
        x = self.columns[..., :-1] @ span
        y = (
            self.columns[..., -1:]
            + self.columns[..., :-1] @ (self.origin - span @ (span.T @ self.origin))[:, None]
        )
        parts = self.parts[free]
        sizes = np.einsum("khii->k", parts) / max(self.n_steps, 1) + 1e-300
        flat = x.reshape(-1, x.shape[2])
        typical = np.sum(
            (y.ravel() - flat @ np.linalg.lstsq(flat, y.ravel(), rcond=None)[0]) ** 2
        ) / max(self.n_steps, 1)
        variances = (typical / 3 + 1e-18) / sizes
        variances = variances if start is None else np.maximum(start[free], 1e-4 * variances)
        for _ in range(15):
            inverse = np.linalg.inv(self.noise + np.tensordot(variances, parts, 1))
            weighted = inverse @ x
            covariance = solve_gram(np.tensordot(x, weighted, ((0, 1), (0, 1))), np.eye(x.shape[2]))
            pull = inverse @ y - weighted @ (
                covariance @ np.tensordot(weighted, y, ((0, 1), (0, 1)))
            )
            projector = inverse - weighted @ covariance @ weighted.swapaxes(1, 2)
            seen = (pull.swapaxes(1, 2) @ parts @ pull).sum(axis=(1, 2, 3))
            ratio = np.clip(seen / (np.einsum("hij,khij->k", projector, parts) + 1e-300), 0.02, 30)
            variances = variances * ratio
            if (
                np.abs(np.log(ratio))[variances * sizes > 0.05 * np.max(variances * sizes)].max()
                < 0.1
            ):
                break
        found = np.zeros(len(self.parts))
        found[free] = variances
        return found

    def turn_price(self, fit: Quadratic, law: Law) -> float:
        """For the curve that is best within a law."""
        if law.form.n_coefficients < 3:
            return 0.0
        curve = self.mode.basis.on_grid @ (self.span(law)[:N_BASIS] @ (fit.origin + fit.step()))
        least = 0.04 * max(
            np.median(np.abs(self.mode.coefficients.real)), np.ptp(np.quantile(curve, [0.1, 0.9]))
        )
        return _TURN_PRICE * len(self.pairs) / self.repeats * n_turns(curve, least) ** 2

    def score(self, full: Quadratic, law: Law) -> float:
        fit = full.within(self.span(law))
        return fit.minimum + _DISCOUNT * law_price(law, self.mode) + self.turn_price(fit, law)

    def plain_fits(self, laws: Iterable[Law]) -> dict[Law, tuple[float, Array]]:
        """Each law's criterion and coefficients, if only the noise's size is unknown."""
        variances = np.zeros(len(self.parts))
        full, n, fits = replace(self.quadratic(variances), value=0.0), self.n_steps, {}
        total = float(np.sum(self._whitened(variances)[0][..., -1] ** 2))
        for law in laws:
            fit = full.within(self.span(law))
            error = total + fit.minimum
            cost = n * np.log(error / n) + n if error > n else error
            fits[law] = cost + law_price(law, self.mode), fit.origin + fit.step()
        return fits

    def choose(self, laws: list[Law], law: Law, free: Array) -> tuple[float, Law, Quadratic]:
        """The best law's criterion, that law, and the likelihood with its variances."""
        variances = None
        for _ in range(5):
            variances = self.fit_variances(law, variances, free)
            full = self.quadratic(variances)
            scores = {rival: self.score(full, rival) for rival in laws}
            before, law = law, min(scores, key=scores.__getitem__)
            if law == before:
                break
        return scores[law], law, full


class Smoothed(NamedTuple):
    law: Law
    laws: dict[Law, float]  # its rivals, and what their turns cost
    likelihood: Quadratic


def smoothed(
    cluster: Cluster, point: Point, noise: Noise, found: Measured, part: int
) -> Smoothed | None:
    """None if the noise and the scatter between hits explain the residual as well."""
    mode, regression = point.modes[0], Regression(cluster, point, found, part)
    if regression.n_steps < 8:
        return None
    own, most = mode.laws[part]._replace(scatter=0.0), cluster.most_coefficients(mode)
    n = len(regression.parts)
    if noise.excess[mode.reference] and mode.present.sum() > 1:
        regression.count_repeats(Law(Form((0, 1, 2))))
    scatters = [[], [n - 1]][: 1 + (regression.pairs.any(axis=1).sum() > 1)]
    # Scaling the noise is no sign of wander.
    plain = regression.quadratic(regression.fit_variances(own, None, np.array([1, *scatters[-1]])))
    to_beat = regression.score(plain, own)
    laws = list(rivals(with_law(mode, part, Law()), part, found.drivers, most))
    if noise.excess[mode.reference]:
        # A high polynomial follows a ripple near the top, where few cells are.
        laws = [law for law in laws if len(law.form.powers) <= 4]
        least, most = np.quantile(np.abs(mode.coefficients.real), [0.15, 0.85])
        laws += [Law(form) for form in KNEES] * bool(most > 2 * least)
    laws = [law for law in laws if 2.5 * law.form.n_coefficients <= regression.n_steps]
    fits = [
        (fit[0] + PRICE * len(scatter), fit[1], fit[2])
        for start in laws
        if start in (Law(), Law(own.form))
        for scatter in scatters
        for fit in [regression.choose(laws, start, np.r_[: n - 1, scatter].astype(int))]
    ]
    score, law, full = min(fits, key=lambda fit: fit[0])
    # Only a simple law that leaves nothing but noise is taken to be exact.
    margin = PRICE * (len(scatters) - 1 if own.form.n_coefficients > 4 else -2)
    wanders = noise.excess[mode.reference] or score < to_beat + margin
    turns = {
        rival: regression.turn_price(full.within(regression.span(rival)), rival) for rival in laws
    }
    return Smoothed(law, turns, full) if wanders else None
