"""Near resonances, by one test on two spectra: the model's eigenvalues, and the signal's peaks."""

import numpy as np

from .._foliation.state import Reduced
from .._mathematics.resonance import Resonance, near_resonances
from .._signal.spectrum import Peak
from .._typing import Array

# Relative gaps between exponents. Lightly damped peaks are narrow, so they must be closer.
_REAL_GAP, _TWO_MODE_GAP, _THREE_MODE_GAP = 0.07, 0.02, 0.003


def resonances_of(model: Reduced, kind: str) -> list[Resonance]:
    """Near failures of the non-resonance conditions that can spoil this model."""
    modal = model.modal
    eigenvalues = np.concatenate([model.eigenvalues, modal.eigenvalues[modal.n_latent :]])
    return _resonances(eigenvalues, modal.n_latent, kind)


def resonant_peaks(own: Peak, peaks: list[Peak]) -> list[tuple[Resonance, bool]]:
    """The 1:2 and 1:3 resonances of one mode with others, and whether it is the higher of the two.

    A model knows only the modes that have a band, so these are sought among all the peaks.
    """
    found = []
    for other in peaks:
        if other is own or not own.is_disturbed_by(other):
            continue
        low, high = sorted([own.frequency, other.frequency])
        if abs(high / low / np.clip(round(high / low), 2, 3) - 1) > 2 * _TWO_MODE_GAP:
            continue
        pair = np.exp(2j * np.pi * np.array([low, -low, high, -high]))
        for resonance in _resonances(pair, 2, "manifold"):
            # A cubic term couples more weakly than a quadratic one, so it must be nearer.
            degree = len(resonance.factors)
            if resonance.factors == (0,) * degree and degree > 1:
                near = resonance.distance < _TWO_MODE_GAP / (degree - 1)
                found += [(resonance, other.frequency == low)] * near
    return found


def are_resonant(frequencies: Array) -> bool:
    """Whether two of these, in cycles per sample, are in a 1:2 or 1:3 resonance."""
    peaks = [Peak(frequency, 1.0) for frequency in frequencies]
    return any(resonant_peaks(peak, peaks) for peak in peaks)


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
