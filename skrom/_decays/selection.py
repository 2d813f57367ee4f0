"""Choose what each mode's decay rate and frequency depend on, by an information criterion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._typing import Array
from .basis import FORMS, AmplitudeBasis, Form
from .likelihood import Cluster, Point, Quadratic, block_diagonal
from .noise import N_CELLS, Noise, estimate_noise
from .oscillator import Law, Oscillator

# What one more coefficient must gain, in twice the log-likelihood.
PRICE = 6.0
# In one hit, all the amplitudes fall together, so another mode's effect needs far more evidence.
_LONE_COUPLING = 5
_SHAPE_POWERS = ((1,), (1, 3), (1, 2, 3), (1, 2, 3, 5))
_DEEPEST = 300.0
_MOST_ROUNDS = 7
# Where misfit rules, the modes follow it more closely than their curves will: see `wander`.
_EAGERNESS = 1.5


def law_price(law: Law, mode: Oscillator) -> float:
    coupling = 1.5 if mode.present.sum() > 1 else _LONE_COUPLING
    size = law.form.n_coefficients + 0.5 * (not law.form.is_even) + coupling * len(law.drivers)
    return PRICE * (size + (law.scatter > 0))


def price(mode: Oscillator) -> float:
    """Of all its parameters."""
    n_shape = 2 * len(mode.powers) * (mode.shape.shape[1] - 1)
    n_own = mode.present.sum() * (2 + sum(law.scatter > 0 for law in mode.laws))
    return sum(law_price(law, mode) for law in mode.laws) + PRICE * float(n_shape + n_own)


def with_law(mode: Oscillator, part: int, law: Law) -> Oscillator:
    return replace(mode, laws=(law, mode.laws[1]) if part == 0 else (mode.laws[0], law))


def _is_allowed(form: Form, most: float) -> bool:
    """Forms differ in how sharply they can bend near the top, where a decay is quickest."""
    if form.size:
        return 3 + (form.size - 3) * max(form.variable, 0.3) ** 1.1 <= most
    return form.n_coefficients <= (1 + most / 2 if form.is_even else most)


def rivals(mode: Oscillator, part: int, drivers: list[int], most: float) -> Iterator[Law]:
    """Every form, also with one driver more or less: a driver often stands in for a bent curve.

    A form bends no more sharply than a spline in r of `most` coefficients.
    """
    law = mode.laws[part]
    forms = [form for form in FORMS if _is_allowed(form, most)]
    for option in [law.drivers, *(tuple(sorted({*law.drivers} ^ {key})) for key in drivers)]:
        for form in forms:
            if option == law.drivers or form == law.form or form.n_coefficients <= 3:
                yield law._replace(form=form, drivers=option)


def freed(
    cluster: Cluster, full: Quadratic, modes: list[Oscillator], k: int, part: int
) -> Quadratic:
    """As a function of all the coefficients of one law, with everything else at its best."""
    spans = []
    for mode in modes:
        spans += [*(cluster.law_span(mode.basis, law) for law in mode.laws), cluster.own_span(mode)]
    spans[3 * k + part] = np.eye(cluster.n_shared)
    first = sum(span.shape[1] for span in spans[: 3 * k + part])
    prior = np.concatenate([cluster.precision(mode) for mode in modes])
    local = full.with_prior(prior).within(block_diagonal(*spans))
    return local.profiled(first + np.arange(cluster.n_shared))


def law_costs(
    cluster: Cluster,
    full: Quadratic,
    modes: list[Oscillator],
    k: int,
    part: int,
    drivers: list[int],
) -> dict[Law, float]:
    """How each rival of a law would change the cost."""
    mode, local = modes[k], freed(cluster, full, modes, k, part)
    laws = list(rivals(mode, part, drivers, cluster.most_coefficients(mode)))
    costs = local.minima([cluster.law_span(mode.basis, law) for law in laws])
    return dict(zip(laws, costs.tolist(), strict=True))


def _choose_scatter(
    cluster: Cluster, full: Quadratic, modes: list[Oscillator], k: int, part: int
) -> Law:
    """The scatter between hits with the largest marginal likelihood."""
    mode, n = modes[k], int(modes[k].present.sum())
    law = mode.laws[part]
    if n < 2:
        return law._replace(scatter=0.0)
    loose = [*modes[:k], with_law(mode, part, law._replace(scatter=1e6)), *modes[k + 1 :]]
    local, span = cluster.restricted(full, loose)
    size = len(span) // len(modes)
    rows = k * size + 2 * cluster.n_shared + 4 * np.flatnonzero(mode.present) + 2 + part
    local = local.profiled(span[rows].argmax(axis=1))
    values, axes = np.linalg.eigh(local.hessian)
    # What all the hits share belongs to the curve.
    values, axes = values[1:], axes[:, 1:]
    if not values[-1] > 0:
        return law._replace(scatter=0.0)
    values = np.maximum(values, 1e-10 * values[-1])
    effects = axes.T @ local.origin + axes.T @ local.gradient / values
    scatters = np.append(0.0, np.geomspace(0.3, 1e6, 70) / np.sqrt(values[-1]))
    variances = scatters[:, None] ** 2 + 1 / values
    costs = (effects**2 / variances + np.log(variances)).sum(axis=1) + PRICE * (scatters > 0)
    return law._replace(scatter=float(scatters[np.argmin(costs)]))


def _evidence(change: float, freedom: float) -> float:
    """A change of the cost as one of −2 log-likelihood, if the variance is that of the misfit.

    That variance has `freedom` degrees of freedom, and falls with the cost.
    """
    if not np.isfinite(freedom) or change > 0:
        return change
    return float(_EAGERNESS * freedom * np.log(max(1 + change / freedom, 0.03)))


def choose_laws(
    cluster: Cluster, full: Quadratic, modes: list[Oscillator], freedom: float
) -> list[Oscillator]:
    """About the present fit every candidate is a small linear regression."""
    # Any driver follows some misfit. One that is the cause removes much of it.
    modes, toll = list(modes), 0.6 * freedom if np.isfinite(freedom) else 0.0
    for k, mode in enumerate(modes):
        for part in () if mode.held else (1, 0):
            changes = law_costs(cluster, full, modes, k, part, list(cluster.drivers))
            scores = {
                law: _evidence(c, freedom) + law_price(law, mode) + toll * len(law.drivers)
                for law, c in changes.items()
            }
            modes[k] = with_law(modes[k], part, min(scores, key=scores.__getitem__))
            modes[k] = with_law(modes[k], part, _choose_scatter(cluster, full, modes, k, part))
    return modes


def _holds(trial: Point, point: Point, cluster: Cluster) -> bool:
    """Whether a change that is made for another reason than the fit leaves that about as good."""
    return trial.cost - point.cost < 4 * N_CELLS * len(cluster.lengths) * len(point.modes)


def _with_better_laws(
    cluster: Cluster, point: Point, full: Quadratic, freedom: float, tolerance: float
) -> Point:
    """The same point, unless other laws are chosen and then do fit better."""
    chosen = choose_laws(cluster, full, point.modes, freedom)
    laws = [
        (m, *pair)
        for m, n in zip(point.modes, chosen, strict=True)
        for pair in zip(m.laws, n.laws, strict=True)
    ]
    if all(
        old[:2] == new[:2] and abs(old.scatter - new.scatter) <= 0.4 * new.scatter
        for _, old, new in laws
    ):
        return point
    trial = _adopt(cluster, point, full, chosen)
    if trial is None:
        return point
    trial = cluster.minimize(trial, tolerance)[0]
    if not all(_is_allowed(old.form, cluster.most_coefficients(mode)) for mode, old, _ in laws):
        return trial if _holds(trial, point, cluster) else point
    extra = sum(law_price(new, mode) - law_price(old, mode) for mode, old, new in laws)
    if any(len(new.drivers) < len(old.drivers) for _, old, new in laws) and _holds(
        trial, point, cluster
    ):
        return trial
    # A prior's own volume is not in the cost, and is worth a few units for each hit.
    slack = PRICE * len(cluster.lengths) * sum(old.scatter != new.scatter for _, old, new in laws)
    return trial if _evidence(trial.cost - point.cost, freedom) + extra < slack + 1 else point


def _adopt(
    cluster: Cluster, point: Point, full: Quadratic, modes: list[Oscillator]
) -> Point | None:
    """The modes on their laws: at the linearised optimum, or as near to the present as they can."""
    local, span = cluster.restricted(full, modes)
    best = cluster.stepped(point, modes, span @ (local.origin + local.step()))
    if best is not None and best.cost < point.cost + PRICE:
        return best
    local = cluster.restricted(replace(full, gradient=0 * full.gradient), modes)[0]
    near = cluster.stepped(point, modes, span @ (local.origin + local.step()))
    return min(filter(None, (best, near)), key=lambda point: point.cost, default=None)


def _choose_shapes(cluster: Cluster, point: Point) -> Point:
    """Let a mode's shape change with its amplitude, if that lowers the criterion."""
    for k, mode in enumerate(point.modes if point.linear.shape[1] > 1 else []):
        at = _SHAPE_POWERS.index(mode.powers)
        for powers in _SHAPE_POWERS[max(at - 1, 0) : at] + _SHAPE_POWERS[at + 1 : at + 2]:
            modes = list(point.modes)
            modes[k] = replace(modes[k], powers=powers)
            trial = cluster.evaluate(modes)
            if trial and trial.cost + price(modes[k]) < point.cost + price(point.modes[k]):
                point = trial
    return point


