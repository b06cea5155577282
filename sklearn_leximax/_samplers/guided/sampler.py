"""GuidedSampler: the rows that train a model which works for every group."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from ..._steps import in_memory
from ..._steps.groups import Grouping, given_target
from ..._steps.groups.diagnose import MAX_LABELS
from ..._steps.inputs import Inputs
from ..._steps.rules import read_rules
from ..._utils.parameters import check_trade_off
from ..._utils.public import public
from ..._utils.random import as_generator
from ..._utils.typing import Seed
from ..._utils.warn import warn
from ..base import BaseSampler, report_counts
from ..candidates import draw_candidates
from .groups import Groups
from .guide import Guide, check_guide
from .reference import beats_chance, correct_scores, cross_fit
from .rounds import grow
from .tasks import Classification, MultiLabel, Regression, Task

_FEWEST_CANDIDATES, _CANDIDATES_A_ROW = 30_000, 5
"""A larger pool is sampled down to this many rows, or to this many times k. That leaves
enough to choose from, and keeps the time from growing with the pool."""


@public
class GuidedSampler(BaseSampler):
    """Pick the rows that train a model whose worst group is as accurate as it can be.

    A model, the *guide*, is first trained on the whole pool and adjusted to be fair to
    the groups. The subset starts with rows of every group that this reference model
    predicts correctly. In each round the guide is then trained on the subset, and such
    rows that it still gets wrong are added, for the least accurate groups first.

    The subset leaves out noisy rows on purpose. So it is no test set, and a model
    trained on it is too sure of itself: see `calibrate` in :class:`SubsetClassifier`.

    The target `y` may hold classes, a quantity, or many labels for each row, as a 0/1
    matrix or a column of tags. It may be missing on the rows in ``exclude``.

    Read more in :ref:`train`.

    Parameters
    ----------
    groups : str, int, list, callable or transformer, default=None
        Where groups come from, as for :class:`LeximaxSampler`. Each is crossed with the
        classes or labels, which are the groups if this is None. In a regression the
        target makes no groups.
    k : int or float, default=0.1
        The size of the subset: a number of rows, or a share of them in (0, 1]. The
        sampler warns if it is so large that the worst group suffers.
    guide : classifier, regressor or {"linear", "trees"}, default=None
        The model that judges the rows. The one that you will train is the best guide.
        It is cloned, and gets rows of `X` as you gave them. "linear", which None also
        means, and "trees" are a linear model and boosted trees that read any table,
        with text, dates and missing values. These two regress if `y` holds more than 20
        distinct numbers, unless those are integers that repeat.
    epsilon : float, default=0.0
        From 0, where the groups' scores are leximax, to 1, where only the overall score
        counts.
    n_rounds : int, default=12
        In how many batches the subset grows from its start, which is at most half of
        `k`. The guide is trained once for each.
    together : str or int, default=None
        A column of ids, such as patients. Rows that share an id are taken together or
        not at all, and the subset comes as near to `k` rows as that allows. Such a
        column makes no groups.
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
        What the scores are: ``"accuracy"``, ``"mean absolute error"`` or, for a
        multi-label target, ``"average precision"``.
    history_ : dict of ndarray
        At the start and after each round: the subset's ``rows``, and the guide's score
        for the ``worst_group`` and ``overall``, measured as in :meth:`report`.
    n_features_in_ : int
        The number of columns of `X`, if it has two dimensions.
    feature_names_in_ : ndarray of str of shape (`n_features_in_`,)
        The names of the columns of `X`, if they are all strings.

    See Also
    --------
    compare_subsets : Tells whether a subset helps your model, and how large to make it.
    CoverageSampler : Picks rows without labels or a model.

    References
    ----------
    - M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
      Representative Cohort Selection", FORC, 2022.
    - S. Mindermann et al., "Prioritized Training on Points that are Learnable, Worth
      Learning, and Not Yet Learnt", ICML, 2022.
    - J. Abernethy et al., "Active Sampling for Min-Max Fairness", ICML, 2022.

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
        together: Any = None,
        max_per: Mapping[Any, int] | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.groups = groups
        self.k = k
        self.guide = guide
        self.epsilon = epsilon
        self.n_rounds = n_rounds
        self.together = together
        self.max_per = max_per
        self.verbose = verbose
        self.random_state = random_state

    def _sample(self, inputs: Inputs) -> dict[str, Any]:
        check_guide(self.guide)
        check_trade_off(self.epsilon)
        is_regression = self._is_regression(inputs)
        # The target of a regression makes no groups, but a function may still read it.
        grouping = replace(inputs, y=None if is_regression else inputs.y).find_groups(
            given_target(self.groups, inputs.y) if is_regression else self.groups,
            cross="target",
            target_kind="labels" if self._is_own_guide() else self._target_kind,
            without=self._rule_columns(),
        )
        rules = read_rules(inputs, grouping.n_rows, self.together, self.max_per)
        k = rules.resolve_k(self.k)

        rng = as_generator(self.random_state)
        size = max(_FEWEST_CANDIDATES, _CANDIDATES_A_ROW * k)
        candidates = draw_candidates(inputs.backend, grouping, rules, size, k, rng)
        X, y = inputs.backend.fetch(inputs.X, inputs.y, candidates.rows, self.groups)
        task = self._read_task(y, grouping, is_regression)
        guide = Guide(self.guide, X, task, rng)
        groups = Groups(candidates.grouping, candidates.weights, task)

        epsilon, n_rounds, rules = self.epsilon, self.n_rounds, candidates.rules
        reference = cross_fit(guide, groups, rules.units, epsilon, rng)
        if beats_chance(reference, task):
            reference = correct_scores(reference, guide, groups, epsilon, rng)
        else:
            warn(
                "The guide predicts y no better than chance, so the subset is "
                "balanced by counts alone. Try another guide, or use LeximaxSampler."
            )
            # Every row then counts as correctly predicted, and the start takes all k.
            reference, epsilon, n_rounds = task.targets.astype(float), 0, 0

        steps = grow(guide, groups, rules, reference, k, epsilon, n_rounds, rng)
        history = []
        with tqdm(total=k, desc="guided", unit="row", disable=not self.verbose) as bar:
            for rows, scores in steps:
                history.append((len(rows), scores.worst, scores.overall))
                bar.set_postfix(worst_group=scores.worst, refresh=False)
                bar.update(len(rows) - bar.n)

        report = {
            "group": grouping.names,
            **report_counts(in_memory, candidates.grouping, rows, rules.already),
            "score": scores.groups,
            "scored_on": scores.n_rows,
        }
        order = np.argsort(task.sign * scores.groups, kind="stable")
        sizes, worst, overall = map(np.array, zip(*history, strict=True))
        return {
            "sample_indices_": np.sort(candidates.rows[rows]),
            "group_names_": grouping.names,
            "scoring_": task.scoring,
            "history_": {"rows": sizes, "worst_group": worst, "overall": overall},
            "_report_": {name: column[order] for name, column in report.items()},
        }

    def _is_own_guide(self) -> bool:
        """Tell whether the guide is the caller's estimator, not a built-in one."""
        return not (self.guide is None or isinstance(self.guide, str))

    def _is_regression(self, inputs: Inputs) -> bool:
        """Tell from the guide, or else from y, whether a quantity is predicted."""
        if inputs.y is None:
            raise ValueError(
                "GuidedSampler requires y to be passed, but the target y is None. "
                "Without a target, use CoverageSampler or LeximaxSampler."
            )
        kind = self._target_kind
        if self._is_own_guide():
            kind = "labels" if is_classifier(self.guide) else "quantities"
        if kind == "labels":
            return False
        alone = replace(inputs, sensitive_features=None).find_groups(
            None, cross="target", target_kind=kind
        )
        has_classes = kind == "either" and alone.parents is not None
        return not (has_classes or alone.is_multilabel)

    def _read_task(self, y: Any, grouping: Grouping, is_regression: bool) -> Task:
        """Read the candidates' target."""
        if grouping.is_multilabel:
            return MultiLabel(y, grouping)
        if is_regression:
            return Regression(y)
        task = Classification(y)
        if not self._is_own_guide() and self._target_kind == "either":
            _warn_of_quantities(np.unique(task.y))
        return task

    def report(self) -> dict[str, np.ndarray]:
        """Describe how well the guide serves each group once trained on the subset.

        Returns
        -------
        report : dict of columns
            The worst ``group`` comes first. ``rows`` is its count in the subset, and
            ``already``, if that was given, its count of earlier rows. ``score`` is
            measured on ``scored_on`` rows outside the subset, and is NaN if those are
            under 10. Those rows had a say in the choice, so it is optimistic.
        """
        check_is_fitted(self)
        return {name: column.copy() for name, column in self._report_.items()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.target_tags.multi_output = True, False
        return tags


def _warn_of_quantities(labels: np.ndarray) -> None:
    """Warn of integers that are more likely ages or counts than classes.

    Classes are usually numbered from 0 or 1, with no number left out.
    """
    n = len(labels)
    if n > MAX_LABELS and labels.dtype.kind in "iuf" and labels[-1] > n:
        warn(
            f"The {n} whole numbers in y are read as classes. Give guide a regressor "
            "if they are quantities, or a classifier if not."
        )
