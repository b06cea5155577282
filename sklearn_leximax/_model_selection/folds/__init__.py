"""From a table to folds that each hold their share of every group.

========  ==========================================================================
``read``  finds the groups to stratify on
``deal``  sets each fold's targets, and makes a first assignment of rows or units
========  ==========================================================================

The local search that then improves the assignment is in ``rounding/_swaps.py``.
"""
