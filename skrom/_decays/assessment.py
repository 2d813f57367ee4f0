"""One mode of a modal fit: its laws with their errors, and what the fit says against them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .baseband import Baseband
from .basis import N_BASIS, AmplitudeBasis
from .envelope import Envelope, measure
from .exchange import driver_of
from .growth import is_steady, on_orbits
from .laws import Law, fit_law
from .modal_model import ModalModel
from .refined import RefinedMode
from .variable_projection import Fit, rate_variance
from .waves import Wave, following

# What swings fewer times than this, while it can be measured, is no mode.
_FEWEST_CYCLES = 1.5
# A curve reaches this far below its top at most.
_DEEPEST = 300.0
# Records only approach a limit cycle, so a curve must go this share further to cross zero damping.
BEYOND_CYCLE = 0.02
# Ambient forcing rules where it adds this variance to log r in a decay time: 2.5 times its own RMS.
_AMBIENT_LIMIT = 0.16
# How far decay rate and frequency usually differ between hits, as shares of the decay rate
_USUAL_SCATTER = 0.15, 2.0
# A driver can be told from the mode itself if this share of its r² is no function of the mode's r.
_SEPARABLE, _MOST_DRIVERS = 0.15, 3
# The spline basis, the steps in time and the harmonics left out blur this share of a change.
_RESOLUTION = 1e-3
# A few powers of r follow a harmonic, a shift or a change of shape to within this share.
_TONE_ERROR = 0.05
# A neighbour with less than this share of the energy can do less of a mode's part.
_RIVAL = 0.1
# A channel is set aside if the model misses this share of the mode there, and far less elsewhere.
_SPOILED = 0.05
# Of the amplitude of a mode that wanders. More than that is not of the mode's own making.
_LARGEST_HARMONIC, _LARGEST_SHIFT = 0.25, 0.05
# A mode with this share of the energy is all but alone.
_ALONE = 0.8


class Assessment(NamedTuple):
    mode: RefinedMode
    misfit: float  # beyond the noise, as a share of the mode's motion
    prominence: float  # its energy over that of the residual beside it
    driver: int | None  # the key of a lower mode that feeds it
    spoiled: list[int]  # the channels that hardly count
    bent: bool  # whether it, or a mode that overlaps it, is nonlinear
    overlap: float  # the largest correlation with a mode that is not far weaker


def _root(covariance: Array) -> Array:
    """Rows whose outer products sum to it, whatever the scales of its variables."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-12 * values[-1]
    return (axes[:, kept] * np.sqrt(values[kept])).T * scale


def _basis_of(found: Envelope, self_excited: bool) -> AmplitudeBasis:
    """From where the mode is lost in the noise, or the record ends, to its top."""
    rows, log_r = found.used.any(axis=1), found.logs.real
    times, logs = found.track.times, found.track.logs.real
    first = found.used.argmax(axis=1)
    # A flexible track may overshoot at its very start, so the first cells have a say too.
    at = np.arange(len(first))[:, None], np.minimum(first[:, None] + [0, 1], log_r.shape[1] - 1)
    slope = np.diff(log_r[at])[:, 0] / (np.diff(found.times[at])[:, 0] + 1e-300)
    start = found.edges[first]
    earlier = log_r[at][:, 0] + 1.15 * slope * (times[start] - found.times[at][:, 0])
    top = np.minimum(logs[np.arange(len(first)), start], earlier + 0.01)[rows].max()
    top = max(top, log_r[found.used].max() - np.sqrt(found.variance[found.used].min()))
    # The amplitude is measured over a quarter of its decay time, to an eighth of itself.
    shares = np.abs(np.gradient(log_r, axis=1)) * 4
    clear = found.used & (found.variance * np.minimum(shares, 1) < 8.0**-2)
    bottom = max(log_r[clear].min(initial=top - 1e-3), top - np.log(_DEEPEST))
    beyond = BEYOND_CYCLE * self_excited
    return AmplitudeBasis(float(np.exp(bottom - beyond)), float(np.exp(top + beyond)))


def _drivers(model: ModalModel, wave: Wave, found: Envelope) -> Array:
    """The r² of the strongest other modes, as far as varied hits tell them from the mode's own."""
    log_r, times, drivers = found.track.logs.real, found.track.times, []
    last = np.where(found.used, found.times, -1).max(axis=1)
    inside = times < last[:, None]
    own = np.vander(np.exp((log_r[inside] - wave.top) / 2), 6)
    for other in [m for m in model.modes if m.key != wave.key][:_MOST_DRIVERS] * (len(last) > 1):
        values = np.exp(2 * np.minimum(other.track.at(times)[0].real - other.top, 0))
        rest = values[inside] - own @ np.linalg.lstsq(own, values[inside], rcond=None)[0]
        if rest.std() > _SEPARABLE * values[inside].std() and other.energy > 1e-3 * wave.energy:
            drivers.append(values)
    return np.moveaxis(np.reshape(drivers, (-1, *log_r.shape)), 0, -1)


