"""From a table to named groups."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN, KMeans
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    OrdinalEncoder,
    StandardScaler,
)

from sklearn_leximax import LeximaxKFold
from sklearn_leximax._steps.groups import build_groups

PEOPLE = pd.DataFrame({"sex": list("FFMMM"), "site": list("abaab")})
SICK = pd.Series([0, 1, 0, 0, 0], name="sick")


def matrix(groups, X, y=None, *, sensitive=None, cross="target", kind="either"):
    """Return each group's values, by its name."""
    found = build_groups(groups, X, y, sensitive, cross=cross, target_kind=kind)
    values = sparse.csr_array(found.values).toarray()
    if found.strata is not None:
        values = values[found.strata]
    assert len(set(found.names)) == values.shape[1]
    return dict(zip(found.names, values.T.tolist(), strict=True))


def members(*args, **kwargs):
    """Return each group's rows, by its name."""
    found = matrix(*args, **kwargs)
    return {name: np.flatnonzero(values).tolist() for name, values in found.items()}


def of_column(entries):
    return members(None, np.zeros(len(entries)), sensitive={"c": entries})


def sizes(groups):
    return {name: len(rows) for name, rows in groups.items()}


@pytest.mark.parametrize(
    ("cross", "expected"),
    [
        (
            "target",
            {
                "sex=F & sick=0": [0],
                "sex=F & sick=1": [1],
                "sex=M & sick=0": [2, 3, 4],
                "site=a & sick=0": [0, 2, 3],
                "site=b & sick=0": [4],
                "site=b & sick=1": [1],
            },
        ),
        (
            "none",
            {
                "sex=F": [0, 1],
                "sex=M": [2, 3, 4],
                "site=a": [0, 2, 3],
                "site=b": [1, 4],
                "sick=0": [0, 2, 3, 4],
                "sick=1": [1],
            },
        ),
        (
            "all",
            {
                "sex=F & site=a & sick=0": [0],
                "sex=F & site=b & sick=1": [1],
                "sex=M & site=a & sick=0": [2, 3],
                "sex=M & site=b & sick=0": [4],
            },
        ),
    ],
)
def test_crosses_worked_on_paper(cross, expected):
    found = members(["sex", "site"], PEOPLE, SICK, cross=cross)
    assert list(found.items()) == list(expected.items())


