"""A picture of what each group gets."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._utils.extras import import_extra
from .._utils.public import public

_MAX_NAMED = 60  # beyond this, groups are shown by rank
_MAX_NAME_LENGTH = 44
_INCHES_PER_NAME = 0.19
_LEGEND_POINTS = 24  # for each line of the legend
_ROUNDS_INCHES = 2.2

Table = dict[str, np.ndarray]


@public
class LeximaxDisplay:
    """What each group gets, worst-off group first.

    A selector's picture has each group's utility beside a uniform draw's. A sampler's
    counts rows: it adds bars for the rows drawn, their numbers, and any quotas. That of
    a :class:`GuidedSampler` has each group's score, and the scores after each round.

    Create it with :meth:`from_estimator`. Up to 60 groups get a named row each. More
    are drawn by rank, as a curve; ``n_worst`` then brings back the names of those that
    matter most. Needs matplotlib, which the ``plot`` extra installs.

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
        The ``"rows"``, ``"worst_group"`` score and ``"overall"`` score of each round.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
        The selection's utilities.
    uniform_line_, quota_line_ : matplotlib.lines.Line2D or None
        The uniform draw's utilities, and the quotas.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    history_ax_ : matplotlib.axes.Axes or None
        The axes of the rounds. They are drawn only if no `ax` is given.
    figure_ : matplotlib.figure.Figure
        The figure that holds them.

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
    ) -> None:
        self.groups = groups
        self.utilities = utilities
        self.uniform = uniform
        self.rows = rows
        self.already = already
        self.quotas = quotas
        self.scoring = scoring
        self.history = history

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
        utilities = report.get("score", report.get("utility"))
        if utilities is None:
            utilities = report["rows"] + report.get("already", 0)
        display = cls(
            groups=report["group"],
            utilities=np.asarray(utilities),
            uniform=report.get("uniform"),
            rows=report.get("rows"),
            already=report.get("already"),
            quotas=report.get("quota"),
            scoring=getattr(source, "scoring_", None),
            history=getattr(source, "history_", None),
        )
        return display.plot(
            ax,
            name=name,
            n_worst=n_worst,
            xscale=xscale,
            line_kw=line_kw,
            uniform_kw=uniform_kw,
        )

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
        names, table = self._worst_first(n_worst)
        ranks, named = np.arange(1, len(names) + 1), len(names) <= _MAX_NAMED
        self.history_ax_ = None
        if ax is None:
            height = 1.5 + _INCHES_PER_NAME * max(len(names), 6) if named else 4.8
            heights = [height] if self.history is None else [height, _ROUNDS_INCHES]
            figure = plt.figure(figsize=(7.5, sum(heights)), layout="constrained")
            ax, *below = figure.subplots(
                len(heights), height_ratios=heights, squeeze=False
            ).flat
            if self.history is not None:
                self.history_ax_ = _draw_rounds(
                    below[0], self.history, self._quantity()
                )

        styles = _styles(name, named)
        styles["utilities"] = _restyled(styles["utilities"], line_kw)
        styles["uniform"] = _restyled(styles["uniform"], uniform_kw)
        lines = {
            key: ax.plot(table[key], ranks, **style)[0]
            for key, style in styles.items()
            if key in table
        }
        if "rows" in table and not self.scoring:
            _draw_bars(ax, ranks, table, 0.7 if named else 1)
        elif named and "uniform" in table:
            ax.hlines(
                ranks, table["uniform"], table["utilities"], color="0.8", zorder=1
            )
        n_entries = len(ax.get_legend_handles_labels()[0])
        n_columns = 3 if n_entries in (3, 5) else 2
        tight = {"fontsize": "small", "columnspacing": 1} if n_entries > 2 else {}
        legend = ax.legend(
            loc="upper right", ncols=n_columns, borderaxespad=0.2, **tight
        )
        for text in legend.get_texts():
            text.set_parse_math(False)

        points = 72 * ax.bbox.height / ax.figure.dpi
        headroom = _LEGEND_POINTS * (1 if n_entries <= n_columns else 1.7)
        row_height = max(points - headroom, points / 2) / len(names)
        if named:
            _name_rows(ax, names, self._numbers(table), row_height)
        else:
            ax.set_ylabel("Group, by rank (worst-off first)")
            ax.yaxis.set_major_formatter(lambda rank, _: f"{rank:.0f}" * bool(rank > 0))
        margin = 0.6 if named else 0.02 * len(names)
        ax.set_ylim(len(names) + margin, 1 - margin - headroom / row_height)
        if xscale == "auto":
            shown = np.concatenate([table[key] for key in lines])
            spread_out = 0 < 50 * shown.min() < shown.max()
            xscale = "log" if spread_out and "rows" not in table else "linear"
        _scale_utilities(ax, xscale, self._quantity())
        self.line_, self.uniform_line_ = lines["utilities"], lines.get("uniform")
        self.quota_line_, self.ax_, self.figure_ = lines.get("quotas"), ax, ax.figure
        return self

    def _quantity(self) -> str:
        if self.scoring:
            return self.scoring[0].upper() + self.scoring[1:]
        if self.rows is None:
            return "Utility"
        return "Rows, weighted by value" if np.mod(self.rows, 1).any() else "Rows"

    def _numbers(self, table: Table) -> list[str]:
        """Return the figures to write beside each group, such as "12 + 30 of 42"."""
        if "rows" not in table:
            return []
        texts = list(map(_count, table["rows"]))
        if "already" in table:
            texts = list(map("{} + {}".format, map(_count, table["already"]), texts))
        if "quotas" in table:
            texts = list(map("{} of {}".format, texts, map(_count, table["quotas"])))
        if self.scoring:
            scores = [
                "no score" if np.isnan(s) else f"{s:,.{2 * (s < 100)}f}"
                for s in table["utilities"]
            ]
            texts = list(map("{} ({} rows)".format, scores, texts))
        return texts

    def _worst_first(self, n_worst: int | None) -> tuple[list[str], Table]:
        if n_worst is not None and not (
            isinstance(n_worst, int | np.integer) and n_worst > 0
        ):
            raise ValueError(
                f"n_worst must be a positive int or None; got {n_worst!r}."
            )
        groups = np.asarray(self.groups, dtype=object)
        table = {
            key: np.asarray(column, dtype=float)
            for key in ("utilities", "uniform", "rows", "already", "quotas")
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
        elif (self.scoring or "").endswith("error"):
            standing = -standing
        # In single precision, groups that differ only by the solver's error are tied.
        keys = table.get("uniform", standing), standing.astype(np.float32)
        order = np.lexsort(keys)[:n_worst]
        return list(map(str, groups[order])), {k: it[order] for k, it in table.items()}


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


def _styles(name: str, named: bool) -> dict[str, dict[str, Any]]:
    dots = {"marker": "o", "markersize": 5, "linestyle": "none"}
    diamonds = {"marker": "D", "markerfacecolor": "none"}
    return {
        "utilities": {"color": "C0", "label": name, "zorder": 3}
        | (dots if named else {"linewidth": 2}),
        "uniform": {"color": "C1", "label": "Uniform draw", "linestyle": "none"}
        | (diamonds if named else {"marker": "."}),
        "quotas": {"color": "black", "label": "Quota", "linestyle": "none", "zorder": 4}
        | {"marker": "|", "markersize": 12 if named else 3},
    }


def _draw_bars(ax: Any, ranks: np.ndarray, table: Table, height: float) -> None:
    had = table.get("already", 0)
    if "already" in table:
        ax.barh(ranks, had, height, color="0.8", label="Already")
    ax.barh(ranks, table["rows"], height, had, color="C0", alpha=0.3, label="Drawn")


def _draw_rounds(ax: Any, history: Mapping[str, ArrayLike], quantity: str) -> Any:
    ax.plot(history["rows"], history["worst_group"], "C3.-", label="Worst group")
    ax.plot(history["rows"], history["overall"], "C2.-", label="Overall")
    ax.set_xlabel("Rows in the subset, round by round")
    ax.set_ylabel(quantity, parse_math=False)
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def _count(rows: float) -> str:
    return f"{rows:,.1f}".removesuffix(".0")


def _restyled(style: dict[str, Any], changes: dict[str, Any] | None) -> dict[str, Any]:
    """Apply ``changes``, which may use matplotlib's short names such as ``c``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return style | normalize_kwargs(changes or {}, Line2D)


def _name_rows(
    ax: Any, names: list[str], numbers: list[str], row_height: float
) -> None:
    """Label each row, in type small enough that the labels do not overlap."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    usual = FontProperties(size=rcParams["ytick.labelsize"]).get_size_in_points()
    size, ranks = min(usual, 0.85 * row_height), range(1, len(names) + 1)
    ax.set_yticks(ranks, _labels(names), fontsize=size, parse_math=False, usetex=False)
    beside = ax.get_yaxis_transform()
    for rank, text in enumerate(numbers, start=1):
        ax.text(1.015, rank, text, transform=beside, va="center", fontsize=size)


def _labels(names: list[str]) -> list[str]:
    """Cut the middle from long names, and number those that then look alike."""
    half = _MAX_NAME_LENGTH // 2
    labels = [
        f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"
        if len(name) > _MAX_NAME_LENGTH
        else name
        for name in (" ".join(name.splitlines()) for name in names)
    ]
    return [
        f"{label} ({rank})" if labels.count(label) > 1 else label
        for rank, label in enumerate(labels, start=1)
    ]


def _scale_utilities(ax: Any, xscale: str, quantity: str) -> None:
    ax.set_xscale(xscale)
    if xscale == "linear":
        ax.update_datalim([(0, 1)])
        ax.autoscale(axis="x")
    if quantity == "Rows":
        ax.xaxis.set_major_formatter(lambda rows, _: _count(rows))
        if xscale == "linear":
            ax.locator_params(axis="x", integer=True, nbins=6)
    label = quantity if xscale == "linear" else f"{quantity} (log scale)"
    ax.set_xlabel(label, parse_math=False)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)