def _laws(
    model: ModalModel, wave: Wave, found: Envelope, self_excited: bool
) -> tuple[Envelope, AmplitudeBasis, list[Law]] | None:
    """Of the decay rate and the frequency, from the cells in which the hit's motion rules."""
    line, drivers = wave.line, _drivers(model, wave, found)
    rate = max(abs(wave.rate.real), 0.3 * line.width)
    if wave.may_grow:  # Most of its energy is where its rate is zero.
        rate = max(rate, np.abs(found.track.rates.real[:, found.edges][found.used]).max() / 2)
    for _ in range(2):
        basis = _basis_of(found, self_excited)
        found = found.until(
            (found.logs.real < np.log(basis.bottom) - 0.2)
            & (found.track.rates.real[:, found.edges] < 0)
        )
        pairs = found.used[:, 1:] & found.used[:, :-1]
        cycles = (np.diff(found.logs.imag) * pairs).sum(axis=1).max() / (2 * np.pi)
        if pairs.sum() < 3 or cycles < _FEWEST_CYCLES:
            return None
        fit = partial(fit_law, basis=basis, drivers=drivers, rate=rate + 1j * line.frequency)
        turning = partial(fit, part=found.logs.imag, scatter=_USUAL_SCATTER[1])
        decay = fit(found, found.logs.real, scatter=_USUAL_SCATTER[0], stiff=wave.may_grow)
        laws = [decay, turning(found)]
        if wave.may_grow and (along := on_orbits(found, basis, laws[0].coefficients)):
            rigid = turning(along, walks=False).coefficients
            gap = rigid - laws[1].coefficients
            covariance = laws[1].covariance + np.outer(gap, gap)
            laws[1] = laws[1]._replace(coefficients=rigid, covariance=covariance)
        ambient = np.maximum(laws[0].ambient, laws[1].ambient) > _AMBIENT_LIMIT * rate
        shorter = found.until(ambient)
        if not ambient.any() or shorter.used.sum(axis=1).max() < 6:
            break
        found = shorter
    return found, basis, laws


def _terms(model: ModalModel, wave: Wave, exact: bool) -> list[tuple[int, float, Array]]:
    """(harmonic, power of r, weights) of the mode itself, its harmonics and its mean shift."""
    terms = [(1, power, row) for power, row in zip(wave.powers, wave.shape, strict=True)]
    top = np.exp(wave.top)
    for tone in (following(t, model.waves) for t in model.tones_of(wave.key) if len(t.recipe) == 1):
        shape = tone.shape.conj() if tone.mirrored else tone.shape
        # A large tone may rather be another mode there, which this one drives.
        minor = (
            abs(top ** np.array(tone.powers) @ shape[:, wave.reference]) < _LARGEST_HARMONIC * top
        )
        if minor or (exact and all(other.recipe for other in model.cluster(tone))):
            terms += [
                (tone.recipe[0][1], p, row) for p, row in zip(tone.powers, shape, strict=True)
            ]
    shifts = {p: row for (owner, p), row in model.background.shifts.items() if owner == wave.key}
    # The shift that comes with growth is plain beside a smaller drift.
    size = np.linalg.norm(sum(row * top**p for p, row in shifts.items()))
    if wave.may_grow and size > np.linalg.norm(model.background.drift):
        terms += [(0, power, row + 0j) for power, row in shifts.items()]
    elif shifts and not model.drifts:
        moved = sum(np.abs(row) * top ** (p - 1) for p, row in shifts.items())
        # Several modes can share out the slow part of the blow in any way.
        alone = wave.energy > _ALONE * sum(mode.energy for mode in model.modes)
        own = moved < (1.0 if exact and alone else _LARGEST_SHIFT) * np.abs(wave.shape[0]).max()
        terms += [(0, power, own * row + 0j) for power, row in shifts.items()]
    return terms


def _shape_errors(band: Baseband, fit: Fit, level: float) -> Array:
    """Independent errors of the first wave's shape, in all but its reference channel."""
    wave, errors = fit.waves[0], []
    n = len(wave.powers)
    for channel, covariance in enumerate(fit.projection.inverse[:, :n, :n]):
        if channel != wave.reference:
            values, axes = np.linalg.eigh(covariance * level / 2)
            rows = (axes * np.sqrt(np.maximum(values, 0))).T
            errors.append(
                np.vstack([rows, 1j * rows])[..., None] * np.eye(len(wave.shape.T))[channel]
            )
    return np.concatenate([np.empty((0, *wave.shape.shape)), *errors])


