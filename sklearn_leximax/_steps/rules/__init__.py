"""Rules about rows that hold in every draw: ``together`` and ``max_per``.

==============  ====================================================================
``read``        reads the rules, and refuses those that cannot be met
``units``       solves and draws whole units
``caps``        reads ``max_per``, and takes rows in order while the caps allow
``allowances``  shares each cap's room among its rows
``prices``      does so for pools that are too large for an LP
``candidates``  solves under the caps, and finds rows that keep them in any draw
==============  ====================================================================
"""

from .candidates import Capped
from .caps import Cap, first_within_caps, read_caps, spend
from .read import Rules, read_rules
from .selection import Selection
from .units import draw_units, with_unit_means
