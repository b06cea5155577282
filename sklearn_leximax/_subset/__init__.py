"""Models that are fitted on a subset which they draw themselves."""

from .estimators import SubsetClassifier, SubsetRegressor
