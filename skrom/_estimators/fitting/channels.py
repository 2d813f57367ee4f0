"""Fit states of many channels through the few directions that they move in."""

from dataclasses import replace

import numpy as np

from ..._data.progress import report
from ..._data.trajectories import Trajectories
from ..._foliation.fit.search import VARIED_RECORDINGS
from ..._foliation.linear.segments import Segments
from ..._foliation.linear.subspace import (
    MANY_CHANNELS,
    Subspace,
    find_subspace,
    projected,
    time_runs_down,
)
from ..._foliation.state import Reduced
from ..._typing import Array
from ...exceptions import DataError
from ..plumbing.validation import has_more_channels_than_samples, transposed_message

# The linear start of a full state takes the cube of its size.
_MOST_CHANNELS = 2500
_SOUND_SHARE = 0.85


def _projected(data: Trajectories, origin: Array, forward: Array) -> Trajectories:
    successors = None if data.successors is None else projected(data.successors, origin, forward)
    values = [projected(x, origin, forward) for x in data.values]
    return replace(data, values=values, successors=successors, channels=(), units=(), header=None)


def reduce_channels(data: Trajectories) -> tuple[Trajectories, Subspace | None]:
    """The states as scores, if they have many channels and a low rank. An embedder's are kept."""
    n, segments = data.n_features, data.usable_segments()
    suspect = has_more_channels_than_samples(data)
    if data.sampling.readout is not None or (n <= MANY_CHANNELS and not suspect):
        return data, None
    report("reducing the channels")
    too_many = n > min(segments.n_samples - len(segments) - 2, _MOST_CHANNELS)
    subspace = find_subspace(segments, n, insist=too_many) if len(segments) else None
    scores = data if subspace is None else _projected(data, subspace.origin, subspace.forward)
    if suspect and (subspace is None or not _time_runs_down(scores, subspace)):
        raise DataError(
            f"{transposed_message(data)} If the rows are times, they are no states of low rank: "
            "add the velocities, or put an embedder first."
        )
    if subspace is None and n > _MOST_CHANNELS:
        raise DataError(
            f"The {n:,} channels have no low rank, and a full state may have at most "
            f"{_MOST_CHANNELS:,}. Check that the rows are in time order, or pass fewer channels."
        )
    return scores, subspace


def part_scores(
    scores: Trajectories, subspace: Subspace, axes: Array, n_dynamic: int
) -> tuple[Trajectories, Subspace]:
    """Along these axes, of which the encoder reads the first, and the decoder predicts all."""
    turned = _projected(scores, np.zeros(len(axes)), axes)
    return (
        replace(turned, sampling=replace(scores.sampling, n_dynamic=n_dynamic)),
        Subspace(subspace.origin, axes @ subspace.forward, subspace.backward @ axes.T),
    )


def _time_runs_down(scores: Trajectories, subspace: Subspace) -> bool:
    if scores.successors is None:
        series = [x for x in scores.values if len(x) > 1]
    else:
        series = list(np.stack([scores.values[0], scores.successors], axis=1))
    return time_runs_down(series, subspace.backward)


def without_sparse_top(model: Reduced, segments: Segments) -> Reduced:
    """A few decays cross their top just once, amid the other modes that their release sets off.

    The directions that follow the mode cannot be told from those modes there.
    """
    if len(model.modal.forward) == model.modal.n_active:
        return model
    if segments.n_trajectories >= VARIED_RECORDINGS:
        return model
    support = model.fit.support
    top = np.maximum(_SOUND_SHARE * support.top, np.sqrt(support.bottom * support.top))
    return model._replace(fit=model.fit._replace(support=support._replace(top=top)))


def narrowed(model: Reduced, data: Trajectories) -> tuple[Reduced, Trajectories]:
    """The same model and data with far fewer channels, if the model has reduced them."""
    modal, size = model.modal, len(model.modal.forward)
    if model.readout is not None or data.n_features <= max(2 * size, MANY_CHANNELS):
        return model, data
    own = modal._replace(origin=np.zeros(size), forward=np.eye(size), backward=np.eye(size))
    return model._replace(modal=own), _projected(data, modal.origin, modal.forward)
