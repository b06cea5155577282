"""The selector on Dask gives what it gives in memory, errors included."""

import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

from sklearn_leximax import LeximaxSelector
from sklearn_leximax._steps.on_dask import frozen

MODES = [("exact", 0), ("elementwise", 8), ("tradeoff", 3), ("significant", 3)]


def frame_of(values, npartitions=3):
    frame = pd.DataFrame(values).add_prefix("g")
    return dd.from_pandas(frame, npartitions=npartitions)


def assert_same_fit(lazy, held):
    assert isinstance(lazy.marginals_, da.Array)
    assert lazy.k_ == held.k_
    np.testing.assert_allclose(lazy.utilities_, held.utilities_, rtol=0, atol=1e-6)
    np.testing.assert_allclose(lazy.floors_, held.floors_, rtol=0, atol=1e-6)
    np.testing.assert_allclose(lazy.marginals_.compute(), held.marginals_, atol=1e-6)
    np.testing.assert_allclose(lazy.utility_bounds(), held.utility_bounds(), rtol=1e-6)
    for column in ("uniform", "best_alone"):
        got, wanted = (np.sort(one.report()[column]) for one in (lazy, held))
        np.testing.assert_allclose(got, wanted, rtol=1e-6)


@pytest.mark.parametrize(("mode", "epsilon"), MODES)
@pytest.mark.parametrize("kind", ["skewed", "memberships", "ratings", "half repeats"])
def test_every_mode_with_rules(make_values, kind, mode, epsilon):
    values = make_values(kind, n=12_000)
    rules = {"include": [3, 7000], "exclude": np.arange(10, 9000, 7)}
    rules["baseline"] = [0, 5, 30, 60]
    lazy = da.from_array(values, chunks=((5000, 0, 1, 6999), (3, 1)))
    assert_same_fit(
        LeximaxSelector(mode, epsilon).fit(lazy, **rules),
        LeximaxSelector(mode, epsilon).fit(values, **rules),
    )


