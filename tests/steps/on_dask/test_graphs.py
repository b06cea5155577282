"""Frames that Dask has merged, sorted, sliced or cast give the rows that were drawn."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sklearn_leximax import LeximaxSampler, LeximaxSelector
from sklearn_leximax._steps.backend import backend_for

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "id": np.arange(600),
        "key": RNG.integers(30, size=600),
        "site": RNG.choice(3, 600, p=[0.7, 0.2, 0.1]),
        "y": RNG.integers(2, size=600),
    }
)
KEYS = dd.from_pandas(pd.DataFrame({"key": range(30), "z": 1}), npartitions=2)
STEPS = {
    "merge": lambda pool: pool.merge(KEYS, on="key", broadcast=False),
    "sort": lambda pool: pool.sort_values("key"),
    "index and slice": lambda pool: pool.set_index("key").loc[2:28],
    "on disk": lambda pool: pool.shuffle("key", shuffle_method="disk"),
    "planned before": lambda pool: pool.merge(KEYS, on="key").optimize(),
}


@pytest.fixture
def pool():
    return dd.from_pandas(TABLE, npartitions=4)


@pytest.mark.parametrize("step", STEPS)
def test_a_shuffled_frame(pool, step):
    frame = STEPS[step](pool)
    sampler = LeximaxSampler("site", k=60, epsilon=0, random_state=0)
    with dask.config.set(scheduler="threads", num_workers=4):
        subset, y = sampler.fit_resample(frame.drop(columns="y"), frame["y"])
        rows = TABLE.iloc[subset.compute()["id"]]
        assert y.compute().tolist() == rows["y"].tolist()
    assert rows.value_counts(["site", "y"]).tolist() == [10] * 6


def test_an_array_from_a_shuffled_frame(pool):
    values = pool.shuffle("key")[["id", "site"]].to_dask_array()
    with dask.config.set(scheduler="threads", num_workers=4):
        lazy = LeximaxSelector(k=10).fit(values)
    held = LeximaxSelector(k=10).fit(TABLE[["id", "site"]])
    np.testing.assert_allclose(lazy.utilities_, held.utilities_)


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_target_from_before_the_shuffle_is_warned_of(pool, in_memory):
    with pytest.warns(UserWarning, match="y is matched to X by position.*persist"):
        LeximaxSampler().fit(pool.shuffle("key"), (TABLE if in_memory else pool)["y"])


def test_rows_in_a_random_order_are_refused(pool):
    frame = pool.map_partitions(lambda chunk: chunk.sample(frac=1))
    with pytest.raises(ValueError, match=r"changed between two passes.*persist"):
        LeximaxSampler("site").fit(frame)


@pytest.mark.parametrize("method", ["take", "fetch"])
def test_a_dask_that_orders_rows_by_the_columns_read_is_caught(
    tmp_path, monkeypatch, method
):
    """Before 2025.12, Dask joined Parquet files whenever few columns were read."""
    dd.from_pandas(TABLE.assign(u=0.5, v=0.5), npartitions=24).to_parquet(tmp_path)
    get = dask.config.get
    monkeypatch.setattr(
        "dask.config.get",
        lambda key, *rest, **named: (
            key == "optimization.tune.active" or get(key, *rest, **named)
        ),
    )
    frame = dd.read_parquet(tmp_path).merge(KEYS, on="key")
    sampler = LeximaxSampler("site", k=60, epsilon=0, random_state=0)
    run = {
        "take": lambda: sampler.fit_resample(frame)[0].compute(),
        "fetch": lambda: backend_for(frame).fetch(frame, None, np.arange(600), "site"),
    }
    with pytest.raises(ValueError, match=r"in another order.*persist"):
        run[method]()


def test_a_slice_of_whole_and_cut_partitions(pool):
    lazy = LeximaxSelector(k=5).fit(pool.loc[20:580])
    held = LeximaxSelector(k=5).fit(TABLE.loc[20:580])
    np.testing.assert_allclose(lazy.marginals_.compute(), held.marginals_, atol=1e-7)


@pytest.mark.parametrize("n_chunks", [2, 5])
def test_unknown_categories_are_kept_in_other_chunks(pool, n_chunks):
    codes = (pool["id"] // 15).astype("category")
    X = dd.from_pandas(TABLE, npartitions=n_chunks)
    sampler = LeximaxSampler(k=40, epsilon=0).fit(X, sensitive_features=codes)
    assert sampler.group_names_.tolist() == [f"id={code}" for code in range(40)]
    y = sampler.fit_resample(X, codes)[1].compute()
    assert y.dtype == "category"
    assert y.tolist() == list(range(40))
