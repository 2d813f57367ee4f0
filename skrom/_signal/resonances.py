"""Near resonances, among a model's eigenvalues or between two frequencies."""

import numpy as np

from .._foliation.state import Reduced
from .._mathematics.resonance import Resonance, near_resonances
from .._typing import Array

# Relative gaps between exponents. Lightly damped peaks are narrow, so they must be closer.
_REAL_GAP, _TWO_MODE_GAP, _THREE_MODE_GAP = 0.07, 0.02, 0.003


def resonances_of(model: Reduced, kind: str) -> list[Resonance]:
    """Near failures of the non-resonance conditions that can spoil this model."""
    modal = model.modal
    eigenvalues = np.concatenate([model.eigenvalues, modal.eigenvalues[modal.n_latent :]])
    return _resonances(eigenvalues, modal.n_latent, kind)


def resonance_order(low: float, high: float) -> int:
    """2 or 3 for frequencies near that ratio, and else 0."""
    # A cubic term couples more weakly than a quadratic one, so it must be nearer.
    return next((k for k in (2, 3) if abs(k * low / high - 1) < _TWO_MODE_GAP / (k - 1)), 0)


def are_resonant(frequencies: Array) -> bool:
    """Whether two of these are in a 1:2 or 1:3 resonance."""
    return any(resonance_order(low, high) for low in frequencies for high in frequencies)


def describe_resonance(low: float, high: float, dt: float) -> str:
    """Of two frequencies in cycles per sample."""
    pair = np.exp(2j * np.pi * np.array([low, -low, high, -high]))
    found = near_resonances(
        pair, np.arange(4) < 2, kind="manifold", max_degree=3, tolerance=_REAL_GAP
    )
    return next(
        r for r in found if r.factors == (0,) * round(high / low) and r.target == 2
    ).describe(dt)


def _resonances(eigenvalues: Array, n_chosen: int, kind: str) -> list[Resonance]:
    chosen = np.arange(len(eigenvalues)) < n_chosen
    # With many modes, some product of three is near any frequency, and means nothing.
    degree = 3 if len(eigenvalues) <= 40 else 2
    found = near_resonances(eigenvalues, chosen, kind=kind, max_degree=degree, tolerance=_REAL_GAP)
    return [resonance for resonance in found if _matters(resonance)]


def _matters(resonance: Resonance) -> bool:
    involved = resonance.eigenvalues[[*resonance.factors, resonance.target]]
    if resonance.trivial or resonance.aliased or np.abs(involved).min() < 0.2:
        return False
    if not involved.imag.any():
        return True
    n_modes = len(np.unique(np.abs(involved.imag) + 1j * involved.real))
    if not involved.imag.all() or (n_modes > 2 and len(involved) > 3):
        return False
    return resonance.distance < (_TWO_MODE_GAP if n_modes <= 2 else _THREE_MODE_GAP)
