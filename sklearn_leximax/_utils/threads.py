"""Keeping BLAS to one thread while its products are small.

Threads gain little on such products. And when other programs keep the cores busy, each
product waits for the thread that is served last, which can take many times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_MANY_GROUPS = 500  # from here on, products of groups by groups can use threads

# The limit may be the whole process's, and only the thread that set it can be sure to
# lift it. So of fits that overlap, only one touches it.
_turn = threading.Lock()


@contextmanager
def blas_threads_for(n_groups: int) -> Iterator[None]:
    """Limit the threads for a fit of this size, and then put the caller's back."""
    with ExitStack() as stack:
        if n_groups < _MANY_GROUPS and _turn.acquire(blocking=False):
            stack.callback(_turn.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # which takes milliseconds
