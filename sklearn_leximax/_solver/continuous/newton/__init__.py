"""Newton's method for strictly concave objectives, which are not LPs.

It finds the marginals of largest entropy (`entropy.py`), and guesses the duals of an LP
that has too many rows to hold (`fast/smoothing.py`). Start reading at `method.py`.
"""

from .cuts import Subproblem
from .method import Newton, second_moments
