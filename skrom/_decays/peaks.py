"""The damped sinusoids that would explain most of a residual: the dictionary of the search."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._typing import Array
from .track import Line, rung

FEWEST_CYCLES = 2.0
# The chance that one bin of noise passes for a peak
_FALSE_ALARMS = 1e-7
# Bins on either side that show the level of a peak's surroundings
_REACH = 48
# Peaks in one spectrum
_MOST_JUDGED, _MOST_KEPT = 500, 24


class Candidate(NamedTuple):
    frequency: float
    length: int  # of the window that shows it best: about three decay times
    energy: float
    sharp: bool = True  # whether it stands out from the spectrum nearby

    @property
    def line(self) -> Line:
        return Line(self.frequency, 3 / self.length)

    def energy_in(self, residual: Array) -> float:
        """As the residual now is."""
        taper = _taper(self.length)
        angles = self.frequency * np.arange(self.length)
        probes = np.array([np.cos(angles), np.sin(angles)]) * taper
        return 2 * float(np.sum((residual[..., : self.length] @ probes.T) ** 2) / (taper @ taper))


def _taper(length: int) -> Array:
    """Much like a decay, but with no step at its end, and little weight on the blow."""
    time = np.arange(length, dtype=np.float32) / length
    return (1 - time) ** 2 * np.minimum(32 * time + 16 / length, 1)


def _floor(energies: Array, at: Array) -> Array:
    """The lower third of the spectrum beside each peak, on the side where that is higher."""
    sides = (np.abs(at[:, None] + sign * np.arange(1, _REACH + 1)) for sign in (-1, 1))
    last = energies.shape[1] - 1
    near = (energies[:, np.abs(last - np.abs(last - side)).clip(max=last)] for side in sides)
    return np.maximum(*(np.partition(part, _REACH // 3)[..., _REACH // 3] for part in near))


def find_candidates(
    residual: Array, longest: int, least_energy: float, band: tuple[float, float] = (0.0, np.pi)
) -> list[Candidate]:
    """The peaks of spectra over windows of several lengths, the strongest first.

    Each channel is held against its own noise, so a bad one hides nothing that another shows.
    """
    n_decays = len(residual)
    contrast = special.gammainccinv(n_decays, _FALSE_ALARMS) / special.gammainccinv(n_decays, 0.5)
    contrast, found, length = max(contrast, 6.0), [], longest
    while length >= 12:
        taper, size = _taper(length), fft.next_fast_len(int(1.5 * length), real=True)
        spectra = (fft.rfft(x[:, :length].astype(np.float32) * taper, size) for x in residual)
        energies = sum(z.real**2 + z.imag**2 for z in spectra) * (2 / (taper @ taper))
        total = energies.sum(axis=0)
        at = 1 + np.flatnonzero((total[1:-1] > total[:-2]) & (total[1:-1] >= total[2:]))
        at = at[(total[at] > least_energy) & (at * length > FEWEST_CYCLES * size)]
        at = at[np.searchsorted(band, 2 * np.pi * at / size) == 1]
        plain = np.quantile(energies[:, :: size // 4096 + 1], 0.3, axis=1) * 2
        at = at[np.any(energies[:, at] > contrast * plain[:, None], axis=0)]
        at = at[np.argsort(-total[at])][:_MOST_JUDGED]
        sharp = np.any(energies[:, at] > 1.5 * contrast * _floor(energies, at), axis=0)
        # Many ripples of a broad hump must not crowd out a faint, sharp peak.
        for rows in (np.flatnonzero(sharp)[:_MOST_KEPT], np.flatnonzero(~sharp)[: _MOST_KEPT // 2]):
            found += [
                Candidate(2 * np.pi * at[k] / size, length, float(total[at[k]]), sharp[k])
                for k in rows
            ]
        length = rung(length / 2, 0.75)
    kept: list[Candidate] = []
    for candidate in sorted(found, key=lambda c: (not c.sharp, -c.energy)):
        if len(kept) < 2 * _MOST_KEPT and all(candidate.line.gap(other.line) > 2 for other in kept):
            kept.append(candidate)
    return sorted(kept, key=lambda c: -c.energy)
