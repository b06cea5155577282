"""Running a fit's passes on several threads, while BLAS is limited to one.

The solver's matrix products are small, so BLAS gains little from its own threads.
Worse, when other programs keep the cores busy, each product waits for its slowest
thread, which can take many times as long. So a fit gives each thread a whole block of
rows instead. The results are the same on any number of threads.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_MANY_GROUPS = 500  # from here on, products of groups by groups can use threads
_MOST_THREADS = 4  # each needs memory for a few blocks
_FEWEST_BLOCKS = 4  # on fewer, threads double the memory to save a tenth of the time

# The limit on BLAS may apply to the whole process. If several fits run at once, only
# the one that holds this lock sets the limit and restores it.
_turn = threading.Lock()
_workers: ContextVar[ThreadPoolExecutor | None] = ContextVar("workers", default=None)


@contextmanager
def threads_for(n_groups: int) -> Iterator[None]:
    """Limit BLAS to one thread for a fit, and give its threads to `map_blocks`."""
    with ExitStack() as stack:
        if n_groups < _MANY_GROUPS and _turn.acquire(blocking=False):
            stack.callback(_turn.release)
            allowed = min((one["num_threads"] for one in _blas().info()), default=1)
            stack.enter_context(_blas().limit(limits=1))
            if allowed > 1:
                workers = ThreadPoolExecutor(min(allowed, _MOST_THREADS))
                stack.callback(workers.shutdown, cancel_futures=True)
                stack.callback(_workers.reset, _workers.set(workers))
        yield


def map_blocks(work: Callable[[Any], T], blocks: Sequence[Any]) -> Iterator[T]:
    """Yield ``work`` of each block in order."""
    if len(blocks) < _FEWEST_BLOCKS or (workers := _workers.get()) is None:
        return map(work, blocks)
    context = copy_context()  # which holds numpy's errstate
    # A worker that waited for other workers could wait forever.
    context.run(_workers.set, None)
    return workers.map(lambda block: context.copy().run(work, block), blocks)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # which takes milliseconds
