"""What the two subset estimators share: draw rows, fit a model, delegate to it."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    UNUSED,
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from .._base import Estimator
from .._data.columns import Column, read_column
from .._data.tables import as_table, check_length, count_columns, count_rows, flatten
from .._model_selection.handover import as_target, encode_tags, has_other_columns
from .._samplers.base import BaseSampler, clone_for
from .._samplers.leximax import LeximaxSampler
from .._steps.groups import Kind
from .._utils.parameters import check_parameters, is_int
from .._utils.warn import warn
from .calibration import calibrate
from .rows import (
    SAMPLER_PARAMS,
    draw_subset,
    marginals_of,
    take_params,
    warn_of_lost_classes,
)
from .weights import fit_clone, may_take_weights, read_weights, weight_parameter

_PREDICTORS = "predict", "predict_proba", "predict_log_proba", "decision_function"
ROUTED_METHODS = "fit", *_PREDICTORS, "score"


def _delegated(name: str) -> Any:
    """Make a method that exists when the model has it, and calls the fitted model's."""

    def method(self: "BaseSubsetEstimator", X: Any, **params: Any) -> Any:
        return self._call(name, X, **params)

    method.__name__ = method.__qualname__ = name
    method.__doc__ = f"Return the fitted estimator's ``{name}(X, **params)``."
    return available_if(lambda self: self._has(name))(method)


def _attribute(name: str) -> Any:
    """Make a property that exists when the fitted model has that attribute."""
    doc = f"The fitted estimator's ``{name}``."
    return property(lambda self: getattr(self.estimator_, name), doc=doc)


