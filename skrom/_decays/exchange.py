"""Evidence that a mode takes energy from a lower one, in a 1:2 or 1:3 resonance.

Frequencies in a ratio of whole numbers are no evidence: a string has them. In the normal form of
the resonance the upper mode follows z' = g·z + c·z₁**k, so its rate has a term c·z₁**k / z.
"""

import numpy as np

from .._signal.resonances import resonance_order
from .envelope import Envelope
from .modal_model import ModalModel
from .stepwise import fit_waves
from .track import bounded, integral, midpoints
from .variable_projection import PENALTY
from .waves import Wave, locked_tone

# The term counts if it moves the rate by this share of the line's width.
_NOTABLE = 0.1
# The forced wave counts if it has this share of the mode's amplitude, within so many widths of it.
_FORCED, _PARTED = 0.02, 4.0


def _has_forced_wave(model: ModalModel, wave: Wave, lower: Wave, k: int) -> bool:
    """Whether the mode's band holds the wave that the term forces, which follows z₁**k."""
    band = model.band(cluster := model.cluster(model.waves[wave.key]))
    tone = locked_tone(0, ((lower.key, k),), model.waves)
    if tone.line.gap(wave.line) > _PARTED:
        return False
    # The fit may have given that wave to a faint mode of its own.
    modes = [w for w in cluster if not w.recipe and w.energy > _NOTABLE * wave.energy]
    free = fit_waves(band, modes)
    fit = fit_waves(band, [*free.waves, tone])
    level = band.level(fit.projection.residual, fit.signal(len(modes))).shared
    stands_out = free.projection.cost - fit.projection.cost > 5 * PENALTY * level
    return stands_out and fit.waves[-1].energy > _FORCED**2 * wave.energy


def _explains_rate(wave: Wave, lower: Wave, k: int, found: Envelope) -> bool:
    """Whether the term explains most of what a smooth law, with each decay's own rate, leaves."""
    track, pairs = found.track, found.used[:, 1:] & found.used[:, :-1]
    r = np.exp(np.minimum(track.logs.real - wave.top, 0))
    term = np.exp(bounded(k * (lower.track.at(track.times)[0] - lower.top) - track.logs + wave.top))
    rates = np.dstack([r, r * r, np.eye(len(r))[:, None] + 0 * r[..., None], term])
    sums = found.averaged(midpoints(integral(rates, track.step), rates, track.step))
    root = (found.variance[:, 1:] + found.variance[:, :-1] + 0.01**2)[pairs, None] ** -0.5
    steps = root * np.diff(np.dstack([sums, found.logs]), axis=1)[pairs]
    smooth = steps[:, :-2]
    x, y = (steps[:, -2:] - smooth @ np.linalg.lstsq(smooth, steps[:, -2:], rcond=None)[0]).T
    explained = abs(np.vdot(x, y)) ** 2 / (np.vdot(x, x).real + 1e-300)
    least = np.sum((_NOTABLE * wave.line.width * root[:, 0] * np.diff(found.times)[pairs]) ** 2)
    return bool(explained > max(np.vdot(y, y).real / 2, least, 10) and len(y) > 3 * smooth.shape[1])


def driver_of(model: ModalModel, wave: Wave, found: Envelope) -> int | None:
    """The key of the mode that feeds this one, whose envelope is `found`."""
    for lower in model.modes:
        k = resonance_order(lower.line.frequency, wave.line.frequency)
        if k and (_explains_rate(wave, lower, k, found) or _has_forced_wave(model, wave, lower, k)):
            return lower.key
    return None
