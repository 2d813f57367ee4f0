"""The time between rows, after they were selected or passed through other libraries' steps."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.sampling import Sampling
from ..._data.trajectories import Trajectories
from ..._foliation.linear.modal import ModalCoordinates
from ..._messages import library_frames
from ..._typing import Array
from ...exceptions import DataError

# The share of steps in time that may be gaps, as between the blocks of a cross-validation.
_MOST_GAPS = 0.1


def row_step(sampling: Sampling | None, n_rows: int) -> tuple[int, Array | None]:
    """How far apart the selected rows are, or zero if unevenly; and the usable ones."""
    if sampling is None:
        return 1, None
    usable = sampling.usable
    usable = usable if usable is not None and usable.shape[-1] == n_rows else None
    if sampling.rows is None or len(sampling.rows) < 2:
        return 1, usable
    steps = np.diff(sampling.rows)
    sizes, counts = np.unique(steps, return_counts=True)
    step = int(sizes[np.argmax(counts)])
    gaps = steps != step
    if step < 1 or gaps.mean() > _MOST_GAPS:
        return 0, usable
    if gaps.any():
        # Without the row after a gap, no stretch spans that gap.
        usable = np.append(True, ~gaps) & (True if usable is None else usable)
    return step, usable


def pair_step(before: list[Sampling | None], after: list[Sampling | None]) -> int | None:
    """As `row_step`, from X to y. None unless both were selected from a step's output."""
    rows = [sampling and sampling.rows for sampling in (*before, *after)]
    known = [part for part in rows if isinstance(part, np.ndarray)]
    if len(known) < len(rows) or len(before) != len(after):
        return None
    steps = np.unique(np.concatenate(known[len(before) :]) - np.concatenate(known[: len(before)]))
    return (int(steps[0]) or None) if len(steps) == 1 and steps[0] >= 0 else 0


def with_thinning(data: Trajectories, thinning: int) -> Trajectories:
    stride = data.sampling.stride // max(data.thinning, 1) * max(thinning, 1)
    return replace(data, sampling=replace(data.sampling, stride=stride), thinning=thinning)


def require_even_rows(data: Trajectories) -> None:
    if not data.thinning:
        raise DataError(
            "The rows of X were selected unevenly, reversed or shuffled, so they have no one step "
            "in time. Select them by a slice, use KFold without shuffle, or pass a list of "
            "recordings."
        )


def refuse_aliases(data: Trajectories, modal: ModalCoordinates) -> None:
    """An embedder's stride suits its bands, but a selection of its rows need not."""
    cycles = np.array(data.sampling.bands) * data.sampling.stride
    if data.thinning <= 1 or not len(cycles):
        return
    seen, chosen = np.abs(cycles - cycles.round()), np.abs(np.angle(modal.chosen)) / (2 * np.pi)
    if cycles[np.abs(seen - chosen[:, None]).argmin(axis=1)].max() >= 0.5:
        raise DataError(
            f"One state in {data.thinning} leaves fewer than two in a cycle of this mode, so its "
            "frequency would be an alias. Keep more rows."
        )


def leaves(model: Any) -> list[Any]:
    """The steps of a pipeline, with those of any pipeline or frozen estimator in it."""
    from sklearn.frozen import FrozenEstimator
    from sklearn.pipeline import Pipeline

    if model is None or isinstance(model, str):
        return []
    if isinstance(model, FrozenEstimator):
        return leaves(model.estimator)
    if isinstance(model, Pipeline):
        return [leaf for _, step in model.steps for leaf in leaves(step)]
    return [model]


def _earlier_step() -> Any:
    """The first skrom step of the Pipeline that is fitting a later one, if there is any.

    scikit-learn tells no step of the others, so only the calls that led here can show it.
    """
    from sklearn.pipeline import Pipeline

    for frame in library_frames():
        if isinstance(caller := frame.f_locals.get("self"), Pipeline):
            steps = [step for step in leaves(caller) if hasattr(step, "_output_dt")]
            if steps[1:] and steps[0].__sklearn_is_fitted__():
                return steps[0]
    return None


def require_timing(data: Trajectories) -> None:
    """Refuse rows without a tag, as a scaler returns them, where dt=1 would be wrong."""
    if data.sampling.dt is not None or data.sampling.stride > 1:
        return
    if (step := _earlier_step()) is not None and (dt := step._output_dt()) != 1:
        raise DataError(
            f"{type(step).__name__} gave its rows a dt of {dt:g}, but a later step dropped it. "
            f"Remove that step (scalers are not needed), or give the model dt={dt!r}."
        )


def refuse_stale_cache(states: Trajectories) -> None:
    """A Pipeline's `memory` knows arrays by their values, which need not change with dt."""
    if states.source is None:
        return
    step, maker = _earlier_step(), states.source.step
    if type(step) is type(maker) and step.dt_ != maker.dt_:
        raise DataError(
            "The pipeline's memory holds a foliation that was fitted to these states with another "
            "dt. Clear that cache, or use another folder."
        )
