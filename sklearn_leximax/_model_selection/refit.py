"""The leximax choice among the candidates of a multi-metric search.

Each candidate has a vector of mean test scores. Sort each vector, worst score first.
Keep the candidates within epsilon of the best first entry, of those the ones within
epsilon of the best second entry, and so on. These are the epsilon-significant
candidates of Henzinger, Peale, Reingold and Shen (2022).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.public import public
from .._utils.ranks import Ranks, check_epsilon


@public
def leximax_refit(epsilon: float = 0.0) -> Callable[[Mapping[str, Any]], int]:
    """Make a ``refit`` rule that picks the candidate whose worst metric is best.

    Each metric of the search is a group, and its mean test score is the utility, so the
    metrics should share a scale. Of the epsilon-significant candidates the rule takes
    the one with the largest total, and of those the first. A candidate with a NaN score
    never wins.

    Parameters
    ----------
    epsilon : float, default=0.0
        Leads of up to this much are ignored, so that noise in the worst metric does not
        outweigh a real gain in the next.

    Returns
    -------
    refit : callable
        For ``GridSearchCV`` or ``RandomizedSearchCV``. It maps ``cv_results_`` to the
        index of a candidate, and can be pickled.

    See Also
    --------
    sklearn_leximax.definitions.is_significant : The candidates that may win.

    References
    ----------
    - M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
      Representative Cohort Selection", FORC 2022.

    Examples
    --------
    >>> from sklearn_leximax import leximax_refit
    >>> results = {"mean_test_recall": [0.70, 0.69], "mean_test_f1": [0.71, 0.80]}
    >>> leximax_refit()(results)
    0
    >>> leximax_refit(epsilon=0.02)(results)
    1
    """
    return _Refit(check_epsilon(epsilon))


@dataclass(frozen=True)
class _Refit:
    """What `leximax_refit` returns. Unlike a closure, it can be pickled."""

    epsilon: float

    def __call__(self, cv_results: Mapping[str, Any]) -> int:
        metrics = [key for key in cv_results if key.startswith("mean_test_")]
        if not metrics:
            raise ValueError(
                "leximax_refit needs a search's cv_results_, with keys such as "
                f"'mean_test_recall'; got the keys {list(cv_results)}."
            )
        scores = np.column_stack(
            [np.asarray(cv_results[key], dtype=np.float64) for key in metrics]
        )
        failed = np.isnan(scores)
        candidates = np.flatnonzero(~failed.any(axis=1))
        if not len(candidates):
            raise ValueError(
                "leximax_refit has no candidate to pick: each has a NaN score, in "
                f"{np.array(metrics)[failed.any(axis=0)].tolist()}. Set "
                "error_score='raise' on the search to see the cause."
            )
        candidates = candidates[Ranks.of(scores[candidates]).survivors(self.epsilon)]
        # An infinite score that one survivor has at some rank, all the others share.
        ranked = np.sort(scores[candidates], axis=1)
        return int(candidates[ranked.sum(axis=1, where=np.isfinite(ranked)).argmax()])

    def __repr__(self) -> str:
        return f"leximax_refit(epsilon={self.epsilon!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep this private class out of pickles."""
        return leximax_refit, (self.epsilon,)
