"""A picture of what each group gets."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._utils.extras import import_extra
from .._utils.public import public
from .curves import draw_comparison, draw_history
from .groups import MAX_NAMED, Columns, draw_groups

_INCHES_PER_NAME = 0.19  # one line of 10-point type
_HISTORY_INCHES = 2.2


@public
class LeximaxDisplay:
    """A picture of what each group gets, with the worst-off group at the top.

    Create it in one of three ways:

    - :meth:`from_estimator` draws the ``report()`` of a selector or a sampler.
    - :meth:`from_estimates` draws the groups' estimated scores with their intervals.
    - :meth:`from_comparison` draws a model's scores against the size of the subset.

    Up to 60 groups get a named line each. More are drawn by rank, as a curve, and
    ``n_worst`` then brings back the names of those that matter most. The class needs
    matplotlib, which the ``plot`` extra installs.

    Parameters
    ----------
    groups : array-like of shape (n_groups,)
        Names of the groups.
    utilities : array-like of shape (n_groups,)
        What the selection gives each group.
    uniform : array-like of shape (n_groups,), default=None
        What a uniform draw of as many rows gives each group.
    rows, already : array-like of shape (n_groups,), default=None
        Each group's rows in the draw, and those that it had before.
    quotas : array-like of shape (n_groups,), default=None
        If given, the worst-off group is the one whose quota is least filled.
    scoring : str, default=None
        If `utilities` are a model's scores, their name. One that ends in ``"error"`` is
        worst when it is largest.
    history : dict of array-like, default=None
        The ``"rows"``, ``"worst_group"`` score and ``"overall"`` score as the subset
        grew.
    low, high : array-like of shape (n_groups,), default=None
        The ends of an interval around each of the `utilities`.
    greater_is_better : bool, default=None
        Whether the group with the smallest utility is the worst. None goes by
        `scoring`.
    comparison : dict of columns, default=None
        A result of :func:`compare_subsets`, which is then drawn in place of the groups.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
        The selection's utilities.
    uniform_line_, quota_line_ : matplotlib.lines.Line2D or None
        The uniform draw's utilities, and the quotas.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    history_ax_ : matplotlib.axes.Axes or None
        The axes of `history`, which is drawn only if no `ax` is given.
    axes_ : ndarray of two matplotlib.axes.Axes
        Only in a comparison: the axes of the worst group's score and of the overall
        one.
    figure_ : matplotlib.figure.Figure
        The figure that holds them.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_leximax import LeximaxDisplay, LeximaxSelector
    >>> selector = LeximaxSelector(k=2).fit([[1, 0], [1, 0], [1, 0], [0, 1]])
    >>> display = LeximaxDisplay.from_estimator(selector)
    >>> display.utilities.round(2)
    array([1., 1.])
    >>> plt.close(display.figure_)
    """

    # A display that was pickled before these attributes existed lacks them.
    rows: Any = None
    already: Any = None
    quotas: Any = None
    scoring: str | None = None
    history: Any = None
    low: Any = None
    high: Any = None
    greater_is_better: bool | None = None
    comparison: Any = None

    def __init__(
        self,
        *,
        groups: ArrayLike,
        utilities: ArrayLike,
        uniform: ArrayLike | None = None,
        rows: ArrayLike | None = None,
        already: ArrayLike | None = None,
        quotas: ArrayLike | None = None,
        scoring: str | None = None,
        history: Mapping[str, ArrayLike] | None = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        greater_is_better: bool | None = None,
        comparison: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.groups = groups
        self.utilities = utilities
        self.uniform = uniform
        self.rows = rows
        self.already = already
        self.quotas = quotas
        self.scoring = scoring
        self.history = history
        self.low = low
        self.high = high
        self.greater_is_better = greater_is_better
        self.comparison = comparison

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        ax: Any = None,
        name: str = "Leximax",
        n_worst: int | None = None,
        xscale: str = "auto",
        line_kw: dict[str, Any] | None = None,
        uniform_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Plot the report of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted selector, sampler, :class:`SubsetClassifier` or
            :class:`SubsetRegressor`.
        ax, name, n_worst, xscale, line_kw, uniform_kw
            See :meth:`plot`.

        Returns
        -------
        display : LeximaxDisplay
        """
        source = _source_of(estimator)
        report = source.report()
        scoring, is_width = getattr(source, "scoring_", None), "width" in report
        shown = [
            key for key in ("score", "coverage", "width", "utility") if key in report
        ]
        utilities = (
            report[shown[0]] if shown else report["rows"] + report.get("already", 0)
        )
        display = cls(
            groups=report["group"],
            utilities=np.asarray(utilities),
            uniform=report.get("uniform"),
            rows=report.get("rows"),
            already=report.get("already"),
            quotas=report.get("quota"),
            scoring="width of the 95% interval, at most" if is_width else scoring,
            greater_is_better=False if is_width else None,
            history=getattr(source, "history_", None),
        )
        display.plot(
            ax,
            name=name,
            n_worst=n_worst,
            xscale=xscale,
            line_kw=line_kw,
            uniform_kw=uniform_kw,
        )
        if (cost := getattr(source, "cost", None)) is not None:
            display.ax_.set_xlabel(f"Sum of {cost}", parse_math=False)
        return display

    @classmethod
    def from_estimates(
        cls,
        estimates: Mapping[str, Any],
        *,
        ax: Any = None,
        name: str = "Estimate",
        n_worst: int | None = None,
    ) -> Self:
        """Plot each group's estimate with its interval.

        Parameters
        ----------
        estimates : dict of columns
            What :meth:`EvaluationSampler.estimate` returned, or a data frame of it.
        ax, name, n_worst
            See :meth:`plot`.

        Returns
        -------
        display : LeximaxDisplay
        """
        _check_columns("estimates", estimates, "group", "EvaluationSampler.estimate")
        means = np.asarray(estimates["estimate"])
        display = cls(
            groups=estimates["group"],
            utilities=means,
            rows=estimates["rows"],
            scoring="mean score",
            low=estimates["low"],
            high=estimates["high"],
            greater_is_better=not (means < means[0]).any(),  # the worst comes first
        )
        return display.plot(ax, name=name, n_worst=n_worst)

    @classmethod
    def from_comparison(cls, result: Mapping[str, Any], *, ax: Any = None) -> Self:
        """Plot the worst group's and the overall score against the size of the subset.

        Each kind of subset has a curve, with a band of one standard deviation over the
        folds. The dashed line is the model that was trained on all rows.

        Parameters
        ----------
        result : dict of columns
            What :func:`compare_subsets` returned, or a data frame of it.
        ax : pair of matplotlib.axes.Axes, default=None
            The axes for the two scores. By default, a new figure.

        Returns
        -------
        display : LeximaxDisplay
        """
        _check_columns("result", result, "fold", "compare_subsets")
        groups, utilities = result["worst_group"], result["worst"]
        return cls(groups=groups, utilities=utilities, comparison=result).plot(ax)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str = "Leximax",
        n_worst: int | None = None,
        xscale: str = "auto",
        line_kw: dict[str, Any] | None = None,
        uniform_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Axes to draw on. By default, a new figure as tall as the groups need.
        name : str, default="Leximax"
            The selection's name in the legend.
        n_worst : int, default=None
            Show only this many groups, the worst-off ones. By default, all.
        xscale : {"auto", "linear", "log"}, default="auto"
            Scale of the utilities. ``"auto"`` is logarithmic when all are positive and
            they span more than a factor of 50, but never for rows or scores.
        line_kw, uniform_kw : dict, default=None
            Passed to :meth:`matplotlib.axes.Axes.plot` for the selection and for the
            uniform draw.

        Returns
        -------
        display : LeximaxDisplay
        """
        plt = import_extra(
            "matplotlib.pyplot", extra="plot", needed_by="LeximaxDisplay"
        )
        if xscale not in ("auto", "linear", "log"):
            raise ValueError(
                f"xscale must be 'auto', 'linear' or 'log'; got {xscale!r}."
            )
        if self.comparison is not None:
            return self._plot_comparison(plt, ax)
        names, table = self._worst_first(n_worst)
        named = len(names) <= MAX_NAMED
        self.history_ax_ = None
        if ax is None:
            height = 1.5 + _INCHES_PER_NAME * max(len(names), 6) if named else 4.8
            heights = [height] if self.history is None else [height, _HISTORY_INCHES]
            figure = plt.figure(figsize=(7.5, sum(heights)), layout="constrained")
            ax, *below = figure.subplots(
                len(heights), height_ratios=heights, squeeze=False
            ).flat
            if self.history is not None:
                self.history_ax_ = draw_history(
                    below[0], self.history, self._quantity()
                )

        lines = draw_groups(
            ax,
            names,
            table,
            name=name,
            scoring=self.scoring,
            quantity=self._quantity(),
            xscale=xscale,
            line_kw=line_kw,
            uniform_kw=uniform_kw,
        )
        self.line_, self.uniform_line_ = lines["utilities"], lines.get("uniform")
        self.quota_line_, self.ax_, self.figure_ = lines.get("quotas"), ax, ax.figure
        return self

    def _plot_comparison(self, plt: Any, axes: Any) -> Self:
        if axes is None:
            axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")[1]
        if np.size(axes) != 2:
            raise ValueError(
                "A comparison needs two axes as ax, such as plt.subplots(1, 2) makes."
            )
        self.axes_ = np.ravel(axes)
        draw_comparison(list(self.axes_), self.comparison)
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        return self

    def _quantity(self) -> str:
        """Return the label of the axis along which the utilities lie."""
        if self.scoring:
            return self.scoring[0].upper() + self.scoring[1:]
        if self.rows is None:
            return "Utility"
        return "Rows, weighted by value" if np.mod(self.rows, 1).any() else "Rows"

    def _worst_first(self, n_worst: int | None) -> tuple[list[str], Columns]:
        """Return the names and the columns to draw, in the order of the picture."""
        if n_worst is not None and not (
            isinstance(n_worst, int | np.integer) and n_worst > 0
        ):
            raise ValueError(
                f"n_worst must be a positive int or None; got {n_worst!r}."
            )
        groups = np.asarray(self.groups, dtype=object)
        table = {
            key: np.asarray(column, dtype=float)
            for key in (
                "utilities",
                "uniform",
                "rows",
                "already",
                "quotas",
                "low",
                "high",
            )
            if (column := getattr(self, key, None)) is not None
        }
        for key, column in table.items():
            if not column.size or column.shape != groups.shape[:1]:
                raise ValueError(
                    f"groups and {key} need one entry for each group; got shapes "
                    f"{groups.shape} and {column.shape}."
                )
        standing = table["utilities"]
        if "quotas" in table:
            quotas = np.where(table["quotas"] > 0, table["quotas"], np.nan)
            standing = np.where(abs(standing - quotas) < 1, 1, standing / quotas)
        elif self.greater_is_better is False or (
            self.greater_is_better is None and (self.scoring or "").endswith("error")
        ):
            standing = -standing
        # In single precision, groups that differ only by the solver's error are tied.
        keys = table.get("uniform", standing), standing.astype(np.float32)
        order = np.lexsort(keys)[:n_worst]
        return list(map(str, groups[order])), {k: it[order] for k, it in table.items()}


def _check_columns(name: str, table: Any, column: str, maker: str) -> None:
    """Refuse anything but a table that has this telling column."""
    if not (hasattr(table, "keys") and column in table):
        raise TypeError(
            f"{name} must be what {maker} returns, with its column {column!r}; got "
            f"a {type(table).__name__} without it."
        )


def _source_of(estimator: Any) -> Any:
    """Return the selector or the sampler."""
    if hasattr(estimator, "report"):
        return estimator
    if not hasattr(estimator, "sampler"):
        raise TypeError(
            "estimator must be a selector or a sampler of this package, a "
            f"SubsetClassifier or a SubsetRegressor; got {type(estimator).__name__}. "
            "From a pipeline pass the step, and from a search its best_estimator_."
        )
    check_is_fitted(estimator)
    return estimator.sampler_
