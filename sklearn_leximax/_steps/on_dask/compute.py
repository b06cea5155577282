"""Running a graph on whichever scheduler the user has set."""

import math
import sys
from typing import Any

from dask.base import get_scheduler
from dask.callbacks import Callback

from ..._utils.monitor import Monitor


def compute(collection: Any, monitor: Monitor | None) -> Any:
    """Compute a collection, and stop at the monitor's time limit.

    A local scheduler asks the monitor before each task. On a cluster we wait for the
    result until the limit, and then release it, which cancels the tasks that remain.
    """
    if monitor is None or math.isinf(monitor.seconds_left):
        return collection.compute()
    monitor.check()
    if (client := _client_for(collection)) is None:
        before_task = (None, None, lambda *_: monitor.check(), None, None)
        return collection.compute(callbacks=[*Callback.active, before_task])
    future = client.compute(collection)
    try:
        return future.result(timeout=max(monitor.seconds_left, 1e-3))
    except TimeoutError:
        if future.status == "error":  # from reading the data, not from our limit
            raise
        raise monitor.timeout() from None
    finally:
        future.release()


def _client_for(collection: Any) -> Any:
    """Return the client that would compute this collection, if a cluster would."""
    distributed = sys.modules.get("distributed")
    owner = getattr(get_scheduler(collections=[collection]), "__self__", None)
    return owner if distributed and isinstance(owner, distributed.Client) else None
