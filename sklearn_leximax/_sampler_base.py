"""What the samplers share: containers, groups, reports and metadata."""

from abc import ABCMeta, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags

from ._base import Estimator
from ._fit.checks import warn_of_labels
from ._fit.request import Method, Request
from ._fit.result import Fit
from ._groups import Grouping, Kind
from ._rules import Rules
from ._selection import (
    count_up,
    group,
    header_of,
    refuse_on_dask,
    select_and_draw,
    take,
)
from ._utils.parameters import check_parameters
from ._utils.random import as_generator
from ._utils.typing import Ints


class BaseSampler(Estimator, metaclass=ABCMeta):
    """A sampler adds its parameters, and `_sample`."""

    # Requested from the start, since scikit-learn makes no set_fit_resample_request.
    __metadata_request__fit: ClassVar = {
        "sensitive_features": True,
        "exclude": True,
        "already": True,
    }

    _target_kind: Kind = "either"  # see `clone_for`

    @abstractmethod
    def _sample(
        self, X: Any, y: Any, sensitive_features: Any, exclude: Any, already: Any
    ) -> dict[str, Any]:
        """Return the fitted attributes, ``sample_indices_`` among them.

        ``exclude`` and ``already`` are as the caller gave them: see `read_barred`.
        """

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
        check_parameters(**self.get_params(deep=False))
        for rule in self._id_rules():
            refuse_on_dask(X, rule, f"Fit without {rule}")
        warn_of_labels("exclude", exclude, X, "X")
        warn_of_labels("already", already, X, "X")
        fitted = self._sample(X, y, sensitive_features, exclude, already)
        self._replace_fit(header_of(X), **fitted)
        return self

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
        return take(X, y, self.sample_indices_, getattr(self, "marginals_", None))

    @abstractmethod
    def report(self) -> dict[str, np.ndarray]:
        """Return a table of the groups, the worst-off first."""

    def _id_rules(self) -> dict[str, list[Any]]:
        """Return the columns of ``together`` and of ``max_per``, where they are set."""
        together = getattr(self, "together", None)
        rules = {
            "together": [] if together is None else [together],
            "max_per": list(getattr(self, "max_per", None) or ()),
        }
        return {rule: columns for rule, columns in rules.items() if columns}

    def _group(
        self,
        X: Any,
        y: Any,
        sensitive_features: Any,
        cross: str,
        listed: Collection[Any] = (),
    ) -> Grouping:
        """Find the groups. A column that a rule names makes none."""
        ids = [column for columns in self._id_rules().values() for column in columns]
        data = self.groups, X, y, sensitive_features
        kind = self._target_kind
        return group(*data, cross=cross, kind=kind, without=ids, listed=listed)

    def _select_and_draw(
        self,
        X: Any,
        sensitive_features: Any,
        grouping: Grouping,
        request: Request,
        rounding: str,
        barred: Ints,
        already: Ints,
    ) -> tuple[Fit, Any]:
        """Return the fit and the positions of a draw, under all the rules."""
        data = X, sensitive_features
        rules = Rules.read(self.together, self.max_per, *data, barred, already)
        method = Method(rounding, self.within, as_generator(self.random_state))
        return select_and_draw(X, grouping, request, rules, method)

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
    grouping: Grouping, drawn: Any, already: Ints
) -> dict[str, np.ndarray]:
    """Return a report's ``rows``, and its ``already`` if there are any."""
    columns = {"rows": count_up(grouping, drawn)}
    if len(already):
        columns["already"] = count_up(grouping, already)
    return {
        name: column if (column % 1).any() else column.astype(np.int64)
        for name, column in columns.items()
    }


def clone_for(sampler: Any, target_kind: Kind) -> Any:
    """Clone any sampler. One of ours also learns what the target's numbers mean."""
    twin = clone(sampler)
    if isinstance(twin, BaseSampler):
        twin._target_kind = target_kind  # noqa: SLF001
    return twin
