"""The sampler on Dask finds the groups that it finds in memory, and stays lazy."""

import pickle
import re
from importlib import import_module
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.dummy import DummyClassifier
from sklearn.preprocessing import OneHotEncoder

from sklearn_leximax import LeximaxSampler, SubsetClassifier
from sklearn_leximax._steps.on_dask import frozen, tally

N = 600


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    days = pd.to_timedelta(rng.integers(400, size=N), unit="D")
    columns = {
        "site": pd.array(rng.choice(["b", "a", "a", "c", None], N), dtype="string"),
        "sorted": np.arange(N) * 3 // N,
        "age": np.where(rng.random(N) < 0.1, np.nan, rng.gamma(9, 5, N)),
        "size": pd.Categorical(rng.choice(["S", "L"], N), ["S", "M", "L"]),
        "flag": pd.array(rng.choice([True, False, None], N), dtype="boolean"),
        "day": pd.Timestamp("2020-01-01") + days,
        "zoned": pd.Timestamp("2020-01-01", tz="Europe/Oslo") + days,
        "late": pd.array(np.where(np.arange(N) < 400, None, 7), dtype="Int64"),
        "outcome": rng.choice(3, N, p=[0.7, 0.2, 0.1]),
        "price": rng.random(N),
    }
    return pd.DataFrame(columns, index=np.arange(N) // 2 * 10)


def assert_same_groups(lazy, held):
    assert lazy.group_names_.tolist() == held.group_names_.tolist()
    np.testing.assert_allclose(lazy.marginals_.compute(), held.marginals_, atol=1e-7)


def fit_both(X, y=None, sensitive_features=None, **parameters):
    lazy = LeximaxSampler(**parameters).fit(X, y, sensitive_features=sensitive_features)
    X, y, features = (dask.compute(one)[0] for one in (X, y, sensitive_features))
    held = LeximaxSampler(**parameters).fit(X, y, sensitive_features=features)
    assert_same_groups(lazy, held)
    return lazy


@pytest.mark.parametrize(
    ("groups", "target", "cross"),
    [
        (["site", "sorted", "age"], "outcome", "target"),
        (["size", "flag", "late", "day", "zoned"], "price", "none"),
        (["sorted", 0], ["outcome", "sorted"], "all"),
        (None, "outcome", "target"),
        ("site", None, "target"),
        (None, None, "target"),
    ],
)
def test_groups_from_columns(table, groups, target, cross):
    X = dd.from_pandas(table, npartitions=6)
    X = X[X["sorted"] != 1]  # which empties a partition
    sampler = fit_both(X, target and X[target], groups=groups, cross=cross)
    assert sampler.feature_names_in_.tolist() == list(table)


def test_functions_labels_and_other_features(table):
    X = dd.from_pandas(table, npartitions=3)
    labels = np.random.default_rng(0).random((N, 3)) < [0.5, 0.1, 0]
    lazy_labels = da.from_array(labels, (250, 3))
    fit_both(X, lazy_labels.map_blocks(sparse.csr_matrix), groups="site")
    fit_both(X, labels, groups=lambda X, y: X[["price", "sorted"]])
    fit_both(X, groups=lambda X, y: X["price"] > 0.8)
    others = {"a": list(table["sorted"]), "b": dd.from_pandas(table["flag"], 7)}
    fit_both(X, sensitive_features=others)
    fit_both(X, sensitive_features=X[["site", "size"]])


@pytest.mark.parametrize("kind", ["smooth", "mostly zeros", "steps", "sorted", "dates"])
def test_bins_are_exact_when_the_values_are_too_many_to_list(kind, monkeypatch):
    monkeypatch.setattr(tally, "MAX_VALUES", 64)
    uniform = np.random.default_rng(0).random(5003)
    column = {
        "smooth": uniform**3,
        "mostly zeros": np.maximum(uniform - 0.9, 0),
        "steps": np.where(uniform < 0.3, uniform, uniform.round(1)),
        "sorted": np.arange(len(uniform)),
        "dates": pd.to_datetime((uniform * 1e9).astype(int), unit="s", utc=True),
    }[kind]
    fit_both(dd.from_pandas(pd.DataFrame({"x": column}), 10), groups="x")


@pytest.mark.parametrize("rounding", ["srinivasan", "independent"])
def test_the_subset_is_the_rows_drawn(table, rounding):
    X, y = dd.from_pandas(table, 4), dd.from_pandas(table["outcome"], 7)
    sampler = LeximaxSampler("site", k=50, rounding=rounding, random_state=0)
    X_subset, y_subset = sampler.fit_resample(X, y)
    rows = sampler.sample_indices_.compute()
    assert len(rows) == 50 or rounding == "independent"
    assert X_subset.divisions == X.divisions
    pd.testing.assert_frame_equal(X_subset.compute(), X.compute().iloc[rows])
    pd.testing.assert_series_equal(y_subset.compute(), table["outcome"].iloc[rows])


def test_arrays_and_a_target_in_memory():
    X, y = np.arange(520).reshape(260, 2), np.repeat([0, 1, 2], [200, 50, 10])
    sampler = LeximaxSampler(k=60, epsilon=0)
    X_subset, y_subset = sampler.fit_resample(da.from_array(X, (7, 1)), y)
    assert np.bincount(y_subset).tolist() == [25, 25, 10]
    assert X_subset.shape == (60, 2)
    np.testing.assert_array_equal(X_subset, X[sampler.sample_indices_.compute()])
    fit_both(da.from_array(X % 7, (100, 1)), groups=[1])


@pytest.mark.parametrize(
    ("groups", "target"),
    [
        ("sight", None),
        (None, "age"),
        (None, "endless"),
        ("id", None),
        (lambda X, y: X[["price", "age"]], None),
        (lambda X, y: X[["price", "sorted"]] * 0, None),
    ],
)
def test_the_errors_are_those_in_memory(table, groups, target):
    table["id"] = [f"row {row}" for row in range(N)]
    table["endless"] = np.where(np.arange(N) % 250 == 249, np.inf, 1)
    table.iloc[:300, table.columns.get_loc("age")] = 1
    messages = []
    for X in (dd.from_pandas(table, 3), table):
        with pytest.raises(ValueError, match=r"groups|y contains") as caught:
            LeximaxSampler(groups).fit(X, target and X[target])
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_what_needs_all_rows_is_refused_by_name(table, monkeypatch):
    X = dd.from_pandas(table, 3)
    for parameters, message in [
        ({"within": "spread"}, "within='spread' needs all rows"),
        ({"rounding": "balanced"}, "rounding='balanced' needs all rows"),
        ({"groups": OneHotEncoder()}, "A transformer as groups needs all rows"),
        ({"groups": X["site"]}, "as sensitive_features instead"),
    ]:
        with pytest.raises(ValueError, match=message):
            LeximaxSampler(**parameters).fit(X)
    with pytest.raises(TypeError, match="y is a Dask collection"):
        LeximaxSampler().fit(table, X["outcome"])
    with pytest.raises(TypeError, match="X is a Dask collection"):
        SubsetClassifier(DummyClassifier()).fit(X, X["outcome"])
    with pytest.raises(ValueError, match="y has 10 rows, but X has 600"):
        LeximaxSampler().fit(X, da.zeros(10))
    with pytest.raises(ValueError, match="X has no rows"):
        LeximaxSampler().fit(X[X["price"] > 1])
    monkeypatch.setattr(tally, "MAX_VALUES", 64)
    with pytest.raises(ValueError, match="'id' looks like an identifier"):
        LeximaxSampler("id").fit(X.assign(id=X["price"].astype(str)))


def test_pickles_name_only_frozen_functions_and_hold_no_rows(table, tmp_path):
    table["site"] = table["site"] + " is a long name"
    held = dd.from_pandas(table, 3)
    held.to_parquet(tmp_path)
    for X in (held, dd.read_parquet(tmp_path)):
        sampler = LeximaxSampler(["site", "age"]).fit(
            X, X["outcome"].repartition(npartitions=2)
        )
        stored = pickle.dumps(sampler)
        assert stored.count(b"is a long name") < 100
        modules = set(re.findall(rb"sklearn_leximax[._a-z]*", stored))
        ours = {name.decode().rpartition(".")[2] for name in modules}
        assert ours == {"sklearn_leximax", "_frozen"}
        opened = pickle.loads(stored)
        np.testing.assert_array_equal(opened.sample_indices_, sampler.sample_indices_)


def test_stored_recipes_keep_their_meaning():
    """These arguments are as a pickle holds them, so the result must never change."""
    bins = (["x < 5", "x >= 5", "x is missing"], np.array([5.0]), True)
    labels = (["y=a", "y=b", "y is missing"], np.array(["a", "b"], dtype=object), False)
    hot = sparse.csr_array(np.eye(3))
    recipe = {"positions": [[1], [0]], "levels": [bins, labels], "n_features": 1}
    recipe |= {"cross": "target", "examples": [hot[[0, 1, 2]], hot[[0, 1, 1]]]}
    X = np.array([[0, np.nan], [0, 4]])
    values = frozen.group_values(X, ["b", "a"], recipe=recipe)
    assert values.toarray().tolist() == [[0, 0, 1], [1, 0, 0]]


def test_the_parquet_example(table, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples")
    main = import_module("parquet_subset").main
    pool, subset = str(tmp_path / "pool"), str(tmp_path / "subset")
    dd.from_pandas(table, 5).to_parquet(pool)
    options = ["--target", "outcome", "--k", "60", "--epsilon", "0"]
    main([pool, subset, *options])
    assert "Wrote 60 of 600 rows" in capsys.readouterr().out
    written = dd.read_parquet(subset).compute()
    assert written["outcome"].value_counts().tolist() == [20, 20, 20]
    assert written["price"].isin(table["price"]).all()
    assert list(written) == list(table)

    for arguments, message in [
        ([pool, subset], "is not empty"),
        ([pool, subset + "2", "--groups", "sight"], "nearest name is 'site'"),
    ]:
        with pytest.raises(SystemExit):
            main(arguments)
        assert message in capsys.readouterr().err
