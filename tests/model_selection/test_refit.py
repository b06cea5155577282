"""The leximax rule for multi-metric searches."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from sklearn_leximax import leximax_refit

NAN, INF = np.nan, np.inf


def results(scores):
    columns = {f"mean_test_m{j}": c for j, c in enumerate(np.transpose(scores))}
    return {**columns, "mean_train_m0": -np.arange(len(scores)), "params": None}


@pytest.mark.parametrize(
    ("scores", "epsilon", "winner"),
    [
        ([[0.5, 0.9], [0.7, 0.6], [0.6, 0.8]], 0, 2),
        ([[0.70, 0.71], [0.95, 0.69]], 0, 0),
        ([[0.70, 0.71], [0.95, 0.69]], 0.01, 1),
        ([[0.70, 0.80], [0.69, 0.83]], 0.05, 1),
        ([[0.1, 0.2], [0.6, 0.5], [0.5, 0.6]], 0, 1),
        ([[0.3], [0.4]], 0.2, 1),
        ([[NAN, 1.0], [0.1, 0.1], [1.0, NAN]], 0.5, 1),
        ([[NAN, NAN], [-INF, 0.0]], 0, 1),
        ([[-INF, 1.0], [-5.0, 0.0]], 0, 1),
        ([[0.1, INF], [0.2, INF], [0.2, 9.0]], 0.5, 1),
        ([[-1e30, -1e15], [-2.0, -1.0], [-1.9, -1.5]], 0, 2),
    ],
)
def test_winner(scores, epsilon, winner):
    assert leximax_refit(epsilon)(results(scores)) == winner
    assert leximax_refit(epsilon)(pd.DataFrame(results(scores))) == winner


def test_a_search_refits_the_winner_and_pickles():
    X, y = make_classification(300, weights=[0.8], flip_y=0.2, random_state=0)
    search = GridSearchCV(
        LogisticRegression(),
        {"class_weight": [{0: 1, 1: weight} for weight in (1, 2, 50)]},
        scoring=["precision", "recall"],
        refit=leximax_refit(),
        cv=2,
    ).fit(X, y)
    scores = search.cv_results_
    worst = np.minimum(scores["mean_test_precision"], scores["mean_test_recall"])
    assert search.best_index_ == worst.argmax() == 1

    stored = pickle.dumps(search)
    assert b"_Refit" not in stored
    assert pickle.loads(stored).refit == leximax_refit()
    assert "refit=leximax_refit(epsilon=0.0)" in repr(search)


def test_no_candidate_without_nan():
    with pytest.raises(ValueError, match=r"NaN score, in \['mean_test_m1'\]"):
        leximax_refit()(results([[0.5, NAN], [0.6, NAN]]))


def test_no_metric():
    with pytest.raises(ValueError, match=r"got the keys \['params'\]"):
        leximax_refit()({"params": []})


@pytest.mark.parametrize("epsilon", [-0.1, NAN, "small", None, [0.1]])
def test_bad_epsilon_is_refused_before_the_search(epsilon):
    with pytest.raises(ValueError, match=r"epsilon must .*got"):
        leximax_refit(epsilon)
