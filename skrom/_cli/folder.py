"""Write a folder of results whole or not at all."""

import os
import re
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..exceptions import DataError
from .console import show

_OURS = re.compile(
    r"(backbone|response)\.(csv|png)|(doubtful|modes|together)\.csv|report\.html|modes\.uff"
    r"|mode(s-\d+)?-\d+\.(png|joblib)"
)
_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def _earlier_results(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if _OURS.fullmatch(p.name)) if folder.is_dir() else []


def _superseded(folder: Path, names: Collection[str]) -> list[Path]:
    """The files to be replaced, and those that the folder's report vouches for as skrom's own."""
    report = folder / "report.html"
    page = report.read_text(encoding="utf-8", errors="replace") if report.is_file() else ""

    def is_ours(path: Path) -> bool:
        # The first release's reports have no list of files.
        kind, *numbers = path.stem.split("-")
        older = {"mode": "<h2>Mode {},", "doubtful": "Not trusted"}.get(kind)
        marks = [f"<li>{path.name}</li>", *([older.format(*numbers)] if older else [])]
        return "Made by skrom" in page and any(mark in page for mark in marks)

    return [path for path in _earlier_results(folder) if path.name in names or is_ours(path)]


def require_room(folder: Path, force: bool, inputs: list[Path]) -> None:
    """Refuse before the fit, so that nobody waits for an error."""
    folder = folder.resolve()
    nearest = next(p for p in (folder, *folder.absolute().parents) if p.exists() or p.is_symlink())
    if not nearest.is_dir():
        raise DataError(f"{nearest} is not a folder. Choose another with --out.")
    earlier = _earlier_results(folder)
    for path in earlier:
        read = {path.resolve(), folder.resolve()} & {given.resolve() for given in inputs}
        if path.is_dir() or read:
            raise DataError(f"The results would replace {path}. Choose another folder with --out.")
    if earlier and not force:
        raise DataError(
            f"{folder} already holds results ({earlier[0].name}). Choose another folder with "
            "--out, or replace them with --force."
        )
    try:
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise DataError(f"Cannot write to {nearest}: {error.strerror}. Use --out.") from None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and requests to terminate until the block is over."""
    # Only the main thread is interrupted, and only it may set handlers.
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {stop: signal.getsignal(stop) for stop in _STOPS if in_main}
    # A handler that was not set from Python could not be put back.
    handlers = {stop: handler for stop, handler in handlers.items() if handler is not None}
    held: list[int] = []
    try:
        for stop in handlers:
            signal.signal(stop, lambda number, _: held.append(number))
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in dict.fromkeys(held):
            signal.raise_signal(number)


def write_whole(folder: Path, files: dict[str, bytes], force: bool) -> None:
    """Stage the files, then swap them in. Other files in the folder are left alone."""
    folder = folder.resolve()
    require_room(folder, force, [])
    fresh = not folder.exists()
    staging = (folder.parent if fresh else folder) / f".skrom-{uuid.uuid4().hex[:12]}"
    new, earlier = staging / "new", staging / "earlier"
    plan: list[tuple[Path, Path]] = []
    with uninterrupted():
        try:
            new.mkdir(parents=True)
            earlier.mkdir()
            for name, content in files.items():
                (new / name).write_bytes(content)
            aside = [(path, earlier / path.name) for path in _superseded(folder, files)]
            swap = [*aside, *((new / name, folder / name) for name in files)]
            plan = [(new, folder)] if fresh else swap
            for source, target in plan:
                source.rename(target)
        except BaseException:
            _undo(plan, earlier)
            shutil.rmtree(staging, ignore_errors=True)
            raise
        shutil.rmtree(staging, ignore_errors=True)


def deliver(folder: Path, files: dict[str, bytes], force: bool, text: Callable[[], str]) -> bool:
    """Write the files, then print the text. False if Ctrl-C came too late to stop the writing."""
    written = False
    try:
        with uninterrupted():
            write_whole(folder, files, force)
            written = True
        show(text())
    except KeyboardInterrupt:
        if not written:
            raise
        show(f"skrom: interrupted; the results in {folder} are complete.", aside=True)
        return False
    return True


def _undo(plan: list[tuple[Path, Path]], earlier: Path) -> None:
    """The disk says which moves were made: an exception can fall between a move and its record."""
    try:
        for source, target in reversed(plan):
            if os.path.lexists(target) and not os.path.lexists(source):
                target.rename(source)
    except OSError as error:
        raise DataError(
            f"The results could not be written, nor the earlier ones put back ({error}). Those "
            f"that are missing are in {earlier}: move them back."
        ) from error
