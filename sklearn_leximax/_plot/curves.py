"""Pictures of scores against the size of the subset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def draw_history(ax: Any, history: Mapping[str, ArrayLike], quantity: str) -> Any:
    """Draw how one sampler's scores changed as its subset grew."""
    marker = "." if np.size(history["rows"]) < 50 else ""  # more dots would merge
    ax.plot(
        history["rows"], history["worst_group"], f"C3{marker}-", label="Worst group"
    )
    ax.plot(history["rows"], history["overall"], f"C2{marker}-", label="Overall")
    ax.set_xlabel("Rows in the subset")
    ax.set_ylabel(quantity, parse_math=False)
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def draw_comparison(axes: Sequence[Any], result: Mapping[str, ArrayLike]) -> None:
    """Draw the result of `compare_subsets`: the worst group's score, then the overall.

    A curve is the mean over the folds, and its band is one standard deviation wide on
    each side.
    """
    subsets, sizes = np.asarray(result["subset"]), np.asarray(result["k"])
    folds, names = np.asarray(result["fold"]), list(dict.fromkeys(subsets.tolist()))
    titles = {"worst": "Worst group", "overall": "Overall"}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        lines, ticks = [], set()
        for number, name in enumerate(names):
            # The lines of this subset, in a table with a column for each fold.
            own = np.flatnonzero(subsets == name)
            order = np.lexsort((sizes[own], folds[own]))
            at = own[order].reshape(len(np.unique(folds[own])), -1).T
            scores = np.asarray(result[column], dtype=float)[at]
            k, mean, spread = sizes[at].mean(1), scores.mean(1), scores.std(1)
            if name == "all rows":
                lines.append(ax.axhline(mean[0], color="0.3", linestyle="--"))
                ax.axhspan(*(mean + [-1, 1] * spread), color="0.3", alpha=0.1, lw=0)
                continue
            colour = f"C{number}"
            lines += ax.plot(k, mean, "o-", color=colour, markersize=4)
            ax.fill_between(
                k, mean - spread, mean + spread, color=colour, alpha=0.2, lw=0
            )
            if len(k) == 1:  # whose band has no width
                ax.vlines(k, mean - spread, mean + spread, color=colour)
            ticks.update(np.rint(k).astype(int).tolist())
        ax.set(xscale="log", xlabel="Rows in the subset", title=title)
        ax.set_xticks(sorted(ticks), [f"{tick:,}" for tick in sorted(ticks)])
        ax.set_xticks([], minor=True)
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
    axes[0].set_ylabel("Score on held-out rows")
    # The names are set afterwards, since a legend drops one that starts with "_".
    texts = axes[1].legend(lines, ["name"] * len(lines)).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set(text=str(name), parse_math=False)
