"""Each group's estimate and confidence interval, from the scores of the chosen rows.

A group's estimate is the mean of its chosen rows' scores, each weighted by the inverse
of its marginal (Hajek's estimator). Let u be those weights, scaled to sum to 1, and N
the number of the group's rows in the pool. If the scores vary alike throughout the
group, the estimate's variance about the mean of all N rows is that of the scores times

    v = sum(u**2) - 1 / N.

So 1 / v is Kish's effective sample size, corrected for the finite pool. It is infinite
for a group that was taken whole.

The usual interval, the estimate plus or minus z standard errors, is too short when the
rows are few or the scores skewed: ten right answers out of ten would give it no width.
So, following Wilson, an interval holds each mean that is within z standard errors of
the estimate, by the variance that the scores would have *if that mean were true*.

L. Kish, "Survey Sampling", 1965. E. B. Wilson, "Probable inference, the law of
succession, and statistical inference", JASA 22(158), 1927.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from ..._data.matrices import scale_columns
from ..._utils.typing import Floats, Ints, Matrix

# A group's variance and skewness are estimated as if it also had this many rows of the
# whole sample. Two is the fewest that give a group of one row a t distribution with a
# mean.
_BORROWED_ROWS = 2

# After one wrong answer in n, Wilson's 95% interval rules out error rates under
# 0.18 / n, and so holds such a rate only 84% of the time. This lifts that to 92%.
_CONTINUITY = 0.1


class Weighting(NamedTuple):
    """How the scores of the chosen rows add up to an estimate for each group."""

    weights: Matrix  # rows by groups: the u above
    rows: Ints  # each group's chosen rows
    group_sizes: Floats  # N
    variances: Floats  # v, or NaN for a group with no chosen row


def weigh(members: Matrix, sample_weight: Floats, group_sizes: Floats) -> Weighting:
    """Weigh the chosen rows, whose groups are flagged in ``members``."""
    rows = np.rint(members.sum(axis=0)).astype(np.int64)
    complete = rows == group_sizes  # whose plain mean is the truth
    weights = sparse.diags_array(sample_weight) @ scale_columns(
        members, 1.0 * ~complete
    )
    weights = sparse.csr_array(weights + scale_columns(members, 1.0 * complete))
    weights = scale_columns(weights, 1 / np.maximum(weights.sum(axis=0), 1))
    variances = weights.power(2).sum(axis=0) - 1 / np.maximum(group_sizes, 1)
    variances = np.where(rows, np.where(complete, 0, variances), np.nan)
    return Weighting(weights, rows, group_sizes, variances)


def estimate_means(
    scores: Floats, weighting: Weighting, confidence: float
) -> tuple[Floats, Floats, Floats]:
    """Return each group's estimate, and the lower and upper ends of its interval."""
    means = np.where(weighting.rows, scores @ weighting.weights, np.nan)
    if np.isin(scores, (0, 1)).all():
        means = means.clip(0, 1)  # which rounding errors may have left
        low, high = proportion_interval(
            means, weighting.variances, weighting.group_sizes, confidence
        )
        return means, low, high
    return means, *_skewed_interval(scores, means, weighting, confidence)


def proportion_interval(
    means: Floats | float, variances: Floats, group_sizes: Floats, confidence: float
) -> tuple[Floats, Floats]:
    """Return Wilson's interval for the mean of scores that are 0 or 1.

    Unless the group was taken whole, both ends move out a little, because counts are
    integers: by half a row of the pool, and by `_CONTINUITY` rows of the sample.
    """
    added = ndtri((1 + confidence) / 2) ** 2 * variances
    centres = (means + added / 2) / (1 + added)
    margins = np.sqrt(means * (1 - means) * added + added**2 / 4) / (1 + added)
    margins += (variances > 0) / np.maximum(
        2 * group_sizes, 1
    ) + _CONTINUITY * variances
    return (centres - margins).clip(0, 1), (centres + margins).clip(0, 1)


def _skewed_interval(
    scores: Floats, means: Floats, weighting: Weighting, confidence: float
) -> tuple[Floats, Floats]:
    """Return a t interval that reaches further on the side to which the scores trail.

    A sample that misses a long tail has both too low a mean and too low a variance. So
    the variance is taken to grow with the mean, by a slope of (third moment /
    variance). The ends are the roots d of d**2 = t**2 * v * (variance + slope * d).
    """
    weights, scale = sparse.coo_array(weighting.weights), np.ptp(scores) or 1.0
    residuals = (scores[weights.row] - means[weights.col]) / scale
    second, third, squares = (
        np.bincount(weights.col, weights.data * terms, len(means))
        for terms in (residuals**2, residuals**3, weights.data)
    )
    # The last group is the whole pool, from which the others borrow.
    n_effective = 1 / np.where(squares > 0, squares, np.nan)
    freedom = n_effective - 1 + _BORROWED_ROWS
    second, third = (
        (n_effective * moment + _BORROWED_ROWS * moment[-1]) / freedom
        for moment in (second, third)
    )
    slopes = np.divide(third, second, out=np.zeros(len(means)), where=second > 0)
    factors = stdtrit(freedom, (1 + confidence) / 2) ** 2 * weighting.variances
    shifts = factors * slopes / 2
    margins = np.sqrt(shifts**2 + factors * second)
    return means + scale * (shifts - margins), means + scale * (shifts + margins)
