"""Group, select, draw and take, chunk by chunk. Only this package imports Dask.

============  ======================================================================
``_compute``  runs a graph on whichever scheduler is set, within a time limit
``_graph``    a collection's graph, made to give its rows in one order on every pass
``_chunks``   a collection as a list of lazy row chunks: map, fold, and align
``_pool``     the solver's passes over those chunks
``_frozen``   the functions that fitted estimators' graphs, and so pickles, name
``_tally``    a column's distinct values, or its exact quantiles
``_groups``   from a table to lazy values
``_fit``      one fit: check, merge or stream, solve, and leave lazy marginals
``_draws``    rounding: what each chunk is to give
``_quotas``   the passes and the draw of `QuotaSampler`
``_rows``     masks and positions of rows
``_subset``   the rows of a draw, as a collection
============  ======================================================================
"""

from ._chunks import meta_of
from ._compute import needs_one_place
from ._draws import make_draw
from ._fit import DaskRows
from ._groups import build_groups
from ._quotas import draw_mended, fill_quotas, rows_in, survey
from ._rows import count_up, cut_like, read_positions
from ._subset import take
