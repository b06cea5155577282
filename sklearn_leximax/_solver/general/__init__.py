"""Whole cohorts, the strict mode, users' constraints, and solvers reached by cvxpy.

`_objectives` writes each program once, as a `Model`. The `Engine` hands it to HiGHS or
to cvxpy and checks what comes back. `_convex`, `_strict` and `_integer` are the three
series of programs, and `_solve` picks among them. `_compiled` reads the user's
constraints, `_scaling` gives them units, and `_cuts` holds whole numbers to them.
"""

from .solve import names_rows, solve_general
