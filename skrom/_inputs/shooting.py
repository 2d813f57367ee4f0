"""Fit a driven system by multiple shooting: simulate short stretches, each from a free start.

Unlike a regression on earlier samples, this is not biased by noise on the response. Each stretch of
each channel has its own variance, so a seam or a knock spoils only its own stretch.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .system import System, law_terms

# Errors below 0.5 % of a channel's RMS are not worth a larger model.
_FLOOR = 0.005**2
_CHUNK_VALUES = 2_000_000
# States are of order one. This keeps a start that the samples do not show from running away.
_START_PRIOR = 1e-2


class Stretches(NamedTuple):
    y: Array  # (n_steps, n_stretches, n_channels)
    u: Array  # (n_steps, n_stretches, n_lagged)
    recording: Array
    first: Array

    def take(self, which: Array | slice, n_steps: int | None = None) -> "Stretches":
        y, u = self.y[:n_steps, which], self.u[:n_steps, which]
        return Stretches(y, u, self.recording[which], self.first[which])


def cut(ys: list[Array], us: list[Array], n_steps: int, most_samples: int) -> Stretches:
    """Stretches that cover the recordings. Of too many, the strongest stay, and an even spread."""
    heads = [
        (k, first)
        for k, y in enumerate(ys)
        if len(y) >= n_steps
        for first in np.linspace(0, len(y) - n_steps, -(-len(y) // n_steps)).astype(int)
    ]
    if len(heads) > (most := max(most_samples // n_steps, 8)):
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
    residuals = data.y - system.observe(states[:-1], data.u)
    variances = np.mean(residuals**2, axis=0) + _FLOOR
    lost = ~(variances.max(axis=1) < 1e6) | ~np.isfinite(states[-1]).all(axis=1)
    states[1:, lost], residuals[:, lost], variances[lost] = 0.0, 0.0, 1e6
    return Shot(system, data, states, residuals, variances)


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


def _direct_terms(system: System, z: Array, u: Array, n_shaped: int, out: Array) -> Array:
    """Write ∂S/∂(coefficients) to `out`, and return ∂f/∂(places, laws) of the first elements."""
    n, n_inputs, n_elements = system.n_states, system.drive.shape[1], len(system.laws)
    terms, slopes = law_terms(system.stretches(z, u), system.laws.shape[1])
    forces, slopes = (terms * system.laws).sum(axis=-1), (slopes * system.laws).sum(axis=-1)
    for k in range(0, n, 2):
        out[..., k, k], out[..., k + 1, k] = z[..., k], z[..., k + 1]
        out[..., k, k + 1], out[..., k + 1, k + 1] = -z[..., k + 1], z[..., k]
    at = n
    for part, width in ((u[..., :n_inputs], n_inputs), (forces, n_elements)):
        for k in range(n):
            out[..., k, at : at + width] = part
            at += width
    felt = np.concatenate([z, u[..., : system.n_lagged]], axis=-1)
    width, n_terms = felt.shape[-1], terms.shape[-1]
    inner = np.zeros((*z.shape[:-1], n_shaped, n_shaped * (width + n_terms)))
    for j in range(n_shaped):
        inner[..., j, j * width : (j + 1) * width] = slopes[..., j, None] * felt
        inner[..., j, n_shaped * width + j * n_terms :][..., :n_terms] = terms[..., j, :]
    out[..., at : at + inner.shape[-1]] = system.effects[:, :n_shaped] @ inner
    return inner


def _jacobians(shot: Shot, n_shaped: int | None) -> Iterator[tuple[Array, Array]]:
    """For some stretches at a time, the weighted Jacobian and residuals.

    The columns are the starts, then the coefficients unless `n_shaped` is None. Only the first
    `n_shaped` elements have columns for their places and laws.
    """
    system, (n_steps, n_stretches, n_channels) = shot.system, shot.residuals.shape
    n, n_read = system.n_states, system.readout.shape[1] * (n_shaped is not None)
    n_moving = n
    if n_shaped is not None:
        shaped = system.places[:n_shaped].size + system.laws[:n_shaped].size
        n_moving += system.poles.size + system.drive.size + system.effects.size + shaped
    n_columns = n_moving + n_channels * n_read
    size = max(_CHUNK_VALUES // (n_steps * max(n * n_moving, n_channels * n_columns)), 4)
    seen = system.readout[:, n + system.n_lagged : -1]
    for first in range(0, n_stretches, size):
        rows = slice(first, first + size)
        z, u = shot.states[:-1, rows], shot.data.u[:, rows]
        slopes = system.slopes(z, u)
        steps = system.through_elements(system.linear, system.effects, slopes)
        moving = np.zeros((n_steps + 1, z.shape[1], n, n_moving))
        moving[0, :, :, :n] = np.eye(n)
        if n_shaped is not None:
            inner = _direct_terms(system, z, u, n_shaped, moving[1:, :, :, n:])
        for k in range(n_steps - 1):
            moving[k + 1] += steps[k] @ moving[k]
        jacobian = np.zeros((z.shape[1], n_steps, n_channels, n_columns))
        by_time = jacobian.swapaxes(0, 1)
        read = system.through_elements(system.readout[:, :n], seen, slopes)
        np.matmul(read, moving[:-1], out=by_time[..., :n_moving])
        if n_shaped is not None:
            by_time[..., n_moving - inner.shape[-1] : n_moving] += seen[:, :n_shaped] @ inner
            regressors = system.regressors(z, u)
            for c in range(n_channels):
                by_time[:, :, c, n_moving + c * n_read :][..., :n_read] = regressors
        weights = shot.variances[rows, None] ** -0.5
        jacobian *= weights[..., None]
        jacobian[~shot.sound[rows]] = 0.0
        residuals = shot.residuals[:, rows].swapaxes(0, 1) * weights
        yield jacobian.reshape(len(weights), -1, n_columns), residuals.reshape(len(weights), -1)


class Normal(NamedTuple):
    """The Gauss-Newton equations, before the starts are eliminated."""

    hessian: Array  # of the coefficients
    of_starts: Array  # each start's rows: (n_stretches, n_states, n_states + n_coefficients)
    scores: Array  # each stretch's gradient: (n_stretches, n_states + n_coefficients)

    def reduced(self, damping: float = 0.0) -> tuple[Array, Array, Array]:
        """The Hessian and scores of the coefficients, and each start's step from [-step, 1]."""
        n = self.of_starts.shape[1]
        own, cross = self.of_starts[..., :n], self.of_starts[..., n:]
        own = own * (1 + (damping + 1e-10) * np.eye(n)) + _START_PRIOR * np.eye(n)
        solved = np.linalg.solve(own, np.concatenate([cross, self.scores[:, :n, None]], axis=2))
        hessian = self.hessian - np.tensordot(cross, solved[..., :-1], ((0, 1), (0, 1)))
        return hessian, self.scores[:, n:] - np.einsum("sip,si->sp", cross, solved[..., -1]), solved