CONTAINERS = {
    "one chunk": lambda v: da.from_array(v, chunks=-1),
    "many chunks": lambda v: da.from_array(v, chunks=(290, 4)),
    "sparse": lambda v: da.from_array(v, chunks=(2500, 4)).map_blocks(sparse.coo_array),
    "frame": frame_of,
    "nullable": lambda v: frame_of(v).astype("Float64"),
    "unknown sizes": lambda v: frame_of(v).to_dask_array(),
    "empty partition": lambda v: frame_of(np.vstack([v - 9, v]), 4).query("g0 >= 0"),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(make_values, container):
    values = make_values("skewed")
    lazy = LeximaxSelector().fit(CONTAINERS[container](values))
    assert_same_fit(lazy, LeximaxSelector().fit(values))


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_local_schedulers(make_values, scheduler):
    values = make_values("memberships")
    spawned = partial(ProcessPoolExecutor, mp_context=get_context("spawn"))
    with (
        ThreadPoolExecutor(3) if scheduler == "threads" else spawned(1) as pool,
        dask.config.set(scheduler=scheduler, pool=pool),
    ):
        lazy = LeximaxSelector(max_time=600).fit(da.from_array(values, chunks=3000))
    assert_same_fit(lazy, LeximaxSelector().fit(values))


def test_repeats_are_merged_by_chunk_when_too_many_to_gather(make_values, monkeypatch):
    monkeypatch.setattr("sklearn_leximax._steps.on_dask.fit._GATHERED_ENTRIES", 80)
    values = make_values("ratings", m=3)
    lazy = LeximaxSelector().fit(da.from_array(values, chunks=(2500, 3)))
    assert_same_fit(lazy, LeximaxSelector().fit(values))


def test_rules_on_dask_are_matched_by_position(make_values):
    values = make_values("ratings", n=300)
    include, exclude = np.arange(300) % 50 == 1, np.arange(300) % 3 == 0
    include &= ~exclude
    held = LeximaxSelector().fit(values, include=include, exclude=exclude)
    series = dd.from_pandas(pd.Series(exclude, dtype="boolean"), npartitions=7)
    for inside in (da.from_array(include, 70), da.flatnonzero(da.asarray(include))):
        lazy = LeximaxSelector().fit(frame_of(values), include=inside, exclude=series)
        assert_same_fit(lazy, held)


@pytest.mark.parametrize("rules", [{}, {"include": [0, 1, 2, 3, 4]}])
def test_all_rows(rules):
    selector = LeximaxSelector(k=5).fit(da.ones((5, 2), chunks=2), **rules)
    assert selector.sample_exact_k().compute().tolist() == [0, 1, 2, 3, 4]


def test_score_knows_the_training_pool_however_it_is_kept(make_values):
    values, other = make_values("ratings", n=400), make_values("ratings", 400, seed=1)
    lazy = LeximaxSelector("elementwise", 2).fit(da.from_array(values), exclude=[0])
    assert lazy.score(values) == lazy.score(da.from_array(values, 77)) == lazy.score()
    with pytest.raises(ValueError, match="fitted with exclude"):
        lazy.score(da.from_array(values[::-1]))
    held = LeximaxSelector("elementwise", 2).fit(values)
    assert held.score(da.from_array(other, 90)) == pytest.approx(held.score(other))
    assert held.score(other) != pytest.approx(held.score())


def test_columns_name_the_groups(make_values):
    lazy = frame_of(make_values("memberships", n=300, m=2))
    selector = LeximaxSelector().fit(lazy, baseline={"g1": 500, "g0": 0})
    assert selector.report()["group"].tolist() == ["g0", "g1"]
    with pytest.raises(ValueError, match="feature names"):
        selector.score(lazy[["g1", "g0"]])


def with_entries(*entries):
    values = np.ones((30, 3))
    for row, column, value in entries:
        values[row, column] = value
    return values


@pytest.mark.parametrize(
    ("values", "k", "rules"),
    [
        (with_entries((17, 2, np.nan), (25, 0, -1)), 3, {}),
        (with_entries((29, 1, np.inf)), 3, {"include": [29]}),
        (with_entries((11, 0, -2.5)), 3, {"exclude": [11]}),
        (with_entries((0, 0, 1e308), (20, 0, 1e308)), 3, {}),
        (with_entries(), 31, {}),
        (with_entries(), 3, {"include": [12, 25, 1], "exclude": [25, 12]}),
        (with_entries(), 3, {"include": [1, 12, 13, 25]}),
        (with_entries(), 29, {"exclude": [1, 25]}),
        (with_entries(), 3, {"exclude": [30]}),
        (with_entries(), 3, {"exclude": np.zeros(29, dtype=bool)}),
        (with_entries(), 3, {"baseline": [1, 2]}),
        (np.ones((0, 3)), 3, {}),
    ],
)
@pytest.mark.parametrize("framed", [False, True])
def test_the_errors_are_those_in_memory(values, k, rules, framed):
    lazy = frame_of(values) if framed else da.from_array(values, chunks=(10, 2))
    messages = []
    for pool in (lazy, lazy.compute()):
        with pytest.raises(ValueError, match=r"values|k=|include") as caught:
            LeximaxSelector(k=k).fit(pool, **rules)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_what_is_not_a_matrix_of_numbers():
    text = dd.from_pandas(pd.DataFrame({"a": [1.0], "b": ["x"]}))
    with pytest.raises(ValueError, match="column 'b' has the dtype"):
        LeximaxSelector().fit(text)
    for column in (text["a"], da.ones(4)):
        with pytest.raises(ValueError, match=r"Expected (2D array|a 2-dimensional)"):
            LeximaxSelector().fit(column)
    with pytest.raises(TypeError, match="Dask array or data frame; got Delayed"):
        LeximaxSelector().fit(dask.delayed(np.ones)((3, 2)))
    with pytest.raises(ValueError, match="mask of length 4, but values has 5 rows"):
        LeximaxSelector().fit(da.ones((5, 2)), exclude=da.zeros(4, dtype=bool))
    with pytest.raises(ValueError, match="exclude must be a mask of booleans"):
        LeximaxSelector().fit(da.ones((5, 2)), exclude=da.zeros(5))


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ({"integer": True}, "integer=True"),
        ({"constraints": lambda x: [x <= 0.5]}, "constraints"),
        ({"solver": "cvxpy"}, "solver='cvxpy'"),
        ({"mode": "strict-significant", "epsilon": 1}, "mode='strict-significant'"),
    ],
)
def test_refusals_come_before_any_read(lazy_values, parameters, name):
    values, reads = lazy_values
    with pytest.raises(ValueError, match=f"^{name}.* needs all rows in one place"):
        LeximaxSelector(**parameters).fit(values)
    assert not reads


