"""A computed invariant manifold: its decoder, its dynamics and its backbone curve."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.shape import shapes_at
from .._mathematics.polar import flow_of_map, polar_curves
from .._results.backbone import Backbone
from .._results.doubts import Doubt, WithDoubts, doubt
from .._results.shape import ModeShape, shape_of
from .._typing import Array
from ._disc import disc

_N_RADII = 120


@dataclass(frozen=True, eq=False)
class InvariantManifold(WithDoubts):
    """The result of `invariant_manifold`.

    The reduced coordinates z fill the unit disc for an oscillatory mode, and the interval from
    −1 to 1 for a real one. Outside of that the polynomials soon lose all accuracy.

    Attributes
    ----------
    equilibrium : ndarray of shape (n_states,)
    eigenvalue : complex
        The mode's eigenvalue of the function's Jacobian. Of a pair, the upper one.
    n_components : int
        The manifold's dimension, 1 or 2.
    residual : float
        The largest error of the invariance equation, relative to the speed of the linear motion
        at the rim.
    doubts : tuple of Doubt
        Reasons not to trust the result. Empty for a sound one.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Sections 2.1 and 3.
    """

    equilibrium: Array = field(repr=False)
    eigenvalue: complex
    n_components: int
    residual: float
    doubts: tuple[Doubt, ...]
    _degree: int = field(repr=False)
    _decoder: Array = field(repr=False)
    _dynamics: Array = field(repr=False)
    _observer: Array = field(repr=False)  # (n_states, n_channels)
    _dt: float | None = field(repr=False)  # None for a vector field

    def decode(self, z: ArrayLike) -> Array:
        """The decoder W: the states on the manifold.

        Parameters
        ----------
        z : array-like of shape (..., n_components)
            Reduced coordinates.

        Returns
        -------
        ndarray of shape (..., n_states)
        """
        return self.equilibrium + self._evaluate(self._decoder, z)

    def dynamics(self, z: ArrayLike) -> Array:
        """The reduced model S: dz/dt for a vector field, and the next z for a map.

        Parameters
        ----------
        z : array-like of shape (..., n_components)
            Reduced coordinates.

        Returns
        -------
        ndarray of shape (..., n_components)
        """
        return self._evaluate(self._dynamics, z)

    def backbone(self, amplitude: ArrayLike | None = None, *, corrected: bool = True) -> Backbone:
        """Frequency and damping against the RMS amplitude of the observable.

        Parameters
        ----------
        amplitude : float or array-like of shape (n_points,), optional
            Where to give the curve. It is NaN beyond the manifold's rim. By default the curve
            runs from zero to the rim.
        corrected : bool, default=True
            Apply the amplitude and phase correction of Szalai 2023, section 3. Without it,
            frequency and damping depend on how the reduced coordinates were chosen.

        Returns
        -------
        Backbone
        """
        if self.n_components == 1:
            raise ValueError("A mode with a real eigenvalue has no backbone curve.")
        radii = np.linspace(0, 1, _N_RADII + 1)[1:]
        rates = self.dynamics(np.c_[radii, 0 * radii]) @ [1, 1j] / radii
        if self._dt is not None:
            exponents = np.log(self.eigenvalue) + np.log(rates / self.eigenvalue)
            radii, rates = flow_of_map(radii, exponents, self._dt)
        observed = self._decoder @ self._observer
        rms, peak, angular, damping = polar_curves(
            lambda z: self._evaluate(observed, np.c_[z.real, z.imag]),
            radii,
            rates,
            corrected=corrected,
        )
        doubts, folds = self.doubts, np.flatnonzero(np.diff(rms) <= 0)
        stop = folds[0] + 1 if folds.size else _N_RADII
        if folds.size:
            doubts += (doubt("amplitude_folds", amplitude=rms[stop - 1]),)

        def from_rest(values: Array) -> Array:
            # Both curves are even in the radius, which gives their limit at zero.
            return np.r_[values[:3] @ [1.5, -0.6, 0.1], values[:stop]]

        curve = Backbone(
            np.r_[0, rms[:stop]],
            from_rest(angular / (2 * np.pi)),
            from_rest(damping),
            np.r_[0, peak[:stop]],
            doubts=doubts,
        )
        return curve if amplitude is None else curve.at(amplitude)

    def mode_shape(self, amplitude: ArrayLike | None = None) -> ModeShape:
        """The complex first harmonic of each state.

        Parameters
        ----------
        amplitude : float or array-like of shape (n_shapes,), optional
            The RMS of the observable. By default a small one.

        Returns
        -------
        ModeShape of shape (n_states,) or (n_shapes, n_states)
            With the observable's phase as zero. It is NaN beyond the manifold's rim.
        """
        if self.n_components == 1:
            raise ValueError("A mode with a real eigenvalue has no harmonics.")
        turns = np.exp(2j * np.pi * np.arange(n := 2 * self._degree + 2) / n)
        circles = np.outer(np.linspace(0, 1, _N_RADII + 1)[1:], turns)
        cycles = self._evaluate(self._decoder, circles[..., None].view(float))
        rms = np.linalg.norm(cycles @ self._observer, axis=(1, 2)) / np.sqrt(n)
        values = shapes_at(np.maximum.accumulate(rms), 2 * turns.conj() @ cycles / n, amplitude)
        return shape_of(values, values @ self._observer, [])

    def _evaluate(self, coefficients: Array, z: ArrayLike) -> Array:
        """The polynomial less its value at the centre, which is zero only up to the residual."""
        points = np.atleast_1d(np.asarray(z, dtype=float))
        if points.shape[-1] != self.n_components:
            raise ValueError(f"z must have shape (..., {self.n_components}), not {points.shape}.")
        basis, rows = disc(self.n_components, self._degree), points.reshape(-1, self.n_components)
        centre = basis(np.zeros((1, self.n_components)))
        chunks = np.array_split(rows, 1 + len(rows) // 1000)
        values = np.vstack([(basis(chunk) - centre) @ coefficients for chunk in chunks])
        return values.reshape(*points.shape[:-1], coefficients.shape[1])
