"""The backend for Dask collections. Only this package imports Dask.

The table may be larger than memory, so it is only ever seen in *passes*. A pass calls a
function on each chunk of rows, wherever Dask runs it, and brings the small results to
the *driver*, the process that called ``fit``. Whatever has an entry for each row (the
values, the marginals, a draw, the subset) stays a lazy Dask collection.

============  ======================================================================
``compute``   runs a graph on whichever scheduler is set, within a time limit
``graph``     a collection's graph, made to give its rows in one order on every pass
``chunks``    a collection as a list of lazy chunks of rows: map, reduce and align
``tally``     a column's distinct values, or its exact quantiles
``groups``    step 1, from a table to lazy values; and the sums over those
``pool``      the solver's passes over the chunks
``fit``       step 2, from lazy values to lazy marginals
``draws``     step 3, which settles how many rows each chunk is to give
``subset``    step 4, the rows of a draw as a collection
``rows``      masks and positions of rows
``refusals``  the parameters that need all rows in one place
``frozen``    the functions that the graphs of fitted estimators, and so pickles, name
============  ======================================================================
"""

from .chunks import header_of
from .draws import draw_repaired, make_draw
from .fit import DaskRows
from .groups import as_fills, build_groups, group_totals, rows_in, survey, with_strata
from .refusals import check_supported
from .rows import read_positions
from .subset import fetch, take

read_rows = DaskRows
