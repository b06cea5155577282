"""QuotaSampler: a subset that mirrors the pool, or a census."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._steps.backend import Backend
from .._steps.draw import select_and_draw
from .._steps.fit.request import Method, Request
from .._steps.groups import Grouping, name_of
from .._steps.groups.quotas import find_shares, warn_of_shortfalls
from .._steps.inputs import Inputs
from .._steps.rules import read_rules
from .._utils.public import public
from .._utils.random import as_generator
from .._utils.typing import Floats, Seed
from .base import BaseSampler
from .leximax import report_sizes


@public
class QuotaSampler(BaseSampler):
    """Pick a subset that mirrors the pool, or a census, on many columns at once.

    Each group has a quota: its share of the pool, times `k`. Every draw meets all the
    quotas to a row or two. Where they cannot all be met, the worst-filled one is filled
    as far as it can be, then the next, and a warning names those that fall short.

    Read more in :ref:`census`.

    Parameters
    ----------
    groups : str, int, list, callable or transformer, default=None
        Where groups come from, besides the target. See :class:`LeximaxSampler`.
    k : int or float, default=0.1
        The size of the subset: a number of rows, or a share of them in (0, 1]. With
        `cost` it is a budget.
    shares : dict, default=None
        Other shares than the pool's for some columns: ``{"sex": {"F": 1, "M": 1}}``.
        The columns need not be in `groups`, and the target goes by its name or ``"y"``.
        List every value, with None for the missing ones. Counts and percentages are
        scaled to sum to 1, and a share of 0 keeps a value out.
    cross : {"none", "target", "all"}, default="none"
        ``"none"`` sets quotas on each column and on the target, ``"target"`` on each
        column by class, and ``"all"`` on their full intersections.
    within : {"random", "spread", "typical"}, default="random"
        Which rows to take among those of the same groups. See :class:`LeximaxSampler`.
    together : str or int, default=None
        A column, such as a patient's id. All rows with one value are drawn, or none.
        The quotas and `k` are then met as nearly as such units allow. See :ref:`rules`.
    max_per : dict, default=None
        The most rows that may share a value of a column, those of ``already`` included:
        ``{"patient": 2}``. A column that a rule names makes no groups.
    cost : str or int, default=None
        A column of positive numbers, such as each text's tokens. `k` is then a budget
        in that unit, or a share of the total, and the quotas and the report
        count that unit in place of rows.
        No draw overspends, each comes within one row's cost of the budget, and cheap
        rows are no likelier than others.
    verbose : int, default=0
        Show the solver's progress if above 0.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the draw.

    Attributes
    ----------
    sample_indices_ : ndarray of shape (n_selected,)
        The positions of the rows drawn, in increasing order. Like `marginals_`, a
        lazy Dask array if `X` was on Dask.
    marginals_ : ndarray of shape (n_samples,)
        Each row's chance of being drawn, before a few swaps that even out the counts.
    group_names_ : ndarray of str of shape (n_groups,)
        The groups' names.
    quotas_ : ndarray of shape (n_groups,)
        Their quotas, in rows or in `cost`, for the new rows and ``already`` together.
    n_features_in_ : int
        The number of columns of `X`, if it has two dimensions.
    feature_names_in_ : ndarray of str of shape (`n_features_in_`,)
        The names of the columns of `X`, if they are all strings.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    J.-C. Deville and Y. Tille, "Efficient balanced sampling: the cube method",
    Biometrika 91(4), 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_leximax import QuotaSampler
    >>> X, y = np.zeros((200, 1)), np.repeat([0, 1], [150, 50])
    >>> np.bincount(QuotaSampler(k=40).fit_resample(X, y)[1]).tolist()
    [30, 10]
    >>> sampler = QuotaSampler(k=40, shares={"y": {0: 0.4, 1: 0.6}})
    >>> np.bincount(sampler.fit_resample(X, y)[1]).tolist()
    [16, 24]
    """

    def __init__(
        self,
        groups: Any = None,
        k: int | float = 0.1,
        *,
        shares: Mapping[Any, Mapping[Any, float]] | None = None,
        cross: str = "none",
        within: str = "random",
        together: Any = None,
        max_per: Mapping[Any, int] | None = None,
        cost: Any = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.groups = groups
        self.k = k
        self.shares = shares
        self.cross = cross
        self.within = within
        self.together = together
        self.max_per = max_per
        self.cost = cost
        self.verbose = verbose
        self.random_state = random_state

    def _sample(self, inputs: Inputs) -> dict[str, Any]:
        # Find the groups, and read the rules.
        request, backend = Request(self.k, verbose=self.verbose), inputs.backend
        header = backend.header_of(inputs.X)
        shares = {name_of(key, header): it for key, it in (self.shares or {}).items()}
        grouping = self._find_groups(inputs, self.cross, listed=shares)
        n = grouping.n_rows
        rules = read_rules(inputs, n, self.together, self.max_per, self.cost)
        k = rules.resolve_k(self.k)

        # Set the quotas, for the new rows and those of `already` together.
        totals, widest = backend.survey(grouping)
        if rules.costs is not None:
            totals = rules.costs_by_group(grouping, slice(None))
        of_pool = totals / rules.total
        size = k + rules.size_of(rules.already)
        quotas = size * find_shares(grouping, of_pool, shares)
        if not quotas.all():
            rules = rules.without(backend.rows_in(grouping, quotas == 0), "shares of 0")

        # A group's utility is the part of its quota that is filled, so leximax fills
        # the worst-filled quota first.
        fills = _fill_quotas(backend, grouping, quotas, size, widest)
        method = Method("repaired", self.within, as_generator(self.random_state))
        fit, drawn = select_and_draw(inputs, fills, request, rules, method)

        reached = quotas.copy()
        reached[quotas > 0] *= fit.solution.utilities[: np.count_nonzero(quotas)]
        counted = "rows" if self.cost is None else f"in {self.cost}"
        counted += "" if rules.is_plain else " on average"  # a draw may differ more
        warn_of_shortfalls(grouping.names, quotas, reached, rules.total / n, counted)
        counts = report_sizes(inputs, grouping, rules, drawn)
        uniform = of_pool * k + counts.get("already", 0)
        return {
            "sample_indices_": drawn,
            "marginals_": fit.design.marginals,
            "group_names_": grouping.names,
            "quotas_": quotas,
            "_counts": counts | {"quota": quotas, "uniform": uniform},
        }

    def report(self) -> dict[str, np.ndarray]:
        """Compare each group's rows with its quota, the worst-filled first.

        Returns
        -------
        report : dict of columns
            ``group``, its ``rows`` in the draw, its rows of ``already`` if any were
            given, its ``quota`` for both together, and what it would have with a
            ``uniform`` draw from the whole pool. With `cost`, all count that.
        """
        check_is_fitted(self)
        held = self._counts["rows"] + self._counts.get("already", 0)
        with np.errstate(divide="ignore", invalid="ignore"):  # a quota of 0 goes last
            fills = held / self.quotas_
        order = np.argsort(fills, kind="stable")
        columns = {"group": self.group_names_} | self._counts
        return {name: column[order] for name, column in columns.items()}


def _fill_quotas(
    backend: Backend, grouping: Grouping, quotas: Floats, size: float, widest: float
) -> Grouping:
    """Return the groups with each value as a share of the group's quota.

    ``widest`` is the most groups that one row belongs to. One more group is added if
    some rows belong to fewer; `as_fills` says why.
    """
    lack = size * widest - quotas.sum()
    quotas = np.append(quotas, lack if lack > 1e-9 * quotas.sum() else 0)
    values = backend.as_fills(grouping.values, quotas, widest)
    return replace(grouping, values=values, names=np.flatnonzero(quotas))
