"""Bad input is refused with the argument's name, the value and the way out."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_leximax import LeximaxSelector

VALUES = np.random.default_rng(0).random((10, 3))


@pytest.mark.parametrize(
    ("name", "value", "others"),
    [
        ("mode", "best", {}),
        ("mode", ["exact"], {}),
        *(("k", k, {}) for k in (0, -1, 11, 1.5, 0.0, True, "3", None, np.nan)),
        *(("epsilon", e, {}) for e in (-0.1, np.nan, np.inf, "0.1", None, [0.1, 0.2])),
        ("epsilon", [0.1, -1, 0], {}),
        ("epsilon", 1.5, {"epsilon_scale": "relative"}),
        ("epsilon", [0.1, 0.1, 0.1], {"mode": "elementwise"}),
        ("epsilon_scale", "percent", {}),
        ("integer", "yes", {}),
        ("constraints", [1], {}),
        ("solver", "gurobi", {}),
        ("solver", "cutting-plane", {"constraints": lambda x: []}),
        ("solver_options", "fast", {}),
        ("max_time", 0, {}),
        ("max_time", "1m", {}),
        ("verbose", -1, {}),
        ("random_state", "seed", {}),
        ("random_state", -1, {}),
    ],
)
def test_bad_parameter(name, value, others):
    selector = LeximaxSelector(**{name: value}, **others)
    with pytest.raises(ValueError, match=rf"\b{name}\b") as caught:
        selector.fit(VALUES)
    assert repr(value) in str(caught.value)
    assert vars(selector).keys() == vars(clone(selector)).keys()


@pytest.mark.parametrize("storage", [np.array, sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize(
    ("bad", "said"),
    [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity"), (-2.5, "-2.5")],
)
def test_a_bad_value_is_located(bad, said, storage):
    values = np.ones((200_000, 3))
    values[150_000, 2] = values[190_000, 0] = bad
    with pytest.raises(ValueError, match=f"values .*{said}.* row 150000, column 2"):
        LeximaxSelector().fit(storage(values))


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (np.empty((0, 3)), "values.*0 sample"),
        (np.empty((3, 0)), "values.*0 feature"),
        ([1, 2, 3], "values must be a matrix"),
        ([[1, 2], [3]], "values must be a matrix"),
        (np.ones((2, 2, 2)), "values must be a matrix"),
        ([["a", "b"]], "values must be a matrix of numbers"),
        ([[1, None]], "NaN, first at row 0, column 1"),
        (np.ma.masked_equal([[1, 2]], 2), "NaN, first at row 0, column 1"),
        (pd.DataFrame({"a": [1, 1], "b": pd.array([1, None])}), "row 1, column 'b'"),
        (pd.DataFrame({"a": [1], "sex": pd.array(["f"], "string")}), "'sex'.*Sampler"),
        (np.full((3, 2), 1e308), "too large to add up"),
    ],
)
def test_bad_values(values, said):
    with pytest.raises(ValueError, match=said):
        LeximaxSelector().fit(values)


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ({"include": [0, 1, 2, 3]}, "include names 4 rows, but k=3"),
        ({"exclude": range(8)}, "exclude leaves 2 of 10 rows, but k=3"),
        ({"include": [1, 2], "exclude": [2]}, "both name the row 2"),
        ({"include": [10]}, "include names the position 10"),
        ({"exclude": [True, False]}, "exclude is a mask of length 2"),
        ({"exclude": [0.5]}, r"exclude must be a mask.*0\.5"),
        ({"include": ["a"]}, "include must be a mask.*'a'"),
        ({"exclude": [1] + [0] * 9}, r"exclude has a 0 or 1.*astype\(bool\)"),
        ({"baseline": [1, 2]}, r"baseline must be 3 .*\[1, 2\]"),
        ({"baseline": [1, -2, 0]}, r"baseline.*\[1, -2, 0\]"),
        ({"baseline": [1, np.nan, 0]}, "baseline.*nan"),
        ({"baseline": "high"}, "baseline.*'high'"),
    ],
)
def test_bad_rules_leave_an_earlier_fit_whole(rules, said):
    selector = LeximaxSelector(k=3).fit(VALUES[:5, :2])
    before = dict(vars(selector))
    with pytest.raises(ValueError, match=said):
        selector.fit(VALUES, **rules)
    assert all(vars(selector)[name] is before[name] for name in vars(selector))


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("sample", "n_draws", 0),
        ("sample", "random_state", 0.5),
        ("sample_exact_k", "n_draws", 2.0),
        ("sample_exact_k", "method", "cube"),
        ("utility_bounds", "confidence", 95),
    ],
)
def test_bad_argument_of_a_method(method, name, value):
    with pytest.raises(ValueError, match=f"{name} must .*got {value!r}"):
        getattr(LeximaxSelector().fit(VALUES), method)(**{name: value})


@pytest.mark.parametrize(
    ("mode", "limit", "way_out"),
    [
        ("tradeoff", 300, "'elementwise'"),
        ("significant", 300, "'elementwise'"),
        ("strict-significant", 15, "'significant'"),
    ],
)
def test_too_many_groups_are_refused_unless_there_is_a_time_limit(mode, limit, way_out):
    values = np.ones((2, limit + 1))
    with pytest.raises(
        ValueError, match=f"at most {limit} groups.*{way_out}.*max_time"
    ):
        LeximaxSelector(mode, 0.1, 1).fit(values)
    assert_allclose(LeximaxSelector(mode, 0, 1).fit(values).marginals_, 0.5)
    with pytest.raises(TimeoutError):
        LeximaxSelector(mode, 0.1, 1, max_time=1e-9).fit(values)


def test_what_is_ignored_is_warned_of():
    with pytest.warns(UserWarning, match=r"ignores epsilon=0\.5"):
        selector = LeximaxSelector("exact", 0.5, 3).fit(VALUES)
    assert_allclose(selector.marginals_, LeximaxSelector(k=3).fit(VALUES).marginals_)
    with pytest.warns(UserWarning, match="solver_options=.* is ignored"):
        LeximaxSelector(solver_options={"presolve": "on"}).fit(VALUES)
