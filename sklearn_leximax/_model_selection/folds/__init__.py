"""From a table to folds: `read` finds the groups, and `deal` shares out the rows."""
