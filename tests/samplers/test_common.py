"""What all the samplers do alike."""

import pickle
from copy import deepcopy
from dataclasses import asdict, fields
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from datasets import Dataset
from imblearn.pipeline import make_pipeline
from imblearn.utils.estimator_checks import parametrize_with_checks
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV

import sklearn_leximax
from sklearn_leximax import LeximaxDisplay, SubsetClassifier, SubsetRegressor

SAMPLERS = [
    getattr(sklearn_leximax, name)
    for name in sklearn_leximax.__all__
    if name.endswith("Sampler")
]
N, K = 400, 60


@pytest.fixture(params=SAMPLERS)
def sampler(request):
    return request.param(groups="site", k=K, random_state=0)


@pytest.fixture
def data(rng):
    y = 1 * (rng.random(N) < 0.3)
    site = rng.choice(3, N, p=[0.6, 0.25, 0.15])
    return pd.DataFrame({"x": rng.normal(3 * y), "z": rng.random(N), "site": site}), y


CONTAINERS = {
    "pandas": (lambda X: X.set_axis(X.index[::-1]), lambda X: X["x"]),
    "polars": (pl.from_pandas, lambda X: X["x"]),
    "arrow": (pa.Table.from_pandas, lambda X: X["x"]),
    "dataset": (Dataset.from_pandas, lambda X: X["x"][:]),
    "dask": (lambda X: dd.from_pandas(X, 3), lambda X: X["x"].compute()),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_callers_own_rows_come_back(sampler, data, container):
    (X, y), (wrap, column) = data, CONTAINERS[container]
    X = X.assign(site=X["site"].map({0: "north", 1: "south", 2: None}))
    subset, y_subset = sampler.fit_resample(given := wrap(X), y)
    rows = np.asarray(sampler.sample_indices_)
    assert type(subset) is type(given)
    assert len(rows) == K
    assert (np.diff(rows) > 0).all()
    assert_array_equal(column(subset), X["x"].iloc[rows])
    assert_array_equal(y_subset, y[rows])
    assert sorted(sampler.report()["group"]) == sorted(sampler.group_names_)
    assert any(name.startswith("site is missing") for name in sampler.group_names_)


def test_sensitive_features_are_read_like_groups(sampler, data):
    X, y = data
    names = sampler.fit(X, y).group_names_
    sampler.set_params(groups=None).fit(X, y, sensitive_features=X[["site"]])
    assert_array_equal(sampler.group_names_, names)


def test_nested_fields_and_tags_make_groups(sampler, data):
    X, y = data
    meta = [{"source": "ab"[site > 0]} for site in X["site"]]
    tags = [[["u"], ["v", "u"], []][site] for site in X["site"]]
    sampler.set_params(groups=["meta.source", "tags"])
    names = " ".join(sampler.fit(X.assign(meta=meta, tags=tags), y).group_names_)
    for name in "meta.source=a", "meta.source=b", "tags=u", "tags=v", "tags is empty":
        assert name in names


def test_excluded_and_earlier_rows_are_not_drawn(sampler, data):
    X, y = data
    exclude, already = np.arange(N) % 4 == 0, np.arange(1, N, 20)
    rows = sampler.fit(X, y, exclude=exclude, already=already).sample_indices_
    assert len(rows) == K
    assert not exclude[rows].any()
    assert not np.isin(rows, already).any()
    with pytest.raises(ValueError, match=r"exclude.*k=60"):
        sampler.fit(X, y, exclude=np.arange(N) > 10)


def test_a_fit_repeats_is_stored_and_changes_no_data(sampler, data):
    (X, y), before = data, deepcopy(data)
    stored = pickle.loads(pickle.dumps(sampler.fit(X, y)))
    assert_array_equal(stored.sample_indices_, clone(sampler).fit(X, y).sample_indices_)
    assert pd.DataFrame(stored.report()).equals(pd.DataFrame(sampler.report()))
    assert X.equals(before[0])
    assert_array_equal(y, before[1])


def test_a_failed_fit_leaves_the_last_one(sampler, data):
    with pytest.raises(NotFittedError):
        sampler.report()
    rows = sampler.fit(*data).sample_indices_
    with pytest.raises(ValueError, match="k=401"):
        sampler.set_params(k=N + 1).fit(*data)
    assert sampler.sample_indices_ is rows


def test_it_is_drawn(sampler, data):
    display = LeximaxDisplay.from_estimator(sampler.fit(*data), ax=Figure().subplots())
    shown = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert sorted(shown) == sorted(sampler.group_names_)


def test_it_serves_the_subset_estimators_and_a_pipeline(sampler, data):
    X, y = data
    assert SubsetClassifier(LogisticRegression(), sampler).fit(X, y).score(X, y) > 0.8
    assert SubsetRegressor(Ridge(), sampler).fit(X, X["x"]).score(X, X["x"]) > 0.9
    pipeline = make_pipeline(sampler, LogisticRegression())
    grid = {f"{pipeline.steps[0][0]}__k": [30, 50]}
    assert GridSearchCV(pipeline, grid, cv=2).fit(X, y).best_score_ > 0.8


NOT_APPLICABLE = {
    "check_target_type": "a continuous target is accepted: it is cut into bins",
    "check_samplers_one_label": "one class is accepted, since columns make groups too",
    "check_samplers_multiclass_ova": "a matrix of 0s and 1s is a multi-label target",
    "check_samplers_fit": "it asks for sampling_strategy_, but k sets the size here",
}


def with_their_tags(kind):
    """Return a sampler with the two tags that only imbalanced-learn's classes have."""

    def tags(self):
        ours = kind.__sklearn_tags__(self)
        found = {field.name: getattr(ours, field.name) for field in fields(ours)}
        found["input_tags"] = SimpleNamespace(**asdict(ours.input_tags), dataframe=True)
        found["sampler_tags"] = SimpleNamespace(sample_indices=True)
        return SimpleNamespace(**found)

    return type(kind.__name__, (kind,), {"__sklearn_tags__": tags})(
        k=0.3, random_state=0
    )


@pytest.mark.filterwarnings("ignore:The guide:UserWarning")  # their labels are random
@parametrize_with_checks(list(map(with_their_tags, SAMPLERS)))
def test_imbalanced_learns_checks(estimator, check, request):
    if reason := NOT_APPLICABLE.get(check.func.__name__):
        request.applymarker(pytest.mark.xfail(reason=reason, strict=False))
    check(estimator)
