import sys
from itertools import pairwise

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import NotFittedError

from sklearn_leximax import (
    EvaluationSampler,
    GuidedSampler,
    LeximaxDisplay,
    LeximaxSampler,
    LeximaxSelector,
    QuotaSampler,
    SubsetClassifier,
    SubsetRegressor,
)

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def display_of(names):
    utilities = np.arange(1.0, len(names) + 1)
    return LeximaxDisplay(groups=names, utilities=utilities, uniform=utilities / 2)


def labels(display):
    return [label.get_text() for label in display.ax_.get_yticklabels()]


def test_draws_a_selector_worst_group_first():
    values = pd.DataFrame({"common": [1] * 9 + [0], "rare": [0] * 9 + [1]})
    display = LeximaxDisplay.from_estimator(LeximaxSelector(k=4).fit(values))
    assert labels(display) == ["rare", "common"]
    assert display.line_.get_xdata() == pytest.approx([1, 3], abs=1e-4)
    assert display.uniform_line_.get_xdata() == pytest.approx([0.4, 3.6])
    assert display.ax_.yaxis_inverted()
    assert display.ax_.get_xlim()[0] <= 0


@pytest.mark.parametrize(
    "wrap",
    [
        lambda sampler: sampler,
        lambda sampler: SubsetClassifier(DummyClassifier(), sampler),
        lambda sampler: SubsetRegressor(DummyRegressor(), sampler),
    ],
    ids=["sampler", "classifier", "regressor"],
)
def test_takes_any_fitted_estimator(wrap):
    estimator = wrap(LeximaxSampler(k=20, epsilon=0))
    with pytest.raises(NotFittedError):
        LeximaxDisplay.from_estimator(estimator)
    estimator.fit(np.zeros((55, 1)), np.repeat([0, 1], [50, 5]))
    display = LeximaxDisplay.from_estimator(estimator)
    assert labels(display) == ["y=1", "y=0"]
    assert display.line_.get_xdata() == pytest.approx([5, 15], abs=1e-4)


def numbers(display):
    return [text.get_text() for text in display.ax_.texts]


def test_a_sampler_is_drawn_in_rows_with_the_earlier_ones_apart():
    y = np.repeat([0, 1], [5000, 8])
    sampler = LeximaxSampler(k=20, epsilon=0).fit(y, y, already=[0, 1, 5000])
    display = LeximaxDisplay.from_estimator(sampler)
    assert (display.ax_.get_xlabel(), display.ax_.get_xscale()) == ("Rows", "linear")
    assert numbers(display) == ["1 + 7", "2 + 13"]
    bars = [(bar.get_x(), bar.get_width()) for bar in display.ax_.patches]
    assert bars == [(0, 1), (0, 2), (1, 7), (2, 13)]


def test_quotas_are_marked_and_the_least_filled_comes_first():
    y = np.repeat([0, 1], [30, 70])
    with pytest.warns(UserWarning, match="fall short"):
        sampler = QuotaSampler(k=50, shares={"y": {0: 4, 1: 1}}).fit(y, y)
    display = LeximaxDisplay.from_estimator(sampler)
    assert labels(display) == ["y=0", "y=1"]
    assert display.quota_line_.get_xdata() == pytest.approx([40, 10])
    assert numbers(display) == ["30 of 40", "20 of 10"]


@pytest.mark.parametrize(
    ("scoring", "order"), [("accuracy", "cab"), ("mean absolute error", "acb")]
)
def test_scores_are_drawn_worst_first_with_their_rounds(scoring, order):
    history = {"rows": [5, 9], "worst_group": [0.2, 0.5], "overall": [0.6, 0.7]}
    display = LeximaxDisplay(
        groups=["a", "b", "c"],
        utilities=[0.75, np.nan, 0.5],
        rows=[4, 2, 3],
        scoring=scoring,
        history=history,
    ).plot()
    assert labels(display) == list(order)
    assert set(numbers(display)) == {
        "0.75 (4 rows)",
        "no score (2 rows)",
        "0.50 (3 rows)",
    }
    assert display.ax_.get_xlabel().lower() == scoring
    curves = [list(line.get_ydata()) for line in display.history_ax_.lines]
    assert curves == [[0.2, 0.5], [0.6, 0.7]]
    assert display.plot(plt.subplots()[1]).history_ax_ is None


def test_a_guided_sampler_is_drawn_by_its_scores():
    X = np.random.default_rng(0).normal(size=(300, 2))
    sampler = GuidedSampler(k=40, n_rounds=2, random_state=0).fit(X, X[:, 0] > 0.5)
    display = LeximaxDisplay.from_estimator(sampler)
    assert display.line_.get_xdata() == pytest.approx(sampler.report()["score"])
    assert display.history_ax_.lines[0].get_xdata()[-1] == 40


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("n_groups", [1, 5, 50, 500])
def test_labels_fit_the_figure_and_keep_apart(n_groups, own_axes):
    names = [f"{'a very long name, ' * 6}number {i}" for i in range(n_groups)]
    ax = plt.subplots(layout="constrained")[1] if own_axes else None
    display = display_of(names).plot(ax)
    display.figure_.canvas.draw()
    boxes = [label.get_window_extent() for label in display.ax_.get_yticklabels()]
    assert all(box.x0 >= 0 for box in boxes)
    assert not any(above.overlaps(below) for above, below in pairwise(boxes))
    assert display.ax_.bbox.width > 0.35 * display.figure_.bbox.width
    assert len(display.line_.get_xdata()) == n_groups


