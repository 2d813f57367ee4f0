"""Turn what the user gave into checked trajectories, without copying large arrays.

scikit-learn is imported where it is needed, as the command prints its table without it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.sampling import Origin, Sampling, Tagged, checksum, is_recording, sampling_of
from ..._data.trajectories import (
    Force,
    Source,
    Trajectories,
    has_more_channels_than_samples,
    name_of,
    transposed_message,
)
from ..._typing import Array
from ...exceptions import DataError
from .spacing import pair_step, row_step, with_thinning

_SHORTEST_FIELD = 64


def _is_several(X: Any, signals: bool) -> bool:
    """A list is several trajectories unless it reads as the rows of one."""
    if isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1 and len(X):
        return bool(np.ndim(X[0]) > 0)
    if not isinstance(X, list | tuple) or not X or np.isscalar(X[0]):
        return False
    first = _values(X[0])
    if np.ndim(first) != 1 or (signals and not isinstance(first, list | tuple)):
        return True
    return len(first) > max(len(X), 16) or any(np.size(x) != len(first) for x in X)


def _values(x: Any) -> Any:
    return x.values if is_recording(x) else x


def _as_floats(x: Any, name: str) -> Array:
    if isinstance(x, np.ma.MaskedArray):
        x = np.where(np.ma.getmaskarray(x), np.nan, x.data)
    if isinstance(x, np.ndarray) and x.dtype in (np.float64, np.float32) and x.size:
        return np.asarray(x)
    from sklearn.utils.validation import check_array

    try:
        options = {"ensure_all_finite": False, "ensure_2d": False, "allow_nd": True}
        values = check_array(x, dtype=[np.float64, np.float32], **options)
    except ValueError as error:
        if "omplex" in str(error) or np.iscomplexobj(x):
            raise DataError(
                f"Complex data not supported: {name} is complex. Pass its real part, or its real "
                "and imaginary parts as separate channels."
            ) from None
        raise DataError(f"{name} cannot be read as numbers: {error}") from None
    if not values.size:
        raise DataError(
            f"{name} has 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    return values


def _require_finite(x: Array, name: str, columns: Any = None) -> None:
    # One sum makes no temporary as large as the data.
    with np.errstate(all="ignore"):
        if np.isfinite(x.sum(dtype=float)) or np.isfinite(x).all():
            return
    *outer, row, column = np.argwhere(~np.isfinite(x))[0].tolist()
    kind = "NaN" if np.isnan(x[(*outer, row, column)]) else "infinity"
    raise DataError(
        f"{f'recording {outer[0]}' if outer else name} contains {kind} in channel "
        f"{column if columns is None else repr(columns[column])}, row {row}. Cut the recording "
        "there and pass the parts as a list, or drop the channel."
    )


def read_arrays(X: Any, *, signals: bool = False) -> tuple[Trajectories, list[Any]]:
    """The data, and each trajectory as it was given. With `signals`, 1-D means one channel."""
    if isinstance(X, Trajectories):
        return X, list(X.values)
    several = _is_several(X, signals)
    given, form = (list(X), "list") if several else ([X], "single")
    if isinstance(X, list | tuple) and not X:
        raise DataError("X is an empty list. Pass at least one recording.")
    names = _names_of(given)
    arrays = [_as_floats(_values(x), name_of(k, form, names)) for k, x in enumerate(given)]
    tags = [sampling_of(x, values) for x, values in zip(given, arrays, strict=True)]
    if not several and arrays[0].ndim == 3:
        return _read_stack(arrays[0], tags[0]), [arrays[0][0]]
    scalar = arrays[0].ndim == 1
    if scalar and not several and not signals:
        raise DataError(
            "X is 1-D, but states have shape (n_samples, n_features). For a measured signal, put "
            "a DFTEmbedder first. Reshape your data with x.reshape(1, -1) if it is one state."
        )
    arrays = [x[:, None] if x.ndim == 1 else x for x in arrays]
    for k, x in enumerate(arrays):
        name = name_of(k, form, names)
        if x.ndim != 2:
            raise DataError(f"{name} has shape {x.shape}. Pass (n_samples, n_channels).")
        if x.shape[1] != arrays[0].shape[1]:
            flipped = len(x) == len(arrays[0])
            raise DataError(
                f"{name} has {x.shape[1]} channels, but {name_of(0, form, names)} has "
                f"{arrays[0].shape[1]}. "
                + ("They look transposed: time must run down the rows, so pass x.T." * flipped)
                + ("Give every recording the same channels." * (not flipped))
            )
        _require_finite(x, name, getattr(given[k], "columns", None))
    steps, masks = zip(*map(row_step, tags, map(len, arrays)), strict=True)
    thinning = max(steps) if min(steps) else 0
    first, has_columns = tags[0] or Sampling(), hasattr(given[0], "columns")
    origins = [origin for own in tags if own for origin in own.origins]
    data = Trajectories(
        arrays,
        form,
        _common_sampling(tags, steps if thinning else [1] * len(steps), names),
        masks,
        scalar,
        channels=tuple(map(str, given[0].columns)) if has_columns else first.channels,
        units=first.units,
        names=names,
        quantities=tuple(getattr(given[0], "quantities", ())) if is_recording(given[0]) else (),
        points=tuple(getattr(given[0], "points", ())) if is_recording(given[0]) else (),
        forces=[_force_of(x, len(a)) for x, a in zip(given, arrays, strict=True)],
        header=given[0][:0] if has_columns else None,
        thinning=thinning,
        source=_source_of(arrays, form, origins),
        inputs=_of_every(tags, "inputs"),
        parameters=None if (own := _of_every(tags, "parameters")) is None else np.array(own),
    )
    return data, [x if hasattr(x, "columns") else a for x, a in zip(given, arrays, strict=True)]


def _of_every(tags: list[Sampling | None], field: str) -> list[Any] | None:
    """The inputs or the parameters that came with the trajectories."""
    found = [getattr(own, field, None) for own in tags]
    if all(values is None for values in found):
        return None
    if len({None if values is None else values.shape[-1] for values in found}) > 1:
        raise DataError(f"The trajectories differ in their {field}. Make them all by one step.")
    return found


def _force_of(given: Any, n_samples: int) -> Force | None:
    """None too if the samples were cut and the force was not, so that their times differ."""
    force = getattr(given, "force", None) if is_recording(given) else None
    if force is None or len(force) != n_samples:
        return None
    return Force(force, getattr(given, "force_unit", ""), getattr(given, "force_point", ""))


def _names_of(given: list[Any]) -> tuple[str, ...]:
    """Those of the files, if every recording has one."""
    holders = (x.sampling if isinstance(x, Tagged) else x for x in given)
    names = tuple(
        getattr(x, "name", "") if isinstance(x, Sampling) or is_recording(x) else ""
        for x in holders
    )
    return names if all(names) else ()


def _read_stack(values: Array, own: Sampling | None) -> Trajectories:
    _require_finite(values, "X")
    step, usable = row_step(own, values.shape[1])
    return Trajectories(
        values,
        "stack",
        _common_sampling([own], [max(step, 1)], ()),
        () if usable is None else list(np.broadcast_to(usable, values.shape[:2])),
        thinning=step,
        source=_source_of(values, "stack", own.origins if own else ()),
        inputs=None if own is None or own.inputs is None else list(own.inputs),
        parameters=None if own is None else own.parameters,
    )


def _common_sampling(
    tags: list[Sampling | None], steps: Sequence[int], names: tuple[str, ...]
) -> Sampling:
    known = [(k, own, own.stride * steps[k]) for k, own in enumerate(tags) if own is not None]
    if not known or any(own.lost for _, own, _ in known):
        return Sampling(lost=bool(known))
    first, sampling, stride = known[0]
    for k, other, own_stride in known[1:]:
        expected, found = (sampling.dt or 1.0) * stride, (other.dt or 1.0) * own_stride
        if abs(found - expected) > 1e-6 * found:
            raise DataError(
                f"{name_of(k, 'list', names)} has dt={found:g}, but "
                f"{name_of(first, 'list', names)} has dt={expected:g}. Resample them to one rate, "
                "or fit them apart."
            )
    return replace(sampling.shared(), stride=stride)


def _source_of(
    values: Sequence[Array] | Array, form: str, origins: Sequence[Origin]
) -> Source | None:
    """Only if one fitted step made all the trajectories, and nothing has changed since."""
    if len(origins) != len(values):
        return None
    import joblib

    for x, origin in zip(values, origins, strict=True):
        if (checksum(np.asarray(origin.given)), checksum(x)) != origin.checksums:
            return None
    steps = {id(origin.step): origin.step for origin in origins}.values()
    if len(steps) > 1 and len({joblib.hash(step._state) for step in steps}) > 1:
        return None
    whole = origins[0].whole
    same = all(origin.whole is whole and origin.position == k for k, origin in enumerate(origins))
    if whole is None or not same or len(whole.values) != len(origins):
        whole = replace(read_arrays([origin.given for origin in origins])[0], form=form)
    return Source(whole, origins[0].step, tuple(origins))


def read_input(
    estimator: Any, X: Any, *, reset: bool = False, signals: bool = False
) -> tuple[Trajectories, list[Any]]:
    """As `read_arrays`, and set or check the estimator's features."""
    from sklearn.utils.validation import validate_data

    if not reset and hasattr(X, "columns"):
        # Wrong names explain more than the NaN that they often bring.
        validate_data(estimator, X, reset=False, skip_check_array=True)
    data, given = read_arrays(X, signals=signals)
    if reset:
        # A field of low rank may have that shape, so a longer one is judged as it is reduced.
        short = max(map(len, data.values)) < _SHORTEST_FIELD
        if signals and short and has_more_channels_than_samples(data):
            raise DataError(transposed_message(data))
    elif data.scalar and estimator.n_features_in_ > 1:
        raise DataError(
            f"X is 1-D, but {estimator.n_features_in_} channels were fitted. Reshape your data to "
            "(n_samples, n_channels)."
        )
    elif hasattr(X, "columns"):
        return data, given
    first = given[0] if data.header is None else data.header
    validate_data(estimator, first, reset=reset, skip_check_array=True)
    for x in given[1:]:
        if hasattr(x, "columns"):
            validate_data(estimator, x, reset=False, skip_check_array=True)
    return data, given


