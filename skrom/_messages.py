"""The text of an error, a warning or a doubt, in the words of Python and of the command."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Self

_LIBRARIES = ("skrom", "sklearn", "joblib")
_SILENT = ContextVar("silent", default=False)


class Message(str):
    """A cause and a remedy. The command's users have flags, and cannot set every parameter."""

    _cause: str | None = None
    _command: str | None = None

    @classmethod
    def of(
        cls,
        cause: str,
        remedy: str,
        command_remedy: str | None = None,
        command_cause: str | None = None,
    ) -> Self:
        """Join a cause and a remedy.

        Parameters
        ----------
        cause, remedy : str
        command_remedy, command_cause : str, optional
            The wording for the command line, where it differs from Python's.

        Returns
        -------
        Message
        """
        message = cls(f"{cause} {remedy}".strip())
        message._cause = command_cause or cause
        remedy = remedy if command_remedy is None else command_remedy
        message._command = f"{message._cause} {remedy}".strip()
        return message

    @classmethod
    def quoting(cls, source: str | BaseException, prefix: str = "") -> Self:
        """Another message, or that of an error, in both wordings.

        Parameters
        ----------
        source : str or Exception
        prefix : str, default=""

        Returns
        -------
        Message
        """
        message = cls(f"{prefix}{source}")
        message._cause = prefix + cause_of(source)
        message._command = prefix + command_wording(source)
        return message


def _message_in(source: str | BaseException) -> object:
    return source.args[0] if isinstance(source, BaseException) and source.args else source


def command_wording(source: str | BaseException) -> str:
    return getattr(_message_in(source), "_command", None) or str(source)


def cause_of(source: str | BaseException) -> str:
    """Without the remedy, where the two are known apart."""
    return getattr(_message_in(source), "_cause", None) or str(source)


def library_frames() -> Iterator[FrameType]:
    """The calls that led here, from the caller outwards, as far as the user's own code."""
    frame = inspect.currentframe()
    frame = frame and frame.f_back
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        yield frame
        frame = frame.f_back


@contextmanager
def silenced() -> Iterator[None]:
    """Without skrom's warnings in this thread. A filter of warnings would change every thread's."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Point the warning at the first caller outside skrom and scikit-learn."""
    if not _SILENT.get():
        warnings.warn(message, category, stacklevel=len(list(library_frames())) + 1)
