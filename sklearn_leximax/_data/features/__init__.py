"""Any table as a matrix of features, for a model or for distances between rows.

===========  =======================================================================
``encoder``  `TableEncoder`, the one encoding of tables in the package
``columns``  splits any container into columns, and tells what each column holds
``numbers``  scales numbers, dates, vectors and sparse matrices
``tokens``   turns labels, tags and free text into sparse columns
``reduce``   projects a wide matrix on its principal axes
===========  =======================================================================
"""

from typing import Any

import numpy as np

from .columns import has_broken_vectors
from .reduce import Points, narrow


def embed(X: Any, rng: np.random.Generator) -> Points:
    """Return a point for each row of any table, so that rows alike lie close."""
    # Imported late: it loads scikit-learn, which a plain `leximax select` does without.
    from .encoder import TableEncoder

    return TableEncoder("distances", rng).fit_transform(X)
