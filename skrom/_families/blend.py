"""One reduced model at any value of the parameters, from those that were fitted at a few values.

Each member has an equilibrium of its own, and latent coordinates of any scale and phase. Once these
are matched, U, S and W vary smoothly, and each is a weighted sum of the members'.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._foliation.fit.losses import Foliation
from .._foliation.fit.residuals import Support
from .._foliation.linear.modal import ModalCoordinates, block_matrix
from .._foliation.model.amplitude_curves import AmplitudeCurve
from .._foliation.model.dynamics import Dynamics, PolarDynamics, PolynomialDynamics
from .._foliation.model.encoder import Encoder
from .._foliation.model.manifold import regressors
from .._foliation.state import Reduced
from .._mathematics.composition import compose, linear
from .._mathematics.polynomials import monomials_of
from .._typing import Array
from .trends import CurveTrend, Trend, spaced

_N_PROBES, _N_KNOTS = 400, 14
# Of the polynomial that stands for the decoders which the raw samples gave.
_RINGS_ORDER = 5


@dataclass(frozen=True)
class SummedEncoder(Encoder):
    """Σ after·U(before·u + shift), over its `parts`."""

    parts: tuple[tuple[Array, Encoder, Array, Array], ...] = ()

    is_affine = False

    def __call__(self, u: Array) -> Array:
        flat = u[: self.n_inputs].reshape(self.n_inputs, -1)
        terms = (
            after @ own(before @ flat + shift[:, None]) for after, own, before, shift in self.parts
        )
        return np.reshape(sum(terms), (-1, *u.shape[1:]))


def _factors(model: Reduced, gauge: Array) -> Array:
    """For each latent coordinate, the number that makes its mode's value the one `gauge` reads."""
    chosen = model.modal.chosen
    seen = gauge @ model.modal.backward[:, : len(chosen)]
    factors = seen.diagonal().astype(complex)
    for k in np.flatnonzero(chosen.imag > 0):
        factor = (seen[k, k] + seen[k + 1, k + 1] + 1j * (seen[k + 1, k] - seen[k, k + 1])) / 2
        factors[k : k + 2] = factor, factor.conjugate()
    return factors


