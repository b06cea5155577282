"""The guide: the caller's model or a built-in one, trained on some of the rows."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import ensemble
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags, safe_sqr

from ..._data.features.encoder import TableEncoder
from ..._data.tables import count_rows, take_rows
from ..._subset.weights import may_take_weights, weight_parameter
from ..._utils.random import seeded
from ..._utils.typing import Floats, Ints
from .tasks import Classification, MultiLabel, Task, confidence_of

_TREES = {"max_iter": 40, "max_depth": 4, "early_stopping": False, "random_state": 0}
"""Few and shallow trees, since a guide is trained many times, mostly on few rows."""


def check_guide(guide: Any) -> None:
    """Refuse anything but None, "linear", "trees", a classifier or a regressor."""
    is_instance = hasattr(guide, "__sklearn_tags__") and not isinstance(guide, type)
    if is_instance and (is_classifier(guide) or is_regressor(guide)):
        return
    if guide not in (None, "linear", "trees"):
        raise (ValueError if isinstance(guide, str) else TypeError)(
            "guide must be None or an instance of a scikit-learn classifier or "
            f"regressor, such as LogisticRegression(), or 'trees'; got {guide!r}."
        )


def built_in_model(name: str, has_classes: bool) -> Any:
    """Return the "linear" model or the "trees" that follow ``TableEncoder(name)``."""
    if name == "linear":
        return LogisticRegression(max_iter=10_000) if has_classes else Ridge()
    if has_classes:
        return ensemble.HistGradientBoostingClassifier(**_TREES)
    return ensemble.HistGradientBoostingRegressor(**_TREES)


class Guide:
    """A model together with the candidates that it is trained on and asked about.

    Attributes
    ----------
    task : Task
        The candidates' target.
    features : matrix
        The candidates, encoded for a linear model.
    """

    def __init__(
        self, model: Any, X: Any, task: Task, rng: np.random.Generator
    ) -> None:
        self.task, self.features = task, TableEncoder("linear", rng).fit_transform(X)
        self._has_classes, self._rng = isinstance(task, Classification), rng
        self._is_built_in = model is None or isinstance(model, str)
        if self._is_built_in:
            model, X = self._built_in(model or "linear", X, rng)
        if isinstance(task, MultiLabel):
            model = _for_many_labels(model)
        self._X, self._model = X, seeded(clone(model), int(rng.integers(2**31)))
        for path in self._model.get_params():
            if path.endswith("decision_function_shape"):  # an SVM's column per class
                self._model.set_params(**{path: "ovr"})

    def _built_in(self, name: str, X: Any, rng: np.random.Generator) -> tuple[Any, Any]:
        """Return a built-in model, and the candidates encoded for it."""
        model = built_in_model(name, self._has_classes)
        if name == "trees":
            return model, TableEncoder("trees", rng).fit_transform(X)
        # Ridge solves the normal equations, for which float32 is too coarse.
        features = self.features if self._has_classes else self.features.astype(float)
        is_text = sparse.issparse(X) and sparse.issparse(features)
        if is_text or isinstance(self.task, MultiLabel):
            # Rare words and rare labels need more regularisation: what the models have
            # by default on rows of length 1, such as TF-IDF. It also lets Ridge's
            # sparse solver stop early.
            penalty = float(safe_sqr(features).sum()) / features.shape[0] or 1.0
            for_ridge = {"alpha": penalty, "tol": 1e-2}
            model.set_params(**{"C": 1 / penalty} if self._has_classes else for_ridge)
        return model, features

    def decision_scores(
        self, train: Ints, test: Ints | None = None, weights: Floats | None = None
    ) -> Floats:
        """Train a clone on some rows, and return its scores for others, or for all."""
        task, X = self.task, self._X if test is None else take_rows(self._X, test)
        if (task.y[train] == task.y[train[:1]]).all():  # few models can fit one class
            return np.tile(1.0 * task.targets[train[0]], (count_rows(X), 1))
        try:
            if self._has_classes:
                scores = self._classify(train, weights, X, as_predicted=test is None)
            else:
                model = self._fit(train, task.y[train], weights)
                scores = task.decision_scores(model, X)
        except Exception as error:
            raise ValueError(
                f"guide failed on {len(train)} rows of X with {type(error).__name__}: "
                f"{error}\nIt gets X as you gave it, so put any encoding in a pipeline "
                "with it, or raise k if it needs more rows. guide=None reads any table."
            ) from error
        if not np.isfinite(scores).all():
            raise ValueError(
                f"guide predicted NaN or infinity after a fit on {len(train)} rows. "
                "Scale its features, or use guide=None."
            )
        return scores

    def _classify(
        self, train: Ints, weights: Floats | None, X: Any, as_predicted: bool
    ) -> Floats:
        """Return a score for every class, the lowest for those not in ``train``.

        With ``as_predicted``, the class that ``predict`` names comes first, so that the
        scores follow a model with a threshold of its own.
        """
        y = self.task.y[train]
        seen, numbers = np.unique(self.task.classes[train], return_inverse=True)
        try:  # on the caller's labels first, since class_weight may name them
            model = self._fit(train, y, weights)
        except ValueError:  # XGBoost takes only 0, 1, 2 and so on, with none left out
            model = self._fit(train, y := numbers, weights)
        own = confidence_of(model, X, as_log_odds=True)
        if own is None or (as_predicted and not self._is_built_in):
            predicted = np.ravel(model.predict(X))[:, None] == np.unique(y)
            own = 1.0 * predicted if own is None else own
            own = np.where(predicted, own.max(axis=1, keepdims=True) + 1e-6, own)
        scores = np.full((len(own), self.task.n_columns), own.min())
        scores[:, seen] = own
        return scores

    def _fit(self, rows: Ints, y: np.ndarray, weights: Floats | None) -> Any:
        """Train a clone. If it takes no weights, rows are repeated in proportion."""
        if weights is not None and np.ptp(weights):
            weights, model = weights / weights.mean(), clone(self._model)
            if may_take_weights(model):
                # Only a trial tells whether they reach a step that takes them.
                with suppress(TypeError, ValueError):
                    params = {weight_parameter(model): weights}
                    model.fit(take_rows(self._X, rows), y, **params)
                    return model
            copies = (weights + self._rng.random(len(rows))).astype(np.intp)
            rows, y = rows.repeat(copies), y.repeat(copies, axis=0)
        with warnings.catch_warnings():  # a subset has few rows of a class, or none
            warnings.filterwarnings("ignore", "The number of unique classes|Label not ")
            (model := clone(self._model)).fit(take_rows(self._X, rows), y)
        return model


def _for_many_labels(model: Any) -> Any:
    """Return the model, or a copy for each label if it predicts only one."""
    tags = get_tags(model[-1] if hasattr(model, "steps") else model)
    if is_classifier(model):
        return model if tags.classifier_tags.multi_label else OneVsRestClassifier(model)
    return model if tags.target_tags.multi_output else MultiOutputRegressor(model)
