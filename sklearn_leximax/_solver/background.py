"""Running a solver so that Ctrl-C and the time limit can stop it.

Python handles Ctrl-C only in the main thread, and only between calls into compiled
code. So the solver runs in a second thread while the first one waits and watches.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from .._utils.monitor import Monitor

T = TypeVar("T")

# Seconds between looks at the clock: less than a person notices.
_POLL = 0.1
# Seconds to wait for a daemon that was told to stop. It first ends its current step.
_GRACE = 1.0


def in_background(
    work: Callable[[threading.Event], T], monitor: Monitor | None, *, daemon: bool
) -> T | None:
    """Return what ``work`` returns, or None if the ``monitor`` runs out of time first.

    ``work`` gets an event, which is set on Ctrl-C or at the time limit to tell it to
    stop. Python waits for the thread before it exits, unless it is a ``daemon``. Use
    that for solvers that may never look at the event.
    """
    future: Future[T] = Future()
    stop = threading.Event()

    def run() -> None:
        try:
            future.set_result(work(stop))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=daemon)
    try:
        thread.start()
        while not wait([future], timeout=_POLL).done:
            if monitor is not None and not monitor.seconds_left:
                return None
        return future.result()
    finally:
        stop.set()
        if daemon and thread.is_alive():
            thread.join(_GRACE)
