"""Where each decay is free and unclipped: from where its residual looks like the rest."""

import numpy as np
from scipy import ndimage

from .._foliation.linear import screening
from .._typing import Array
from .basis import Form
from .decomposition import OVERLAP, Decomposition
from .oscillator import Law
from .selection import PRICE, rivals, with_law
from .tones import cells_along, orbit_of
from .wander import Regression, measure

# Peaks that are lowered by less than this share bend the damping by a few percent at most: at a
# rail, and in a sensor that gives way gradually.
_LEAST_COMPRESSION, _GENTLE_COMPRESSION = 0.008, 0.025
_N_KINKS = 12
_BESIDE_A_STEP = (Form((0,)), Form((0, 2)), Form((0, 1)), Form((0, 1, 2)), Form((0, -1, 1)))
_JUMP_CONTRAST = 3.0
_LEEWAY = 0.1


def release(x: Array, period: float) -> int:
    """The sample after a build-up or a driven plateau; zero if the decay starts at once."""
    size = max(round(2 * period), len(x) // 400, 4)
    if len(x) < 8 * size:
        return 0
    blocks = x[: len(x) // size * size].reshape(-1, size, x.shape[1])
    return size * screening.release(np.sqrt(blocks.var(axis=1).sum(axis=1)))


def saturated_until(model: Decomposition) -> Array:
    """For each decay, where a recorder stops flattening its peaks.

    A softening structure flattens an acceleration's peaks too, but it then shifts the frequency by
    more than that, and the effect fades only as the square of the amplitude.
    """
    key = model.by_energy[0]
    mode, measured = model.modes[key], model.without([*model.modes, *model.tones])
    fitted = measured - model.without(list(model.tones))
    span = min(mode.orbit.span, len(measured[0]))
    slowest = min(model.lines[k].frequency for k in model.by_energy[:2])
    size = max(round(4 * np.pi / slowest), span // 150, 24)
    until = np.zeros(len(measured), dtype=int)
    for decay, channel in np.ndindex(len(measured), measured.shape[2]):
        n = min(model.lengths[decay], span) // size
        if n < 5:
            continue
        x, y = (part[decay, : n * size, channel].reshape(n, size) for part in (fitted, measured))
        peak = np.abs(x).max(axis=1) + 1e-300
        lowered = np.ptp(y, axis=1) < np.ptp(x, axis=1)
        x, y = x / peak[:, None], (y - y.mean(axis=1, keepdims=True)) / peak[:, None]
        x = x - x.mean(axis=1, keepdims=True)
        cube, y = (
            p - x * (np.sum(p * x, 1) / (np.sum(x * x, 1) + 1e-300))[:, None] for p in (x**3, y)
        )
        norm = np.sum(cube**2, axis=1) + 1e-300
        compression = -np.sum(cube * y, axis=1) / norm
        explained, total = compression**2 * norm, np.sum(y**2, axis=1) + 1e-300
        clear = (compression > _LEAST_COMPRESSION) & (explained > max(0.15, 12 / size) * total)
        worst = int(np.argmax(compression * clear * (peak > 0.8 * peak.max())))
        if not clear[worst] or compression[worst] < 3 * _LEAST_COMPRESSION or not lowered[worst]:
            continue
        # Beats spare a cell here and there.
        cells = np.flatnonzero(clear & (np.arange(n) >= worst) & (peak > 0.3 * peak.max()))
        cells = cells[: 1 + np.argmax(np.diff(cells, append=2 * n + 5) > 4)]
        stop = cells[-1] + 1
        if stop > 0.85 * n:
            continue
        faded = cells[compression[cells] > compression[worst] / 4][-1] + 1
        mode = model.modes[max(model.modes, key=lambda k: np.sum(model.parts[k][decay] ** 2))]
        frequency = np.interp(
            size * np.array([worst, n]), mode.orbit.times, mode.orbit.rates[decay].imag
        )
        shift = abs(frequency[0] / frequency[1] - 1)
        abrupt = peak[faded] > 0.72 * peak[worst] and compression[worst] > max(0.08, shift)
        # Gentle saturation is most of the residual. A weak mode near the harmonic comes and goes.
        plain = np.median((explained / total)[worst : worst + 3]) > 0.5
        if not abrupt and plain and compression[worst] > max(6 * shift, 2 * _GENTLE_COMPRESSION):
            stop = cells[compression[cells] > _GENTLE_COMPRESSION][-1] + 1
        elif not abrupt:
            continue
        until[decay] = max(until[decay], (stop + 0.5) * size)
    return until


def free_span(model: Decomposition) -> tuple[Array, Array]:
    """For each decay, until when its strongest mode was fed, and from when it was stopped.

    A step in time in the decay rate competes with the curves that depend on the amplitude.
    """
    key, first, stop = model.by_energy[0], np.zeros_like(model.lengths), model.lengths
    others = [other for other in model.modes if other != key]
    near = sum(model.energies[other] for other in model.cluster_of(key)[1:])
    # A shaker drives one mode, and with a close neighbour a beat would look like that.
    alone = model.energies[key] > max(1.5 * sum(model.energies[k] for k in others), 20 * near)
    if not alone or model.modes[key].laws[0].form.n_coefficients == 1:
        return first, stop
    model = model.copy()
    # A step has sidebands, which may have been taken for modes.
    for other in model.neighbours(model.lines[key], 3 * OVERLAP):
        if model.energies[other] < 0.01 * model.energies[key]:
            model.remove(other)
    if (found := model.point_of(key)) is None:
        return first, stop
    cluster, point, noise = found
    n, nodes = cluster.n_blocks, np.arange(cluster.n_blocks + 1)
    hits = [np.ones_like(first), *(np.eye(len(first), dtype=int) if 1 < len(first) <= 5 else ())]
    # (the node, whether the step is before it or after it, the decays)
    steps = [
        (k, 1, row)
        for k in np.unique(np.geomspace(1, n / 4, 2 * _N_KINKS).astype(int))
        for row in hits
    ]
    steps += [
        (k, -1, row) for k in np.linspace(n / 4, n - 3, 2 * _N_KINKS).astype(int) for row in hits
    ]
    for k, (node, side, row) in enumerate(steps):
        cluster.drivers[-1 - k] = np.outer(row, np.clip(side * (node - nodes) + 0.5, 0, 1))
    mode, regression = point.modes[0], Regression(cluster, point, measure(cluster, point, noise), 0)
    if regression.n_steps < 12:
        return first, stop
    laws = rivals(
        with_law(mode, 0, Law()),
        0,
        [-1 - k for k in range(len(steps))],
        cluster.most_coefficients(mode),
    )
    laws = (law for law in laws if not law.drivers or law.form in _BESIDE_A_STEP)
    fits = regression.plain_fits(laws)
    best = min((law for law in fits if law.drivers), key=lambda law: fits[law][0])
    smooth = min((law for law in fits if not law.drivers), key=lambda law: fits[law][0])
    # A curve that needs many coefficients to beat the step is drawing that step.
    if fits[best][0] + PRICE * (1 if smooth.form.n_coefficients < 6 else -3) > fits[smooth][0]:
        return first, stop
    node, side, row = steps[-1 - min(best.drivers)]
    rate = np.median(np.abs(mode.coefficients.real))
    if side * fits[best][1][-1] < 0.3 * rate:
        return first, stop
    if side > 0:
        return row * (node + 1) * cluster.step, stop
    return first, np.where(row, np.minimum(stop, (node - n // 20) * cluster.step), stop)


def jumps(model: Decomposition) -> Array:
    """For each decay, where its strongest mode's phase or amplitude steps, or else zero.

    That is a gap in time or a light second hit, which noise can hide from a look at the samples.
    """
    mode = model.modes[model.by_energy[0]]
    cells = cells_along(mode.orbit, model.without([mode.key]), model.lengths, mode.orbit.span)[0]
    size = min(mode.orbit.span, model.lengths.max()) / cells.used.shape[1]
    found = np.zeros(len(model.lengths), dtype=int)
    for decay in np.flatnonzero(cells.used.sum(axis=1) > 24):
        z = cells.amplitude[decay, cells.used[decay], mode.reference] + 1e-300
        steps = np.log(z[2:] / z[:-2])
        trend = [
            ndimage.median_filter(part, 9, mode="nearest") for part in (steps.real, steps.imag)
        ]
        steps = np.abs(steps - trend[0] - 1j * trend[1])
        before, after = screening.neighbour_maximum(steps, 8, 2)
        lone = (steps > _JUMP_CONTRAST * np.maximum(before, after)) & (steps > 0.08)
        lone &= np.abs(z[:-2]) > 0.05 * np.abs(z).max()
        lone[:4] = lone[-8:] = False
        if lone.any():
            found[decay] = (np.argmax(steps * lone) + 1.5) * size
    return found


def _first_like_the_rest(errors: Array, variance: Array) -> int:
    """The change point, from which errors of shape (n, n_channels) have about this variance."""
    surprise = np.minimum((errors**2 / variance).mean(axis=1), 100.0) - 2.5
    return int(np.argmax(np.append(0.0, np.cumsum(surprise))))


def _local_variance(model: Decomposition, decay: int, first: int, n: int) -> Array:
    part = model.residual[decay, first : min(first + n, model.lengths[decay])]
    return np.mean(part**2, axis=0) + 1e-8


def _reach(model: Decomposition) -> int:
    """Samples over which the residual's size is compared."""
    line = model.lines[model.by_energy[0]]
    return round(max(min(6 * np.pi / line.frequency, 1 / line.width), 30))


def doubtful_start(model: Decomposition) -> int:
    """How long a hammer may still act. Flexible curves would bend to follow that."""
    line = model.lines[model.by_energy[0]]
    return int(min(2 * np.pi / line.frequency + 4, 0.25 / line.width, model.lengths.min() / 8))


def earlier_by(model: Decomposition, before: list[Array]) -> Array:
    """How many of the samples `before` each decay the model explains, when it is run backwards."""
    gained, longest = np.zeros(len(before), dtype=int), max(map(len, before))
    times = np.arange(-longest, 0)
    waves = [(m.orbit, m.powers, m.shape) for m in model.modes.values()]
    waves += [(orbit_of(r, model.modes), t.powers, t.shape) for r, t in model.tones.items()]
    signal = (
        np.zeros((len(before), longest, model.signals.shape[2])) + model.background.signal[:, :1]
    )
    for orbit, powers, shape in waves:
        logs = orbit.at(times)[..., None]
        signal += (np.exp(np.minimum(logs.real * powers, 30) + 1j * logs.imag) @ shape).real
    # A curve that bends is known less well above the amplitudes that it was fitted to.
    leeway = np.zeros_like(signal)
    for mode in (mode for mode in model.modes.values() if not mode.is_linear):
        log_r = np.minimum(mode.orbit.at(times).real, 10)
        risen = np.clip(log_r - mode.orbit.logs[:, :1].real, 0, 0.3) * np.exp(log_r)
        # The fewer cycles there are in a decay time, the less its bend is known.
        risen *= min(-2 * mode.coefficients[-1].real / mode.coefficients[-1].imag, _LEEWAY)
        leeway += (risen[..., None] * np.abs(mode.shape[0])) ** 2
    for decay, x in enumerate(before):
        errors = x - signal[decay, longest - len(x) :]
        variance = (
            _local_variance(model, decay, 0, _reach(model)) + leeway[decay, longest - len(x) :]
        )
        gained[decay] = len(x) - _first_like_the_rest(errors, variance)
    return gained
