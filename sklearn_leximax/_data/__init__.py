"""The caller's containers, in and out. No other package asks what kind they are.

================  ==================================================================
``tables``        counts, names and takes the rows and columns of any container
``columns``       reads one column as its distinct values and a code for each row
``tags``          reads a column of lists, as sets of tags or as vectors
``fields``        reads a column that an argument names, such as ``"meta.source"``
``matrices``      reads a table as a matrix of numbers, and finds its bad entries
``strata``        finds the equal rows of a matrix
``features``      turns any table into points, for methods that need distances
``arrow``         covers the Arrow types for which pyarrow lacks an operation
``hugging_face``  reads the stored columns of a ``datasets.Dataset``
================  ==================================================================

The libraries of these containers are all optional. We recognise their objects without
importing them, and import ``arrow`` only once the caller has handed us Arrow data.
"""
