"""From marginals to rows: random draws that include row i with probability ``p[i]``.

All three methods keep those probabilities exactly. `independent` lets the size of the
draw vary, `srinivasan` fixes it, and `balanced` also keeps each group's total close to
its expectation.
"""

from ._balanced import balanced
from ._independent import independent
from ._srinivasan import srinivasan

__all__ = ["balanced", "independent", "srinivasan"]
