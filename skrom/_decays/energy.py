"""How much of the vibration, from each impact on, the model explains, and where the rest lies."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._typing import Array
from .free_decay import run_backwards
from .modal_fit import ModalFit
from .waves import Wave

# Bands to an octave, and the fewest bins in one
_BANDS_AN_OCTAVE, _FEWEST_BINS = 6, 8


class EnergyBalance(NamedTuple):
    """Shares of the sum of squares over the standardised channels, without the noise."""

    explained: float
    scale: float  # takes an energy from `since_impact` to its share
    discarded: float  # the share that is missed before the fitted samples
    missed_at: list[float]  # where most of the rest lies, in radians a sample


def _beyond_noise(x: Array, edges: Array) -> Array:
    """The energy in each band, less the noise floor that the second half of the record shows."""
    spectra = []
    for part in (x, x[:, x.shape[1] // 2 :]):
        size = fft.next_fast_len(part.shape[1], real=True)
        power = 2 * np.abs(fft.rfft(part.astype(np.float32), size)) ** 2 / size
        spectra.append(np.split(power, np.ceil(edges * size / (2 * np.pi)).astype(int), axis=1))
    # The median leaves out a steady tone, and is ln 2 of the mean of noise.
    return np.array(
        [
            whole.sum()
            - (np.median(late, axis=1).sum() / np.log(2) * whole.shape[1] if late.size else 0)
            for whole, late in zip(*spectra, strict=True)
        ]
    )


def since_impact(wave: Wave, fit: ModalFit) -> float:
    """A wave's energy, with what it had between each impact and the first fitted sample."""
    delays = np.array([s.first - s.released for s in fit.stretches])
    growth = np.clip(-2 * wave.powers[0] * wave.rate.real * delays, 0, 5)
    return float(wave.energies.sum(axis=1) @ np.exp(growth))


def energy_balance(records: list[Array], fit: ModalFit) -> EnergyBalance:
    """A shaker's work before the decay is no part of the vibration. Clipped samples are."""
    model = fit.model
    lowest = 2 * np.pi * _FEWEST_BINS / model.lengths.min()
    edges = np.geomspace(lowest, np.pi, max(int(_BANDS_AN_OCTAVE * np.log2(np.pi / lowest)), 2))[
        :-1
    ]
    missed = np.sum(
        [
            _beyond_noise(x[:, :n], edges)
            for x, n in zip(model.residual, model.lengths, strict=True)
        ],
        axis=0,
    )
    before = [records[s.recording][s.released : s.first] for s in fit.stretches]
    longest, early, lost = max(map(len, before)), 0.0, 0.0
    for x, signal, rest in zip(
        before, run_backwards(model, longest)[0], model.background.signal, strict=True
    ):
        own = np.sum((x - rest[:, 0]) ** 2)
        early += own
        lost += min(np.sum((x.T - signal[:, longest - len(x) :]) ** 2), own)
    rest = max(float(missed.sum()), 0.0)
    total = sum(wave.energy for wave in model.waves.values()) + rest + early
    middles = np.sqrt(np.append(lowest / 4, edges) * np.append(edges, np.pi))
    peaks = (missed >= np.append(0, missed[:-1])) & (missed >= np.append(missed[1:], 0))
    places = [k for k in np.argsort(-missed) if peaks[k] and missed[k] > missed.max() / 4][:3]
    explained = 1 - (rest + lost) / total
    scale = explained / sum(since_impact(wave, fit) for wave in model.waves.values())
    return EnergyBalance(
        float(explained), scale, float(lost / total), sorted(middles[places].tolist())
    )