def amplitude_range(mode: Oscillator, lengths: Array, variance: float) -> AmplitudeBasis:
    """From where the mode is lost in noise of this variance, or the record ends, to its top."""
    orbit = mode.orbit
    inside = (orbit.times < lengths[:, None]) & mode.present[:, None]
    r, rate = np.exp(orbit.logs.real[inside]), np.abs(orbit.rates.real[inside])
    # The amplitude is measured over a quarter of its decay time.
    duration = np.minimum(0.25 / (rate + 1e-300), lengths.max())
    clear = r**2 * duration > 2 * 8**2 * variance
    bottom = max(r[clear].min(initial=r.max() / 3), r.min(), r.max() / _DEEPEST)
    return AmplitudeBasis(float(bottom), float(r.max()))


def _rebased(cluster: Cluster, point: Point, noise: Noise) -> Point:
    """On knots that cover the amplitudes which the modes are now known to have."""
    modes, changed = [], False
    for mode in point.modes:
        old, new = mode.basis, amplitude_range(mode, cluster.lengths, noise.floor[mode.reference])
        depth = np.log(new.top / new.bottom) + 1e-3
        off = abs(np.log(new.top / old.top)) > 0.015 * min(depth, 2.0)
        off |= abs(np.log(new.bottom / old.bottom)) > 0.1 * depth
        modes.append(mode.rebased(new) if off else mode)
        changed |= off
    moved = cluster.evaluate(modes) if changed else None
    if moved is None:
        return point
    trial = _adopt(cluster, moved, cluster.linearized(moved)[0], moved.modes)
    if trial is not None and not _holds(trial, point, cluster):
        trial = cluster.minimize(trial, PRICE)[0]
    return trial if trial is not None and _holds(trial, point, cluster) else point


