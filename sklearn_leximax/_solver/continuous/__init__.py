"""Leximax marginals, found by passes over the rows. Start reading at `solve.py`.

The plain method, in the order of a fit:

    solve.py          picks the method, and tries again if a check fails
    summary.py        counts the rows, and brings them into memory if they are few
                      (with `gather.py` and `best_alone.py`)
    exact.py          the LPs of exact leximax; also used by the elementwise mode
    cutting_plane.py  the LPs of the tradeoff and significant modes
    parity.py         the LPs of the samplers' ``parity=True``
    explicit.py       the LPs' columns, one for each distinct row (with `linear.py`)
    entropy.py        the most even marginals above the floors (with `newton/`)
    check.py          measures the answer on the rows

`face.py`, `series.py` and `oracle.py` define what these pass to each other. Everything
in `fast/` only saves time or memory, and can be skipped at a first reading.
"""

from .gather import Gathered, gather, merge_gathered
from .solve import solve_continuous
from .summary import summarise
