"""A solver that errs, runs out of time or is interrupted gives no answer at all."""

import _thread
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from sklearn_leximax import LeximaxSelector
from sklearn_leximax._solver import highs
from sklearn_leximax._solver.continuous import explicit
from sklearn_leximax._solver.continuous.fast import disjoint
from sklearn_leximax._utils.monitor import Monitor
from tests.reference import KINDS, make_pool

VALUES = make_pool("uniform", 50, 4, np.random.default_rng(0))
RULES = [("exact", 0), ("elementwise", 0.1), ("tradeoff", 0.1), ("significant", 0.1)]


def spoil_lps(monkeypatch, times=np.inf):
    """Make LPs stop halfway: the point is feasible, but not the best."""
    solve, calls = highs.Program.solve, []

    def halfway(self, method="dual"):
        optimum = solve(self, method)
        calls.append(method)
        return (
            replace(optimum, point=optimum.point / 2)
            if len(calls) <= times
            else optimum
        )

    monkeypatch.setattr(highs.Program, "solve", halfway)


@pytest.mark.parametrize(("mode", "epsilon"), RULES)
def test_the_dual_bound_catches_a_poor_optimum(mode, epsilon, monkeypatch):
    spoil_lps(monkeypatch)
    with pytest.raises(RuntimeError, match=r"dual bound.*The problem has a solution"):
        LeximaxSelector(mode, epsilon, 10).fit(VALUES)


@pytest.mark.parametrize(("mode", "epsilon"), RULES)
def test_a_failed_check_is_tried_again(mode, epsilon, monkeypatch):
    expected = LeximaxSelector(mode, epsilon, 10).fit(VALUES)
    spoil_lps(monkeypatch, times=1)
    selector = LeximaxSelector(mode, epsilon, 10).fit(VALUES)
    assert selector.n_iter_ > expected.n_iter_
    assert_allclose(selector.marginals_, expected.marginals_, atol=1e-8)


@pytest.mark.parametrize(
    ("constant", "complaint"),
    [
        (np.log(0.2), "a floor of"),
        (np.log(0.9), "sum to 45"),
        (np.nan, "between 0 and 1"),
    ],
)
def test_the_marginals_themselves_are_checked(constant, complaint, monkeypatch):
    monkeypatch.setattr(
        explicit, "most_even_duals", lambda *_: np.append(np.zeros(4), constant)
    )
    with pytest.raises(RuntimeError, match=complaint):
        LeximaxSelector("elementwise", 0.1, 10).fit(VALUES)


def test_the_answer_for_classes_is_checked_too(monkeypatch):
    classes = np.repeat(np.eye(2), [10, 30], axis=0)
    monkeypatch.setattr(disjoint, "_fill", lambda *_: np.full(2, 0.25))
    assert_allclose(LeximaxSelector(k=10).fit(classes).utilities_, [5, 5])


def test_an_lp_that_highs_gives_up_on_is_rescued(monkeypatch):
    expected = LeximaxSelector(k=10).fit(VALUES)
    monkeypatch.setattr(highs, "_RESCUES", [{"simplex_iteration_limit": 10_000}])
    set_options = highs.Program.set_options

    def impatient(self, **options):
        set_options(self, **options)
        if "simplex_strategy" in options:
            set_options(self, simplex_iteration_limit=0)

    monkeypatch.setattr(highs.Program, "set_options", impatient)
    selector = LeximaxSelector(k=10).fit(VALUES)
    assert selector.n_iter_ == 2 * expected.n_iter_
    assert_allclose(selector.marginals_, expected.marginals_, atol=1e-9)


def test_highs_hears_a_ctrl_c_and_stops():
    rng = np.random.default_rng(0)
    program = highs.Program(Monitor(), tolerance=1e-9)
    program.add_rows(np.empty((700, 0)), -np.inf, 1.0)
    program.add_columns(rng.random((3000, 700)) ** 8, 0.0, 1.0, gain=rng.random(3000))
    first = threading.Event()

    def press(_):
        if not first.is_set():
            first.set()
            _thread.interrupt_main()

    threads = set(threading.enumerate())
    program._highs.cbSimplexInterrupt.subscribe(press)
    with pytest.raises(KeyboardInterrupt):
        program.solve("primal")
    for thread in set(threading.enumerate()) - threads:
        thread.join()
    assert program._highs.getModelStatus().name == "kInterrupt"


@pytest.mark.parametrize("n", [50, 5000], ids=["held", "streamed"])
@pytest.mark.parametrize(("mode", "epsilon"), RULES)
@pytest.mark.parametrize("error", [TimeoutError, KeyboardInterrupt])
def test_a_stop_at_any_point_leaves_the_selector_as_it_was(
    error, mode, epsilon, n, monkeypatch
):
    values = make_pool("uniform", n, 3, np.random.default_rng(1))
    selector = LeximaxSelector(mode, epsilon, 10, max_time=100).fit(VALUES)
    before, looks = pickle.dumps(selector), []

    def seconds_left(_):
        looks.append(None)
        if len(looks) <= allowed:
            return 100.0
        if error is KeyboardInterrupt:
            raise KeyboardInterrupt
        return 0.0

    monkeypatch.setattr(Monitor, "seconds_left", property(seconds_left))
    allowed = np.inf
    clone(selector).fit(values)
    for allowed in np.linspace(0, len(looks) - 2, 4).astype(int):  # noqa: B007
        looks.clear()
        with pytest.raises(error):
            selector.fit(values)
        assert pickle.dumps(selector) == before


def test_max_time_stops_a_long_fit():
    values = make_pool("uniform", 3000, 320, np.random.default_rng(2))
    selector = LeximaxSelector("tradeoff", 0.1, max_time=0.3)
    with pytest.raises(TimeoutError, match=r"max_time=0\.3"):
        selector.fit(values)
    assert vars(selector) == vars(clone(selector))


@pytest.mark.parametrize("workers", ["threads", "processes"])
def test_concurrent_fits_equal_serial_ones(workers):
    rng = np.random.default_rng(3)
    pools = [make_pool(kind, n, 6, rng) for kind in KINDS for n in (80, 2500)]
    jobs = [
        (LeximaxSelector(*RULES[at % 3], k=30), pool) for at, pool in enumerate(pools)
    ]
    jobs.append((LeximaxSelector(k=4, integer=True, random_state=0), pools[0][:15]))
    if workers == "threads":
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda job: clone(job[0]).fit(job[1]), jobs))
    else:
        together = Parallel(2)(delayed(selector.fit)(pool) for selector, pool in jobs)
    for (selector, pool), other in zip(jobs, together, strict=True):
        assert_allclose(other.marginals_, selector.fit(pool).marginals_, atol=1e-10)
