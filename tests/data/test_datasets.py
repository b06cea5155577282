"""A Hugging Face Dataset goes in, and a Dataset with the same features comes out."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from sklearn_leximax import LeximaxSampler, QuotaSampler, leximax_train_test_split

datasets = pytest.importorskip("datasets")

N = 120
NAMES = ["spam", "ham", "eggs"]
LABELS = np.repeat([0, 1, 2], [72, 32, 16])
SOURCES = np.tile(["web", "web", "web", "book"], N // 4)


def never(batch):
    raise AssertionError("the transform was run")


VIEWS = {
    "as stored": lambda ds: ds,
    "shuffled": lambda ds: ds.shuffle(seed=0),
    "filtered": lambda ds: ds.shuffle(seed=1).filter(
        lambda row: row % 7, input_columns="row"
    ),
    "sliced": lambda ds: ds.select(range(8, N)),
    "joined": lambda ds: datasets.concatenate_datasets([ds.shuffle(seed=2), ds]),
    "numpy": lambda ds: ds.shuffle(seed=3).with_format("numpy", columns=["row"]),
    "transformed": lambda ds: ds.shuffle(seed=4).with_transform(never),
}


@pytest.fixture(scope="module")
def pool():
    label = datasets.ClassLabel(names=NAMES)
    features = {
        "row": datasets.Value("int64"),
        "label": label,
        "topics": datasets.List(label),
        "meta": {"source": datasets.Value("string"), "label": label},
        "held_out": datasets.Value("bool"),
        "image": datasets.Image(),
    }
    columns = {
        "row": range(N),
        "label": LABELS,
        "topics": [[2, 0][: row % 3] for row in range(N)],
        "meta": [
            {"source": s, "label": c} for s, c in zip(SOURCES, LABELS, strict=True)
        ],
        "held_out": np.arange(N) % 5 == 0,
        "image": [{"bytes": b"decoding this would fail", "path": None}] * N,
    }
    return datasets.Dataset.from_dict(columns, datasets.Features(features))


def rows_of(dataset):
    return np.array(dataset.with_format(None)["row"][:])


@pytest.mark.parametrize("view", VIEWS)
def test_the_subset_is_a_balanced_dataset_like_the_pool(pool, view):
    shown = VIEWS[view](pool)
    sampler = LeximaxSampler("label", k=30, epsilon=0, random_state=0)
    subset, _ = sampler.fit_resample(shown)
    assert isinstance(subset, datasets.Dataset)
    assert subset.features == pool.features
    assert subset.format["type"] == shown.format["type"]
    assert set(subset.format["columns"]) == set(shown.format["columns"])
    assert rows_of(subset).tolist() == rows_of(shown)[sampler.sample_indices_].tolist()
    assert np.bincount(LABELS[rows_of(subset)]).tolist() == [10, 10, 10]
    assert sampler.group_names_.tolist() == [f"label={name}" for name in NAMES]
    assert sampler.feature_names_in_.tolist() == pool.column_names


@pytest.mark.parametrize("view", ["shuffled", "filtered", "transformed"])
def test_its_columns_serve_as_arguments(pool, view):
    shown = VIEWS[view](pool)
    sampler = LeximaxSampler(k=12, epsilon=0, random_state=0)
    subset, y = sampler.fit_resample(
        shown,
        shown["label"],
        sensitive_features=shown["meta"]["source"],
        exclude=shown["held_out"],
    )
    rows = rows_of(subset)
    assert sampler.group_names_[0] == "source=book & label=spam"
    assert set(Counter(zip(SOURCES[rows], LABELS[rows], strict=True)).values()) == {2}
    assert (rows % 5).all()
    assert isinstance(y, datasets.Column)
    assert y.source.with_format(None)["label"][:] == LABELS[rows].tolist()


def test_classes_have_their_names_in_fields_and_in_lists(pool):
    sampler = LeximaxSampler(["meta.label", "topics"]).fit(pool.shuffle(seed=0))
    assert sampler.group_names_.tolist() == [
        *(f"meta.label={name}" for name in NAMES),
        *("topics=spam", "topics=eggs", "topics is empty"),
    ]


@pytest.mark.parametrize("keys", [NAMES, range(3)])
def test_shares_name_a_class_or_its_number(pool, keys):
    shares = {"label": dict(zip(keys, [1, 1, 2], strict=True))}
    subset, _ = QuotaSampler(k=20, shares=shares).fit_resample(pool)
    assert np.bincount(LABELS[rows_of(subset)]).tolist() == [5, 5, 10]


def test_the_label_minus_one_is_missing():
    features = datasets.Features({"label": datasets.ClassLabel(names=NAMES)})
    pool = datasets.Dataset.from_dict({"label": [2, -1, None, 2]}, features)
    report = LeximaxSampler("label", k=4).fit(pool).report()
    assert dict(zip(report["group"], report["rows"], strict=True)) == {
        "label=eggs": 2,
        "label is missing": 2,
    }


def test_rows_without_a_label_share_no_cap():
    features = datasets.Features({"label": datasets.ClassLabel(names=NAMES)})
    pool = datasets.Dataset.from_dict({"label": [0, -1, -1, -1, 0]}, features)
    sampler = LeximaxSampler(k=4, max_per={"label": 1}).fit(pool)
    assert {1, 2, 3} < set(sampler.sample_indices_)


@pytest.mark.parametrize("view", ["as stored", "filtered", "joined", "transformed"])
def test_a_release_without_the_private_indices(pool, view, monkeypatch):
    def hide_from_us(dataset, name):
        caller = sys._getframe(1).f_globals["__name__"]
        if name.startswith("_ind") and caller.startswith("sklearn_leximax"):
            asked.append(name)
            raise AttributeError(name)
        return object.__getattribute__(dataset, name)

    shown, asked = VIEWS[view](pool), []
    sampler = LeximaxSampler(["meta.label", "topics"], k=30, random_state=0)
    expected = rows_of(sampler.fit_resample(shown, shown["meta"]["source"])[0])
    monkeypatch.setattr(datasets.Dataset, "__getattribute__", hide_from_us)
    subset, _ = sampler.fit_resample(shown, shown["meta"]["source"])
    assert asked
    assert rows_of(subset).tolist() == expected.tolist()


def test_a_split_gives_datasets(pool):
    shown = pool.shuffle(seed=0)
    train, test = leximax_train_test_split(shown, stratify=shown["label"])
    assert train.features == test.features == pool.features
    assert sorted([*rows_of(train), *rows_of(test)]) == list(range(N))
    assert np.bincount(LABELS[rows_of(test)]).tolist() == [18, 8, 4]


@pytest.mark.parametrize("argument", ["X", "y", "sensitive_features"])
def test_splits_and_streams_are_refused_with_the_way_out(pool, argument):
    for given, way_out in [
        (datasets.DatasetDict(train=pool), r"dataset\['train'\]"),
        (pool.to_iterable_dataset(), "without streaming=True"),
    ]:
        with pytest.raises(TypeError, match=f"{argument} must be.*{way_out}"):
            LeximaxSampler().fit(**{"X": pool, argument: given})


def test_datasets_is_not_imported_and_a_module_of_that_name_does_no_harm():
    program = """
import sys, types
from sklearn_leximax import LeximaxSampler
LeximaxSampler("a", 1).fit_resample([{"a": [1]}, {"a": []}])
assert "datasets" not in sys.modules
sys.modules["datasets"] = own = types.ModuleType("datasets")
own.Dataset = list
LeximaxSampler("a", 1).fit_resample([{"a": [1]}, {"a": []}])
"""
    subprocess.run([sys.executable, "-c", program], check=True)
