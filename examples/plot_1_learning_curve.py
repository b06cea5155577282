"""
How many rows do I need, and which epsilon?
===========================================

A search picks ``epsilon`` by the worst group's accuracy. A learning curve then shows
what a subset of each size gives, beside two simpler ways to pick as many rows.

The data are scikit-learn's 442 diabetes patients. The task is to spot the quarter whose
disease advances fastest, for both sexes and for young and old alike.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_leximax import (
    LeximaxKFold,
    LeximaxSampler,
    SubsetClassifier,
    leximax_train_test_split,
    make_group_scorer,
)

X, progression = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
y = progression > progression.quantile(0.75)
X["over_50"] = X["age"] > 50
X["obese"] = X["bmi"] >= 30
groups = ["sex", "over_50", "obese"]

X_train, X_test, y_train, y_test = leximax_train_test_split(
    X, y, test_size=0.4, stratify=X[groups].assign(y=y), random_state=0
)
model = make_pipeline(StandardScaler(), LogisticRegression())
worst_group = make_group_scorer(groups, min_size=8)

# %%
# Search on the training rows
# ---------------------------
# :class:`~sklearn_leximax.SubsetClassifier` selects inside each fold, so the rows that
# score a candidate have no say in its subset. :class:`~sklearn_leximax.LeximaxKFold`
# gives each fold its share of every group. With so few patients the scores are still
# noisy, and another seed may well pick another ``epsilon``.

search = GridSearchCV(
    SubsetClassifier(model, LeximaxSampler(groups, k=60, random_state=0)),
    {"sampler__epsilon": [0.0, 0.1, 0.2, 0.4, 0.7]},
    scoring=worst_group,
    cv=LeximaxKFold(3, stratify=groups),
).fit(X_train, y_train)

results = search.cv_results_
for candidate, score in zip(results["params"], results["mean_test_score"], strict=True):
    print(f"{candidate}: worst group {score:.2f}")

# %%
# Learning curves on the held-out rows
# ------------------------------------
# Each point is the mean of eight draws, and each band spans one standard deviation.


def train(method, k, seed):
    if method == "uniform":
        rows = X_train.sample(k, random_state=seed).index
        return clone(model).fit(X_train.loc[rows], y_train.loc[rows])
    sampler = clone(search.best_estimator_.sampler).set_params(k=k, random_state=seed)
    if method == "classes balanced":
        sampler.set_params(groups=None, epsilon=0)
    return SubsetClassifier(model, sampler).fit(X_train, y_train)


def judge(fitted):
    return worst_group(fitted, X_test, y_test), fitted.score(X_test, y_test)


sizes = [30, 60, 120, 240]
_, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for method in "leximax", "uniform", "classes balanced":
    scores = [[judge(train(method, k, seed)) for seed in range(8)] for k in sizes]
    means, spreads = np.mean(scores, axis=1).T, np.std(scores, axis=1).T
    for ax, mean, spread in zip(axes, means, spreads, strict=True):
        ax.plot(sizes, mean, marker="o", label=method)
        ax.fill_between(sizes, mean - spread, mean + spread, alpha=0.15)
axes[0].set(title="Worst group", xlabel="Rows in the subset", ylabel="Accuracy")
axes[1].set(title="All patients", xlabel="Rows in the subset")
axes[1].legend()
plt.show()

# %%
# More rows are not always better for the worst group. There are only 265 to choose
# from, so as the subset grows the small groups run out and all three methods near the
# same model. Leximax helps most on a tight budget, and costs a few points of overall
# accuracy. With more rows, balancing the classes does as well here. The test set is
# small, so read overlapping bands as ties.
