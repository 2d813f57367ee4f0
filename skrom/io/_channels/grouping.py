"""One model of a test: from channels that describe themselves to the hits that they belong to.

An instrument's file lists channels one by one. Its reader says of each what the file states,
and only this module decides which were recorded together.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common import listed, warn
from .._table import Column, Table
from .hammer import is_pulse

_OVERLAP = 0.9  # channels of one acquisition share at least this part of their samples


@dataclass(eq=False)
class Channel:
    """One signal, with its clock: a step and a start in seconds, or a column of times."""

    column: Column
    dt: float | None = None
    start: float = 0.0
    clock: Column | None = None
    hit: str = ""  # the group, segment or run that the file puts it in

    @property
    def size(self) -> int:
        return self.column.values.size

    def __post_init__(self) -> None:
        # Most formats call a hammer's force no more than a force.
        column = self.column
        column.is_hammer |= column.quantity == "force" and is_pulse(column.values, named=True)


def _same_rate(a: Channel, b: Channel) -> bool:
    if a.clock and b.clock:
        shared = min(a.size, b.size)
        return np.array_equal(a.clock.values[:shared], b.clock.values[:shared], equal_nan=True)
    if a.dt and b.dt:
        return abs(a.dt / b.dt - 1) * max(a.size, b.size) < 0.1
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
    return (column.name, column.point, column.quantity) if column.name else id(channel)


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
    result = []
    for column in columns:
        name = column.name
        twins = [other for other in columns if other is not column and other.name == name]
        responses = [other for other in twins if not other.is_hammer]
        if name and twins and column.is_hammer:
            name = f"force {name}"
        elif name and any(other.point != column.point for other in responses):
            name = column.point if name in column.point else f"{name} {column.point}"
        elif name and responses:
            name = f"{column.quantity} {name}"
        result.append(replace(column, name=name))
    return result


def _tables(hit: list[Channel], file: str) -> Iterator[Table]:
    """Cut the channels to the time that they share. Any that share little stay apart."""
    dt = next((channel.dt for channel in hit if channel.dt), None)
    spans = {}
    for channel in hit:
        first = round((channel.start - hit[0].start) / dt) if dt else 0
        spans[channel] = (first, first + channel.size)
    while spans:
        low, high = next(iter(spans.values()))
        together = {
            channel: (a, b)
            for channel, (a, b) in spans.items()
            if min(b, high) - max(a, low) >= _OVERLAP * max(b - a, high - low)
        }
        spans = {channel: span for channel, span in spans.items() if channel not in together}
        low, high = max(a for a, _ in together.values()), min(b for _, b in together.values())
        if longer := [channel.column.name for channel in together if channel.size > high - low]:
            warn(f"{file}: cut to the {high - low:,} samples that all share: {listed(longer)}.")
        columns, clocks = [], []
        for channel, (first, _) in together.items():
            part = slice(low - first, high - first)
            columns.append(replace(channel.column, values=channel.column.values[part]))
            if channel.clock:
                clocks.append(replace(channel.clock, values=channel.clock.values[part]))
        yield Table(clocks[:1] + _distinct(columns), dt, hit[0].hit)


def _by_label(channels: Iterable[Channel]) -> Iterable[list[Channel]]:
    groups: dict[str, list[Channel]] = {}
    for channel in channels:
        groups.setdefault(channel.hit, []).append(channel)
    return groups.values()


def gather(channels: Sequence[Channel], file: str) -> list[Table]:
    """One table for each hit and clock."""
    tables = [
        table
        for labelled in _by_label(channel for channel in channels if channel.size)
        for alike in _by_rate(labelled)
        for hit in _by_hit(alike, file)
        for table in _tables(hit, file)
    ]
    labels = Counter(table.label for table in tables)
    for number, table in enumerate(tables, 1):
        if labels[table.label] > 1:
            table.label = f"{table.label} set {number}".strip()
    return tables
