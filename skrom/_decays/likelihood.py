"""The weighted least-squares problem of a few modes against the raw samples.

The residual is exact. Its derivatives change slowly beside the waves themselves, so they are held
constant over each block of samples, and the normal equations need only sums over blocks.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._mathematics.least_squares import solve_gram
from .._typing import Array
from .basis import N_BASIS, AmplitudeBasis
from .oscillator import Law, Orbit, Oscillator, real_rows

_MOST_ITERATIONS = 7
_BENDS = np.diff(np.eye(N_BASIS), 2, axis=0)


def block_diagonal(*blocks: Array) -> Array:
    """As SciPy's, whose checks would cost more than the small matrices here."""
    edges = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0).tolist()
    matrix = np.zeros(edges[-1])
    for block, (row, column) in zip(blocks, edges, strict=False):
        matrix[row : row + len(block), column : column + block.shape[1]] = block
    return matrix


class Point(NamedTuple):
    """Modes, with the best linear coefficients for them. Sums are over each block."""

    modes: list[Oscillator]
    gram: Array  # of the waves, (n_decays, n_blocks, n_waves, n_waves)
    products: Array  # of the waves with the signal, (n_decays, n_blocks, n_waves, n_channels)
    linear: Array  # (n_waves, n_channels)
    cost: float

    @property
    def misfit(self) -> Array:
        """The products of the waves with the residual."""
        return self.products - self.gram @ self.linear

    @property
    def firsts(self) -> Array:
        """Where each mode's waves begin, and then the guests'."""
        return np.cumsum([0, *(2 * len(mode.powers) for mode in self.modes)])


@dataclass(frozen=True)
class Quadratic:
    """dᵀ·hessian·d − 2·gradient·d + value, for d = x − `origin`."""

    hessian: Array
    gradient: Array
    origin: Array
    value: float = 0.0
    _steps: dict[float, Array] = field(default_factory=dict, init=False, repr=False)

    def within(self, span: Array) -> "Quadratic":
        """As a function of a, for x = span @ a. The columns of `span` are orthonormal."""
        origin = span.T @ self.origin
        shift = span @ origin - self.origin
        gradient = self.gradient - self.hessian @ shift
        value = self.value - shift @ (self.gradient + gradient)
        return Quadratic(span.T @ self.hessian @ span, span.T @ gradient, origin, value)

    def minima(self, spans: list[Array]) -> Array:
        """The `minimum` `within` each of these spans, in one batch."""
        padded = np.zeros((len(spans), len(self.origin), max(span.shape[1] for span in spans)))
        for rows, span in zip(padded, spans, strict=True):
            rows[:, : span.shape[1]] = span
        across = padded.swapaxes(1, 2)
        shifts = (padded @ (across @ self.origin)[..., None])[..., 0] - self.origin
        gradients = self.gradient - shifts @ self.hessian
        inner = across @ gradients[..., None]
        gains = np.sum(inner * solve_gram(across @ self.hessian @ padded, inner), axis=(1, 2))
        return self.value - np.sum(shifts * (self.gradient + gradients), axis=1) - gains

    def with_prior(self, precision: Array) -> "Quadratic":
        """Plus Σ precision·x²."""
        pull = precision * self.origin
        hessian = self.hessian + np.diag(precision)
        return Quadratic(
            hessian, self.gradient - pull, self.origin, self.value + pull @ self.origin
        )

    def profiled(self, kept: Array) -> "Quadratic":
        """With all but the `kept` variables at their best."""
        rest = np.setdiff1d(np.arange(len(self.origin)), kept)
        cross = np.column_stack([self.hessian[np.ix_(rest, kept)], self.gradient[rest]])
        explained = cross.T @ solve_gram(self.hessian[np.ix_(rest, rest)], cross)
        return Quadratic(
            self.hessian[np.ix_(kept, kept)] - explained[:-1, :-1],
            self.gradient[kept] - explained[:-1, -1],
            self.origin[kept],
            self.value - explained[-1, -1],
        )

    def step(self, damping: float = 1e-12) -> Array:
        if damping not in self._steps:
            self._steps[damping] = solve_gram(self.hessian, self.gradient[:, None], damping)[:, 0]
        return self._steps[damping]

    @property
    def minimum(self) -> float:
        return float(self.value - self.gradient @ self.step())


