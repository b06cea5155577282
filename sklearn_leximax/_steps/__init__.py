"""The four steps from a table to a subset: group, select, draw and take.

=============  =====================================================================
``inputs``     what a sampler's ``fit`` was given, with the backend for it
``groups``     step 1, from a table to the value of each row for each group
``select``     step 2, from those values to marginals; ``fit`` has its data types
``draw``       step 3, from marginals to rows, under the ``rules`` and ``within``
``backend``    what the steps ask of the data, including step 4: taking the rows
``in_memory``  the backend for arrays, frames and lists
``on_dask``    the backend for Dask collections
=============  =====================================================================
"""