def test_many_levels_share_their_reads():
    reads = []

    def read(chunk):
        reads.append(len(chunk))
        return chunk

    values = np.random.default_rng(0).random((60_000, 10)) ** np.arange(1, 11)
    lazy = da.from_array(values, chunks=(30_000, 10))
    selector = LeximaxSelector("significant", 10, 0.1)
    selector.fit(lazy.map_blocks(read, meta=np.empty((0, 0)), name="read"))
    assert sum(reads) <= 20 * len(values)
    assert selector.utilities_ == pytest.approx(clone(selector).fit(values).utilities_)


def test_few_distinct_rows_take_two_reads(lazy_values):
    values, reads = lazy_values
    LeximaxSelector("significant", 5).fit(values > 0.5)
    assert len(reads) == 2 * values.numblocks[0]


def test_max_time_starts_no_further_chunk(lazy_values, monkeypatch):
    values, reads = lazy_values
    monkeypatch.setattr("time.monotonic", lambda: float(len(reads)))
    selector = LeximaxSelector(max_time=1.5)
    with pytest.raises(TimeoutError, match=r"max_time=1\.5"):
        selector.fit(values)
    assert len(reads) == 2
    assert not hasattr(selector, "marginals_")


@pytest.mark.parametrize("change", ["order", "length"])
def test_data_that_changes_between_passes_is_refused(make_values, change):
    rng = np.random.default_rng(0)
    step = rng.permutation if change == "order" else lambda chunk: chunk[1:]
    values = da.from_array(make_values("memberships"), chunks=(3000, 4))
    with pytest.raises(ValueError, match="changed between two passes"):
        LeximaxSelector().fit(values.map_blocks(lambda c: step(c), meta=values))


def test_a_pickle_of_a_lazy_pool_holds_nothing_for_each_row():
    values = da.random.default_rng(0).random((400_000, 3), chunks=(100_000, 3)) < 0.3
    selector = LeximaxSelector().fit(values)
    stored = pickle.dumps(selector)
    assert len(stored) < 40_000
    assert stored.count(b"sklearn_leximax.") == 1  # the module of the frozen functions
    first, second = (
        one.sample_exact_k(random_state=0) for one in (selector, pickle.loads(stored))
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("container", ["many chunks", "frame", "sparse"])
def test_a_pickle_holds_no_copy_of_data_from_memory(make_values, container):
    values = make_values("memberships") * 0.123
    selector = LeximaxSelector().fit(CONTAINERS[container](values))
    stored = pickle.dumps(selector)
    assert stored.count(np.float64(0.123).tobytes()) < 20  # a few for each group
    np.testing.assert_array_equal(pickle.loads(stored).marginals_, selector.marginals_)


def test_stored_graphs_keep_their_meaning():
    """These arguments are as a pickle holds them, so the numbers must never change."""
    values = np.array([[3.0, 0], [1, 0.5], [0, 0], [1, 0], [3, 0]])
    threshold = np.array([1.0, 0, -1, 0.5])
    hashes = np.array([5764212672519117026, 18223514708748987923], dtype=np.uint64)
    rules = np.array([], dtype=np.uint8), np.array([4], dtype=np.uint8)

    table = ((threshold,), hashes, np.array([0.25, 0.75]), None)
    records = frozen.decide(values, (10, 15), *rules, policy=table)
    assert records["marginal"].tolist() == [1, 0.25, 0, 0.75, 0]
    curve = ((), hashes[:0], np.empty(0), np.log([2, 1, 0.25]))
    records = frozen.decide(values, (10, 15), *rules, policy=curve)
    np.testing.assert_allclose(records["marginal"], [1, 0.5, 0.25, 0.5, 0])

    records = np.array([(0.5, row % 3) for row in range(12)], dtype=frozen.RECORD)
    quotas = [None, 6, np.array([2, 1, 3], dtype=np.uint8)]
    drawn = [frozen.draw(records, 10, np.array([1, 2]), quota) for quota in quotas]
    assert [rows.tolist() for rows in drawn] == [
        [10, 11, 12, 13, 15, 16, 19],
        [10, 12, 16, 17, 18, 20],
        [12, 13, 14, 15, 16, 21],
    ]


def test_dask_is_imported_only_when_it_is_used():
    code = (
        "import sys, sklearn_leximax as s; s.LeximaxSampler().fit([[1]] * 9, [0] * 9);"
        "assert 'dask' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
