"""From a matrix of values to a fit. Rows on Dask use all but `memory` and `sketch`.

===========  =======================================================================
``request``  what a fit is asked
``checks``   the values, and the rows and baseline given with them
``result``   what a fit keeps
``memory``   the steps for rows in memory
``sketch``   what a fit keeps of those rows, for later draws
``bounds``   how far a draw can fall below its expectation
===========  =======================================================================
"""
