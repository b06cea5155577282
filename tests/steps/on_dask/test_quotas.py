"""Quotas, parity and rules about rows, on Dask."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_leximax import LeximaxSampler, QuotaSampler


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "sex": rng.choice(["F", "M", "X"], 900, p=[0.3, 0.6, 0.1]),
            "site": np.sort(rng.integers(5, size=900)),
            "ill": rng.random(900) < 0.2,
            "luck": rng.random(900),
        }
    )


@pytest.mark.parametrize(
    "sampler",
    [
        QuotaSampler("site", 100, shares={"sex": {"F": 1, "M": 1, "X": 0}}),
        LeximaxSampler(["sex", "site"], 100, parity=True),
    ],
    ids=["quotas", "parity"],
)
def test_the_fit_is_that_in_memory(people, sampler):
    def fit(X):
        rules = {"exclude": X["luck"] > 0.9, "already": np.arange(0, 900, 50)}
        return sampler.set_params(random_state=0).fit_resample(X, X["ill"], **rules)[0]

    fit(people)
    marginals = sampler.marginals_
    subset = fit(dd.from_pandas(people, npartitions=3)).compute()
    restored = pickle.loads(pickle.dumps(sampler))
    assert_allclose(restored.marginals_.compute(), marginals, atol=1e-6)
    assert restored.sample_indices_.compute().tolist() == subset.index.tolist()
    assert len(subset) == 100
    assert (marginals[subset.index] > 0).all()
    report = sampler.report()
    assert (report["rows"].sum(), report["already"].sum()) in [(200, 36), (300, 54)]
    if "quota" in report:
        assert_allclose(report["rows"] + report["already"], report["quota"], atol=3)


def test_every_draw_meets_the_quotas_across_unlike_chunks(people):
    X = dd.from_pandas(people, npartitions=4)
    X = X[X["site"] != 0].repartition(npartitions=6)
    pool = X.compute()
    for seed in range(2):
        sampler = QuotaSampler(["sex", "site", "ill"], 100, random_state=seed)
        subset = sampler.fit_resample(X)[0].compute()
        for name in sampler.groups:
            wanted = 100 * pool[name].value_counts(normalize=True)
            assert ((subset[name].value_counts() - wanted).abs() < 1).all()


@pytest.mark.parametrize("rule", [{"together": "site"}, {"max_per": {"site": 2}}])
@pytest.mark.parametrize("kind", [LeximaxSampler, QuotaSampler])
def test_rules_on_ids_are_refused_before_any_pass(people, kind, rule):
    def unread(chunk):
        raise AssertionError

    X = dd.from_pandas(people, npartitions=2).map_partitions(unread, meta=people[:0])
    with pytest.raises(ValueError, match=f"Fit without {next(iter(rule))}.*compute"):
        kind(**rule).fit(X)
