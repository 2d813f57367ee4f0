"""Text and warnings, made fit for a terminal."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from .._messages import command_wording
from ..exceptions import SkromWarning


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def show(text: str, aside: bool = False) -> None:
    """Print at once, and `aside` to stderr."""
    stream = sys.stderr if aside else sys.stdout
    try:
        print(printable(text), file=stream, flush=True)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does, but the files must still be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Warnings:
    """`caught` fills with those that are raised, and `shown` with their texts, each once."""

    def __init__(self, caught: list[Any]) -> None:
        self.caught, self.shown = caught, list[str]()

    def show(self, modes: Sequence[Any] = (), prefix: str = "") -> None:
        """Those that are new. Modes that have the same doubt share one warning."""
        places: dict[str, list[str]] = {}
        for mode in (mode for mode in modes if mode.doubts):
            places.setdefault(command_wording(mode.doubts[0]), []).append(f"{mode.frequency:.4g}")
        # A library that is imported on the way may switch its own warnings on.
        ours = [warning for warning in self.caught if issubclass(warning.category, SkromWarning)]
        texts = [command_wording(warning.message) for warning in ours]
        texts = [text for text in texts if not text.endswith(tuple(places))] + [
            f"The mode{'s' * (len(own) > 1)} at {', '.join(own)} Hz: {doubt}"
            for doubt, own in places.items()
        ]
        self.caught.clear()
        for text in (prefix + text for text in texts):
            if text not in self.shown:
                self.shown.append(text)
                show(f"skrom: warning: {text}", aside=True)
