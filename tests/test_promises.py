"""Programs and pickles made with an earlier release keep working.

Nothing pinned here may be edited or removed, only added to. When what an estimator
stores changes, keep the old folders of pickles, and write a new one with:

    python tests/test_promises.py tests/pickles/NUMBER

That never overwrites a file. To add a sample to a released folder, run it on that
release's code.
"""

import inspect
import pickle
import re
import subprocess
import sys
import warnings
from functools import reduce
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB

import sklearn_leximax
from sklearn_leximax import (
    CoverageSampler,
    EvaluationSampler,
    GuidedSampler,
    LeximaxDisplay,
    LeximaxKFold,
    LeximaxSampler,
    LeximaxSelector,
    QuotaSampler,
    SubsetClassifier,
    SubsetRegressor,
    leximax_refit,
    make_group_scorer,
)

SIGNATURES = """
CoverageSampler(groups=None, k=0.1, *, epsilon=0.0, max_per=None, verbose=0,
    random_state=None)
CoverageSampler.fit(self, X, y=None, *, sample_weight=None, sensitive_features=None,
    exclude=None, already=None)
CoverageSampler.fit_resample(self, X, y=None, *, sample_weight=None,
    sensitive_features=None, exclude=None, already=None)
CoverageSampler.get_metadata_routing(self)
CoverageSampler.report(self)
EvaluationSampler(groups=None, k=0.1, *, epsilon=0.0, verbose=0, random_state=None)
EvaluationSampler.estimate(self, scores, *, confidence=0.95, already_scores=None,
    already_weights=None, greater_is_better=True)
EvaluationSampler.fit(self, X, y=None, *, sensitive_features=None, exclude=None,
    already=None)
EvaluationSampler.fit_resample(self, X, y=None, *, sensitive_features=None,
    exclude=None, already=None)
EvaluationSampler.get_metadata_routing(self)
EvaluationSampler.report(self)
GuidedSampler(groups=None, k=0.1, *, guide=None, epsilon=0.0, n_rounds=12, max_per=None,
    verbose=0, random_state=None)
GuidedSampler.fit(self, X, y=None, *, sensitive_features=None, exclude=None,
    already=None)
GuidedSampler.fit_resample(self, X, y=None, *, sensitive_features=None, exclude=None,
    already=None)
GuidedSampler.get_metadata_routing(self)
GuidedSampler.report(self)
LeximaxDisplay(*, groups, utilities, uniform=None, rows=None, already=None, quotas=None,
    scoring=None, history=None)
LeximaxDisplay.from_estimator(estimator, *, ax=None, name='Leximax', n_worst=None,
    xscale='auto', line_kw=None, uniform_kw=None)
LeximaxDisplay.from_comparison(result, *, ax=None)
LeximaxDisplay.from_estimates(estimates, *, ax=None, name='Estimate', n_worst=None)
LeximaxDisplay.plot(self, ax=None, *, name='Leximax', n_worst=None, xscale='auto',
    line_kw=None, uniform_kw=None)
LeximaxKFold(n_splits=5, *, stratify=None, cross='target', random_state=None)
LeximaxKFold.get_n_splits(self, X=None, y=None, groups=None)
LeximaxKFold.split(self, X, y=None, groups=None)
LeximaxSampler(groups=None, k=0.1, *, mode='elementwise', epsilon=0.1,
    epsilon_scale='relative', cross='target', within='random', rounding='srinivasan',
    parity=False, together=None, max_per=None, verbose=0, random_state=None)
LeximaxSampler.fit(self, X, y=None, *, sensitive_features=None, exclude=None,
    already=None)
LeximaxSampler.fit_resample(self, X, y=None, *, sensitive_features=None, exclude=None,
    already=None)
LeximaxSampler.get_metadata_routing(self)
LeximaxSampler.report(self)
LeximaxScore(utilities)
LeximaxSelector(mode='significant', epsilon=0.0, k=0.1, *, epsilon_scale='absolute',
    integer=False, constraints=None, solver='auto', solver_options=None, max_time=None,
    verbose=0, random_state=None)
LeximaxSelector.fit(self, values, y=None, *, include=None, exclude=None, baseline=None)
LeximaxSelector.report(self)
LeximaxSelector.sample(self, *, n_draws=None, random_state=None)
LeximaxSelector.sample_exact_k(self, *, method='srinivasan', n_draws=None,
    random_state=None)
LeximaxSelector.score(self, values=None, y=None)
LeximaxSelector.utility_bounds(self, confidence=0.95)
QuotaSampler(groups=None, k=0.1, *, shares=None, cross='none', within='random',
    together=None, max_per=None, verbose=0, random_state=None)
QuotaSampler.fit(self, X, y=None, *, sensitive_features=None, exclude=None,
    already=None)
QuotaSampler.fit_resample(self, X, y=None, *, sensitive_features=None, exclude=None,
    already=None)
QuotaSampler.get_metadata_routing(self)
QuotaSampler.report(self)
SubsetClassifier(estimator, sampler=None, *, reweight=False)
SubsetClassifier.decision_function(self, X, **params)
SubsetClassifier.fit(self, X, y, sample_weight=None, **params)
SubsetClassifier.get_metadata_routing(self)
SubsetClassifier.predict(self, X, **params)
SubsetClassifier.predict_joint_log_proba(self, X, **params)
SubsetClassifier.predict_log_proba(self, X, **params)
SubsetClassifier.predict_proba(self, X, **params)
SubsetClassifier.score(self, X, y, sample_weight=None, **params)
SubsetClassifier.score_samples(self, X, **params)
SubsetClassifier.set_params(self, **params)
SubsetClassifier.staged_decision_function(self, X, **params)
SubsetClassifier.staged_predict(self, X, **params)
SubsetClassifier.staged_predict_proba(self, X, **params)
SubsetRegressor(estimator, sampler=None, *, reweight=False)
SubsetRegressor.decision_function(self, X, **params)
SubsetRegressor.fit(self, X, y, sample_weight=None, **params)
SubsetRegressor.get_metadata_routing(self)
SubsetRegressor.predict(self, X, **params)
SubsetRegressor.predict_joint_log_proba(self, X, **params)
SubsetRegressor.predict_log_proba(self, X, **params)
SubsetRegressor.predict_proba(self, X, **params)
SubsetRegressor.score(self, X, y, sample_weight=None, **params)
SubsetRegressor.score_samples(self, X, **params)
SubsetRegressor.set_params(self, **params)
SubsetRegressor.staged_decision_function(self, X, **params)
SubsetRegressor.staged_predict(self, X, **params)
SubsetRegressor.staged_predict_proba(self, X, **params)
compare_subsets(estimator, X, y, *, groups=None, samplers=None, k=None, cv=3,
    metric=None, min_size=10, sensitive_features=None, n_jobs=None, verbose=0,
    random_state=None)
definitions.is_elementwise(U, epsilon)
definitions.is_leximax(U)
definitions.is_recursive(U, slack)
definitions.is_significant(U, epsilon)
definitions.is_tradeoff(U, epsilon, margin=0.0)
group_scores(estimator, X, y, *, groups=None, metric=..., cross='target', min_size=10,
    sensitive_features=None)
leximax_refit(epsilon=0.0)
leximax_train_test_split(*arrays, test_size=0.25, stratify=None, groups=None,
    random_state=None)
make_group_scorer(groups=None, metric=..., *, cross='target', min_size=10)
rounding.balanced(p, values, *, random_state=None)
rounding.independent(p, *, random_state=None)
rounding.srinivasan(p, *, random_state=None)
"""

