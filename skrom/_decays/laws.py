"""Decay rate and frequency against amplitude, by generalised least squares with process noise.

No real structure repeats one law exactly. A fit that takes every misfit for independent noise bends
its curves to follow the wander, and is far too sure of them. So the steps of the measured log r and
θ are regressed on the laws with this noise: the sensor's, random walks, and a rate that differs
between hits. Steps make the covariance tridiagonal, but for the last, which has rank one.

Many forms of law compete, each with a normal prior of unknown size. The result is their Bayesian
model average (Hoeting, Madigan, Raftery and Volinsky, Statist. Sci. 14:382, 1999). It changes
smoothly with the data, and where these say little of a trend, its band says so.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import lapack

from .._typing import Array
from .basis import N_BASIS, AmplitudeBasis, n_turns
from .envelope import Envelope
from .track import integral, midpoints

# The rate of a walk's variance goes as one of these powers of r: ambient forcing, a steady drift,
# the mode's own nonlinearity, and the unrest just after the hit.
_WALK_POWERS = (-2, 0, 2, 6)
# The sources of noise are the sensor, a ripple on the mode, the walks, and the hits' scatter.
_AMBIENT, _N_SOURCES = 2, 3 + len(_WALK_POWERS)
# A source beyond the sensor costs this in minus twice the log-probability, as forms do below.
_SOURCE_PENALTY, _DRIVER_PENALTY = 2.0, 10.0
_N_SIZES = 14
# No form is exactly true, so the weights are tempered by this factor.
_LENIENCY = 1.5
# Of a series: at first, and if that wiggles
_N_TERMS = 10, 2
# Records dwell on a limit cycle, where more terms would flatten the decay rate about its zero.
_N_STIFF_TERMS = 4
# A law turns if it goes back by this share of the decay rate, or of its own range.
_TURN = 0.04
# No logarithm is taken to be more precise than this.
_LEAST_DEVIATION = 1e-5


class Forms(NamedTuple):
    """Priors on a law's variation: its coefficients are `factors` times standard normal numbers."""

    factors: Array  # (n_forms, n_coefficients, n_terms)
    penalties: Array
    names: list[str]


class Law(NamedTuple):
    coefficients: Array  # on the amplitude basis
    covariance: Array
    name: str  # of the likeliest form
    ambient: Array  # in each cell, the variance that ambient forcing adds in a sample


def forms_for(basis: AmplitudeBasis, n_cycles: float, n_terms: int, steep: bool) -> list[Forms]:
    """The last two batches add detail to the others, which between them follow any law.

    A law that changes within a cycle or two would follow anything, so sharp forms need `n_cycles`.
    A knee is tried only if the decay rate is `steep`.
    """
    r = np.exp(basis.grid) / basis.top

    def unit(x: Array) -> Array:
        return (2 * x - x.max() - x.min()) / np.ptp(x)

    def series(power: float, ratio: float) -> tuple[Array, float, str]:
        terms = legvander(unit(r**power), n_terms)[:, 1:] * ratio ** np.arange(n_terms)
        return terms, 8 + 12 * ratio, f"series in r^{power:g}"

    def batch(forms: list[tuple[Array, float, str]]) -> Forms:
        values = np.zeros((len(forms), len(r), max(form[0].shape[1] for form in forms)))
        for padded, form in zip(values, forms, strict=True):
            padded[:, : form[0].shape[1]] = form[0]
        return Forms(
            basis.interpolate(values), np.array([f[1] for f in forms]), [f[2] for f in forms]
        )

    sharpest = 0.25 if n_cycles < 8 else 0.5
    few = [series(1, 0.1), series(0.4, sharpest)]
    many = [series(p, q) for p in (2, 1, 0.5) for q in (0.03, 0.12, 0.35)] + [
        series(0.1, 0.25),
        series(0.25, 0.5),
    ]
    # Smooth systems, drag, microslip and dry friction
    simple = [(0 * r[:, None], 0.0, "constant")]
    for power, penalty in [(2, 2), (1, 3), (1.5, 6), (0.75, 6), (0.5, 5), (0.25, 6), (-1, 5)]:
        simple.append((unit(r**power)[:, None], penalty, f"constant plus r^{power:g}"))
    for share in (0.02, 0.3):
        terms = np.column_stack([unit(1 / r), share * unit(r), share / 3 * unit(r**2)])
        simple.append((terms, 9.0, "constant plus r^-1, r, r^2"))
    # A joint that starts to slip all at once. A series would ring beside such a step.
    knees = [
        (
            np.column_stack([np.tanh(slope * np.log(r / r[0] ** (1 - at))), 0.2 * unit(r)]),
            24.0,
            "constant with a knee",
        )
        for at in np.linspace(0.15, 0.9, 31)
        for slope in (2, 4.5, 10)
    ]
    return [batch(few), *[batch(knees)][: int(steep and n_cycles > 8)], batch(many), batch(simple)]


