"""What `select` is asked, what it checks, and what it returns.

===========  =======================================================================
``request``  the parameters of a fit, checked
``checks``   checks on the values, and on the rows and baseline given with them
``result``   what a fit returns, and the interface to the rows that it solves on
``memory``   that interface for rows in memory; ``on_dask.fit`` has it for Dask
``sketch``   a small copy of the values, which a selector keeps for later draws
``bounds``   how far a draw can fall below its expected utilities
===========  =======================================================================
"""
