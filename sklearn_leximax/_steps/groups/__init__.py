"""From a table to the values of its rows for each group.

==============  ====================================================================
``argument``    tells names of columns in ``groups`` from functions, and looks them up
``sources``     finds the columns and matrices that the arguments name
``learners``    fits a transformer or a clusterer, and tells its labels from values
``categories``  learns a column's categories (labels or bins), and codes rows by them
``diagnose``    catches columns that would make useless groups
``crossing``    turns the sources' codes into named groups
``quotas``      gives each group its share of a subset
``build``       runs these steps on a table in memory; ``_dask`` runs them on chunks
==============  ====================================================================
"""

from .build import build_groups, name_of, read_named_column
from .categories import Kind
from .crossing import Grouping
from .sources import given_target
