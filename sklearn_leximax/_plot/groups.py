"""The picture with a line for each group, the worst-off at the top."""

from typing import Any

import numpy as np

MAX_NAMED = 60  # more names do not fit on a page, so such groups are shown by rank
_MAX_NAME_LENGTH = 44  # characters; longer names would squeeze the picture
_LEGEND_POINTS = 24  # the height of one line of the legend
_LOG_RANGE = 50  # beyond this ratio, a linear axis shows the smallest utility as 0

Columns = dict[str, np.ndarray]


def draw_groups(
    ax: Any,
    names: list[str],
    table: Columns,
    *,
    name: str,
    scoring: str | None,
    quantity: str,
    xscale: str,
    line_kw: dict[str, Any] | None,
    uniform_kw: dict[str, Any] | None,
) -> dict[str, Any]:
    """Draw the columns of ``table``, and return the line of each that has one."""
    ranks, named = np.arange(1, len(names) + 1), len(names) <= MAX_NAMED
    styles = _styles(name, named)
    styles["utilities"] = _restyled(styles["utilities"], line_kw)
    styles["uniform"] = _restyled(styles["uniform"], uniform_kw)
    lines = {
        key: ax.plot(table[key], ranks, **style)[0]
        for key, style in styles.items()
        if key in table
    }
    if "rows" in table and not scoring:
        _draw_bars(ax, ranks, table, 0.7 if named else 1)
    elif named and "uniform" in table:
        ax.hlines(ranks, table["uniform"], table["utilities"], color="0.8", zorder=1)
    if "low" in table:
        ax.hlines(ranks, table["low"], table["high"], color="C0", label="Interval")
    headroom = _add_legend(ax)
    points = 72 * ax.bbox.height / ax.figure.dpi
    row_height = max(points - headroom, points / 2) / len(names)
    if named:
        _name_rows(ax, names, _numbers(table, scoring), row_height)
    else:
        ax.set_ylabel("Group, by rank (worst-off first)")
        ax.yaxis.set_major_formatter(lambda rank, _: f"{rank:.0f}" * bool(rank > 0))
    margin = 0.6 if named else 0.02 * len(names)
    ax.set_ylim(len(names) + margin, 1 - margin - headroom / row_height)
    if xscale == "auto":
        shown = np.concatenate([table[key] for key in lines])
        spread_out = 0 < _LOG_RANGE * shown.min() < shown.max()
        xscale = "log" if spread_out and "rows" not in table else "linear"
    _scale_utilities(ax, xscale, quantity)
    return lines


def _add_legend(ax: Any) -> float:
    """Add the legend, and return the points to keep free for it above the groups."""
    n_entries = len(ax.get_legend_handles_labels()[0])
    n_columns = 3 if n_entries in (3, 5) else 2
    tight = {"fontsize": "small", "columnspacing": 1} if n_entries > 2 else {}
    legend = ax.legend(loc="upper right", ncols=n_columns, borderaxespad=0.2, **tight)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return _LEGEND_POINTS * (1 if n_entries <= n_columns else 1.7)


def _numbers(table: Columns, scoring: str | None) -> list[str]:
    """Return the figures to write beside each group, such as "12 + 30 of 42"."""
    if "rows" not in table:
        return []
    texts = list(map(_count, table["rows"]))
    if "already" in table:
        texts = list(map("{} + {}".format, map(_count, table["already"]), texts))
    if "quotas" in table:
        texts = list(map("{} of {}".format, texts, map(_count, table["quotas"])))
    if scoring:
        scores = [
            "no score" if np.isnan(s) else f"{s:,.{2 * (s < 100)}f}"
            for s in table["utilities"]
        ]
        texts = list(map("{} ({} rows)".format, scores, texts))
    return texts


def _styles(name: str, named: bool) -> dict[str, dict[str, Any]]:
    """Return how to draw each column: as markers if the groups have named rows."""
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


def _draw_bars(ax: Any, ranks: np.ndarray, table: Columns, height: float) -> None:
    """Draw each group's rows, with the new ones stacked on those it had already."""
    had = table.get("already", 0)
    if "already" in table:
        ax.barh(ranks, had, height, color="0.8", label="Already")
    ax.barh(ranks, table["rows"], height, had, color="C0", alpha=0.3, label="Drawn")


def _count(rows: float) -> str:
    """Write a number of rows, with a decimal only if it has one."""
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
    """Scale and label the horizontal axis. A linear one includes 0."""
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
