"""One model of a test: from channels that describe themselves to the hits that they belong to.

An instrument's file lists channels one by one. Its reader says of each what the file states,
and only this module decides which were recorded together.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._clocks.bridge import interpolate
from .._clocks.timing import keeps_pace
from .._common import listed, warn
from .._table import MOST, Column, Table
from .hammer import is_pulse

_SKEW = 0.02  # of a sample; less turns the phase of a mode of ten samples a cycle by under 1°


@dataclass(eq=False)
class Channel:
    """One signal, with its clock: a step and a start in seconds, or a column of times."""

    column: Column
    dt: float | None = None
    start: float = 0.0
    clock: Column | None = None
    hit: str = ""  # the group, segment or run that the file puts it in
    caveat: str = ""  # as in a table
    slot: Hashable = None  # its place in a hit, which tells it from another sensor of its name

    @property
    def size(self) -> int:
        return self.column.values.size

    def __post_init__(self) -> None:
        # Most formats call a hammer's force no more than a force.
        column = self.column
        column.is_hammer |= column.quantity == "force" and is_pulse(column.values, named=True)


def _same_rate(a: Channel, b: Channel) -> bool:
    if a.clock and b.clock and a.start == b.start:
        return a.clock.equals(b.clock, min(a.size, b.size))
    if a.dt and b.dt:
        return keeps_pace(a.dt, b.dt, max(a.size, b.size))
    # A channel that states no rate, such as one of times, goes with those of its length.
    return a.size == b.size or not (a.dt or b.dt or a.clock or b.clock)


def _by_rate(channels: list[Channel]) -> list[list[Channel]]:
    groups: list[list[Channel]] = []
    timed: list[Channel] = []  # of each group, the channel that says most about its clock
    for channel in channels:
        k = next((k for k, other in enumerate(timed) if _same_rate(other, channel)), len(timed))
        if k == len(timed):
            groups.append([])
            timed.append(channel)
        elif not (timed[k].dt or timed[k].clock):
            timed[k] = channel
        groups[k].append(channel)
    return groups


def _sensor(channel: Channel, roving: bool) -> Hashable:
    """What recurs from hit to hit. A roving hammer is one sensor, wherever it strikes."""
    column = channel.column
    if roving and column.is_hammer:
        return "hammer"
    return (column.name or id(channel), column.point, column.quantity, channel.slot)


def _by_hit(channels: list[Channel], file: str) -> list[list[Channel]]:
    """Tell hits apart by the sensors that recur, whether listed hit by hit or sensor by sensor."""
    for roving in (True, False):
        sensors = [_sensor(channel, roving) for channel in channels]
        commonest, n_hits = Counter(sensors).most_common(1)[0]
        width, rest = divmod(len(sensors), n_hits)
        if rest:
            continue
        starts = range(0, len(sensors), width)
        if all(len(set(sensors[k : k + width])) == width for k in starts) and (
            sensors[sensors.index(commonest) :: width] == [commonest] * n_hits
        ):
            return [channels[k : k + width] for k in starts]
        if sensors == [sensor for sensor in sensors[::n_hits] for _ in range(n_hits)]:
            return [channels[k::n_hits] for k in range(n_hits)]
    warn(
        f"{file}: some channels were recorded more often than others, so a new hit is taken to "
        "start wherever a channel recurs. If that is wrong, export each hit to its own file."
    )
    hits: list[dict[Hashable, Channel]] = [{}]
    for channel in channels:
        if (sensor := _sensor(channel, roving=True)) in hits[-1]:
            hits.append({})
        hits[-1][sensor] = channel
    return [list(hit.values()) for hit in hits]


def _distinct(columns: list[Column]) -> list[Column]:
    """Name sensors that share a name by their direction or quantity. A response keeps its name."""
    totals, result = Counter(column.name for column in columns), []
    responses = Counter(column.name for column in columns if not column.is_hammer)
    points = Counter((column.name, column.point) for column in columns if not column.is_hammer)
    for column in columns:
        name = column.name
        if name and totals[name] > 1 and column.is_hammer:
            name = f"force {name}"
        elif name and responses[name] > points[name, column.point]:
            name = column.point if name in column.point else f"{name} {column.point}"
        elif name and responses[name] > 1:
            name = f"{column.quantity} {name}"
        result.append(replace(column, name=name))
    return result


def _span(channel: Channel, offset: float) -> tuple[int, int]:
    """The samples of the hit that a channel covers. One that lies between them is resampled."""
    first, values = round(offset), channel.column.values
    if abs(offset - first) > _SKEW and channel.size > 1 and np.isfinite(values).all():
        first, positions = int(np.ceil(offset)), offset + np.arange(channel.size)
        values = interpolate(positions, values.astype(float), np.arange(first, positions[-1]))
        channel.column = replace(channel.column, values=values)
    return first, first + channel.size


def _tables(hit: list[Channel], file: str) -> Iterator[Table]:
    """Cut the channels to the time that they share. Any that share little stay apart."""
    timed = next((channel for channel in hit if channel.dt), hit[0])
    dt, origin = timed.dt, Counter(c.start for c in hit if c.dt == timed.dt).most_common(1)[0][0]
    spans = {c: _span(c, (c.start - origin) / dt if dt and c.dt else 0) for c in hit}
    while spans:
        low, high = next(iter(spans.values()))
        together = {
            channel: (a, b)
            for channel, (a, b) in spans.items()
            if MOST <= (b - a) / (high - low) <= 1 / MOST and 2 * abs(a - low) < high - low
        }
        spans = {channel: span for channel, span in spans.items() if channel not in together}
        low, high = max(a for a, _ in together.values()), min(b for _, b in together.values())
        if longer := [channel.column.name for channel in together if channel.size > high - low]:
            warn(
                f"{file}: the channels start or end at different times, so these are aligned and "
                f"cut to the {high - low:,} samples that all share: {listed(longer)}."
            )
        columns, clocks = [], []
        for channel, (first, _) in together.items():
            part = slice(low - first, high - first)
            columns.append(replace(channel.column, values=channel.column.values[part]))
            if channel.clock:
                clocks.append(replace(channel.clock, values=channel.clock.values[part]))
        yield Table(clocks[:1] + _distinct(columns), dt, timed.hit, caveat=timed.caveat)


def gather(channels: Sequence[Channel], file: str) -> list[Table]:
    """One table for each hit and clock."""
    by_label: dict[str, list[Channel]] = {}
    for channel in channels:
        if channel.size:
            by_label.setdefault(channel.hit, []).append(channel)
    tables = [
        table
        for labelled in by_label.values()
        for alike in _by_rate(labelled)
        for hit in _by_hit(alike, file)
        for table in _tables(hit, file)
    ]
    labels = Counter(table.name for table in tables)
    for number, table in enumerate(tables, 1):
        if labels[table.name] > 1:
            table.name = f"{table.name} set {number}".strip()
    return tables
