"""Simulated vibration data, each set with the truth to compare a model with."""

from ._base import Dataset
from ._caricature import make_caricature
from ._friction import make_friction_joint
from ._hammer import make_hammer_hits
from ._ring import make_oscillator_chain, make_ten_dimensional
from ._shaw_pierre import make_shaw_pierre
from ._warped import make_warped_oscillators

__all__ = [
    "Dataset",
    "make_caricature",
    "make_friction_joint",
    "make_hammer_hits",
    "make_oscillator_chain",
    "make_shaw_pierre",
    "make_ten_dimensional",
    "make_warped_oscillators",
]
