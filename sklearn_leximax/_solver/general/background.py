"""Running a solver so that Ctrl-C and the time limit can stop it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from ..._utils.monitor import Monitor

T = TypeVar("T")

# Seconds to wait for a solver that was told to stop. It first ends its current step.
_GRACE = 1.0


def in_background(work: Callable[[threading.Event], T], monitor: Monitor) -> T | None:
    """Return what ``work`` returns, or None when time is up.

    The work runs in a thread, so that this one hears Ctrl-C and keeps the time limit.
    Either sets the event that ``work`` is given, to tell it to stop.
    """
    if not monitor.seconds_left:
        return None
    future: Future[T] = Future()
    stop = threading.Event()

    def run() -> None:
        try:
            future.set_result(work(stop))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while not future.done() and monitor.seconds_left:
            wait([future], timeout=min(monitor.seconds_left, 0.1))
        return future.result() if future.done() else None
    finally:
        stop.set()
        if thread.is_alive():
            thread.join(_GRACE)