class _Regression:
    """Of the steps of one part of the logarithm, from which each decay's start drops out.

    The columns are the duration, the integrals of the basis and of the drivers, and the step.
    """

    def __init__(self, found: Envelope, basis: AmplitudeBasis, drivers: Array, part: Array) -> None:
        track, pairs = found.track, found.used[:, 1:] & found.used[:, :-1]
        self.decay, cell = np.nonzero(pairs)
        self.cell, self.firsts = cell, np.flatnonzero(np.diff(self.decay, prepend=-1))
        log_r = track.logs.real
        relative = np.clip(log_r - np.log(basis.top), np.log(basis.bottom / basis.top) - 0.2, 0)
        clocks = np.exp(relative[..., None] * _WALK_POWERS)
        rates = np.concatenate([clocks, basis.design(log_r), drivers], axis=2)
        sums = found.averaged(midpoints(integral(rates, track.step), rates, track.step))
        steps = np.diff(np.dstack([sums, part]), axis=1)[pairs]
        clocks, design, y = np.split(steps, [len(_WALK_POWERS), -1], axis=1)
        self.durations = np.diff(found.times)[pairs]
        design = np.column_stack([self.durations, design])
        # The sums of squares are formed of what a first fit leaves, as rounding would swamp that.
        variance = found.variance + _LEAST_DEVIATION**2
        early, late = variance[:, :-1][pairs], variance[:, 1:][pairs]
        root = (early + late)[:, None] ** -0.5
        mean = np.eye(design.shape[1], 1) * y.sum() / self.durations.sum()
        self.origin = (
            mean + np.linalg.lstsq(root * design, root * (y - design @ mean), rcond=1e-6)[0]
        )
        self.columns = np.hstack([design, y - design @ self.origin])
        joined = np.append((np.diff(self.decay) == 0) & (np.diff(cell) == 1), False)
        # The diagonal and the off-diagonal of each source, at the size of the sensor's noise
        self.diagonals = np.array([early + late, 2 + 0 * late, *np.abs(clocks).T + 1e-300])
        self.beside = np.array([-late * joined, -1.0 * joined, *0 * clocks.T])
        typical = np.quantile((early + late) / self.diagonals, 0.1, axis=1)[:, None]
        self.diagonals, self.beside = self.diagonals * typical, self.beside * typical
        self.scatter = np.quantile((early + late) / self.durations**2, 0.1)
        self.repeats, self.usual_scatter = 1.0, np.inf

    def _solved(self, sources: Array, columns: Array) -> tuple[Array, Array]:
        """The inverse tridiagonal covariances times columns, and their log-determinants."""
        diagonal, beside = (sources[:, :-1] @ part for part in (self.diagonals, self.beside))
        pivots, factors, _ = lapack.dpttrf(np.append(diagonal, 1.0), beside.ravel())
        right = np.hstack([np.tile(columns.T, len(sources)), np.zeros((columns.shape[1], 1))]).T
        solved = lapack.dpttrs(pivots, factors, right, overwrite_b=True)[0][:-1]
        solved = solved.T.reshape(-1, *diagonal.shape).swapaxes(0, 1)
        return solved, np.log(pivots[:-1]).reshape(diagonal.shape).sum(axis=1)

    def triangles(self, sources: Array) -> tuple[Array, Array]:
        """For each row of variances, R with |R·(coefficients, −1)|² as the misfit; and the rest
        of minus twice the log-likelihood, given a flat prior on the constant."""
        solved, volumes = self._solved(sources, self.columns)
        scatter = self.scatter * sources[:, -1:]
        sums = np.add.reduceat(solved * self.durations, self.firsts, axis=2)
        gains = 1 + scatter * sums[:, 0]
        grams = solved @ self.columns - (sums * (scatter / gains)[:, None]) @ sums.swapaxes(1, 2)
        diagonal = np.einsum("vii->vi", grams)
        diagonal += (
            1e-10
            * (
                np.abs(diagonal)
                + 1e-6
                * np.abs(solved[:, 0] @ self.durations)[:, None]
                * (np.arange(diagonal.shape[1]) < diagonal.shape[1] - 1)
            )
            + 1e-300
        )
        triangles = np.linalg.cholesky(grams / self.repeats).swapaxes(1, 2)
        triangles[..., -1:] += triangles[..., :-1] @ self.origin
        rest = (volumes + np.log(gains).sum(axis=1)) / self.repeats + 2 * np.log(triangles[:, 0, 0])
        rest += 4 * np.log1p(scatter[:, 0] / self.usual_scatter**2)
        return triangles, rest + _SOURCE_PENALTY * np.count_nonzero(sources[:, 1:], axis=1)

    def count_repeats(self, sources: Array, coefficients: Array) -> None:
        """Hits that repeat one ripple, as of an echo, are no better evidence than a single one."""
        errors = self.columns @ np.append(self.origin[:, 0] - coefficients, 1.0)
        pulls = self._solved(sources[None], errors[:, None])[0][0, 0]
        # Between the errors and the pulls, which are too smooth and too rough, lies white noise.
        together = np.bincount(self.cell, errors) @ np.bincount(self.cell, pulls)
        self.repeats = float(np.clip(together / (errors @ pulls + 1e-300), 1, len(self.firsts)))


