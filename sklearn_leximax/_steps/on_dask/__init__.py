"""Group, select, draw and take, chunk by chunk. Only this package imports Dask.

============  ======================================================================
``compute``   runs a graph on whichever scheduler is set, within a time limit
``graph``     a collection's graph, made to give its rows in one order on every pass
``chunks``    a collection as a list of lazy row chunks: map, fold, and align
``pool``      the solver's passes over those chunks
``frozen``    the functions that fitted estimators' graphs, and so pickles, name
``tally``     a column's distinct values, or its exact quantiles
``groups``    from a table to lazy values
``fit``       one fit: check, merge or stream, solve, and leave lazy marginals
``draws``     rounding: what each chunk is to give
``quotas``    the passes and the draw of `QuotaSampler`
``rows``      masks and positions of rows
``subset``    the rows of a draw, as a collection
============  ======================================================================
"""

from .chunks import header_of
from .draws import make_draw
from .fit import read_rows
from .groups import build_groups, with_strata
from .quotas import as_fills, draw_repaired, rows_in, survey
from .refusals import check_supported
from .rows import group_totals, read_positions
from .subset import fetch, take
