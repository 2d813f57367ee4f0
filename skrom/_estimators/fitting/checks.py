"""What the fit of a reduced model shows about itself, as doubts."""

import numpy as np

from ..._data.sampling import Sampling
from ..._data.trajectories import Trajectories
from ..._decays.growth import grows
from ..._decays.survey import MOST_DECAYS
from ..._decays.verdicts import Refinement
from ..._foliation.fit.losses import OneStepLoss, ResidualVariance
from ..._foliation.fit.search import VARIED_RECORDINGS, period_of
from ..._foliation.fit.structure import Structure
from ..._foliation.linear.modal import ModalCoordinates
from ..._foliation.linear.segments import Segments
from ..._foliation.state import Reduced
from ..._results.doubts import Doubt, as_doubts, doubt

# The orbits of a free decay miss less than this share of it.
_LARGEST_ERROR = 0.3
# Noise may add this share to the damping that single steps give.
_LARGEST_BIAS = 0.2
# A decay must be this many standard errors from none.
_SIGNIFICANT = 6.0
_SIDEBANDS_EXPLAINED = 0.02
# A forecast that misses this share of the motion is of no use.
USELESS_FORECAST = 0.5
# A foliation that misses more than this share of a mode has not explained its coupling.
_CLOSE_FIT = 0.015
# A window hides a little of the top of each hit, and only an unsound decoder adds to it.
_LOWEST_REACH, _HIGHEST_REACH = 0.85, 1.1


def doubts_about(model: Reduced, segments: Segments, sampling: Sampling) -> list[Doubt]:
    fit, doubts = model.fit, []
    if not fit.relative_error < _LARGEST_ERROR:
        doubts.append(doubt("poor_fit", share=min(fit.relative_error, 1)))
    elif not fit.converged:
        doubts.append(doubt("not_converged", reason=fit.reason))
    if (
        model.modal.chosen[0].imag
        and not model.settings.self_excited
        and not _decays(model, segments)
    ):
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
    return bool(bias > -_LARGEST_BIAS * np.log(np.abs(model.eigenvalues).max() + 1e-300))


def _decays(model: Reduced, segments: Segments) -> bool:
    fit = model.fit
    radii = np.linspace(fit.support.bottom[0], fit.support.top[0], 20)
    rate = model.dynamics.decay_rate(model.modal.chosen, radii)
    lengths = segments.cut(fit.horizon).length.astype(float)
    # The standard error of a slope through noise that is shared by `overlap` samples.
    spread = np.sum(lengths**3 / np.minimum(model.settings.overlap, lengths)) / 12
    return bool(rate * np.sqrt(spread) > _SIGNIFICANT * max(fit.relative_error, 1e-7))


def doubts_of_forecast(error: float) -> list[Doubt]:
    """`error` is that of the forecasts of the fitted decays from their first window alone."""
    return [] if error < USELESS_FORECAST else [doubt("misses_start", share=min(error, 1))]


def doubts_of_records(states: Trajectories, model: Reduced) -> list[Doubt]:
    """What speaks against any model of these data."""
    if has_raw_samples(states) and states.source is not None:
        return list(states.source.survey.doubts)
    if states.sampling.self_excited or states.successors is not None:
        return []
    period, firsts = period_of(model.modal), enumerate(states.values[:MOST_DECAYS])
    growing = (k for k, x in firsts if model.modal.chosen[0].imag and grows(x, period))
    return [doubt("grows", name=states.name(k, capital=True)) for k in growing][:1]


def has_raw_samples(states: Trajectories) -> bool:
    return states.source is not None and (
        states.sampling.readout is not None or states.sampling.self_excited
    )


def may_do_better(modal: ModalCoordinates, structure: Structure, n_decays: int) -> bool:
    """Whether the foliation's own S is worth fitting, beside that of the raw samples.

    It uses every decay, and removes any effect of other modes that varied hits show it. The raw
    fit knows only effects in proportion to their r², but sees the top of each hit.
    """
    coupled = structure.order != 1 and modal.n_active > modal.n_latent
    return n_decays > 2 * MOST_DECAYS or (coupled and n_decays >= VARIED_RECORDINGS)


def does_better(model: Reduced, refinement: Refinement, n_decays: int, reach: float = 1.0) -> bool:
    """Whether it has. Its curve ends at `reach` times the top of the raw samples' own."""
    error, coupled = model.fit.relative_error, model.encoder.order > 1
    if not (error < _CLOSE_FIT and reach < _HIGHEST_REACH):
        return False
    if n_decays > 2 * MOST_DECAYS or (coupled and 2 * error < refinement.assessment.misfit):
        return True
    return coupled and n_decays >= 2 * VARIED_RECORDINGS and reach > _LOWEST_REACH