class _Posteriors(NamedTuple):
    """For each noise, form and size: minus twice the log-probability, and the SVD it comes from."""

    scores: Array
    factors: Array
    values: Array
    axes: Array
    projections: Array


def _posteriors(triangles: Array, rest: Array, forms: Forms, sizes: Array) -> _Posteriors:
    n_drivers = triangles.shape[1] - N_BASIS - 2
    factors = np.pad(forms.factors, [(0, 0), (0, n_drivers), (0, n_drivers)])
    factors[:, N_BASIS:, forms.factors.shape[2] :] = np.eye(n_drivers)
    penalties = forms.penalties
    if n_drivers:  # Each form competes without them too.
        factors = np.concatenate(
            [factors * (np.arange(factors.shape[1]) < N_BASIS)[:, None], factors]
        )
        penalties = np.append(penalties, penalties + _DRIVER_PENALTY)
    y = triangles[:, None, 1:, -1:]
    left, values, axes = np.linalg.svd(triangles[:, None, 1:, 1:-1] @ factors, full_matrices=False)
    projections = left.swapaxes(2, 3) @ y
    misfit = np.sum((y - left @ projections) ** 2, axis=(2, 3))
    gains = 1 + (values[..., None] * sizes) ** 2
    scores = (projections**2 / gains + np.log(gains)).sum(axis=2)
    scores += (misfit + rest[:, None] + penalties)[..., None]
    return _Posteriors(scores, factors, values, axes, projections[..., 0])


def _likely_noise(
    regression: _Regression, batches: list[Forms], sizes: Array, walks: bool
) -> Array:
    """The likeliest variances of the sources, and their near rivals, by a coordinate search."""
    best, tried = np.eye(1, _N_SOURCES)[0], np.ones(_N_SOURCES, bool)
    tried[-1] = len(regression.firsts) > 1
    # A few cells cannot show how a walk changes with the amplitude.
    tried[_AMBIENT:-1] = (len(regression.cell) > 12) | (np.array(_WALK_POWERS) == 0)
    for _ in range(6):
        options = [best]
        for k in np.flatnonzero(tried[: None if walks else _AMBIENT]):
            values = best[k] * np.array([0, 0.3, 3, 30] if k else [0.6, 2, 10])
            for value in values if best[k] else [0.3, 10, 1e3]:
                options.append(np.where(np.arange(_N_SOURCES) == k, value, best))
        sources = np.array([option for option in options if option[0] > 0.45])
        triangles = regression.triangles(sources)
        scores = np.min(
            [_posteriors(*triangles, forms, sizes).scores.min(axis=(1, 2)) for forms in batches],
            axis=0,
        )
        order = np.argsort(scores)
        best = sources[order[0]]
        if scores[0] - scores[order[0]] < 1:
            break
    return sources[order[:4]]