@pytest.mark.parametrize("seed", range(3))
def test_intersections_of_many_columns_agree_with_pandas(seed):
    """Twenty columns of 15 levels have more tuples than an int64 can count."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.integers(15, size=(60, 20))[rng.integers(60, size=200)])
    found = members(range(20), table, cross="all").values()
    expected = table.groupby(list(table)).indices.values()
    assert sorted(found) == sorted(rows.tolist() for rows in expected)


def test_no_groups_and_no_target_make_one_group():
    assert members(None, ["a", "b"]) == {"all rows": [0, 1]}


@pytest.mark.parametrize(
    "groups", ["site", ("site",), 1, [-1], np.int64(1), ["site", 1], PEOPLE.columns[1:]]
)
def test_ways_to_name_a_column(groups):
    assert members(groups, PEOPLE) == {"site=a": [0, 2, 3], "site=b": [1, 4]}


@pytest.mark.parametrize(
    "container", [np.array, list, sparse.csr_matrix, sparse.coo_array, sparse.dok_array]
)
def test_columns_by_position(container):
    rows = [[9, 0], [8, 2], [7, 0]]
    X = rows if container is list else container(np.array(rows))
    assert members(1, X) == {"x1=0": [0, 2], "x1=2": [1]}


def test_fields_of_a_structured_array():
    assert members("sex", PEOPLE.to_records()) == members("sex", PEOPLE)


@pytest.mark.parametrize(
    "entries",
    [
        ["a", None, "b", float("nan"), "a"],
        np.array(["a", pd.NA, "b", pd.NaT, "a"], dtype=object),
        np.ma.masked_equal([1, 0, 2, 0, 1], 0),
        np.array([1, np.nan, 2, np.nan, 1], dtype=np.float32),
        np.array(["2020", "NaT", "2021", "NaT", "2020"], dtype="datetime64[D]"),
        pd.Series(["a", None, "b", np.nan, "a"], dtype=object),
        pd.Series(["a", None, "b", None, "a"], dtype="string"),
        pd.Series([False, None, True, None, False], dtype="boolean"),
        pd.Series([1, None, 2, None, 1], dtype="Int64"),
        pd.Series([1, None, 2, None, 1], dtype="Sparse[float]"),
        pd.Series(pd.to_datetime([1, None, 2, None, 1], unit="D", utc=True)),
        pd.Series(pd.to_timedelta([1, None, 2, None, 1], unit="D")),
        pd.Categorical(["z", None, "b", None, "z"], categories=["z", "unused", "b"]),
        pl.Series(["a", None, "b", None, "a"]),
        pl.Series(["a", None, "b", None, "a"], dtype=pl.Categorical),
        pl.Series(["z", None, "b", None, "z"], dtype=pl.Enum(["z", "unused", "b"])),
        pl.Series([False, None, True, None, False]),
        pl.Series([1.0, None, 2.0, float("nan"), 1.0]),
    ],
    ids=lambda entries: f"{type(entries).__name__}-{getattr(entries, 'dtype', '')}",
)
def test_missing_values_form_one_group(entries):
    found = of_column(entries)
    assert list(found.values()) == [[0, 4], [2], [1, 3]]
    assert list(found)[-1] == "c is missing"


@pytest.mark.parametrize(
    "entries",
    [
        pd.Series([pd.NaT] * 2, dtype="timedelta64[ns]"),
        pd.Series([None] * 2, dtype="string"),
        pl.Series([None] * 2, dtype=pl.String),
        pl.Series([None] * 2),
    ],
)
def test_a_column_of_nothing_but_missing_values(entries):
    assert of_column(entries) == {"c is missing": [0, 1]}


def test_extreme_integers():
    entries = np.array([-128, 127] * 200, dtype=np.int8)
    assert sizes(of_column(entries)) == {"c=-128": 200, "c=127": 200}
    assert len(of_column(np.array([-(2**63), 2**63 - 1, 2**63 - 2]))) == 3


def test_twenty_numbers_are_labels_and_more_are_binned():
    assert len(of_column(np.arange(20))) == 20
    assert len(of_column(np.arange(21))) == 5
    assert len(of_column(pd.Categorical(np.arange(21)))) == 21


@pytest.mark.parametrize("number", [int, float, Decimal])
def test_bins_are_quantiles_with_readable_names(number):
    found = of_column([number(i**2) for i in reversed(range(50))] + [None])
    assert sizes(found) == {
        "c < 100": 10,
        "100 <= c < 400": 10,
        "400 <= c < 900": 10,
        "900 <= c < 1600": 10,
        "c >= 1600": 10,
        "c is missing": 1,
    }
    assert found["c < 100"] == list(range(40, 50))


@pytest.mark.parametrize("offset", [0, 1e6])
def test_the_name_of_a_bin_is_true_of_its_rows_alone(offset):
    entries = offset + np.random.default_rng(0).normal(size=200)
    for name, rows in of_column(entries).items():
        assert pd.DataFrame({"c": entries}).query(name).index.tolist() == rows


@pytest.mark.parametrize("sign", [1, -1])
def test_a_column_of_mostly_zeros_parts_them_from_the_rest(sign):
    entries = sign * np.append(np.zeros(970), np.arange(1, 31))
    assert sorted(sizes(of_column(entries)).values()) == [30, 970]


@pytest.mark.parametrize(
    "days",
    [
        pd.date_range("2024-01-01", periods=30),
        pd.date_range("2024-01-01", periods=30, tz="Asia/Tokyo"),
        pd.period_range("2024-01-01", periods=30, freq="D"),
        [date(2024, 1, day) for day in range(1, 31)],
    ],
)
def test_dates_are_binned(days):
    found = of_column(days)
    assert list(sizes(found).values()) == [6] * 5
    assert next(iter(found)).startswith("c < 2024-01-07")


@pytest.mark.parametrize(
    ("y", "kind", "n_groups"),
    [
        (np.linspace(0, 1, 90), "either", 5),
        (np.arange(90) * 1000, "either", 5),
        (np.arange(90) % 30, "either", 30),
        (np.arange(90.0) % 30, "either", 30),
        (np.arange(90) % 30, "quantities", 5),
        (np.arange(90) % 45, "labels", 45),
        (np.arange(90).reshape(-1, 1) % 3, "either", 3),
        (np.column_stack([np.arange(90) % 3, np.linspace(0, 1, 90)]), "either", 8),
    ],
)
def test_classes_or_bins_of_a_target(y, kind, n_groups):
    assert len(members(None, np.zeros(90), y, kind=kind)) == n_groups


@pytest.mark.parametrize(
    "container", [np.array, np.ndarray.tolist, sparse.csc_matrix, sparse.coo_array]
)
def test_labels_of_a_multilabel_target(container):
    Y = container(np.array([[1, 1, 0], [0, 1, 0], [1, 0, 0], [0, 0, 0], [1, 1, 0]]))
    assert members(None, PEOPLE, Y) == {"y0": [0, 2, 4], "y1": [0, 1, 4]}
    assert members("sex", PEOPLE, Y) == {
        "sex=F & y0": [0],
        "sex=F & y1": [0, 1],
        "sex=M & y0": [2, 4],
        "sex=M & y1": [4],
    }


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_names_its_labels(frame):
    Y = frame({"cat": [True, True], "dog": [False, True]})
    assert members(None, [0, 0], Y) == {"cat": [0, 1], "dog": [1]}


@pytest.mark.parametrize(
    ("sensitive", "names"),
    [
        (list("FFMMM"), ["sensitive_feature"]),
        (PEOPLE["sex"].set_axis([4, 3, 2, 1, 0]), ["sex"]),
        (PEOPLE, ["sex", "site"]),
        (PEOPLE.to_dict("list"), ["sex", "site"]),
        (pl.DataFrame(PEOPLE.to_dict("list")), ["sex", "site"]),
        (PEOPLE.to_numpy(), ["sensitive_feature0", "sensitive_feature1"]),
        (PEOPLE.to_numpy().tolist(), ["sensitive_feature0", "sensitive_feature1"]),
    ],
)
def test_sensitive_features_act_as_columns(sensitive, names):
    table = PEOPLE.iloc[:, : len(names)].set_axis(names, axis=1)
    found = members(None, np.zeros(5), SICK, sensitive=sensitive)
    assert found == members(names, table, SICK)


def test_two_columns_of_one_name_keep_their_groups():
    found = members("sex", PEOPLE, sensitive={"sex": list("FMMMM")})
    assert (found["sex=F"], found["sex=F (2)"]) == ([0, 1], [0])


@pytest.mark.parametrize("container", [np.array, sparse.coo_matrix])
def test_values_of_a_function_are_multiplied_with_the_labels(container):
    rng = np.random.default_rng(0)
    values = rng.random((40, 3)) * (rng.random((40, 3)) < 0.6)
    Y = rng.random((40, 4)) < 0.5
    assert matrix(lambda X, y: container(values), np.zeros(40), Y) == {
        f"group{i} & y{j}": (values[:, i] * Y[:, j]).tolist()
        for i in range(3)
        for j in range(4)
    }


def test_a_function_may_return_labels_or_a_frame():
    assert members(lambda X, y: X["sex"], PEOPLE, SICK) == members("sex", PEOPLE, SICK)
    flags = members(lambda X, y: pd.get_dummies(X["sex"]).assign(none=0), PEOPLE)
    assert flags == {"F": [0, 1], "M": [2, 3, 4]}


def test_a_transformer_names_its_groups_and_is_left_unfitted():
    transformer = make_column_transformer(
        (OneHotEncoder(), ["sex"]), verbose_feature_names_out=False
    )
    assert members(transformer, PEOPLE) == {"sex_F": [0, 1], "sex_M": [2, 3, 4]}
    assert not hasattr(transformer, "transformers_")
    assert list(members(FunctionTransformer(), np.eye(2))) == ["group0", "group1"]


@pytest.mark.parametrize(
    "entries", [[2, 0, 1, 0], [True, False] * 2, list("abab"), [-0.5, 1, np.nan, 1]]
)
def test_one_column_is_read_as_a_flat_one(entries):
    X = pd.DataFrame({"g": entries})
    assert members(lambda X, y: X[["g"]], X) == members("g", X)
    flat = members(lambda X, y: X.to_numpy()[:, 0], X)
    assert members(lambda X, y: X.to_numpy(), X) == flat


def test_one_column_of_fractions_is_values_with_a_warning_unless_sparse():
    X, expected = np.array([[0.5], [2]]), {"group0": [0.5, 2]}
    with pytest.warns(UserWarning, match="values of one group.*return it flat"):
        assert matrix(lambda X, y: X, X) == expected
    assert matrix(lambda X, y: sparse.csr_array(X), X) == expected


def test_columns_of_codes_are_values_with_a_warning():
    X = pd.DataFrame({"sex": [0, 1, 1], "site": [2, 0, 1]})
    with pytest.warns(UserWarning, match="give these names as groups"):
        assert matrix(lambda X, y: X, X) == X.to_dict("list")
    assert matrix(lambda X, y: X.to_numpy(), X)["group1"] == [2, 0, 1]


def test_an_ordinal_encoder_gives_labels():
    X = pd.DataFrame({"site": ["b", "a", np.nan] * 10, "ward": range(30)})
    expected = members(["site", "ward"], X.astype({"ward": "category"}))
    assert members(OrdinalEncoder(), X) == expected
    nested = make_column_transformer(
        (OrdinalEncoder(), ["site"]), verbose_feature_names_out=False
    )
    assert members(nested, X) == members("site", X)


@pytest.mark.parametrize(
    "clusterer",
    [
        KMeans(25, random_state=0),
        DBSCAN(min_samples=2),
        make_pipeline(StandardScaler(), KMeans(25, random_state=0)),
    ],
)
def test_the_groups_of_a_clusterer_are_its_clusters(clusterer):
    found = members(clusterer, np.repeat(np.arange(25.0), 2)[:, None])
    assert list(found) == [f"cluster={j}" for j in range(25)]
    assert sorted(found.values()) == [[row, row + 1] for row in range(0, 50, 2)]


@pytest.mark.parametrize("step", [OrdinalEncoder(), KMeans(2)])
def test_codes_or_distances_among_values_are_warned_of(step):
    with pytest.warns(UserWarning, match="codes or distances are read as values"):
        members(make_union(step, OneHotEncoder()), np.eye(3))


def test_hundreds_of_classes_are_warned_of_unless_they_are_declared():
    y = np.arange(900) % 300
    with pytest.warns(UserWarning, match="300 distinct whole numbers.*SubsetRegressor"):
        assert len(members(None, y, y)) == 300
    assert len(members(None, y, pd.Categorical(y))) == 300
    assert len(members(None, y, y, kind="labels")) == 300


def test_an_id_that_is_cut_into_bins_is_warned_of():
    for name in ["id", "site_id", "PassengerId", "userID", "ZIP code", "Patient"]:
        with pytest.warns(UserWarning, match="identifier.*Make it categorical"):
            members(name, pd.DataFrame({name: range(50)}))
    for name in ["paid", "number of visits", "income"]:
        assert len(members(name, pd.DataFrame({name: range(50)}))) == 5


def test_labels_that_look_alike_stay_apart_with_a_warning():
    with pytest.warns(UserWarning, match="case or spaces: 'Oslo', 'oslo', 'Oslo '"):
        found = of_column(["Oslo", "oslo", "Oslo ", "Rome"])
    assert found == {"c=Oslo": [0], "c='Oslo '": [2], "c=Rome": [3], "c=oslo": [1]}


def test_a_number_and_its_text_stay_apart_with_a_warning():
    with pytest.warns(UserWarning, match="numbers that some rows hold as text: 1, '1'"):
        assert of_column([1, "1", 1]) == {"c=1": [0, 2], "c='1'": [1]}


def test_numbers_read_as_text_are_named_as_such():
    ages = [str(age) for age in range(20, 60)] + ["?"]
    with pytest.warns(UserWarning, match=r"numbers that were read as text.*'\?'"):
        assert len(of_column(ages * 3)) == 41
    with pytest.raises(ValueError, match="numbers that were read as text"):
        of_column([f"${price:,.2f}" for price in np.linspace(900, 5000, 50)])
    with pytest.raises(ValueError, match="'y' holds numbers that were read as text"):
        members(None, np.zeros(50), np.linspace(0, 1, 50).astype(str))


def test_classes_that_are_digits_as_text_pass_in_silence():
    assert len(members(None, np.zeros(90), (np.arange(90) % 30).astype(str))) == 30


def test_an_identifier_is_refused_unless_it_is_categorical():
    ids = [f"user{i}" for i in range(30)]
    with pytest.raises(ValueError, match=r"'c' looks like an identifier.*30 distinct"):
        of_column(ids)
    assert len(of_column(pd.Categorical(ids))) == 30


@pytest.mark.parametrize(
    ("groups", "X", "message"),
    [
        ("SITE", PEOPLE, "'SITE', which is not a column.*nearest name is 'site'"),
        ("sx", pl.DataFrame({"age": [1], "sex": [1]}), "nearest name is 'sex'"),
        ("sex", PEOPLE.to_numpy(), "'sex', but X has no column names"),
        ("sex", PEOPLE[["sex", "sex"]], r"2 columns of that name.*\[0, 1\]"),
        (2, PEOPLE, "position 2, but X has 2 columns"),
        (0, ["some", "texts"], "groups=0 names columns, but X is not a table"),
        (SICK, PEOPLE, "Pass each row's group as sensitive_features"),
        (OneHotEncoder, PEOPLE, "groups must be an instance.*OneHotEncoder"),
        ({"sex": 2}, PEOPLE, "groups must be names or positions.*got {'sex': 2}"),
        (1.5, PEOPLE, "groups must be names or positions.*got 1.5"),
        ([True, False], PEOPLE, "groups must be names or positions.*got True"),
        (0, pd.DataFrame({"m": [{"a": 1}] * 2}), "'m' must hold one label.*'m.field'"),
        (lambda X, y: None, PEOPLE, "result of groups must be a matrix.*got None"),
        (lambda X, y: X[:2], PEOPLE, "result of groups has 2 rows, but X has 5"),
        (lambda X, y: X, PEOPLE, "result of groups .* must hold numbers"),
        (lambda X, y: X, np.diag([1, -2]), "got -2.0 at row 1 for 'group1'"),
        (lambda X, y: X, np.diag([np.nan, 1]), "got nan at row 0 for 'group0'"),
        (lambda X, y: X, np.zeros((2, 2)), "groups gave only zeros"),
        (None, PEOPLE[:0], "X has no rows"),
    ],
)
def test_bad_groups_are_refused(groups, X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        members(groups, X)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([0, 1], "y has 2 rows, but X has 3"),
        ([0, np.nan, 1], "y contains missing values.*first at position 1"),
        (["a", "b", None], "y contains missing values.*first at position 2"),
        (pd.Series([pd.NA, 1, 0], dtype="Int64"), "y contains missing values"),
        (np.array([[0, 1], [1, np.nan], [1, 0]]), "missing values.*at position 1"),
        (np.array([[0, 2], [1, np.nan], [1, 0]]), "missing values.* of 'y1'"),
        (np.array([0, np.inf, 1]), "y contains infinity"),
        (pd.Series(list(np.linspace(0, 1, 30).reshape(3, 10))), "look like vectors"),
        (np.zeros((3, 2, 2)), r"one or two dimensions; got shape \(3, 2, 2\)"),
    ],
)
def test_bad_targets_are_refused(y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        members(None, np.zeros(3), y)


@pytest.mark.parametrize("cross", ["target", "none", "all"])
@pytest.mark.parametrize(
    "y",
    [
        ["a", None, "b", "a", np.nan],
        np.array([[1, 0], [np.nan] * 2, [1, 1], [0, 1], [np.nan] * 2]),
        pd.Series([[1, 0], None, [1, 1], [0, 1], None]),
    ],
)
def test_an_excluded_row_without_a_target_is_in_no_class(y, cross):
    def find(excluded):
        return build_groups(
            "sex", PEOPLE, y, None, cross=cross, target_kind="labels", excluded=excluded
        )

    found = find(lambda n: np.array([1, 2, n - 1]))
    values = found.values.toarray()[... if found.strata is None else found.strata]
    of_target = ["y" in name for name in found.names]
    assert np.flatnonzero(values[:, of_target].any(axis=1)).tolist() == [0, 2, 3]
    with pytest.raises(ValueError, match=r"in 1 rows, first at position 4.*exclude"):
        find(lambda n: np.array([1]))


@pytest.mark.parametrize(
    "stratify",
    ["age", "sex.x", 7, 1.5, SICK, OneHotEncoder, lambda X: X, lambda X, y: X],
)
def test_errors_name_the_callers_argument(stratify):
    options = {"cross": "none", "target_kind": "either", "argument": "stratify"}
    with pytest.raises((TypeError, ValueError), match="stratify") as caught:
        build_groups(stratify, PEOPLE, None, None, **options)
    assert "groups" not in str(caught.value)
    assert "sensitive_features" not in str(caught.value)


@pytest.mark.parametrize(
    ("sensitive", "message"),
    [
        ([0, 1], "sensitive_features has 2 rows, but X has 5"),
        ({"age": [0, 1]}, r"sensitive_features\['age'\] has 2 rows"),
        ({"age": np.ones((5, 2))}, r"'age' must hold one label.*\(5, 2\)"),
        ("sex", "sensitive_features must be an array.*got str"),
    ],
)
def test_bad_sensitive_features_are_refused(sensitive, message):
    with pytest.raises((TypeError, ValueError), match=message):
        members(None, PEOPLE, sensitive=sensitive)


def test_a_splitter_that_gets_too_few_columns_names_the_way_out():
    with pytest.raises(ValueError, match=r"X has 2 columns.*cv=list\(cv\.split"):
        list(LeximaxKFold(2, stratify=5).split(np.eye(4, 2)))