def holds_successors(y: Any) -> bool:
    """A 1-D `y` is a target that scikit-learn hands to every step, and means nothing here."""
    return y is not None and (_is_several(y, False) or np.asarray(_values(y)).ndim >= 2)


def with_successors(data: Trajectories, X: Any, y: Any) -> Trajectories:
    """As snapshot pairs, if `y` holds the state after each row. `data` were read from `X`."""
    if not holds_successors(y):
        return data
    try:
        following = read_arrays(y)[0]
    except DataError as error:
        raise DataError(f"In y: {error}") from None
    if data.channels != following.channels and set(data.channels) == set(following.channels):
        raise DataError("y has the columns of X in another order. Pass y[X.columns].")
    shapes = [[x.shape for x in part.values] for part in (data, following)]
    if shapes[0] != shapes[1]:
        raise DataError(
            f"y has shape {shapes[1][0]}, but X has {shapes[0][0]}. For snapshot pairs, y[k] is "
            "the state that follows X[k]; for trajectories, pass no y."
        )
    # The step in time is that from X to y, in whatever order the pairs come.
    step = pair_step(_tags(X, data), _tags(y, following))
    data = with_thinning(data, max(data.thinning, 1) if step is None else step)
    before, after = (
        part[0] if len(part) == 1 else np.vstack(list(part))
        for part in (data.values, following.values)
    )
    return Trajectories(
        [before],
        "single",
        data.sampling,
        channels=data.channels,
        thinning=data.thinning,
        successors=after,
        inputs=None if data.inputs is None else [np.vstack(data.inputs)],
        parameters=_of_pairs(data.parameters),
    )


def _of_pairs(parameters: Array | None) -> Array | None:
    if parameters is not None and np.ptp(parameters, axis=0).any():
        raise DataError("Snapshot pairs cannot differ in parameters. Pass trajectories, and no y.")
    return None if parameters is None else parameters[:1]


def _tags(X: Any, data: Trajectories) -> list[Sampling | None]:
    return list(map(sampling_of, X if data.form == "list" else [X], data.values))
