"""Fits on a real cluster of two worker processes."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Event, LocalCluster, Queue

from sklearn_leximax import LeximaxSampler, LeximaxSelector


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _plain_scheduler(client):
    """Take the place of the fixture that turns the cluster off."""


@pytest.mark.parametrize(
    ("kind", "mode", "epsilon", "chunks"),
    [
        ("skewed", "exact", 0, (1700, 3)),
        ("skewed", "elementwise", 8, ((5000, 0, 1000), 4)),
        ("half repeats", "significant", 3, (3000, 4)),
        ("memberships", "tradeoff", 3, (333, 4)),
    ],
)
@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_fit_and_draw(client, make_values, kind, mode, epsilon, chunks):
    values = make_values(kind)
    lazy = LeximaxSelector(mode, epsilon).fit(da.from_array(values, chunks))
    held = LeximaxSelector(mode, epsilon).fit(values)
    np.testing.assert_allclose(lazy.utilities_, held.utilities_, rtol=0, atol=1e-6)
    rows = lazy.sample_exact_k(random_state=0).compute()
    assert len(np.unique(rows)) == held.k_
    with dask.config.set(scheduler="synchronous"):
        np.testing.assert_array_equal(lazy.sample_exact_k(random_state=0), rows)


def test_the_sampler_on_parquet(client, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": rng.choice(list("aaabc"), 900), "x": rng.random(900)})
    dd.from_pandas(table, npartitions=3).to_parquet(tmp_path)
    sampler = LeximaxSampler(["site", "x"], random_state=0)
    subset, _ = sampler.fit_resample(dd.read_parquet(tmp_path))
    rows = sampler.sample_indices_.compute()
    assert len(rows) == 90
    assert subset["x"].compute().tolist() == table["x"][rows].tolist()


@pytest.mark.parametrize("method", [None, "p2p"])
def test_the_sampler_on_a_shuffled_frame(client, method):
    table = pd.DataFrame({"site": np.arange(300) % 10 == 0, "key": np.arange(300) % 7})
    pool = dd.from_pandas(table, npartitions=2).shuffle("key", shuffle_method=method)
    subset, _ = LeximaxSampler("site", k=40, epsilon=0).fit_resample(pool)
    assert subset["site"].compute().value_counts().tolist() == [20, 20]


@contextmanager
def held_up(client, values, name, n_free_reads):
    """Yield values whose later reads wait, a queue of their pids, and a switch."""
    tickets, readers, go_on = Queue(f"{name} t"), Queue(f"{name} r"), Event(name)

    def read(chunk):
        tickets.put(1)
        if tickets.qsize() > n_free_reads:
            readers.put(os.getpid())
            go_on.wait(60)
        return chunk

    try:
        lazy = da.from_array(values, chunks=(500, -1))
        yield lazy.map_blocks(read, meta=lazy, name=name), readers, go_on
    finally:
        go_on.set()


def test_a_worker_is_killed_in_the_middle_of_a_fit(client, make_values):
    values = make_values("skewed")
    pids = set(client.run(os.getpid).values())
    with (
        held_up(client, values, "killed", 4 * 12) as (lazy, readers, go_on),
        ThreadPoolExecutor(1) as thread,
    ):
        fitting = thread.submit(LeximaxSelector().fit, lazy)
        victim = readers.get(timeout=60)
        assert victim in pids
        os.kill(victim, 9)
        go_on.set()
        selector = fitting.result(timeout=120)
    held = LeximaxSelector().fit(values)
    np.testing.assert_allclose(selector.utilities_, held.utilities_, rtol=0, atol=1e-6)
    np.testing.assert_allclose(selector.marginals_, held.marginals_, atol=1e-6)
    client.wait_for_workers(2, timeout=60)
    assert victim not in client.run(os.getpid).values()


@pytest.mark.parametrize("stop", [TimeoutError, KeyboardInterrupt])
def test_a_pass_that_is_stopped_is_taken_off_the_cluster(client, make_values, stop):
    selector = LeximaxSelector(max_time=0.5 if stop is TimeoutError else None)
    values = make_values("skewed")
    with (
        held_up(client, values, stop.__name__, 0) as (lazy, readers, _),
        ThreadPoolExecutor(1) as thread,
    ):
        if stop is KeyboardInterrupt:
            main = threading.get_ident()
            thread.submit(
                lambda: readers.get(60) and signal.pthread_kill(main, signal.SIGINT)
            )
        with pytest.raises(stop):
            selector.fit(lazy)
        for _ in range(600):
            if not client.cluster.scheduler.tasks:
                break
            time.sleep(0.05)
        assert not client.cluster.scheduler.tasks
    assert not hasattr(selector, "marginals_")
