"""The caller's containers, in and out. No other package asks what kind they are.

============  ======================================================================
``tables``    counts, names and takes the rows and columns of any container
``columns``   reads one column as its distinct values and a code for each row
``matrices``  reads a table as a matrix of numbers, and finds its bad entries
``strata``    finds the equal rows of a matrix
============  ======================================================================
"""