def _average(
    regression: _Regression, sources: Array, batches: list[Forms], sizes: Array
) -> tuple[Array, Array, str]:
    """The mean and covariance of the constant, the law's and the drivers' coefficients."""
    triangles, rest = regression.triangles(sources)
    found = [_posteriors(triangles, rest, forms, sizes) for forms in batches]
    least = min(posterior.scores.min() for posterior in found)
    parts, names = [], []
    for posterior, forms in zip(found, batches, strict=True):
        noise, form, size = np.nonzero(posterior.scores < least + 12 * _LENIENCY)
        values, top = posterior.values[noise, form], triangles[noise, 0]
        variances = 1 / (values**2 + sizes[size, None] ** -2)
        axes = posterior.factors[form] @ posterior.axes[noise, form].swapaxes(1, 2)
        # The constant takes up whatever the other coefficients leave of the first row.
        axes = np.concatenate([-top[:, None, 1:-1] @ axes / top[:, :1, None], axes], axis=1)
        mean = (axes @ (variances * values * posterior.projections[noise, form])[..., None])[..., 0]
        covariance = axes * variances[:, None] @ axes.swapaxes(1, 2)
        mean[:, 0] += top[:, -1] / top[:, 0]
        covariance[:, 0, 0] += top[:, 0] ** -2
        weight = np.exp((least - posterior.scores[noise, form, size]) / (2 * _LENIENCY))
        parts.append((weight, mean, covariance))
        names += [forms.names[k % len(forms.names)] for k in form]
    shares, mean, covariance = map(np.concatenate, zip(*parts, strict=True))
    shares /= shares.sum()
    offsets = mean - shares @ mean
    spread = np.tensordot(shares, covariance, 1) + offsets.T * shares @ offsets
    return shares @ mean, spread, names[int(shares.argmax())]


def fit_law(
    found: Envelope,
    part: Array,
    basis: AmplitudeBasis,
    drivers: Array,
    rate: complex,
    scatter: float,
    stiff: bool = False,
    walks: bool = True,
) -> Law:
    """The law of the rate of `part`, which is log r or θ. `rate` is a typical σ + iω.

    Between hits the rate usually differs by `scatter` times σ.
    `drivers` hold other modes' r² on a last axis. Their effect is fitted, and left out of the law.
    Without `walks`, every misfit counts as the sensor's, so the law follows `part` itself closely.
    """
    regression = _Regression(found, basis, drivers, part)
    # Two or three hits say little of their scatter, so it has a prior with a long tail.
    regression.usual_scatter = scatter * rate.real
    largest = max(10 * rate.real, abs(regression.origin[0, 0]))
    grid = np.geomspace(0.01 * rate.real, largest, _N_SIZES)
    # In the time that a decay takes to fall by a factor e, or by a quarter of all its fall
    longest = np.bincount(regression.decay, regression.durations).max()
    n_cycles = max(1 / rate.real, longest / 4) * rate.imag / (2 * np.pi)
    low, high = np.quantile(-found.track.rates.real[:, found.edges][found.used], [0.15, 0.85])
    steep = bool(high > 3 * low > 0) and not stiff
    # Backbone curves seldom turn twice. One that does has followed a beat or a wander.
    for n_terms in (_N_STIFF_TERMS,) if stiff else _N_TERMS:
        batches, regression.repeats = (
            forms_for(basis, n_cycles, n_terms, steep),
            1.0,
        )
        sources = _likely_noise(regression, batches[: -2 + stiff], grid, walks)
        mean, covariance, name = _average(regression, sources, batches, grid)
        if sources[0, :-1].sum() > 2 and len(regression.firsts) > 1:
            regression.count_repeats(sources[0] * (np.arange(_N_SOURCES) < _N_SOURCES - 1), mean)
            if regression.repeats > 1.5:
                mean, covariance, name = _average(regression, sources, batches, grid)
        curve = basis.on_grid @ mean[1 : N_BASIS + 1]
        if n_turns(curve, _TURN * max(rate.real, np.ptp(np.quantile(curve, [0.1, 0.9])))) < 2:
            break
    ambient = np.zeros(found.used.shape)
    walk = sources[0, _AMBIENT] * regression.diagonals[_AMBIENT] / regression.durations
    ambient[regression.decay, regression.cell + 1] = walk
    rows = np.eye(N_BASIS, len(mean), 1) + np.eye(1, len(mean))
    return Law(rows @ mean, rows @ covariance @ rows.T, name, ambient)
