"""From a table to the value of each of its rows for each group.

==============  ====================================================================
``build``       runs the steps below in order, in memory or on Dask: start here
``argument``    tells names of columns in ``groups`` from functions, and looks them up
``sources``     finds the columns and matrices that the arguments give
``learners``    fits a transformer or a clusterer, and tells its labels from values
``target``      tells a multi-label target from one of classes or quantities
``categories``  learns a column's categories (labels, tags or bins), and codes rows
``diagnose``    catches columns that would make useless groups
``crossing``    turns the coded columns into named groups
``quotas``      gives each group its share of a subset
==============  ====================================================================
"""

from .argument import name_of
from .build import build_groups, find_named_column, read_named_column, take_columns
from .categories import Kind
from .crossing import Grouping
from .sources import given_target
from .target import read_multilabel
