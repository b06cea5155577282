"""What the two subset estimators share: draw rows, fit a model, delegate to it."""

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
from .._data.tables import as_table, check_length, count_rows, flatten
from .._samplers.base import clone_for
from .._samplers.leximax import LeximaxSampler
from .._steps.groups import Kind
from .rows import draw_subset, marginals_of, take_params, warn_of_lost_classes
from .weights import fit_clone, may_take_weights, read_weights, weight_parameter

ROUTED_METHODS = (
    "fit",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "score",
)


def _delegated(name: str) -> Any:
    """Make a method that exists when the model has it, and calls the fitted model's."""

    def method(self: "BaseSubsetEstimator", X: Any, **params: Any) -> Any:
        return self._call(name, X, **params)

    def model_has_it(self: "BaseSubsetEstimator") -> bool:
        return hasattr(getattr(self, "estimator_", self.estimator), name)

    method.__name__ = method.__qualname__ = name
    method.__doc__ = f"Return the fitted estimator's ``{name}(X, **params)``."
    return available_if(model_has_it)(method)


class BaseSubsetEstimator(MetaEstimatorMixin, Estimator):
    """A model that is fitted on the rows that a sampler draws."""

    # The weights are the inner estimator's to request.
    __metadata_request__fit: ClassVar = {"sample_weight": UNUSED}
    __metadata_request__score: ClassVar = {"sample_weight": UNUSED}

    _target_kind: ClassVar[Kind]

    def __init__(
        self, estimator: Any, sampler: Any = None, *, reweight: bool = False
    ) -> None:
        self.estimator = estimator
        self.sampler = sampler
        self.reweight = reweight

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
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for the estimator. Rows of zero weight are not drawn, and other
            weights have no say in the draw. If the estimator takes no weights, whole
            numbers repeat rows, so that it can be bagged.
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
        subset = draw_subset(sampler, X, y, weightless, for_sampler)
        if self._target_kind == "labels":
            warn_of_lost_classes(y, subset)
        for_estimator = take_params(for_estimator, subset.rows, n_rows)
        if self.reweight:
            given = 1 if weights is None else np.asarray(for_estimator[name])
            for_estimator[name] = given / marginals_of(subset, sampler)
        estimator = fit_clone(self.estimator, subset, for_estimator)
        _try_a_row_with_gaps(estimator, X)
        self.sampler_, self.estimator_ = sampler, estimator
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
        return self._call("score", X, y, **params)

    @property
    def n_features_in_(self) -> int:
        """The number of columns that the estimator saw."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """The names of the columns that the estimator saw."""
        return self.estimator_.feature_names_in_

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

    def _sampler(self) -> Any:
        return LeximaxSampler() if self.sampler is None else self.sampler

    def _check_params(self) -> None:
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
        if not isinstance(self.reweight, bool | np.bool_):
            raise TypeError(f"reweight must be True or False; got {self.reweight!r}.")
        if self.reweight and not getattr(sampler, "has_marginals", True):
            raise ValueError(
                "reweight=True needs each row's chance of being drawn, which "
                f"{type(sampler).__name__} does not have. Set reweight=False, or use "
                "LeximaxSampler or QuotaSampler."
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
        for name in params.keys() & {"sensitive_features", "exclude", "already"}:
            if not has_fit_parameter(self.estimator, name):
                for_sampler[name] = for_estimator.pop(name)
            elif name == "sensitive_features":  # which means the same to both
                for_sampler[name] = params[name]
        return for_sampler, for_estimator

    def _call(self, method: str, /, *data: Any, **params: Any) -> Any:
        check_is_fitted(self)
        if method in ROUTED_METHODS and get_config()["enable_metadata_routing"]:
            params = process_routing(self, method, **params).estimator[method]
        return getattr(self.estimator_, method)(*data, **params)


def _try_a_row_with_gaps(estimator: Any, X: Any) -> None:
    """Let a model that refuses NaN or infinity say so, even if the draw missed them.

    Tags cannot tell: a pipeline that imputes does not declare that it allows NaN.
    """
    if isinstance(X, np.ndarray) and X.dtype.kind == "f" and X.size:
        extremes = np.array([X.min(), X.max()])
        if not np.isfinite(extremes).all():
            row = np.argwhere(~np.isfinite(X))[0, 0]
            estimator.predict(X[[row]])