def _roughness(mode: Oscillator, cluster: Cluster) -> tuple[float, float]:
    """A weak prior, which only keeps a curve from running wild where few samples hold it."""
    decay, frequency = np.abs(mode.coefficients.real), mode.coefficients.imag
    typical = max(float(np.quantile(decay, 0.7)), 0.3 / cluster.times[-1])
    return typical, max(typical, float(np.ptp(np.quantile(frequency, [0.2, 0.8]))) / 4)


def polish(
    cluster: Cluster, modes: list[Oscillator], choose: bool = True
) -> tuple[Point, Noise] | None:
    """Fit the modes, weight them by their residual, and choose their laws, until all settles.

    None if that fails, as it may from a wild guess.
    """
    try:
        return _polished(cluster, modes, choose)
    except np.linalg.LinAlgError:
        return None


def _polished(
    cluster: Cluster, modes: list[Oscillator], choose: bool
) -> tuple[Point, Noise] | None:
    point = cluster.evaluate(modes)
    if point is None:
        return None
    noise = estimate_noise(cluster, point)
    for _ in range(_MOST_ROUNDS):
        cluster.weights, before = noise.weights, noise.level
        cluster.roughness = {mode.key: _roughness(mode, cluster) for mode in point.modes}
        point = _rebased(cluster, cluster.solved(point), noise)
        # Where the model's own misfit rules, the last few units of the cost mean nothing.
        tolerance = 2.0 * len(cluster.lengths) if noise.excess.any() else 0.5
        start, full = cluster.minimize(point, tolerance)
        point, reference = start, point.modes[0].reference
        if choose:
            rules = noise.level[reference] > 10 * noise.floor[reference]
            freedom = (
                2.0 * sum(c.used.sum() for c in noise.cells) * noise.excess.sum()
                if rules
                else np.inf
            )
            point = _choose_shapes(
                cluster, _with_better_laws(cluster, point, full, freedom, tolerance)
            )
        settled = point is start
        noise = estimate_noise(cluster, point)
        change = np.abs(np.log(noise.level / before)).max()
        if change < (0.7 if settled else 0.25):
            break
    cluster.weights = noise.weights
    return cluster.solved(point), noise
