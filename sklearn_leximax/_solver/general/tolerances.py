"""Tolerances for integer programs, and for programs that had to be tried again.

They are on a model's own scale, on which 1 is about what one row is worth to a group.
Those for LPs are one folder up, so that both halves of the solver see the same ties.
"""

# How far a MILP's point may be from its bounds and from integers. With less, HiGHS's
# own rounding errors make it cut off true optima.
MILP = 1e-8
# Cohorts that differ by less are tied. It is well above MILP, so that branch and
# bound never has to decide whether a cohort that sits on a floor meets it.
COHORT_TIE = 1e-7
# A floor at an optimum leaves no room for rounding, so each new attempt at a program
# lowers the floors by the next of these.
MARGINS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6)
# A cohort may miss a constraint by this share of its terms, as 0.1 + 0.2 <= 0.3 does.
ROUNDING = 1e-14
