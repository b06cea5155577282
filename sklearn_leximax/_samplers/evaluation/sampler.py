"""EvaluationSampler: a small test set that measures every group."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from ..._data.matrices import as_floats
from ..._steps.inputs import Inputs
from ..._steps.rules import read_rules
from ..._utils.parameters import check_parameters, check_trade_off
from ..._utils.public import public
from ..._utils.random import as_generator
from ..._utils.typing import Floats, Seed
from ..._utils.warn import warn
from ...rounding._balanced import draw_balanced
from ..base import BaseSampler
from .allocation import allocate
from .intervals import estimate_means, proportion_interval, weigh
from .scores import in_given_order, index_labels, read_scores, read_weights


@public
class EvaluationSampler(BaseSampler):
    """Pick a small test set that measures every group, and estimate the groups' scores.

    Use it when scoring a row is costly: it needs a label, a review or a call to a large
    model. Rows of small groups get a higher chance of being drawn, so that the largest
    standard error of any group is as small as it can be, then the next largest. Score
    the chosen rows, and :meth:`estimate` gives each group's mean with an interval.

    Read more in :ref:`evaluate`.

    Parameters
    ----------
    groups : str, int, list, callable or transformer, default=None
        Where groups come from, as for :class:`LeximaxSampler`. If `y` is given, each is
        crossed with its classes. The whole pool is one more group, named ``"all"``.
    k : int or float, default=0.1
        The number of rows to draw, or a share of the pool in (0, 1].
    epsilon : float, default=0.0
        From 0, where the least precise group comes first, to 1, where only the estimate
        for the whole pool counts and all rows have the same chance.
    verbose : int, default=0
        Show the solver's progress if above 0.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the draw. The marginals do not depend on it.

    Attributes
    ----------
    sample_indices_ : ndarray of shape (`k`,)
        The positions of the rows drawn, in increasing order.
    marginals_ : ndarray of shape (n_samples,)
        Each row's chance of being drawn. It is 1 for the rows in ``already``, 0 for
        excluded rows, which the estimates leave out, and above 0 for all others.
    sample_weight_ : ndarray of shape (`k`,)
        The inverse of each chosen row's chance: how many rows of the pool it stands
        for. Give it to any metric that you compute on the chosen rows. Rows of
        ``already`` join those with a weight of 1.
    group_names_ : ndarray of str of shape (n_groups,)
        The groups' names. The last is ``"all"``.
    n_features_in_ : int
        The number of columns of `X`, if it has two dimensions.
    feature_names_in_ : ndarray of str of shape (`n_features_in_`,)
        The names of the columns of `X`, if they are all strings.

    See Also
    --------
    group_scores : Scores a fitted model on each group, by any metric.

    References
    ----------
    J. Bethel, "Sample allocation in multivariate surveys", Survey Methodology 15(1),
    1989.

    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    A model is right on the large class, and always wrong on the small one. A uniform
    draw of 100 rows would hold about one row of that class. This one holds 41:

    >>> import numpy as np
    >>> from sklearn_leximax import EvaluationSampler
    >>> X, y = np.zeros((10_000, 1)), np.repeat([0, 1], [9_900, 100])
    >>> sampler = EvaluationSampler(k=100, random_state=0)
    >>> X_test, y_test = sampler.fit_resample(X, y)
    >>> result = sampler.estimate(y_test == 0)
    >>> result["group"].tolist(), result["estimate"].round(2).tolist()
    (['y=1', 'all', 'y=0'], [0.0, 0.99, 1.0])
    """

    def __init__(
        self,
        groups: Any = None,
        k: int | float = 0.1,
        *,
        epsilon: float = 0.0,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.groups = groups
        self.k = k
        self.epsilon = epsilon
        self.verbose = verbose
        self.random_state = random_state

    def _sample(self, inputs: Inputs) -> dict[str, Any]:
        check_trade_off(self.epsilon)
        grouping = inputs.backend.with_strata(self._find_groups(inputs, "target"))
        strata, n = grouping.strata, grouping.n_rows
        assert strata is not None
        rules = read_rules(inputs, n)
        k = int(rules.resolve_k(self.k))
        ineligible, already = rules.ineligible, rules.already

        # Without groups, the only one found is the whole pool, which is added anyway.
        m = len(grouping.names) if grouping.categories else 0
        flags = sparse.csr_array(grouping.values > 0)[:, :m]
        members = sparse.hstack([flags, np.ones((flags.shape[0], 1))], "csr", float)
        counts = np.bincount(strata, minlength=flags.shape[0])
        counts -= np.bincount(strata[ineligible], minlength=len(counts))
        group_sizes = counts @ members + members[strata[already]].sum(axis=0)

        free, by_stratum = np.flatnonzero(counts), np.zeros(len(counts))
        with tqdm(desc="evaluation", unit="step", disable=not self.verbose) as bar:
            by_stratum[free] = allocate(
                members[free],
                as_floats(counts[free]),
                group_sizes,
                k,
                self.epsilon,
                bar,
            )
        marginals, eligible = by_stratum[strata], np.delete(np.arange(n), ineligible)
        rng = as_generator(self.random_state)
        drawn = eligible[
            draw_balanced(marginals[eligible], members, rng, strata[eligible])
        ]
        marginals[ineligible], marginals[already] = 0, 1

        scored = np.append(drawn, in_given_order(already, inputs.already, n))
        return {
            "sample_indices_": drawn,
            "marginals_": marginals,
            "sample_weight_": 1 / marginals[drawn],
            "group_names_": np.append(grouping.names[:m], "all"),
            # These two cover the chosen rows, and then those of `already`.
            "_members_": members[strata[scored]],
            "_labels_": index_labels(inputs.X, scored),
            "_group_sizes_": group_sizes,
        }

    def estimate(
        self,
        scores: Any,
        *,
        confidence: float = 0.95,
        already_scores: Any = None,
        already_weights: Any = None,
        greater_is_better: bool = True,
    ) -> dict[str, np.ndarray]:
        """Estimate each group's mean score in the whole pool, with an interval.

        Parameters
        ----------
        scores : array-like of shape (`k`,)
            One number for each chosen row, in the order of `sample_indices_`: right or
            wrong, a loss, a judge's mark. A pandas Series is matched by its index.
        confidence : float, default=0.95
            How often an interval should hold its group's true mean.
        already_scores : array-like of shape (n_already,), default=None
            The scores of the rows that were given as ``already``, in the order in which
            they were given. Without them, the estimates leave those rows out, and warn.
        already_weights : array-like of shape (n_already,), default=None
            If those rows were an earlier draw from the same pool, its `sample_weight_`.
            Both draws then stand for the pool, each in proportion to its rows. Without
            it, the earlier rows stand only for themselves, which gives wider intervals.
        greater_is_better : bool, default=True
            Set it to False for a loss, so that the highest estimate comes first.

        Returns
        -------
        estimates : dict of columns
            The worst ``group`` comes first. ``rows`` is the number of its scored rows,
            and its ``estimate`` lies between ``low`` and ``high``. Those three are NaN
            for a group with no scored row.
        """
        check_is_fitted(self)
        check_parameters(confidence=confidence)
        k = len(self.sample_indices_)
        members, sizes = self._members_, self._group_sizes_
        labels, n_already = self._labels_, members.shape[0] - k
        new, old = (None, None) if labels is None else np.split(labels, [k])
        values = read_scores("scores", scores, k, new)
        if already_scores is not None:
            earlier = read_scores("already_scores", already_scores, n_already, old)
            values = np.append(values, earlier)
        elif n_already:
            warn(
                f"The estimates leave out the {n_already} rows of already. Pass their "
                "scores as already_scores."
            )
            members, sizes = members[:k], sizes - members[k:].sum(axis=0)

        weights = self._weights()[: len(values)]
        if already_weights is not None and already_scores is not None:
            # The earlier draw by itself is a second unbiased estimate. Average the two.
            share = n_already / (k + n_already)
            weights *= 1 - share
            weights[k:] += share * read_weights(already_weights, n_already, old)
        weighting = weigh(members, weights, sizes)
        if len(unseen := self.group_names_[weighting.rows == 0]):
            warn(
                f"{len(unseen)} groups have no chosen row, so their estimates are NaN: "
                f"{unseen.tolist()!r:.200}. Unless all their rows are excluded, "
                "raise k or use fewer groups."
            )
        if np.ptp(values) == 0 and values[0] not in (0, 1) and weighting.variances[-1]:
            warn(
                "All scores are equal, so the intervals have no width and cannot be "
                "trusted. Give a pass or a failure as 1 or 0."
            )
        means, low, high = estimate_means(values, weighting, confidence)
        columns = {"rows": weighting.rows, "estimate": means, "low": low, "high": high}
        return self._sorted_by(means if greater_is_better else -means, columns)

    def report(self) -> dict[str, np.ndarray]:
        """Say how precisely each group will be measured, before any row is scored.

        Returns
        -------
        report : dict of columns
            The least precise ``group`` comes first. ``rows`` is its count in the draw,
            and ``already``, if that was given, its count of earlier rows. ``width`` is
            the most that ``high - low`` can be at 95% for scores that are 0 or 1.
            ``uniform`` is the same for the rows that a uniform draw would give it.
        """
        check_is_fitted(self)
        k = len(self.sample_indices_)
        members, sizes = self._members_, self._group_sizes_
        had = np.rint(members[k:].sum(axis=0)).astype(np.int64)
        weighting = weigh(members, self._weights(), sizes)
        # A uniform draw gives every row the same marginal. See `allocation` for V.
        drawable = sizes - had  # whose last entry is for the whole pool
        uniform = drawable * (drawable[-1] / k - 1) / np.maximum(sizes, 1) ** 2
        uniform[sizes == 0] = np.nan
        columns = {"rows": weighting.rows - had} | ({"already": had} if had[-1] else {})
        for name, variances in ("width", weighting.variances), ("uniform", uniform):
            low, high = proportion_interval(0.5, variances, sizes, 0.95)
            columns[name] = np.nan_to_num(high - low, nan=1)
        return self._sorted_by(-columns["width"], columns)

    def _weights(self) -> Floats:
        """Return the weights of the chosen rows, and then those of ``already``."""
        n_already = self._members_.shape[0] - len(self.sample_weight_)
        return np.append(self.sample_weight_, np.ones(n_already))

    def _sorted_by(
        self, keys: Floats, columns: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return the groups' names and these columns, the smallest key first."""
        order = np.argsort(keys, kind="stable")
        table = {"group": self.group_names_} | columns
        return {name: column[order] for name, column in table.items()}
