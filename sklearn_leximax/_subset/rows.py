"""The rows that a subset estimator trains on, whichever sampler draws them."""

from traceback import walk_stack
from typing import Any, NamedTuple

import numpy as np

from .._data.columns import read_column
from .._data.tables import (
    as_table,
    count_columns,
    count_rows,
    flatten,
    is_dict,
    is_table,
    take_rows,
)
from .._samplers.base import BaseSampler
from .._steps.inputs import read_ineligible
from .._utils.parameters import check_parameters, resolve_k
from .._utils.typing import Floats, Ints, Mask
from .._utils.warn import warn


class Subset(NamedTuple):
    """The rows that were drawn, with those of ``already``."""

    X: Any
    y: Any
    rows: Ints
    free: Mask  # the rows of the pool that could be drawn


def draw_subset(
    sampler: Any, X: Any, y: Any, weightless: Mask, params: dict[str, Any]
) -> Subset:
    """Fit the sampler, for which a row of zero weight is an excluded one."""
    n_rows = count_rows(X)
    exclude, already = params.get("exclude"), params.get("already")
    _warn_of_positions_in_folds(exclude=exclude, already=already)
    ineligible, already = read_ineligible(exclude, already, n_rows)
    free, already = ~weightless, already[~weightless[already]]
    free[ineligible] = False
    if weightless.any() and not free.any():
        raise ValueError(
            "sample_weight is zero for every row that may be drawn. Give some of them "
            "a weight above zero."
        )

    shown = np.ones(n_rows, dtype=bool)
    if not isinstance(sampler, BaseSampler):  # which cannot exclude rows
        shown = free
        params = {name: params[name] for name in params.keys() - {"exclude", "already"}}
    elif weightless.any():
        _fit_k_to(sampler, int(free.sum()), n_rows - len(ineligible), n_rows)
        had = np.isin(np.arange(n_rows), already)
        params = params | {"exclude": ~free & ~had, "already": had}
        if getattr(sampler, "together", None) is not None:
            shown = ~weightless  # to exclude a row would be to lose its whole unit
    X_new, y_new = _resample_among(shown, sampler, X, y, params)
    if not len(already):
        return Subset(X_new, y_new, sampler.sample_indices_, free)
    rows = np.sort(np.append(already, sampler.sample_indices_))
    return Subset(take_rows(X, rows), take_rows(y, rows), rows, free)


def take_params(params: Any, rows: Ints, n_rows: int) -> dict[str, Any]:
    """Take these rows of each parameter that has an entry for every row."""
    taken = dict(params)
    for name, value in params.items():
        if is_table(value) and count_rows(table := as_table(value, name)) == n_rows:
            taken[name] = take_rows(table, rows)
    return taken


def marginals_of(subset: Subset, sampler: Any) -> Floats:
    """Return the chance that each row of the subset had. That of ``already`` is 1."""
    marginals = _fitted(sampler, "marginals_", "for reweight=True")
    chances = np.where(subset.free, marginals, 1)
    if n_lost := np.count_nonzero(chances < 1e-9):
        warn(
            f"{n_lost} of {len(chances)} rows have no chance of being drawn, so "
            "reweight=True cannot restore their share. Raise the sampler's epsilon."
        )
    return chances[subset.rows]


def warn_of_lost_classes(y: Any, subset: Subset) -> None:
    if count_columns(y := flatten(y)) is not None:
        return
    classes = read_column("y", y)
    lost = np.zeros(len(classes.values), dtype=bool)
    lost[classes.codes[subset.free]] = True
    lost[classes.codes[subset.rows]] = False
    if lost.any():
        warn(
            f"The subset of {len(subset.rows)} rows has none of the classes "
            f"{classes.values[lost].tolist()!r:.200}, so the model cannot predict "
            "them. Raise the sampler's k, or lower its epsilon."
        )


def _fit_k_to(sampler: Any, n_free: int, n_allowed: int, n_rows: int) -> None:
    """Take every free row if it is only the zero weights that leave fewer than k."""
    check_parameters(k=sampler.k)
    k = resolve_k(sampler.k, n_rows)
    sampler.set_params(k=min(k, n_free) if k <= n_allowed else k)


def _resample_among(
    shown: Mask, sampler: Any, X: Any, y: Any, params: dict[str, Any]
) -> tuple[Any, Any]:
    """Fit the sampler on some rows, and restate its results for all of them."""
    rows, hides = np.flatnonzero(shown), not shown.all()
    if hides:
        X, y = take_rows(X, rows), take_rows(y, rows)
        params = take_params(params, rows, len(shown))
        if is_dict(columns := params.get("sensitive_features")):
            params["sensitive_features"] = take_params(columns, rows, len(shown))
    resampled = sampler.fit_resample(X, y, **params)
    drawn = _fitted(sampler, "sample_indices_", "to say which rows it drew")
    if hides:
        sampler.sample_indices_ = rows[drawn]
        if hasattr(sampler, "marginals_"):
            sampler.marginals_ = np.bincount(rows, sampler.marginals_, len(shown))
    return resampled


def _fitted(sampler: Any, attribute: str, purpose: str) -> Any:
    if not hasattr(sampler, attribute):
        raise TypeError(
            f"sampler must set {attribute} {purpose}, as LeximaxSampler does; got "
            f"{sampler!r}."
        )
    return getattr(sampler, attribute)


def _warn_of_positions_in_folds(**rules: Any) -> None:
    """Warn of positions in the whole table, which a search hands to each fold as is.

    Only the call stack shows that X is a fold.
    """
    for name, rows in rules.items():
        if rows is not None and np.asarray(rows).dtype.kind in "iu" and _in_a_fold():
            warn(
                f"{name} holds positions, which name other rows in each fold of a "
                "search or a cross-validation. Give a mask of booleans instead."
            )


def _in_a_fold() -> bool:
    callers = (frame.f_globals.get("__name__") for frame, _ in walk_stack(None))
    return "sklearn.model_selection._validation" in callers
