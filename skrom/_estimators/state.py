"""A fitted reduced model, and its saved form.

The keys written here are the file format. Changing one needs a new `base.FORMAT` and a migration.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from .._numerics.amplitude_curves import AmplitudeCurve
from .._numerics.dynamics import Dynamics, PolarDynamics, PolynomialDynamics
from .._numerics.encoder import Encoder
from .._numerics.fitting import Fit
from .._numerics.linear import Frame
from .._numerics.losses import Foliation
from .._numerics.manifold import Manifold
from .._numerics.pieces import Pieces
from .._numerics.residuals import Support
from .._numerics.scoring import forecast_error
from .._numerics.search import Settings
from .._numerics.structure import Structure
from .._typing import Array, State


class Reduced(NamedTuple):
    """Internally, states have shape (n_features, ...) and latent states (n_latent, ...)."""

    frame: Frame
    fit: Fit
    settings: Settings
    dt: float
    readout: Array | None = None
    keep_mean: bool = True
    graph: Array | None = None  # W0, where there is a decoder
    basis: Array | None = None  # from these latent coordinates to those that the user sees

    @property
    def encoder(self) -> Encoder:
        return self.fit.model.encoder

    @property
    def dynamics(self) -> Dynamics:
        return self.fit.model.dynamics

    @property
    def manifold(self) -> Manifold:
        assert self.graph is not None
        return Manifold(self.encoder, self.graph)

    def encode(self, x: Array) -> Array:
        return self.encoder(self.frame.coordinates(x))

    def decode(self, z: Array) -> tuple[Array, Array]:
        """States for z of shape (n_latent, n_points), and where U(W(z)) = z could be solved."""
        u, found = self.manifold.decode(z)
        return self.frame.backward @ u + self.frame.origin[:, None], found

    def forecast_error(self, pieces: Pieces) -> float:
        manifold = None if self.graph is None else self.manifold
        readout = None if self.readout is None else self.readout @ self.frame.backward
        return forecast_error(pieces, self.frame, self.fit.model, manifold, readout)

    def with_model(self, model: Foliation) -> "Reduced":
        return self._replace(fit=self.fit._replace(model=model))

    @property
    def eigenvalues(self) -> Array:
        """Of S at the equilibrium, in the order of the chosen ones."""
        if isinstance(self.dynamics, PolarDynamics):
            # A spline says nothing below its first knot, and is constant there.
            value = np.exp(self.dynamics.exponent(np.zeros(1))[0])
            return np.array([value, value.conjugate()])
        left = list(np.linalg.eigvals(self.dynamics.coefficients[1 : self.frame.n_latent + 1]))
        nearest = (int(np.argmin(np.abs(np.array(left) - value))) for value in self.frame.chosen)
        return np.array([left.pop(k) for k in nearest], dtype=complex)


def pack(model: Reduced) -> State:
    encoder, dynamics = model.fit.model
    maps: dict[str, Any]
    if isinstance(dynamics, PolarDynamics):
        maps = {"growth": dynamics.growth._asdict(), "turn": dynamics.turn._asdict()}
    else:
        maps = asdict(dynamics)
    fit = model.fit._asdict() | {"support": model.fit.support._asdict()}
    del fit["model"]
    return model._asdict() | {
        "frame": model.frame._asdict(),
        "fit": fit,
        "settings": asdict(model.settings) | {"structure": model.settings.structure._asdict()},
        "encoder": asdict(encoder),
        "dynamics": maps,
    }


def unpack(state: State) -> Reduced:
    fields = dict(state)
    maps, fit, settings = fields.pop("dynamics"), fields["fit"], fields["settings"]
    dynamics: Dynamics
    if "growth" in maps:
        dynamics = PolarDynamics(AmplitudeCurve(**maps["growth"]), AmplitudeCurve(**maps["turn"]))
    else:
        dynamics = PolynomialDynamics(**maps)
    model = Foliation(Encoder(**fields.pop("encoder")), dynamics)
    fields["frame"] = Frame(**fields["frame"])
    fields["fit"] = Fit(**fit | {"model": model, "support": Support(**fit["support"])})
    fields["settings"] = Settings(**settings | {"structure": Structure(**settings["structure"])})
    return Reduced(**fields)
