"""The model that judges a subset, for any table of numbers, dates and labels."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from .._utils.typing import Floats, Ints
from .pool import Pool

MOST_LABELS = 100  # of one column; rarer ones share a feature


class Judge:
    """Trains on some rows of a pool, and finds its loss on each of some others."""

    def __init__(self, pool: Pool, model: str) -> None:
        X, y = pool.features_and_target()
        self._X = np.column_stack([_as_floats(X[name]) for name in X])
        self._y, self._has_classes = _as_floats(y), pool.has_classes
        trees = {"n_estimators": 40, "max_depth": 4, "random_state": 0}
        learner = {
            ("linear", True): LogisticRegression(max_iter=1000),
            ("linear", False): Ridge(),
            ("trees", True): GradientBoostingClassifier(**trees),
            ("trees", False): GradientBoostingRegressor(**trees),
        }[model, pool.has_classes]
        scale = make_pipeline(
            SimpleImputer(strategy="median", keep_empty_features=True), StandardScaler()
        )
        encoder = make_column_transformer(
            (scale, [X[name].dtype.kind != "O" for name in X]),
            remainder=OneHotEncoder(
                handle_unknown="ignore", max_categories=MOST_LABELS
            ),
        )
        self._model = make_pipeline(encoder, learner)
        measure = "Accuracy" if pool.has_classes else "Mean absolute error"
        self.description = f"{measure} of {type(learner).__name__}"

    def losses(self, train: Ints, test: Ints) -> Floats:
        """Return each test row's absolute error or, for classes, 1 if it is wrong."""
        predicted = self._y[train[0]]  # all there is to say if the draw has one class
        if np.ptp(self._y[train]):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.filterwarnings("ignore", "The number of unique classes")
                model = clone(self._model).fit(self._X[train], self._y[train])
            predicted = model.predict(self._X[test])
        errors = np.abs(predicted - self._y[test])
        return np.sign(errors) if self._has_classes else errors


def _as_floats(column: Any) -> Floats:
    if column.dtype.kind == "O":
        return pd.Categorical(column).codes.astype(float)
    return np.where(column.isna(), np.nan, pd.to_numeric(column).astype(float))
