"""Make one consistent set of response channels from any recordings."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ..exceptions import ReadError
from ._channels import naming
from ._clocks.gaps import without_short_columns
from ._clocks.timing import RATE_NOTICED, keeps_pace
from ._common import listed, warn
from ._read import Paths, finish, load
from ._recording import Recording
from ._table import TIME_STEP, Column, Table

_RATE_TOLERANCE = 0.02  # clocks that are set to one rate differ by less
_POLLED_RATES = (
    4  # samples at no fixed rate are resampled anyway, so they may differ by this factor
)
_SIDE_LENGTH = 0.1  # of the hits' length; a table that is shorter is a summary
_FEWEST_SWINGS = 20  # across the mean, in ten cycles of an oscillation
_HAMMER, _ENVELOPE = "a hammer force, kept apart from the responses", "an envelope"


def _by_name(table: Table, wanted: str | int) -> Column | None:
    if not isinstance(wanted, str):
        return None
    folded = naming.fold(wanted)
    for matches in (
        [c for c in table.columns if c.name == wanted],
        [c for c in table.columns if naming.fold(c.name) == folded],
        [c for c in table.columns if naming.fold(naming.split_unit(c.name)[0]) == folded],
        [c for c in table.columns if naming.fold(naming.label(c.name, c.unit)) == folded],
        [c for c in table.columns if c.alias and naming.fold(c.alias) == folded],
    ):
        if len(matches) > 1:
            raise ReadError(
                f"{table.name}: {wanted!r} fits {listed([column.name for column in matches])}. "
                "Give the exact name."
            )
        if matches:
            return matches[0]
    return None


def _find(table: Table, wanted: str | int) -> Column:
    if column := _by_name(table, wanted):
        return column
    number = naming.fold(str(wanted))
    if number.isdecimal() and 1 <= int(number) <= len(table.columns):
        return table.columns[int(number) - 1]
    raise ReadError(
        f"{table.name}: there is no channel {str(wanted)!r}. The channels are "
        f"{listed(table.names, 64)}: give a name, or a number counted from 1."
    )


def _by_file(tables: list[Table]) -> list[list[Table]]:
    return [list(group) for _, group in groupby(tables, lambda table: table.source)]


def _without_side_channels(tables: list[Table]) -> list[Table]:
    """Leave out what one file holds beside its hits: other channels, at another rate or few."""

    def rank(table: Table) -> tuple[bool, bool, int]:
        moves = {"acceleration", "velocity", "displacement"} & {c.quantity for c in table.columns}
        return table.file_dt is not None, bool(moves), table.size

    main, kept = max(tables, key=rank), []
    for table in tables:
        ratio = (table.file_dt or np.inf) / (main.file_dt or np.inf)
        other_rate = abs(ratio - 1) > _RATE_TOLERANCE and not table.is_irregular
        shares = set(naming.keys(table.names)) & set(naming.keys(main.names))
        if not shares and (other_rate or table.size < _SIDE_LENGTH * main.size):
            warn(
                f"{table.name}: left out {listed(table.names)}, as not sampled with "
                f"{listed(main.names)}. To use one, name it with --channel."
            )
        else:
            kept.append(table)
    return kept


def _chosen(tables: list[Table], wanted: Sequence[str | int]) -> list[Table]:
    """The wanted channels of one file, from those of its recordings that have them."""
    having = [table for table in tables if all(_by_name(table, name) for name in wanted)]
    if having and (others := [table for table in tables if table not in having]):
        warn(
            f"{others[0].name}{' and others' * (len(others) > 1)}: left out, as the channels are "
            f"{listed(others[0].names)} and not {listed(list(map(str, wanted)))}."
        )
    return [
        replace(table, columns=list(dict.fromkeys(_find(table, name) for name in wanted)))
        for table in having or _without_side_channels(tables)
    ]


def _is_envelope(column: Column, values: NDArray) -> bool:
    """Whether a channel is named as a level, and does not swing about its mean."""
    if not naming.is_level_name(column.name, column.unit):
        return False
    deviation = values - values.mean()
    sides = np.sign(deviation[abs(deviation) > deviation.std() / 2])
    return bool(np.count_nonzero(np.diff(sides)) < _FEWEST_SWINGS)


def _responses(tables: list[Table]) -> list[Table]:
    """Leave out forces, constants and envelopes, then keep the channels that all hits have."""
    reasons: dict[str, str] = {}  # by key: what spoils a channel in one hit does so in all
    report: dict[str, str] = {}
    for table in tables:
        for key, column in zip(naming.keys(table.names), table.columns, strict=True):
            values = column.values[np.isfinite(column.values)]
            if column.is_hammer:
                report[column.name] = _HAMMER
            elif key in reasons or not values.size:
                continue
            elif column.quantity == TIME_STEP:
                reasons[key] = report[column.name] = "time steps"
            elif values.min() == values.max():
                where = f" in {table.name}" if len(tables) > 1 else ""
                reasons[key] = report[column.name] = f"constant{where}"
            elif _is_envelope(column, values):
                reasons[key] = report[column.name] = _ENVELOPE
    kept = []
    for table in tables:
        pairs = zip(naming.keys(table.names), table.columns, strict=True)
        if columns := [
            column for key, column in pairs if key not in reasons and not column.is_hammer
        ]:
            kept.append(without_short_columns(replace(table, columns=columns)))
    text = ", ".join(f"{name!r} ({reason})" for name, reason in report.items())
    if not kept and (levels := [name for name in report if report[name] == _ENVELOPE]):
        raise ReadError(
            f"{tables[0].name}: the file holds only an envelope ({listed(levels)}): the level of "
            "a vibration, without its oscillation. A backbone curve needs the waveform, so "
            "record the signal itself, or mix it down to a frequency that can be sampled."
        )
    if not kept:
        raise ReadError(
            f"{tables[0].name}: no response is left after leaving out {text}. "
            "Remove the faulty recording, or name a channel with --channel (channels= in Python)."
        )
    if report:
        where = kept[0].name if len(kept) == 1 else f"{kept[0].name} and the others"
        warn(f"{where}: left out {text}. To use one as a response, name it with --channel.")
    return _common_channels([d for file in _by_file(kept) for d in _without_side_channels(file)])


def _common_channels(tables: list[Table]) -> list[Table]:
    first = tables[0]
    keys = [dict(zip(naming.keys(table.names), table.columns, strict=True)) for table in tables]
    shared = [key for key in keys[0] if all(key in own for own in keys)]
    if shared:
        extra = {
            column.name: table.name
            for table, own in zip(tables, keys, strict=True)
            for column in map(own.__getitem__, sorted(own.keys() - shared))
        }
        if extra:
            where = next(iter(extra.values()))
            warn(f"{where}: left out, as not every recording has them: {listed(list(extra))}.")
        return [
            replace(table, columns=[own[key] for key in shared])
            for table, own in zip(tables, keys, strict=True)
        ]
    other = next(
        table for table, own in zip(tables, keys, strict=True) if own.keys() != keys[0].keys()
    )
    problem = (
        f"{first.name} has the channels {listed(first.names)}, "
        f"but {other.name} has {listed(other.names)}"
    )
    if any(len(own) != 1 for own in keys):
        raise ReadError(
            f"{problem}. Read them separately, or choose by number with --channel (channels= in "
            "Python)."
        )
    warn(f"{problem}. They are taken for the same sensor.")
    return tables


def _to_one_unit(tables: list[Table]) -> None:
    """Give each channel its first name and unit, which must not change between recordings."""
    for j, first in enumerate(tables[0].columns):
        stated = [(table.columns[j].unit, table.name) for table in tables if table.columns[j].unit]
        unit, where = stated[0] if stated else ("", "")
        for other, name in stated:
            if not naming.same_unit(other, unit):
                raise ReadError(
                    f"Channel {first.name!r} is in {unit!r} in {where}, but in {other!r} in "
                    f"{name}. Convert one, or read them separately."
                )
        for table in tables:
            table.columns[j] = copy(table.columns[j])
            table.columns[j].name, table.columns[j].unit = first.name, unit


def _to_one_rate(tables: list[Table]) -> None:
    """Count each table's samples in the commonest step, so that `even_out` resamples them."""
    steps = [table.dt or 0.0 for table in tables]
    if not all(steps):
        table = tables[steps.index(0.0)]
        raise ReadError(
            f"{table.name}: the file does not state its sampling rate.{table.caveat} "
            "Give it in hertz with --fs (fs= in Python)."
        )
    fixed = [step for step, table in zip(steps, tables, strict=True) if not table.is_irregular]
    dt = Counter(fixed or steps[:1]).most_common(1)[0][0]
    for table, own in zip(tables, steps, strict=True):
        misfit = abs(own / dt - 1)
        if not (table.is_irregular and max(own / dt, dt / own) < _POLLED_RATES):
            if misfit > _RATE_TOLERANCE:
                raise ReadError(
                    f"{table.name} is sampled at {1 / own:.6g} Hz, but "
                    f"{tables[steps.index(dt)].name} at {1 / dt:.6g} Hz. Analyse each rate "
                    "separately or, if a file states a wrong rate, give the right one with --fs."
                )
            if misfit > RATE_NOTICED:
                warn(f"{table.name}: resampled from {1 / own:.6g} to the others' {1 / dt:.6g} Hz.")
        if not keeps_pace(own, dt, table.size):
            table.positions = table.places * (own / dt)
        table.dt = dt


