"""From checked input to the linear start and the stretches of free decay (the paper's F1, F2)."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics import screening
from .._numerics.echoes import merge_echoes
from .._numerics.linear import Frame, LinearModel, channel_statistics, fit_linear, modal_frame
from .._numerics.mode_choice import choose_modes
from .._numerics.pieces import Pieces
from .._numerics.search import LONGEST_PIECE, SEARCH_SAMPLES, period_of
from ..exceptions import DataError
from .inputs import Data
from .parameters import check_integer, read_frequencies, resolve_dt

# With fewer samples than this, noise cannot be told from dynamics surely enough to refuse.
ENOUGH_TO_REFUSE = 256

SHUFFLED = (
    "The rows of X are not consecutive samples of a decay: they look shuffled in time, or are "
    "noise. Keep rows in time order. To cross-validate, use KFold without shuffle, or pass a list "
    "of recordings; pass snapshot pairs as fit(X, y)."
)
_TOO_SMALL = (
    "The state is too small for the dynamics: the next sample depends on earlier ones too, as "
    "with displacements alone. Put a DFTEmbedder or a PCAEmbedder first, or add the velocities."
)


class Start(NamedTuple):
    pieces: Pieces
    linear: LinearModel
    frame: Frame
    dt: float
    doubts: list[str]


def _sample(pieces: Pieces) -> Pieces:
    return pieces.cut(LONGEST_PIECE).thinned(SEARCH_SAMPLES)


def _ordered_pieces(data: Data) -> Pieces:
    pieces = data.usable_pieces()
    if not len(pieces):
        raise DataError(
            f"{data.name(0)} has 1 sample, which holds no step in time. Pass longer recordings, "
            "or snapshot pairs as fit(X, y)."
        )
    mean, deviation = channel_statistics(pieces)
    if not deviation[: data.sampling.n_dynamic].any():
        raise DataError("Every channel is constant. Check the sensors, and the columns passed.")
    return screening.in_canonical_order(pieces, mean, deviation)


def linear_start(data: Data, estimator: Any) -> Start:
    """Choose the modes that the estimator's parameters name, and find their free decays."""
    dt, sampling = resolve_dt(estimator.dt, data.sampling), data.sampling
    check_integer("n_components", estimator.n_components, 1, None)
    signal_dt = dt / sampling.stride
    frequencies = read_frequencies("frequency", estimator.frequency, signal_dt, zero=True)
    named = estimator.eigenvalue
    eigenvalues = [] if named is None else np.atleast_1d(np.array(named, dtype=complex)).tolist()
    n_dynamic = sampling.n_dynamic or data.n_features
    if (estimator.n_components or 0) > n_dynamic:
        raise DataError(
            f"n_components={estimator.n_components} is more than the state holds "
            f"(n_features = {n_dynamic}). Lower it, or enlarge the state with an embedder."
        )
    pieces = _ordered_pieces(data)
    n_pairs = pieces.n_samples - len(pieces)
    if n_pairs < n_dynamic + 2:
        raise DataError(
            f"X has too few samples: {n_pairs} steps in time, and a state of {n_dynamic} channels "
            f"needs at least {n_dynamic + 2}. Record for longer, or add recordings."
        )
    doubts = []
    linear = fit_linear(_sample(pieces), n_dynamic, sampling.same_unit)
    if screening.has_no_memory(linear, min(n_pairs, SEARCH_SAMPLES)):
        if n_pairs >= ENOUGH_TO_REFUSE:
            raise DataError(SHUFFLED)
        doubts.append(SHUFFLED)
    elif sampling.readout is None and screening.lacks_velocities(_sample(pieces), linear):
        doubts.append(_TOO_SMALL)

    def split(linear: LinearModel, pieces: Pieces, strict: bool) -> Frame:
        size, linear = estimator.n_components, merge_echoes(linear, _sample(pieces))
        chosen = choose_modes(linear, dt, frequencies, eigenvalues, size, strict=strict)
        return modal_frame(linear, chosen, _sample(pieces), sampling.n_decoded or data.n_features)

    frame = split(linear, pieces, False)
    if not doubts:
        refuse_gaps(data, pieces, frame)
        decays = _free_decays(data, pieces, frame)
        if n_dynamic + 2 <= decays.n_samples - len(decays) < n_pairs:
            pieces, linear = decays, fit_linear(_sample(decays), n_dynamic, sampling.same_unit)
        frame = split(linear, pieces, True)
    return Start(pieces.cut(LONGEST_PIECE), linear, frame, dt, doubts)


def refuse_gaps(data: Data, pieces: Pieces, frame: Frame) -> None:
    """Shuffled folds keep their rows sorted, but with samples missing at random."""
    turn = float(np.angle(frame.chosen[0]))
    if frame.chosen[0].imag and data.sampling.readout is None and pieces.length.max() > 40:
        signals = screening.modal_signals(pieces.cut(LONGEST_PIECE).thinned(20_000), frame)
        if screening.skips_samples(signals, turn):
            raise DataError(SHUFFLED)


def _free_decays(data: Data, pieces: Pieces, frame: Frame) -> Pieces:
    period = period_of(frame)
    if data.sampling.readout is None:
        rows, positions = screening.find_seams(pieces, frame, frame.linear_step, period)
        pieces = pieces.split_at(rows, positions) if len(rows) else pieces
    if frame.chosen[0].imag:
        block = max(round(2 * period), data.sampling.overlap, 8)
        pieces = screening.decay_spans(pieces, frame, block)
        if data.sampling.readout is not None:
            pieces = screening.without_smeared_seams(pieces, frame, data.sampling.overlap)
    return pieces


def decays_in(data: Data, frame: Frame) -> Pieces:
    """The pieces of these data that a model with this frame describes."""
    pieces = _ordered_pieces(data)
    decays = _free_decays(data, pieces, frame)
    return (decays if len(decays) else pieces).cut(LONGEST_PIECE)
