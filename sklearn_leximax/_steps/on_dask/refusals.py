"""What cannot be done chunk by chunk, and what to do instead."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# The setting as a message names it, the test of an estimator's parameters for it, and
# the way out.
_REFUSALS: list[tuple[str, Callable[[Mapping[str, Any]], Any], str]] = [
    ("integer=True", lambda p: p["integer"], "Fit without it"),
    ("constraints", lambda p: p["constraints"] is not None, "Fit without it"),
    (
        "mode='strict-significant' with epsilon above 0",
        lambda p: (
            p["mode"] == "strict-significant"
            and np.any(p["epsilon"])
            and not p["parity"]
        ),
        "Fit without it",
    ),
    ("solver='cvxpy'", lambda p: p["solver"] == "cvxpy", "Fit without it"),
    ("together", lambda p: p["together"] is not None, "Fit without together"),
    ("max_per", lambda p: p["max_per"], "Fit without max_per"),
    ("cost", lambda p: p["cost"] is not None, "Fit without cost"),
    ("within='spread'", lambda p: p["within"] == "spread", "Use within='random'"),
    ("within='typical'", lambda p: p["within"] == "typical", "Use within='random'"),
    (
        "rounding='balanced'",
        lambda p: p["rounding"] == "balanced",
        "Use rounding='srinivasan'",
    ),
    (
        "method='balanced'",
        lambda p: p["method"] == "balanced",
        "Use method='srinivasan'",
    ),
    (
        "A transformer as groups",
        lambda p: hasattr(p["groups"], "fit_transform"),
        "Give a function that returns a Dask collection",
    ),
]


def check_supported(parameters: Mapping[str, Any]) -> None:
    """Refuse the first of these parameters that needs all rows in one place."""
    given = defaultdict(lambda: None, parameters)
    for setting, is_set, way_out in _REFUSALS:
        if is_set(given):
            raise ValueError(
                f"{setting} needs all rows in one place, so it cannot be used on Dask. "
                f"{way_out}, or call compute() on the data if it fits in memory."
            )