def read_responses(
    paths: Paths, *, channels: Sequence[str | int] | None = None, fs: float | None = None
) -> list[Recording]:
    """Read recordings as one set, with the same response channels and the same `dt`.

    Parameters
    ----------
    paths : path or iterable of paths
        Files and folders, as for `read`.
    channels : sequence of str or int, optional
        The channels to keep, in this order. Each is matched exactly, else in any letter case,
        else without its unit, else as a number counted from 1. By default hammer forces,
        constants, envelopes and side channels are left out, with a warning.
    fs : float, optional
        The sampling rate in hertz. It overrides the files', with a warning if they differ.

    Returns
    -------
    list of Recording
        Rates within 2 % of each other are resampled to the most common one. A hammer's force
        is kept beside the responses, as `force`.

    Raises
    ------
    ReadError
        As for `read`, and if a rate or a channel is missing, or the rates or units disagree.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skrom.io import read_responses
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "hit.csv")
    ...     _ = file.write_text("root (g),tip (g)\\n0.1,1.5\\n-0.2,-0.5\\n0.1,0.25\\n")
    ...     (hit,) = read_responses(file, channels=["TIP"], fs=500)
    >>> hit.dt, hit.channels
    (0.002, ['tip (g)'])
    """
    wanted = [channels] if isinstance(channels, str | int) else [] if channels is None else channels
    tables = load(paths, fs, strict=True)
    if len(wanted):
        tables = [table for file in _by_file(tables) for table in _chosen(file, wanted)]
        if len({len(table.columns) for table in tables}) > 1:
            raise ReadError(f"{listed(list(map(str, wanted)))} name a channel twice. Name it once.")
    else:
        tables = _responses(tables)
    _to_one_rate(tables)
    _to_one_unit(tables)
    return finish(tables)
