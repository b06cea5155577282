"""Cross-validating a model on subsets of several kinds and sizes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from .._data.columns import read_column
from .._data.tables import (
    as_plain,
    as_table,
    check_length,
    count_columns,
    count_rows,
    flatten,
    is_dict,
    take_rows,
)
from .._samplers.base import BaseSampler, clone_for
from .._samplers.guided.sampler import GuidedSampler
from .._samplers.leximax import LeximaxSampler
from .._steps.groups import Kind, read_multilabel
from .._utils.parameters import check_parameters, is_int, resolve_k
from .._utils.public import public
from .._utils.random import as_generator, seeded
from .._utils.typing import Ints, Seed
from .._utils.warn import warn
from .metric import is_for_two_classes, read_metric
from .scorer import group_scores
from .split import LeximaxKFold

ALL_ROWS = "all rows"
_ON_ALL_ROWS = (
    "This happened on all the training rows of a fold. The estimator gets X as it is, "
    "so if it needs numbers, put an encoder before it in a pipeline."
)

# The columns of the result, each with its dtype and its entry for a run that failed.
_COLUMNS = {
    "subset": (object, None),
    "k": (int, None),
    "fold": (int, None),
    "worst": (float, np.nan),
    "overall": (float, np.nan),
    "worst_group": (object, None),
    "seconds": (float, np.nan),
}

# The default sizes. Hardly any model learns from fewer rows than the smallest, and a
# subset of more than half of the rows saves little.
_N_SIZES, _SMALLEST_SIZE, _LARGEST_SHARE = 4, 100, 0.5


@public
def compare_subsets(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    samplers: Mapping[str, Any] | None = None,
    k: Any = None,
    cv: Any = 3,
    metric: Callable[..., float] | str | None = None,
    min_size: int = 10,
    sensitive_features: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Seed = None,
) -> dict[str, np.ndarray]:
    """Find out whether a subset helps your model, and how many rows it needs.

    In each fold of a cross-validation, every sampler draws subsets of every size from
    the training rows. The model is trained on each subset, and on all the training
    rows, and is scored on the held-out rows. Those have no say in any subset.

    Read more in :ref:`getting_started`.

    Parameters
    ----------
    estimator : classifier or regressor
        The model to train. It gets rows of `X` as they are, so use a pipeline if they
        need encoding.
    X : data frame, array, sparse matrix or list, of length n_samples
        The pool, in memory.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        The target.
    groups : str, int, list, callable or transformer, default=None
        The groups to score, as for :class:`LeximaxSampler`. For a classifier each is
        crossed with the classes, unless `metric` needs two classes in a group. With no
        groups, the classes or the quantile bins of `y` are the groups, and for such a
        metric all rows are one group.
    samplers : dict, default=None
        Names and samplers, in which None stands for a uniform draw. A sampler keeps its
        own ``groups``. If it has no ``k``, or has a budget of ``cost``, it draws once
        in each fold. The default has ``"uniform"``, ``"balanced"`` (a
        :class:`LeximaxSampler` that gives the classes equal counts in every group) and
        ``"guided"`` (a :class:`GuidedSampler` whose guide is `estimator`).
    k : int, float or list of these, default=None
        The sizes, in rows or as shares of the training rows. The default is four sizes
        from 100 rows to half of the training rows, evenly spaced on a log scale.
    cv : int, splitter or iterable, default=3
        An int is the number of folds of a :class:`LeximaxKFold` that is stratified on
        `groups` and `y`. A splitter is given no ids, so to keep related rows together
        pass its splits: ``list(GroupKFold(3).split(X, y, ids))``.
    metric : callable or str, default=None
        As for :func:`make_group_scorer`: greater is better. The default is accuracy, or
        for a regressor the negated mean absolute error.
    min_size : int, default=10
        Groups with fewer held-out rows in a fold are not scored there.
    sensitive_features : array-like, data frame or dict, default=None
        Further columns that make groups, matched to `X` by position.
    n_jobs : int, default=None
        The number of processes, as in scikit-learn.
    verbose : int, default=0
        Show a progress bar if above 0.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the folds, and each sampler and model that has no seed of its own.

    Returns
    -------
    result : dict of columns
        A line for each ``subset``, size ``k`` and ``fold``, ready for
        ``DataFrame(...)`` and :meth:`LeximaxDisplay.from_comparison`. The subset ``"all
        rows"`` comes last, with the mean size of the training folds. ``worst`` is the
        score of ``worst_group``, ``overall`` that of all held-out rows, and ``seconds``
        the time to draw and to train. If the model cannot be trained on a subset, its
        scores are NaN and a warning gives the cause.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_leximax import compare_subsets
    >>> X, y = make_classification(3000, weights=[.95], class_sep=.75, random_state=0)
    >>> result = compare_subsets(LogisticRegression(), X, y, k=200, random_state=0)
    >>> worst = {
    ...     name: result["worst"][result["subset"] == name].mean()
    ...     for name in ("uniform", "guided", "all rows")
    ... }
    >>> max(worst, key=worst.get)
    'guided'
    """
    check_parameters(min_size=min_size, verbose=verbose)
    X, y = as_table(X, "X"), as_plain(flatten(as_table(y, "y")))
    check_length(y, count_rows(X), "y")
    rng = as_generator(random_state)
    if samplers is None:
        samplers = _default_samplers(estimator, y, groups)
    _check_samplers(samplers)
    if cv is None or is_int(cv):
        cv = LeximaxKFold(
            3 if cv is None else cv,
            stratify=groups,
            random_state=int(rng.integers(2**32)),
        )
    splits = list(check_cv(cv).split(X, y))
    sizes = _read_sizes(k, min(len(train) for train, _ in splits))

    if metric is None:
        metric = "accuracy" if is_classifier(estimator) else "neg_mean_absolute_error"
    needs_two = is_for_two_classes(metric) or (
        _has_classes(estimator, y) and read_metric(metric).needs_two_classes
    )
    by_class = is_classifier(estimator) and not needs_two
    only_y = groups is None and sensitive_features is None
    by_target = by_class or (only_y and not is_classifier(estimator))
    scoring = {"groups": groups, "cross": "target" if by_target else "columns"}
    scoring |= {"metric": metric, "min_size": min_size}
    trial = _Trial(estimator, X, y, sensitive_features, scoring)

    # All rows go first, so that a mistake in the arguments is raised at once.
    seeds = rng.integers(2**32, size=len(splits)).tolist()
    n_train = round(np.mean([len(train) for train, _ in splits]))
    runs: list[tuple[str, Any, int | None]] = [(ALL_ROWS, None, n_train)]
    for name, sampler in samplers.items():
        own = {"k": None} if sampler is None else sampler.get_params()
        has_size = "k" in own and own.get("cost") is None  # or else k is a budget
        runs += [(name, sampler, size) for size in (sizes if has_size else [None])]
    lines = Parallel(n_jobs, return_as="generator")(
        delayed(trial.run)(*run, fold, *split, seeds[fold])
        for run in runs
        for fold, split in enumerate(splits)
    )
    total = len(runs) * len(splits)
    lines = list(tqdm(lines, "compare", total, unit="fit", disable=not verbose))
    lines = lines[len(splits) :] + lines[: len(splits)]
    for failure in dict.fromkeys(
        line["failure"] for line in lines if "failure" in line
    ):
        warn(failure, FitFailedWarning)
    return {
        name: np.array([line.get(name, missing) for line in lines], dtype)
        for name, (dtype, missing) in _COLUMNS.items()
    }


def _has_classes(estimator: Any, y: Any) -> bool:
    """Tell whether the model predicts one class for each row."""
    one_column = count_columns(y) is None and read_multilabel(y) is None
    return one_column and is_classifier(estimator)


def _default_samplers(estimator: Any, y: Any, groups: Any) -> dict[str, Any]:
    """Return a uniform draw, the best draw by counts alone, and a guided one."""
    parity = _has_classes(estimator, y)
    return {
        "uniform": None,
        "balanced": LeximaxSampler(groups, epsilon=0, parity=parity),
        "guided": GuidedSampler(groups, guide=estimator),
    }


def _check_samplers(samplers: Any) -> None:
    """Refuse anything but a dict of samplers under names of their own."""
    if not isinstance(samplers, Mapping) or not all(
        sampler is None or hasattr(sampler, "fit_resample")
        for sampler in samplers.values()
    ):
        raise TypeError(
            "samplers must be a dict from names to samplers, such as {'guided': "
            f"GuidedSampler()}}, with None for a uniform draw; got {samplers!r}."
        )
    if ALL_ROWS in samplers:
        raise ValueError(
            f"samplers has the name {ALL_ROWS!r}, which is always in the result. Give "
            "that sampler another name."
        )


def _read_sizes(k: Any, n_train: int) -> list[int]:
    """Return the sizes of the subsets in rows, smallest first."""
    if k is None:
        largest = _LARGEST_SHARE * n_train
        # In a small pool the sizes still span a factor of four.
        sizes = np.geomspace(min(_SMALLEST_SIZE, largest / 4), largest, _N_SIZES)
        return sorted({max(int(float(f"{size:.2g}")), 1) for size in sizes})
    asked = list(k) if np.iterable(k) and not isinstance(k, str) else [k]
    for size in asked or [k]:
        check_parameters(k=size)
        if size > n_train:
            raise ValueError(
                f"k={size} asks for more than the {n_train} training rows of a fold. "
                "Lower k, or raise cv."
            )
    return sorted({resolve_k(size, n_train) for size in asked})


@dataclass(frozen=True)
class _Trial:
    """The model, the data and the arguments of `group_scores`, which all runs share."""

    estimator: Any
    X: Any
    y: Any
    sensitive_features: Any
    scoring: dict[str, Any]

    def run(
        self,
        name: str,
        sampler: Any,
        k: int | None,
        fold: int,
        train: Ints,
        test: Ints,
        seed: int,
    ) -> dict[str, Any]:
        """Draw one subset, train on it and return its line of the result."""
        line = {"subset": name, "k": k or len(train), "fold": fold}
        start = perf_counter()
        X, y = self._draw(sampler, None if name == ALL_ROWS else k, train, seed)
        try:
            model = self._fit(X, y, seed)
            line |= {"k": k or count_rows(X), "seconds": perf_counter() - start}
            return line | self._score(model, test)
        except ValueError as error:  # such as too few rows, or too few of some class
            if name == ALL_ROWS:
                error.add_note(_ON_ALL_ROWS)
                raise
            failure = f"The subset {name!r} has no score for k={k}: {error}"
            return line | {"failure": failure}

    def _take(self, rows: Ints) -> tuple[Any, Any, Any]:
        """Return these rows of X, y and ``sensitive_features``."""

        def take(table: Any) -> Any:
            check_length(table, count_rows(self.X), "sensitive_features")
            return take_rows(as_table(table, "sensitive_features"), rows)

        columns = self.sensitive_features
        if is_dict(columns):
            columns = {name: take(column) for name, column in columns.items()}
        elif columns is not None:
            columns = take(columns)
        return take_rows(self.X, rows), take_rows(self.y, rows), columns

    def _draw(
        self, sampler: Any, k: int | None, train: Ints, seed: int
    ) -> tuple[Any, Any]:
        """Return a sampler's subset of the training rows, or else a uniform one."""
        if sampler is None:
            return self._take(np.sort(as_generator(seed).permutation(train)[:k]))[:2]
        X, y, columns = self._take(train)
        kind: Kind = "labels" if is_classifier(self.estimator) else "quantities"
        sampler = seeded(clone_for(sampler, kind), seed)
        if k is not None:
            sampler.set_params(k=k)
        if isinstance(sampler, BaseSampler):
            return sampler.fit_resample(X, y, sensitive_features=columns)
        return sampler.fit_resample(X, y)

    def _fit(self, X: Any, y: Any, seed: int) -> Any:
        """Train the model. A subset of one class can only teach that class."""
        if _has_classes(self.estimator, y) and np.ptp(read_column("y", y).codes) == 0:
            return DummyClassifier().fit(X, y)
        return seeded(clone(self.estimator), seed).fit(X, y)

    def _score(self, model: Any, test: Ints) -> dict[str, Any]:
        """Score the model on the worst group of the held-out rows, and on them all."""
        X, y, columns = self._take(test)
        table = group_scores(model, X, y, sensitive_features=columns, **self.scoring)
        if table["rows"].max() < self.scoring["min_size"]:
            raise ValueError(
                f"No group has min_size={self.scoring['min_size']} of the {len(test)} "
                "held-out rows of a fold. Lower min_size or cv, or use fewer groups."
            )
        metric = self.scoring["metric"]
        whole = group_scores(model, X, y, metric=metric, cross="columns", min_size=1)
        return {
            "worst": table["score"][0],
            "overall": whole["score"][0],
            "worst_group": None if np.isnan(table["score"][0]) else table["group"][0],
        }
