"""The errors and warnings that skrom raises."""

__all__ = [
    "DataError",
    "DataWarning",
    "DoubtfulFitWarning",
    "ExtrapolationWarning",
    "ReadError",
    "ResonanceWarning",
    "SkromWarning",
]


class DataError(ValueError):
    """The data cannot support what was asked. The message names the cause and the remedy."""


class ReadError(DataError):
    """A file cannot be read as a recording."""


class SkromWarning(UserWarning):
    """The base of every warning from skrom."""


class DataWarning(SkromWarning):
    """The data have a flaw that was worked around, such as clipping or a wrong header."""


class DoubtfulFitWarning(SkromWarning):
    """The model was fitted, but its curves should not be trusted."""


class ResonanceWarning(SkromWarning):
    """A non-resonance condition nearly fails for the chosen mode."""


class ExtrapolationWarning(SkromWarning):
    """A forecast leaves the amplitudes that the model was trained on."""
