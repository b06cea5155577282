"""The values of ``--method``: a sampler for each, and the options that it takes.

The command line is read before any slow import, so samplers are named here and are
looked up only when one is needed.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .pool import FilePool


class MethodEntry(NamedTuple):
    """One ``--method``.

    ``options`` are those that it takes, of the ones that not every method does.
    ``settings`` are where it differs from the sampler's defaults. ``features`` says
    what it reads besides the named columns: nothing, all columns for a model of the
    target, or the columns that say which rows are alike.
    """

    sampler: str
    summary: str
    options: tuple[str, ...]
    settings: Mapping[str, Any] = {}
    features: str | None = None


METHODS = {
    "balance": MethodEntry(
        "LeximaxSampler",
        "gives each group as many rows as it can",
        ("epsilon", "together", "max_per", "cost"),
        {"epsilon": 0.0, "rounding": "balanced"},
    ),
    "quota": MethodEntry(
        "QuotaSampler",
        "mirrors the file or --shares",
        ("shares", "together", "max_per", "cost"),
    ),
    "guided": MethodEntry(
        "GuidedSampler",
        "picks rows that train a model for every group",
        ("epsilon", "guide", "together", "max_per"),
        features="model",
    ),
    "coverage": MethodEntry(
        "CoverageSampler",
        "picks rows that stand for all the others, with no labels",
        ("epsilon", "max_per"),
        features="distances",
    ),
    "evaluation": MethodEntry(
        "EvaluationSampler",
        "picks a test set that measures every group",
        ("epsilon", "weight_column"),
    ),
}


def make_sampler(method: str, pool: "FilePool", **parameters: Any) -> Any:
    """Return the sampler of a method, with these parameters where they are not None."""
    entry = METHODS[method]
    columns = pool.groups if entry.features == "model" else pool.groups_and_classes()[0]
    sampler = getattr(import_module("sklearn_leximax"), entry.sampler)(columns or None)
    if method == "balance":
        parameters["parity"] = pool.has_classes
    given = {name: value for name, value in parameters.items() if value is not None}
    return sampler.set_params(**{**entry.settings, **given})


def fit_sampler(
    method: str, sampler: Any, pool: "FilePool", already: Any = None
) -> Any:
    """Fit a method's sampler on the pool, and return it."""
    if METHODS[method].features != "model":
        y = pool.groups_and_classes()[1]
        X = pool.frame if y is None else pool.frame.drop(columns=pool.target)
        if pool.vectors:  # in X, the columns that make groups would be features too
            pool.check_vectors()
            columns = dict(X.drop(columns=pool.vectors)) or None
            sampler.set_params(groups=None)
            return sampler.fit(
                X[pool.vectors], y, sensitive_features=columns, already=already
            )
        return sampler.fit(X, y, already=already)
    X, y = pool.features_and_target()
    if pool.has_classes or pool.has_tags:
        return sampler.fit(X, y, already=already)

    from sklearn.dummy import DummyRegressor

    from .. import SubsetRegressor

    # By itself, the sampler would take integers such as ages for classes.
    model = SubsetRegressor(DummyRegressor(), sampler)
    return model.fit(X, y, already=already).sampler_
