"""SubsetClassifier and SubsetRegressor: a model that is fitted on a subset."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._utils.public import public
from .base import BaseSubsetEstimator
from .calibration import features_of, log_probabilities, response_method


@public
class SubsetClassifier(ClassifierMixin, BaseSubsetEstimator):
    """A classifier that is fitted on a leximax subset of its training rows.

    Rows are dropped inside `fit` alone, so cross-validation scores on whole folds.

    Read more in :ref:`pipelines`.

    Parameters
    ----------
    estimator : classifier
        The model to fit, which may be a pipeline.
    sampler : sampler, default=None
        Draws the subset; None means ``LeximaxSampler()``. Every sampler of this package
        will do, and any other with ``fit_resample`` and ``sample_indices_``, so a
        search can compare them.
    reweight : bool, default=False
        Divide each row's weight by its inclusion probability, so that the subset stands
        for the pool. That restores the scale of the predicted probabilities, but gives
        up much of the small groups' gain in accuracy. ``GuidedSampler`` and
        ``CoverageSampler`` have no inclusion probabilities, and are refused.
    calibrate : bool, default=False
        Calibrate `predict_proba` and `predict_log_proba` to the pool, even if the
        estimator has only margins or predictions. `predict` and the other methods stay
        the estimator's, since its decisions are what serves the worst group. So the
        class predicted may not be the most probable one.

        About a tenth of each class, or a fifth in a small pool, is held out before the
        draw and has no say in the model. The sampler's ``random_state`` seeds this.
        Rows that the sampler keeps ``together`` are held out together. The pool is the
        rows that are not in ``exclude``, with their weights. If ``k`` is over 95% of
        it, the subset falls short, with a warning. `y` must have one class a row.

    Attributes
    ----------
    estimator_ : classifier
        The clone of `estimator` that was fitted on the subset.
    sampler_ : sampler
        The fitted clone of `sampler`.
    calibration_indices_ : ndarray of int
        The positions of the rows that were held out. Only with ``calibrate=True``.

    See Also
    --------
    SubsetRegressor : The same for a numeric target.
    make_group_scorer : Tunes the sampler by the score of the worst group.

    References
    ----------
    - M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
      Representative Cohort Selection", FORC 2022.
    - J. Platt, "Probabilistic Outputs for Support Vector Machines and Comparisons to
      Regularized Likelihood Methods", Advances in Large Margin Classifiers, 1999.
    - A. Alexandari, A. Kundaje and A. Shrikumar, "Maximum Likelihood with
      Bias-Corrected Calibration is Hard-To-Beat at Label Shift Adaptation", ICML 2020.
    - M. Kull, M. Perello-Nieto, M. Kängsepp, T. Silva Filho, H. Song and P. Flach,
      "Beyond Temperature Scaling: Obtaining Well-Calibrated Multiclass Probabilities
      with Dirichlet Calibration", NeurIPS 2019.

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

    def __init__(
        self,
        estimator: Any,
        sampler: Any = None,
        *,
        reweight: bool = False,
        calibrate: bool = False,
    ) -> None:
        super().__init__(estimator, sampler, reweight=reweight)
        self.calibrate = calibrate

    @available_if(lambda self: self._is_calibrated() or self._has("predict_proba"))
    def predict_proba(self, X: Any, **params: Any) -> Any:
        """Return the estimator's probabilities, calibrated if ``calibrate=True``."""
        if self._is_calibrated():
            return np.exp(self.predict_log_proba(X, **params))
        return self._call("predict_proba", X, **params)

    @available_if(lambda self: self._is_calibrated() or self._has("predict_log_proba"))
    def predict_log_proba(self, X: Any, **params: Any) -> Any:
        """Return the logarithms of `predict_proba`."""
        if not self._is_calibrated():
            return self._call("predict_log_proba", X, **params)
        check_is_fitted(self)
        response = self._call(response_method(self.estimator_), X, **params)
        features = features_of(self.estimator_, response)
        return log_probabilities(features, vars(self)["_calibration_"])

    @property
    def classes_(self) -> Any:
        """The classes that the estimator saw, or the tags of its columns."""
        tags = getattr(self, "_tags_", None)
        return self.estimator_.classes_ if tags is None else tags

    def _is_calibrated(self) -> bool:
        """Tell whether the last fit calibrated or, before any, whether one will."""
        is_fitted = hasattr(self, "estimator_")
        return hasattr(self, "_calibration_") if is_fitted else self.calibrate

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
    sampler : sampler, default=None
        Draws the subset; None means ``LeximaxSampler()``. Every sampler of this package
        will do, and any other with ``fit_resample`` and ``sample_indices_``, so a
        search can compare them.
    reweight : bool, default=False
        Divide each row's weight by its inclusion probability, so that the subset stands
        for the pool. ``GuidedSampler`` and ``CoverageSampler`` have no inclusion
        probabilities, and are refused.

    Attributes
    ----------
    estimator_ : regressor
        The clone of `estimator` that was fitted on the subset.
    sampler_ : sampler
        The fitted clone of `sampler`.

    See Also
    --------
    SubsetClassifier : The same for classes.

    References
    ----------
    - M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
      Representative Cohort Selection", FORC 2022.
    - D. G. Horvitz and D. J. Thompson, "A Generalization of Sampling Without
      Replacement from a Finite Universe", JASA, 1952. The source of `reweight`.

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
