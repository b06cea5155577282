"""From values to marginals. This is all that the rest of the package may import.

With V the n x m values, b the baseline and u = b + V.T @ x the utilities, leximax is a
series of linear programs over the marginals x. The first is

    maximise t   subject to   u >= t,   sum(x) = k,   0 <= x <= 1

and each later *level* raises the next poorest utility while the earlier ones are kept.
The mode turns these maxima into floors. The answer is the x of largest entropy that
meets the floors.

`solve_continuous` needs only passes over a `Pool`. `solve_general` makes each row a
variable, as integer cohorts, the strict mode and users' constraints need. `PrimalDual`
comes near to leximax under the samplers' caps.
"""

from .capped import PrimalDual
from .continuous import Gathered, gather, merge_gathered, solve_continuous
from .general import names_rows, solve_general
from .policy import Policy
from .pool import Block, MemoryPool, Pool, add
from .problem import Problem, Solution, SolverError
