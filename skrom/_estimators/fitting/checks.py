"""What the fit of a reduced model shows about itself, as doubts."""

import numpy as np

from ..._data.sampling import Sampling
from ..._foliation.fit.losses import OneStepLoss, ResidualVariance
from ..._foliation.linear.segments import Segments
from ..._foliation.state import Reduced
from ..._results.doubts import Doubt, as_doubts, doubt

_LARGEST_ERROR = 0.3
# A decay must be this many standard errors from none.
_SIGNIFICANT = 6.0
_SIDEBANDS_EXPLAINED = 0.02


def doubts_about(model: Reduced, segments: Segments, sampling: Sampling) -> list[Doubt]:
    fit, doubts = model.fit, []
    if not fit.relative_error < _LARGEST_ERROR:
        doubts.append(doubt("poor_fit", share=min(fit.relative_error, 1)))
    elif not fit.converged:
        doubts.append(doubt("not_converged", reason=fit.reason))
    if model.modal.chosen[0].imag and not _decays(model, segments):
        doubts.append(doubt("no_decay"))
    if model.settings.one_step and noise_biases_steps(model, segments):
        doubts.append(doubt("noisy_steps"))
    # Modes that exchange energy have sidebands. A peak of its own would be left as an error.
    if len(model.modal.chosen) > 2 and fit.relative_error < _SIDEBANDS_EXPLAINED:
        return doubts
    cycles = np.abs(np.angle(model.modal.chosen)) / (2 * np.pi * sampling.stride)
    of_bands = (text for band, text in sampling.doubts if np.isclose(cycles, band, 0.05, 0).any())
    return [*doubts, *as_doubts(of_bands)]


def noise_biases_steps(model: Reduced, segments: Segments) -> bool:
    """Noise in x shrinks the fitted step by its share of the variance, which reads as damping."""
    loss = OneStepLoss(segments.thinned(10_000), model.modal, ResidualVariance(model.fit.floor))
    bias = loss.evaluate(model.fit.model).relative_error ** 2 / 2
    return bool(bias > -0.2 * np.log(np.abs(model.eigenvalues).max() + 1e-300))


def _decays(model: Reduced, segments: Segments) -> bool:
    fit = model.fit
    radii = np.linspace(fit.support.bottom[0], fit.support.top[0], 20)
    rate = model.dynamics.decay_rate(model.modal.chosen, radii)
    lengths = segments.cut(fit.horizon).length.astype(float)
    # The standard error of a slope through noise that is shared by `overlap` samples.
    spread = np.sum(lengths**3 / np.minimum(model.settings.overlap, lengths)) / 12
    return bool(rate * np.sqrt(spread) > _SIGNIFICANT * max(fit.relative_error, 1e-7))