ROWS = np.arange(60)
X = np.column_stack([ROWS % 2, ROWS % 7 == 0, np.sin(ROWS) ** 2, ROWS / 60])
CLASSES, TARGET = (ROWS % 5 == 0).astype(int), X @ [1, 2, 3, 4] + np.cos(ROWS)


def fitted_estimators():
    sampler = LeximaxSampler([0, 1], k=30, random_state=0)
    loose = LeximaxSelector("elementwise", 0.5, 12, random_state=0)
    # No graph holds these rows, so a pickle has the recipe for them.
    lazy = da.stack([da.arange(600, chunks=250) % n for n in (2, 3, 7, 50)], axis=1)
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")), npartitions=3)
    patients = {"patient": ROWS // 3}
    guided = GuidedSampler([0], 20, guide=GaussianNB(), n_rounds=2, random_state=0)
    return {
        "coverage": CoverageSampler([0], 10, random_state=0).fit(X, already=[0]),
        "evaluation": EvaluationSampler([0, 1], 30, random_state=0).fit(X, exclude=[1]),
        "sampler-cost": LeximaxSampler([0], 30, cost="tokens", random_state=0).fit(
            X, sensitive_features={"tokens": 1 + ROWS % 3}
        ),
        "classifier-calibrated": SubsetClassifier(
            GaussianNB(), clone(sampler).set_params(k=20), calibrate=True
        ).fit(X, ROWS // 30),
        "display": LeximaxDisplay(groups=["a", "b"], utilities=[1.0, 2.0]),
        "classifier-guided": SubsetClassifier(GaussianNB(), guided).fit(X, ROWS // 40),
        "search-folds": GridSearchCV(
            SubsetClassifier(GaussianNB(), QuotaSampler([0], 20, random_state=0)),
            {"sampler__k": [20, 25]},
            cv=LeximaxKFold(2, stratify=[0], random_state=0),
        ).fit(X, CLASSES),
        "guided": GuidedSampler([0], 20, random_state=0).fit(X, TARGET, already=[0]),
        "quota": QuotaSampler([0, 1], 20, random_state=0).fit(X, exclude=[0]),
        "quota-dask": QuotaSampler([0, 1], 20, random_state=0).fit(lazy),
        "sampler-parity": clone(sampler).set_params(parity=True).fit(X, CLASSES),
        "sampler-rules": clone(sampler)
        .set_params(together="patient", max_per={0: 20})
        .fit(X, CLASSES, sensitive_features=patients, already=[0]),
        "selector-dask": clone(loose).fit(lazy, include=[1], exclude=[49]),
        "sampler-dask": clone(sampler).set_params(groups=[0, 3]).fit(lazy, lazy[:, 1]),
        "sampler-dask-frame": clone(sampler).fit(frame, CLASSES),
        "score": clone(loose).fit(X).score(),
        "search-refit": GridSearchCV(
            SubsetClassifier(GaussianNB(), sampler),
            {"sampler__epsilon": [0.1, 0.3]},
            scoring={"worst": make_group_scorer([0], min_size=2), "all": "accuracy"},
            refit=leximax_refit(0.01),
            cv=2,
        ).fit(X, CLASSES),
        "selector": clone(loose).fit(X, baseline=[1, 0, 0, 0]),
        "selector-flags": clone(loose).fit(X > 0.5, include=[0]),
        "selector-sparse": clone(loose).fit(sp.csr_array((X[:, 2], (ROWS, ROWS % 10)))),
        "selector-significant": LeximaxSelector(epsilon=0.2, k=12).fit(X),
        "selector-integer": LeximaxSelector(k=4, integer=True, random_state=0).fit(
            X[:12]
        ),
        "search": GridSearchCV(
            SubsetClassifier(GaussianNB(), sampler),
            {"sampler__epsilon": [0.1, 0.3]},
            scoring=make_group_scorer([0], min_size=2),
            cv=2,
        ).fit(X, CLASSES),
        "sampler": clone(sampler).fit(X, CLASSES),
        "classifier": SubsetClassifier(GaussianNB(), sampler).fit(X, CLASSES),
        "regressor": SubsetRegressor(LinearRegression(), sampler, reweight=True).fit(
            X, TARGET
        ),
    }


def answers(estimator):
    """Return what the estimator tells its user, as arrays."""
    if isinstance(estimator, float):
        return {"score": float(estimator), "utilities": estimator.sorted_utilities}
    if isinstance(estimator, LeximaxDisplay):
        return {"groups": estimator.groups, "utilities": estimator.utilities}
    if isinstance(getattr(estimator, "cv", None), LeximaxKFold):
        first_fold = {"fold": len(next(estimator.cv.split(X, CLASSES))[1])}
        return first_fold | answers(estimator.best_estimator_)
    if callable(getattr(estimator, "refit", None)):
        best = {"best": estimator.refit(estimator.cv_results_)}
        worst = {"worst": estimator.scorer_["worst"](estimator, X, CLASSES)}
        return best | worst | answers(estimator.best_estimator_)
    if hasattr(estimator, "best_estimator_"):
        return {
            "worst": estimator.score(X, CLASSES),
            **answers(estimator.best_estimator_),
        }
    if hasattr(estimator, "sampler_"):
        own = {"predictions": estimator.predict(X), **answers(estimator.sampler_)}
        if is_classifier(estimator):
            own["probabilities"] = estimator.predict_proba(X)
        return own
    if hasattr(estimator, "sample_indices_"):
        own = {"rows": estimator.sample_indices_, "names": estimator.group_names_}
        told = estimator.report() | getattr(estimator, "history_", {})
        if isinstance(estimator, EvaluationSampler):
            told |= estimator.estimate(TARGET[estimator.sample_indices_])
        own |= {f"sampler's {name}": column for name, column in told.items()}
        if hasattr(estimator, "selector_"):
            return own | answers(estimator.selector_)
        return own | {"marginals": getattr(estimator, "marginals_", [])}
    fitted = {
        name: value for name, value in vars(estimator).items() if name.endswith("_")
    }
    return fitted | estimator.report() | {"score": float(estimator.score())}


def outline(name):
    """Return the signature of a public name, without annotations."""
    signature = inspect.signature(reduce(getattr, name.split("."), sklearn_leximax))
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    bare = [
        p.replace(default=...)
        if callable(p.default) and p.default is not p.empty
        else p
        for p in bare
    ]
    return name + str(inspect.Signature(bare)).replace("Ellipsis", "...")


def public_names():
    for name in sklearn_leximax.__all__:
        thing = getattr(sklearn_leximax, name)
        if inspect.ismodule(thing):
            yield from (f"{name}.{inner}" for inner in thing.__all__)
            continue
        yield name
        for method in dir(thing) if inspect.isclass(thing) else ():
            found = getattr(thing, method)
            ours = str(getattr(found, "__module__", "")).startswith("sklearn_leximax")
            if ours and inspect.isroutine(found) and not method.startswith("_"):
                yield f"{name}.{method}"


def arguments(signature):
    """Split an outline into its positional and its keyword-only arguments."""
    given = signature.partition("(")[2][:-1].split(", ")
    ends = [i + 1 for i, one in enumerate(given) if re.fullmatch(r"\*\w*", one)]
    end = min(ends, default=len(given))
    return [one for one in given[:end] if one != "*"], set(given[end:])


@pytest.mark.parametrize(
    "released",
    SIGNATURES.replace("\n    ", " ").strip().splitlines(),
    ids=lambda released: released.partition("(")[0],
)
def test_a_released_signature_only_gains_optional_keywords(released):
    positional, keywords = arguments(released)
    now_positional, now_keywords = arguments(outline(released.partition("(")[0]))
    assert now_positional == positional
    assert now_keywords >= keywords
    assert all("=" in added for added in now_keywords - keywords)


def test_every_public_name_is_pinned():
    # An override of get_params is scikit-learn's signature, not ours.
    ours = {name for name in public_names() if not name.endswith(".get_params")}
    assert ours == set(re.findall(r"^([\w.]+)\(", SIGNATURES, re.M))


@pytest.fixture(
    params=sorted(Path(__file__).parent.glob("pickles/*/*.pickle")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def stored(request):
    """Return a stored estimator, and the answers that it gave then."""
    # The promise holds under the same scikit-learn; these simple models open under any.
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        return pickle.loads(request.param.read_bytes())


def test_a_stored_estimator_opens_whole(stored):
    estimator, expected = stored
    found = answers(estimator)
    for name, value in expected.items():
        exact = np.asarray(value).dtype.kind != "f"
        same = assert_array_equal if exact else assert_allclose
        same(np.asarray(found[name]), value, err_msg=name)


def test_a_stored_estimator_is_cloned_shown_and_used(stored):
    estimator, expected = stored
    if isinstance(estimator, LeximaxDisplay):
        assert estimator.plot(Figure().subplots()).ax_.lines
        return
    assert repr(estimator).startswith(type(estimator).__name__)
    if isinstance(estimator, float):
        return
    assert repr(clone(estimator)) == repr(estimator)

    model = getattr(estimator, "best_estimator_", estimator)
    sampler = getattr(model, "sampler_", model)
    selector = getattr(sampler, "selector_", sampler)
    if model is not sampler:
        assert 0 < model.score(X, CLASSES if is_classifier(model) else TARGET) <= 1
    if not isinstance(selector, LeximaxSelector):
        return
    assert selector.score() == expected["score"]
    if getattr(sampler, "together", None) or getattr(sampler, "cost", None):
        return  # its selector does not draw
    marginals = np.asarray(selector.marginals_)
    lazy = isinstance(selector.marginals_, da.Array)
    for method in ["srinivasan"] if lazy else ["srinivasan", "balanced"]:
        rows = np.asarray(selector.sample_exact_k(method=method, random_state=0))
        assert len(rows) == selector.k_
        assert (marginals[rows] > 0).all()


@pytest.mark.parametrize("name", ["selector", "selector-significant"])
def test_a_stored_selector_scores_another_pool(name):
    for path in Path(__file__).parent.glob(f"pickles/*/{name}.pickle"):
        selector, expected = pickle.loads(path.read_bytes())
        assert selector.score(X) == expected["score"]
        doubled = selector.score(np.tile(X, (2, 1)))
        assert doubled == pytest.approx(2 * expected["score"])


@pytest.mark.parametrize("name", ["1/search-refit", "2/selector-dask"])
def test_a_pickle_opens_before_the_package_is_imported(name):
    path = Path(__file__).parent / "pickles" / f"{name}.pickle"
    code = f"import pickle; pickle.load(open({str(path)!r}, 'rb'))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_new_pickle_names_only_public_paths(stored):
    paths = set(re.findall(rb"sklearn_leximax[\w.]*", pickle.dumps(stored[0], 2)))
    # A task graph has to name the private functions that it calls.
    assert paths - {b"sklearn_leximax._dask._frozen"} == {b"sklearn_leximax"}


def test_every_estimator_has_a_stored_sample():
    stored = {path.stem for path in Path(__file__).parent.glob("pickles/*/*.pickle")}
    assert stored >= fitted_estimators().keys()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, estimator in fitted_estimators().items():
        if not (path := folder / f"{name}.pickle").exists():
            told = {key: np.asarray(it) for key, it in answers(estimator).items()}
            path.write_bytes(pickle.dumps((estimator, told)))
