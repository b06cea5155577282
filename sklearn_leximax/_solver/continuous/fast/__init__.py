"""Fast paths. Each gives the answer of the plain method, in less time or memory.

- `disjoint.py`: groups that share no row, such as classes, need no LP at all.
- `small_groups.py`: groups that get all of their rows need no LP each.
- `many_groups.py`: the largest entropy for thousands of groups, with sparse matrices.
- `streamed.py`: too many distinct rows for one LP. It guesses each level's duals
  (`smoothing.py`), makes them exact (`working_set.py`), and saves passes over the data
  by keeping the rows near the threshold in memory (`band.py`).
"""
