"""Handing row weights to a model, also to one whose ``fit`` takes none.

Bagging gives a bootstrap sample as integer weights to any estimator whose ``fit`` has
``sample_weight``. A subset estimator always has, even around a model that does not. So
for such a model the weights are turned back into repeated rows.
"""

from inspect import Parameter, signature
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._data.tables import (
    as_table,
    check_length,
    count_columns,
    flatten,
    is_table,
    take_rows,
)
from .._utils.typing import Mask
from .rows import Subset, take_params

MAX_REPEATS = 100
"""Integer weights with a larger mean are amounts, and not a bootstrap's counts."""


def weight_parameter(estimator: Any) -> str:
    """Return the name under which ``fit`` hands weights to the final model."""
    if isinstance(estimator, Pipeline) and not get_config()["enable_metadata_routing"]:
        name, last_step = estimator.steps[-1]
        return f"{name}__{weight_parameter(last_step)}"
    return "sample_weight"


def may_take_weights(estimator: Any) -> bool:
    """Tell whether the final model's ``fit`` has ``sample_weight`` or ``**params``."""
    return any(
        parameter.name == "sample_weight" or parameter.kind is Parameter.VAR_KEYWORD
        for parameter in signature(_final_model(estimator).fit).parameters.values()
    )


def read_weights(weights: Any, n_rows: int) -> tuple[Any, Mask]:
    """Return the weights, flat if they were one column, and which rows have none."""
    if is_table(weights):
        weights = flatten(as_table(weights, "sample_weight"))
        check_length(weights, n_rows, "sample_weight")
        if count_columns(weights) is None:
            return weights, np.asarray(weights) == 0
    return weights, np.zeros(n_rows, dtype=bool)


def fit_clone(estimator: Any, subset: Subset, params: dict[str, Any]) -> Any:
    """Fit a clone. If it takes no weights, a row of weight 2 is given to it twice."""
    name, final = weight_parameter(estimator), _final_model(estimator)
    if params.get(name) is None or has_fit_parameter(final, "sample_weight"):
        return _fit(estimator, subset.X, subset.y, params)
    counts = np.asarray(params[name], dtype=float)
    are_counts = counts.ndim == 1 and (counts == np.abs(np.round(counts))).all()
    repeatable = are_counts and counts.mean() <= MAX_REPEATS
    if may_take_weights(estimator):
        try:  # only a trial tells whether ``**params`` reach a model that takes them
            return _fit(estimator, subset.X, subset.y, params)
        except (TypeError, ValueError):
            if not repeatable:
                raise
    if not repeatable:
        raise TypeError(
            f"{final!r} takes no sample_weight, so the weights must be small whole "
            "numbers, which repeat rows. Fit without them, or use another estimator."
        )
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    params = take_params(params, rows, len(counts))
    del params[name]
    return _fit(estimator, take_rows(subset.X, rows), take_rows(subset.y, rows), params)


def _fit(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> Any:
    """Return a fitted clone, even of a model whose ``fit`` returns nothing."""
    (twin := clone(estimator)).fit(X, y, **params)
    return twin


def _final_model(estimator: Any) -> Any:
    """Return the last step of a pipeline, however deeply it is nested."""
    return _final_model(estimator[-1]) if isinstance(estimator, Pipeline) else estimator
