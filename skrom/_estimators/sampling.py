"""The pickled outputs of earlier releases look for these names here."""

from .._data.sampling import Origin, Sampling, Tagged, tag

__all__ = ["Origin", "Sampling", "Tagged", "tag"]
