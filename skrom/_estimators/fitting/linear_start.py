"""From checked input to the linear start and the free decays (Szalai 2023, steps F1 and F2)."""

from typing import Any, NamedTuple

import numpy as np

from ..._data.arguments import check_integer, read_frequencies, resolve_dt
from ..._data.progress import report
from ..._data.sampling import Sampling
from ..._data.trajectories import Trajectories
from ..._foliation.fit.search import LONGEST_SEGMENT, SEARCH_SAMPLES, Fit, Settings, period_of
from ..._foliation.linear import screening
from ..._foliation.linear.modal import (
    LinearModel,
    ModalCoordinates,
    channel_statistics,
    fit_linear,
    modal_coordinates,
)
from ..._foliation.linear.mode_choice import choose_modes
from ..._foliation.linear.segments import Segments
from ..._foliation.linear.spurious_modes import merge_spurious_modes
from ..._foliation.linear.subspace import Subspace, independent_axes
from ..._foliation.state import Reduced
from ..._messages import Message
from ..._results.doubts import Doubt, doubt
from ...exceptions import DataError
from ..plumbing.spacing import refuse_aliases, require_even_rows, require_timing
from .channels import part_scores, reduce_channels

# With fewer samples than this, noise cannot be told from dynamics surely enough to refuse.
ENOUGH_TO_REFUSE = 256
# Of a filter bank's states, this many in half a window show all that its bands do.
_STATES_A_BLOCK = 16


class Start(NamedTuple):
    segments: Segments
    linear: LinearModel | None
    modal: ModalCoordinates
    dt: float
    doubts: list[Doubt]
    # If the channels were reduced, all of the above are of their scores.
    subspace: Subspace | None

    @property
    def pairs_only(self) -> bool:
        return bool(self.segments.length.max() == 2)

    def reduced(self, fit: Fit, settings: Settings, sampling: Sampling) -> Reduced:
        return Reduced(self.modal, fit, settings, self.dt, sampling.readout, sampling.keep_mean)

    def in_channels(self, modal: ModalCoordinates) -> ModalCoordinates:
        return modal if self.subspace is None else self.subspace.widen(modal)


def sample_of(segments: Segments, sampling: Sampling) -> Segments:
    """Enough for a linear model. Only a filter bank's states are all smooth over their window."""
    overlap = 1 if sampling.n_decoded is None else sampling.overlap
    return segments.sampled(overlap, SEARCH_SAMPLES, LONGEST_SEGMENT)


def _ordered_segments(data: Trajectories) -> Segments:
    require_even_rows(data)
    segments = data.usable_segments()
    if not len(segments):
        raise DataError(
            Message.of(
                f"{data.name(0)} has 1 sample, which holds no step in time.",
                "Pass longer recordings, or snapshot pairs as fit(X, y).",
                "Record for longer.",
                "The decay is no longer than the filter that parts this mode from the others.",
            )
        )
    mean, deviation = channel_statistics(
        sample_of(segments, data.sampling) if data.sampling.n_decoded else segments
    )
    if not deviation[: data.sampling.n_dynamic].any():
        raise DataError(
            Message.of(
                "Every channel is constant.",
                "Check the sensors, and the columns passed.",
                "Check the sensors, and choose one that moves with --channel.",
            )
        )
    return screening.in_canonical_order(segments, mean, deviation)


