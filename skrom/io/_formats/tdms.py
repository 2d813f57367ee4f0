"""LabVIEW's TDMS files, by npTDMS."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _common
from .._channels import naming
from .._channels.grouping import Channel, gather
from .._clocks.header import Step, check_window, stated_step
from .._common import check_values, left_out, listed, require, warn, warn_short
from .._table import Column, Table

_NO_DATE = np.datetime64("1904-01-02")  # up to here, LabVIEW's times count from its zero


@contextmanager
def _quiet() -> Iterator[None]:
    """npTDMS prints what is reported here as warnings."""
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(previous)


def _samples(channel: Any, about: dict[str, Any]) -> tuple[NDArray, bool]:
    """A channel's samples, and whether they still lack a scale that the file states."""
    if about.get("NI_Scaling_Status") == "scaled" or not any(
        key.endswith("_Scale_Type") and kind != "AdvancedAPI" for key, kind in about.items()
    ):
        return channel[:], False
    try:
        values = channel[:]
    except (KeyError, ValueError, NotImplementedError):
        return channel.raw_data, True
    # Given a scale that it does not know, npTDMS hands back the stored array itself.
    stored = list((channel.raw_scaler_data or {}).values()) or [channel.raw_data]
    return values, any(np.may_share_memory(values, raw) for raw in stored)


def _step(about: dict[str, Any], unit: str) -> Step:
    # LabVIEW writes a step of 1 for data that came without a rate.
    unstated = ("wf_increment", 1) if naming.seconds_per(unit) in (None, 1) else None
    return stated_step(
        (key, value, unit if key == "wf_increment" else "")
        for key, value in about.items()
        if isinstance(value, int | float) and (key, value) != unstated
    )


def _channels(content: Any, file: str) -> list[Channel]:
    channels, spectra, unscaled = [], [], []
    settings: dict[str, None] = {}
    for group in content.groups():
        first_stamp = None
        for channel in group.channels():
            about = {**content.properties, **group.properties, **channel.properties}
            settings |= dict.fromkeys(f"{key} {value}" for key, value in about.items())
            if len(channel) < 2:
                continue
            values, is_raw = _samples(channel, about)
            axis = str(about.get("wf_xname", "")), str(about.get("wf_xunit_string", ""))
            if values.dtype.kind == "c" or naming.is_frequency_name(*axis):
                spectra.append(channel.name)
                continue
            if values.dtype.kind not in "fiuM":
                continue
            dt, caveat, _ = _step(about, axis[1])
            start = float(about.get("wf_start_offset", 0)) * (naming.seconds_per(axis[1]) or 1)
            if isinstance(stamp := about.get("wf_start_time"), np.datetime64) and stamp > _NO_DATE:
                first_stamp = first_stamp or stamp
                start += (stamp - first_stamp) / np.timedelta64(1, "s")
            unit = str(about.get("unit_string", about.get("NI_UnitDescription", "")))
            column = Column(values, channel.name, unit)
            if is_raw:
                unscaled.append(channel.name)
                column.unit = "counts" if values.dtype.kind in "iu" else "unscaled"
            if values.dtype.kind == "M":
                column = Column((values - values[0]) / np.timedelta64(1, "s"), "time", "s", True)
            elif dt and not naming.mentions_time(channel.name):
                column.is_time = False
            channels.append(Channel(column, dt, start, hit=group.name, caveat=caveat))
    check_window(file, settings)
    left_out(file, spectra, "spectra", anything_else=bool(channels))
    if unscaled:
        warn(
            f"{file}: npTDMS cannot apply the scale of {listed(unscaled)}, so the stored numbers "
            "are used. Amplitudes are not in physical units, and a scale that is not linear "
            "bends the curves. Export the scaled data."
        )
    return channels


def read_tdms(path: Path) -> list[Table]:
    """Read a TDMS file, in which each group is a hit."""
    library = require("nptdms", path)
    with _quiet():
        with path.open("rb") as file:
            # No number takes less than a byte, so most files need no count in advance.
            if path.stat().st_size > _common.MAX_VALUES:
                groups = library.TdmsFile.read_metadata(file).groups()
                check_values(path, sum(len(c) for group in groups for c in group.channels()))
                file.seek(0)
            content = library.TdmsFile.read(file)
        if content.file_status.incomplete_final_segment:
            warn_short(path)
        return gather(_channels(content, path.name), path.name)
