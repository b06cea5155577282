"""A fit keeps BLAS to one thread, and leaves the caller's limit as it was."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_leximax import LeximaxSelector
from sklearn_leximax._data import matrices
from sklearn_leximax._solver import Block
from sklearn_leximax._steps.fit import memory


def limits():
    return {
        one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"
    }


@pytest.fixture(autouse=True)
def _three_threads():
    """Undo the one thread that the other tests run on."""
    with ThreadPoolExecutor(1) as pool:  # a thread that ends gives up its hold on BLAS
        limit = pool.submit(threadpool_limits, 3, user_api="blas").result()
    with limit:
        if limits() != {3}:
            pytest.skip("this BLAS has no limit for the whole process")
        yield


def before_solving(monkeypatch, action):
    solve = memory.solve_continuous
    monkeypatch.setattr(
        memory, "solve_continuous", lambda *given: (action(), solve(*given))[1]
    )


@pytest.mark.parametrize(("n_groups", "threads"), [(4, 1), (600, 3)])
def test_only_many_groups_get_threads(n_groups, threads, monkeypatch):
    seen = []
    before_solving(monkeypatch, lambda: seen.append(limits()))
    LeximaxSelector(k=2).fit(np.eye(n_groups))
    assert seen == [{threads}]
    assert limits() == {3}


@pytest.mark.parametrize("mode", ["exact", "elementwise"])
def test_blocks_get_the_threads_and_the_answer_stays(mode, monkeypatch):
    monkeypatch.setattr(matrices, "BLOCK_ENTRIES", 8 * 700)
    values, used = np.random.default_rng(0).random((20_000, 4)), set()
    scores = Block.scores
    monkeypatch.setattr(
        Block,
        "scores",
        lambda *given: used.add(threading.get_ident()) or scores(*given),
    )
    selector = LeximaxSelector(mode, 0.0 if mode == "exact" else 5.0)
    with threadpool_limits(1, user_api="blas"):
        alone = selector.fit(values).marginals_
    assert used == {threading.get_ident()}
    running = threading.active_count()
    np.testing.assert_array_equal(selector.fit(values).marginals_, alone)
    assert 2 <= len(used) <= 4  # this thread, and up to three more
    assert threading.active_count() == running


def test_a_failed_fit_lifts_the_limit():
    with pytest.raises(ValueError, match="Negative"):
        LeximaxSelector(k=2).fit(-np.eye(4))
    assert limits() == {3}


def test_fits_in_threads_leave_the_limit_as_it_was(monkeypatch):
    arrived, gates = threading.Semaphore(0), [threading.Event(), threading.Event()]
    unused = iter(gates)

    def wait():
        gate = next(unused)
        arrived.release()
        gate.wait(60)

    before_solving(monkeypatch, wait)
    fits = []
    with ThreadPoolExecutor(2) as pool:
        for _ in gates:
            fits.append(pool.submit(LeximaxSelector(k=2).fit, np.eye(4)))
            arrived.acquire(timeout=60)
        for gate, fit in zip(gates, fits, strict=True):  # the first in is the first out
            gate.set()
            fit.result()
        assert limits() == {3}
