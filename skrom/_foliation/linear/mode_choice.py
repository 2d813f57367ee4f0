"""Pick the eigenvalues of the linear start that the user asked for."""

from collections.abc import Sequence

import numpy as np

from ..._messages import Message
from ..._typing import Array
from ...exceptions import DataError
from .modal import LinearModel

# Frequencies this close, as a share, are neighbours: one may stand for the other in a linear model.
NEIGHBOURHOOD = 0.25
# A mode this much weaker than a close neighbour is an artefact of the embedding.
_SHADOW = 0.02
_RINGING = 0.25


def choose_modes(
    model: LinearModel,
    dt: float,
    frequencies: Sequence[float],
    eigenvalues: Sequence[complex],
    n_latent: int | None,
    *,
    strict: bool = True,
) -> Array:
    """One index into `model.eigenvalues` for each mode: the named ones, then the slowest."""
    values, energy = model.eigenvalues, model.energies
    cycles = np.angle(values) / (2 * np.pi * dt)
    free = values.imag >= 0
    chosen: list[int] = []

    def take(k: int) -> None:
        chosen.append(k)
        free[k] = False

    for value in eigenvalues:
        _require_left(free)
        distance = np.abs(values - complex(value.real, abs(value.imag)))
        take(int(np.argmin(np.where(free, distance, np.inf))))
    for frequency in frequencies:
        _require_left(free)
        k = _nearest(values, cycles, energy, free, frequency)
        if strict and abs(cycles[k] - frequency) > NEIGHBOURHOOD * frequency:
            found = ", ".join(f"{f:.4g}" for f in np.sort(cycles[values.imag > 0])[:20]) or "none"
            raise DataError(
                Message.of(
                    f"There is no mode near frequency={frequency:g}. With dt={dt:g}, the "
                    f"frequencies in the data are: {found}.",
                    "Choose one of them, or check dt.",
                    "Name another with --frequency, or check the sampling rate.",
                    f"There is no mode near {frequency:.4g} Hz. The frequencies in the filtered "
                    f"signal, in Hz, are: {found}.",
                )
            )
        take(k)
    for k in _by_slowness(values, energy):
        size = sum(1 + (values[j].imag > 0) for j in chosen)
        if size >= (n_latent or 1):
            break
        if free[k]:
            take(int(k))
    return np.array(chosen)


def _require_left(free: Array) -> None:
    if not free.any():
        raise DataError(
            Message.of(
                f"More modes were asked for than a state of {len(free)} dimensions holds.",
                "Ask for fewer, or enlarge the state with an embedder such as DFTEmbedder.",
                "Name fewer.",
                "More modes were asked for than the signal holds.",
            )
        )


def _nearest(values: Array, cycles: Array, energy: Array, free: Array, frequency: float) -> int:
    if frequency == 0:
        return int(np.argmax(np.where(free, np.abs(values) + 10 * (values.imag == 0), -np.inf)))
    distance = np.where(free, np.abs(cycles - frequency), np.inf)
    # Among modes about as near as the nearest, a faint one is not the one meant.
    rivals = distance <= min(max(4 * distance.min(), 0.03 * frequency), NEIGHBOURHOOD * frequency)
    faint = rivals & (energy < _SHADOW * energy[rivals].max(initial=0.0))
    return int(np.argmin(np.where(faint, np.inf, distance)))


def _by_slowness(values: Array, energy: Array) -> Array:
    """Ringing modes by rising frequency, then all others by rising decay rate."""
    rates = np.log(np.where(values == 0, 1e-300, values))
    ringing = (values.imag > 0) & (np.abs(rates.real) < _RINGING * rates.imag)
    for k in np.flatnonzero(ringing):
        close = np.abs(rates.imag - rates.imag[k]) < NEIGHBOURHOOD * rates.imag[k]
        ringing[k] = energy[k] > max(_SHADOW * energy[close].max(), 1e-3 * energy.max())
    return np.lexsort((np.where(ringing, rates.imag, -rates.real), ~ringing))
