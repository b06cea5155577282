"""Integer cohorts, the strict mode, users' constraints, and solvers reached by cvxpy.

Here every distinct row is a variable of the program, so this suits thousands of
distinct rows, not millions. Start at `solve`, which picks one of three series of
programs:

- `convex`: marginals under constraints;
- `strict`: marginals with a floor on each rank;
- `integer`: one fixed cohort, helped by `local_search`.

The first two end with `entropy`, which finds the most even marginals above the floors.

A program is written once, whichever solver runs it:

- `instance` has the rows to choose among, and the scale of each level;
- `model` holds constraints as arrays, with `cones` for those that are not linear;
- `objectives` adds what a level maximises;
- `user_constraints` reads the user's function, and `scaling` rescales it.

`engine` checks every answer, and tries again after a failure. It calls `highs_solver`
or `cvxpy_solver`, through `outer_approximation` if there are both integers and
constraints.
"""

from .solve import names_rows, solve_general