def linear_start(data: Trajectories, estimator: Any) -> Start:
    """Choose the modes that the estimator's parameters name, and find their free decays."""
    if estimator.dt is None:
        require_timing(data)
    dt, sampling = resolve_dt(estimator.dt, data.sampling), data.sampling
    check_integer("n_components", estimator.n_components, 1, None)
    signal_dt = dt / sampling.stride
    frequencies = read_frequencies("frequency", estimator.frequency, signal_dt, zero=True)
    frequencies = [_middle_of_sweep(f * signal_dt, data) / signal_dt for f in frequencies]
    named = estimator.eigenvalue
    eigenvalues = [] if named is None else np.atleast_1d(np.array(named, dtype=complex)).tolist()
    data, subspace = reduce_channels(data)
    report("finding the linear modes")
    n_dynamic = sampling.n_dynamic or data.n_features
    same_unit = sampling.same_unit or subspace is not None
    if (estimator.n_components or 0) > n_dynamic:
        raise DataError(
            Message.of(
                f"n_components={estimator.n_components} is more than the state holds "
                f"(n_features = {n_dynamic}).",
                "Lower it, or enlarge the state with an embedder.",
                "Name fewer.",
                "More modes were asked for than the signal holds.",
            )
        )
    segments = _ordered_segments(data)
    n_pairs = segments.n_samples - len(segments)
    if n_pairs < n_dynamic + 2:
        raise DataError(
            Message.of(
                f"X has too few samples: {n_pairs} steps in time, and a state of {n_dynamic} "
                f"channels needs at least {n_dynamic + 2}.",
                "Record for longer, or add recordings.",
                command_cause="Too little of the decay is left after filtering to fit this mode.",
            )
        )
    doubts = []
    linear = fit_linear(sample_of(segments, sampling), n_dynamic, same_unit)
    if screening.has_no_memory(linear, min(n_pairs, sample_of(segments, sampling).n_samples)):
        if n_pairs >= ENOUGH_TO_REFUSE:
            raise DataError(doubt("shuffled"))
        doubts.append(doubt("shuffled"))
    elif sampling.readout is None and screening.lacks_velocities(
        sample_of(segments, sampling), linear
    ):
        doubts.append(doubt("state_too_small"))

    def split(linear: LinearModel, segments: Segments, strict: bool) -> ModalCoordinates:
        size = estimator.n_components
        # A filter bank has one pair of states for each mode, so none can be spurious.
        if sampling.n_decoded is None:
            linear = merge_spurious_modes(linear, sample_of(segments, sampling))
        chosen = choose_modes(linear, dt, frequencies, eigenvalues, size, strict=strict)
        return modal_coordinates(
            linear, chosen, sample_of(segments, sampling), sampling.n_decoded or data.n_features
        )

    modal = split(linear, segments, False)
    if subspace is not None:
        axes, n_own = independent_axes(sample_of(segments, sampling), modal)
        parted = part_scores(data, subspace, axes, n_own)
        own = _ordered_segments(parted[0])
        smaller = fit_linear(sample_of(own, sampling), n_own, same_unit)
        # The plane of a very weak mode is uncertain, and the mode might be left among the rest.
        gaps = np.abs(smaller.eigenvalues - modal.chosen[:, None]).min(axis=1)
        if np.all(gaps < 0.05 * np.abs(1 - modal.chosen)):
            (data, subspace), segments, linear, n_dynamic = parted, own, smaller, n_own
            modal = split(linear, segments, False)
    refuse_aliases(data, modal)
    if not doubts:
        refuse_gaps(data, segments, modal)
        decays = _free_decays(data, segments, modal)
        if n_dynamic + 2 <= decays.n_samples - len(decays) < n_pairs:
            segments, linear = decays, fit_linear(sample_of(decays, sampling), n_dynamic, same_unit)
        modal = split(linear, segments, True)
    return Start(segments.cut(LONGEST_SEGMENT), linear, modal, dt, doubts, subspace)


def _middle_of_sweep(frequency: float, data: Trajectories) -> float:
    """A linear fit puts a mode in the middle of its sweep, wherever in that it was named."""
    inside = (
        middle for middle, spread in data.sampling.sweeps if abs(frequency - middle) < 1.2 * spread
    )
    bands = np.array(data.sampling.bands)
    return (
        frequency
        if np.any(np.abs(bands - frequency) < 0.02 * frequency)
        else next(inside, frequency)
    )


def refuse_gaps(data: Trajectories, segments: Segments, modal: ModalCoordinates) -> None:
    """Shuffled folds keep their rows sorted, but with samples missing at random."""
    phase_step = float(np.angle(modal.chosen[0]))
    if modal.chosen[0].imag and data.sampling.readout is None and segments.length.max() > 40:
        signals = screening.modal_signals(segments.cut(LONGEST_SEGMENT).thinned(20_000), modal)
        if screening.skips_samples(signals, phase_step):
            raise DataError(doubt("shuffled"))


def _free_decays(data: Trajectories, segments: Segments, modal: ModalCoordinates) -> Segments:
    period = period_of(modal)
    if data.sampling.readout is None:
        rows, positions = screening.find_discontinuities(segments, modal, modal.linear_step, period)
        segments = segments.split_at(rows, positions) if len(rows) else segments
    if modal.chosen[0].imag and not data.sampling.self_excited:
        block = max(round(2 * period), data.sampling.overlap, 8)
        every = max(data.sampling.overlap // _STATES_A_BLOCK, 1) if data.sampling.n_decoded else 1
        segments = screening.decay_spans(segments, modal, block // every, every)
    return segments


def decays_in(data: Trajectories, modal: ModalCoordinates) -> Segments:
    """The segments of these data that a model with these coordinates describes."""
    segments = _ordered_segments(data)
    decays = _free_decays(data, segments, modal)
    return (decays if len(decays) else segments).cut(LONGEST_SEGMENT)
