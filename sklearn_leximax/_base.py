"""What every estimator of this package shares."""

from inspect import signature
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from ._data.tables import column_names, count_columns


class Estimator(BaseEstimator):
    """An estimator that opens old pickles, and is never left half fitted."""

    _renamed: ClassVar[dict[str, str]] = {}  # stored attributes, from old name to new

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a parameter that is newer than the pickle its default."""
        defaults = {
            name: parameter.default
            for kind in reversed(type(self).__mro__)
            for name, parameter in signature(kind).parameters.items()
            if parameter.default is not parameter.empty
        }
        renamed = {self._renamed.get(name, name): it for name, it in state.items()}
        super().__setstate__(defaults | renamed)

    def _replace_fit(self, table: Any, **attributes: Any) -> None:
        """Replace the last fit by a finished one, and note the columns of ``table``.

        It is one assignment, so an error or Ctrl-C cannot leave parts of two fits.
        """
        if (n_columns := count_columns(table)) is not None:
            attributes["n_features_in_"] = n_columns
        names = column_names(table)
        if names and all(isinstance(name, str) for name in names):
            attributes["feature_names_in_"] = np.array(names, dtype=object)
        kept = {name: it for name, it in vars(self).items() if not name.endswith("_")}
        self.__dict__ = kept | attributes
