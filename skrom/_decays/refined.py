"""A mode as the raw samples give it: its curves, their uncertainty, and where they hold."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .basis import AmplitudeBasis

# Standard deviations on either side of a 95 % interval
NORMAL_QUANTILE = 1.959963984540054
_N_POINTS = 100
_N_ANGLES = 256
# A damping band that reaches further than this share from its value is of no use.
WIDEST_BAND = 0.25
LARGEST_MISFIT = 0.25
# No damping ratio grows faster towards small amplitudes than dry friction's, as 1 / r.
_STEEPEST = 2.0
# At this damping ratio the amplitude changes sixfold in a cycle, so no envelope can be measured.
_FASTEST = 0.3


class Curves(NamedTuple):
    """In radians a sample. The margins are standard deviations."""

    radii: Array
    rms: Array
    frequency: Array
    damping: Array
    peak: Array
    frequency_margin: Array
    damping_margin: Array

    def take(self, rows: slice) -> "Curves":
        return Curves(*(part[rows] for part in self))


class RefinedMode(NamedTuple):
    """The signal Re Σ_j weights[j]·r**powers[j]·exp(i·harmonics[j]·θ), for (log r + iθ)' = g(r).

    The fields are saved with a model, so their names are part of the format.
    """

    bottom: float
    top: float
    reached: float  # the largest r
    coefficients: Array  # of g, on the basis from bottom to top
    harmonics: Array
    powers: Array
    weights: Array  # (n_terms, n_components)
    components: Array  # (n_components, n_channels): from there to the signal's own units
    # Independent errors of one standard deviation, of shapes (n, n_basis) and (n, *weights.shape)
    coefficient_errors: Array
    weight_errors: Array
    misfit: Array  # rows of (r, the share of the mode that the model misses there)
    decays: Array  # rows of (recording, first sample, stop), where the mode rings
    starts: Array  # log r + iθ at those first samples
    rates: Array  # g there, with the effect of the other modes
    frequency: float  # weighted by energy
    laws: tuple[str, str]  # of the decay rate and the frequency, in words
    self_excited: bool = False  # whether the damping may be zero or negative
    settles: bool = False  # whether a record stays on a cycle, which the curve must then have

    @property
    def basis(self) -> AmplitudeBasis:
        return AmplitudeBasis(self.bottom, self.top)

    def fourier(self, weights: Array, r: Array) -> tuple[Array, Array, Array]:
        """The harmonics k, their coefficients (..., n_k, n_r, n_channels), and r·d/dr of those."""
        orders = np.unique(self.harmonics)
        terms = (self.harmonics == orders[:, None, None]) * r[:, None] ** self.powers
        weights = weights[..., None, :, :]
        return orders, terms @ weights, terms * self.powers @ weights

    def _corrected(self, coefficients: Array, weights: Array, r: Array, corrected: bool) -> Array:
        """RMS amplitude, frequency and damping: Szalai 2023, section 3, in Fourier form."""
        orders, values, slopes = self.fourier(weights, r)
        k = orders[:, None]
        power, products = (np.sum(part * values.conj(), axis=-1) for part in (values, slopes))
        mean = np.where(k == 0, 1.0, 0.5)
        square = np.sum(mean * power.real, axis=-2)
        rates = coefficients @ self.basis.design(np.log(r)).T
        decay, frequency = -rates.real, rates.imag
        if corrected:
            frequency = frequency - decay * np.sum(k * products.imag, -2) / np.sum(
                k**2 * power.real, -2
            )
            decay = decay * np.sum(mean * products.real, axis=-2) / square
        return np.array([np.sqrt(square), frequency, decay / frequency])

    def _with_errors(
        self, observable: Array, radii: Array, corrected: bool
    ) -> tuple[Array, Array, Array]:
        """The observed weights; amplitude, frequency and damping; and the last two's errors."""
        seen = self.components @ observable
        if seen.shape[1] > len(seen):
            # Only the norm matters, and it needs no more columns than there are components.
            seen = np.asarray(np.linalg.qr(seen.T, mode="r")).T
        weights, small = self.weights @ seen, 1e-3
        values = self._corrected(self.coefficients, weights, radii, corrected)
        coefficients = self.coefficients + small * self.coefficient_errors
        changes = self._corrected(
            coefficients, weights + small * self.weight_errors @ seen, radii, corrected
        )
        changes = (changes - values[:, None]) / small
        # An error in the amplitude moves a point along the curve.
        slopes = np.gradient(values[1:], axis=1) / np.gradient(values[0])
        return weights, values, changes[1:] - slopes[:, None] * changes[0]

    def curves(self, observable: Array, radii: Array, corrected: bool = True) -> Curves:
        """For the channels' combinations in `observable`, of shape (n_channels, n_observed)."""
        weights, (rms, frequency, damping), errors = self._with_errors(observable, radii, corrected)
        orders, harmonics, _ = self.fourier(weights, radii)
        turns = np.exp(2j * np.pi * np.outer(np.arange(_N_ANGLES), orders) / _N_ANGLES)
        peak = np.linalg.norm(np.tensordot(turns, harmonics, 1).real, axis=2).max(axis=0)
        return Curves(radii, rms, frequency, damping, peak, *np.linalg.norm(errors, axis=1))

    def mean(self, observable: Array, r: Array, trusted: bool) -> tuple[Array, Array]:
        """The mean frequency and damping over these radii, and their standard deviations.

        In noise the best weights are those that the fit of a damped sine gives to each moment.
        Where the mode wanders, each moment counts the same. The surer of the two counts more.
        Unless the curve is `trusted`, its excursions from the median over time count for little.
        """
        _, values, errors = self._with_errors(observable, r, trusted)
        weights = np.array([r * np.log(r[-1] / r) * (1 - (r[0] / r) ** 2), 1 / r]) * np.gradient(r)
        if not trusted:
            median = np.median(np.interp(np.geomspace(r[0], r[-1], len(r)), r, values[2]))
            weights /= 1 + ((values[2] / median - 1) / WIDEST_BAND) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        shares = np.sum((errors[1] @ weights.T) ** 2, axis=0) ** -2
        mixed = shares @ weights / shares.sum()
        return values[1:] @ mixed, np.linalg.norm(errors @ mixed, axis=1)

    def radii(self, bottom: float, top: float) -> Array:
        """Even in the square root: fine enough at both ends, on a linear or a logarithmic axis."""
        return np.linspace(np.sqrt(min(bottom, 0.999 * top)), np.sqrt(top), _N_POINTS) ** 2

    def faults(self, curves: Curves) -> dict[str, Array]:
        """The points that do not hold, by the cause."""
        half = NORMAL_QUANTILE * curves.damping_margin
        steepness = np.gradient(curves.damping, np.log(curves.radii)) / np.abs(curves.damping)
        # The flank of a hook is part of it.
        near = np.abs(np.log(curves.radii[:, None] / curves.radii[steepness < -_STEEPEST])) < 0.5
        hook = near.any(axis=1) & (steepness < -0.1 * _STEEPEST)
        size = curves.damping
        if self.self_excited and np.any(size < half):
            # No band is narrow beside zero, so the whole curve gives the scale.
            hook = np.abs(size) > _FASTEST
            size = np.maximum(np.abs(size), np.sqrt(np.mean(size**2)))
        return {
            "misfit": np.interp(curves.radii, *self.misfit.T) > LARGEST_MISFIT,
            "folded": ~(np.gradient(curves.rms) > 0),
            "steady": ~(size > half),
            "abrupt": hook,
            "uncertain": ~(half < WIDEST_BAND * size),
        }

    def trusted(self, observable: Array, corrected: bool = True) -> tuple[Curves, dict[str, str]]:
        """The longest stretch of the curve that holds, and what cut its "top" and its "bottom".

        If too little holds, the whole curve, and the main cause for "all".
        """
        whole = self.curves(observable, self.radii(self.bottom, self.reached), corrected)
        faults = self.faults(whole)
        sound = ~np.any(list(faults.values()), axis=0)
        runs = np.flatnonzero(np.diff(sound, prepend=False, append=False)).reshape(-1, 2)
        first, stop = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
        if stop - first < 0.25 * _N_POINTS:
            counts = {cause: points.mean() for cause, points in faults.items()}
            main = next(
                (c for c, n in counts.items() if n > 0.5), max(counts, key=counts.__getitem__)
            )
            return whole, {"all": main}
        beyond = {"top": stop, "bottom": first - 1}
        cuts = {
            end: next(cause for cause, points in faults.items() if points[at])
            for end, at in beyond.items()
            if 0 <= at < _N_POINTS
        }
        radii = self.radii(*whole.radii[[first, stop - 1]])
        return self.curves(observable, radii, corrected) if cuts else whole, cuts
