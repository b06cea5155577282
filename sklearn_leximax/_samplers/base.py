"""What the samplers share: containers, groups, reports and metadata."""

from abc import ABCMeta, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, clone
from sklearn.utils import Tags

from .._base import Estimator
from .._steps.backend import Backend, backend_for
from .._steps.fit.checks import warn_of_labels
from .._steps.groups import Grouping, Kind
from .._steps.inputs import Inputs
from .._utils.parameters import check_parameters
from .._utils.typing import Ints


class BaseSampler(OneToOneFeatureMixin, Estimator, metaclass=ABCMeta):
    """The base class of the samplers.

    A sampler defines its parameters, `_sample` and `report`. This class gives it
    ``fit`` and ``fit_resample`` for every kind of container, and metadata routing.
    """

    # Requested from the start, since scikit-learn makes no set_fit_resample_request.
    __metadata_request__fit: ClassVar = {
        "sensitive_features": True,
        "exclude": True,
        "already": True,
    }

    # Whether numbers in y are classes or quantities. A sampler by itself has to guess,
    # and one inside a classifier or a regressor is told by `clone_for`.
    _target_kind: Kind = "either"

    @abstractmethod
    def _sample(self, inputs: Inputs) -> dict[str, Any]:
        """Return the fitted attributes, ``sample_indices_`` among them."""

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sensitive_features: Any = None,
        exclude: Any = None,
        already: Any = None,
    ) -> Self:
        """Draw the subset, and keep its positions in `sample_indices_`.

        Parameters
        ----------
        X : data frame, array, sparse matrix or list, of length n_samples
            The pool of rows. It may be on Dask; see :ref:`large_pools`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
            The target. Its classes, labels or quantile bins are groups.
        sensitive_features : array-like, data frame or dict, default=None
            Further columns that make groups, matched to `X` by position.
        exclude : array-like of bool or int, default=None
            A mask or the positions of rows that may not be drawn. In a search or a
            cross-validation give a mask, since only that can be split into folds.
        already : array-like of bool or int, default=None
            The same, for rows that you have from earlier. They count toward their
            groups, are not drawn again and do not count toward `k`.

        Returns
        -------
        self : sampler
            The fitted sampler.
        """
        return self._fit(X, y, sensitive_features, exclude, already)

    def fit_resample(
        self,
        X: Any,
        y: Any = None,
        *,
        sensitive_features: Any = None,
        exclude: Any = None,
        already: Any = None,
    ) -> tuple[Any, Any]:
        """Draw the subset and return its rows.

        Parameters
        ----------
        X, y, sensitive_features, exclude, already
            As for :meth:`fit`.

        Returns
        -------
        X_subset : same type as `X`
            The rows drawn, in their order, with their dtypes and index.
        y_subset : same type as `y`
            Their targets, or None if `y` is None.
        """
        self.fit(
            X,
            y,
            sensitive_features=sensitive_features,
            exclude=exclude,
            already=already,
        )
        return self._take(X, y)

    @abstractmethod
    def report(self) -> dict[str, np.ndarray]:
        """Return a table of the groups, the worst-off first."""

    def _fit(
        self,
        X: Any,
        y: Any,
        sensitive_features: Any,
        exclude: Any,
        already: Any,
        sample_weight: Any = None,
    ) -> Self:
        """Check the parameters, choose the backend, run `_sample` and store its fit."""
        parameters, backend = self.get_params(deep=False), backend_for(X)
        check_parameters(**parameters)
        backend.check_supported(parameters)
        warn_of_labels("exclude", exclude, X, "X")
        warn_of_labels("already", already, X, "X")
        fitted = self._sample(
            Inputs(X, y, sensitive_features, exclude, already, backend, sample_weight)
        )
        self._replace_fit(backend.header_of(X), **fitted)
        return self

    def _take(self, X: Any, y: Any) -> tuple[Any, Any]:
        """Return the rows that the fit chose, in the containers of X and y."""
        marginals = getattr(self, "marginals_", None)
        return backend_for(X).take(
            X, y, self.sample_indices_, marginals, groups=self.groups
        )

    def _rule_columns(self) -> list[Any]:
        """Return the columns that ``together``, ``cost`` and ``max_per`` name."""
        parameters = self.get_params(deep=False)
        named = [parameters.get("together"), parameters.get("cost")]
        named += parameters.get("max_per") or []
        return [column for column in named if column is not None]

    def _find_groups(
        self, inputs: Inputs, cross: str, listed: Collection[Any] = ()
    ) -> Grouping:
        """Find the groups. A column that a rule names makes none."""
        return inputs.find_groups(
            self.groups,
            cross=cross,
            target_kind=self._target_kind,
            without=self._rule_columns(),
            listed=listed,
        )

    def get_metadata_routing(self) -> Any:
        """Say which metadata the sampler asks for.

        Returns
        -------
        routing : MetadataRequest
            The requests. Those of ``fit_resample`` default to those of ``fit``.
        """
        routing = super().get_metadata_routing()
        # scikit-learn knows this method only once imbalanced-learn has been imported.
        if (resample := getattr(routing, "fit_resample", None)) is not None:
            for name, alias in routing.fit.requests.items():
                if resample.requests.get(name) is None:
                    resample.add_request(param=name, alias=alias)
        return routing

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = True  # rows come back as they are, whatever they hold
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.input_tags.string = True
        tags.input_tags.three_d_array = True
        tags.target_tags.multi_output = True
        return tags


def report_counts(
    backend: Backend, grouping: Grouping, drawn: Any, already: Ints
) -> dict[str, np.ndarray]:
    """Count each group's rows in the draw and in ``already``, as a report's columns.

    The counts are integers, unless a function gave the rows fractional values.
    """
    columns = {"rows": backend.group_totals(grouping, drawn)}
    if len(already):
        columns["already"] = backend.group_totals(grouping, already)
    return {
        name: column if (column % 1).any() else column.astype(np.int64)
        for name, column in columns.items()
    }


def clone_for(sampler: Any, target_kind: Kind) -> Any:
    """Clone a sampler, and tell one of ours whether y holds classes or quantities."""
    twin = clone(sampler)
    if isinstance(twin, BaseSampler):
        twin._target_kind = target_kind  # noqa: SLF001
    return twin
