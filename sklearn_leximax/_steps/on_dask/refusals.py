"""What cannot be done chunk by chunk, and what to do instead."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

# What to use instead. For any other setting, the way out is to do without it.
_WAYS_OUT = {
    "within": "Use within='random'",
    "rounding": "Use rounding='srinivasan'",
    "method": "Use method='srinivasan'",
    "A transformer as groups": "Give a function that returns a Dask collection",
}


def check_supported(parameters: Mapping[str, Any]) -> None:
    """Refuse the first of an estimator's parameters that needs all rows at once."""
    given: Mapping[str, Any] = defaultdict(lambda: None, parameters)
    is_strict = given["mode"] == "strict-significant" and not given["parity"]
    is_set = {  # by the name that the message gives the setting
        "integer=True": given["integer"],
        "constraints": given["constraints"] is not None,
        "mode='strict-significant' with epsilon above 0": (
            is_strict and np.any(given["epsilon"])
        ),
        "solver='cvxpy'": given["solver"] == "cvxpy",
        "together": given["together"] is not None,
        "max_per": given["max_per"],
        "cost": given["cost"] is not None,
        "within='spread'": given["within"] == "spread",
        "within='typical'": given["within"] == "typical",
        "rounding='balanced'": given["rounding"] == "balanced",
        "method='balanced'": given["method"] == "balanced",
        "A transformer as groups": hasattr(given["groups"], "fit_transform"),
    }
    for setting in filter(is_set.get, is_set):
        way_out = _WAYS_OUT.get(setting.partition("=")[0], f"Fit without {setting}")
        raise ValueError(
            f"{setting} needs all rows in one place, so it cannot be used on Dask. "
            f"{way_out}, or call compute() on the data if it fits in memory."
        )
