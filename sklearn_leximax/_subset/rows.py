"""The rows that a subset estimator trains on, whichever sampler draws them.

The estimator keeps some rows out of the draw for reasons of its own: those of zero
weight, and those that it holds out for calibration. Our samplers are told to exclude
them. A sampler of another library has no ``exclude``, so it is shown the other rows
only, and its results are then restated as positions in the whole pool.
"""

from typing import Any, NamedTuple

import numpy as np

from .._data.columns import Column
from .._data.tables import as_table, count_rows, is_dict, is_table, take_rows
from .._samplers.base import BaseSampler
from .._steps.backend import backend_for
from .._steps.fit.checks import warn_of_labels
from .._steps.inputs import Inputs
from .._steps.rules import read_rules
from .._utils.parameters import check_parameters, is_int
from .._utils.random import as_generator
from .._utils.typing import Floats, Ints, Mask
from .._utils.warn import warn
from .calibration import hold_out

SAMPLER_PARAMS = "sensitive_features", "exclude", "already"


class Subset(NamedTuple):
    """The rows that were drawn, together with those of ``already``."""

    X: Any
    y: Any
    rows: Ints
    free: Mask  # the rows of the pool that could be drawn
    held: Ints  # the rows that were held out for calibration

    @property
    def pool(self) -> Ints:
        """The rows that count: all but those excluded or of zero weight."""
        return np.union1d(np.flatnonzero(self.free), np.append(self.rows, self.held))


def draw_subset(
    sampler: Any, X: Any, y: Any, weightless: Mask, params: Any, to_calibrate: Any
) -> Subset:
    """Fit the sampler with ``params``, and return the rows to train on.

    ``to_calibrate`` is None, or else y as a `Column` if rows are to be held out.
    """
    n_rows = count_rows(X)
    own = sampler.get_params(deep=False) if isinstance(sampler, BaseSampler) else {}
    check_parameters(**own)
    features, exclude, already = map(params.get, SAMPLER_PARAMS)
    inputs = Inputs(X, y, features, exclude, already, backend_for(X))
    rules = read_rules(inputs, n_rows, own.get("together"), cost=own.get("cost"))
    free, already = ~weightless, rules.already[~weightless[rules.already]]
    free[rules.ineligible] = False
    if weightless.any() and not free.any():
        raise ValueError(
            "sample_weight is zero for every row that may be drawn. Give some of them "
            "a weight above zero."
        )
    # These are numbers of rows, or amounts of cost if the sampler has a budget.
    k = min(rules.resolve_k(sampler.k), rules.size_of(free.nonzero()[0])) if own else 0

    held: Ints = np.empty(0, dtype=np.intp)
    if to_calibrate is not None:
        spare = 1 - k / max(rules.size_of(free.nonzero()[0]), 1)
        rng = as_generator(getattr(sampler, "random_state", None))
        held = hold_out(to_calibrate.codes, free, rules.units, spare, rng)
        free[held] = False
        if k > (left := rules.size_of(free.nonzero()[0])):
            k = left
            warn(
                f"calibrate=True holds out {len(held)} rows, so the subset is all the "
                f"others, which is less than k={sampler.k}. Lower k."
            )

    shown, sets_aside = np.ones(n_rows, dtype=bool), weightless.any() or len(held)
    if sets_aside or not own:  # then the sampler never sees the caller's own masks
        warn_of_labels("exclude", inputs.exclude, X, "X")
        warn_of_labels("already", inputs.already, X, "X")
    if not own:
        shown = free
        params = {name: params[name] for name in params.keys() - {"exclude", "already"}}
    elif sets_aside:
        had = np.isin(np.arange(n_rows), already)
        params = params | {"exclude": ~free & ~had, "already": had}
        if rules.units is not None:
            shown = ~weightless  # to exclude a row would be to lose its whole unit
        # A budget with a fraction can only be given as a share of the total.
        sampler.k = k if is_int(k) else min(k / rules.size_of(shown.nonzero()[0]), 1.0)
    X_new, y_new = _resample_among(shown, sampler, X, y, params)
    if not len(already):
        return Subset(X_new, y_new, sampler.sample_indices_, free, held)
    rows = np.sort(np.append(already, sampler.sample_indices_))
    return Subset(take_rows(X, rows), take_rows(y, rows), rows, free, held)


def take_params(params: Any, rows: Ints, n_rows: int) -> dict[str, Any]:
    """Take these rows of each parameter that has an entry for every row."""
    taken = dict(params)
    for name, value in params.items():
        if is_table(value) and count_rows(table := as_table(value, name)) == n_rows:
            taken[name] = take_rows(table, rows)
    return taken


def marginals_of(subset: Subset, sampler: Any) -> Floats:
    """Return each subset row's inclusion probability. That of ``already`` is 1."""
    marginals = _fitted(sampler, "marginals_", "for reweight=True")
    marginals = np.where(subset.free, marginals, 1)
    if n_lost := np.count_nonzero(marginals < 1e-9):
        warn(
            f"{n_lost} of {len(marginals)} rows have no chance of being drawn, so "
            "reweight=True cannot restore their share. Raise the sampler's epsilon."
        )
    return marginals[subset.rows]


def warn_of_lost_classes(classes: Column, subset: Subset) -> None:
    """Warn of the classes that could have been drawn, but were not."""
    lost = np.setdiff1d(classes.codes[subset.free], classes.codes[subset.rows])
    if len(lost):
        warn(
            f"The subset of {len(subset.rows)} rows has none of the classes "
            f"{classes.values[lost].tolist()!r:.200}, so the model cannot predict "
            "them. Raise the sampler's k, or lower its epsilon."
        )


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
    """Return an attribute that a sampler of another library may fail to set."""
    if not hasattr(sampler, attribute):
        raise TypeError(
            f"sampler must set {attribute} {purpose}, as LeximaxSampler does; got "
            f"{sampler!r}."
        )
    return getattr(sampler, attribute)
