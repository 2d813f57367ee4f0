"""Fit a driven system by multiple shooting: simulate short stretches, each from a free start.

Unlike a regression on earlier samples, this is not biased by noise on the response. Each stretch of
each channel has its own variance, so a seam or a knock spoils only its own stretch.

A. H. Ribeiro et al., "On the smoothness of nonlinear system identification", Automatica 121:109158
(2020), shows why short stretches give a cost with fewer local minima than a whole simulation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._typing import Array
from .system import Coefficients, System

# Errors below 0.5 % of a channel's RMS are not worth a larger model.
FLOOR = 0.005**2
_CHUNK_VALUES = 3_000_000
# States are of order one. This keeps a start that the samples do not show from running away.
WEAK_PRIOR = 1e-2
# A pole that turns by less in a step is an integrator that rounding or noise has split.
_LEAST_ANGLE = 1e-3
# While it is fitted, a law holds up to this multiple of the largest stretch.
_HEADROOM = 2.0


class Stretches(NamedTuple):
    y: Array  # (n_steps, n_stretches, n_channels)
    u: Array  # (n_steps, n_stretches, n_lagged)
    recording: Array
    first: Array
    floor: float | Array = FLOOR  # added to every variance
    prior: float = WEAK_PRIOR  # the inverse variance of a change in a start
    pooled: bool = False  # one variance for all the stretches, as in plain least squares
    fitted: Array | bool = True  # false for samples that are held out: (n_steps, n_stretches)

    def head(self, n_steps: int) -> "Stretches":
        fitted = self.fitted if isinstance(self.fitted, bool) else self.fitted[:n_steps]
        return self._replace(y=self.y[:n_steps], u=self.u[:n_steps], fitted=fitted)


def cut(ys: list[Array], us: list[Array], n_steps: int, most_samples: int) -> Stretches:
    """Stretches that cover the recordings. Of too many, the strongest stay, and an even spread."""
    heads = [
        (k, first)
        for k, y in enumerate(ys)
        if len(y) >= n_steps
        for first in np.linspace(0, len(y) - n_steps, -(-len(y) // n_steps)).astype(int)
    ]
    if len(heads) > (most := max(most_samples // n_steps, 3)):
        order = np.argsort([-ys[k][first : first + n_steps].var() for k, first in heads])
        rest = np.sort(order[most // 4 :])
        # In pairs, so that one's end can be held against the next one's start.
        spread = np.linspace(0, len(rest) - 2, 3 * most // 8).astype(int)
        heads = [heads[j] for j in np.union1d(order[: most // 4], rest[[spread, spread + 1]])]
    y, u = (np.stack([x[k][at : at + n_steps] for k, at in heads], axis=1) for x in (ys, us))
    return Stretches(y, u, *np.array(heads).T)


class Shot(NamedTuple):
    """A system simulated over some stretches."""

    system: System
    data: Stretches
    states: Array  # (n_steps + 1, n_stretches, n_states)
    residuals: Array
    variances: Array  # (n_stretches, n_channels)

    @property
    def cost(self) -> float:
        """The mean log variance, allowing for what the starts absorb."""
        n_steps, _, n_channels = self.residuals.shape
        absorbed = min(self.system.n_states / (n_steps * n_channels), 0.9)
        return float(np.log(self.variances).mean() - np.log1p(-absorbed))

    @property
    def sound(self) -> Array:
        """The stretches whose simulation stayed finite."""
        return self.variances.max(axis=1) < 1e6

    @property
    def power(self) -> Array:
        return self.data.y.var(axis=0).sum(axis=1)

    @property
    def usual(self) -> Array:
        """All stretches but those that fit far worse than the rest."""
        variances = self.variances.sum(axis=1)
        return self.sound & (
            variances <= np.maximum(25 * np.median(variances), 0.05**2 * self.power)
        )

    @property
    def counted(self) -> Array:
        """A few unusual stretches may hold a seam or a knock, but more are the model's failure."""
        usual = self.usual
        return usual | (np.count_nonzero(~usual) > min(1 + len(usual) // 30, len(usual) - 1))


def shoot(system: System, data: Stretches, starts: Array) -> Shot:
    states = system.simulate(starts, data.u)
    residuals = (data.y - system.observe(states[:-1], data.u)) * np.expand_dims(data.fitted, -1)
    variances = np.mean(residuals**2, axis=0) + data.floor
    if data.pooled:
        variances[:] = variances.mean(axis=0)
    lost = ~(variances.max(axis=1) < 1e6) | ~np.isfinite(states[-1]).all(axis=1)
    states[1:, lost], residuals[:, lost], variances[lost] = 0.0, 0.0, 1e6
    return Shot(system, data, states, residuals, variances)


def in_modal_form(shot: Shot, without: complex | None = None) -> Shot:
    """The same model with A in blocks, and states of unit RMS, which the solver's damping assumes.

    The pole nearest to `without` is dropped.
    """
    system = shot.system
    values, vectors = np.linalg.eig(system.linear)
    rows, exponents = np.linalg.pinv(vectors), np.log(values + 1e-300 + 0j)
    kept = values.imag >= 0
    if without is not None:
        kept[np.argmin(np.abs(values - without))] = False
    rings = (values.imag > 0) & (exponents.imag > np.maximum(-exponents.real, _LEAST_ANGLE))
    modes, rest = np.flatnonzero(kept & rings), np.flatnonzero(kept & ~rings)
    modes = modes[np.argsort(exponents.imag[modes])]
    states, bases, coordinates = shot.states.reshape(-1, system.n_states), [], []
    for block in [*modes[:, None], *[rest] * bool(len(rest))]:
        paired = values[block].imag > 0
        span = np.linalg.qr(np.c_[vectors[:, block].real, vectors[:, block[paired]].imag])[0]
        into = span.T @ (vectors[:, block] * (1 + paired) @ rows[block]).real
        _, sizes, axes = np.linalg.svd(states @ into.T / len(states) ** 0.5, full_matrices=False)
        sizes = np.maximum(sizes, 1e-4 * sizes[0]) if sizes[0] > 1e-12 else np.ones(len(sizes))
        bases.append(span @ axes.T * sizes)
        coordinates.append(axes @ into / sizes[:, None])
    largest = np.abs(system.stretches(shot.states[:-1], shot.data.u)).max(axis=(0, 1))
    system = system.projected(np.hstack(bases), into := np.vstack(coordinates))
    system = system._replace(n_modes=len(modes), bounds=_HEADROOM * largest)
    system = system.with_linear(system.linear * system.blocks)
    return shoot(system, shot.data, shot.states[0] @ into.T)


def jump_share(shot: Shot, eigenvalue: complex, row: Array, usual: Array) -> float:
    """The energy that the free starts put in, as a share of what a mode dissipates.

    The fit lowers the damping by about this share, to keep up a motion that the input does not.
    """
    coordinate, decay = shot.states @ row, np.log(abs(eigenvalue) + 1e-300)
    data, gaps = shot.data, np.diff(shot.data.first)
    joined = (np.diff(data.recording) == 0) & (gaps <= len(data.y)) & usual[1:] & usual[:-1]
    before = np.flatnonzero(joined)
    # Means of a random walk over adjoining stretches differ by 2/3 of its variance.
    jumps = 1.5 * np.abs(coordinate[0, before + 1] - coordinate[gaps[before], before]) ** 2
    # The largest may be a seam between two recordings.
    kept = np.argsort(jumps)[: len(jumps) - (len(jumps) > 12)]
    lost = 2 * abs(decay) * (np.abs(coordinate[:, before[kept]]) ** 2).sum()
    return float(min(jumps[kept].sum() / (lost + 1e-300), 1.0))


def _by_convolution(system: System, free: Coefficients, z: Array, u: Array) -> Array:
    """The sensitivities of a linear system, which are its impulse responses to each regressor."""
    (pushed, pushing), n = np.nonzero(free.update), system.n_states
    impulses, n_fft = system.observability(len(z)).T, fft.next_fast_len(2 * len(z), real=True)
    seen = np.zeros((n + len(pushed), len(system.readout), z.shape[1], len(z)))
    seen[:n] = impulses[:, :, None]
    if len(pushed):
        responses, pushes = (fft.rfft(x, n_fft) for x in (impulses, system.regressors(z, u).T))
        for column, (i, j) in enumerate(zip(pushed, pushing, strict=True), start=n):
            convolved = fft.irfft(responses[i, :, None] * pushes[j], n_fft)
            seen[column, ..., 1:] = convolved[..., : len(z) - 1]
    return seen


def _by_recursion(system: System, free: Coefficients, z: Array, u: Array) -> Array:
    """Forward sensitivities: (n_columns, n_channels, n_stretches, n_steps)."""
    (n_steps, count, n), n_elements = z.shape, len(system.laws)
    (pushed, pushing), _, (placed, felt), (shaped, term) = map(np.nonzero, free)
    element, n_pushes = np.r_[placed, shaped], n + len(pushed)
    pushes, inner = np.split(np.arange(n, n_columns := n_pushes + len(element)), [len(pushed)])
    of_state = np.vstack([part[:, :n] for part in system[:3]])
    of_force = np.vstack([part[:, system.forces] for part in system[:2]])
    g, (terms, slopes) = system.regressors(z, u), system.terms(z, u)
    on_forces = np.concatenate([slopes[..., placed] * g[..., felt], terms[..., shaped, term]], 2)
    on_forces, on_states, slopes = (x.swapaxes(1, 2) for x in (on_forces, g[..., pushing], slopes))
    moving = np.repeat(np.eye(n, n_columns)[..., None], count, axis=2)
    seen = np.empty((n_steps, len(system.readout), n_columns, count))
    for k in range(n_steps):
        ahead = (of_state @ moving.reshape(n, -1)).reshape(-1, n_columns, count)
        forces = ahead[-n_elements:] * slopes[k, :, None]
        forces[element, inner] += on_forces[k]
        through = np.dot(of_force, forces.reshape(n_elements, -1))
        ahead[:-n_elements] += through.reshape(-1, n_columns, count)
        moving, seen[k] = ahead[:n], ahead[n:-n_elements]
        moving[pushed, pushes] += on_states[k]
    return seen.transpose(2, 1, 3, 0)


def _jacobians(shot: Shot, free: Coefficients) -> Iterator[tuple[Array, Array]]:
    """For some stretches at a time, the weighted Jacobian's transpose, and the residuals.

    Its rows are the starts, then the `free` coefficients.
    """
    system, (n_steps, n_stretches, n_channels) = shot.system, shot.residuals.shape
    (channel, read), n_rows = np.nonzero(free.readout), system.n_states + free.flat().sum()
    # The read-out does not move the state, so its rows need no simulation.
    reads = system.n_states + free.update.sum() + np.arange(len(read))
    others = np.setdiff1d(np.arange(n_rows), reads)
    sensitivities = _by_recursion if len(system.laws) else _by_convolution
    fitted = np.broadcast_to(shot.data.fitted, (n_steps, n_stretches)) & shot.sound
    size = max(_CHUNK_VALUES // (n_steps * n_channels * n_rows), 1)
    for first in range(0, n_stretches, size):
        some = slice(first, first + size)
        z, u = shot.states[:-1, some], shot.data.u[:, some]
        jacobian = np.zeros((z.shape[1], n_rows, n_channels, n_steps))
        by_row = jacobian.transpose(1, 2, 0, 3)
        by_row[others] = sensitivities(system, free, z, u)
        by_row[reads, channel] = system.regressors(z, u).T[read]
        weights = shot.variances[some, :, None] ** -0.5 * fitted.T[some, None]
        jacobian *= weights[:, None]
        residuals = shot.residuals[:, some].transpose(1, 2, 0) * weights
        yield jacobian.reshape(len(weights), n_rows, -1), residuals.reshape(len(weights), -1, 1)


class Normal(NamedTuple):
    """The Gauss-Newton equations, before the starts are eliminated."""

    hessian: Array  # of the coefficients
    of_starts: Array  # each start's rows: (n_stretches, n_states, n_states + n_coefficients)
    scores: Array  # each stretch's gradient: (n_stretches, n_states + n_coefficients)

    def reduced(self, damping: float = 0.0) -> tuple[Array, Array, Array]:
        """The Hessian and scores of the coefficients, and each start's step from [-step, 1]."""
        n = self.of_starts.shape[1]
        own, cross = self.of_starts[..., :n], self.of_starts[..., n:]
        own = own * (1 + (damping + 1e-10) * np.eye(n))
        solved = np.linalg.solve(own, np.concatenate([cross, self.scores[:, :n, None]], axis=2))
        hessian = self.hessian - np.tensordot(cross, solved[..., :-1], ((0, 1), (0, 1)))
        return hessian, self.scores[:, n:] - np.einsum("sip,si->sp", cross, solved[..., -1]), solved


def normal_equations(shot: Shot, free: Coefficients) -> Normal:
    n, hessian, of_starts, scores = shot.system.n_states, np.zeros(()), [], []
    # However long the errors last, a stretch has a few independent ones.
    prior = min(shot.data.prior, len(shot.residuals) / 8)
    for jacobian, residuals in _jacobians(shot, free):
        grams = jacobian @ jacobian.swapaxes(1, 2)
        hessian = hessian + grams[:, n:, n:].sum(axis=0)
        of_starts.append(grams[:, :n] + prior * np.eye(n, grams.shape[2]))
        scores.append((jacobian @ residuals)[..., 0])
    return Normal(hessian, np.concatenate(of_starts), np.concatenate(scores))


def improve_starts(shot: Shot, n_rounds: int) -> Shot:
    """Gauss-Newton steps on the starts alone, each shortened until it helps."""
    share = np.ones(len(shot.variances))
    for _ in range(n_rounds):
        step = np.nan_to_num(normal_equations(shot, shot.system.mask(False)).reduced()[2][..., -1])
        trial = shoot(shot.system, shot.data, shot.states[0] + share[:, None] * step)
        gain = np.log(shot.variances / trial.variances).mean(axis=1)
        worse = gain < 0
        trial.states[:, worse], trial.variances[worse] = (
            shot.states[:, worse],
            shot.variances[worse],
        )
        trial.residuals[:, worse] = shot.residuals[:, worse]
        shot, share = trial, np.where(worse, share / 4, np.minimum(2 * share, 1.0))
        if np.abs(gain).max() < 1e-2:
            break
    return shot


def find_starts(system: System, data: Stretches, period: float) -> Shot:
    """From nothing. A short head cannot slip a cycle, and gives the guess for a longer one."""
    n_steps = max(int(period), 2 * system.n_states)
    starts = np.zeros((data.y.shape[1], system.n_states))
    linear = system._replace(laws=0 * system.laws)
    shot = improve_starts(shoot(linear, data.head(n_steps), starts), 1)
    while True:
        starts = shot.states[0]
        shot = shoot(system, data.head(n_steps), starts)
        if not shot.sound.all():
            shot = shoot(system, shot.data, np.where(shot.sound[:, None], starts, 0.3 * starts))
        shot = improve_starts(shot, 5)
        if n_steps >= len(data.y):
            return shot
        n_steps *= 4


def _stable_step(system: System, hessian: Array, gradient: Array) -> Array:
    """A pole that grows would feed on the free starts, so it is held at the unit circle."""
    step, (values, vectors) = np.linalg.solve(hessian, gradient), np.linalg.eig(system.linear)
    # The derivative of each pole's modulus, from its left and right eigenvectors.
    row, column = np.nonzero(system.free.update)
    of_linear = np.flatnonzero(column < system.n_states)
    slopes = np.linalg.pinv(vectors)[:, row[of_linear]] * vectors.T[:, column[of_linear]]
    outward, radii = np.zeros((len(values), len(step))), np.abs(values)
    outward[:, of_linear] = (slopes * np.exp(-1j * np.angle(values))[:, None]).real
    held = (radii + outward @ step > 1) & (values.imag >= 0)
    if not held.any():
        return step
    rows = outward[held]
    yielding = np.linalg.solve(hessian, rows.T)
    return step - yielding @ np.linalg.solve(rows @ yielding, radii[held] + rows @ step - 1)


class Descent(NamedTuple):
    shot: Shot
    n_iter: int
    converged: bool


def descend(shot: Shot, max_iter: int = 15, tol: float = 2e-3) -> Descent:
    """Levenberg-Marquardt, until the variance falls by less than the share `tol`."""
    damping, n_small = 1e-4, 0
    for n_iter in range(1, max_iter + 1):
        normal = normal_equations(shot, shot.system.free)
        for _ in range(8):
            hessian, scores, solved = normal.reduced(damping)
            # The second part holds back coefficients that have hardly any effect yet.
            scale = np.abs(hessian.diagonal()) + 100 * shot.residuals.size
            try:
                damped = hessian + np.diag(damping * scale)
                step = _stable_step(shot.system, damped, scores.sum(axis=0))
                system = shot.system.moved(step).stabilised()
            except np.linalg.LinAlgError:
                return Descent(shot, n_iter, False)
            starts = shot.states[0] + solved @ np.append(-step, 1.0)
            trial = shoot(system, shot.data, starts)
            if trial.cost < shot.cost:
                break
            damping *= 8
        else:
            return Descent(shot, n_iter, True)
        n_small = n_small + 1 if shot.cost - trial.cost < tol else 0
        shot, damping = trial, max(damping / 8, 1e-10)
        if n_small == 2:
            return Descent(shot, n_iter, True)
    return Descent(shot, max_iter, False)
