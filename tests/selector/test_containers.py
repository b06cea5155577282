"""One table gives the same groups, refusals and rows in every library of frames."""

import re
from datetime import date, timedelta
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_leximax import LeximaxSampler, LeximaxSelector

N = 90


def in_two_chunks(table):
    return pa.concat_tables([table[:7], table[7:]])


def as_dask(table):
    frame = dd.from_pandas(table.to_pandas(), npartitions=3)
    return frame.categorize([name for name in frame if frame[name].dtype == "category"])


LIBRARIES = {
    "numpy-backed": lambda table: table.to_pandas(),
    "nullable": lambda table: table.to_pandas().convert_dtypes(),
    "arrow-backed": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "pyarrow": in_two_chunks,
    "record batch": lambda table: table.combine_chunks().to_batches()[0],
    "dask": as_dask,
}
KINDS = {
    "text": lambda n: pa.array([f"site {i}" for i in n]),
    "dictionary": lambda n: pa.array([f"site {i:02}" for i in n]).dictionary_encode(),
    "whole": lambda n: pa.array(n * 7 - 20),
    "float": lambda n: pa.array(n / 8 + 0.01),
    "flag": lambda n: pa.array(n % 2 == 0),
    "decimal": lambda n: pa.array([Decimal(int(i)) + Decimal("0.5") for i in n]),
    "date": lambda n: pa.array([date(2024, 1, 1) + timedelta(int(i)) for i in n]),
    "time": lambda n: pa.array(n * 10**11, pa.timestamp("us")),
    "zoned": lambda n: pa.array(n * 10**11, pa.timestamp("us", "Asia/Tokyo")),
    "duration": lambda n: pa.array(n * 10**9, pa.duration("us")),
}


@pytest.fixture(autouse=True)
def _plain_scheduler():
    with dask.config.set(
        {"scheduler": "synchronous", "dataframe.convert-string": False}
    ):
        yield


def random_table(kind, seed):
    """Few or many distinct values, and no gaps, some or nothing else."""
    rng = np.random.default_rng(seed)
    column = KINDS[kind](rng.integers([3, 30, 1000][seed % 3], size=N))
    gaps = rng.random(N) < [0.2, 0, 0.2, 0, 1][seed % 5]
    column = column.take(pa.array(np.arange(N), mask=gaps))
    return pa.table({"g": column, "row": np.arange(N)})


def outcomes(table, job):
    """Return, for each library, what the job returned or how it was refused."""
    found = {}
    for library, convert in LIBRARIES.items():
        try:
            found[library] = job(convert(table))
        except (TypeError, ValueError, UserWarning) as error:
            # A column of pyarrow has no name of its own.
            found[library] = f"{type(error).__name__}: {error}".replace(" of 'g'", "")
    return found


def assert_all_agree(found):
    first = found["numpy-backed"]
    for library, outcome in found.items():
        if isinstance(first, str):
            assert outcome == first, library
        else:
            assert outcome[0] == first[0], library
            assert_allclose(outcome[1], first[1], atol=1e-7, err_msg=library)


def marginals_by_group(X, y=None):
    sampler = LeximaxSampler("g" if y is None else None, 40, epsilon=0, random_state=0)
    X_subset, y_subset = sampler.fit_resample(X, y)
    assert (type(X_subset), type(y_subset)) == (type(X), type(y))
    rows = dask.compute(X_subset["row"])[0]
    assert_array_equal(np.asarray(rows), np.asarray(sampler.sample_indices_))
    names = [re.sub(r"\by\b", "g", name) for name in sampler.group_names_]
    return sorted(names), np.asarray(sampler.marginals_)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", KINDS)
def test_the_same_table_gives_the_same_answers(kind, seed):
    def as_values(X):
        selector = LeximaxSelector().fit(X)
        return selector.report()["group"].tolist(), selector.utilities_

    table = random_table(kind, seed)
    assert_all_agree(outcomes(table, marginals_by_group))
    assert_all_agree(outcomes(table, lambda X: marginals_by_group(X, X["g"])))
    if table["g"].null_count < N:  # or the column has no type to speak of
        assert_all_agree(outcomes(table, as_values))


@pytest.mark.parametrize("labels", [["a", "b"], [0.5, 2.0]])
def test_nulls_of_a_dictionary_are_missing(labels):
    column = pa.array(labels * 4 + [None] * 2).dictionary_encode()
    table = pa.table({"g": column})
    report = LeximaxSampler("g", k=1.0).fit(table).report()
    assert (report["group"][0], report["utility"].tolist()) == (
        "g is missing",
        [2, 4, 4],
    )
    with pytest.raises(
        ValueError, match=r"missing values .* 2 rows, first at position 8"
    ):
        LeximaxSampler().fit(table, column)
    with pytest.raises(ValueError, match=r"NaN, first at row 8|dtype of labels"):
        LeximaxSelector().fit(table)


def test_a_dictionary_is_never_cut_and_keeps_a_declared_order():
    codes = pd.Categorical(np.arange(60) % 30, range(29, -1, -1), ordered=True)
    sampler = LeximaxSampler("g", k=30).fit(pa.table({"g": codes}))
    assert sampler.group_names_.tolist() == [f"g={i}" for i in range(29, -1, -1)]


def test_an_arrow_nan_is_missing_like_a_null():
    column = pd.arrays.ArrowExtensionArray(pa.array([1.0, np.nan, None] * 4))
    sampler = LeximaxSampler("g", k=4).fit(pd.DataFrame({"g": column}))
    assert sampler.group_names_.tolist() == ["g=1", "g is missing"]
