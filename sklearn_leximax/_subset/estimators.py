"""SubsetClassifier and SubsetRegressor: a model that is fitted on a subset."""

from typing import Any

from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags, get_tags

from .._utils.public import public
from .base import BaseSubsetEstimator


@public
class SubsetClassifier(ClassifierMixin, BaseSubsetEstimator):
    """A classifier that is fitted on a leximax subset of its training rows.

    Rows are dropped inside `fit` alone, so cross-validation scores on whole folds.

    Read more in :ref:`pipelines`.

    Parameters
    ----------
    estimator : classifier
        The model to fit, which may be a pipeline.
    sampler : LeximaxSampler, GuidedSampler or QuotaSampler, default=None
        Draws the subset; None means ``LeximaxSampler()``. Any sampler with
        ``fit_resample`` and ``sample_indices_`` will do, so a search can compare them.
    reweight : bool, default=False
        Weight each row by 1 / its marginal, so that the subset stands for the pool and
        predicted probabilities keep their scale. A ``GuidedSampler`` has no marginals.

    Attributes
    ----------
    estimator_ : classifier
        The clone of `estimator` that was fitted on the subset.
    sampler_ : sampler
        The fitted clone of `sampler`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sklearn_leximax import LeximaxSampler, SubsetClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> sampler = LeximaxSampler(k=30, random_state=0)
    >>> model = SubsetClassifier(GaussianNB(), sampler).fit(X, y)
    >>> model.estimator_.class_count_.tolist()
    [10.0, 10.0, 10.0]
    """

    _target_kind = "labels"
    score = BaseSubsetEstimator.score  # the estimator's own, not the mixin's

    @property
    def classes_(self) -> Any:
        """The classes that the estimator saw."""
        return self.estimator_.classes_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator).classifier_tags
        tags.classifier_tags = inner or tags.classifier_tags
        return tags


@public
class SubsetRegressor(RegressorMixin, BaseSubsetEstimator):
    """A regressor that is fitted on a leximax subset of its training rows.

    The target's groups are its quantile bins, or its values if it has at most 20.
    Give a ``LeximaxSampler`` ``cross="none"``, since crossing columns with these bins
    tends to raise the error.

    Read more in :ref:`pipelines`.

    Parameters
    ----------
    estimator : regressor
        The model to fit, which may be a pipeline.
    sampler : LeximaxSampler, GuidedSampler or QuotaSampler, default=None
        Draws the subset; None means ``LeximaxSampler()``. Any sampler with
        ``fit_resample`` and ``sample_indices_`` will do, so a search can compare them.
    reweight : bool, default=False
        Weight each row by 1 / its marginal, so that the subset stands for the pool.
        A ``GuidedSampler`` has no marginals.

    Attributes
    ----------
    estimator_ : regressor
        The clone of `estimator` that was fitted on the subset.
    sampler_ : sampler
        The fitted clone of `sampler`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_leximax import LeximaxSampler, SubsetRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = SubsetRegressor(Ridge(), LeximaxSampler(k=100)).fit(X, y)
    >>> model.sampler_.group_names_[:2].tolist()
    ['y < 77', '77 <= y < 115']
    """

    _target_kind = "quantities"
    score = BaseSubsetEstimator.score  # the estimator's own, not the mixin's

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator).regressor_tags
        tags.regressor_tags = inner or tags.regressor_tags
        return tags