class Cluster:
    """Modes that overlap in frequency, against the signal that everything else leaves.

    `guests` are further real waves with linear coefficients, of shape (n, n_decays, n_samples).
    `drivers` are the orbits of modes whose amplitude may act on these.
    """

    def __init__(
        self, target: Array, lengths: Array, guests: Array, drivers: dict[int, Orbit]
    ) -> None:
        n_decays, span, n_channels = target.shape
        self.lengths = np.minimum(lengths, span)
        self.step = -(-span // int(np.clip(640 // n_decays, 80, 200)))
        self.n_blocks = -(-span // self.step)
        self.times = self.step * np.arange(self.n_blocks + 1)
        self.counts = np.clip(self.lengths[:, None] - self.times[:-1], 0, self.step)
        extra = self.times[-1] - span
        self._blocks = (n_decays, self.n_blocks, self.step)
        fixed = np.concatenate([guests, np.moveaxis(target, 2, 0)])
        # The modes' waves are written above the guests and the signal, and one product sums all.
        self._fixed = self._rows = np.pad(fixed, [(0, 0), (0, 0), (0, extra)])
        self.drivers = {k: np.exp(2 * orbit.at(self.times).real) for k, orbit in drivers.items()}
        self.weights = np.ones((n_decays, self.n_blocks, n_channels))
        self._sensitivities: dict[int, tuple[Oscillator, Array]] = {}
        # For each mode, how far the second differences of its two curves' coefficients may go
        self.roughness: dict[int, tuple[float, float]] = {}

    def evaluate(self, modes: list[Oscillator]) -> Point | None:
        """None if an orbit does not exist."""
        modes = [mode.integrated(self.step, self.n_blocks, self.drivers) for mode in modes]
        # The signals are in standard deviations.
        if not all(
            np.isfinite(m.orbit.logs).all() and -25 < m.orbit.logs.real.max() < 10 for m in modes
        ):
            return None
        firsts = np.cumsum([0, *(2 * len(mode.powers) for mode in modes)])
        if len(self._rows) != firsts[-1] + len(self._fixed):
            self._rows = np.empty((firsts[-1] + len(self._fixed), *self._fixed.shape[1:]))
            self._rows[firsts[-1] :] = self._fixed
        for mode, first, stop in zip(modes, firsts, firsts[1:], strict=False):
            mode.orbit.waves(mode.powers, self._rows[first:stop])
        n_waves = len(self._rows) - self.weights.shape[2]
        for decay, length in enumerate(self.lengths):
            self._rows[:n_waves, decay, length:] = 0.0
        rows = np.moveaxis(self._rows.reshape(-1, *self._blocks), 0, 2)
        sums = rows[:, :, :n_waves] @ rows.swapaxes(2, 3)
        gram, products = np.array(sums[..., :n_waves]), np.array(sums[..., n_waves:])
        return self.solved(Point(modes, gram, products, np.empty(0), np.inf))

    def _linear_problem(self, point: Point) -> tuple[Array, Array, Array]:
        """For each channel the waves' Gram matrix, which coefficients are free, and the others."""
        gram = np.tensordot(self.weights, point.gram, ((0, 1), (0, 1)))
        free, fixed = np.ones(gram.shape[:2]), np.zeros(gram.shape[:2])
        # A mode's r and θ are those of its reference channel.
        for mode, first, stop in zip(point.modes, point.firsts, point.firsts[1:], strict=False):
            free[mode.reference, first:stop], fixed[mode.reference, first] = 0.0, 1.0
        return gram, free, fixed

    def solved(self, point: Point) -> Point:
        """With the linear coefficients and the cost for the present weights."""
        gram, free, fixed = self._linear_problem(point)
        right = np.einsum("hbc,hblc->cl", self.weights, point.products)[..., None]
        reduced = gram * free[:, None] * free[..., None]
        linear = fixed[..., None]
        linear = linear + solve_gram(reduced, (right - gram @ linear) * free[..., None], 1e-11)
        cost = np.sum(linear * (gram @ linear - 2 * right))
        linear = linear[..., 0].T
        shapes = np.split(linear[::2] + 1j * linear[1::2], point.firsts[1:] // 2)
        modes = [replace(m, shape=shape) for m, shape in zip(point.modes, shapes, strict=False)]
        cost += sum(self.precision(m) @ m.parameters(list(self.drivers)) ** 2 for m in modes)
        for mode in modes:
            parts = zip(
                (mode.coefficients.real, mode.coefficients.imag),
                self.roughness.get(mode.key, ()),
                strict=False,
            )
            cost += sum(np.sum((_BENDS @ curve / scale) ** 2) for curve, scale in parts)
        return point._replace(modes=modes, linear=linear, cost=float(cost))

    @property
    def n_shared(self) -> int:
        """The parameters of one law."""
        return N_BASIS + len(self.drivers)

    def most_coefficients(self, mode: Oscillator) -> float:
        """Of a law. A curve that changes within a cycle or two would follow anything."""
        log_r = mode.orbit.logs.real
        inside = mode.orbit.times < self.lengths[:, None]
        high = (log_r > log_r[inside].max() - 1) & inside
        cycles = (np.abs(mode.orbit.rates.imag) * high).sum(axis=1).max() * self.step / (2 * np.pi)
        return 2.9 + cycles / 2

    def precision(self, mode: Oscillator) -> Array:
        """Of the prior on each parameter: only the detuning has one."""
        own = [0.0, 0.0, *(law.scatter and law.scatter**-2 for law in mode.laws)]
        return np.concatenate([np.zeros(2 * self.n_shared), np.tile(own, len(mode.starts))])

    def law_span(self, basis: AmplitudeBasis, law: Law) -> Array:
        curve = basis.span(law.form)
        if not self.drivers:
            return curve
        rows = [row for row, key in enumerate(self.drivers, N_BASIS) if key in law.drivers]
        span = np.zeros((self.n_shared, curve.shape[1] + len(rows)))
        span[:N_BASIS, : curve.shape[1]] = curve
        for column, row in enumerate(rows, curve.shape[1]):
            span[row, column] = 1.0
        return span

    def own_span(self, mode: Oscillator) -> Array:
        free = np.outer(mode.present, [True, True, *(law.scatter > 0 for law in mode.laws)])
        return np.eye(free.size)[:, free.ravel()]

    def span(self, mode: Oscillator) -> Array:
        """Orthonormal columns that span the parameters which the mode's laws allow."""
        return block_diagonal(
            *(self.law_span(mode.basis, law) for law in mode.laws), self.own_span(mode)
        )

    def sensitivities(self, mode: Oscillator) -> Array:
        """Kept for each mode's last orbit, which every trial step from there needs again."""
        last, slopes = self._sensitivities.get(mode.key, (mode, np.empty(0)))
        same = last.orbit is mode.orbit and last.coefficients is mode.coefficients
        if not (slopes.size and same and last.basis == mode.basis):
            slopes = mode.sensitivities(list(self.drivers.values()))
            self._sensitivities[mode.key] = mode, slopes
        return slopes

    def linearized(self, point: Point) -> tuple[Quadratic, Array, Array]:
        """The change of the cost, less the prior, with the linear coefficients eliminated.

        Also, for each channel, their derivative by the parameters and their covariance given these.
        """
        modes, (n_decays, _, n_channels) = point.modes, self.weights.shape
        n_waves = len(point.linear)
        # The coefficients of the waves in the signal's derivatives by each mode's log r and θ
        moves = np.zeros((n_channels, 1, 1, n_waves, 2 * len(modes)))
        for k, (mode, first) in enumerate(zip(modes, point.firsts, strict=False)):
            for j, factor in enumerate((np.array(mode.powers)[:, None], 1j)):
                rows = real_rows(factor * mode.shape).T
                moves[:, 0, 0, first : first + rows.shape[1], 2 * k + j] = rows
        weights = np.moveaxis(self.weights, 2, 0)[..., None, None]
        cross = weights * (point.gram @ moves)
        local = (moves.swapaxes(3, 4) @ cross).sum(axis=0)
        pull = np.einsum("hbc,hblc,clm->hbm", self.weights, point.misfit, moves[:, 0, 0])

        n_common, n_own = 2 * self.n_shared, 2 * self.n_shared + 4
        slopes = np.zeros((*local.shape[:3], len(modes) * n_own))
        for k, mode in enumerate(modes):
            slopes[:, :, 2 * k : 2 * k + 2, k * n_own : (k + 1) * n_own] = self.sensitivities(mode)
        flat = slopes.reshape(n_decays, -1, slopes.shape[-1])
        left = [
            (local @ slopes).reshape(flat.shape),
            pull.reshape(n_decays, -1, 1),
            cross.transpose(1, 2, 4, 0, 3).reshape(n_decays, flat.shape[1], -1),
        ]
        sums = flat.swapaxes(1, 2) @ np.concatenate(left, axis=2)

        size, n = n_common + 4 * n_decays, flat.shape[2]
        hessian = np.zeros((len(modes) * size,) * 2)
        others = np.zeros((len(hessian), sums.shape[2] - n))
        for decay, part in enumerate(sums):
            own = np.r_[:n_common, n_common + 4 * decay + np.arange(4)]
            at = np.add.outer(size * np.arange(len(modes)), own).ravel()
            hessian[np.ix_(at, at)] += part[:, :n]
            others[at] += part[:, n:]
        gram, free, _ = self._linear_problem(point)
        both = free[:, None] * free[..., None]
        covariance = solve_gram(gram * both, np.eye(n_waves) * both, 1e-11)
        coupled = others[:, 1:].T.reshape(n_channels, n_waves, -1)
        response = -covariance @ coupled
        hessian += others[:, 1:] @ response.reshape(-1, len(hessian))
        origin = np.concatenate([mode.parameters(list(self.drivers)) for mode in modes])
        for k, mode in enumerate(modes):
            for part, scale in enumerate(self.roughness.get(mode.key, ())):
                first, bends = k * size + part * self.n_shared, _BENDS / scale
                curve = slice(first, first + N_BASIS)
                hessian[curve, curve] += bends.T @ bends
                others[curve, 0] -= bends.T @ (bends @ origin[curve])
        return Quadratic(hessian, others[:, 0], origin), response, covariance

    def restricted(self, full: Quadratic, modes: list[Oscillator]) -> tuple[Quadratic, Array]:
        """With the priors, and on the span of the laws, of these modes; and that span."""
        span = block_diagonal(*map(self.span, modes))
        return full.with_prior(np.concatenate([self.precision(m) for m in modes])).within(
            span
        ), span

    def moved(self, modes: list[Oscillator], values: Array) -> list[Oscillator]:
        parts = zip(modes, np.split(values, len(modes)), strict=True)
        return [mode.with_parameters(part, list(self.drivers)) for mode, part in parts]

    def stepped(self, point: Point, modes: list[Oscillator], values: Array) -> Point | None:
        """The point of these parameters, for the point's modes with the laws of `modes`."""
        pairs = zip(point.modes, self.moved(modes, values), strict=True)
        return self.evaluate([self._in_phase(old, new) for old, new in pairs])

    def _in_phase(self, old: Oscillator, new: Oscillator) -> Oscillator:
        """Correct the frequency's coefficients so that the phase moves as the linearisation said.

        Over a long sweep, the second-order effect of a change of r(t) is many radians.
        """
        if new.laws[1].form.n_coefficients == 1:
            return new
        keys, n = list(self.drivers), self.n_shared
        slopes = self.sensitivities(old)[:, :, 1]
        change = new.parameters(keys) - old.parameters(keys)
        own = change[2 * n :].reshape(-1, 4, 1)
        expected = slopes[..., : 2 * n] @ change[: 2 * n] + (slopes[..., 2 * n :] @ own)[..., 0]
        new = new.integrated(self.step, self.n_blocks, self.drivers)
        turned = new.orbit.logs.imag - old.orbit.logs.imag
        missed = expected - turned[:, :-1] - np.diff(turned) * (self.step - 1) / (2 * self.step)
        weights = (
            np.exp(2 * old.orbit.logs.real[:, 1:]) * self.counts * self.weights[..., old.reference]
        )
        span = self.law_span(new.basis, new.laws[1])
        columns = np.concatenate([slopes[..., n : 2 * n] @ span, missed[..., None]], axis=2)
        means = np.einsum("hb,hbk->hk", weights, columns) / (weights.sum(axis=1)[:, None] + 1e-300)
        rows = ((columns - means[:, None]) * np.sqrt(weights)[..., None]).reshape(
            -1, span.shape[1] + 1
        )
        gram = rows.T @ rows
        correction = solve_gram(gram[:-1, :-1], gram[:-1, -1:], 1e-9)[:, 0]
        values = new.parameters(keys)
        values[n : 2 * n] += span @ correction
        values[2 * n + 1 :: 4] += means[:, -1] - means[:, :-1] @ correction
        return new.with_parameters(values, keys)

    def minimize(self, point: Point, tolerance: float) -> tuple[Point, Quadratic]:
        """Levenberg-Marquardt steps, until one would gain less than `tolerance`."""
        damping, full = 0.0, self.linearized(point)[0]
        for _ in range(_MOST_ITERATIONS):
            local, span = self.restricted(full, point.modes)
            for _ in range(4):
                step = local.step(damping + 1e-12)
                if not local.gradient @ step > tolerance:
                    return point, full
                trial = self.stepped(point, point.modes, span @ (local.origin + step))
                if trial is not None and trial.cost < point.cost:
                    break
                damping = max(40 * damping, 1e-5)
            else:
                break
            gain, point, damping = point.cost - trial.cost, trial, damping / 15
            full = self.linearized(point)[0]
            if gain < tolerance:
                break
        return point, full
