"""GuidedSampler: the rows that train a model which works for every group."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from ..._data.tables import count_columns
from ..._steps import in_memory
from ..._steps.backend import backend_for
from ..._steps.fit.checks import check_enough
from ..._steps.groups import given_target
from ..._steps.groups.diagnose import MAX_LABELS
from ..._steps.inputs import Inputs, read_ineligible
from ..._steps.rules import Rules
from ..._utils.parameters import check_trade_off, resolve_k
from ..._utils.public import public
from ..._utils.random import as_generator
from ..._utils.typing import Seed
from ..._utils.warn import warn
from ..base import BaseSampler, report_counts
from .guide import Guide, check_guide
from .lesson import draw_candidates
from .rounds import teach
from .scores import measure


@public
class GuidedSampler(BaseSampler):
    """Pick the rows that train a model whose worst group is as accurate as it can be.

    A *guide* model first learns from the pool which rows a model that is fair to the
    groups would get right. The subset starts with such rows from every group. In each
    round the guide is then trained on the subset, and rows that it still gets wrong are
    added, for the least accurate groups first.

    The subset leaves out doubtful rows on purpose. So it is no test set, and a model
    trained on it is too sure of itself: calibrate its probabilities on other rows.

    Read more in :ref:`train`.

    Parameters
    ----------
    groups : str, int, list, callable or transformer, default=None
        Where groups come from, as for :class:`LeximaxSampler`. Each is crossed with the
        classes. In a regression the target makes no groups.
    k : int or float, default=0.1
        The size of the subset: a number of rows, or a share of them in (0, 1].
    guide : classifier or regressor, default=None
        The model that judges the rows; the one that you will train is the best. It is
        cloned, and gets rows of `X` as you gave them. None is a linear model that reads
        any table, and regresses if `y` holds more than 20 distinct numbers, unless they
        are whole and repeat.
    epsilon : float, default=0.0
        From 0, where the groups' scores are leximax, to 1, where only the overall score
        counts.
    n_rounds : int, default=12
        In how many batches the second half of the subset is added.
    max_per : dict, default=None
        The most rows that may share a value of a column, those of ``already`` included:
        ``{"patient": 2}``. Such a column makes no groups.
    verbose : int, default=0
        Show a progress bar if above 0.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the choice, and the guide if that has no seed of its own.

    Attributes
    ----------
    sample_indices_ : ndarray of shape (n_selected,)
        The positions of the rows chosen, in increasing order.
    group_names_ : ndarray of str of shape (n_groups,)
        The groups' names.
    scoring_ : str
        What the scores are: ``"accuracy"`` or ``"mean absolute error"``.
    history_ : dict of ndarray
        At the start and after each round: the subset's ``rows``, and the guide's score
        for the ``worst_group`` and ``overall``, measured as in :meth:`report`.
    n_features_in_ : int
        The number of columns of `X`, if it has two dimensions.
    feature_names_in_ : ndarray of str of shape (`n_features_in_`,)
        The names of the columns of `X`, if they are all strings.

    Examples
    --------
    A model trained on all rows finds hardly any of the rare class. One trained on a
    twentieth of them finds most:

    >>> from sklearn.datasets import make_classification
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_leximax import GuidedSampler
    >>> X, y = make_classification(4000, weights=[.95], class_sep=.75, random_state=0)
    >>> subset = GuidedSampler(k=200, random_state=0).fit_resample(X, y)
    >>> for rows in (X, y), subset:
    ...     print(f"{LogisticRegression().fit(*rows).predict(X[y == 1]).mean():.1f}")
    0.1
    0.8
    """

    has_marginals = False

    def __init__(
        self,
        groups: Any = None,
        k: int | float = 0.1,
        *,
        guide: Any = None,
        epsilon: float = 0.0,
        n_rounds: int = 12,
        max_per: Mapping[Any, int] | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.groups = groups
        self.k = k
        self.guide = guide
        self.epsilon = epsilon
        self.n_rounds = n_rounds
        self.max_per = max_per
        self.verbose = verbose
        self.random_state = random_state

    def _sample(self, inputs: Inputs) -> dict[str, Any]:
        X, y, backend = inputs.X, inputs.y, inputs.backend
        check_guide(self.guide)
        check_trade_off(self.epsilon)
        has_classes = self._has_classes(inputs)
        grouping = replace(inputs, y=y if has_classes else None).find_groups(
            self.groups if has_classes else given_target(self.groups, y),
            cross="target",
            target_kind="labels" if self.guide is not None else self._target_kind,
            without=self._rule_columns(),
        )
        n, k = grouping.n_rows, resolve_k(self.k, grouping.n_rows)
        positions = read_ineligible(inputs.exclude, inputs.already, n)
        rules = Rules.read(None, self.max_per, X, inputs.sensitive_features, *positions)
        rules.check(n, k)
        lesson = draw_candidates(
            backend, grouping, k, rules, as_generator(self.random_state)
        )
        guide = Guide(
            self.guide, *backend.fetch(X, y, lesson.rows), has_classes, lesson.rng
        )
        if self.guide is None and self._target_kind == "either" and has_classes:
            _warn_of_quantities(np.unique(guide.y))

        had, history = lesson.chosen.copy(), []
        with tqdm(total=k, desc="guided", unit="row", disable=not self.verbose) as bar:
            for response in teach(lesson, guide, k, self.epsilon, self.n_rounds):
                scores = measure(lesson, guide.task, response)
                new = np.flatnonzero(lesson.chosen & ~had)
                history.append((len(new), scores.worst, scores.overall))
                bar.set_postfix(worst_group=scores.worst, refresh=False)
                bar.update(len(new) - bar.n)
        check_enough(len(new), n, k, rules.names)

        report = {
            "group": grouping.names,
            **report_counts(in_memory, lesson.grouping, new, np.flatnonzero(had)),
            "score": scores.groups,
            "scored_on": scores.n_rows,
        }
        order = np.argsort(guide.task.sign * scores.groups, kind="stable")
        rows, worst, overall = map(np.array, zip(*history, strict=True))
        return {
            "sample_indices_": lesson.rows[new],
            "group_names_": grouping.names,
            "scoring_": guide.task.scoring,
            "history_": {"rows": rows, "worst_group": worst, "overall": overall},
            "_report_": {name: column[order] for name, column in report.items()},
        }

    def _has_classes(self, inputs: Inputs) -> bool:
        if (y := inputs.y) is None:
            raise ValueError(
                "GuidedSampler requires y to be passed, but the target y is None. "
                "Without a target, use LeximaxSampler or QuotaSampler."
            )
        if (n_targets := count_columns(backend_for(y).header_of(y))) not in (None, 1):
            raise ValueError(
                f"GuidedSampler needs one target, but y has {n_targets} columns. For a "
                "multi-label target, use LeximaxSampler."
            )
        if self.guide is not None and is_classifier(self.guide):
            return True
        kind = self._target_kind if self.guide is None else "quantities"
        if kind == "labels":
            return True
        alone = replace(inputs, sensitive_features=None).find_groups(
            None, cross="target", target_kind=kind
        )
        return kind == "either" and alone.parents is not None

    def report(self) -> dict[str, np.ndarray]:
        """Describe how well the guide serves each group once trained on the subset.

        Returns
        -------
        report : dict of columns
            The worst ``group`` comes first. ``rows`` is its count in the subset, and
            ``already``, if that was given, its count of earlier rows. ``score`` is
            measured on ``scored_on`` rows outside the subset, and is NaN if those are
            under 10, or if the subset holds all the group's easy rows.
        """
        check_is_fitted(self)
        return {name: column.copy() for name, column in self._report_.items()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.target_tags.multi_output = True, False
        return tags


def _warn_of_quantities(labels: np.ndarray) -> None:
    """Classes are numbered from 0 or 1. Many other numbers are ages, say, or counts."""
    n = len(labels)
    if n > MAX_LABELS and labels.dtype.kind in "iuf" and labels[-1] > n:
        warn(
            f"The {n} whole numbers in y are read as classes. Give guide a regressor "
            "if they are quantities, or a classifier if not."
        )
