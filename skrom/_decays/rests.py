"""Several rest positions, as in the two wells of a buckled beam. One model holds about one."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from .modal_model import ModalModel

# Lobes below this share of the largest are noise about a zero crossing.
_LEAST_LOBE = 0.03
# In a double well, a swing through both wells goes 5.8 times as far one way as the other, and one
# within a well at most 2.4 times. It also lasts several times as long.
_LOPSIDED = 3.5
# A lightly damped swing falls by less than this factor in a cycle. So many lobes are judged.
_FALL, _N_LOBES = 1.6, 10
# A harmonic is plain if its energy is this many times the variance of the residual.
_PLAIN = 100.0


def last_crossing(x: Array) -> int:
    """The sample at which a signal returns from its last visit to another well, or zero."""
    if len(x) < _N_LOBES:
        return 0
    x = x - np.median(x[-(len(x) // 4) :])
    x = x * np.sign(x[np.abs(x).argmax()])
    at = np.flatnonzero(np.abs(x) > _LEAST_LOBE * x.max())
    firsts = np.flatnonzero(np.diff(np.sign(x[at]), prepend=0))
    if len(firsts) < _N_LOBES:
        return 0
    heights = np.maximum.reduceat(np.abs(x[at]), firsts)
    lengths = np.diff(firsts, append=len(at))
    lobes = sliding_window_view(heights, _N_LOBES)
    far, near, back = lobes.T[:3]
    crossed = (far > _LOPSIDED * near) & (far < _LOPSIDED**2 * near) & (far > x.max() / 2)
    crossed &= (far > _FALL * back) & (back > near)
    crossed &= (lengths[:-1] > _LOPSIDED * lengths[1:])[: len(lobes)]
    # Unlike after a blow or an overload, the swings that follow are those of one smooth decay.
    falls = lobes[:, 1:-2] / lobes[:, 3:]
    crossed &= np.all((falls > 1 - _LEAST_LOBE) & (falls < _FALL), axis=1)
    return int(at[firsts[np.flatnonzero(crossed)[-1] + 1]]) if crossed.any() else 0


def elsewhere(model: ModalModel) -> Array:
    """For each decay, whether it rings about another rest position than the first does.

    A sensor's offset moves the rest too, but only another well also reverses the lopsidedness of
    the swing, and so the sign of the second harmonic.
    """
    mode, channel = model.modes[0], model.modes[0].reference
    signals = [x[:, channel] for x in model.decays]
    rests = np.array([x[len(x) // 2 :].mean() for x in signals])
    swings = np.array([np.ptp(x) / 2 for x in signals])
    apart = np.abs(rests - rests[0]) > np.maximum(swings, swings[0])
    if not apart.any():
        return apart
    harmonics = []
    for k, (x, own) in enumerate(zip(signals, mode.signal()[:, channel], strict=True)):
        n = min(len(x), len(own))
        probe = np.exp(2 * mode.track.at(np.arange(n))[0][k])
        rest = x[:n] - own[:n] - model.background.signal[k, channel, :n]
        noise = model.residual[k, channel, :n].std()
        harmonics.append(np.vdot(probe, rest) / (np.linalg.norm(probe) * noise))
    plain = np.abs(harmonics) ** 2 > _PLAIN
    return apart & plain & plain[0] & (np.real(np.conj(harmonics) * harmonics[0]) < 0)
