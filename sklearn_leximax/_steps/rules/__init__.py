"""Rules about rows that hold in every draw: ``together``, ``max_per`` and ``cost``.

A *unit* is what is drawn as one: the rows that ``together`` joins, or else one row. Its
*size* is what it takes of k. A *cap* limits the rows that share one value of a column.

=============  =====================================================================
``read``       reads the rules, and refuses a k that they put out of reach
``weighted``   solves for marginals when rows take unequal parts of k
``units``      draws units of unequal size
``sizes``      brings such a draw to k
``caps``       solves under the caps, and finds rows that keep them in any draw
``packing``    takes units in order under the caps, and reaches k if that is possible
``selection``  gives the greedy samplers a subset that grows under the rules
=============  =====================================================================
"""

from .caps import CappedProblem
from .read import Rules, read_rules
from .selection import Selection
from .units import draw_units, with_unit_means, without_oversize
from .weighted import CostlyRows
