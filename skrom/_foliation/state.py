"""A fitted reduced model, and its saved form.

The keys written here are the file format. Changing one needs a new `base.FORMAT` and a migration.
"""

from dataclasses import asdict
from typing import NamedTuple

from .._typing import Array, State
from .fit.losses import Foliation
from .fit.residuals import Support
from .fit.scoring import forecast_error
from .fit.search import Fit, Settings
from .fit.structure import Structure
from .linear.modal import ModalCoordinates
from .linear.segments import Segments
from .model.amplitude_curves import AmplitudeCurve
from .model.dynamics import Dynamics, PolarDynamics, PolynomialDynamics
from .model.encoder import Encoder
from .model.manifold import Manifold, Rings


class Reduced(NamedTuple):
    """Internally, states have shape (n_features, ...) and latent states (n_latent, ...)."""

    modal: ModalCoordinates
    fit: Fit
    settings: Settings
    dt: float
    readout: Array | None = None
    keep_mean: bool = True
    graph: Array | None = None  # W0, where there is a decoder
    basis: Array | None = None  # from these latent coordinates to those that the user sees
    rings: Rings | None = None  # the rest of W0, if the raw samples gave it

    @property
    def encoder(self) -> Encoder:
        return self.fit.model.encoder

    @property
    def dynamics(self) -> Dynamics:
        return self.fit.model.dynamics

    @property
    def manifold(self) -> Manifold:
        assert self.graph is not None
        return Manifold(self.encoder, self.graph, self.rings)

    def encode(self, x: Array) -> Array:
        return self.encoder(self.modal.coordinates(x))

    def decode(self, z: Array) -> tuple[Array, Array]:
        """States for z of shape (n_latent, n_points), and where U(W(z)) = z could be solved."""
        u, found = self.manifold.decode(z)
        return self.modal.backward @ u + self.modal.origin[:, None], found

    def forecast_error(self, segments: Segments) -> float:
        manifold = None if self.graph is None else self.manifold
        readout = None if self.readout is None else self.readout @ self.modal.backward
        overlap = self.settings.overlap
        return forecast_error(segments, self.modal, self.fit.model, manifold, readout, overlap)

    def with_model(self, model: Foliation) -> "Reduced":
        return self._replace(fit=self.fit._replace(model=model))

    @property
    def eigenvalues(self) -> Array:
        """Of S at the equilibrium, in the order of the chosen ones."""
        return self.dynamics.eigenvalues(self.modal.chosen)


# The saved key of each field whose name in the code differs, by the part that holds it.
_MODEL_KEYS = {"modal": "frame"}
_FIT_KEYS = {"regularization": "stiffness", "decimation": "skip"}
_POLAR_KEYS = {"log_decay": "growth", "phase_step": "turn"}


def _saved(fields: State, keys: dict[str, str]) -> State:
    return {keys.get(name, name): value for name, value in fields.items()}


def _loaded(state: State, keys: dict[str, str]) -> State:
    return _saved(state, {key: name for name, key in keys.items()})


def pack(model: Reduced) -> State:
    encoder, dynamics = model.fit.model
    fit = model.fit._asdict() | {"support": model.fit.support._asdict()}
    del fit["model"]
    fields = model._asdict() | {
        "modal": model.modal._asdict(),
        "fit": _saved(fit, _FIT_KEYS),
        "settings": asdict(model.settings) | {"structure": model.settings.structure._asdict()},
        "encoder": asdict(encoder),
        "rings": model.rings and model.rings._asdict(),
        "dynamics": _saved(dynamics.as_dict(), _POLAR_KEYS),
    }
    return _saved(fields, _MODEL_KEYS)


def unpack(state: State) -> Reduced:
    fields = _loaded(state, _MODEL_KEYS)
    maps, fit = _loaded(fields.pop("dynamics"), _POLAR_KEYS), _loaded(fields["fit"], _FIT_KEYS)
    settings = fields["settings"]
    dynamics: Dynamics
    if "log_decay" in maps:
        dynamics = PolarDynamics(**{name: AmplitudeCurve(**curve) for name, curve in maps.items()})
    else:
        dynamics = PolynomialDynamics(**maps)
    model = Foliation(Encoder(**fields.pop("encoder")), dynamics)
    fields["rings"] = fields.get("rings") and Rings(**fields["rings"])
    fields["modal"] = ModalCoordinates(**fields["modal"])
    fields["fit"] = Fit(model, support=Support(**fit.pop("support")), **fit)
    fields["settings"] = Settings(**settings | {"structure": Structure(**settings["structure"])})
    return Reduced(**fields)
