"""Every tolerance of the continuous solver, with its reason.

All are relative. The solver divides a group's values by their *scale*, the mean of the
k largest, so no tolerance depends on how large the numbers in a column are.
"""

# The least that HiGHS accepts, for bounds and for duals.
LP = 1e-10

# A row this close to the threshold score is a tie, and stays open. It must exceed LP,
# so that the sign of every other score can be trusted.
TIE = 1.1e-9

# A constraint binds at every optimum if its dual is this share of the largest. Missing
# one costs another LP; a false one gives a wrong answer. Hence the distance from LP.
BINDING = 1e-6

# A direction that moves a quantity by less than this does not move it.
RANK = 1e-10

# Newton's method aims for this error in the floors, and settles for more when rounding
# stops its progress.
NEWTON = 1e-12

# In Newton's method a floor gives way by this share times its multiplier.
# One that rounding has put just out of reach would otherwise draw the multipliers to
# infinity.
SOFTNESS = 2e-14

# On the last try, the LPs see the values rounded to this step. Near ties then become
# true ones, and HiGHS has no use for pivots too small to trust.
COARSE = 2.0**-23

# A smaller scale counts as zero, since its inverse may overflow.
TINY = 1e-290

# The promise to users: an answer is refused if it misses a floor, its sum or its dual
# bound by more than CHECK of that number plus NOISE of the most that the groups
# involved could get. NOISE covers numbers that are tiny beside the terms that they are
# made of.
CHECK = 1e-6
NOISE = 1e-12
