"""Waiting for a solver that cannot be stopped."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from ..._utils.monitor import Monitor

T = TypeVar("T")


def in_background(work: Callable[[], T], monitor: Monitor) -> T | None:
    """Return what ``work`` returns, or None when time is up.

    The work runs in a thread, so that this one hears Ctrl-C and keeps the time limit.
    After either, that thread is left to end by itself.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    if monitor.seconds_left:
        threading.Thread(target=run, daemon=True).start()
    while not future.done() and monitor.seconds_left:
        wait([future], timeout=min(monitor.seconds_left, 0.1))
    return future.result() if future.done() else None
