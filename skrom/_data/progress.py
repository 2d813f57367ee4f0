"""One progress bar for a fit, which its stages label."""

import multiprocessing
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from .._foliation.fit.losses import Evaluation

_PATIENCE, _TICK = 2.0, 0.5
_bar: ContextVar[Any] = ContextVar("bar", default=None)
_stages_show = ContextVar("stages_show", default=True)
_Item = TypeVar("_Item")


def _is_watched() -> bool:
    """Workers share a terminal, and would write over each other."""
    alone = multiprocessing.parent_process() is None
    alone &= threading.current_thread() is threading.main_thread()
    return alone and bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress(verbose: bool, title: str = "Fitting") -> Iterator[None]:
    """Show a bar at once if `verbose`, and otherwise on a terminal after a few seconds."""
    if _bar.get() is not None or not (verbose or _is_watched()):
        yield
        return
    # In a notebook the import itself may warn of missing widgets.
    from tqdm.auto import tqdm

    layout = title + ": {elapsed}{postfix}"
    bar = tqdm(
        bar_format=layout,
        leave=False,
        miniters=0,
        mininterval=_TICK / 5,
        delay=0 if verbose else _PATIENCE,
    )
    token, done = _bar.set(bar), threading.Event()

    def keep_time() -> None:
        # Some stages are one long call into LAPACK.
        while not done.wait(_TICK):
            bar.update(0)

    clock = threading.Thread(target=keep_time, daemon=True)
    clock.start()
    try:
        yield
    finally:
        done.set()
        clock.join()
        _bar.reset(token)
        bar.close()


def counted(items: Iterable[_Item], total: int, what: str) -> Iterator[_Item]:
    """The items, which take time to come. The bar counts them, and shows no stage within one."""
    bar, found = _bar.get(), iter(items)
    for done in range(total):
        report(f"{done} of {total} {what}")
        token = _stages_show.set(False)
        try:
            item = next(found)
        finally:
            _stages_show.reset(token)
        if bar is not None:
            bar.update(0)
        yield item
    yield from found


def report(stage: str) -> None:
    if (bar := _bar.get()) is not None and _stages_show.get():
        bar.set_postfix_str(stage, refresh=False)


def report_step(point: "Evaluation") -> None:
    if (bar := _bar.get()) is not None:
        order, error = point.model.encoder.order, point.relative_error
        report(f"step {bar.n + 1}, order {order}, error {error:.2g}")
        bar.update()
