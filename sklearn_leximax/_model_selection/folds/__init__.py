"""From a table to folds that mirror it on every group.

==========  ========================================================================
``read``    finds the groups to mirror, and the units that stay together
``deal``    deals the rows or units round the folds
``swap``    exchanges rows or units between folds until every count is at its share
==========  ========================================================================
"""

from .deal import assign_rows, assign_units
from .read import read_data, read_named, read_units
