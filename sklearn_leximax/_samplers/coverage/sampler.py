"""CoverageSampler: the rows that stand for all the others, in every group."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from ..._data.features import Points, embed, has_broken_vectors
from ..._data.tables import check_length
from ..._steps import in_memory
from ..._steps.inputs import Inputs
from ..._steps.rules import Selection, read_rules
from ..._utils.parameters import check_trade_off
from ..._utils.public import public
from ..._utils.random import as_generator
from ..._utils.typing import Floats, Ints, Seed
from ..base import BaseSampler, report_counts
from ..candidates import draw_candidates
from .method import Coverage, cover, history_of, uniform_scores

_FEWEST_ROWS, _ROWS_A_PICK = 20_000, 3
"""The size of the sample that stands for a larger pool: at least so many rows, and so
many for each row to be chosen. Time grows with this size times k."""


@public
class CoverageSampler(BaseSampler):
    """Pick rows so that every row of every group has a chosen row near it.

    This needs no labels, so it suits the choice of rows to label. A group's *coverage*
    is 1 - (mean squared distance from its rows to the nearest chosen row) / (its
    variance). It is 1 if all its rows are chosen, 0 if the chosen rows describe it no
    better than its mean does, and negative if they do worse. Rows are added one by one,
    each for the groups that are covered worst. This is a heuristic: it does not promise
    the best subset.

    An array is an embedding, and its distances count as they are. A sparse matrix is
    projected on 64 principal axes. In a table with text, labels, dates or missing
    values each column counts about equally, those named in `groups` included. Of a pool
    of more than 20,000 rows, a weighted sample that keeps the rare groups is covered.

    Read more in :ref:`label`.

    Parameters
    ----------
    groups : str, int, list, callable or transformer, default=None
        Where groups come from, as for :class:`LeximaxSampler`. If `y` is given, each is
        crossed with its classes. With no groups at all, the pool is one group.
    k : int or float, default=0.1
        The size of the subset: a number of rows, or a share of them in (0, 1].
    epsilon : float, default=0.0
        From 0, where the worst group comes first, to 1, where only the coverage of all
        rows counts.
    max_per : dict, default=None
        The most rows that may share a value of a column, those of ``already`` included:
        ``{"author": 2}``. Such a column makes no groups.
    verbose : int, default=0
        Show a progress bar if above 0.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the choice.

    Attributes
    ----------
    sample_indices_ : ndarray of shape (n_selected,)
        The positions of the rows chosen, in increasing order.
    ranking_ : ndarray of shape (n_selected,)
        The same positions, in the order chosen. With the same seed, a smaller subset is
        the start of a larger one, up to 6,000 rows at least. `max_per` can break this.
    group_names_ : ndarray of str of shape (n_groups,)
        The groups' names.
    scoring_ : str
        What the scores are: ``"coverage"``.
    history_ : dict of ndarray
        For up to 100 sizes: the number of ``rows`` from the start of `ranking_`, and
        their coverage of the ``worst_group`` and ``overall``.
    n_features_in_ : int
        The number of columns of `X`, if it has two dimensions.
    feature_names_in_ : ndarray of str of shape (`n_features_in_`,)
        The names of the columns of `X`, if they are all strings.

    Notes
    -----
    A group with no variance, such as one of a single row, is measured against the
    variance of all rows. Groups of under 20 rows or 0.1% of the pool are served until
    together they hold a quarter of the subset, or their share of the pool if that is
    more. So many tiny groups cannot starve the large ones.

    References
    ----------
    - G. L. Nemhauser, L. A. Wolsey and M. L. Fisher, "An Analysis of Approximations for
      Maximizing Submodular Set Functions I", Mathematical Programming, 1978.
    - A. Krause, H. B. McMahan, C. Guestrin and A. Gupta, "Robust Submodular Observation
      Selection", JMLR, 2008.
    - M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
      Representative Cohort Selection", FORC 2022.

    Examples
    --------
    Ten rows of the iris data, chosen without its labels, hold all three species. A
    second batch fills the places that the first left open:

    >>> import numpy as np
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_leximax import CoverageSampler
    >>> X, species = load_iris(return_X_y=True)
    >>> sampler = CoverageSampler(k=10, random_state=0)
    >>> first = sampler.fit(X).sample_indices_
    >>> np.unique(species[first])
    array([0, 1, 2])
    >>> sampler.report()["coverage"].round(2)
    array([0.95])
    >>> sampler.fit(X, already=first).report()["coverage"].round(2)
    array([0.97])
    """

    has_marginals = False

    __metadata_request__fit: ClassVar = {"sample_weight": True}

    def __init__(
        self,
        groups: Any = None,
        k: int | float = 0.1,
        *,
        epsilon: float = 0.0,
        max_per: Mapping[Any, int] | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.groups = groups
        self.k = k
        self.epsilon = epsilon
        self.max_per = max_per
        self.verbose = verbose
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        sensitive_features: Any = None,
        exclude: Any = None,
        already: Any = None,
    ) -> Self:
        """Choose the subset, and keep its positions in `sample_indices_`.

        Parameters
        ----------
        X : data frame, array, sparse matrix or list, of length n_samples
            The pool of rows. It may be on Dask; see :ref:`large_pools`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            A target, if there is one. Its classes, labels or quantile bins are groups.
        sample_weight : array-like of shape (n_samples,), default=None
            How much each row needs covering. With a model's uncertainty here, this is
            active learning.
        sensitive_features : array-like, data frame or dict, default=None
            Further columns that make groups, matched to `X` by position.
        exclude : array-like of bool or int, default=None
            A mask or the positions of rows that may not be chosen. They still need
            covering, unless their `sample_weight` is 0.
        already : array-like of bool or int, default=None
            The same, for rows that you have from earlier. They cover their neighbours
            from the start, are not chosen again and do not count toward `k`.

        Returns
        -------
        self : sampler
            The fitted sampler.
        """
        return self._fit(X, y, sensitive_features, exclude, already, sample_weight)

    def fit_resample(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        sensitive_features: Any = None,
        exclude: Any = None,
        already: Any = None,
    ) -> tuple[Any, Any]:
        """Choose the subset and return its rows.

        Parameters
        ----------
        X, y, sample_weight, sensitive_features, exclude, already
            As for :meth:`fit`.

        Returns
        -------
        X_subset : same type as `X`
            The rows chosen, in their order in `X`, with their dtypes and index.
        y_subset : same type as `y`
            Their targets, or None if `y` is None.
        """
        self._fit(X, y, sensitive_features, exclude, already, sample_weight)
        return self._take(X, y)

    def _sample(self, inputs: Inputs) -> dict[str, Any]:
        check_trade_off(self.epsilon)
        grouping = self._find_groups(inputs, cross="target")
        need = _read_sample_weight(inputs.sample_weight, grouping.n_rows)
        rules = read_rules(inputs, grouping.n_rows, max_per=self.max_per)
        k = int(rules.resolve_k(self.k))

        rng, size = as_generator(self.random_state), max(_FEWEST_ROWS, _ROWS_A_PICK * k)
        rows, weights, grouping, rules = draw_candidates(
            inputs.backend,
            grouping,
            rules,
            size,
            k,
            rng,
            with_excluded=True,
            importance=need,
        )
        coverage = Coverage(
            _read_points(inputs, rows, self.groups, rng),
            grouping.values[grouping.strata],
            weights,
            np.ones(len(rows)) if need is None else need[rows],
        )
        coverage.add(rules.already)
        selection = Selection(rules)
        with tqdm(
            total=k, desc="coverage", unit="row", disable=not self.verbose
        ) as bar:
            for added in cover(coverage.copy(), selection, k, self.epsilon, rng):
                bar.update(len(added))
            bar.set_postfix_str("then the report")  # which takes a while if k is large
        # Caps that cross can block the greedy choice before it has k rows.
        ranking = selection.complete(k, rng.permutation(len(rows)))

        history, scores = history_of(coverage.copy(), ranking)
        report = {
            "group": grouping.names,
            **report_counts(in_memory, grouping, ranking, rules.already),
            "coverage": scores[:-1],
            "uniform": uniform_scores(coverage, rules.ineligible, k, rng)[:-1],
        }
        order = np.argsort(report["coverage"], kind="stable")
        return {
            "sample_indices_": np.sort(rows[ranking]),
            "ranking_": rows[ranking],
            "group_names_": grouping.names,
            "scoring_": "coverage",
            "history_": history,
            "_report_": {name: column[order] for name, column in report.items()},
        }

    def report(self) -> dict[str, np.ndarray]:
        """Describe how well the subset covers each group.

        Returns
        -------
        report : dict of columns
            The worst ``group`` comes first. ``rows`` is its count in the subset, and
            ``already``, if that was given, its count of earlier rows. ``coverage`` is
            by both together, and ``uniform`` is the same with a uniform draw in place
            of the subset. They are NaN for a group whose `sample_weight` is all 0, and
            estimates from a sample if the pool has more than 20,000 rows.
        """
        check_is_fitted(self)
        return {name: column.copy() for name, column in self._report_.items()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False  # in a table, but not in an array
        return tags


def _read_sample_weight(sample_weight: Any, n_rows: int) -> Floats | None:
    """Return the weights as floats of at most 1, and refuse any that mean nothing."""
    if sample_weight is None:
        return None
    need = check_array(
        sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight"
    )
    check_length(need, n_rows, "sample_weight")
    if need.ndim != 1 or need.min() < 0 or not need.any():
        raise ValueError(
            "sample_weight must hold one number for each row. None may be negative, "
            "and they may not all be zero."
        )
    return need / need.max()


def _read_points(
    inputs: Inputs, rows: Ints, groups: Any, rng: np.random.Generator
) -> Points:
    """Return these rows of X as points. Only they are ever read from Dask."""
    X, _ = inputs.backend.fetch(inputs.X, None, rows, groups=groups)
    # A missing coordinate cannot be filled in: the mean would make its row look
    # typical, and it would be chosen first. An array is cheap to check in full.
    if has_broken_vectors(inputs.X if isinstance(inputs.X, np.ndarray) else X):
        raise ValueError(
            "X has an embedding with NaN, infinity or a missing vector, so its "
            "distances are unknown. Drop those rows or embed them again. If X is a "
            "table with missing values, pass it as a data frame."
        )
    return embed(X, rng)