def normal_equations(shot: Shot, n_shaped: int | None) -> Normal:
    n, hessian, of_starts, scores = shot.system.n_states, np.zeros(()), [], []
    for jacobian, residuals in _jacobians(shot, n_shaped):
        flat = jacobian.reshape(-1, jacobian.shape[-1])
        hessian = hessian + (flat.T @ flat)[n:, n:]
        of_starts.append(jacobian[..., :n].swapaxes(1, 2) @ jacobian)
        scores.append((residuals[:, None] @ jacobian)[:, 0])
    return Normal(hessian, np.concatenate(of_starts), np.concatenate(scores))


def improve_starts(shot: Shot, n_rounds: int) -> Shot:
    """Gauss-Newton steps on the starts alone, each shortened until it helps."""
    share = np.ones(len(shot.variances))
    for _ in range(n_rounds):
        step = np.nan_to_num(normal_equations(shot, None).reduced()[2][..., -1])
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
    n_steps, everything = max(int(period), 2 * system.n_states), slice(None)
    starts = np.zeros((data.y.shape[1], system.n_states))
    linear = system._replace(laws=0 * system.laws)
    shot = improve_starts(shoot(linear, data.take(everything, n_steps), starts), 1)
    while True:
        starts = shot.states[0]
        shot = shoot(system, data.take(everything, n_steps), starts)
        if not shot.sound.all():
            shot = shoot(system, shot.data, np.where(shot.sound[:, None], starts, 0.3 * starts))
        shot = improve_starts(shot, 5)
        if n_steps >= len(data.y):
            return shot
        n_steps *= 4


def _stable_step(system: System, hessian: Array, gradient: Array) -> Array:
    """A mode that grows would feed on the free starts, so it is held at the unit circle."""
    step, n = np.linalg.solve(hessian, gradient), system.n_states
    radii = np.linalg.norm(system.poles, axis=1)
    outward = np.kron(np.diag(1 / radii), np.ones(2)) * system.poles.ravel()
    held = radii + outward @ step[:n] > 1
    if not held.any():
        return step
    rows = np.pad(outward[held], ((0, 0), (0, len(step) - n)))
    yielding = np.linalg.solve(hessian, rows.T)
    return step - yielding @ np.linalg.solve(rows @ yielding, radii[held] + rows @ step - 1)


class Descent(NamedTuple):
    shot: Shot
    n_iter: int
    converged: bool


def descend(shot: Shot, max_iter: int, tol: float) -> Descent:
    """Levenberg-Marquardt, until the variance falls by less than the share `tol`."""
    damping, n_small = 1e-4, 0
    for n_iter in range(1, max_iter + 1):
        normal = normal_equations(shot, len(shot.system.laws))
        for _ in range(8):
            hessian, scores, solved = normal.reduced(damping)
            # The second part holds back coefficients that have hardly any effect yet.
            scale = np.abs(hessian.diagonal()) + 100 * shot.residuals.size
            try:
                damped = hessian + np.diag(damping * scale)
                step = _stable_step(shot.system, damped, scores.sum(axis=0))
            except np.linalg.LinAlgError:
                return Descent(shot, n_iter, False)
            starts = shot.states[0] + solved @ np.append(-step, 1.0)
            trial = shoot(shot.system.moved(step), shot.data, starts)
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
