"""LeximaxSampler: from a table to a training subset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._selector import as_selector
from .._steps.draw import select_and_draw
from .._steps.fit.request import Method, Request
from .._steps.groups import Grouping
from .._steps.inputs import Inputs
from .._steps.rules import Rules, read_rules
from .._utils.public import public
from .._utils.random import as_generator
from .._utils.typing import Ints, Seed
from .base import BaseSampler, report_counts

_EPSILON = 0.1


@public
class LeximaxSampler(BaseSampler):
    """Pick a training subset in which the worst-served group has the most rows it can.

    The sampler finds each row's groups, selects as :class:`LeximaxSelector` does, and
    draws. It is a step of an imbalanced-learn ``Pipeline``; with scikit-learn alone,
    use it through :class:`SubsetClassifier` or :class:`SubsetRegressor`.

    Read more in :ref:`groups`.

    Parameters
    ----------
    groups : str, int, list, callable or transformer, default=None
        Where groups come from, besides the target.

        - Names or positions of columns of `X`. Each value is a group, and so are the
          missing values. More than 20 distinct numbers or dates are cut into five
          quantile bins.
        - A function ``(X, y) -> values``, or a transformer. It returns non-negative
          values of shape (n_samples, n_groups), or one label for each row.
    k : int or float, default=0.1
        The size of the subset: a number of rows, or a share of them in (0, 1]. With
        `cost` it is a budget.
    mode : str, default="elementwise"
        How `epsilon` lowers the groups' floors. See :class:`LeximaxSelector`.
    epsilon : float or array-like, default=0.1
        The slack. At 0 the groups are as equal as they can be; more slack brings the
        subset nearer to a uniform draw.
    epsilon_scale : {"relative", "absolute"}, default="relative"
        Whether `epsilon` is a share of each floor, or a number of rows (or a cost).
    cross : {"target", "none", "all"}, default="target"
        ``"target"`` crosses each column with the target (sex by class, race by
        class), ``"none"`` leaves columns and target side by side, and ``"all"`` takes
        their full intersections. Empty groups are dropped.
    within : {"random", "spread", "typical"}, default="random"
        Which rows to take among those of the same groups. ``"random"`` never reads the
        features. ``"spread"`` covers feature space, and keeps the marginals.
        ``"typical"`` takes the rows nearest to k-means centres, which suits
        embeddings; it keeps the groups' counts but not the marginals. Both keep away
        from the rows in ``already``, and ``"spread"`` then keeps only the counts too.
    rounding : {"srinivasan", "balanced", "independent"}, default="srinivasan"
        How many rows to take from each set of rows of the same groups.
        ``"srinivasan"`` draws exactly `k` rows. So does ``"balanced"``, which also
        keeps each group's count near its expectation in every draw.
        ``"independent"`` draws `k` rows on average.
    parity : bool, default=False
        Whether the classes get equal expected counts inside every group. The groups'
        sizes are then leximax under that rule, which gives way as little as it can
        where a group all but lacks a class. It needs a target of classes, and crosses
        it with the columns even if `cross` is ``"none"``.
    together : str or int, default=None
        A column of `X` or of ``sensitive_features``, such as a patient's id. All rows
        with one value are drawn, or none. `k` still counts rows, and a draw comes
        as near to it as these units allow. See :ref:`rules`.
    max_per : dict, default=None
        The most rows that may share a value of a column, those of ``already`` included:
        ``{"patient": 2}``. A column that a rule names makes no groups.
    cost : str or int, default=None
        A column of positive numbers, such as each text's tokens. `k` is then a budget
        in that unit, or a share of the total, and the groups' utilities and the
        report count that unit in place of rows.
        No draw overspends, each comes within one row's cost of the budget, and cheap
        rows are no likelier than others.
    verbose : int, default=0
        Show the solver's progress if above 0.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the draw. The marginals do not depend on it, but for the exceptions in
        :ref:`rules`.

    Attributes
    ----------
    sample_indices_ : ndarray of shape (n_selected,)
        The positions of the rows drawn, in increasing order. Like `marginals_`, a
        lazy Dask array if `X` was on Dask.
    marginals_ : ndarray of shape (n_samples,)
        Each row's chance of being drawn. Under `together`, `max_per` or `cost` it holds
        only nearly.
    group_names_ : ndarray of str of shape (n_groups,)
        The groups' names, in the order of ``selector_.utilities_``.
    selector_ : LeximaxSelector
        The fitted selector. It can draw again, unless `together`, `max_per` or `cost`
        is set.
    n_features_in_ : int
        The number of columns of `X`, if it has two dimensions.
    feature_names_in_ : ndarray of str of shape (`n_features_in_`,)
        The names of the columns of `X`, if they are all strings.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    The smallest class gives all that it has, and the others share the rest:

    >>> import numpy as np
    >>> from sklearn_leximax import LeximaxSampler
    >>> X, y = np.zeros((260, 1)), np.repeat([0, 1, 2], [200, 50, 10])
    >>> sampler = LeximaxSampler(k=60, epsilon=0, random_state=0)
    >>> X_subset, y_subset = sampler.fit_resample(X, y)
    >>> np.bincount(y_subset).tolist()
    [25, 25, 10]
    >>> sampler.group_names_.tolist()
    ['y=0', 'y=1', 'y=2']
    """

    def __init__(
        self,
        groups: Any = None,
        k: int | float = 0.1,
        *,
        mode: str = "elementwise",
        epsilon: Any = _EPSILON,
        epsilon_scale: str = "relative",
        cross: str = "target",
        within: str = "random",
        rounding: str = "srinivasan",
        parity: bool = False,
        together: Any = None,
        max_per: Mapping[Any, int] | None = None,
        cost: Any = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.groups = groups
        self.k = k
        self.mode = mode
        self.epsilon = epsilon
        self.epsilon_scale = epsilon_scale
        self.cross = cross
        self.within = within
        self.rounding = rounding
        self.parity = parity
        self.together = together
        self.max_per = max_per
        self.cost = cost
        self.verbose = verbose
        self.random_state = random_state

    def _sample(self, inputs: Inputs) -> dict[str, Any]:
        # The exact mode warns that it ignores epsilon, but not of the default one.
        unset = self.mode == "exact" and np.array_equal(self.epsilon, _EPSILON)
        request = Request(
            self.k,
            self.mode,
            0.0 if unset else self.epsilon,
            self.epsilon_scale,
            verbose=self.verbose,
            random_state=self.random_state,
        )

        # Step 1: find the groups. Parity needs each of them split by class.
        cross = "target" if self.parity and self.cross == "none" else self.cross
        grouping = self._find_groups(inputs, cross)
        if self.parity:
            request = replace(request, parents=_parents_of(grouping, inputs.y))

        # Steps 2 and 3: select each row's marginal, and draw by those under the rules.
        n = grouping.n_rows
        rules = read_rules(inputs, n, self.together, self.max_per, self.cost)
        method = Method(self.rounding, self.within, as_generator(self.random_state))
        fit, drawn = select_and_draw(inputs, grouping, request, rules, method)
        return {
            "sample_indices_": drawn,
            "marginals_": fit.design.marginals,
            "group_names_": grouping.names,
            "selector_": as_selector(fit),
            "_counts": report_sizes(inputs, grouping, rules, drawn),
        }

    def report(self) -> dict[str, np.ndarray]:
        """Describe how well each group is served, the worst-off first.

        Returns
        -------
        report : dict of columns
            ``group``, its ``rows`` in the draw and, if any were given, its rows of
            ``already``. The others are those of :meth:`LeximaxSelector.report`. They
            count rows too, ``already`` included: ``utility`` is the expected number.
            With `cost`, all of them count that in place of rows.
        """
        check_is_fitted(self)
        order = np.argsort(self.selector_.utilities_, kind="stable")
        counts = getattr(self, "_counts", {})  # which the first release did not store
        return self.selector_.report() | {k: it[order] for k, it in counts.items()}


def report_sizes(
    inputs: Inputs, grouping: Grouping, rules: Rules, drawn: Any
) -> dict[str, np.ndarray]:
    """Return what each group has in the draw and in ``already``: rows, or cost."""
    counts = report_counts(inputs.backend, grouping, drawn, rules.already)
    if rules.costs is None:
        return counts
    rows = {"rows": drawn, "already": rules.already}
    return {name: rules.costs_by_group(grouping, rows[name]) for name in counts}


def _parents_of(grouping: Grouping, y: Any) -> Ints:
    """Number the groups as they were before the split by class, or refuse parity."""
    if (parents := grouping.parents) is None:
        found = "is None" if y is None else "is continuous, or has several columns"
        raise ValueError(
            f"parity=True needs one column of classes, but y {found}. Pass the classes "
            "as y, or set parity=False."
        )
    return parents
