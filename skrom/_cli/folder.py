"""Write a folder of results whole or not at all."""

import re
import shutil
import tempfile
import uuid
from collections.abc import Collection
from pathlib import Path

from ..exceptions import DataError

_OURS = re.compile(r"backbone\.(csv|png)|doubtful\.csv|report\.html|mode-\d+\.(png|joblib)")


def _earlier_results(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if _OURS.fullmatch(p.name)) if folder.is_dir() else []


def _superseded(folder: Path, names: Collection[str]) -> list[Path]:
    """The files to be replaced, and those that the folder's report vouches for as skrom's own."""
    report = folder / "report.html"
    page = report.read_text(encoding="utf-8", errors="replace") if report.is_file() else ""

    def is_ours(path: Path) -> bool:
        number = path.stem.partition("-")[2]
        mark = f"<h2>Mode {number}," if number else "Not trusted"
        return "Made by skrom" in page and mark in page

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


def write_whole(folder: Path, files: dict[str, bytes], force: bool) -> None:
    """Stage the files, then swap them in. Other files in the folder are left alone."""
    folder = folder.resolve()
    require_room(folder, force, [])
    fresh = not folder.exists()
    home = folder.absolute().parent if fresh else folder
    staging = home / f".skrom-{uuid.uuid4().hex[:12]}"
    moves: list[tuple[Path, Path]] = []
    try:
        (staging / "new").mkdir(parents=True)
        for name, content in files.items():
            (staging / "new" / name).write_bytes(content)
        plan = [(path, staging / path.name) for path in _superseded(folder, files)]
        plan += [(staging / "new" / name, folder / name) for name in files]
        for source, target in [(staging / "new", folder)] if fresh else plan:
            source.rename(target)
            moves.append((source, target))
    except BaseException:
        for source, target in reversed(moves):
            target.rename(source)
        shutil.rmtree(staging, ignore_errors=True)
        raise
    shutil.rmtree(staging, ignore_errors=True)
