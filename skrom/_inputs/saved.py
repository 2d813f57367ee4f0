"""A driven model as plain dictionaries and arrays, and back."""

import numpy as np
from scipy.linalg import block_diag

from .._typing import State
from .evidence import Evidence
from .model import DrivenModel, Units
from .shooting import FLOOR, WEAK_PRIOR
from .system import Coefficients, System

_SYSTEMS = ("system", "freer", "recut")
_PARTS: State = dict.fromkeys(_SYSTEMS, System) | {"units": Units, "evidence": Evidence}


def pack(model: DrivenModel) -> State:
    return model._asdict() | {name: getattr(model, name)._asdict() for name in _PARTS}


def unpack(saved: State) -> DrivenModel:
    if "poles" in saved["system"]:
        saved = _from_format_2(saved)
    return DrivenModel(**saved | {name: part(**saved[name]) for name, part in _PARTS.items()})


def _system_of_format_2(old: State) -> System:
    """It had complex poles alone, and laws without bounds."""
    (n, n_inputs), places = old["drive"].shape, old["places"]
    linear = block_diag(*([[real, -turn], [turn, real]] for real, turn in old["poles"]))
    drive = np.pad(old["drive"], ((0, 0), (0, places.shape[1] - n - n_inputs)))
    update, bounds = np.c_[linear, drive, old["effects"], np.zeros(n)], np.full(len(places), np.inf)
    return System(update, old["readout"], places, old["laws"], bounds, n_inputs, n // 2)


def _from_format_2(saved: State) -> State:
    systems = {name: _system_of_format_2(saved[name]) for name in _SYSTEMS}
    # Each row of the scatter is a change in the old fields of `freer`, one after another.
    old, scatter = saved["freer"], []
    names = ("poles", "drive", "effects", "places", "laws", "readout")
    for row in saved["scatter"]:
        parts = np.split(row, np.cumsum([old[name].size for name in names])[:-1])
        change = {name: x.reshape(old[name].shape) for name, x in zip(names, parts, strict=True)}
        scatter.append(Coefficients(*_system_of_format_2(change)[:4]).flat())
    system = systems["system"]
    seen = system.readout[:, : system.n_states].reshape(-1, system.n_modes, 2)
    return (
        saved
        | {name: one._asdict() for name, one in systems.items()}
        | {
            "scatter": np.array(scatter)[:, systems["freer"].free.flat()],
            "n_head": max(round(4 * saved["period"]), 48),
            "floor": FLOOR,
            "prior": WEAK_PRIOR,
            "peaks": np.linalg.norm(seen, axis=2) @ saved["evidence"]["top"],
        }
    )
