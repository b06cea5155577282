"""Leximax marginals by passes over the rows. Start reading at `_solve`."""

from ._gather import Gathered, gather, merge_gathered
from ._solve import solve_continuous
from ._summary import summarise