def test_names_are_never_read_as_mathematics():
    names = [r"$10_000 to $\bad^", "$5 & $6"]
    display = display_of(names).plot(name=r"$\bad$")
    display.figure_.canvas.draw()  # raises on text that is parsed
    assert labels(display) == names


def test_names_that_differ_only_in_the_middle_stay_apart():
    names = [f"{'x' * 40}{middle}{'x' * 40}" for middle in "ab"]
    assert len(set(labels(display_of(names).plot()))) == 2


def test_n_worst_names_the_worst_of_many():
    display = display_of([f"g{i}" for i in range(500)]).plot(n_worst=3)
    assert labels(display) == ["g0", "g1", "g2"]


@pytest.mark.parametrize(
    ("uniform", "scale"), [([1, 4], "linear"), ([0.01, 4], "log"), ([0, 400], "linear")]
)
def test_scale_is_logarithmic_only_when_it_hides_nothing(uniform, scale):
    display = LeximaxDisplay(groups=["a", "b"], utilities=[2, 3], uniform=uniform)
    assert display.plot().ax_.get_xscale() == scale


def test_uses_the_callers_axes_and_style():
    figure, ax = plt.subplots()
    display = display_of(["a", "b"]).plot(
        ax, name="Mine", line_kw={"c": "red"}, uniform_kw={"marker": "x"}
    )
    assert (display.figure_, display.ax_) == (figure, ax)
    assert display.line_.get_color() == "red"
    assert display.uniform_line_.get_marker() == "x"
    assert ax.get_legend().get_texts()[0].get_text() == "Mine"


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="got DummyClassifier"):
        LeximaxDisplay.from_estimator(DummyClassifier())
    with pytest.raises(ValueError, match=r"n_worst .* got 0"):
        display_of(["a"]).plot(n_worst=0)
    with pytest.raises(ValueError, match=r"xscale .* got 'big'"):
        display_of(["a"]).plot(xscale="big")
    with pytest.raises(ValueError, match="one entry for each group"):
        LeximaxDisplay(groups=["a"], utilities=[1, 2], uniform=[1, 2]).plot()
    assert not plt.get_fignums()


def test_missing_matplotlib_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        display_of(["a"]).plot()


def test_draws_the_widths_of_an_evaluation_set_widest_first():
    y = np.repeat([0, 1], [900, 100])
    sampler = EvaluationSampler(k=100, epsilon=0.9, random_state=0).fit(y[:, None], y)
    display = LeximaxDisplay.from_estimator(sampler)
    assert labels(display) == ["y=1", "y=0", "all"]
    assert display.line_.get_xdata() == pytest.approx(sampler.report()["width"])


@pytest.mark.parametrize("greater_is_better", [True, False])
def test_draws_estimates_with_their_intervals(greater_is_better):
    y = np.repeat([0, 1], [900, 100])
    sampler = EvaluationSampler(k=100, random_state=0).fit(y[:, None], y)
    found = sampler.estimate(np.arange(100), greater_is_better=greater_is_better)
    display = LeximaxDisplay.from_estimates(found)
    assert labels(display) == found["group"].tolist()
    ends = np.array(display.ax_.collections[0].get_segments())[:, :, 0]
    assert ends == pytest.approx(np.column_stack([found["low"], found["high"]]))


def test_draws_a_comparison():
    result = pd.DataFrame(
        {
            "subset": ["_$odd$"] * 4 + ["all rows"] * 2,
            "k": [10, 10, 40, 40, 99, 100],
            "fold": [0, 1] * 3,
            "worst": [0.1, 0.3, 0.5, 0.7, 0.2, 0.4],
            "overall": 0.9,
            "worst_group": "a",
        }
    )
    display = LeximaxDisplay.from_comparison(result)
    curve, all_rows = display.ax_.lines
    assert curve.get_xydata() == pytest.approx(np.array([[10, 0.2], [40, 0.6]]))
    assert all_rows.get_ydata() == pytest.approx([0.3, 0.3])
    names = display.axes_[1].get_legend().get_texts()
    assert [name.get_text() for name in names] == ["_$odd$", "all rows"]
    display.figure_.canvas.draw()
    with pytest.raises(ValueError, match="two axes"):
        LeximaxDisplay.from_comparison(result, ax=display.ax_)
    with pytest.raises(TypeError, match="what compare_subsets returns"):
        LeximaxDisplay.from_comparison([1])
