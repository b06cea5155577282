"""A picture of what each group gets."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._utils.extras import import_extra

_MAX_NAMED = 60  # beyond this, groups are shown by rank
_MAX_NAME_LENGTH = 44
_INCHES_PER_NAME = 0.19
_LEGEND_POINTS = 24


class LeximaxDisplay:
    """Each group's utility beside a uniform draw's, worst-off group first.

    Create it with :meth:`from_estimator`. Up to 60 groups get a named row each. More
    are drawn by rank, as a curve; ``n_worst`` then brings back the names of those that
    matter most. Needs matplotlib, which the ``plot`` extra installs.

    Parameters
    ----------
    groups : array-like of shape (n_groups,)
        Names of the groups.
    utilities : array-like of shape (n_groups,)
        What the selection gives each group.
    uniform : array-like of shape (n_groups,)
        What a uniform draw of as many rows gives each group.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
        The selection's utilities.
    uniform_line_ : matplotlib.lines.Line2D
        The uniform draw's utilities.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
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

    def __init__(
        self, *, groups: ArrayLike, utilities: ArrayLike, uniform: ArrayLike
    ) -> None:
        self.groups = groups
        self.utilities = utilities
        self.uniform = uniform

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
            A fitted :class:`LeximaxSelector`, :class:`LeximaxSampler`,
            :class:`SubsetClassifier` or :class:`SubsetRegressor`.
        ax, name, n_worst, xscale, line_kw, uniform_kw
            See :meth:`plot`.

        Returns
        -------
        display : LeximaxDisplay
        """
        report = _report_of(estimator)
        display = cls(
            groups=report["group"],
            utilities=np.asarray(report["utility"]),
            uniform=np.asarray(report["uniform"]),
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
            they span more than a factor of 50.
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
        names, utilities, uniform = self._worst_first(n_worst)
        ranks = np.arange(1, len(names) + 1)
        named = len(names) <= _MAX_NAMED
        if ax is None:
            height = 1.5 + _INCHES_PER_NAME * max(len(names), 6) if named else 4.8
            _, ax = plt.subplots(figsize=(7.5, height), layout="constrained")

        points = 72 * ax.bbox.height / ax.figure.dpi
        row_height = max(points - _LEGEND_POINTS, points / 2) / len(names)

        style: dict[str, Any] = {"color": "C0", "label": name, "zorder": 3}
        uniform_style = {"color": "C1", "label": "Uniform draw", "linestyle": "none"}
        if named:
            ax.hlines(ranks, uniform, utilities, color="0.8", zorder=1)
            style |= {"marker": "o", "markersize": 5, "linestyle": "none"}
            uniform_style |= {"marker": "D", "markerfacecolor": "none"}
            _name_rows(ax, names, row_height)
        else:
            style |= {"linewidth": 2}
            uniform_style |= {"marker": "."}
            ax.set_ylabel("Group, by rank (worst-off first)")
        (self.line_,) = ax.plot(utilities, ranks, **_restyled(style, line_kw))
        (self.uniform_line_,) = ax.plot(
            uniform, ranks, **_restyled(uniform_style, uniform_kw)
        )

        margin = 0.6 if named else 0.02 * len(names)
        ax.set_ylim(len(names) + margin, 1 - margin - _LEGEND_POINTS / row_height)
        _scale_utilities(ax, np.concatenate([utilities, uniform]), xscale)
        legend = ax.legend(loc="upper right", ncols=2, borderaxespad=0.2)
        for text in legend.get_texts():
            text.set_parse_math(False)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _worst_first(self, n_worst: int | None) -> tuple[list[str], Any, Any]:
        if n_worst is not None and not (
            isinstance(n_worst, int | np.integer) and n_worst > 0
        ):
            raise ValueError(
                f"n_worst must be a positive int or None; got {n_worst!r}."
            )
        groups = np.asarray(self.groups, dtype=object)
        utilities = np.asarray(self.utilities, dtype=float)
        uniform = np.asarray(self.uniform, dtype=float)
        if not (
            utilities.size and groups.shape[:1] == utilities.shape == uniform.shape
        ):
            raise ValueError(
                "groups, utilities and uniform need one entry for each group; got "
                f"shapes {groups.shape}, {utilities.shape} and {uniform.shape}."
            )
        # In single precision, groups that differ only by the solver's error are tied.
        order = np.lexsort((uniform, utilities.astype(np.float32)))[:n_worst]
        return [str(group) for group in groups[order]], utilities[order], uniform[order]


def _report_of(estimator: Any) -> dict[str, Any]:
    if hasattr(estimator, "report"):
        return estimator.report()
    if not hasattr(estimator, "sampler"):
        raise TypeError(
            "estimator must be a LeximaxSelector, LeximaxSampler, SubsetClassifier or "
            f"SubsetRegressor; got {type(estimator).__name__}. From a pipeline pass "
            "the step, and from a search its best_estimator_."
        )
    check_is_fitted(estimator)
    return estimator.sampler_.report()


def _restyled(style: dict[str, Any], changes: dict[str, Any] | None) -> dict[str, Any]:
    """Apply ``changes``, which may use matplotlib's short names such as ``c``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return style | normalize_kwargs(changes or {}, Line2D)


def _name_rows(ax: Any, names: list[str], row_height: float) -> None:
    """Label each row, in type small enough that the labels do not overlap."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    usual = FontProperties(size=rcParams["ytick.labelsize"]).get_size_in_points()
    ax.set_yticks(
        range(1, len(names) + 1),
        labels=_labels(names),
        fontsize=min(usual, 0.85 * row_height),
        parse_math=False,
        usetex=False,
    )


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


def _scale_utilities(ax: Any, shown: Any, xscale: str) -> None:
    if xscale == "auto":
        xscale = "log" if 0 < 50 * shown.min() < shown.max() else "linear"
    ax.set_xscale(xscale)
    if xscale == "linear":
        ax.update_datalim([(0, 1)])
        ax.autoscale(axis="x")
    ax.set_xlabel("Utility" if xscale == "linear" else "Utility (log scale)")
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)
