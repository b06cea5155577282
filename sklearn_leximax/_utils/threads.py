"""A fit's threads, which take whole blocks of rows while BLAS keeps to one.

BLAS gains little from threads on small products. And when other programs keep the cores
busy, each product waits for the thread that is served last, which can take many times
as long. Blocks are large, and their results are the same on any number of threads.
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

# The limit may be the whole process's, and only the thread that set it can be sure to
# lift it. So of fits that overlap, only one touches it.
_turn = threading.Lock()
_workers: ContextVar[ThreadPoolExecutor | None] = ContextVar("workers", default=None)


@contextmanager
def threads_for(n_groups: int) -> Iterator[None]:
    """Lend `map_blocks` the threads that the caller allows BLAS, for one fit."""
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