class Blend:
    """`gauge` holds the rows that give one member's linear latent coordinates."""

    def __init__(self, points: Array, models: list[Reduced], rests: Array, gauge: Array) -> None:
        self.points, self.models, self.rests = points, models, rests
        self.chosen, n = models[0].modal.chosen, len(gauge)
        factors = np.array([_factors(model, gauge) for model in models])
        self.sizes = np.abs(factors[:, self.chosen.imag >= 0])
        self.turns = np.array([block_matrix(own, self.chosen) for own in factors])
        self.returns = np.linalg.inv(self.turns)
        self.rest = self._trend(rests)
        self.rows = self._trend(self.turns @ np.array([m.modal.forward[:n] for m in models]))
        self.plane = self._trend(np.array([m.modal.backward[:, :n] for m in models]) @ self.returns)
        self.starts = np.log([model.modal.chosen for model in models])
        self.start = self._trend(self.starts)
        self.support = np.array([model.fit.support for model in models]) * self.sizes[:, None]
        # Latent states that every member has seen, and states about them.
        rng, reach = np.random.default_rng(0), np.median(self.support[:, 1], axis=0)
        z = rng.standard_normal((n, _N_PROBES))
        z *= rng.random(_N_PROBES) / np.linalg.norm(z, axis=0)
        self.probes = (
            z * np.repeat(reach, 1 + (self.chosen[self.chosen.imag >= 0].imag > 0))[:, None]
        )
        first = models[len(models) // 2].modal
        away = 0.1 * rng.standard_normal((first.n_active - n, _N_PROBES)) / np.sqrt(first.n_active)
        x = (
            self.plane.values.mean(axis=0)[0] @ self.probes
            + first.backward[:, n : first.n_active] @ away
        )
        encoded = [m.encode(x + rest[:, None]) for m, rest in zip(models, rests, strict=True)]
        self.encoded = self._trend(self.turns @ np.array(encoded))

    def _trend(self, values: Array) -> Trend:
        return Trend(self.points, values[:, None])

    def nearest(self, at: Array) -> int:
        return int(np.argmin(np.sum(((self.points - at) / np.ptp(self.points, axis=0)) ** 2, 1)))

    def at(self, at: Array) -> Reduced:
        near = self.models[self.nearest(at)]
        modal = self._coordinates(at, near.modal)
        encoder, n = self._encoder(at, modal), modal.n_latent
        # The amplitudes that the hits reached follow no law, so the nearest members give them.
        gaps = np.sum(((self.points - at) / np.ptp(self.points, axis=0)) ** 2, axis=1)
        support = Support(*np.average(self.support, axis=0, weights=(gaps + 1e-12) ** -2))
        model = Foliation(encoder, self._dynamics(at, support))
        graph = None
        if near.graph is not None:
            u = modal.forward @ self._decoded.value(at)[0]
            order = max(_RINGS_ORDER if own.rings else own.manifold.order for own in self.models)
            graph = np.linalg.lstsq(regressors(encoder(u), u, order).T, u[n:].T, rcond=None)[0]
        fit = near.fit._replace(model=model, support=support)
        return near._replace(modal=modal, fit=fit, graph=graph, rings=None)

    def _coordinates(self, at: Array, near: ModalCoordinates) -> ModalCoordinates:
        """Any transverse coordinates will do, as the decoder's linear terms correct them."""
        n, rows, plane = near.n_latent, self.rows.value(at)[0], self.plane.value(at)[0]
        backward = np.hstack([plane, near.backward[:, n:]])
        forward = np.vstack([rows, near.forward[n:]])
        backward[:, n:] -= plane @ np.linalg.solve(rows @ plane, rows @ backward[:, n:])
        eigenvalues = np.r_[np.exp(self.start.value(at)[0]), near.eigenvalues[n:]]
        return near._replace(
            origin=self.rest.value(at)[0],
            forward=np.linalg.solve(forward @ backward, forward),
            backward=backward,
            eigenvalues=np.where(near.eigenvalues.imag == 0, eigenvalues.real, eigenvalues),
        )

    def _encoder(self, at: Array, modal: ModalCoordinates) -> Encoder:
        parts = []
        for k, share in enumerate(self.encoded.shares(at)[:, 0]):
            own = self.models[k].modal
            rows = own.forward[: own.n_active]
            before = rows @ modal.backward[:, : modal.n_active]
            shift = rows @ (self.rests[k] - own.origin)
            if abs(share) > 1e-9:
                parts.append((share * self.turns[k], self.models[k].encoder, before, shift))
        plain = Encoder.linear(modal.n_active, modal.n_latent)
        return SummedEncoder(plain.n_inputs, plain.dense, plain.modal, [], tuple(parts))

    @cached_property
    def _decoded(self) -> Trend:
        """The probes' places on each manifold, from its equilibrium."""
        members = zip(self.models, self.returns, self.rests, strict=True)
        places = [model.decode(back @ self.probes)[0] - x[:, None] for model, back, x in members]
        return self._trend(np.array(places))

    @cached_property
    def _curves(self) -> list[CurveTrend]:
        """The decay and the phase of one step, against the radius."""
        radii = [spaced(bottom, top, 60) for bottom, top, _ in self.support[..., 0]]
        own = zip(self.models, radii, self.sizes[:, 0], strict=True)
        values = [[curve(r / size) for curve in m.dynamics.curves] for m, r, size in own]
        return [CurveTrend(self.points, radii, part) for part in zip(*values, strict=True)]

    @cached_property
    def _maps(self) -> tuple[Trend, Trend, Trend, bool]:
        """The eigenvalues' logarithms, and the maps less those: a sum of turns would shrink."""
        n, logs, maps = len(self.chosen), np.log([m.eigenvalues for m in self.models]), []
        smooth = [m.dynamics.as_polynomial(float(m.fit.support.top[0])) for m in self.models]
        degree = max(monomials_of(part, n).degree for part in smooth)
        frictions = [getattr(model.dynamics, "friction", False) for model in self.models]
        for k, back in enumerate(self.returns):
            terms = compose(smooth[k], linear(back), degree)
            if any(frictions):
                own = self.models[k].dynamics.as_dict()["coefficients"][-n:] * frictions[k]
                terms = np.vstack([terms, back.T @ own / np.repeat(self.sizes[k], 2)[:, None]])
            maps.append(terms @ (block_matrix(np.exp(-logs[k]), self.chosen) @ self.turns[k]).T)
        decay, phase, rest = map(self._trend, (logs.real, logs.imag, np.array(maps)))
        return decay, phase, rest, any(frictions)

    def _dynamics(self, at: Array, support: Support) -> Dynamics:
        if all(isinstance(model.dynamics, PolarDynamics) for model in self.models):
            grid = self._curves[0].grid
            spline = AmplitudeCurve.spline(_N_KNOTS, grid[0], support.largest[0], 0.5)
            radii = np.geomspace(grid[0], support.largest[0], 200)
            values = np.array([trend.value(at, radii) for trend in self._curves])
            fitted = np.linalg.lstsq(spline.design(radii).T, values.T, rcond=None)[0]
            return PolarDynamics(*map(spline.with_coefficients, fitted.T))
        *trends, friction = self._maps
        decay, phase, rest = (trend.value(at)[0] for trend in trends)
        coefficients = rest @ block_matrix(np.exp(decay + 1j * phase), self.chosen).T
        return PolynomialDynamics(coefficients, np.empty((0, *coefficients.shape)), friction)