class BaseSubsetEstimator(MetaEstimatorMixin, Estimator):
    """A model that is fitted on the rows that a sampler draws."""

    # The weights are the inner estimator's to request.
    __metadata_request__fit: ClassVar = {"sample_weight": UNUSED}
    __metadata_request__score: ClassVar = {"sample_weight": UNUSED}

    _target_kind: ClassVar[Kind]
    calibrate = False  # a parameter of the classifier only

    def __init__(
        self, estimator: Any, sampler: Any = None, *, reweight: bool = False
    ) -> None:
        self.estimator = estimator
        self.sampler = sampler
        self.reweight = reweight

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get parameters, also those of the default sampler.

        Bagging and boosting look here for every ``random_state`` that they must set.

        Parameters
        ----------
        deep : bool, default=True
            Include the parameters of the estimator and the sampler.

        Returns
        -------
        params : dict
            The parameters' values, by name.
        """
        default = LeximaxSampler().get_params() if deep and self.sampler is None else {}
        nested = {f"sampler__{name}": value for name, value in default.items()}
        return super().get_params(deep) | nested

    def set_params(self, **params: Any) -> Self:
        """Set parameters, also those of the default sampler, as ``sampler__k``.

        Parameters
        ----------
        **params : dict
            The parameters' new values.

        Returns
        -------
        self : estimator
            This estimator.
        """
        nested = any(name.startswith("sampler__") for name in params)
        if nested and params.get("sampler", self.sampler) is None:
            params["sampler"] = LeximaxSampler()
        return super().set_params(**params)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Draw a subset of the rows, and fit the estimator on it.

        Parameters
        ----------
        X : data frame, array, sparse matrix or list, of length n_samples
            The pool of training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The target. It may be missing on rows in ``exclude``. A column of tags
            reaches the estimator as a 0/1 matrix, with a column for each of `classes_`.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for the estimator. Rows of zero weight are not drawn. Other weights
            have no say in the draw, except that a ``CoverageSampler`` gets them too. If
            the estimator takes no weights, integers repeat rows, so it can be bagged.
        **params : dict
            ``sensitive_features``, ``exclude`` and ``already`` go to the sampler and
            the rest to the estimator, unless metadata routing says otherwise. Whatever
            has one entry for each row is subset with the rows. The estimator is fitted
            on the rows of ``already`` as well as on those drawn.

        Returns
        -------
        self : estimator
            The fitted estimator.
        """
        self._check_params()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        X, y = as_table(X, "X"), as_table(y, "y")
        check_length(y, n_rows := count_rows(X), "y")
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        for_sampler, for_estimator = self._split_params(params)
        name = weight_parameter(self.estimator)
        weights, weightless = read_weights(for_estimator.get(name), n_rows)
        if weights is not None:
            for_estimator[name] = weights

        sampler = clone_for(self._sampler(), self._target_kind)
        self._warn_of_positions(X, for_sampler)
        target, tags = encode_tags(y)
        classes = self._read_classes(target)
        to_calibrate = classes if self.calibrate else None
        subset = draw_subset(sampler, X, y, weightless, for_sampler, to_calibrate)
        if classes is not None:
            warn_of_lost_classes(classes, subset)
        target = subset.y if tags is None else target[subset.rows]
        subset = subset._replace(y=as_target(target, tags))
        for_estimator = take_params(for_estimator, subset.rows, n_rows)
        if self.reweight:
            given = 1 if weights is None else np.asarray(for_estimator[name])
            for_estimator[name] = given / marginals_of(subset, sampler)
        estimator = fit_clone(self.estimator, subset, for_estimator)
        _try_a_row_with_nan(estimator, X)
        fitted = {"sampler_": sampler, "estimator_": estimator, "_tags_": tags}
        if to_calibrate is not None:
            fitted["calibration_indices_"] = subset.held
            fitted["_calibration_"] = calibrate(
                estimator, X, to_calibrate, weights, subset.held, subset.pool
            )
        self._replace_fit([], **fitted)  # the columns are the estimator's to record
        return self

    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    predict_log_proba = _delegated("predict_log_proba")
    predict_joint_log_proba = _delegated("predict_joint_log_proba")
    decision_function = _delegated("decision_function")
    score_samples = _delegated("score_samples")
    staged_predict = _delegated("staged_predict")
    staged_predict_proba = _delegated("staged_predict_proba")
    staged_decision_function = _delegated("staged_decision_function")

    def score(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> float:
        """Return the fitted estimator's score on all the rows given.

        Parameters
        ----------
        X : data frame, array, sparse matrix or list, of length n_samples
            The rows to score.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.
        **params : dict
            Passed on to the estimator's ``score``.

        Returns
        -------
        score : float
            The estimator's own score.
        """
        if sample_weight is not None:
            params["sample_weight"] = flatten(sample_weight)
        y = as_target(*encode_tags(as_table(y, "y"), getattr(self, "classes_", None)))
        return self._call("score", X, y, **params)

    n_features_in_ = _attribute("n_features_in_")
    feature_names_in_ = _attribute("feature_names_in_")
    coef_ = _attribute("coef_")
    feature_importances_ = _attribute("feature_importances_")

    def get_metadata_routing(self) -> MetadataRouter:
        """Say which metadata goes to the sampler, and which to the estimator.

        Returns
        -------
        routing : MetadataRouter
            The routes.
        """
        to_estimator = MethodMapping()
        for method in ROUTED_METHODS:
            to_estimator.add(caller=method, callee=method)
        to_sampler = MethodMapping().add(caller="fit", callee="fit")
        return (
            MetadataRouter(owner=type(self).__name__)
            .add(estimator=self.estimator, method_mapping=to_estimator)
            .add(sampler=self._sampler(), method_mapping=to_sampler)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        tags.no_validation = inner.no_validation
        tags.non_deterministic = inner.non_deterministic
        tags.non_deterministic |= getattr(self.sampler, "random_state", None) is None
        return tags

    @cached_property
    def _widths(self) -> dict[int, Any]:
        """The record that `has_other_columns` keeps, which all clones share."""
        return {}

    def __sklearn_clone__(self) -> Self:
        """Return an unfitted copy that knows it is one. See `_warn_of_positions`."""
        twin = super().__sklearn_clone__()
        vars(twin).update(_is_clone=True, _widths=self._widths)
        return twin

    def _warn_of_positions(self, X: Any, params: dict[str, Any]) -> None:
        """Warn of positions that a scikit-learn tool may have given another meaning.

        Cross-validation hands on some of the rows, and feature selection some of the
        columns, but positions stay as the user gave them for the whole table. Nothing
        in the arguments shows this. However, such tools always fit a clone.
        """
        if not getattr(self, "_is_clone", False):
            return
        for name in params.keys() & {"exclude", "already"}:
            rows = np.asarray(params[name])
            if params[name] is not None and rows.size and rows.dtype != bool:
                warn(
                    f"{name} holds positions, which name other rows in each fold of a "
                    "search or a cross-validation. Give a mask of booleans instead."
                )
        get = self._sampler().get_params().get
        rules = get("together"), get("cost"), *(get("max_per") or ())
        reads_columns = get("groups") is not None or any(map(is_int, rules))
        if reads_columns and has_other_columns(X, self._widths):
            warn(
                "The sampler reads columns of X by position, but X has other columns "
                "than in an earlier fit, as it has under a feature selector. Pass the "
                "sampler's columns as sensitive_features instead."
            )

    def _read_classes(self, y: Any) -> Column | None:
        """Return y as a column if it holds one class for each row, and else None."""
        if self._target_kind == "labels" and count_columns(flatten(y)) is None:
            return read_column("y", flatten(y))
        if self.calibrate:
            raise ValueError(
                "calibrate=True needs one class for each row, but y has several labels "
                "or outputs. Put the SubsetClassifier inside a MultiOutputClassifier."
            )
        return None

    def _has(self, method: str) -> bool:
        """Tell whether the model has a method. Some gain or lose one when fitted."""
        return hasattr(getattr(self, "estimator_", self.estimator), method)

    def _sampler(self) -> Any:
        return LeximaxSampler() if self.sampler is None else self.sampler

    def _check_params(self) -> None:
        """Refuse, before any work, an estimator and a sampler that cannot be joined."""
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise TypeError(
                "estimator must be an instance of a scikit-learn estimator; got "
                f"{self.estimator!r}."
            )
        sampler = self._sampler()
        if isinstance(sampler, type) or not hasattr(sampler, "fit_resample"):
            raise TypeError(
                "sampler must be None or an instance with fit_resample, such as "
                f"LeximaxSampler(); got {sampler!r}."
            )
        check_parameters(calibrate=self.calibrate)
        if not isinstance(self.reweight, bool | np.bool_):
            raise TypeError(f"reweight must be True or False; got {self.reweight!r}.")
        if self.reweight and not getattr(sampler, "has_marginals", True):
            raise ValueError(
                "reweight=True needs each row's chance of being drawn, which "
                f"{type(sampler).__name__} does not have. Set reweight=False. For a "
                "classifier's probabilities, use calibrate=True instead."
            )
        if self.reweight and not may_take_weights(self.estimator):
            raise ValueError(
                "reweight=True needs an estimator whose fit takes sample_weight; got "
                f"{self.estimator!r}."
            )
        if get_tags(self).input_tags.pairwise:
            raise ValueError(
                f"estimator={self.estimator!r} takes a precomputed square matrix, "
                "which a subset of rows is not. Let it compute its kernel or distances."
            )

    def _split_params(
        self, params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the fit parameters of the sampler, and those of the estimator."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            return dict(routed.sampler.fit), dict(routed.estimator.fit)
        for_sampler, for_estimator = {}, dict(params)
        if "sample_weight" in params:
            weights = for_estimator.pop("sample_weight")
            for_estimator[weight_parameter(self.estimator)] = weights
            sampler = self._sampler()
            if isinstance(sampler, BaseSampler) and may_take_weights(sampler):
                for_sampler["sample_weight"] = weights
        for name in params.keys() & SAMPLER_PARAMS:
            if not has_fit_parameter(self.estimator, name):
                for_sampler[name] = for_estimator.pop(name)
            elif name == "sensitive_features":  # which means the same to both
                for_sampler[name] = params[name]
        return for_sampler, for_estimator

    def _call(self, method: str, /, *data: Any, **params: Any) -> Any:
        """Call a method of the fitted model, with the metadata that it asks for."""
        check_is_fitted(self)
        if method in ROUTED_METHODS and get_config()["enable_metadata_routing"]:
            params = process_routing(self, method, **params).estimator[method]
        return getattr(self.estimator_, method)(*data, **params)


def _try_a_row_with_nan(estimator: Any, X: Any) -> None:
    """Let a model that refuses NaN or infinity say so, even if the draw missed them.

    Tags cannot tell: a pipeline that imputes does not declare that it allows NaN.
    """
    if isinstance(X, np.ndarray) and X.dtype.kind == "f" and X.size:
        extremes = np.array([X.min(), X.max()])
        if not np.isfinite(extremes).all():
            row = np.argwhere(~np.isfinite(X))[0, 0]
            estimator.predict(X[[row]])