def _misfit_by_amplitude(found: Envelope) -> Array:
    """Rows of (r, the residual beyond the noise as a share of the mode), by rising r."""
    beyond = np.sqrt(np.maximum(np.abs(found.misfit) ** 2 - 10 * found.variance, 0))[found.used]
    r = np.exp(found.logs.real[found.used])
    n_groups = max(len(r) // int(found.used.any(axis=1).sum()) // 3, 1)
    groups = np.array_split(np.argsort(r), n_groups)
    return np.array([[np.median(part[rows]) for part in (r, beyond)] for rows in groups])


def assess(
    model: ModalModel, wave: Wave, spans: Array, components: Array, self_excited: bool = False
) -> Assessment | None:
    """`wave` may be absent from some decays of its namesake in the model. None if it is too faint.

    `spans` are the decays' places in the recordings, and `components` takes the fitted channels to
    the signal's own.
    """
    cluster = sorted(model.cluster(model.waves[wave.key]), key=lambda w: bool(w.recipe))
    band = model.band(cluster)
    fit = Fit(cluster, band.project(cluster, [band.basis(w) for w in cluster]))
    residual, signal = fit.projection.residual, fit.signal(0)
    found = measure(band, wave, residual)
    if not found.used.any() or (fitted := _laws(model, wave, found, self_excited)) is None:
        return None
    found, basis, laws = fitted
    level, _, noise = band.level(residual, signal)
    coefficients = laws[0].coefficients + 1j * laws[1].coefficients
    # The laws know nothing of neighbours, nor of noise that is too narrow for a few cells to show.
    unit_variance, rows = rate_variance(band, fit), []
    shares = wave.track.energy_shares(model.lengths) * (wave.track.times + 0.5)
    mean = np.tensordot(shares / shares.sum(), basis.design(wave.track.logs.real), 2)
    for law, unit in zip(laws, (1, 1j), strict=True):
        # The misfit beside the mode widens its interval, up to twice.
        own = mean @ law.covariance @ mean
        least = min(
            (level + max(level - 2 * noise, 0)) * unit_variance, 4 * own + noise * unit_variance
        )
        lacking = np.sqrt(max(least - own, 0)) * np.ones(N_BASIS)
        blur = _RESOLUTION * (law.coefficients - law.coefficients[0])
        rows.append(unit * np.vstack([_root(law.covariance), lacking, blur]))
    errors = np.vstack(rows)

    window = np.abs(signal) ** 2 + 1e-300
    beyond = np.sum(
        window
        / window.sum(axis=(0, 1))
        * (np.abs(residual) ** 2 - 1.5 * band.noise)
        * band.counts[..., None],
        axis=(0, 1),
    )
    size = np.sum(window**2 / window.sum(axis=(0, 1)) * band.counts[..., None], axis=(0, 1))
    misfits = np.sqrt(np.maximum(beyond, 0) / (size + 1e-300))
    misfit = float(misfits[wave.reference])
    spoiled = (misfits > max(_SPOILED, 4 * misfit)) & (
        wave.energies.sum(axis=0) > 0.01 * wave.energy
    )
    terms = _terms(model, wave, misfit < 0.01)
    harmonics, powers, weights = map(np.array, zip(*terms, strict=True))
    shape_errors = _shape_errors(band, fit, max(level, 1.0))
    shape_errors = np.pad(shape_errors, [(0, 0), (0, len(terms) - len(wave.powers)), (0, 0)])
    rough = _TONE_ERROR * weights * (np.arange(len(weights)) > 0)[:, None]
    shape_errors = np.concatenate([shape_errors, [rough, rough * (powers - harmonics)[:, None]]])
    present = found.used.any(axis=1)
    starts, rates = (part[present, 0] for part in wave.track.at(np.zeros(1)))
    mode = RefinedMode(
        bottom=basis.bottom,
        top=basis.top,
        reached=basis.top,
        coefficients=coefficients,
        harmonics=harmonics,
        powers=powers.astype(float),
        weights=weights,
        components=components,
        coefficient_errors=np.pad(errors, [(0, len(shape_errors)), (0, 0)]),
        weight_errors=np.pad(shape_errors, [(len(errors), 0), (0, 0), (0, 0)]),
        misfit=_misfit_by_amplitude(found),
        decays=spans[present],
        starts=starts,
        rates=rates,
        frequency=wave.line.frequency,
        laws=(laws[0].name, laws[1].name),
        self_excited=self_excited,
        settles=wave.may_grow
        and any(is_steady(x, 2 * np.pi / wave.line.frequency) for x in model.decays),
    )
    rivals = {
        w: wave.correlation(w) * min(w.energy / (_RIVAL * wave.energy), 1)
        for w in cluster[1:]
        if not w.recipe
    }
    overlap = max(rivals.values(), default=0.0)
    # Laws side by side are harder to tell apart than poles.
    bent = not all(w.is_linear for w in (wave, *rivals))
    prominence = float(np.sum(window * band.weights) / level)
    driver = driver_of(model, wave, found)
    return Assessment(
        mode, misfit, prominence, driver, np.flatnonzero(spoiled).tolist(), bent, overlap
    )
