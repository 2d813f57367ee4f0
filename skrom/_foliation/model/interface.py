"""What every kind of reduced map S can do. Latent states have shape (n_latent, ...)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

from ..._typing import Array, State
from .amplitude_curves import AmplitudeCurve


class Linearized(NamedTuple):
    """States and their derivatives, with the variable that is varied on the first axis."""

    states: Array
    by_start: Array
    by_coefficient: Array


class PolarForm(NamedTuple):
    """One mode of S as z ↦ z·exp(g(|z|)), on the radii where that holds."""

    radii: Array
    exponents: Array  # g at the radii
    lift: Callable[[Array], Array]  # from complex z to latent states


class Dynamics(ABC):
    """`chosen` are the linear start's eigenvalues, and `mode` a position among its modes."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of free coefficients."""

    @property
    @abstractmethod
    def curves(self) -> tuple[AmplitudeCurve, ...]:
        """The log decay and the phase step against the radius; none unless S consists of them."""

    @abstractmethod
    def __call__(self, z: Array) -> Array: ...

    @abstractmethod
    def moved(self, step: Array) -> Self:
        """With `step` added to the free coefficients."""

    @abstractmethod
    def linearize(self, z: Array) -> Linearized: ...

    @abstractmethod
    def orbits(self, starts: Array, guess: Array, by_coefficient: bool = False) -> Linearized:
        """Orbits from (n_latent, n_orbits), given a guess of shape (n_latent, n_orbits, length)."""

    @abstractmethod
    def unroll(self, starts: Array, n_steps: int) -> Array | None:
        """Steps 0 to `n_steps`, with no guess. None, or not finite, if that is too far at once."""

    @abstractmethod
    def eigenvalues(self, chosen: Array) -> Array:
        """At the equilibrium, in the order of the chosen ones."""

    @abstractmethod
    def left_eigenvectors(self, chosen: Array) -> Array:
        """Of a linear S, in rows, in the same order."""

    @abstractmethod
    def decay_rate(self, chosen: Array, radii: Array) -> float:
        """The slowest mode's loss of log amplitude in a step, as is typical of these radii."""

    @abstractmethod
    def polar_form(self, chosen: Array, mode: int, radii: Array) -> PolarForm: ...

    @abstractmethod
    def as_polynomial(self, top: float) -> Array:
        """The coefficients of the polynomial map that is closest up to the radius `top`."""

    @abstractmethod
    def as_dict(self) -> State:
        """The constructor's arguments, as plain data."""

    @abstractmethod
    def describe(self) -> str: ...
