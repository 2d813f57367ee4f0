"""Simulated vibration data, each set with the truth to compare a model with."""

from ._base import Dataset
from ._ring import make_oscillator_chain, make_ten_dimensional

__all__ = ["Dataset", "make_oscillator_chain", "make_ten_dimensional"]
