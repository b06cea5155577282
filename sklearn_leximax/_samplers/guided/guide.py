"""The caller's model, or the default one, fitted on chosen rows of the candidates."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.linear_model import LogisticRegression, Ridge

from ..._data.columns import kind_of, read_column
from ..._data.features import Points, embed, is_embedding
from ..._data.tables import take_column, take_rows
from ..._subset.weights import may_take_weights, weight_parameter
from ..._utils.typing import Floats, Ints, Matrix
from .tasks import Classification, Regression, Task

_MOST_DEVIATIONS = 6


def check_guide(guide: Any) -> None:
    is_instance = hasattr(guide, "__sklearn_tags__") and not isinstance(guide, type)
    if guide is not None and not (
        is_instance and (is_classifier(guide) or is_regressor(guide))
    ):
        raise TypeError(
            "guide must be None or an instance of a scikit-learn classifier or "
            f"regressor, such as LogisticRegression(); got {guide!r}."
        )


class Guide:
    """``points`` keep the distances between rows, and ``features`` are standardised."""

    def __init__(
        self, model: Any, X: Any, y: Any, has_classes: bool, rng: np.random.Generator
    ) -> None:
        self.points = _without_outliers(embed(X, rng))
        self.features = _standardised(self.points)
        self.y, self._rng = _read_target(y), rng
        self.task: Task = Classification(self.y) if has_classes else Regression(self.y)
        if model is None:
            X = _scaled(X) if sparse.issparse(X) else self.features
            if has_classes:  # by their numbers, since a label may be a fraction
                self.task = Classification(self.task.classes)
                model = LogisticRegression(tol=1e-3, max_iter=10_000)
            else:
                model, X = Ridge(), X.astype(float)
        self._X, self._model = X, clone(model)
        for path, value in self._model.get_params().items():
            name = path.rpartition("__")[2]
            if name == "random_state" and value is None:
                self._model.set_params(**{path: int(rng.integers(2**31))})
            elif name == "decision_function_shape":  # a margin for each class
                self._model.set_params(**{path: "ovr"})

    def respond(
        self, train: Ints, test: Ints | None = None, weights: Floats | None = None
    ) -> Floats:
        """Fit a clone on some rows, and return its response to others, or to all."""
        X = self._X if test is None else take_rows(self._X, test)
        y = self.task.y
        if (y[train] == y[train[0]]).all():
            return self.task.respond_with(
                y[train[:1]].repeat(len(y if test is None else test))
            )
        try:
            model = self._fit(train, weights)
            response = self.task.respond(model, X, as_predicted=test is None)
        except Exception as error:
            raise ValueError(
                f"guide failed on {len(train)} rows of X with {type(error).__name__}: "
                f"{error}\nIt gets X as you gave it, so put any encoding in a pipeline "
                "with it, or raise k if it needs more rows. guide=None reads any table."
            ) from error
        if not np.isfinite(response).all():
            raise ValueError(
                f"guide predicted NaN or infinity after a fit on {len(train)} rows. "
                "Scale its features, or use guide=None."
            )
        return response

    def _fit(self, rows: Ints, weights: Floats | None) -> Any:
        """Weigh the rows if the model can, and else repeat them."""
        model, y = clone(self._model), self.task.y
        if weights is not None:
            weights = weights / weights.mean()
            if may_take_weights(model):
                try:  # only a trial tells whether they reach a step that takes them
                    params = {weight_parameter(model): weights}
                    model.fit(take_rows(self._X, rows), y[rows], **params)
                    return model
                except (TypeError, ValueError):
                    model = clone(self._model)
            rows = rows.repeat((weights + self._rng.random(len(rows))).astype(np.intp))
        model.fit(take_rows(self._X, rows), y[rows])
        return model


def _read_target(y: Any) -> np.ndarray:
    """Return numbers, flags or strings, which every model takes."""
    column = read_column("y", take_column(y, 0))
    kind, values = kind_of(column.values), np.array(column.values.tolist())
    if kind == "times" or values.dtype == object:
        values = column.values.astype(float if kind == "numbers" else str)
    return values[column.codes]


def _without_outliers(points: Points) -> Points:
    """Pull in the values that lie so far out as to set a column's scale alone."""
    low, high = np.quantile(points[:: len(points) // 5000 + 1], [0.01, 0.99], axis=0)
    reach = np.where(high > low, _MOST_DEVIATIONS * (high - low), np.inf)
    return points.clip(low - reach, high + reach).astype(points.dtype)


def _standardised(points: Points) -> Points:
    """Scale each column alone, or all alike if they seem to be an embedding."""
    spreads = points.std(axis=0, dtype=float)
    centred = points - points.mean(axis=0, dtype=float)
    if is_embedding(spreads[spreads > 0], np.min):
        return (centred / np.sqrt(np.mean(spreads**2))).astype(points.dtype)
    centred /= np.where(spreads > 0, spreads, 1)
    return centred.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS).astype(points.dtype)


def _scaled(X: Any) -> Matrix:
    """Divide each column by the geometric mean of its entries. A gap counts as 0."""
    matrix = sparse.csr_array(X.reshape((X.shape[0], -1)), dtype=float, copy=True)
    matrix.data[~np.isfinite(matrix.data)] = 0
    matrix.eliminate_zeros()
    at = matrix.indices
    logs = np.bincount(at, np.log(np.abs(matrix.data)))[at] / np.bincount(at)[at]
    matrix.data = (matrix.data / np.exp(logs)).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    return matrix
