"""SubsetClassifier(calibrate=True), on classes whose true probabilities are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.multiclass import OutputCodeClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC

from sklearn_leximax import GuidedSampler, LeximaxSampler, SubsetClassifier


def pool(sizes):
    """Return normal classes, each about its own axis, and their true probabilities."""
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = rng.normal(size=(len(y), len(sizes))) + 1.5 * np.eye(len(sizes))[y]
    return X, y, softmax(1.5 * X + np.log(sizes), axis=1)


def calibrated(inner=None, **options):
    sampler = LeximaxSampler(**{"k": 60, "epsilon": 0, "random_state": 0} | options)
    return SubsetClassifier(inner or LogisticRegression(), sampler, calibrate=True)


def brier(probabilities, y):
    return ((probabilities - np.eye(y.max() + 1)[y]) ** 2).sum(axis=1).mean()


@pytest.mark.parametrize("sizes", [(2700, 300), (2000, 800, 200)])
@pytest.mark.parametrize("kind", [LeximaxSampler, GuidedSampler])
@pytest.mark.parametrize("inner", [LogisticRegression(), RidgeClassifier()], ids=repr)
def test_the_probabilities_are_nearly_the_true_ones(inner, kind, sizes):
    X, y, truth = pool(sizes)
    model = SubsetClassifier(inner, kind(k=300, random_state=0), calibrate=True)
    found = model.fit(X, y).predict_proba(X)
    assert brier(found, y) < 1.05 * brier(truth, y)
    assert_allclose(np.log(found), model.predict_log_proba(X))
    assert_array_equal(model.predict(X), model.estimator_.predict(X))
    assert (model.predict(X) != found.argmax(axis=1)).any()


@pytest.mark.parametrize(
    "inner",
    [
        OutputCodeClassifier(GaussianNB(), random_state=0),
        SVC(decision_function_shape="ovo"),
    ],
    ids=["predictions", "pairs"],
)
def test_a_model_without_scores_for_each_class_gets_the_pools_shares(inner):
    X, y, _ = pool((600, 200, 100, 100))
    names = np.array(list("dcba"))
    found = calibrated(inner).fit(X, names[y]).predict_proba(X)
    assert_allclose(found.mean(axis=0), [0.1, 0.1, 0.2, 0.6], atol=0.03)


@pytest.mark.parametrize("kind", [LeximaxSampler, GuidedSampler, RandomUnderSampler])
def test_the_features_of_held_out_rows_have_no_say_in_the_model(kind):
    X, y, _ = pool((800, 200))
    model = SubsetClassifier(LogisticRegression(), kind(random_state=0), calibrate=True)
    held = model.fit(X, y).calibration_indices_
    assert np.bincount(y[held]).tolist() == [160, 40]
    X[held] *= -5
    assert_array_equal(clone(model).fit(X, y).coef_, model.coef_)


def test_the_pool_is_weighted_and_has_the_earlier_rows_but_not_the_excluded():
    X, y, _ = pool((1000, 1000))
    first_half = np.arange(2000) < 1000
    rules = {"exclude": first_half & (y == 1), "already": first_half & (y == 0)}
    model = calibrated().fit(0 * X, y, 1 + y, **rules)
    share = 2 * y[1000:].sum() / (1000 + 2 * y[1000:].sum())
    assert model.predict_proba(0 * X)[0, 1] == pytest.approx(share, abs=0.003)
    assert model.calibration_indices_.min() >= 1000


def test_a_mask_with_another_index_is_still_warned_of():
    X, y, _ = pool((200, 100))
    exclude = pd.Series(np.arange(300) < 9)[::-1]
    with pytest.warns(UserWarning, match="exclude is read by position"):
        calibrated().fit(pd.DataFrame(X), y, exclude=exclude)


def test_units_are_held_out_whole_and_a_rare_class_is_on_both_sides():
    X, y, _ = pool((398, 2))
    patients = np.arange(400) // 4
    for seed in range(5):
        model = calibrated(together="patient", random_state=seed)
        model.fit(X, y, sensitive_features={"patient": patients})
        held, drawn = model.calibration_indices_, model.sampler_.sample_indices_
        assert len(held) == 4 * len(set(patients[held]))
        assert not set(patients[held]) & set(patients[drawn])
        assert y[held].sum() == y[drawn].sum() == 1


def test_a_large_k_is_met_for_as_long_as_rows_are_left_to_hold_out():
    X, y, _ = pool((300, 100))
    assert len(calibrated(k=0.9).fit(X, y).sampler_.sample_indices_) == 360
    with pytest.warns(UserWarning, match="holds out 20 rows.*less than k=1.0"):
        assert len(calibrated(k=1.0).fit(X, y).sampler_.sample_indices_) == 380


def test_a_class_of_one_row_is_kept_for_the_model():
    X, y, _ = pool((200, 100, 1))
    with pytest.warns(UserWarning, match=r"no row to hold out of the classes \[2\]"):
        assert calibrated().fit(X, y).predict_proba(X).shape == (301, 3)
    with pytest.raises(ValueError, match="no row to hold out"):
        calibrated().fit(X[y > 0], y[y > 0])


def test_it_learns_which_classes_the_model_mistakes_for_which():
    X, y, truth = pool((700, 700, 700))

    class Confused(LogisticRegression):
        def predict_proba(self, X):
            return np.roll(super().predict_proba(X), 1, axis=1)

    found = calibrated(Confused(), k=300).fit(X, y).predict_proba(X)
    assert brier(found, y) < 1.05 * brier(truth, y)


def test_separable_classes_do_not_make_it_certain():
    y = np.repeat([0, 1], 40)
    model = calibrated(k=20).fit(y[:, None], y)
    # Platt's targets for the eight rows of each class that are held out.
    assert_allclose(model.predict_proba([[0], [1]])[:, 1], [0.1, 0.9], atol=1e-3)


def test_the_last_fit_decides_whether_it_is_calibrated():
    X, y, _ = pool((200, 100))
    model = calibrated(RidgeClassifier())
    with pytest.raises(NotFittedError):
        model.predict_proba(X)
    expected = model.fit(X, y).predict_proba(X)
    model = pickle.loads(pickle.dumps(model.set_params(calibrate=False)))
    assert_array_equal(model.predict_proba(X), expected)
    assert not hasattr(model.fit(X, y), "predict_proba")
    assert not hasattr(model, "calibration_indices_")


def test_what_cannot_be_calibrated_is_refused():
    X, y, _ = pool((200, 100))
    with pytest.raises(ValueError, match=r"one class for each row.*MultiOutput"):
        calibrated().fit(X, X > 0)
    with pytest.raises(ValueError, match="calibrate must be True or False"):
        calibrated().set_params(calibrate="isotonic").fit(X, y)
