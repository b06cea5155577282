"""LeximaxSelector: from a matrix of values to each row's chance of being chosen."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import check_is_fitted, validate_data

from ._base import Estimator
from ._score import LeximaxScore
from ._solver import names_rows
from ._steps.backend import backend_for
from ._steps.fit import checks
from ._steps.fit.bounds import lower_bounds
from ._steps.fit.request import Request
from ._steps.fit.result import Design, Fit
from ._steps.select import select
from ._utils.monitor import Monitor
from ._utils.parameters import check_option, check_parameters
from ._utils.public import public
from ._utils.random import as_generator
from ._utils.typing import Floats, Ints, Seed


@public
class LeximaxSelector(Estimator):
    """Choose k rows so that the worst-served group is served as well as it can be.

    ``values[i, j]`` is what row i is worth to group j. The selector gives each row a
    chance of being chosen, its *marginal*. A group's *utility* is what it can expect
    from a draw. The mode sets floors on the utilities, and the marginals are the most
    even ones, by entropy, that meet the floors.

    Parameters
    ----------
    mode : str, default="significant"
        How ``epsilon`` lowers the floors. With an epsilon of 0, all modes agree.

        - ``"exact"``: every group gets its leximax utility.
        - ``"elementwise"``: every group gets that, less epsilon.
        - ``"tradeoff"`` or ``"recursive"``: for each l in turn, the sum of the l
          smallest utilities is within epsilon of its maximum under the earlier
          floors.
        - ``"significant"``: the same, but the total utility is at its maximum.
        - ``"strict-significant"``: each l-th smallest utility itself is within epsilon
          of its maximum, and the total is the largest possible. A MILP, for few groups.
    epsilon : float or array-like of shape (n_groups,), default=0.0
        The slack. The modes that go level by level also take one for each level.
    k : int or float, default=0.1
        An int counts rows. A float in (0, 1] is a share of them, rounded, at least 1.
    epsilon_scale : {"absolute", "relative"}, default="absolute"
        Whether epsilon is counted in utility, or as a share of each maximum.
    integer : bool, default=False
        Whether to find one fixed cohort, by MILP. Its marginals are 0 or 1.
    constraints : callable, default=None
        A function from the cvxpy variable of the marginals to a list of constraints.
        A draw meets them in expectation, and an integer cohort exactly.
    solver : {"auto", "cutting-plane", "cvxpy"}, default="auto"
        ``"cutting-plane"`` solves the series of LPs on HiGHS. ``"auto"`` does so
        where it can. Otherwise, and with ``"cvxpy"``, each program has a variable for
        every row. It goes to HiGHS, to Clarabel if it is not linear, or to the solver
        that ``solver_options`` names.
    solver_options : dict, default=None
        Options for that solver, in the form that cvxpy's ``solve`` takes.
    max_time : float, default=None
        A limit in seconds. When it is reached, an integer fit keeps its best cohort and
        warns, and any other raises ``TimeoutError``. Setting it lifts the limits on the
        number of groups.
    verbose : int, default=0
        From 1, shows a progress bar.
    random_state : int, RandomState or Generator, default=None
        Seeds the draws, and the start of an integer search. Continuous marginals do not
        depend on it.

    Attributes
    ----------
    marginals_ : ndarray of shape (n_rows,)
        Each row's chance of being chosen. They sum to ``k_``. A lazy Dask array
        after a fit on Dask.
    utilities_ : ndarray of shape (n_groups,)
        Each group's expected utility, baseline included, in the order of the columns.
    sorted_utilities_ : ndarray of shape (n_groups,)
        The same, smallest first.
    floors_ : ndarray of shape (n_groups,)
        Lower bounds: on ``utilities_`` in the exact and elementwise modes, on the
        running sums of ``sorted_utilities_`` in the tradeoff and significant modes, and
        on ``sorted_utilities_`` in the strict mode.
    k_ : int
        The number of rows to choose.
    gap_ : float
        0, unless an integer fit stopped before it had proved its cohort the best. It is
        then ``(bound - reached) / bound`` at the first level not proved.
    n_iter_ : int
        The number of linear or integer programs solved, at least 1.
    n_features_in_ : int
        The number of groups.
    feature_names_in_ : ndarray of shape (n_groups,)
        The groups' names, if the columns had names.

    See Also
    --------
    LeximaxSampler : Builds the values from a table, and returns the chosen rows.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    There is one seat for two groups. The first two candidates each serve one group, and
    the third serves both a little. A coin toss between the first two is best:

    >>> from sklearn_leximax import LeximaxSelector
    >>> values = [[1, 0], [0, 1], [0.4, 0.4]]
    >>> selector = LeximaxSelector(k=1).fit(values)
    >>> selector.marginals_.round(3)
    array([0.5, 0.5, 0. ])
    >>> selector.score()
    LeximaxScore(0.5, sorted_utilities=[0.5, 0.5])

    That holds on average. Any one draw serves only one of the groups:

    >>> selector.score(values, cohort=selector.sample_exact_k())
    LeximaxScore(0.333333, sorted_utilities=[0., 1.])
    """

    # `values` takes the place of X, and is not metadata.
    __metadata_request__fit = {"values": metadata_routing.UNUSED}  # noqa: RUF012
    __metadata_request__score = {"values": metadata_routing.UNUSED}  # noqa: RUF012
    _renamed: ClassVar = {"_labels": "_strata", "_spread": "_dispersion"}

    def __init__(
        self,
        mode: str = "significant",
        epsilon: float | ArrayLike = 0.0,
        k: float = 0.1,
        *,
        epsilon_scale: str = "absolute",
        integer: bool = False,
        constraints: Callable[[Any], Any] | None = None,
        solver: str = "auto",
        solver_options: Mapping[str, Any] | None = None,
        max_time: float | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.mode = mode
        self.epsilon = epsilon
        self.k = k
        self.epsilon_scale = epsilon_scale
        self.integer = integer
        self.constraints = constraints
        self.solver = solver
        self.solver_options = solver_options
        self.max_time = max_time
        self.verbose = verbose
        self.random_state = random_state

    def fit(
        self,
        values: Any,
        y: object = None,
        *,
        include: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        baseline: ArrayLike | None = None,
    ) -> Self:
        """Find the marginals.

        Parameters
        ----------
        values : array-like, sparse matrix or data frame of shape (n_rows, n_groups)
            What each row is worth to each group: finite, and 0 or more. A Dask array or
            data frame is solved where it lies; see :ref:`large_pools`.
        y : None
            Ignored.
        include, exclude : array-like of bool or int, default=None
            A mask or the positions of rows that must be in, or out. Included rows count
            toward k.
        baseline : array-like of shape (n_groups,), default=None
            The utility that each group already has. A dict or a Series is matched to
            named columns by name.

        Returns
        -------
        self : LeximaxSelector
            The fitted selector. A fit that fails leaves it as it was.
        """
        request, backend = self._request(), backend_for(values)
        backend.check_supported(self.get_params())
        rows = backend.read_rows(values)
        checks.warn_of_labels("include", include, values)
        checks.warn_of_labels("exclude", exclude, values)
        names = checks.name_groups(rows.header)
        fit = select(
            rows, names, request, include=include, exclude=exclude, baseline=baseline
        )
        self._replace_fit(rows.header, **_attributes(fit))
        return self

    def _request(self, **changes: Any) -> Request:
        """Return the selector's parameters, checked, with any of them changed."""
        return Request(**_parameters_of(self) | changes)

    def sample(
        self, *, n_draws: int | None = None, random_state: Seed = None
    ) -> Ints | list[Ints]:
        """Draw each row independently, which gives ``k_`` rows on average.

        Parameters
        ----------
        n_draws : int, default=None
            If given, a list of this many draws is returned.
        random_state : int, RandomState or Generator, default=None
            Takes the place of the selector's own.

        Returns
        -------
        rows : ndarray of int, or a list of them
            Sorted positions, in a lazy Dask array after a fit on Dask.
        """
        check_is_fitted(self)
        return self._draw("independent", n_draws, random_state)

    def sample_exact_k(
        self,
        *,
        method: str = "srinivasan",
        n_draws: int | None = None,
        random_state: Seed = None,
    ) -> Ints | list[Ints]:
        """Draw exactly ``k_`` distinct rows, each with its marginal.

        Parameters
        ----------
        method : {"srinivasan", "balanced"}, default="srinivasan"
            ``"srinivasan"`` makes inclusions negatively correlated. ``"balanced"``, the
            cube method, keeps each draw's utilities close to their expectations.
        n_draws : int, default=None
            If given, a list of this many draws is returned.
        random_state : int, RandomState or Generator, default=None
            Takes the place of the selector's own.

        Returns
        -------
        rows : ndarray of shape (`k_`,), or a list of them
            Sorted positions, in a lazy Dask array after a fit on Dask.
        """
        check_is_fitted(self)
        check_option("method", method, ("srinivasan", "balanced"))
        return self._draw(method, n_draws, random_state)

    def _draw(self, method: str, n_draws: int | None, seed: Seed) -> Ints | list[Ints]:
        """Round the marginals by this method, once or ``n_draws`` times."""
        check_parameters(n_draws=n_draws)
        if self._strata is None:
            raise ValueError(
                "A selector's draws would not keep together, max_per or cost. For "
                "another draw, fit the sampler again with another random_state."
            )
        backend = backend_for(self.marginals_)
        backend.check_supported({"method": method})
        draw = backend.make_draw(
            method,
            Design(
                self.marginals_,
                self._strata,
                self._sketch,
                self._certain,
                self._dispersion,
            ),
        )
        rng = as_generator(self.random_state if seed is None else seed)
        return draw(rng) if n_draws is None else [draw(rng) for _ in range(n_draws)]

    def score(
        self, values: Any = None, y: object = None, *, cohort: Any = None
    ) -> LeximaxScore:
        """Return the sorted utilities, as one number in which the worse-off count more.

        - ``score()`` gives the utilities that a draw has on average.
        - ``score(values, cohort=rows)`` gives those of one draw.
        - ``score(other_values)`` solves the same problem on another pool, as a search
          needs for a held-out fold. So ``score(values[rows])`` does *not* score a draw.

        Parameters
        ----------
        values : array-like of shape (n_rows, n_groups), default=None
            With None or the training values, the fit is scored. On any other matrix the
            same rule is solved, with k, the baseline and an absolute epsilon scaled by
            the ratio of rows.
        y : None
            Ignored.
        cohort : array-like of int or bool, default=None
            The positions or the mask of some rows of `values`, such as :meth:`sample`
            and :meth:`sample_exact_k` return. Nothing is solved: the utilities are the
            column sums of these rows, plus the baseline.

        Returns
        -------
        score : LeximaxScore
            A float with the attribute ``sorted_utilities``.
        """
        check_is_fitted(self)
        if values is None and cohort is not None:
            raise ValueError(
                "cohort names rows of values, which the selector does not keep. Call "
                "score(values, cohort=...)."
            )
        if values is None:
            return LeximaxScore(self.utilities_)
        backend = backend_for(values)
        rows, monitor, n = backend.read_rows(values), Monitor(), len(self.marginals_)
        try:
            validate_data(self, rows.header, reset=False, skip_check_array=True)
        except ValueError as error:
            raise ValueError(
                f"values must have the columns of the fit. {error}"
            ) from error
        n_rows = rows.count(monitor)
        if cohort is not None:
            checks.warn_of_labels("cohort", cohort, values)
            cohort = backend_for(cohort).read_positions(
                "cohort", cohort, n_rows, "values"
            )
        ratio, scan = n_rows / n, rows.scan(cohort, None, monitor)
        checks.refuse_fault(scan, rows.header)
        if cohort is not None:
            return LeximaxScore(self._baseline + scan.included[:-1])
        if ratio == 1 and checks.same_fingerprint(scan.fingerprint, self._fingerprint):
            return LeximaxScore(self.utilities_)
        rule = self._rule | {"k": max(round(self.k_ * ratio), 1)}
        if rule["epsilon_scale"] == "absolute":
            rule["epsilon"] = rule["epsilon"] * ratio
        if self._row_rule or names_rows(rule["constraints"], n):
            raise ValueError(
                f"The selector was fitted with {self._row_rule or 'constraints'}, and "
                "rules that name rows cannot score another pool. Call score() for the "
                "fit, or fit on the new values."
            )
        request = self._request(**rule)
        backend.check_supported(self.get_params() | rule)
        fit = select(rows, self._names, request, baseline=self._baseline * ratio)
        return LeximaxScore(fit.solution.utilities)

    def utility_bounds(self, confidence: float = 0.95) -> Floats:
        """Return, for each group, a utility that a draw reaches with this probability.

        The bounds hold for independent and for Srinivasan draws, one group at a time.

        Parameters
        ----------
        confidence : float, default=0.95
            Between 0 and 1.

        Returns
        -------
        bounds : ndarray of shape (n_groups,)
            In the order of the columns.
        """
        check_is_fitted(self)
        check_parameters(confidence=confidence)
        return lower_bounds(
            self.utilities_, self._certain, self._dispersion, confidence
        )

    def report(self) -> dict[str, np.ndarray]:
        """Return a table of the groups, worst-off first, ready for ``DataFrame(...)``.

        Returns
        -------
        columns : dict of ndarray of shape (n_groups,)
            ``group`` (its name or position), ``utility``, ``lower_bound`` (at 95%),
            ``uniform`` (what a uniform draw gives) and ``best_alone`` (the most that k
            rows could give it). The last two respect ``include``, ``exclude`` and
            ``baseline``, but not ``constraints``.
        """
        check_is_fitted(self)
        columns = {
            "group": self._names,
            "utility": self.utilities_,
            "lower_bound": self.utility_bounds(),
            "uniform": self._uniform,
            "best_alone": self._best_alone,
        }
        order = np.argsort(self.utilities_, kind="stable")
        return {name: column[order] for name, column in columns.items()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = True
        return tags


def _parameters_of(owner: LeximaxSelector | Request) -> dict[str, Any]:
    """Return the parameters that a selector and a request have in common."""
    names = (field.name for field in fields(Request) if field.name != "parents")
    return {name: getattr(owner, name) for name in names}


def as_selector(fit: Fit) -> LeximaxSelector:
    """Return the selector that would have made a sampler's fit."""
    selector = LeximaxSelector(**_parameters_of(fit.request))
    selector.__dict__ |= _attributes(fit) | {"feature_names_in_": fit.names}
    return selector


def _attributes(fit: Fit) -> dict[str, Any]:
    """Return what a selector stores: its public attributes, and what draws need.

    They are all arrays and builtins, so that a pickle names no private class.
    """
    solution, design, epsilon = fit.solution, fit.design, fit.problem.epsilon
    row_rules = {
        "together, max_per or cost": design.strata is None,
        "parity": fit.request.parents is not None,
        "include": fit.scan.included[-1],
        "exclude": fit.scan.n_excluded,
    }
    return {
        "marginals_": design.marginals,
        "utilities_": solution.utilities,
        "sorted_utilities_": np.sort(solution.utilities),
        "floors_": solution.floors,
        "k_": fit.k,
        "gap_": solution.gap,
        "n_iter_": fit.n_iter,
        "n_features_in_": len(fit.names),
        "_names": fit.names,
        "_baseline": fit.baseline,
        "_fingerprint": fit.scan.fingerprint,
        "_uniform": solution.uniform,
        "_best_alone": solution.best_alone,
        "_strata": design.strata,
        "_sketch": design.sketch,
        "_certain": fit.problem.baseline + design.certain,
        "_dispersion": design.dispersion,
        "_row_rule": next((name for name, used in row_rules.items() if used), None),
        # What `score` solves on another pool, whatever `set_params` does meanwhile.
        "_rule": {
            "mode": fit.problem.mode,
            "epsilon": epsilon if np.ptp(epsilon) else float(epsilon[0]),
            "epsilon_scale": fit.request.epsilon_scale,
            "integer": fit.request.integer,
            "constraints": fit.request.constraints,
        },
    }
