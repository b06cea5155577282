"""Leximax marginals by passes over the rows. Start reading at `_solve`."""

from .gather import Gathered, gather, merge_gathered
from .solve import solve_continuous
from .summary import summarise
