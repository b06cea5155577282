"""
How do I keep rare labels in a multi-label subset?
==================================================

When a row has several labels, the classes cannot be balanced one at a time: a row taken
for a rare label brings common ones along. Leximax counts all labels at once.

The documents here are synthetic: 30 labels, whose rates fall from 40% to 0.3%.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import Ridge
from sklearn.metrics import average_precision_score

from sklearn_leximax import LeximaxDisplay, LeximaxSampler, leximax_train_test_split

rng = np.random.default_rng(0)
Y = (rng.random((12_000, 30)) < np.geomspace(0.4, 0.003, 30)).astype(int)
words_of_label = rng.dirichlet(np.full(200, 0.1), size=30)
X = np.sqrt(rng.poisson(0.2 + 6 * Y @ words_of_label))
X_train, X_test, Y_train, Y_test = leximax_train_test_split(
    X, Y, test_size=0.5, stratify=Y, random_state=0
)

# %%
# A multi-label target makes one group of each label, so there is nothing to set up.

k = 300
sampler = LeximaxSampler(k=k, random_state=0).fit(X_train, Y_train)
LeximaxDisplay.from_estimator(sampler)
plt.show()

# %%
# Does the model gain?
# --------------------
# The usual remedy draws each row with a weight that sums the inverse frequencies of its
# labels. Scores are means of ten draws.

n = len(X_train)
weights = Y_train @ (1 / Y_train.sum(axis=0))
draws = {
    "uniform": [rng.choice(n, k, replace=False) for _ in range(10)],
    "inverse frequency": [
        rng.choice(n, k, replace=False, p=weights / weights.sum()) for _ in range(10)
    ],
    "leximax": sampler.selector_.sample_exact_k(n_draws=10),
}


def judge(rows):
    predicted = Ridge(alpha=30).fit(X_train[rows], Y_train[rows]).predict(X_test)
    precision = average_precision_score(Y_test, predicted, average="macro")
    return Y_train[rows].sum(axis=0).min(), precision


print(f"{'subset':20}{'scarcest label':>16}{'macro average precision':>26}")
for name, subsets in draws.items():
    scarcest, precision = np.mean([judge(rows) for rows in subsets], axis=0)
    print(f"{name:20}{scarcest:11.1f} rows{precision:26.3f}")

# %%
# Leximax gives the scarcest label far more rows than inverse frequency does, but the
# two train about equally good models here, and both beat a uniform draw. Choose it when
# each label needs a number of rows that you can count on. :doc:`/quality` compares them
# on real data.
